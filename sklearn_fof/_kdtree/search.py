"""Search a kd-tree from the root, on threads, for each point's friends or the nearest of them.

*Friends* are points within the linking length, which ``params`` gives together with the metric.

The tree sorts its points. ``tree.points[k, i]`` is coordinate k of the point at *position* i, and
``tree.order[i]`` is its *row* in the input. ``tree.leaves`` lists the leaves by position, as
indices into ``tree.nodes``, whose column STOP is the position after a node's last point.

The kernels return after a limited amount of work, so that Python can see Ctrl-C. They are therefore
called in loops, and report how far they came and how many coordinates they read. That count goes
into ``workers.work``, from which the tree's cost is estimated. They get the parameters both without
and with periodic wrapping, and use the former, which are cheaper, where no friend can lie across a
periodic boundary.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._kernels.query.nearest import NO_ROW
from .._kernels.tree.layout import STOP
from .._runtime import kernels
from .._runtime.memory import Scratch
from .._runtime.parallel import Workers, batches
from .build import KDTree

# One task of a search takes this many leaves in three dimensions, and fewer in more.
LEAVES_PER_TASK = 1 << 10


class QueryLeaves(NamedTuple):
    """Some points of a tree, which search together with the others of their leaf."""

    tree: KDTree
    # Leaf k holds the queries from edges[k] up to edges[k + 1], of which there is at least one.
    edges: np.ndarray
    roots: np.ndarray  # Leaf k searches below the node roots[k], or not at all if that is -1.
    positions: np.ndarray | None = None  # Those of the queries, or None if all points are queries.


def batches_of_leaves(tree: KDTree, n_leaves: int) -> list[tuple[int, int]]:
    """Split a list of a tree's leaves into (start, stop) ranges, one for each task."""
    return batches(n_leaves, LEAVES_PER_TASK * 3 // len(tree.points) + 1)


def by_position(
    tree: KDTree, values: np.ndarray, workers: Workers, out: np.ndarray | None = None
) -> np.ndarray:
    """Return the value of the row at each position, in ``out`` if that is given."""
    result = np.empty_like(values) if out is None else out
    workers.map(
        lambda part: values.take(tree.order[part], out=result[part], mode="clip"),
        (slice(*batch) for batch in batches(len(values))),
    )
    return result


def count_friends(
    tree: KDTree,
    params: KernelParams,
    max_count: int,
    multiplicities: np.ndarray | None,
    is_skipped: np.ndarray | None,
    workers: Workers,
) -> np.ndarray:
    """Count each row's friends, itself included. Only the counts below ``max_count`` are exact.

    Each friend adds its entry in ``multiplicities``, or 1. A row that ``is_skipped`` gets 0.
    """
    # The kernel takes both by position, and takes an empty array for None.
    cumulative = np.zeros(0 if multiplicities is None else len(tree.order) + 1, np.int64)
    if multiplicities is not None:
        by_position(tree, multiplicities, workers, out=cumulative[1:])
        np.cumsum(cumulative, out=cumulative)
    skipped = np.empty(0, bool) if is_skipped is None else by_position(tree, is_skipped, workers)
    arguments = (
        *(tree.points_and_boxes, tree.order, tree.nodes, tree.widths),
        *(params.unwrapped_and_wrapped(), np.int64(max_count), cumulative, skipped),
    )
    counts = np.empty(len(tree.order), np.int32 if multiplicities is None else np.int64)
    leaf_roots, scratch = tree.leaf_roots, Scratch()

    def search(batch: tuple[int, int]) -> None:
        leaves, roots = tree.leaves[slice(*batch)], leaf_roots[slice(*batch)]
        while len(leaves):
            workers.raise_if_stopped()
            n_done, work = kernels.count_neighbors.count_friends(
                *arguments, leaves, roots, *tree.search_stack(scratch), counts
            )
            leaves, roots = leaves[n_done:], roots[n_done:]
            workers.work += work

    workers.map(search, batches_of_leaves(tree, len(tree.leaves)))
    return counts


def nearest_rows(
    tree: KDTree,
    params: KernelParams,
    queries: KDTree,
    segments: np.ndarray | None,
    workers: Workers,
) -> np.ndarray:
    """Return the row of the nearest friend in ``tree`` of each row of ``queries``, or else -1.

    If both are forests, ``segments`` says which of the trees each row of ``queries`` belongs to.
    """
    edges = np.append(np.int32(0), queries.nodes[queries.leaves, STOP])
    leaf_segments = None if segments is None else segments[queries.order[edges[:-1]]]
    leaves = QueryLeaves(queries, edges, tree.roots_of(leaf_segments, len(queries.leaves)))
    found = np.empty(len(queries.order), np.int32)
    search_nearest(tree, params, 0.0, leaves, found, workers)
    return found


def spread_lowest_labels(
    tree: KDTree, params: KernelParams, labels: np.ndarray, is_query: np.ndarray, workers: Workers
) -> None:
    """Give each row that ``is_query`` the lowest of its friends' ``labels`` that is not -1.

    The ``labels`` are int32, and must be -1 for the queries.
    """
    # This is the search for the nearest friend, in a tree that has the labels in place of its rows,
    # and with a floor at which all friends tie. Clearing the sign bit turns -1 into NO_ROW.
    order = by_position(tree, labels, workers)
    relabelled = replace(
        tree, order=np.bitwise_and(order, NO_ROW, out=order), nodes=tree.nodes.copy()
    )
    kernels.node_components.find_lowest_labels(relabelled.order, relabelled.nodes)
    positions = np.flatnonzero(by_position(tree, is_query, workers))
    stops = np.searchsorted(positions, tree.nodes[tree.leaves, STOP])
    has_queries = np.diff(stops, prepend=0) > 0
    edges = np.append(0, stops[has_queries]).astype(np.int32)
    leaves = QueryLeaves(tree, edges, tree.leaf_roots[has_queries], positions)
    search_nearest(relabelled, params, params.rdist_limit, leaves, labels, workers)


def search_nearest(
    tree: KDTree,
    params: KernelParams,
    floor: float,
    queries: QueryLeaves,
    found: np.ndarray,
    workers: Workers,
) -> None:
    """Write the row of each query's nearest friend, or -1, to the query's own row of ``found``.

    All reduced distances up to ``floor`` count as equal, and a tie goes to the lowest row.
    """
    arguments = tree.points_and_boxes, tree.order, tree.nodes, params.unwrapped_and_wrapped(), floor
    scratch = Scratch()

    def search(batch: tuple[int, int]) -> None:
        edges, roots = queries.edges[batch[0] : batch[1] + 1], queries.roots[slice(*batch)]
        part = slice(edges[0], edges[-1])
        positions = part if queries.positions is None else queries.positions[part]
        points = np.array(queries.tree.points[:, positions], np.float64, order="C")
        query_arguments = points, queries.tree.order[positions], edges - edges[0], roots
        # The stack is two working arrays, which ``scratch`` keeps for each thread.
        stack, next_leaf = tree.search_stack(scratch), 0
        while next_leaf < len(roots):
            workers.raise_if_stopped()
            next_leaf, work = kernels.nearest.find_nearest(
                *arguments, *query_arguments, next_leaf, *stack, found
            )
            workers.work += work

    workers.map(search, batches_of_leaves(tree, len(queries.roots)))

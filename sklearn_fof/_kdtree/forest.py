"""Sort points into the subtrees of one kd-tree, or of a forest with one tree for each segment.

A *segment* is a set of points that may be linked only to each other. A *subtree* is the share of
one task, and holds one range of *positions*, which are indices in the tree's order. A large segment
is divided into subtrees by the *top levels* of its tree. Small segments are not divided: several of
them in a row count as one subtree, with several roots, so that they share each call of a kernel.

``points[k, i]`` is coordinate k of the point at position i, and ``order[i]`` is its row in X. A
node holds the positions from START up to STOP. Its children are the nodes from CHILD on, and a leaf
has CHILD = 0. ``capacity`` is the number of points that a subtree is meant to hold. Differences
along axis k are divided by ``scales[k]``.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._graph.segments import SortedRows
from .._kernels.tree.layout import CHILD, NODE_COLUMNS, START, STOP
from .._runtime.memory import temporary_array
from .._runtime.parallel import Workers, batches
from .top_levels import TopLevels


class Top(NamedTuple):
    """The nodes from the roots of the trees down to the roots of the subtrees, which are leaves."""

    order: np.ndarray
    nodes: np.ndarray  # The roots of the trees come first, in the order of their points.
    subtrees: list[range]  # These are each subtree's roots, in the order of their points.
    upper_nodes: list[int]  # These are the nodes above the subtrees, each before its children.
    root_of_segment: np.ndarray  # This is -1 for a segment with no points.


def sort_into_tree(
    X: np.ndarray, points: np.ndarray, scales: np.ndarray, capacity: int, workers: Workers
) -> Top:
    """Copy over ``capacity`` rows into ``points``, sorted into the subtrees of a single tree."""
    n, root_of_segment = len(X), np.zeros(1, np.int32)
    order = np.empty(n, np.int32)
    nodes = TopLevels(points, order, scales, capacity, workers).build(X, np.empty(0, np.int32), 0)
    return Top(order, nodes, *describe(nodes, np.arange(len(nodes)), []), root_of_segment)


def sort_into_forest(
    X: np.ndarray,
    segments: np.ndarray,
    points: np.ndarray,
    scales: np.ndarray,
    capacity: int,
    workers: Workers,
) -> Top:
    """Copy ``X`` into ``points``, sorted by each row's segment and then into subtrees."""
    order, starts = SortedRows.of(segments)
    has_points = starts[1:] > starts[:-1]
    root_of_segment = np.where(has_points, np.cumsum(has_points, dtype=np.int32) - 1, -1)
    starts = starts[np.append(has_points, True)]
    roots = np.zeros((len(starts) - 1, NODE_COLUMNS), np.int32)
    roots[:, START], roots[:, STOP] = starts[:-1], starts[1:]

    # A run of small trees ends at a large tree, or where it passes a multiple of the capacity.
    large = np.flatnonzero(np.diff(starts) > capacity).tolist()
    cuts = np.searchsorted(starts, np.arange(0, len(X), capacity, dtype=np.int32)).tolist()
    cuts = sorted({*cuts, *large, *(m + 1 for m in large), len(roots)})
    runs = [range(first, last) for first, last in pairwise(cuts) if first not in set(large)]

    def copy_run(run: range) -> None:
        positions = slice(starts[run.start], starts[run.stop])
        points[:, positions] = gather(X, order[positions], Workers()).T

    workers.map(copy_run, runs)
    parts, numbers, n_nodes = [roots], [np.array(large, np.intp)], len(roots)
    for root in large:
        rows = order[starts[root] : starts[root + 1]].copy()
        top_levels = TopLevels(points, order, scales, capacity, workers)
        nodes = top_levels.build(gather(X, rows, workers), rows, int(starts[root]))
        # This tree's node 1 becomes node ``n_nodes``. The sign lets a leaf keep CHILD = 0.
        nodes[:, CHILD] += np.sign(nodes[:, CHILD]) * (n_nodes - 1)
        roots[root] = nodes[0]
        parts.append(nodes[1:])
        numbers.append(np.arange(n_nodes, n_nodes := n_nodes + len(nodes) - 1))
    nodes = np.concatenate(parts) if large else roots
    return Top(order, nodes, *describe(nodes, np.concatenate(numbers), runs), root_of_segment)


def describe(
    nodes: np.ndarray, numbers: np.ndarray, runs: list[range]
) -> tuple[list[range], list[int]]:
    """Return all the subtrees, and the nodes above them.

    ``numbers`` lists the nodes of the large trees, and ``runs`` are the subtrees of small trees.
    """
    is_leaf = nodes[numbers, CHILD] == 0
    subtrees = runs + [range(m, m + 1) for m in numbers[is_leaf].tolist()]
    subtrees.sort(key=lambda roots: nodes.item(roots.start, START))
    return subtrees, numbers[~is_leaf].tolist()


def gather(X: np.ndarray, rows: np.ndarray, workers: Workers) -> np.ndarray:
    """Return ``X[rows]`` for distinct rows, which is a view if they are consecutive."""
    if rows[-1] - rows[0] == len(rows) - 1 and np.all(rows[1:] > rows[:-1]):
        return X[rows[0] : rows[-1] + 1]
    gathered = temporary_array((len(rows), X.shape[1]), X.dtype)

    def gather_batch(batch: tuple[int, int]) -> None:
        part = slice(*batch)
        if X.flags.c_contiguous and X.flags.aligned:  # Otherwise `take` would first copy all of X.
            X.take(rows[part], axis=0, out=gathered[part], mode="clip")
        else:
            gathered[part] = X[rows[part]]

    workers.map(gather_batch, batches(len(rows)))
    return gathered

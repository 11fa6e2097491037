"""The index for metrics that a kd-tree evaluates itself.

An *index* holds points, and finds their *friends*: the points within a linking length. To *link*
two points is to merge their components in a union-find.

A `Space` says how rows become the tree's points (``embed``), and how a length becomes the
parameters of the compiled kernels. It covers the cosine, the haversine, the metric of galaxies in a
redshift survey, and the Euclidean, Manhattan, Chebyshev and cylinder norms. The cylinder norm is
the larger of the distance along the last axis and the Euclidean one in the others. Under a norm, an
axis may be periodic, and its differences are divided by its entry in ``space.scales``.

The tree sorts its points. ``tree.points[k, i]`` is coordinate k of the point at *position* i, and
``tree.order[i]`` is its row in X. ``tree.nodes`` is a table of each node's range of positions and
its children, and ``tree.leaves`` lists the leaves' indices in it, by position. Each node has a
bounding box in ``tree.boxes``, whose longest side, after scaling, is in ``tree.widths``.

The search kernels return after a limited amount of work, so that Python can see Ctrl-C. They are
therefore called in loops, and report how far they came and how many coordinates they read. That
count goes into ``workers.work``, from which the tree's cost is estimated.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._geometry.kernel_params import KernelParams
from .._geometry.space import Space
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kdtree.boruvka import boruvka_mst
from .._kdtree.build import KDTree, build_tree
from .._kdtree.link import link_tree
from .._kdtree.many_lengths import TreeLinker, link_at_lengths
from .._kernels.tree.layout import STOP
from .._runtime import kernels
from .._runtime.memory import Scratch
from .._runtime.parallel import Workers, batches
from .._runtime.thread_pool import shared_thread_pool
from .._validation.types import Rows
from . import cost_model
from .base import Index
from .rows import as_dense, dense_batches

# One task of a search takes this many leaves in three dimensions, and fewer in more.
LEAVES_PER_TASK = 1 << 10

# `KDTreeIndex.may_equal_input` compares about this many rows.
ROWS_COMPARED = 64


class KDTreeIndex(Index):
    """A kd-tree of the rows of ``X``, which holds its own copy of them."""

    owns_data = True  # It shares no memory with X, so an estimator may keep it.

    def __init__(self, space: Space, X: np.ndarray, workers: Workers) -> None:
        embedded = space.embed(X, workers)
        # The tree stores the input if embedding has left the points unchanged.
        self.space, self.stores_input = space, embedded is X
        self.tree = build_tree(embedded, space.scales, workers)

    def input_rows(self) -> np.ndarray:
        """Return the tree's points in the order of their rows. They equal X if `stores_input`."""
        return self.tree.input_rows()

    def may_equal_input(self, X: np.ndarray) -> bool:
        """Return whether a sample of the rows of ``X`` equals those rows of `input_rows`."""
        positions = np.arange(0, len(X), len(X) // ROWS_COMPARED + 1)
        return np.array_equal(X[self.tree.order[positions]], self.tree.points[:, positions].T)

    def kernel_params(self, length: float, epsilon: float) -> KernelParams:
        """Return what the kernels need in order to link this tree's points at a length.

        Pairs up to ``1 + epsilon`` lengths apart may be linked too, so 0 makes the links exact.
        """
        return self.space.kernel_params(length, epsilon, self.tree.points.dtype)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of positions, with all friends linked, at each increasing length.

        Each is valid only until the next is requested. Pairs up to ``1 + epsilon`` lengths apart
        may be linked too.
        """
        all_params = [self.kernel_params(length, epsilon) for length in lengths]
        if epsilon:
            # Which pairs beyond the length get linked depends on the traversal. So each length gets
            # its own traversal, which makes the result equal that of a separate fit.
            return (link_tree(self.tree, params, workers) for params in all_params)
        # Similar lengths share one search for the pairs that lie in different components. The two
        # limits say how similar they must be, and how many such pairs may be kept.
        limits = cost_model.TREE_MAX_LENGTH_GROWTH, cost_model.MAX_CROSS_PAIRS_PER_POINT
        return link_at_lengths(TreeLinker(self.tree, all_params, workers, *limits), lengths)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        """Return the row of each query's nearest point within the length, or else -1.

        The queries are the rows of ``X``. Of equally near points, the lowest row wins.
        """
        if not sparse.issparse(X):
            return self.nearest_dense(X, length, workers)
        blocks = (as_dense(X[start:stop]) for start, stop in dense_batches(X))
        return np.concatenate([self.nearest_dense(block, length, workers) for block in blocks])

    @shared_thread_pool()  # Building the queries' tree and searching use the same threads.
    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        """Return the row of each query's nearest point within the length, or -1, for dense ``X``.

        The queries are put in a tree of their own, so that those of one leaf can share the search
        of the upper levels of ``self.tree``.
        """
        tree, params, scratch = self.tree, self.kernel_params(length, epsilon=0.0), Scratch()
        # The kernel gets parameters without and with periodic wrapping. It uses the former, which
        # are cheaper, where no friend can lie across a periodic boundary.
        tree_args = tree.points_and_boxes, tree.order, tree.nodes, params.unwrapped_and_wrapped()
        queries = build_tree(self.space.embed(X, workers), self.space.scales, workers)
        # Leaf k holds the queries from leaf_edges[k] up to leaf_edges[k + 1], in tree order. The
        # column STOP is the position after a node's last point.
        leaf_edges = np.append(np.int32(0), queries.nodes[queries.leaves, STOP])
        found = np.empty(len(X), np.int32)

        def search(batch: tuple[int, int]) -> None:
            edges = leaf_edges[batch[0] : batch[1] + 1]
            points = queries.points[:, edges[0] : edges[-1]].astype(np.float64, order="C")
            query_args = points, queries.order[edges[0] : edges[-1]], edges - edges[0]
            # The stack is two working arrays, which ``scratch`` keeps for each thread.
            stack, next_leaf = tree.search_stack(scratch), 0
            while next_leaf < len(edges) - 1:
                workers.raise_if_stopped()
                next_leaf, work = kernels.nearest.find_nearest(
                    *tree_args, *query_args, next_leaf, *stack, found
                )
                workers.work += work

        workers.map(search, batches_of_leaves(queries))
        return found

    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        """Count each row's friends, itself included.

        A count below ``max_count`` is exact, and any other is a lower bound.
        """
        tree, scratch = self.tree, Scratch()
        both_params = self.kernel_params(length, epsilon=0.0).unwrapped_and_wrapped()
        tree_args = tree.points_and_boxes, tree.order, tree.nodes, tree.widths, both_params
        counts = np.empty(len(tree.order), np.int32)

        def search(batch: tuple[int, int]) -> None:
            leaves = tree.leaves[slice(*batch)]
            while len(leaves):
                workers.raise_if_stopped()
                n_done, work = kernels.count_neighbors.count_friends(
                    *tree_args, max_count, leaves, *tree.search_stack(scratch), counts
                )
                leaves = leaves[n_done:]
                workers.work += work

        workers.map(search, batches_of_leaves(tree))
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, as pairs of rows and their distances."""
        return boruvka_mst(self.tree, self.space, workers)


def batches_of_leaves(tree: KDTree) -> list[tuple[int, int]]:
    """Split the list of a tree's leaves into (start, stop) ranges, one for each task."""
    n_axes = len(tree.points)
    return batches(len(tree.leaves), LEAVES_PER_TASK * 3 // n_axes + 1)

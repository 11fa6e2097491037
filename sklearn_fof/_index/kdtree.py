"""The metrics that are shapes of the engine's tree."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from .._geometry.kernel_params import KernelParams
from .._geometry.space import Space
from .._geometry.sphere import CosineSpace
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

LEAVES_IN_A_TASK = 1 << 10


class KDTreeIndex(Index):
    """A kd-tree, which holds its own copy of the points."""

    owns_data = True

    def __init__(self, space: Space, X: np.ndarray, workers: Workers) -> None:
        embedded = space.embed(X, workers)
        self.space, self.stores_input = space, embedded is X
        self.tree = build_tree(embedded, space.scales, workers)

    def input_rows(self) -> np.ndarray:
        return self.tree.input_rows()

    def may_equal_input(self, X: np.ndarray) -> bool:
        some = np.arange(0, len(X), len(X) // 64 + 1)
        return np.array_equal(X[self.tree.order[some]], self.tree.points[:, some].T)

    def kernel_params(self, length: float, epsilon: float) -> KernelParams:
        return self.space.kernel_params(length, epsilon, self.tree.points.dtype)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        metrics = [self.kernel_params(length, epsilon) for length in lengths]
        if epsilon:  # Which optional links are made depends on the walk, so none is shared.
            return (link_tree(self.tree, metric, workers) for metric in metrics)
        return link_at_lengths(
            TreeLinker(
                self.tree,
                metrics,
                workers,
                cost_model.TREE_MAX_LENGTH_GROWTH,
                cost_model.MAX_CROSS_PAIRS_PER_POINT,
            ),
            lengths,
        )

    @shared_thread_pool()
    def nearest(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        tree, metric, scratch = self.tree, self.kernel_params(length, 0.0), Scratch()
        arrays = tree.points_and_boxes, tree.order, tree.nodes, metric.unwrapped_and_wrapped()
        queries = build_tree(self.space.embed(X, workers), self.space.scales, workers)
        edges = np.append(np.int32(0), queries.nodes[queries.leaves, STOP])
        rows = np.empty(len(X), np.int32)

        def search(leaves: tuple[int, int]) -> None:
            cuts = edges[leaves[0] : leaves[1] + 1]
            chunk = queries.points[:, cuts[0] : cuts[-1]].astype(np.float64, order="C")
            asked = chunk, queries.order[cuts[0] : cuts[-1]], cuts - cuts[0]
            (stack, bounds), done = tree.search_stack(scratch), 0
            while done < len(cuts) - 1:
                workers.raise_if_stopped()
                done, work = kernels.nearest.find_nearest(
                    *arrays, *asked, done, stack, bounds, rows
                )
                workers.work += work

        workers.map(search, batches_of_leaves(queries))
        return rows

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        tree, metrics, scratch = (
            self.tree,
            self.kernel_params(length, 0.0).unwrapped_and_wrapped(),
            Scratch(),
        )
        arrays = tree.points_and_boxes, tree.order, tree.nodes, tree.widths, metrics, enough
        counts = np.empty(len(tree.order), np.int32)

        def search(batch: tuple[int, int]) -> None:
            leaves = tree.leaves[slice(*batch)]
            while len(leaves):
                workers.raise_if_stopped()
                done, work = kernels.count_neighbors.count_friends(
                    *arrays, leaves, *tree.search_stack(scratch), counts
                )
                leaves, workers.work = leaves[done:], workers.work + work

        workers.map(search, batches_of_leaves(tree))
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        return boruvka_mst(self.tree, self.space, workers)


class RowsTree(KDTreeIndex):
    """Takes sparse queries too."""

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        blocks = (
            (as_dense(X[slice(*span)]) for span in dense_batches(X)) if sparse.issparse(X) else [X]
        )
        return np.concatenate([self.nearest_dense(block, length, workers) for block in blocks])

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        return super().nearest(X, length, workers)


class CosineTree(RowsTree):
    """Adds the rule for zero vectors, which are at distance 1 from everything."""

    def __init__(self, X: np.ndarray, workers: Workers) -> None:
        self.zeros = np.flatnonzero(~X.any(axis=1))
        super().__init__(
            replace(CosineSpace.of(X.shape[1]), has_zeros=len(self.zeros) > 0), X, workers
        )

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        if length < 1 or not len(self.zeros):
            return super().count_friends(length, enough, workers)
        # Under the plain metric, the zero vectors have no friends.
        plain = copy.copy(self)
        plain.space = CosineSpace.of(len(self.tree.points))
        counts = KDTreeIndex.count_friends(plain, length, enough, workers) + len(self.zeros)
        counts[self.zeros] = len(counts)
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        return (
            super()
            .minimum_spanning_tree(workers)
            .through_hubs(self.zeros, 1.0, len(self.tree.order))
        )

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        rows = super().nearest_dense(X, length, workers)
        rows[~X.any(axis=1)] = 0 if length >= 1 else -1
        return rows


def batches_of_leaves(tree: KDTree) -> list[tuple[int, int]]:
    return batches(len(tree.leaves), LEAVES_IN_A_TASK * 3 // len(tree.points) + 1)

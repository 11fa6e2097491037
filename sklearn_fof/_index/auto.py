"""An index of dense Euclidean or cosine rows that switches between two algorithms.

With more than a few features, a kd-tree is quick only where it can prune. Elsewhere it is quicker
to filter all pairs with matrix products, and to verify the candidates that pass. Both evaluate the
same float64 formula, so their labels are equal.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .._geometry.space import Space
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model, selection
from .base import Index
from .filtered.index import FilteredIndex
from .filtered.strategy import Strategy
from .kdtree import KDTreeIndex
from .selection import Operation


class AutoIndex(Index):
    """Hands each operation to a kd-tree in ``space``, or to the filters of ``strategy``.

    Each of the two indexes is built when it is first needed. The members that are not part of
    `Index` let `selection.choose_index` price them.
    """

    tree_is_exact = True

    def __init__(self, space: Space, strategy: Strategy, X: np.ndarray) -> None:
        self.space, self.strategy, self.X = space, strategy, X
        self.n_threads = 1  # A trial may need to build either index, and uses this many threads.
        self.tree_links_faster: dict[float, bool] = {}
        self._tree: KDTreeIndex | None = None
        self._filtered: FilteredIndex | None = None

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        # Consecutive lengths on one index go to it together, so that they share their work.
        runs = itertools.groupby(lengths, lambda at: self.choose(Operation.LINK, workers, at))
        for index, run in runs:
            yield from index.link(list(run), epsilon, workers)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        return self.choose(Operation.NEAREST, workers, length, X).nearest(X, length, workers)

    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        index = self.choose(Operation.COUNT_FRIENDS, workers, length)
        return index.count_friends(length, max_count, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        return self.choose(Operation.MINIMUM_SPANNING_TREE, workers).minimum_spanning_tree(workers)

    def choose(
        self,
        operation: Operation,
        workers: Workers,
        length: float | None = None,
        queries: Rows | None = None,
    ) -> Index:
        """Return the quicker of the two indexes for an operation."""
        self.n_threads = workers.count
        choice = selection.choose_index(self, operation, length, queries)
        return self.tree(workers) if choice == "tree" else self.filtered(workers)

    def tree(self, workers: Workers) -> KDTreeIndex:
        """Return the kd-tree of all points, which the first call builds."""
        self._tree = self._tree or KDTreeIndex(self.space, self.X, workers)
        return self._tree

    def filtered(self, workers: Workers) -> FilteredIndex:
        """Return the index of matrix products, which the first call builds."""
        self._filtered = self._filtered or FilteredIndex(self.strategy, self.X, workers)
        return self._filtered

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape[0], self.X.shape[1]

    def tree_cost(self, length: float | None, rows: np.ndarray) -> float:
        """Run a tree of only these rows, and return the nanoseconds of work that it counted.

        It links them at the length, or finds their minimum spanning tree if that is None.
        """
        counter = Workers()  # One thread counts the coordinates that it reads exactly.
        index = KDTreeIndex(self.space, self.X[rows], counter)
        if length is None:
            index.minimum_spanning_tree(counter)
        else:
            next(index.link([length], 0, counter))
        # The price is for float64. Twice as many float32 coordinates fit in a vector.
        return cost_model.TREE_TRAVERSAL.of(counter.work) * index.tree.points.itemsize / 8

    def filter_cost(self, length: float | None) -> float:
        """Estimate the nanoseconds that the products take for the same job on all points."""
        return self.filtered(Workers(self.n_threads)).filter_cost(length)

    def tree_nearest_work(self, length: float, queries: Rows) -> int:
        """Search the tree for the queries' nearest points, and return the coordinates read."""
        self.tree(Workers(self.n_threads)).nearest(queries, length, counter := Workers())
        return counter.work

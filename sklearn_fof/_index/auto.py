"""An index of dense Euclidean or cosine rows that switches between two algorithms.

An index holds a set of points, and links or searches them on the threads of ``workers``. Two points
are friends if their distance is at most the linking length, ``length``.

With more than a few features, a kd-tree is quick only where it can prune. Elsewhere it is quicker
to filter all pairs with matrix products, and to verify the candidates that pass. Both evaluate the
same float64 formula, so in exact mode their labels are equal.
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

    ``space`` is the metric as the tree takes it. ``strategy`` holds the same metric's formula, and
    the matrix products that filter its pairs. Each of the two indexes is built when it is first
    needed. `selection.choose_index` prices them by trials on samples, through `shape` and the
    methods after it.
    """

    # This tells `choose_index` that the tree evaluates the metric itself, with nothing to verify.
    tree_is_exact = True

    def __init__(self, space: Space, strategy: Strategy, X: np.ndarray) -> None:
        self.space, self.strategy, self.X = space, strategy, X
        self.n_threads = 1  # A trial may need to build either index, and uses this many threads.
        self.tree_links_faster: dict[float, bool] = {}  # `choose_index` caches this by length.
        self._tree: KDTreeIndex | None = None
        self._filtered: FilteredIndex | None = None

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of the friends at each of the increasing ``lengths``.

        Pairs that are up to ``1 + epsilon`` lengths apart may be linked too.
        """
        # Consecutive lengths on one index go to it together, so that they share their work.
        runs = itertools.groupby(lengths, lambda at: self.choose(Operation.LINK, workers, at))
        for index, run in runs:
            yield from index.link(list(run), epsilon, workers)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        """Return, for each row of ``X``, its nearest point within the length, or else -1."""
        return self.choose(Operation.NEAREST, workers, length, X).nearest(X, length, workers)

    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        """Return each point's number of friends, itself included.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """
        index = self.choose(Operation.COUNT_FRIENDS, workers, length)
        return index.count_friends(length, max_count, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree of the points."""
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

    def tree_cost(self, length: float | None, point_numbers: np.ndarray) -> float:
        """Run a tree of only these rows, and return the nanoseconds of work that it counted.

        It links them at the length, or finds their minimum spanning tree if that is None.
        """
        # The tree adds the number of coordinates that it reads to ``counter.work``. That sum is
        # exact only on one thread, which is the default.
        counter = Workers()
        index = KDTreeIndex(self.space, self.X[point_numbers], counter)
        if length is None:
            index.minimum_spanning_tree(counter)
        else:
            next(index.link([length], epsilon=0, workers=counter))
        # The price is for float64, of 8 bytes. Twice as many float32 coordinates fit in a vector.
        return cost_model.TREE_TRAVERSAL.of(counter.work) * index.tree.points.itemsize / 8

    def filter_cost(self, length: float | None) -> float:
        """Estimate the nanoseconds that the matrix products take to link all points at the length.

        If that is None, estimate those for their minimum spanning tree.
        """
        return self.filtered(Workers(self.n_threads)).filter_cost(length)

    def tree_nearest_work(self, length: float, queries: Rows) -> int:
        """Search the tree for the queries' nearest points, and return the coordinates read."""
        self.tree(Workers(self.n_threads)).nearest(queries, length, counter := Workers())
        return counter.work

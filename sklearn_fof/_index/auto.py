"""An index that picks one of two algorithms, for dense data under a norm or the cosine distance.

An index holds a set of points, and links or searches them on the threads of ``workers``. Two points
are friends if their distance is at most the linking length, ``length``. To *link* the points is to
find the connected components of friends. A *query* is a new row whose nearest point is sought.

With more than a few features, a kd-tree is quick only on data that lets it prune. Otherwise it is
quicker to rule out distant pairs with a *filter*, such as matrix products, and to compute the
distances of the rest. Both algorithms decide links by the same float64 formula, even if the points
are stored in float32, so with ``epsilon=0`` they find the same components.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from .._geometry.space import Space
from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.segments import segment_sizes
from .._graph.union_find import UnionFind
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model, selection
from .base import Index, Nearest
from .filtered.index import FilteredIndex
from .filtered.strategy import Strategy
from .kdtree import KDTreeIndex
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata
from .segmented import SegmentedIndex, SmallSegments
from .selection import Operation


class AutoIndex(Index):
    """Hands each operation to a kd-tree in ``space``, or to the filters of ``strategy``.

    The constructor's ``X`` holds the points, one to a row. ``space`` describes the metric to the
    tree. ``strategy`` holds the same metric's formula and its filters. Each of the two indexes is
    built when it is first needed. `selection.choose_index` estimates their running times from trial
    runs on samples, using `shape`, `tree_cost`, `filter_cost` and `tree_nearest_work`.
    """

    # This tells `choose_index` that the tree evaluates the metric itself, with nothing to verify.
    tree_is_exact = True

    prefers_spanning_tree = True

    metadata = NO_METADATA  # Only the subclass for segments has any.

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

        Pairs at a distance of up to ``(1 + epsilon) * length`` may be linked too.
        """
        # Consecutive lengths that choose the same index are passed in one call, to share work.
        runs = itertools.groupby(lengths, lambda at: self.choose(Operation.LINK, workers, at))
        for index, run in runs:
            yield from index.link(list(run), epsilon, workers)

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return the row number of the nearest point within ``length`` of each query, or -1.

        Here ``X`` holds the queries.
        """
        index = self.choose(Operation.NEAREST, workers, length, X)
        return index.nearest(X, length, workers, metadata, measure)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each point's number of friends, itself included.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """
        index = self.choose(Operation.COUNT_FRIENDS, workers, length)
        return index.count_friends(length, max_count, workers, options)

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each query the lowest label among its friends."""
        index = self.choose(Operation.FIND_PAIRS, workers, length)
        index.spread_lowest_labels(length, labels, is_query, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree of the points."""
        return self.choose(Operation.MINIMUM_SPANNING_TREE, workers).minimum_spanning_tree(workers)

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with their distance."""
        index = self.choose(Operation.FIND_PAIRS, workers, length)
        index.find_pairs(length, add, workers, is_query)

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
        self._tree = self._tree or KDTreeIndex(self.space, self.X, workers, self.metadata)
        return self._tree

    def filtered(self, workers: Workers) -> FilteredIndex:
        """Return the index of the filters, which the first call builds."""
        self._filtered = self._filtered or FilteredIndex(self.strategy, self.X, workers)
        return self._filtered

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape[0], self.X.shape[1]

    def tree_cost(self, length: float | None, point_numbers: np.ndarray) -> float:
        """Estimate the nanoseconds that a kd-tree takes to link the points ``X[point_numbers]``.

        If ``length`` is None, estimate the time for their minimum spanning tree instead. The
        operation is run, and the estimate comes from the work counted, not from a clock.
        """
        # The tree adds the number of coordinates that it reads to ``counter.work``. That sum is
        # exact only on one thread, which is the default.
        counter = Workers()
        index = KDTreeIndex(self.space, self.X[point_numbers], counter)
        if length is None:
            index.minimum_spanning_tree(counter)
        else:
            next(index.link([length], epsilon=0, workers=counter))
        # ``TREE_TRAVERSAL.of(n)`` is the time to read n float64 coordinates, of 8 bytes each.
        # It is halved for float32 points, since the tree's SIMD pruning tests read twice as many
        # coordinates at once.
        return cost_model.TREE_TRAVERSAL.of(counter.work) * index.tree.points.itemsize / 8

    def filter_cost(self, length: float | None) -> float:
        """Estimate the nanoseconds that the cheapest filter takes to link all points at the length.

        If ``length`` is None, estimate the time for their minimum spanning tree instead.
        """
        return self.filtered(Workers(self.n_threads)).filter_cost(length)

    def tree_nearest_work(self, length: float, queries: Rows) -> int:
        """Return how many coordinates the tree reads to find the queries' nearest points."""
        self.tree(Workers(self.n_threads)).nearest(queries, length, counter := Workers())
        return counter.work


class SegmentedAutoIndex(AutoIndex):
    """The same for points in *segments*, which can be friends only within their own segment.

    A forest of kd-trees serves the small segments. It serves the large ones too if the tree is the
    quicker on a typical one of them. Otherwise each large segment makes its own choice.
    """

    def __init__(
        self, space: Space, strategy: Strategy, X: np.ndarray, segments: np.ndarray
    ) -> None:
        super().__init__(space, strategy, X)
        self.metadata, self.segments = RowMetadata(segments), segments
        # At worst the tree prunes nothing, and reads every coordinate of every pair.
        self.max_small = selection.max_small_segment(cost_model.TREE_TRAVERSAL.of(X.shape[1]))

    def choose(
        self,
        operation: Operation,
        workers: Workers,
        length: float | None = None,
        queries: Rows | None = None,
    ) -> Index:
        """Return the forest, or else the index in which each large segment chooses for itself."""
        if self.typical_large_segment is None:
            return self.tree(workers)
        choice = selection.choose_index(self.typical_large_segment, operation, length, queries)
        return self.tree(workers) if choice == "tree" else self.by_segment

    @cached_property
    def typical_large_segment(self) -> AutoIndex | None:
        """The index of the large segment that holds the median pair, if any segment is large."""
        sizes = segment_sizes(self.segments)
        large = np.flatnonzero(sizes > self.max_small)
        if not len(large):
            return None
        large = large[np.argsort(sizes[large], kind="stable")]
        n_pairs = np.cumsum(sizes[large].astype(float) ** 2)
        segment = large[np.searchsorted(n_pairs, n_pairs[-1] / 2)]
        return AutoIndex(self.space, self.strategy, self.X[self.segments == segment])

    @cached_property
    def by_segment(self) -> SegmentedIndex:
        """The index that gives each large segment an `AutoIndex` of its own."""
        space, strategy = self.space, self.strategy

        def build_forest(X: Rows, segments: np.ndarray, workers: Workers) -> Index:
            return KDTreeIndex(space, X, workers, RowMetadata(segments))

        small = SmallSegments(self.max_small, build_forest)
        return SegmentedIndex(
            self.X, self.segments, lambda X, _: AutoIndex(space, strategy, X), small
        )

"""An index that keeps a few rows with missing values from slowing down all the others.

Under "nan_euclidean", a row is *complete* if it holds no NaN. Complete rows are at their Euclidean
distance, so a kd-tree or a matrix product can find their *friends*: the rows within the linking
length. Only a scan can find those of an *incomplete* row. Here the complete rows get an inner index
of their own, and each incomplete row is scanned against all the rows.
"""

import threading
from collections.abc import Iterator, Sequence

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime.blas import one_blas_thread
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model, selection
from .base import Index, Nearest
from .filtered.index import FilteredIndex
from .filtered.pairs import PairSearch
from .filtered.strategy import Strategy
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata, as_dense, dense_batches


def find_incomplete_rows(X: np.ndarray) -> np.ndarray:
    """Return a mask of the rows that hold NaN."""
    mask = np.zeros(len(X), bool)
    mask[np.flatnonzero(np.isnan(X)) // X.shape[1]] = True
    return mask


def index_with_nan(
    complete: Strategy, with_nan: Strategy, X: np.ndarray, workers: Workers
) -> Index:
    """Index rows that may hold NaN, given the strategy for complete rows and that for any rows."""
    if find_incomplete_rows(X).mean() > cost_model.MAX_INCOMPLETE_SHARE:
        return FilteredIndex(with_nan, X, workers)
    return IncompleteRowsIndex(complete, with_nan, X, workers)


class IncompleteRowsIndex(Index):
    """An index of the rows of ``X``, of which at least one must be complete.

    The strategy ``complete`` serves only complete rows, and ``with_nan`` serves any.
    """

    def __init__(
        self, complete: Strategy, with_nan: Strategy, X: np.ndarray, workers: Workers
    ) -> None:
        self.with_nan, self.X = with_nan, with_nan.prepare_rows(X, workers)
        self.is_incomplete = find_incomplete_rows(X)
        self.incomplete = np.flatnonzero(self.is_incomplete).astype(np.int32)
        self.complete = np.flatnonzero(~self.is_incomplete).astype(np.int32)
        others = self.X.take(self.complete, axis=0) if len(self.incomplete) else self.X
        self.inner = FilteredIndex(complete, others, workers)
        self.prefers_spanning_tree = self.inner.prefers_spanning_tree

    def scan(self, length: float, add: PairConsumer, workers: Workers) -> None:
        """Pass each pair of friends that has an incomplete row to ``add`` once, on threads."""

        def add_once(pairs: np.ndarray, distances: np.ndarray) -> None:
            # A pair of two incomplete rows comes up twice.
            first, second = pairs[:, FIRST], pairs[:, SECOND]
            kept = np.flatnonzero(~self.is_incomplete[second] | (first < second))
            add(pairs.take(kept, axis=0), distances[kept])

        if not len(self.incomplete):
            return
        exact, all_rows = self.with_nan.exact, np.arange(len(self.X), dtype=np.int32)
        with one_blas_thread():
            filters = self.with_nan.filters(self.X, length)
            make_filter = selection.plan_filter(filters, exact, self.X, length).cheapest
            search = PairSearch(self.X, exact, length, add_once, workers)
            search.between(self.incomplete, all_rows, make_filter)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the exact components at each increasing length."""
        # The spanning forest of the incomplete rows' pairs has the same components at any length.
        edges = self.scan_forest(lengths[-1], workers)
        for length, inner in zip(lengths, self.inner.link(lengths, epsilon, workers), strict=True):
            if len(self.incomplete):
                union_find = UnionFind.singletons(len(self.X))
                union_find.merge(*self.complete[[inner.order, inner.order[inner.parent]]])
                union_find.merge(*edges.pairs[edges.weights <= length].T)
            yield union_find if len(self.incomplete) else inner

    def scan_forest(self, length: float, workers: Workers) -> Edges:
        """Return the minimum spanning forest of the pairs that `scan` lists."""
        if not len(self.incomplete):
            return Edges.concatenate()
        forest = OnlineMST(len(self.X))
        self.scan(length, lambda *edges: forest.add(Edges(*edges)), workers)
        return forest.spanning_forest()

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each row's number of friends, itself included. Counting may stop at the limit."""
        counts, multiplicities = (options.own_counts(len(self.X)) for _ in range(2))
        inner_options, lock = options.take(self.complete), threading.Lock()
        counts[self.complete] = self.inner.count_friends(length, max_count, workers, inner_options)

        def add(pairs: np.ndarray, _: np.ndarray) -> None:
            with lock:
                np.add.at(counts, pairs.ravel(), multiplicities[pairs[:, ::-1].ravel()])

        self.scan(length, add, workers)
        return counts

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each query the lowest label among its friends."""
        # As an unsigned integer, the -1 for no label is above every label.
        given, lowest, lock = (
            labels.view(np.uint32).copy(),
            labels.view(np.uint32),
            threading.Lock(),
        )
        inner_labels = labels[self.complete]
        self.inner.spread_lowest_labels(length, inner_labels, is_query[self.complete], workers)
        labels[self.complete] = inner_labels

        def add(pairs: np.ndarray, _: np.ndarray) -> None:
            rows, others = pairs.ravel(), pairs[:, ::-1].ravel()
            with lock:
                np.minimum.at(lowest, rows[is_query[rows]], given[others[is_query[rows]]])

        self.scan(length, add, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, or of a forest if some distances are inf."""
        inner = self.inner.minimum_spanning_tree(workers).renumbered(self.complete)
        edges = Edges.concatenate(inner, self.scan_forest(self.with_nan.exact.max_length, workers))
        return edges.minimum_spanning_forest(len(self.X))

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with their distance."""

        def add_scanned(pairs: np.ndarray, distances: np.ndarray) -> None:
            kept = slice(None) if is_query is None else np.not_equal(*is_query[pairs].T)
            add(pairs[kept], distances[kept])

        def add_inner(pairs: np.ndarray, distances: np.ndarray) -> None:
            add(self.complete.take(pairs), distances)

        own_queries = None if is_query is None else is_query[self.complete]
        self.inner.find_pairs(length, add_inner, workers, own_queries)
        self.scan(length, add_scanned, workers)

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return each query's nearest row within the length. A tie goes to the lowest row."""
        if not isinstance(X, np.ndarray):
            blocks = (as_dense(X[start:stop]) for start, stop in dense_batches(X))
            return Nearest.concatenate([self.nearest(block, length, workers) for block in blocks])
        nearest, is_incomplete = Nearest.none(len(X)), find_incomplete_rows(X)
        # The inner index answers incomplete queries by a scan, so it gets them in a call apart.
        for queries in np.flatnonzero(~is_incomplete), np.flatnonzero(is_incomplete):
            if len(queries):
                found = self.inner.nearest(X[queries], length, workers, measure=True)
                nearest.put(queries, found.renumbered(self.complete))
        if len(self.incomplete):
            other = self.index_of_incomplete.nearest(X, length, workers).renumbered(self.incomplete)
            wins_tie = (other.distances == nearest.distances) & (other.points < nearest.points)
            wins = np.flatnonzero((other.distances < nearest.distances) | wins_tie)
            nearest.put(wins, Nearest(other.points[wins], other.distances[wins]))
        return nearest

    @cached_property
    def index_of_incomplete(self) -> Index:
        """An index of the incomplete rows alone."""
        return FilteredIndex(self.with_nan, self.X[self.incomplete], Workers())

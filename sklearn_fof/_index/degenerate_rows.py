"""Handle, in one place, the rows for which a metric's formula would divide by zero.

Such a *degenerate* row is at one fixed distance from every other row. Under the cosine, a row of
zeros has no direction, and is at distance 1 as in scikit-learn. Under the correlation, a constant
row is no row's friend. These rows are set aside here, so that the wrapped index never sees one.

An index holds a set of points, one for each row of a matrix, and links or searches them on the
threads of ``workers``. Two points are friends if their distance is at most the linking length,
``length``. To link the points is to merge all friends into connected components, called groups.
If the rows are divided into *segments*, all this holds only within each, and rows in different
segments are never friends.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges, OnlineMST
from .._graph.segments import SortedRows
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers, batches
from .._validation.types import Rows
from .base import Index, Nearest
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata, take_rows

# The cosine distance from a row of zeros to any other row.
ZERO_ROW_COSINE_DISTANCE = 1.0


def find_zero_rows(X: Rows) -> np.ndarray:
    """Return a mask of the rows that hold nothing but zeros, whether stored or not."""
    if isinstance(X, np.ndarray):
        return np.asarray(~X.any(axis=1))
    if X.data.all():
        return np.diff(X.indptr) == 0
    n_nonzero_before = np.append(0, np.cumsum(X.data != 0))
    return np.diff(n_nonzero_before[X.indptr]) == 0


def segments_or_zeros(metadata: RowMetadata, n_rows: int) -> np.ndarray:
    """Return each row's segment. Without segments, all rows are in the segment 0."""
    return np.zeros(n_rows, np.int32) if metadata.segments is None else metadata.segments


class DegenerateRowsIndex(Index):
    """Wraps an index of the regular rows of ``X``, and adds the rule for the degenerate ones.

    ``build_index(points, metadata, workers)`` builds the inner index. ``find_degenerate(X)``
    returns a mask of the degenerate rows, each of which is at ``distance`` from every other row.
    ``distance`` may be inf. The remaining rows are *regular*.
    """

    def __init__(
        self,
        build_index: Callable[[Rows, RowMetadata, Workers], Index],
        find_degenerate: Callable[[Rows], np.ndarray],
        distance: float,
        X: Rows,
        metadata: RowMetadata,
        workers: Workers,
    ) -> None:
        self.find_degenerate, self.distance, self.n_rows = find_degenerate, distance, X.shape[0]
        self.degenerate = np.flatnonzero(find_degenerate(X)).astype(np.int32)
        self.segments = segments_or_zeros(metadata, self.n_rows)
        if len(self.degenerate):
            X, metadata = X[self.regular_rows()], metadata.take(self.regular_rows())
        self.inner = build_index(X, metadata, workers) if X.shape[0] else None
        # If true, the index shares no memory with the user's array, and so may outlive the fit.
        self.owns_data = self.inner is None or self.inner.owns_data
        self.prefers_spanning_tree = self.inner is not None and self.inner.prefers_spanning_tree

    def regular_rows(self) -> np.ndarray:
        """Return the row of X that each point of the inner index stands for."""
        return np.delete(np.arange(self.n_rows, dtype=np.int32), self.degenerate)

    def first_among(self, rows: np.ndarray, segments: np.ndarray) -> np.ndarray:
        """Return, for each of ``segments``, the lowest of some increasing rows in it, or -1."""
        first = np.full(max(self.segments.max(), segments.max()) + 1, -1, np.int32)
        present, places = np.unique(self.segments[rows], return_index=True)
        first[present] = rows[places]
        return first[segments]

    def star_edges(self) -> Edges:
        """Return an edge from the first degenerate row of each segment to every row of it.

        All the degenerate rows of a segment have the same edges, so those of the first are enough.
        """
        centers = self.first_among(self.degenerate, self.segments)
        rows = np.flatnonzero(centers >= 0)
        return Edges.from_arrays(centers[rows], rows, self.distance)

    def reduce_at_distance(self, ufunc: np.ufunc, values: np.ndarray, initial: int) -> np.ndarray:
        """Return, for each row, the sum or minimum of ``values`` over the rows at ``distance``.

        For a regular row, those are the degenerate rows of its segment. For a degenerate row, they
        are all the rows of its segment, itself included.
        """
        of_all, of_degenerate = np.full((2, self.segments.max() + 1), initial, values.dtype)
        ufunc.at(of_all, self.segments, values)
        ufunc.at(of_degenerate, self.segments[self.degenerate], values[self.degenerate])
        results = of_degenerate[self.segments]
        results[self.degenerate] = of_all[self.segments[self.degenerate]]
        return results

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of the groups at each of the increasing linking ``lengths``.

        The inner index may also link pairs that are up to ``1 + epsilon`` times the length apart.
        """
        if self.inner and not len(self.degenerate):
            return self.inner.link(lengths, epsilon, workers)
        return self.link_with_degenerate_rows(lengths, epsilon, workers)

    def link_with_degenerate_rows(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Do the work of `link` where at least one row is degenerate."""
        # From ``distance`` on, a degenerate row is the friend of every row of its segment. If each
        # segment has one, the inner index has nothing to add at those lengths.
        star = (
            self.star_edges().pairs if lengths[-1] >= self.distance else np.empty((0, 2), np.int32)
        )
        needed = [at for at in lengths if at < self.distance or len(star) < self.n_rows]
        inner = self.inner.link(needed, epsilon, workers) if self.inner and needed else iter(())
        for length in lengths:
            linked = next(inner, None)
            union_find = (
                self.add_singletons(linked) if linked else UnionFind.singletons(self.n_rows)
            )
            if length >= self.distance:
                union_find.merge_rows(star)
            yield union_find

    def add_singletons(self, inner: UnionFind) -> UnionFind:
        """Return the inner index's components, and one more for each degenerate row.

        A union-find stores its points in an order of its own. The point at position i is row
        ``order[i]``, and ``parent[i]`` is the position of its parent. ``ranges`` cuts the positions
        into (start, stop) batches for threads.
        """
        n_regular = len(inner.parent)
        parent = np.append(inner.parent, np.arange(n_regular, self.n_rows, dtype=np.int32))
        order = np.append(self.regular_rows()[inner.order], self.degenerate)
        added = [(n_regular + a, n_regular + b) for a, b in batches(len(self.degenerate))]
        return UnionFind(parent, order, inner.ranges + added)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each row's number of friends, itself included.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """
        if self.inner and not len(self.degenerate):
            return self.inner.count_friends(length, max_count, workers, options)
        own, regular = options.own_counts(self.n_rows), self.regular_rows()
        counts = own.copy()
        if self.inner:
            inner_options = options.take(regular)
            counts[regular] = self.inner.count_friends(length, max_count, workers, inner_options)
        if length >= self.distance:
            counts[self.degenerate] = 0  # A degenerate row's own count is in the sum below.
            counts += self.reduce_at_distance(np.add, own, initial=0)
        return counts

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each query the lowest label among its friends."""
        # As an unsigned integer, the -1 for no label is above every label.
        lowest, regular = labels.view(np.uint32), self.regular_rows()
        no_label = np.iinfo(np.uint32).max
        offered = np.full(self.n_rows, no_label, np.uint32)
        if length >= self.distance and len(self.degenerate):
            offered = self.reduce_at_distance(np.minimum, lowest, initial=no_label)
        if self.inner:
            inner_labels = labels[regular]
            self.inner.spread_lowest_labels(length, inner_labels, is_query[regular], workers)
            labels[regular] = inner_labels
        np.minimum(lowest, offered, out=lowest, where=is_query)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, or of a forest if some distances are inf."""
        # With no arguments, `Edges.concatenate` gives an empty list of edges.
        edges = self.inner.minimum_spanning_tree(workers) if self.inner else Edges.concatenate()
        if not len(self.degenerate):
            return edges
        mst = OnlineMST(self.n_rows)  # It keeps the lightest forest, and drops infinite edges.
        mst.add(Edges.concatenate(edges.renumbered(self.regular_rows()), self.star_edges()))
        return mst.spanning_forest()

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return, for each query in ``X``, the nearest indexed row within the length, or else -1.

        Ties go to the lowest row.
        """
        is_degenerate, nearest = self.find_degenerate(X), Nearest.none(X.shape[0])
        # With a degenerate row as a friend, the distances decide whether a regular row is nearer.
        has_degenerate_friends = len(self.degenerate) > 0 and length >= self.distance
        if self.inner and not is_degenerate.all():
            regular = np.flatnonzero(~is_degenerate) if is_degenerate.any() else None
            queries, own = take_rows(X, regular), metadata.take(regular)
            found = self.inner.nearest(
                queries, length, workers, own, measure or has_degenerate_friends
            )
            found = found.renumbered(self.regular_rows()) if len(self.degenerate) else found
            nearest.put(~is_degenerate, found)
        if length < self.distance:
            return nearest
        # For a degenerate query all rows are equally near, and for any other all degenerate rows.
        segments = segments_or_zeros(metadata, X.shape[0])
        rows = self.first_among(self.degenerate, segments)
        if is_degenerate.any():
            rows[is_degenerate] = self.first_among(np.arange(self.n_rows), segments[is_degenerate])
        wins_tie = (nearest.distances == self.distance) & (rows < nearest.points)
        wins = (rows >= 0) & ((nearest.distances > self.distance) | wins_tie)
        nearest.points[wins], nearest.distances[wins] = rows[wins], self.distance
        return nearest

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with their distance."""
        regular = self.regular_rows()

        def add_regular(pairs: np.ndarray, distances: np.ndarray) -> None:
            add(regular.take(pairs) if len(self.degenerate) else pairs, distances)

        if self.inner:
            own = None if is_query is None else is_query[regular]
            self.inner.find_pairs(length, add_regular, workers, own)
        if length < self.distance or not len(self.degenerate):
            return
        # The two sides of a search get segments of their own, so that each row meets the other's.
        own_side = 2 * self.segments + (np.int32(0) if is_query is None else is_query)
        other_side, is_regular = own_side ^ (is_query is not None), np.ones(self.n_rows, bool)
        is_regular[self.degenerate] = False
        for k, second in SortedRows.of(own_side).members(other_side[self.degenerate]):
            first = self.degenerate[k]
            # A pair of two degenerate rows comes up twice.
            pairs = np.column_stack([first, second])[is_regular[second] | (first < second)]
            add(pairs, np.full(len(pairs), self.distance))

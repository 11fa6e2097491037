"""Handle, in one place, the rows for which a metric's formula would divide by zero.

Such a *degenerate* row is at one fixed distance from every other row. Under the cosine, a row of
zeros has no direction, and is at distance 1 as in scikit-learn. Under the correlation, a constant
row is no row's friend. These rows are set aside here, so that the wrapped index never sees one.

An index holds a set of points, one for each row of a matrix, and links or searches them on the
threads of ``workers``. Two points are friends if their distance is at most the linking length,
``length``. To link the points is to merge all friends into connected components, called groups.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers, batches
from .._validation.types import Rows
from .base import Index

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


class DegenerateRowsIndex(Index):
    """Wraps an index of the regular rows of ``X``, and adds the rule for the degenerate ones.

    ``build_index(points, workers)`` builds the inner index. ``find_degenerate(X)`` returns a mask
    of the degenerate rows, each of which is at ``distance`` from every other row. ``distance`` may
    be inf. The remaining rows are *regular*.
    """

    def __init__(
        self,
        build_index: Callable[[Rows, Workers], Index],
        find_degenerate: Callable[[Rows], np.ndarray],
        distance: float,
        X: Rows,
        workers: Workers,
    ) -> None:
        self.find_degenerate, self.distance, self.n_rows = find_degenerate, distance, X.shape[0]
        self.degenerate = np.flatnonzero(find_degenerate(X)).astype(np.int32)
        if len(self.degenerate):
            X = X[self.regular_rows()]
        self.inner = build_index(X, workers) if X.shape[0] else None
        # If true, the index shares no memory with the user's array, and so may outlive the fit.
        self.owns_data = self.inner is None or self.inner.owns_data

    def regular_rows(self) -> np.ndarray:
        """Return the row of X that each point of the inner index stands for."""
        return np.delete(np.arange(self.n_rows, dtype=np.int32), self.degenerate)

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
        shorter = [length for length in lengths if length < self.distance]
        if self.inner and shorter:
            yield from map(self.add_singletons, self.inner.link(shorter, epsilon, workers))
        else:
            yield from (UnionFind.singletons(self.n_rows) for _ in shorter)
        for _ in lengths[len(shorter) :]:  # Here a degenerate row is every row's friend.
            union_find = UnionFind.singletons(self.n_rows)
            union_find.parent[:] = 0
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

    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        """Return each row's number of friends, itself included.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """
        if self.inner and not len(self.degenerate):
            return self.inner.count_friends(length, max_count, workers)
        counts = np.ones(self.n_rows, np.int32)
        if self.inner:
            counts[self.regular_rows()] = self.inner.count_friends(length, max_count, workers)
        if length >= self.distance:
            counts += len(self.degenerate)
            counts[self.degenerate] = self.n_rows
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, or of a forest if some distances are inf."""
        # With no arguments, `Edges.concatenate` gives an empty list of edges.
        edges = self.inner.minimum_spanning_tree(workers) if self.inner else Edges.concatenate()
        if not len(self.degenerate):
            return edges
        # All degenerate rows have the same edges, so those of the first are enough.
        star = Edges.from_arrays(self.degenerate[0], np.arange(self.n_rows), self.distance)
        mst = OnlineMST(self.n_rows)  # It keeps the lightest forest, and drops infinite edges.
        mst.add(Edges.concatenate(edges.renumbered(self.regular_rows()), star))
        return mst.spanning_forest()

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        """Return, for each query in ``X``, the nearest indexed row within the length, or else -1.

        Ties go to the lowest row, except that for a regular query a regular row wins a tie with a
        degenerate one. Either would give the query the same group, since such a tie needs
        ``length >= distance``, which puts all indexed rows in one group.
        """
        is_degenerate = self.find_degenerate(X)
        has_degenerate_friend = len(self.degenerate) > 0 and length >= self.distance
        found = np.full(X.shape[0], -1)
        if self.inner and not is_degenerate.all():
            queries = X[~is_degenerate] if is_degenerate.any() else X
            limit = self.distance if has_degenerate_friend else length
            points = self.inner.nearest(queries, limit, workers)
            if len(self.degenerate):
                points = np.where(points >= 0, self.regular_rows()[points], -1)
            found[~is_degenerate] = points
        if has_degenerate_friend:
            found[found < 0] = self.degenerate[0]
        if length >= self.distance:
            found[is_degenerate] = 0  # All points are equally near, so the lowest wins.
        return found

"""The interface of a candidate filter, which lists the pairs of points that may be friends.

Two points are friends if their distance is at most the linking length. A filter may list pairs that
are too far apart, but it never misses a pair within the length.

A filter stores *points*, and pairs them with the *queries* of each call. Both are numbered by their
rows in `PreparedRows`, which is a C-contiguous array of floats or of packed bits, or a CSR matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from ..._runtime.kernels import as_contiguous
from ..._runtime.memory import Scratch
from ..._runtime.parallel import Workers, batches
from ..rows import PreparedRows, contiguous_rows

# An int32 array of shape (n_pairs, 2): the number of a query, and that of a point. A filter reuses
# the array's memory, so an array that it yields is valid only until the next is requested.
Pairs: TypeAlias = np.ndarray

# The ranges of `CandidateFilter.tiles` start at multiples of this, so that none starts inside a
# block of points that a SIMD kernel handles together.
TILE_ALIGNMENT = 64

# However many threads there are, a batch has at least this many queries.
MIN_QUERIES_PER_CALL = 128


class CandidateFilter(ABC):
    """Some points, ready to be paired with queries at one linking length or any shorter one.

    ``length`` is the longest linking length that the filter supports. In `candidates`, ``lengths``
    gives each query its own, which may not exceed that. Several threads may use one filter at once.
    """

    # Estimated nanoseconds to test one pair, listed or not; to make one *visit*, a unit of work
    # that depends on the data, such as reading a table entry; and to store one point when the
    # filter is built. They serve to choose the quickest filter.
    ns_per_pair = 0.0
    ns_per_visit = 0.0
    ns_per_point = 0.0

    # The number of queries that it handles most efficiently in one call.
    queries_per_call = 256

    def __init__(self, points: PreparedRows, length: float) -> None:
        self.points, self.length, self.n_points = points, length, points.shape[0]
        self.n_visits = 0  # The visits so far. Concurrent threads may lose some of the count.
        self.scratch = Scratch(np.empty)  # Named work arrays, which each thread has its own of.

    @abstractmethod
    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs (q, j) for which point j may be within ``lengths[q]`` of query q.

        Each pair comes once. Only the points j from ``first_points[q]`` on are considered. That
        is an int32 array whose items never decrease.
        """

    def all_candidates(self, queries: PreparedRows, lengths: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of the queries among all the points."""
        return self.candidates(queries, lengths, np.zeros(len(lengths), np.int32))

    def query_order(self, queries: PreparedRows, workers: Workers) -> np.ndarray | None:
        """Return the order in which many queries are searched fastest, or None if any will do."""
        return None

    def likely_nearest(self, queries: PreparedRows) -> Pairs | None:
        """Pair each query that may have a friend with a point that is nearly its nearest.

        The result is None if the filter has no quick way to find those.
        """
        return None

    def self_candidates(self, start: int, first_points: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of some of the filter's own points, among later points.

        Query q is point ``start + q``, and ``first_points[q]`` must be above that.
        """
        queries = contiguous_rows(self.points, slice(start, start + len(first_points)))
        return self.candidates(queries, np.full(len(first_points), self.length), first_points)

    def all_pairs(self, first_points: np.ndarray | None = None) -> Iterator[tuple[int, Pairs]]:
        """Yield the ``start`` and the result of `self_candidates` for all points, on one thread.

        By default, each point is paired with all the later ones.
        """
        if first_points is None:
            first_points = np.arange(1, self.n_points + 1, dtype=np.int32)
        for start, stop in batches(self.n_points, self.queries_per_call):
            for pairs in self.self_candidates(start, first_points[start:stop]):
                yield start, pairs

    def query_batches(self, n_queries: int, n_threads: int) -> list[tuple[int, int]]:
        """Split queries into ranges of the most efficient size, or smaller to keep threads busy."""
        shared_size = max(n_queries // n_threads + 1, MIN_QUERIES_PER_CALL)
        return batches(n_queries, min(shared_size, self.queries_per_call))

    def pair_buffer(self, n_pairs: int) -> Pairs:
        """Return this thread's array for a kernel to write up to that many pairs to."""
        return self.scratch.take("pairs", (n_pairs, 2), np.int32)

    def tiles(
        self, first_points: np.ndarray, width: int, alignment: int = TILE_ALIGNMENT
    ) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) ranges that cover the points from ``first_points[0]`` on.

        Each has up to ``width`` points. That and its start are multiples of ``alignment``.
        """
        first = int(first_points[0]) // alignment * alignment
        starts = range(first, self.n_points, width)
        return ((start, min(start + width, self.n_points)) for start in starts)


# Builds a filter, given the points and the linking length.
FilterFactory: TypeAlias = Callable[[PreparedRows, float], CandidateFilter]


class PricedFactory(ABC):
    """A factory for a filter that takes long to build.

    It gives the filter's time for each pair in advance, so that a filter that would be too slow is
    never built. It can also share the building among threads.
    """

    @property
    @abstractmethod
    def ns_per_pair(self) -> float:
        """The `CandidateFilter.ns_per_pair` that the filter will have, whatever its points."""

    @abstractmethod
    def __call__(
        self, points: PreparedRows, length: float, workers: Workers | None = None
    ) -> CandidateFilter:
        """Build the filter, on the threads of ``workers`` if they are given."""


def build_filter(
    make_filter: FilterFactory, points: PreparedRows, length: float, workers: Workers
) -> CandidateFilter:
    """Return ``make_filter(points, length)``, which is built on several threads if it can be."""
    if isinstance(make_filter, PricedFactory):
        return make_filter(points, length, workers)
    return make_filter(points, length)


class AllPairsFilter(CandidateFilter):
    """Lists every pair, for when computing all the distances is quicker than ruling any out."""

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs (q, j) with ``j >= first_points[q]``, a range of points at a time."""
        for start, stop in self.tiles(first_points, 4 * TILE_ALIGNMENT):
            grid = np.empty((len(lengths), stop - start, 2), np.int32)
            grid[..., 0], grid[..., 1] = np.arange(len(lengths))[:, None], np.arange(start, stop)
            pairs = grid.reshape(-1, 2)
            if start < first_points[-1]:
                pairs = pairs[pairs[:, 1] >= first_points[pairs[:, 0]]]
            yield as_contiguous(pairs)

"""Find the duplicate rows of a matrix, so that an index need hold each distinct row only once.

Real collections are full of duplicates, and comparing them with each other takes quadratic time.
An index, which is a structure for finding *friends* (rows within the linking length), works on the
*unique* rows, which are the first occurrences. `UniqueRows` expands its results to all rows. One
case needs care: under some metrics, such as Russell-Rao, a row is not at distance 0 from itself, so
that it need not be a friend of its own duplicates.

`PreparedRows` is a C-contiguous array of floats or of packed bits, or a CSR matrix of float64 with
no stored zeros.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.segments import SortedRows
from .._graph.union_find import UnionFind
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, Workers, batches
from .rows import NO_MAX_COUNT, CountOptions, PreparedRows

# One call of the kernel hashes about this many 32-bit words, so that Ctrl-C is soon seen.
WORDS_PER_CALL = 64 * BATCH_SIZE


@cache
def hash_multipliers(log2_count: int) -> np.ndarray:
    """Return ``2 ** log2_count`` fixed random numbers, one to multiply each word of a row by."""
    return np.random.default_rng(0).integers(2**32, size=1 << log2_count, dtype=np.uint32)


def first_occurrences(X: PreparedRows, workers: Workers) -> np.ndarray:
    """Return, for each row, the lowest row that is identical to it bit for bit."""
    n_rows = X.shape[0]
    # Row i is read as the 32-bit words from starts[i] up to starts[i + 1].
    if isinstance(X, np.ndarray):
        words = X.view(np.uint32)
        starts = np.arange(n_rows + 1, dtype=np.int64) * words.shape[1]
    else:  # Each stored value gives three words: two for the float64, and one for its column.
        values = X.data.view(np.uint32).reshape(-1, 2)
        words = np.column_stack([values, X.indices.astype(np.uint32)])
        starts = 3 * X.indptr.astype(np.int64)
    # The table holds rows, or -1 in a free slot, and is never more than half full.
    hash_table = np.full(2 * n_rows + 1, -1, np.int32)
    hashes, firsts = np.empty(n_rows, np.uint64), np.empty(n_rows, np.int32)
    # Rounding the longest row's length up to a power of two keeps the number of cached arrays low.
    multipliers = hash_multipliers(int(np.diff(starts).max()).bit_length())
    for start, stop in batches(n_rows, WORDS_PER_CALL * n_rows // (words.size + 1) + 1):
        workers.raise_if_stopped()
        kernels.deduplicate.find_first_occurrences(
            words.ravel(), starts, multipliers, start, stop, hash_table, hashes, firsts
        )
    return firsts


class PointCounts(NamedTuple):
    """The start of a count of friends among the unique rows, which are called points."""

    counts: np.ndarray  # for each point; it is above any ``max_count`` if the point needs no count
    multiplicities: np.ndarray  # for each point, the sum of those of the rows that it stands for
    row_extras: np.ndarray  # for each row, what to add to the final count of its point


@dataclass(frozen=True)
class UniqueRows:
    """The split of a matrix's rows into first occurrences and duplicates.

    A *point* is the number of a unique row among the unique rows, which is what an index uses.
    """

    unique: np.ndarray  # the row of each point, increasing
    duplicates: np.ndarray  # all other rows, increasing
    point_of_duplicate: np.ndarray  # the point that each of those rows is identical to

    @classmethod
    def of(cls, X: PreparedRows, workers: Workers) -> Self:
        """Find the duplicates among the rows of a matrix."""
        firsts = first_occurrences(X, workers)
        is_first = firsts == np.arange(len(firsts))
        unique, duplicates = np.flatnonzero(is_first), np.flatnonzero(~is_first)
        # The running count of first occurrences, less 1, is the point of each.
        return cls(unique, duplicates, np.cumsum(is_first)[firsts[duplicates]] - 1)

    @property
    def n_rows(self) -> int:
        return len(self.unique) + len(self.duplicates)

    def expand_components(
        self, union_find: UnionFind, is_own_friend: Callable[[np.ndarray], np.ndarray]
    ) -> UnionFind:
        """Return the union-find of all rows, given one whose ``parent`` is indexed by point.

        A duplicate joins its point if that has any friend, which may be the point itself.
        ``is_own_friend(points)`` returns a mask of those within the length of themselves.
        """
        if not len(self.duplicates):
            return union_find
        # `flatten` returns the root of each point.
        expanded, roots = UnionFind.singletons(self.n_rows), union_find.flatten()
        expanded.parent[self.unique] = self.unique[roots]
        has_friend = np.bincount(roots, minlength=len(roots))[roots] > 1
        isolated = np.unique(self.point_of_duplicate[~has_friend[self.point_of_duplicate]])
        has_friend[isolated] = is_own_friend(isolated)
        joins = has_friend[self.point_of_duplicate]
        expanded.parent[self.duplicates[joins]] = self.unique[self.point_of_duplicate[joins]]
        return expanded

    def start_counts(
        self, options: CountOptions, is_own_friend: Callable[[np.ndarray], np.ndarray]
    ) -> PointCounts:
        """Count each point's friends among the rows that it stands for.

        ``is_own_friend(points)`` returns a mask of those within the length of themselves.
        """
        own = options.own_counts(self.n_rows)
        multiplicities = own[self.unique]
        np.add.at(multiplicities, self.point_of_duplicate, own[self.duplicates])
        # A row always counts itself. If it is no friend of its duplicates, that is added last.
        repeated, is_apart = np.unique(self.point_of_duplicate), np.zeros(len(self.unique), bool)
        is_apart[repeated] = ~is_own_friend(repeated)
        counts = np.where(is_apart, 0, multiplicities)
        if options.is_skipped is not None:
            is_skipped = options.is_skipped[self.unique]
            is_skipped[self.point_of_duplicate[~options.is_skipped[self.duplicates]]] = False
            counts[is_skipped] = 2 * NO_MAX_COUNT
        return PointCounts(counts, multiplicities, own * self.expand_values(is_apart))

    def expand_values(self, values: np.ndarray) -> np.ndarray:
        """Return a value for each row, given one for each point."""
        expanded = np.empty(self.n_rows, values.dtype)
        expanded[self.unique], expanded[self.duplicates] = values, values[self.point_of_duplicate]
        return expanded

    def expand_spanning_tree(
        self, edges: Edges, self_distances: Callable[[np.ndarray], np.ndarray]
    ) -> Edges:
        """Return a minimum spanning forest of all rows, given one of the points.

        Each duplicate gets one edge: to its own point, or to that point's nearest neighbour if that
        is nearer. It gets none if neither is at a finite distance. ``self_distances(points)``
        returns the distance of each from itself, and a negative one is taken to be 0. `Edges` holds
        ``pairs`` of ends, in the columns FIRST and SECOND, and their distances as ``weights``.
        """
        repeated = np.unique(self.point_of_duplicate)
        loops = Edges.from_arrays(repeated, repeated, self_distances(repeated).clip(0))
        # A minimum spanning forest holds each point's shortest edge, listed in either direction.
        reversed_edges = Edges(edges.pairs[:, ::-1], edges.weights)
        options = Edges.concatenate(loops, edges, reversed_edges) if len(repeated) else loops
        options = options.take(np.flatnonzero(options.weights < np.inf)).sorted_by_weight()
        # The first option from each point is its shortest.
        sources, shortest = np.unique(options.pairs[:, FIRST], return_index=True)
        has_edge = np.isin(self.point_of_duplicate, sources)
        best = options.take(shortest[np.searchsorted(sources, self.point_of_duplicate[has_edge])])
        targets = self.unique[best.pairs[:, SECOND]]
        added = Edges.from_arrays(self.duplicates[has_edge], targets, best.weights)
        return Edges.concatenate(edges.renumbered(self.unique), added)


class PairExpander:
    """Turns pairs of points into the pairs of all the rows that they stand for, for ``add``.

    If the mask ``is_query`` is given, by row, each pair gets its first row from among the queries,
    and its second from among the others. ``first_points`` and ``second_points`` are the points that
    have any such rows, in increasing order. Without the mask, both are all the points.
    """

    def __init__(
        self, unique_rows: UniqueRows, add: PairConsumer, is_query: np.ndarray | None
    ) -> None:
        self.add, self.has_queries, n_points = add, is_query is not None, len(unique_rows.unique)
        self.has_duplicates = len(unique_rows.duplicates) > 0
        point_of_row = unique_rows.expand_values(np.arange(n_points, dtype=np.int32))
        if is_query is None:
            self.first = self.second = SortedRows.of(point_of_row)
        else:  # The rows of the other side go to one more point, which is never asked for.
            self.first, self.second = (
                SortedRows.of(np.where(side, point_of_row, np.int32(n_points)), n_points)
                for side in (is_query, ~is_query)
            )
        self.first_sizes, self.second_sizes = self.first.sizes, self.second.sizes
        self.first_points, self.second_points = (
            np.flatnonzero(sizes[:n_points]).astype(np.int32)
            for sizes in (self.first_sizes, self.second_sizes)
        )

    def __call__(self, pairs: np.ndarray, distances: np.ndarray) -> None:
        """Expand some pairs, in batches. Two points may stand for billions of pairs of rows.

        A point that is paired with itself gives each pair of two of its rows once.
        """
        is_loop = np.equal(*pairs.T) & (not self.has_queries)
        if not self.has_duplicates and not is_loop.any():
            self.add(pairs, distances)
            return
        sizes = self.first_sizes[pairs[:, FIRST]].astype(np.int64)
        counts = sizes * (self.second_sizes[pairs[:, SECOND]] - is_loop) >> is_loop
        pairs = pairs.astype(np.int32, copy=False)
        arrays = as_contiguous(pairs), as_contiguous(distances), *self.first, *self.second
        n_left, cursor = int(counts.sum()), (0, 0, 0)
        while size := min(n_left, BATCH_SIZE):
            batch = np.empty((size, 2), np.int32), np.empty(size)
            cursor = kernels.expand_pairs.expand_pairs(
                *arrays, not self.has_queries, cursor, *batch
            )
            self.add(*batch)
            n_left -= size

    @property
    def repeated_points(self) -> np.ndarray:
        """The points that stand for several rows, and so must be paired with themselves too."""
        return self.first_points[self.first_sizes[self.first_points] > 1]

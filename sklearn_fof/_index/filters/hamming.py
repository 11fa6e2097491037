"""List candidate pairs of rows of bits, by the number of bits in which two rows differ.

The *candidate pairs* include all *friends*, which are the pairs within the linking length. Every
metric on bits implies a *bit bound*: friends differ in at most so many bits. The rows are packed
into 64-bit words. Long rows may also be *folded* onto fewer words by exclusive or, which makes the
comparison quicker and never adds a difference.

A filter is built on the stored ``points``, and ``length`` is the longest linking length that it
supports. Its ``candidates`` yields arrays of pairs (q, j), each valid until the next, for which
point j may be within ``lengths[q]`` of ``queries[q]``. Only the points from ``first_points[q]``
on are considered, so that a set can be paired with itself.

Filters are chosen by their estimated nanoseconds: ``ns_per_pair`` for every pair, listed or not,
``ns_per_point`` to store each point when the filter is built, and ``ns_per_visit`` for
each of the ``n_visits`` times that a hash table gives a point with a query's key.
``queries_per_call`` is the best number of queries for one call.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..._kernels.filters.bit_slices import BLOCK_POINTS, BLOCK_WORDS, LOW_DIGITS
from ..._kernels.filters.hamming import BASE, FRACTION_BITS, SLOPE
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import BATCH_SIZE, batches
from .. import cost_model
from ..filtered.exact_distance import MARGIN
from ..rows import PreparedRows
from .base import CandidateFilter, FilterFactory, Pairs

# Given linking lengths and the number of features, it returns a slope and a base for each length.
# Friends differ in at most ``slope * (bits set in one row + bits set in the other) + base`` bits.
BitBound: TypeAlias = Callable[[np.ndarray, int], tuple[np.ndarray | float, np.ndarray | float]]

# SciPy's dissimilarities of boolean rows are ratios. Yule's is at most 2 and the others at most 1.
# So a longer linking length is taken to be this.
MAX_BIT_DISTANCE = 2

# This many bits are added to a bound, so that rounding cannot put it just below a whole number.
BIT_SLACK = 1e-3

# One call of the scan compares about this many pairs.
TILE_PAIRS = 1 << 20

# This is 2**64 over the golden ratio. The top bits of its multiples are spread evenly.
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def pack_bits(X: np.ndarray) -> np.ndarray:
    """Return the rows as uint64 words, with a set bit for each value that is not 0."""
    n_words = math.ceil(X.shape[1] / 64)
    packed = np.zeros((len(X), 8 * n_words), np.uint8)
    # Each batch of rows packs into about BATCH_SIZE bytes, which keeps the temporary arrays small.
    for start, stop in batches(len(X), 8 * BATCH_SIZE // X.shape[1] + 1):
        as_bytes = np.packbits(X[start:stop].astype(bool, copy=False), axis=1)
        packed[start:stop, : as_bytes.shape[1]] = as_bytes
    return packed.view(np.uint64)


def count_set_bits(words: np.ndarray) -> np.ndarray:
    """Return the number of set bits in each packed row."""
    kernels.hamming.count_set_bits(words, counts := np.empty(len(words), np.int64))
    return counts


def fold_words(words: np.ndarray, n_words: int) -> np.ndarray:
    """Cut each row into runs of ``n_words`` words, and return the exclusive or of its runs."""
    folded = words[:, :n_words].copy()
    for start, stop in batches(words.shape[1], n_words)[1:]:
        folded[:, : stop - start] ^= words[:, start:stop]
    return folded


class BitFilter(CandidateFilter):
    """The base of the filters that apply a bit bound to rows folded onto ``n_words`` words."""

    def __init__(
        self, points: np.ndarray, length: float, bound: BitBound, n_features: int, n_words: int
    ) -> None:
        super().__init__(points, length)
        self.bound, self.n_features, self.n_words = bound, n_features, n_words
        self.folded, self.n_set_bits = self.fold(points)
        is_packed = isinstance(points, np.ndarray)
        self.ns_per_point = cost_model.POPCOUNT_ROW.of(points.shape[1] if is_packed else 0)

    def fold(self, rows: PreparedRows) -> tuple[np.ndarray, np.ndarray]:
        """Return the folded rows, and the number of bits that each had set before."""
        return fold_words(rows, self.n_words), count_set_bits(rows)

    def prepare_queries(
        self, queries: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the folded queries, and the slope and base of each in fixed point, rounded up.

        The query's own set bits are included in its base, so its slope applies to a point's alone.
        Both are multiplied by ``2**FRACTION_BITS``. MARGIN is a tiny fraction that covers rounding.
        """
        lengths = np.minimum(lengths.clip(max=MAX_BIT_DISTANCE) * (1 + MARGIN), MAX_BIT_DISTANCE)
        slopes, bases = self.bound(lengths, self.n_features)
        folded, n_set_bits = self.fold(queries)
        bases = bases + slopes * n_set_bits + BIT_SLACK
        bounds = np.column_stack(np.broadcast_arrays(slopes, bases)) * 2**FRACTION_BITS
        return folded, np.ceil(bounds).astype(np.int64)


class PopcountFilter(BitFilter):
    """Counts the unequal bits of every pair, for many points at once.

    Folded rows with f and g set bits, of which they share s, differ in ``f + g - 2 * s`` bits. So
    the bit bound is a least value of s plus a constant of the point. `_kernels.filters.bit_slices`
    calls that sum the point's *score*, and describes the ``slices`` from which it is found.
    """

    queries_per_call = 256

    def __init__(
        self, points: np.ndarray, length: float, bound: BitBound, n_features: int, n_words: int
    ) -> None:
        super().__init__(points, length, bound, n_features, n_words)
        self.slope = self.prepare_queries(points[:1], np.array([length]))[1][0, SLOPE]
        n_folded_bits = count_set_bits(self.folded)
        # The first term is the point's part of the bit bound, rounded up to whole bits.
        spare_bits = -(-self.slope * self.n_set_bits >> FRACTION_BITS) - n_folded_bits
        self.least_spare_bits = spare_bits.min()
        constants = (spare_bits - self.least_spare_bits + 1) // 2
        self.max_score = int((constants + n_folded_bits).max())

        n_bits, n_digits = 64 * n_words, max(self.max_score.bit_length(), LOW_DIGITS)
        n_sliced = self.n_points if self.n_points >= cost_model.MIN_SLICED_POINTS else 0
        shape = math.ceil(n_sliced / BLOCK_POINTS), n_bits + 1 + n_digits, BLOCK_WORDS
        self.slices = np.zeros(shape, np.uint32)
        for rows, first_slice in (self.folded, 0), (constants.view(np.uint64)[:, None], n_bits + 1):
            for start, stop in batches(n_sliced, BATCH_SIZE // n_words + 1):
                batch = as_contiguous(rows[start:stop])
                kernels.bit_slices.fill_slices(batch, start, first_slice, self.slices)
        mean_set_bits = float(n_folded_bits.mean())
        self.ns_per_pair = cost_model.BIT_SLICE_PAIR.of(mean_set_bits)
        self.ns_per_point += cost_model.BIT_SLICE_ROW.of(mean_set_bits)

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs within the bit bound, by testing one range of points at a time."""
        folded, bounds = self.prepare_queries(queries, lengths)
        needed = count_set_bits(folded) - (bounds[:, BASE] >> FRACTION_BITS) - self.least_spare_bits
        # The points' constants hold only for a slope that is no steeper than the filter's.
        needed[bounds[:, SLOPE] > self.slope] = 0
        least_scores = ((needed + 1) // 2).clip(0, self.max_score)
        arrays = self.folded, self.n_set_bits, self.slices, folded, bounds, least_scores
        width = TILE_PAIRS // len(lengths) // BLOCK_POINTS * BLOCK_POINTS + BLOCK_POINTS
        pairs = self.pair_buffer(len(lengths) * min(width, self.n_points))
        for start, stop in self.tiles(first_points, width, BLOCK_POINTS):
            yield pairs[: kernels.bit_slices.scan(*arrays, start, stop, first_points, pairs)]


class SparsePopcountFilter(PopcountFilter):
    """Counts the unequal bits of sparse rows, in which each column is hashed to one folded bit.

    This serves many rows with mostly the same columns, where an inverted index would read each pair
    once for every column that it shares.
    """

    def __init__(
        self, points: sparse.csr_matrix, length: float, bound: BitBound, n_words: int
    ) -> None:
        super().__init__(points, length, bound, points.shape[1], n_words)
        self.ns_per_point += cost_model.FOLDED_SET_ROW.of(points.nnz / self.n_points)

    def fold(self, rows: sparse.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
        """Return the folded rows, and the number of values that each stores."""
        sizes = np.diff(rows.indptr).astype(np.int64)
        hashes = rows.indices.astype(np.uint64) * HASH_MULTIPLIER >> np.uint64(32)
        bits = hashes * np.uint64(64 * self.n_words) >> np.uint64(32)
        words = (np.arange(len(sizes)) * self.n_words).repeat(sizes) + (bits // 64).astype(np.intp)
        folded = np.zeros((len(sizes), self.n_words), np.uint64)
        np.bitwise_xor.at(folded.reshape(-1), words, np.uint64(1) << bits % 64)
        return folded, sizes


class MultiIndexFilter(BitFilter):
    """Compares only rows that share a key in some hash table (Norouzi, Punjani and Fleet 2012).

    Friends differ in at most ``radius`` bits. So if the bits are split into ``radius + n_equal``
    blocks, friends are identical in at least ``n_equal`` of them. There is one table for each
    choice of that many blocks, and its key is their bits.
    """

    queries_per_call = 16384

    def __init__(
        self,
        points: np.ndarray,
        length: float,
        bound: BitBound,
        n_features: int,
        n_words: int,
        radius: int,
        n_equal: int,
    ) -> None:
        super().__init__(points, length, bound, n_features, n_words)
        n_blocks = radius + n_equal
        block_of_bit = np.arange(64 * n_words) % n_blocks
        choices = np.array(list(itertools.combinations(range(n_blocks), n_equal)))
        # Row t has a set bit for each bit in the key of table t.
        key_masks = pack_bits((block_of_bit[None, :, None] == choices[:, None]).any(axis=2))
        self.tables = []
        for t in range(len(key_masks)):
            # Bucket b holds the points members[starts[b] : starts[b + 1]].
            starts, members = np.zeros(len(points) + 1, np.int32), np.empty(len(points), np.int32)
            kernels.hamming.fill_table(self.folded, key_masks, t, starts, members)
            self.tables.append((key_masks, t, starts, members))
        self.ns_per_pair, self.ns_per_visit = 0.0, cost_model.HASH_TABLE_VISIT.of(n_words)
        self.ns_per_point += len(self.tables) * cost_model.HASH_TABLE_ROW.of(n_words)

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield each pair within the bit bound once, from the first table where it shares a key."""
        query_args = self.prepare_queries(queries, lengths)
        # The kernel returns early when the buffer might not hold all the pairs of one more query,
        # which may be ``n_points``. The extra room lets it list many pairs before that.
        pairs = self.pair_buffer(self.n_points + BATCH_SIZE)
        for table in self.tables:
            next_query = 0
            while next_query < len(queries):
                next_query, n_pairs, n_visits = kernels.hamming.search_table(
                    *(self.folded, self.n_set_bits, table, *query_args),
                    *(next_query, first_points, pairs),
                )
                self.n_visits += n_visits
                yield pairs[:n_pairs]


def hamming_filters(
    bound: BitBound, n_features: int, points: np.ndarray, length: float
) -> list[FilterFactory]:
    """Return a function to build each filter that is worth trying on these packed rows.

    The first filter does not fold them, and so passes the fewest pairs.
    """
    n_words = points.shape[1]
    word_counts = [n_words, *(n for n in cost_model.FOLDED_WORD_COUNTS if n < n_words)]
    common: dict[str, Any] = {"bound": bound, "n_features": n_features}
    factories: list[FilterFactory] = [
        partial(PopcountFilter, n_words=n, **common) for n in word_counts
    ]
    slope, base = bound(np.array(min(length * (1 + MARGIN), MAX_BIT_DISTANCE)), n_features)
    if not slope < 1:  # The number of unequal bits has no limit that holds for all pairs.
        return factories
    # A friend has no more set bits than the point has, plus those in which the two differ. So the
    # number d of those obeys d <= slope * (2 * n_set_bits + d) + base.
    most_set_bits = count_set_bits(points).max()
    radius = max(int((2 * slope * most_set_bits + base) / (1 - slope) + BIT_SLACK), 0)
    for n, n_equal in itertools.product(word_counts, cost_model.BLOCKS_IN_KEY):
        is_small = math.comb(radius + n_equal, n_equal) <= cost_model.MAX_HASH_TABLES
        is_new = radius > 0 or n_equal == 1  # At a radius of 0, every key is the whole row.
        if is_small and is_new and n <= cost_model.MAX_HASHED_WORDS:
            factories.append(
                partial(MultiIndexFilter, n_words=n, radius=radius, n_equal=n_equal, **common)
            )
    return factories


def sparse_bit_filters(bound: BitBound, points: sparse.csr_matrix) -> list[FilterFactory]:
    """Return a function to build a scan of sparse rows of bits, unless they have too many set."""
    n_bits = cost_model.FOLDED_BITS_PER_SET_BIT * points.nnz / points.shape[0]
    word_counts = [n for n in cost_model.FOLDED_WORD_COUNTS if 64 * n >= n_bits]
    return [partial(SparsePopcountFilter, bound=bound, n_words=n) for n in word_counts[-1:]]

"""Sieve packed bits by the number in which two rows differ. See `_kernels.filters.hamming`.

Long rows are first folded onto a few words by exclusive or, which never adds a difference.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..._kernels.filters.hamming import FRACTION_BITS
from ..._runtime import kernels
from ..._runtime.parallel import BATCH_SIZE, batches
from ..filtered.exact_distance import MARGIN
from ..rows import PreparedRows
from .base import ALL_POINTS, CandidateFilter, FilterFactory, Pairs

# From lengths and the number of features: friends differ in at most ``slope * (the bits set in
# both rows together) + base`` bits.
BitBound: TypeAlias = Callable[[np.ndarray, int], tuple[np.ndarray | float, np.ndarray | float]]

WIDTH = 4096

# Each table takes eight bytes a point.
MAX_TABLES = 40


def pack_bits(rows: np.ndarray) -> np.ndarray:
    packed = np.zeros((len(rows), -(-rows.shape[1] // 64) * 8), np.uint8)
    for start, stop in batches(len(rows), 8 * BATCH_SIZE // rows.shape[1] + 1):
        block = np.packbits(rows[start:stop].astype(bool, copy=False), axis=1)
        packed[start:stop, : block.shape[1]] = block
    return packed.view(np.uint64)


def count_set(words: np.ndarray) -> np.ndarray:
    kernels.hamming.count_set_bits(words, sizes := np.empty(len(words), np.int64))
    return sizes


def fold_words(words: np.ndarray, n_words: int) -> np.ndarray:
    folded = words[:, :n_words].copy()
    for start, stop in batches(words.shape[1], n_words)[1:]:
        folded[:, : stop - start] ^= words[:, start:stop]
    return folded


class PopcountFilter(CandidateFilter):
    batch = 128

    def __init__(
        self, data: PreparedRows, length: float, allow: BitBound, n_features: int, n_words: int
    ) -> None:
        super().__init__(data, length)
        self.allow, self.n_features = allow, n_features
        self.words, self.sizes = fold_words(data, n_words), count_set(data)
        self.per_pair, self.per_row = 0.4 + 0.3 * n_words, 5 * data.shape[1]

    def describe(self, queries: PreparedRows, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The folded queries, and the slope and base of each in fixed point, rounded up."""
        slopes, bases = self.allow(np.minimum(lengths * (1 + MARGIN), 2), self.n_features)
        bases = bases + slopes * count_set(queries) + 1e-3
        allowances = np.column_stack(np.broadcast_arrays(slopes, bases)) * 2**FRACTION_BITS
        return fold_words(queries, self.words.shape[1]), np.ceil(allowances).astype(np.int64)

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        arrays = self.words, self.sizes, *self.describe(queries, lengths)
        pairs = self.room_for(len(queries) * WIDTH)
        for start, stop in self.tiles(first_candidate, WIDTH):
            yield pairs[: kernels.hamming.scan(*arrays, start, stop, first_candidate, pairs)]


class MultiIndexFilter(PopcountFilter):
    """With the bits dealt into ``radius + n_equal`` blocks, friends agree on ``n_equal``."""

    batch = 16384
    per_visit = 2.0

    def __init__(
        self,
        data: PreparedRows,
        length: float,
        allow: BitBound,
        n_features: int,
        n_words: int,
        radius: int,
        n_equal: int,
    ) -> None:
        super().__init__(data, length, allow, n_features, n_words)
        n_blocks = radius + n_equal
        block_of_bit = np.arange(64 * n_words) % n_blocks
        choices = list(itertools.combinations(range(n_blocks), n_equal))
        masks = pack_bits((block_of_bit[None, :, None] == np.array(choices)[:, None]).any(axis=2))
        self.tables = []
        for t in range(len(masks)):
            edges, members = np.zeros(len(data) + 1, np.int32), np.empty(len(data), np.int32)
            kernels.hamming.fill_table(self.words, masks, t, edges, members)
            self.tables.append((masks, t, edges, members))
        self.per_pair, self.per_row = 0.0, self.per_row + len(masks) * (30 + 8 * n_words)

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        described, pairs = (
            self.describe(queries, lengths),
            self.room_for(self.n_points + BATCH_SIZE),
        )
        for table in self.tables:
            q = 0
            while q < len(queries):
                q, count, visits = kernels.hamming.search_table(
                    self.words, self.sizes, table, *described, q, first_candidate, pairs
                )
                self.visits += visits
                yield pairs[:count]


def hamming_filters(
    allow: BitBound, n_features: int, data: PreparedRows, length: float
) -> list[FilterFactory]:
    widths = [data.shape[1], *(width for width in (32, 16, 8, 4, 2, 1) if width < data.shape[1])]
    common: dict[str, Any] = {"allow": allow, "n_features": n_features}
    designs: list[FilterFactory] = [
        partial(PopcountFilter, n_words=width, **common) for width in widths
    ]
    slope, base = allow(np.array(min(length * (1 + MARGIN), 2)), n_features)
    if slope < 1:
        # A friend has no more bits set than the point, plus those in which they differ.
        radius = max(int((2 * slope * count_set(data).max() + base) / (1 - slope) + 1e-3), 0)
        for width, n_equal in itertools.product(widths, [1, 2, 3]):
            fits = math.comb(radius + n_equal, n_equal) <= MAX_TABLES and (radius or n_equal == 1)
            if fits and width <= 4:
                designs.append(
                    partial(
                        MultiIndexFilter, n_words=width, radius=radius, n_equal=n_equal, **common
                    )
                )
    return designs

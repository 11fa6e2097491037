"""Sieve packed bits by the number in which two rows differ. See `_kernels.bits`.

Long rows are first folded onto a few words by exclusive or, which never adds a difference.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..._engine.compiled import bits
from ..._engine.threads import CHUNK, spans
from ..._kernels.bits import FRACTION
from ..formulas import MARGIN, Data
from .base import NO_SKEW, Design, Pairs, Sieve

# From lengths and the number of features: friends differ in at most ``slope * (the bits set in
# both rows together) + base`` bits.
Allowance: TypeAlias = Callable[[np.ndarray, int], tuple[np.ndarray | float, np.ndarray | float]]

WIDTH = 4096

# Each table takes eight bytes a point.
MAX_TABLES = 40


def pack(rows: np.ndarray) -> np.ndarray:
    packed = np.zeros((len(rows), -(-rows.shape[1] // 64) * 8), np.uint8)
    for start, stop in spans(len(rows), 8 * CHUNK // rows.shape[1] + 1):
        block = np.packbits(rows[start:stop].astype(bool, copy=False), axis=1)
        packed[start:stop, : block.shape[1]] = block
    return packed.view(np.uint64)


def count_set(words: np.ndarray) -> np.ndarray:
    bits.count_rows(words, sizes := np.empty(len(words), np.int64))
    return sizes


def fold_words(words: np.ndarray, n_words: int) -> np.ndarray:
    folded = words[:, :n_words].copy()
    for start, stop in spans(words.shape[1], n_words)[1:]:
        folded[:, : stop - start] ^= words[:, start:stop]
    return folded


class BitScan(Sieve):
    batch = 128

    def __init__(
        self, data: Data, length: float, allow: Allowance, n_features: int, n_words: int
    ) -> None:
        super().__init__(data, length)
        self.allow, self.n_features = allow, n_features
        self.words, self.sizes = fold_words(data, n_words), count_set(data)
        self.per_pair, self.per_row = 0.4 + 0.3 * n_words, 5 * data.shape[1]

    def describe(self, queries: Data, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The folded queries, and the slope and base of each in fixed point, rounded up."""
        slopes, bases = self.allow(np.minimum(lengths * (1 + MARGIN), 2), self.n_features)
        bases = bases + slopes * count_set(queries) + 1e-3
        allowances = np.column_stack(np.broadcast_arrays(slopes, bases)) * 2**FRACTION
        return fold_words(queries, self.words.shape[1]), np.ceil(allowances).astype(np.int64)

    def sift(self, queries: Data, lengths: np.ndarray, skew: int = NO_SKEW) -> Iterator[Pairs]:
        arrays = self.words, self.sizes, *self.describe(queries, lengths)
        pairs = self.room_for(len(queries) * WIDTH)
        for start, stop in self.tiles(skew, WIDTH):
            yield pairs[: bits.scan(*arrays, start, stop, skew, pairs)]


class BitTables(BitScan):
    """With the bits dealt into ``radius + n_equal`` blocks, friends agree on ``n_equal``."""

    batch = 16384
    per_visit = 2.0

    def __init__(
        self,
        data: Data,
        length: float,
        allow: Allowance,
        n_features: int,
        n_words: int,
        radius: int,
        n_equal: int,
    ) -> None:
        super().__init__(data, length, allow, n_features, n_words)
        n_blocks = radius + n_equal
        block_of_bit = np.arange(64 * n_words) % n_blocks
        choices = list(itertools.combinations(range(n_blocks), n_equal))
        masks = pack((block_of_bit[None, :, None] == np.array(choices)[:, None]).any(axis=2))
        self.tables = []
        for t in range(len(masks)):
            edges, members = np.zeros(len(data) + 1, np.int32), np.empty(len(data), np.int32)
            bits.fill_table(self.words, masks, t, edges, members)
            self.tables.append((masks, t, edges, members))
        self.per_pair, self.per_row = 0.0, self.per_row + len(masks) * (30 + 8 * n_words)

    def sift(self, queries: Data, lengths: np.ndarray, skew: int = NO_SKEW) -> Iterator[Pairs]:
        described, pairs = self.describe(queries, lengths), self.room_for(self.n_points + CHUNK)
        for table in self.tables:
            q = 0
            while q < len(queries):
                q, count, visits = bits.probe(
                    self.words, self.sizes, table, *described, q, skew, pairs
                )
                self.visits += visits
                yield pairs[:count]


def bit_sieves(allow: Allowance, n_features: int, data: Data, length: float) -> list[Design]:
    widths = [data.shape[1], *(width for width in (32, 16, 8, 4, 2, 1) if width < data.shape[1])]
    common: dict[str, Any] = {"allow": allow, "n_features": n_features}
    designs: list[Design] = [partial(BitScan, n_words=width, **common) for width in widths]
    slope, base = allow(np.array(min(length * (1 + MARGIN), 2)), n_features)
    if slope < 1:
        # A friend has no more bits set than the point, plus those in which they differ.
        radius = max(int((2 * slope * count_set(data).max() + base) / (1 - slope) + 1e-3), 0)
        for width, n_equal in itertools.product(widths, [1, 2, 3]):
            fits = math.comb(radius + n_equal, n_equal) <= MAX_TABLES and (radius or n_equal == 1)
            if fits and width <= 4:
                designs.append(
                    partial(BitTables, n_words=width, radius=radius, n_equal=n_equal, **common)
                )
    return designs

"""Sieve dense rows by a vectorised scan of all pairs. See `_kernels.filters.simd_scan`."""

import math
from collections.abc import Iterator

import numpy as np

from ..._kernels.distance.kinds import (
    BRAY_CURTIS,
    CANBERRA,
    MANHATTAN,
    MINKOWSKI,
    NAN_EUCLIDEAN,
    WEIGHTED_CHEBYSHEV,
    WEIGHTED_HAMMING,
)
from ..._kernels.filters.simd_scan import LANES
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..filtered.exact_distance import MARGIN, ExactDistance
from ..rows import PreparedRows
from .base import ALL_POINTS, CandidateFilter, Pairs

# Nanoseconds for one feature of one pair, where it is not the usual.
PER_FEATURE = {MINKOWSKI: 0.8, CANBERRA: 0.45}

# The features of points in a tile.
TILE = 1 << 17

MAX_HALVES = 15


class SimdScanFilter(CandidateFilter):
    batch = 128

    def __init__(self, data: PreparedRows, length: float, formula: ExactDistance) -> None:
        super().__init__(data, length)
        self.formula, n_features = formula, data.shape[1]
        self.kind, factors, halves = formula.kind, formula.factors, 0
        if self.kind == MINKOWSKI:
            # Each term of a pair of friends is at most 1 in units of the length, so raising it to
            # a higher power makes it no larger.
            halves = math.ceil(2 * min(formula.power, MAX_HALVES))
            self.kind = (
                MANHATTAN
                if halves == 2
                else MINKOWSKI
                if halves <= MAX_HALVES
                else WEIGHTED_CHEBYSHEV
            )
            with np.errstate(over="ignore", under="ignore"):
                factors = np.minimum(factors ** (1 / formula.power), 1e100)
        elif self.kind == WEIGHTED_CHEBYSHEV:
            factors = np.sign(factors)
        padded = np.pad(
            data.astype(np.float64, copy=False), [(0, -len(data) % LANES), (0, 0)], "edge"
        )
        blocks = as_contiguous(
            np.ascontiguousarray(padded.reshape(-1, LANES, n_features).transpose(0, 2, 1))
        )
        self.fields = blocks, factors, self.kind, halves
        self.per_pair, self.per_row = (
            0.4 + n_features * PER_FEATURE.get(self.kind, 0.2),
            4 * n_features,
        )

    def bounds(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope and the limit of each query."""
        formula, ones = self.formula, np.ones(len(lengths))
        with np.errstate(over="ignore", under="ignore"):
            loose = lengths * (1 + MARGIN) + 1e-300
            if formula.kind == MINKOWSKI:  # Below some length, the formula's powers vanish.
                loose += np.float64(1e-280 * formula.factors.max(initial=1)) ** (1 / formula.power)
            if self.kind == BRAY_CURTIS:
                return loose, 1e-300 * ones
            if self.kind == NAN_EUCLIDEAN:
                return loose**2 / len(formula.factors), 1e-300 * ones
            if self.kind in (CANBERRA, WEIGHTED_HAMMING):
                return ones, loose * formula.power
            return 1 / loose, ones

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        width = min(TILE // queries.shape[1] // 64 * 64 + 64, 4096)
        fields = as_contiguous(queries.astype(np.float64, copy=False)), *self.bounds(lengths)
        pairs = self.room_for(len(queries) * width)
        for start, stop in self.tiles(first_candidate, width):
            yield pairs[
                : kernels.simd_scan.scan(
                    (*fields, start, stop, first_candidate), self.fields, pairs
                )
            ]

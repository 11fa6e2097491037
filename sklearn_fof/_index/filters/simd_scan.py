"""List candidate pairs of dense rows by comparing every pair with SIMD instructions.

The candidates include all *friends*, which are the pairs within the linking length.

This serves the metrics that no matrix product can bound. The points are stored in blocks of
`LANES` (32), so that one instruction handles one feature of several points. For each pair, the
kernel adds up one term for each feature, or takes the largest under WEIGHTED_CHEBYSHEV. The terms
are the metric's own, or a cheaper lower bound on them. They are arranged so that the sum needs no
final root or division. A pair is a candidate if its sum is at most the query's *limit*. The terms
may use one more number of the query's, its *coefficient*.
"""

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
)
from ..._kernels.filters.simd_scan import LANES
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from .. import cost_model
from ..filtered.embeddings import Embedding
from ..filtered.exact_distance import MARGIN, ExactDistance
from .base import TILE_ALIGNMENT, CandidateFilter, Pairs

# A tile is the range of points that one call of the kernel reads. It has about this many values, so
# that they stay in the cache, and at most this many points.
TILE_VALUES = 1 << 17
MAX_TILE_POINTS = 4096

# The kernel raises a number to any multiple of a half, up to this many halves, without a branch.
MAX_TWICE_POWER = 15

# This is added to lengths and limits, to cover terms that underflow.
TINY = 1e-300


class SimdScanFilter(CandidateFilter):
    """Scans all points for each query, under a lower bound on the metric that ``exact`` gives.

    ``exact.kind`` names the metric, ``exact.factors`` has the weight of each feature, and
    ``exact.parameter`` is Minkowski's p. The scan's own ``kind`` may name a cheaper metric.
    """

    queries_per_call = 128

    def __init__(self, points: np.ndarray, length: float, exact: ExactDistance) -> None:
        super().__init__(points, length)
        self.exact, n_features = exact, points.shape[1]
        self.kind, factors, twice_power = exact.kind, exact.factors, 0
        if self.kind == MINKOWSKI:
            # In units of the length, each weighted difference of two friends is at most 1. So
            # rounding the power up, to a multiple of a half or to infinity, makes no sum larger.
            twice_power = math.ceil(2 * min(exact.parameter, MAX_TWICE_POWER))
            if twice_power == 2:
                self.kind = MANHATTAN
            elif twice_power > MAX_TWICE_POWER:
                self.kind = WEIGHTED_CHEBYSHEV
            # The kernel applies these before it takes the power. The cap guards against overflow,
            # and only lets more pairs pass.
            with np.errstate(over="ignore", under="ignore"):
                factors = np.minimum(factors ** (1 / exact.parameter), 1e100)
        elif self.kind == WEIGHTED_CHEBYSHEV:  # A weight only says whether its feature counts.
            factors = np.sign(factors)

        # blocks[b, k, lane] is feature k of point LANES * b + lane. Copies of the last point
        # fill up the last block.
        padding = [(0, -len(points) % LANES), (0, 0)]
        padded = np.pad(points.astype(np.float64, copy=False), padding, "edge")
        blocks = np.ascontiguousarray(padded.reshape(-1, LANES, n_features).transpose(0, 2, 1))
        self.point_args = as_contiguous(blocks), factors, self.kind, twice_power

        # A filter is chosen by its estimated nanoseconds: to compare each pair, and to store each
        # point when the filter is built.
        slower = {
            MINKOWSKI: cost_model.SCAN_MINKOWSKI_PAIR,
            CANBERRA: cost_model.SCAN_CANBERRA_PAIR,
        }
        self.ns_per_pair = slower.get(self.kind, cost_model.SCAN_PAIR).of(n_features)
        self.ns_per_point = cost_model.SCAN_ROW.of(n_features)

    def coefficients_and_limits(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficient and the limit of each query, given its linking length."""
        exact, ones = self.exact, np.ones(len(lengths))
        with np.errstate(over="ignore", under="ignore"):
            loose = lengths * (1 + MARGIN) + TINY  # MARGIN is a small allowance for rounding.
            if exact.kind == MINKOWSKI:
                # The exact distance may lose a sum of powers to underflow, and 1e-280 is a generous
                # bound on such a sum.
                loose += np.float64(1e-280 * exact.factors.max(initial=1)) ** (1 / exact.parameter)
            if self.kind == BRAY_CURTIS:  # The terms are |x - y| - coefficient * |x + y|.
                return loose, TINY * ones
            if self.kind == NAN_EUCLIDEAN:
                # The terms are (x - y) ** 2 - coefficient, for the features where neither is NaN.
                return loose**2 / len(exact.factors), TINY * ones
            if self.kind == CANBERRA:  # The terms are the metric's own.
                return ones, loose
            return 1 / loose, ones  # The terms are powers of coefficient * |x - y|.

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield int32 arrays of the pairs (q, j) where point j may be within ``lengths[q]`` of q.

        Query q is paired only with the points from ``first_points[q]`` on.
        Each array is overwritten by the next.
        """
        # A tile's width must be a multiple of TILE_ALIGNMENT, so that no block spans two tiles.
        n_aligned = TILE_VALUES // queries.shape[1] // TILE_ALIGNMENT + 1
        width = min(n_aligned * TILE_ALIGNMENT, MAX_TILE_POINTS)
        rows = as_contiguous(queries.astype(np.float64, copy=False))
        query_args = rows, *self.coefficients_and_limits(lengths)
        pairs = self.pair_buffer(len(queries) * width)
        for start, stop in self.tiles(first_points, width):
            tile = *query_args, start, stop, first_points
            # The kernel writes to ``pairs``, and returns the number written.
            yield pairs[: kernels.simd_scan.scan(tile, self.point_args, pairs)]


class NormScanFilter(SimdScanFilter):
    """Scans for the pairs within the outer radius of an `Embedding` that keeps all the features.

    The embedding's space must have the Manhattan or the Chebyshev norm. Its scales divide the
    differences, and its ``outer_radius`` bounds the distance of friends in it.
    """

    def __init__(self, points: np.ndarray, length: float, embedding: Embedding) -> None:
        self.embedding, factors = embedding, 1 / embedding.space.scales
        kind = MANHATTAN if embedding.space.norm == MANHATTAN else WEIGHTED_CHEBYSHEV
        super().__init__(points, length, ExactDistance(kind, factors))
        blocks, *_ = self.point_args
        self.point_args = blocks, factors, kind, 0

    def coefficients_and_limits(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficient and the limit of each query, given its linking length."""
        # A difference times its factor may underflow or overflow only outside this range.
        radii = self.embedding.outer_radius(lengths).clip(1e-200)
        coefficients, limits = super().coefficients_and_limits(radii)
        return coefficients, np.where(radii < 1e200, limits, np.inf)

"""List candidate pairs under the Hamming distance by comparing every pair, with SIMD instructions.

The candidates include all *friends*, which are the pairs within the linking length. The rows are
*codes*: integers that stand for any values. `CodeColumns` has each column's *share*, which is what
a difference in it adds to the distance, and lists the columns that vary.

The kernel compares one byte for each of those columns, and adds up integer weights, which are the
shares rounded down in a small unit. It takes the columns in *steps*, and stops as soon as a whole
block of points is too far from the query. So the columns that differ most often come first.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._kernels.distance.codes import MISSING
from ..._kernels.filters.code_scan import COLUMNS_PER_STEP, LANES, MAX_WEIGHT
from ..._runtime import kernels
from ..._runtime.parallel import BATCH_SIZE, batches
from .. import cost_model
from ..filtered.exact_distance import MARGIN
from .base import TILE_ALIGNMENT, CandidateFilter, Pairs
from .code_columns import CodeColumns

# A tile is the range of points that one call of the kernel reads. It has about this many bytes, so
# that Ctrl-C is soon seen, and at most this many points.
TILE_BYTES = 1 << 21
MAX_TILE_POINTS = 4096


class CodeScanFilter(CandidateFilter):
    """Compares each query with all the points. A *visit* is one step for one block of points."""

    queries_per_call = 128

    def __init__(self, points: np.ndarray, length: float, columns: CodeColumns) -> None:
        super().__init__(points, length)
        self.columns = columns
        n_steps = math.ceil(len(columns.informative) / COLUMNS_PER_STEP) or 1
        self.n_columns = n_steps * COLUMNS_PER_STEP  # The further columns hold MISSING.
        self.blocks = self.pack(points, LANES)
        # A share beyond the length rules out a pair by itself, so it needs no larger weight.
        shares, bound = columns.shares[columns.informative], columns.loosened(np.array(length))
        self.unit = min(float(shares.max(initial=1e-290)), float(bound)) / (MAX_WEIGHT - 1)
        self.weights = np.zeros(self.n_columns, np.uint8)
        # The factor keeps a whole number of units from being rounded down. The limits allow for it.
        self.weights[: len(shares)] = np.minimum(shares / self.unit * (1 + MARGIN / 4), MAX_WEIGHT)
        self.ns_per_visit = cost_model.CODE_SCAN_VISIT.fixed
        self.ns_per_point = cost_model.CODE_SCAN_ROW.of(self.n_columns)

    def pack(self, codes: np.ndarray, n_lanes: int) -> np.ndarray:
        """Return the informative columns as bytes, in shape (n_blocks, n_columns, n_lanes)."""
        blocks = np.zeros((math.ceil(len(codes) / n_lanes), self.n_columns, n_lanes), np.uint8)
        for start, stop in batches(len(blocks), 32 * BATCH_SIZE // blocks[0].size + 1):
            rows = codes[start * n_lanes : stop * n_lanes]
            kernels.code_scan.pack_bytes(
                rows, self.columns.informative, self.columns.bin_multiplier, blocks[start:stop]
            )
        return blocks

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield int32 arrays of the pairs (q, j) where point j may be within ``lengths[q]`` of q.

        Query q is paired only with the points from ``first_points[q]`` on.
        Each array is overwritten by the next.
        """
        packed = self.pack(queries, n_lanes=1).reshape(len(queries), self.n_columns)
        limits = np.minimum(self.columns.loosened(lengths) / self.unit, 2**31 - 1).astype(np.int32)
        arrays = self.blocks, packed, self.weights * (packed != MISSING), limits
        n_aligned = TILE_BYTES // self.n_columns // TILE_ALIGNMENT + 1
        width = min(n_aligned * TILE_ALIGNMENT, MAX_TILE_POINTS)
        pairs = self.pair_buffer(len(queries) * min(width, self.n_points))
        for start, stop in self.tiles(first_points, width):
            n_pairs, n_steps = kernels.code_scan.scan(*arrays, start, stop, first_points, pairs)
            self.n_visits += n_steps
            yield pairs[:n_pairs]

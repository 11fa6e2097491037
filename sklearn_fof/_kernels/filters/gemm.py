"""Pick the pairs out of a tile of matrix products. See `_index.filters.gemm`."""

import numpy as np

from ..common.arrays import coordinate
from ..common.pair_buffer import append_pair

# So many products are tested at once. Usually none passes.
RUN = 64


# pythran export list_non_negative(
#     float32[:, :] order(C) or float64[:, :] order(C), int, int, int32[:, 2] order(C))
def list_non_negative(tile: np.ndarray, first: int, skew: int, pairs: np.ndarray) -> int:
    """List where the tile, whose first column is point ``first``, is not below 0."""
    count, width = 0, tile.shape[1]
    for q in range(len(tile)):
        for start in range(0, width, RUN):
            if start + RUN <= width and not any_passes(tile, q, start):
                continue
            for column in range(max(start, q + skew - first), min(start + RUN, width)):
                if not coordinate(tile, q, column) < 0:
                    count = append_pair(pairs, count, q, first + column)
    return count


def any_passes(tile: np.ndarray, q: int, start: int) -> bool:
    below = np.int32(0)
    for lane in range(RUN):
        below += np.int32(coordinate(tile, q, start + lane) < 0)
    return below != RUN

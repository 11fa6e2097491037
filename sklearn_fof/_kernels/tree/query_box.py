"""Sift for a spot, which is a float64 point or box, within a limit of its own."""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..distance.kinds import CHEBYSHEV, MANHATTAN
from ..tree.boxes import HIGH, LOW, set_corners
from ..tree.params import NORM
from ..tree.simd_prefilter import add_size, add_square, add_up, keep_largest

LARGEST_FLOAT32 = 3.4028234663852886e38

# More than any rounding of a difference, or of a sum of squares, that is near 0 in float32.
TINY = 1e-37


def enclose(low: float, high: float, k: int, simd_scratch: np.ndarray) -> None:
    """Set one axis of the probe to an interval in its precision that is no further from a point."""
    assert k >= 0
    simd_scratch[LOW, k], simd_scratch[HIGH, k] = low, high
    if simd_scratch[LOW, k] != low or simd_scratch[HIGH, k] != high:
        down, up = low - 2e-7 * abs(low) - TINY, high + 2e-7 * abs(high) + TINY
        simd_scratch[LOW, k] = larger(smaller(down, LARGEST_FLOAT32), -LARGEST_FLOAT32)
        simd_scratch[HIGH, k] = larger(smaller(up, LARGEST_FLOAT32), -LARGEST_FLOAT32)


def aim(
    points: np.ndarray, queries: np.ndarray, q: int, spot: np.ndarray, simd_scratch: np.ndarray
) -> None:
    """Make query ``q`` the one box of ``spot``, and the simd_scratch."""
    for k in range(len(points)):
        x = coordinate(queries, k, q)
        set_corners(spot, k, 0, x, x)
        enclose(x, x, k, simd_scratch)


def sieve_limit(limit: float, simd_scratch: np.ndarray) -> float:
    """A separation in the probe's precision, with room for rounding."""
    return type(simd_scratch[LOW, 0])(limit * (1 + 2.4e-7 * (simd_scratch.shape[1] + 8)) + TINY)


def measure_lanes(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    step: object,
    params: tuple,
) -> None:
    """Leave a bound on each lane's separation in ``simd_scratch[SUM]``."""
    if params[NORM] == MANHATTAN:
        add_up(points, lanes, start, simd_scratch, step, add_size)
    elif params[NORM] == CHEBYSHEV:
        add_up(points, lanes, start, simd_scratch, step, keep_largest)
    else:
        add_up(points, lanes, start, simd_scratch, step, add_square)

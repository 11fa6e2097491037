"""Sift for a spot, which is a float64 point or box, within a limit of its own."""

import numpy as np

from .axes import coordinate, larger, set_corners, smaller
from .layout import CHEBYSHEV, HIGH, LOW, MANHATTAN, NORM
from .sieve import add_size, add_square, add_up, keep_largest

LARGEST_FLOAT32 = 3.4028234663852886e38

# More than any rounding of a difference, or of a sum of squares, that is near 0 in float32.
TINY = 1e-37


def enclose(low: float, high: float, k: int, probe: np.ndarray) -> None:
    """Set one axis of the probe to an interval in its precision that is no further from a point."""
    assert k >= 0
    probe[LOW, k], probe[HIGH, k] = low, high
    if probe[LOW, k] != low or probe[HIGH, k] != high:
        down, up = low - 2e-7 * abs(low) - TINY, high + 2e-7 * abs(high) + TINY
        probe[LOW, k] = larger(smaller(down, LARGEST_FLOAT32), -LARGEST_FLOAT32)
        probe[HIGH, k] = larger(smaller(up, LARGEST_FLOAT32), -LARGEST_FLOAT32)


def aim(
    points: np.ndarray, queries: np.ndarray, q: int, spot: np.ndarray, probe: np.ndarray
) -> None:
    """Make query ``q`` the one box of ``spot``, and the probe."""
    for k in range(len(points)):
        x = coordinate(queries, k, q)
        set_corners(spot, k, 0, x, x)
        enclose(x, x, k, probe)


def sieve_limit(limit: float, probe: np.ndarray) -> float:
    """A separation in the probe's precision, with room for rounding."""
    return type(probe[LOW, 0])(limit * (1 + 2.4e-7 * (probe.shape[1] + 8)) + TINY)


def measure_lanes(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    probe: np.ndarray,
    step: object,
    metric: tuple,
) -> None:
    """Leave a bound on each lane's separation in ``probe[SUM]``."""
    if metric[NORM] == MANHATTAN:
        add_up(points, lanes, start, probe, step, add_size)
    elif metric[NORM] == CHEBYSHEV:
        add_up(points, lanes, start, probe, step, keep_largest)
    else:
        add_up(points, lanes, start, probe, step, add_square)

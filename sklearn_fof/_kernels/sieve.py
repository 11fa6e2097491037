"""The vectorised leaf loop: which points of a leaf might be friends with a point or a box.

The sieve runs in the points' own precision, over a fixed number of lanes, and returns a bit
mask. It may pass a pair that is too far apart, but never drops a pair of friends:
``metric[SIEVE_LIMIT]`` allows for its rounding, and a NaN passes. Every link is then confirmed
by `geometry.separation`, so labels cannot depend on the instruction set.

Lanes past the end of a leaf read other points, or padding: callers mask them off.
"""

import numpy as np

from .axes import coordinate, larger, smaller
from .layout import (
    CHEBYSHEV,
    EUCLIDEAN,
    HIGH,
    LANE_BITS,
    LEAF_SIZE,
    LOW,
    MANHATTAN,
    NORM,
    PROBE_ROWS,
    SIEVE_LIMIT,
    SUM,
    WEIGHT,
    WEIGHTS,
)
from .norms import accumulate

# Up to this many axes, a lane's sum stays in a register.
FEW_AXES = 3


def first_lanes(count: int) -> int:
    return int(np.uint32(0xFFFFFFFF) >> (LEAF_SIZE - count))


def count_lanes(mask: int) -> int:
    """The number of set bits, in a form that compilers turn into one instruction."""
    bits = np.uint32(mask)
    twos = np.uint32(bits - ((bits >> 1) & np.uint32(0x55555555)))
    fours = np.uint32((twos & np.uint32(0x33333333)) + ((twos >> 2) & np.uint32(0x33333333)))
    eights = np.uint32((fours + (fours >> 4)) & np.uint32(0x0F0F0F0F))
    return int(np.uint32(eights * np.uint32(0x01010101)) >> 24)


def lowest_lane(mask: int) -> int:
    return count_lanes(~mask & (mask - 1))


def new_probe(points: np.ndarray, metric: tuple) -> np.ndarray:
    """Scratch space for the sieve, in the points' precision."""
    probe = np.zeros((PROBE_ROWS, max(len(points), LEAF_SIZE)), points.dtype)
    for k in range(len(points)):
        probe[WEIGHT, k] = metric[WEIGHTS][k]
    return probe


def near_point(
    points: np.ndarray, start: int, others: np.ndarray, i: int, probe: np.ndarray, metric: tuple
) -> int:
    """The lanes from ``start`` on that may be friends with ``others[:, i]``."""
    assert i >= 0
    for k in range(len(points)):
        probe[LOW, k] = others[k, i]
    return sift(points, start, probe, False, metric)


def near_box(
    points: np.ndarray, start: int, boxes: np.ndarray, m: int, probe: np.ndarray, metric: tuple
) -> int:
    """The lanes from ``start`` on that may have a friend in ``boxes[m]``."""
    assert m >= 0
    for k in range(len(points)):
        probe[LOW, k] = boxes[m, LOW, k]
        probe[HIGH, k] = boxes[m, HIGH, k]
    return sift(points, start, probe, True, metric)


def sift(points: np.ndarray, start: int, probe: np.ndarray, is_box: bool, metric: tuple) -> int:
    # Passing each norm as a constant lets the compiler make a branch-free loop for it.
    if metric[NORM] == MANHATTAN:
        return sift_by_norm(points, start, probe, is_box, metric, MANHATTAN)
    if metric[NORM] == CHEBYSHEV:
        return sift_by_norm(points, start, probe, is_box, metric, CHEBYSHEV)
    return sift_by_norm(points, start, probe, is_box, metric, EUCLIDEAN)


def sift_by_norm(
    points: np.ndarray, start: int, probe: np.ndarray, is_box: bool, metric: tuple, norm: int
) -> int:
    limit = type(probe[LOW, 0])(metric[SIEVE_LIMIT])
    mask = np.uint32(0)
    if len(points) <= FEW_AXES:
        for lane in range(LEAF_SIZE):
            total = type(limit)(0)
            for k in range(len(points)):
                x = coordinate(points, k, start + lane)
                step = outside(x, probe[LOW, k], probe[HIGH, k], is_box)
                total = accumulate(total, step * probe[WEIGHT, k], norm)
            mask |= bit_if(not total > limit, metric[LANE_BITS][lane])
        return int(mask)
    for lane in range(LEAF_SIZE):
        probe[SUM, lane] = 0
    for k in range(len(points)):
        low, high, weight = probe[LOW, k], probe[HIGH, k], probe[WEIGHT, k]
        for lane in range(LEAF_SIZE):
            step = outside(coordinate(points, k, start + lane), low, high, is_box)
            probe[SUM, lane] = accumulate(probe[SUM, lane], step * weight, norm)
    for lane in range(LEAF_SIZE):
        mask |= bit_if(not probe[SUM, lane] > limit, metric[LANE_BITS][lane])
    return int(mask)


def outside(x: float, low: float, high: float, is_box: bool) -> float:
    """The difference of ``x`` from the interval, or else from the point ``low``."""
    return x - (smaller(larger(x, low), high) if is_box else low)


def bit_if(condition: bool, bit: np.uint32) -> np.uint32:
    return bit if condition else np.uint32(0)

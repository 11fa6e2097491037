"""Compute, read and compare the axis-aligned bounding boxes of the kd-tree's nodes.

``boxes`` has shape (2 * n_axes, n_boxes) and the precision of the points. Column m holds the low
corner and then the high corner of the tight box around node m, so ``len(boxes) >> 1`` is the number
of axes. As arguments, k is an axis, and a, b and m are columns of ``boxes``, or of
``boxes_a`` and ``boxes_b``, which have the same layout.

``coordinate(array, k, i)`` is ``array[k, i]``, without Pythran's test for a negative index.
Asserting that an index is not negative removes that test too.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller

# The number of float32 values in one AVX2 vector.
VECTOR_WIDTH = 8

# The two corners of a box, or the two ends of an interval.
LOW = 0
HIGH = 1


def new_min_max_scratch(values: np.ndarray) -> np.ndarray:
    """Return scratch space for calling `min_max` on arrays with the dtype of ``values``."""
    return np.empty((2, VECTOR_WIDTH), values.dtype)


def min_max(
    values: np.ndarray, k: int, start: int, stop: int, scratch: np.ndarray
) -> tuple[float, float]:
    """Return the minimum and the maximum of ``values[k, start:stop]``, which must not be empty.

    ``scratch`` takes a running minimum and maximum for each of the VECTOR_WIDTH SIMD lanes.
    """
    low = high = coordinate(values, k, start)
    if stop - start < VECTOR_WIDTH:
        for i in range(start, stop):
            x = coordinate(values, k, i)
            low, high = smaller(low, x), larger(high, x)
        return low, high
    # The compiler cannot vectorise one running minimum of floats, since that would reorder the
    # comparisons, but it can vectorise several independent ones. Each iteration reads four vectors,
    # which start at the columns a, b, c and d of ``values``. A vector that would pass ``stop`` is
    # moved back to end there, so that a leaf of up to 32 points takes one iteration.
    for lane in range(VECTOR_WIDTH):
        scratch[LOW, lane] = scratch[HIGH, lane] = low
    last = stop - VECTOR_WIDTH
    for first in range(start, stop, 4 * VECTOR_WIDTH):
        a, b = min(first, last), min(first + VECTOR_WIDTH, last)
        c, d = min(first + 2 * VECTOR_WIDTH, last), min(first + 3 * VECTOR_WIDTH, last)
        for lane in range(VECTOR_WIDTH):
            w, x = coordinate(values, k, a + lane), coordinate(values, k, b + lane)
            y, z = coordinate(values, k, c + lane), coordinate(values, k, d + lane)
            scratch[LOW, lane] = smaller(scratch[LOW, lane], smaller(smaller(w, x), smaller(y, z)))
            scratch[HIGH, lane] = larger(scratch[HIGH, lane], larger(larger(w, x), larger(y, z)))
    for lane in range(VECTOR_WIDTH):
        low, high = smaller(low, scratch[LOW, lane]), larger(high, scratch[HIGH, lane])
    return low, high


def corner(boxes: np.ndarray, side: int, k: int, m: int) -> float:
    """Return coordinate ``k`` of a corner of box ``m``. ``side`` is LOW or HIGH."""
    return coordinate(boxes, side * (len(boxes) >> 1) + k, m)


def set_corners(boxes: np.ndarray, k: int, m: int, low: float, high: float) -> None:
    """Make box ``m`` go from ``low`` to ``high`` along axis ``k``."""
    k_high = (len(boxes) >> 1) + k
    assert k >= 0 and k_high >= 0 and m >= 0
    boxes[k, m], boxes[k_high, m] = low, high


def min_axis_diff(boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, k: int) -> float:
    """Return the least difference along axis ``k`` between a point in box ``a`` and one in ``b``.

    It is 0 if the boxes overlap on that axis. Periodic boundaries are ignored.
    """
    low = larger(float(corner(boxes_a, LOW, k, a)), float(corner(boxes_b, LOW, k, b)))
    high = smaller(float(corner(boxes_a, HIGH, k, a)), float(corner(boxes_b, HIGH, k, b)))
    return low - smaller(high, low)


def max_axis_diff(boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, k: int) -> float:
    """Return the largest difference along axis ``k`` between a point in box ``a`` and one in ``b``.

    For a box and itself, that is its length on that axis. Periodic boundaries are ignored.
    """
    a_minus_b = float(corner(boxes_a, HIGH, k, a)) - float(corner(boxes_b, LOW, k, b))
    return larger(a_minus_b, float(corner(boxes_b, HIGH, k, b)) - float(corner(boxes_a, LOW, k, a)))

"""TODO"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller

# The lanes of float32 in one AVX2 vector.
VECTOR_WIDTH = 8

# boxes[:, m]: the low and then the high corner of node m's tight box, in the points' precision.
LOW = 0
HIGH = 1


def new_ends(values: np.ndarray) -> np.ndarray:
    """Scratch space for `extremes`."""
    return np.empty((2, VECTOR_WIDTH), values.dtype)


def extremes(
    values: np.ndarray, k: int, start: int, stop: int, ends: np.ndarray
) -> tuple[float, float]:
    """The least and the greatest of ``values[k, start:stop]``."""
    low = high = coordinate(values, k, start)
    if stop - start < VECTOR_WIDTH:
        for i in range(start, stop):
            x = coordinate(values, k, i)
            low, high = smaller(low, x), larger(high, x)
        return low, high
    # A compiler may not reorder one running minimum of floats, but it vectorises several. Blocks
    # that would pass the end are moved back, so that a leaf takes one turn of the loop.
    for lane in range(VECTOR_WIDTH):
        ends[LOW, lane] = ends[HIGH, lane] = low
    last = stop - VECTOR_WIDTH
    for first in range(start, stop, 4 * VECTOR_WIDTH):
        a, b = min(first, last), min(first + VECTOR_WIDTH, last)
        c, d = min(first + 2 * VECTOR_WIDTH, last), min(first + 3 * VECTOR_WIDTH, last)
        for lane in range(VECTOR_WIDTH):
            w, x = coordinate(values, k, a + lane), coordinate(values, k, b + lane)
            y, z = coordinate(values, k, c + lane), coordinate(values, k, d + lane)
            ends[LOW, lane] = smaller(ends[LOW, lane], smaller(smaller(w, x), smaller(y, z)))
            ends[HIGH, lane] = larger(ends[HIGH, lane], larger(larger(w, x), larger(y, z)))
    for lane in range(VECTOR_WIDTH):
        low, high = smaller(low, ends[LOW, lane]), larger(high, ends[HIGH, lane])
    return low, high


def corner(boxes: np.ndarray, side: int, k: int, m: int) -> float:
    return coordinate(boxes, side * (len(boxes) >> 1) + k, m)


def set_corners(boxes: np.ndarray, k: int, m: int, low: float, high: float) -> None:
    row = (len(boxes) >> 1) + k
    assert k >= 0 and row >= 0 and m >= 0
    boxes[k, m], boxes[row, m] = low, high


def axis_gap(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The least difference between two boxes along axis ``k``, ignoring its period."""
    low = larger(float(corner(boxes, LOW, k, a)), float(corner(others, LOW, k, b)))
    high = smaller(float(corner(boxes, HIGH, k, a)), float(corner(others, HIGH, k, b)))
    return low - smaller(high, low)


def axis_span(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The greatest difference between two boxes along axis ``k``, ignoring its period."""
    up = float(corner(boxes, HIGH, k, a)) - float(corner(others, LOW, k, b))
    return larger(up, float(corner(others, HIGH, k, b)) - float(corner(boxes, LOW, k, a)))

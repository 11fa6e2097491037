"""Sort points into the cells of a grid: several levels of Mumey's oblivious kd-tree at once.

An oblivious tree halves a box along its longest side, again and again, without looking at the
points. After b halvings the boxes form a grid of 2**b cells, so one counting sort by cell does
the work of b levels. The sort is stable, which keeps equal points in the order of their rows.
"""

import numpy as np

from .axes import coordinate, larger, smaller
from .layout import HIGH, LOW


def bound(points: np.ndarray, start: int, stop: int, boxes: np.ndarray, m: int) -> None:
    """Set ``boxes[m]`` to the tight box around a range of points."""
    for k in range(len(points)):
        # Reading from both ends gives the processor two independent chains of comparisons.
        low = high = other_low = other_high = coordinate(points, k, start)
        for step in range((stop - start + 1) // 2):
            x, y = coordinate(points, k, start + step), coordinate(points, k, stop - 1 - step)
            low, high = smaller(low, x), larger(high, x)
            other_low, other_high = smaller(other_low, y), larger(other_high, y)
        boxes[m, LOW, k] = smaller(low, other_low)
        boxes[m, HIGH, k] = larger(high, other_high)


def plan_grid(
    box: np.ndarray, scales: np.ndarray, n_bits: int, bits: np.ndarray, cells: np.ndarray
) -> bool:
    """Halve ``box[0]`` ``n_bits`` times; return false if it has no side to halve.

    ``bits`` receives the halvings of each axis, and ``cells`` the cells' row-major numbers in
    the order of the tree's leaves. Sides are compared in units of ``scales``.
    """
    sides = np.empty(len(bits))
    for k in range(len(bits)):
        bits[k] = 0
        side = smaller(box[0, HIGH, k] - box[0, LOW, k], 1e308)
        # Fourth roots keep the ratio of any side to any scale within range.
        sides[k] = np.sqrt(np.sqrt(side)) / np.sqrt(np.sqrt(scales[k]))
    if not np.max(sides) > 0:
        return False
    axes = np.empty(n_bits, np.int32)
    for level in range(n_bits):
        longest = np.argmax(sides)
        axes[level] = longest
        bits[longest] += 1
        sides[longest] *= 0.5**0.25
    strides = np.empty(len(bits), np.int32)
    stride = 1
    for k in range(len(bits)):
        strides[k] = stride
        stride <<= bits[k]
    cells[0] = 0
    for level in range(n_bits):
        axis = axes[n_bits - 1 - level]
        repeat_shifted(cells, 1 << level, strides[axis])
        strides[axis] *= 2
    return True


def repeat_shifted(cells: np.ndarray, count: int, shift: int) -> None:
    for c in range(count):
        twin = count + c
        assert twin >= 0
        cells[twin] = cells[c] + shift


def count_cells(
    points: np.ndarray,
    start: int,
    box: np.ndarray,
    bits: np.ndarray,
    count: int,
    keys: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Write the cells of ``count`` points to ``keys``, and add them to ``tally``.

    A point outside the box goes to the nearest cell.
    """
    for i in range(count):
        keys[i] = 0
    shift = 0
    for k in range(len(points)):
        if bits[k]:
            add_axis(points, k, start, count, box, 1 << bits[k], np.int32(1 << shift), keys)
            shift += bits[k]
    for i in range(count):
        key = keys[i]
        assert key >= 0
        tally[key] += 1


def add_axis(
    points: np.ndarray,
    k: int,
    start: int,
    count: int,
    box: np.ndarray,
    n_cells: int,
    stride: np.int32,
    keys: np.ndarray,
) -> None:
    # A power of two keeps the side and its reciprocal finite, whatever the magnitudes.
    side = box[0, HIGH, k] - box[0, LOW, k]
    zoom = 0.25 if side > 1e300 else 2.0**200 if side < 1e-300 else 1.0
    low = box[0, LOW, k] * zoom
    density = n_cells / (box[0, HIGH, k] * zoom - low)
    last = n_cells - 1.0
    for i in range(count):
        cell = (float(coordinate(points, k, start + i)) * zoom - low) * density
        keys[i] += np.int32(larger(smaller(cell, last), 0.0)) * stride

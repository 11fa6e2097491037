"""Sort points into the cells of a grid: several levels of Mumey's oblivious kd-tree at once.

An oblivious tree halves a box along its longest side, again and again, without looking at the
points. After b halvings the boxes form a grid of 2**b cells, so one counting sort by cell does
the work of b levels. The sort is stable, which keeps equal points in the order of their rows.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..common.counting_sort import count_keys
from ..tree.boxes import HIGH, LOW, extremes


def bound(points: np.ndarray, start: int, stop: int, ends: np.ndarray, box: np.ndarray) -> None:
    """Set ``box`` to the tight box around a range of points."""
    for k in range(len(points)):
        box[LOW, k], box[HIGH, k] = extremes(points, k, start, stop, ends)


def plan_grid(
    box: np.ndarray, scales: np.ndarray, n_bits: int, bits: np.ndarray, cells: np.ndarray
) -> bool:
    """Halve ``box`` ``n_bits`` times; return false if it has no side to halve.

    ``bits`` receives the halvings of each axis, and ``cells`` the cells' row-major numbers in
    the order of the tree's leaves. Sides are compared in units of ``scales``.
    """
    sides = np.empty(len(bits))
    for k in range(len(bits)):
        bits[k] = 0
        side = smaller(box[HIGH, k] - box[LOW, k], 1e308)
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
            add_axis(points, k, start, count, box, 1 << bits[k], np.int32(shift), keys)
            shift += bits[k]
    count_keys(keys, count, tally)


def add_axis(
    points: np.ndarray,
    k: int,
    start: int,
    count: int,
    box: np.ndarray,
    n_cells: int,
    shift: np.int32,
    keys: np.ndarray,
) -> None:
    # A power of two keeps the side and its reciprocal in range, whatever the magnitudes.
    side, real = box[HIGH, k] - box[LOW, k], type(points[0, 0])
    zoom = 2.0**-100 if side > 1e30 else 2.0**100 if side < 1e-30 else 1.0
    density = real(n_cells / (box[HIGH, k] * zoom - box[LOW, k] * zoom))
    scale, low, last = real(zoom), real(box[LOW, k] * zoom), real(n_cells - 1)
    for i in range(count):
        cell = (coordinate(points, k, start + i) * scale - low) * density
        keys[i] += np.int32(larger(smaller(cell, last), real(0))) << shift

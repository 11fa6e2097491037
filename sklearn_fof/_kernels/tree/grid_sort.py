"""Assign points to the cells of a grid, to build several levels of a kd-tree with one sort.

An oblivious kd-tree (Mumey 1995, section 2) halves a box along its longest side, again and again,
without looking at the points. After b halvings the boxes form a grid of 2**b cells, so one counting
sort by cell does the work of b levels. The sort is stable, which keeps equal points in the order in
which they were given.

The recurring arrays are:

- ``points[k, i]``, also written ``coordinate(points, k, i)``: coordinate k of point i.
- ``box``, of shape (2, n_axes): the two corners of the grid, in the rows LOW and HIGH.
- ``axis_bits[k]``: how many times axis k is halved, so that it has ``2**axis_bits[k]`` cells.
- ``keys[i]``: the *key* of the cell of the i-th point that is being sorted. It packs the cell's
  indices along all the axes into one integer, with axis 0 in the lowest bits.
- ``cell_order``: the keys of all the cells in tree order, which is from the leftmost leaf of the
  oblivious tree to the rightmost.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..common.counting_sort import count_keys
from ..tree.boxes import HIGH, LOW, min_max


def fit_box(
    points: np.ndarray, start: int, stop: int, scratch: np.ndarray, box: np.ndarray
) -> None:
    """Set ``box`` to the tight box around ``points[:, start:stop]``, which must not be empty.

    ``scratch`` is a small work array for the SIMD loop, from `boxes.new_min_max_scratch`.
    """
    for k in range(len(points)):
        box[LOW, k], box[HIGH, k] = min_max(points, k, start, stop, scratch)


def plan_grid(
    box: np.ndarray, scales: np.ndarray, n_bits: int, axis_bits: np.ndarray, cell_order: np.ndarray
) -> bool:
    """Halve ``box`` ``n_bits`` times, and fill in ``axis_bits`` and ``cell_order``.

    Sides are compared after dividing each by its axis' entry in ``scales``. Return False if all
    the sides are 0. Then there is no grid, and ``cell_order`` is unchanged.
    """
    sides = np.empty(len(axis_bits))
    for k in range(len(axis_bits)):
        axis_bits[k] = 0
        # The difference may overflow, so cap it near the largest float64.
        side = smaller(box[HIGH, k] - box[LOW, k], 1e308)
        # Fourth roots keep the ratio of any side to any scale within the range of float64.
        sides[k] = np.sqrt(np.sqrt(side)) / np.sqrt(np.sqrt(scales[k]))
    if not np.max(sides) > 0:
        return False
    split_axes = np.empty(n_bits, np.int32)
    for level in range(n_bits):
        longest = np.argmax(sides)
        split_axes[level] = longest
        axis_bits[longest] += 1
        sides[longest] *= 0.5**0.25  # This halves the side, of which it is the fourth root.
    # A key grows by ``strides[k]`` from one cell to the next along axis k.
    strides = np.empty(len(axis_bits), np.int32)
    stride = 1
    for k in range(len(axis_bits)):
        strides[k] = stride
        stride <<= axis_bits[k]
    # Go from the last halving to the first. At each, the cells of the upper half follow those of
    # the lower half in the same order, and their keys differ by a constant.
    cell_order[0] = 0
    for level in range(n_bits):
        axis = split_axes[n_bits - 1 - level]
        repeat_with_offset(cell_order, 1 << level, strides[axis])
        strides[axis] *= 2
    return True


def repeat_with_offset(cell_order: np.ndarray, count: int, offset: int) -> None:
    """Set ``cell_order[count : 2 * count]`` to ``cell_order[:count] + offset``."""
    for c in range(count):
        target = count + c
        assert target >= 0
        cell_order[target] = cell_order[c] + offset


def count_cells(
    points: np.ndarray,
    start: int,
    box: np.ndarray,
    axis_bits: np.ndarray,
    count: int,
    keys: np.ndarray,
    cell_counts: np.ndarray,
) -> None:
    """Set ``keys[:count]`` to the keys of the ``count`` points from ``start`` on, and count them.

    Each point adds 1 to ``cell_counts[key]``. A point outside the box goes to the nearest cell.
    """
    for i in range(count):
        keys[i] = 0
    shift = 0
    for k in range(len(points)):
        if axis_bits[k]:
            add_axis_to_keys(points, k, start, count, box, 1 << axis_bits[k], np.int32(shift), keys)
            shift += axis_bits[k]
    count_keys(keys, count, cell_counts)


def add_axis_to_keys(
    points: np.ndarray,
    k: int,
    start: int,
    count: int,
    box: np.ndarray,
    n_cells: int,
    shift: np.int32,
    keys: np.ndarray,
) -> None:
    """Add to each key its point's cell among the ``n_cells`` on axis ``k``, times ``2**shift``."""
    side, real = box[HIGH, k] - box[LOW, k], type(points[0, 0])
    # The loop works in ``real``, the points' own precision, and float32 overflows near 3e38.
    # Multiplying an extreme side by a power of two (2**100 is about 1e30) moves it and its
    # reciprocal away from overflow. ``scale`` is that power of two, not an entry of ``scales``.
    factor = 2.0**-100 if side > 1e30 else 2.0**100 if side < 1e-30 else 1.0
    cells_per_length = real(n_cells / (box[HIGH, k] * factor - box[LOW, k] * factor))
    scale, low, last = real(factor), real(box[LOW, k] * factor), real(n_cells - 1)
    for i in range(count):
        cell = (coordinate(points, k, start + i) * scale - low) * cells_per_length
        keys[i] += np.int32(larger(smaller(cell, last), real(0))) << shift

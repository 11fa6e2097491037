"""From a forest in tree order to labels in row order, a chunk at a time.

A group's leader is its lowest row. The forest becomes ``leaders``, in which a leader holds minus
its group's size, and any other row holds its leader. Groups are then numbered by a counting sort
on size that goes through the rows in order, which breaks ties by the lowest row. The leader of
a larger group then holds ``NOISE - 1 - label``. A point that is alone is labelled in the last pass.
"""

import numpy as np

from ..common.arrays import get, put, smaller
from ..common.bitmask import LANES, lowest_lane
from ..common.counting_sort import advance_cursor, get_four

# What a group's leader holds while groups are numbered; see `numbering`.
SINGLETON = -1
NOISE = -2

# The columns of a tally.
SIZE = 0
LEADER = 1


# pythran export count_members(int32[:], int32[:], int, int, int32[:, 2] order(C), int32[:])
def count_members(
    parent: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
    tally: np.ndarray,
    strays: np.ndarray,
) -> int:
    """Add up each group's part of a chunk, at its top point inside the chunk.

    Every other point is hung directly under that one, and gets a size of 0. Top points whose
    parent lies in an earlier chunk are listed in ``strays``, and their number is returned.
    """
    n_strays = 0
    for i in range(start, stop):
        assert i >= 0
        above = int(parent[i])
        tally[i, SIZE], tally[i, LEADER] = 0, order[i]
        if above < start:
            strays[n_strays] = i
            n_strays += 1
        elif get(parent, above) >= start:
            parent[i] = get(parent, above)
    for i in range(start, stop - 3, 4):
        a, b, c, d = get_four(parent, i)
        row_a, row_b, row_c, row_d = get_four(order, i)
        add_row(tally, i if a < start else a, row_a)
        add_row(tally, i + 1 if b < start else b, row_b)
        add_row(tally, i + 2 if c < start else c, row_c)
        add_row(tally, i + 3 if d < start else d, row_d)
    for i in range(stop - (stop - start) % 4, stop):
        add_row(tally, i if get(parent, i) < start else get(parent, i), get(order, i))
    return n_strays


def add_row(tally: np.ndarray, top: int, row: int) -> None:
    assert top >= 0
    size, leader = int(tally[top, SIZE]), int(tally[top, LEADER])
    tally[top, SIZE], tally[top, LEADER] = size + 1, smaller(leader, row)


# pythran export sum_across_ranges(int32[:], int32[:], int32[:, 2] order(C))
def sum_across_ranges(parent: np.ndarray, strays: np.ndarray, tally: np.ndarray) -> None:
    """Give the roots and the strays, which must rise, the totals of their whole groups."""
    for i in strays:
        root = parent[parent[parent[i]]]
        parent[i] = root
        tally[root, SIZE] += tally[i, SIZE]
        tally[root, LEADER] = min(tally[root, LEADER], tally[i, LEADER])
    for i in strays:
        tally[i, SIZE], tally[i, LEADER] = tally[parent[i], SIZE], tally[parent[i], LEADER]


# pythran export write_leaders(int32[:], int32[:], int, int, int32[:, 2] order(C), int32[:])
def write_leaders(
    parent: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
    tally: np.ndarray,
    leaders: np.ndarray,
) -> None:
    for i in range(start, stop):
        assert i >= 0
        row, top = order[i], i if parent[i] < start else int(parent[i])
        assert row >= 0 and top >= 0
        leader = tally[top, LEADER]
        leaders[row] = leader - int(leader == row) * (leader + tally[top, SIZE])


def leading_lanes(leaders: np.ndarray, first: int, stop: int) -> int:
    """The rows from ``first`` on that lead groups of two or more."""
    mask, last = 0, min(first + LANES, stop) - 1
    for step in range(last + 1 - first):
        mask += mask + int(get(leaders, last - step) < SINGLETON)
    return mask


# pythran export count_sizes(int32[:], int, int, int32[:], int32[:])
def count_sizes(
    leaders: np.ndarray, start: int, stop: int, counts: np.ndarray, large: np.ndarray
) -> int:
    """Count a chunk's leaders by size; list in ``large`` those with no slot in ``counts``."""
    n_alone, n_large = np.int32(0), 0
    for row in range(start, stop):
        n_alone += np.int32(get(leaders, row) == SINGLETON)
    counts[1] = n_alone
    for first in range(start, stop, LANES):
        lanes = leading_lanes(leaders, first, stop)
        while lanes:
            row = first + lowest_lane(lanes)
            lanes &= lanes - 1
            if -get(leaders, row) < len(counts):
                advance_cursor(counts, -get(leaders, row))
            else:
                large[n_large] = row
                n_large += 1
    return n_large


# pythran export label_leaders(int32[:], int, int, int32[:], int)
def label_leaders(
    leaders: np.ndarray, start: int, stop: int, cursors: np.ndarray, n_kept: int
) -> None:
    """Give each leader the next label for its size. Labels from ``n_kept`` on are noise."""
    for first in range(start, stop, LANES):
        lanes = leading_lanes(leaders, first, stop)
        while lanes:
            row = first + lowest_lane(lanes)
            lanes &= lanes - 1
            if -get(leaders, row) < len(cursors):
                label = advance_cursor(cursors, -get(leaders, row))
                put(leaders, row, NOISE - 1 - label if label < n_kept else NOISE)


# pythran export write_labels(int32[:], int, int, int, int32[:] or int64[:])
def write_labels(
    leaders: np.ndarray, start: int, stop: int, next_alone: int, labels: np.ndarray
) -> None:
    """Points that are alone take labels from ``next_alone`` on, or are noise if that is -1."""
    step = int(next_alone >= 0)
    for row in range(start, stop):
        entry = get(leaders, row)
        label = NOISE - 1 - get(leaders, entry + (-int(entry < 0) & (row - entry)))
        alone = -int(entry == SINGLETON)
        put(labels, row, label + (alone & (next_alone - label)))
        next_alone += alone & step


# pythran export write_sizes(int32[:], int32[:], int, int, int32[:] or int64[:])
def write_sizes(
    values: np.ndarray, ends: np.ndarray, start: int, stop: int, sizes: np.ndarray
) -> None:
    """Fill in a chunk of the sizes, in which ``values[k]`` runs up to ``ends[k]``."""
    for k in range(len(values)):
        value, end = get(values, k), min(get(ends, k), stop)
        for label in range(start, end):
            put(sizes, label, value)
        start = max(start, end)

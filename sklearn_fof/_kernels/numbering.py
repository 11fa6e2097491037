"""From a forest in tree order to labels in row order, a chunk at a time.

A group's leader is its lowest row. The forest becomes ``leaders``, in which a leader holds minus
its group's size, and any other row holds its leader. Groups are then numbered by a counting sort
on size that goes through the rows in order, which breaks ties by the lowest row.
"""

import numpy as np

from .axes import smaller

# The columns of a tally.
SIZE = 0
LEADER = 1


# pythran export tally_chunk(int32[:], int32[:], int, int, int32[:, 2] order(C), int32[:])
def tally_chunk(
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
            strays[n_strays], tally[i, SIZE] = i, 1
            n_strays += 1
            continue
        assert above >= 0
        top = above if parent[above] < start else int(parent[above])
        assert top >= 0
        parent[i] = top
        tally[top, SIZE] += 1
        tally[top, LEADER] = smaller(tally[top, LEADER], order[i])
    return n_strays


# pythran export tally_strays(int32[:], int32[:], int32[:, 2] order(C))
def tally_strays(parent: np.ndarray, strays: np.ndarray, tally: np.ndarray) -> None:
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


# pythran export count_sizes(int32[:], int, int, int32[:], int32[:])
def count_sizes(
    leaders: np.ndarray, start: int, stop: int, counts: np.ndarray, large: np.ndarray
) -> int:
    """Count a chunk's leaders by size; list in ``large`` those with no slot in ``counts``."""
    n_large = 0
    for row in range(start, stop):
        assert row >= 0
        size = max(-int(leaders[row]), 0)
        assert size >= 0
        if size < len(counts):
            counts[size] += 1
        else:
            large[n_large] = row
            n_large += 1
    return n_large


# pythran export label_leaders(int32[:], int, int, int32[:], int)
def label_leaders(
    leaders: np.ndarray, start: int, stop: int, cursors: np.ndarray, n_kept: int
) -> None:
    """Give each leader the next label for its size, or -1 from ``n_kept`` on. See `marked`."""
    for row in range(start, stop):
        assert row >= 0
        entry = int(leaders[row])
        size = max(-entry, 0)
        assert size >= 0
        if size < len(cursors):
            label = int(cursors[size])
            cursors[size] = label + int(size > 0)
            leaders[row] = entry + int(size > 0) * (-2 - (label if label < n_kept else -1) - entry)


# pythran export write_labels(int32[:], int, int, int32[:] or int64[:])
def write_labels(leaders: np.ndarray, start: int, stop: int, labels: np.ndarray) -> None:
    for row in range(start, stop):
        assert row >= 0
        entry = int(leaders[row])
        leader = entry + int(entry < 0) * (row - entry)
        assert leader >= 0
        labels[row] = -2 - leaders[leader]

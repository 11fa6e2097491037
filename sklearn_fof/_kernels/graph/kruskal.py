"""Take edges in rising order: to keep a minimum spanning forest, or to write its hierarchy.

Edges are ordered by their height and then by their ends, the lower first, so the forest is unique.
``history[i]`` has the point that i went under, and the edge that put it there. No path in it is
ever shortened, so it tells of any edge whether lighter ones join its ends.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND
from ..graph.union_find import set_parent, splay

# The columns of a history. A root is above itself, and has its group's size in place of an edge.
ABOVE = 0
EDGE = 1

# The columns of SciPy's linkage matrix, after ONE and OTHER.
HEIGHT = 2
SIZE = 3

# The columns of what is known of a root while the matrix is written.
MERGE = 0
GAINED = 1


# pythran export keep_spanning_edges(int32[:, 2] order(C), float64[:], int32[:, 2] order(C))
def keep_spanning_edges(pairs: np.ndarray, heights: np.ndarray, history: np.ndarray) -> int:
    """Move the rising edges that join two groups to the front, and return their number."""
    for i in range(len(history)):
        history[i, ABOVE], history[i, EDGE] = i, 1
    count = 0
    for k in range(len(pairs)):
        i, j, height = int(pairs[k, FIRST]), int(pairs[k, SECOND]), float(heights[k])
        one, other = top_of(history, i), top_of(history, j)
        if one != other:
            if history[one, EDGE] < history[other, EDGE]:
                one, other = other, one
            history[one, EDGE] += history[other, EDGE]
            history[other, ABOVE], history[other, EDGE] = one, count
            pairs[count, FIRST], pairs[count, SECOND], heights[count] = i, j, height
            count += 1
    return count


def top_of(history: np.ndarray, i: int) -> int:
    while history[i, ABOVE] != i:
        i = int(history[i, ABOVE])
    return i


# pythran export keep_improving_edges(
#     int32[:, 2] order(C), float64[:], int32[:, 2] order(C), int32[:, 2] order(C), float64[:])
def keep_improving_edges(
    kept: np.ndarray,
    kept_heights: np.ndarray,
    history: np.ndarray,
    pairs: np.ndarray,
    heights: np.ndarray,
) -> int:
    """Move the edges that would lighten the kept forest to the front, and return their number."""
    count = 0
    for k in range(len(pairs)):
        i, j, height = int(pairs[k, FIRST]), int(pairs[k, SECOND]), float(heights[k])
        edge = height, min(i, j), max(i, j)
        pairs[count, FIRST], pairs[count, SECOND], heights[count] = min(i, j), max(i, j), height
        one = top_before(kept, kept_heights, history, i, edge)
        count += int(one != top_before(kept, kept_heights, history, j, edge))
    return count


def top_before(
    kept: np.ndarray, heights: np.ndarray, history: np.ndarray, i: int, edge: tuple
) -> int:
    """The root that point ``i`` has by the kept edges that do not come after ``edge``."""
    height, low, high = edge
    assert i >= 0
    while history[i, ABOVE] != i:
        k = int(history[i, EDGE])
        assert k >= 0
        later = kept[k, FIRST] > low or (kept[k, FIRST] == low and kept[k, SECOND] > high)
        if heights[k] > height or (heights[k] == height and later):
            break
        i = int(history[i, ABOVE])
        assert i >= 0
    return i


# pythran export write_linkage_rows(
#     int32[:, 2] order(C), int, int, int32[:], int32[:, 2] order(C), float64[:, 4] order(C))
def write_linkage_rows(
    pairs: np.ndarray,
    start: int,
    stop: int,
    parent: np.ndarray,
    latest: np.ndarray,
    linkage: np.ndarray,
) -> None:
    """Write a range of the rows of a linkage matrix but for their heights, from rising edges.

    ``latest`` has for each root its last merge and the points that it has gained, or else zeros.
    """
    n = len(parent)
    for k in range(start, stop):
        assert k >= 0
        one, other = splay(parent, int(pairs[k, FIRST])), splay(parent, int(pairs[k, SECOND]))
        assert one >= 0 and other >= 0
        gained, more = int(latest[one, GAINED]), int(latest[other, GAINED])
        a = n + int(latest[one, MERGE]) if gained else one
        b = n + int(latest[other, MERGE]) if more else other
        linkage[k, FIRST], linkage[k, SECOND] = min(a, b), max(a, b)
        linkage[k, SIZE] = gained + more + 2
        root = min(one, other)
        assert root >= 0
        set_parent(parent, root, max(one, other))
        latest[root, MERGE], latest[root, GAINED] = k, gained + more + 1

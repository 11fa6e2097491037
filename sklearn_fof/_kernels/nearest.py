"""Find the nearest point of a tree within the length; of equally near points, the lowest row.

The search goes to the nearer child first. A node is dropped if its box is further than the best
point so far, or as far and without a lower row, so copies of one point cost nothing.
"""

import numpy as np

from .geometry import box_gap, separation
from .layout import CHILD, FIRST_ROW, HIGH, LEAF_SIZE, LIMIT, LOW, SLICE, START, STOP

NO_ROW = 2**31 - 1


# pythran export search(
#     float32[3, :] order(C) or float32[:, :] order(C) or
#     float64[3, :] order(C) or float64[:, :] order(C),
#     int32[:], int32[:, 4] order(C), float64[:, 2, :],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
#     float64[:, :] order(C), int, int32[:], float64[:], int32[:])
def search(
    points: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    metric: tuple,
    queries: np.ndarray,
    q: int,
    stack: np.ndarray,
    gaps: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Write the nearest row, or -1, for a slice of queries from ``q`` on.

    Returns the next query, and the work done. ``stack`` and ``gaps`` are scratch space, longer than
    the tree is deep.
    """
    n_axes = len(points)
    spot = np.empty((1, 2, n_axes))
    budget = SLICE // n_axes + 1
    while q < len(rows) and budget > 0:
        assert q >= 0
        for k in range(n_axes):
            spot[0, LOW, k] = spot[0, HIGH, k] = queries[k, q]
        best, best_row = metric[LIMIT], NO_ROW
        stack[0], gaps[0], top = 0, 0.0, 1
        while top:
            top -= 1
            assert top >= 0
            m = int(stack[top])
            assert m >= 0
            if not precedes(gaps[top], int(nodes[m, FIRST_ROW]), best, best_row):
                continue
            budget -= LEAF_SIZE
            child = int(nodes[m, CHILD])
            if child:
                one = box_gap(points, boxes, child, spot, 0, metric)
                other = box_gap(points, boxes, child + 1, spot, 0, metric)
                swap = int(other < one)
                stack[top], gaps[top] = child + 1 - swap, max(one, other)
                top += int(max(one, other) <= best)
                assert top >= 0
                stack[top], gaps[top] = child + swap, min(one, other)
                top += 1
                continue
            for i in range(int(nodes[m, START]), int(nodes[m, STOP])):
                gap = separation(points, i, queries, q, metric)
                if gap <= best and precedes(gap, int(order[i]), best, best_row):
                    best, best_row = gap, int(order[i])
        rows[q] = -1 if best_row == NO_ROW else best_row
        q += 1
    return q, (SLICE // n_axes + 1 - budget) * n_axes


def precedes(gap: float, row: int, best: float, best_row: int) -> bool:
    return gap < best or (gap == best and row < best_row)

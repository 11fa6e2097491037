"""List the points of a tree that are within each query's own limit."""

import numpy as np

from .geometry import box_gap, separation
from .layout import CHILD, HIGH, LEAF_SIZE, LOW, SLICE, START, STOP
from .pairs import put_pair


# pythran export list_within(
#     float64[:, :] order(C), int32[:], int32[:, 4] order(C), float64[:, 2, :],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
#     float64[:, :] order(C), float64[:], int, int32[:], int32[:, 2] order(C))
def list_within(
    points: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    metric: tuple,
    queries: np.ndarray,
    limits: np.ndarray,
    q: int,
    stack: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """Pair a slice of the queries with rows; return the next query, the pairs and the work."""
    spot, count, budget = np.empty((1, 2, len(points))), 0, SLICE // len(points) + 1
    while q < len(limits) and count + len(order) <= len(pairs) and budget > 0:
        assert q >= 0
        for k in range(len(points)):
            spot[0, LOW, k] = spot[0, HIGH, k] = queries[k, q]
        stack[0], top = 0, 1
        while top:
            top -= 1
            m = int(stack[top])
            assert m >= 0
            budget -= LEAF_SIZE
            if box_gap(points, boxes, m, spot, 0, metric) > limits[q]:
                continue
            if nodes[m, CHILD]:
                stack[top], stack[top + 1] = nodes[m, CHILD], nodes[m, CHILD] + 1
                top += 2
                continue
            for i in range(int(nodes[m, START]), int(nodes[m, STOP])):
                if not separation(points, i, queries, q, metric) > limits[q]:
                    count = put_pair(pairs, count, q, int(order[i]))
        q += 1
    return q, count, (SLICE // len(points) + 1 - budget) * len(points)

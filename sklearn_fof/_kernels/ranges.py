"""List the points of a tree that may be within each query's own limit."""

import numpy as np

from .layout import CHILD, LANES, SLICE, START
from .masks import all_lanes, lowest_lane
from .pairs import put_pair
from .sieve import box_to_box, lanes_within, new_probe, point_to_box
from .spots import aim, measure_lanes, sieve_limit


# pythran export list_within(
#     (float64[:, :] order(C), float64[:, :] order(C)), int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     float64[:, :] order(C), float64[:], int, int32[:], int32[:, 2] order(C))
def list_within(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    metric: tuple,
    queries: np.ndarray,
    limits: np.ndarray,
    q: int,
    stack: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """Pair a slice of the queries with rows; return the next query, the pairs and the work."""
    points, boxes = places
    probe, spot = new_probe(points, metric), np.empty((2 * len(points), 1))
    count, budget = 0, SLICE // len(points) + 1
    while q < len(limits) and count + len(order) <= len(pairs) and budget > 0:
        aim(points, queries, q, spot, probe)
        stack[0], top, limit = 0, 1, sieve_limit(limits[q], probe)
        while top:
            top -= 1
            budget -= LANES
            m = int(stack[top])
            assert m >= 0
            start, child = int(nodes[m, START]), int(nodes[m, CHILD])
            if child:
                measure_lanes(points, boxes, child, probe, box_to_box, metric)
            else:
                measure_lanes(points, points, start, probe, point_to_box, metric)
            near = lanes_within(probe, limit, metric) & all_lanes(nodes, m)
            while near:
                lane = lowest_lane(near)
                near &= near - 1
                if child:
                    stack[top], top = child + lane, top + 1
                else:
                    count = put_pair(pairs, count, q, int(order[start + lane]))
        q += 1
    return q, count, (SLICE // len(points) + 1 - budget) * len(points)

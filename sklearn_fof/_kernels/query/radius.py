"""List the points of a tree that may be within each query's own limit."""

import numpy as np

from ..common.bitmask import LANES, lowest_lane
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL
from ..tree.layout import CHILD, START, all_lanes
from ..tree.query_box import aim, measure_lanes, sieve_limit
from ..tree.simd_prefilter import box_to_box, lanes_within, point_to_box
from ..tree.simd_scratch import new_simd_scratch


# pythran export query_radius(
#     (float64[:, :] order(C), float64[:, :] order(C)), int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     float64[:, :] order(C), float64[:], int, int32[:], int32[:, 2] order(C))
def query_radius(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    params: tuple,
    queries: np.ndarray,
    limits: np.ndarray,
    q: int,
    stack: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """Pair a slice of the queries with rows; return the next query, the pairs and the work."""
    points, boxes = places
    simd_scratch, spot = new_simd_scratch(points, params), np.empty((2 * len(points), 1))
    count, budget = 0, WORK_PER_CALL // len(points) + 1
    while q < len(limits) and count + len(order) <= len(pairs) and budget > 0:
        aim(points, queries, q, spot, simd_scratch)
        stack[0], top, limit = 0, 1, sieve_limit(limits[q], simd_scratch)
        while top:
            top -= 1
            budget -= LANES
            m = int(stack[top])
            assert m >= 0
            start, child = int(nodes[m, START]), int(nodes[m, CHILD])
            if child:
                measure_lanes(points, boxes, child, simd_scratch, box_to_box, params)
            else:
                measure_lanes(points, points, start, simd_scratch, point_to_box, params)
            near = lanes_within(simd_scratch, limit, params) & all_lanes(nodes, m)
            while near:
                lane = lowest_lane(near)
                near &= near - 1
                if child:
                    stack[top], top = child + lane, top + 1
                else:
                    count = append_pair(pairs, count, q, int(order[start + lane]))
        q += 1
    return q, count, (WORK_PER_CALL // len(points) + 1 - budget) * len(points)

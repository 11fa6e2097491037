"""Share one walk between several lengths.

A bridge is a pair of points in different groups. Groups only merge as the length grows, so the
bridges that are within a long length hold every link that a shorter one can add. This walk lists
them with the steps of `frames`, and changes nothing, so threads share its arrays.
"""

import numpy as np

from ..common.bitmask import LANES, count_lanes, lowest_lane
from ..common.pair_buffer import FIRST, SECOND, append_pair
from ..common.work_limit import WORK_PER_CALL
from ..graph.union_find import merge, splay
from ..tree.dual_tree import FAN_OUT, are_apart, descend, move_on, top_pair
from ..tree.layout import CHILD, START, node_size
from ..tree.node_components import MIXED, outsiders
from ..tree.node_pair_tests import APART, new_scratch, try_nearest_pair
from ..tree.params import LANE_BITS, RDIST_LIMIT, SMALL_WIDTH
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import lanes_near_node, near_point
from ..tree.simd_scratch import new_simd_scratch


# pythran export list_cross_pairs(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], int32[:], uint32[:, 4] order(C), int, int32[:, 2] order(C), int)
def list_cross_pairs(
    places: tuple,
    nodes: np.ndarray,
    widths: np.ndarray,
    params: tuple,
    roots: np.ndarray,
    owners: np.ndarray,
    stack: np.ndarray,
    top: int,
    bridges: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Do a slice of the walk, or stop where two more leaves might not fit in ``bridges``.

    Returns the new ``top`` and ``count``, and the work done.
    """
    points, boxes = places
    simd_scratch, scratch = new_simd_scratch(points, params), new_scratch(points)
    budget, room = WORK_PER_CALL // len(points) + 1, len(bridges) - LANES * LANES
    while top > 0 and budget > 0 and top + FAN_OUT <= len(stack) and count < room:
        budget -= LANES
        a, b = top_pair(stack, top)
        top = move_on(stack, top, 0)
        assert a >= 0 and b >= 0
        joined = owners[a] == owners[b] and owners[a] != MIXED
        if joined or are_apart(points, boxes, a, b, params):
            continue
        if not nodes[a, CHILD] and not nodes[b, CHILD]:
            budget -= LANES * LANES // 4
            count = list_between(
                points, boxes, nodes, a, b, params, roots, simd_scratch, bridges, count
            )
            continue
        if a != b and widths[a] <= params[SMALL_WIDTH] and widths[b] <= params[SMALL_WIDTH]:
            budget -= node_size(nodes, a) + node_size(nodes, b)
            if try_nearest_pair(points, nodes, boxes, a, b, params, scratch)[0] == APART:
                continue
        top = descend(points, boxes, nodes, widths, a, b, params, simd_scratch, stack, top)
    return top, count, (WORK_PER_CALL // len(points) + 1 - budget) * len(points)


def list_between(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    roots: np.ndarray,
    simd_scratch: np.ndarray,
    bridges: np.ndarray,
    count: int,
) -> int:
    """List the bridges that pass the sieve, between two leaves or within one."""
    set_weights(points, boxes, a, boxes, b, params, simd_scratch)
    ones = lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch)
    others = lanes_near_node(points, boxes, nodes, b, a, params, simd_scratch)
    if count_lanes(others) < count_lanes(ones):
        a, b, ones, others = b, a, others, ones
    start_a, start_b = int(nodes[a, START]), int(nodes[b, START])
    while ones:
        i = start_a + lowest_lane(ones)
        assert i >= 0
        ones &= ones - 1
        near = near_point(points, start_b, i, simd_scratch, params) & (ones if a == b else others)
        near &= outsiders(roots, start_b, roots[i], params[LANE_BITS])
        while near:
            count = append_pair(bridges, count, i, start_b + lowest_lane(near))
            near &= near - 1
    return count


# pythran export link_cross_pairs(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], int32[:, 2] order(C))
def link_cross_pairs(
    points: np.ndarray, params: tuple, parent: np.ndarray, bridges: np.ndarray
) -> int:
    """Merge the bridges that are friends. Move those that still are bridges to the front."""
    count = 0
    for k in range(len(bridges)):
        i, j = int(bridges[k, FIRST]), int(bridges[k, SECOND])
        if splay(parent, i) == splay(parent, j):
            continue
        if rdist(points, i, points, j, params) <= params[RDIST_LIMIT]:
            merge(parent, i, j)
        else:
            count = append_pair(bridges, count, i, j)
    return count

"""Share one walk between several lengths.

A bridge is a pair of points in different groups. Groups only merge as the length grows, so the
bridges that are within a long length hold every link that a shorter one can add. This walk lists
them with the steps of `frames`, and changes nothing, so threads share its arrays.
"""

import numpy as np

from .box_pairs import APART, new_scratch, size, try_nearest_pair
from .frames import FAN_OUT, are_apart, descend, move_on, top_pair
from .geometry import separation, set_weights
from .layout import CHILD, LANE_BITS, LANES, LIMIT, ONE, OTHER, SLICE, SMALL, START
from .leaves import facing_lanes
from .masks import count_lanes, lowest_lane
from .owners import MIXED, outsiders
from .pairs import put_pair
from .sieve import near_point, new_probe
from .union_find import merge, splay


# pythran export list_bridges(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], int32[:], uint32[:, 4] order(C), int, int32[:, 2] order(C), int)
def list_bridges(
    places: tuple,
    nodes: np.ndarray,
    widths: np.ndarray,
    metric: tuple,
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
    probe, scratch = new_probe(points, metric), new_scratch(points)
    budget, room = SLICE // len(points) + 1, len(bridges) - LANES * LANES
    while top > 0 and budget > 0 and top + FAN_OUT <= len(stack) and count < room:
        budget -= LANES
        a, b = top_pair(stack, top)
        top = move_on(stack, top, 0)
        assert a >= 0 and b >= 0
        joined = owners[a] == owners[b] and owners[a] != MIXED
        if joined or are_apart(points, boxes, a, b, metric):
            continue
        if not nodes[a, CHILD] and not nodes[b, CHILD]:
            budget -= LANES * LANES // 4
            count = list_between(points, boxes, nodes, a, b, metric, roots, probe, bridges, count)
            continue
        if a != b and widths[a] <= metric[SMALL] and widths[b] <= metric[SMALL]:
            budget -= size(nodes, a) + size(nodes, b)
            if try_nearest_pair(points, nodes, boxes, a, b, metric, scratch)[0] == APART:
                continue
        top = descend(points, boxes, nodes, widths, a, b, metric, probe, stack, top)
    return top, count, (SLICE // len(points) + 1 - budget) * len(points)


def list_between(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    roots: np.ndarray,
    probe: np.ndarray,
    bridges: np.ndarray,
    count: int,
) -> int:
    """List the bridges that pass the sieve, between two leaves or within one."""
    set_weights(points, boxes, a, boxes, b, metric, probe)
    ones = facing_lanes(points, boxes, nodes, a, b, metric, probe)
    others = facing_lanes(points, boxes, nodes, b, a, metric, probe)
    if count_lanes(others) < count_lanes(ones):
        a, b, ones, others = b, a, others, ones
    start_a, start_b = int(nodes[a, START]), int(nodes[b, START])
    while ones:
        i = start_a + lowest_lane(ones)
        assert i >= 0
        ones &= ones - 1
        near = near_point(points, start_b, i, probe, metric) & (ones if a == b else others)
        near &= outsiders(roots, start_b, roots[i], metric[LANE_BITS])
        while near:
            count = put_pair(bridges, count, i, start_b + lowest_lane(near))
            near &= near - 1
    return count


# pythran export cross_bridges(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], int32[:, 2] order(C))
def cross_bridges(
    points: np.ndarray, metric: tuple, parent: np.ndarray, bridges: np.ndarray
) -> int:
    """Merge the bridges that are friends. Move those that still are bridges to the front."""
    count = 0
    for k in range(len(bridges)):
        i, j = int(bridges[k, ONE]), int(bridges[k, OTHER])
        if splay(parent, i) == splay(parent, j):
            continue
        if separation(points, i, points, j, metric) <= metric[LIMIT]:
            merge(parent, i, j)
        else:
            count = put_pair(bridges, count, i, j)
    return count

"""Share one walk between several lengths.

A bridge is a pair of points in different groups. Groups only merge as the length grows, so the
bridges that are within a long length hold every link that a shorter one can add. This walk lists
them with the steps of `dual_tree`, and changes nothing, so threads share its arrays.
"""

import numpy as np

from .box_pairs import APART, try_nearest_pair
from .dual_tree import FAN_OUT, descend, push, size
from .geometry import separation, set_weights
from .layout import CHILD, LANE_BITS, LEAF_SIZE, LIMIT, ONE, OTHER, SLICE, SMALL, START
from .leaves import facing_lanes
from .sieve import bit_if, count_lanes, first_lanes, lowest_lane, near_point, new_probe
from .union_find import merge, splay


# pythran export mark_whole(
#     int32[:, 4] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
#     int32[:], int32[:])
def mark_whole(nodes: np.ndarray, metric: tuple, roots: np.ndarray, whole: np.ndarray) -> None:
    """Mark the nodes whose points have one root."""
    for step in range(len(nodes)):
        m = len(nodes) - 1 - step
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        if child:
            joined = roots[start] == roots[nodes[child + 1, START]]
            whole[m] = whole[child] & whole[child + 1] & int(joined)
        else:
            whole[m] = not outsiders(roots, start, roots[start], metric) & first_lanes(
                size(nodes, m)
            )


# pythran export list_bridges(
#     float32[3, :] order(C) or float32[:, :] order(C) or
#     float64[3, :] order(C) or float64[:, :] order(C),
#     int32[:, 4] order(C), float64[:, 2, :], float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
#     int32[:], int32[:], int32[:, 2] order(C), int, int32[:, 2] order(C), int)
def list_bridges(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    widths: np.ndarray,
    metric: tuple,
    roots: np.ndarray,
    whole: np.ndarray,
    stack: np.ndarray,
    top: int,
    bridges: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """Do a slice of the walk, or stop where two more leaves might not fit in ``bridges``.

    Returns the new ``top`` and ``count``, and the work done. ``roots`` is padded like the points.
    """
    probe, direction = new_probe(points, metric), np.empty(len(points))
    budget, room = SLICE // len(points) + 1, len(bridges) - LEAF_SIZE * LEAF_SIZE
    while top > 0 and budget > 0 and top + FAN_OUT <= len(stack) and count < room:
        top -= 1
        budget -= LEAF_SIZE
        a, b = int(stack[top, ONE]), int(stack[top, OTHER])
        assert a >= 0 and b >= 0
        if whole[a] & whole[b] and roots[nodes[a, START]] == roots[nodes[b, START]]:
            continue
        if not nodes[a, CHILD] and not nodes[b, CHILD]:
            budget -= LEAF_SIZE * LEAF_SIZE // 4
            count = list_between(points, nodes, boxes, a, b, metric, roots, probe, bridges, count)
            continue
        if a != b and widths[a] <= metric[SMALL] and widths[b] <= metric[SMALL]:
            budget -= size(nodes, a) + size(nodes, b)
            if try_nearest_pair(points, nodes, boxes, a, b, metric, direction)[0] == APART:
                continue
        top = descend(points, nodes, boxes, widths, a, b, metric, stack, top)
    return top, count, (SLICE // len(points) + 1 - budget) * len(points)


def list_between(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    roots: np.ndarray,
    probe: np.ndarray,
    bridges: np.ndarray,
    count: int,
) -> int:
    """List the bridges that pass the sieve, between two leaves or within one."""
    set_weights(points, boxes, a, b, metric, probe)
    lanes_a = facing_lanes(points, nodes, boxes, a, b, metric, probe)
    lanes_b = facing_lanes(points, nodes, boxes, b, a, metric, probe) if lanes_a else 0
    if count_lanes(lanes_b) < count_lanes(lanes_a):
        a, b, lanes_a, lanes_b = b, a, lanes_b, lanes_a
    start_a, start_b = int(nodes[a, START]), int(nodes[b, START])
    while lanes_a:
        i = start_a + lowest_lane(lanes_a)
        assert i >= 0
        lanes_a &= lanes_a - 1
        near = near_point(points, start_b, points, i, probe, metric)
        near &= outsiders(roots, start_b, roots[i], metric) & (lanes_a if a == b else lanes_b)
        while near:
            count = push(bridges, count, i, start_b + lowest_lane(near), True)
            near &= near - 1
    return count


def outsiders(roots: np.ndarray, start: int, root: np.int32, metric: tuple) -> int:
    """The lanes from ``start`` on that have another root."""
    mask = np.uint32(0)
    for lane in range(LEAF_SIZE):
        mask |= bit_if(root_at(roots, start + lane) != root, metric[LANE_BITS][lane])
    return int(mask)


def root_at(roots: np.ndarray, i: int) -> np.int32:
    assert i >= 0
    return roots[i]


# pythran export cross_bridges(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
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
            count = push(bridges, count, i, j, True)
    return count

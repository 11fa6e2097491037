"""Link the points of one leaf, or of two: sift, confirm, merge.

A pair is confirmed only if it would join two groups, so there are about as many exact tests as
there are merges, however many friends each point has.
"""

import numpy as np

from .geometry import separation, set_weights
from .layout import LIMIT, START, STOP
from .sieve import FEW_AXES, count_lanes, first_lanes, lowest_lane, near_box, near_point
from .union_find import adopt, merge, splay


def link_within(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    m: int,
    metric: tuple,
    parent: np.ndarray,
    probe: np.ndarray,
    sifted: np.ndarray,
) -> bool:
    """Group the points of a leaf, which are all still alone; return whether they form one.

    This is a breadth-first search whose sets are bit masks.
    """
    start, count = int(nodes[m, START]), int(nodes[m, STOP] - nodes[m, START])
    set_weights(points, boxes, m, m, metric, probe)
    # Cheap sifts are all made first, so that none waits for the result of another.
    ahead = len(points) <= FEW_AXES
    for lane in range(count if ahead else 0):
        sifted[lane] = near_point(points, start, points, start + lane, probe, metric)
    alone, frontier, root = first_lanes(count), 0, start
    while alone:
        if not frontier:
            frontier = alone & -alone
            alone ^= frontier
            root = start + lowest_lane(frontier)
        place = lowest_lane(frontier)
        assert place >= 0
        i, frontier = start + place, frontier & (frontier - 1)
        near = int(sifted[place]) if ahead else near_point(points, start, points, i, probe, metric)
        near &= alone
        while near:
            bit, j = near & -near, start + lowest_lane(near)
            near ^= bit
            if separation(points, i, points, j, metric) <= metric[LIMIT]:
                adopt(parent, root, j)
                alone ^= bit
                frontier |= bit
    return root == start


def facing_lanes(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    probe: np.ndarray,
) -> int:
    """The points of leaf ``a`` that may have a friend in node ``b``."""
    assert a >= 0
    near = near_box(points, int(nodes[a, START]), boxes, b, probe, metric)
    return near & first_lanes(int(nodes[a, STOP] - nodes[a, START]))


def link_between(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    parent: np.ndarray,
    whole: np.ndarray,
    probe: np.ndarray,
) -> None:
    """Merge every pair of friends that has one point in each of two leaves."""
    set_weights(points, boxes, a, b, metric, probe)
    lanes_a = facing_lanes(points, nodes, boxes, a, b, metric, probe)
    if not lanes_a:
        return
    # Narrowing down the other leaf costs as much as sifting one point against all of it.
    lanes_b = first_lanes(int(nodes[b, STOP] - nodes[b, START]))
    if count_lanes(lanes_a) > 2:
        lanes_b = facing_lanes(points, nodes, boxes, b, a, metric, probe)
    if count_lanes(lanes_b) < count_lanes(lanes_a):
        a, b, lanes_a, lanes_b = b, a, lanes_b, lanes_a
    start_a, start_b = int(nodes[a, START]), int(nodes[b, START])
    while lanes_a:
        i = start_a + lowest_lane(lanes_a)
        lanes_a &= lanes_a - 1
        if whole[b] and splay(parent, i) == splay(parent, start_b):
            continue
        near = near_point(points, start_b, points, i, probe, metric) & lanes_b
        if not near:
            continue
        root = splay(parent, i)
        while near:
            j = start_b + lowest_lane(near)
            near &= near - 1
            if splay(parent, j) == root:
                continue
            if separation(points, i, points, j, metric) <= metric[LIMIT]:
                root = merge(parent, i, j)
                if whole[a] and whole[b]:
                    return
                if whole[b]:
                    break

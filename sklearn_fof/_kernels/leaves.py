"""Link the points of one leaf: sift, confirm, merge.

A pair is confirmed only if it would join two groups, so there are about as many exact tests as
there are merges, however many friends each point has.
"""

import numpy as np

from .geometry import separation, set_weights
from .layout import LIMIT, LOOSE, MATES, N_LANES, PARENT, START, STOP
from .masks import all_lanes, lowest_lane
from .sieve import near_box, near_each


def link_within(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    m: int,
    metric: tuple,
    groups: tuple,
    probe: np.ndarray,
    sifted: np.ndarray,
) -> None:
    """Plant the points of a leaf in the forest, by a search whose sets are masks.

    The search has one loop, which takes a point at a time: its end is the only branch in doubt.
    """
    assert m >= 0
    start, count, lanes = int(nodes[m, START]), int(nodes[m, N_LANES]), all_lanes(nodes, m)
    assert start >= 0
    set_weights(points, boxes, m, boxes, m, metric, probe)
    near_each(points, start, count, probe, metric, sifted)
    unseen = 0
    for lane in range(count):
        i, bit = start + lane, 1 << lane
        assert i >= 0
        groups[PARENT][i], groups[MATES][i] = i, bit
        unseen |= int(sifted[lane]) ^ bit
    group = frontier = 0
    while unseen:
        group &= -int(frontier != 0)
        lane = lowest_lane(frontier | (unseen & -int(frontier == 0)))
        assert lane >= 0
        near, bit = int(sifted[lane]), 1 << lane
        # The first point of a group is its own friend.
        friend = lowest_lane(near & group | (bit & -int(group == 0)))
        assert friend >= 0
        if not separation(points, start + lane, points, start + friend, metric) <= metric[LIMIT]:
            sifted[lane] = near & ~(1 << friend)
            sifted[friend] &= ~bit
            frontier &= ~0 if sifted[lane] & group else ~bit
            continue
        group, unseen = group | bit, unseen & ~bit
        frontier = (frontier | near) & unseen
        i, root = start + lane, start + lowest_lane(group)
        assert i >= 0 and root >= 0
        groups[PARENT][i], groups[MATES][root] = root, group
    for i in range(start, start + count):
        root = int(groups[PARENT][i])
        assert i >= 0 and root >= 0
        groups[MATES][i] = groups[MATES][root]
    groups[LOOSE][m] = lanes & ~int(groups[MATES][start])


def plant_whole(nodes: np.ndarray, m: int, groups: tuple) -> None:
    """Plant the points of a leaf as one group."""
    assert m >= 0
    start, lanes = int(nodes[m, START]), all_lanes(nodes, m)
    for i in range(start, int(nodes[m, STOP])):
        assert i >= 0
        groups[PARENT][i], groups[MATES][i] = start, lanes
    groups[LOOSE][m] = 0


def facing_lanes(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    probe: np.ndarray,
) -> int:
    """The points of leaf ``a`` that may have a friend in node ``b``."""
    assert a >= 0
    return near_box(points, boxes, int(nodes[a, START]), b, probe, metric) & all_lanes(nodes, a)

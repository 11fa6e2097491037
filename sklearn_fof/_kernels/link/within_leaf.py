"""Link the points of one leaf: sift, confirm, merge.

A pair is confirmed only if it would join two groups, so there are about as many exact tests as
there are merges, however many friends each point has.
"""

import numpy as np

from ..common.bitmask import lowest_lane
from ..link.component_state import PARENT, SAME_COMPONENT, UNJOINED
from ..tree.layout import N_LANES, START, STOP, all_lanes
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import near_each


def link_within(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    m: int,
    params: tuple,
    groups: tuple,
    simd_scratch: np.ndarray,
    sifted: np.ndarray,
) -> None:
    """Plant the points of a leaf in the forest, by a search whose sets are masks.

    The search has one loop, which takes a point at a time: its end is the only branch in doubt.
    """
    assert m >= 0
    start, count, lanes = int(nodes[m, START]), int(nodes[m, N_LANES]), all_lanes(nodes, m)
    assert start >= 0
    set_weights(points, boxes, m, boxes, m, params, simd_scratch)
    near_each(points, start, count, simd_scratch, params, sifted)
    unseen = 0
    for lane in range(count):
        i, bit = start + lane, 1 << lane
        assert i >= 0
        groups[PARENT][i], groups[SAME_COMPONENT][i] = i, bit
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
        if not rdist(points, start + lane, points, start + friend, params) <= params[RDIST_LIMIT]:
            sifted[lane] = near & ~(1 << friend)
            sifted[friend] &= ~bit
            frontier &= ~0 if sifted[lane] & group else ~bit
            continue
        group, unseen = group | bit, unseen & ~bit
        frontier = (frontier | near) & unseen
        i, root = start + lane, start + lowest_lane(group)
        assert i >= 0 and root >= 0
        groups[PARENT][i], groups[SAME_COMPONENT][root] = root, group
    for i in range(start, start + count):
        root = int(groups[PARENT][i])
        assert i >= 0 and root >= 0
        groups[SAME_COMPONENT][i] = groups[SAME_COMPONENT][root]
    groups[UNJOINED][m] = lanes & ~int(groups[SAME_COMPONENT][start])


def plant_whole(nodes: np.ndarray, m: int, groups: tuple) -> None:
    """Plant the points of a leaf as one group."""
    assert m >= 0
    start, lanes = int(nodes[m, START]), all_lanes(nodes, m)
    for i in range(start, int(nodes[m, STOP])):
        assert i >= 0
        groups[PARENT][i], groups[SAME_COMPONENT][i] = start, lanes
    groups[UNJOINED][m] = 0

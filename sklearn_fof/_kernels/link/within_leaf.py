"""Link the points inside one leaf of the kd-tree, which also initialises their union-find entries.

Points are friends if they are within the linking length: if their reduced distance (rdist), such as
the squared distance, is at most ``params[RDIST_LIMIT]``.

A leaf's up to 32 points are its *lanes*, and a set of lanes is a bit mask. The *prefilter*, a SIMD
test that may pass too much but never drops friends, proposes candidate pairs. A pair is verified
with the exact rdist only if it would join two components. So there are about as many exact tests as
there are merges, however many friends each point has.

``points[:, i]`` is the point at position i in tree order. ``nodes[m]`` gives leaf m's range of
positions, from START to STOP, and their number, N_LANES. ``boxes[:, m]`` is its bounding box. The
assertions make Pythran omit its tests for negative indices. `link_within_leaf` and `connect_leaf`
write three fields of ``state`` (see `component_state`):

- ``state[PARENT][i]``: the root of point i, which is the lowest position in its component.
- ``state[SAME_COMPONENT][i]``: the lanes in the component of point i.
- ``state[UNJOINED][m]``: the lanes outside the component of the leaf's first point.
"""

import numpy as np

from ..common.bitmask import count_lanes, lowest_lane
from ..link.component_state import PARENT, SAME_COMPONENT, UNJOINED
from ..tree.layout import N_LANES, START, STOP, all_lanes
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import points_surely_near_point, prefilter_within_leaf, sure_limit

# `is_surely_connected` gives up unless the neighbourhoods of about this many points can cover a
# leaf.
MAX_COVERING_POINTS = 5


def link_within_leaf(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    m: int,
    params: tuple,
    state: tuple,
    simd_scratch: np.ndarray,
    candidates: np.ndarray,
) -> None:
    """Find the components inside leaf ``m`` by a flood fill on bit masks, and write ``state``.

    ``candidates`` is scratch space for one mask for each lane: the lanes that may be its friends.
    ``simd_scratch`` is the prefilter's working array. It holds a weight for each axis, by which the
    prefilter multiplies the differences along that axis.
    """
    assert m >= 0
    start, count, lanes = int(nodes[m, START]), int(nodes[m, N_LANES]), all_lanes(nodes, m)
    assert start >= 0
    set_weights(points, boxes, m, boxes, m, params, simd_scratch)
    prefilter_within_leaf(points, start, count, simd_scratch, params, candidates)
    # Every point starts alone. Only those that are another point's candidate need a visit. A lane
    # is always its own candidate, and the XOR removes that bit.
    unvisited = 0
    for lane in range(count):
        i, bit = start + lane, 1 << lane
        assert i >= 0
        state[PARENT][i], state[SAME_COMPONENT][i] = i, bit
        unvisited |= int(candidates[lane]) ^ bit
    # ``component`` is being filled, and ``frontier`` holds its unvisited candidates. One loop takes
    # a point at a time for all the components, so its end is the only branch that is hard to
    # predict. In place of branches, ``-int(condition)`` gives a mask of all ones or all zeros.
    component = frontier = 0
    while unvisited:
        # If the frontier is empty, start a new component at the lowest unvisited lane.
        component &= -int(frontier != 0)
        lane = lowest_lane(frontier | (unvisited & -int(frontier == 0)))
        assert lane >= 0
        hits, bit = int(candidates[lane]), 1 << lane
        # Verify one candidate in the component. A component's first point is tested with itself.
        member = lowest_lane(hits & component | (bit & -int(component == 0)))
        assert member >= 0
        if not rdist(points, start + lane, points, start + member, params) <= params[RDIST_LIMIT]:
            # Forget this pair. The lane stays in the frontier if it has another member to try.
            candidates[lane] = hits & ~(1 << member)
            candidates[member] &= ~bit
            frontier &= ~0 if candidates[lane] & component else ~bit
            continue
        component, unvisited = component | bit, unvisited & ~bit
        frontier = (frontier | hits) & unvisited
        i, root = start + lane, start + lowest_lane(component)
        assert i >= 0 and root >= 0
        state[PARENT][i], state[SAME_COMPONENT][root] = root, component
    # So far only each root has the mask of its whole component.
    for i in range(start, start + count):
        root = int(state[PARENT][i])
        assert i >= 0 and root >= 0
        state[SAME_COMPONENT][i] = state[SAME_COMPONENT][root]
    state[UNJOINED][m] = lanes & ~int(state[SAME_COMPONENT][start])


def is_surely_connected(
    points: np.ndarray, nodes: np.ndarray, m: int, params: tuple, simd_scratch: np.ndarray
) -> bool:
    """Try to show, with a few SIMD passes and no exact test, that leaf ``m`` is one component.

    The component starts as the points that are surely near the leaf's middle point. Each further
    pass finds those that are surely near another point, and adds them if one is in the component.
    ``params[UNWEIGHTED]`` must be true.
    """
    assert m >= 0
    start, count, lanes = int(nodes[m, START]), int(nodes[m, N_LANES]), all_lanes(nodes, m)
    limit, middle = sure_limit(points, params), start + (count >> 1)
    component = points_surely_near_point(points, start, middle, limit, simd_scratch, params) & lanes
    if MAX_COVERING_POINTS * count_lanes(component) < count:
        return False
    deferred = 0  # These are the lanes that have failed since the component last grew.
    for _ in range(2 * MAX_COVERING_POINTS):
        untried = lanes & ~component & ~deferred
        if not untried:
            break
        lane = lowest_lane(untried)
        near = points_surely_near_point(points, start, start + lane, limit, simd_scratch, params)
        # In place of branches, ``-int(condition)`` gives a mask of all ones or all zeros.
        touches = -int(near & component != 0)
        component, deferred = (
            component | (near & lanes & touches),
            (deferred | 1 << lane) & ~touches,
        )
    return component == lanes


def connect_leaf(nodes: np.ndarray, m: int, state: tuple) -> None:
    """Initialise all the points of leaf ``m`` as one component, without measuring any distance.

    This is the leaf's share of the procedure ``connect`` of Feng and Modi (2017, Algorithm 3).
    """
    assert m >= 0
    start, lanes = int(nodes[m, START]), all_lanes(nodes, m)
    for i in range(start, int(nodes[m, STOP])):
        assert i >= 0
        state[PARENT][i], state[SAME_COMPONENT][i] = start, lanes
    state[UNJOINED][m] = 0

"""Count each point's friends, itself included, until it has enough.

The points of a leaf go down the tree together, to their own leaf first. A point that is still
waiting has counted all its friends in the nodes that have left the stack.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.bitmask import LANES, lowest_lane
from ..common.work_limit import WORK_PER_CALL
from ..tree.layout import CHILD, N_LANES, START, all_lanes, node_size
from ..tree.params import RDIST_LIMIT, SMALL_WIDTH
from ..tree.rdist import max_rdist, min_rdist, rdist, set_weights
from ..tree.rdist_norm import may_wrap
from ..tree.simd_prefilter import lanes_near_node, near_point
from ..tree.simd_scratch import new_simd_scratch, reset_weights
from ..tree.single_tree import PROBE, STACK, push_children


# pythran export count_friends(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]) list,
#     int, int32[:], int32[:], float64[:], int32[:])
def count_friends(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    both_params: list,
    enough: int,
    leaves: np.ndarray,
    stack: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
) -> tuple[int, int]:
    """Write the counts of the rows in the first few ``leaves``; return how many, and the work.

    ``both_params`` is the metric unwrapped and as it is. ``stack`` and ``bounds`` have room for every
    node.
    """
    points, boxes = places
    scratch = new_simd_scratch(points, both_params[0]), np.empty((0, 1)), stack, bounds
    tally, done, n_sifts = np.empty(LANES, np.int32), 0, 0
    while done < len(leaves) and n_sifts * LANES * len(points) < WORK_PER_CALL:
        a = get(leaves, done)
        assert a >= 0
        params = both_params[int(may_wrap(points, boxes, 0, boxes, a, both_params[1]))]
        reset_weights(points, params, scratch[PROBE])
        n_sifts += count_around(points, boxes, nodes, widths, a, params, enough, scratch, tally)
        for lane in range(int(nodes[a, N_LANES])):
            put(counts, get(order, int(nodes[a, START]) + lane), get(tally, lane))
        done += 1
    return done, n_sifts * LANES * len(points)


def count_around(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    a: int,
    params: tuple,
    enough: int,
    scratch: tuple,
    tally: np.ndarray,
) -> int:
    """Fill in the tally of each lane of leaf ``a``, and return the sifts made."""
    assert a >= 0
    for lane in range(LANES):
        tally[lane] = 0
    waiting, top, n_sifts = all_lanes(nodes, a), 1, 0
    put(scratch[STACK], 0, 0)
    while top and waiting:
        top -= 1
        m = get(scratch[STACK], top)
        assert m >= 0
        n_sifts += 1
        set_weights(points, boxes, a, boxes, m, params, scratch[PROBE])
        lanes = lanes_near_node(points, boxes, nodes, a, m, params, scratch[PROBE]) & waiting
        if not lanes:
            continue
        small = widths[a] <= params[SMALL_WIDTH] and widths[m] <= 2 * params[SMALL_WIDTH]
        whole = small and max_rdist(points, boxes, a, m, params) <= params[RDIST_LIMIT]
        if nodes[m, CHILD] and not whole:
            # The sieve passes boxes that miss by a hair, however many copies of a point they hold.
            if min_rdist(points, boxes, a, boxes, m, params) <= params[RDIST_LIMIT]:
                top = push_children(
                    points, boxes, nodes, a, m, params[RDIST_LIMIT], params, scratch, top
                )
            continue
        while lanes:
            lane = lowest_lane(lanes)
            lanes &= lanes - 1
            count, i = get(tally, lane), int(nodes[a, START]) + lane
            if whole:
                count += node_size(nodes, m)
            else:
                count += friends_in(points, nodes, i, m, params, enough - count, scratch[PROBE])
            put(tally, lane, count)
            waiting &= ~(int(count >= enough) << lane)
            n_sifts += 1
    return n_sifts


def friends_in(
    points: np.ndarray,
    nodes: np.ndarray,
    i: int,
    m: int,
    params: tuple,
    most: int,
    simd_scratch: np.ndarray,
) -> int:
    assert m >= 0
    start, count = int(nodes[m, START]), 0
    near = near_point(points, start, i, simd_scratch, params) & all_lanes(nodes, m)
    while near and count < most:
        j = start + lowest_lane(near)
        near &= near - 1
        count += int(rdist(points, i, points, j, params) <= params[RDIST_LIMIT])
    return count

"""Count each point's friends, itself included, until it has enough.

The points of a leaf go down the tree together, to their own leaf first. A point that is still
waiting has counted all its friends in the nodes that have left the stack.
"""

import numpy as np

from .box_pairs import size
from .descent import PROBE, STACK, push_children
from .geometry import box_gap, box_span, separation, set_weights
from .keys import get, put
from .layout import CHILD, LANES, LIMIT, N_LANES, SLICE, SMALL, START
from .leaves import facing_lanes
from .masks import all_lanes, lowest_lane
from .norms import may_wrap
from .sieve import near_point, new_probe, reset_weights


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
    metrics: list,
    enough: int,
    leaves: np.ndarray,
    stack: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
) -> tuple[int, int]:
    """Write the counts of the rows in the first few ``leaves``; return how many, and the work.

    ``metrics`` is the metric unwrapped and as it is. ``stack`` and ``bounds`` have room for every
    node.
    """
    points, boxes = places
    scratch = new_probe(points, metrics[0]), np.empty((0, 1)), stack, bounds
    tally, done, n_sifts = np.empty(LANES, np.int32), 0, 0
    while done < len(leaves) and n_sifts * LANES * len(points) < SLICE:
        a = get(leaves, done)
        assert a >= 0
        metric = metrics[int(may_wrap(points, boxes, 0, boxes, a, metrics[1]))]
        reset_weights(points, metric, scratch[PROBE])
        n_sifts += count_around(points, boxes, nodes, widths, a, metric, enough, scratch, tally)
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
    metric: tuple,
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
        set_weights(points, boxes, a, boxes, m, metric, scratch[PROBE])
        lanes = facing_lanes(points, boxes, nodes, a, m, metric, scratch[PROBE]) & waiting
        if not lanes:
            continue
        small = widths[a] <= metric[SMALL] and widths[m] <= 2 * metric[SMALL]
        whole = small and box_span(points, boxes, a, m, metric) <= metric[LIMIT]
        if nodes[m, CHILD] and not whole:
            # The sieve passes boxes that miss by a hair, however many copies of a point they hold.
            if box_gap(points, boxes, a, boxes, m, metric) <= metric[LIMIT]:
                top = push_children(points, boxes, nodes, a, m, metric[LIMIT], metric, scratch, top)
            continue
        while lanes:
            lane = lowest_lane(lanes)
            lanes &= lanes - 1
            count, i = get(tally, lane), int(nodes[a, START]) + lane
            if whole:
                count += size(nodes, m)
            else:
                count += friends_in(points, nodes, i, m, metric, enough - count, scratch[PROBE])
            put(tally, lane, count)
            waiting &= ~(int(count >= enough) << lane)
            n_sifts += 1
    return n_sifts


def friends_in(
    points: np.ndarray,
    nodes: np.ndarray,
    i: int,
    m: int,
    metric: tuple,
    most: int,
    probe: np.ndarray,
) -> int:
    assert m >= 0
    start, count = int(nodes[m, START]), 0
    near = near_point(points, start, i, probe, metric) & all_lanes(nodes, m)
    while near and count < most:
        j = start + lowest_lane(near)
        near &= near - 1
        count += int(separation(points, i, points, j, metric) <= metric[LIMIT])
    return count

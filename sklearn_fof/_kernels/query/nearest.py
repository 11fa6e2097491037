"""Find the nearest point of a tree within the length; of equally near points, the lowest row.

Queries come in the leaves of a tree of their own. Each leaf gets a shortlist: nodes that hold all
the points within the length of it, and are few enough for one pass of the sieve. Each of its
queries goes down from there, to the nearest lane first. A node is dropped if its box is further
than the best point so far, or as far and without a lower row, so copies of a point cost little.
"""

import numpy as np

from ..common.arrays import coordinate, get, larger, put, smaller
from ..common.bitmask import LANES, count_lanes, first_lanes, lowest_lane
from ..common.work_limit import WORK_PER_CALL
from ..tree.boxes import set_corners
from ..tree.layout import CHILD, FIRST_ROW, START, all_lanes
from ..tree.params import RDIST_LIMIT, WRAPS
from ..tree.query_box import aim, enclose, measure_lanes, sieve_limit
from ..tree.rdist import min_rdist, prefilter_is_loose, rdist, set_weights
from ..tree.rdist_norm import may_wrap
from ..tree.simd_prefilter import box_to_box, lanes_within, point_to_box
from ..tree.simd_scratch import new_simd_scratch, reset_weights
from ..tree.single_tree import BOUNDS, PROBE, SPOT, STACK, push_lanes

NO_ROW = 2**31 - 1

# The last fields of the scratch space: the nodes on the shortlist, and their boxes.
LISTED = 4
LISTED_BOXES = 5


# pythran export find_nearest(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]) list,
#     float64[:, :] order(C), int32[:], int32[:], int, int32[:], float64[:], int32[:])
def find_nearest(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    both_params: list,
    queries: np.ndarray,
    query_order: np.ndarray,
    edges: np.ndarray,
    leaf: int,
    stack: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Write the nearest row, or -1, for a slice of the leaves that ``edges`` cuts the queries into.

    Returns the next leaf, and the work done. ``both_params`` is the metric unwrapped and as it is.
    ``stack`` and ``bounds`` have room for every node.
    """
    points, boxes = places
    n_axes = len(points)
    simd_scratch, spot = new_simd_scratch(points, both_params[0]), np.empty((2 * n_axes, 1))
    listed, listed_boxes = np.zeros(LANES, np.int32), np.zeros((2 * n_axes, LANES), points.dtype)
    scratch = simd_scratch, spot, stack, bounds, listed, listed_boxes
    n_sifts, found = 0, 0
    while leaf + 1 < len(edges) and n_sifts * LANES * n_axes < WORK_PER_CALL:
        first, last = int(edges[leaf]), int(edges[leaf + 1])
        aim_at_leaf(points, queries, first, last, spot, simd_scratch)
        params = both_params[int(may_wrap(points, boxes, 0, spot, 0, both_params[1]))]
        reset_weights(points, params, simd_scratch)
        lanes = shortlist(points, boxes, nodes, params, scratch)
        for q in range(first, last):
            found, row, n_more = search_from(
                points, boxes, order, nodes, params, queries, q, lanes, found, scratch
            )
            put(rows, get(query_order, q), row)
            n_sifts += n_more
        leaf += 1
    return leaf, n_sifts * LANES * n_axes


def search_from(
    points: np.ndarray,
    boxes: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    params: tuple,
    queries: np.ndarray,
    q: int,
    lanes: int,
    found: int,
    scratch: tuple,
) -> tuple[int, int, int]:
    """Go down from the shortlist; return the nearest point, its row, and the sifts made.

    ``found`` is the last query's point, which is likely to be near.
    """
    aim(points, queries, q, scratch[SPOT], scratch[PROBE])
    best, best_row = rdist(points, found, queries, q, params), get(order, found)
    if not best <= params[RDIST_LIMIT]:
        best, best_row = params[RDIST_LIMIT], NO_ROW
    limit, n_sifts = sieve_limit(best, scratch[PROBE]), 1
    set_weights(points, boxes, 0, scratch[SPOT], 0, params, scratch[PROBE])
    measure_lanes(points, scratch[LISTED_BOXES], 0, scratch[PROBE], box_to_box, params)
    top = push_lanes(lanes_within(scratch[PROBE], limit, params) & lanes, 0, scratch, 0)
    for place in range(top):
        put(scratch[STACK], place, get(scratch[LISTED], get(scratch[STACK], place)))
    while top:
        top -= 1
        assert top >= 0
        m, bound = get(scratch[STACK], top), scratch[BOUNDS][top]
        assert m >= 0
        if bound > limit:
            continue
        # The exact gap is worth its cost unless the sieve has found a leaf to be clearly nearer.
        if nodes[m, CHILD] or bound >= 0.99 * best or prefilter_is_loose(points, params):
            gap = min_rdist(points, boxes, m, scratch[SPOT], 0, params)
            if not precedes(gap, int(nodes[m, FIRST_ROW]), best, best_row):
                continue
        n_sifts += 1
        set_weights(points, boxes, m, scratch[SPOT], 0, params, scratch[PROBE])
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        if child:
            measure_lanes(points, boxes, child, scratch[PROBE], box_to_box, params)
            near = lanes_within(scratch[PROBE], limit, params) & all_lanes(nodes, m)
            top = push_lanes(near, child, scratch, top)
            continue
        measure_lanes(points, points, start, scratch[PROBE], point_to_box, params)
        near = lanes_within(scratch[PROBE], limit, params) & all_lanes(nodes, m)
        while near:
            lane = lowest_lane(near)
            near &= near - 1
            gap, row = (
                rdist(points, start + lane, queries, q, params),
                get(order, start + lane),
            )
            if precedes(gap, row, best, best_row):
                best, best_row, found = gap, row, start + lane
                limit = sieve_limit(best, scratch[PROBE])
                near &= lanes_within(scratch[PROBE], limit, params)
    return found, -1 if best_row == NO_ROW else best_row, n_sifts


def precedes(gap: float, row: int, best: float, best_row: int) -> bool:
    return gap < best or (gap == best and row < best_row)


def aim_at_leaf(
    points: np.ndarray,
    queries: np.ndarray,
    first: int,
    last: int,
    spot: np.ndarray,
    simd_scratch: np.ndarray,
) -> None:
    for k in range(len(points)):
        low = high = coordinate(queries, k, first)
        for q in range(first, last):
            x = coordinate(queries, k, q)
            low, high = smaller(low, x), larger(high, x)
        set_corners(spot, k, 0, low, high)
        enclose(low, high, k, simd_scratch)


def shortlist(
    points: np.ndarray, boxes: np.ndarray, nodes: np.ndarray, params: tuple, scratch: tuple
) -> int:
    """From the root on, replace nodes by their children near the spot. Returns the lanes in use."""
    simd_scratch, spot = scratch[PROBE], scratch[SPOT]
    limit = sieve_limit(params[RDIST_LIMIT], simd_scratch)
    waiting, n_waiting, done, count = np.empty(8 * LANES, np.int32), 1, 0, 0
    waiting[0] = 0
    while done < n_waiting:
        m = int(waiting[done])
        assert m >= 0
        done += 1
        child = int(nodes[m, CHILD])
        if child and n_waiting + LANES <= len(waiting):
            set_weights(points, boxes, m, spot, 0, params, simd_scratch)
            measure_lanes(points, boxes, child, simd_scratch, box_to_box, params)
            near = lanes_within(simd_scratch, limit, params) & all_lanes(nodes, m)
            if count + n_waiting - done + count_lanes(near) <= LANES:
                while near:
                    c = child + lowest_lane(near)
                    near &= near - 1
                    waiting[n_waiting] = c
                    n_waiting += int(
                        not params[WRAPS]
                        or min_rdist(points, boxes, c, spot, 0, params) <= params[RDIST_LIMIT]
                    )
                continue
        scratch[LISTED][count] = m
        for row in range(len(boxes)):
            scratch[LISTED_BOXES][row, count] = coordinate(boxes, row, m)
        count += 1
    return first_lanes(count)

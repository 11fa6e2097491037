"""Find the nearest point of a tree within the length; of equally near points, the lowest row.

Queries come in the leaves of a tree of their own. Each leaf gets a shortlist: nodes that hold all
the points within the length of it, and are few enough for one pass of the sieve. Each of its
queries goes down from there, to the nearest lane first. A node is dropped if its box is further
than the best point so far, or as far and without a lower row, so copies of a point cost little.
"""

import numpy as np

from .axes import coordinate, larger, set_corners, smaller
from .descent import BOUNDS, PROBE, SPOT, STACK, push_lanes
from .geometry import box_gap, separation, set_weights, sieve_is_loose
from .keys import get, put
from .layout import CHILD, FIRST_ROW, LANES, LIMIT, SLICE, START, WRAPS
from .masks import all_lanes, count_lanes, first_lanes, lowest_lane
from .norms import may_wrap
from .sieve import box_to_box, lanes_within, new_probe, point_to_box, reset_weights
from .spots import aim, enclose, measure_lanes, sieve_limit

NO_ROW = 2**31 - 1

# The last fields of the scratch space: the nodes on the shortlist, and their boxes.
LISTED = 4
LISTED_BOXES = 5


# pythran export search(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]) list,
#     float64[:, :] order(C), int32[:], int32[:], int, int32[:], float64[:], int32[:])
def search(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    metrics: list,
    queries: np.ndarray,
    query_order: np.ndarray,
    edges: np.ndarray,
    leaf: int,
    stack: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Write the nearest row, or -1, for a slice of the leaves that ``edges`` cuts the queries into.

    Returns the next leaf, and the work done. ``metrics`` is the metric unwrapped and as it is.
    ``stack`` and ``bounds`` have room for every node.
    """
    points, boxes = places
    n_axes = len(points)
    probe, spot = new_probe(points, metrics[0]), np.empty((2 * n_axes, 1))
    listed, listed_boxes = np.zeros(LANES, np.int32), np.zeros((2 * n_axes, LANES), points.dtype)
    scratch = probe, spot, stack, bounds, listed, listed_boxes
    n_sifts, found = 0, 0
    while leaf + 1 < len(edges) and n_sifts * LANES * n_axes < SLICE:
        first, last = int(edges[leaf]), int(edges[leaf + 1])
        aim_at_leaf(points, queries, first, last, spot, probe)
        metric = metrics[int(may_wrap(points, boxes, 0, spot, 0, metrics[1]))]
        reset_weights(points, metric, probe)
        lanes = shortlist(points, boxes, nodes, metric, scratch)
        for q in range(first, last):
            found, row, n_more = search_from(
                points, boxes, order, nodes, metric, queries, q, lanes, found, scratch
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
    metric: tuple,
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
    best, best_row = separation(points, found, queries, q, metric), get(order, found)
    if not best <= metric[LIMIT]:
        best, best_row = metric[LIMIT], NO_ROW
    limit, n_sifts = sieve_limit(best, scratch[PROBE]), 1
    set_weights(points, boxes, 0, scratch[SPOT], 0, metric, scratch[PROBE])
    measure_lanes(points, scratch[LISTED_BOXES], 0, scratch[PROBE], box_to_box, metric)
    top = push_lanes(lanes_within(scratch[PROBE], limit, metric) & lanes, 0, scratch, 0)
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
        if nodes[m, CHILD] or bound >= 0.99 * best or sieve_is_loose(points, metric):
            gap = box_gap(points, boxes, m, scratch[SPOT], 0, metric)
            if not precedes(gap, int(nodes[m, FIRST_ROW]), best, best_row):
                continue
        n_sifts += 1
        set_weights(points, boxes, m, scratch[SPOT], 0, metric, scratch[PROBE])
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        if child:
            measure_lanes(points, boxes, child, scratch[PROBE], box_to_box, metric)
            near = lanes_within(scratch[PROBE], limit, metric) & all_lanes(nodes, m)
            top = push_lanes(near, child, scratch, top)
            continue
        measure_lanes(points, points, start, scratch[PROBE], point_to_box, metric)
        near = lanes_within(scratch[PROBE], limit, metric) & all_lanes(nodes, m)
        while near:
            lane = lowest_lane(near)
            near &= near - 1
            gap, row = (
                separation(points, start + lane, queries, q, metric),
                get(order, start + lane),
            )
            if precedes(gap, row, best, best_row):
                best, best_row, found = gap, row, start + lane
                limit = sieve_limit(best, scratch[PROBE])
                near &= lanes_within(scratch[PROBE], limit, metric)
    return found, -1 if best_row == NO_ROW else best_row, n_sifts


def precedes(gap: float, row: int, best: float, best_row: int) -> bool:
    return gap < best or (gap == best and row < best_row)


def aim_at_leaf(
    points: np.ndarray,
    queries: np.ndarray,
    first: int,
    last: int,
    spot: np.ndarray,
    probe: np.ndarray,
) -> None:
    for k in range(len(points)):
        low = high = coordinate(queries, k, first)
        for q in range(first, last):
            x = coordinate(queries, k, q)
            low, high = smaller(low, x), larger(high, x)
        set_corners(spot, k, 0, low, high)
        enclose(low, high, k, probe)


def shortlist(
    points: np.ndarray, boxes: np.ndarray, nodes: np.ndarray, metric: tuple, scratch: tuple
) -> int:
    """From the root on, replace nodes by their children near the spot. Returns the lanes in use."""
    probe, spot = scratch[PROBE], scratch[SPOT]
    limit = sieve_limit(metric[LIMIT], probe)
    waiting, n_waiting, done, count = np.empty(8 * LANES, np.int32), 1, 0, 0
    waiting[0] = 0
    while done < n_waiting:
        m = int(waiting[done])
        assert m >= 0
        done += 1
        child = int(nodes[m, CHILD])
        if child and n_waiting + LANES <= len(waiting):
            set_weights(points, boxes, m, spot, 0, metric, probe)
            measure_lanes(points, boxes, child, probe, box_to_box, metric)
            near = lanes_within(probe, limit, metric) & all_lanes(nodes, m)
            if count + n_waiting - done + count_lanes(near) <= LANES:
                while near:
                    c = child + lowest_lane(near)
                    near &= near - 1
                    waiting[n_waiting] = c
                    n_waiting += int(
                        not metric[WRAPS]
                        or box_gap(points, boxes, c, spot, 0, metric) <= metric[LIMIT]
                    )
                continue
        scratch[LISTED][count] = m
        for row in range(len(boxes)):
            scratch[LISTED_BOXES][row, count] = coordinate(boxes, row, m)
        count += 1
    return first_lanes(count)

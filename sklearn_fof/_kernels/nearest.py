"""Find the nearest point of a tree within the length; of equally near points, the lowest row.

Queries come in the leaves of a tree of their own. Each leaf gets a shortlist: nodes that hold all
the points within the length of it, and are few enough for one pass of the sieve. Each of its
queries goes down from there, to the nearest lane first. A node is dropped if its box is further
than the best point so far, or as far and without a lower row, so copies of a point cost little.
"""

import numpy as np

from .axes import coordinate, larger, set_corners, smaller
from .geometry import box_gap, separation, set_weights
from .layout import CHILD, FIRST_ROW, LANES, LIMIT, SLICE, START, SUM, WRAPS
from .masks import all_lanes, count_lanes, first_lanes, lowest_lane
from .sieve import box_to_box, lanes_within, new_probe, point_to_box
from .spots import aim, enclose, measure_lanes, sieve_limit

NO_ROW = 2**31 - 1


# pythran export search(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     float64[:, :] order(C), int32[:], int, int32[:], float64[:], int32[:])
def search(
    places: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    metric: tuple,
    queries: np.ndarray,
    edges: np.ndarray,
    leaf: int,
    stack: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
) -> tuple[int, int]:
    """Write the nearest row, or -1, for a slice of the leaves that ``edges`` cuts the queries into.

    Returns the next leaf, and the work done. ``stack`` and ``bounds`` have room for every node.
    """
    points, boxes = places
    n_axes = len(points)
    probe, spot = new_probe(points, metric), np.empty((2 * n_axes, 1))
    listed, listed_boxes = np.zeros(LANES, np.int32), np.zeros((2 * n_axes, LANES), points.dtype)
    budget, found = SLICE // n_axes + 1, 0
    while leaf + 1 < len(edges) and budget > 0:
        first, last = int(edges[leaf]), int(edges[leaf + 1])
        aim_at_leaf(points, queries, first, last, spot, probe)
        lanes = shortlist(points, boxes, nodes, metric, spot, probe, listed, listed_boxes)
        for q in range(first, last):
            assert q >= 0 and found >= 0
            aim(points, queries, q, spot, probe)
            # The last query's point is likely to be near.
            best, best_row = separation(points, found, queries, q, metric), int(order[found])
            if not best <= metric[LIMIT]:
                best, best_row = metric[LIMIT], NO_ROW
            limit = sieve_limit(best, probe)
            set_weights(points, boxes, 0, spot, 0, metric, probe)
            measure_lanes(points, listed_boxes, 0, probe, box_to_box, metric)
            top = push_lanes(lanes_within(probe, limit, metric) & lanes, 0, probe, stack, bounds, 0)
            for place in range(top):
                stack[place] = listed[stack[place]]
            budget -= LANES
            while top:
                top -= 1
                assert top >= 0
                m = int(stack[top])
                assert m >= 0
                if bounds[top] > limit:
                    continue
                if not precedes(
                    box_gap(points, boxes, m, spot, 0, metric),
                    int(nodes[m, FIRST_ROW]),
                    best,
                    best_row,
                ):
                    continue
                budget -= LANES
                set_weights(points, boxes, m, spot, 0, metric, probe)
                start, child = int(nodes[m, START]), int(nodes[m, CHILD])
                if child:
                    measure_lanes(points, boxes, child, probe, box_to_box, metric)
                    near = lanes_within(probe, limit, metric) & all_lanes(nodes, m)
                    top = push_lanes(near, child, probe, stack, bounds, top)
                    continue
                measure_lanes(points, points, start, probe, point_to_box, metric)
                near = lanes_within(probe, limit, metric) & all_lanes(nodes, m)
                while near:
                    lane = lowest_lane(near)
                    near &= near - 1
                    i = start + lane
                    assert i >= 0
                    gap = separation(points, i, queries, q, metric)
                    if precedes(gap, int(order[i]), best, best_row):
                        best, best_row, found, limit = (
                            gap,
                            int(order[i]),
                            i,
                            sieve_limit(gap, probe),
                        )
                        near &= lanes_within(probe, limit, metric)
            rows[q] = -1 if best_row == NO_ROW else best_row
        leaf += 1
    return leaf, (SLICE // n_axes + 1 - budget) * n_axes


def precedes(gap: float, row: int, best: float, best_row: int) -> bool:
    return gap < best or (gap == best and row < best_row)


def push_lanes(
    lanes: int, first: int, probe: np.ndarray, stack: np.ndarray, bounds: np.ndarray, top: int
) -> int:
    """Push the nodes in some lanes, with the nearest on top; of equals, the first."""
    least, nearest, bottom = np.inf, top, top
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        assert lane >= 0 and top >= 0
        bound = float(probe[SUM, lane])
        stack[top], bounds[top] = first + lane, bound
        nearest, least = top if bound < least else nearest, smaller(bound, least)
        top += 1
    last = max(top - 1, bottom)
    assert nearest >= 0 and last >= 0
    stack[nearest], stack[last] = int(stack[last]), int(stack[nearest])
    bounds[nearest], bounds[last] = float(bounds[last]), float(bounds[nearest])
    return top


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
            low, high = (
                smaller(low, coordinate(queries, k, q)),
                larger(high, coordinate(queries, k, q)),
            )
        set_corners(spot, k, 0, low, high)
        enclose(low, high, k, probe)


def shortlist(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    metric: tuple,
    spot: np.ndarray,
    probe: np.ndarray,
    listed: np.ndarray,
    listed_boxes: np.ndarray,
) -> int:
    """From the root on, replace nodes by their children near the spot. Returns the lanes in use."""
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
        listed[count] = m
        for row in range(len(boxes)):
            listed_boxes[row, count] = coordinate(boxes, row, m)
        count += 1
    return first_lanes(count)

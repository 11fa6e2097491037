"""Go down the tree from the root, to the nearest child first, within a limit that may shrink.

The nodes that wait are on a stack, each with a bound from the sieve. No point in a node is nearer
than its bound, but for the rounding that `spots.sieve_limit` allows for.
"""

import numpy as np

from .axes import axis_span, larger, smaller
from .geometry import box_gap
from .layout import CHILD, N_LANES, PERIODS, SUM, WEIGHT, WEIGHTS, WRAPS
from .masks import all_lanes, lowest_lane
from .norms import accumulate
from .sieve import box_to_box, lanes_within, load_box
from .spots import measure_lanes, sieve_limit

# The first fields of a search's scratch space. SPOT is one box, outside the tree.
PROBE = 0
SPOT = 1
STACK = 2
BOUNDS = 3


def push_lanes(lanes: int, first: int, scratch: tuple, top: int) -> int:
    """Push the nodes in some lanes, with the nearest on top; of equals, the first."""
    least, nearest, bottom = np.inf, top, top
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        assert lane >= 0 and top >= 0
        bound = float(scratch[PROBE][SUM, lane])
        scratch[STACK][top], scratch[BOUNDS][top] = first + lane, bound
        nearest, least = top if bound < least else nearest, smaller(bound, least)
        top += 1
    swap(scratch[STACK], nearest, max(top - 1, bottom))
    swap(scratch[BOUNDS], nearest, max(top - 1, bottom))
    return top


def swap(values: np.ndarray, i: int, j: int) -> None:
    assert i >= 0 and j >= 0
    one, other = values[i] + 0, values[j] + 0  # A bare item would be a reference.
    values[i], values[j] = other, one


def push_children(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    m: int,
    limit: float,
    metric: tuple,
    scratch: tuple,
    top: int,
) -> int:
    """Push the children of node ``m`` that may be within a separation of node ``a``."""
    assert m >= 0
    child = int(nodes[m, CHILD])
    if weigh_within(points, boxes, a, m, limit, metric, scratch[PROBE]):
        for lane in range(int(nodes[m, N_LANES])):
            scratch[PROBE][SUM, lane] = box_gap(points, boxes, a, boxes, child + lane, metric)
    else:
        load_box(points, boxes, a, scratch[PROBE])
        measure_lanes(points, boxes, child, scratch[PROBE], box_to_box, metric)
    near = lanes_within(scratch[PROBE], sieve_limit(limit, scratch[PROBE]), metric)
    return push_lanes(near & all_lanes(nodes, m), child, scratch, top)


def weigh_within(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    limit: float,
    metric: tuple,
    probe: np.ndarray,
) -> bool:
    """Like `norms.ball_weights`, for any limit. Returns whether the sieve ignores an axis."""
    loose = False
    if metric[WRAPS]:
        for k in range(len(points)):
            period, span = metric[PERIODS][k], axis_span(boxes, a, boxes, b, k)
            around = larger(period - span, 0.0)
            wraps = span > 0.5 * period and accumulate(0.0, around, k, metric) <= limit
            probe[WEIGHT, k] = 0.0 if wraps else metric[WEIGHTS][k]
            loose = loose or wraps
    return loose

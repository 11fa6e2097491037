"""Go down the tree from the root, to the nearest child first, within a limit that may shrink.

The nodes that wait are on a stack, each with a bound from the sieve. No point in a node is nearer
than its bound, but for the rounding that `spots.sieve_limit` allows for.
"""

import numpy as np

from ..common.arrays import larger, smaller
from ..common.bitmask import lowest_lane
from ..tree.boxes import axis_span
from ..tree.layout import CHILD, N_LANES, all_lanes
from ..tree.params import PERIODS, WEIGHTS, WRAPS
from ..tree.query_box import measure_lanes, sieve_limit
from ..tree.rdist import min_rdist
from ..tree.rdist_norm import accumulate
from ..tree.simd_prefilter import box_to_box, lanes_within, load_box
from ..tree.simd_scratch import SUM, WEIGHT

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
    params: tuple,
    scratch: tuple,
    top: int,
) -> int:
    """Push the children of node ``m`` that may be within a separation of node ``a``."""
    assert m >= 0
    child = int(nodes[m, CHILD])
    if weigh_within(points, boxes, a, m, limit, params, scratch[PROBE]):
        for lane in range(int(nodes[m, N_LANES])):
            scratch[PROBE][SUM, lane] = min_rdist(points, boxes, a, boxes, child + lane, params)
    else:
        load_box(points, boxes, a, scratch[PROBE])
        measure_lanes(points, boxes, child, scratch[PROBE], box_to_box, params)
    near = lanes_within(scratch[PROBE], sieve_limit(limit, scratch[PROBE]), params)
    return push_lanes(near & all_lanes(nodes, m), child, scratch, top)


def weigh_within(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    limit: float,
    params: tuple,
    simd_scratch: np.ndarray,
) -> bool:
    """Like `norms.ball_weights`, for any limit. Returns whether the sieve ignores an axis."""
    loose = False
    if params[WRAPS]:
        for k in range(len(points)):
            period, span = params[PERIODS][k], axis_span(boxes, a, boxes, b, k)
            around = larger(period - span, 0.0)
            wraps = span > 0.5 * period and accumulate(0.0, around, k, params) <= limit
            simd_scratch[WEIGHT, k] = 0.0 if wraps else params[WEIGHTS][k]
            loose = loose or wraps
    return loose

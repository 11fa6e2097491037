"""Settle a pair of small nodes without opening it.

`all_within_reach` is the test of Mumey's (1995) comparison-pair routine: two boxes that lie
wholly within the reach of each other are linked, and the search below them ends. The reach is
(1 + epsilon) lengths in approximate mode, and one length in exact mode.

`try_nearest_pair` is Feng and Modi's (2017) first guess at a link between self-connected nodes.
The same search looks for a slab between the nodes that is thicker than the
length. That rules out close, tilted sheets, whose boxes overlap at every level.

Whether a test is made depends on the boxes alone, never on what has been merged so far. That is
what makes approximate groups the same for any number of threads.
"""

import numpy as np

from ..common.arrays import coordinate, larger
from ..common.bitmask import LANES
from ..distance.kinds import EUCLIDEAN
from ..tree.boxes import LOW, axis_span, corner
from ..tree.layout import CHILD, N_LANES, START, STOP, node_size
from ..tree.params import APPROXIMATE_LIMIT, NORM, PERIODS, RDIST_LIMIT, UNITS
from ..tree.rdist import is_ball, max_rdist, min_rdist, rdist

# What `try_nearest_pair` returns in place of a point.
APART = -1
UNDECIDED = -2

# At worst the search reads every point, which many small nodes should not repeat over a large.
MAX_IMBALANCE = 64

# The rows of its scratch space: a direction, how far some lanes reach along it, and a stack of
# nodes with their reaches.
DIRECTION = 0
ALONG = 1
WAITING_NODE = 2
WAITING_REACH = 3
MAX_WAITING = 4 * LANES


def new_scratch(points: np.ndarray) -> np.ndarray:
    return np.empty((4, max(len(points), MAX_WAITING)))


def all_within_reach(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> bool:
    return max_rdist(points, boxes, a, b, params) <= params[APPROXIMATE_LIMIT]


def try_nearest_pair(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Test the two points that lie furthest towards the other node.

    Returns them if they are friends, APART twice if no pair can be, and else UNDECIDED twice.
    """
    # The sieve passes boxes that miss by a hair, however many copies of a point they hold.
    if min_rdist(points, boxes, a, boxes, b, params) > params[RDIST_LIMIT]:
        return APART, APART
    size_a, size_b = node_size(nodes, a), node_size(nodes, b)
    if max(size_a, size_b) // MAX_IMBALANCE > min(size_a, size_b) or not is_ball(points, params):
        return UNDECIDED, UNDECIDED

    # The slab is measured from the boxes' low corners, in units, across the nearer image.
    thickness, norm2, slack = 0.0, 0.0, 1e-9
    for k in range(len(points)):
        period, unit = params[PERIODS][k], params[UNITS][k]
        corners = float(corner(boxes, LOW, k, b)) - float(corner(boxes, LOW, k, a))
        side_a, side_b = axis_span(boxes, a, boxes, a, k), axis_span(boxes, b, boxes, b, k)
        if abs(corners) > 0.5 * period:
            corners -= np.copysign(period, corners)
            slack += 1e-15 * period / unit
        if abs(corners) + side_a + side_b > 0.5 * period:
            return UNDECIDED, UNDECIDED
        centres = (corners + 0.5 * (side_b - side_a)) / unit
        scratch[DIRECTION, k] = centres / unit
        thickness += centres * (corners / unit)
        norm2 += centres * centres
    i, lead_a = furthest(points, nodes, boxes, a, scratch, 1.0)
    j, lead_b = furthest(points, nodes, boxes, b, scratch, -1.0)

    if rdist(points, i, points, j, params) <= params[RDIST_LIMIT]:
        return i, j
    needed = (np.sqrt(params[RDIST_LIMIT]) + slack) * np.sqrt(norm2) + 1e-9
    if params[NORM] == EUCLIDEAN and needed < thickness - lead_a - lead_b < np.inf:
        return APART, APART
    return UNDECIDED, UNDECIDED


def furthest(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    m: int,
    scratch: np.ndarray,
    sign: float,
) -> tuple[int, float]:
    """The point of node ``m`` that is furthest along ``sign`` times the direction, and how far."""
    assert m >= 0
    best, lead, top = int(nodes[m, START]), -np.inf, 1
    scratch[WAITING_NODE, 0], scratch[WAITING_REACH, 0] = m, np.inf
    while top:
        top -= 1
        assert top >= 0
        if scratch[WAITING_REACH, top] <= lead:
            continue
        node = int(scratch[WAITING_NODE, top])
        assert node >= 0
        start, stop, child = (
            int(nodes[node, START]),
            int(nodes[node, STOP]),
            int(nodes[node, CHILD]),
        )
        if child and top + LANES <= MAX_WAITING:
            project(points, boxes, child, boxes, m, scratch, sign)
            top = push_ahead(child, int(nodes[node, N_LANES]), lead, scratch, top)
            continue
        for first in range(start, stop, LANES):
            project(points, points, first, boxes, m, scratch, sign)
            for lane in range(min(LANES, stop - first)):
                ahead = scratch[ALONG, lane] > lead
                best, lead = first + lane if ahead else best, larger(scratch[ALONG, lane], lead)
    return best, lead


def project(
    points: np.ndarray,
    lanes: np.ndarray,
    first: int,
    boxes: np.ndarray,
    m: int,
    scratch: np.ndarray,
    sign: float,
) -> None:
    """How far the points or boxes from ``first`` on reach, from the low corner of node ``m``."""
    for k in range(len(points)):
        slope, low = sign * scratch[DIRECTION, k], float(corner(boxes, LOW, k, m))
        row = k + (len(lanes) - len(points)) * int(slope > 0)
        for lane in range(LANES):
            before = scratch[ALONG, lane] if k else 0.0
            scratch[ALONG, lane] = before + slope * (
                float(coordinate(lanes, row, first + lane)) - low
            )


def push_ahead(first: int, count: int, lead: float, scratch: np.ndarray, top: int) -> int:
    """Push the nodes that reach beyond ``lead``, with the one that reaches furthest on top."""
    leader, most = 0, -np.inf
    for lane in range(count):
        leader, most = (
            lane if scratch[ALONG, lane] > most else leader,
            larger(scratch[ALONG, lane], most),
        )
    for step in range(count):
        lane = leader + 1 + step
        lane -= count * int(lane >= count)
        assert lane >= 0 and top >= 0
        reach = float(scratch[ALONG, lane])
        scratch[WAITING_NODE, top], scratch[WAITING_REACH, top] = first + lane, reach
        top += int(not reach <= lead)
    return top

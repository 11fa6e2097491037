"""Find the nearest point in another group, for the points of one leaf at once.

``known[FLOORS][i]`` is a separation within which point i has no stranger, and
``known[NEAREST][i]`` a stranger at just that separation, or else NONE. Groups only merge, so a
floor stays true from round to round, and so does a nearest point while it is a stranger.

A point matters only if it can beat the ``known[BEST]`` of its piece of a group.
"""

import numpy as np

from ..common.arrays import coordinate, get, larger, put, smaller
from ..common.bitmask import LANES, bit_if, lowest_lane
from ..tree.boxes import LOW, set_corners
from ..tree.layout import CHILD, N_LANES, START, all_lanes
from ..tree.node_components import outsiders
from ..tree.params import LANE_BITS
from ..tree.query_box import measure_lanes, sieve_limit
from ..tree.rdist import min_rdist, rdist
from ..tree.simd_prefilter import lanes_within, load_box, point_to_box, point_to_point
from ..tree.simd_scratch import LIMITS, SUM
from ..tree.single_tree import BOUNDS, PROBE, SPOT, STACK, push_children, weigh_within

NO_POINT = -1

# The fields of what is known. `owners` explains the first two. The last three are a chunk's own:
# the piece of each point, and each piece's least separation from a stranger and the point with it.
ROOTS = 0
OWNERS = 1
FLOORS = 2
NEAREST = 3
PIECES = 4
BEST = 5
HOLDERS = 6

# The last field of the scratch space: the separation that each lane's next stranger must beat.
CEILINGS = 4


def search_around(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    first: int,
    params: tuple,
    known: tuple,
    scratch: tuple,
) -> int:
    """Search from leaf ``a``, in the chunk that starts at ``first``. Returns the sifts made."""
    assert a >= 0
    start, asking = int(nodes[a, START]), 0
    for lane in range(int(nodes[a, N_LANES])):
        i = start + lane
        piece = get(known[PIECES], i - first)
        assert i >= 0 and piece >= 0
        best = known[BEST][piece]
        asking |= int((known[NEAREST][i] == NO_POINT) & (known[FLOORS][i] < best)) << lane
        scratch[CEILINGS][lane] = best
    if not asking:
        return 1
    waiting, limit = lower_ceilings(start, first, asking, known, scratch)
    top, m, n_sifts = 0, a, 0
    while waiting:
        assert m >= 0
        n_sifts += 1
        weigh_within(points, boxes, a, m, limit, params, scratch[PROBE])
        lanes = waiting & outsiders(known[ROOTS], start, known[OWNERS][m], params[LANE_BITS])
        if lanes:
            lanes &= lanes_reaching(points, boxes, start, m, params, scratch[PROBE])
        if nodes[m, CHILD]:
            if any_reaches(points, boxes, start, lanes, m, params, scratch):
                top = push_children(points, boxes, nodes, a, m, limit, params, scratch, top)
        elif lanes:
            n_sifts += meet(points, nodes, start, first, lanes, m, params, known, scratch)
            waiting, limit = lower_ceilings(start, first, waiting, known, scratch)
        if m == a and a:  # The leaf itself came first, to lower the ceilings.
            m = 0
            continue
        top = skip_needless(a, sieve_limit(limit, scratch[PROBE]), scratch, top) - 1
        if top < 0:
            break
        m = get(scratch[STACK], top)
    while asking:
        lane = lowest_lane(asking)
        asking &= asking - 1
        i = start + lane
        assert i >= 0 and lane >= 0
        known[FLOORS][i] = larger(scratch[CEILINGS][lane], known[FLOORS][i])
    return n_sifts


def skip_needless(a: int, limit: float, scratch: tuple, top: int) -> int:
    """Drop the top nodes of the stack that are too far, or are the leaf itself."""
    while top:
        last = top - 1
        assert last >= 0
        if scratch[STACK][last] != a and not scratch[BOUNDS][last] > limit:
            break
        top = last
    return top


def lower_ceilings(
    start: int, first: int, lanes: int, known: tuple, scratch: tuple
) -> tuple[int, float]:
    """Returns the lanes that are still above their floors, and the highest of their ceilings."""
    waiting, highest = 0, 0.0
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        i = start + lane
        piece = get(known[PIECES], i - first)
        assert i >= 0 and lane >= 0 and piece >= 0
        own, shared = float(scratch[CEILINGS][lane]), float(known[BEST][piece])
        known[NEAREST][i] |= -int(shared < own)
        ceiling = smaller(shared, own)
        scratch[CEILINGS][lane] = ceiling
        scratch[PROBE][LIMITS, lane] = sieve_limit(ceiling, scratch[PROBE])
        waiting |= int(known[FLOORS][i] < ceiling) << lane
        highest = larger(ceiling, highest)
    return waiting, highest


def lanes_reaching(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    m: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> int:
    """The points from ``start`` on whose own limits may reach node ``m``."""
    load_box(points, boxes, m, simd_scratch)
    measure_lanes(points, points, start, simd_scratch, point_to_box, params)
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(
            not simd_scratch[SUM, lane] > simd_scratch[LIMITS, lane], params[LANE_BITS][lane]
        )
    return int(mask)


def any_reaches(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    lanes: int,
    m: int,
    params: tuple,
    scratch: tuple,
) -> bool:
    """The exact test, which drops ties: a node may hold a million copies of one point."""
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        assert lane >= 0
        for k in range(len(points)):
            x = float(coordinate(points, k, start + lane))
            set_corners(scratch[SPOT], k, 0, x, x)
        if min_rdist(points, boxes, m, scratch[SPOT], 0, params) < scratch[CEILINGS][lane]:
            return True
    return False


def meet(
    points: np.ndarray,
    nodes: np.ndarray,
    start: int,
    first: int,
    lanes: int,
    m: int,
    params: tuple,
    known: tuple,
    scratch: tuple,
) -> int:
    """Look in leaf ``m`` for a nearer stranger to each of some lanes. Returns the sifts made."""
    assert m >= 0
    other, n_sifts = int(nodes[m, START]), 0
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        i, n_sifts = start + lane, n_sifts + 1
        assert i >= 0 and lane >= 0
        for k in range(len(points)):
            scratch[PROBE][LOW, k] = coordinate(points, k, i)
        measure_lanes(points, points, other, scratch[PROBE], point_to_point, params)
        near = lanes_within(scratch[PROBE], scratch[PROBE][LIMITS, lane], params)
        near &= outsiders(known[ROOTS], other, known[ROOTS][i], params[LANE_BITS])
        near &= all_lanes(nodes, m)
        while near:
            place = least_lane(near, scratch[PROBE])
            near &= ~(1 << place)
            gap = rdist(points, i, points, other + place, params)
            if gap < scratch[CEILINGS][lane]:
                scratch[CEILINGS][lane], known[NEAREST][i] = gap, other + place
                offer(known, first, i, gap)
                near &= lanes_within(scratch[PROBE], sieve_limit(gap, scratch[PROBE]), params)
    return n_sifts


def least_lane(lanes: int, simd_scratch: np.ndarray) -> int:
    """The one of some lanes that the sieve has found nearest."""
    best, least = lowest_lane(lanes), np.inf
    while lanes:
        lane = lowest_lane(lanes)
        lanes &= lanes - 1
        assert lane >= 0
        bound = float(simd_scratch[SUM, lane])
        best, least = lane if bound < least else best, smaller(bound, least)
    return best


def offer(known: tuple, first: int, i: int, gap: float) -> None:
    """Let point ``i`` hold the best of its piece, if it beats that."""
    piece = get(known[PIECES], i - first)
    assert piece >= 0
    best = float(known[BEST][piece])
    put(known[HOLDERS], piece, i if gap < best else get(known[HOLDERS], piece))
    known[BEST][piece] = smaller(gap, best)

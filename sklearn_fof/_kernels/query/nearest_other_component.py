"""Find the nearest point in another component, for all the points of one kd-tree leaf at once.

This is the search in a round of Borůvka's algorithm (see `boruvka`), which needs the lightest edge
out of each component of a union-find. One task handles a *batch*, a range of consecutive points
that begins at ``batch_start``. The batch is divided into *pieces*. Each lies in one component, but
a component may have several. A point's search matters only while it can beat its piece's best edge.

All distances are *reduced distances* (rdist), such as squared distances. Each point keeps a lower
bound on its distance to another component, and if known the point at just that distance. Components
only merge, so the bound stays true from round to round, and so does the nearest point for as long
as it is in another component.

A node's *lanes* are its up to LANES = 32 children, or points if it is a leaf, and a set of lanes is
a bit mask. The *prefilter* is the SIMD pass that bounds the distance to every lane, up to rounding.
`with_margin` enlarges a limit to allow for that rounding.

a is the leaf that searches, ``start`` is its first point, and m is the node being searched.
``nodes[m]`` holds a node's first point (START), its first child or 0 for a leaf
(CHILD), and its number of lanes. ``boxes[:, m]`` is its bounding box, and ``points[:, i]`` is the
point at position i in tree order. ``params`` describes the metric, and ``params[LANE_BITS][lane]``
is ``1 << lane``. ``scratch`` is a tuple of working arrays:

- SIMD, or ``simd_scratch``: the prefilter's. Its row LOW holds the query point, LANE_RDIST the
  lower bounds that `bound_lanes` finds, and LANE_LIMIT each lane's upper bound with the margin.
- QUERY_BOX: one box in float64, laid out like ``boxes``.
- STACK and STACK_BOUNDS: the ``top`` nodes that are still to be searched, and a lower bound on the
  distance of each from leaf a.
- UPPER_BOUNDS: see below.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, get, larger, put, smaller
from ..common.bitmask import LANES, bit_if, lowest_lane, without_lowest_lane
from ..tree.boxes import max_axis_diff, set_corners
from ..tree.layout import CHILD, N_LANES, START, all_lanes
from ..tree.node_components import lanes_outside
from ..tree.params import HAS_LENGTH_SCALES, LANE_BITS, PERIODS, WRAPS
from ..tree.query_box import with_margin
from ..tree.rdist import min_rdist, rdist
from ..tree.rdist_norm import add_axis
from ..tree.simd_prefilter import (
    bound_lanes,
    lanes_within,
    load_box,
    load_point,
    point_to_box,
    point_to_point,
)
from ..tree.simd_scratch import LANE_LIMIT, LANE_RDIST
from ..tree.single_tree import (
    QUERY_BOX,
    SIMD,
    STACK,
    STACK_BOUNDS,
    push_children,
)

# Stands for a point that is not known. All its bits are set, so ``x | -int(condition)`` turns x
# into NO_POINT without a branch.
NO_POINT = -1

# The fields of ``state``, the tuple of a round's arrays. The last three belong to one batch.
ROOTS = 0  # By point: its root in the union-find.
NODE_COMPONENTS = 1  # By node: the root that all its points share, or else MIXED, which is -1.
LOWER_BOUNDS = 2  # By point: no point in another component is nearer than this.
NEAREST = 3  # By point: a point in another component at exactly the lower bound, or NO_POINT.
PIECES = 4  # By offset from ``batch_start``: the point's piece.
BEST_RDISTS = 5  # By piece: the least distance to another component so far.
BEST_POINTS = 6  # By piece: its point that attains that distance, or NO_POINT.

# The last field of ``scratch``. For each lane of leaf a, it is the distance that a point in another
# component must beat.
UPPER_BOUNDS = 4


def search_from_leaf(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    tree_root: int,
    batch_start: int,
    both_params: list,
    state: tuple,
    scratch: tuple,
) -> int:
    """Search from the points of leaf ``a``, and update ``state`` for them and for their pieces.

    ``tree_root`` is the root node above that leaf. ``both_params`` holds ``params`` with the
    periods ignored, and then as they are. Return the number of prefilter passes, to measure work.
    """
    assert a >= 0
    # Prune: a point need not search if it knows its nearest point, or cannot beat its piece's best.
    start, searching = int(nodes[a, START]), 0
    for lane in range(int(nodes[a, N_LANES])):
        i = start + lane
        piece = get(state[PIECES], i - batch_start)
        assert i >= 0 and piece >= 0
        best = state[BEST_RDISTS][piece]
        searching |= int((state[NEAREST][i] == NO_POINT) & (state[LOWER_BOUNDS][i] < best)) << lane
        scratch[UPPER_BOUNDS][lane] = best
    if not searching:
        return 1  # The loop above counts as one pass.
    # The active lanes are those that can still improve, and no lane looks beyond ``limit``.
    active, limit = update_upper_bounds(start, batch_start, searching, state, scratch)
    top, m, n_passes, params = 0, a, 0, both_params[1]
    while active:
        assert m >= 0
        n_passes += 1
        # Prune the lanes whose own component holds all of node m. No root equals MIXED.
        lanes = active & lanes_outside(
            state[ROOTS], start, state[NODE_COMPONENTS][m], params[LANE_BITS]
        )
        if lanes:
            # Prune the lanes from which the node's box is further than their upper bound.
            lanes &= lanes_within_own_limit(points, boxes, start, m, params, scratch[SIMD])
        if nodes[m, CHILD]:
            # Prune the node unless, by the exact distance to its box, it could improve some lane.
            if any_lane_may_improve(points, boxes, start, lanes, m, params, scratch):
                top = push_children(points, boxes, nodes, a, m, limit, params, scratch, top)
        elif lanes:
            n_passes += scan_leaf(
                points, nodes, start, batch_start, lanes, m, params, state, scratch
            )
            active, limit = update_upper_bounds(start, batch_start, active, state, scratch)
        # Leaf a itself came first, to lower the upper bounds. Go on from the root, unless a is it.
        if m == a and a != tree_root:
            m = tree_root
            # Far from a periodic edge, the quicker distances of open space are the same.
            params = both_params[int(may_wrap_within(points, boxes, a, m, limit, params))]
            continue
        top = pop_pruned_nodes(a, with_margin(limit, scratch[SIMD]), scratch, top) - 1
        if top < 0:
            break
        m = get(scratch[STACK], top)
    # No point in another component is nearer than a lane's final upper bound.
    while searching:
        lane = lowest_lane(searching)
        searching = without_lowest_lane(searching)
        i = start + lane
        assert i >= 0 and lane >= 0
        state[LOWER_BOUNDS][i] = larger(scratch[UPPER_BOUNDS][lane], state[LOWER_BOUNDS][i])
    return n_passes


def may_wrap_within(
    points: np.ndarray, boxes: np.ndarray, a: int, b: int, limit: float, params: tuple
) -> bool:
    """Return whether two nodes may be within the reduced distance ``limit`` across any edge."""
    if not params[WRAPS] or params[HAS_LENGTH_SCALES]:
        return params[WRAPS]
    for k in range(len(points)):
        # The points that differ most within the period are the nearest across its edge. `add_axis`,
        # from a total of 0, gives the reduced distance of that difference alone.
        period, max_diff = params[PERIODS][k], max_axis_diff(boxes, a, boxes, b, k)
        if (
            max_diff > 0.5 * period
            and not add_axis(0.0, larger(period - max_diff, 0.0), k, params) > limit
        ):
            return True
    return False


def pop_pruned_nodes(a: int, limit: float, scratch: tuple, top: int) -> int:
    """Pop nodes while the top one is beyond ``limit`` or is leaf ``a``; return the stack's size."""
    while top:
        last = top - 1
        assert last >= 0
        if scratch[STACK][last] != a and not scratch[STACK_BOUNDS][last] > limit:
            break
        top = last
    return top


def update_upper_bounds(
    start: int, batch_start: int, lanes: int, state: tuple, scratch: tuple
) -> tuple[int, float]:
    """Lower the upper bound of each of ``lanes`` to the best distance of its piece.

    The prefilter's LANE_LIMIT is set to match. Return the lanes whose upper bound is still above
    their lower bound, and the highest upper bound of any of ``lanes``.
    """
    active, highest = 0, 0.0
    while lanes:
        lane = lowest_lane(lanes)
        lanes = without_lowest_lane(lanes)
        i = start + lane
        piece = get(state[PIECES], i - batch_start)
        assert i >= 0 and lane >= 0 and piece >= 0
        own, piece_best = float(scratch[UPPER_BOUNDS][lane]), float(state[BEST_RDISTS][piece])
        # If the piece has done better, this lane's search is cut short. It can no longer prove that
        # the point that it found is its nearest, so forget that point.
        state[NEAREST][i] |= -int(piece_best < own)
        upper_bound = smaller(piece_best, own)
        scratch[UPPER_BOUNDS][lane] = upper_bound
        scratch[SIMD][LANE_LIMIT, lane] = with_margin(upper_bound, scratch[SIMD])
        active |= int(state[LOWER_BOUNDS][i] < upper_bound) << lane
        highest = larger(upper_bound, highest)
    return active, highest


def lanes_within_own_limit(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    m: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> int:
    """Return the mask of the points from ``start`` on that may be within LANE_LIMIT of ``m``."""
    load_box(points, boxes, m, simd_scratch)
    bound_lanes(points, points, start, simd_scratch, point_to_box, params)
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(
            not simd_scratch[LANE_RDIST, lane] > simd_scratch[LANE_LIMIT, lane],
            params[LANE_BITS][lane],
        )
    return int(mask)


def any_lane_may_improve(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    lanes: int,
    m: int,
    params: tuple,
    scratch: tuple,
) -> bool:
    """Return whether the box of node ``m`` is strictly within the upper bound of any of ``lanes``.

    Unlike the prefilter, this exact test drops ties. That matters because a node may hold a million
    copies of one point, all at just the upper bound, and each would otherwise be visited.
    """
    while lanes:
        lane = lowest_lane(lanes)
        lanes = without_lowest_lane(lanes)
        assert lane >= 0
        # Make box 0 of QUERY_BOX, its only one, a box that holds just this lane's point.
        for k in range(len(points)):
            x = float(coordinate(points, k, start + lane))
            set_corners(scratch[QUERY_BOX], k, 0, x, x)
        if min_rdist(points, boxes, m, scratch[QUERY_BOX], 0, params) < scratch[UPPER_BOUNDS][lane]:
            return True
    return False


def scan_leaf(
    points: np.ndarray,
    nodes: np.ndarray,
    start: int,
    batch_start: int,
    lanes: int,
    m: int,
    params: tuple,
    state: tuple,
    scratch: tuple,
) -> int:
    """Look in leaf ``m`` for a nearer point in another component, for each of ``lanes`` of leaf a.

    If there is one, update the lane's upper bound and NEAREST, and its piece's best edge. Return
    the number of prefilter passes.
    """
    assert m >= 0
    start_m, n_passes = int(nodes[m, START]), 0
    while lanes:
        lane = lowest_lane(lanes)
        lanes = without_lowest_lane(lanes)
        i, n_passes = start + lane, n_passes + 1
        assert i >= 0 and lane >= 0
        load_point(points, i, scratch[SIMD], params)
        bound_lanes(points, points, start_m, scratch[SIMD], point_to_point, params)
        hits = lanes_within(scratch[SIMD], scratch[SIMD][LANE_LIMIT, lane], params)
        hits &= lanes_outside(state[ROOTS], start_m, state[ROOTS][i], params[LANE_BITS])
        hits &= all_lanes(nodes, m)
        # Measure the most promising hit first, since it usually prunes the others.
        while hits:
            hit = nearest_lane(hits, scratch[SIMD])
            hits &= ~(1 << hit)
            exact = rdist(points, i, points, start_m + hit, params)
            if exact < scratch[UPPER_BOUNDS][lane]:
                scratch[UPPER_BOUNDS][lane], state[NEAREST][i] = exact, start_m + hit
                update_piece_best(state, batch_start, i, exact)
                hits &= lanes_within(scratch[SIMD], with_margin(exact, scratch[SIMD]), params)
    return n_passes


def nearest_lane(lanes: int, simd_scratch: np.ndarray) -> int:
    """Return the one of ``lanes`` that the last pass of the prefilter found nearest."""
    best, least = lowest_lane(lanes), np.inf
    while lanes:
        lane = lowest_lane(lanes)
        lanes = without_lowest_lane(lanes)
        assert lane >= 0
        bound = float(simd_scratch[LANE_RDIST, lane])
        best, least = lane if bound < least else best, smaller(bound, least)
    return best


def update_piece_best(state: tuple, batch_start: int, i: int, edge_rdist: float) -> None:
    """Make point ``i`` the best of its piece, if its edge is strictly lighter than the best yet."""
    piece = get(state[PIECES], i - batch_start)
    assert piece >= 0
    best = float(state[BEST_RDISTS][piece])
    put(state[BEST_POINTS], piece, i if edge_rdist < best else get(state[BEST_POINTS], piece))
    state[BEST_RDISTS][piece] = smaller(edge_rdist, best)

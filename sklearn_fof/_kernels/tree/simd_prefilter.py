"""The prefilter: one SIMD pass that finds which lanes of a node may hold a friend of a query.

Friends are points within the linking length of each other. The kd-tree is wide: a leaf has up to
LANES = 32 points, and any other node has up to 32 children. These are the node's *lanes*. The query
is a point or a bounding box. The prefilter runs in the points' own precision, over 32 lanes at
once, and returns a bit mask. Lanes past the end of a node read other points or boxes, or padding,
so callers must mask them off.

The prefilter may pass a pair that is too far apart, but never drops a pair of friends:
``params[PREFILTER_LIMIT]`` allows for its rounding, and every test is written ``not total > limit``
so that a NaN passes. Every link is then verified by `rdist.rdist`, unless it is too far within the
limit for rounding to matter (`sure_limit`). So labels cannot depend on the instruction set. Small
edits here can stop the compiler from vectorising the loops.

The recurring arguments are:

- ``points[k, i]``: coordinate k of the point at position i in tree order.
  So ``len(points)`` is the number of axes.
- ``boxes[:, m]``: the low and then the high corner of node m.
- ``params``: the metric at one linking length. ``params[UNWEIGHTED]`` says that it is Euclidean and
  needs no weights. ``params[LANE_BITS][lane]`` is ``1 << lane``. ``params[HAS_LENGTH_SCALES]`` says
  that the last axis holds a factor on each point's linking length (see `length_scales`).
- ``targets``: ``points`` or ``boxes``, whichever holds the lanes. Lane 0 is its column ``start``.
- ``simd_scratch``: the query's corners in the rows LOW and HIGH, and the axis weights in WEIGHT.
  A weight scales the differences along its axis. For galaxies, the caller sets the weights
  beforehand, with `rdist.set_weights`. If ``params[WRAPS]`` is true, each difference is taken the
  shorter way round its axis' PERIOD.
- ``axis_diff``: a function that gives the difference between a lane and the query along one axis.
- ``combine``: a function that adds such a difference to a running total, as the norm requires. The
  total estimates the reduced distance (rdist), such as the squared distance.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

# ``axis_diff`` and ``combine`` are annotated as objects, because Pythran cannot import Callable.
# mypy: disable-error-code="operator"

import numpy as np

from ..common.arrays import coordinate, larger, put, smaller
from ..common.bitmask import LANES, bit_if, first_lanes
from ..distance.kinds import CHEBYSHEV, MANHATTAN
from ..tree.boxes import HIGH, LOW, VECTOR_WIDTH, corner
from ..tree.layout import START, all_lanes
from ..tree.length_scales import divide_lane_rdists
from ..tree.params import (
    APPROXIMATE_LIMIT,
    HAS_LENGTH_SCALES,
    LANE_BITS,
    NORM,
    ONLY_WRAPPING,
    PREFILTER_LIMIT,
    UNITS,
    UNWEIGHTED,
    WRAPS,
)
from ..tree.simd_scratch import LANE_GAP, LANE_RDIST, PERIOD, WEIGHT, ZERO

# With up to this many axes, a lane's running total stays in a register.
FEW_AXES = 3


def has_few_axes(points: np.ndarray, params: tuple) -> bool:
    """Return whether the points have at most FEW_AXES axes, apart from any of length scales."""
    return len(points) <= FEW_AXES + int(params[HAS_LENGTH_SCALES])


def points_near_point(
    points: np.ndarray, start: int, i: int, simd_scratch: np.ndarray, params: tuple
) -> int:
    """Return the mask of the 32 points from ``start`` on that may be friends with point ``i``."""
    load_point(points, i, simd_scratch, params)
    return prefilter(points, points, start, simd_scratch, point_to_point, params)


def sure_limit(points: np.ndarray, params: tuple) -> float:
    """Return a limit on the unweighted total, within which two points may surely be linked."""
    # The margin is twice float32's epsilon for each axis, and for 8 more operations. Underflow is
    # far below it, since the unit is at least 1e-12. The cap keeps out the totals that overflow.
    reach_squared = params[APPROXIMATE_LIMIT] * params[UNITS][0] ** 2
    return smaller(reach_squared * (1 - 2.4e-7 * (len(points) + 8)), 1e37)


def points_surely_near_point(
    points: np.ndarray, start: int, i: int, limit: float, simd_scratch: np.ndarray, params: tuple
) -> int:
    """Return a mask of points from ``start`` on that may be linked to point ``i`` untested.

    ``params[UNWEIGHTED]`` must be true, and ``limit`` must come from `sure_limit`.
    """
    load_point(points, i, simd_scratch, params)
    return prefilter_loop(
        points, points, start, simd_scratch, point_to_point, add_unweighted_square, limit, params
    )


def points_near_box(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    m: int,
    simd_scratch: np.ndarray,
    params: tuple,
) -> int:
    """Return the mask of the 32 points from ``start`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, simd_scratch)
    return prefilter(points, points, start, simd_scratch, point_to_box, params)


def boxes_near_box(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    m: int,
    simd_scratch: np.ndarray,
    params: tuple,
) -> int:
    """Return the mask of the 32 nodes from ``start`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, simd_scratch)
    return prefilter(points, boxes, start, simd_scratch, box_to_box, params)


def prefilter_within_leaf(
    points: np.ndarray,
    start: int,
    count: int,
    simd_scratch: np.ndarray,
    params: tuple,
    masks: np.ndarray,
) -> None:
    """Test all the pairs in the leaf that holds the ``count`` points from ``start`` on.

    Set ``masks[lane]`` to the lanes that may be friends with that lane, itself included.
    """
    if len(points) > FEW_AXES or not params[UNWEIGHTED]:
        lanes = first_lanes(count)
        for lane in range(count):
            masks[lane] = (
                points_near_point(points, start, start + lane, simd_scratch, params) & lanes
            )
        return
    # Distance is symmetric, so each lane can build its own mask, one bit for each point j. That
    # avoids combining the results of different lanes into one mask. The lanes are taken
    # VECTOR_WIDTH = 8 at a time, and blocks past the end of the leaf are skipped. Doubling a mask
    # shifts it left, so j goes backwards, and the leaf's first point ends in the lowest bit.
    # `prefilter_loop` explains the -0.0.
    limit = type(simd_scratch[LOW, 0])(params[PREFILTER_LIMIT])
    for block in range(0, count, VECTOR_WIDTH):
        assert block >= 0
        for offset in range(VECTOR_WIDTH):
            put(masks, block + offset, 0)
        for from_end in range(count):
            j = start + count - 1 - from_end
            for offset in range(VECTOR_WIDTH):
                lane, total = block + offset, type(limit)(-0.0)
                assert lane >= 0
                for k in range(len(points)):
                    total += (coordinate(points, k, start + lane) - coordinate(points, k, j)) ** 2
                masks[lane] = masks[lane] + masks[lane] + np.uint32(not total > limit)


def load_point(points: np.ndarray, i: int, simd_scratch: np.ndarray, params: tuple) -> None:
    """Make point ``i`` the query in ``simd_scratch``, to be compared with other points."""
    for k in range(len(points)):
        simd_scratch[LOW, k] = coordinate(points, k, i)
    if not params[UNWEIGHTED]:  # With periods or length scales, every query is read as a box.
        for k in range(len(points)):
            simd_scratch[HIGH, k] = simd_scratch[LOW, k]


def load_box(points: np.ndarray, boxes: np.ndarray, m: int, simd_scratch: np.ndarray) -> None:
    """Make the box of node ``m`` the query in ``simd_scratch``."""
    for k in range(len(points)):
        simd_scratch[LOW, k], simd_scratch[HIGH, k] = (
            corner(boxes, LOW, k, m),
            corner(boxes, HIGH, k, m),
        )


def prefilter(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    axis_diff: object,
    params: tuple,
) -> int:
    """Return the mask of the lanes that may be within the linking length of the query."""
    # Each function that is passed gets a compiled loop of its own, so no loop has a branch.
    if params[UNWEIGHTED]:
        return prefilter_loop(
            points,
            targets,
            start,
            simd_scratch,
            axis_diff,
            add_unweighted_square,
            params[PREFILTER_LIMIT],
            params,
        )
    return prefilter_weighted(points, targets, start, simd_scratch, axis_diff, params)


def prefilter_weighted(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    axis_diff: object,
    params: tuple,
) -> int:
    """Return the mask of the lanes that pass the prefilter, for a metric that needs weights."""
    limit = params[PREFILTER_LIMIT]
    if params[HAS_LENGTH_SCALES] or params[WRAPS]:
        bound_lanes(points, targets, start, simd_scratch, axis_diff, params)
        return lanes_within(simd_scratch, type(simd_scratch[LOW, 0])(limit), params)
    if params[NORM] == MANHATTAN:
        return prefilter_loop(
            points, targets, start, simd_scratch, axis_diff, add_abs, limit, params
        )
    if params[NORM] == CHEBYSHEV:
        return prefilter_loop(
            points, targets, start, simd_scratch, axis_diff, max_abs, limit, params
        )
    # This serves the Euclidean norm, and also the metrics under which a point's friends lie in a
    # cylinder. For those, the weights and the limit describe an ellipsoid that encloses it.
    return prefilter_loop(
        points, targets, start, simd_scratch, axis_diff, add_square, limit, params
    )


def prefilter_loop(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    axis_diff: object,
    combine: object,
    max_total: float,
    params: tuple,
) -> int:
    """Return the mask of the lanes whose total over the axes does not exceed ``max_total``."""
    limit = type(simd_scratch[LOW, 0])(max_total)  # In the points' precision.
    if len(points) > FEW_AXES:
        combine_axes(points, targets, start, simd_scratch, axis_diff, combine)
        return lanes_within(simd_scratch, limit, params)
    mask = np.uint32(0)
    for lane in range(LANES):
        # Unlike 0.0, adding -0.0 changes no float, so the compiler can omit the first addition.
        total = type(limit)(-0.0)
        for k in range(len(points)):
            lane_low, lane_high = lane_interval(points, targets, k, start + lane)
            diff = axis_diff(lane_low, lane_high, simd_scratch[LOW, k], simd_scratch[HIGH, k])
            total = combine(total, diff, simd_scratch[WEIGHT, k])
        mask |= bit_if(not total > limit, params[LANE_BITS][lane])
    return int(mask)


def bound_lanes(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    axis_diff: object,
    params: tuple,
) -> None:
    """Bound from below, up to rounding, the reduced distance from the query to each of 32 lanes.

    The lanes are the columns from ``start`` on of ``targets``, which is either ``points`` or an
    array that is laid out like ``boxes``. ``axis_diff`` gives the difference between a
    lane and the query along one axis. It is `point_to_point`, `point_to_box` or `box_to_box`,
    whose names give the lane's shape first.

    Each difference is multiplied by its axis' weight, which the caller has put in ``simd_scratch``.
    The exact distance divides each difference by a unit for its axis, so a weight is at most
    ``1 / unit``. The bounds are left in the row LANE_RDIST of ``simd_scratch``.
    """
    # The last argument says how each weighted difference enters a lane's running total.
    if params[WRAPS]:
        bound_periodic_lanes(points, targets, start, simd_scratch, params)
    elif params[NORM] == MANHATTAN:
        combine_axes(points, targets, start, simd_scratch, axis_diff, add_abs)
    elif params[NORM] == CHEBYSHEV:
        combine_axes(points, targets, start, simd_scratch, axis_diff, max_abs)
    else:
        # This serves the Euclidean norm. It also serves a metric whose balls are cylinders, for
        # which the weights describe an ellipsoid that encloses the cylinder.
        combine_axes(points, targets, start, simd_scratch, axis_diff, add_square)
    if params[HAS_LENGTH_SCALES]:
        divide_lane_rdists(points, targets, start, simd_scratch, params)


def bound_periodic_lanes(
    points: np.ndarray, targets: np.ndarray, start: int, simd_scratch: np.ndarray, params: tuple
) -> None:
    """Do the work of `bound_lanes` in a periodic space. Lanes and query all count as boxes."""
    if params[NORM] == MANHATTAN:
        combine_periodic_axes(points, targets, start, simd_scratch, add_abs, params)
    elif params[NORM] == CHEBYSHEV:
        combine_periodic_axes(points, targets, start, simd_scratch, max_abs, params)
    else:
        combine_periodic_axes(points, targets, start, simd_scratch, add_square, params)


def combine_periodic_axes(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    combine: object,
    params: tuple,
) -> None:
    """Set ``simd_scratch[LANE_RDIST]`` to each lane's total, the shorter way round each axis."""
    # Read from memory, the 0 lets `larger` compile to one instruction. A constant would take three.
    zero = type(simd_scratch[LOW, 0])(simd_scratch[ZERO, 0])
    for lane in range(LANES):
        simd_scratch[LANE_RDIST, lane], simd_scratch[LANE_GAP, lane] = 0, np.inf
    for k in range(len(points)):
        low, high = zero + simd_scratch[LOW, k], zero + simd_scratch[HIGH, k]
        weight, period = zero + simd_scratch[WEIGHT, k], zero + simd_scratch[PERIOD, k]
        for lane in range(LANES):
            lane_low, lane_high = lane_interval(points, targets, k, start + lane)
            # The points that are furthest apart directly are nearest across the periodic edge.
            below, above = low - lane_high, lane_low - high
            across = larger(period + smaller(below, above), zero)
            diff = smaller(larger(larger(below, above), zero), across)
            simd_scratch[LANE_RDIST, lane] = combine(simd_scratch[LANE_RDIST, lane], diff, weight)
            simd_scratch[LANE_GAP, lane] = smaller(across * weight, simd_scratch[LANE_GAP, lane])
    if params[ONLY_WRAPPING]:  # A link must then span the gap across at least one edge.
        for lane in range(LANES):
            across = combine(zero, simd_scratch[LANE_GAP, lane], type(zero)(1))
            simd_scratch[LANE_RDIST, lane] = larger(simd_scratch[LANE_RDIST, lane], across)


def combine_axes(
    points: np.ndarray,
    targets: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    axis_diff: object,
    combine: object,
) -> None:
    """Set ``simd_scratch[LANE_RDIST]`` to each lane's total over the axes, an axis at a time."""
    low, high, weight = simd_scratch[LOW, 0], simd_scratch[HIGH, 0], simd_scratch[WEIGHT, 0]
    for lane in range(LANES):
        lane_low, lane_high = lane_interval(points, targets, 0, start + lane)
        simd_scratch[LANE_RDIST, lane] = combine(
            type(simd_scratch[LOW, 0])(-0.0), axis_diff(lane_low, lane_high, low, high), weight
        )
    for k in range(1, len(points)):
        low, high, weight = simd_scratch[LOW, k], simd_scratch[HIGH, k], simd_scratch[WEIGHT, k]
        for lane in range(LANES):
            lane_low, lane_high = lane_interval(points, targets, k, start + lane)
            simd_scratch[LANE_RDIST, lane] = combine(
                simd_scratch[LANE_RDIST, lane], axis_diff(lane_low, lane_high, low, high), weight
            )


def lanes_within(simd_scratch: np.ndarray, limit: float, params: tuple) -> int:
    """Return the mask of the lanes whose ``simd_scratch[LANE_RDIST]`` does not exceed ``limit``."""
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(not simd_scratch[LANE_RDIST, lane] > limit, params[LANE_BITS][lane])
    return int(mask)


def lane_interval(points: np.ndarray, targets: np.ndarray, k: int, i: int) -> tuple[float, float]:
    """Return the low and the high end of target ``i`` along axis ``k``. A point's are equal."""
    # The offset to the high corner is n_axes in ``boxes``, and 0 in ``points``.
    return coordinate(targets, k, i), coordinate(targets, len(targets) - len(points) + k, i)


def point_to_point(lane_low: float, lane_high: float, low: float, high: float) -> float:
    """Return the signed difference between the lane's point and the query point ``low``."""
    return lane_low - low


def point_to_box(lane_low: float, lane_high: float, low: float, high: float) -> float:
    """Return the signed difference between the lane's point and the query's interval, or 0."""
    return lane_low - smaller(larger(lane_low, low), high)


def box_to_box(lane_low: float, lane_high: float, low: float, high: float) -> float:
    """Return the distance between the lane's interval and the query's, or 0 if they overlap."""
    larger_low = larger(lane_low, low)
    return larger_low - smaller(smaller(lane_high, high), larger_low)


def add_unweighted_square(total: float, diff: float, weight: float) -> float:
    """Extend a Euclidean total by one axis, ignoring the weight."""
    return total + diff * diff


def add_square(total: float, diff: float, weight: float) -> float:
    """Extend a Euclidean total by one weighted axis."""
    return total + (diff * weight) ** 2


def add_abs(total: float, diff: float, weight: float) -> float:
    """Extend a Manhattan total by one weighted axis."""
    return total + abs(diff * weight)


def max_abs(total: float, diff: float, weight: float) -> float:
    """Extend a Chebyshev total by one weighted axis."""
    return larger(total, abs(diff * weight))


def lanes_near_node(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> int:
    """Return the mask of the points of leaf ``a`` that may have a friend in node ``b``.

    ``nodes[a, START]`` is the position of the leaf's first point. The lanes past the end of the
    leaf are already masked off.
    """
    assert a >= 0
    return points_near_box(
        points, boxes, int(nodes[a, START]), b, simd_scratch, params
    ) & all_lanes(nodes, a)

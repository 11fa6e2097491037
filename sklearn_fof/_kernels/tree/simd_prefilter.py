"""The vectorised loop: which of a node's lanes might hold a friend of a point or a box.

The sieve runs in the points' own precision, over a fixed number of lanes, and returns a bit
mask. It may pass a pair that is too far apart, but never drops a pair of friends:
``params[PREFILTER_LIMIT]`` allows for its rounding, and a NaN passes. Every link is then confirmed
by `geometry.separation`, so labels cannot depend on the instruction set.

Lanes past the end of a node read other points or boxes, or padding: callers mask them off.
"""

# ``step`` and ``add`` are functions, whose type Pythran cannot import.
# mypy: disable-error-code="operator"

import numpy as np

from ..common.arrays import coordinate, larger, put, smaller
from ..common.bitmask import LANES, bit_if, first_lanes
from ..distance.kinds import CHEBYSHEV, MANHATTAN
from ..tree.boxes import HIGH, LOW, VECTOR_WIDTH, corner
from ..tree.layout import START, all_lanes
from ..tree.params import LANE_BITS, NORM, PREFILTER_LIMIT, UNWEIGHTED
from ..tree.simd_scratch import SUM, WEIGHT

# Up to this many axes, a lane's sum stays in a register.
FEW_AXES = 3


def near_point(
    points: np.ndarray, start: int, i: int, simd_scratch: np.ndarray, params: tuple
) -> int:
    """The points from ``start`` on that may be friends with point ``i``."""
    for k in range(len(points)):
        simd_scratch[LOW, k] = coordinate(points, k, i)
    return sift(points, points, start, simd_scratch, point_to_point, params)


def near_box(
    points: np.ndarray,
    boxes: np.ndarray,
    start: int,
    m: int,
    simd_scratch: np.ndarray,
    params: tuple,
) -> int:
    """The points from ``start`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, simd_scratch)
    return sift(points, points, start, simd_scratch, point_to_box, params)


def boxes_near_box(
    points: np.ndarray,
    boxes: np.ndarray,
    first: int,
    m: int,
    simd_scratch: np.ndarray,
    params: tuple,
) -> int:
    """The nodes from ``first`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, simd_scratch)
    return sift(points, boxes, first, simd_scratch, box_to_box, params)


def near_each(
    points: np.ndarray,
    start: int,
    count: int,
    simd_scratch: np.ndarray,
    params: tuple,
    masks: np.ndarray,
) -> None:
    """Set ``masks[lane]`` to the points of a leaf that may be friends with that lane's."""
    if len(points) > FEW_AXES or not params[UNWEIGHTED]:
        lanes = first_lanes(count)
        for lane in range(count):
            masks[lane] = near_point(points, start, start + lane, simd_scratch, params) & lanes
        return
    # By symmetry each lane can gather its own mask, which spares the empty lanes and the folding.
    limit = type(simd_scratch[LOW, 0])(params[PREFILTER_LIMIT])
    for block in range(0, count, VECTOR_WIDTH):
        assert block >= 0
        for place in range(VECTOR_WIDTH):
            put(masks, block + place, 0)
        for step in range(count):
            other = start + count - 1 - step
            for place in range(VECTOR_WIDTH):
                lane, total = block + place, type(limit)(-0.0)
                assert lane >= 0
                for k in range(len(points)):
                    total += (
                        coordinate(points, k, start + lane) - coordinate(points, k, other)
                    ) ** 2
                masks[lane] = masks[lane] + masks[lane] + np.uint32(not total > limit)


def load_box(points: np.ndarray, boxes: np.ndarray, m: int, simd_scratch: np.ndarray) -> None:
    for k in range(len(points)):
        simd_scratch[LOW, k], simd_scratch[HIGH, k] = (
            corner(boxes, LOW, k, m),
            corner(boxes, HIGH, k, m),
        )


def sift(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    step: object,
    params: tuple,
) -> int:
    # Pythran makes a loop for each function that is passed, so no loop has a branch.
    if params[UNWEIGHTED]:
        return sift_by(points, lanes, start, simd_scratch, step, add_plain_square, params)
    return sift_weighted(points, lanes, start, simd_scratch, step, params)


def sift_weighted(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    step: object,
    params: tuple,
) -> int:
    if params[NORM] == MANHATTAN:
        return sift_by(points, lanes, start, simd_scratch, step, add_size, params)
    if params[NORM] == CHEBYSHEV:
        return sift_by(points, lanes, start, simd_scratch, step, keep_largest, params)
    return sift_by(points, lanes, start, simd_scratch, step, add_square, params)


def sift_by(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    step: object,
    add: object,
    params: tuple,
) -> int:
    limit = type(simd_scratch[LOW, 0])(params[PREFILTER_LIMIT])
    if len(points) > FEW_AXES:
        add_up(points, lanes, start, simd_scratch, step, add)
        return lanes_within(simd_scratch, limit, params)
    mask = np.uint32(0)
    for lane in range(LANES):
        total = type(limit)(-0.0)  # The one value that a compiler need not add.
        for k in range(len(points)):
            bottom, top = extent(points, lanes, k, start + lane)
            difference = step(bottom, top, simd_scratch[LOW, k], simd_scratch[HIGH, k])
            total = add(total, difference, simd_scratch[WEIGHT, k])
        mask |= bit_if(not total > limit, params[LANE_BITS][lane])
    return int(mask)


def add_up(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    simd_scratch: np.ndarray,
    step: object,
    add: object,
) -> None:
    """Leave each lane's separation from the probe in ``simd_scratch[SUM]``."""
    low, high, weight = simd_scratch[LOW, 0], simd_scratch[HIGH, 0], simd_scratch[WEIGHT, 0]
    for lane in range(LANES):
        bottom, top = extent(points, lanes, 0, start + lane)
        simd_scratch[SUM, lane] = add(
            type(simd_scratch[LOW, 0])(-0.0), step(bottom, top, low, high), weight
        )
    for k in range(1, len(points)):
        low, high, weight = simd_scratch[LOW, k], simd_scratch[HIGH, k], simd_scratch[WEIGHT, k]
        for lane in range(LANES):
            bottom, top = extent(points, lanes, k, start + lane)
            simd_scratch[SUM, lane] = add(
                simd_scratch[SUM, lane], step(bottom, top, low, high), weight
            )


def lanes_within(simd_scratch: np.ndarray, limit: float, params: tuple) -> int:
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(not simd_scratch[SUM, lane] > limit, params[LANE_BITS][lane])
    return int(mask)


def extent(points: np.ndarray, lanes: np.ndarray, k: int, i: int) -> tuple[float, float]:
    """The ends along one axis of box ``i``, or of point ``i`` if the lanes are the points."""
    return coordinate(lanes, k, i), coordinate(lanes, len(lanes) - len(points) + k, i)


def point_to_point(bottom: float, top: float, low: float, high: float) -> float:
    return bottom - low


def point_to_box(bottom: float, top: float, low: float, high: float) -> float:
    return bottom - smaller(larger(bottom, low), high)


def box_to_box(bottom: float, top: float, low: float, high: float) -> float:
    start = larger(bottom, low)
    return start - smaller(smaller(top, high), start)


def add_plain_square(total: float, step: float, weight: float) -> float:
    return total + step * step


def add_square(total: float, step: float, weight: float) -> float:
    return total + (step * weight) ** 2


def add_size(total: float, step: float, weight: float) -> float:
    return total + abs(step * weight)


def keep_largest(total: float, step: float, weight: float) -> float:
    return larger(total, abs(step * weight))


def lanes_near_node(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> int:
    """The points of leaf ``a`` that may have a friend in node ``b``."""
    assert a >= 0
    return near_box(points, boxes, int(nodes[a, START]), b, simd_scratch, params) & all_lanes(
        nodes, a
    )

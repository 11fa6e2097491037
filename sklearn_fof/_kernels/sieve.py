"""The vectorised loop: which of a node's lanes might hold a friend of a point or a box.

The sieve runs in the points' own precision, over a fixed number of lanes, and returns a bit
mask. It may pass a pair that is too far apart, but never drops a pair of friends:
``metric[SIEVE_LIMIT]`` allows for its rounding, and a NaN passes. Every link is then confirmed
by `geometry.separation`, so labels cannot depend on the instruction set.

Lanes past the end of a node read other points or boxes, or padding: callers mask them off.
"""

# ``step`` and ``add`` are functions, whose type Pythran cannot import.
# mypy: disable-error-code="operator"

import numpy as np

from .axes import coordinate, corner, larger, smaller
from .keys import put
from .layout import (
    BLOCK,
    CHEBYSHEV,
    HIGH,
    LANE_BITS,
    LANES,
    LOW,
    MANHATTAN,
    NORM,
    PLAIN,
    PROBE_ROWS,
    SIEVE_LIMIT,
    SUM,
    WEIGHT,
    WEIGHTS,
)
from .masks import bit_if, first_lanes

# Up to this many axes, a lane's sum stays in a register.
FEW_AXES = 3


def new_probe(points: np.ndarray, metric: tuple) -> np.ndarray:
    """Scratch space for the sieve, in the points' precision."""
    probe = np.zeros((PROBE_ROWS, max(len(points), LANES)), points.dtype)
    reset_weights(points, metric, probe)
    return probe


def reset_weights(points: np.ndarray, metric: tuple, probe: np.ndarray) -> None:
    for k in range(len(points)):
        probe[WEIGHT, k] = metric[WEIGHTS][k]


def near_point(points: np.ndarray, start: int, i: int, probe: np.ndarray, metric: tuple) -> int:
    """The points from ``start`` on that may be friends with point ``i``."""
    for k in range(len(points)):
        probe[LOW, k] = coordinate(points, k, i)
    return sift(points, points, start, probe, point_to_point, metric)


def near_box(
    points: np.ndarray, boxes: np.ndarray, start: int, m: int, probe: np.ndarray, metric: tuple
) -> int:
    """The points from ``start`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, probe)
    return sift(points, points, start, probe, point_to_box, metric)


def boxes_near_box(
    points: np.ndarray, boxes: np.ndarray, first: int, m: int, probe: np.ndarray, metric: tuple
) -> int:
    """The nodes from ``first`` on that may have a friend in node ``m``."""
    load_box(points, boxes, m, probe)
    return sift(points, boxes, first, probe, box_to_box, metric)


def near_each(
    points: np.ndarray, start: int, count: int, probe: np.ndarray, metric: tuple, masks: np.ndarray
) -> None:
    """Set ``masks[lane]`` to the points of a leaf that may be friends with that lane's."""
    if len(points) > FEW_AXES or not metric[PLAIN]:
        lanes = first_lanes(count)
        for lane in range(count):
            masks[lane] = near_point(points, start, start + lane, probe, metric) & lanes
        return
    # By symmetry each lane can gather its own mask, which spares the empty lanes and the folding.
    limit = type(probe[LOW, 0])(metric[SIEVE_LIMIT])
    for block in range(0, count, BLOCK):
        assert block >= 0
        for place in range(BLOCK):
            put(masks, block + place, 0)
        for step in range(count):
            other = start + count - 1 - step
            for place in range(BLOCK):
                lane, total = block + place, type(limit)(-0.0)
                assert lane >= 0
                for k in range(len(points)):
                    total += (
                        coordinate(points, k, start + lane) - coordinate(points, k, other)
                    ) ** 2
                masks[lane] = masks[lane] + masks[lane] + np.uint32(not total > limit)


def load_box(points: np.ndarray, boxes: np.ndarray, m: int, probe: np.ndarray) -> None:
    for k in range(len(points)):
        probe[LOW, k], probe[HIGH, k] = corner(boxes, LOW, k, m), corner(boxes, HIGH, k, m)


def sift(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    probe: np.ndarray,
    step: object,
    metric: tuple,
) -> int:
    # Pythran makes a loop for each function that is passed, so no loop has a branch.
    if metric[PLAIN]:
        return sift_by(points, lanes, start, probe, step, add_plain_square, metric)
    return sift_weighted(points, lanes, start, probe, step, metric)


def sift_weighted(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    probe: np.ndarray,
    step: object,
    metric: tuple,
) -> int:
    if metric[NORM] == MANHATTAN:
        return sift_by(points, lanes, start, probe, step, add_size, metric)
    if metric[NORM] == CHEBYSHEV:
        return sift_by(points, lanes, start, probe, step, keep_largest, metric)
    return sift_by(points, lanes, start, probe, step, add_square, metric)


def sift_by(
    points: np.ndarray,
    lanes: np.ndarray,
    start: int,
    probe: np.ndarray,
    step: object,
    add: object,
    metric: tuple,
) -> int:
    limit = type(probe[LOW, 0])(metric[SIEVE_LIMIT])
    if len(points) > FEW_AXES:
        add_up(points, lanes, start, probe, step, add)
        return lanes_within(probe, limit, metric)
    mask = np.uint32(0)
    for lane in range(LANES):
        total = type(limit)(-0.0)  # The one value that a compiler need not add.
        for k in range(len(points)):
            bottom, top = extent(points, lanes, k, start + lane)
            difference = step(bottom, top, probe[LOW, k], probe[HIGH, k])
            total = add(total, difference, probe[WEIGHT, k])
        mask |= bit_if(not total > limit, metric[LANE_BITS][lane])
    return int(mask)


def add_up(
    points: np.ndarray, lanes: np.ndarray, start: int, probe: np.ndarray, step: object, add: object
) -> None:
    """Leave each lane's separation from the probe in ``probe[SUM]``."""
    low, high, weight = probe[LOW, 0], probe[HIGH, 0], probe[WEIGHT, 0]
    for lane in range(LANES):
        bottom, top = extent(points, lanes, 0, start + lane)
        probe[SUM, lane] = add(type(probe[LOW, 0])(-0.0), step(bottom, top, low, high), weight)
    for k in range(1, len(points)):
        low, high, weight = probe[LOW, k], probe[HIGH, k], probe[WEIGHT, k]
        for lane in range(LANES):
            bottom, top = extent(points, lanes, k, start + lane)
            probe[SUM, lane] = add(probe[SUM, lane], step(bottom, top, low, high), weight)


def lanes_within(probe: np.ndarray, limit: float, metric: tuple) -> int:
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(not probe[SUM, lane] > limit, metric[LANE_BITS][lane])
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

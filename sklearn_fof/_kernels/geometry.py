"""How far apart two points are, and bounds on that for two boxes.

`separation` alone decides who is friends: two points are if it is at most ``metric[LIMIT]``.
It works in float64, adds the axes in order, and takes no square root.

The bounds apply the same operations to box corners. Rounding never reverses an inequality, so
they hold to the last bit and need no margin, even where every pair ties with the limit. They take
``points`` for its number of axes alone, which is a constant in the 2-D and 3-D builds.
"""

import numpy as np

from .layout import (
    CHEBYSHEV,
    CYLINDER,
    DEPTH,
    DYADIC,
    HIGH,
    LOW,
    MANHATTAN,
    NORM,
    PERIODS,
    STRETCH,
    UNITS,
    WEIGHTS,
    WRAPS,
)


def larger(a: float, b: float) -> float:
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b


def coordinate(points: np.ndarray, k: int, i: int) -> float:
    """``points[k, i]`` with no test for negative indices, which would stop vectorisation."""
    assert k >= 0 and i >= 0
    return points[k, i]


def in_units(step: float, k: int, metric: tuple) -> float:
    assert k >= 0
    return step * metric[WEIGHTS][k] if metric[DYADIC] else step / metric[UNITS][k]


def accumulate(total: float, step: float, norm: int) -> float:
    """Add the difference along one more axis to a separation."""
    if norm == MANHATTAN:
        return total + abs(step)
    if norm == CHEBYSHEV:
        return larger(total, abs(step))
    return total + step * step


def cylinder_excess(
    chord2: float, depths: float, depth_step: float, stretches: float, metric: tuple
) -> float:
    """By how much two galaxies miss being friends; ``depths`` and ``stretches`` are sums."""
    across = depths * (0.5 * np.sqrt(chord2)) - metric[UNITS][0] * (0.5 * stretches)
    along = depth_step - metric[UNITS][DEPTH] * (0.5 * stretches)
    return larger(across, along)


def separation(points: np.ndarray, i: int, others: np.ndarray, j: int, metric: tuple) -> float:
    """The separation of ``points[:, i]`` and ``others[:, j]``."""
    assert i >= 0 and j >= 0
    total = 0.0
    if len(points) > STRETCH and metric[NORM] == CYLINDER:
        for k in range(DEPTH):
            total += float(points[k, i] - others[k, j]) ** 2
        one, other = float(points[DEPTH, i]), float(others[DEPTH, j])
        stretches = float(points[STRETCH, i] + others[STRETCH, j])
        return cylinder_excess(total, one + other, abs(one - other), stretches, metric)
    for k in range(len(points)):
        step = abs(float(points[k, i]) - float(others[k, j]))
        if metric[WRAPS]:
            step = smaller(abs(metric[PERIODS][k] - step), step)
        total = accumulate(total, in_units(step, k, metric), metric[NORM])
    return total


def axis_gap(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The least difference between two boxes along axis ``k``, ignoring its period."""
    assert a >= 0 and b >= 0 and k >= 0
    low = larger(boxes[a, LOW, k], others[b, LOW, k])
    return low - smaller(smaller(boxes[a, HIGH, k], others[b, HIGH, k]), low)


def axis_span(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The greatest difference between two boxes along axis ``k``, ignoring its period."""
    assert a >= 0 and b >= 0 and k >= 0
    return larger(boxes[a, HIGH, k] - others[b, LOW, k], others[b, HIGH, k] - boxes[a, LOW, k])


def box_gap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple
) -> float:
    """No point in ``boxes[a]`` has a smaller separation from one in ``others[b]``."""
    total = 0.0
    if len(points) > STRETCH and metric[NORM] == CYLINDER:
        for k in range(DEPTH):
            total += axis_gap(boxes, a, others, b, k) ** 2
        depths = boxes[a, LOW, DEPTH] + others[b, LOW, DEPTH]
        stretches = boxes[a, HIGH, STRETCH] + others[b, HIGH, STRETCH]
        depth_step = axis_gap(boxes, a, others, b, DEPTH)
        return cylinder_excess(total, depths, depth_step, stretches, metric)
    for k in range(len(points)):
        step = axis_gap(boxes, a, others, b, k)
        if metric[WRAPS]:
            period = metric[PERIODS][k]
            step = smaller(period - smaller(axis_span(boxes, a, others, b, k), period), step)
        total = accumulate(total, in_units(step, k, metric), metric[NORM])
    return total


def box_span(points: np.ndarray, boxes: np.ndarray, a: int, b: int, metric: tuple) -> float:
    """No point in box ``a`` has a greater separation from one in box ``b``."""
    total = 0.0
    if len(points) > STRETCH and metric[NORM] == CYLINDER:
        for k in range(DEPTH):
            total += axis_span(boxes, a, boxes, b, k) ** 2
        depths = boxes[a, HIGH, DEPTH] + boxes[b, HIGH, DEPTH]
        stretches = boxes[a, LOW, STRETCH] + boxes[b, LOW, STRETCH]
        depth_step = axis_span(boxes, a, boxes, b, DEPTH)
        return cylinder_excess(total, depths, depth_step, stretches, metric)
    for k in range(len(points)):
        period, step = metric[PERIODS][k], axis_span(boxes, a, boxes, b, k)
        if metric[WRAPS]:
            step = smaller(larger(step - period, period - axis_gap(boxes, a, boxes, b, k)), step)
        total = accumulate(total, in_units(step, k, metric), metric[NORM])
    return total

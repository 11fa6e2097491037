"""The usual shape of a neighbourhood: the ball of a norm, with a unit and a period for each axis.

The separation adds the axes in order, and takes no square root. A cylinder is the ball of the norm
that adds squares up to the last axis, and there takes the larger.
"""

import numpy as np

from .axes import axis_gap, axis_span, larger, smaller
from .layout import (
    CHEBYSHEV,
    CYLINDER,
    DYADIC,
    MANHATTAN,
    NORM,
    PERIODS,
    PLAIN,
    UNITS,
    WEIGHT,
    WEIGHTS,
    WRAPS,
)


def in_units(step: float, k: int, metric: tuple) -> float:
    assert k >= 0
    return step * metric[WEIGHTS][k] if metric[DYADIC] else step / metric[UNITS][k]


def accumulate(total: float, step: float, k: int, metric: tuple) -> float:
    """Add the difference along axis ``k`` to a separation."""
    size, norm = in_units(step, k, metric), metric[NORM]
    if norm == MANHATTAN:
        return total + abs(size)
    if norm == CHEBYSHEV:
        return larger(total, abs(size))
    if norm == CYLINDER and k == len(metric[UNITS]) - 1:
        return larger(total, size * size)
    return total + size * size


def ball_separation(points: np.ndarray, i: int, others: np.ndarray, j: int, metric: tuple) -> float:
    assert i >= 0 and j >= 0
    total = -0.0
    if metric[PLAIN]:
        for k in range(len(points)):
            total += ((float(points[k, i]) - float(others[k, j])) * metric[WEIGHTS][0]) ** 2
        return total
    for k in range(len(points)):
        step = abs(float(points[k, i]) - float(others[k, j]))
        if metric[WRAPS]:
            step = smaller(abs(metric[PERIODS][k] - step), step)
        total = accumulate(total, step, k, metric)
    return total


def ball_gap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple
) -> float:
    total = 0.0
    for k in range(len(points)):
        step = axis_gap(boxes, a, others, b, k)
        if metric[WRAPS]:
            period = metric[PERIODS][k]
            step = smaller(period - smaller(axis_span(boxes, a, others, b, k), period), step)
        total = accumulate(total, step, k, metric)
    return total


def ball_span(points: np.ndarray, boxes: np.ndarray, a: int, b: int, metric: tuple) -> float:
    total = 0.0
    for k in range(len(points)):
        period, step = metric[PERIODS][k], axis_span(boxes, a, boxes, b, k)
        if metric[WRAPS]:
            step = smaller(larger(step - period, period - axis_gap(boxes, a, boxes, b, k)), step)
        total = accumulate(total, step, k, metric)
    return total


def ball_weights(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    others: np.ndarray,
    b: int,
    metric: tuple,
    probe: np.ndarray,
) -> None:
    if metric[WRAPS]:
        for k in range(len(points)):
            # The sieve knows no periods, so it ignores an axis that a link may wrap around.
            wraps = axis_may_wrap(boxes, a, others, b, k, metric)
            probe[WEIGHT, k] = 0.0 if wraps else metric[WEIGHTS][k]


def axis_may_wrap(
    boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int, metric: tuple
) -> bool:
    return metric[PERIODS][k] - axis_span(boxes, a, others, b, k) <= metric[UNITS][k]


def may_wrap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple
) -> bool:
    """Whether a link between two boxes may cross a periodic edge."""
    for k in range(len(points)):
        if metric[WRAPS] and axis_may_wrap(boxes, a, others, b, k, metric):
            return True
    return False

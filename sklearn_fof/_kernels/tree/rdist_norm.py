"""The usual shape of a neighbourhood: the ball of a norm, with a unit and a period for each axis.

The separation adds the axes in order, and takes no square root. A cylinder is the ball of the norm
that adds squares up to the last axis, and there takes the larger.
"""

import numpy as np

from ..common.arrays import larger, smaller
from ..distance.kinds import CHEBYSHEV, CYLINDER, MANHATTAN
from ..tree.boxes import axis_gap, axis_span
from ..tree.params import EXACT_WEIGHTS, NORM, PERIODS, UNITS, UNWEIGHTED, WEIGHTS, WRAPS
from ..tree.simd_scratch import WEIGHT


def in_units(step: float, k: int, params: tuple) -> float:
    assert k >= 0
    return step * params[WEIGHTS][k] if params[EXACT_WEIGHTS] else step / params[UNITS][k]


def accumulate(total: float, step: float, k: int, params: tuple) -> float:
    """Add the difference along axis ``k`` to a separation."""
    size, norm = in_units(step, k, params), params[NORM]
    if norm == MANHATTAN:
        return total + abs(size)
    if norm == CHEBYSHEV:
        return larger(total, abs(size))
    if norm == CYLINDER and k == len(params[UNITS]) - 1:
        return larger(total, size * size)
    return total + size * size


def ball_separation(points: np.ndarray, i: int, others: np.ndarray, j: int, params: tuple) -> float:
    assert i >= 0 and j >= 0
    total = -0.0
    if params[UNWEIGHTED]:
        for k in range(len(points)):
            total += ((float(points[k, i]) - float(others[k, j])) * params[WEIGHTS][0]) ** 2
        return total
    for k in range(len(points)):
        step = abs(float(points[k, i]) - float(others[k, j]))
        if params[WRAPS]:
            step = smaller(abs(params[PERIODS][k] - step), step)
        total = accumulate(total, step, k, params)
    return total


def ball_gap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, params: tuple
) -> float:
    total = 0.0
    for k in range(len(points)):
        step = axis_gap(boxes, a, others, b, k)
        if params[WRAPS]:
            period = params[PERIODS][k]
            step = smaller(period - smaller(axis_span(boxes, a, others, b, k), period), step)
        total = accumulate(total, step, k, params)
    return total


def ball_span(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    total = 0.0
    for k in range(len(points)):
        period, step = params[PERIODS][k], axis_span(boxes, a, boxes, b, k)
        if params[WRAPS]:
            step = smaller(larger(step - period, period - axis_gap(boxes, a, boxes, b, k)), step)
        total = accumulate(total, step, k, params)
    return total


def ball_weights(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    others: np.ndarray,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> None:
    if params[WRAPS]:
        for k in range(len(points)):
            # The sieve knows no periods, so it ignores an axis that a link may wrap around.
            wraps = axis_may_wrap(boxes, a, others, b, k, params)
            simd_scratch[WEIGHT, k] = 0.0 if wraps else params[WEIGHTS][k]


def axis_may_wrap(
    boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int, params: tuple
) -> bool:
    return params[PERIODS][k] - axis_span(boxes, a, others, b, k) <= params[UNITS][k]


def may_wrap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, params: tuple
) -> bool:
    """Whether a link between two boxes may cross a periodic edge."""
    for k in range(len(points)):
        if params[WRAPS] and axis_may_wrap(boxes, a, others, b, k, params):
            return True
    return False

"""The questions that every shape of neighbourhood answers, outside the sieves.

`rdist` alone decides who is friends: two points are if it is at most ``params[LIMIT]``.
It works in float64.

The bounds apply the same operations to box corners. Rounding never reverses an inequality, so
they hold to the last bit and need no margin, even where every pair ties with the limit. They take
``points`` for its number of axes alone, which is a constant in the 2-D and 3-D builds.
"""

import numpy as np

from ..distance.kinds import CYLINDER, REDSHIFT
from ..tree.params import NORM, WRAPS
from ..tree.rdist_norm import ball_gap, ball_separation, ball_span, ball_weights
from ..tree.rdist_redshift import (
    SCALE_AXIS,
    galaxy_gap,
    galaxy_separation,
    galaxy_span,
    galaxy_weights,
)


def is_ball(points: np.ndarray, params: tuple) -> bool:
    return len(points) <= SCALE_AXIS or params[NORM] != REDSHIFT


def rdist(points: np.ndarray, i: int, others: np.ndarray, j: int, params: tuple) -> float:
    """The separation of ``points[:, i]`` and ``others[:, j]``."""
    if is_ball(points, params):
        return ball_separation(points, i, others, j, params)
    return galaxy_separation(points, i, others, j, params)


def min_rdist(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, params: tuple
) -> float:
    """No point in box ``a`` has a smaller separation from one in box ``b`` of ``others``."""
    if is_ball(points, params):
        return ball_gap(points, boxes, a, others, b, params)
    return galaxy_gap(boxes, a, others, b, params)


def max_rdist(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    """No point in box ``a`` has a greater separation from one in box ``b``."""
    if is_ball(points, params):
        return ball_span(points, boxes, a, b, params)
    return galaxy_span(boxes, a, b, params)


def set_weights(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    others: np.ndarray,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> None:
    """Choose what the sieve multiplies each difference by, if that depends on the boxes."""
    if is_ball(points, params):
        ball_weights(points, boxes, a, others, b, params, simd_scratch)
    else:
        galaxy_weights(boxes, a, others, b, params, simd_scratch)


def prefilter_is_loose(points: np.ndarray, params: tuple) -> bool:
    """Whether the sieve may pass boxes that are far apart, so that `min_rdist` is worth asking."""
    return params[WRAPS] or params[NORM] == CYLINDER or not is_ball(points, params)

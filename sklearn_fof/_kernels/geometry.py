"""The questions that every shape of neighbourhood answers, outside the sieves.

`separation` alone decides who is friends: two points are if it is at most ``metric[LIMIT]``.
It works in float64.

The bounds apply the same operations to box corners. Rounding never reverses an inequality, so
they hold to the last bit and need no margin, even where every pair ties with the limit. They take
``points`` for its number of axes alone, which is a constant in the 2-D and 3-D builds.
"""

import numpy as np

from .galaxies import galaxy_gap, galaxy_separation, galaxy_span, galaxy_weights
from .layout import CYLINDER, GALAXY, NORM, STRETCH, WRAPS
from .norms import ball_gap, ball_separation, ball_span, ball_weights


def is_ball(points: np.ndarray, metric: tuple) -> bool:
    return len(points) <= STRETCH or metric[NORM] != GALAXY


def separation(points: np.ndarray, i: int, others: np.ndarray, j: int, metric: tuple) -> float:
    """The separation of ``points[:, i]`` and ``others[:, j]``."""
    if is_ball(points, metric):
        return ball_separation(points, i, others, j, metric)
    return galaxy_separation(points, i, others, j, metric)


def box_gap(
    points: np.ndarray, boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple
) -> float:
    """No point in box ``a`` has a smaller separation from one in box ``b`` of ``others``."""
    if is_ball(points, metric):
        return ball_gap(points, boxes, a, others, b, metric)
    return galaxy_gap(boxes, a, others, b, metric)


def box_span(points: np.ndarray, boxes: np.ndarray, a: int, b: int, metric: tuple) -> float:
    """No point in box ``a`` has a greater separation from one in box ``b``."""
    if is_ball(points, metric):
        return ball_span(points, boxes, a, b, metric)
    return galaxy_span(boxes, a, b, metric)


def set_weights(
    points: np.ndarray,
    boxes: np.ndarray,
    a: int,
    others: np.ndarray,
    b: int,
    metric: tuple,
    probe: np.ndarray,
) -> None:
    """Choose what the sieve multiplies each difference by, if that depends on the boxes."""
    if is_ball(points, metric):
        ball_weights(points, boxes, a, others, b, metric, probe)
    else:
        galaxy_weights(boxes, a, others, b, metric, probe)


def sieve_is_loose(points: np.ndarray, metric: tuple) -> bool:
    """Whether the sieve may pass boxes that are far apart, so that `box_gap` is worth asking."""
    return metric[WRAPS] or metric[NORM] == CYLINDER or not is_ball(points, metric)

"""Reduced distances under a norm, with a unit and a period for each axis.

The *reduced distance* (rdist) takes the difference along each axis to its minimum image, divides it
by the axis' unit, and combines the axes in order, in float64. It takes no square root.
``params[NORM]`` says how the axes are combined:

- Euclidean: the sum of the squares.
- Manhattan: the sum of the absolute values.
- Chebyshev: the largest absolute value.
- Cylinder: the sum of the squares of all axes but the last, or the last one's square if larger.

An axis' *unit* is its scale times the least power of two above the linking length. The scale is the
user's ``feature_scale``, by which the metric divides the differences along that axis. So two
friends, which are points within the linking length, differ by at most one unit along any axis. A
*link* is a pair of friends. If the points have *length scales* (see `length_scales`), the linking
length of a pair is multiplied by its mean scale, and so is that bound.

``points[k, i]`` is coordinate k of point i, and ``boxes[:, a]`` is the low and then the high corner
of box a. The functions on boxes take ``points`` only for ``len(points)``, the number of axes.
`min_axis_diff` and `max_axis_diff` bound the *direct* difference, which ignores periods, between a
point in one box and a point in another. Coordinates on an axis of period L must lie in [-L/2, L],
because the minimum image is found by shifting the direct difference by at most one period.

``params`` is a tuple, indexed by the constants of `tree.params`. UNITS, PERIODS and WEIGHTS have
one value for each axis. PERIODS is inf on an axis that is not periodic, and WRAPS is false if no
link can cross a periodic edge. WEIGHTS holds multipliers that are at most 1 / UNITS, and equal to
it if EXACT_WEIGHTS is true. UNWEIGHTED means that the norm is Euclidean, that all the axes have the
same exact weight, and that WRAPS is false.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import larger, smaller
from ..distance.kinds import CHEBYSHEV, CYLINDER, MANHATTAN
from ..tree.boxes import max_axis_diff, min_axis_diff
from ..tree.length_scales import largest_mean_scale
from ..tree.params import EXACT_WEIGHTS, NORM, PERIODS, UNITS, UNWEIGHTED, WEIGHTS, WRAPS


def in_units(diff: float, k: int, params: tuple) -> float:
    """Divide a difference along axis ``k`` by that axis' unit."""
    assert k >= 0
    return diff * params[WEIGHTS][k] if params[EXACT_WEIGHTS] else diff / params[UNITS][k]


def add_axis(total: float, diff: float, k: int, params: tuple) -> float:
    """Return the partial reduced distance ``total``, extended by a difference along axis ``k``."""
    scaled, norm = in_units(diff, k, params), params[NORM]
    if norm == MANHATTAN:
        return total + abs(scaled)
    if norm == CHEBYSHEV:
        return larger(total, abs(scaled))
    if norm == CYLINDER and k == len(params[UNITS]) - 1:
        return larger(total, scaled * scaled)
    return total + scaled * scaled


def norm_rdist(points_a: np.ndarray, i: int, points_b: np.ndarray, j: int, params: tuple) -> float:
    """Return the reduced distance between ``points_a[:, i]`` and ``points_b[:, j]``."""
    assert i >= 0 and j >= 0
    total = -0.0  # Unlike 0.0, adding -0.0 changes no float, so the compiler can omit it.
    if params[UNWEIGHTED]:  # The norm is Euclidean, nothing wraps, and all axes have one unit.
        for k in range(len(points_a)):
            total += ((float(points_a[k, i]) - float(points_b[k, j])) * params[WEIGHTS][0]) ** 2
        return total
    for k in range(len(points_a)):
        diff = abs(float(points_a[k, i]) - float(points_b[k, j]))
        if params[WRAPS]:
            diff = smaller(abs(params[PERIODS][k] - diff), diff)
        total = add_axis(total, diff, k, params)
    return total


def norm_min_rdist(
    points: np.ndarray, boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, params: tuple
) -> float:
    """Return a lower bound on the reduced distance from a point in box ``a`` to one in ``b``."""
    total = 0.0
    for k in range(len(points)):
        diff = min_axis_diff(boxes_a, a, boxes_b, b, k)
        if params[WRAPS]:
            # The points that are furthest apart directly are nearest across the periodic edge.
            period = params[PERIODS][k]
            diff = smaller(period - smaller(max_axis_diff(boxes_a, a, boxes_b, b, k), period), diff)
        total = add_axis(total, diff, k, params)
    return total


def norm_max_rdist(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    """Return an upper bound on the reduced distance from a point in box ``a`` to one in ``b``."""
    total = 0.0
    for k in range(len(points)):
        period, diff = params[PERIODS][k], max_axis_diff(boxes, a, boxes, b, k)
        if params[WRAPS]:
            # Across the edge a direct difference d becomes abs(period - d), which is largest at
            # one end of the range of d.
            diff = smaller(
                larger(diff - period, period - min_axis_diff(boxes, a, boxes, b, k)), diff
            )
        total = add_axis(total, diff, k, params)
    return total


def may_wrap(
    points: np.ndarray, boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, params: tuple
) -> bool:
    """Return whether a link between two boxes may cross any periodic edge."""
    mean_scale = largest_mean_scale(points, boxes_a, a, boxes_b, b, params)
    for k in range(len(points)):
        period, max_diff = params[PERIODS][k], max_axis_diff(boxes_a, a, boxes_b, b, k)
        # Friends differ by at most ``mean_scale`` units along any axis.
        if params[WRAPS] and period < np.inf and period - max_diff <= params[UNITS][k] * mean_scale:
            return True
    return False

"""The exact reduced distance between two points, and its bounds between two bounding boxes.

A *reduced distance* (rdist) ranks like the distance but is cheaper, such as the squared distance.
``params[NORM]`` names the metric. The functions dispatch to the module `rdist_norm` for a norm, or
to `rdist_redshift` for the galaxies of a redshift survey, which link within a cylinder along the
line of sight. For galaxies, the rdist is instead a pair's separation minus the largest one allowed,
either along the line of sight or across it, whichever gives more. So it may be negative.

If the points have *length scales*, the distance under a norm is then divided by the mean of a
pair's two scales. See `length_scales`.

Two points are *friends*, and so are linked, exactly if `rdist` is at most ``params[RDIST_LIMIT]``.
`rdist` computes in float64. The *prefilter* is a cheaper SIMD test that the kd-tree runs first. It
only rules out distant pairs of points or boxes. `rdist` decides on the pairs of points that remain.

The bounds apply the operations of `rdist` to the corners of boxes. Rounding never reverses an
inequality, so the bounds hold to the last bit and need no margin, even for pairs at the limit.

``points[k, i]`` is coordinate k of point i, ``boxes[:, a]`` is the low and then the high corner of
box a, and ``params`` is a tuple that describes the metric and the linking length, indexed by the
constants in `tree.params`. The functions on boxes take ``points`` only for ``len(points)``, the
number of axes, which is a compile-time constant in Pythran's overloads for 2-D and 3-D points.
"""

import numpy as np

from ..common.arrays import coordinate
from ..distance.kinds import CYLINDER, REDSHIFT
from ..tree.boxes import HIGH, LOW
from ..tree.length_scales import divide_rdist, sum_of_scales
from ..tree.params import HAS_LENGTH_SCALES, NORM, UNWEIGHTED
from ..tree.rdist_norm import norm_max_rdist, norm_min_rdist, norm_rdist
from ..tree.rdist_redshift import (
    SCALE_AXIS,
    redshift_max_rdist,
    redshift_min_rdist,
    redshift_rdist,
    set_redshift_weights,
)


def is_norm(points: np.ndarray, params: tuple) -> bool:
    """Return whether the metric is a norm, and not the redshift metric of galaxies."""
    # A galaxy has five axes: a unit vector on the sky, a distance, and at SCALE_AXIS (4) a factor
    # for its cylinder's size. The first test lets the 2-D and 3-D overloads drop the galaxy code.
    return len(points) <= SCALE_AXIS or params[NORM] != REDSHIFT


def rdist(points_a: np.ndarray, i: int, points_b: np.ndarray, j: int, params: tuple) -> float:
    """Return the reduced distance between ``points_a[:, i]`` and ``points_b[:, j]``."""
    if not is_norm(points_a, params):
        return redshift_rdist(points_a, i, points_b, j, params)
    total = norm_rdist(points_a, i, points_b, j, params)
    # `norm_rdist` has just branched on UNWEIGHTED, so the commonest case needs no further test.
    if params[UNWEIGHTED] or not params[HAS_LENGTH_SCALES]:
        return total
    last = len(points_a) - 1
    scale_sum = float(coordinate(points_a, last, i)) + float(coordinate(points_b, last, j))
    return divide_rdist(total, scale_sum, params)


def min_rdist(
    points: np.ndarray, boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, params: tuple
) -> float:
    """Return a lower bound on the reduced distance from a point in box ``a`` to one in ``b``."""
    if not is_norm(points, params):
        return redshift_min_rdist(boxes_a, a, boxes_b, b, params)
    total = norm_min_rdist(points, boxes_a, a, boxes_b, b, params)
    if not params[HAS_LENGTH_SCALES]:
        return total
    return divide_rdist(total, sum_of_scales(points, HIGH, boxes_a, a, boxes_b, b), params)


def max_rdist(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    """Return an upper bound on the reduced distance from a point in box ``a`` to one in ``b``."""
    if not is_norm(points, params):
        return redshift_max_rdist(boxes, a, b, params)
    total = norm_max_rdist(points, boxes, a, b, params)
    if not params[HAS_LENGTH_SCALES]:
        return total
    return divide_rdist(total, sum_of_scales(points, LOW, boxes, a, boxes, b), params)


def set_weights(
    points: np.ndarray,
    boxes_a: np.ndarray,
    a: int,
    boxes_b: np.ndarray,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> None:
    """Prepare the prefilter for comparing points or boxes within box ``a`` to those in ``b``.

    The prefilter multiplies the difference along each axis by a weight in ``simd_scratch``, its
    working array. For galaxies, the weights depend on the boxes. Under a norm, this function does
    nothing, and the weights keep their values from ``params``.
    """
    if not is_norm(points, params):
        set_redshift_weights(boxes_a, a, boxes_b, b, params, simd_scratch)


def prefilter_is_loose(points: np.ndarray, params: tuple) -> bool:
    """Return whether the prefilter may pass distant boxes, so that `min_rdist` is worth calling.

    That is so where a point's friends lie in a cylinder, since the prefilter tests an ellipsoid
    around that cylinder. This applies to galaxies and to the CYLINDER norm, which is the larger of
    the distance along the last axis and the Euclidean one across it.
    """
    return params[NORM] == CYLINDER or not is_norm(points, params)

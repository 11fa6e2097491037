"""Reduced distances between galaxies, whose friends lie in a cylinder along the line of sight.

A galaxy has five coordinates: three for a unit vector on the sky, its *radius* (distance from the
observer), and a *scale* that multiplies both linking lengths. Two galaxies that are an angle theta
apart on the sky are *friends*, and so are linked, if both of these hold::

    (radius_1 + radius_2) * sin(theta / 2) <= transverse length * mean scale
    abs(radius_1 - radius_2)               <= radial length * mean scale

Their *reduced distance* (rdist) is the larger amount by which a left side exceeds its right side.
So it may be negative, and its limit for friends is 0.

``points[k, i]`` is coordinate k of galaxy i, and ``boxes[:, a]`` is the low and then the high
corner of box a, the bounding box of a kd-tree node. `min_axis_diff` and `max_axis_diff` give the
least and the greatest difference between two boxes along one axis. ``params`` is the tuple of the
metric's settings. Its array ``params[UNITS]`` holds the transverse linking length at indices 0 to
2, and the radial one at RADIAL_AXIS.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import larger
from ..tree.boxes import HIGH, LOW, corner, max_axis_diff, min_axis_diff
from ..tree.params import UNITS
from ..tree.simd_scratch import WEIGHT

# The axes of a galaxy's radius and of its scale. The unit vector takes axes 0 to 2.
RADIAL_AXIS = 3
SCALE_AXIS = 4


def cylinder_excess(
    chord_squared: float, radius_sum: float, radial_diff: float, scale_sum: float, params: tuple
) -> float:
    """Return by how much two galaxies miss being friends, which is at most 0 if they are.

    The chord joins their unit vectors, so half of it is sin(theta / 2). ``radius_sum`` and
    ``scale_sum`` add up the two galaxies' values, and ``radial_diff`` is abs(radius_1 - radius_2).
    """
    across = radius_sum * (0.5 * np.sqrt(chord_squared)) - params[UNITS][0] * (0.5 * scale_sum)
    along = radial_diff - params[UNITS][RADIAL_AXIS] * (0.5 * scale_sum)
    return larger(across, along)


def redshift_rdist(
    points_a: np.ndarray, i: int, points_b: np.ndarray, j: int, params: tuple
) -> float:
    """Return the reduced distance between ``points_a[:, i]`` and ``points_b[:, j]``."""
    assert i >= 0 and j >= 0
    chord_squared = 0.0
    for k in range(RADIAL_AXIS):
        chord_squared += float(points_a[k, i] - points_b[k, j]) ** 2
    radius_i, radius_j = float(points_a[RADIAL_AXIS, i]), float(points_b[RADIAL_AXIS, j])
    scale_sum = float(points_a[SCALE_AXIS, i] + points_b[SCALE_AXIS, j])
    return cylinder_excess(
        chord_squared, radius_i + radius_j, abs(radius_i - radius_j), scale_sum, params
    )


def redshift_min_rdist(
    boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, params: tuple
) -> float:
    """Return a lower bound on the reduced distance from a galaxy in box ``a`` to one in ``b``."""
    chord_squared = 0.0
    for k in range(RADIAL_AXIS):
        chord_squared += min_axis_diff(boxes_a, a, boxes_b, b, k) ** 2
    radius_sum = corner(boxes_a, LOW, RADIAL_AXIS, a) + corner(boxes_b, LOW, RADIAL_AXIS, b)
    scale_sum = corner(boxes_a, HIGH, SCALE_AXIS, a) + corner(boxes_b, HIGH, SCALE_AXIS, b)
    return cylinder_excess(
        chord_squared,
        radius_sum,
        min_axis_diff(boxes_a, a, boxes_b, b, RADIAL_AXIS),
        scale_sum,
        params,
    )


def redshift_max_rdist(boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    """Return an upper bound on the reduced distance from a galaxy in box ``a`` to one in ``b``."""
    chord_squared = 0.0
    for k in range(RADIAL_AXIS):
        chord_squared += max_axis_diff(boxes, a, boxes, b, k) ** 2
    radius_sum = corner(boxes, HIGH, RADIAL_AXIS, a) + corner(boxes, HIGH, RADIAL_AXIS, b)
    scale_sum = corner(boxes, LOW, SCALE_AXIS, a) + corner(boxes, LOW, SCALE_AXIS, b)
    return cylinder_excess(
        chord_squared, radius_sum, max_axis_diff(boxes, a, boxes, b, RADIAL_AXIS), scale_sum, params
    )


def set_redshift_weights(
    boxes_a: np.ndarray,
    a: int,
    boxes_b: np.ndarray,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
) -> None:
    """Set the axis weights in ``simd_scratch`` for comparing the galaxies of two boxes.

    ``simd_scratch`` is the working array of the prefilter, the kd-tree's SIMD test that rules out
    distant pairs. The prefilter adds up a pair's squared weighted differences, and keeps the pair
    if the sum is at most 2, plus a margin for rounding. With these weights, the transverse and the
    radial part of the sum are each at most 1 for friends. So the test describes an ellipsoid that
    holds the largest cylinder of any pair. The weight of SCALE_AXIS keeps its default of 0.
    """
    scale = 0.5 * (corner(boxes_a, HIGH, SCALE_AXIS, a) + corner(boxes_b, HIGH, SCALE_AXIS, b))
    radius = 0.5 * (corner(boxes_a, LOW, RADIAL_AXIS, a) + corner(boxes_b, LOW, RADIAL_AXIS, b))
    # The 1e-300 prevents a division by 0.
    for k in range(RADIAL_AXIS):
        simd_scratch[WEIGHT, k] = radius / larger(params[UNITS][k] * scale, 1e-300)
    simd_scratch[WEIGHT, RADIAL_AXIS] = 1.0 / larger(params[UNITS][RADIAL_AXIS] * scale, 1e-300)

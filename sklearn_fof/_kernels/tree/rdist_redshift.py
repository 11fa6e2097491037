"""The shape of a galaxy's neighbourhood: a cylinder along the line of sight.

A point is a unit vector, a depth and a stretch. The separation is by how much two galaxies miss
being friends, so its limit is 0.
"""

import numpy as np

from ..common.arrays import larger
from ..tree.boxes import HIGH, LOW, axis_gap, axis_span, corner
from ..tree.params import UNITS
from ..tree.simd_scratch import WEIGHT

# Under GALAXY, a point is a unit vector followed by these two.
RADIAL_AXIS = 3
SCALE_AXIS = 4


def excess(
    chord2: float, depths: float, depth_step: float, stretches: float, params: tuple
) -> float:
    """``depths`` and ``stretches`` are sums over the two galaxies."""
    across = depths * (0.5 * np.sqrt(chord2)) - params[UNITS][0] * (0.5 * stretches)
    along = depth_step - params[UNITS][RADIAL_AXIS] * (0.5 * stretches)
    return larger(across, along)


def galaxy_separation(
    points: np.ndarray, i: int, others: np.ndarray, j: int, params: tuple
) -> float:
    assert i >= 0 and j >= 0
    chord2 = 0.0
    for k in range(RADIAL_AXIS):
        chord2 += float(points[k, i] - others[k, j]) ** 2
    one, other = float(points[RADIAL_AXIS, i]), float(others[RADIAL_AXIS, j])
    stretches = float(points[SCALE_AXIS, i] + others[SCALE_AXIS, j])
    return excess(chord2, one + other, abs(one - other), stretches, params)


def galaxy_gap(boxes: np.ndarray, a: int, others: np.ndarray, b: int, params: tuple) -> float:
    chord2 = 0.0
    for k in range(RADIAL_AXIS):
        chord2 += axis_gap(boxes, a, others, b, k) ** 2
    depths = corner(boxes, LOW, RADIAL_AXIS, a) + corner(others, LOW, RADIAL_AXIS, b)
    stretches = corner(boxes, HIGH, SCALE_AXIS, a) + corner(others, HIGH, SCALE_AXIS, b)
    return excess(chord2, depths, axis_gap(boxes, a, others, b, RADIAL_AXIS), stretches, params)


def galaxy_span(boxes: np.ndarray, a: int, b: int, params: tuple) -> float:
    chord2 = 0.0
    for k in range(RADIAL_AXIS):
        chord2 += axis_span(boxes, a, boxes, b, k) ** 2
    depths = corner(boxes, HIGH, RADIAL_AXIS, a) + corner(boxes, HIGH, RADIAL_AXIS, b)
    stretches = corner(boxes, LOW, SCALE_AXIS, a) + corner(boxes, LOW, SCALE_AXIS, b)
    return excess(chord2, depths, axis_span(boxes, a, boxes, b, RADIAL_AXIS), stretches, params)


def galaxy_weights(
    boxes: np.ndarray, a: int, others: np.ndarray, b: int, params: tuple, simd_scratch: np.ndarray
) -> None:
    """Sift by an ellipsoid that holds the largest cylinder of any pair."""
    stretch = 0.5 * (corner(boxes, HIGH, SCALE_AXIS, a) + corner(others, HIGH, SCALE_AXIS, b))
    depth = 0.5 * (corner(boxes, LOW, RADIAL_AXIS, a) + corner(others, LOW, RADIAL_AXIS, b))
    for k in range(RADIAL_AXIS):
        simd_scratch[WEIGHT, k] = depth / larger(params[UNITS][k] * stretch, 1e-300)
    simd_scratch[WEIGHT, RADIAL_AXIS] = 1.0 / larger(params[UNITS][RADIAL_AXIS] * stretch, 1e-300)

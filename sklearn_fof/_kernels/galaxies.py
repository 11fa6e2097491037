"""The shape of a galaxy's neighbourhood: a cylinder along the line of sight.

A point is a unit vector, a depth and a stretch. The separation is by how much two galaxies miss
being friends, so its limit is 0.
"""

import numpy as np

from .axes import axis_gap, axis_span, corner, larger
from .layout import DEPTH, HIGH, LOW, STRETCH, UNITS, WEIGHT


def excess(
    chord2: float, depths: float, depth_step: float, stretches: float, metric: tuple
) -> float:
    """``depths`` and ``stretches`` are sums over the two galaxies."""
    across = depths * (0.5 * np.sqrt(chord2)) - metric[UNITS][0] * (0.5 * stretches)
    along = depth_step - metric[UNITS][DEPTH] * (0.5 * stretches)
    return larger(across, along)


def galaxy_separation(
    points: np.ndarray, i: int, others: np.ndarray, j: int, metric: tuple
) -> float:
    assert i >= 0 and j >= 0
    chord2 = 0.0
    for k in range(DEPTH):
        chord2 += float(points[k, i] - others[k, j]) ** 2
    one, other = float(points[DEPTH, i]), float(others[DEPTH, j])
    stretches = float(points[STRETCH, i] + others[STRETCH, j])
    return excess(chord2, one + other, abs(one - other), stretches, metric)


def galaxy_gap(boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple) -> float:
    chord2 = 0.0
    for k in range(DEPTH):
        chord2 += axis_gap(boxes, a, others, b, k) ** 2
    depths = corner(boxes, LOW, DEPTH, a) + corner(others, LOW, DEPTH, b)
    stretches = corner(boxes, HIGH, STRETCH, a) + corner(others, HIGH, STRETCH, b)
    return excess(chord2, depths, axis_gap(boxes, a, others, b, DEPTH), stretches, metric)


def galaxy_span(boxes: np.ndarray, a: int, b: int, metric: tuple) -> float:
    chord2 = 0.0
    for k in range(DEPTH):
        chord2 += axis_span(boxes, a, boxes, b, k) ** 2
    depths = corner(boxes, HIGH, DEPTH, a) + corner(boxes, HIGH, DEPTH, b)
    stretches = corner(boxes, LOW, STRETCH, a) + corner(boxes, LOW, STRETCH, b)
    return excess(chord2, depths, axis_span(boxes, a, boxes, b, DEPTH), stretches, metric)


def galaxy_weights(
    boxes: np.ndarray, a: int, others: np.ndarray, b: int, metric: tuple, probe: np.ndarray
) -> None:
    """Sift by an ellipsoid that holds the largest cylinder of any pair."""
    stretch = 0.5 * (corner(boxes, HIGH, STRETCH, a) + corner(others, HIGH, STRETCH, b))
    depth = 0.5 * (corner(boxes, LOW, DEPTH, a) + corner(others, LOW, DEPTH, b))
    for k in range(DEPTH):
        probe[WEIGHT, k] = depth / larger(metric[UNITS][k] * stretch, 1e-300)
    probe[WEIGHT, DEPTH] = 1.0 / larger(metric[UNITS][DEPTH] * stretch, 1e-300)

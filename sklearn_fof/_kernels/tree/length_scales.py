"""Divide the distances in a kd-tree by the mean of the two points' length scales.

A point's *length scale* is a positive factor on its linking length, such as the diameter of a
sphere. If ``params[HAS_LENGTH_SCALES]`` is true, it is stored as the point's last coordinate. So
each node's bounding box holds the least and the largest length scale of its points, and a search
looks far only from the nodes that hold a large one. That axis has an infinite unit and a weight of
0, and so adds nothing to a norm. Such points are always float64.

A *reduced distance* (rdist) ranks like the distance. It is measured in a unit near the linking
length, and is squared under the Euclidean norm. It keeps that form when it is divided here, so a
traversal compares it with the same limits as any other. No step ever decreases as the distance
grows, or increases as a length scale grows, so bounds between boxes hold to the last bit.

``points[k, i]`` is coordinate k of point i, and ``boxes[:, a]`` is the low and then the high corner
of box a. ``params`` is the tuple of `tree.params`. A node's *lanes* are its up to LANES = 32 points
or children. The *prefilter* is the SIMD test of a query against all of them, and ``simd_scratch``
is its working array.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..common.bitmask import LANES
from ..distance.kinds import EUCLIDEAN
from ..tree.boxes import HIGH, corner
from ..tree.params import HAS_LENGTH_SCALES, NORM, ON_SPHERE, UNITS
from ..tree.simd_scratch import LANE_RDIST

# Unit vectors are rounded. This margin, four times the epsilon of float64, is taken off the chord
# between two of them, so that pairs at exactly the linking length are friends: a pole and the
# equator at a length of a right angle, for example.
CHORD_ROUNDING = 8.881784197001252e-16


def divide_rdist(rdist: float, scale_sum: float, params: tuple) -> float:
    """Return a reduced distance after its distance is divided by half of ``scale_sum``."""
    if params[NORM] != EUCLIDEAN:
        return rdist / (0.5 * scale_sum)
    distance = np.sqrt(rdist)
    if params[ON_SPHERE]:
        distance = angle_of_chord(distance * params[UNITS][0]) / params[UNITS][0]
    return (distance / (0.5 * scale_sum)) ** 2


def angle_of_chord(chord: float) -> float:
    """Return the angle between two unit vectors. It never decreases as the chord grows."""
    sine = smaller(0.5 * larger(chord - CHORD_ROUNDING, 0.0), 1.0)
    # The C library's arcsine may be off by one unit in the last place, which could reverse the
    # order of two neighbouring floats. Rounding the sine to 51 bits (Veltkamp's splitting) puts
    # unequal arguments too far apart for that.
    enlarged = 5.0 * sine
    return 2.0 * np.arcsin(enlarged - (enlarged - sine))


def sum_of_scales(
    points: np.ndarray, side: int, boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int
) -> float:
    """Add the least (if ``side`` is LOW) or the largest (HIGH) length scales of two boxes."""
    last = len(points) - 1
    return float(corner(boxes_a, side, last, a)) + float(corner(boxes_b, side, last, b))


def largest_mean_scale(
    points: np.ndarray, boxes_a: np.ndarray, a: int, boxes_b: np.ndarray, b: int, params: tuple
) -> float:
    """Return an upper bound on the factor on the linking length of a pair between two boxes.

    It is 1 if the points have no length scales, and otherwise has a margin for rounding.
    """
    if not params[HAS_LENGTH_SCALES]:
        return 1.0
    return 0.5 * (1 + 1e-9) * sum_of_scales(points, HIGH, boxes_a, a, boxes_b, b)


def divide_lane_rdists(
    points: np.ndarray, targets: np.ndarray, start: int, simd_scratch: np.ndarray, params: tuple
) -> None:
    """Turn the prefilter's lower bounds, in the row LANE_RDIST, into bounds on `divide_rdist`.

    The lanes are the columns from ``start`` on of ``targets``, which holds points or boxes. The
    last row of either has the largest length scales, as has the query's high corner.
    """
    query_scale, last = simd_scratch[HIGH, len(points) - 1], len(targets) - 1
    if params[ON_SPHERE]:
        # A chord is never longer than its angle. Taking off twice the margin keeps the relative
        # error of the difference small.
        margin = 2 * CHORD_ROUNDING / params[UNITS][0]
        for lane in range(LANES):
            chord = np.sqrt(float(simd_scratch[LANE_RDIST, lane]))
            simd_scratch[LANE_RDIST, lane] = larger(chord - margin, 0.0) ** 2
    is_squared = params[NORM] == EUCLIDEAN
    for lane in range(LANES):
        mean = 0.5 * float(coordinate(targets, last, start + lane) + query_scale)
        simd_scratch[LANE_RDIST, lane] /= mean * (mean if is_squared else 1.0)

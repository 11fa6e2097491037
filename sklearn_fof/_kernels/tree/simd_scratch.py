"""The working array of the prefilter, the kd-tree's fast but inexact SIMD distance test.

The prefilter compares one query, a point or a box, with all the *lanes* of a node: its points if
it is a leaf, and otherwise its children, at most 32 in either case. It rules out lanes that are
certainly too far away, before any exact test.

``simd_scratch`` holds the prefilter's inputs and outputs, in the dtype of the points. Some of its
rows are indexed by axis, and the others by lane, so it has enough columns for either. ``params`` is
the tuple that describes the metric and the linking length to the tree's kernels.
"""

import numpy as np

from ..common.bitmask import LANES
from ..tree.params import PERIODS, WEIGHTS

# The rows of ``simd_scratch``. Rows 0 and 1, which are `boxes.LOW` and `boxes.HIGH`, hold the
# low and the high corner of the query, by axis. A point that is compared with points needs only
# LOW.
WEIGHT = 2  # By axis: what the difference between the query and a lane is multiplied by.
LANE_RDIST = 3  # By lane: the prefilter's reduced (such as squared) distance from the query.
LANE_LIMIT = 4  # By lane: the limit on that distance, in searches where each lane has its own.
PERIOD = 5  # By axis: its period, lowered to allow for rounding, or inf if it has none.
LANE_GAP = 6  # By lane: its least weighted distance from the query across any one periodic edge.
ZERO = 7  # This row always holds 0.
SIMD_SCRATCH_ROWS = 8


def new_simd_scratch(points: np.ndarray, params: tuple) -> np.ndarray:
    """Return a new ``simd_scratch`` for points of shape (n_axes, n), with weights and periods.

    The weights apply the user's scale for each axis. They also include a common factor that keeps
    squared differences near the linking length from overflow and underflow.
    """
    simd_scratch = np.zeros((SIMD_SCRATCH_ROWS, max(len(points), LANES)), points.dtype)
    for k in range(len(points)):
        period = float(params[PERIODS][k])
        if points.itemsize == 4 and period < np.inf:
            # The distance across an edge is the period minus a difference, and float32 rounds both.
            # Taking off twice its epsilon, and its least positive value, makes up for that. Near
            # its overflow, the period becomes 0, which makes the prefilter ignore the axis.
            period = period * (1 - 2.4e-7) - 2e-45 if period < 1e38 else 0.0
        simd_scratch[WEIGHT, k], simd_scratch[PERIOD, k] = params[WEIGHTS][k], period
    return simd_scratch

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
from ..tree.params import WEIGHTS

# The rows of ``simd_scratch``. Rows 0 and 1, which are `boxes.LOW` and `boxes.HIGH`, hold the
# low and the high corner of the query, by axis. A point that is compared with points needs only
# LOW.
WEIGHT = 2  # By axis: what the difference between the query and a lane is multiplied by.
LANE_RDIST = 3  # By lane: the prefilter's reduced (such as squared) distance from the query.
LANE_LIMIT = 4  # By lane: the limit on that distance, in searches where each lane has its own.
SIMD_SCRATCH_ROWS = 5


def new_simd_scratch(points: np.ndarray, params: tuple) -> np.ndarray:
    """Return a new ``simd_scratch`` for points of shape (n_axes, n), with the default weights."""
    simd_scratch = np.zeros((SIMD_SCRATCH_ROWS, max(len(points), LANES)), points.dtype)
    reset_weights(points, params, simd_scratch)
    return simd_scratch


def reset_weights(points: np.ndarray, params: tuple, simd_scratch: np.ndarray) -> None:
    """Set the axis weights in ``simd_scratch`` to their defaults, ``params[WEIGHTS]``.

    The defaults apply the user's scale for each axis. They also include a common factor that keeps
    squared differences near the linking length from overflow and underflow. A search may have
    changed the weights for one pair of nodes, such as to 0 to ignore an axis on which they may be
    close across a periodic edge.
    """
    for k in range(len(points)):
        simd_scratch[WEIGHT, k] = params[WEIGHTS][k]

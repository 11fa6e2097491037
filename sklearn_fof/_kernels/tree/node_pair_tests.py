"""Tests that can settle a pair of small kd-tree nodes without splitting them.

Points within the linking length are *friends*, and must be linked. The *reach* is the longest
distance that may be linked: the linking length in exact mode, and (1 + epsilon) times that in
approximate mode, for the user's tolerance epsilon. A node is *small* if no side of its box is
longer than the reach.

`all_within_reach` is the test of Mumey's comparison-pair subroutine (1995, section 2.1): two boxes
that lie wholly within reach of each other are linked, and their children are not visited.

`try_extreme_points` adapts a heuristic of Feng and Modi (2017, section 3), who try an approximate
closest pair first. Here that pair is the two points that lie furthest towards the other node.
No point lies in the *slab* between the parallel planes through those two, so the nodes hold no pair
of friends if it is thicker than the linking length. That rules out close, oblique sheets of points,
whose boxes overlap at every level.

Whether a test is made depends on the nodes' boxes and numbers of points, never on what has been
merged so far. That is what makes approximate groups the same for any number of threads.

``points[k, i]`` is coordinate k of the point at position i in tree order. ``nodes[m]`` gives node
m's points, from START up to STOP, and its N_LANES children from CHILD on; a leaf has CHILD = 0.
``boxes[:, m]`` is its low and then its high corner. A node's *lanes* are its up to LANES = 32
children, or points if it is a leaf. Padding in ``points`` and ``boxes`` lets 32 lanes be read.

An rdist is a reduced distance, such as the squared distance, and `min_rdist` and `max_rdist` bound
it between two boxes. Each difference in it is divided by its axis's *unit*, which is the user's
``feature_scale`` for that axis times a power of two near the linking length. The tuple ``params``
holds the NORM, the UNITS, the PERIODS (inf where an axis has none), and as rdists the linking
length (RDIST_LIMIT) and the reach (APPROXIMATE_LIMIT).

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, larger
from ..common.bitmask import LANES
from ..distance.kinds import EUCLIDEAN
from ..tree.boxes import LOW, corner, max_axis_diff
from ..tree.layout import CHILD, N_LANES, START, STOP, node_size
from ..tree.length_scales import largest_mean_scale
from ..tree.params import APPROXIMATE_LIMIT, NORM, ON_SPHERE, PERIODS, RDIST_LIMIT, UNITS
from ..tree.rdist import is_norm, max_rdist, min_rdist, rdist

# What `try_extreme_points` returns in place of a position, if it finds no pair of friends.
APART = -1  # There is no such pair.
UNDECIDED = -2  # There may be one.

# The search for extreme points is skipped if one node has more than about this many times the
# points of the other. At worst it reads every point, which many nodes with few points should not
# repeat on one with many.
MAX_IMBALANCE = 64

# The rows of ``scratch``, the float64 working array of `try_extreme_points`.
DIRECTION = 0  # By axis: the direction onto which points are projected.
PROJECTION = 1  # By lane: the projection of a point, or the largest projection within a box.
STACK_NODE = 2  # A stack of the nodes that are still to be searched.
STACK_BOUND = 3  # The largest projection within the box of each of those nodes.

# The capacity of that stack, in nodes.
STACK_SIZE = 4 * LANES


def new_projection_scratch(points: np.ndarray) -> np.ndarray:
    """Return the working array for `try_extreme_points`."""
    return np.empty((4, max(len(points), STACK_SIZE)))


def all_within_reach(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> bool:
    """Return whether the boxes show that every point of ``a`` may be linked to all of ``b``."""
    return max_rdist(points, boxes, a, b, params) <= params[APPROXIMATE_LIMIT]


def try_extreme_points(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    scratch: np.ndarray,
) -> tuple[int, int]:
    """Test the point of node ``a`` that lies furthest towards node ``b``, and its counterpart.

    Return their two positions if they are friends. Otherwise return APART twice if no pair between
    the nodes can be friends, and else UNDECIDED twice.
    """
    # The caller's SIMD test of the boxes has a margin for rounding, so it passes boxes that are
    # just too far apart. If they hold many copies of one point each, it would pass all the nodes
    # below them too. `min_rdist` has no margin, and prunes them here.
    if min_rdist(points, boxes, a, boxes, b, params) > params[RDIST_LIMIT]:
        return APART, APART
    size_a, size_b = node_size(nodes, a), node_size(nodes, b)
    # The one metric that is not a norm, that of galaxy redshifts, cannot be projected like this.
    if max(size_a, size_b) // MAX_IMBALANCE > min(size_a, size_b) or not is_norm(points, params):
        return UNDECIDED, UNDECIDED

    # The direction is the vector from the centre of a to that of b's nearest periodic image, with
    # each axis divided by its unit. Each node's points are projected relative to its own low
    # corner, so ``between_corners`` is needed too: the projection of the offset between those
    # corners. ``margin``, like the 1e-9 in ``needed`` below, allows generously for rounding.
    # ``mean_scale`` is the largest factor on a pair's linking length, which is usually 1.
    mean_scale = largest_mean_scale(points, boxes, a, boxes, b, params)
    between_corners, norm_squared, margin = 0.0, 0.0, 1e-9 * mean_scale
    for k in range(len(points)):
        period, unit = params[PERIODS][k], params[UNITS][k]
        corner_offset = float(corner(boxes, LOW, k, b)) - float(corner(boxes, LOW, k, a))
        # The largest difference between a box and itself is the length of its side.
        side_a, side_b = max_axis_diff(boxes, a, boxes, a, k), max_axis_diff(boxes, b, boxes, b, k)
        if abs(corner_offset) > 0.5 * period:
            corner_offset -= np.copysign(period, corner_offset)
            margin += 1e-15 * period / unit  # The shift rounds in proportion to the period.
        # Give up if some pair of points might be nearer through another periodic image.
        if abs(corner_offset) + side_a + side_b > 0.5 * period:
            return UNDECIDED, UNDECIDED
        center_offset = (corner_offset + 0.5 * (side_b - side_a)) / unit
        # Dividing by the unit again here saves dividing each coordinate that is projected.
        scratch[DIRECTION, k] = center_offset / unit
        between_corners += center_offset * (corner_offset / unit)
        norm_squared += center_offset * center_offset
    # Search a along the direction, and b against it.
    i, extent_a = extreme_point(points, nodes, boxes, a, scratch, 1.0)
    j, extent_b = extreme_point(points, nodes, boxes, b, scratch, -1.0)

    if rdist(points, i, points, j, params) <= params[RDIST_LIMIT]:
        return i, j
    # Compare the thickness of the empty slab with the linking length. The direction is not
    # normalised, so both are multiplied by its norm. A thickness that overflowed proves nothing.
    length = np.sqrt(params[RDIST_LIMIT]) * mean_scale
    needed = (length + margin) * np.sqrt(norm_squared) + 1e-9 * mean_scale**2
    is_euclidean = params[NORM] == EUCLIDEAN and not params[ON_SPHERE]
    if is_euclidean and needed < between_corners - extent_a - extent_b < np.inf:
        return APART, APART
    return UNDECIDED, UNDECIDED


def extreme_point(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    m: int,
    scratch: np.ndarray,
    sign: float,
) -> tuple[int, float]:
    """Find the point of node ``m`` that lies furthest along ``sign * scratch[DIRECTION]``.

    Return its position, and its projection relative to the node's low corner.
    """
    assert m >= 0
    # ``top`` is the size of the stack.
    best, extent, top = int(nodes[m, START]), -np.inf, 1
    scratch[STACK_NODE, 0], scratch[STACK_BOUND, 0] = m, np.inf
    while top:
        top -= 1
        assert top >= 0
        # Prune: nothing in this node's box lies beyond the best point so far.
        if scratch[STACK_BOUND, top] <= extent:
            continue
        node = int(scratch[STACK_NODE, top])
        assert node >= 0
        start, stop, child = (
            int(nodes[node, START]),
            int(nodes[node, STOP]),
            int(nodes[node, CHILD]),
        )
        if child and top + LANES <= STACK_SIZE:
            project_lanes(points, boxes, child, boxes, m, scratch, sign)
            top = push_nodes_beyond(child, int(nodes[node, N_LANES]), extent, scratch, top)
            continue
        # The node is a leaf, or the stack has no room for its children, so scan all its points.
        for first in range(start, stop, LANES):
            project_lanes(points, points, first, boxes, m, scratch, sign)
            for lane in range(min(LANES, stop - first)):
                is_further = scratch[PROJECTION, lane] > extent
                best, extent = (
                    first + lane if is_further else best,
                    larger(scratch[PROJECTION, lane], extent),
                )
    return best, extent


def project_lanes(
    points: np.ndarray,
    targets: np.ndarray,
    first: int,
    boxes: np.ndarray,
    m: int,
    scratch: np.ndarray,
    sign: float,
) -> None:
    """Set ``scratch[PROJECTION]`` for the 32 points or boxes in ``targets`` from ``first`` on.

    They are projected onto ``sign * scratch[DIRECTION]``, relative to the low corner of node ``m``.
    ``targets`` is either ``points`` or ``boxes``.
    """
    for k in range(len(points)):
        slope, low = sign * scratch[DIRECTION, k], float(corner(boxes, LOW, k, m))
        # Of a box, read the corner that lies furthest along the direction. For points this is k.
        k_corner = k + (len(targets) - len(points)) * int(slope > 0)
        for lane in range(LANES):
            so_far = scratch[PROJECTION, lane] if k else 0.0
            scratch[PROJECTION, lane] = so_far + slope * (
                float(coordinate(targets, k_corner, first + lane)) - low
            )


def push_nodes_beyond(first: int, count: int, extent: float, scratch: np.ndarray, top: int) -> int:
    """Push those of the ``count`` nodes from ``first`` on whose PROJECTION exceeds ``extent``.

    The node with the largest projection ends on top. Return the new size of the stack.
    """
    best_lane, largest = 0, -np.inf
    for lane in range(count):
        best_lane, largest = (
            lane if scratch[PROJECTION, lane] > largest else best_lane,
            larger(scratch[PROJECTION, lane], largest),
        )
    # Go round the lanes so that the best comes last. To avoid a branch, every node is written, and
    # the stack grows only if it is wanted.
    for offset in range(count):
        lane = best_lane + 1 + offset
        lane -= count * int(lane >= count)
        assert lane >= 0 and top >= 0
        bound = float(scratch[PROJECTION, lane])
        scratch[STACK_NODE, top], scratch[STACK_BOUND, top] = first + lane, bound
        top += int(not bound <= extent)
    return top

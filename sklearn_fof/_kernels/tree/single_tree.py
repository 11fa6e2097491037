"""The steps of a depth-first search of the kd-tree, nearest child first, within a shrinking limit.

The *query* is the point or box whose neighbours are sought, and the *limit* is how far from it the
search still looks. The nodes that are still to be searched are on a stack, each with a *bound*: no
point in the node is nearer to the query, except for the rounding that `with_margin` allows for.
Limits and bounds are *reduced distances* (rdist), such as squared distances. The *prefilter* is the
SIMD pass that computes the bounds of a node's up to 32 children at once, one in each *lane*.

a, b and m index the tree's ``nodes`` and their bounding ``boxes``, which `tree.layout` describes.
Node m has ``nodes[m, N_LANES]`` children, numbered from ``nodes[m, CHILD]`` on. ``points`` has a
row of coordinates for each axis k, and is passed here only to give the number of axes. ``params``
is the tuple of `tree.params`, which describes the metric. A set of lanes is a bit mask. ``top`` is
the size of the stack, and a function that pushes returns the new size. Asserting that an index is
not negative lets Pythran omit its test for that.
"""

import numpy as np

from ..common.arrays import smaller
from ..common.bitmask import lowest_lane, without_lowest_lane
from ..tree.layout import CHILD, all_lanes
from ..tree.query_box import with_margin
from ..tree.simd_prefilter import bound_lanes, box_to_box, lanes_within, load_box
from ..tree.simd_scratch import LANE_RDIST

# Indices into ``scratch``, the tuple of a search's working arrays. A search may append more arrays.
SIMD = 0  # The prefilter's ``simd_scratch``: a WEIGHT for each axis, a LANE_RDIST for each lane.
QUERY_BOX = 1  # A query's low and high corner, in float64, of shape (2 * n_axes, 1).
STACK = 2  # The nodes that are still to be searched.
STACK_BOUNDS = 3  # The lower bound on the reduced distance of each of those nodes.


def push_lanes(lanes: int, first: int, scratch: tuple, top: int) -> int:
    """Push node ``first + lane`` for each of ``lanes``, with its bound in ``LANE_RDIST``.

    The node with the least bound is put where it will be popped next, and in a tie that is the one
    in the lowest lane. The others are not sorted.
    """
    least, nearest, bottom = np.inf, top, top
    while lanes:
        lane = lowest_lane(lanes)
        lanes = without_lowest_lane(lanes)
        assert lane >= 0 and top >= 0
        bound = float(scratch[SIMD][LANE_RDIST, lane])
        scratch[STACK][top], scratch[STACK_BOUNDS][top] = first + lane, bound
        nearest, least = top if bound < least else nearest, smaller(bound, least)
        top += 1
    # If nothing was pushed, these swap the first free slot with itself.
    swap(scratch[STACK], nearest, max(top - 1, bottom))
    swap(scratch[STACK_BOUNDS], nearest, max(top - 1, bottom))
    return top


def swap(values: np.ndarray, i: int, j: int) -> None:
    """Exchange ``values[i]`` and ``values[j]``."""
    assert i >= 0 and j >= 0
    # In Pythran a bare item is a reference into the array. Adding 0 makes a copy.
    value_i, value_j = values[i] + 0, values[j] + 0
    values[i], values[j] = value_j, value_i


def push_children(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    m: int,
    limit: float,
    params: tuple,
    scratch: tuple,
    top: int,
) -> int:
    """Push the children of node ``m`` that may be within ``limit`` of node ``a``."""
    assert m >= 0
    child = int(nodes[m, CHILD])
    # The prefilter keeps its query in scratch[SIMD], not in QUERY_BOX. Load the box of ``a`` there,
    # and write a bound for each child's box to LANE_RDIST.
    load_box(points, boxes, a, scratch[SIMD])
    bound_lanes(points, boxes, child, scratch[SIMD], box_to_box, params)
    hits = lanes_within(scratch[SIMD], with_margin(limit, scratch[SIMD]), params)
    return push_lanes(hits & all_lanes(nodes, m), child, scratch, top)

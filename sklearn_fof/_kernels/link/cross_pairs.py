"""List and link cross pairs, so that several linking lengths can share one traversal.

A *cross pair* is two points in different components of a union-find. Components only merge as the
length grows, so the cross pairs within a long length hold every link that a shorter one can add.
`list_cross_pairs` finds them by a dual-tree traversal of a kd-tree, with the steps of
`tree.dual_tree`. It changes neither the tree nor the components, so threads can share those arrays.
At each length, `link_cross_pairs` then merges the listed pairs that are *friends*: within it.
If every point is a component of its own, all pairs are cross pairs, so the same traversal and
`keep_friends` list all the friends.

Points (i, j) are numbered by their position in tree order, and a and b are nodes. A leaf's up to
LANES = 32 points are its *lanes*, and a set of lanes is a bit mask. The *prefilter* is the SIMD
test of a point or box against all the lanes. It may pass too much, but never drops friends.
``simd_scratch`` is its working array. An assertion that an index is not negative lets Pythran leave
out its test for that.
"""

import numpy as np

from ..common.bitmask import LANES, count_lanes, lowest_lane, without_lowest_lane
from ..common.pair_buffer import FIRST, SECOND, append_pair
from ..common.work_limit import WORK_PER_CALL
from ..graph.union_find import merge, splay
from ..tree.dual_tree import MAX_PUSHES, are_apart, peek_pair, pop_pair, split_pair
from ..tree.layout import CHILD, START, node_size
from ..tree.node_components import MIXED, lanes_outside
from ..tree.node_pair_tests import APART, new_projection_scratch, try_extreme_points
from ..tree.params import LANE_BITS, RDIST_LIMIT, SMALL_WIDTH
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import lanes_near_node, points_near_point
from ..tree.simd_scratch import new_simd_scratch


# pythran export list_cross_pairs(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool),
#     int32[:], int32[:], uint32[:, 4] order(C), int, int32[:, 2] order(C), int)
def list_cross_pairs(
    points_and_boxes: tuple,
    nodes: np.ndarray,
    widths: np.ndarray,
    params: tuple,
    roots: np.ndarray,
    node_components: np.ndarray,
    stack: np.ndarray,
    top: int,
    pairs: np.ndarray,
    count: int,
) -> tuple[int, int, int]:
    """List the cross pairs that pass the prefilter, for a limited amount of work.

    The call returns after reading about WORK_PER_CALL coordinates, so that Python can see Ctrl-C.
    It also returns if the stack has no room for the MAX_PUSHES entries that one step may add, or if
    the pairs between two more leaves might not fit in ``pairs``.

    Parameters
    ----------
    points_and_boxes : tuple of two float32 or float64 arrays
        The points in tree order, of shape (n_axes, n_points + LANES), and the corners of the nodes'
        boxes, of shape (2 * n_axes, n_nodes + LANES).
    nodes : int32 array of shape (n_nodes, 5)
        Each node's points, from START on, and its first CHILD, or 0 for a leaf. See `tree.layout`.
    widths : float64 array of shape (n_nodes,)
        The longest side of each node's box, after each side is divided by its axis' feature scale.
    params : tuple
        The metric, at the longest linking length. See `tree.params`.
    roots : int32 array of shape (n_points + LANES,)
        The union-find root of each point.
    node_components : int32 array of shape (n_nodes + LANES,)
        The root that all the points of each node share, or MIXED (-1) if they have several.
    stack : uint32 array of shape (capacity, 4)
        The pairs of nodes that are still to be visited. An entry pairs one node with some children
        of another. Its columns are the one node, the other, the other's first child, and the mask
        of the children that remain. It is updated in place.
    top : int
        The number of entries on the stack.
    pairs : int32 array of shape (max_pairs, 2)
        Output: the two positions of each cross pair, appended from ``pairs[count]`` on.
    count : int
        The number of pairs listed so far.

    Returns
    -------
    top : int
        The number of entries left, which is 0 when the traversal is finished.
    count : int
        The new number of pairs.
    work : int
        An estimate of the number of coordinates read.
    """
    points, boxes = points_and_boxes
    simd_scratch, scratch = new_simd_scratch(points, params), new_projection_scratch(points)
    # The budget is in points or boxes read.
    budget, max_count = WORK_PER_CALL // len(points) + 1, len(pairs) - LANES * LANES
    while top > 0 and budget > 0 and top + MAX_PUSHES <= len(stack) and count < max_count:
        budget -= LANES
        a, b = peek_pair(stack, top)
        top = pop_pair(stack, top, 0)  # The 0 is an empty mask of further children to drop.
        assert a >= 0 and b >= 0
        # Prune: both nodes lie in one component, or their boxes are too far apart.
        joined = node_components[a] == node_components[b] and node_components[a] != MIXED
        if joined or are_apart(points, boxes, a, b, params):
            continue
        if not nodes[a, CHILD] and not nodes[b, CHILD]:
            # Base case: two leaves, which are charged as a quarter of their possible pairs.
            budget -= LANES * LANES // 4
            count = list_leaf_cross_pairs(
                points, boxes, nodes, a, b, params, roots, simd_scratch, pairs, count
            )
            continue
        if a != b and widths[a] <= params[SMALL_WIDTH] and widths[b] <= params[SMALL_WIDTH]:
            # Neither node is wider than SMALL_WIDTH, which here is the linking length. Prune them
            # if the first result of `try_extreme_points` is APART: either their boxes, or their
            # points' projections on the line through the boxes' centres, are further apart than
            # that length.
            budget -= node_size(nodes, a) + node_size(nodes, b)
            if try_extreme_points(points, nodes, boxes, a, b, params, scratch)[0] == APART:
                continue
        top = split_pair(points, boxes, nodes, widths, a, b, params, simd_scratch, stack, top)
    return top, count, (WORK_PER_CALL // len(points) + 1 - budget) * len(points)


def list_leaf_cross_pairs(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    roots: np.ndarray,
    simd_scratch: np.ndarray,
    pairs: np.ndarray,
    count: int,
) -> int:
    """Append the cross pairs between leaves ``a`` and ``b`` that pass the prefilter to ``pairs``.

    The two leaves may be the same. Return the new number of pairs.
    """
    set_weights(points, boxes, a, boxes, b, params, simd_scratch)
    # Keep the points of each leaf that may have a friend in the other's box.
    lanes_a = lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch)
    lanes_b = lanes_near_node(points, boxes, nodes, b, a, params, simd_scratch)
    # Each lane of a costs one pass of the prefilter, so let a be the leaf with fewer.
    if count_lanes(lanes_b) < count_lanes(lanes_a):
        a, b, lanes_a, lanes_b = b, a, lanes_b, lanes_a
    start_a, start_b = int(nodes[a, START]), int(nodes[b, START])
    while lanes_a:
        i = start_a + lowest_lane(lanes_a)
        assert i >= 0
        lanes_a = without_lowest_lane(lanes_a)
        # Within one leaf, only the later lanes count, so that each pair is listed once.
        hits = points_near_point(points, start_b, i, simd_scratch, params) & (
            lanes_a if a == b else lanes_b
        )
        # Keep those in another component than i. LANE_BITS is the table of ``1 << lane``.
        hits &= lanes_outside(roots, start_b, roots[i], params[LANE_BITS])
        while hits:
            count = append_pair(pairs, count, i, start_b + lowest_lane(hits))
            hits = without_lowest_lane(hits)
    return count


# pythran export link_cross_pairs(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool),
#     int32[:], int32[:, 2] order(C))
def link_cross_pairs(
    points: np.ndarray, params: tuple, parent: np.ndarray, pairs: np.ndarray
) -> int:
    """Merge the listed pairs that are friends, and keep those that a longer length may need.

    Parameters
    ----------
    points : float32 or float64 array of shape (n_axes, n_points + LANES)
        The points, in tree order.
    params : tuple
        The metric and the linking length. See `tree.params`.
    parent : int32 array of shape (n_points,)
        The union-find, in tree order. It is updated in place.
    pairs : int32 array of shape (n_pairs, 2)
        Pairs of positions. Those that are not friends, and are in different components when their
        turn comes, are moved to the front.

    Returns
    -------
    int
        The number of pairs that were kept.
    """
    count = 0
    for p in range(len(pairs)):
        i, j = int(pairs[p, FIRST]), int(pairs[p, SECOND])
        # `splay` returns a point's root, and compresses the path to it.
        if splay(parent, i) == splay(parent, j):
            continue
        # Compare the reduced (such as squared) distance with that of the linking length.
        if rdist(points, i, points, j, params) <= params[RDIST_LIMIT]:
            merge(parent, i, j)
        else:
            count = append_pair(pairs, count, i, j)
    return count


# pythran export keep_friends(
#     float32[:, :] order(C) or float64[:, :] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool),
#     int32[:, 2] order(C), float64[:])
def keep_friends(points: np.ndarray, params: tuple, pairs: np.ndarray, rdists: np.ndarray) -> int:
    """Move the listed pairs that are friends to the front, and measure them.

    Parameters
    ----------
    points : float32 or float64 array of shape (n_axes, n_columns)
        The points, one to a column.
    params : tuple
        The metric and the linking length. See `tree.params`.
    pairs : int32 array of shape (n_pairs, 2)
        Pairs of columns of ``points``. Those that are kept stay in their order.
    rdists : float64 array of shape (n_pairs,)
        Output: the reduced (such as squared) distance of each pair that is kept.

    Returns
    -------
    int
        The number of pairs that were kept.
    """
    count = 0
    for p in range(len(pairs)):
        i, j = int(pairs[p, FIRST]), int(pairs[p, SECOND])
        value = rdist(points, i, points, j, params)
        # Every pair is written, and the next overwrites it unless the count advances.
        assert count >= 0
        pairs[count, FIRST], pairs[count, SECOND], rdists[count] = i, j, value
        count += int(value <= params[RDIST_LIMIT])
    return count

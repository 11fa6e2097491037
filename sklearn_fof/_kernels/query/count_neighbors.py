"""Count each point's friends in a kd-tree, itself included, until it has ``max_count`` of them.

*Friends* are points within the linking length. The points of a leaf descend the tree together,
starting with the child nearest to that leaf, so they first reach it or a leaf next to it. A point
is *active* until it has enough friends. An active point has counted all its friends in the nodes
that have left the stack, except in the nodes that were replaced by their children. If the points
have *multiplicities*, which are integers, each friend adds its own to the count instead of 1.

A node's *lanes* are its up to LANES = 32 children, or points if it is a leaf, and a set of lanes is
a bit mask. The *prefilter* is the SIMD test of a point or box against all the lanes. It may accept
lanes that are too far away, so pairs are verified with the exact reduced distance (rdist), such as
the squared distance. Friends have an rdist of at most ``params[RDIST_LIMIT]``. `min_rdist` and
`max_rdist` bound the rdist between the points of two boxes.

The prefilter multiplies the difference along each axis by a weight. For the galaxies of a redshift
survey, `set_weights` fits the weights to two boxes before their contents are compared.

a is the leaf whose points are counting, m is the node being searched, and i and j are positions in
tree order. ``scratch`` holds four working arrays: the prefilter's (SIMD), a box that only other
searches use, the STACK of nodes to search, and a lower bound on the rdist of each from leaf a.
`get` and `put` index an array without Pythran's test for a negative index. ``assert a >= 0``
removes that test where ``a`` is the index.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.bitmask import LANES, lowest_lane, without_lowest_lane
from ..common.work_limit import WORK_PER_CALL
from ..tree.layout import CHILD, N_LANES, START, STOP, all_lanes
from ..tree.params import RDIST_LIMIT, SMALL_WIDTH
from ..tree.rdist import max_rdist, min_rdist, rdist, set_weights
from ..tree.rdist_norm import may_wrap
from ..tree.simd_prefilter import lanes_near_node, points_near_point
from ..tree.simd_scratch import new_simd_scratch
from ..tree.single_tree import SIMD, STACK, push_children

# The fields of the tuple ``counting``: two arguments of `count_friends`, and a count for each lane.
MAX_COUNT = 0
CUMULATIVE = 1
LANE_COUNTS = 2


# pythran export count_friends(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool) list,
#     int64, int64[:], bool[:], int32[:], int32[:], int32[:], float64[:],
#     int32[:] or int64[:])
def count_friends(
    points_and_boxes: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    both_params: list,
    max_count: np.int64,
    cumulative: np.ndarray,
    is_skipped: np.ndarray,
    leaves: np.ndarray,
    tree_roots: np.ndarray,
    stack: np.ndarray,
    stack_bounds: np.ndarray,
    counts: np.ndarray,
) -> tuple[int, int]:
    """Count the friends of the points in the first few ``leaves``, for a limited amount of work.

    Parameters
    ----------
    points_and_boxes : tuple of two float32 or float64 arrays
        The points in tree order, of shape (n_axes, n_points + LANES), and the corners of the nodes'
        boxes, of shape (2 * n_axes, n_nodes + LANES). The last LANES columns of each are padding.
    order : int32 array of shape (n_points,)
        Each point's row in X.
    nodes : int32 array of shape (n_nodes, 5)
        A node's points begin at START, and it has N_LANES lanes. CHILD is the first of its
        consecutive children, or 0 for a leaf. See `tree.layout`.
    widths : float64 array of shape (n_nodes,)
        The longest side of each node's box, after dividing each axis by its ``feature_scale``, the
        estimator's parameter for the unit of each feature.
    both_params : list of two tuples
        The metric and the linking length (see `tree.params`), first without periodic wrapping and
        then with any that the space has. The first is cheaper, and serves the leaves that can have
        no friend across a periodic boundary.
    max_count : int64
        A point stops once its count has reached this.
    cumulative : int64 array of shape (n_points + 1,) or (0,)
        The sum of the multiplicities before each position. It is read only if ``counts`` is int64.
    is_skipped : bool array of shape (n_points,) or (0,)
        By position, a mask of the points that count no friends, or nothing if there are none.
    leaves : int32 array
        The leaves whose points are still to be counted.
    tree_roots : int32 array, like ``leaves``
        The root node above each of those leaves, which is 0 unless the nodes form a forest.
    stack, stack_bounds : int32 and float64 arrays of shape (n_nodes + 1,)
        Scratch space.
    counts : int32 or int64 array of shape (n_points,)
        Output, by row. A count below ``max_count`` is exact, and any other may lack some friends.
        The type selects a compiled variant: int32 is for the plain count, which is quicker.

    Returns
    -------
    n_done : int
        The number of leaves that were finished.
    work : int
        An estimate of the number of coordinates read.
    """
    points, boxes = points_and_boxes
    scratch = new_simd_scratch(points, both_params[0]), np.empty((0, 1)), stack, stack_bounds
    lane_counts, n_done, n_passes = np.empty(LANES, counts.dtype), 0, 0
    counting = max_count, cumulative, lane_counts
    while n_done < len(leaves) and n_passes * LANES * len(points) < WORK_PER_CALL:
        a, root = get(leaves, n_done), get(tree_roots, n_done)
        assert a >= 0
        # Wrap only if this leaf may have a friend across a periodic boundary.
        params = both_params[int(may_wrap(points, boxes, root, boxes, a, both_params[1]))]
        start, active = int(nodes[a, START]), all_lanes(nodes, a)
        if len(is_skipped):
            for lane in range(int(nodes[a, N_LANES])):
                active &= ~(get(is_skipped, start + lane) << lane)
        n_passes += count_for_leaf(
            points, boxes, nodes, widths, a, active, root, params, counting, scratch
        )
        for lane in range(int(nodes[a, N_LANES])):
            row = get(order, start + lane)
            assert row >= 0
            counts[row] = lane_counts[lane]
        n_done += 1
    return n_done, n_passes * LANES * len(points)


def count_for_leaf(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    a: int,
    active: int,
    root: int,
    params: tuple,
    counting: tuple,
    scratch: tuple,
) -> int:
    """Count the friends below node ``root`` of the points in the ``active`` lanes of leaf ``a``.

    The results go to ``counting[LANE_COUNTS]``. Return a measure of the work, ``n_passes``: one for
    each node visited, and one each time that a point counts within a node.
    """
    assert a >= 0
    max_count, lane_counts = counting[MAX_COUNT], counting[LANE_COUNTS]
    for lane in range(LANES):
        lane_counts[lane] = 0
    top, n_passes = 1, 0
    put(scratch[STACK], 0, root)  # Start with the root at the bottom of the stack.
    while top and active:
        top -= 1
        m = get(scratch[STACK], top)
        assert m >= 0
        n_passes += 1
        # Fit the prefilter's axis weights to these two boxes, and find the points of a near m.
        set_weights(points, boxes, a, boxes, m, params, scratch[SIMD])
        lanes = lanes_near_node(points, boxes, nodes, a, m, params, scratch[SIMD]) & active
        # Prune: no active point is near this node.
        if not lanes:
            continue
        # Prune: a node that lies wholly within the linking length of the leaf is counted by its
        # size. params[SMALL_WIDTH] is that length in the units of ``widths``. The node may extend
        # that far on both sides of the leaf, hence the 2.
        narrow = widths[a] <= params[SMALL_WIDTH] and widths[m] <= 2 * params[SMALL_WIDTH]
        all_friends = narrow and max_rdist(points, boxes, a, m, params) <= params[RDIST_LIMIT]
        if nodes[m, CHILD] and not all_friends:
            # Prune by `min_rdist`. The prefilter allows for rounding, so it accepts a node that is
            # barely too far away. Such a node may hold any number of duplicates of one point, and
            # each would be verified in vain.
            if min_rdist(points, boxes, a, boxes, m, params) <= params[RDIST_LIMIT]:
                top = push_children(
                    points, boxes, nodes, a, m, params[RDIST_LIMIT], params, scratch, top
                )
            continue
        while lanes:
            lane = lowest_lane(lanes)
            lanes = without_lowest_lane(lanes)
            assert lane >= 0
            count, i = np.int64(lane_counts[lane]), int(nodes[a, START]) + lane
            if all_friends:
                count += total_between(counting, int(nodes[m, START]), int(nodes[m, STOP]))
            else:
                count += friends_in_leaf(
                    points, nodes, counting, i, m, params, max_count - count, scratch[SIMD]
                )
            lane_counts[lane] = count
            active &= ~(int(count >= max_count) << lane)
            n_passes += 1
    return n_passes


def friends_in_leaf(
    points: np.ndarray,
    nodes: np.ndarray,
    counting: tuple,
    i: int,
    m: int,
    params: tuple,
    max_count: np.int64,
    simd_scratch: np.ndarray,
) -> np.int64:
    """Count the friends that point ``i`` has in leaf ``m``, until there are ``max_count``."""
    assert m >= 0
    start, count = int(nodes[m, START]), np.int64(0)
    hits = points_near_point(points, start, i, simd_scratch, params) & all_lanes(nodes, m)
    while hits and count < max_count:
        j = start + lowest_lane(hits)
        hits = without_lowest_lane(hits)
        is_friend = rdist(points, i, points, j, params) <= params[RDIST_LIMIT]
        count += int(is_friend) * total_between(counting, j, j + 1)
    return count


def total_between(counting: tuple, start: int, stop: int) -> np.int64:
    """Return the sum of the multiplicities at the positions from ``start`` up to ``stop``."""
    assert start >= 0 and stop >= 0
    if counting[LANE_COUNTS].itemsize == 8:  # This is known when the kernel is compiled.
        return np.int64(counting[CUMULATIVE][stop] - counting[CUMULATIVE][start])
    return np.int64(stop - start)

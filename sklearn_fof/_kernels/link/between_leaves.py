"""Link the friends between pairs of kd-tree leaves, working on a whole queue of pairs at a time.

Points are friends if they are within the linking length: if their reduced distance (rdist), such as
the squared distance, is at most ``params[RDIST_LIMIT]``. The tuple ``params`` describes the metric.

A leaf's up to 32 points are its *lanes*, and a set of lanes is a bit mask. The *prefilter* is a
SIMD test of a point or a box against all the lanes of a leaf, and a *pass* is one run of it. The
lanes that it accepts are its *hits*. They include all the friends, and are then verified with the
exact rdist. ``simd_scratch`` is the prefilter's working array.

The prefilter multiplies the difference along each axis by a weight. For the galaxies of a redshift
survey, `set_weights` fits the weights to two boxes before their contents are compared.

Each pair of leaves (a, b) in the queue keeps the lanes of both that may still join two components.
In a round, one point of each pair's leaf a is prefiltered against its leaf b, and then all the hits
are verified. No branch in a loop over the queue waits for the prefilter's result, so the processor
overlaps the passes of different pairs. Most of the speed comes from that.

``queue[p]`` is the p-th pair. ``points[:, i]`` is the point at position i in tree order, and
``boxes[:, a]`` is the bounding box of leaf a. ``nodes[a, START]`` is its first position, and
``nodes[a, CHILD]`` is 0 only for a leaf. ``state`` holds the union-find and the lanes that are
known to share a component (see `component_state`). The assertions make Pythran omit its tests for
negative indices.
"""

import numpy as np

from ..common.bitmask import count_lanes, lowest_lane, without_lowest_lane
from ..common.pair_buffer import FIRST, SECOND
from ..link.component_state import merge_roots, root_of, same_component_lanes
from ..tree.layout import CHILD, START
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import lanes_near_node, points_near_point

# The capacity of the queue, in pairs of leaves.
QUEUE_SIZE = 88

# The columns of the queue. Columns 0 and 1, which are FIRST and SECOND, hold the leaves a and b.
LANES_A = 2  # The points of a that are still to be tested.
LANES_B = 3  # The points of b that may have a friend in a.
TESTED_POINT = 4  # The position of the point of a that was tested in this round.
HITS = 5  # The lanes of b that may be friends with that point.
PAIRS_WITH_HITS = 6  # A separate list, from row 0 on, of the pairs that have any hits.
QUEUE_COLUMNS = 7


def enqueue_leaves(
    nodes: np.ndarray, a: int, first_child: int, lanes: int, queue: np.ndarray, n_queued: int
) -> tuple[int, int]:
    """Queue leaf ``a`` with each leaf among the children of one node that are in ``lanes``.

    Here a lane stands for the child ``first_child + lane``. The queue holds ``n_queued`` pairs, and
    must have room for the new ones. Return the mask of the given lanes that are not leaves, and the
    new number of pairs.
    """
    non_leaves = 0
    while lanes:
        bit, b = lanes ^ without_lowest_lane(lanes), first_child + lowest_lane(lanes)
        assert b >= 0 and n_queued >= 0
        lanes ^= bit
        if nodes[b, CHILD]:
            non_leaves |= bit
        else:
            queue[n_queued, FIRST], queue[n_queued, SECOND] = a, b
            n_queued += 1
    return non_leaves, n_queued


def link_queue(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    params: tuple,
    state: tuple,
    simd_scratch: np.ndarray,
    queue: np.ndarray,
    begin: int,
    end: int,
) -> int:
    """Merge all the friends between the pairs of leaves in ``queue[begin:end]``.

    Those rows of the queue are overwritten, as is the column PAIRS_WITH_HITS from row 0 on. Return
    a count of prefilter passes, to measure work.
    """
    n_passes = 2 * (end - begin)  # Each pair is charged for the two pruning passes below.
    # Prune the points of a that are far from the box of b, and the pairs that have none left.
    for p in range(begin, end):
        assert p >= 0
        a, b = int(queue[p, FIRST]), int(queue[p, SECOND])
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        queue[p, LANES_A] = lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch)
    end = drop_finished_pairs(queue, begin, end)
    # Prune the points of b that are far from the box of a, and again the pairs that have none.
    for p in range(begin, end):
        assert p >= 0
        a, b = int(queue[p, FIRST]), int(queue[p, SECOND])
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        put_fewer_first(queue, p, lanes_near_node(points, boxes, nodes, b, a, params, simd_scratch))
    end = drop_finished_pairs(queue, begin, end)
    # Each round tests the lowest remaining lane of every pair's leaf a.
    while end > begin:
        n_passes += end - begin
        for p in range(begin, end):
            assert p >= 0
            a, b, lanes = int(queue[p, FIRST]), int(queue[p, SECOND]), int(queue[p, LANES_A])
            assert a >= 0 and b >= 0
            set_weights(points, boxes, a, boxes, b, params, simd_scratch)
            i = int(nodes[a, START]) + lowest_lane(lanes)
            hits = (
                points_near_point(points, int(nodes[b, START]), i, simd_scratch, params)
                & queue[p, LANES_B]
            )
            queue[p, LANES_A], queue[p, TESTED_POINT], queue[p, HITS] = (
                without_lowest_lane(lanes),
                i,
                hits,
            )
        for h in range(list_pairs_with_hits(queue, begin, end)):
            verify_and_merge(points, nodes, params, state, queue, int(queue[h, PAIRS_WITH_HITS]))
        end = drop_finished_pairs(queue, begin, end)
    return n_passes


def put_fewer_first(queue: np.ndarray, p: int, lanes_b: int) -> None:
    """Store ``lanes_b`` for pair ``p``, and swap its leaves if b has fewer lanes than a.

    Each lane of a costs one round, so a should be the leaf with fewer.
    """
    assert p >= 0
    a, b, lanes_a = int(queue[p, FIRST]), int(queue[p, SECOND]), int(queue[p, LANES_A])
    # Swap by XOR under a mask of all ones or all zeros, as a condition would compile to a branch.
    swap_mask = -int(count_lanes(lanes_b) < count_lanes(lanes_a))
    leaf_xor, lanes_xor = (a ^ b) & swap_mask, (lanes_a ^ lanes_b) & swap_mask
    queue[p, FIRST], queue[p, SECOND] = a ^ leaf_xor, b ^ leaf_xor
    queue[p, LANES_A], queue[p, LANES_B] = lanes_a ^ lanes_xor, lanes_b ^ lanes_xor


def list_pairs_with_hits(queue: np.ndarray, begin: int, end: int) -> int:
    """Fill the column PAIRS_WITH_HITS from ``queue[begin:end]``, and return the list's length."""
    count = 0
    for p in range(begin, end):
        assert p >= 0 and count >= 0
        hits = queue[p, HITS]
        queue[count, PAIRS_WITH_HITS] = p
        count += int(hits != 0)
    return count


def drop_finished_pairs(queue: np.ndarray, begin: int, end: int) -> int:
    """Compact ``queue[begin:end]`` to the pairs with points left to test; return the new end."""
    kept = begin
    for p in range(begin, end):
        assert p >= 0 and kept >= 0
        lanes_a = queue[p, LANES_A]
        for column in range(TESTED_POINT):  # Only the columns before this one outlast a round.
            queue[kept, column] = queue[p, column]
        kept += int(lanes_a != 0)
    return kept


def verify_and_merge(
    points: np.ndarray, nodes: np.ndarray, params: tuple, state: tuple, queue: np.ndarray, p: int
) -> None:
    """Merge the tested point of pair ``p`` with those of its hits that are its friends.

    A hit gets the exact test only if it would join two components.
    """
    assert p >= 0
    a, b, i = int(queue[p, FIRST]), int(queue[p, SECOND]), int(queue[p, TESTED_POINT])
    assert a >= 0 and b >= 0
    start, hits, not_joined = int(nodes[b, START]), int(queue[p, HITS]), int(queue[p, LANES_B])
    root = root_of(state, i)
    while hits:
        lane = lowest_lane(hits)
        hits = without_lowest_lane(hits)
        other_root = root_of(state, start + lane)
        if other_root != root:
            if not rdist(points, i, points, start + lane, params) <= params[RDIST_LIMIT]:
                continue
            root = merge_roots(state, root, other_root)
        # Prune: this lane is in i's component, as are all the lanes known to be connected to it.
        not_joined &= ~same_component_lanes(state, b, start + lane)
        hits &= not_joined
    # Prune: if all of LANES_B is in i's component, the points of a in that component need no test.
    # In place of a branch, ``-int(condition)`` gives a mask of all ones or all zeros.
    queue[p, LANES_A] &= ~(same_component_lanes(state, a, i) & -int(not_joined == 0))

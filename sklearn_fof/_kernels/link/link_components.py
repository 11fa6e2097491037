"""The main loop of friends-of-friends: a dual-tree traversal that merges friends in a union-find.

`link_node_pairs` is the loop of ``fof2`` in Feng and Modi (2017, Algorithm 4). It takes pairs of
nodes (a, b) from a stack, and prunes, links or splits each. Once a pair and all that it pushed have
been dealt with, all its pairs of *friends* (points within the linking length) share a component of
the union-find. To *link* or *join* two points is to merge their components. Points are numbered in
*tree order*, in which each node holds one contiguous range, and that number is their *position*.

A node's *lanes* are its up to LANES = 32 children, or points if it is a leaf, and a set of lanes is
a bit mask. Its *unjoined* lanes are those not known to lie wholly in the component of its first
point, and a node with none is *connected*. Two connected nodes in one component are pruned, so a
single link ends the search between them, as in the paper's ``enum2`` (Algorithm 3).

The *reach* is the longest distance that may be linked: the linking length in exact mode, and
(1 + epsilon) times that in approximate mode, where epsilon is the user's tolerance. A node is
*small* if its entry in ``widths`` is at most the reach. Two small nodes that lie wholly within
reach of each other are linked without measuring any pair of points (Mumey 1995, section 2.1).

A stack entry pairs one node with some lanes of a *parent node* (see `tree.dual_tree`). Its columns
are that node, the PARENT_NODE, the FIRST_CHILD of that, and the mask of REMAINING_LANES. If the two
nodes are the same, each lane is paired with itself instead. ``push_entry(nodes, stack, top, node,
parent_node, lanes)`` adds an entry. `peek_pair` reads the pair in the top entry's lowest lane, and
``pop_pair(stack, top, also_drop)`` removes that lane and the lanes in the mask ``also_drop``.
Pushing and popping return the new top.

``state`` is the tuple ``(parent, same_component, unjoined, pending)``, whose arrays
`link_node_pairs` describes. The *prefilter* is the SIMD test of a point or box against 32 lanes,
and work is counted in its passes. Asserting that an index is not negative lets Pythran omit its own
test for that.
"""

import numpy as np

from ..common.bitmask import LANES, lowest_lane
from ..common.pair_buffer import FIRST, SECOND
from ..common.work_limit import WORK_PER_CALL
from ..link.between_leaves import QUEUE_COLUMNS, QUEUE_SIZE, enqueue_leaves, link_queue
from ..link.component_state import (
    PENDING_UNIONS,
    UNJOINED,
    first_point_root,
    merge_points,
    same_component_lanes,
    unjoined_lanes,
    update_unjoined,
)
from ..link.pending_unions import EMPTY, has_room
from ..link.within_leaf import connect_leaf, is_surely_connected, link_within_leaf
from ..tree.dual_tree import (
    FIRST_CHILD,
    MAX_PUSHES,
    PARENT_NODE,
    REMAINING_LANES,
    are_apart,
    peek_pair,
    pop_pair,
    push_entry,
    split_pair,
)
from ..tree.layout import CHILD, N_LANES, START, all_lanes, node_size
from ..tree.node_pair_tests import (
    APART,
    all_within_reach,
    new_projection_scratch,
    try_extreme_points,
)
from ..tree.params import ONLY_WRAPPING, SMALL_WIDTH, UNWEIGHTED
from ..tree.rdist_norm import may_wrap
from ..tree.simd_prefilter import has_few_axes
from ..tree.simd_scratch import new_simd_scratch

# A leaf that is at most this many times as wide as the reach is likely to be one component.
DENSE_WIDTH = 2.75


# pythran export link_node_pairs(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[2, :] order(C), float32[4, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[2, :] order(C), float64[4, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[4, :] order(C), float64[8, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool),
#     int32[:], uint32[:], uint32[:], int32[:, 2] order(C), uint32[:, 4] order(C), int)
def link_node_pairs(
    points_and_boxes: tuple,
    nodes: np.ndarray,
    widths: np.ndarray,
    params: tuple,
    parent: np.ndarray,
    same_component: np.ndarray,
    unjoined: np.ndarray,
    pending: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> tuple[int, int]:
    """Merge the friends in the pairs of nodes on a stack, for a limited amount of work.

    The call also returns early if ``stack`` or ``pending`` is short of room. Python can then see a
    signal, grow the stack or apply the pending unions, and call again.

    Parameters
    ----------
    points_and_boxes : tuple of two float32 or float64 arrays
        The points in tree order, of shape (n_axes, n_points + LANES), and the corners of the nodes'
        boxes, of shape (2 * n_axes, n_nodes + LANES). The last LANES columns of each are padding.
    nodes : int32 array of shape (n_nodes, 5)
        A node's points begin at START, and it has N_LANES lanes. CHILD is the first of its
        consecutive children, or 0 for a leaf. See `tree.layout`.
    widths : float64 array of shape (n_nodes,)
        The longest side of each node's box, after dividing each axis by its ``feature_scale``, the
        estimator's parameter for the unit of each feature.
    params : tuple
        The metric and the linking length. ``params[SMALL_WIDTH]`` is the reach. See `tree.params`.
    parent : int32 array of shape (n_points,)
        The union-find, in tree order. A leaf's entries are initialised when the leaf is paired with
        itself, which must happen before it is paired with any other node.
    same_component : uint32 array of shape (n_points,)
        For each point, the lanes of its leaf that are joined to it inside the leaf. It is
        initialised along with ``parent``.
    unjoined : uint32 array of shape (n_nodes,)
        The unjoined lanes of each node. Before the first call, all bits must be set.
    pending : int32 array of shape (n_slots + 1, 2) or (0, 2)
        With no rows, the three arrays above are updated in place. Otherwise other threads share
        them, so they are only read, and merges go into this hash table of *pending unions*; no node
        may then be paired with itself, unless ``params[ONLY_WRAPPING]`` is true. See
        `pending_unions`.
    stack : uint32 array of shape (capacity, 4)
        The entries that are still to be visited. It is updated in place.
    top : int
        The number of entries on the stack.

    Returns
    -------
    top : int
        The number of entries left, which is 0 when the traversal is finished.
    work : int
        An estimate of the number of coordinates read.
    """
    (points, boxes), state = points_and_boxes, (parent, same_component, unjoined, pending)
    n_axes = len(points)
    # These are the working arrays of the prefilter and of `try_extreme_points`.
    simd_scratch, scratch = new_simd_scratch(points, params), new_projection_scratch(points)
    # Pairs of different leaves wait in ``queue``, because linking many together is faster.
    # `link_queue` links a range of its rows, which its last two arguments give. ``masks`` is the
    # working array of `link_within_leaf`.
    queue, masks = np.empty((QUEUE_SIZE, QUEUE_COLUMNS), np.uint32), np.empty(LANES, np.uint32)
    n_queued, n_passes, max_passes = 0, 0, WORK_PER_CALL // (LANES * n_axes) + 1
    # The visit of one pair pushes at most MAX_PUSHES entries.
    while top > 0 and n_passes < max_passes and top + MAX_PUSHES < len(stack) and has_room(pending):
        lanes = int(stack[top - 1, REMAINING_LANES])
        # Empty the queue if it might overflow, or at an end marker. That is an entry with no lanes,
        # which shows that all the pairs inside its node have been visited.
        if n_queued > QUEUE_SIZE - LANES or not lanes:
            n_passes += link_queue(
                points, boxes, nodes, params, state, simd_scratch, queue, 0, n_queued
            )
            n_queued = 0
            if not lanes:
                top -= 1
                finish_node(nodes, state, int(stack[top, PARENT_NODE]))
            continue
        a, b = peek_pair(stack, top)
        assert a >= 0 and b >= 0
        both_leaves = not nodes[a, CHILD] | nodes[b, CHILD]
        # Fast path: leaf a is neither connected nor small, so queue it with all the leaves in this
        # entry at once. This skips `are_apart`, which only saves work and changes no link.
        if both_leaves and a != b and goes_straight_to_queue(points, widths, a, params, state):
            non_leaves, n_queued = enqueue_leaves(
                nodes, a, int(stack[top - 1, FIRST_CHILD]), lanes, queue, n_queued
            )
            top = pop_pair(stack, top, ~non_leaves)  # Only the lanes that are not leaves remain.
            continue
        both_connected = not unjoined_lanes(state, a) | unjoined_lanes(state, b)
        # Prune: all the points of both nodes are in one component. Siblings of b that are known to
        # be in that component are pruned too.
        if both_connected and first_point_root(nodes, state, a) == first_point_root(
            nodes, state, b
        ):
            # A node that is paired with itself may be the root of a tree, which has no siblings.
            parent_node = int(stack[top - 1, PARENT_NODE])
            top = pop_pair(
                stack, top, 0 if a == b else joined_siblings(nodes, state, b, parent_node)
            )
            continue
        top = pop_pair(stack, top, 0)  # The 0 removes no further lanes.
        if a == b and params[ONLY_WRAPPING]:
            # The direct links inside this node have been made. If it is wide enough to have others,
            # it is treated like two nodes.
            if not may_wrap(points, boxes, a, boxes, a, params):
                continue
            if both_leaves:
                queue[n_queued, FIRST], queue[n_queued, SECOND] = a, a
                n_queued += 1
            else:
                top = split_pair(
                    points, boxes, nodes, widths, a, a, params, simd_scratch, stack, top
                )
            continue
        if a == b and nodes[a, CHILD]:
            # Put an end marker below the pairs inside a. `push_entry` writes an entry with 0 lanes
            # but does not count it, hence the + 1.
            top = push_entry(nodes, stack, top, a, a, 0) + 1
        both_small = widths[a] <= params[SMALL_WIDTH] and widths[b] <= params[SMALL_WIDTH]
        if both_small and all_within_reach(points, boxes, a, b, params):
            # Prune: every pair of points may be linked, so none needs to be measured.
            n_passes += 1
            top = connect_nodes(nodes, state, a, b, stack, top)
        elif a != b and are_apart(points, boxes, a, b, params):
            # Prune: the boxes are further apart than the linking length.
            continue
        elif not both_leaves:
            n_passes += 2  # This is the estimated work of `split_pair`.
            if both_small and a != b:
                # Test the point of each node that lies furthest towards the other. The result is
                # their positions if they are friends. Otherwise it is negative, and is APART if the
                # nodes are shown to hold no pair of friends. That search is counted as one
                # prefilter pass for every eight points.
                n_passes += (node_size(nodes, a) + node_size(nodes, b)) // 8
                i, j = try_extreme_points(points, nodes, boxes, a, b, params, scratch)
                if i == APART:
                    # Prune: the boxes, or two parallel planes with no point of either node between
                    # them, are further apart than the linking length.
                    continue
                if i >= 0:
                    # This early link lets the connected nodes below a and b be pruned.
                    merge_points(state, i, j)
            top = split_pair(points, boxes, nodes, widths, a, b, params, simd_scratch, stack, top)
        elif a == b:
            # Base case: the pairs inside one leaf.
            n_passes += nodes[a, N_LANES]
            is_dense = params[UNWEIGHTED] and widths[a] <= DENSE_WIDTH * params[SMALL_WIDTH]
            if is_dense and is_surely_connected(points, nodes, a, params, simd_scratch):
                connect_leaf(nodes, a, state)
            else:
                link_within_leaf(points, boxes, nodes, a, params, state, simd_scratch, masks)
        else:
            # Base case: two different leaves.
            queue[n_queued, FIRST], queue[n_queued, SECOND] = a, b
            if both_connected or not has_few_axes(points, params):
                # Link this pair at once, because one link may prune many later pairs. That is
                # likely if both leaves are connected. With many axes, each pair also costs more.
                n_passes += link_queue(
                    points, boxes, nodes, params, state, simd_scratch, queue, n_queued, n_queued + 1
                )
            else:
                n_queued += 1
    n_passes += link_queue(points, boxes, nodes, params, state, simd_scratch, queue, 0, n_queued)
    return top, n_passes * LANES * n_axes


def goes_straight_to_queue(
    points: np.ndarray, widths: np.ndarray, m: int, params: tuple, state: tuple
) -> bool:
    """Return whether all the pairs of leaf ``m`` with other leaves can be queued untested.

    That is so with few axes, for a leaf that is neither connected nor small.
    """
    assert m >= 0
    return (
        has_few_axes(points, params)
        and unjoined_lanes(state, m) != 0
        and widths[m] > params[SMALL_WIDTH]
    )


def finish_node(nodes: np.ndarray, state: tuple, m: int) -> None:
    """Update the unjoined lanes of node ``m`` and its children, once its inside has been linked."""
    for lane in range(int(nodes[m, N_LANES])):
        update_unjoined(nodes, state, int(nodes[m, CHILD]) + lane)
    update_unjoined(nodes, state, m)


def joined_siblings(nodes: np.ndarray, state: tuple, m: int, parent_node: int) -> int:
    """Return lanes of ``parent_node`` known to lie in the component of its connected child ``m``.

    If ``m`` is found to have joined the parent node's first point, that is recorded in ``state``,
    unless other threads share it.
    """
    assert parent_node >= 0
    bit, unjoined = 1 << (m - int(nodes[parent_node, CHILD])), unjoined_lanes(state, parent_node)
    if unjoined & bit:
        if first_point_root(nodes, state, m) != first_point_root(nodes, state, parent_node):
            return 0
        if not len(state[PENDING_UNIONS]):
            state[UNJOINED][parent_node] = unjoined & ~bit
    return ~unjoined


def connect_nodes(
    nodes: np.ndarray, state: tuple, a: int, b: int, stack: np.ndarray, top: int
) -> int:
    """Put all the points of two nodes that are within reach in one component; return the new top.

    A node that has children and is not yet connected is handled by pushing its children, which are
    within reach too. For ``a == b``, this is ``connect`` in Feng and Modi's Algorithm 3.
    """
    assert a >= 0 and b >= 0
    if a == b:
        if not nodes[a, CHILD]:
            connect_leaf(nodes, a, state)
            return top
        # Each child will be paired with itself, and then the first child, which is bit 0 of the
        # mask, with all the others.
        top = push_entry(nodes, stack, top, int(nodes[a, CHILD]), a, all_lanes(nodes, a) & ~1)
        return push_entry(nodes, stack, top, a, a, all_lanes(nodes, a))
    merge_points(state, int(nodes[a, START]), int(nodes[b, START]))
    for m, other in (a, b), (b, a):
        start, unjoined = int(nodes[m, START]), unjoined_lanes(state, m)
        if unjoined and nodes[m, CHILD]:
            return push_entry(nodes, stack, top, other, m, all_lanes(nodes, m))
        # Node m is connected or a leaf. Merge its unjoined lanes with the node's first point.
        while unjoined:
            lane = lowest_lane(unjoined)
            merge_points(state, start, start + lane)
            unjoined &= ~same_component_lanes(state, m, start + lane)
    return top


# pythran export take_pending_unions(int32[:, 2] order(C))
def take_pending_unions(pending: np.ndarray) -> np.ndarray:
    """Move the pending unions from their table into a compact list, and leave the table empty.

    Parameters
    ----------
    pending : int32 array of shape (n_slots + 1, 2)
        The hash table that `link_node_pairs` filled. A slot holds two roots, or EMPTY in the column
        FIRST if it is unused. The last row has a count in column SECOND.

    Returns
    -------
    int32 array of shape (n_merges, 2)
        The two roots of each merge.
    """
    merges, count, slot = np.empty((int(pending[-1, SECOND]), 2), np.int32), 0, 0
    # Every slot is copied, and the next overwrites it unless it is in use.
    while count < len(merges):
        assert count >= 0 and slot >= 0
        merges[count, FIRST], merges[count, SECOND] = pending[slot, FIRST], pending[slot, SECOND]
        count += int(pending[slot, FIRST] != EMPTY)
        pending[slot, FIRST], slot = EMPTY, slot + 1
    pending[-1, SECOND] = 0
    return merges

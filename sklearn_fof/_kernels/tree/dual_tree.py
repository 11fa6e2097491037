"""The steps of a dual-tree traversal, which visits each pair of nearby nodes once.

This is the procedure ``enum`` of Feng and Modi (2017, Algorithm 1), with a stack in place of
recursion, on nodes that have up to LANES = 32 children. A caller loops over `peek_pair` and
`pop_pair`, and calls `split_pair` on each pair that it can neither prune nor handle as two leaves.

A node's *lanes* are its children, or its points if it is a leaf, and a set of lanes is a bit mask.
A stack entry pairs one node with some lanes of a *parent node*. Those lanes were chosen by one run
of the *prefilter*, a SIMD test that may pass distant lanes but never drops friends (points within
the linking length). A child that it rules out is never visited. An entry whose node is the parent
node itself instead pairs each of its lanes with that same lane.

Which node is split depends on the tree alone, never on the state of the caller's union-find.

``stack[:top]`` holds the entries, and a function that changes it returns the new ``top``. a, b and
m index the tree's ``nodes``, their bounding ``boxes`` and their ``widths`` (the longest sides of
the boxes). ``nodes[m, CHILD]`` is the first of m's consecutive children, or 0 for a leaf, and
``nodes[m, N_LANES]`` is its number of lanes. ``points[:, i]`` is the i-th point, in an order in
which each node's points are consecutive. ``params`` describes the metric and the linking length.
``simd_scratch`` is the prefilter's working array.

The prefilter multiplies the difference along each axis by a weight. For the galaxies of a redshift
survey, `set_weights` fits the weights to two boxes before their contents are compared.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.bitmask import LANES, first_lanes, lowest_lane, without_lowest_lane
from ..tree.layout import CHILD, N_LANES, all_lanes
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import min_rdist, prefilter_is_loose, set_weights
from ..tree.simd_prefilter import boxes_near_box, lanes_near_node

# The columns of a stack entry. NODE is still to be paired with the REMAINING_LANES of PARENT_NODE,
# whose lane 0 is the node FIRST_CHILD. A traversal of all the pairs inside node m starts from the
# entry (m, m, m, 1). Its FIRST_CHILD is m itself rather than a child, and its mask holds only lane
# 0, so it stands for the one pair (m, m).
NODE = 0
PARENT_NODE = 1
FIRST_CHILD = 2
REMAINING_LANES = 3
STACK_COLUMNS = 4

# The most entries that the visit of one pair puts on the stack: LANES from `split_pair`, and one
# with no lanes, which tells the caller when all the pairs inside a node are done. The caller keeps
# that one by adding 1 to the result of `push_entry`.
MAX_PUSHES = LANES + 1


def push_entry(
    nodes: np.ndarray, stack: np.ndarray, top: int, node: int, parent_node: int, lanes: int
) -> int:
    """Push an entry that pairs ``node`` with some ``lanes`` of ``parent_node``.

    An entry with no lanes is written to ``stack[top]`` too, but the stack does not grow.
    """
    assert top >= 0 and parent_node >= 0
    stack[top, NODE], stack[top, PARENT_NODE] = node, parent_node
    stack[top, FIRST_CHILD], stack[top, REMAINING_LANES] = nodes[parent_node, CHILD], lanes
    return top + int(lanes != 0)


def push_near_lanes(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    node: int,
    parent_node: int,
    lanes: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    """Push an entry for those ``lanes`` of ``parent_node`` that may have a friend in ``node``."""
    assert parent_node >= 0
    set_weights(points, boxes, node, boxes, parent_node, params, simd_scratch)
    hits = boxes_near_box(points, boxes, int(nodes[parent_node, CHILD]), node, simd_scratch, params)
    return push_entry(nodes, stack, top, node, parent_node, hits & lanes)


def peek_pair(stack: np.ndarray, top: int) -> tuple[int, int]:
    """Return the next pair of nodes, which is that of the lowest lane in the top entry.

    The second node is always the child in that lane.
    """
    last = top - 1
    assert last >= 0
    node, parent_node = int(stack[last, NODE]), int(stack[last, PARENT_NODE])
    child = int(stack[last, FIRST_CHILD]) + lowest_lane(int(stack[last, REMAINING_LANES]))
    return child if node == parent_node else node, child


def pop_pair(stack: np.ndarray, top: int, also_drop: int) -> int:
    """Remove the top entry's lowest lane and the mask ``also_drop``, and the entry if empty."""
    last = top - 1
    assert last >= 0
    lanes = int(stack[last, REMAINING_LANES])
    stack[last, REMAINING_LANES] = remaining = without_lowest_lane(lanes) & ~also_drop
    return last + int(remaining != 0)


def are_apart(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> bool:
    """Return whether two nodes that passed the prefilter prove too far apart to hold friends.

    They do if the least reduced (such as squared) distance between their boxes is above
    ``params[RDIST_LIMIT]``, the largest that friends can have. That distance is computed only where
    the prefilter may pass distant boxes: for metrics under which a point's friends lie in a
    cylinder, since the prefilter tests an ellipsoid around that cylinder.
    """
    return (
        prefilter_is_loose(points, params)
        and min_rdist(points, boxes, a, boxes, b, params) > params[RDIST_LIMIT]
    )


def split_pair(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    """Split one of two nodes, and push the pairs of its nearby children with the other node.

    At least one of the nodes must have children. If both do, the wider is split.
    """
    assert a >= 0 and b >= 0
    if a == b:
        return split_self_pair(points, boxes, nodes, a, params, simd_scratch, stack, top)
    # Let b be the node to split.
    if not nodes[b, CHILD] or (nodes[a, CHILD] and widths[a] > widths[b]):
        a, b = b, a
    assert a >= 0 and b >= 0
    if widths[a] > widths[b]:
        # Prune: a is a leaf that is wider than b, so it may well have no point near b's box.
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        if not lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch):
            return top
    return push_near_lanes(
        points, boxes, nodes, a, b, all_lanes(nodes, b), params, simd_scratch, stack, top
    )


def split_self_pair(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    m: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    """Push all the pairs of nearby children of node ``m``.

    They leave the stack in this order: first every child with itself, and then each child with the
    children before it.
    """
    assert m >= 0
    child, count, bottom = int(nodes[m, CHILD]), int(nodes[m, N_LANES]), top
    # Each child's entry is written to a fixed slot, so that no run of the prefilter waits for the
    # result of the one before it. The second loop then squeezes out the empty entries.
    for offset in range(count - 1):
        lane, slot = count - 1 - offset, bottom + offset
        earlier = first_lanes(lane)
        push_near_lanes(
            points, boxes, nodes, child + lane, m, earlier, params, simd_scratch, stack, slot
        )
    for slot in range(bottom, bottom + count - 1):
        assert slot >= 0
        top = push_entry(
            nodes, stack, top, int(stack[slot, NODE]), m, int(stack[slot, REMAINING_LANES])
        )
    return push_entry(nodes, stack, top, m, m, first_lanes(count))

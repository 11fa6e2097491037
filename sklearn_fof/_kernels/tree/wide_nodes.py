"""Collapse a binary kd-tree into the wide tree that is traversed, and compute its bounding boxes.

A wide node has up to LANES = 32 children, or as a leaf up to 32 points. These are its *lanes*.
Several levels of binary nodes collapse into one wide node, from the leaves up, so that the lowest
nodes are the fullest. Siblings lie side by side, and so do their boxes, so that one SIMD pass can
test them all.

The points are stored in *tree order*, in which those of each node are consecutive. A point's *row*
is its index in the user's input X. In both trees, a node holds the points from START up to STOP,
and its children are consecutive later nodes from CHILD on. A leaf has CHILD = 0. Those are the
three columns of a binary node. A wide node also has N_LANES, its number of lanes, and FIRST_ROW,
the lowest row of any of its points. `tree.layout` has a diagram of the arrays.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import larger
from ..common.bitmask import LANES
from ..tree.boxes import HIGH, LOW, max_axis_diff, min_max, new_min_max_scratch, set_corners
from ..tree.layout import CHILD, FIRST_ROW, N_LANES, NODE_COLUMNS, START, STOP

# An inner binary node does not become a wide node if that would have at most this many children,
# unless it is the root.
FEW_LANES = 4


# pythran export collapse_levels(int32[:, 3] order(C), int, int)
def collapse_levels(binary: np.ndarray, n_binary: int, n_roots: int) -> np.ndarray:
    """Build the wide nodes of a binary tree, in breadth-first order.

    Parameters
    ----------
    binary : int32 array of shape (capacity, 3)
        The binary tree or forest, with its roots first. They stay the first nodes.
    n_binary, n_roots : int
        The numbers of binary nodes and of trees.

    Returns
    -------
    int32 array of shape (n_nodes, 5)
        The wide nodes. Their column FIRST_ROW is left for `fit_boxes` to fill in.
    """
    is_kept, n_kept = choose_kept_nodes(binary, n_binary), n_roots
    for b in range(n_roots, n_binary):
        n_kept += int(is_kept[b])
    nodes = np.empty((n_kept, NODE_COLUMNS), np.int32)
    # sources[m] is the binary node that becomes wide node m.
    sources, stack = np.empty(n_kept, np.int32), np.empty(LANES + 1, np.int32)
    for root in range(n_roots):
        sources[root] = root
    m, n_nodes = 0, n_roots
    while m < n_nodes:
        source, first_child = int(sources[m]), n_nodes
        assert m >= 0 and source >= 0
        left, start, stop = int(binary[source, CHILD]), binary[source, START], binary[source, STOP]
        # The children of m are the nearest kept descendants of its source, from left to right.
        # The stack starts with the source's two children, or empty if the source is a leaf.
        stack[0], stack[1], top = left + 1, left, 2 if left else 0
        while top:
            top -= 1
            assert top >= 0
            b = int(stack[top])
            assert b >= 0 and n_nodes >= 0
            if is_kept[b]:
                sources[n_nodes] = b
                n_nodes += 1
            else:
                stack[top], stack[top + 1] = binary[b, CHILD] + 1, binary[b, CHILD]
                top += 2
        nodes[m, START], nodes[m, STOP], nodes[m, CHILD] = start, stop, first_child if left else 0
        nodes[m, N_LANES] = n_nodes - first_child if left else stop - start
        m += 1
    return nodes


def choose_kept_nodes(binary: np.ndarray, n_binary: int) -> np.ndarray:
    """Return a boolean mask of the binary nodes below the root that become wide nodes.

    They are the leaves, and the nodes whose parents would otherwise have more than LANES children,
    except those that would have at most FEW_LANES children themselves.
    """
    # n_lanes[m] is the number of lanes that m takes in the wide node above it: 1 if m is kept.
    is_kept, n_lanes = np.empty(n_binary, np.bool_), np.empty(n_binary, np.int32)
    for from_end in range(n_binary):
        m = n_binary - 1 - from_end
        left = int(binary[m, CHILD])
        assert m >= 0 and left >= 0
        is_kept[m], n_lanes[m] = left == 0, 1
        if left:
            if n_lanes[left] + n_lanes[left + 1] > LANES:
                for child in range(left, left + 2):
                    if n_lanes[child] > FEW_LANES:
                        is_kept[child], n_lanes[child] = True, 1
            n_lanes[m] = n_lanes[left] + n_lanes[left + 1]
    return is_kept


# pythran export insert_subtree(
#     int32[:, 5] order(C), int, int, int, float32[:, :] order(C), float32[:, :] order(C),
#     int32[:, :] order(C), float64[:], int32[:, 5] order(C), float64[:])
# pythran export insert_subtree(
#     int32[:, 5] order(C), int, int, int, float64[:, :] order(C), float64[:, :] order(C),
#     int32[:, :] order(C), float64[:], int32[:, 5] order(C), float64[:])
def insert_subtree(
    subtree: np.ndarray,
    first_root: int,
    n_roots: int,
    first: int,
    points: np.ndarray,
    boxes: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
) -> None:
    """Copy a subtree's nodes into those of the whole tree, and call `fit_boxes` on them.

    Its ``n_roots`` roots go to the nodes from ``first_root`` on, and its other nodes to those from
    ``first`` on. The further arguments are those of `fit_boxes`.
    """
    for source in range(len(subtree)):
        m = first_root + source if source < n_roots else first + source - n_roots
        assert m >= 0
        for column in range(NODE_COLUMNS):
            nodes[m, column] = subtree[source, column]
        nodes[m, CHILD] += (first - n_roots) * int(subtree[source, CHILD] != 0)
    fit_boxes(points, boxes, order, scales, nodes, widths, first, first + len(subtree) - n_roots)
    fit_boxes(points, boxes, order, scales, nodes, widths, first_root, first_root + n_roots)


# pythran export fit_boxes(
#     float32[:, :] order(C), float32[:, :] order(C),
#     int32[:, :] order(C), float64[:], int32[:, 5] order(C), float64[:], int, int)
# pythran export fit_boxes(
#     float64[:, :] order(C), float64[:, :] order(C),
#     int32[:, :] order(C), float64[:], int32[:, 5] order(C), float64[:], int, int)
def fit_boxes(
    points: np.ndarray,
    boxes: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Compute the tight box, the width and the lowest row of a range of wide nodes, bottom up.

    Parameters
    ----------
    points : float32 or float64 array of shape (n_axes, n_points + LANES)
        The points, in tree order. The padding here and in ``boxes`` lets a SIMD pass read LANES
        entries from the first lane of any node.
    boxes : array of shape (2 * n_axes, n_nodes + LANES), in the precision of the points
        Output: the low and then the high corner of each node.
    order : int32 array of shape (1, n_points)
        Each point's row in X. It is 2-D so that `min_max` can read it like an axis of the points.
    scales : float64 array of shape (n_axes,)
        What a difference along each axis is divided by, before a distance is taken.
    nodes : int32 array of shape (n_nodes, 5)
        The wide nodes. Their column FIRST_ROW receives the lowest row among their points.
    widths : float64 array of shape (n_nodes,)
        Output: the longest side of each box, after each side is divided by its axis' scale.
    first, last : int
        The call handles the nodes ``first <= m < last``. Any of their children from ``last`` on
        must have been handled by an earlier call.
    """
    # ``min_max(array, k, start, stop, scratch)`` returns the minimum (LOW) and the maximum (HIGH)
    # of ``array[k, start:stop]``.
    scratch, row_scratch = new_min_max_scratch(points), new_min_max_scratch(order)
    # Take the leaves forwards, so that the points are read in their order in memory.
    for m in range(first, last):
        assert m >= 0
        if not nodes[m, CHILD]:
            start, stop = int(nodes[m, START]), int(nodes[m, STOP])
            for k in range(len(points)):
                low, high = min_max(points, k, start, stop, scratch)
                set_corners(boxes, k, m, low, high)
            nodes[m, FIRST_ROW] = min_max(order, 0, start, stop, row_scratch)[LOW]
    # Take the other nodes backwards, so that children come before their parent. Here ``start`` and
    # ``stop`` delimit a node's children, and ``start`` is 0 for a leaf.
    for from_end in range(last - first):
        m = last - 1 - from_end
        assert m >= 0
        start, stop = int(nodes[m, CHILD]), int(nodes[m, CHILD] + nodes[m, N_LANES])
        if start:
            for k in range(len(points)):
                low = min_max(boxes, k, start, stop, scratch)[LOW]
                high = min_max(boxes, len(points) + k, start, stop, scratch)[HIGH]
                set_corners(boxes, k, m, low, high)
            nodes[m, FIRST_ROW] = np.min(nodes[start:stop, FIRST_ROW])
        # The largest difference between a box and itself is its side.
        width = 0.0
        for k in range(len(points)):
            width = larger(width, max_axis_diff(boxes, m, boxes, m, k) / scales[k])
        widths[m] = width

"""How the kd-tree is stored in flat arrays.

Building the tree sorts the points so that every node holds one contiguous range of them. A point's
index in that order is its *position*, and its index in the user's X is its *row*.

A leaf holds up to LANES = 32 points, and any other node has up to 32 children. Those points or
children are the node's *lanes*. They lie side by side in memory, so that one SIMD pass can test
them all, and a set of lanes is a 32-bit mask whose lowest bit is lane 0.

Here is a tree of 70 points, whose root has three leaves as its children::

                       node 0
              +----------+----------+
           node 1     node 2     node 3
         |0 ..... 29|30 .... 49|50 .... 69|padding|      positions

                START   STOP   CHILD   N_LANES   FIRST_ROW
    nodes[0]      0      70      1        3          0
    nodes[1]      0      30      0       30          2
    nodes[2]     30      50      0       20          0
    nodes[3]     50      70      0       20          5

Lane 2 of node 0 is node ``CHILD + 2 = 3``. Lane 2 of leaf 3 is the point at ``START + 2 = 52``.

The same arrays can hold a *forest*: one tree for each *segment*, a set of points that may be
linked only to each other. Its roots are the first nodes, and each tree holds one range of
positions. No traversal leaves the tree in which it starts.

The arrays
----------
points : float32 or float64 array of shape (n_axes, n_points + LANES)
    ``points[k, i]`` is coordinate k of the point at position i. So ``len(points)`` is the number of
    axes. The padding lets a SIMD pass read 32 lanes from the start of any leaf.
order : int32 array of shape (n_points,)
    ``order[i]`` is the row of the point at position i.
nodes : int32 array of shape (n_nodes, NODE_COLUMNS)
    The columns are described below. Node 0 is a root, and children come after their parent.
boxes : array of shape (2 * n_axes, n_nodes + LANES), in the precision of the points
    The tight bounding box of node m goes from ``boxes[k, m]`` to ``boxes[n_axes + k, m]`` along
    axis k. It is padded for the same reason as ``points``.
widths : float64 array of shape (n_nodes,)
    The longest side of each node's box, after each side is divided by the *scale* of its axis. That
    is a unit which makes all the axes comparable. Usually it is 1, or the user's ``feature_scale``,
    by which the metric divides differences too. If the points have *length scales*, which are
    factors on their linking lengths, a width is also divided by the least of those in the node.

In the kernels, i and j are usually positions; a, b and m are nodes; and k is an axis. An assertion
such as ``assert m >= 0`` tells Pythran to leave out its test for a negative index.
"""

import numpy as np

from ..common.bitmask import first_lanes

# The columns of ``nodes``. A node holds the points at the positions START <= i < STOP.
START = 0
STOP = 1
CHILD = 2  # The first of its consecutive children, or 0 for a leaf.
N_LANES = 3  # The number of its children, or of its points if it is a leaf.
FIRST_ROW = 4  # The lowest row of any of its points.
NODE_COLUMNS = 5

# The tree is first built as a binary tree, whose nodes have only the first three columns. The
# children of a binary node are CHILD and CHILD + 1.
BINARY_NODE_COLUMNS = 3


def all_lanes(nodes: np.ndarray, m: int) -> int:
    """Return the mask of all the lanes that node ``m`` has."""
    assert m >= 0
    return first_lanes(int(nodes[m, N_LANES]))


def node_size(nodes: np.ndarray, m: int) -> int:
    """Return the number of points in node ``m``."""
    assert m >= 0
    return int(nodes[m, STOP] - nodes[m, START])

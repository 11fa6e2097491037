"""Find which nodes of the kd-tree lie wholly in one component, or the lowest label in each.

A search for pairs in different components can prune two such nodes in one component.
``roots[i]`` is the union-find root of the point at position i in tree order. ``node_components[m]``
is the root that all the points of node m share, or else MIXED.

A node's *lanes* are its up to LANES = 32 children, or points if it is a leaf, and a set of lanes is
a bit mask. Both arrays end in 32 items of padding, so that a SIMD loop can always read 32 lanes.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import get
from ..common.bitmask import LANES, bit_if
from ..tree.layout import CHILD, FIRST_ROW, N_LANES, START, all_lanes

# The value in ``node_components`` for a node whose points lie in several components.
MIXED = -1


# pythran export find_node_components(int32[:, 5] order(C), uint32[:], int32[:], int32[:])
def find_node_components(
    nodes: np.ndarray, lane_bits: np.ndarray, roots: np.ndarray, node_components: np.ndarray
) -> None:
    """Find the component of every node, from the leaves up.

    Parameters
    ----------
    nodes : int32 array of shape (n_nodes, 5)
        The tree's nodes, with children after their parent. START is the position of a node's first
        point, and CHILD is the first of its consecutive children, or 0 for a leaf.
    lane_bits : uint32 array of shape (LANES,)
        The table of ``1 << lane``.
    roots : int32 array of shape (n_points + LANES,)
        The root of each point.
    node_components : int32 array of shape (n_nodes + LANES,)
        Output: the root that all the points of each node share, or MIXED.
    """
    for from_end in range(len(nodes)):
        m = len(nodes) - 1 - from_end
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        # Compare each lane with the node's first point. A MIXED child differs from every root.
        if child:
            differing = lanes_outside(node_components, child, roots[start], lane_bits)
        else:
            differing = lanes_outside(roots, start, roots[start], lane_bits)
        # `all_lanes` masks off the lanes that the node does not have.
        node_components[m] = MIXED if differing & all_lanes(nodes, m) else roots[start]


def lanes_outside(roots: np.ndarray, start: int, root: np.int32, lane_bits: np.ndarray) -> int:
    """Return the mask of the 32 lanes from ``start`` on that lie outside the component ``root``.

    ``roots`` may also be ``node_components``. Lanes past the end of a node are not masked off.
    """
    mask = np.uint32(0)
    for lane in range(LANES):
        # `bit_if` gives the bit or 0, without a branch.
        mask |= bit_if(root_at(roots, start + lane) != root, lane_bits[lane])
    return int(mask)


def root_at(roots: np.ndarray, i: int) -> np.int32:
    """Return ``roots[i]`` with no test for a negative index, which would stop vectorisation."""
    assert i >= 0
    return roots[i]


# pythran export find_lowest_labels(int32[:], int32[:, 5] order(C))
def find_lowest_labels(labels: np.ndarray, nodes: np.ndarray) -> None:
    """Overwrite each node's FIRST_ROW with the lowest of its points' ``labels``, by position."""
    for from_end in range(len(nodes)):
        m = len(nodes) - 1 - from_end
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        lowest = get(labels, start)
        for lane in range(int(nodes[m, N_LANES])):
            label = int(nodes[child + lane, FIRST_ROW]) if child else get(labels, start + lane)
            lowest = min(lowest, label)
        nodes[m, FIRST_ROW] = lowest

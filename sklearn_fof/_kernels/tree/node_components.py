"""Which nodes and lanes lie in one group of a flat forest.

``roots[i]`` is the root of point i, and ``owners[m]`` the one root of all the points of node m, or
else MIXED. Both are padded like the points.
"""

import numpy as np

from ..common.bitmask import LANES, bit_if
from ..tree.layout import CHILD, START, all_lanes

MIXED = -1


# pythran export find_node_components(int32[:, 5] order(C), uint32[:], int32[:], int32[:])
def find_node_components(
    nodes: np.ndarray, bits: np.ndarray, roots: np.ndarray, owners: np.ndarray
) -> None:
    for step in range(len(nodes)):
        m = len(nodes) - 1 - step
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        if child:
            others = outsiders(owners, child, roots[start], bits)
        else:
            others = outsiders(roots, start, roots[start], bits)
        owners[m] = MIXED if others & all_lanes(nodes, m) else roots[start]


def outsiders(roots: np.ndarray, start: int, root: np.int32, bits: np.ndarray) -> int:
    """The lanes from ``start`` on that have another root."""
    mask = np.uint32(0)
    for lane in range(LANES):
        mask |= bit_if(root_at(roots, start + lane) != root, bits[lane])
    return int(mask)


def root_at(roots: np.ndarray, i: int) -> np.int32:
    assert i >= 0
    return roots[i]

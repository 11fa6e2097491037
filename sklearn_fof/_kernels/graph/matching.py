"""Match the nodes of a bipartite graph one to one, greedily.

``get(a, i)`` and ``put(a, i, value)`` read and write ``a[i]``, without Pythran's test for a
negative index.
"""

import numpy as np

from ..common.arrays import get, put


# pythran export match_greedily(int32[:], int32[:], int32[:], bool[:])
def match_greedily(
    left: np.ndarray, right: np.ndarray, partners: np.ndarray, is_taken: np.ndarray
) -> None:
    """Go through some edges in order, and match the two nodes of each if both are still free.

    Parameters
    ----------
    left, right : ndarray of shape (n_edges,)
        The node of each edge on the left side, and that on the right.
    partners : ndarray of shape (n_left_nodes,)
        The right node that each left node is matched with, or -1. Updated in place.
    is_taken : ndarray of shape (n_right_nodes,)
        Whether each right node is matched. Updated in place.
    """
    for k in range(len(left)):
        a, b = get(left, k), get(right, k)
        if get(partners, a) < 0 and not get(is_taken, b):
            put(partners, a, b)
            put(is_taken, b, True)

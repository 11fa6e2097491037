"""Label the nodes of a directed graph by depth-first searches, as DBSCAN does on a given graph.

A search starts from each *core* node that has no label yet, in increasing order, and gives the next
label to every node without one that it reaches. It follows only the edges that leave core nodes.

``get(a, i)`` and ``put(a, i, value)`` read and write ``a[i]`` with no test for a negative index.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.work_limit import WORK_PER_CALL


# pythran export label_reachable(
#     (int32[:], int32[:]) or (int64[:], int64[:]), bool[:], bool[:], (int, int, int), int32[:],
#     int32[:] or int64[:])
def label_reachable(
    graph: tuple,
    is_edge: np.ndarray,
    is_core: np.ndarray,
    state: tuple,
    stack: np.ndarray,
    labels: np.ndarray,
) -> tuple[int, int, int]:
    """Go on with the searches for a limited amount of work, and return the new ``state``.

    Parameters
    ----------
    graph : tuple of two integer arrays
        The ``indptr`` and the ``indices`` of a square CSR matrix.
    is_edge : bool array of shape (n_entries,)
        A mask of the entries that are edges, from their row to their column.
    is_core : bool array of shape (n_nodes,)
        A mask of the core nodes.
    state : tuple of three int
        The next node to start from, the height of the stack, and the label of the latest search.
        It is (0, 0, -1) at first, and the searches are over when it begins with (n_nodes, 0).
    stack : int32 array of shape (n_nodes,)
        The core nodes whose edges are still to be followed.
    labels : integer array of shape (n_nodes,)
        The label of each node, which is -1 until a search reaches it. Updated in place.
    """
    indptr, indices = graph
    start, top, label, work = state[0], state[1], state[2], 0
    while (top or start < len(labels)) and work < WORK_PER_CALL:
        if not top:
            if get(is_core, start) and get(labels, start) < 0:
                label, top = label + 1, 1
                put(labels, start, label)
                put(stack, 0, start)
            start, work = start + 1, work + 1
            continue
        top -= 1
        node = get(stack, top)
        for entry in range(get(indptr, node), get(indptr, node + 1)):
            other = get(indices, entry)
            if get(is_edge, entry) and get(labels, other) < 0:
                put(labels, other, label)
                if get(is_core, other):
                    put(stack, top, other)
                    top += 1
            work += 1
    return start, top, label

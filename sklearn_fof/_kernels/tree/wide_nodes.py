"""Turn a binary tree into the tree that is walked, whose nodes have up to `LANES` children.

Several levels of forks collapse into one node, from the leaves up, so that the lowest nodes are
the fullest. Siblings lie side by side, and so do their boxes, for the sieve to read at once.
"""

import numpy as np

from ..common.arrays import larger
from ..common.bitmask import LANES
from ..tree.boxes import HIGH, LOW, axis_span, extremes, new_ends, set_corners
from ..tree.layout import CHILD, FIRST_ROW, N_LANES, START, STOP

# So few lanes are not worth a node of their own.
FEW_LANES = 4


# pythran export collapse_levels(int32[:, 3] order(C), int32[:, 5] order(C))
def collapse_levels(forks: np.ndarray, nodes: np.ndarray) -> int:
    """Fill in the nodes, but for their column FIRST_ROW, and return their number."""
    is_node = choose_nodes(forks)
    sources, stack = np.zeros(len(forks), np.int32), np.empty(LANES + 1, np.int32)
    m, n_nodes = 0, 1
    while m < n_nodes:
        source, first = int(sources[m]), n_nodes
        assert m >= 0 and source >= 0
        left, start, stop = int(forks[source, CHILD]), forks[source, START], forks[source, STOP]
        stack[0], stack[1], top = left + 1, left, 2 if left else 0
        while top:
            top -= 1
            assert top >= 0
            fork = int(stack[top])
            assert fork >= 0 and n_nodes >= 0
            if is_node[fork]:
                sources[n_nodes] = fork
                n_nodes += 1
            else:
                stack[top], stack[top + 1] = forks[fork, CHILD] + 1, forks[fork, CHILD]
                top += 2
        nodes[m, START], nodes[m, STOP], nodes[m, CHILD] = start, stop, first if left else 0
        nodes[m, N_LANES] = n_nodes - first if left else stop - start
        m += 1
    return n_nodes


def choose_nodes(forks: np.ndarray) -> np.ndarray:
    """Mark the leaves, and the forks that keep a node because their parents would be too full."""
    is_node, lanes = np.empty(len(forks), np.bool_), np.empty(len(forks), np.int32)
    for step in range(len(forks)):
        m = len(forks) - 1 - step
        left = int(forks[m, CHILD])
        assert m >= 0 and left >= 0
        is_node[m], lanes[m] = left == 0, 1
        if left:
            if lanes[left] + lanes[left + 1] > LANES:
                for child in range(left, left + 2):
                    if lanes[child] > FEW_LANES:
                        is_node[child], lanes[child] = True, 1
            lanes[m] = lanes[left] + lanes[left + 1]
    return is_node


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
    """Fill in the box, width and first row of the nodes ``first <= m < last``, upwards.

    ``order`` is one row, like an axis of the points.
    """
    ends, row_ends = new_ends(points), new_ends(order)
    # Leaves go forwards, so that the points are read in their order in memory.
    for m in range(first, last):
        assert m >= 0
        if not nodes[m, CHILD]:
            start, stop = int(nodes[m, START]), int(nodes[m, STOP])
            for k in range(len(points)):
                low, high = extremes(points, k, start, stop, ends)
                set_corners(boxes, k, m, low, high)
            nodes[m, FIRST_ROW] = extremes(order, 0, start, stop, row_ends)[LOW]
    for step in range(last - first):
        m = last - 1 - step
        assert m >= 0
        start, stop = int(nodes[m, CHILD]), int(nodes[m, CHILD] + nodes[m, N_LANES])
        if start:
            for k in range(len(points)):
                low = extremes(boxes, k, start, stop, ends)[LOW]
                high = extremes(boxes, len(points) + k, start, stop, ends)[HIGH]
                set_corners(boxes, k, m, low, high)
            nodes[m, FIRST_ROW] = np.min(nodes[start:stop, FIRST_ROW])
        width = 0.0
        for k in range(len(points)):
            width = larger(width, axis_span(boxes, m, boxes, m, k) / scales[k])
        widths[m] = width

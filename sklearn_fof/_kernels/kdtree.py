"""Build Mumey's (1995) oblivious kd-tree, with tight boxes.

A node that is too full is split by one counting sort on a grid over its own tight box (see
`grid`), and the cells' counts give a few levels of nodes below it. Cells that are still too full
get a grid of their own, so outliers and nested scales never exhaust the precision of a key.

The top of the tree is sorted in chunks by several threads, through `plan`, `classify` and
`scatter`. Each subtree below is then built by one call of `build_subtree`.
"""

import numpy as np

from .axes import larger, smaller
from .grid import bound, count_cells, plan_grid
from .layout import CHILD, FIRST_ROW, HIGH, LEAF_SIZE, LOW, START, STOP

# A subtree's grid has at most this many halvings, so that its counts stay in the cache.
MAX_BITS = 13

# The columns of the stack in `branch`, and more rows than any grid has halvings.
NODE = 0
FIRST_CELL = 1
N_CELLS = 2
MAX_DEPTH = 32


# pythran export measure(float32[:, :] order(C) or float64[:, :] order(C), float64[:, :, :])
def measure(rows: np.ndarray, box: np.ndarray) -> None:
    """Set ``box[0]`` to the tight box around ``rows``."""
    bound(rows.T, 0, len(rows), box, 0)


# pythran export plan(float64[:, :, :], float64[:], int, int32[:], int32[:])
def plan(
    box: np.ndarray, scales: np.ndarray, n_bits: int, bits: np.ndarray, cells: np.ndarray
) -> bool:
    """See `grid.plan_grid`."""
    return plan_grid(box, scales, n_bits, bits, cells)


# pythran export classify(
#     float32[:, :] order(C) or float64[:, :] order(C), float64[:, :, :],
#     int32[:], int32[:], int32[:])
def classify(
    rows: np.ndarray, box: np.ndarray, bits: np.ndarray, keys: np.ndarray, tally: np.ndarray
) -> None:
    """Write the cell of each row to ``keys``, and count the cells in ``tally``."""
    count_cells(rows.T, 0, box, bits, len(rows), keys, tally)


# pythran export scatter(
#     float32[:, :] order(C), int32[:], int32[:], int32[:], int32[:],
#     float32[:, :] order(C), int32[:])
# pythran export scatter(
#     float64[:, :] order(C), int32[:], int32[:], int32[:], int32[:],
#     float64[:, :] order(C), int32[:])
def scatter(
    rows: np.ndarray,
    row_numbers: np.ndarray,
    keys: np.ndarray,
    bucket_of_cell: np.ndarray,
    cursors: np.ndarray,
    points: np.ndarray,
    order: np.ndarray,
) -> None:
    """Copy each row to the next free place in the bucket of its cell."""
    for i in range(len(rows)):
        key = keys[i]
        assert key >= 0
        bucket = bucket_of_cell[key]
        assert bucket >= 0
        place = int(cursors[bucket])
        assert place >= 0
        cursors[bucket] = place + 1
        order[place] = row_numbers[i]
        for k in range(len(points)):
            points[k, place] = rows[i, k]


# pythran export branch(int32[:, :] order(C), int, int, int32[:], int, int)
def branch(
    nodes: np.ndarray, m: int, n_nodes: int, edges: np.ndarray, n_cells: int, capacity: int
) -> int:
    """Grow nodes below ``m`` until each holds ``capacity`` points or one cell.

    Cell c, in tree order, holds the points from ``edges[c]`` to ``edges[c + 1]``. Halvings with
    an empty side make no node. Returns the new number of nodes.
    """
    # Depth first, so that the walk meets the nodes in about the order in which they are stored.
    stack = np.empty((MAX_DEPTH, 3), np.int32)
    stack[0, NODE], stack[0, FIRST_CELL], stack[0, N_CELLS], top = m, 0, n_cells, 1
    while top:
        top -= 1
        assert top >= 0
        node, first, count = (
            int(stack[top, NODE]),
            int(stack[top, FIRST_CELL]),
            int(stack[top, N_CELLS]),
        )
        while count > 1 and nodes[node, STOP] - nodes[node, START] > capacity:
            start, stop = int(nodes[node, START]), int(nodes[node, STOP])
            count >>= 1
            middle = edges[first + count]
            if middle == start:
                first += count
            elif middle < stop:
                if capacity == LEAF_SIZE:
                    middle = fill_two_leaves(edges, first + count, count, start, stop)
                add_children(nodes, node, n_nodes, middle)
                stack[top, NODE], stack[top, FIRST_CELL] = n_nodes + 1, first + count
                stack[top, N_CELLS] = count
                node, top, n_nodes = n_nodes, top + 1, n_nodes + 2
    return n_nodes


def fill_two_leaves(edges: np.ndarray, cell: int, n_cells: int, start: int, stop: int) -> int:
    """The edge of ``cell``, unless a finer one within ``n_cells`` makes two leaves of a node."""
    usual, least, most = edges[cell], stop - LEAF_SIZE, start + LEAF_SIZE
    while least <= most and n_cells > 1 and not least <= edges[cell] <= most:
        n_cells >>= 1
        cell += n_cells if edges[cell] < least else -n_cells
    return edges[cell] if least <= edges[cell] <= most else usual


def add_children(nodes: np.ndarray, m: int, child: int, middle: int) -> None:
    nodes[m, CHILD] = child
    nodes[child, START], nodes[child, STOP] = nodes[m, START], middle
    nodes[child + 1, START], nodes[child + 1, STOP] = middle, nodes[m, STOP]
    nodes[child, CHILD] = nodes[child + 1, CHILD] = 0


# pythran export build_subtree(
#     float32[:, :] order(C), int32[:], float64[:], int32[:, :] order(C),
#     int32[:], int32[:], float32[:])
# pythran export build_subtree(
#     float64[:, :] order(C), int32[:], float64[:], int32[:, :] order(C),
#     int32[:], int32[:], float64[:])
def build_subtree(
    points: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    nodes: np.ndarray,
    places: np.ndarray,
    spare_rows: np.ndarray,
    spare_axis: np.ndarray,
) -> int:
    """Sort the points of ``nodes[0]`` and fill in the nodes below it; return their number."""
    box = np.empty((1, 2, len(points)))
    bits = np.empty(len(points), np.int32)
    cells = np.empty(1 << MAX_BITS, np.int32)
    cursors = np.empty(1 << MAX_BITS, np.int32)
    edges = np.empty((1 << MAX_BITS) + 1, np.int32)
    m, n_nodes = 0, 1
    while m < n_nodes:
        start, stop = int(nodes[m, START]), int(nodes[m, STOP])
        count = stop - start
        if count > LEAF_SIZE and not nodes[m, CHILD]:
            n_bits = 1
            while n_bits < MAX_BITS and 4 << n_bits < count:
                n_bits += 1
            bound(points, start, stop, box, 0)
            if plan_grid(box, scales, n_bits, bits, cells):
                for cell in range(1 << n_bits):
                    cursors[cell] = 0
                count_cells(points, start, box, bits, count, places, cursors)
                assign_places(places, count, cells, 1 << n_bits, cursors, edges, start)
                permute(order, start, count, places, spare_rows)
                for k in range(len(points)):
                    permute(points[k], start, count, places, spare_axis)
                n_nodes = branch(nodes, m, n_nodes, edges, 1 << n_bits, LEAF_SIZE)
            else:
                add_children(nodes, m, n_nodes, start + count // 2)
                n_nodes += 2
        m += 1
    return n_nodes


def assign_places(
    keys: np.ndarray,
    count: int,
    cells: np.ndarray,
    n_cells: int,
    tally: np.ndarray,
    edges: np.ndarray,
    start: int,
) -> None:
    """Replace each key by its point's rank in tree order, and fill in the cells' edges."""
    filled = 0
    for c in range(n_cells):
        cell = cells[c]
        assert cell >= 0
        edges[c] = start + filled
        size = tally[cell]
        tally[cell] = filled
        filled += size
    edges[n_cells] = start + filled
    for i in range(count):
        key = keys[i]
        assert key >= 0
        keys[i] = tally[key]
        tally[key] += 1


def permute(
    values: np.ndarray, start: int, count: int, places: np.ndarray, spare: np.ndarray
) -> None:
    for i in range(count):
        place, source = places[i], start + i
        assert place >= 0 and source >= 0
        spare[place] = values[source]
    for i in range(count):
        target = start + i
        assert target >= 0
        values[target] = spare[i]


# pythran export fit_boxes(
#     float32[:, :] order(C) or float64[:, :] order(C), int32[:], float64[:],
#     int32[:, :] order(C), float64[:, :, :], float64[:], int, int)
def fit_boxes(
    points: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    widths: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Fill in the box, width and first row of the nodes ``first <= m < last``, upwards."""
    for step in range(last - first):
        m = last - 1 - step
        child = int(nodes[m, CHILD])
        assert m >= 0 and child >= 0
        if child:
            for k in range(len(points)):
                boxes[m, LOW, k] = smaller(boxes[child, LOW, k], boxes[child + 1, LOW, k])
                boxes[m, HIGH, k] = larger(boxes[child, HIGH, k], boxes[child + 1, HIGH, k])
            nodes[m, FIRST_ROW] = min(nodes[child, FIRST_ROW], nodes[child + 1, FIRST_ROW])
        else:
            start, stop = int(nodes[m, START]), int(nodes[m, STOP])
            bound(points, start, stop, boxes, m)
            first_row = order[start]
            for i in range(start, stop):
                first_row = smaller(first_row, order[i])
            nodes[m, FIRST_ROW] = first_row
        width = 0.0
        for k in range(len(points)):
            width = larger(width, (boxes[m, HIGH, k] - boxes[m, LOW, k]) / scales[k])
        widths[m] = width

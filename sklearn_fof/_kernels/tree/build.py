"""Build Mumey's (1995) oblivious kd-tree, with tight boxes.

A node that is too full is split by one counting sort on a grid over its own tight box (see
`grid`), and the cells' counts give a few levels of nodes below it. Cells that are still too full
get a grid of their own, so outliers and nested scales never exhaust the precision of a key.

The top of the tree is sorted in chunks by several threads, through `plan_cells`, `assign_cells` and
`scatter_rows`. Each subtree below is then built by one call of `build_subtree`.
"""

import numpy as np

from ..common.arrays import get
from ..common.bitmask import LANES
from ..common.counting_sort import keys_to_positions
from ..tree.boxes import new_ends
from ..tree.grid_sort import bound, count_cells, plan_grid
from ..tree.layout import CHILD, START, STOP

# A subtree's grid has at most this many halvings, so that its counts stay in the cache.
MAX_BITS = 13

# The columns of the stack in `grow_nodes`, and more rows than any grid has halvings.
NODE = 0
FIRST_CELL = 1
N_CELLS = 2
MAX_DEPTH = 32


# pythran export bounding_box(float32[:, :] order(C) or float64[:, :] order(C), float64[:, :] order(C))
def bounding_box(rows: np.ndarray, box: np.ndarray) -> None:
    """Set ``box`` to the tight box around ``rows``."""
    bound(rows.T, 0, len(rows), new_ends(rows), box)


# pythran export plan_cells(float64[:, :] order(C), float64[:], int, int32[:], int32[:])
def plan_cells(
    box: np.ndarray, scales: np.ndarray, n_bits: int, bits: np.ndarray, cells: np.ndarray
) -> bool:
    """See `grid.plan_grid`."""
    return plan_grid(box, scales, n_bits, bits, cells)


# pythran export assign_cells(
#     float32[:, 3] order(C) or float32[:, 2] order(C) or float32[:, :] order(C) or
#     float64[:, 3] order(C) or float64[:, 2] order(C) or float64[:, :] order(C),
#     float64[:, :] order(C), int32[:], int32[:], int32[:])
def assign_cells(
    rows: np.ndarray, box: np.ndarray, bits: np.ndarray, keys: np.ndarray, tally: np.ndarray
) -> None:
    """Write the cell of each row to ``keys``, and count the cells in ``tally``."""
    for cell in range(len(tally)):
        tally[cell] = 0
    count_cells(rows.T, 0, box, bits, len(rows), keys, tally)


# pythran export cumulate_counts(int32[:], int32[:], int32[:])
def cumulate_counts(tally: np.ndarray, cells: np.ndarray, filled: np.ndarray) -> None:
    """Add up the tally in the order of the tree."""
    total = 0
    for c in range(len(cells)):
        total += get(tally, int(cells[c]))
        filled[c] = total


# pythran export scatter_rows(
#     float32[:, 3] order(C) or float32[:, 2] order(C) or float32[:, :] order(C),
#     int, int32[:], int32[:], int32[:], int32[:], float32[:, :] order(C), int32[:])
# pythran export scatter_rows(
#     float64[:, 3] order(C) or float64[:, 2] order(C) or float64[:, :] order(C),
#     int, int32[:], int32[:], int32[:], int32[:], float64[:, :] order(C), int32[:])
def scatter_rows(
    rows: np.ndarray,
    first_row: int,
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
        keys[i] = bucket_of_cell[key]
    keys_to_positions(keys, len(rows), cursors)
    for i in range(len(rows)):
        place = int(keys[i])
        assert place >= 0
        order[place] = row_numbers[i] if len(row_numbers) else first_row + i
        for k in range(rows.shape[1]):
            points[k, place] = rows[i, k]


# pythran export grow_nodes(int32[:, 3] order(C), int, int, int32[:], int, int)
def grow_nodes(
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
        node, first = int(stack[top, NODE]), int(stack[top, FIRST_CELL])
        count = int(stack[top, N_CELLS])
        while count > 1 and nodes[node, STOP] - nodes[node, START] > capacity:
            start, stop = int(nodes[node, START]), int(nodes[node, STOP])
            count >>= 1
            middle = edges[first + count]
            if middle == start:
                first += count
            elif middle < stop:
                if capacity == LANES:
                    middle = fill_two_leaves(edges, first + count, count, start, stop)
                add_children(nodes, node, n_nodes, middle)
                stack[top, NODE], stack[top, FIRST_CELL] = n_nodes + 1, first + count
                stack[top, N_CELLS] = count
                node, top, n_nodes = n_nodes, top + 1, n_nodes + 2
    return n_nodes


def fill_two_leaves(edges: np.ndarray, cell: int, n_cells: int, start: int, stop: int) -> int:
    """The edge of ``cell``, unless a finer one within ``n_cells`` makes two leaves of a node."""
    usual, least, most = edges[cell], stop - LANES, start + LANES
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
#     float32[:, :] order(C), int32[:], float64[:], int32[:, 3] order(C),
#     int32[:], int32[:], float32[:])
# pythran export build_subtree(
#     float64[:, :] order(C), int32[:], float64[:], int32[:, 3] order(C),
#     int32[:], int32[:], float64[:])
def build_subtree(
    points: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    nodes: np.ndarray,
    keys: np.ndarray,
    sources: np.ndarray,
    spare_axis: np.ndarray,
) -> int:
    """Sort the points of ``nodes[0]`` and fill in the nodes below it; return their number."""
    box, ends = np.empty((2, len(points))), new_ends(points)
    bits = np.empty(len(points), np.int32)
    cells = np.empty(1 << MAX_BITS, np.int32)
    cursors = np.empty(1 << MAX_BITS, np.int32)
    edges = np.empty((1 << MAX_BITS) + 1, np.int32)
    m, n_nodes = 0, 1
    while m < n_nodes:
        start, stop = int(nodes[m, START]), int(nodes[m, STOP])
        count = stop - start
        if count > LANES and not nodes[m, CHILD]:
            n_bits = 1
            while n_bits < MAX_BITS and 2 << n_bits < count:
                n_bits += 1
            bound(points, start, stop, ends, box)
            if plan_grid(box, scales, n_bits, bits, cells):
                for cell in range(1 << n_bits):
                    cursors[cell] = 0
                count_cells(points, start, box, bits, count, keys, cursors)
                list_sources(keys, count, cells, 1 << n_bits, cursors, edges, start, sources)
                permute(order, start, count, sources, keys)
                for k in range(len(points)):
                    permute(points[k], start, count, sources, spare_axis)
                n_nodes = grow_nodes(nodes, m, n_nodes, edges, 1 << n_bits, LANES)
            else:
                add_children(nodes, m, n_nodes, start + count // 2)
                n_nodes += 2
        m += 1
    return n_nodes


def list_sources(
    keys: np.ndarray,
    count: int,
    cells: np.ndarray,
    n_cells: int,
    tally: np.ndarray,
    edges: np.ndarray,
    start: int,
    sources: np.ndarray,
) -> None:
    """List the points from ``start`` on in tree order, and fill in the cells' edges."""
    filled = 0
    for c in range(n_cells):
        cell = cells[c]
        assert cell >= 0
        edges[c] = start + filled
        size = tally[cell]
        tally[cell] = filled
        filled += size
    edges[n_cells] = start + filled
    keys_to_positions(keys, count, tally)
    for i in range(count):
        place = keys[i]
        assert place >= 0
        sources[place] = i


def permute(
    values: np.ndarray, start: int, count: int, sources: np.ndarray, spare: np.ndarray
) -> None:
    # Memory is read in order, and only the copy, which is then in the cache, at random.
    for i in range(count):
        source = start + i
        assert source >= 0
        spare[i] = values[source]
    for i in range(count):
        source, target = sources[i], start + i
        assert source >= 0 and target >= 0
        values[target] = spare[source]

"""Build the oblivious kd-tree of Mumey (1995, section 2), as a binary tree.

An oblivious tree halves boxes without looking for medians, so several of its levels form a regular
grid. A node that is too full is split by one counting sort on a grid over its own tight box, and
the cells' counts give a few levels of nodes below it. Cells that are still too full get a grid of
their own, so no single grid has to resolve both distant outliers and tiny clusters. Mumey's paper
is "Finding clusters quickly in parallel".

The build is parallel, as in Mumey's section 2.2, and `_kdtree.build` drives it. Several threads
build the levels nearest the root (the *top levels*) from batches of rows, with `plan_cells`,
`assign_cells`, `cumulate_counts`, `plan_buckets` and `scatter_rows`. Each subtree below is then
built by one call of `build_subtree`, in which `wide_nodes` collapses the binary tree into the one
that is traversed, whose nodes have up to 32 children. `build_small_tree` does all for a single
subtree.

A point's *row* is its index in the input, and its *position* is its index in the sorted points.
A cell's *key* packs its indices along all the axes into one integer. *Tree order* lists cells or
points from the leftmost leaf to the rightmost. Binary node m holds the positions from
``nodes[m, START]`` up to ``nodes[m, STOP]``. Its children are ``nodes[m, CHILD]`` and the next
node, or else CHILD is 0. A finished leaf holds at most LANES = 32 points, which SIMD code reads at
once. That is also why the sorted points end in LANES columns of padding.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import entry, get, larger, put, smaller
from ..common.bitmask import LANES
from ..common.counting_sort import get_four, keys_to_positions
from ..tree.boxes import HIGH, LOW, new_min_max_scratch
from ..tree.grid_sort import count_cells, fit_box, plan_grid
from ..tree.layout import BINARY_NODE_COLUMNS, CHILD, NODE_COLUMNS, START, STOP
from ..tree.wide_nodes import collapse_levels, fit_boxes

# A subtree's grid has at most this many halvings, so that its counts stay in the cache.
MAX_BITS = 14

# The columns of the stack in `grow_nodes`: a node, and the range of cells that it covers.
NODE = 0
FIRST_CELL = 1
N_CELLS = 2

# The capacity of that stack, which is more than any grid has halvings.
MAX_DEPTH = 32

# The row of the working array of `value_range` that follows LOW and HIGH.
FINITE = 2


# pythran export bounding_box(
#     float32[:, :] order(C) or float64[:, :] order(C), float64[:, :] order(C))
def bounding_box(X: np.ndarray, box: np.ndarray) -> None:
    """Compute the tight bounding box of some points.

    Parameters
    ----------
    X : float32 or float64 array of shape (n_rows, n_axes)
        At least one point.
    box : float64 array of shape (2, n_axes)
        Output: the low and the high corner.
    """
    # `fit_box` takes a range of columns, here all of them, and scratch space.
    fit_box(X.T, 0, len(X), new_min_max_scratch(X), box)


# pythran export value_range(float32[:] or float64[:])
def value_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest of some values. Both are NaN unless all are finite."""
    # There is one running result for each SIMD lane. ``x - x`` is 0 only if x is finite.
    n_blocks, first = len(values) // LANES, values[0] + 0
    scratch = np.zeros((3, LANES), values.dtype)
    for lane in range(LANES):
        scratch[LOW, lane] = scratch[HIGH, lane] = first
    for block in range(n_blocks):
        for lane in range(LANES):
            x = entry(values, block * LANES + lane)
            scratch[LOW, lane] = smaller(scratch[LOW, lane], x)
            scratch[HIGH, lane] = larger(scratch[HIGH, lane], x)
            scratch[FINITE, lane] += x - x
    low, high, zero = float(first), float(first), 0.0
    for lane in range(LANES):
        extra = float(entry(values, min(n_blocks * LANES + lane, len(values) - 1)))
        low = smaller(low, smaller(float(scratch[LOW, lane]), extra))
        high = larger(high, larger(float(scratch[HIGH, lane]), extra))
        zero += float(scratch[FINITE, lane]) + (extra - extra)
    return low + zero, high + zero


# pythran export plan_cells(float64[:, :] order(C), float64[:], int, int32[:], int32[:])
def plan_cells(
    box: np.ndarray, scales: np.ndarray, n_bits: int, axis_bits: np.ndarray, cell_order: np.ndarray
) -> bool:
    """Plan a grid, by halving a box along its longest side ``n_bits`` times.

    Parameters
    ----------
    box : float64 array of shape (2, n_axes)
        The low and the high corner.
    scales : float64 array of shape (n_axes,)
        The unit of length on each axis. Each side is divided by it before the sides are compared.
    n_bits : int
        The number of halvings.
    axis_bits : int32 array of shape (n_axes,)
        Output: how many times each axis is halved.
    cell_order : int32 array of shape (2**n_bits,)
        Output: the keys of the cells, in tree order.

    Returns
    -------
    bool
        False if all the box's sides are 0. ``cell_order`` is then unchanged.
    """
    return plan_grid(box, scales, n_bits, axis_bits, cell_order)


# pythran export assign_cells(
#     float32[:, 3] order(C) or float32[:, 2] order(C) or float32[:, :] order(C) or
#     float64[:, 3] order(C) or float64[:, 2] order(C) or float64[:, :] order(C),
#     float64[:, :] order(C), int32[:], int32[:], int32[:])
def assign_cells(
    X: np.ndarray, box: np.ndarray, axis_bits: np.ndarray, keys: np.ndarray, cell_counts: np.ndarray
) -> None:
    """Find the cell of each point in a batch, and count the points in each cell.

    Parameters
    ----------
    X : float32 or float64 array of shape (n_rows, n_axes)
        The batch. A point outside the grid goes to the nearest cell.
    box, axis_bits : arrays
        The grid, as `plan_cells` takes and fills them.
    keys : int32 array of shape (n_rows,)
        Output: the key of each point's cell.
    cell_counts : int32 array of shape (n_cells,)
        Output: the number of points with each key.
    """
    for key in range(len(cell_counts)):
        cell_counts[key] = 0
    # `count_cells` takes the points as columns, here from column 0 on.
    count_cells(X.T, 0, box, axis_bits, len(X), keys, cell_counts)


# pythran export cumulate_counts(int32[:], int32[:], int32[:])
def cumulate_counts(cell_counts: np.ndarray, cell_order: np.ndarray, totals: np.ndarray) -> None:
    """Compute ``np.cumsum(cell_counts[cell_order])``.

    Parameters
    ----------
    cell_counts : int32 array of shape (n_cells,)
        The number of points with each key.
    cell_order : int32 array of shape (n_cells,)
        The keys of the cells, in tree order.
    totals : int32 array of shape (n_cells,)
        Output: the number of points in each cell and all those before it in tree order.
    """
    total = 0
    for c in range(len(cell_order)):
        total += get(cell_counts, int(cell_order[c]))
        totals[c] = total


# pythran export scatter_rows(
#     float32[:, 3] order(C) or float32[:, 2] order(C) or float32[:, :] order(C),
#     int, int32[:], int32[:], int32[:], int32[:], float32[:, :] order(C), int32[:])
# pythran export scatter_rows(
#     float64[:, 3] order(C) or float64[:, 2] order(C) or float64[:, :] order(C),
#     int, int32[:], int32[:], int32[:], int32[:], float64[:, :] order(C), int32[:])
def scatter_rows(
    X: np.ndarray,
    first_row: int,
    rows: np.ndarray,
    keys: np.ndarray,
    bucket_of_cell: np.ndarray,
    cursors: np.ndarray,
    points: np.ndarray,
    order: np.ndarray,
) -> None:
    """Copy each point of a batch to the next free position in its bucket.

    A bucket is the run of cells in one of the leaves that `plan_buckets` has just made from the
    grid. These are leaves of the top levels, so they may hold more than LANES points and be split
    later.

    Parameters
    ----------
    X : float32 or float64 array of shape (n_rows, n_axes)
        The batch.
    first_row : int
        The row of ``X[0]``. It is used only if ``rows`` is empty.
    rows : int32 array of shape (n_rows,) or (0,)
        The row of each point, or an empty array if the rows are consecutive.
    keys : int32 array of shape (n_rows,)
        The key of each point's cell. It is overwritten with the point's position.
    bucket_of_cell : int32 array of shape (n_cells,)
        The bucket of each key.
    cursors : int32 array of shape (n_buckets,)
        This batch's next free position in each bucket. It is advanced in place.
    points : array of shape (n_axes, n_points + LANES)
        Output: the coordinates of the point at each position.
    order : int32 array of shape (n_points,)
        Output: the row of the point at each position.
    """
    for i in range(len(X)):
        key = keys[i]
        assert key >= 0
        keys[i] = bucket_of_cell[key]
    # Replace each bucket by the value of its cursor, and advance that cursor.
    keys_to_positions(keys, len(X), cursors)
    for i in range(len(X)):
        position = int(keys[i])
        assert position >= 0
        order[position] = rows[i] if len(rows) else first_row + i
        for k in range(X.shape[1]):
            points[k, position] = X[i, k]


# pythran export plan_buckets(int32[:, 3] order(C), int, int32[:, :] order(C), int32[:], int)
def plan_buckets(
    old_nodes: np.ndarray, m: int, totals: np.ndarray, cell_order: np.ndarray, capacity: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add nodes below a leaf of the top levels. Each new leaf is a run of cells, and one bucket.

    Parameters
    ----------
    old_nodes : int32 array of shape (n_nodes, 3)
        The binary tree so far.
    m : int
        The leaf to split.
    totals : int32 array of shape (n_batches, n_cells)
        Each batch's result of `cumulate_counts`.
    cell_order : int32 array of shape (n_cells,)
        The keys of the cells, in tree order.
    capacity : int
        A node with at most this many points is not split.

    Returns
    -------
    nodes : int32 array of shape (n_nodes + n_new, 3)
        The larger tree.
    bucket_of_cell : int32 array of shape (n_cells,)
        The bucket of each key. The buckets are numbered in tree order.
    cursors : int32 array of shape (n_batches, n_buckets)
        The position at which each batch's points start in each bucket.
    """
    n_cells, n_old = len(cell_order), len(old_nodes)
    cell_starts = np.full(n_cells + 1, int(old_nodes[m, START]), np.int32)
    for batch in range(len(totals)):
        for c in range(n_cells):
            put(cell_starts, c + 1, get(cell_starts, c + 1) + totals[batch, c])
    room = np.empty((n_old + 2 * n_cells, BINARY_NODE_COLUMNS), np.int32)
    room[:n_old] = old_nodes
    n_nodes = grow_nodes(room, m, n_old, cell_starts, n_cells, capacity)
    # Each bucket but the first starts where the second child of some new split does.
    starts = np.empty((n_nodes - n_old) // 2 + 1, np.int32)
    starts[0] = old_nodes[m, START]
    for split in range(1, len(starts)):
        starts[split] = room[n_old + 2 * split - 1, START]
    starts = np.sort(starts)
    bucket_of_cell = np.empty(n_cells, np.int32)
    cursors, first = np.empty((len(totals), len(starts)), np.int32), 0
    for bucket in range(len(starts)):
        stop, is_last = first, bucket + 1 == len(starts)
        while stop < n_cells and (is_last or cell_starts[stop] < starts[bucket + 1]):
            put(bucket_of_cell, get(cell_order, stop), bucket)
            stop += 1
        position = int(starts[bucket])
        for batch in range(len(totals)):
            cursors[batch, bucket] = position
            position += int(totals[batch, stop - 1] - (totals[batch, first - 1] if first else 0))
        first = stop
    return room[:n_nodes].copy(), bucket_of_cell, cursors


def grow_nodes(
    nodes: np.ndarray, m: int, n_nodes: int, cell_starts: np.ndarray, n_cells: int, capacity: int
) -> int:
    """Split a node along the halvings of its grid, until each leaf is small enough or one cell.

    Parameters
    ----------
    nodes : int32 array of shape (max_nodes, 3)
        The binary tree. New nodes are appended in place.
    m : int
        The leaf to split.
    n_nodes : int
        The number of nodes so far.
    cell_starts : int32 array of at least n_cells + 1 items
        The c-th cell in tree order holds the positions from ``cell_starts[c]`` up to
        ``cell_starts[c + 1]``.
    n_cells : int
        The number of cells in the grid, which is a power of two.
    capacity : int
        A node with at most this many points is not split.

    Returns
    -------
    int
        The new number of nodes.
    """
    # Go depth first, so that a traversal visits the nodes in about the order of their storage.
    # ``top`` is the size of the stack.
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
            middle = cell_starts[first + count]
            # A halving with an empty side makes no node, and the loop goes on with the other side.
            if middle == start:
                first += count
            elif middle < stop:
                # Only `build_subtree` passes this capacity. Its leaves are final, so try to split
                # the node into two leaves rather than three or more.
                if capacity == LANES:
                    middle = choose_split(cell_starts, first + count, count, start, stop)
                add_children(nodes, node, n_nodes, middle)
                # Push the right child, and go on with the left.
                stack[top, NODE], stack[top, FIRST_CELL] = n_nodes + 1, first + count
                stack[top, N_CELLS] = count
                node, top, n_nodes = n_nodes, top + 1, n_nodes + 2
    return n_nodes


def choose_split(cell_starts: np.ndarray, cell: int, n_cells: int, start: int, stop: int) -> int:
    """Return the position at which to split the node that holds ``start <= i < stop``.

    The node covers the cells from ``cell - n_cells`` up to ``cell + n_cells``, counted in tree
    order, and is usually split at ``cell_starts[cell]``, where the middle one begins. But if a
    bisection finds another cell boundary at which both parts fit in a leaf, it is taken.
    """
    # Both parts fit in a leaf if the split lies from ``lowest`` to ``highest``.
    usual, lowest, highest = cell_starts[cell], stop - LANES, start + LANES
    while lowest <= highest and n_cells > 1 and not lowest <= cell_starts[cell] <= highest:
        n_cells >>= 1
        cell += n_cells if cell_starts[cell] < lowest else -n_cells
    return cell_starts[cell] if lowest <= cell_starts[cell] <= highest else usual


def add_children(nodes: np.ndarray, m: int, child: int, middle: int) -> None:
    """Split node ``m`` at the position ``middle``, into the leaves ``child`` and ``child + 1``."""
    nodes[m, CHILD] = child
    nodes[child, START], nodes[child, STOP] = nodes[m, START], middle
    nodes[child + 1, START], nodes[child + 1, STOP] = middle, nodes[m, STOP]
    nodes[child, CHILD] = nodes[child + 1, CHILD] = 0


# pythran export build_small_tree(
#     float32[:, 3] order(C) or float32[:, :] order(C) or float64[:, :] order(C), float64[:])
def build_small_tree(X: np.ndarray, scales: np.ndarray) -> tuple:
    """Build the whole tree of the points ``X``, as a single subtree.

    ``scales`` is as in `plan_cells`. Return the arrays ``points``, ``order``, ``nodes``, ``boxes``
    and ``widths``, which `tree.layout` describes.
    """
    n, n_axes = len(X), X.shape[1]
    points, order = np.empty((n_axes, n + LANES), X.dtype), np.empty(n, np.int32)
    for i in range(n):
        order[i] = i
        for k in range(X.shape[1]):
            points[k, i] = X[i, k]
    for k in range(n_axes):
        for i in range(n, n + LANES):
            points[k, i] = 0
    roots = np.zeros((1, NODE_COLUMNS), np.int32)
    roots[0, STOP] = n
    binary_nodes = np.empty((2 * n, BINARY_NODE_COLUMNS), np.int32)
    keys, sources, spare_axis = np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, X.dtype)
    nodes = build_subtree(points, order, scales, roots, binary_nodes, keys, sources, spare_axis)
    boxes, widths = np.zeros((2 * n_axes, len(nodes) + LANES), X.dtype), np.empty(len(nodes))
    fit_boxes(points, boxes, order.reshape(1, n), scales, nodes, widths, 0, len(nodes))
    return points, order, nodes, boxes, widths


# pythran export build_subtree(
#     float32[:, :] order(C), int32[:], float64[:], int32[:, :] order(C), int32[:, 3] order(C),
#     int32[:], int32[:], float32[:])
# pythran export build_subtree(
#     float64[:, :] order(C), int32[:], float64[:], int32[:, :] order(C), int32[:, 3] order(C),
#     int32[:], int32[:], float64[:])
def build_subtree(
    points: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    roots: np.ndarray,
    nodes: np.ndarray,
    keys: np.ndarray,
    sources: np.ndarray,
    spare_axis: np.ndarray,
) -> np.ndarray:
    """Sort the points of one subtree into tree order, and return its wide nodes.

    Parameters
    ----------
    points : float32 or float64 array of shape (n_axes, n_points + LANES)
        The points of the whole tree. The subtree's range of them is permuted in place.
    order : int32 array of shape (n_points,)
        The row of the point at each position. It is permuted along with the points.
    scales : float64 array of shape (n_axes,)
        The unit of length on each axis, as in `plan_cells`.
    roots : int32 array of shape (n_roots, NODE_COLUMNS)
        The START and STOP of each root. There is one, except in a forest, where several small trees
        in a row count as one subtree.
    nodes : int32 array of shape (2 * size, 3)
        Room for the binary tree of the subtree's ``size`` points. No leaf is empty, so it has fewer
        than twice as many nodes as points.
    keys, sources, spare_axis : arrays of shape (size,)
        Room for the counting sorts: for each point's cell and for the permutation that sorts the
        points, in int32, and for a copy of their coordinates on one axis.

    Returns
    -------
    int32 array of shape (n_nodes, NODE_COLUMNS)
        The result of `collapse_levels`, which numbers the nodes from 0 at the first root.
    """
    n_roots, size = len(roots), int(roots[-1, STOP] - roots[0, START])
    for m in range(n_roots):
        nodes[m, START], nodes[m, STOP], nodes[m, CHILD] = roots[m, START], roots[m, STOP], 0
    box, scratch = np.empty((2, len(points))), new_min_max_scratch(points)
    axis_bits = np.empty(len(points), np.int32)
    max_cells = min(1 << MAX_BITS, size)
    cell_order, cell_counts = np.empty(max_cells, np.int32), np.empty(max_cells, np.int32)
    cell_starts = np.empty(max_cells + 1, np.int32)
    m, n_nodes = 0, n_roots
    while m < n_nodes:
        start, stop = int(nodes[m, START]), int(nodes[m, STOP])
        count = stop - start
        if count > LANES and not nodes[m, CHILD]:
            # Aim at one or two points in a cell, on average. The grid is planned and filled as in
            # `plan_cells` and `assign_cells`.
            n_bits = 1
            while n_bits < MAX_BITS and 2 << n_bits < count:
                n_bits += 1
            fit_box(points, start, stop, scratch, box)
            if plan_grid(box, scales, n_bits, axis_bits, cell_order):
                for key in range(1 << n_bits):
                    cell_counts[key] = 0
                count_cells(points, start, box, axis_bits, count, keys, cell_counts)
                argsort_by_cell(
                    keys, count, cell_order, 1 << n_bits, cell_counts, cell_starts, start, sources
                )
                permute(order, start, count, sources, keys)
                for k in range(len(points)):
                    permute(points[k], start, count, sources, spare_axis)
                n_nodes = grow_nodes(nodes, m, n_nodes, cell_starts, 1 << n_bits, LANES)
            else:  # No grid can separate the points, so split their range in half.
                add_children(nodes, m, n_nodes, start + count // 2)
                n_nodes += 2
        m += 1
    return collapse_levels(nodes, n_nodes, n_roots)


def argsort_by_cell(
    keys: np.ndarray,
    count: int,
    cell_order: np.ndarray,
    n_cells: int,
    cell_counts: np.ndarray,
    cell_starts: np.ndarray,
    start: int,
    sources: np.ndarray,
) -> None:
    """Set ``sources[:count]`` to the stable permutation that puts ``keys[:count]`` in tree order.

    Also set ``cell_starts[c]`` to the position at which the c-th cell will begin, given that the
    first begins at ``start``. ``cell_order`` lists the keys in tree order, and ``cell_counts`` has
    the number of points with each key. ``keys`` and ``cell_counts`` are overwritten.
    """
    total = 0
    for c in range(n_cells):
        key = cell_order[c]
        assert key >= 0
        cell_starts[c] = start + total
        size = cell_counts[key]
        cell_counts[key] = total  # The count becomes the cell's cursor.
        total += size
    cell_starts[n_cells] = start + total
    keys_to_positions(keys, count, cell_counts)
    for i in range(count):
        target = keys[i]
        assert target >= 0
        sources[target] = i


def permute(
    values: np.ndarray, start: int, count: int, sources: np.ndarray, spare: np.ndarray
) -> None:
    """Set ``values[start + i]`` to the old ``values[start + sources[i]]``, for ``i < count``."""
    # Main memory is read in order. Only the copy, which is then in the cache, is read at random.
    for i in range(count):
        source = start + i
        assert source >= 0
        spare[i] = values[source]
    for i in range(0, count - 3, 4):
        a, b, c, d = get_four(sources, i)
        target = start + i
        assert a >= 0 and b >= 0 and c >= 0 and d >= 0
        put(values, target, spare[a])
        put(values, target + 1, spare[b])
        put(values, target + 2, spare[c])
        put(values, target + 3, spare[d])
    for i in range(count & ~3, count):
        a = get(sources, i)
        assert a >= 0
        put(values, start + i, spare[a])

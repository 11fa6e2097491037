"""Build the kd-tree of X on several threads. The result does not depend on how many there are.

This is Mumey's (1995) oblivious kd-tree, which halves a box along its longest side without looking
for a median. After b halvings the boxes are the 2**b cells of a grid, so one counting sort by cell
builds b levels. The top levels are sorted in parallel batches of rows, until they end in subtrees
that fit in the cache. Each subtree is then built by one task.

The sorts give a binary tree, as an int32 array of binary nodes with three columns. A node holds
the points from START up to STOP. Its children are the nodes CHILD and CHILD + 1, and a leaf has
CHILD = 0. Levels are then collapsed into the nodes of a `KDTree`. There a leaf has up to
LANES = 32 points, and any other node up to 32 children. These points or children are the node's
*lanes*, which SIMD code handles side by side.

A point's row is its index in X, and its position is its index in the tree's order. Differences
along axis k are divided by ``scales[k]``. A batch is a ``(start, stop)`` range of the points at
hand, and ``workers.map`` shares tasks between threads. A `Scratch` holds named work arrays for each
thread. A `temporary_array` is like `numpy.empty`, but returns its memory to the system once it is
dropped.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.kernel_params import LANE_BITS
from .._kernels.common.bitmask import LANES
from .._kernels.tree.boxes import HIGH, LOW
from .._kernels.tree.layout import BINARY_NODE_COLUMNS, CHILD, NODE_COLUMNS, START, STOP
from .._runtime import kernels
from .._runtime.fork import cached_property
from .._runtime.kernels import as_contiguous
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers, batches

# The most points and nodes that a tree can have. Their indices must fit in int32, as must those of
# the LANES columns of padding after the points.
MAX_POINTS = 2**31 - 1 - LANES
MAX_NODES = 2**31 - 1

# The top levels aim at subtrees of at most this many coordinates (points times axes).
SUBTREE_COORDINATES = 150_000

# A leaf of the top levels is sorted again if its size exceeds the above aim by over this factor.
OVERSIZE_FACTOR = 3

# A sort of the top levels makes at most this many halvings, so its grid has at most 2**16 cells.
MAX_TOP_BITS = 16

# A sort of the top levels has at most about this many batches, since each batch keeps a count for
# every cell.
MAX_BATCHES = 64

# The number of points that are sampled to choose the box of a grid.
SAMPLE_SIZE = 1024


@dataclass(frozen=True)
class KDTree:
    """A kd-tree in flat arrays, whose root is node 0.

    The points and the boxes end in ``LANES`` columns of zeros, so that SIMD code can read a full
    set of lanes from any column on.

    Attributes
    ----------
    points : float32 or float64 array of shape (n_axes, n_points + LANES)
        The coordinates, in tree order.
    order : int32 array of shape (n_points,)
        The row of the point at each position.
    nodes : int32 array of shape (n_nodes, NODE_COLUMNS)
        A node holds the positions from START up to STOP, and FIRST_ROW is the lowest of their rows.
        Its children are the N_LANES nodes from CHILD on. A leaf has CHILD = 0 and N_LANES points.
        `_kernels.tree.layout` defines these columns.
    boxes : array of shape (2 * n_axes, n_nodes + LANES)
        The low corner and then the high corner of each node's tight box, in the points' dtype.
    widths : float64 array of shape (n_nodes,)
        The longest side of each box, after each side is divided by the scale of its axis.
    subtrees : list of int
        The root of each subtree, in the order of their points.
    n_top_nodes : int
        The number of nodes in the top levels: the subtrees' roots and all above them. They come
        first in ``nodes``.
    """

    points: np.ndarray
    order: np.ndarray
    nodes: np.ndarray
    boxes: np.ndarray
    widths: np.ndarray
    subtrees: list[int]
    n_top_nodes: int

    @property
    def points_and_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return both in one tuple, so that Pythran need not compile kernels for mixed dtypes."""
        return self.points, self.boxes

    @property
    def subtree_ranges(self) -> list[tuple[int, int]]:
        """Return the positions of each subtree's points, as ``(start, stop)``."""
        return [(int(self.nodes[m, START]), int(self.nodes[m, STOP])) for m in self.subtrees]

    @cached_property
    def leaves(self) -> np.ndarray:
        """Return the indices of the leaves in ``nodes``, in the order of their points."""
        leaves = np.flatnonzero(self.nodes[:, CHILD] == 0).astype(np.int32)
        return leaves[np.argsort(self.nodes[leaves, START], kind="stable")]

    def search_stack(self, scratch: Scratch) -> tuple[np.ndarray, np.ndarray]:
        """Return this thread's uninitialised stack for a search from the root, as two arrays.

        The first takes the nodes that are still to visit, and the second a lower bound on the
        reduced (such as squared) distance from the query to each. See `_kernels.tree.single_tree`.
        """
        shape = (len(self.nodes) + 1,)
        return scratch.take("stack", shape, np.int32), scratch.take("bounds", shape, np.float64)

    def node_components(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the nodes that lie within one component, given each position's union-find root.

        Return a copy of ``roots``, and an array that holds for each node the union-find root
        that all its points share, or else -1. Both are padded with ``LANES`` zeros.
        """
        roots = np.concatenate([roots, np.zeros(LANES, np.int32)])
        components = np.zeros(len(self.nodes) + LANES, np.int32)
        # LANE_BITS is the table of ``1 << lane``, from which the kernel builds bit masks.
        kernels.node_components.find_node_components(self.nodes, LANE_BITS, roots, components)
        return roots, components

    def input_rows(self) -> np.ndarray:
        """Return a copy of the array ``X`` that the tree was built from."""
        X = np.empty((len(self.order), len(self.points)), self.points.dtype)
        for start, stop in batches(len(X)):
            X[self.order[start:stop]] = self.points[:, start:stop].T
        return X


def build_tree(X: np.ndarray, scales: np.ndarray, workers: Workers) -> KDTree:
    """Return the kd-tree of ``X``. The ``scales`` affect only its splits and its ``widths``.

    ``X`` must have at least one row, and hold finite float32 or float64 in native byte order. It
    may have any memory layout.
    """
    n, n_axes = X.shape
    points, order = np.empty((n_axes, n + LANES), X.dtype), np.empty(n, np.int32)
    points[:, n:] = 0
    top = TopLevels(points, order, scales, workers)
    top.build(X)
    top_nodes = collapse_levels(top.nodes)
    # Each leaf of the top levels becomes the root of a subtree.
    roots = np.flatnonzero(top_nodes[:, CHILD] == 0)
    roots = roots[np.argsort(top_nodes[roots, START])].tolist()

    subtrees = build_subtrees(points, order, scales, top_nodes[roots], workers)
    # Subtree k's nodes, apart from its root, go to nodes[offsets[k] : offsets[k + 1]].
    offsets = np.cumsum([len(top_nodes), *(len(subtree) - 1 for subtree in subtrees)]).tolist()
    if offsets[-1] > MAX_NODES:
        raise ValueError(f"X needs more than {MAX_NODES} tree nodes; use DaskFriendsOfFriends.")
    nodes, widths = np.empty((offsets[-1], NODE_COLUMNS), np.int32), np.empty(offsets[-1])
    boxes = np.empty((2 * n_axes, len(nodes) + LANES), X.dtype)
    nodes[: len(top_nodes)], boxes[:, len(nodes) :] = top_nodes, 0
    # fit_boxes(start, stop) fills in the boxes, widths and FIRST_ROW of a range of nodes. It works
    # upwards from the children, so the top levels must come last. It is given ``order`` in 2-D,
    # like ``points``, so that one helper in the kernel can find a leaf's least value in either.
    fit_boxes = partial(
        kernels.wide_nodes.fit_boxes, points, boxes, order.reshape(1, n), scales, nodes, widths
    )

    def insert_subtree(k: int) -> None:
        subtree, start, stop = subtrees[k], offsets[k], offsets[k + 1]
        # The subtree's node 1 becomes node ``start``. The sign lets a leaf keep CHILD = 0.
        subtree[:, CHILD] += np.sign(subtree[:, CHILD]) * (start - 1)
        nodes[roots[k]], nodes[start:stop] = subtree[0], subtree[1:]
        fit_boxes(start, stop)

    workers.map(insert_subtree, range(len(subtrees)))
    fit_boxes(0, len(top_nodes))
    return KDTree(points, order, nodes, boxes, widths, roots, len(top_nodes))


def build_subtrees(
    points: np.ndarray, order: np.ndarray, scales: np.ndarray, roots: np.ndarray, workers: Workers
) -> list[np.ndarray]:
    """Build a subtree below each of ``roots``, which are nodes with the columns of `KDTree.nodes`.

    Each root's range of ``points`` and ``order`` is sorted in place. Return the nodes of each
    subtree, numbered from 0 at its root.
    """
    scratch = Scratch()

    def build_subtree(root: np.ndarray) -> np.ndarray:
        n_points = int(root[STOP] - root[START])
        # No leaf is empty, so the tree has fewer than twice as many nodes as points.
        binary_nodes = scratch.take("binary_nodes", (2 * n_points, BINARY_NODE_COLUMNS), np.int32)
        binary_nodes[0] = root[:BINARY_NODE_COLUMNS]
        # The kernel's counting sorts need room for each point's cell, for the permutation that
        # sorts the points, and for a copy of their coordinates on one axis.
        keys, sources = (scratch.take(name, (n_points,), np.int32) for name in ("keys", "sources"))
        axis_copy = scratch.take("axis_copy", (n_points,), points.dtype)
        n_nodes = kernels.build.build_subtree(
            points, order, scales, binary_nodes, keys, sources, axis_copy
        )
        return collapse_levels(binary_nodes[:n_nodes])

    return workers.map(build_subtree, roots)


def collapse_levels(binary_nodes: np.ndarray) -> np.ndarray:
    """Collapse a binary tree into nodes of up to 32 children, and return those.

    They have the columns of `KDTree.nodes`, but FIRST_ROW is not filled in yet.
    """
    nodes = temporary_array((len(binary_nodes), NODE_COLUMNS), np.int32)
    return nodes[: kernels.wide_nodes.collapse_levels(binary_nodes, nodes)]


class TopLevels:
    """The builder of the binary nodes above the subtrees.

    `build` fills ``points`` and ``order``, which are laid out as in `KDTree`, so that each leaf of
    ``nodes`` holds the points of one subtree. A node with more than ``capacity`` points is split,
    unless they all lie in one cell of the grid. Such a cell gets a grid of its own if it has over
    OVERSIZE_FACTOR times that many.
    """

    def __init__(
        self, points: np.ndarray, order: np.ndarray, scales: np.ndarray, workers: Workers
    ) -> None:
        self.points, self.order, self.scales, self.workers = points, order, scales, workers
        self.capacity = max(SUBTREE_COORDINATES // len(points), 2 * LANES)
        self.nodes = np.zeros((1, BINARY_NODE_COLUMNS), np.int32)
        self.nodes[0, STOP] = len(order)

    def build(self, X: np.ndarray) -> None:
        """Copy ``X`` into the tree, and split nodes until no leaf is too large for a subtree."""
        if len(X) <= self.capacity:
            self.points[:, : len(X)], self.order[:] = X.T, np.arange(len(X))
            return
        self.split(m=0, X=X, rows=np.empty(0, np.int32), trim=1 / 256)
        m = 1
        while m < len(self.nodes):
            start, stop = int(self.nodes[m, START]), int(self.nodes[m, STOP])
            if not self.nodes[m, CHILD] and stop - start > OVERSIZE_FACTOR * self.capacity:
                # If the previous grid put far more points in this leaf than in its sibling, the
                # new grid spans only their interquartile range on each axis. That makes progress
                # even where clusters are nested at many scales.
                trim = 1 / 4 if self.dominates_sibling(m) else 1 / 256
                self.split(m, *self.copy_points(start, stop), trim=trim)
            m += 1

    def dominates_sibling(self, m: int) -> bool:
        """Return whether node ``m`` has over 16 times as many points as its sibling."""
        # Siblings are added in pairs after the root, so the first of each pair has an odd index.
        sibling = m + 1 if m % 2 else m - 1
        size, sibling_size = np.diff(self.nodes[[m, sibling]][:, [START, STOP]])[:, 0]
        return bool(size > 16 * int(sibling_size))

    def copy_points(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return copies of the points at a range of positions, shaped like X, and of their rows."""
        columns = temporary_array((len(self.points), stop - start), self.points.dtype)

        def copy_batch(batch: tuple[int, int]) -> None:
            columns[:, slice(*batch)] = self.points[:, start:stop][:, slice(*batch)]

        self.workers.map(copy_batch, batches(stop - start))
        return columns.T, self.order[start:stop].copy()

    def split(self, m: int, X: np.ndarray, rows: np.ndarray, trim: float) -> None:
        """Add nodes below the leaf ``m``, and sort its points into them by one counting sort.

        ``X`` holds the leaf's points, and must not share memory with ``self.points``. ``rows``
        holds their rows, or is empty if ``X`` is the input itself. The grid leaves out about the
        fraction ``trim`` of the points at each end of each axis, and those go to the nearest cell.
        """
        # BATCH_SIZE is the package's usual number of rows for a task. Adjust it so that a batch has
        # as many coordinates as it would with three axes, or more if MAX_BATCHES requires that.
        batch_size = max(BATCH_SIZE * 3 // X.shape[1], len(X) // MAX_BATCHES, 1)
        row_batches = batches(len(X), batch_size)
        # Halve eight more times than uniform points would need to fit the capacity, so that dense
        # regions can get smaller leaves.
        n_bits = min((len(X) // self.capacity).bit_length() + 8, MAX_TOP_BITS)
        axis_bits, cells = np.empty(X.shape[1], np.int32), np.arange(1 << n_bits, dtype=np.int32)
        cell_of_point, scratch = temporary_array((len(X),), np.int32), Scratch()
        cumulative_counts = temporary_array((len(row_batches), len(cells)), np.int32)

        def points_of_batch(k: int) -> np.ndarray:
            return as_contiguous(X[slice(*row_batches[k])])

        # plan_cells writes the number of halvings of each axis to ``axis_bits``, and lists the
        # cell numbers in tree order in ``cells``. It returns False if the box has no side to halve.
        # A cell's number is the one that assign_cells gives it, which is not its rank in that list.
        box = sample_box(X, trim)
        has_grid = kernels.build.plan_cells(box, self.scales, n_bits, axis_bits, cells)
        if not has_grid:  # The trimmed sample is a single point, so use the box of all points.
            box[LOW], box[HIGH] = column_bounds(X)
            has_grid = kernels.build.plan_cells(box, self.scales, n_bits, axis_bits, cells)

        def count_cells(k: int) -> None:
            """Find the cell of each point of batch k, and fill in ``cumulative_counts[k]``."""
            (start, stop), counts = row_batches[k], scratch.take("counts", cells.shape, np.int32)
            if has_grid:
                kernels.build.assign_cells(
                    points_of_batch(k), box, axis_bits, cell_of_point[start:stop], counts
                )
            else:  # All the points coincide, so spread them evenly over the cells, in order.
                cell_of_point[start:stop] = np.arange(start, stop) * len(cells) // len(X)
                counts[:] = np.bincount(cell_of_point[start:stop], minlength=len(cells))
            kernels.build.cumulate_counts(counts, cells, cumulative_counts[k])

        self.workers.map(count_cells, range(len(row_batches)))
        leaf_of_cell, cursors = self.add_nodes(m, cumulative_counts, cells)

        def scatter(k: int) -> None:
            """Copy each point of batch k, and its row, to the batch's next position in its leaf."""
            start, stop = row_batches[k]
            destinations = cell_of_point[start:stop], leaf_of_cell, cursors[k]
            kernels.build.scatter_rows(
                points_of_batch(k), start, rows[start:stop], *destinations, self.points, self.order
            )

        self.workers.map(scatter, range(len(row_batches)))

    def add_nodes(
        self, m: int, cumulative_counts: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add nodes below the leaf ``m``. Each new leaf is a run of cells: a bucket of the sort.

        ``cells`` lists the cell numbers in tree order, and batch k has ``cumulative_counts[k, c]``
        points in ``cells[: c + 1]``.

        Return ``(leaf_of_cell, cursors)``. The first gives the new leaf of each cell number, where
        those leaves are counted from 0 in tree order. ``cursors[k, leaf]`` is the position at which
        the points of batch k start in that leaf.
        """
        # The c-th cell in tree order gets the positions from cell_starts[c] to cell_starts[c + 1].
        cell_starts = np.zeros(len(cells) + 1, np.int32)
        cell_starts[1:] = cumulative_counts.sum(axis=0, dtype=np.int32)
        cell_starts += self.nodes[m, START]
        n_old = len(self.nodes)
        nodes = temporary_array((n_old + 2 * len(cells), BINARY_NODE_COLUMNS), np.int32)
        nodes[:n_old] = self.nodes
        # The kernel halves m's run of cells, until each leaf fits the capacity or is one cell.
        n_nodes = kernels.build.grow_nodes(nodes, m, n_old, cell_starts, len(cells), self.capacity)
        self.nodes = nodes[:n_nodes]

        new_nodes = self.nodes[n_old:]
        leaf_starts = np.sort(new_nodes[new_nodes[:, CHILD] == 0, START])
        first_cells = np.append(np.searchsorted(cell_starts, leaf_starts), len(cells))
        leaf_of_cell = np.empty_like(cells)
        leaf_of_cell[cells] = np.repeat(np.arange(len(leaf_starts)), np.diff(first_cells))
        # Batch k has counts[k, leaf] points in a leaf, which follow those of the earlier batches.
        counts = np.diff(cumulative_counts[:, first_cells[1:] - 1], axis=1, prepend=0)
        cursors = leaf_starts + np.cumsum(counts, axis=0) - counts
        return leaf_of_cell, cursors.astype(np.int32, order="C")


def sample_box(X: np.ndarray, trim: float) -> np.ndarray:
    """Return the low and the high corner of a box around evenly spaced rows of ``X``.

    The fraction ``trim`` of them is left out at each end of each axis, so that outliers cannot
    stretch the box.
    """
    rows = np.linspace(0, len(X) - 1, min(SAMPLE_SIZE, len(X))).astype(np.intp)
    sample = np.sort(X[rows], axis=0)
    n_trimmed = int(trim * len(sample))
    return np.array([sample[n_trimmed], sample[-1 - n_trimmed]], dtype=np.float64)

"""Build the top levels of a kd-tree, by counting sorts that several threads share.

The top levels end in *subtrees*, which are small enough for one task each. The tree halves a box
along its longest side without looking for a median. After b halvings the boxes are the 2**b cells
of a grid, so one counting sort by cell builds b levels.

The sorts give a binary tree, as an int32 array with three columns. A node holds the points from
START up to STOP. Its children are the nodes CHILD and CHILD + 1, and a leaf has CHILD = 0.

A point's row is its index in X, and its position is its index in the tree's order. ``points[k, i]``
is coordinate k at position i, and ``order[i]`` is that point's row. Differences along axis k are
divided by ``scales[k]``. A batch is a ``(start, stop)`` range of the points at hand, and
``workers.map`` shares tasks between threads. A `temporary_array` is like `numpy.empty`, but returns
its memory to the system once it is dropped.
"""

import numpy as np

from .._geometry.box import column_bounds
from .._kernels.tree.boxes import HIGH, LOW
from .._kernels.tree.layout import BINARY_NODE_COLUMNS, CHILD, START, STOP
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.memory import temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers, batches

# A leaf of the top levels is sorted again if its size exceeds the above aim by over this factor.
OVERSIZE_FACTOR = 3

# A sort of the top levels makes at most this many halvings, so its grid has at most 2**16 cells.
MAX_TOP_BITS = 16

# A sort of the top levels has at most about this many batches, since each batch keeps a count for
# every cell.
MAX_BATCHES = 64

# The number of points that are sampled to choose the box of a grid.
SAMPLE_SIZE = 1024


class TopLevels:
    """The builder of the binary nodes above the subtrees.

    `build` fills a range of ``points`` and ``order``, so that each leaf of ``nodes`` holds the
    points of one subtree. A node with more than ``capacity`` points is split, unless they all lie
    in one cell of the grid. Such a cell gets a grid of its own if it has over OVERSIZE_FACTOR times
    that many.
    """

    def __init__(
        self,
        points: np.ndarray,
        order: np.ndarray,
        scales: np.ndarray,
        capacity: int,
        workers: Workers,
    ) -> None:
        self.points, self.order, self.scales, self.workers = points, order, scales, workers
        self.capacity, self.nodes = capacity, np.zeros((1, BINARY_NODE_COLUMNS), np.int32)

    def build(self, X: np.ndarray, rows: np.ndarray, first_position: int) -> np.ndarray:
        """Copy ``X`` into the tree from a position on, and split it until it ends in subtrees.

        ``X`` must have more than ``capacity`` points. ``rows`` holds their rows, or is empty if
        ``X`` is the whole input. Return the wide nodes, with the columns of `_kernels.tree.layout`,
        of which FIRST_ROW is not filled in yet.
        """
        self.nodes[0, START], self.nodes[0, STOP] = first_position, first_position + len(X)
        self.split(m=0, X=X, rows=rows, trim=1 / 256)
        n_seen = 1
        while n_seen < len(self.nodes):
            new, n_before = self.nodes[n_seen:], len(self.nodes)
            is_oversize = new[:, STOP] - new[:, START] > OVERSIZE_FACTOR * self.capacity
            for m in ((is_oversize & (new[:, CHILD] == 0)).nonzero()[0] + n_seen).tolist():
                # If the previous grid put far more points in this leaf than in its sibling, the
                # new grid spans only their interquartile range on each axis. That makes progress
                # even where clusters are nested at many scales.
                trim = 1 / 4 if self.dominates_sibling(m) else 1 / 256
                start, stop = self.nodes[m, [START, STOP]].tolist()
                self.split(m, *self.copy_points(start, stop), trim=trim)
            n_seen = n_before
        return kernels.wide_nodes.collapse_levels(self.nodes, len(self.nodes), 1)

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
        # half as many coordinates as it would with three axes, or more if MAX_BATCHES requires
        # that.
        batch_size = max(BATCH_SIZE * 3 // 2 // X.shape[1], len(X) // MAX_BATCHES, 1)
        row_batches = batches(len(X), batch_size)
        # Halve eight more times than uniform points would need to fit the capacity, so that dense
        # regions can get smaller leaves.
        n_bits = min((len(X) // self.capacity).bit_length() + 8, MAX_TOP_BITS)
        axis_bits, cells = np.empty(X.shape[1], np.int32), np.arange(1 << n_bits, dtype=np.int32)
        cell_of_point = temporary_array((len(X),), np.int32)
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
            (start, stop), counts = row_batches[k], np.empty_like(cells)
            if has_grid:
                kernels.build.assign_cells(
                    points_of_batch(k), box, axis_bits, cell_of_point[start:stop], counts
                )
            else:  # All the points coincide, so spread them evenly over the cells, in order.
                cell_of_point[start:stop] = np.arange(start, stop) * len(cells) // len(X)
                counts[:] = np.bincount(cell_of_point[start:stop], minlength=len(cells))
            kernels.build.cumulate_counts(counts, cells, cumulative_counts[k])

        self.workers.map(count_cells, range(len(row_batches)))
        # The kernel halves m's run of cells, until each new leaf fits the capacity or is one cell.
        self.nodes, leaf_of_cell, cursors = kernels.build.plan_buckets(
            self.nodes, m, cumulative_counts, cells, self.capacity
        )

        def scatter(k: int) -> None:
            """Copy each point of batch k, and its row, to the batch's next position in its leaf."""
            start, stop = row_batches[k]
            destinations = cell_of_point[start:stop], leaf_of_cell, cursors[k]
            kernels.build.scatter_rows(
                points_of_batch(k), start, rows[start:stop], *destinations, self.points, self.order
            )

        self.workers.map(scatter, range(len(row_batches)))


def sample_box(X: np.ndarray, trim: float) -> np.ndarray:
    """Return the low and the high corner of a box around evenly spaced rows of ``X``.

    The fraction ``trim`` of them is left out at each end of each axis, so that outliers cannot
    stretch the box.
    """
    sample = X[:: len(X) // SAMPLE_SIZE + 1].T.copy()
    sample.sort()
    n_trimmed = round(trim * sample.shape[1])
    return np.array([sample[:, n_trimmed], sample[:, -1 - n_trimmed]], dtype=np.float64)

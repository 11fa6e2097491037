"""Build the kd-tree on several threads. Its shape depends on the points and scales alone.

The top is sorted in chunks until it ends in subtrees that fit in the cache. Each subtree is
then built by one task (Mumey 1995).
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.kernel_params import LANE_BITS
from .._kernels.common.bitmask import LANES
from .._kernels.tree.boxes import HIGH, LOW
from .._kernels.tree.layout import BINARY_NODE_COLUMNS, CHILD, NODE_COLUMNS, START, STOP
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers, batches

# Points and nodes are numbered in 32 bits.
MAX_POINTS = 2**31 - 1 - LANES
MAX_NODES = 2**31 - 1

# The top aims at subtrees of this many coordinates, and sorts again a cell with several times more.
SUBTREE_COORDINATES = 150_000
OVERSIZE = 3

MAX_TOP_BITS = 16
MAX_CHUNKS = 64
SAMPLE = 1024


@dataclass(frozen=True)
class KDTree:
    """See `_kernels.tree.layout` for the columns."""

    points: np.ndarray  # (axes, points + padding), in tree order
    order: np.ndarray  # the input row of each point
    nodes: np.ndarray
    boxes: np.ndarray
    widths: np.ndarray  # the longest side of each box, over its axis' scale
    subtrees: list[int]  # their roots, in the order of their points
    n_top: int  # these roots and the nodes above them come first

    @property
    def points_and_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """The two arrays whose types choose a kernel's overload."""
        return self.points, self.boxes

    @property
    def subtree_ranges(self) -> list[tuple[int, int]]:
        """The range of points in each subtree."""
        return [(int(self.nodes[m, START]), int(self.nodes[m, STOP])) for m in self.subtrees]

    @cached_property
    def leaves(self) -> np.ndarray:
        """In the order of their points."""
        leaves = np.flatnonzero(self.nodes[:, CHILD] == 0).astype(np.int32)
        return leaves[np.argsort(self.nodes[leaves, START], kind="stable")]

    def search_stack(self, scratch: Scratch) -> tuple[np.ndarray, np.ndarray]:
        """A thread's stack and bounds. See `_kernels.tree.single_tree`."""
        shape = (len(self.nodes) + 1,)
        return scratch.take("stack", shape, np.int32), scratch.take("bounds", shape, np.float64)

    def node_components(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two arrays of `_kernels.tree.node_components`, from the root of each point."""
        roots = np.concatenate([roots, np.zeros(LANES, np.int32)])
        found = np.zeros(len(self.nodes) + LANES, np.int32)
        kernels.node_components.find_node_components(self.nodes, LANE_BITS, roots, found)
        return roots, found

    def input_rows(self) -> np.ndarray:
        """The points in the order of the input."""
        X = np.empty((len(self.order), len(self.points)), self.points.dtype)
        for start, stop in batches(len(X)):
            X[self.order[start:stop]] = self.points[:, start:stop].T
        return X


def build_tree(X: np.ndarray, scales: np.ndarray, workers: Workers) -> KDTree:
    """``X`` has at least one row of finite, native float32 or float64, in any layout."""
    n, n_axes = X.shape
    points, order = np.empty((n_axes, n + LANES), X.dtype), np.empty(n, np.int32)
    points[:, n:] = 0
    top = Top(points, order, scales, workers)
    top.grow(X)
    crown = widened(top.nodes)
    roots = np.flatnonzero(crown[:, CHILD] == 0)
    roots = roots[np.argsort(crown[roots, START])].tolist()

    parts = build_subtrees(points, order, scales, crown[roots], workers)
    edges = np.cumsum([len(crown), *(len(part) - 1 for part in parts)]).tolist()
    if edges[-1] > MAX_NODES:
        raise ValueError(f"X needs more than {MAX_NODES} tree nodes; use DaskFriendsOfFriends.")
    nodes, widths = np.empty((edges[-1], NODE_COLUMNS), np.int32), np.empty(edges[-1])
    boxes = np.empty((2 * n_axes, len(nodes) + LANES), X.dtype)
    nodes[: len(crown)], boxes[:, len(nodes) :] = crown, 0
    fit_boxes = partial(
        kernels.wide_nodes.fit_boxes, points, boxes, order.reshape(1, n), scales, nodes, widths
    )

    def graft(k: int) -> None:
        part, first, last = parts[k], edges[k], edges[k + 1]
        part[:, CHILD] += np.sign(part[:, CHILD]) * (first - 1)
        nodes[roots[k]], nodes[first:last] = part[0], part[1:]
        fit_boxes(first, last)

    workers.map(graft, range(len(parts)))
    fit_boxes(0, len(crown))
    return KDTree(points, order, nodes, boxes, widths, roots, len(crown))


def build_subtrees(
    points: np.ndarray, order: np.ndarray, scales: np.ndarray, roots: np.ndarray, workers: Workers
) -> list[np.ndarray]:
    """Sort the points of each root, and return its nodes, numbered from 0."""
    scratch = Scratch()

    def build(root: np.ndarray) -> np.ndarray:
        count = int(root[STOP] - root[START])
        forks = scratch.take("forks", (2 * count, BINARY_NODE_COLUMNS), np.int32)
        forks[0] = root[:BINARY_NODE_COLUMNS]
        keys, sources = (scratch.take(name, (count,), np.int32) for name in ("keys", "sources"))
        spare = scratch.take("spare", (count,), points.dtype)
        n_forks = kernels.build.build_subtree(points, order, scales, forks, keys, sources, spare)
        return widened(forks[:n_forks])

    return workers.map(build, roots)


def widened(forks: np.ndarray) -> np.ndarray:
    nodes = temporary_array((len(forks), NODE_COLUMNS), np.int32)
    return nodes[: kernels.wide_nodes.collapse_levels(forks, nodes)]


class Top:
    """The nodes above the subtrees, while they are being sorted."""

    def __init__(
        self, points: np.ndarray, order: np.ndarray, scales: np.ndarray, workers: Workers
    ) -> None:
        self.points, self.order, self.scales, self.workers = points, order, scales, workers
        self.capacity = max(SUBTREE_COORDINATES // len(points), 2 * LANES)
        self.nodes = np.zeros((1, BINARY_NODE_COLUMNS), np.int32)
        self.nodes[0, STOP] = len(order)

    def grow(self, X: np.ndarray) -> None:
        if len(X) <= self.capacity:
            self.points[:, : len(X)], self.order[:] = X.T, np.arange(len(X))
            return
        self.split(0, X, np.empty(0, np.int32), trim=1 / 256)
        m = 1
        while m < len(self.nodes):
            start, stop = int(self.nodes[m, START]), int(self.nodes[m, STOP])
            if not self.nodes[m, CHILD] and stop - start > OVERSIZE * self.capacity:
                # A grid over the middle half makes progress even where scales are nested.
                self.split(m, *self.take(start, stop), trim=1 / 4 if self.crowded(m) else 1 / 256)
            m += 1

    def crowded(self, m: int) -> bool:
        """Whether node ``m`` has most of its parent's points."""
        sibling = m + 1 if m % 2 else m - 1
        size, other = np.diff(self.nodes[[m, sibling]][:, [START, STOP]])[:, 0]
        return bool(size > 16 * int(other))

    def take(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Copy out a range of points, and their rows."""
        columns = temporary_array((len(self.points), stop - start), self.points.dtype)

        def copy(span: tuple[int, int]) -> None:
            columns[:, slice(*span)] = self.points[:, start:stop][:, slice(*span)]

        self.workers.map(copy, batches(stop - start))
        return columns.T, self.order[start:stop].copy()

    def split(self, m: int, X: np.ndarray, rows: np.ndarray, trim: float) -> None:
        """Sort the points of node ``m`` into place, and grow nodes below it.

        ``input_rows`` has their rows in the input, or is empty if ``X`` is the input.
        """
        chunks = batches(len(X), max(BATCH_SIZE * 3 // X.shape[1], len(X) // MAX_CHUNKS, 1))
        n_bits = min((len(X) // self.capacity).bit_length() + 8, MAX_TOP_BITS)
        bits, cells = np.empty(X.shape[1], np.int32), np.arange(1 << n_bits, dtype=np.int32)
        keys, scratch = temporary_array((len(X),), np.int32), Scratch()
        filled = temporary_array((len(chunks), len(cells)), np.int32)

        def chunk(k: int) -> np.ndarray:
            return as_contiguous(X[slice(*chunks[k])])

        box = sample_box(X, trim)
        splits = kernels.build.plan_cells(box, self.scales, n_bits, bits, cells)
        if not splits:
            box[LOW], box[HIGH] = column_bounds(X)
            splits = kernels.build.plan_cells(box, self.scales, n_bits, bits, cells)

        def classify(k: int) -> None:
            (start, stop), tally = chunks[k], scratch.take("tally", cells.shape, np.int32)
            if splits:
                kernels.build.assign_cells(chunk(k), box, bits, keys[start:stop], tally)
            else:  # All the points are one, so they are dealt out in order.
                keys[start:stop] = np.arange(start, stop) * len(cells) // len(X)
                tally[:] = np.bincount(keys[start:stop], minlength=len(cells))
            kernels.build.cumulate_counts(tally, cells, filled[k])

        self.workers.map(classify, range(len(chunks)))
        bucket_of_cell, cursors = self.branch(m, filled, cells)

        def scatter(k: int) -> None:
            start, stop = chunks[k]
            placing = keys[start:stop], bucket_of_cell, cursors[k]
            kernels.build.scatter_rows(
                chunk(k), start, rows[start:stop], *placing, self.points, self.order
            )

        self.workers.map(scatter, range(len(chunks)))

    def branch(
        self, m: int, filled: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Grow nodes below ``m``, whose new leaves are the buckets of the sort.

        Chunk k has ``filled[k, c]`` points in the cells up to the c-th in tree order. Returns
        the bucket of each cell, and the first place of each chunk in each bucket.
        """
        edges = np.zeros(len(cells) + 1, np.int32)
        edges[1:] = filled.sum(axis=0, dtype=np.int32)
        edges += self.nodes[m, START]
        n_old = len(self.nodes)
        nodes = temporary_array((n_old + 2 * len(cells), BINARY_NODE_COLUMNS), np.int32)
        nodes[:n_old] = self.nodes
        self.nodes = nodes[
            : kernels.build.grow_nodes(nodes, m, n_old, edges, len(cells), self.capacity)
        ]

        new = self.nodes[n_old:]
        starts = np.sort(new[new[:, CHILD] == 0, START])
        cell_edges = np.append(np.searchsorted(edges, starts), len(cells))
        bucket_of_cell = np.empty_like(cells)
        bucket_of_cell[cells] = np.repeat(np.arange(len(starts)), np.diff(cell_edges))
        counts = np.diff(filled[:, cell_edges[1:] - 1], axis=1, prepend=0)
        cursors = starts + np.cumsum(counts, axis=0) - counts
        return bucket_of_cell, cursors.astype(np.int32, order="C")


def sample_box(X: np.ndarray, trim: float) -> np.ndarray:
    """A box around evenly spaced rows, less a share at each end: outliers cannot stretch it."""
    sample = np.sort(X[np.linspace(0, len(X) - 1, min(SAMPLE, len(X))).astype(np.intp)], axis=0)
    cut = int(trim * len(sample))
    return np.array([sample[cut], sample[-1 - cut]], dtype=np.float64)

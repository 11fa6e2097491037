"""Build the kd-tree of X on several threads. The result does not depend on how many there are.

This is Mumey's (1995) oblivious kd-tree, which halves a box along its longest side without looking
for a median. Its top levels are sorted in parallel, until they end in subtrees that fit in the
cache. Each subtree is then built by one task.

The sorts give a binary tree, as an int32 array of binary nodes with three columns. A node holds
the points from START up to STOP. Its children are the nodes CHILD and CHILD + 1, and a leaf has
CHILD = 0. Levels are then collapsed into the nodes of a `KDTree`. There a leaf has up to
LANES = 32 points, and any other node up to 32 children. These points or children are the node's
*lanes*, which SIMD code handles side by side.

If the points are divided into *segments*, which may not be linked to each other, the result is a
forest with one tree for each segment, in the same arrays.

A point's row is its index in X, and its position is its index in the tree's order. Differences
along axis k are divided by ``scales[k]``. ``workers.map`` shares tasks between threads, and a
`Scratch` holds named work arrays for each thread.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from .._geometry.kernel_params import LANE_BITS
from .._geometry.space import Space
from .._kernels.common.bitmask import LANES
from .._kernels.tree.layout import BINARY_NODE_COLUMNS, CHILD, NODE_COLUMNS, START, STOP
from .._runtime import kernels
from .._runtime.fork import cached_property
from .._runtime.kernels import as_contiguous
from .._runtime.memory import Scratch, keep_freed_memory, temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers, batches
from .._runtime.small_arrays import largest
from .forest import sort_into_forest, sort_into_tree

# The most points and nodes that a tree can have. Their indices must fit in int32, as must those of
# the LANES columns of padding after the points.
MAX_POINTS = 2**31 - 1 - LANES
MAX_NODES = 2**31 - 1

# The top levels aim at subtrees of at most this many coordinates (points times axes).
SUBTREE_COORDINATES = 150_000

# A larger tree is divided into at least this many subtrees, so that threads can share them evenly.
MIN_SUBTREES = 4

# While the subtrees are built, room for one node is reserved for every this many points. The few
# subtrees that have more nodes keep them in arrays of their own.
POINTS_PER_RESERVED_NODE = 10

# The arrays of a fit take about this many bytes for each point, besides a copy of its coordinates.
FIT_BYTES_PER_POINT = 24


@dataclass(frozen=True)
class KDTree:
    """A kd-tree in flat arrays, whose root is node 0, or a forest whose roots come first.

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
    subtrees : list of range
        The root nodes of each subtree, in the order of their points. A subtree has one root, unless
        it consists of several small trees of a forest.
    offsets : list of int
        The nodes below subtree k's roots are those from ``offsets[k]`` up to ``offsets[k + 1]``.
    upper_nodes : list of int
        The nodes above the subtrees, each before its children.
    root_of_segment : int32 array of shape (n_segments,)
        The root of each segment's tree, or -1 if the segment has no points. A single tree counts as
        the one segment 0.
    """

    points: np.ndarray
    order: np.ndarray
    nodes: np.ndarray
    boxes: np.ndarray
    widths: np.ndarray
    subtrees: list[range]
    offsets: list[int]
    upper_nodes: list[int]
    root_of_segment: np.ndarray

    @property
    def n_trees(self) -> int:
        """Return the number of trees, whose roots are the first that many nodes."""
        return int(largest(self.root_of_segment)) + 1

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest coordinate of all the points, on each axis."""
        n_axes, n_trees = len(self.points), self.n_trees
        low, high = self.boxes[:n_axes, :n_trees], self.boxes[n_axes:, :n_trees]
        return (low.min(axis=1), high.max(axis=1)) if n_trees > 1 else (low[:, 0], high[:, 0])

    @property
    def points_and_boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return both in one tuple, so that Pythran need not compile kernels for mixed dtypes."""
        return self.points, self.boxes

    @cached_property
    def subtree_ranges(self) -> list[tuple[int, int]]:
        """Return the positions of each subtree's points, as ``(start, stop)``."""
        item = self.nodes.item
        return [(item(roots[0], START), item(roots[-1], STOP)) for roots in self.subtrees]

    def subtrees_by_size(self) -> list[int]:
        """Return the numbers of the subtrees, with those that have the most nodes first.

        Threads that take tasks in this order finish at more nearly the same time.
        """
        return np.argsort(-np.diff(self.offsets), kind="stable").tolist()

    @cached_property
    def leaves(self) -> np.ndarray:
        """Return the indices of the leaves in ``nodes``, in the order of their points."""
        leaves = np.flatnonzero(self.nodes[:, CHILD] == 0).astype(np.int32)
        return leaves[np.argsort(self.nodes[leaves, START], kind="stable")]

    @cached_property
    def leaf_roots(self) -> np.ndarray:
        """Return the root of the tree that each of `leaves` belongs to, as int32."""
        starts, leaf_starts = self.nodes[1 : self.n_trees, START], self.nodes[self.leaves, START]
        return np.searchsorted(starts, leaf_starts, side="right").astype(np.int32)

    def roots_of(self, segments: np.ndarray | None, n_queries: int) -> np.ndarray:
        """Return the root below which each query may have friends, or -1 if there is none.

        ``segments`` holds the queries' segments, or is None if the tree was built without any.
        """
        if segments is None:
            return np.zeros(n_queries, np.int32)
        roots = self.root_of_segment.take(segments, mode="clip")
        return np.where(segments < len(self.root_of_segment), roots, np.int32(-1))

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


def build_tree_in(
    space: Space, X: np.ndarray, workers: Workers, segments: np.ndarray | None = None
) -> KDTree:
    """Return the kd-tree of points that are already embedded in a space. See `build_tree`."""
    if not space.has_length_scales:
        return build_tree(X, space.scales, workers, segments)
    # The last column holds each point's factor on the linking length. An infinite scale keeps the
    # tree from splitting on it. A node's width then counts in multiples of its least factor.
    tree = build_tree(X, np.append(space.scales, np.inf), workers, segments)
    with np.errstate(over="ignore", under="ignore"):
        np.divide(tree.widths, tree.boxes[X.shape[1] - 1, : len(tree.nodes)], out=tree.widths)
    return tree


def build_tree(
    X: np.ndarray, scales: np.ndarray, workers: Workers, segments: np.ndarray | None = None
) -> KDTree:
    """Return the kd-tree of ``X``. The ``scales`` affect only its splits and its ``widths``.

    ``X`` must have at least one row, and hold finite float32 or float64 in native byte order. It
    may have any memory layout. ``segments`` may give each row's segment, as an int32 from 0 on.
    """
    n, n_axes = X.shape
    capacity = max(SUBTREE_COORDINATES // n_axes, 2 * LANES)
    keep_freed_memory(FIT_BYTES_PER_POINT * n + X.nbytes)
    if segments is None and n <= capacity:
        points, order, nodes, boxes, widths = kernels.build.build_small_tree(
            as_contiguous(X), scales
        )
        one_subtree = [range(1)], [1, len(nodes)]
        return KDTree(points, order, nodes, boxes, widths, *one_subtree, [], np.zeros(1, np.int32))
    points = np.empty((n_axes, n + LANES), X.dtype)
    points[:, n:] = 0
    # The top levels halve the points, so the subtrees come out at half the capacity or more.
    layout = points, scales, max(min(capacity, 5 * n // (4 * MIN_SUBTREES)), 2 * LANES), workers
    top = sort_into_tree(X, *layout) if segments is None else sort_into_forest(X, segments, *layout)
    order, top_nodes = top.order, top.nodes

    roots = [top_nodes[numbers.start : numbers.stop] for numbers in top.subtrees]
    subtrees = build_subtrees(points, order, scales, roots, workers)
    counts = (len(subtree) - len(part) for subtree, part in zip(subtrees, roots, strict=True))
    offsets = list(accumulate(counts, initial=len(top_nodes)))
    if offsets[-1] > MAX_NODES:
        raise ValueError(f"X needs more than {MAX_NODES} tree nodes; use DaskFriendsOfFriends.")
    nodes, widths = np.empty((offsets[-1], NODE_COLUMNS), np.int32), np.empty(offsets[-1])
    boxes = np.empty((2 * n_axes, len(nodes) + LANES), X.dtype)
    boxes[:, len(nodes) :] = 0
    # These arrays let the kernels fill in the boxes, widths and FIRST_ROW of some nodes. They work
    # upwards from the children, so the top levels must come last. They are given ``order`` in 2-D,
    # like ``points``, so that one helper can find a leaf's least value in either.
    tree_arrays = points, boxes, order.reshape(1, n), scales, nodes, widths

    def insert_subtree(k: int) -> None:
        place = top.subtrees[k].start, len(top.subtrees[k]), offsets[k]
        kernels.wide_nodes.insert_subtree(subtrees[k], *place, *tree_arrays)

    workers.map(insert_subtree, range(len(subtrees)), limit=n // BATCH_SIZE + 1)
    for m in reversed(top.upper_nodes):
        nodes[m] = top_nodes[m]
        kernels.wide_nodes.fit_boxes(*tree_arrays, m, m + 1)
    division = top.subtrees, offsets, top.upper_nodes, top.root_of_segment
    return KDTree(points, order, nodes, boxes, widths, *division)


def build_subtrees(
    points: np.ndarray,
    order: np.ndarray,
    scales: np.ndarray,
    roots: list[np.ndarray],
    workers: Workers,
) -> list[np.ndarray]:
    """Build each subtree, given its ``roots`` as an array with the columns of `KDTree.nodes`.

    Each root's range of ``points`` and ``order`` is sorted in place. Return the nodes of each
    subtree, numbered from 0 at its first root.
    """
    # A subtree's nodes go to its own part of this array, if they fit. Many small arrays would stay
    # in the allocator's heaps when they are freed.
    n_reserved = len(order) // POINTS_PER_RESERVED_NODE
    reserved = temporary_array((n_reserved, NODE_COLUMNS), np.int32, points.nbytes)
    scratch = Scratch(lambda size, dtype: temporary_array((size,), dtype, points.nbytes))
    largest_size = max(own.item(-1, STOP) - own.item(0, START) for own in roots)

    def build_subtree(own_roots: np.ndarray) -> np.ndarray:
        nodes = kernels.build.build_subtree(
            *(points, order, scales, own_roots),
            scratch.take("binary_nodes", (2 * largest_size, BINARY_NODE_COLUMNS), np.int32),
            *(scratch.take(name, (largest_size,), np.int32) for name in ("keys", "sources")),
            scratch.take("spare_axis", (largest_size,), points.dtype),
        )
        first = own_roots.item(0, START) // POINTS_PER_RESERVED_NODE
        if first + len(nodes) > own_roots.item(-1, STOP) // POINTS_PER_RESERVED_NODE:
            return nodes
        (copy := reserved[first : first + len(nodes)])[:] = nodes
        return copy

    return workers.map(build_subtree, roots)

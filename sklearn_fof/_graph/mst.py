"""Lists of weighted edges, their minimum spanning forests, and SciPy's linkage matrix.

An edge joins two points, and its weight is the shortest linking length that links them directly.
So the groups at any length are the components of the minimum spanning tree's edges up to that
weight, and that tree is the whole single-linkage hierarchy.
"""

import threading
from typing import NamedTuple

import numpy as np

from .._kernels.graph.kruskal import HEIGHT
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches
from .union_find import UnionFind


class Edges(NamedTuple):
    """A list of undirected edges between points that are numbered from 0."""

    pairs: np.ndarray  # int32, of shape (n_edges, 2)
    weights: np.ndarray  # float64, of shape (n_edges,)

    @classmethod
    def from_arrays(
        cls, first: np.ndarray | int, second: np.ndarray, weights: np.ndarray | float
    ) -> "Edges":
        """Return the edges from ``first[k]`` to ``second[k]``. Scalars are broadcast."""
        edges = cls(np.empty((len(second), 2), np.int32), np.empty(len(second)))
        edges.pairs[:, 0], edges.pairs[:, 1], edges.weights[:] = first, second, weights
        return edges

    @classmethod
    def concatenate(cls, *parts: "Edges") -> "Edges":
        """Return a copy of the edges of all the parts. With no part, the list is empty."""
        empty = cls(np.empty((0, 2), np.int32), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def take(self, indices: np.ndarray) -> "Edges":
        """Return a copy of the edges at those indices."""
        return Edges(self.pairs.take(indices, axis=0), self.weights.take(indices))

    def first(self, count: int) -> "Edges":
        """Return a view of the first ``count`` edges."""
        return Edges(self.pairs[:count], self.weights[:count])

    def renumbered(self, rows: np.ndarray) -> "Edges":
        """Return the edges with each point's number i replaced by its new number, ``rows[i]``."""
        return Edges(rows.take(self.pairs).astype(np.int32, copy=False), self.weights)

    def sorted_by_weight(self) -> "Edges":
        """Return the edges in a stable order of increasing weight. No weight may be negative."""
        # Non-negative floats sort as their bits do, and sorting integers is several times quicker
        # than an argsort. So each key is a weight with its lowest bits replaced by its index.
        # Sorting the keys nearly sorts the weights, and leaves the final stable sort little to do.
        index_bits = np.uint64((1 << len(self.weights).bit_length()) - 1)
        keys = np.abs(self.weights).view(np.uint64)  # The absolute value turns -0.0 into 0.0.
        keys &= ~index_bits
        keys |= np.arange(len(keys), dtype=np.uint64)
        keys.sort()
        keys &= index_bits
        order = keys.view(np.int64)
        return self.take(order.take(np.argsort(self.weights.take(order), kind="stable")))

    def components(self, n_points: int) -> UnionFind:
        """Return the connected components of that many points under these edges."""
        union_find = UnionFind.singletons(n_points)
        union_find.merge(*self.pairs.T)
        return union_find

    def minimum_spanning_forest(self, n_points: int) -> "Edges":
        """Return the edges that Kruskal's algorithm keeps, in order of increasing weight."""
        edges, scratch = self.sorted_by_weight(), np.empty((n_points, 2), np.int32)
        # The kernel moves the edges that it keeps to the front, and returns their number.
        return edges.first(kernels.kruskal.keep_spanning_edges(*edges, scratch))

    def completed_to_tree(self, n_points: int) -> "Edges":
        """Return this spanning forest, with edges of infinite weight that join its components."""
        if len(self.pairs) == n_points - 1:
            return self
        roots = np.unique(self.components(n_points).flatten())  # `flatten` gives each point's root.
        return Edges.concatenate(self, Edges.from_arrays(roots[0], roots[1:], np.inf))


class OnlineMST:
    """The minimum spanning forest of all the edges added so far, in memory linear in the points.

    Several threads may add edges at once. Edges of equal weight are ordered by their lower and then
    their higher point number, so the result does not depend on the order of the additions.

    ``state`` is the pair ``(forest, history)``. The history is a union-find that holds each point's
    parent and the index of the forest's edge that gave it that parent. From the history, a kernel
    can tell whether a new edge would *improve* the forest, that is, join two of its trees or
    replace one of its edges. Such edges wait in a list until there are enough to rebuild the forest
    with. ``state`` is replaced in one step, so reading it needs no lock.
    """

    def __init__(self, n_points: int) -> None:
        self.n_points, self.lock = n_points, threading.RLock()
        self.waiting: list[Edges] = []
        self.n_waiting = 0
        self.rebuild(Edges.concatenate())

    def rebuild(self, sorted_edges: Edges) -> None:
        """Set ``state`` from the minimum spanning forest of ``sorted_edges``, overwriting them."""
        history = np.empty((self.n_points, 2), np.int32)
        forest = sorted_edges.first(kernels.kruskal.keep_spanning_edges(*sorted_edges, history))
        self.state = Edges.concatenate(forest), history  # The copy frees the edges not kept.

    @property
    def max_useful_weight(self) -> float:
        """A finite weight above which no edge can enter the forest."""
        forest, _ = self.state
        weights = forest.weights
        is_connected = len(weights) == self.n_points - 1
        # The last edge is the heaviest. A single point has none, and then the sum is 0.
        return float(weights[-1:].sum() if is_connected else np.finfo(float).max)

    def add(self, edges: Edges) -> None:
        """Add edges. Infinite and NaN weights are dropped, and negative ones are taken to be 0."""
        for start, stop in batches(len(edges.pairs)):
            useful = np.flatnonzero(edges.weights[start:stop] <= self.max_useful_weight) + start
            new, (forest, history) = edges.take(useful), self.state
            new.weights.clip(0, None, out=new.weights)
            # The kernel moves the improving edges to the front of ``new``, each with its lower
            # point first, and returns their number.
            n_new = (
                kernels.kruskal.keep_improving_edges(*forest, history, *new) if len(useful) else 0
            )
            with self.lock:
                self.waiting.append(Edges.concatenate(new.first(n_new)))
                # The extra 1 keeps empty `Edges` from accumulating in ``waiting`` without limit.
                self.n_waiting += n_new + 1
                # Rebuilding takes time for each point, so it waits for a similar number of edges.
                # The constant term keeps a forest of few points from being rebuilt too often.
                if self.n_waiting > 2 * self.n_points + BATCH_SIZE // 16:
                    self.spanning_forest()

    def spanning_forest(self) -> Edges:
        """Rebuild the forest with the waiting edges, and return it sorted by increasing weight."""
        with self.lock:
            forest, _ = self.state
            edges = Edges.concatenate(forest, *self.waiting)
            # Sort by the points first, so that the stable sort by weight breaks ties by them.
            first, second = edges.pairs.T.astype(np.int64)
            self.rebuild(edges.take(np.argsort(first * self.n_points + second)).sorted_by_weight())
            self.waiting, self.n_waiting = [], 0
            forest, _ = self.state
            return forest


def linkage_matrix(tree: Edges) -> np.ndarray:
    """Return SciPy's linkage matrix for a spanning tree whose edges are sorted by weight."""
    n_points = len(tree.pairs) + 1
    linkage, pairs = np.empty((n_points - 1, 4)), as_contiguous(tree.pairs)
    # These carry the kernel's state between batches. ``parent`` is a union-find. For each root,
    # ``clusters`` holds the row of ``linkage`` that formed its cluster, and the size minus 1.
    parent, clusters = np.arange(n_points, dtype=np.int32), np.zeros((n_points, 2), np.int32)
    for start, stop in batches(n_points - 1):
        # The kernel writes every column but HEIGHT, the distance at which two clusters merge.
        kernels.kruskal.write_linkage_rows(pairs, start, stop, parent, clusters, linkage)
        linkage[start:stop, HEIGHT] = tree.weights[start:stop]
    return linkage

"""Minimum spanning forests as lists of edges, and the hierarchies that they stand for."""

import threading
from typing import NamedTuple

import numpy as np

from .._kernels.graph.kruskal import HEIGHT
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches
from .union_find import UnionFind


class Edges(NamedTuple):
    pairs: np.ndarray  # of points, in int32
    weights: np.ndarray  # the shortest length at which each pair are friends

    @classmethod
    def from_arrays(
        cls, ones: np.ndarray | int, others: np.ndarray, heights: np.ndarray | float
    ) -> "Edges":
        edges = cls(np.empty((len(others), 2), np.int32), np.empty(len(others)))
        edges.pairs[:, 0], edges.pairs[:, 1], edges.weights[:] = ones, others, heights
        return edges

    @classmethod
    def concatenate(cls, *parts: "Edges") -> "Edges":
        nothing = cls(np.empty((0, 2), np.int32), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, which: np.ndarray) -> "Edges":
        return Edges(self.pairs.take(which, axis=0), self.weights.take(which))

    def first(self, count: int) -> "Edges":
        return Edges(self.pairs[:count], self.weights[:count])

    def renumbered(self, rows: np.ndarray) -> "Edges":
        return Edges(rows.take(self.pairs).astype(np.int32, copy=False), self.weights)

    def sorted_by_weight(self) -> "Edges":
        """Sorted by height, which is not negative. Equals keep their order."""
        # Sorting plain integers is several times quicker, and leaves the stable sort little to do.
        places = np.uint64((1 << len(self.weights).bit_length()) - 1)
        keys = np.abs(self.weights).view(np.uint64)
        keys &= ~places
        keys |= np.arange(len(keys), dtype=np.uint64)
        keys.sort()
        keys &= places
        order = keys.view(np.int64)
        return self.take(order.take(np.argsort(self.weights.take(order), kind="stable")))

    def components(self, n_points: int) -> UnionFind:
        forest = UnionFind.singletons(n_points)
        forest.merge(*self.pairs.T)
        return forest

    def minimum_spanning_forest(self, n_points: int) -> "Edges":
        """A minimum spanning forest of these edges, rising."""
        rising = self.sorted_by_weight()
        return rising.first(
            kernels.kruskal.keep_spanning_edges(*rising, np.empty((n_points, 2), np.int32))
        )

    def completed_to_tree(self, n_points: int) -> "Edges":
        """A spanning tree, in which the parts of this forest meet at infinity."""
        if len(self.pairs) == n_points - 1:
            return self
        roots = np.unique(self.components(n_points).flatten())
        return Edges.concatenate(self, Edges.from_arrays(roots[0], roots[1:], np.inf))

    def through_hubs(self, hubs: np.ndarray, height: float, n_points: int) -> "Edges":
        """The forest once it is known that ``hubs`` lie at one distance from all other points."""
        if not len(hubs):
            return self
        lightest = OnlineMST(n_points)
        lightest.add(
            Edges.concatenate(self, Edges.from_arrays(hubs[0], np.arange(n_points), height))
        )
        return lightest.spanning_forest()


class OnlineMST:
    """The minimum spanning forest of all the edges that are offered, in linear memory.

    Threads may offer edges at once, and their order does not matter. See `_kernels.graph.kruskal`.
    """

    def __init__(self, n_points: int) -> None:
        self.n_points, self.lock = n_points, threading.RLock()
        self.waiting: list[Edges] = []
        self.n_waiting = 0
        self.keep(Edges.concatenate())

    def keep(self, rising: Edges) -> None:
        history = np.empty((self.n_points, 2), np.int32)
        kept = rising.first(kernels.kruskal.keep_spanning_edges(*rising, history))
        self.state = Edges.concatenate(kept), history

    @property
    def max_useful_weight(self) -> float:
        """No higher edge is of use."""
        heights = self.state[0].weights
        spanning = len(heights) == self.n_points - 1
        return float(heights[-1:].sum() if spanning else np.finfo(float).max)

    def add(self, edges: Edges) -> None:
        for start, stop in batches(len(edges.pairs)):
            heights = edges.weights[start:stop]
            useful = np.flatnonzero(heights <= self.max_useful_weight) + start
            new, (kept, history) = edges.take(useful), self.state
            new.weights.clip(0, None, out=new.weights)
            count = kernels.kruskal.keep_improving_edges(*kept, history, *new) if len(useful) else 0
            with self.lock:
                self.waiting.append(Edges.concatenate(new.first(count)))
                self.n_waiting += count + 1
                if self.n_waiting > 2 * self.n_points + BATCH_SIZE // 16:
                    self.spanning_forest()

    def spanning_forest(self) -> Edges:
        """The forest so far, in rising order."""
        with self.lock:
            edges = Edges.concatenate(self.state[0], *self.waiting)
            ones, others = edges.pairs.T.astype(np.int64)
            self.keep(edges.take(np.argsort(ones * self.n_points + others)).sorted_by_weight())
            self.waiting, self.n_waiting = [], 0
            return self.state[0]


def linkage_matrix(rising: Edges) -> np.ndarray:
    """SciPy's form of the hierarchy of a spanning tree."""
    n = len(rising.pairs) + 1
    linkage, latest = np.empty((n - 1, 4)), np.zeros((n, 2), np.int32)
    parent, pairs = np.arange(n, dtype=np.int32), as_contiguous(rising.pairs)
    for start, stop in batches(n - 1):
        kernels.kruskal.write_linkage_rows(pairs, start, stop, parent, latest, linkage)
        linkage[start:stop, HEIGHT] = rising.weights[start:stop]
    return linkage

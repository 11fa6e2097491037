"""Minimum spanning forests as lists of edges, and the hierarchies that they stand for."""

import threading
from typing import NamedTuple

import numpy as np

from .._kernels.kruskal import HEIGHT
from .compiled import kruskal, plain
from .forest import Forest
from .threads import CHUNK, spans


class Edges(NamedTuple):
    pairs: np.ndarray  # of points, in int32
    heights: np.ndarray  # the shortest length at which each pair are friends

    @classmethod
    def between(
        cls, ones: np.ndarray | int, others: np.ndarray, heights: np.ndarray | float
    ) -> "Edges":
        edges = cls(np.empty((len(others), 2), np.int32), np.empty(len(others)))
        edges.pairs[:, 0], edges.pairs[:, 1], edges.heights[:] = ones, others, heights
        return edges

    @classmethod
    def chain(cls, *parts: "Edges") -> "Edges":
        nothing = cls(np.empty((0, 2), np.int32), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, which: np.ndarray) -> "Edges":
        return Edges(self.pairs.take(which, axis=0), self.heights.take(which))

    def first(self, count: int) -> "Edges":
        return Edges(self.pairs[:count], self.heights[:count])

    def renumbered(self, rows: np.ndarray) -> "Edges":
        return Edges(rows.take(self.pairs).astype(np.int32, copy=False), self.heights)

    def rising(self) -> "Edges":
        """Sorted by height, which is not negative. Equals keep their order."""
        # Sorting plain integers is several times quicker, and leaves the stable sort little to do.
        places = np.uint64((1 << len(self.heights).bit_length()) - 1)
        keys = np.abs(self.heights).view(np.uint64)
        keys &= ~places
        keys |= np.arange(len(keys), dtype=np.uint64)
        keys.sort()
        keys &= places
        order = keys.view(np.int64)
        return self.take(order.take(np.argsort(self.heights.take(order), kind="stable")))

    def forest(self, n_points: int) -> Forest:
        forest = Forest.of_rows(n_points)
        forest.merge(*self.pairs.T)
        return forest

    def lightest(self, n_points: int) -> "Edges":
        """A minimum spanning forest of these edges, rising."""
        rising = self.rising()
        return rising.first(kruskal.keep_forest(*rising, np.empty((n_points, 2), np.int32)))

    def completed(self, n_points: int) -> "Edges":
        """A spanning tree, in which the parts of this forest meet at infinity."""
        if len(self.pairs) == n_points - 1:
            return self
        roots = np.unique(self.forest(n_points).flatten())
        return Edges.chain(self, Edges.between(roots[0], roots[1:], np.inf))

    def through_hubs(self, hubs: np.ndarray, height: float, n_points: int) -> "Edges":
        """The forest once it is known that ``hubs`` lie at one distance from all other points."""
        if not len(hubs):
            return self
        lightest = Lightest(n_points)
        lightest.offer(Edges.chain(self, Edges.between(hubs[0], np.arange(n_points), height)))
        return lightest.settle()


class Lightest:
    """The minimum spanning forest of all the edges that are offered, in linear memory.

    Threads may offer edges at once, and their order does not matter. See `_kernels.kruskal`.
    """

    def __init__(self, n_points: int) -> None:
        self.n_points, self.lock = n_points, threading.RLock()
        self.waiting: list[Edges] = []
        self.n_waiting = 0
        self.keep(Edges.chain())

    def keep(self, rising: Edges) -> None:
        history = np.empty((self.n_points, 2), np.int32)
        kept = rising.first(kruskal.keep_forest(*rising, history))
        self.state = Edges.chain(kept), history

    @property
    def ceiling(self) -> float:
        """No higher edge is of use."""
        heights = self.state[0].heights
        spanning = len(heights) == self.n_points - 1
        return float(heights[-1:].sum() if spanning else np.finfo(float).max)

    def offer(self, edges: Edges) -> None:
        for start, stop in spans(len(edges.pairs)):
            heights = edges.heights[start:stop]
            useful = np.flatnonzero(heights <= self.ceiling) + start
            new, (kept, history) = edges.take(useful), self.state
            new.heights.clip(0, None, out=new.heights)
            count = kruskal.keep_short_cuts(*kept, history, *new) if len(useful) else 0
            with self.lock:
                self.waiting.append(Edges.chain(new.first(count)))
                self.n_waiting += count + 1
                if self.n_waiting > 2 * self.n_points + CHUNK // 16:
                    self.settle()

    def settle(self) -> Edges:
        """The forest so far, in rising order."""
        with self.lock:
            edges = Edges.chain(self.state[0], *self.waiting)
            ones, others = edges.pairs.T.astype(np.int64)
            self.keep(edges.take(np.argsort(ones * self.n_points + others)).rising())
            self.waiting, self.n_waiting = [], 0
            return self.state[0]


def linkage_matrix(rising: Edges) -> np.ndarray:
    """SciPy's form of the hierarchy of a spanning tree."""
    n = len(rising.pairs) + 1
    linkage, latest = np.empty((n - 1, 4)), np.zeros((n, 2), np.int32)
    parent, pairs = np.arange(n, dtype=np.int32), plain(rising.pairs)
    for start, stop in spans(n - 1):
        kruskal.write_merges(pairs, start, stop, parent, latest, linkage)
        linkage[start:stop, HEIGHT] = rising.heights[start:stop]
    return linkage

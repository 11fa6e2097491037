"""The union-find forest, as Python sees it."""

import threading
from dataclasses import dataclass, field

import numpy as np

from .._runtime import kernels
from .._runtime.parallel import batches


@dataclass(frozen=True)
class UnionFind:
    parent: np.ndarray  # see `_kernels.graph.union_find`
    order: np.ndarray  # the input row of each point
    ranges: list[tuple[int, int]]  # ranges of points that few links cross, for threads to share
    lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def singletons(cls, n: int) -> "UnionFind":
        """Points in the order of their rows, each alone."""
        return cls(np.arange(n, dtype=np.int32), np.arange(n, dtype=np.int32), batches(n))

    def merge(self, ones: np.ndarray, others: np.ndarray) -> None:
        """Join each of ``ones`` to its place in ``others``. Threads may do this at once."""
        for start, stop in batches(len(ones)):
            pairs = (np.ascontiguousarray(ends[start:stop], np.int32) for ends in (ones, others))
            with self.lock:
                kernels.union_find.merge_pairs(self.parent, *pairs)

    def merge_rows(self, pairs: np.ndarray) -> None:
        """Join pairs that are given by their input rows."""
        self.merge(*inverse_permutation(self.order)[pairs].T)

    def merge_from(self, other: "UnionFind") -> None:
        """Join all that ``other`` has joined. Its points are numbered as its rows are here."""
        self.merge(other.order, other.order[other.parent])

    def reordered(self, order: np.ndarray, ranges: list[tuple[int, int]]) -> "UnionFind":
        """The same groups with the points in another order, from a forest `of_rows`."""
        places = inverse_permutation(order)
        forest = UnionFind(np.arange(len(order), dtype=np.int32), order, ranges)
        forest.merge(places, places[self.parent])
        return forest

    def is_connected(self) -> bool:
        """Whether all the points are one group, whose root is then point 0."""
        return not self.flatten().any()

    def flatten(self) -> np.ndarray:
        """Hang every point directly under its root, and return the roots."""
        for start, stop in self.ranges:
            kernels.union_find.flatten(self.parent, start, stop)
        return self.parent


def inverse_permutation(order: np.ndarray) -> np.ndarray:
    """The place of each row in an order of them all."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order), dtype=order.dtype)
    return places

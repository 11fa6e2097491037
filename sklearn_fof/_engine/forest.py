"""The union-find forest, as Python sees it."""

import threading
from dataclasses import dataclass, field

import numpy as np

from .compiled import union_find
from .threads import spans


@dataclass(frozen=True)
class Forest:
    parent: np.ndarray  # see `_kernels.union_find`
    order: np.ndarray  # the input row of each point
    chunks: list[tuple[int, int]]  # ranges of points that few links cross, for threads to share
    lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def of_rows(cls, n: int) -> "Forest":
        """Points in the order of their rows, each alone."""
        return cls(np.arange(n, dtype=np.int32), np.arange(n, dtype=np.int32), spans(n))

    def merge(self, ones: np.ndarray, others: np.ndarray) -> None:
        """Join each of ``ones`` to its place in ``others``. Threads may do this at once."""
        for start, stop in spans(len(ones)):
            pairs = (np.ascontiguousarray(ends[start:stop], np.int32) for ends in (ones, others))
            with self.lock:
                union_find.merge_pairs(self.parent, *pairs)

    def merge_rows(self, pairs: np.ndarray) -> None:
        """Join pairs that are given by their input rows."""
        self.merge(*inverse(self.order)[pairs].T)

    def absorb(self, other: "Forest") -> None:
        """Join all that ``other`` has joined. Its points are numbered as its rows are here."""
        self.merge(other.order, other.order[other.parent])

    def reordered(self, order: np.ndarray, chunks: list[tuple[int, int]]) -> "Forest":
        """The same groups with the points in another order, from a forest `of_rows`."""
        places = inverse(order)
        forest = Forest(np.arange(len(order), dtype=np.int32), order, chunks)
        forest.merge(places, places[self.parent])
        return forest

    def is_whole(self) -> bool:
        """Whether all the points are one group, whose root is then point 0."""
        return not self.flatten().any()

    def flatten(self) -> np.ndarray:
        """Hang every point directly under its root, and return the roots."""
        for start, stop in self.chunks:
            union_find.flatten(self.parent, start, stop)
        return self.parent


def inverse(order: np.ndarray) -> np.ndarray:
    """The place of each row in an order of them all."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order), dtype=order.dtype)
    return places

"""Hold the union-find in which friends are merged. `_kernels.graph.union_find` does the merging.

Friends are points within the linking length of each other. Each set of the union-find is a
component: points that are connected by the pairs merged so far. Points are stored in the order that
suits the search for friends, such as the order of a kd-tree. A point's position is its index in
that order, and its row is its index in the input.
"""

import threading
from dataclasses import dataclass, field

import numpy as np

from .._runtime import kernels
from .._runtime.parallel import batches


@dataclass(frozen=True)
class UnionFind:
    """A disjoint-set structure over the positions of points.

    Attributes
    ----------
    parent : int32 array of shape (n_points,)
        The position of each point's parent. A root is its own parent. ``parent[i] <= i`` always
        holds, so the root of a component is its lowest position.
    order : int32 array of shape (n_points,)
        The row of the point at each position.
    ranges : list of (start, stop)
        Consecutive ranges that cover all the positions, for threads to share out. On a kd-tree they
        are its subtrees, so that few links cross from one to another. `singletons` makes them
        ranges of a fixed size.
    lock : threading.Lock
        The lock that `merge` holds while it changes ``parent``.
    """

    parent: np.ndarray
    order: np.ndarray
    ranges: list[tuple[int, int]]
    lock: threading.Lock = field(default_factory=threading.Lock)

    @classmethod
    def singletons(cls, n: int) -> "UnionFind":
        """Return a union-find of ``n`` points, each alone and at the position of its row."""
        return cls(np.arange(n, dtype=np.int32), np.arange(n, dtype=np.int32), batches(n))

    def merge(self, first: np.ndarray, second: np.ndarray) -> None:
        """Join the points at positions ``first[k]`` and ``second[k]``, for every k.

        Several threads may call this at once.
        """
        # Each batch is a short kernel call, after which Python can see Ctrl-C.
        for start, stop in batches(len(first)):
            sides = (np.ascontiguousarray(side[start:stop], np.int32) for side in (first, second))
            with self.lock:
                kernels.union_find.merge_pairs(self.parent, *sides)

    def merge_rows(self, pairs: np.ndarray) -> None:
        """Join pairs of points that are given by their rows, in an array of shape (n_pairs, 2)."""
        self.merge(*inverse_permutation(self.order)[pairs].T)

    def merge_from(self, other: "UnionFind") -> None:
        """Join all that ``other`` has joined. The rows of ``other`` are taken as positions here."""
        self.merge(other.order, other.order[other.parent])

    def reordered(self, order: np.ndarray, ranges: list[tuple[int, int]]) -> "UnionFind":
        """Return a new union-find with the same components, and the given ``order`` and ``ranges``.

        In this union-find, each point's position must equal its row, as it does after `singletons`.
        """
        positions = inverse_permutation(order)
        union_find = UnionFind(np.arange(len(order), dtype=np.int32), order, ranges)
        union_find.merge(positions, positions[self.parent])
        return union_find

    def is_connected(self) -> bool:
        """Return whether all the points form one component. This calls `flatten`."""
        # The root of a component that holds every point is position 0.
        return not self.flatten().any()

    def n_components(self) -> int:
        """Return the number of components, which is that of the roots."""
        return int(np.count_nonzero(self.parent == np.arange(len(self.parent), dtype=np.int32)))

    def flatten(self) -> np.ndarray:
        """Make each point's root its parent, in place, and return ``parent`` itself: the roots."""
        # The kernel needs all lower positions to be flat already, so the ranges go in order.
        for start, stop in self.ranges:
            kernels.union_find.flatten(self.parent, start, stop)
        return self.parent


def inverse_permutation(order: np.ndarray) -> np.ndarray:
    """Return the position of each row, given the row at each position."""
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order), dtype=order.dtype)
    return positions

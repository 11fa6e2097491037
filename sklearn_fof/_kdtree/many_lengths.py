"""Link one set of points at many increasing lengths, sharing one search between several of them.

To link points at a length is to merge, in a union-find, all *friends*: the pairs within the length.

A cross pair is two points in different components of the union-find. Components only merge as the
length grows. So once a length has been linked, one search can list the cross pairs within a longer
length, and each length up to that one need only merge the listed pairs that are friends at it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._graph.union_find import UnionFind
from .._runtime import kernels
from .._runtime.parallel import Workers
from .build import KDTree
from .cross_pairs import CrossPairSearch
from .link import link_tree


class Linker(Protocol):
    """The operations that `link_at_lengths` needs on a set of points.

    Each method takes a length as its index ``k`` in the increasing lengths. Pairs come in arrays of
    shape (n_pairs, 2), which hold indices into the union-find's ``parent``.
    """

    # One search serves the lengths up to this multiple of the last length that was linked.
    growth: float

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        """Return the union-find at length k, for a length that shares no search with others.

        ``shorter`` is the union-find at the length before, or None at the first. It may be changed
        and returned.
        """

    def find_cross_pairs(self, k: int, union_find: UnionFind) -> list[np.ndarray] | None:
        """Return arrays that hold every cross pair within length k, or None if there are too many.

        The arrays may hold pairs that are further apart, too.
        """

    def link_cross_pairs(self, k: int, union_find: UnionFind, pairs: np.ndarray) -> np.ndarray:
        """Merge the pairs that are friends at length k; return those that may still be cross pairs.

        ``pairs`` may be overwritten.
        """


def link_at_lengths(linker: Linker, lengths: Sequence[float]) -> Iterator[UnionFind]:
    """Yield a union-find that joins just the friends, at each of the increasing ``lengths``.

    A union-find may be changed in place, so it is valid only until the next is asked for.
    """
    union_find = linker.link(0, shorter=None)
    yield union_find
    # The next search serves n_shared lengths, and at most max_shared. That cap shrinks when a
    # search finds too many pairs, and grows back as lengths are linked. The rates are heuristic.
    n_done, max_shared = 1, len(lengths)
    while n_done < len(lengths):
        max_length = lengths[n_done - 1] * linker.growth
        n_shared = min(int(np.searchsorted(lengths, max_length, side="right")) - n_done, max_shared)
        if n_shared < 2:
            union_find = linker.link(n_done, union_find)
            yield union_find
            n_done += 1
            max_shared += 1
            continue
        if (parts := linker.find_cross_pairs(n_done + n_shared - 1, union_find)) is None:
            max_shared = n_shared // 4
            continue
        for k in range(n_done, n_done + n_shared):
            parts = [linker.link_cross_pairs(k, union_find, part) for part in parts]
            yield union_find
        n_done += n_shared
        if n_shared == max_shared:
            max_shared *= 2


@dataclass
class TreeLinker:
    """The `Linker` for the points of a kd-tree, which numbers them in the tree's own order."""

    tree: KDTree
    params: Sequence[KernelParams]  # The metric at each length, as the compiled kernels take it.
    workers: Workers  # The threads to run on.
    growth: float
    # With more cross pairs for each point than this, calling `link` at each length is cheaper.
    max_pairs_per_point: int

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        """Link the points at length k in a new union-find, making no use of ``shorter``."""
        return link_tree(self.tree, self.params[k], self.workers)

    def find_cross_pairs(self, k: int, union_find: UnionFind) -> list[np.ndarray] | None:
        """Return the cross pairs that may be within length k, or None if there are too many."""
        search = CrossPairSearch(self.tree, self.params[k], union_find)
        # The tree is searched as several subtrees, each of which gives one array. The first
        # subtree that has too many pairs stops the whole search.
        parts = search.next_pairs(self.max_pairs_per_point, self.workers, all_or_nothing=True)
        return parts if search.finished else None

    def link_cross_pairs(self, k: int, union_find: UnionFind, pairs: np.ndarray) -> np.ndarray:
        """Merge the friends at length k, and return the pairs that may still be cross pairs."""
        # The kernel moves the pairs to return to the front of ``pairs``.
        n_left = kernels.cross_pairs.link_cross_pairs(
            self.tree.points, tuple(self.params[k]), union_find.parent, pairs
        )
        return pairs[:n_left]

"""Link one set of points at many rising lengths, several lengths to a search.

A bridge is a pair of points in different groups. Groups only merge as the length grows, so the
bridges within a long length hold every link that a shorter one can add.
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
    """Some points, at the k-th of rising lengths."""

    growth: float  # one search serves lengths up to this multiple of the last one linked

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        """The forest at that length, which may be made from that of a shorter one."""

    def find_cross_pairs(self, k: int, forest: UnionFind) -> list[np.ndarray] | None:
        """Lists of pairs that hold all the bridges, or None if those are too many."""

    def link_cross_pairs(self, k: int, forest: UnionFind, pairs: np.ndarray) -> np.ndarray:
        """Merge the pairs that are friends, and return those that may still be bridges."""


def link_at_lengths(linker: Linker, lengths: Sequence[float]) -> Iterator[UnionFind]:
    """Yield the exact forest at each length. Each is valid until the next is asked for."""
    forest = linker.link(0, None)
    yield forest
    done, most = 1, len(lengths)
    while done < len(lengths):
        reach = lengths[done - 1] * linker.growth
        count = min(int(np.searchsorted(lengths, reach, side="right")) - done, most)
        if count < 2:
            forest = linker.link(done, forest)
            yield forest
            done, most = done + 1, most + 1
            continue
        if (parts := linker.find_cross_pairs(done + count - 1, forest)) is None:
            most = count // 4
            continue
        for k in range(done, done + count):
            parts = [linker.link_cross_pairs(k, forest, part) for part in parts]
            yield forest
        done, most = done + count, 2 * most if count == most else most


@dataclass
class TreeLinker:
    tree: KDTree
    metrics: Sequence[KernelParams]
    workers: Workers
    growth: float
    max_pairs_per_point: int  # with more cross pairs than this, linking afresh is cheaper

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        return link_tree(self.tree, self.metrics[k], self.workers)

    def find_cross_pairs(self, k: int, forest: UnionFind) -> list[np.ndarray] | None:
        walk = CrossPairSearch(self.tree, self.metrics[k], forest)
        parts = walk.take(self.max_pairs_per_point, self.workers, all_or_nothing=True)
        return parts if walk.finished else None

    def link_cross_pairs(self, k: int, forest: UnionFind, pairs: np.ndarray) -> np.ndarray:
        metric = tuple(self.metrics[k])
        return pairs[
            : kernels.cross_pairs.link_cross_pairs(self.tree.points, metric, forest.parent, pairs)
        ]

"""Link one set of points at many rising lengths, several lengths to a search.

A bridge is a pair of points in different groups. Groups only merge as the length grows, so the
bridges within a long length hold every link that a shorter one can add.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .bridges import Bridges
from .compiled import bridges
from .forest import Forest
from .linking import link
from .space import Metric
from .threads import Workers
from .tree import Tree

# With more bridges to a point than this, linking afresh is cheaper. So memory stays linear.
MAX_BRIDGES = 6

# One walk of a tree serves lengths up to this multiple of the last one linked.
MAX_GROWTH = 1.45


class Linker(Protocol):
    """Some points, at the k-th of rising lengths."""

    growth: float  # one search serves lengths up to this multiple of the last one linked

    def link(self, k: int, shorter: Forest | None) -> Forest:
        """The forest at that length, which may be made from that of a shorter one."""

    def find_bridges(self, k: int, forest: Forest) -> list[np.ndarray] | None:
        """Lists of pairs that hold all the bridges, or None if those are too many."""

    def cross(self, k: int, forest: Forest, pairs: np.ndarray) -> np.ndarray:
        """Merge the pairs that are friends, and return those that may still be bridges."""


def link_rising(linker: Linker, lengths: Sequence[float]) -> Iterator[Forest]:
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
        if (parts := linker.find_bridges(done + count - 1, forest)) is None:
            most = count // 4
            continue
        for k in range(done, done + count):
            parts = [linker.cross(k, forest, part) for part in parts]
            yield forest
        done, most = done + count, 2 * most if count == most else most


@dataclass
class TreeLinker:
    tree: Tree
    metrics: Sequence[Metric]
    workers: Workers
    growth: float = MAX_GROWTH

    def link(self, k: int, shorter: Forest | None) -> Forest:
        return link(self.tree, self.metrics[k], self.workers)

    def find_bridges(self, k: int, forest: Forest) -> list[np.ndarray] | None:
        walk = Bridges(self.tree, self.metrics[k], forest)
        parts = walk.take(MAX_BRIDGES, self.workers, all_or_nothing=True)
        return parts if walk.finished else None

    def cross(self, k: int, forest: Forest, pairs: np.ndarray) -> np.ndarray:
        metric = tuple(self.metrics[k])
        return pairs[: bridges.cross_bridges(self.tree.points, metric, forest.parent, pairs)]

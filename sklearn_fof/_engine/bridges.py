"""List a tree's bridges: the pairs of likely friends that a forest has not yet joined."""

import threading

import numpy as np

from .._kernels.layout import LEAF_SIZE
from .compiled import bridges
from .forest import Forest
from .linking import pairs_across, with_room
from .space import Metric
from .threads import Workers
from .tree import Tree


class Bridges:
    """A walk that can be paused. See `_kernels.bridges`."""

    def __init__(self, tree: Tree, metric: Metric, forest: Forest) -> None:
        self.tree, self.metric, self.forest = tree, tuple(metric), forest
        starts = zip([*pairs_across(tree), []], tree.subtrees, strict=True)
        self.stacks = [np.array([*later, (root, root)], np.int32) for later, root in starts]
        self.tops = [len(stack) for stack in self.stacks]

    @property
    def finished(self) -> bool:
        return not any(self.tops)

    def take(
        self, per_point: int, workers: Workers, all_or_nothing: bool = False
    ) -> list[np.ndarray]:
        """Go on until each subtree has given all its bridges, or about so many for each point.

        With ``all_or_nothing``, the first subtree that has too many stops the others.
        """
        tree, roots = (
            self.tree,
            np.concatenate([self.forest.flatten(), np.zeros(LEAF_SIZE, np.int32)]),
        )
        whole = np.empty(len(tree.nodes), np.int32)
        bridges.mark_whole(tree.nodes, self.metric, roots, whole)
        arrays = tree.points, tree.nodes, tree.boxes, tree.widths, self.metric, roots, whole
        unfinished, full = np.flatnonzero(self.tops).tolist(), threading.Event()

        def search(k: int) -> np.ndarray:
            start, stop = self.forest.chunks[k]
            room = per_point * max(stop - start, len(roots) // len(unfinished))
            found, count = np.empty((room + LEAF_SIZE**2, 2), np.int32), 0
            while self.tops[k] and count < room and not (all_or_nothing and full.is_set()):
                workers.check()
                self.stacks[k] = with_room(self.stacks[k], self.tops[k])
                place = self.stacks[k], self.tops[k], found, count
                self.tops[k], count, work = bridges.list_bridges(*arrays, *place)
                workers.work += work
            if self.tops[k]:
                full.set()
            return found[:count].copy()

        return workers.map(search, unfinished)

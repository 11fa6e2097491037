"""List a tree's bridges: the pairs of likely friends that a forest has not yet joined."""

import threading

import numpy as np

from .._kernels.layout import LANES
from .compiled import bridges
from .forest import Forest
from .linking import Stack, frame_inside, frames_across
from .space import Metric
from .threads import Workers
from .tree import Tree


class Bridges:
    """A walk that can be paused. See `_kernels.bridges`."""

    def __init__(self, tree: Tree, metric: Metric, forest: Forest) -> None:
        self.tree, self.metric, self.forest = tree, tuple(metric), forest
        self.stacks = [
            Stack([*across, frame_inside(root)])
            for across, root in zip(frames_across(tree), tree.subtrees, strict=True)
        ]

    @property
    def finished(self) -> bool:
        return not any(stack.top for stack in self.stacks)

    def take(
        self, per_point: int, workers: Workers, all_or_nothing: bool = False
    ) -> list[np.ndarray]:
        """Go on until each subtree has given all its bridges, or about so many for each point.

        With ``all_or_nothing``, the first subtree that has too many stops the others.
        """
        tree, full = self.tree, threading.Event()
        roots, owners = tree.owners(self.forest.flatten())
        arrays = tree.places, tree.nodes, tree.widths, self.metric, roots, owners
        unfinished = [k for k, stack in enumerate(self.stacks) if stack.top]

        def search(k: int) -> np.ndarray:
            (start, stop), stack = self.forest.chunks[k], self.stacks[k]
            room = per_point * max(stop - start, len(roots) // len(unfinished))
            found, count = np.empty((room + LANES**2, 2), np.int32), 0
            while stack.top and count < room and not (all_or_nothing and full.is_set()):
                workers.check()
                stack.top, count, work = bridges.list_bridges(
                    *arrays, *stack.with_room(), found, count
                )
                workers.work += work
            if stack.top:
                full.set()
            return found[:count].copy()

        return workers.map(search, unfinished)

"""List a tree's bridges: the pairs of likely friends that a forest has not yet joined."""

import threading

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._graph.union_find import UnionFind
from .._kernels.common.bitmask import LANES
from .._runtime import kernels
from .._runtime.parallel import Workers
from .build import KDTree
from .link import NodePairStack, entries_across_subtrees, entry_within_node


class CrossPairSearch:
    """A walk that can be paused. See `_kernels.link.cross_pairs`."""

    def __init__(self, tree: KDTree, metric: KernelParams, forest: UnionFind) -> None:
        self.tree, self.metric, self.forest = tree, tuple(metric), forest
        self.stacks = [
            NodePairStack([*across, entry_within_node(root)])
            for across, root in zip(entries_across_subtrees(tree), tree.subtrees, strict=True)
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
        roots, owners = tree.node_components(self.forest.flatten())
        arrays = tree.points_and_boxes, tree.nodes, tree.widths, self.metric, roots, owners
        unfinished = [k for k, stack in enumerate(self.stacks) if stack.top]

        def search(k: int) -> np.ndarray:
            (start, stop), stack = self.forest.ranges[k], self.stacks[k]
            room = per_point * max(stop - start, len(roots) // len(unfinished))
            found, count = np.empty((room + LANES**2, 2), np.int32), 0
            while stack.top and count < room and not (all_or_nothing and full.is_set()):
                workers.raise_if_stopped()
                stack.top, count, work = kernels.cross_pairs.list_cross_pairs(
                    *arrays, *stack.with_room(), found, count
                )
                workers.work += work
            if stack.top:
                full.set()
            return found[:count].copy()

        return workers.map(search, unfinished)

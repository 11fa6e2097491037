"""List the cross pairs of a kd-tree that may be friends.

Friends are points within the linking length, which ``params`` gives together with the metric. A
cross pair is two points in different components of a union-find. A pair is listed if it passes the
tree's SIMD distance test. All friends pass that test, but other pairs may too, so the caller must
still verify each pair. If every point is a component of its own, all friends are listed.

Points are named by their positions in the tree's order. The tree is divided into subtrees, each of
which holds one range of positions, and ``tree.subtrees`` lists their root nodes.
"""

import threading
from collections.abc import Callable

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._graph.union_find import UnionFind
from .._kernels.common.bitmask import LANES
from .._runtime import kernels
from .._runtime.memory import Scratch
from .._runtime.parallel import BATCH_SIZE, Workers
from .build import KDTree
from .link import NodePairStack, StackEntry, entries_across_subtrees, entries_within_nodes


class CrossPairSearch:
    """A dual-tree traversal that lists cross pairs, and that can be paused and resumed.

    Each subtree is one task, which pairs its points with each other and with all earlier points. It
    has its own stack of the pairs of nodes that are still to visit, with ``stack.top`` entries, for
    each of `KernelParams.phases`. A pair that is near both directly and across a periodic boundary
    may be listed twice. The loop is in `_kernels.link.cross_pairs`.

    ``union_find`` must number the points by position, and its ``ranges[k]`` must be the (start,
    stop) of subtree k. The caller may merge components between two calls of `next_pairs`.
    """

    def __init__(self, tree: KDTree, params: KernelParams, union_find: UnionFind) -> None:
        self.tree, self.union_find = tree, union_find
        self.phases = [tuple(phase) for phase in params.phases()]
        # At first a subtree is paired with itself and with nodes that cover all earlier points.
        self.stacks = [
            [NodePairStack(across + entries_within_nodes(roots)) for _ in self.phases]
            for across, roots in zip(entries_across_subtrees(tree), tree.subtrees, strict=True)
        ]

    def is_unfinished(self, k: int) -> bool:
        """Return whether subtree k has any pair of nodes left to visit."""
        return any(stack.top for stack in self.stacks[k])

    @property
    def finished(self) -> bool:
        """Return whether the traversal is complete, which is when all the stacks are empty."""
        return not any(map(self.is_unfinished, range(len(self.stacks))))

    def next_pairs(
        self, pairs_per_point: int, workers: Workers, all_or_nothing: bool = False
    ) -> list[np.ndarray]:
        """Resume the traversal, and return an (n_pairs, 2) array for each subtree not yet done.

        A subtree goes on until it is done or reaches its limit. That is ``pairs_per_point`` pairs
        for each of its points, or for each point in an equal share of the whole tree if that is
        more. With ``all_or_nothing``, the first subtree that stops at its limit stops the others
        too. The pairs found so far are still returned, and `finished` stays false.
        """
        tree, too_many = self.tree, threading.Event()
        # ``roots`` holds each point's union-find root. ``node_components`` holds, for each node,
        # the union-find root that all its points share, or -1 if they do not share one.
        roots, node_components = tree.node_components(self.union_find.flatten())
        # ``widths`` holds the longest side of each node's box.
        tree_arrays = tree.points_and_boxes, tree.nodes, tree.widths
        unfinished = list(filter(self.is_unfinished, range(len(self.stacks))))

        def search_subtree(k: int) -> np.ndarray:
            start, stop = self.union_find.ranges[k]
            # Only unfinished subtrees count for the equal share, so it grows as others finish.
            max_pairs = pairs_per_point * max(stop - start, len(roots) // len(unfinished))
            # A leaf has up to LANES points, and the kernel lists all the pairs of two leaves at
            # once. So it may go up to LANES**2 past the limit.
            pairs, n_pairs = np.empty((max_pairs + LANES**2, 2), np.int32), 0
            for params, stack in zip(self.phases, self.stacks[k], strict=True):
                while stack.top and n_pairs < max_pairs:
                    if all_or_nothing and too_many.is_set():
                        break
                    # Each call is short, so that Ctrl-C is seen. `with_room` enlarges the stack if
                    # need be, and returns its entries and its top.
                    workers.raise_if_stopped()
                    stack.top, n_pairs, work = kernels.cross_pairs.list_cross_pairs(
                        *(*tree_arrays, params, roots, node_components),
                        *(*stack.with_room(), pairs, n_pairs),
                    )
                    workers.work += work  # This tallies the coordinates read, to estimate costs.
            if self.is_unfinished(k):
                too_many.set()
            return pairs[:n_pairs].copy()

        return workers.map(search_subtree, unfinished)


def stream_near_pairs(
    tree: KDTree,
    params: KernelParams,
    is_query: np.ndarray | None,
    consume: Callable[[np.ndarray], None],
    workers: Workers,
) -> None:
    """Pass each pair of positions that may be friends to ``consume`` once, in small batches.

    If the mask ``is_query`` is given, by row, only pairs of a query and another point are listed.
    Several threads call ``consume`` at once. It may change its array, but must not keep it.
    """
    # The traversal leaves out the pairs within a component, whose number only has to be unique.
    components = np.arange(len(tree.order)) if is_query is None else is_query[tree.order]
    stream_cross_pairs(tree, params, components.astype(np.int32), consume, workers)


def stream_cross_pairs(
    tree: KDTree,
    params: KernelParams,
    components: np.ndarray,
    consume: Callable[[np.ndarray], None],
    workers: Workers,
) -> None:
    """Do as `stream_near_pairs` does, for the pairs of positions in different components.

    ``components`` has a number for each position, as an int32 that is not negative.
    """
    roots, node_components = tree.node_components(components)
    tree_arrays, scratch = (tree.points_and_boxes, tree.nodes, tree.widths), Scratch(np.empty)
    # A task is some stack entries, and the nodes whose boxes show if a link in them may wrap.
    tasks = [(entries_within_nodes(nodes), nodes) for nodes in tree.subtrees]
    tasks += [
        (entries, range(tree.n_trees)) for entries in entries_across_subtrees(tree) if entries
    ]

    def search(task: tuple[list[StackEntry], range]) -> None:
        entries, enclosing = task
        wraps = params.wraps_in(tree.boxes[:, enclosing.start : enclosing.stop])
        arguments = *tree_arrays, tuple(params if wraps else params.unwrapped()), roots
        stack, pairs = NodePairStack(entries), scratch.take("pairs", (BATCH_SIZE // 2, 2), np.int32)
        while stack.top:
            workers.raise_if_stopped()
            stack.top, n_pairs, work = kernels.cross_pairs.list_cross_pairs(
                *arguments, node_components, *stack.with_room(), pairs, 0
            )
            workers.work += work
            if n_pairs:
                consume(pairs[:n_pairs])

    workers.map(search, tasks)

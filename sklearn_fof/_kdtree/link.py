"""Link a tree's points on several threads, with no lock and no copy of the forest.

First each subtree is linked on its own, in its own range of the forest. Then each meets those
before it. Meanwhile the forest is only read: a task notes its merges, which are few, and they are
made at the end of a round. A task whose notes are full goes on in the next round.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._graph.union_find import UnionFind
from .._kernels.common.pair_buffer import SECOND
from .._kernels.tree.dual_tree import STACK_COLUMNS
from .._kernels.tree.layout import CHILD, N_LANES
from .._runtime import kernels
from .._runtime.memory import Scratch, temporary_array
from .._runtime.parallel import Workers
from .build import KDTree

STACK_ROWS = 256

# A power of two, and at least 4 * LANES * QUEUE: see `_kernels.link.pending_unions.has_room`.
NOTE_SLOTS = 1 << 14
NO_NOTES = np.empty((0, 2), np.int32)

Frame = tuple[int, int, int, int]


class ComponentState(NamedTuple):
    """See `_kernels.link.component_state`."""

    parent: np.ndarray
    mates: np.ndarray
    loose: np.ndarray
    notes: np.ndarray = NO_NOTES


class NodePairStack:
    """The frames that a walk has yet to take, the last first. See `_kernels.tree.dual_tree`."""

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = np.empty((len(frames) + STACK_ROWS, STACK_COLUMNS), np.uint32)
        self.top = len(frames)
        self.frames[: self.top] = frames

    def with_room(self) -> tuple[np.ndarray, int]:
        if len(self.frames) - self.top < STACK_ROWS // 2:
            room = np.empty((self.top + STACK_ROWS, STACK_COLUMNS), np.uint32)
            self.frames = np.concatenate([self.frames[: self.top], room])
        return self.frames, self.top


def link_tree(tree: KDTree, metric: KernelParams, workers: Workers) -> UnionFind:
    n, chunks = len(tree.order), tree.subtree_ranges
    forest, scratch = UnionFind(temporary_array((n,), np.int32), tree.order, chunks), Scratch()
    loose = temporary_array((len(tree.nodes),), np.uint32)
    loose[:] = 2**32 - 1
    known = ComponentState(forest.parent, temporary_array((n,), np.uint32), loose)
    unwrapped, wraps = metric.unwrapped(), metric.wraps_in(tree.boxes[:, tree.subtrees]).tolist()

    def link_inside(k: int) -> None:
        stack = NodePairStack([entry_within_node(tree.subtrees[k])])
        walk(tree, metric if wraps[k] else unwrapped, known, stack, workers)
        kernels.union_find.flatten(forest.parent, *chunks[k])

    def link_across(stack: NodePairStack) -> np.ndarray:
        notes = scratch.take("notes", (NOTE_SLOTS + 1, 2), np.int32)
        notes[:] = 0
        walk(tree, metric, known._replace(notes=notes), stack, workers)
        kernels.link_components.list_pending_unions(
            notes, merges := np.empty((notes[-1, SECOND] + 1, 2), np.int32)
        )
        return merges[:-1]

    workers.map(link_inside, range(len(chunks)))
    stacks = [NodePairStack(frames) for frames in entries_across_subtrees(tree) if frames]
    while stacks := [stack for stack in stacks if stack.top]:
        forest.merge(*np.concatenate(workers.map(link_across, stacks)).T)
    return forest


def entry_within_node(m: int) -> Frame:
    """All the pairs of points in one node."""
    return m, m, m, 1


def entries_across_subtrees(tree: KDTree) -> list[list[Frame]]:
    """For each subtree, frames in which it meets all the earlier points, the nearest last."""
    roots, earlier = set(tree.subtrees), dict[int, list[tuple[int, int, int]]]({0: []})
    for m, (child, count) in enumerate(tree.nodes[: tree.n_top, [CHILD, N_LANES]].tolist()):
        for lane in range(0 if m in roots else count):
            earlier[child + lane] = earlier[m] + [(m, child, (1 << lane) - 1)] * (lane > 0)
    return [[(root, *rest) for rest in earlier[root]] for root in tree.subtrees]


def walk(
    tree: KDTree,
    metric: KernelParams,
    known: ComponentState,
    stack: NodePairStack,
    workers: Workers,
) -> None:
    """Go on until the stack is empty or the notes are full."""
    arrays = tree.points_and_boxes, tree.nodes, tree.widths, tuple(metric), *known
    while stack.top and (known.notes is NO_NOTES or known.notes[-1, SECOND] < NOTE_SLOTS // 2):
        workers.raise_if_stopped()
        stack.top, work = kernels.link_components.link_node_pairs(*arrays, *stack.with_room())
        workers.work += work

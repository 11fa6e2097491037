"""Link a tree's points on several threads, with no lock and no copy of the forest.

First each subtree is linked on its own, in its own range of the forest. Then each meets those
before it. Meanwhile the forest is only read: a task notes its merges, which are few, and they are
made at the end of a round. A task whose notes are full goes on in the next round.
"""

from typing import NamedTuple

import numpy as np

from .._kernels.layout import CHILD, FRAME_COLUMNS, N_LANES, OTHER
from .compiled import dual_tree, union_find
from .forest import Forest
from .memory import Scratch, temporary
from .space import Metric
from .threads import Workers
from .tree import Tree

STACK_ROWS = 256

# A power of two, and at least 4 * LANES * QUEUE: see `_kernels.notes.has_room`.
NOTE_SLOTS = 1 << 14
NO_NOTES = np.empty((0, 2), np.int32)

Frame = tuple[int, int, int, int]


class Known(NamedTuple):
    """See `_kernels.groups`."""

    parent: np.ndarray
    mates: np.ndarray
    loose: np.ndarray
    notes: np.ndarray = NO_NOTES


class Stack:
    """The frames that a walk has yet to take, the last first. See `_kernels.frames`."""

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = np.empty((len(frames) + STACK_ROWS, FRAME_COLUMNS), np.uint32)
        self.top = len(frames)
        self.frames[: self.top] = frames

    def with_room(self) -> tuple[np.ndarray, int]:
        if len(self.frames) - self.top < STACK_ROWS // 2:
            room = np.empty((self.top + STACK_ROWS, FRAME_COLUMNS), np.uint32)
            self.frames = np.concatenate([self.frames[: self.top], room])
        return self.frames, self.top


def link(tree: Tree, metric: Metric, workers: Workers) -> Forest:
    n, chunks = len(tree.order), tree.chunks
    forest, scratch = Forest(temporary((n,), np.int32), tree.order, chunks), Scratch()
    loose = temporary((len(tree.nodes),), np.uint32)
    loose[:] = 2**32 - 1
    known = Known(forest.parent, temporary((n,), np.uint32), loose)
    unwrapped, wraps = metric.unwrapped(), metric.wraps_in(tree.boxes[:, tree.subtrees]).tolist()

    def link_inside(k: int) -> None:
        stack = Stack([frame_inside(tree.subtrees[k])])
        walk(tree, metric if wraps[k] else unwrapped, known, stack, workers)
        union_find.flatten(forest.parent, *chunks[k])

    def link_across(stack: Stack) -> np.ndarray:
        notes = scratch.take("notes", (NOTE_SLOTS + 1, 2), np.int32)
        notes[:] = 0
        walk(tree, metric, known._replace(notes=notes), stack, workers)
        dual_tree.read_notes(notes, merges := np.empty((notes[-1, OTHER] + 1, 2), np.int32))
        return merges[:-1]

    workers.map(link_inside, range(len(chunks)))
    stacks = [Stack(frames) for frames in frames_across(tree) if frames]
    while stacks := [stack for stack in stacks if stack.top]:
        forest.merge(*np.concatenate(workers.map(link_across, stacks)).T)
    return forest


def frame_inside(m: int) -> Frame:
    """All the pairs of points in one node."""
    return m, m, m, 1


def frames_across(tree: Tree) -> list[list[Frame]]:
    """For each subtree, frames in which it meets all the earlier points, the nearest last."""
    roots, earlier = set(tree.subtrees), dict[int, list[tuple[int, int, int]]]({0: []})
    for m, (child, count) in enumerate(tree.nodes[: tree.n_top, [CHILD, N_LANES]].tolist()):
        for lane in range(0 if m in roots else count):
            earlier[child + lane] = earlier[m] + [(m, child, (1 << lane) - 1)] * (lane > 0)
    return [[(root, *rest) for rest in earlier[root]] for root in tree.subtrees]


def walk(tree: Tree, metric: Metric, known: Known, stack: Stack, workers: Workers) -> None:
    """Go on until the stack is empty or the notes are full."""
    arrays = tree.places, tree.nodes, tree.widths, tuple(metric), *known
    while stack.top and (known.notes is NO_NOTES or known.notes[-1, OTHER] < NOTE_SLOTS // 2):
        workers.check()
        stack.top, work = dual_tree.walk(*arrays, *stack.with_room())
        workers.work += work

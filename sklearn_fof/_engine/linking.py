"""Link a tree's points on several threads, after Mumey (1995).

First each subtree is linked on its own. Subtrees own separate ranges of the forest, so they need
no locks. Then each is linked to those that follow it. A thread does that in its own copy of the
forest, and the copies are merged at the end.
"""

import threading

import numpy as np

from .._kernels.layout import CHILD
from .compiled import dual_tree, union_find
from .forest import Forest
from .space import Metric
from .threads import Workers, spans
from .tree import Tree

# Each copy costs four bytes a point, and speeds up only the smaller part of the work.
MAX_COPIES = 8

STACK_ROWS = 256


def link(tree: Tree, metric: Metric, workers: Workers) -> Forest:
    chunks = tree.chunks
    forest = Forest(np.empty(len(tree.order), np.int32), tree.order, chunks)
    whole = np.zeros(len(tree.nodes), np.int32)

    def link_inside(k: int) -> None:
        root, (start, stop) = tree.subtrees[k], chunks[k]
        forest.parent[start:stop] = np.arange(start, stop, dtype=np.int32)
        walk(tree, metric.within(tree.boxes[root]), forest.parent, whole, [(root, root)], workers)
        union_find.flatten(forest.parent, start, stop)

    workers.map(link_inside, range(len(chunks)))
    if len(chunks) > 1:
        link_across(tree, metric, forest, whole, workers)
    return forest


def link_across(
    tree: Tree, metric: Metric, forest: Forest, whole: np.ndarray, workers: Workers
) -> None:
    tasks = pairs_across(tree)
    n_copies = min(workers.count, MAX_COPIES, len(tasks))
    copies = workers.map(lambda _: (forest.parent.copy(), whole.copy()), range(n_copies - 1))
    unclaimed, mine = [*copies, (forest.parent, whole)], threading.local()

    def link_pairs(pairs: list[tuple[int, int]]) -> None:
        if not hasattr(mine, "copy"):
            mine.copy = unclaimed.pop()
        walk(tree, metric, mine.copy[0], mine.copy[1], pairs, workers)

    workers.map(link_pairs, tasks, limit=n_copies)
    for copy, _ in copies:
        merge_copy(forest, copy, workers)


def merge_copy(forest: Forest, copy: np.ndarray, workers: Workers) -> None:
    def differences(span: tuple[int, int]) -> np.ndarray:
        return span[0] + np.flatnonzero(copy[slice(*span)] != forest.parent[slice(*span)])

    for points in workers.map(differences, spans(len(copy), 1 << 19)):
        forest.merge(points, copy[points])


def pairs_across(tree: Tree) -> list[list[tuple[int, int]]]:
    """For each subtree but the last, its root paired with nodes that cover all later points."""
    roots, children = set(tree.subtrees), tree.nodes[: tree.n_top, CHILD].tolist()
    later: dict[int, list[int]] = {0: []}
    for m, child in enumerate(children):
        if m not in roots:
            later[child], later[child + 1] = [*later[m], child + 1], later[m]
    return [[(root, m) for m in later[root]] for root in tree.subtrees[:-1]]


def walk(
    tree: Tree,
    metric: Metric,
    parent: np.ndarray,
    whole: np.ndarray,
    pairs: list[tuple[int, int]],
    workers: Workers,
) -> None:
    """Link pairs of nodes, the last first."""
    arrays = tree.points, tree.nodes, tree.boxes, tree.widths
    stack, top = np.array(pairs, np.int32), len(pairs)
    while top:
        workers.check()
        stack = with_room(stack, top)
        top, work = dual_tree.walk(*arrays, tuple(metric), parent, whole, stack, top)
        workers.work += work


def with_room(stack: np.ndarray, top: int) -> np.ndarray:
    if len(stack) - top >= STACK_ROWS // 2:
        return stack
    return np.concatenate([stack[:top], np.empty((top + STACK_ROWS, 2), np.int32)])

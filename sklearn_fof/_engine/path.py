"""Link one tree at many rising lengths, a few lengths to a walk. See `_kernels.bridges`."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._kernels.layout import LEAF_SIZE
from .compiled import bridges
from .forest import Forest
from .linking import link, pairs_across, with_room
from .space import Metric
from .threads import Workers
from .tree import Tree

# One walk serves lengths up to this multiple of the last one linked.
MAX_GROWTH = 1.45

# With more bridges to a point than this, linking afresh is cheaper. So memory stays linear.
MAX_BRIDGES = 6


class TooManyBridges(Exception):
    """Ends a walk that is not worth finishing."""


def link_rising(
    tree: Tree, lengths: Sequence[float], metrics: Sequence[Metric], workers: Workers
) -> Iterator[Forest]:
    """Yield the exact forest at each length. Each is valid until the next is asked for."""
    forest = link(tree, metrics[0], workers)
    yield forest
    done, most = 1, len(lengths)
    while done < len(lengths):
        reach = lengths[done - 1] * MAX_GROWTH
        count = min(int(np.searchsorted(lengths, reach, side="right")) - done, most)
        if count < 2:
            forest = link(tree, metrics[done], workers)
            yield forest
            done, most = done + 1, most + 1
            continue
        try:
            parts = find_bridges(tree, metrics[done + count - 1], forest, workers)
        except TooManyBridges:
            most = count // 4
            continue
        for metric in metrics[done : done + count]:
            parts = [
                part[: bridges.cross_bridges(tree.points, tuple(metric), forest.parent, part)]
                for part in parts
            ]
            yield forest
        done, most = done + count, 2 * most if count == most else most


def find_bridges(tree: Tree, metric: Metric, forest: Forest, workers: Workers) -> list[np.ndarray]:
    """Pairs of points in different groups, among which are all such pairs of friends."""
    roots = np.concatenate([forest.flatten(), np.zeros(LEAF_SIZE, np.int32)])
    whole = np.empty(len(tree.nodes), np.int32)
    bridges.mark_whole(tree.nodes, tuple(metric), roots, whole)
    arrays = tree.points, tree.nodes, tree.boxes, tree.widths, tuple(metric), roots, whole
    later = [*pairs_across(tree), []]

    def search(k: int) -> np.ndarray:
        root, (start, stop) = tree.subtrees[k], forest.chunks[k]
        stack = np.array([*later[k], (root, root)], np.int32)
        room = MAX_BRIDGES * max(stop - start, len(roots) // len(later))
        found = np.empty((room + LEAF_SIZE**2, 2), np.int32)
        top, count = len(stack), 0
        while top:
            workers.check()
            if count >= room:
                raise TooManyBridges
            stack = with_room(stack, top)
            top, count = bridges.list_bridges(*arrays, stack, top, found, count)
        return found[:count].copy()

    return workers.map(search, range(len(later)))

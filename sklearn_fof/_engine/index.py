"""A set of points that is ready to be linked at any length, or searched."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .._kernels.layout import STOP
from .compiled import counting, nearest
from .edges import Edges
from .forest import Forest
from .helpers import crew
from .linking import link
from .memory import Scratch
from .path import TreeLinker, link_rising
from .space import Metric, Space
from .spanning import span
from .threads import Workers, spans
from .tree import Tree, build_tree

LEAVES_IN_A_TASK = 1 << 10


class Index(ABC):
    """The questions that every kind of index answers."""

    # Whether it shares no memory with the input, and so may outlive the fit.
    lasting = False

    # Whether `rows` can give its points back as they were given.
    verbatim = False

    @abstractmethod
    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        """Yield the forest at each of rising lengths, valid until the next is asked for."""

    @abstractmethod
    def nearest(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        """For each row, the nearest point within the length, the lowest of equals, or else -1."""

    @abstractmethod
    def count(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        """Each point's friends, itself included. A count may stop once it reaches ``enough``."""

    @abstractmethod
    def span(self, workers: Workers) -> Edges:
        """A minimum spanning forest, which is the same on any number of threads."""

    def rows(self) -> np.ndarray:
        raise NotImplementedError

    def may_hold(self, X: np.ndarray) -> bool:
        """A quick test that ``X``, which has their shape, might equal `rows`."""
        return True


class TreeIndex(Index):
    """A kd-tree, which holds its own copy of the points."""

    lasting = True

    def __init__(self, space: Space, X: np.ndarray, workers: Workers) -> None:
        embedded = space.embed(X, workers)
        self.space, self.verbatim = space, embedded is X
        self.tree = build_tree(embedded, space.scales, workers)

    def rows(self) -> np.ndarray:
        return self.tree.rows()

    def may_hold(self, X: np.ndarray) -> bool:
        some = np.arange(0, len(X), len(X) // 64 + 1)
        return np.array_equal(X[self.tree.order[some]], self.tree.points[:, some].T)

    def metric(self, length: float, epsilon: float) -> Metric:
        return self.space.metric(length, epsilon, self.tree.points.dtype)

    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        metrics = [self.metric(length, epsilon) for length in lengths]
        if epsilon:  # Which optional links are made depends on the walk, so none is shared.
            return (link(self.tree, metric, workers) for metric in metrics)
        return link_rising(TreeLinker(self.tree, metrics, workers), lengths)

    @crew()
    def nearest(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        tree, metric, scratch = self.tree, self.metric(length, 0.0), Scratch()
        arrays = tree.places, tree.order, tree.nodes, metric.both_ways()
        queries = build_tree(self.space.embed(X, workers), self.space.scales, workers)
        edges = np.append(np.int32(0), queries.nodes[queries.leaves, STOP])
        rows = np.empty(len(X), np.int32)

        def search(leaves: tuple[int, int]) -> None:
            cuts = edges[leaves[0] : leaves[1] + 1]
            chunk = queries.points[:, cuts[0] : cuts[-1]].astype(np.float64, order="C")
            asked = chunk, queries.order[cuts[0] : cuts[-1]], cuts - cuts[0]
            (stack, bounds), done = tree.descent(scratch), 0
            while done < len(cuts) - 1:
                workers.check()
                done, work = nearest.search(*arrays, *asked, done, stack, bounds, rows)
                workers.work += work

        workers.map(search, batches_of_leaves(queries))
        return rows

    def count(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        tree, metrics, scratch = self.tree, self.metric(length, 0.0).both_ways(), Scratch()
        arrays = tree.places, tree.order, tree.nodes, tree.widths, metrics, enough
        counts = np.empty(len(tree.order), np.int32)

        def search(batch: tuple[int, int]) -> None:
            leaves = tree.leaves[slice(*batch)]
            while len(leaves):
                workers.check()
                done, work = counting.count_friends(*arrays, leaves, *tree.descent(scratch), counts)
                leaves, workers.work = leaves[done:], workers.work + work

        workers.map(search, batches_of_leaves(tree))
        return counts

    def span(self, workers: Workers) -> Edges:
        return span(self.tree, self.space, workers)


def batches_of_leaves(tree: Tree) -> list[tuple[int, int]]:
    return spans(len(tree.leaves), LEAVES_IN_A_TASK * 3 // len(tree.points) + 1)

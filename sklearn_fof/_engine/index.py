"""A set of points that is ready to be linked at any length, or searched."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from .compiled import nearest
from .forest import Forest
from .linking import link
from .path import TreeLinker, link_rising
from .space import Metric, Space
from .threads import Workers, spans
from .tree import build_tree

QUERIES_IN_A_TASK = 1 << 13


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

    def rows(self) -> np.ndarray:
        raise NotImplementedError


class TreeIndex(Index):
    """A kd-tree, which holds its own copy of the points."""

    lasting = True

    def __init__(self, space: Space, X: np.ndarray, workers: Workers) -> None:
        embedded = space.embed(X, workers)
        self.space, self.verbatim = space, embedded is X
        self.tree = build_tree(embedded, space.scales, workers)

    def rows(self) -> np.ndarray:
        return self.tree.rows()

    def metric(self, length: float, epsilon: float) -> Metric:
        return self.space.metric(length, epsilon, self.tree.points.dtype)

    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        metrics = [self.metric(length, epsilon) for length in lengths]
        if epsilon:  # Which optional links are made depends on the walk, so none is shared.
            return (link(self.tree, metric, workers) for metric in metrics)
        return link_rising(TreeLinker(self.tree, metrics, workers), lengths)

    def nearest(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        tree, metric = self.tree, tuple(self.metric(length, 0.0))
        arrays = tree.points, tree.order, tree.nodes, tree.boxes, metric
        # In the order of a tree of their own, queries find the nodes they need in the cache.
        queries = build_tree(self.space.embed(X, workers), self.space.scales, workers)
        rows = np.empty(len(X), np.int32)

        def search(span: tuple[int, int]) -> None:
            chunk = queries.points[:, slice(*span)].astype(np.float64, order="C")
            found, done = np.empty(chunk.shape[1], np.int32), 0
            stack, gaps = np.empty(len(tree.nodes) + 1, np.int32), np.empty(len(tree.nodes) + 1)
            while done < len(found):
                workers.check()
                done, work = nearest.search(*arrays, chunk, done, stack, gaps, found)
                workers.work += work
            rows[queries.order[slice(*span)]] = found

        workers.map(search, spans(len(X), QUERIES_IN_A_TASK * 3 // len(tree.points) + 16))
        return rows

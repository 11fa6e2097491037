"""The interface that every kind of index implements.

An index is a search structure over some points, such as a kd-tree. It numbers them from 0, in the
order in which it was given them. Two points are friends if their distance is at most the linking
length, and to link them is to merge their components in a union-find.

An index may be built with a `RowMetadata`. Points in different segments are then infinitely far
apart, and every distance is divided by the mean of the two points' length scales.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kernels.common.pair_buffer import FIRST
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata


class Nearest(NamedTuple):
    """Each query's nearest point within a length, and its distance."""

    points: np.ndarray  # The point's number, or -1 if there is none.
    distances: np.ndarray  # This is inf if there is none, and may be NaN if it was not asked for.

    @classmethod
    def none(cls, n_queries: int) -> Self:
        """Return new arrays for that many queries, none of which has found a point yet."""
        return cls(np.full(n_queries, -1), np.full(n_queries, np.inf))

    @classmethod
    def concatenate(cls, parts: Sequence["Nearest"]) -> Self:
        """Join the results for consecutive batches of queries."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def renumbered(self, numbers: np.ndarray) -> "Nearest":
        """Return the same result, with each point i renamed ``numbers[i]``."""
        return Nearest(np.where(self.points >= 0, numbers[self.points], -1), self.distances)

    def put(self, queries: np.ndarray | slice, found: "Nearest") -> None:
        """Store the result that was found for some of the queries."""
        self.points[queries], self.distances[queries] = found


class Index(ABC):
    """A set of points that can be linked or searched, at a linking length that each call gives.

    Each method spreads its work over the threads of the ``workers`` that it is given.
    """

    # Whether the index shares no memory with the array passed to an estimator's `fit`. Only then
    # may the estimator keep the index after the fit, since the user may change that array.
    owns_data = False

    # Whether the index holds its own copy of the points, unchanged, so that `input_rows` can return
    # them. This implies ``owns_data``.
    stores_input = False

    # Whether the minimum spanning tree takes less time than linking at the many lengths of an
    # automatic search, from where no points link to where all do.
    prefers_spanning_tree = False

    @abstractmethod
    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the connected components of friends at each of the increasing ``lengths``.

        Each union-find is valid only until the next is requested. It may hold the points in any
        order: its element i is the point with the number ``order[i]``, where ``order`` is an
        attribute of the union-find. With ``epsilon`` above 0, an index may also link pairs that are
        up to ``1 + epsilon`` times the length apart. The caller may overwrite and keep the last
        union-find's ``parent``.
        """

    @abstractmethod
    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return, for each row of ``X``, the nearest indexed point within ``length``.

        ``X`` is a dense or CSR matrix, and ``metadata`` has the same fields for its rows as the
        index was built with. Of equally near points, the one with the lowest number is taken.
        Without ``measure``, an index may save the work of converting the distances.
        """

    @abstractmethod
    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return the number of friends of each point, counting the point itself.

        Once a point's count has reached ``max_count``, its further friends may be left out. So,
        unless the ``options`` give some points negative multiplicities, the counts below
        ``max_count`` are exact.
        """

    @abstractmethod
    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, the same on any number of threads.

        Each edge is a pair of point numbers, with their distance as its weight. Where some points
        are at no finite distance from the others, the result is a forest.
        """

    @abstractmethod
    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Call ``add(pairs, distances)`` with every pair of friends once, in batches, on threads.

        The pairs, and the two points of each, come in any order. No point is paired with itself.
        Under an asymmetric metric, a pair has the smaller of its two distances. If the mask
        ``is_query`` is given, only the pairs of a query and a point that is no query are listed,
        with the distance from the query.
        """

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each point that ``is_query`` the lowest label among its friends, if any has one.

        ``labels`` is an int32 array with -1 for no label, which every query must start with. It is
        changed in place, but no query passes its new label on. The metric must be symmetric.
        """
        # As an unsigned integer, -1 is above every label.
        given, lowest, lock = (
            labels.view(np.uint32).copy(),
            labels.view(np.uint32),
            threading.Lock(),
        )

        def add(pairs: np.ndarray, _: np.ndarray) -> None:
            queries = np.where(is_query[pairs[:, FIRST]], *pairs.T)
            offered = np.minimum(*given[pairs].T)
            with lock:
                np.minimum.at(lowest, queries, offered)

        self.find_pairs(length, add, workers, is_query)

    def input_rows(self) -> np.ndarray:
        """Return the points as they were given. Only an index that `stores_input` can."""
        raise NotImplementedError

    def may_equal_input(self, X: np.ndarray) -> bool:
        """Return False if a quick look shows that ``X`` differs from `input_rows`.

        ``X`` must have the shape of those rows. True proves nothing, and is the default.
        """
        return True

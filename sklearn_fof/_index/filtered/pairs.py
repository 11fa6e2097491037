"""List all the pairs of friends, by verifying the candidates of a filter or of a kd-tree.

Two points are *friends* if the ``exact`` distance puts them within the linking length. A filter
lists *candidates*, which include all friends. ``make_filter(points, length)`` builds one. `Pairs`
is an int32 array of shape (n_pairs, 2), and `PreparedRows` is a dense or CSR matrix of points.
"""

from dataclasses import dataclass

import numpy as np

from ..._graph.csr import PairConsumer
from ..._kdtree.cross_pairs import stream_near_pairs
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._runtime.parallel import Workers
from ..filters.base import FilterFactory, Pairs, build_filter
from ..filters.radius_query import RadiusQueryFilter
from ..rows import PreparedRows, contiguous_rows
from .exact_distance import ExactDistance
from .self_join import NoAccumulator, self_join
from .tree_join import outer_params


@dataclass(frozen=True)
class PairSearch:
    """Ways to pass the friends among ``points`` to ``add(pairs, distances)``, on threads."""

    points: PreparedRows
    exact: ExactDistance
    length: float
    add: PairConsumer
    workers: Workers

    def verify(self, pairs: Pairs) -> None:
        """Pass on those of some candidates that are friends."""
        points = self.points
        self.add(*self.exact.keep_friends(points, points, self.length, pairs, self.workers))

    def by_filter(self, make_filter: FilterFactory) -> None:
        """Find each pair of two points once, with a filter."""
        self_join(
            self.points,
            self.length,
            make_filter,
            NoAccumulator(),
            lambda _, pairs: self.verify(pairs),
            self.workers,
        )

    def on_tree(self, tree_filter: RadiusQueryFilter) -> None:
        """Find each pair of two points once, on a tree that holds each embedded point once."""
        tree, params = tree_filter.tree, outer_params(tree_filter)
        stream_near_pairs(
            tree, params, None, lambda pairs: self.verify(tree.order.take(pairs)), self.workers
        )

    def between(self, first: np.ndarray, second: np.ndarray, make_filter: FilterFactory) -> None:
        """Find the pairs of one of the ``first`` points and one of the ``second``, in that order.

        Both are int32 arrays of point numbers. A point that is in both is paired with itself too.
        """
        if not len(first) or not len(second):
            return
        candidate_filter = build_filter(
            make_filter, contiguous_rows(self.points, second), self.length, self.workers
        )

        def search(batch: tuple[int, int]) -> None:
            numbers = first[slice(*batch)]
            queries = contiguous_rows(self.points, numbers)
            for pairs in candidate_filter.all_candidates(
                queries, np.full(len(numbers), self.length)
            ):
                self.workers.raise_if_stopped()
                self.verify(np.column_stack([numbers[pairs[:, FIRST]], second[pairs[:, SECOND]]]))

        self.workers.map(search, candidate_filter.query_batches(len(first), self.workers.count))

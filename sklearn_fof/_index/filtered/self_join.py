"""Run a candidate filter over all pairs of a set of points, on several threads.

Each point in turn is the *query*, and is compared with the points after it. The filter lists the
pairs that may be friends (within the linking length), and a function verifies them and records the
result in an `Accumulator`. `Pairs` is an int32 array of shape (n_pairs, 2). `PreparedRows` is a
dense or CSR matrix of points, and a *row* is a point's index in the one given to `self_join`.

The points of a set are *done* if no two of them need comparing any more: they are in one component
of a union-find, or all have as many friends as need counting. Pairs of two such points may be
skipped, so that a length at which all points are friends is quick.
"""

import math
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ..._graph.union_find import UnionFind
from ..._runtime import kernels
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..filters.base import CandidateFilter, FilterFactory, Pairs
from ..rows import PreparedRows, contiguous_rows

# Verifies candidate pairs. It is given the thread's own copy of an accumulator's values, which it
# may update, and then the pairs.
Verifier: TypeAlias = Callable[[np.ndarray, Pairs], None]


class Accumulator(Protocol):
    """The result of the pairs verified so far. Each thread updates its own copy."""

    @property
    def values(self) -> np.ndarray:
        """An array with one entry for each point, such as its parent or its number of friends."""

    def are_done(self, rows: np.ndarray) -> np.ndarray:
        """Return a mask over ``rows`` of a large subset, no two of which need comparing."""

    def combine(self, copies: Collection[np.ndarray]) -> None:
        """Take in the updates that the threads have made to their copies of `values`."""


@dataclass
class ComponentAccumulator:
    """Accumulates components. The one that holds most of the rows asked about counts as done."""

    union_find: UnionFind  # its points are in the order of their rows, so ``order`` is 0, 1, 2, ...

    @property
    def values(self) -> np.ndarray:
        return self.union_find.parent

    def are_done(self, rows: np.ndarray) -> np.ndarray:
        roots = self.union_find.flatten()[rows]  # `flatten` returns the root of every point.
        return roots == np.bincount(roots).argmax()

    def combine(self, copies: Collection[np.ndarray]) -> None:
        for parent in copies:  # Merge each point with its parent in that copy.
            self.union_find.merge(self.union_find.order, parent)


@dataclass
class CountAccumulator:
    """Accumulates each point's number of friends. A point with ``max_count`` of them is done."""

    values: np.ndarray
    max_count: int

    def are_done(self, rows: np.ndarray) -> np.ndarray:
        return self.values[rows] >= self.max_count

    def combine(self, copies: Collection[np.ndarray]) -> None:
        # Each copy started as ``values``, so the difference is what its thread has added.
        self.values += sum(counts - self.values for counts in copies)


class NoAccumulator:
    """Accumulates nothing, for a join that needs every pair. No point is ever done."""

    values = np.empty(0)

    def are_done(self, rows: np.ndarray) -> np.ndarray:
        return np.zeros(len(rows), bool)

    def combine(self, copies: Collection[np.ndarray]) -> None:
        pass


def self_join(
    points: PreparedRows,
    length: float,
    make_filter: FilterFactory,
    accumulator: Accumulator,
    verify: Verifier,
    workers: Workers,
) -> None:
    """Pass each pair of friends to ``verify`` once, though perhaps not if both points are done.

    ``make_filter(points, length)`` builds the filter, on all the points or on those that remain.

    Pairs that are not friends may be passed too. The join pauses now and then. If enough of the
    remaining points are done by then, it moves those to the end, where none has to be a query.
    """
    n_points = points.shape[0]
    rows = np.arange(n_points, dtype=np.int32)  # The filter holds these rows, in this order.
    start, n_queries, candidate_filter = 0, n_points, None  # The queries are rows[start:n_queries].
    while start < n_queries:
        if (reordered := done_last(rows[start:], n_queries - start, accumulator)) is not None:
            (rows, n_queries), start, candidate_filter = reordered, 0, None
            if not n_queries:
                return
        if candidate_filter is None:
            remaining = points if n_queries == n_points else contiguous_rows(points, rows)
            candidate_filter = make_filter(remaining, length)
            del remaining  # Only the filter may keep this copy alive.
        # A pause comes after each of these numbers of queries. They increase, and the last is
        # beyond all the rows.
        pauses = (
            math.ceil(share * len(rows)) + cost_model.PAUSE_EXTRA_POINTS
            for share in cost_model.PAUSE_SHARES
        )
        # The filter works best with ``queries_per_call`` queries at a time. So, except at the
        # start, a pause that would come after less than half that many is skipped.
        earliest = start + candidate_filter.queries_per_call // 2 if start else 0
        stop = min(next((pause for pause in pauses if pause >= earliest), n_queries), n_queries)
        join_queries(candidate_filter, rows, (start, stop), accumulator, verify, workers)
        start = stop


def done_last(
    rows: np.ndarray, n_queries: int, accumulator: Accumulator
) -> tuple[np.ndarray, int] | None:
    """Return the rows with those that are done at the end, and the number of the others.

    The first ``n_queries`` rows are still to be queries. The result is None if the new order would
    not skip enough pairs to pay for rebuilding the filter.
    """
    is_done, n_rows = accumulator.are_done(rows), len(rows)
    n_done = int(is_done.sum())
    # These are twice the numbers of pairs that hold a query, without and with the new order.
    pairs_now, pairs_reordered = n_rows**2 - (n_rows - n_queries) ** 2, n_rows**2 - n_done**2
    if pairs_reordered > cost_model.REBUILD_PAIR_SHARE * pairs_now or n_done < 2:
        return None
    return np.concatenate([rows[~is_done], rows[is_done]]), n_rows - n_done


def join_queries(
    candidate_filter: CandidateFilter,
    rows: np.ndarray,
    queries: tuple[int, int],
    accumulator: Accumulator,
    verify: Verifier,
    workers: Workers,
) -> None:
    """Compare a (start, stop) range of the filter's points with all the points after each.

    Point k of the filter is ``rows[k]`` to ``verify`` and to the accumulator.
    """
    first, n_queries = queries[0], queries[1] - queries[0]
    # The thread count follows from the filter's estimated nanoseconds to test one pair and to
    # prepare one point. A filter that does not test every pair has an ``ns_per_pair`` of 0.
    ns_per_pair = candidate_filter.ns_per_pair or cost_model.UNPRICED_PAIR_NS
    cost = n_queries * ((len(rows) - first) * ns_per_pair + candidate_filter.ns_per_point)
    n_threads = min(workers.count, int(cost / cost_model.NS_PER_THREAD) + 1)
    # A batch is the queries of one task. A filter may test a pair of two such queries twice,
    # although it lists the pair only once. To limit that waste, a batch is at most an eighth of the
    # points, plus 64 so that it is never tiny.
    batch_size = min(candidate_filter.queries_per_call, len(rows) // 8 + 64)
    n_tasks = math.ceil(n_queries / batch_size / n_threads) * n_threads
    copies: dict[int, np.ndarray] = {}  # Each thread has one, by its identifier.

    def compare(batch: tuple[int, int]) -> None:
        if (values := copies.get(threading.get_ident())) is None:
            values = copies[threading.get_ident()] = accumulator.values.copy()
        start, stop = first + batch[0], first + batch[1]
        for pairs in candidate_filter.self_candidates(start, stop):
            workers.raise_if_stopped()
            if len(pairs):
                # The filter numbers the queries from ``start``. Turn both sides into rows.
                kernels.verify_pairs.pairs_to_rows(pairs, start, rows)
                verify(values, pairs)

    workers.map(compare, batches(n_queries, math.ceil(n_queries / n_tasks)), limit=n_threads)
    accumulator.combine(copies.values())

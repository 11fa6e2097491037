"""Run a candidate filter over all pairs of a set of points, on several threads.

Each point in turn is the *query*, and is compared with the points after it. The filter lists the
pairs that may be friends (within the linking length), and a function verifies them and records the
result in an `Accumulator`. `Pairs` is an int32 array of shape (n_pairs, 2). `PreparedRows` is a
dense or CSR matrix of points, and a *row* is a point's index in the one given to `self_join`.

A *crowd* is a large set of points of which no two need comparing any more: they are in one
component of a union-find, or all have as many friends as need counting. The pairs within a crowd
may be skipped, so that near-copies are quick, as is a length at which all points are friends.
"""

import math
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._graph.union_find import UnionFind
from ..._runtime import kernels
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..filters.base import CandidateFilter, FilterFactory, Pairs, build_filter
from ..filters.gemm import EuclideanGemmFilter
from ..rows import PreparedRows, contiguous_rows
from .crowds import NO_CROWD, Arrangement

# Verifies candidate pairs. It is given the thread's own copy of an accumulator's values, which it
# may update, and then the pairs.
Verifier: TypeAlias = Callable[[np.ndarray, Pairs], None]


class Accumulator(Protocol):
    """The result of the pairs verified so far. Each thread updates its own copy."""

    @property
    def values(self) -> np.ndarray:
        """An array with one entry for each point, such as its parent or its number of friends."""

    def crowd_ids(self, rows: np.ndarray) -> np.ndarray:
        """Return an id for each row, or NO_CROWD. Rows with equal ids need no comparing."""

    def combine(self, copies: Collection[np.ndarray]) -> None:
        """Take in the updates that the threads have made to their copies of `values`."""


@dataclass
class ComponentAccumulator:
    """Accumulates components, each of which may be a crowd."""

    union_find: UnionFind  # its points are in the order of their rows, so ``order`` is 0, 1, 2, ...

    @property
    def values(self) -> np.ndarray:
        return self.union_find.parent

    def crowd_ids(self, rows: np.ndarray) -> np.ndarray:
        return self.union_find.flatten()[rows]  # `flatten` returns the root of every point.

    def combine(self, copies: Collection[np.ndarray]) -> None:
        for parent in copies:  # Merge each point with its parent in that copy.
            self.union_find.merge(self.union_find.order, parent)


@dataclass
class CountAccumulator:
    """Accumulates each point's number of friends. Those with ``max_count`` of them are a crowd."""

    values: np.ndarray
    max_count: int

    def crowd_ids(self, rows: np.ndarray) -> np.ndarray:
        return np.where(self.values[rows] >= self.max_count, 0, NO_CROWD)

    def combine(self, copies: Collection[np.ndarray]) -> None:
        # Each copy started as ``values``, so the difference is what its thread has added.
        self.values += sum(counts - self.values for counts in copies)


class NoAccumulator:
    """Accumulates nothing, for a join that needs every pair. There is never a crowd."""

    values = np.empty(0)

    def crowd_ids(self, rows: np.ndarray) -> np.ndarray:
        return np.full(len(rows), NO_CROWD)

    def combine(self, copies: Collection[np.ndarray]) -> None:
        pass


class Rates(NamedTuple):
    """What the last queries have shown about the time that a filter takes."""

    candidate_share: float  # the share of their pairs that were candidates
    ns_per_candidate: float
    ns_per_point: float  # to build the filter again


@dataclass
class Fallback:
    """Another filter, in case the crowds prove looser than a sample made them seem.

    The first filter was chosen at a price that left out the pairs within crowds. ``choose()``
    returns the filter that is cheapest over all pairs, and its nanoseconds for each pair.
    """

    expected_ns: float  # the price of the first filter
    choose: Callable[[], tuple[FilterFactory, float]]
    ns_per_candidate: float  # to verify a candidate, or to find that it needs no verifying
    spent_ns: float = 0.0

    def better_filter(self, last_ns: float, n_last: int, n_left: int) -> FilterFactory | None:
        """Return the other filter if it is likely to be quicker from here on.

        The last ``n_last`` pairs have taken ``last_ns``, and ``n_left`` pairs remain.
        """
        self.spent_ns += last_ns
        if self.spent_ns < cost_model.FALLBACK_SPENT_SHARE * self.expected_ns:
            return None
        make_filter, ns_per_pair = self.choose()
        # The pairs may yet get cheaper, so wait until the loss is a real share of the other's time.
        has_lost = self.spent_ns >= cost_model.FALLBACK_SPENT_SHARE * ns_per_pair * n_left
        return make_filter if has_lost and last_ns >= ns_per_pair * n_last else None


def self_join(
    points: PreparedRows,
    length: float,
    make_filter: FilterFactory,
    accumulator: Accumulator,
    verify: Verifier,
    workers: Workers,
    is_crowded: bool = False,
    fallback: Fallback | None = None,
) -> None:
    """Pass each pair of friends to ``verify`` once, though perhaps not if they are in one crowd.

    ``make_filter(points, length)`` builds the filter, on all the points or on those that remain.

    Pairs that are not friends may be passed too. The join pauses now and then, and rearranges the
    remaining points by crowd if that saves time. ``is_crowded`` says that the points have many
    friends. They are then taken in a random order, with more pauses, to find every crowd early.
    At a pause, the filter may also be replaced by that of the ``fallback``.
    """
    n_points = points.shape[0]
    rows = np.random.default_rng(0).permutation(n_points) if is_crowded else np.arange(n_points)
    order, is_unchanged = Arrangement.plain(rows.astype(np.int32)), not is_crowded
    # The filter holds ``order.rows``, and those before ``start`` have been queries. Crowds that are
    # known from the outset need save little, since no filter has been built yet.
    start, n_taken, candidate_filter = 0, 0, None
    rates = Rates(candidate_share=1.0, ns_per_candidate=1.0, ns_per_point=1.0)
    while start < order.n_queries:
        if (better := rearranged(order, start, accumulator, rates)) is not None:
            order, start, candidate_filter, is_unchanged = better, 0, None, False
            if not order.n_queries:
                return
        if candidate_filter is None:
            # Only the filter may keep a copy of the points alive.
            candidate_filter = build_filter(
                make_filter,
                points if is_unchanged else contiguous_rows(points, order.rows),
                length,
                workers,
            )
        if is_crowded:
            stop = start + (cost_model.CROWDED_PAUSE_GROWTH - 1) * n_taken
            stop = max(stop, cost_model.PAUSE_EXTRA_POINTS)
        else:
            stop = next_pause(start, len(order.rows), candidate_filter.queries_per_call)
        stop, n_visits = min(stop, order.n_queries), candidate_filter.n_visits
        n_candidates = join_queries(
            candidate_filter, order, (start, stop), accumulator, verify, workers
        )
        ns_of_visits = (candidate_filter.n_visits - n_visits) * candidate_filter.ns_per_visit
        least_ns, most_ns = cost_model.CROWD_CANDIDATE_NS
        n_pairs = order.n_pairs(start) - order.n_pairs(stop)
        rates = Rates(
            candidate_share=n_candidates / n_pairs,
            ns_per_candidate=min(least_ns + ns_of_visits / (n_candidates + 1), most_ns),
            ns_per_point=candidate_filter.ns_per_point + least_ns,
        )
        start, n_taken = stop, n_taken + stop - start
        if fallback is not None and start < order.n_queries:
            last_ns = ns_of_visits + n_candidates * fallback.ns_per_candidate
            last_ns += n_pairs * candidate_filter.ns_per_pair
            other = fallback.better_filter(last_ns, n_pairs, order.n_pairs(start))
            if other is not None and other is not make_filter:
                make_filter, fallback = other, None
                order, start, candidate_filter, is_unchanged = order.after(start), 0, None, False


def next_pause(start: int, n_points: int, queries_per_call: int) -> int:
    """Return the query before which to pause next, which may be beyond all the points."""
    if n_points <= cost_model.MAX_UNPAUSED_POINTS:
        return n_points
    pauses = (
        math.ceil(share * n_points) + cost_model.PAUSE_EXTRA_POINTS
        for share in cost_model.PAUSE_SHARES
    )
    # The filter works best with ``queries_per_call`` queries at a time. So, except at the start, a
    # pause that would come after less than half that many is skipped.
    earliest = start + queries_per_call // 2 if start else 0
    return next((pause for pause in pauses if pause >= earliest), n_points)


def rearranged(
    order: Arrangement, start: int, accumulator: Accumulator, rates: Rates
) -> Arrangement | None:
    """Return the points from the place ``start`` on, arranged by the crowds that are now known.

    The result is None if that would not skip enough pairs to pay for rebuilding the filter.
    """
    rows = order.rows[start:]
    better = Arrangement.by_crowd(rows, accumulator.crowd_ids(rows), cost_model.MIN_CROWD)
    if better is None:
        return None
    n_pairs = order.n_pairs(start)
    n_skipped = n_pairs - better.n_pairs()
    if n_skipped >= (1 - cost_model.REBUILD_PAIR_SHARE) * n_pairs:
        return better
    # At best, all the pairs that are skipped would have been candidates.
    ns_saved = min(n_skipped, rates.candidate_share * n_pairs) * rates.ns_per_candidate
    return better if ns_saved > cost_model.REBUILD_GAIN * len(rows) * rates.ns_per_point else None


def join_queries(
    candidate_filter: CandidateFilter,
    order: Arrangement,
    queries: tuple[int, int],
    accumulator: Accumulator,
    verify: Verifier,
    workers: Workers,
) -> int:
    """Compare a (start, stop) range of the filter's points with later ones. Count the candidates.

    Point k of the filter is ``order.rows[k]`` to ``verify`` and to the accumulator.
    """
    rows, first, n_queries = order.rows, queries[0], queries[1] - queries[0]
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

    def compare(batch: tuple[int, int]) -> int:
        if (values := copies.get(threading.get_ident())) is None:
            values = copies[threading.get_ident()] = accumulator.values.copy()
        start, stop, n_candidates = first + batch[0], first + batch[1], 0
        for pairs in candidate_filter.self_candidates(start, order.first_points[start:stop]):
            workers.raise_if_stopped()
            n_candidates += len(pairs)
            if len(pairs):
                # The filter numbers the queries from ``start``. Turn both sides into rows.
                kernels.verify_pairs.pairs_to_rows(pairs, start, rows)
                verify(values, pairs)
        return n_candidates

    tasks = batches(n_queries, math.ceil(n_queries / n_tasks))
    n_candidates = sum(workers.map(compare, tasks, limit=n_threads))
    accumulator.combine(copies.values())
    return n_candidates


def count_by_products(
    products: EuclideanGemmFilter,
    multiplicities: np.ndarray,
    accumulator: CountAccumulator,
    verify: Verifier,
    workers: Workers,
) -> None:
    """Count all friends by matrix products, and pass only the pairs in doubt to ``verify``."""
    copies: dict[int, np.ndarray] = {}  # Each thread has one, by its identifier.

    def count(batch: tuple[int, int]) -> None:
        if (counts := copies.get(threading.get_ident())) is None:
            counts = copies[threading.get_ident()] = accumulator.values.copy()
        for pairs in products.count_sure_friends(*batch, multiplicities, counts):
            workers.raise_if_stopped()
            if len(pairs):
                verify(counts, pairs)

    workers.map(count, batches(products.n_points, products.queries_per_call))
    accumulator.combine(copies.values())

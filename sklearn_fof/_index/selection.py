"""Choose the quickest search structure for an operation, by trying the alternatives on samples.

`choose_index` decides between a kd-tree and a *filter*, which cheaply rules out distant pairs and
*passes* the rest, its *candidates*, to be verified by the exact distance. `plan_filter` decides
among the filters. Both count work instead of reading a clock, and turn it into nanoseconds with the
prices in `cost_model`, where ``PRICE.of(n)`` is ``PRICE.fixed`` plus the time for n units of work.
So the same points always get the same choice. The choice can affect the labels only under the
estimator's mode="approximate", in which pairs slightly beyond the linking length may be linked too.

A *length* is a linking length, and two points within it are *friends*. To *link* points is to find
the connected components of friends. A *trial* is a run on a sample, and the *job* is the run on all
the points. A *query* is a point whose nearest friend among the indexed points is wanted.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import cache, partial
from typing import Literal, NamedTuple, Protocol, cast

import numpy as np

from .._graph.union_find import UnionFind
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model
from .filtered.crowds import NO_CROWD, Arrangement
from .filtered.exact_distance import ExactDistance, all_pairs
from .filters.base import CandidateFilter, FilterFactory, Pairs, PricedFactory, build_filter
from .filters.gemm import EuclideanGemmFilter
from .rows import PreparedRows, contiguous_rows


class Operation(Enum):
    """The five questions that an index, which is a search structure over some points, answers."""

    LINK = auto()
    COUNT_FRIENDS = auto()
    NEAREST = auto()
    MINIMUM_SPANNING_TREE = auto()
    FIND_PAIRS = auto()


class TreeOrFilter(Protocol):
    """An index that can answer with either a kd-tree or a filter, and can price both."""

    # Whether the tree evaluates the metric itself. Otherwise its pairs need verifying too.
    tree_is_exact: bool

    # Whether the tree is quicker at linking, for each length at which that has been decided.
    tree_links_faster: dict[float, bool]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points, and of features."""

    def tree_cost(self, length: float | None, point_numbers: np.ndarray) -> float:
        """Link only the given points on a tree, and return the nanoseconds of work counted.

        Without a length, find their minimum spanning tree instead.
        """

    def filter_cost(self, length: float | None) -> float:
        """Estimate the nanoseconds to link all points with the best filter.

        Without a length, estimate those for their minimum spanning tree instead.
        """

    def tree_nearest_work(self, length: float, queries: Rows) -> int:
        """Return how many coordinates a tree of all points reads to answer the queries."""


def choose_index(
    index: TreeOrFilter,
    operation: Operation,
    length: float | None = None,
    queries: Rows | None = None,
) -> Literal["tree", "filter"]:
    """Return the quicker way for the index to carry out an operation.

    The minimum spanning tree takes no ``length``, and only a search for the nearest takes
    ``queries``. Counting or listing friends visits the same pairs as linking, and follows it.
    """
    n_points, n_features = index.shape
    if not index.tree_is_exact and n_points <= cost_model.NO_TRIAL_POINTS:
        # Such a tree is traversed twice, for the pairs that are surely friends and for those that
        # need verifying. On so few points, one pass of a filter is quicker.
        return "filter"
    if tree_always_wins(n_features):
        return "tree"
    tree_cost = partial(index.tree_cost, length)
    filter_cost = cache(partial(index.filter_cost, length))
    if operation is Operation.MINIMUM_SPANNING_TREE:
        return "tree" if tree_is_cheaper(index.shape, tree_cost, filter_cost) else "filter"

    assert length is not None
    if length not in index.tree_links_faster:
        index.tree_links_faster[length] = tree_is_cheaper(index.shape, tree_cost, filter_cost)
    if not index.tree_links_faster[length]:
        return "filter"
    if operation is Operation.NEAREST:
        assert queries is not None
        return "tree" if tree_searches_faster(index, length, queries) else "filter"
    return "tree"


def tree_always_wins(n_features: int) -> bool:
    """Return whether there are so few features that no filter can beat a kd-tree."""
    return n_features <= cost_model.ALWAYS_TREE_FEATURES


def tree_is_cheaper(
    shape: tuple[int, int],
    tree_cost: Callable[[np.ndarray], float],
    filter_cost: Callable[[], float],
) -> bool:
    """Return whether the tree's cost for all the points is likely to be below the filter's.

    ``tree_cost(point_numbers)`` runs the tree on a sample. Ever larger samples show how fast its
    cost grows. A sample is sparser than the whole, so the tree's cost tends to be overestimated,
    though less so on a longer job, which can afford larger samples. ``filter_cost`` runs trials of
    its own, so it is called only where needed. ``shape`` is (n_points, n_features).
    """
    n_points, n_features = shape
    n_pairs = n_points * n_points / 2
    # A traversal is priced by the coordinates read. At worst it prunes nothing and reads all pairs.
    if cost_model.TREE_TRAVERSAL.of(n_pairs * n_features) < cost_model.SMALL_TREE_NS:
        return True
    if n_points <= cost_model.NO_TRIAL_POINTS:
        return False
    min_filter_cost = n_pairs * cost_model.MIN_FILTER_PAIR_NS
    size = min(
        int(n_points * cost_model.TREE_SAMPLE_SHARE) + cost_model.TREE_SAMPLE_EXTRA,
        cost_model.TREE_SAMPLE_MAX,
    )
    first_trial = cost_model.TREE_TRAVERSAL.of(size * size / 2 * n_features)
    worth_trying = cost_model.MIN_TRIALS_IN_JOB * (cost_model.TREE_TRIAL_OVERHEAD_NS + first_trial)
    # The tree is not tried if the filter's whole job costs no more than a few trials would.
    if min_filter_cost < worth_trying and filter_cost() < worth_trying:
        return False

    growth, previous_cost = cost_model.TREE_SAMPLE_GROWTH, 0.0
    while True:
        cost = tree_cost(sample_rows(n_points, size)) + 1  # The 1 keeps the logarithm finite.
        # The cost grows as size**power, with 1 <= power <= 2. Until that is measured, assume 2.
        power = min(max(math.log(cost / previous_cost, growth), 1), 2) if previous_cost else 2
        build_cost = cost_model.TREE_BUILD.of(n_points * n_features)
        estimate = cost * (n_points / size) ** power + build_cost
        if estimate < min_filter_cost or estimate < cost_model.CLEAR_WIN_SHARE * filter_cost():
            return True
        next_trial = cost * growth**power
        if growth * size >= n_points or next_trial > cost_model.MAX_TRIAL_SHARE * filter_cost():
            return estimate < filter_cost()
        size, previous_cost = growth * size, cost


def tree_searches_faster(index: TreeOrFilter, length: float, queries: Rows) -> bool:
    """Return whether a tree that is quicker at linking is also quicker at finding the nearest.

    It need not be: linking skips all pairs within one component, and a search cannot.
    """
    n_points, n_tried = index.shape[0], cost_model.NEAREST_TRIAL_QUERIES
    if queries.shape[0] <= n_tried:
        return True
    sample = contiguous_rows(queries, sample_rows(queries.shape[0], n_tried))
    cost_per_query = cost_model.TREE_NEAREST.of(index.tree_nearest_work(length, sample) / n_tried)
    if cost_per_query < n_points * cost_model.MIN_FILTER_PAIR_NS:
        return True
    # Linking compares each point with half of the others, and a query with all of them.
    return cost_per_query < 2 * index.filter_cost(length) / n_points


class FilterPlan(NamedTuple):
    """The outcome of trying the filters for some points at one length."""

    cheapest: FilterFactory
    cost: float  # the estimated nanoseconds to link all points with the cheapest filter
    factories: list[FilterFactory]  # all that were on offer
    friends_per_point: float  # an estimate
    skips_crowds: bool = False  # whether the cost leaves out the pairs within large components

    @property
    def is_crowded(self) -> bool:
        """Whether the points have so many friends that large sets of them may all be friends."""
        return self.friends_per_point > cost_model.CROWDED_FRIENDS


def plan_filter(
    factories: list[FilterFactory],
    exact: ExactDistance,
    points: PreparedRows,
    length: float,
    skips_crowds: bool = False,
) -> FilterPlan:
    """Try the filters on a sample of the points, and return a plan that names the cheapest.

    Each factory builds a filter from some points and a length. The first should usually give the
    filter that passes the fewest pairs. Only the candidates that are not friends are charged for
    the ``exact`` distance: linking skips a pair that is already in one component, as most pairs of
    friends are when they come up.

    With ``skips_crowds``, the plan is for a pass that leaves out the pairs within large components.
    """
    n_points, first = points.shape[0], factories[0]
    # NO_TRIAL_NS is the time of the shortest job on which one trial can pay for itself. It also
    # serves as the estimate for a job with too few points for a trial.
    if n_points <= cost_model.NO_TRIAL_POINTS:
        return FilterPlan(first, cost_model.NO_TRIAL_NS, factories, friends_per_point=0)
    sample = trial_sample(points)
    size = sample.shape[0]
    pairs_per_sampled_pair = n_points * (n_points - 1) / max(size * (size - 1), 1)
    order = Arrangement.plain(np.arange(size, dtype=np.int32))

    pairs = list_pairs(trial := first(sample, length), order)
    friend_share = share_of_friends(exact, sample, length, pairs)
    friends_per_point = 2 * friend_share * len(pairs) * pairs_per_sampled_pair / n_points
    skips_crowds &= friends_per_point > cost_model.CROWDED_FRIENDS
    if skips_crowds:
        components = UnionFind.singletons(size)
        exact.link_pairs(sample, length, components.parent, pairs, Workers())
        ids = components.flatten()
        ids[:: cost_model.TRIAL_POINTS_PER_UNCROWDED] = NO_CROWD
        # In a sample, even two points of one component stand for a crowd.
        order = Arrangement.by_crowd(order.rows, ids, min_size=2) or order
        sample = contiguous_rows(sample, order.rows)
        pairs = list_pairs(trial := first(sample, length), order)
        friend_share = share_of_friends(exact, sample, length, pairs)

    cheapest, lowest_cost, ns_per_decision = first, math.inf, exact.ns_per_decision(points, length)
    n_candidates, n_friend_pairs = len(pairs), friend_share * len(pairs)
    n_pairs = pairs_per_sampled_pair * order.n_pairs()
    for n_tried, factory in enumerate(factories, 1):
        if isinstance(factory, PricedFactory) and n_pairs * factory.ns_per_pair >= lowest_cost:
            continue
        trial = trial if factory is first else factory(sample, length)
        # A filter has a price for every pair, passed or not, and for every point.
        cost = n_pairs * trial.ns_per_pair + n_points * trial.ns_per_point
        if cost < lowest_cost:  # Otherwise it loses however few pairs it passes.
            if factory is not first:
                n_candidates = sum(len(found) for _, found in trial.all_pairs(order.first_points))
            # Scale up the work that depends on the data: the filter's visits (such as hash table
            # entries read), handing each candidate to the union-find, and verifying non-friends.
            cost += pairs_per_sampled_pair * (
                trial.n_visits * trial.ns_per_visit
                + n_candidates * cost_model.CANDIDATE.fixed
                + max(n_candidates - n_friend_pairs, 0) * ns_per_decision
            )
        if cost < lowest_cost:
            cheapest, lowest_cost = factory, cost
        # Stop if the job is too short for another trial to pay for itself.
        if lowest_cost < cost_model.NO_TRIAL_NS * n_tried:
            break
    return FilterPlan(cheapest, lowest_cost, factories, friends_per_point, skips_crowds)


def nearest_filter(
    factories: list[FilterFactory], exact: ExactDistance, points: PreparedRows, length: float
) -> FilterFactory:
    """Return the cheapest filter for queries that look only as far as a near point found earlier.

    A few of the points serve as queries, and each looks as far as its nearest in a sample.
    """
    sample = trial_sample(points)
    n_queries = min(cost_model.NEAREST_TRIAL_QUERIES, sample.shape[0] // 2)
    if len(factories) == 1 or not n_queries:
        return factories[0]
    pairs = all_pairs(n_queries, sample.shape[0] - n_queries)
    distances = exact.measure(sample, sample, pairs, Workers()).reshape(n_queries, -1)
    lengths = np.fmin.reduce(distances, axis=1, initial=length)
    # Where distances tie in great numbers, the search looks only for strictly nearer points.
    lengths = np.maximum(lengths - exact.gaps_below(lengths, sample, sample) / 2, 0)
    queries = contiguous_rows(sample, slice(n_queries))
    others = contiguous_rows(sample, slice(n_queries, None))

    def cost(factory: FilterFactory) -> float:
        trial = factory(others, length)
        n_candidates = sum(map(len, trial.all_candidates(queries, lengths)))
        of_candidates = n_candidates * (cost_model.CANDIDATE.fixed + exact.ns_per_pair(points))
        return len(pairs) * trial.ns_per_pair + trial.n_visits * trial.ns_per_visit + of_candidates

    return min(factories, key=cost)


def proving_filter(
    plan: FilterPlan,
    exact: ExactDistance,
    points: PreparedRows,
    length: float,
    max_count: int,
    workers: Workers,
) -> EuclideanGemmFilter | None:
    """Return matrix products that prove points friends, if that beats verifying the friends.

    The task is to count each point's friends, up to ``max_count``.
    """
    n_points = points.shape[0]
    n_verified = n_points * min(max_count, plan.friends_per_point / 2)
    saving = plan.cost + n_verified * exact.ns_per_decision(points, length)
    cost = n_points**2 / 2 * cost_model.GEMM_PAIR.of(points.shape[1])
    if not (n_verified and saving > cost_model.SURE_FRIEND_GAIN * cost):
        return None
    products = build_filter(plan.factories[0], points, length, workers)
    is_able = isinstance(products, EuclideanGemmFilter) and products.sure_limits is not None
    return cast(EuclideanGemmFilter, products) if is_able else None


def trial_sample(points: PreparedRows) -> PreparedRows:
    """Return the sample of some points on which the filters are tried."""
    size = int(points.shape[0] * cost_model.FILTER_SAMPLE_SHARE) + cost_model.FILTER_SAMPLE_EXTRA
    return contiguous_rows(
        points, sample_rows(points.shape[0], min(size, cost_model.FILTER_SAMPLE_MAX))
    )


def list_pairs(trial: CandidateFilter, order: Arrangement) -> Pairs:
    """Return all the candidate pairs among a filter's own points, in one array."""
    found = trial.all_pairs(order.first_points)
    parts = [pairs + np.array([start, 0], np.int32) for start, pairs in found]
    return as_contiguous(np.concatenate([np.empty((0, 2), np.int32), *parts]))


def share_of_friends(
    exact: ExactDistance, points: PreparedRows, length: float, pairs: Pairs
) -> float:
    """Estimate the share of some pairs that are friends, from a few of them."""
    n_verified = cost_model.TRIAL_VERIFICATION_NS / exact.ns_per_pair(points) + 1
    some = as_contiguous(pairs[:: int(len(pairs) / n_verified) + 1])
    return float(exact.are_friends(points, length, some, Workers()).mean()) if len(some) else 1.0


def sample_rows(n_rows: int, size: int) -> np.ndarray:
    """Return up to ``size`` distinct row numbers, sorted. They are the same on every call."""
    return np.sort(np.random.default_rng(0).choice(n_rows, min(size, n_rows), replace=False))


def max_small_segment(ns_per_pair: float) -> int:
    """Return the most points for which comparing all pairs is quicker than building an index."""
    return int(math.sqrt(2 * cost_model.SEGMENT_INDEX_NS / ns_per_pair))

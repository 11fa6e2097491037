"""The filter-and-verify index: a cheap bound lists candidate pairs, and the exact distance decides.

Two points are *friends* if they are within the linking length. A `Strategy` holds one metric's
exact distance and its sources of candidates. Those are *filters*, which are cheap tests that never
drop a pair of friends, and, for some metrics, a kd-tree of an *embedding*, which maps the rows into
a normed space where friends stay near each other. "The tree" always means that kd-tree.

Duplicate rows are indexed once, so a *point* here is a unique row, and is numbered among those.
``Pairs`` are point numbers in an array of shape (n_pairs, 2), with the columns FIRST and SECOND. A
*cross pair* is a pair of points that are in different connected components so far. `Workers` runs
tasks on a fit's threads, and ``Workers()`` on the calling thread alone.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._graph.csr import PairConsumer
from ..._graph.mst import Edges
from ..._graph.union_find import UnionFind
from ..._kdtree.many_lengths import link_at_lengths
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._runtime.blas import one_blas_thread
from ..._runtime.memory import keep_freed_memory
from ..._runtime.parallel import Workers, batches
from ..._validation.types import Rows
from .. import cost_model, selection
from ..base import Nearest
from ..deduplicate import PairExpander, UniqueRows
from ..filters.base import FilterFactory, Pairs
from ..filters.radius_query import RadiusQueryFilter
from ..rows import PLAIN_COUNT, CountOptions, PreparedRows, RowMetadata, contiguous_rows
from ..selection import FilterPlan, Operation
from .base import VerifyingIndex
from .boruvka import boruvka_rounds
from .exact_distance import layout_name
from .mst import GrowingRadiusMST
from .nearest import NearestSearch
from .pairs import PairSearch
from .self_join import (
    Accumulator,
    ComponentAccumulator,
    CountAccumulator,
    Fallback,
    Verifier,
    count_by_products,
    self_join,
)
from .strategy import Strategy
from .tree_join import count_on_tree, cross_pairs_on_tree, link_on_tree

# The tree is not used if friends may be this far apart in the embedding (its outer radius), which
# is near the largest radius that the tree can represent.
MAX_TREE_RADIUS = 1e190


class FilteredIndex(VerifyingIndex):
    """An index of the rows of ``X`` under the exact distance and filters of a strategy.

    Its own threads call BLAS, so it holds BLAS to one thread while it works.

    ``points`` holds the points' values. ``unique_rows`` knows the row of each point, and its
    ``expand_*`` methods turn a result for the points into one for all rows.
    """

    # This tells `selection`, which chooses between tree and filter, that the tree's pairs still
    # need verifying.
    tree_is_exact = False

    def __init__(self, strategy: Strategy, X: Rows, workers: Workers) -> None:
        super().__init__(strategy, X)
        if isinstance(X, np.ndarray):  # The filters' arrays are worth a few copies in float64.
            keep_freed_memory(3 * 8 * X.size)
        prepared = strategy.prepare_rows(X, workers)
        self.unique_rows = UniqueRows.of(prepared, workers)
        has_duplicates = len(self.unique_rows.duplicates) > 0
        self.points = (
            contiguous_rows(prepared, self.unique_rows.unique) if has_duplicates else prepared
        )
        self.tree_links_faster: dict[float, bool] = {}  # `selection` keeps its choices by length.
        # These two caches hold only the length last used. A plan's key is (length, skips_crowds),
        # and a search's is (length, on_tree).
        self.plans: dict[tuple[float, bool], FilterPlan] = {}
        self.searches: dict[tuple[float, bool], NearestSearch] = {}
        # On sparse rows and codes, the many ties near the largest distance slow the spanning tree.
        uses_tree = strategy.embedding is not None and selection.tree_always_wins(self.shape[1])
        self.prefers_spanning_tree = layout_name(prepared) in ("dense", "bits") and not uses_tree

    # The operations of an index.

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the rows' components at each increasing length, each valid until the next.

        ``epsilon`` allows links up to ``(1 + epsilon) * length``. This exact index ignores it.
        """
        linker = FilterLinker(self, lengths, workers, cost_model.FILTER_MAX_LENGTH_GROWTH)
        union_finds = link_at_lengths(linker, lengths)
        for length in lengths:
            with one_blas_thread():  # The limit must not stay in force across the yield.
                union_find = next(union_finds)
            is_own_friend = partial(self.is_own_friend, length, workers)
            yield self.unique_rows.expand_components(union_find, is_own_friend)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each row's number of friends, itself included. Counting may stop at ``max_count``.

        So only the counts below ``max_count`` are exact.
        """
        # Start from each point's own duplicates. Any other friend then adds its multiplicity, which
        # is the number of rows that it stands for.
        counts, multiplicities, row_extras = self.unique_rows.start_counts(
            options, partial(self.is_own_friend, length, workers)
        )
        with one_blas_thread():
            if self.uses_tree(Operation.COUNT_FRIENDS, length):
                tree_filter = self.tree_factory(workers)(self.points, length)
                count_on_tree(tree_filter, self.exact, counts, multiplicities, max_count, workers)
            else:
                self.count_by_filter(length, counts, multiplicities, max_count, workers)
        return self.unique_rows.expand_values(counts) + row_extras

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each query the lowest label among its friends. Only points with one are searched."""
        # As an unsigned integer, the -1 for no label is above every label.
        unique_rows, unsigned = self.unique_rows, labels.view(np.uint32)
        point_of_row = unique_rows.expand_values(np.arange(self.shape[0], dtype=np.int32))
        given, lowest = np.full((2, self.shape[0]), -1, np.int32).view(np.uint32)
        np.minimum.at(given, point_of_row, unsigned)
        lock = threading.Lock()

        def add(pairs: Pairs, _: np.ndarray) -> None:
            with lock:
                np.minimum.at(lowest, pairs[:, FIRST], given[pairs[:, SECOND]])

        labelled = np.flatnonzero(given.view(np.int32) >= 0).astype(np.int32)
        with one_blas_thread():
            make_filter = self.filter_factory(Operation.FIND_PAIRS, length, workers)
            search = PairSearch(self.points, self.exact, length, add, workers)
            search.between(np.unique(point_of_row[is_query]), labelled, make_filter)
        unsigned[is_query] = lowest[point_of_row[is_query]]

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the rows' minimum spanning tree, or forest if finite edges cannot connect them.

        `GrowingRadiusMST` runs Kruskal's algorithm on the cross pairs within ever longer lengths.
        """

        def search(length: float, union_find: UnionFind, add: Callable[[Pairs], None]) -> None:
            """Pass all cross pairs within the length to ``add``, and perhaps other pairs."""
            if self.uses_tree(Operation.LINK, length):
                tree_filter = self.tree_factory(workers)(self.points, length)
                # The tree numbers the points in its own order: its i-th is point ``order[i]``.
                # Threads share the work by ``subtree_ranges``, each subtree's range in that order.
                order = tree_filter.tree.order
                in_tree_order = union_find.reordered(order, tree_filter.tree.subtree_ranges)
                for pairs in cross_pairs_on_tree(tree_filter, in_tree_order, workers):
                    add(order[pairs])
            else:
                self.filter_cross_pairs(length, union_find, lambda _, pairs: add(pairs), workers)

        def merge_few(length: float, union_find: UnionFind) -> Iterator[Edges]:
            """Run Borůvka's algorithm for as long as the tree is the quicker way to search."""
            if (tree_serves := partial(self.uses_tree, Operation.LINK))(length):
                tree_filter = self.tree_factory(workers)(self.points, length)
                yield from boruvka_rounds(tree_filter, self.exact, union_find, tree_serves, workers)

        def self_distances(points: np.ndarray) -> np.ndarray:
            """Return the distance from itself, which need not be 0, of each of these points."""
            pairs = np.column_stack([points, points]).astype(np.int32)
            return self.exact.measure(self.points, self.points, pairs, workers)

        with one_blas_thread():
            edges = GrowingRadiusMST(self.points, self.exact, workers).run(search, merge_few)
            return self.unique_rows.expand_spanning_tree(edges, self_distances)

    def nearest_to_prepared(
        self, queries: PreparedRows, length: float, workers: Workers, metadata: RowMetadata
    ) -> Nearest:
        """Return the nearest row to each query within the length. Duplicates are searched once."""
        query_rows = UniqueRows.of(queries, workers)
        queries = contiguous_rows(queries, query_rows.unique)
        with one_blas_thread():
            on_tree = self.uses_tree(Operation.NEAREST, length, queries)
            found = self.nearest_search(length, on_tree, workers).nearest(queries, workers)
        return Nearest(*map(query_rows.expand_values, found.renumbered(self.unique_rows.unique)))

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of rows that are friends to ``add`` once, with their distance."""
        if is_query is not None and (is_query.all() or not is_query.any()):
            return  # One side is empty, as in a segment without queries, so no filter is needed.
        expand = PairExpander(self.unique_rows, add, is_query)
        search = PairSearch(self.points, self.exact, length, expand, workers)
        with one_blas_thread():
            make_filter = self.filter_factory(Operation.FIND_PAIRS, length, workers)
            if is_query is not None:
                search.between(expand.first_points, expand.second_points, make_filter)
                return
            search.verify(expand.repeated_points.repeat(2).reshape(-1, 2))
            if self.uses_tree(Operation.FIND_PAIRS, length):
                search.on_tree(self.tree_factory(workers)(self.points, length))
            else:
                search.by_filter(make_filter)

    # The steps of those operations.

    def count_by_filter(
        self,
        length: float,
        counts: np.ndarray,
        multiplicities: np.ndarray,
        max_count: int,
        workers: Workers,
    ) -> None:
        """Add to each point's count the multiplicities of its friends, until it has the maximum."""

        def verify(own_counts: np.ndarray, pairs: Pairs) -> None:
            """Add the candidates that are friends to one thread's copy of the counts."""
            self.exact.count_pairs(
                self.points, length, own_counts, multiplicities, max_count, pairs, workers
            )

        plan = self.plan(length, skips_crowds=True)
        if max_count > cost_model.CROWD_COUNT_SHARE * plan.friends_per_point:
            plan = self.plan(length)  # Most pairs within a crowd are needed to reach that count.
        accumulator = CountAccumulator(counts, max_count)
        products = selection.proving_filter(
            plan, self.exact, self.points, length, max_count, workers
        )
        if products:
            count_by_products(products, multiplicities, accumulator, verify, workers)
        else:
            self.join(length, plan, accumulator, verify, workers)

    def join(
        self,
        length: float,
        plan: FilterPlan,
        accumulator: Accumulator,
        verify: Verifier,
        workers: Workers,
        measures_all: bool = False,
    ) -> None:
        """Run `self_join` by a plan, or by the one that skips no crowd if that proves too slow.

        ``measures_all`` says that ``verify`` computes the distance of most candidates.
        """

        def choose_again() -> tuple[FilterFactory, float]:
            other = self.plan(length)
            return other.cheapest, other.cost / (self.shape[0] ** 2 / 2)

        ns = cost_model.CANDIDATE.fixed + measures_all * self.exact.ns_per_pair(self.points)
        fallback = Fallback(plan.cost, choose_again, ns) if plan.skips_crowds else None
        arguments = plan.cheapest, accumulator, verify, workers, plan.is_crowded, fallback
        self_join(self.points, length, *arguments)

    def is_own_friend(
        self, length: float, workers: Workers, point_numbers: np.ndarray
    ) -> np.ndarray:
        """Return a mask of the given points that are within the length of themselves.

        Under some metrics, such as Russell-Rao, a row is not at distance 0 from itself.
        """
        pairs = np.column_stack([point_numbers, point_numbers]).astype(np.int32)
        return self.exact.are_friends(self.points, length, pairs, workers)

    def filter_cross_pairs(
        self,
        length: float,
        union_find: UnionFind,
        verify: Verifier,
        workers: Workers,
        measures_all: bool = True,
    ) -> None:
        """Run the cheapest filter, and pass to ``verify`` all cross pairs within the length.

        ``verify(parent, pairs)`` may get other pairs too. ``parent`` is its thread's copy of the
        union-find's array, and any merges that it makes there end up in ``union_find``.
        ``measures_all`` is false if it does merge them, and so can skip most later candidates.
        """
        plan, accumulator = self.plan(length, skips_crowds=True), ComponentAccumulator(union_find)
        self.join(length, plan, accumulator, verify, workers, measures_all)

    def tree_factory(
        self, workers: Workers | None = None
    ) -> Callable[[PreparedRows, float], RadiusQueryFilter]:
        """Return a function that builds the tree of some points, at a length.

        That function returns an object that has a filter's interface and holds the ``tree``.
        """
        assert self.strategy.embedding is not None
        return partial(RadiusQueryFilter, embedding=self.strategy.embedding, workers=workers)

    def nearest_search(self, length: float, on_tree: bool, workers: Workers) -> NearestSearch:
        """Return the search for nearest points, by tree or filter. It is kept for later queries.

        If points have many friends, a filter works in rounds: it searches ever larger random
        subsets of the points, each only within the distance of a query's nearest point so far.
        """
        if (search := self.searches.get((length, on_tree))) is None:
            make_filter: FilterFactory = (
                self.tree_factory(workers) if on_tree else self.plan(length).cheapest
            )
            n_friends = 0 if on_tree else self.plan(length).friends_per_point
            if n_friends > cost_model.NEAREST_TRIAL_FRIEND_SHARE * self.points.shape[0]:
                # Many pairs pass any filter at this length, so the cheapest here need not be so at
                # the shorter lengths of later rounds.
                factories = self.plan(length).factories
                make_filter = selection.nearest_filter(factories, self.exact, self.points, length)
            in_rounds = n_friends > cost_model.NEAREST_ROUNDS_FRIENDS
            search = NearestSearch(self.points, length, make_filter, self.exact, in_rounds)
            kept = {key: other for key, other in self.searches.items() if key[0] == length}
            self.searches = kept | {(length, on_tree): search}
        return search

    # Choosing between the tree and the filters.

    def uses_tree(self, operation: Operation, length: float, queries: Rows | None = None) -> bool:
        """Return whether a kd-tree can serve an operation, and is quicker than any filter."""
        embedding = self.strategy.embedding
        if embedding is None or not embedding.outer_radius(np.array(length)) < MAX_TREE_RADIUS:
            return False
        return selection.choose_index(self, operation, length, queries) == "tree"

    def filter_factory(
        self, operation: Operation, length: float, workers: Workers
    ) -> FilterFactory:
        """Return the function that builds the quicker of the tree and the cheapest filter."""
        on_tree = self.uses_tree(operation, length)
        return self.tree_factory(workers) if on_tree else self.plan(length).cheapest

    def plan(self, length: float, skips_crowds: bool = False) -> FilterPlan:
        """Return the outcome of trying the strategy's filters on a sample, at a length.

        It has the ``cheapest`` filter, that filter's ``cost`` in nanoseconds to link all points,
        and an estimate of ``friends_per_point``. A filter is given as a factory that takes points
        and a length.
        With ``skips_crowds``, the plan is for a pass that skips the pairs within large components.
        """
        other = self.plans.get((length, not skips_crowds))
        if other is not None and not other.is_crowded:  # Then the two plans are the same.
            return other
        if (plan := self.plans.get((length, skips_crowds))) is None:
            factories = other.factories if other else self.strategy.filters(self.points, length)
            plan = selection.plan_filter(factories, self.exact, self.points, length, skips_crowds)
            kept = {} if other is None else {(length, not skips_crowds): other}
            self.plans = kept | {(length, skips_crowds): plan}
        return plan

    # `selection.choose_index` uses the remaining members to compare costs.

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points, and of their columns once prepared."""
        return self.points.shape[0], self.points.shape[1]

    def tree_cost(self, length: float | None, point_numbers: np.ndarray) -> float:
        """Link only the given points on a tree, and estimate the nanoseconds from the work done."""
        # None would ask for the cost of a whole minimum spanning tree. This index instead chooses
        # between tree and filter at each length that `minimum_spanning_tree` searches.
        assert length is not None
        tree_filter = self.tree_factory()(contiguous_rows(self.points, point_numbers), length)
        _, n_verified = link_on_tree(tree_filter, self.exact, counter := Workers())
        verification = n_verified * self.exact.ns_per_pair(self.points)
        # ``counter.work`` is the number of coordinates that the traversal has read.
        return cost_model.TREE_TRAVERSAL.of(counter.work) + verification

    def filter_cost(self, length: float | None) -> float:
        """Estimate the nanoseconds that the cheapest filter takes to link all points at a length.

        Without a length, estimate roughly the time to find the points' minimum spanning tree.
        """
        if length is not None:
            with one_blas_thread():
                return self.plan(length, skips_crowds=True).cost
        if (n_points := self.points.shape[0]) < 2:
            return 0.0
        first_length = GrowingRadiusMST(self.points, self.exact, Workers()).next_length()
        n_verified = cost_model.MST_CROSS_PAIRS_PER_POINT * n_points
        one_pass = self.filter_cost(first_length) + n_verified * self.exact.ns_per_pair(self.points)
        # The spanning tree takes one pass of a filter at each of its lengths. NO_TRIAL_NS, the time
        # below which trying out filters cannot pay, stands for the time to choose a pass's filter.
        return cost_model.FILTER_MST_PASSES * (cost_model.NO_TRIAL_NS + one_pass)

    def tree_nearest_work(self, length: float, queries: Rows) -> int:
        """Search the tree for the queries' nearest points, and count the coordinates read."""
        search = self.nearest_search(length, on_tree=True, workers=Workers())
        n_before = search.n_visits
        search.nearest(queries, Workers())
        return search.n_visits - n_before


class TooManyCrossPairs(Exception):
    """Ends a search for cross pairs once it has found too many to be worth keeping."""


@dataclass
class FilterLinker:
    """Links an index's points at the k-th of some increasing lengths, for `link_at_lengths`.

    That function lists the cross pairs within a long length once, and then links the lengths up to
    that one from the list alone.
    """

    index: FilteredIndex
    lengths: Sequence[float]
    workers: Workers
    growth: float  # One list of cross pairs serves up to this multiple of the last length linked.

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        """Return the components at the k-th length.

        ``shorter`` has those at the previous length, and is updated in place. It is None if k is 0.
        """
        index, length, workers = self.index, self.lengths[k], self.workers
        union_find = shorter or UnionFind.singletons(index.points.shape[0])

        def verify(parent: np.ndarray, pairs: Pairs) -> None:
            index.exact.link_pairs(index.points, length, parent, pairs, workers)

        if union_find.is_connected():
            return union_find
        if index.uses_tree(Operation.LINK, length):
            tree_filter = index.tree_factory(workers)(index.points, length)
            in_tree_order, _ = link_on_tree(tree_filter, index.exact, workers)
            union_find.merge_from(in_tree_order)  # This maps the tree's order to point numbers.
        else:
            index.filter_cross_pairs(length, union_find, verify, workers, measures_all=False)
        return union_find

    def find_cross_pairs(self, k: int, union_find: UnionFind) -> list[np.ndarray] | None:
        """Return arrays of the cross pairs within the k-th length, or None to have `link` called.

        `link` is cheaper than a list if there are too many cross pairs, or if it uses the tree.
        """
        index, length, found = self.index, self.lengths[k], []
        if union_find.is_connected():
            return []
        if index.uses_tree(Operation.LINK, length):
            return None  # Linking on the tree takes about as long as listing its cross pairs.
        roots = union_find.flatten()
        n_allowed = cost_model.MAX_CROSS_PAIRS_PER_POINT * len(roots)

        def keep_friends(_: np.ndarray, pairs: Pairs) -> None:
            """Add to ``found`` the candidates that are cross pairs and friends."""
            nonlocal n_allowed
            pairs = pairs[roots[pairs[:, FIRST]] != roots[pairs[:, SECOND]]]
            # Verify one pair for each point at a time, so as to stop soon if there are too many.
            for start, stop in batches(len(pairs), size=len(roots)):
                some = pairs[start:stop]
                some = some[index.exact.are_friends(index.points, length, some, self.workers)]
                found.append(some)
                with union_find.lock:  # Several threads share the allowance.
                    n_allowed -= len(some)
                if n_allowed < 0:
                    raise TooManyCrossPairs

        try:
            index.filter_cross_pairs(length, union_find, keep_friends, self.workers)
        except TooManyCrossPairs:
            return None
        return [np.concatenate(found)] if found else []

    def link_cross_pairs(self, k: int, union_find: UnionFind, pairs: np.ndarray) -> np.ndarray:
        """Merge the pairs that are friends at the k-th length, and return the cross pairs left."""
        index = self.index
        index.exact.link_pairs(
            index.points, self.lengths[k], union_find.parent, pairs, self.workers
        )
        roots = union_find.flatten()
        return pairs[roots[pairs[:, FIRST]] != roots[pairs[:, SECOND]]]

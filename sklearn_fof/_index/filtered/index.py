"""The index for all that is not a shape of the tree: sieve, then confirm."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..._graph.mst import Edges
from ..._graph.union_find import UnionFind
from ..._kdtree.many_lengths import link_at_lengths
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._metrics.metric import ResolvedMetric
from ..._runtime.blas import ONE_BLAS_THREAD
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers, batches
from ..._validation.types import Rows
from ..base import Index
from ..brute_force import BruteForceIndex
from ..cost_model import (
    FEW_POINTS,
    MAX_CROSS_PAIRS_PER_POINT,
    PER_COORDINATE,
    TRIFLE,
    Plan,
    plan_sieve,
    tree_finds_sooner,
    tree_wins,
)
from ..deduplicate import UniqueRows
from ..filters.base import FilterFactory, Pairs
from ..filters.radius_query import RadiusQueryFilter
from ..rows import PreparedRows, as_dense, contiguous_rows, dense_batches
from .mst import BRIDGES, GrowingRadiusMST
from .nearest import NearestSearch
from .self_join import ComponentAccumulator, CountAccumulator, self_join
from .strategy import Strategy
from .tree_join import cross_pairs_on_tree, link_on_tree

# One search serves lengths up to this multiple of the last one linked.
MAX_GROWTH = 4.0

# Beyond this, the reach of `RadiusQueryFilter` might be cut short.
LONGEST_ON_TREE = 1e190

# With more friends to a point than this, the nearest is sought in rounds.
CROWD = 16

# A spanning tree of clustered points costs about this many passes over the pairs. Even points
# take fewer, but there a tree is seldom a rival.
SPAN_PASSES = 10


class TooManyCrossPairs(Exception):
    """Ends a search that is not worth finishing."""


class FilteredIndex(Index):
    def __init__(
        self, distance: ResolvedMetric, X: Rows, recipe: Strategy, workers: Workers
    ) -> None:
        self.metric, self.X, self.recipe, self.formula = distance, X, recipe, recipe.formula
        data = self.prepare(X, workers)
        self.distinct = UniqueRows.of(data, self.blank(data), workers)
        kept = self.distinct.kept
        self.data = data if len(kept) == X.shape[0] else contiguous_rows(data, kept)
        self.plans: dict[float, Plan] = {}
        self.finders: dict[tuple[float, bool], NearestSearch] = {}
        self.choices: dict[float, bool] = {}

    def prepare(self, X: Rows, workers: Workers) -> PreparedRows:
        data = self.recipe.prepare(X, workers)
        if isinstance(data, np.ndarray):
            return as_contiguous(data)
        if not data.data.all():
            data = data.copy()
            data.eliminate_zeros()
        return data

    def blank(self, data: PreparedRows) -> np.ndarray:
        return self.recipe.blank(data) if self.recipe.blank else np.zeros(data.shape[0], bool)

    def plan(self, length: float) -> Plan:
        if (plan := self.plans.get(length)) is None:
            designs = self.recipe.designs(self.data, length)
            plan = plan_sieve(designs, self.formula, self.data, length)
            self.plans = {length: plan}
        return plan

    def cost(self, length: float) -> float:
        """Nanoseconds to link by the best sieve."""
        with ONE_BLAS_THREAD:
            return self.plan(length).cost if self.data.shape[0] else 0.0

    def wants_tree(self, length: float) -> bool:
        mapping = self.recipe.mapping
        if mapping is None or not mapping.outer(np.array(length)) < LONGEST_ON_TREE:
            return False
        if self.data.shape[0] <= FEW_POINTS:  # One sieve is quicker than two walks.
            return False

        def trial(rows: np.ndarray) -> float:
            sieve, workers = (
                RadiusQueryFilter(contiguous_rows(self.data, rows), length, mapping),
                Workers(),
            )
            _, n_listed = link_on_tree(sieve, self.formula, workers)
            return workers.work * PER_COORDINATE + n_listed * self.formula.cost(self.data)

        if length not in self.choices:
            self.choices[length] = tree_wins(trial, self.data.shape, partial(self.cost, length))
        return self.choices[length]

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        forests = link_at_lengths(FilterLinker(self, lengths, workers), lengths)
        for length in lengths:
            if len(self.distinct.blanks) and length >= self.recipe.blank_distance:
                forest = UnionFind.singletons(self.X.shape[0])
                forest.parent[:] = 0
            else:
                with ONE_BLAS_THREAD:
                    forest = next(forests) if self.data.shape[0] else UnionFind.singletons(0)
                forest = self.distinct.spread(forest, partial(self.own_friends, length, workers))
            yield forest

    def own_friends(self, length: float, workers: Workers, rows: np.ndarray) -> np.ndarray:
        pairs = np.column_stack([rows, rows]).astype(np.int32)
        return self.formula.are_friends(self.data, length, pairs, workers)

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        distinct, n = self.distinct, self.data.shape[0]
        n_hubs = len(distinct.blanks) * (length >= self.recipe.blank_distance)
        counts = distinct.own_counts(partial(self.own_friends, length, workers)) + n_hubs
        # In a random order, the first few turns give most points in a crowd enough friends.
        order = np.random.default_rng(0).permutation(n)
        data, sizes = contiguous_rows(self.data, order), distinct.sizes[order]
        ledger = CountAccumulator(counts[order], enough)

        def judge(entries: np.ndarray, pairs: Pairs) -> None:
            self.formula.count(data, length, (entries, sizes, enough), pairs, workers)

        if n:
            with ONE_BLAS_THREAD:
                design: FilterFactory
                if self.recipe.mapping and self.wants_tree(length):
                    design = partial(
                        RadiusQueryFilter, mapping=self.recipe.mapping, workers=workers
                    )
                else:
                    design = self.plan(length).design
                self_join(data, length, design, ledger, judge, workers)
        counts[order] = ledger.entries
        counts = distinct.spread_counts(counts)
        counts[distinct.blanks] = distinct.n_rows if n_hubs else 1
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        def search(length: float, forest: UnionFind, offer: Callable[[Pairs], None]) -> None:
            if self.recipe.mapping and self.wants_tree(length):
                sieve = RadiusQueryFilter(self.data, length, self.recipe.mapping, workers)
                order, parts = sieve.tree.order, sieve.tree.subtree_ranges
                for pairs in cross_pairs_on_tree(sieve, forest.reordered(order, parts), workers):
                    offer(order[pairs])
            else:
                design, ledger = self.plan(length).design, ComponentAccumulator(forest)
                self_join(self.data, length, design, ledger, lambda _, pairs: offer(pairs), workers)

        def own_distances(rows: np.ndarray) -> np.ndarray:
            pairs = np.column_stack([rows, rows]).astype(np.int32)
            values = self.formula.measure(self.data, self.data, 1.0, pairs, workers)
            return self.formula.distances(values, 1.0)

        distinct = self.distinct
        with ONE_BLAS_THREAD:
            edges = distinct.spread_edges(
                GrowingRadiusMST(self.data, self.formula, workers).run(search), own_distances
            )
        return edges.through_hubs(distinct.blanks, self.recipe.blank_distance, distinct.n_rows)

    def span_cost(self) -> float:
        """Nanoseconds for `span`, roughly."""
        if (n := self.data.shape[0]) < 2:
            return 0.0
        length = GrowingRadiusMST(self.data, self.formula, Workers()).next_length()
        one_pass = self.cost(length) + BRIDGES * n * self.formula.cost(self.data)
        return SPAN_PASSES * (TRIFLE + one_pass)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        if sparse.issparse(X) != sparse.issparse(self.X):
            form = sparse.csr_matrix if sparse.issparse(self.X) else as_dense
            blocks = (form(X[slice(*span)].astype(np.float64)) for span in dense_batches(X))
            return np.concatenate([self.nearest(block, length, workers) for block in blocks])
        if not self.recipe.takes(X):
            return self.general.nearest(X, length, workers)
        queries, distinct = self.prepare(X, workers), self.distinct
        asked = UniqueRows.of(queries, self.blank(queries), workers)
        found = np.full(X.shape[0], -1)
        if len(asked.kept) and len(distinct.kept):
            with ONE_BLAS_THREAD:
                queries = contiguous_rows(queries, asked.kept)
                places = self.finder(length, queries).nearest(queries, workers)
            found[asked.kept] = np.where(places >= 0, distinct.kept[places], -1)
            found[asked.copies] = found[asked.kept[asked.originals]]
        if length >= self.recipe.blank_distance:
            found[asked.blanks] = 0
            # With a blank point, all points are one group, so any of them will do.
            found[found < 0] = distinct.blanks[0] if len(distinct.blanks) else -1
        return found

    @cached_property
    def general(self) -> Index:
        if self.recipe.general:
            return FilteredIndex(self.metric, self.X, self.recipe.general, Workers())
        return BruteForceIndex(self.metric, self.X, Workers())

    def finder(self, length: float, queries: PreparedRows) -> NearestSearch:
        def search(rows: np.ndarray) -> int:
            finder = self.make_finder(length, on_tree=True)
            before = finder.visits
            finder.nearest(contiguous_rows(queries, rows), Workers())
            return finder.visits - before

        on_tree = self.wants_tree(length) and tree_finds_sooner(
            search, queries.shape[0], self.data.shape, partial(self.cost, length)
        )
        return self.make_finder(length, on_tree)

    def make_finder(self, length: float, on_tree: bool) -> NearestSearch:
        if (finder := self.finders.get((length, on_tree))) is None:
            plan, mapping = self.plan(length), self.recipe.mapping
            crowded = plan.friends > CROWD
            # Where most pairs pass any sieve, the plan says nothing of the shorter lengths to come.
            design = plan.tightest if plan.friends > self.data.shape[0] / 20 else plan.design
            if mapping and on_tree:
                design = partial(RadiusQueryFilter, mapping=mapping)
            finder = NearestSearch(self.data, length, design, self.formula, crowded)
            kept = {key: known for key, known in self.finders.items() if key[0] == length}
            self.finders = kept | {(length, on_tree): finder}
        return finder


@dataclass
class FilterLinker:
    """A `Linker` of the distinct rows."""

    index: FilteredIndex
    lengths: Sequence[float]
    workers: Workers
    growth: float = MAX_GROWTH

    def link(self, k: int, shorter: UnionFind | None) -> UnionFind:
        index, length, workers = self.index, self.lengths[k], self.workers
        forest = shorter or UnionFind.singletons(index.data.shape[0])

        def judge(parent: np.ndarray, pairs: Pairs) -> None:
            index.formula.link(index.data, length, parent, pairs, workers)

        if forest.is_connected():
            return forest
        if index.recipe.mapping and index.wants_tree(length):
            sieve = RadiusQueryFilter(index.data, length, index.recipe.mapping, workers)
            forest.merge_from(link_on_tree(sieve, index.formula, workers)[0])
        else:
            self_join(
                index.data,
                length,
                index.plan(length).design,
                ComponentAccumulator(forest),
                judge,
                workers,
            )
        return forest

    def find_cross_pairs(self, k: int, forest: UnionFind) -> list[np.ndarray] | None:
        index, length, parts = self.index, self.lengths[k], []
        roots = forest.flatten()
        if not roots.any():
            return []
        if index.wants_tree(length):  # It links afresh for about the price of a search.
            return None
        room = MAX_CROSS_PAIRS_PER_POINT * len(roots)

        def judge(parent: np.ndarray, pairs: Pairs) -> None:
            nonlocal room
            pairs = pairs[roots[pairs[:, FIRST]] != roots[pairs[:, SECOND]]]
            for span in batches(len(pairs), len(roots)):
                part = pairs[slice(*span)]
                parts.append(
                    part := part[index.formula.are_friends(index.data, length, part, self.workers)]
                )
                with forest.lock:
                    room -= len(part)
                if room < 0:
                    raise TooManyCrossPairs

        try:
            self_join(
                index.data,
                length,
                index.plan(length).design,
                ComponentAccumulator(forest),
                judge,
                self.workers,
            )
        except TooManyCrossPairs:
            return None
        return [np.concatenate(parts)] if parts else []

    def link_cross_pairs(self, k: int, forest: UnionFind, pairs: np.ndarray) -> np.ndarray:
        self.index.formula.link(
            self.index.data, self.lengths[k], forest.parent, pairs, self.workers
        )
        roots = forest.flatten()
        return pairs[roots[pairs[:, FIRST]] != roots[pairs[:, SECOND]]]

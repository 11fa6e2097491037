"""An index of many small segments, which measures every pair within each segment.

A *segment* is a set of rows that can be *friends* (within the linking length) only with each other.
Building a candidate filter for a few rows costs more than it saves. So here the pairs of many
segments are listed together, and one call of a kernel verifies them by the metric's exact distance.

The rows are sorted by segment. A *batch* is a ``(start, stop)`` range of them that holds whole
segments. So threads can share one array with an entry for each row, if each has its own batch.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from ..._graph.csr import PairConsumer
from ..._graph.mst import Edges
from ..._graph.segments import SortedRows, enumerate_ranges, split_by_total
from ..._graph.union_find import UnionFind
from ..._runtime.fork import cached_property
from ..._runtime.parallel import BATCH_SIZE, Workers
from ..._validation.types import Rows
from ..base import Index, Nearest
from ..filters.base import Pairs
from ..rows import PLAIN_COUNT, CountOptions, PreparedRows, RowMetadata, contiguous_rows
from ..segmented import SegmentedIndex
from .base import VerifyingIndex
from .nearest import NearestSoFar
from .strategy import Strategy

Result = TypeVar("Result")

# One task lists about this many pairs.
PAIRS_PER_TASK = BATCH_SIZE // 4


class SmallSegmentsIndex(VerifyingIndex):
    """An index of the rows of ``X``, whose ``segments`` must be in increasing order."""

    def __init__(self, strategy: Strategy, X: Rows, segments: np.ndarray, workers: Workers) -> None:
        super().__init__(strategy, X)
        self.points, self.segments = strategy.prepare_rows(X, workers), segments
        self.sorted_rows = SortedRows.of(segments)
        starts, sizes = self.sorted_rows.starts, self.sorted_rows.sizes.astype(np.int64)
        runs = split_by_total(sizes * (sizes + 1) // 2, PAIRS_PER_TASK)
        self.batches = [(int(starts[a]), int(starts[b])) for a, b in runs if starts[b] > starts[a]]

    def map_pairs(
        self, task: Callable[[Pairs, tuple[int, int]], Result], workers: Workers
    ) -> list[Result]:
        """Call ``task(pairs, batch)`` on threads, with all the pairs in each batch's segments."""

        def run(batch: tuple[int, int]) -> Result:
            rows = np.arange(*batch, dtype=np.int32)
            stops = self.sorted_rows.starts[self.segments[rows] + 1]
            parts = [np.column_stack([rows[k], j]) for k, j in enumerate_ranges(rows + 1, stops)]
            return task(np.concatenate([np.empty((0, 2), np.int32), *parts]), batch)

        return workers.map(run, self.batches)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the exact components at each increasing length, each valid until the next."""
        union_find = UnionFind.singletons(len(self.segments))

        def link_at(length: float) -> UnionFind:
            arguments = self.points, length, union_find.parent
            self.map_pairs(
                lambda pairs, _: self.exact.link_pairs(*arguments, pairs, workers), workers
            )
            return union_find

        return map(link_at, lengths)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each row's number of friends, itself included. Counting may stop at the limit."""
        counts, multiplicities = (options.own_counts(len(self.segments)) for _ in range(2))
        arguments = self.points, length, counts, multiplicities, max_count
        self.map_pairs(lambda pairs, _: self.exact.count_pairs(*arguments, pairs, workers), workers)
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning forest, by Kruskal's algorithm on each batch."""

        def span(pairs: Pairs, batch: tuple[int, int]) -> Edges:
            distances = self.exact.measure(self.points, self.points, pairs, workers)
            # A distance that is undefined is NaN, and one that rounding put below 0 counts as 0.
            edges = Edges(pairs - batch[0], distances.clip(0)).take(
                np.flatnonzero(distances < np.inf)
            )
            return edges.minimum_spanning_forest(batch[1] - batch[0]).renumbered(np.arange(*batch))

        return Edges.concatenate(*self.map_pairs(span, workers))

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with their distance."""

        def verify(pairs: Pairs, _: tuple[int, int]) -> None:
            if is_query is not None:
                pairs = pairs[np.not_equal(*is_query[pairs].T)]
            add(*self.exact.keep_friends(self.points, self.points, length, pairs, workers))

        self.map_pairs(verify, workers)

    def nearest_to_prepared(
        self, queries: PreparedRows, length: float, workers: Workers, metadata: RowMetadata
    ) -> Nearest:
        """Measure each query against all the rows of its segment, and return the nearest."""
        segments = metadata.segments
        assert segments is not None

        def search(batch: tuple[int, int]) -> Nearest:
            some = contiguous_rows(queries, slice(*batch))
            so_far = NearestSoFar(self.exact, some, self.points, length, workers)
            for candidates in self.sorted_rows.members(segments[slice(*batch)]):
                so_far.consider(np.column_stack(candidates))
            return so_far.result()

        sizes = self.sorted_rows.sizes.take(segments, mode="clip")
        return Nearest.concatenate(workers.map(search, split_by_total(sizes + 1, PAIRS_PER_TASK)))

    @cached_property
    def fallback(self) -> Index:
        """An index of the same rows, for queries that the strategy does not support."""
        assert self.strategy.build_fallback is not None
        return SegmentedIndex(self.X, self.segments, self.strategy.build_fallback)

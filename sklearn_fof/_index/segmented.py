"""Keep segments apart, by giving each large one an index of its own.

A *segment* is a set of rows that can be *friends* (within the linking length) only with each other.
A kd-tree handles segments itself. Any other kind of index does enough work on a large segment to
hide the cost of building one for it. The small segments all share one index, of a kind that is
made for them, so the time does not grow with their number.

A *part* is the rows of one index. The rows are sorted by part, and then by segment. A row's *place*
is its index in that order, and ``order[place]`` is the row.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.segments import SortedRows, segment_sizes
from .._graph.union_find import UnionFind
from .._runtime.blas import one_blas_thread
from .._runtime.parallel import Workers, batches
from .._validation.types import Rows
from .base import Index, Nearest
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata

Result = TypeVar("Result")

# The number of the part that holds all the small segments, which may be none.
SMALL = 0


class SmallSegments(NamedTuple):
    """Which segments are small, and how to index them together."""

    max_size: int
    # ``build(X, segments, workers)`` is given rows whose segments are in increasing order.
    build: Callable[[Rows, np.ndarray, Workers], Index]


class SegmentedIndex(Index):
    """An index of the rows of ``X``, in which rows with different ``segments`` are never friends.

    ``build_large(X, workers)`` indexes the rows of one segment. Without ``small``, every segment
    counts as large. Each index is built when it is first needed.
    """

    def __init__(
        self,
        X: Rows,
        segments: np.ndarray,
        build_large: Callable[[Rows, Workers], Index],
        small: SmallSegments | None = None,
    ) -> None:
        self.X, self.segments, self.build_large, self.small = X, segments, build_large, small
        is_large = segment_sizes(segments) > (small.max_size if small else 0)
        self.part_of_segment = np.cumsum(is_large, dtype=np.int32) * is_large
        by_segment = SortedRows.of(segments).order
        by_part = SortedRows.of(self.part_of_segment[segments[by_segment]])
        self.order, self.starts, self.sizes = (
            by_segment[by_part.order],
            by_part.starts,
            by_part.sizes,
        )
        self.indexes: dict[int, Index] = {}

    def places(self, part: int) -> slice:
        """Return the places of a part's rows."""
        return slice(self.starts[part], self.starts[part + 1])

    def index_of(self, part: int, workers: Workers) -> Index:
        """Return the index of a part, which the first call builds."""
        if part not in self.indexes:
            rows = self.order[self.places(part)]
            if part == SMALL and self.small:
                self.indexes[part] = self.small.build(self.X[rows], self.segments[rows], workers)
            else:
                self.indexes[part] = self.build_large(self.X[rows], workers)
        return self.indexes[part]

    def map_parts(
        self, task: Callable[[int, Workers], Result], sizes: np.ndarray, workers: Workers
    ) -> list[Result]:
        """Call ``task(part, workers)`` for each part whose entry in ``sizes`` is above 0.

        A part with a large share of the total gets all the threads, and the others get one each.
        Which is which does not affect any result, but it does affect the order of the results.
        """
        takes_all = sizes > sizes.sum() / (4 * workers.count)
        parts = np.flatnonzero((sizes > 0) & ~takes_all).tolist()
        with one_blas_thread():
            results = [task(part, workers) for part in np.flatnonzero(takes_all).tolist()]
            return results + workers.map(lambda part: task(part, workers.for_task()), parts)

    @property
    def n_pairs(self) -> np.ndarray:
        """The number of pairs of rows in each part. A part with none needs no index of its own."""
        return self.sizes * (self.sizes - 1.0) / 2

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of the friends at each increasing length, each valid until the next.

        Pairs up to ``1 + epsilon`` lengths apart may be linked too.
        """
        n, results = len(self.order), dict[int, Iterator[UnionFind]]()
        parent, order = np.arange(n, dtype=np.int32), self.order.copy()

        def link_at_next_length(part: int, workers: Workers) -> None:
            if part not in results:
                results[part] = self.index_of(part, workers).link(lengths, epsilon, workers)
            union_find, places = next(results[part]), self.places(part)
            parent[places] = union_find.parent + places.start
            order[places] = self.order[places][union_find.order]

        for _ in lengths:
            self.map_parts(link_at_next_length, self.n_pairs, workers)
            # The caller may merge components, so it gets a copy.
            yield UnionFind(parent.copy(), order, batches(n))

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return each row's number of friends, itself included. Counting may stop at the limit."""
        counts = options.own_counts(len(self.order))

        def count(part: int, workers: Workers) -> None:
            index, rows = self.index_of(part, workers), self.order[self.places(part)]
            counts[rows] = index.count_friends(length, max_count, workers, options.take(rows))

        self.map_parts(count, self.n_pairs, workers)
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning forest, which has at least one tree a segment."""

        def span(part: int, workers: Workers) -> tuple[int, Edges]:
            edges = self.index_of(part, workers).minimum_spanning_tree(workers)
            return part, edges.renumbered(self.order[self.places(part)])

        forests = dict(self.map_parts(span, self.n_pairs, workers))
        return Edges.concatenate(*(forests[part] for part in sorted(forests)))

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, with their distance."""

        def search(part: int, workers: Workers) -> None:
            rows = self.order[self.places(part)]
            self.index_of(part, workers).find_pairs(
                length,
                lambda pairs, distances: add(rows.take(pairs), distances),
                workers,
                None if is_query is None else is_query[rows],
            )

        self.map_parts(search, self.n_pairs, workers)

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return, for each row of ``X``, the nearest row of its segment within the length."""
        assert metadata.segments is not None
        # A segment with no indexed rows counts as small, and finds nothing in that part.
        parts = np.append(self.part_of_segment, np.int32(SMALL)).take(
            metadata.segments, mode="clip"
        )
        by_part, nearest = SortedRows.of(parts, len(self.sizes)), Nearest.none(X.shape[0])

        def search(part: int, workers: Workers) -> None:
            queries = by_part.order[by_part.starts[part] : by_part.starts[part + 1]]
            own = metadata.take(queries) if part == SMALL else NO_METADATA
            found = self.index_of(part, workers).nearest(X[queries], length, workers, own, measure)
            nearest.put(queries, found.renumbered(self.order[self.places(part)]))

        self.map_parts(search, by_part.sizes * self.sizes.astype(float), workers)
        return nearest

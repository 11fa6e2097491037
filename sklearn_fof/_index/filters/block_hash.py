"""List candidate pairs under the Hamming distance, by hashing blocks of columns.

The candidates include all *friends*, which are the pairs within the linking length. The rows are
*codes*: integers that stand for any values, some of which may be missing. A `KeyLayout` gives each
row one or more *keys* in each of several tables, such that friends share a key in at least one.
Only rows that share a key are compared.

A table is a sorted array of *entries*, each of which holds a key and a row. So the rows with one
key are adjacent, and building a table makes no random access to memory. A *probe* is a query with
the position, or *slot*, of the first entry that it must be compared with.

A row with so many missing values that it would have too many keys is *unhashed*. A scan compares
each such row with all the others.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np

from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._kernels.filters.block_hash import ROW_BITS
from ..._runtime import kernels
from ..._runtime.fork import cached_property
from ..._runtime.parallel import BATCH_SIZE, batches
from ..._validation.arrays import MAX_VALUES
from .. import cost_model
from ..rows import contiguous_rows
from .base import CandidateFilter, FilterFactory, Pairs
from .block_keys import KeyLayout
from .code_columns import CodeColumns
from .code_scan import CodeScanFilter

# These pick the row and the key out of an entry.
ROW_MASK = np.uint64(2**ROW_BITS - 1)
KEY_MASK = ~ROW_MASK


class Tables(NamedTuple):
    """The hash tables of some rows."""

    entries: np.ndarray  # uint64; table t is ``entries[starts[t] : starts[t + 1]]``
    starts: list[int]
    unhashed: np.ndarray  # the rows that have no entries, as int32 in increasing order

    @classmethod
    def of(cls, codes: np.ndarray, layout: KeyLayout, may_be_missing: bool) -> Self:
        """Compute the keys of the rows, and sort each table."""
        fields, is_hashed = tuple(layout), np.ones(len(codes), bool)
        parts = batches(len(codes), 32 * BATCH_SIZE // (len(layout.columns) + layout.n_tables) + 1)
        sizes = np.full(layout.n_tables, 0 if may_be_missing else len(codes), np.int64)
        for start, stop in parts if may_be_missing else ():
            kernels.block_hash.count_keys(
                codes[start:stop], fields, cost_model.MAX_KEYS_PER_ROW, sizes, is_hashed[start:stop]
            )
        starts = [0, *np.cumsum(sizes).tolist()]
        entries, cursors = np.empty(starts[-1], np.uint64), np.array(starts[:-1], np.int64)
        for start, stop in parts:
            kernels.block_hash.write_entries(
                codes[start:stop], fields, start, is_hashed[start:stop], cursors, entries
            )
        self = cls(entries, starts, np.flatnonzero(~is_hashed).astype(np.int32))
        for _, table in self.each():
            table.sort()
        return self

    def each(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first slot and the entries of each table."""
        return ((a, self.entries[a:b]) for a, b in itertools.pairwise(self.starts))


class BlockHashFilter(CandidateFilter):
    """Compares only rows that share a key. A *visit* reads an entry, or 32 columns of two rows.

    ``get_layout()`` returns the keys for a linking length of at least ``length``.
    """

    queries_per_call = 16384

    def __init__(
        self,
        points: np.ndarray,
        length: float,
        columns: CodeColumns,
        get_layout: Callable[[], KeyLayout],
    ) -> None:
        super().__init__(points, length)
        self.columns, self.layout = columns, get_layout()
        self.tables = Tables.of(points, self.layout, columns.may_be_missing)
        self.slot_bits = len(self.tables.entries).bit_length()
        # Each point need be compared only with the entries that follow its own and have its key.
        probes = []
        for start, table in self.tables.each():
            slots = np.flatnonzero((table[1:] ^ table[:-1]) <= ROW_MASK)
            probes.append(self.make_probes(table[slots], start + slots + 1))
        self.own_probes = np.concatenate(probes)
        self.own_probes.sort()

        self.ns_per_visit = cost_model.BLOCK_HASH_VISIT.fixed
        n_entries = len(self.tables.entries) / len(points)
        self.ns_per_point = n_entries * cost_model.BLOCK_HASH_ENTRY.fixed
        self.ns_per_point += cost_model.BLOCK_HASH_ROW.of(len(self.layout.columns))

    def make_probes(self, query_entries: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Pack the query that each of some entries holds with a slot, so as to sort by query."""
        return ((query_entries & ROW_MASK) << np.uint64(self.slot_bits)) + slots.astype(np.uint64)

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield int32 arrays of the pairs (q, j) where point j may be within ``lengths[q]`` of q.

        Query q is paired only with the points from ``first_points[q]`` on.
        Each array is overwritten by the next.
        """
        keys, parts = Tables.of(queries, self.layout, self.columns.may_be_missing), []
        for (start, table), (_, wanted) in zip(self.tables.each(), keys.each(), strict=True):
            slots = np.searchsorted(table, wanted & KEY_MASK)
            wanted, slots = wanted[slots < len(table)], slots[slots < len(table)]
            found = np.flatnonzero((table[slots] ^ wanted) <= ROW_MASK)
            parts.append(self.make_probes(wanted[found], start + slots[found]))
        probes = np.sort(np.concatenate(parts))
        yield from self.search(queries, lengths, probes, 0, first_points)
        yield from self.scan_unhashed(queries, lengths, keys.unhashed, first_points)

    def self_candidates(self, start: int, first_points: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of a range of the points among later ones. Query 0 is ``start``."""
        stop = start + len(first_points)
        queries, lengths = self.points[start:stop], np.full(stop - start, self.length)
        bounds = np.array([start, stop], np.uint64) << np.uint64(self.slot_bits)
        probes = self.own_probes[slice(*np.searchsorted(self.own_probes, bounds))]
        unhashed = self.tables.unhashed
        unhashed = unhashed[slice(*np.searchsorted(unhashed, [start, stop]))] - start
        yield from self.search(queries, lengths, probes, start, first_points)
        yield from self.scan_unhashed(queries, lengths, unhashed, first_points)

    def search(
        self,
        queries: np.ndarray,
        lengths: np.ndarray,
        probes: np.ndarray,
        first_query: int,
        first_points: np.ndarray,
    ) -> Iterator[Pairs]:
        """Yield the pairs that some probes lead to. They call ``queries[0]`` ``first_query``."""
        tables = self.tables.entries, np.array(self.tables.starts, np.int64)
        arrays = self.points, *tables, queries, self.columns.max_differences(lengths)
        numbering = self.slot_bits, first_query
        # The kernel returns early when the buffer might not hold all the pairs of one more query,
        # which may be ``n_points``. The extra room lets it list many pairs before that.
        pairs = self.pair_buffer(self.n_points + BATCH_SIZE)
        places = self.scratch.take("places", (self.n_points,), np.int32)
        while len(probes):
            n_done, n_pairs, n_visits = kernels.block_hash.search_tables(
                *arrays, first_points, probes, numbering, places, pairs
            )
            probes = probes[n_done:]
            self.n_visits += n_visits
            yield pairs[:n_pairs]

    def scan_unhashed(
        self,
        queries: np.ndarray,
        lengths: np.ndarray,
        unhashed: np.ndarray,
        first_points: np.ndarray,
    ) -> Iterator[Pairs]:
        """Yield the pairs in which the query, the point or both are unhashed."""

        def scan(numbers: np.ndarray, scanner: CodeScanFilter, rows: np.ndarray) -> Iterator[Pairs]:
            """Compare some of the queries with the ``rows`` of the points that a scan holds."""
            n_before = scanner.n_visits
            for start, stop in batches(len(numbers), scanner.queries_per_call):
                some = numbers[start:stop]
                first_rows = np.searchsorted(rows, first_points[some]).astype(np.int32)
                arguments = contiguous_rows(queries, some), lengths[some], first_rows
                for pairs in scanner.candidates(*arguments):
                    yield np.column_stack([some[pairs[:, FIRST]], rows[pairs[:, SECOND]]])
            n_steps = scanner.n_visits - n_before
            self.n_visits += int(n_steps * scanner.ns_per_visit / self.ns_per_visit)

        if len(unhashed):
            yield from scan(unhashed.astype(np.int32), *self.scan_of_all)
        if len(self.tables.unhashed):
            hashed = np.delete(np.arange(len(queries), dtype=np.int32), unhashed)
            yield from scan(hashed, self.scan_of_unhashed, self.tables.unhashed)

    @cached_property
    def scan_of_all(self) -> tuple[CodeScanFilter, np.ndarray]:
        """A scan of all the points, and their numbers."""
        rows = np.arange(self.n_points, dtype=np.int32)
        return CodeScanFilter(self.points, self.length, self.columns), rows

    @cached_property
    def scan_of_unhashed(self) -> CodeScanFilter:
        """A scan of the unhashed points."""
        points = contiguous_rows(self.points, self.tables.unhashed)
        return CodeScanFilter(points, self.length, self.columns)


def code_filters(
    shares: np.ndarray, may_be_missing: bool, points: np.ndarray, length: float
) -> list[FilterFactory]:
    """Return a function to build each filter that is worth trying on these rows of codes.

    ``shares`` is what a difference in each column adds to the distance. The first filter is the
    scan, which passes the fewest pairs.
    """
    columns = CodeColumns(points, shares, may_be_missing)
    factories: list[FilterFactory] = [partial(CodeScanFilter, columns=columns)]
    radius = int(columns.max_differences(np.array(length)))
    class_counts = cost_model.KEY_CLASS_COUNTS[None if columns.missing_shares.any() else -1 :]
    for n_equal, max_classes in itertools.product(cost_model.BLOCKS_IN_KEY, class_counts):
        has_enough_columns = radius + n_equal <= len(columns.informative)
        # With one block in a key, there are no more tables than columns.
        n_tables = math.comb(radius + n_equal, n_equal)
        is_small = n_equal == 1 or n_tables <= cost_model.MAX_HASH_TABLES
        is_new = radius > 0 or n_equal == 1  # At a radius of 0, every key is the whole row.
        # Where the kernels' indices have 32 bits, the entries must stay within their range.
        fits = len(points) * n_tables * cost_model.MEAN_KEYS_PER_ROW <= MAX_VALUES
        if has_enough_columns and is_small and is_new and fits:
            get_layout = cache(partial(KeyLayout.of, columns, radius, n_equal, max_classes))
            factories.append(partial(BlockHashFilter, columns=columns, get_layout=get_layout))
    return factories

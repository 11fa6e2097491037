"""List candidate pairs of sparse rows by prefix filtering (Bayardo, Ma and Srikant 2007).

Friends are rows within the linking length of each other. The candidate pairs include all friends,
and the caller verifies them. The indexed rows are *points*, and the rows to look up are *queries*.
A *length* is always a linking length. Each query may have its own, up to the filter's ``length``.

Each stored value becomes an *entry*, in a way that depends on the metric. The *overlap* of two rows
is a sum over the columns that they share, and a row's *mass* is its overlap with itself. Friends
need a minimum overlap, which depends on their masses. The *norm* of some entries is their mass, or
its square root if the overlap is a dot product. The overlap of parts of two rows is at most the
product, the minimum or the mean of their norms, according to `OverlapBound.kind`.

The columns are ranked from the rarest to the commonest, and each row is split into a *prefix* of
rare columns and a *suffix* with too little mass to supply the minimum overlap. So friends share a
column of their prefixes, and an inverted index of the prefixes finds them. A row that needs no
overlap at all is also paired with every other such row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels.filters.inverted_index import NEEDS_NO_OVERLAP
from ..._runtime import kernels
from ..._runtime.memory import Scratch
from ..._runtime.parallel import BATCH_SIZE
from .. import cost_model
from ..filtered.embeddings import EPS
from ..filtered.exact_distance import MARGIN
from .base import CandidateFilter, FilterFactory, Pairs


@dataclass(frozen=True)
class OverlapBound:
    """The overlap that friends must have under some metric."""

    # What a shared column adds to the overlap: the PRODUCT, MINIMUM or MEAN of its two entries.
    # Those are constants of `_kernels.filters.inverted_index`.
    kind: int

    # Returns the entry of each stored value, given the values, their columns and the length.
    entries: Callable[[np.ndarray, np.ndarray, float], np.ndarray]

    # Returns a slope and an offset for each of some lengths. The overlap of friends is at least
    # ``slope * (the sum of their two masses) + offset``.
    min_overlap: Callable[[np.ndarray], tuple[np.ndarray | float, np.ndarray | float]]


class SplitRows(NamedTuple):
    """Sparse rows that are split into prefixes and suffixes, as the kernels read them."""

    starts: np.ndarray  # as in CSR, row i has the stored values from starts[i] to starts[i + 1]
    ranks: np.ndarray  # the rank of each value's column, increasing within a row
    entries: np.ndarray  # the entry of each value
    suffix_norms: np.ndarray  # for each value, the norm of the entries after it in its row
    prefix_ends: np.ndarray  # where the prefix of each row ends among the stored values

    # Four numbers for each row: its mass, the norm of its suffix, the first rank in that suffix
    # (inf if it is empty), and in the column NEEDS_NO_OVERLAP, 1 if it needs none or else 0.
    summaries: np.ndarray

    def take(self, start: int, stop: int) -> "SplitRows":
        """Return a range of the rows, without copying."""
        return self._replace(
            starts=self.starts[start : stop + 1],
            prefix_ends=self.prefix_ends[start:stop],
            summaries=self.summaries[start:stop],
        )


class InvertedIndexFilter(CandidateFilter):
    """Lists, for each column, the points that have it in their prefix.

    ``suffix_fraction``, from 0 to 1, scales the limit on the mass of a suffix. A smaller fraction
    makes the lists longer, but passes fewer pairs that are not friends.
    """

    queries_per_call = 1024

    def __init__(
        self, points: sparse.csr_matrix, length: float, bound: OverlapBound, suffix_fraction: float
    ) -> None:
        super().__init__(points, length)
        self.bound, self.suffix_fraction = bound, suffix_fraction
        # Like the inherited ``scratch``, this keeps work arrays for each thread. These start as 0,
        # and before it returns, the kernel zeroes the values that its next call expects to be 0.
        self.zeroed_scratch = Scratch(np.zeros)
        # Filters are compared by these prices in nanoseconds, for each point and for each *visit*,
        # which is the reading of one item of a list. `search` counts the visits in ``n_visits``.
        self.ns_per_visit = cost_model.INVERTED_INDEX_VISIT.fixed
        self.ns_per_point = cost_model.INVERTED_INDEX_ROW.of(points.nnz / points.shape[0])

        # Ranks count from 1. Rank 0 is for a query's columns that no point has.
        self.columns, column_of_value, counts = used_columns(points)
        self.ranks = np.empty(len(counts), np.int32)
        self.ranks[np.argsort(counts, kind="stable")] = np.arange(1, len(counts) + 1)
        lengths = np.full(self.n_points, length)
        self.rows = self.split(points, self.ranks[column_of_value], lengths)

        # The list of rank r runs from list_starts[r] to list_starts[r + 1]. Each item is a point,
        # in the second array, with its entry and its suffix norm in that column, in the third.
        n_items = int((self.rows.prefix_ends - self.rows.starts[:-1]).sum())
        list_starts = np.zeros(len(counts) + 2, np.int64)
        lists = list_starts, np.empty(n_items, np.int32), np.empty((n_items, 2))
        kernels.inverted_index.fill_postings(tuple(self.rows), *lists)
        # Like each list, this has the highest point first.
        need_no_overlap = np.flatnonzero(self.rows.summaries[:, NEEDS_NO_OVERLAP])[::-1]
        self.lists = *lists, self.rows.summaries, need_no_overlap.astype(np.int32)

    def min_overlap(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the bound's slope and offset for each length, lowered to allow for rounding.

        MARGIN is a relative allowance of 1e-9, far more than a few float64 operations need.
        """
        with np.errstate(over="ignore"):
            slopes, offsets = self.bound.min_overlap(lengths * (1 + MARGIN))
            # A sum of n terms is off by a share of at most about n * EPS, where EPS is float64's
            # epsilon. The 8 and the 16 are generous safety factors. The number of columns stands
            # for n, but no row is expected to store over 2**24 values, however wide the matrix is.
            slopes = slopes - 8 * EPS * (min(self.points.shape[1], 1 << 24) + 16)
            offsets = offsets - np.abs(offsets) * MARGIN - 1e-280  # The last term covers underflow.
        return slopes + np.zeros(len(lengths)), offsets + np.zeros(len(lengths))

    def split(self, X: sparse.csr_matrix, ranks: np.ndarray, lengths: np.ndarray) -> SplitRows:
        """Sort each row by the ranks of its stored values, and find its prefix at its length."""
        with np.errstate(over="ignore", under="ignore"):
            entries = np.array(self.bound.entries(X.data, X.indices, self.length), np.float64)
        n_rows = len(lengths)
        ranked = sparse.csr_matrix((entries, ranks, X.indptr), (n_rows, len(self.ranks) + 1))
        ranked.sort_indices()
        rows = SplitRows(
            starts=ranked.indptr.astype(np.int64),
            ranks=ranked.indices.astype(np.int32, copy=False),
            entries=ranked.data,
            suffix_norms=np.empty(X.nnz),
            prefix_ends=np.empty(n_rows, np.int64),
            summaries=np.empty((n_rows, 4)),
        )
        kernels.inverted_index.compute_prefixes(
            tuple(rows), *self.min_overlap(lengths), self.bound.kind, self.suffix_fraction
        )
        return rows

    def candidates(
        self, queries: sparse.csr_matrix, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield arrays of the pairs (q, j) in which point j may be within ``lengths[q]`` of row q.

        Row q of ``queries`` is paired only with the points from ``first_points[q]`` on.
        Each array overwrites the one before it.
        """
        found = np.searchsorted(self.columns, queries.indices)
        is_used = np.append(self.columns, -1)[found] == queries.indices
        ranks = np.append(self.ranks, np.int32(0))[found] * is_used
        return self.search(self.split(queries, ranks, lengths), lengths, first_points)

    def self_candidates(self, start: int, first_points: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of a range of the points among later ones. Query 0 is ``start``."""
        queries = self.rows.take(start, start + len(first_points))
        return self.search(queries, np.full(len(first_points), self.length), first_points)

    def search(
        self, queries: SplitRows, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs that `candidates` describes, for queries that have been split."""
        # For one query at a time, the kernel lists in ``touched`` the points whose prefixes share a
        # column with its own. For each, ``overlaps`` holds the overlap so far, the query's and the
        # point's suffix norm at the last shared column, and 1 to mark the point as touched.
        overlaps = self.zeroed_scratch.take("overlaps", (self.n_points, 4), np.float64)
        touched = self.scratch.take("touched", (self.n_points + 1,), np.int32)
        # The kernel returns early after much work, or when the buffer might not hold all the pairs
        # of one more query. BATCH_SIZE is just ample spare room.
        pairs = self.pair_buffer(self.n_points + BATCH_SIZE)
        query_args, next_query = (tuple(queries), *self.min_overlap(lengths)), 0
        other_args = first_points, self.lists, self.bound.kind, overlaps, touched, pairs
        while next_query < len(lengths):
            next_query, n_pairs, n_visits = kernels.inverted_index.search_postings(
                *query_args, next_query, *other_args
            )
            self.n_visits += n_visits
            yield pairs[:n_pairs]


def used_columns(X: sparse.csr_matrix) -> tuple[np.ndarray, ...]:
    """Return the columns that hold a value, each value's index among them, and their counts."""
    if X.shape[1] > 8 * X.nnz:  # An array with an item for every column would dwarf the matrix.
        return np.unique(X.indices, return_inverse=True, return_counts=True)
    counts = np.bincount(X.indices, minlength=X.shape[1])
    index_of_column = np.cumsum(counts > 0, dtype=np.int32) - 1
    return np.flatnonzero(counts), index_of_column[X.indices], counts[counts > 0]


def inverted_index_filters(
    bound: OverlapBound, points: sparse.csr_matrix, length: float
) -> list[FilterFactory]:
    """Return a ``factory(points, length)`` for each ``suffix_fraction`` that is worth trying.

    The first has a fraction of 0, and so indexes whole rows.
    """
    shares = cost_model.SUFFIX_FRACTIONS
    return [partial(InvertedIndexFilter, bound=bound, suffix_fraction=share) for share in shares]

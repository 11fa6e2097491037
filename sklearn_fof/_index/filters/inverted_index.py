"""Sieve sparse rows by the columns that they share. See `_kernels.filters.inverted_index`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ..._kernels.filters.inverted_index import NEEDS_NO_OVERLAP
from ..._runtime import kernels
from ..._runtime.memory import Scratch
from ..._runtime.parallel import BATCH_SIZE
from ..filtered.embeddings import EPS
from ..filtered.exact_distance import MARGIN
from ..rows import PreparedRows
from .base import ALL_POINTS, CandidateFilter, FilterFactory, Pairs

# How much of the least tail is left out of a prefix. With none, the overlap is exact.
DEPTHS = 0.0, 1.0, 0.8, 0.6, 0.3


@dataclass(frozen=True)
class OverlapBound:
    """What friends have in common under some metric."""

    kind: int

    # An entry for each stored value, given the values, their columns and the length.
    entries: Callable[[np.ndarray, np.ndarray, float], np.ndarray]

    # From lengths: friends overlap by at least ``slope * (the sum of their masses) + offset``.
    need: Callable[[np.ndarray], tuple[np.ndarray | float, np.ndarray | float]]


class InvertedIndexFilter(CandidateFilter):
    batch = 1024
    per_visit = 5.0

    def __init__(
        self, data: sparse.csr_matrix, length: float, overlap: OverlapBound, depth: float
    ) -> None:
        super().__init__(data, length)
        self.zeroed_scratch = Scratch(np.zeros)
        self.overlap, self.depth, self.per_row = overlap, depth, 100 + 60 * data.nnz / data.shape[0]
        # Rank 0 is for the columns that no point has.
        self.columns, column_of_value, counts = number_columns(data)
        self.ranks = np.empty(len(counts), np.int32)
        self.ranks[np.argsort(counts, kind="stable")] = np.arange(1, len(counts) + 1)
        self.rows = self.cut(data, self.ranks[column_of_value], np.full(self.n_points, length))
        starts, _, _, _, ends, summaries = self.rows
        n_postings = int((ends - starts[:-1]).sum())
        lists = (
            np.zeros(len(counts) + 2, np.int64),
            np.empty(n_postings, np.int32),
            np.empty((n_postings, 2)),
        )
        kernels.inverted_index.fill_postings(self.rows, *lists)
        lights = np.flatnonzero(summaries[:, NEEDS_NO_OVERLAP])[::-1].astype(np.int32)
        self.lists = *lists, summaries, lights

    def need(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Loosened by more than the rounding of any sum over the columns."""
        with np.errstate(over="ignore"):
            slopes, offsets = self.overlap.need(lengths * (1 + MARGIN))
            slopes = slopes - 8 * EPS * (min(self.data.shape[1], 1 << 24) + 16)
            offsets = offsets - np.abs(offsets) * MARGIN - 1e-280
        return slopes + np.zeros(len(lengths)), offsets + np.zeros(len(lengths))

    def cut(
        self, rows: sparse.csr_matrix, ranks: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        with np.errstate(over="ignore", under="ignore"):
            entries = np.array(
                self.overlap.entries(rows.data, rows.indices, self.length), np.float64
            )
        ranked = sparse.csr_matrix(
            (entries, ranks, rows.indptr), (len(lengths), len(self.ranks) + 1)
        )
        ranked.sort_indices()
        sorted_rows = (
            ranked.indptr.astype(np.int64),
            ranked.indices.astype(np.int32, copy=False),
            ranked.data,
        )
        cuts = np.empty(rows.nnz), np.empty(len(lengths), np.int64), np.empty((len(lengths), 4))
        kernels.inverted_index.compute_prefixes(
            (*sorted_rows, *cuts), *self.need(lengths), self.overlap.kind, self.depth
        )
        return *sorted_rows, *cuts

    def candidates(
        self, queries: sparse.csr_matrix, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        places = np.searchsorted(self.columns, queries.indices)
        known = np.append(self.columns, -1)[places] == queries.indices
        ranks = np.append(self.ranks, np.int32(0))[places] * known
        return self.probe(self.cut(queries, ranks, lengths), lengths, first_candidate)

    def self_candidates(self, start: int, stop: int) -> Iterator[Pairs]:
        starts, ranks, entries, tails, ends, summaries = self.rows
        rows = (
            starts[start : stop + 1],
            ranks,
            entries,
            tails,
            ends[start:stop],
            summaries[start:stop],
        )
        return self.probe(rows, np.full(stop - start, self.length), start + 1)

    def probe(
        self, rows: tuple[np.ndarray, ...], lengths: np.ndarray, first_candidate: int
    ) -> Iterator[Pairs]:
        tallies = self.zeroed_scratch.take("tallies", (self.n_points, 4), np.float64)
        touched = self.scratch.take("touched", (self.n_points + 1,), np.int32)
        need, pairs, q = self.need(lengths), self.room_for(self.n_points + BATCH_SIZE), 0
        while q < len(lengths):
            scratch = self.overlap.kind, tallies, touched, pairs
            q, count, visits = kernels.inverted_index.search_postings(
                rows, *need, q, first_candidate, self.lists, *scratch
            )
            self.visits += visits
            yield pairs[:count]


def number_columns(rows: sparse.csr_matrix) -> tuple[np.ndarray, ...]:
    """The columns that occur, each value's place among them, and their counts."""
    if rows.shape[1] > 8 * rows.nnz:
        return np.unique(rows.indices, return_inverse=True, return_counts=True)
    counts = np.bincount(rows.indices, minlength=rows.shape[1])
    return (
        np.flatnonzero(counts),
        (np.cumsum(counts > 0, dtype=np.int32) - 1)[rows.indices],
        counts[counts > 0],
    )


def inverted_index_filters(
    overlap: OverlapBound, data: PreparedRows, length: float
) -> list[FilterFactory]:
    return [partial(InvertedIndexFilter, overlap=overlap, depth=depth) for depth in DEPTHS]

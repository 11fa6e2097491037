"""Let a filter for dense rows serve sparse ones, and the reverse, by converting what it is given.

A *filter* lists candidate pairs, which include all *friends*: the pairs within the linking length.
The best filter depends on the values of a matrix, and not on how they are stored. A CSR matrix may
be full, or have a few full columns, and a dense array may hold little but zeros.

Only the filter sees the converted rows. The candidates are verified on the rows as they were given,
so the conversion cannot change who is friends. Under the metrics that use this module, leaving out
columns never makes a distance larger, so a filter may be given the fullest columns alone.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse

from .. import cost_model
from ..rows import PreparedRows
from .base import CandidateFilter, FilterFactory, Pairs
from .inverted_index import OverlapBound, inverted_index_filters, used_columns

# Given some column numbers, a dense sample of the rows in those columns, and the linking length,
# returns the filters to try on such rows.
DenseFilters: TypeAlias = Callable[[np.ndarray, np.ndarray, float], list[FilterFactory]]


class ConvertedFilter(CandidateFilter):
    """The filter that ``make_filter`` builds on the rows, after ``convert`` has changed them."""

    def __init__(
        self,
        points: PreparedRows,
        length: float,
        convert: Callable[[PreparedRows], PreparedRows],
        make_filter: FilterFactory,
    ) -> None:
        super().__init__(points, length)
        self.convert, self.inner = convert, make_filter(convert(points), length)
        inner, n_columns = self.inner, min(points.shape[1], self.inner.points.shape[1])
        self.ns_per_pair, self.ns_per_visit = inner.ns_per_pair, inner.ns_per_visit
        self.ns_per_point = inner.ns_per_point + cost_model.CONVERSION_ROW.of(n_columns)
        self.queries_per_call = inner.queries_per_call

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs (q, j) for which point j may be within ``lengths[q]`` of query q."""
        yield from self.inner.candidates(self.convert(queries), lengths, first_points)
        self.n_visits = self.inner.n_visits

    def self_candidates(self, start: int, first_points: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of a range of the points among later ones. Query 0 is ``start``."""
        yield from self.inner.self_candidates(start, first_points)
        self.n_visits = self.inner.n_visits


def dense_columns(columns: np.ndarray, X: sparse.csr_matrix) -> np.ndarray:
    """Return some columns of a sparse matrix, whose numbers increase, as a dense array."""
    if len(columns) == X.shape[1]:
        return X.toarray()
    # Indexing the columns would take time and memory for each of the others too.
    places = np.searchsorted(columns, X.indices).clip(max=len(columns) - 1)
    kept = np.flatnonzero(columns[places] == X.indices)
    dense = np.zeros((X.shape[0], len(columns)))
    dense[np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))[kept], places[kept]] = X.data[kept]
    return dense


def filled_columns(X: sparse.csr_matrix) -> np.ndarray:
    """Return the fullest columns, fullest first, for as long as their mean fill is high.

    A dense copy of these columns therefore takes memory in proportion to the stored values.
    """
    columns, _, counts = used_columns(X)
    by_fill = np.argsort(-counts, kind="stable")
    mean_counts = np.cumsum(counts[by_fill]) / np.arange(1, len(counts) + 1)
    return columns[by_fill[mean_counts >= cost_model.MIN_DENSE_FILL * X.shape[0]]]


def sparse_row_filters(
    bound: OverlapBound,
    dense_filters: list[tuple[int | None, DenseFilters]],
    points: sparse.csr_matrix,
    length: float,
) -> list[FilterFactory]:
    """Return the inverted indexes of sparse rows, and filters on any columns that are well filled.

    Each item of ``dense_filters`` has the most columns that its filters should be given, or None.
    """
    factories = inverted_index_filters(bound, points, length)
    n_rows = points.shape[0]
    if not dense_filters or n_rows < cost_model.MIN_CONVERTED_ROWS:
        return factories
    # A small sample is enough to rule out text, whose commonest words carry little weight.
    sample = points[np.arange(0, n_rows, n_rows // cost_model.FILL_SAMPLE + 1)]
    values = sample.data.astype(np.float64)
    squares = (values / (np.abs(values).max(initial=0) or 1)) ** 2
    filled_weight = squares[np.isin(sample.indices, filled_columns(sample))].sum()
    if filled_weight <= cost_model.MIN_DENSE_WEIGHT * squares.sum():
        return factories
    sample = points[:: n_rows // cost_model.COLUMN_SAMPLE + 1]
    columns = filled_columns(sample)
    for max_columns, list_filters in dense_filters if len(columns) else ():
        chosen = np.sort(columns[:max_columns])
        convert = partial(dense_columns, chosen)
        factories += [
            partial(ConvertedFilter, convert=convert, make_filter=make_filter)
            for make_filter in list_filters(chosen, convert(sample), length)
        ]
    return factories


def as_sparse(X: np.ndarray) -> sparse.csr_matrix:
    """Return dense rows as a CSR matrix of float64."""
    places = np.flatnonzero(X != 0)
    starts = np.searchsorted(places, np.arange(len(X) + 1) * X.shape[1])
    values = X.take(places).astype(np.float64)
    return sparse.csr_matrix((values, places % X.shape[1], starts), X.shape)


def is_mostly_zero(X: np.ndarray) -> bool:
    """Return whether a sample of dense rows has so many zeros that they count as sparse."""
    sample = X[:: len(X) // cost_model.FILL_SAMPLE + 1]
    return bool(np.count_nonzero(sample) <= cost_model.MAX_SPARSE_FILL * sample.size)


def mostly_zero_filters(
    bound: OverlapBound, points: np.ndarray, length: float
) -> list[FilterFactory]:
    """Return inverted indexes of dense rows, or none unless few of their values are not 0."""
    if not is_mostly_zero(points):
        return []
    factories = inverted_index_filters(bound, as_sparse(points[:1]), length)
    return [partial(ConvertedFilter, convert=as_sparse, make_filter=make) for make in factories]

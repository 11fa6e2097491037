"""Describe how a filter-and-verify index handles one metric on one layout of rows, dense or sparse.

Such an index finds *friends*, the pairs of points within the linking length, in two steps. A
*filter* is a cheap test that lists *candidate pairs*, among which are all the friends. The metric's
exact distance then verifies each candidate. The *training points* are the rows that the index is
built on, and *queries* are other rows whose friends among them are sought.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers
from ..._validation.types import Rows
from ..base import Index
from ..filters.base import FilterFactory
from ..rows import PreparedRows
from .embeddings import Embedding
from .exact_distance import ExactDistance


@dataclass(frozen=True)
class Strategy:
    """A metric's exact distance, and the filters that can list its candidate pairs."""

    # The float64 distance that alone decides who is friends.
    exact: ExactDistance

    # Given the result of `prepare` and the linking length, returns a function to build each filter
    # that the index may choose. The filter that lists the fewest candidates must come first.
    filters: Callable[[PreparedRows, float], list[FilterFactory]]

    # A map into a space in which a kd-tree can list the candidates, if the metric has one.
    embedding: Embedding | None = None

    # Converts rows to the form that `exact` and the filters read, such as packed bits. It may use
    # the threads of the `Workers`.
    prepare: Callable[[Rows, Workers], PreparedRows] = lambda X, workers: X

    # Returns a mask of the rows whose distance from any row is undefined, such as constant rows
    # under the correlation distance. Those rows must be kept out of the index. The field is None
    # if the distance is defined for all rows.
    find_degenerate_rows: Callable[[Rows], np.ndarray] | None = None

    # Given the training points and some queries, returns the queries in a type that can be compared
    # with those points.
    convert_queries: Callable[[Rows, Rows], Rows] = lambda training, queries: queries

    # A strategy may rely on a property of the training points, such as holding only 0 and 1.
    # `supports` says whether a matrix of queries has it too. If not, `build_fallback` builds an
    # index of the training points that can answer any query. `build_fallback` may be None only if
    # `supports` is always true.
    supports: Callable[[Rows], bool] = lambda X: True
    build_fallback: Callable[[Rows, Workers], Index] | None = None

    # Builds the index of some rows, if that should not be a `FilteredIndex` under this strategy.
    build_index: Callable[[Rows, Workers], Index] | None = None

    def prepare_rows(self, X: Rows, workers: Workers) -> PreparedRows:
        """Apply `prepare`, and return contiguous rows or a sparse matrix with no stored zeros."""
        prepared = self.prepare(X, workers)
        if isinstance(prepared, np.ndarray):
            return as_contiguous(prepared)
        if not prepared.data.all():
            prepared = prepared.copy()
            prepared.eliminate_zeros()
        return prepared

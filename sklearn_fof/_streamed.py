"""Metrics that have no tree: distances are computed a tile at a time, used, and dropped.

Time is quadratic in the number of points, and memory is linear.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from ._engine.forest import Forest
from ._engine.threads import Workers, spans
from ._validation import InvalidInput

# The side of a tile, and the most values in a dense block of rows.
SIDE = 512
BLOCK = 1 << 19

BOOLEAN = {"dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"}
SPARSE_IN_SKLEARN = {"cosine", "manhattan"}


class StreamedIndex:
    """An `Index` for a metric of scikit-learn or SciPy, or a callable, on dense or sparse rows."""

    def __init__(self, X: Any, metric: str | Callable, params: dict[str, Any]) -> None:
        self.X, self.metric, self.params = X, metric, params
        self.keeps_sparse = callable(metric) or metric in {"euclidean", *SPARSE_IN_SKLEARN}
        width = X.nnz // X.shape[0] + 1 if sparse.issparse(X) and self.keeps_sparse else X.shape[1]
        self.side = 64 if callable(metric) else max(min(SIDE, int((1e8 / width) ** 0.5)), 1)
        if sparse.issparse(X) and not self.keeps_sparse:
            self.side = min(self.side, 8 * BLOCK // width + 1)
        self.tiles = spans(X.shape[0], self.side)

    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        for length in lengths:
            yield self.link_at(length, workers)

    def link_at(self, length: float, workers: Workers) -> Forest:
        forest = Forest.of_rows(self.X.shape[0])

        def link_strip(k: int) -> None:
            rows = self.rows(self.X, self.tiles[k])
            # A callable need not be symmetric, so it is asked both ways.
            for tile in self.tiles[0 if callable(self.metric) else k :]:
                workers.check()
                distances = self.distances(rows, self.rows(self.X, tile), length)
                ones, others = np.nonzero(distances <= length)
                forest.merge(ones + self.tiles[k][0], others + tile[0])

        workers.map(link_strip, range(len(self.tiles)))
        return forest

    def nearest(self, X: Any, length: float, workers: Workers) -> np.ndarray:
        def search(span: tuple[int, int]) -> np.ndarray:
            queries = self.rows(X, span)
            best, found = np.full(queries.shape[0], np.inf), np.full(queries.shape[0], -1)
            for tile in self.tiles:
                workers.check()
                distances = self.distances(queries, self.rows(self.X, tile), length)
                distances[~(distances <= length)] = np.inf
                better = distances.min(axis=1) < best
                best[better] = distances[better].min(axis=1)
                found[better] = distances[better].argmin(axis=1) + tile[0]
            return found

        return np.concatenate(workers.map(search, spans(X.shape[0], self.side)))

    def rows(self, X: Any, span: tuple[int, int]) -> Any:
        rows = X[slice(*span)].astype(np.float64)
        if sparse.issparse(self.X) and self.keeps_sparse:
            return sparse.csr_matrix(rows)
        rows = rows.toarray() if sparse.issparse(rows) else rows
        return rows.astype(bool) if self.metric in BOOLEAN else rows

    def distances(self, ones: Any, others: Any, length: float) -> np.ndarray:
        if callable(self.metric):
            return self.ask_callable(self.metric, ones, others)
        if self.metric == "euclidean":
            return sparse_euclidean(ones, others, length)
        try:
            if self.metric == "nan_euclidean" or sparse.issparse(ones):
                return pairwise_distances(ones, others, metric=self.metric, n_jobs=1, **self.params)
            return cdist(ones, others, self.metric, **self.params)
        except (TypeError, ValueError) as error:
            raise InvalidInput(
                f"metric={self.metric!r} fails with metric_params={self.params!r}: {error}"
            ) from error

    def ask_callable(self, metric: Callable, ones: Any, others: Any) -> np.ndarray:
        columns = list(others)
        answers = [metric(one, other, **self.params) for one in ones for other in columns]
        distances = np.array(answers, dtype=np.float64)
        if distances.size != len(answers) or not np.all(distances >= 0):
            raise InvalidInput("metric must return one number that is neither negative nor NaN.")
        return distances.reshape(-1, len(columns))


def sparse_euclidean(ones: Any, others: Any, length: float) -> np.ndarray:
    """Distances by dot products, or by differences wherever their rounding could matter."""
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.add.outer(squared_norms(ones), squared_norms(others))
        squares = norms - 2 * (ones @ others.T).toarray()
        terms = max(np.diff(ones.indptr).max(), np.diff(others.indptr).max()) + 4
        error = 4 * terms * np.finfo(float).eps * norms + 1e-290
        far = squares - error > length * length
        near = (squares + error < length * length) & (squares > 1e6 * error)
        distances = np.where(near, np.sqrt(squares), np.inf)
        i, j = np.nonzero(~far & ~near)
        unit = np.ldexp(1.0, np.clip(np.frexp(length)[1], -1000, 1000) if length else -1000)
        for start, stop in spans(len(i), BLOCK // terms + 1):
            pairs = i[start:stop], j[start:stop]
            distances[pairs] = np.sqrt(squared_norms((ones[pairs[0]] - others[pairs[1]]) / unit))
            distances[pairs] *= unit
    return distances


def squared_norms(rows: Any) -> np.ndarray:
    row_of_entry = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    return np.bincount(row_of_entry, rows.data**2, minlength=rows.shape[0])


class PrecomputedIndex:
    """An `Index` on a matrix of distances, whose linkable rows and columns are ``members``.

    A pair is linked if either of its entries is within the length. In a sparse matrix, a stored
    zero is a distance and an absent entry is out of reach. Only linking needs the matrix.
    """

    def __init__(self, matrix: Any, members: np.ndarray) -> None:
        self.matrix, self.members = matrix, members

    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        for length in lengths:
            yield self.link_at(length, workers)

    def link_at(self, length: float, workers: Workers) -> Forest:
        forest = Forest.of_rows(len(self.members))
        entries = self.entries_within(self.matrix, length)

        def link_block(span: tuple[int, int]) -> None:
            ones, others, _ = entries(self.members[slice(*span)])
            forest.merge(ones + span[0], others)

        workers.map(link_block, spans(len(self.members), rows_in_block(self.matrix)))
        return forest

    def nearest(self, X: Any, length: float, workers: Workers) -> np.ndarray:
        entries = self.entries_within(X, length)

        def search(span: tuple[int, int]) -> np.ndarray:
            ones, others, distances = entries(np.arange(*span))
            best, found = np.full(span[1] - span[0], np.inf), np.full(span[1] - span[0], -1)
            np.minimum.at(best, ones, distances)
            ties = np.flatnonzero(distances == best[ones])
            rows, first = np.unique(ones[ties], return_index=True)
            found[rows] = others[ties[first]]
            return found

        return np.concatenate(workers.map(search, spans(X.shape[0], rows_in_block(X))))

    def entries_within(self, matrix: Any, length: float) -> Callable[[np.ndarray], tuple]:
        """A function from rows to their entries within the length: row, member and distance."""
        member_of_column = np.full(matrix.shape[1], -1)
        member_of_column[self.members] = np.arange(len(self.members))

        def entries(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            block = matrix[rows].astype(np.float64)
            if sparse.issparse(block):
                block = block.sorted_indices().tocoo()
                ones, columns, distances = block.row, block.col, block.data
            else:
                ones, columns = np.nonzero(block <= length)
                distances = block[ones, columns]
            kept = (distances <= length) & (member_of_column[columns] >= 0)
            return ones[kept], member_of_column[columns[kept]], distances[kept]

        return entries


def rows_in_block(matrix: Any) -> int:
    width = np.diff(matrix.indptr).mean() if sparse.issparse(matrix) else matrix.shape[1]
    return BLOCK // (int(width) + 1) + 1

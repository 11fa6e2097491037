"""The metrics that are shapes of the engine's tree."""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._checks.conversion import dense, dense_spans, take
from .._checks.types import Rows
from .._engine.edges import Edges
from .._engine.index import Index, TreeIndex
from .._engine.space import COMBINE
from .._engine.sphere import Cosine, Galaxies, Haversine
from .._engine.threads import Workers
from .._kernels.layout import CHEBYSHEV, EUCLIDEAN, MANHATTAN
from .distance import Distance


class RowsTree(TreeIndex):
    """Takes sparse queries too."""

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        blocks = (dense(X[slice(*span)]) for span in dense_spans(X)) if sparse.issparse(X) else [X]
        return np.concatenate([self.nearest_dense(block, length, workers) for block in blocks])

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        return super().nearest(X, length, workers)


class CosineTree(RowsTree):
    """Adds the rule for zero vectors, which are at distance 1 from everything."""

    def __init__(self, X: np.ndarray, workers: Workers) -> None:
        self.zeros = np.flatnonzero(~X.any(axis=1))
        super().__init__(replace(Cosine.of(X.shape[1]), has_zeros=len(self.zeros) > 0), X, workers)

    def count(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        if length < 1 or not len(self.zeros):
            return super().count(length, enough, workers)
        # Under the plain metric, the zero vectors have no friends.
        plain = copy.copy(self)
        plain.space = Cosine.of(len(self.tree.points))
        counts = TreeIndex.count(plain, length, enough, workers) + len(self.zeros)
        counts[self.zeros] = len(counts)
        return counts

    def span(self, workers: Workers) -> Edges:
        return super().span(workers).through_hubs(self.zeros, 1.0, len(self.tree.order))

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        rows = super().nearest_dense(X, length, workers)
        rows[~X.any(axis=1)] = 0 if length >= 1 else -1
        return rows


def sky_index(distance: Distance, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
    return RowsTree(Haversine.of(3), take(X, rows), workers)


def galaxy_index(distance: Distance, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
    return RowsTree(Galaxies.around(X, **distance.params), take(X, rows), workers)


def box_matrix(distance: Distance, X: Rows, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    ones, others = (dense(X[part]).astype(np.float64) for part in (rows, columns))
    periods, scales, norm = distance.periods, distance.scales, distance.space().norm
    name = {EUCLIDEAN: "euclidean", MANHATTAN: "cityblock", CHEBYSHEV: "chebyshev"}.get(norm)
    if name and np.isinf(periods).all() and 1e-100 < np.abs(others / scales).max() < 1e100:
        return cdist(ones / scales, others / scales, name)
    total = np.zeros((len(rows), len(columns)))
    with np.errstate(over="ignore"):
        for k, (period, scale) in enumerate(zip(periods, scales, strict=True)):
            steps = np.abs(np.subtract.outer(ones[:, k], others[:, k]))
            if period < np.inf:
                steps = np.minimum(steps := steps % period, period - steps)
            COMBINE[norm][k == len(periods) - 1](total, steps / scale, out=total)
    return total

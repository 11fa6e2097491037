"""Distances that scikit-learn takes from dot products, which round badly far from the origin."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._geometry.space import NORM_UFUNCS
from .._kernels.distance.kinds import CHEBYSHEV, EUCLIDEAN, MANHATTAN
from .._metrics.metric import ResolvedMetric
from .._runtime.parallel import batches
from .._validation.types import Rows
from .rows import as_dense

# The most values in one block of differences.
BLOCK = 1 << 19


def nan_euclidean(ones: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Over the features that both rows have, scaled up to all; NaN where there are none."""
    total, shared = np.zeros((2, len(ones), len(others)))
    with np.errstate(all="ignore"):
        for one, other in zip(ones.T, others.T, strict=True):
            squares = np.square(np.subtract.outer(one, other))
            total += np.fmax(squares, 0)
            shared += ~np.isnan(squares)
        return np.sqrt(total * (ones.shape[1] / shared))


def sparse_cosine(
    ones: sparse.csr_matrix, others: sparse.csr_matrix, lengths: np.ndarray
) -> np.ndarray:
    """Half the squared chord between unit vectors; 1 from a zero row."""
    distances = (
        sparse_euclidean(unit_rows(ones), unit_rows(others), np.sqrt(2 * lengths + 1e-15)) ** 2 / 2
    )
    distances[largest_parts(ones) == 0] = distances[:, largest_parts(others) == 0] = 1
    return distances


def unit_rows(rows: sparse.csr_matrix) -> sparse.csr_matrix:
    rows, counts = rows.copy(), np.diff(rows.indptr)
    largest = largest_parts(rows)
    rows.data /= np.repeat(np.where(largest > 0, largest, 1), counts)
    rows.data /= np.repeat(np.sqrt(squared_norms(rows).clip(1)), counts)
    return rows


def largest_parts(rows: sparse.csr_matrix) -> np.ndarray:
    return abs(rows).max(axis=1).toarray().ravel()


def sparse_euclidean(
    ones: sparse.csr_matrix, others: sparse.csr_matrix, lengths: np.ndarray
) -> np.ndarray:
    """Distances by dot products, or by differences wherever their rounding could matter."""
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.add.outer(squared_norms(ones), squared_norms(others))
        squares = norms - 2 * (ones @ others.T).toarray()
        terms = max(np.diff(ones.indptr).max(), np.diff(others.indptr).max()) + 4
        error = 4 * terms * np.finfo(float).eps * norms + 1e-290
        least, most = (np.searchsorted(lengths**2, squares + side * error) for side in (-1, 1))
        sure = (least == most) & (squares > 1e6 * error)
        distances = np.where(sure, np.sqrt(squares), np.inf)
        i, j = np.nonzero(~sure & ~(squares - error > lengths[-1] ** 2))
        for start, stop in batches(len(i), BLOCK // terms + 1):
            pairs = i[start:stop], j[start:stop]
            steps = ones[pairs[0]] - others[pairs[1]]
            # Each row is measured in a power of two near its largest part, which rounds nothing.
            exponents = np.frexp(largest_parts(steps))[1]
            steps.data = np.ldexp(steps.data, -np.repeat(exponents, np.diff(steps.indptr)))
            distances[pairs] = np.ldexp(np.sqrt(squared_norms(steps)), exponents)
    return distances


def squared_norms(rows: sparse.csr_matrix) -> np.ndarray:
    row_of_entry = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    return np.bincount(row_of_entry, rows.data**2, minlength=rows.shape[0])


def box_matrix(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    ones, others = (as_dense(X[part]).astype(np.float64) for part in (rows, columns))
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
            NORM_UFUNCS[norm][k == len(periods) - 1](total, steps / scale, out=total)
    return total

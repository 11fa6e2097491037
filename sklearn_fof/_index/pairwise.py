"""Compute whole matrices of distances between the rows of ``X`` and those of ``Y``.

scikit-learn takes Euclidean distances from dot products, which round badly far from the origin, and
it knows no periodic boxes. The functions here avoid those limits, and also compute the cosine and
``nan_euclidean`` distances. They serve the scores of a clustering, such as the silhouette. All but
`norm_distances` also decide which points are linked when a fit compares all pairs by brute force.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from .._geometry.space import Space
from .._kernels.distance.kinds import CHEBYSHEV, EUCLIDEAN, MANHATTAN
from .._runtime.parallel import batches
from .._validation.types import MetricParams, Rows
from .degenerate_rows import ZERO_ROW_COSINE_DISTANCE, find_zero_rows
from .periodic_matrices import box_distances

# Differences of sparse rows are computed about this many values at a time.
BATCH_VALUES = 1 << 19

# The keys are the integers that stand for the norms. SciPy lacks the cylinder norm, which is the
# larger of the difference on the last axis and the Euclidean distance on the other axes.
SCIPY_NAME_OF_NORM = {EUCLIDEAN: "euclidean", MANHATTAN: "cityblock", CHEBYSHEV: "chebyshev"}


def norm_distances(space: Space, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the distances between float64 rows under the norm of ``space``.

    ``space`` also has each axis's period, which is inf if the axis is not periodic, and its scale,
    which is the user's ``feature_scale``. Each difference is taken the shorter way round its axis,
    and is then divided by the scale.
    """
    name, scales = SCIPY_NAME_OF_NORM.get(space.norm), space.scales
    # Outside this range of magnitudes, SciPy could underflow or overflow in squaring differences.
    if name and np.isinf(space.periods).all() and 1e-100 < np.abs(Y / scales).max() < 1e100:
        return cdist(X / scales, Y / scales, name)
    return box_distances(space, X, Y)


def nan_euclidean_distances(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return distances over the features that both rows have, scaled up to all features.

    The distance is NaN where two rows have no feature in common.
    """
    totals, n_shared = np.zeros((2, len(X), len(Y)))
    with np.errstate(all="ignore"):
        for x, y in zip(X.T, Y.T, strict=True):
            squares = np.square(np.subtract.outer(x, y))
            totals += np.fmax(squares, 0)  # This takes NaN as 0.
            n_shared += ~np.isnan(squares)
        return np.sqrt(totals * (X.shape[1] / n_shared))


def cosine_distances(X: Rows, Y: Rows) -> np.ndarray:
    """Return the cosine distances between two matrices that are both dense or both sparse.

    A row of zeros is at distance 1 from every row.
    """
    if sparse.issparse(X):  # One minus the cosine is half the squared distance of unit vectors.
        distances = sparse_euclidean_distances(normalize_rows(X), normalize_rows(Y)) ** 2 / 2
    else:
        distances = pairwise_distances(X, Y, metric="cosine", n_jobs=1)
    distances[find_zero_rows(X)] = distances[:, find_zero_rows(Y)] = ZERO_ROW_COSINE_DISTANCE
    return distances


def correlation_weights(params: MetricParams, n_features: int) -> np.ndarray | None:
    """Return the correlation's weights over their sum, or None unless they alone are given.

    Weights that cannot be used, or that differ so much that squares could underflow, give None too.
    """
    weights = params.get("w")
    if weights is None or len(params) > 1 or weights.shape != (n_features,) or not weights.any():
        return None
    weights = weights / weights.max()
    return weights / weights.sum() if np.all((weights == 0) | (weights > 1e-12)) else None


def center_weighted_rows(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows whose cosine is the weighted correlation of the given ones. The weights sum to 1.

    Columns of no weight are left out. A row that is constant in the others becomes exactly 0.
    """
    rows, weights = X[:, weights > 0].astype(np.float64, order="C"), weights[weights > 0]
    with np.errstate(over="ignore", invalid="ignore"):
        rows -= rows[:, :1].copy()
        rows -= (rows * weights).sum(axis=1, keepdims=True)
        return rows * np.sqrt(weights)


def sparse_euclidean_distances(X: sparse.csr_matrix, Y: sparse.csr_matrix) -> np.ndarray:
    """Return distances from dot products, or from differences where the products round badly."""
    with np.errstate(over="ignore", invalid="ignore"):
        norms = np.add.outer(squared_norms(X), squared_norms(Y))
        squares = norms - 2 * (X @ Y.T).toarray()
        n_terms = max(np.diff(X.indptr).max(), np.diff(Y.indptr).max()) + 4
        # This bounds the rounding error of each squared distance. The 4 added to ``n_terms`` and
        # the factor of 4 are for safety, and the 1e-290 covers underflow.
        errors = 4 * n_terms * np.finfo(float).eps * norms + 1e-290
        distances = np.sqrt(squares)
        # Recompute the pairs whose squared distance is NaN or may have under six correct digits.
        rows, columns = np.nonzero(~(squares > 1e6 * errors))
        for start, stop in batches(len(rows), BATCH_VALUES // n_terms + 1):
            i, j = rows[start:stop], columns[start:stop]
            differences = X[i] - Y[j]
            # Dividing a row by a power of two near its largest value rounds nothing, and keeps
            # its squares in range.
            _, exponents = np.frexp(largest_magnitudes(differences))
            shifts = np.repeat(exponents, np.diff(differences.indptr))
            differences.data = np.ldexp(differences.data, -shifts)
            distances[i, j] = np.ldexp(np.sqrt(squared_norms(differences)), exponents)
    return distances


def normalize_rows(X: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return a copy in which each row has a Euclidean norm of 1, unless it is all zeros."""
    X, n_values = X.copy(), np.diff(X.indptr)
    # Dividing by the largest value first keeps the squares in range.
    largest = largest_magnitudes(X)
    X.data /= np.repeat(np.where(largest > 0, largest, 1), n_values)
    # Only a row of zeros has a norm below 1 here, and the clip avoids dividing it by 0.
    X.data /= np.repeat(np.sqrt(squared_norms(X).clip(1)), n_values)
    return X


def largest_magnitudes(X: sparse.csr_matrix) -> np.ndarray:
    """Return the largest absolute value in each row."""
    return abs(X).max(axis=1).toarray().ravel()


def squared_norms(X: sparse.csr_matrix) -> np.ndarray:
    """Return the sum of the squares in each row."""
    row_of_value = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    return np.bincount(row_of_value, X.data**2, minlength=X.shape[0])

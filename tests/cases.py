"""Draw random points and parameters for every named metric, and compute their distances.

The distances come from SciPy or from `oracle`, never from the package. ``rng`` is a NumPy
generator, ``n`` a number of points and ``d`` a number of features. A change in the order of the
draws changes the case that every seed stands for.
"""

import numpy as np
import oracle
from scipy import sparse
from scipy.spatial.distance import cdist

# The metrics that take booleans, and those that take real values. Hamming's takes both.
BITS = ["hamming", "jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule"]
REAL = [
    *("euclidean", "manhattan", "chebyshev", "cosine", "minkowski", "sqeuclidean", "seuclidean"),
    *("mahalanobis", "correlation", "canberra", "braycurtis", "nan_euclidean", "hamming"),
]
NAMES = sorted({*BITS, *REAL})


def draw_params(rng, metric, d):
    """Return random ``metric_params``. Some weights are 0, and some matrices are singular."""
    weights = {"w": rng.choice([0, 0.3, 1, 7], d) + np.eye(d)[0]} if rng.random() < 0.3 else {}
    if metric == "minkowski":
        return {"p": rng.choice([0.5, 1, 1.2, 1.5, 2, 3, 4.7, 9, np.inf]), **weights}
    if metric == "seuclidean":
        return {"V": 10 ** rng.uniform(-3, 3, d)}
    if metric == "mahalanobis":
        root = rng.standard_normal((d, rng.choice([d + 3, d + 3, max(d - 1, 1)])))
        root *= 10 ** rng.uniform(-2, 2, (d, 1))
        return {"VI": root @ root.T}
    return weights if metric in ("sqeuclidean", "canberra", "braycurtis", "hamming") else {}


def draw_points(rng, metric, n, d, density):
    """Return noisy variants of a few originals, with some duplicate rows and rows of zeros.

    About the fraction ``density`` of the values is not 0. Real values may be tiny, huge or far from
    the origin, and may include an outlier.
    """
    source = rng.integers(rng.choice([min(n, 3), n // 8 + 1, n]), size=n)
    present = (rng.random((n, d)) < density)[source] ^ (
        rng.random((n, d)) < rng.choice([0, 0.01, 0.1]) * density
    )
    if metric in BITS and (metric not in REAL or rng.random() < 0.7):
        X = present
    else:
        X = rng.standard_normal((n, d))[source] + 10 ** rng.uniform(-4, 0) * rng.standard_normal(
            (n, d)
        )
        X = [X, np.abs(X), np.round(2 * X), X * 0.9 ** np.arange(d)][rng.integers(4)] * present
        X = np.round(X) if metric == "hamming" else X * 10.0 ** rng.choice([0, 0, -9, 9])
        if density == 1 and rng.random() < 0.2:
            X += np.abs(X).max() * 10 ** rng.uniform(1, 6)
        if rng.random() < 0.1:
            X[rng.integers(n)] *= 1e12
        if metric == "nan_euclidean" and rng.random() < 0.7:
            X[rng.random((n, d)) < 0.1] = np.nan
        X = X.astype(rng.choice([np.float32, np.float64]))
    X[rng.integers(n, size=n // 10)] = X[rng.integers(n, size=n // 10)]
    X[rng.integers(n, size=rng.choice([0, 0, 3]))] = 0
    return X


def draw(rng, metric, max_points=200):
    """Return fewer than ``max_points`` points, a dense array of them, and ``metric_params``.

    The first is a sparse matrix or that same dense array.
    """
    # The package makes sparse rows of up to 64 features dense, so the sparse ones here have more.
    is_sparse = rng.random() < 0.3
    d = (
        rng.choice([65, 130])
        if is_sparse
        else rng.choice([2, 3, 5, 12, 40, 70, 300 if metric in BITS else 20])
    )
    density = (
        rng.choice([0.03, 0.2])
        if is_sparse
        else rng.choice([0.5, 0.1] if metric in BITS else [1, 1, 0.7])
    )
    X = draw_points(rng, metric, rng.integers(2, max_points), d, density)
    return sparse.csr_matrix(X) if is_sparse else X, X, draw_params(rng, metric, d)


def distances(A, B, metric, params):
    """Return the distance from each row of ``A`` to each of ``B``, or inf where it is undefined."""
    A, B = A.astype(float), B.astype(float)
    with np.errstate(all="ignore"):
        if metric == "cosine":
            units = [X / np.linalg.norm(X, axis=1, keepdims=True) for X in (A, B)]
            return np.nan_to_num(cdist(*units, "sqeuclidean") / 2, nan=1)
        if metric in ("euclidean", "manhattan", "chebyshev"):
            return oracle.distances(A, B, metric)
        if metric == "nan_euclidean":
            squares = (A[:, None] - B) ** 2
            totals = np.nancumsum(squares, axis=2)[..., -1]
            matrix = np.sqrt(totals * (A.shape[1] / (squares >= 0).sum(axis=2)))
        elif metric in REAL:
            matrix = cdist(A, B, metric, **params)
        else:
            matrix = cdist(A != 0, B != 0, metric, **params)
    return np.where(np.isnan(matrix), np.inf, matrix)


def rounding(metric):
    """Return the relative and the absolute error that `distances` may have under a metric."""
    return 1e-9, 1e-13 * (metric in ("cosine", "correlation"))


def draw_length(rng, matrix, metric):
    """Return a linking length at some distance in the matrix, or a part in 10**10 beside it.

    Short distances are the most likely. Only metrics on booleans get exact ties above 0.
    """
    row = np.unique(matrix[rng.integers(len(matrix))])
    row = np.append(row[row < np.inf], 0.0)
    length = row[min(int(len(row) ** rng.random() ** 2), len(row) - 1)]
    if metric not in BITS:
        length *= 1 + rng.choice([-1e-10, 1e-10])
    # The oracle may round differently: by a fixed amount on the sphere, and by more than usual for
    # an ill-conditioned ``VI``. So no distance may lie within that margin of the length.
    margins = {"cosine": 1e-14, "correlation": 1e-13, "mahalanobis": 1e-11 * length}
    margin = (margins | {"great_circle": 1e-5 * length}).get(metric, 0)
    while np.any(np.abs(matrix - length) < margin):
        length = length * 1.01 + 1e-13
    return (
        length * rng.choice([1, 1, 1 - 1e-10]) if metric in BITS and metric not in REAL else length
    )

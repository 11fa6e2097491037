"""Seeded points for every named metric, and their distances by SciPy or the oracle."""

import numpy as np
import oracle
from scipy import sparse
from scipy.spatial.distance import cdist

BITS = ["hamming", "jaccard", "dice", "rogerstanimoto", "russellrao", "sokalsneath", "yule"]
REAL = [
    *("euclidean", "manhattan", "chebyshev", "cosine", "minkowski", "sqeuclidean", "seuclidean"),
    *("mahalanobis", "correlation", "canberra", "braycurtis", "nan_euclidean", "hamming"),
]
NAMES = sorted({*BITS, *REAL})


def draw_params(rng, metric, d):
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
    """Variants of a few originals, with some copies and rows of zeros."""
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


def draw(rng, metric, most=200):
    """The points in some layout, the same points dense, and the metric's parameters."""
    wide = rng.random() < 0.3
    d = (
        rng.choice([65, 130])
        if wide
        else rng.choice([2, 3, 5, 12, 40, 70, 300 if metric in BITS else 20])
    )
    density = (
        rng.choice([0.03, 0.2])
        if wide
        else rng.choice([0.5, 0.1] if metric in BITS else [1, 1, 0.7])
    )
    X = draw_points(rng, metric, rng.integers(2, most), d, density)
    return sparse.csr_matrix(X) if wide else X, X, draw_params(rng, metric, d)


def distances(A, B, metric, params):
    """NaN, where a distance is undefined, becomes inf."""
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
    """How far `distances` may be off, relatively and absolutely."""
    return 1e-9, 1e-13 * (metric in ("cosine", "correlation"))


def draw_length(rng, matrix, metric):
    """A real distance, or one a part in 10**10 away."""
    row = np.unique(matrix[rng.integers(len(matrix))])
    row = np.append(row[row < np.inf], 0.0)
    length = row[min(int(len(row) ** rng.random() ** 2), len(row) - 1)]
    if metric not in BITS:
        length *= 1 + rng.choice([-1e-10, 1e-10])
    # The oracle may round otherwise: on the sphere by a fixed amount, and in a badly
    # conditioned form by more than the usual.
    doubt = {"cosine": 1e-14, "correlation": 1e-13, "mahalanobis": 1e-11 * length}.get(metric, 0)
    while np.any(np.abs(matrix - length) < doubt):
        length = length * 1.01 + 1e-13
    return (
        length * rng.choice([1, 1, 1 - 1e-10]) if metric in BITS and metric not in REAL else length
    )

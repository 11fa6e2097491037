"""Describe where scikit-learn's DBSCAN reads a metric differently from the rest of this package.

`sklearn_fof.DBSCAN` follows these rules, so that its results equal scikit-learn's. In each
function, ``X`` holds the points as a dense array or a CSR matrix, and ``params`` is the user's
``metric_params``.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from .._index.brute_force import TiledDistances
from .._index.degenerate_rows import ZERO_ROW_COSINE_DISTANCE, find_zero_rows
from .._index.rows import as_dense
from .._validation.angles import check_haversine
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.types import MetricLike, MetricParams, Rows


@dataclass(frozen=True)
class DbscanRules:
    """The rules for one metric. A field is None if the metric needs no such rule."""

    # Returns points whose distances here are those that scikit-learn finds between the given ones.
    convert_rows: Callable[[Rows, MetricParams], Rows] | None = None

    # Returns the parameters to use if the user gave none, from the points as a float64 array.
    estimate_params: Callable[[np.ndarray], MetricParams] | None = None

    # Returns each point's distance from itself, which is otherwise 0. A point is not its own
    # neighbour if that is above ``eps``. The last argument says whether the input was sparse.
    self_distances: Callable[[MetricLike, MetricParams, Rows, bool], np.ndarray] | None = None


def fold_angles(X: Rows, params: MetricParams) -> np.ndarray:
    """Return the same places on the sphere, with latitudes and longitudes in their usual ranges."""
    X = as_dense(X)
    try:
        check_haversine(X)
    except InvalidInput as error:
        if X.shape[1] != 2:
            raise
        warn_likely_mistake(f"{error} As in scikit-learn, they are read as radians.")
        latitudes, longitudes = X.astype(np.float64).T
        # A latitude with a negative cosine has gone over a pole, to the opposite longitude.
        side = np.where(np.cos(latitudes) < 0, -1.0, 1.0)
        latitudes = np.arctan2(np.sin(latitudes), side * np.cos(latitudes))
        longitudes = np.arctan2(side * np.sin(longitudes), side * np.cos(longitudes))
        return np.column_stack([latitudes, longitudes])
    return X


def split_signs(X: Rows, params: MetricParams) -> Rows:
    """Return rows whose Bray-Curtis distance by SciPy's formula is that of X by scikit-learn's.

    SciPy divides by the sum of ``|x + y|``, and scikit-learn by that of ``|x| + |y|``. The two
    agree once the negative values have columns of their own. scikit-learn also puts two rows of
    zeros at a distance of 0, so those get a 1 in one more column. With weights, it calls SciPy.
    """
    is_zero, has_negatives = find_zero_rows(X), X.min() < 0
    if params or not (has_negatives or is_zero.any()):
        return X
    stack = np.hstack if isinstance(X, np.ndarray) else partial(sparse.hstack, format="csr")
    parts = [X, -X] if has_negatives else [X]
    split = stack([*parts, is_zero[:, None].astype(X.dtype)])
    return split.clip(0) if isinstance(split, np.ndarray) else split.maximum(0)


def estimate_variances(X: np.ndarray) -> MetricParams:
    """Return the parameters of "seuclidean" that standardise these points."""
    with warnings.catch_warnings(action="ignore"):  # One point gives NaN, which is refused later.
        return {"V": X.var(axis=0, ddof=1)}


def estimate_covariance(X: np.ndarray) -> MetricParams:
    """Return the parameters of "mahalanobis" that whiten these points."""
    with warnings.catch_warnings(action="ignore"):  # One point gives NaN, which is refused later.
        return {"V": np.atleast_2d(np.cov(X.T))}


def one_by_one(metric: MetricLike, params: MetricParams, X: Rows, was_sparse: bool) -> np.ndarray:
    """Return each row's distance from itself, by a call of SciPy or of the user's function."""
    return TiledDistances(metric, params, X).self_distances(np.arange(X.shape[0]))


def unset_shares(metric: MetricLike, params: MetricParams, X: Rows, was_sparse: bool) -> np.ndarray:
    """Return each row's Russell-Rao distance from itself: the share of its bits that are 0."""
    if params:
        return one_by_one(metric, params, X, was_sparse)
    return (X.shape[1] - np.asarray((X != 0).sum(axis=1)).ravel()) / X.shape[1]


def empty_rows(metric: MetricLike, params: MetricParams, X: Rows, was_sparse: bool) -> np.ndarray:
    """Return each row's cosine distance from itself, which is 1 only for a sparse row of zeros.

    For dense input, scikit-learn sets the diagonal of the matrix of distances to 0.
    """
    return find_zero_rows(X) * ZERO_ROW_COSINE_DISTANCE if was_sparse else np.zeros(X.shape[0])


NO_RULES = DbscanRules()
HAVERSINE = DbscanRules(convert_rows=fold_angles)
BRAY_CURTIS = DbscanRules(convert_rows=split_signs)
SEUCLIDEAN = DbscanRules(estimate_params=estimate_variances)
MAHALANOBIS = DbscanRules(estimate_params=estimate_covariance)
CALLABLE = DbscanRules(self_distances=one_by_one)
RUSSELL_RAO = DbscanRules(self_distances=unset_shares)
COSINE = DbscanRules(self_distances=empty_rows)

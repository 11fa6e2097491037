"""Read the points of a `DBSCAN` fit and their metric, accepting all that scikit-learn accepts.

`FriendsOfFriends` refuses input that is probably a mistake, such as integers that float64 would
round. Here such input gets a warning, and is then read as scikit-learn reads it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from ..._index.rows import as_dense
from ..._metrics import ResolvedMetric, metric_info, resolve_metric
from ..._runtime.blas import one_blas_thread
from ..._validation.arrays import read_points
from ..._validation.conversion import WouldRound, refuse_unsafe_containers
from ..._validation.errors import InvalidInput, warn_likely_mistake
from ..._validation.letters import read_letters
from ..._validation.tables import column_names, warn_of_row_numbers
from ..._validation.types import MetricParams, Rows, UserInput
from .parameters import Parameters


class Points(NamedTuple):
    """The points in the form that an index takes, and their metric."""

    X: Rows
    metric: ResolvedMetric
    was_sparse: bool  # A sparse matrix with few columns has been made dense.


def warn_instead(error: InvalidInput, outcome: str) -> None:
    """Warn of input that `FriendsOfFriends` would refuse, and say what becomes of it."""
    warn_likely_mistake(f"{error} As in scikit-learn, {outcome}.")


def read_input(estimator: BaseEstimator, X: UserInput) -> Rows:
    """Return X as a numeric array or CSR matrix, in the type that ``components_`` must have."""
    try:
        refuse_unsafe_containers(X, "X")
    except InvalidInput as error:
        warn_instead(error, "the plain values are used")
    info = metric_info(estimator.metric, estimator.metric_params)
    finite = "allow-nan" if info.allows_nan else True
    try:
        return check_array(
            X, accept_sparse="csr", ensure_all_finite=finite, estimator=estimator, input_name="X"
        )
    except ValueError:
        if info.compares_values and read_letters(X) is not None:
            raise InvalidInput(
                "As in scikit-learn, DBSCAN takes only numbers, but X holds strings. To compare "
                "their letters, use FriendsOfFriends(eps, min_samples=..., metric='hamming')."
            ) from None
        raise


def prepare_points(given: UserInput, X: Rows, parameters: Parameters) -> Points:
    """Convert ``X``, which `read_input` has made from the user's ``given`` input, for an index."""
    info, was_sparse = metric_info(parameters.metric, parameters.metric_params), sparse.issparse(X)
    warn_of_row_numbers(names := column_names(given))
    # scikit-learn takes no missing value, so with one there is no rounding to reproduce.
    keeps_integers = "missing" in parameters.metric_params and X.dtype.kind in "iu"
    if not keeps_integers:
        warn_of_rounding(given, X)
    is_wide = (X.dtype.itemsize >= 8 or X.dtype == object) and not keeps_integers
    points = info.read(X.astype(np.float64, copy=False) if is_wide else X)
    # None is SciPy's default for a parameter, but as the missing value it stands for NaN.
    given_params = parameters.metric_params.items()
    params = {key: value for key, value in given_params if value is not None or key == "missing"}
    if info.dbscan.convert_rows is not None:
        points = info.dbscan.convert_rows(points, params)
    metric = replace(resolve_named_metric(parameters.metric, params, points), compares_squares=True)
    points = metric.check_points(points)  # This may make the points dense.
    info.check_names(names)  # This warns if longitude comes before latitude.
    metric.info.warn_of_input(given, points, None)  # X may be meant for another metric.
    metric.warn_if_all_are_friends(points, parameters.eps, "eps")
    metric.warn_of_rows(points, None, parameters.eps)
    return Points(points, metric, was_sparse)


def warn_of_rounding(given: UserInput, X: Rows) -> None:
    """Warn if float64 cannot hold the user's values, which may be rounded already in ``X``."""
    if X is given and X.dtype == np.float64:
        return
    values = X if isinstance(X, np.ndarray) else X.data
    is_wide = values.dtype.itemsize == 8 and values.dtype.kind in "iufO" and values.size > 0
    has_huge_values = is_wide and (values.max() >= 2**53 or values.min() <= -(2**53))
    if has_huge_values or values.dtype.itemsize > 8:
        with suppress(InvalidInput):  # Any other objection to the input has been overruled.
            try:
                read_points(given, accept_sparse=True)
            except WouldRound as error:
                warn_instead(error, "they are rounded")


def resolve_named_metric(name: UserInput, params: MetricParams, X: Rows) -> ResolvedMetric:
    """Check a metric's name and its parameters, with those that scikit-learn would drop or add."""
    info = metric_info(name)
    if params and info.check_params is None:
        warn_likely_mistake(f"metric={name!r} takes no metric_params, so {params!r} is ignored.")
        params = {}
    if "VI" in params:  # The inverse of a covariance matrix takes precedence over that matrix.
        params = {key: value for key, value in params.items() if key != "V"}
    if params or info.dbscan.estimate_params is None:
        return resolve_metric(X, name, params, boxsize=None, feature_scale=None)
    try:
        with one_blas_thread():
            params = info.dbscan.estimate_params(as_dense(X).astype(np.float64))
            return resolve_metric(X, name, params, boxsize=None, feature_scale=None)
    except InvalidInput:
        raise InvalidInput(
            f"metric={name!r} needs metric_params, which cannot be estimated from X: it has too "
            "few rows, or a feature that is constant or depends on the others."
        ) from None

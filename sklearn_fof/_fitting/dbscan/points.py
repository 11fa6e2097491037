"""Read the points of a `DBSCAN` fit and their metric, accepting all that scikit-learn accepts.

`FriendsOfFriends` refuses input that is probably a mistake, such as integers that float64 would
round. Here such input gets a warning, and is then read as scikit-learn reads it.
"""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from ..._index.brute_force import SymmetricMetric
from ..._index.rows import as_dense
from ..._metrics import ResolvedMetric, metric_info, resolve_metric
from ..._runtime.blas import one_blas_thread
from ..._validation.arrays import read_points
from ..._validation.conversion import WouldRound, refuse_unsafe_containers
from ..._validation.errors import InvalidInput, warn_likely_mistake
from ..._validation.precomputed import clearly_negative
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
    finite = "allow-nan" if metric_info(estimator.metric).allows_nan else True
    return check_array(
        X, accept_sparse="csr", ensure_all_finite=finite, estimator=estimator, input_name="X"
    )


def prepare_points(given: UserInput, X: Rows, parameters: Parameters) -> Points:
    """Convert ``X``, which `read_input` has made from the user's ``given`` input, for an index."""
    info, was_sparse = metric_info(parameters.metric), sparse.issparse(X)
    warn_of_rounding(given, X)
    points = info.read(
        X.astype(np.float64, copy=False) if X.dtype.itemsize >= 8 or X.dtype == object else X
    )
    if info.dbscan.convert_rows is not None:
        points = info.dbscan.convert_rows(points, parameters.metric_params)
    function = parameters.metric
    name_or_callable = UserMetric(function) if callable(function) else function
    with one_blas_thread() if info.dbscan.estimate_params else nullcontext():
        params = complete_params(name_or_callable, parameters.metric_params, points)
        metric = resolve_metric(points, name_or_callable, params, boxsize=None, feature_scale=None)
    points = metric.check_points(points)  # This may make the points dense.
    warn_of_row_numbers(names := column_names(given))
    info.check_names(names)  # This warns if longitude comes before latitude.
    metric.info.warn_of_input(given, points, None)  # X may be meant for another metric.
    metric.warn_if_all_are_friends(points, parameters.eps, "eps")
    return Points(points, metric, was_sparse)


def warn_of_rounding(given: UserInput, X: Rows) -> None:
    """Warn if float64 cannot hold the user's values, which may be rounded already in ``X``."""
    if X is given and X.dtype == np.float64:
        return
    values = X if isinstance(X, np.ndarray) else X.data
    is_wide = values.dtype.itemsize == 8 and values.size > 0
    has_huge_values = is_wide and (values.max() >= 2**53 or values.min() <= -(2**53))
    if has_huge_values or values.dtype.itemsize > 8:
        with suppress(InvalidInput):  # Any other objection to the input has been overruled.
            try:
                read_points(given, accept_sparse=True)
            except WouldRound as error:
                warn_instead(error, "they are rounded")


def complete_params(metric: UserInput, params: MetricParams, X: Rows) -> MetricParams:
    """Return the parameters that scikit-learn would use, for a metric that may be invalid."""
    info = metric_info(metric)
    if params and info.check_params is None:
        warn_likely_mistake(f"metric={metric!r} takes no metric_params, so {params!r} is ignored.")
        return {}
    if not params and info.dbscan.estimate_params is not None:
        return info.dbscan.estimate_params(as_dense(X).astype(np.float64))
    return params


class UserMetric(SymmetricMetric):
    """The user's function of two rows, which may give a distance that is negative or NaN.

    The first is within ``eps`` and the second is not, so they become 0 and inf.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        self.function = function
        self.invalid_distance: float | None = None  # This is one that deserves a warning.

    def __call__(self, first: Rows, second: Rows, **params: Any) -> float:
        distance = self.function(first, second, **params)
        if distance >= 0:
            return distance
        if np.isnan(distance) or clearly_negative(np.ravel(distance)):
            self.invalid_distance = distance
        return 0.0 if distance < 0 else np.inf

    def warn_of_invalid_distance(self) -> None:
        """Warn if any call has given NaN, or a distance that is below 0 by more than rounding."""
        if self.invalid_distance is not None:
            warn_likely_mistake(
                f"metric must return a distance, but has returned {self.invalid_distance}. As in "
                "scikit-learn, a negative value is within eps, and NaN is not."
            )

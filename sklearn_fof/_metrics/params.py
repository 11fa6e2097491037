"""Check the ``metric_params`` of the metrics that take some.

The keys are those of SciPy's `cdist`, except that "mahalanobis" also takes a covariance ``V``.

Each ``check_*`` function is given a dict that it may change, and the number of features. It returns
the parameters to use, which share no array with the user's. The metric registry calls them all in
that way, so some ignore the number of features.
"""

import math

import numpy as np

from .._validation.arrays import check_numbers
from .._validation.errors import InvalidInput
from .._validation.parameters import check_number
from .._validation.types import MetricParams

# The metrics that the Minkowski distance equals at these values of p.
NORM_OF_POWER = {1.0: "manhattan", 2.0: "euclidean", math.inf: "chebyshev"}


def check_arrays(params: MetricParams, n_features: int) -> MetricParams:
    """Convert any variances ``V``, inverse covariance ``VI`` and weights ``w`` to float64 copies.

    All must be finite, and only ``VI`` may hold negative values.
    """
    for key in params.keys() & {"V", "VI", "w"}:
        name = f"metric_params[{key!r}]"
        params[key] = check_numbers(params[key], name, non_negative=key != "VI").copy()
    return params


def check_minkowski(params: MetricParams, n_features: int) -> MetricParams:
    """Check the power ``p``, which is 2 by default and may be inf, and any weights ``w``."""
    power = params.setdefault("p", 2)
    if not (isinstance(power, float) and power == math.inf):
        check_number(power, "metric_params['p']", positive=True)
    if params.get("w") is None:
        params.pop("w", None)
    return check_arrays(params, n_features)


def norm_of_power(params: MetricParams) -> str | None:
    """Return the metric that these checked Minkowski parameters equal, or None if there is none.

    With weights, there is none.
    """
    return NORM_OF_POWER.get(float(params["p"])) if params.keys() == {"p"} else None


def check_seuclidean(params: MetricParams, n_features: int) -> MetricParams:
    """Check that there is a variance ``V`` for each feature."""
    require_array(params, "seuclidean", "V", (n_features,))
    return check_arrays(params, n_features)


def check_mahalanobis(params: MetricParams, n_features: int) -> MetricParams:
    """Check the inverse covariance matrix ``VI``, or compute it from a covariance matrix ``V``."""
    if params.keys() == {"V"}:
        try:
            params = {"VI": np.linalg.inv(check_numbers(params["V"], "metric_params['V']"))}
        except np.linalg.LinAlgError as error:
            raise InvalidInput(f"metric_params['V'] has no inverse: {error}") from error
    require_array(params, "mahalanobis", "VI", (n_features, n_features))
    return check_arrays(params, n_features)


def require_array(params: MetricParams, metric: str, key: str, shape: tuple[int, ...]) -> None:
    """Raise an error unless ``params[key]`` has that shape.

    SciPy's `cdist` would estimate a missing array from the rows that it is given. It is given one
    block of rows at a time, so every block would get a different metric.
    """
    if np.shape(params.get(key, [])) != shape:
        raise InvalidInput(f"metric={metric!r} needs metric_params[{key!r}] of shape {shape}.")

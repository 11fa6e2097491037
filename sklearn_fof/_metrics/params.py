"""Check the ``metric_params`` of the metrics that take some."""

import math

import numpy as np

from .._validation.arrays import check_numbers
from .._validation.errors import InvalidInput
from .._validation.parameters import check_number
from .._validation.types import MetricParams

NORM_OF_POWER = {1.0: "manhattan", 2.0: "euclidean", math.inf: "chebyshev"}


def check_arrays(params: MetricParams, n_features: int) -> MetricParams:
    for key in params.keys() & {"V", "VI", "w"}:
        least = None if key == "VI" else 0
        params[key] = check_numbers(params[key], f"metric_params[{key!r}]", least=least).copy()
    return params


def check_minkowski(params: MetricParams, n_features: int) -> MetricParams:
    power = params.setdefault("p", 2)
    if not (isinstance(power, float) and power == math.inf):
        check_number(power, "metric_params['p']", positive=True)
    if params.get("w") is None:
        params.pop("w", None)
    return check_arrays(params, n_features)


def norm_of_power(params: MetricParams) -> str | None:
    return NORM_OF_POWER.get(float(params["p"])) if params.keys() == {"p"} else None


def check_seuclidean(params: MetricParams, n_features: int) -> MetricParams:
    require(params, "seuclidean", "V", (n_features,))
    return check_arrays(params, n_features)


def check_mahalanobis(params: MetricParams, n_features: int) -> MetricParams:
    if params.keys() == {"V"}:
        try:
            params = {"VI": np.linalg.inv(check_numbers(params["V"], "metric_params['V']"))}
        except np.linalg.LinAlgError as error:
            raise InvalidInput(f"metric_params['V'] has no inverse: {error}") from error
    require(params, "mahalanobis", "VI", (n_features, n_features))
    return check_arrays(params, n_features)


def require(params: MetricParams, name: str, key: str, shape: tuple[int, ...]) -> None:
    """SciPy would estimate a missing one from each tile, and so measure every tile differently."""
    if np.shape(params.get(key, [])) != shape:
        raise InvalidInput(f"metric={name!r} needs metric_params[{key!r}] of shape {shape}.")

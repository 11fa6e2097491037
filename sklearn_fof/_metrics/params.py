"""Check the ``metric_params`` of the metrics that take some.

The keys are those of SciPy's `cdist`, except that "mahalanobis" also takes a covariance ``V``,
"hamming" a ``missing`` value, and "great_circle" a ``radius``.

Each ``check_*`` function is given a dict that it may change, and the number of features. It returns
the parameters to use, which share no array with the user's. The metric registry calls them all in
that way, so some ignore the number of features.
"""

import math
from numbers import Integral, Real

import numpy as np

from .._geometry.sphere import EARTH_RADIUS
from .._validation.arrays import check_numbers
from .._validation.errors import InvalidInput
from .._validation.letters import is_absent
from .._validation.parameters import check_number
from .._validation.types import MetricParams, UserInput

# The metrics that the Minkowski distance equals at these values of p.
NORM_OF_POWER = {1.0: "manhattan", 2.0: "euclidean", math.inf: "chebyshev"}

# The limits on the radius of a sphere, which keep every arc far from underflow and overflow.
MIN_RADIUS, MAX_RADIUS = 1e-30, 1e30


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


def check_hamming(params: MetricParams, n_features: int) -> MetricParams:
    """Check any weights ``w``, and any ``missing`` value."""
    refuse_other_keys(params, "hamming", "w", "missing")
    if "missing" in params:
        params["missing"] = check_missing(params["missing"])
    if "w" in check_arrays(params, n_features):
        require_array(params, "hamming", "w", (n_features,))
    return params


def check_missing(value: UserInput) -> float | str:
    """Return a missing value as an integer, a float or a letter. None and "" stand for NaN."""
    value = value.decode("latin-1") if isinstance(value, bytes) else value
    if isinstance(value, str) and len(value) <= 1:
        return str(value) or math.nan
    if is_absent(value):
        return math.nan
    if isinstance(value, Integral | np.bool_) and abs(int(value)) < 2**64:
        return int(value)
    if isinstance(value, Real) and not isinstance(value, Integral) and math.isfinite(value):
        return float(value)
    raise InvalidInput(
        f"metric_params['missing'] must be a finite number, NaN or one letter; got {value!r}."
    )


def check_great_circle(params: MetricParams, n_features: int) -> MetricParams:
    """Check the sphere's ``radius``, which by default is that of the Earth in metres."""
    refuse_other_keys(params, "great_circle", "radius")
    name = "metric_params['radius']"
    radius = check_number(params.get("radius", EARTH_RADIUS), name, positive=True)
    if not MIN_RADIUS <= radius <= MAX_RADIUS:
        raise InvalidInput(f"{name} must be from {MIN_RADIUS:g} to {MAX_RADIUS:g}; got {radius:g}.")
    return {"radius": radius}


def refuse_other_keys(params: MetricParams, metric: str, *keys: str) -> None:
    """Raise an error if there is any parameter besides those that the metric takes."""
    if others := [key for key in params if key not in keys]:
        raise InvalidInput(
            f"metric={metric!r} fails with metric_params[{others[0]!r}]: it takes only "
            f"{' and '.join(map(repr, keys))}."
        )


def require_array(params: MetricParams, metric: str, key: str, shape: tuple[int, ...]) -> None:
    """Raise an error unless ``params[key]`` has that shape.

    SciPy's `cdist` would estimate a missing array from the rows that it is given. It is given one
    block of rows at a time, so every block would get a different metric.
    """
    if np.shape(params.get(key, [])) != shape:
        raise InvalidInput(f"metric={metric!r} needs metric_params[{key!r}] of shape {shape}.")

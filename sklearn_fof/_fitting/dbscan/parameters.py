"""Check the parameters of `DBSCAN` and the weights of its points, by scikit-learn's rules."""

import warnings
from numbers import Real
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array

from ..._metrics import metric_info
from ..._validation.arrays import check_column
from ..._validation.errors import InvalidInput, caller_stack_level
from ..._validation.parameters import check_choice, check_count, check_number, check_threads
from ..._validation.types import MetricLike, MetricParams, UserInput

ALGORITHMS = ["auto", "ball_tree", "kd_tree", "brute"]


class Parameters(NamedTuple):
    """The validated parameters. The metric is checked later, with the points."""

    eps: float
    min_samples: int
    metric: MetricLike
    metric_params: MetricParams  # These include Minkowski's ``p``, if the metric takes it.
    n_threads: int
    algorithm: str


def check_parameters(estimator: BaseEstimator) -> Parameters:
    """Validate the parameters of a `DBSCAN`."""

    def number(name: str) -> UserInput:
        """Return a parameter. Like scikit-learn, read a boolean as 0 or 1."""
        value = getattr(estimator, name)
        return int(value) if isinstance(value, bool) else value

    check_count(number("leaf_size"), "leaf_size")
    if (p := number("p")) is not None and p != np.inf:
        p = check_number(p, "p", positive=True)
    return Parameters(
        eps=check_number(number("eps"), "eps", positive=True),
        min_samples=check_count(number("min_samples"), "min_samples"),
        metric=estimator.metric,
        metric_params=merge_power(estimator.metric, estimator.metric_params, p),
        n_threads=check_threads(number("n_jobs")),
        algorithm=check_choice(estimator.algorithm, "algorithm", ALGORITHMS),
    )


def merge_power(metric: UserInput, metric_params: UserInput, p: float | None) -> MetricParams:
    """Return a copy of ``metric_params``, which gets the power ``p`` if it needs and lacks one."""
    if metric_params is not None and not isinstance(metric_params, dict):
        raise InvalidInput(f"metric_params must be a dict or None; got {metric_params!r}.")
    params = dict(metric_params or {})
    if p is not None and "p" in params:
        # Programs filter this warning by scikit-learn's category and text, so both are kept.
        warnings.warn(
            "Parameter p is found in metric_params. The corresponding parameter from __init__ is "
            "ignored.",
            SyntaxWarning,
            stacklevel=caller_stack_level(),
        )
    elif p is not None and metric_info(metric).has_p_parameter:
        params["p"] = p
    return params


def check_sample_weight(sample_weight: UserInput, n_rows: int) -> np.ndarray | None:
    """Return a finite float32 or float64 weight for each row, or None if none was given."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(
        sample_weight,
        dtype=[np.float64, np.float32],
        ensure_2d=False,
        allow_nd=True,
        ensure_min_samples=0,
        ensure_min_features=0,
        input_name="sample_weight",
    )
    if not check_column(weights, "sample_weight", n_rows).any():
        raise InvalidInput("sample_weight must hold at least one weight that is not zero.")
    return weights

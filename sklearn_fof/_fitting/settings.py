"""Check the parameters of an estimator, as opposed to the points and other arguments of its fit.

An *absolute* length is in the unit of the distances. With ``relative=True``, the user's lengths are
instead multiples of the points' mean separation.
"""

import math
from typing import NamedTuple, Self, TypeAlias

from sklearn.base import BaseEstimator

from .._metrics import ResolvedMetric, resolve_metric
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_number,
    check_threads,
    check_verbose,
)
from .._validation.types import Rows, UserInput

# The defaults of the ``linking_length`` and ``epsilon`` parameters of `FriendsOfFriends`.
DEFAULT_LENGTH = 0.5
DEFAULT_EPSILON = 0.1

# The parameters that the functions which only measure distances take.
DISTANCE_PARAMETERS = "metric", "metric_params", "boxsize", "feature_scale", "n_jobs", "verbose"

# An estimator with the parameters of `FriendsOfFriends`. A subclass may make them properties.
FofEstimator: TypeAlias = BaseEstimator


class Settings(NamedTuple):
    """The validated values of those parameters that can be checked without the points."""

    length: float  # This is ``linking_length``, so it is not absolute if `relative` is true.
    relative: bool
    min_cluster_size: int
    epsilon: float  # Pairs within (1 + epsilon) * length may be linked. It is 0 if mode="exact".
    n_jobs: int  # This is never 0. A negative value counts back from the number of processors.
    verbose: bool
    min_samples: int = 1

    @classmethod
    def check(cls, estimator: FofEstimator) -> Self:
        """Validate the estimator's parameters, and return them as `Settings`."""
        mode = check_choice(estimator.mode, "mode", ["exact", "approximate"])
        epsilon = check_number(estimator.epsilon, "epsilon")
        return cls(
            length=check_number(estimator.linking_length, "linking_length"),
            relative=check_flag(estimator.relative, "relative"),
            min_cluster_size=check_count(estimator.min_cluster_size, "min_cluster_size"),
            epsilon=epsilon if mode == "approximate" else 0.0,
            n_jobs=check_jobs(estimator.n_jobs),
            verbose=check_verbose(estimator.verbose),
            # The cap keeps the value within int64, and is beyond any number of points.
            min_samples=min(check_count(estimator.min_samples, "min_samples"), 2**62),
        )

    @property
    def n_threads(self) -> int:
        """The number of threads that `n_jobs` means on this machine, which may be a Dask worker."""
        return self.n_jobs if self.n_jobs > 0 else check_threads(self.n_jobs)


def check_distance_parameters(params: dict[str, UserInput], function: str) -> None:
    """Refuse any keyword argument of the named function that is not a distance parameter."""
    if refused := sorted(params.keys() - DISTANCE_PARAMETERS):
        raise InvalidInput(
            f"{refused[0]} does not apply to {function}, which takes only these parameters of "
            f"FriendsOfFriends: {', '.join(DISTANCE_PARAMETERS)}."
        )


def resolve_estimator_metric(
    estimator: FofEstimator, X: Rows, on_dask: bool = False
) -> ResolvedMetric:
    """Validate the metric, ``boxsize`` and ``feature_scale`` against ``X``, and combine them."""
    return resolve_metric(
        X,
        estimator.metric,
        estimator.metric_params,
        estimator.boxsize,
        estimator.feature_scale,
        on_dask,
    )


def warn_of_unused_epsilon(estimator: FofEstimator) -> None:
    """Warn if ``epsilon`` seems to be meant as DBSCAN's ``eps``. It must have been validated."""
    epsilon = float(estimator.epsilon)
    has_default_length = estimator.linking_length == DEFAULT_LENGTH
    if estimator.mode == "exact" and has_default_length and epsilon not in (0, DEFAULT_EPSILON):
        warn_likely_mistake(
            f"epsilon={epsilon:g} does nothing in exact mode, and points are linked at the default "
            f"of {DEFAULT_LENGTH}. For DBSCAN's eps, write linking_length={epsilon:g}."
        )


def absolute_length(length: float, unit: float) -> float:
    """Return ``length * unit``, where ``unit`` is the mean separation or 1, and refuse overflow."""
    if not math.isfinite(product := length * unit):
        raise InvalidInput("With relative=True, linking_length is beyond the range of float64.")
    return product

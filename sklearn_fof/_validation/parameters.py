"""Check parameters. Each function returns a plain value, or raises an error that names it."""

import math
from collections.abc import Collection
from numbers import Integral, Real

import joblib
import numpy as np

from .arrays import check_numbers
from .conversion import as_lengths, refuse_wrappers
from .errors import InvalidInput
from .types import UserInput


def check_number(
    value: UserInput, name: str, *, positive: bool = False, most: float = math.inf
) -> float:
    """A finite number that is at least 0."""
    refuse_wrappers(value, name)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if math.isfinite(number) and (number > 0 if positive else number >= 0) and number <= most:
            return number
    bounds = "above 0" if positive else "of at least 0"
    bounds += f" and at most {most:g}" if most < math.inf else ""
    raise InvalidInput(f"{name} must be a finite number {bounds}; got {value!r}.")


def check_count(value: UserInput, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InvalidInput(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_flag(value: UserInput, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidInput(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_verbose(value: UserInput) -> bool:
    return bool(value if isinstance(value, bool | np.bool_) else check_count(value, "verbose", 0))


def check_choice(value: UserInput, name: str, choices: Collection[str], or_else: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InvalidInput(f"{name} must be one of {listed}{or_else}; got {value!r}.")
    return value


def check_jobs(n_jobs: UserInput) -> int:
    """An integer other than 0. A negative one still counts back from the number of processors."""
    if n_jobs is None:
        n_jobs = joblib.parallel.get_active_backend()[1] or 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InvalidInput(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    return int(n_jobs)


def check_threads(n_jobs: UserInput) -> int:
    """The number of threads that ``n_jobs`` stands for, on the machine that asks."""
    count = check_jobs(n_jobs)
    return count if count > 0 else max(joblib.cpu_count() + 1 + count, 1)


def check_lengths(values: UserInput) -> np.ndarray:
    lengths = check_numbers(values, "linking_lengths", least=0)
    if lengths.ndim != 1 or not len(lengths):
        raise InvalidInput(
            f"linking_lengths must be a list of at least one length; got shape {lengths.shape}."
        )
    return lengths


def check_scales(feature_scale: UserInput, n_features: int) -> np.ndarray:
    if feature_scale is None:
        return np.ones(n_features)
    scales = per_feature(as_lengths(feature_scale, "feature_scale"), "feature_scale", n_features)
    if not np.all((scales > 0) & (scales < np.inf)):
        raise InvalidInput(f"feature_scale must be finite and above 0; got {feature_scale!r}.")
    return scales


def per_feature(values: np.ndarray, name: str, n_features: int, or_else: str = "") -> np.ndarray:
    if values.shape not in ((), (n_features,)):
        raise InvalidInput(
            f"{name} must be one number, or one for each of the {n_features} features of X"
            f"{or_else}; got shape {values.shape}."
        )
    return np.full(n_features, values, np.float64)

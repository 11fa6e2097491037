"""Check the parameters of estimators and functions.

Each function returns the value as a built-in type or a float64 array, or raises an `InvalidInput`
that names the parameter. Where a function takes ``name``, that is the parameter's name.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real

import joblib
import numpy as np

from .._runtime.small_arrays import filled
from .arrays import check_numbers
from .conversion import as_lengths, refuse_unsafe_containers
from .errors import InvalidInput
from .types import UserInput


def check_number(
    value: UserInput, name: str, *, positive: bool = False, maximum: float = math.inf
) -> float:
    """Return a finite number from 0 to ``maximum`` inclusive. ``positive`` excludes 0."""
    # Refuse quantities with physical units, masked values and Dask collections.
    refuse_unsafe_containers(value, name)
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, (float, int, Real)) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
        if (
            math.isfinite(number)
            and (number > 0 if positive else number >= 0)
            and number <= maximum
        ):
            return number
    bounds = "above 0" if positive else "of at least 0"
    bounds += f" and at most {maximum:g}" if maximum < math.inf else ""
    raise InvalidInput(f"{name} must be a finite number {bounds}; got {value!r}.")


def check_count(value: UserInput, name: str, minimum: int = 1) -> int:
    """Return an integer that is not below ``minimum``. Booleans are refused."""
    if isinstance(value, bool) or not isinstance(value, (int, Integral)) or int(value) < minimum:
        raise InvalidInput(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def check_flag(value: UserInput, name: str) -> bool:
    """Return a boolean. Other values, even 0 and 1, are refused."""
    if not isinstance(value, bool | np.bool_):
        raise InvalidInput(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_verbose(value: UserInput) -> bool:
    """Return whether to report progress, given a boolean or a non-negative integer."""
    return bool(
        value if isinstance(value, bool | np.bool_) else check_count(value, "verbose", minimum=0)
    )


def check_choice(
    value: UserInput, name: str, choices: Collection[str], other_forms: str = ""
) -> str:
    """Return a string that is one of the choices.

    ``other_forms`` follows the choices in the error message, to name what else the caller accepts:
    ``", or a callable"``, for example.
    """
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise InvalidInput(f"{name} must be one of {listed}{other_forms}; got {value!r}.")
    return value


def check_jobs(n_jobs: UserInput) -> int:
    """Return ``n_jobs`` as an integer other than 0.

    None gives the value of an enclosing `joblib.parallel_config`, or else 1. A negative value is
    returned as it is, because the work may run on another machine, such as a Dask worker.
    `check_threads` turns it into a number of threads there.
    """
    if n_jobs is None:
        # Asking joblib takes a tenth of a small fit. There is no need if it has stored nothing yet.
        is_unset = getattr(getattr(joblib.parallel, "_backend", None), "__dict__", None) == {}
        n_jobs = 1 if is_unset else joblib.parallel.get_active_backend()[1] or 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, (int, Integral)) or n_jobs == 0:
        raise InvalidInput(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    return int(n_jobs)


def check_threads(n_jobs: UserInput) -> int:
    """Return the number of threads that ``n_jobs`` stands for on this machine.

    As in joblib, -1 means all processors, -2 all but one, and so on.
    """
    count = check_jobs(n_jobs)
    return count if count > 0 else max(joblib.cpu_count() + 1 + count, 1)


def check_lengths(values: UserInput) -> np.ndarray:
    """Return ``linking_lengths`` as a 1-D array of at least one finite, non-negative length."""
    lengths = check_numbers(values, "linking_lengths", non_negative=True)
    if lengths.ndim != 1 or not len(lengths):
        raise InvalidInput(
            f"linking_lengths must be a list of at least one length; got shape {lengths.shape}."
        )
    return lengths


def check_scales(feature_scale: UserInput, n_features: int) -> np.ndarray:
    """Return a finite, positive scale for each feature. None gives scales of 1.

    Differences in a feature are divided by its scale before a distance is computed.
    """
    if feature_scale is None:
        return filled(n_features, 1.0)
    # `as_lengths` converts to a float array of any shape, and refuses booleans.
    scales = per_feature(as_lengths(feature_scale, "feature_scale"), "feature_scale", n_features)
    if not np.all((scales > 0) & (scales < np.inf)):
        raise InvalidInput(f"feature_scale must be finite and above 0; got {feature_scale!r}.")
    return scales


def per_feature(
    values: np.ndarray, name: str, n_features: int, other_forms: str = ""
) -> np.ndarray:
    """Return a new array with one value for each feature. A scalar serves all features.

    ``other_forms`` is added to the error message, to name any other shapes that the caller accepts.
    """
    if values.shape not in ((), (n_features,)):
        raise InvalidInput(
            f"{name} must be one number, or one for each of the {n_features} features of X"
            f"{other_forms}; got shape {values.shape}."
        )
    return filled(n_features, values)

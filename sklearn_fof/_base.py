"""What the estimators share: fits that are all or nothing, and versioned pickles."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

FORMAT_VERSION = 1


def stamp(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "_format_version": FORMAT_VERSION}


def unstamp(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """The state in today's format. Migrations from older versions belong here."""
    state = dict(state)
    version = state.pop("_format_version", None)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was pickled in format version {version!r}, but this "
            f"sklearn-fof reads versions up to {FORMAT_VERSION}. Upgrade sklearn-fof."
        )
    return state


class StoredMixin:
    """Gives an estimator's pickles a format version."""

    def __getstate__(self) -> dict[str, Any]:
        return stamp(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(unstamp(state, self))


class Blank(BaseEstimator):
    """Takes what `validate_data` would set on an estimator before its fit has succeeded."""


def describe_features(X: Any) -> dict[str, Any]:
    """``n_features_in_``, and ``feature_names_in_`` if ``X`` has names."""
    blank = Blank()
    validate_data(blank, X, skip_check_array=True)
    return dict(vars(blank))


def commit(estimator: BaseEstimator, **fitted: Any) -> None:
    """Replace all of the last fit in one step, which no error or other thread can split."""
    kept = {key: value for key, value in vars(estimator).copy().items() if not key.endswith("_")}
    estimator.__dict__ = kept | fitted

"""Set an estimator's fitted attributes, all or nothing."""

from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._checks.conversion import is_frame
from .._checks.types import Given, Rows, State


class Blank(BaseEstimator):
    """Takes what `validate_data` would set on an estimator before its fit has succeeded."""


def describe_features(X: Given, points: Rows) -> State:
    """``n_features_in_`` of the checked points, and ``feature_names_in_`` if ``X`` has names."""
    blank = Blank()
    validate_data(blank, X if is_frame(X) else points, skip_check_array=True)
    return dict(vars(blank))


def commit(estimator: BaseEstimator, **fitted: object) -> None:
    """Replace all of the last fit in one step, which no error or other thread can split."""
    kept = {key: value for key, value in vars(estimator).copy().items() if not key.endswith("_")}
    estimator.__dict__ = kept | fitted

"""Get at the clusterer and its labels inside whatever fitted object a user hands over."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._checks.arrays import check_labels
from .._checks.errors import InvalidInput
from .._checks.types import Fitted, Given, Rows
from .training import training_of


def unwrap(estimator: Fitted, X: Given) -> tuple[Fitted, Given]:
    """The clusterer inside any pipelines and searches, and the points as it sees them."""
    if isinstance(estimator, Pipeline):
        transforms = len(estimator) > 1 and X is not None
        return unwrap(estimator[-1], estimator[:-1].transform(X) if transforms else X)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X)
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    return estimator, X


def labels_of(clusterer: Fitted, X: Given, points: Rows) -> np.ndarray:
    """The labels of ``X``, of which ``points`` is the checked form."""
    n_rows = points.shape[0]
    if (training := training_of(clusterer)) and training.was_given(points):
        return clusterer.labels_
    if hasattr(clusterer, "predict"):
        return check_labels(clusterer.predict(X), "The predicted labels", n_rows)
    if len(clusterer.labels_) != n_rows:
        raise InvalidInput(
            f"{type(clusterer).__name__} cannot label new rows, so it must be scored on the rows "
            "that it was fitted on. Use cv=FullDataSplit()."
        )
    return check_labels(clusterer.labels_, "labels_", n_rows)

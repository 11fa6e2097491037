"""Get at the clusterer, its points and its labels inside whatever a user has fitted."""

from contextlib import suppress

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._checks.arrays import check_labels
from .._checks.conversion import is_dask
from .._checks.errors import InvalidInput
from .._checks.types import Fitted, Given, Rows
from .._engine.threads import Workers
from .._kernels.layout import EUCLIDEAN
from .training import record_of_clusterer, training_of


def unwrap(estimator: Fitted, X: Given, needs_space: bool = False) -> tuple[Fitted, Given]:
    """The clusterer inside any wrappers, and the points as it sees them. ``X`` may be None.

    A wrapper that cannot be seen through stands for itself, unless the caller ``needs_space``.
    """
    if isinstance(estimator, FrozenEstimator):
        return unwrap(estimator.estimator, X, needs_space)
    if isinstance(estimator, Pipeline):
        transforms = len(estimator) > 1 and X is not None
        return unwrap(estimator[-1], estimator[:-1].transform(X) if transforms else X, needs_space)
    if hasattr(estimator, "best_estimator_"):
        return unwrap(estimator.best_estimator_, X, needs_space)
    if inner := [part for part in parts_of(estimator) if has_geometry(part)]:
        if (part := stand_in(estimator, inner, X)) is not None:
            return unwrap(part, X, needs_space)
        if needs_space:
            raise InvalidInput(
                f"estimator is a {type(estimator).__name__} around a clusterer with a box, scales "
                "or a metric of its own, and the space in which it labels X cannot be known. Pass "
                "the fitted clusterer with the points that it sees, or a Pipeline that ends in it."
            )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    return estimator, X


def parts_of(wrapper: Fitted) -> list[Fitted]:
    """The estimators that an object holds. scikit-learn's own clusterers use theirs as tools."""
    if type(wrapper).__module__.startswith("sklearn.cluster") or training_of(wrapper):
        return []
    parts = []
    for value in getattr(wrapper, "__dict__", {}).values():
        for item in value.values() if isinstance(value, dict) else flatten(value):
            if hasattr(item, "fit") and not isinstance(item, type) and item is not wrapper:
                parts.append(item)
    return parts


def flatten(value: object) -> list[object]:
    """The items of short lists, such as the steps of a pipeline."""
    if isinstance(value, list | tuple) and len(value) < 1000:
        return [leaf for item in value for leaf in flatten(item)]
    return [value]


def has_geometry(estimator: Fitted, depth: int = 8) -> bool:
    """Whether it is or holds a clusterer that is not in open, unscaled Euclidean space."""
    if depth and any(has_geometry(part, depth - 1) for part in parts_of(estimator)):
        return True
    if not hasattr(estimator, "fit_predict"):
        return False
    named = getattr(estimator, "metric", None) or getattr(estimator, "_built_in_metric", None)
    shaped = any(getattr(estimator, key, None) is not None for key in ("boxsize", "feature_scale"))
    return shaped or (named is not None and record_of_clusterer(estimator).norm != EUCLIDEAN)


def stand_in(wrapper: Fitted, inner: list[Fitted], X: Given) -> Fitted | None:
    """The one fitted part whose labels of ``X`` are the wrapper's, and so whose space is, too."""
    fitted = list({id(part): part for part in inner if is_fitted(part)}.values())
    if len(fitted) > 1 and hasattr(wrapper, "get_params"):  # Its template may be fitted too.
        templates = {id(value) for value in wrapper.get_params(deep=False).values()}
        fitted = [part for part in fitted if id(part) not in templates]
    if len(fitted) == 1:
        clusterer, seen = unwrap(fitted[0], X)
        if X is None or is_dask(clusterer.labels_):
            return fitted[0]
        with suppress(ValueError):  # The wrapper may have changed the columns.
            points, labels = labelled_points(clusterer, seen)
            training = training_of(clusterer)
            if (training and training.recognise(points) is not None) or agrees(wrapper, X, labels):
                return fitted[0]
    return None


def is_fitted(estimator: Fitted) -> bool:
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError):
        return False
    return True


def agrees(wrapper: Fitted, X: Given, labels: np.ndarray) -> bool:
    own = wrapper.predict(X) if hasattr(wrapper, "predict") else getattr(wrapper, "labels_", [])
    return np.array_equal(own, labels)


def labelled_points(clusterer: Fitted, X: Given) -> tuple[Rows, np.ndarray]:
    """The checked form of ``X``, and its labels."""
    training = training_of(clusterer)
    record = training.distance.record if training else record_of_clusterer(clusterer)
    points = record.read(X)
    if training and (own := training.recognise(points)) is not None:
        return own, clusterer.labels_
    points, n_rows = record.check_queries(points, None, Workers()), points.shape[0]
    if hasattr(clusterer, "predict"):
        return points, check_labels(clusterer.predict(X), "The predicted labels", n_rows)
    if len(clusterer.labels_) != n_rows:
        raise needs_its_own_rows(clusterer)
    return points, check_labels(clusterer.labels_, "labels_", n_rows)


def needs_its_own_rows(clusterer: Fitted) -> InvalidInput:
    return InvalidInput(
        f"{type(clusterer).__name__} cannot label new rows, so it must be scored on the rows "
        "that it was fitted on. Use cv=FullDataSplit()."
    )

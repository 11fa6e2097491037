"""Get at the clusterer, its points and its labels inside whatever a user has fitted."""

from contextlib import suppress

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.parallel import Workers
from .._validation.arrays import check_labels
from .._validation.conversion import is_dask
from .._validation.errors import InvalidInput
from .._validation.types import FittedClusterer, Rows, UserInput
from .training_data import clusterer_metric_info, training_data_of


def find_clusterer(
    estimator: FittedClusterer, X: UserInput, needs_space: bool = False
) -> tuple[FittedClusterer, UserInput]:
    """The clusterer inside any wrappers, and the points as it sees them. ``X`` may be None.

    A wrapper that cannot be seen through stands for itself, unless the caller ``needs_space``.
    """
    if isinstance(estimator, FrozenEstimator):
        return find_clusterer(estimator.estimator, X, needs_space)
    if isinstance(estimator, Pipeline):
        transforms = len(estimator) > 1 and X is not None
        return find_clusterer(
            estimator[-1], estimator[:-1].transform(X) if transforms else X, needs_space
        )
    if hasattr(estimator, "best_estimator_"):
        return find_clusterer(estimator.best_estimator_, X, needs_space)
    if inner := [part for part in parts_of(estimator) if has_geometry(part)]:
        if (part := stand_in(estimator, inner, X)) is not None:
            return find_clusterer(part, X, needs_space)
        if needs_space:
            raise InvalidInput(
                f"estimator is a {type(estimator).__name__} around a clusterer with a box, scales "
                "or a metric of its own, and the space in which it labels X cannot be known. Pass "
                "the fitted clusterer with the points that it sees, or a Pipeline that ends in it."
            )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    return estimator, X


def parts_of(wrapper: FittedClusterer) -> list[FittedClusterer]:
    """The estimators that an object holds. scikit-learn's own clusterers use theirs as tools."""
    if type(wrapper).__module__.startswith("sklearn.cluster") or training_data_of(wrapper):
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


def has_geometry(estimator: FittedClusterer, depth: int = 8) -> bool:
    """Whether it is or holds a clusterer that is not in open, unscaled Euclidean space."""
    if depth and any(has_geometry(part, depth - 1) for part in parts_of(estimator)):
        return True
    if not hasattr(estimator, "fit_predict"):
        return False
    named = getattr(estimator, "metric", None) or getattr(estimator, "_built_in_metric", None)
    shaped = any(getattr(estimator, key, None) is not None for key in ("boxsize", "feature_scale"))
    return shaped or (named is not None and clusterer_metric_info(estimator).norm != EUCLIDEAN)


def stand_in(
    wrapper: FittedClusterer, inner: list[FittedClusterer], X: UserInput
) -> FittedClusterer | None:
    """The one fitted part whose labels of ``X`` are the wrapper's, and so whose space is, too."""
    fitted = list({id(part): part for part in inner if is_fitted(part)}.values())
    if len(fitted) > 1 and hasattr(wrapper, "get_params"):  # Its template may be fitted too.
        templates = {id(value) for value in wrapper.get_params(deep=False).values()}
        fitted = [part for part in fitted if id(part) not in templates]
    if len(fitted) == 1:
        clusterer, seen = find_clusterer(fitted[0], X)
        if X is None or is_dask(clusterer.labels_):
            return fitted[0]
        with suppress(ValueError):  # The wrapper may have changed the columns.
            points, labels = labelled_points(clusterer, seen)
            training = training_data_of(clusterer)
            if (training and training.recognise(points) is not None) or agrees(wrapper, X, labels):
                return fitted[0]
    return None


def is_fitted(estimator: FittedClusterer) -> bool:
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError):
        return False
    return True


def agrees(wrapper: FittedClusterer, X: UserInput, labels: np.ndarray) -> bool:
    own = wrapper.predict(X) if hasattr(wrapper, "predict") else getattr(wrapper, "labels_", [])
    return np.array_equal(own, labels)


def labelled_points(clusterer: FittedClusterer, X: UserInput) -> tuple[Rows, np.ndarray]:
    """The checked form of ``X``, and its labels."""
    training = training_data_of(clusterer)
    record = training.metric.info if training else clusterer_metric_info(clusterer)
    points = record.read(X)
    if training and (own := training.recognise(points)) is not None:
        return own, clusterer.labels_
    points, n_rows = record.check_queries(points, None, Workers()), points.shape[0]
    if hasattr(clusterer, "predict"):
        return points, check_labels(clusterer.predict(X), "The predicted labels", n_rows)
    if len(clusterer.labels_) != n_rows:
        raise cannot_label_new_rows(clusterer)
    return points, check_labels(clusterer.labels_, "labels_", n_rows)


def cannot_label_new_rows(clusterer: FittedClusterer) -> InvalidInput:
    return InvalidInput(
        f"{type(clusterer).__name__} cannot label new rows, so it must be scored on the rows "
        "that it was fitted on. Use cv=FullDataSplit()."
    )

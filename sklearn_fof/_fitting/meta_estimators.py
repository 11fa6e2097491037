"""Find the clusterer inside whatever a user has fitted, together with its points and labels.

Scorers and plots accept a clusterer from any library, which may be inside wrappers: a pipeline, a
search, a `FrozenEstimator`, or a meta-estimator of an unknown class.

A clusterer's *space* is what its distances depend on: its metric, periodic ``boxsize`` and
``feature_scale``, which divides the differences in each feature. The default space is Euclidean,
not periodic and unscaled. An unknown wrapper may transform the points before its clusterer sees
them, so that clusterer's space is used only if there is evidence that it applies to the user's
points.
"""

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
    """Return the clusterer inside any wrappers, and ``X`` as that clusterer would receive it.

    ``X`` may be None, and is then returned as None. A wrapper of an unknown class is unwrapped only
    if it holds a clusterer with a custom space, and `find_delegate` can identify that clusterer.
    Otherwise the wrapper itself is returned as the clusterer. With ``needs_space``, a custom space
    whose clusterer cannot be identified raises an error instead.
    """
    if isinstance(estimator, FrozenEstimator):
        return find_clusterer(estimator.estimator, X, needs_space)
    if isinstance(estimator, Pipeline):
        must_transform = len(estimator) > 1 and X is not None
        return find_clusterer(
            estimator[-1], estimator[:-1].transform(X) if must_transform else X, needs_space
        )
    if hasattr(estimator, "best_estimator_"):
        # A `LinkingLengthSearch` that has relabelled outliers keeps the result in ``_clusterer``.
        final = getattr(estimator, "__dict__", {}).get("_clusterer")
        return find_clusterer(final or estimator.best_estimator_, X, needs_space)
    if candidates := [inner for inner in inner_estimators(estimator) if has_custom_space(inner)]:
        if (delegate := find_delegate(estimator, candidates, X)) is not None:
            return find_clusterer(delegate, X, needs_space)
        if needs_space:
            raise InvalidInput(
                f"estimator is a {type(estimator).__name__} around a clusterer with a box, scales "
                "or a metric of its own, and the space in which it labels X cannot be known. Pass "
                "the fitted clusterer with the points that it sees, or a Pipeline that ends in it."
            )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    return estimator, X


def inner_estimators(wrapper: FittedClusterer) -> list[FittedClusterer]:
    """Return the estimators that an object's attributes hold, directly or in a list, tuple or dict.

    A fitted `FriendsOfFriends` is not a wrapper, and gives an empty list. So do scikit-learn's own
    clusterers, which use any estimator that they hold only as a tool.
    """
    # `training_data_of` gives None for anything but a fitted `FriendsOfFriends`.
    if type(wrapper).__module__.startswith("sklearn.cluster") or training_data_of(wrapper):
        return []
    estimators = []
    for value in getattr(wrapper, "__dict__", {}).values():
        for item in value.values() if isinstance(value, dict) else flatten(value):
            if hasattr(item, "fit") and not isinstance(item, type) and item is not wrapper:
                estimators.append(item)
    return estimators


def flatten(value: object) -> list[object]:
    """Return the items of nested lists and tuples, such as the steps of a pipeline, as one list.

    Any other value is a single item. So is a long list, which is taken to hold data.
    """
    if isinstance(value, list | tuple) and len(value) < 1000:
        return [leaf for item in value for leaf in flatten(item)]
    return [value]


def has_custom_space(estimator: FittedClusterer, max_depth: int = 8) -> bool:
    """Return whether ``estimator`` is or holds a clusterer whose space is not the default one.

    The search goes down at most ``max_depth`` wrappers, so it ends even if references form a cycle.
    """
    if max_depth and any(
        has_custom_space(inner, max_depth - 1) for inner in inner_estimators(estimator)
    ):
        return True
    if not hasattr(estimator, "fit_predict"):
        return False
    # An estimator with no ``metric`` parameter, such as `RedshiftFriendsOfFriends`, may have a
    # fixed metric in ``_built_in_metric``.
    metric = getattr(estimator, "metric", None) or getattr(estimator, "_built_in_metric", None)
    has_box_or_scales = any(
        getattr(estimator, key, None) is not None for key in ("boxsize", "feature_scale")
    )
    # ``norm`` is EUCLIDEAN under any name of that metric, and differs for every other metric.
    return has_box_or_scales or (
        metric is not None and clusterer_metric_info(estimator).norm != EUCLIDEAN
    )


def find_delegate(
    wrapper: FittedClusterer, candidates: list[FittedClusterer], X: UserInput
) -> FittedClusterer | None:
    """Return the candidate that does the wrapper's clustering of ``X``, or None if that is unknown.

    It must be the only fitted candidate. It must also have been fitted on ``X``, or label ``X`` as
    the wrapper does, which shows that its space is the wrapper's too. Neither of those two is
    required if ``X`` is None or the clusterer's ``labels_`` is a Dask array.
    """
    # The wrapper may hold one object under several names.
    fitted = list({id(inner): inner for inner in candidates if is_fitted(inner)}.values())
    if len(fitted) > 1 and hasattr(wrapper, "get_params"):
        # The template that the wrapper was given as a parameter may be fitted, as its clone is.
        templates = {id(value) for value in wrapper.get_params(deep=False).values()}
        fitted = [inner for inner in fitted if id(inner) not in templates]
    if len(fitted) == 1:
        clusterer, transformed = find_clusterer(fitted[0], X)
        if X is None or is_dask(clusterer.labels_):
            return fitted[0]
        with suppress(ValueError):  # The wrapper may have changed the columns.
            points, labels = points_and_labels(clusterer, transformed)
            training = training_data_of(clusterer)
            # ``match_input`` gives None unless the points are the training data.
            was_fitted_on_X = training and training.match_input(points) is not None
            if was_fitted_on_X or gives_labels(wrapper, X, labels):
                return fitted[0]
    return None


def is_fitted(estimator: FittedClusterer) -> bool:
    """Return whether `check_is_fitted` accepts ``estimator``, which may be any object."""
    try:
        check_is_fitted(estimator)
    except (NotFittedError, TypeError):
        return False
    return True


def gives_labels(wrapper: FittedClusterer, X: UserInput, labels: np.ndarray) -> bool:
    """Return whether ``labels`` equal ``wrapper.predict(X)``, or ``labels_`` without a predict."""
    own = wrapper.predict(X) if hasattr(wrapper, "predict") else getattr(wrapper, "labels_", [])
    return np.array_equal(own, labels)


def points_and_labels(
    clusterer: FittedClusterer, X: UserInput, keep_sparse: bool = False
) -> tuple[Rows, np.ndarray]:
    """Return ``X`` as validated points, and the labels that the clusterer gives them.

    The training data of a `FriendsOfFriends` gets ``labels_``, and anything else goes to
    ``predict``. If the clusterer has no ``predict``, ``X`` is taken to be its training data,
    provided that it has as many rows. With ``keep_sparse``, a data frame of sparse columns stays
    sparse if the training data did.
    """
    training = training_data_of(clusterer)
    info = training.metric.info if training else clusterer_metric_info(clusterer)
    points = info.read(X, keep_sparse=keep_sparse and training is not None and training.is_sparse)
    # ``info`` describes the metric. Its ``read`` has converted X but not yet checked the values.
    # ``match_input`` returns the checked points if they are the training data, and otherwise None.
    if training and (training_points := training.match_input(points)) is not None:
        return training_points, clusterer.labels_
    # No mask of ``used`` rows is given, so the values of all rows are checked, on one thread.
    points, n_rows = info.check_queries(points, used=None, workers=Workers()), points.shape[0]
    if hasattr(clusterer, "predict"):
        return points, check_labels(clusterer.predict(X), "The predicted labels", n_rows)
    if len(clusterer.labels_) != n_rows:
        raise cannot_label_new_rows_error(clusterer)
    return points, check_labels(clusterer.labels_, "labels_", n_rows)


def cannot_label_new_rows_error(clusterer: FittedClusterer) -> InvalidInput:
    """Return the error for scoring a clusterer with no ``predict`` on rows that it has not seen."""
    return InvalidInput(
        f"{type(clusterer).__name__} cannot label new rows, so it must be scored on the rows "
        "that it was fitted on. Use cv=FullDataSplit()."
    )

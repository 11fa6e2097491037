"""The two scores of `cluster_scorer` that rate a fit itself, and so need its training data.

Each takes a fitted clusterer, which may be inside a pipeline or a search, the input ``X`` that it
was fitted on, and the true labels ``y``. Neither measures distances between all the points, so both
work on a sparse matrix of precomputed distances.
"""

import numpy as np
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from .._dbscan import DBSCAN
from .._estimator import FriendsOfFriends
from .._fitting import Settings, find_clusterer, training_data_of
from .._runtime.thread_pool import shared_thread_pool
from .._validation.arrays import check_column
from .._validation.conversion import as_array, is_dask
from .._validation.errors import InvalidInput
from .._validation.types import FittedClusterer, UserInput
from ._path import Goal, LengthPath, Rule


@shared_thread_pool()
def stability_of_fit(estimator: FittedClusterer, X: UserInput, y: UserInput) -> float:
    """Return the score that the default `LinkingLengthSearch` would give to the fit's length."""
    fof = clusterer_fitted_on(estimator, X, "stability")
    if (training := training_data_of(fof)) is None:
        raise InvalidInput(
            "metric='stability' needs a FriendsOfFriends, or a pipeline that ends in one; got "
            f"{type(fof).__name__}."
        )
    if (points := training.input_points()) is None:  # A fit does not keep a matrix of distances.
        _, matrix = find_clusterer(estimator, X)
        if (points := training.match_input(training.metric.info.read(matrix))) is None:
            raise other_rows_error("stability")
    problem = training.linking_problem(points, Settings.check(fof))
    progress = problem.make_progress(name="")
    path = LengthPath(fof, problem, problem.build_index(progress), progress)
    results = path.score_by_rule(np.array([training.length]), False, Rule.STABILITY, Goal())
    return float(results.score[0])


def adjusted_rand_of_fit(estimator: FittedClusterer, X: UserInput, y: UserInput) -> float:
    """Return the adjusted Rand index of ``labels_`` and ``y``, with each noise point by itself."""
    if y is None:
        raise InvalidInput("metric='adjusted_rand' needs the true labels as y.")
    labels = np.asarray(clusterer_fitted_on(estimator, X, "adjusted_rand").labels_)
    true_labels = check_column(as_array(y, "y"), "y", len(labels))
    return float(adjusted_rand_score(split_noise(true_labels), split_noise(labels)))


def split_noise(labels: np.ndarray) -> np.ndarray:
    """Return labels in which each negative one is replaced by a label that no other point has."""
    labels = np.array(labels.tolist()) if labels.dtype == object else labels
    if labels.dtype.kind not in "if" or not np.any(is_noise := labels < 0):
        return labels
    _, codes = np.unique(labels, return_inverse=True)
    return np.where(is_noise, -1 - np.arange(len(labels)), codes)


def clusterer_fitted_on(estimator: FittedClusterer, X: UserInput, score: str) -> FittedClusterer:
    """Return the clusterer inside any wrappers, unless ``X`` is clearly not its training data."""
    clusterer, _ = find_clusterer(estimator, None)
    if not hasattr(clusterer, "labels_") or is_dask(clusterer.labels_):
        raise InvalidInput(
            f"metric={score!r} needs labels_ in memory, which {type(clusterer).__name__} lacks."
        )
    if len(clusterer.labels_) != (X.shape[0] if hasattr(X, "shape") else len(X)):
        raise other_rows_error(score)
    while hasattr(estimator, "best_estimator_"):
        estimator = estimator.best_estimator_
    if not could_be_training_data(estimator, X):
        raise other_rows_error(score)
    return clusterer


def could_be_training_data(estimator: FittedClusterer, X: UserInput) -> bool:
    """Return False if one of this package's clusterers shows that it was fitted on other values.

    A pipeline, or a subclass with its own ``fit``, may have transformed X in a way that cannot be
    repeated exactly. For those, the answer is True.
    """
    fit = getattr(type(estimator), "fit", None)
    if fit is FriendsOfFriends.fit and (training := training_data_of(estimator)):
        points = training.metric.info.read(X, keep_sparse=training.is_sparse)
        return training.match_input(points) is not None
    if fit is DBSCAN.fit and not sparse.issparse(X) and len(estimator.core_sample_indices_):
        rows = np.asarray(X)[estimator.core_sample_indices_].astype(estimator.components_.dtype)
        return np.array_equal(rows, estimator.components_, equal_nan=rows.dtype.kind == "f")
    return True


def other_rows_error(score: str) -> InvalidInput:
    """Return the error for scoring a fit on rows that it has not seen."""
    return InvalidInput(
        f"metric={score!r} rates the fit itself, so X must be the rows that were fitted. Use "
        "cv=FullDataSplit()."
    )

"""Turn a fitted `FriendsOfFriends` into a clusterer whose only clusters are its k largest groups.

This serves the ``outliers`` parameter of `LinkingLengthSearch`. The *outliers* are the points
outside those groups, which have the labels 0 to k - 1. With "noise" they get the label -1. With
"nearest" they join the cluster of the nearest *core point*, however far away that is. The core
points are those that took part in linking.

The result is a shallow copy of the estimator with other labels, in ``labels_`` and in its
`TrainingData`. So its ``predict``, the scorers and the plots need to know nothing of outliers.
"""

import copy
import sys
from collections.abc import Iterator
from dataclasses import fields
from typing import TypeVar

import numpy as np
from sklearn.base import BaseEstimator

from .._index.base import Nearest
from .._index.rows import RowMetadata, take_rows
from .._runtime.parallel import Workers
from .._runtime.thread_pool import shared_thread_pool
from .._validation.types import Rows
from .problem import Problem, labels_of_nearest
from .training_data import TrainingData, training_data_of

Fitted = TypeVar("Fitted", bound=BaseEstimator)

# A search at any distance multiplies its length by at most this from one round to the next. The
# kernels square distances in units of the length, and those squares must not underflow.
MAX_GROWTH = 2.0**256


class UnboundedTrainingData(TrainingData):
    """Training data whose core points are found at any distance, and not only within the length."""

    def nearest(
        self, X: Rows, metadata: RowMetadata, workers: Workers, measure: bool = False
    ) -> Nearest:
        """Return each validated point's nearest core point at any finite distance."""
        nearest, pending = Nearest.none(X.shape[0]), np.arange(X.shape[0])
        if metadata.segments is not None:  # Only a segment with core points needs searching.
            core_segments = self.metadata.take(self.core_rows).segments
            pending = np.flatnonzero(np.isin(metadata.segments, np.asarray(core_segments)))
        for length in self.growing_lengths():
            if not len(pending) or (index := self.core_index(workers)) is None:
                break
            rows = None if len(pending) == X.shape[0] else pending
            found = index.nearest(take_rows(X, rows), length, workers, metadata.take(rows), measure)
            nearest.put(pending, found)
            pending = pending[found.points < 0]
        return nearest

    def growing_lengths(self) -> Iterator[float]:
        """Yield lengths that grow ever faster from the linking length, up to the largest float."""
        length, growth = max(self.length, sys.float_info.min), 4.0
        # A given matrix of distances is read equally well at any length.
        while not self.metric.info.precomputed and (length := length * growth) < np.inf:
            yield length
            growth = min(growth * growth, MAX_GROWTH)
        yield sys.float_info.max


@shared_thread_pool()
def keep_largest_groups(fitted: Fitted, k: int, outliers: str, problem: Problem) -> Fitted:
    """Label the outliers of a fit of ``problem``, and return the clusterer with those labels."""
    labels = np.where(fitted.labels_ < k, fitted.labels_, -1)
    training = final_training_data(fitted, labels, k, outliers)
    if outliers == "nearest":
        # A row that is neither linkable nor attachable is not ``used``, and stays noise.
        rows = np.flatnonzero(labels < 0 if training.used is None else (labels < 0) & training.used)
        X = problem.X if training.points is None else training.points
        workers = Workers(problem.settings.n_threads)
        found = training.nearest(X[rows], training.metadata.take(rows), workers).points
        labels[rows] = labels_of_nearest(found, training.core_labels, workers)
        training.labels[rows] = labels[rows]
    return with_labels(fitted, labels, k, training)


def restore_largest_groups(fitted: Fitted, labels: np.ndarray, k: int, outliers: str) -> Fitted:
    """Return the result of `keep_largest_groups` again, given its ``labels``."""
    return with_labels(fitted, labels, k, final_training_data(fitted, labels, k, outliers))


def final_training_data(
    fitted: BaseEstimator, labels: np.ndarray, k: int, outliers: str
) -> TrainingData:
    """Return a fit's training data with other labels. For "nearest", only clusters are searched."""
    training = training_data_of(fitted)
    assert training is not None
    values = {field.name: getattr(training, field.name) for field in fields(training)}
    values |= {"labels": labels.astype(np.int32), "percolation": None}
    if outliers == "noise":
        return TrainingData(**values)
    core_rows = take_rows(np.arange(len(labels)), training.core_rows)
    core_labels = fitted.labels_[core_rows]
    values["core_rows"] = core_rows[(core_labels >= 0) & (core_labels < k)]
    values |= {"points": training.input_points(), "index": None}
    return UnboundedTrainingData(**values)


def with_labels(fitted: Fitted, labels: np.ndarray, k: int, training: TrainingData) -> Fitted:
    """Return a shallow copy of the estimator, with the attributes for these labels."""
    final, sizes = copy.copy(fitted), np.bincount(labels + 1, minlength=k + 1)[1:]
    vars(final).update(labels_=labels, n_clusters_=k, cluster_sizes_=sizes, _training=training)
    return final

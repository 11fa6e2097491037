"""What a fitted estimator remembers, safe from later changes to its input and its parameters."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._index.base import Index
from .._index.rows import take_rows
from .._metrics import MetricInfo, ResolvedMetric, metric_info, restore_metric
from .._runtime.parallel import Workers, batches, copy_rows
from .._validation.arrays import finite_rows
from .._validation.errors import InvalidInput
from .._validation.types import Rows, State
from .fitted_attributes import set_fitted_attributes
from .problem import Solution, attach


@dataclass(eq=False)
class TrainingData:
    metric: ResolvedMetric
    length: float
    labels: np.ndarray
    linkable: np.ndarray | None  # the rows of the core points; None for all
    points: Rows | None  # None if the index holds them as they were given, or X holds distances
    fingerprint: str  # of a matrix of distances, which is not kept
    index: Index | None = None  # built when it is needed

    @classmethod
    def keep(cls, solution: Solution) -> Self:
        problem, index, length, (labels, _) = solution
        X, workers, points = problem.X, Workers(problem.settings.n_threads), None
        pairwise = problem.metric.info.precomputed
        if not pairwise and not (index and index.stores_input and problem.linkable is None):
            points = X if sparse.issparse(X) else copy_rows(X, X.dtype, workers)
        kept = problem.metric, length, copy_rows(labels, np.int32, workers), problem.linkable
        lasting = index if index and index.owns_data else None
        return cls(*kept, points, fingerprint(X) if pairwise else "", lasting)

    def X(self) -> Rows | None:
        if self.points is None and self.index and self.index.stores_input:
            return self.index.input_rows()
        return self.points

    def was_given(self, X: Rows) -> bool:
        """Whether ``X``, which has its shape, is the training data."""
        if (points := self.X()) is None:
            return fingerprint(X) == self.fingerprint
        if sparse.issparse(points) or sparse.issparse(X):
            rows = [sparse.csr_matrix(part, dtype=np.float64, copy=True) for part in (points, X)]
            for part in rows:
                part.data[np.isnan(part.data)] = np.inf
            return not (rows[0] != rows[1]).nnz
        return np.array_equal(points, X, equal_nan=True)

    def recognise(self, points: Rows) -> Rows | None:
        """The training data as the fit saw it, if ``points`` is what was read for the fit."""
        if points.shape != (len(self.labels), len(self.metric.periods)):
            return None
        holder = self.index if self.points is None and isinstance(points, np.ndarray) else None
        if holder and not holder.may_equal_input(points):
            return None
        used = None
        if self.linkable is not None:
            used = self.labels >= 0
            used[self.linkable] = True
        try:
            X = self.metric.info.check_training(points, used, Workers())
        except InvalidInput:
            return None
        # Format 1 stored the fingerprint of a triangle as it was given.
        return X if self.was_given(X) or (X is not points and self.was_given(points)) else None

    def predict(self, points: Rows, workers: Workers) -> np.ndarray:
        """``points`` have been read, and their values are still unchecked."""
        record = self.metric.info
        if (X := self.recognise(points)) is None:
            return self.attach(
                self.metric.check_points(record.check_queries(points, None, workers)), workers
            )
        # A linkable point keeps its label, though some metrics do not put it near itself.
        found = self.labels.astype(np.intp)
        if self.linkable is not None:
            others = found < 0
            others[self.linkable] = False
            if not record.precomputed:
                others &= finite_rows(points, record.allows_nan)
            if others.any():
                found[others] = self.attach(self.metric.check_points(X[others]), workers)
        return found

    def attach(self, X: Rows, workers: Workers) -> np.ndarray:
        labels = take_rows(self.labels, self.linkable)
        if not len(labels):
            return np.full(X.shape[0], -1, np.intp)
        if self.index is None:
            self.index = self.metric.build_index(self.points, self.linkable, workers)
        return attach(self.index, labels, X, self.length, workers)

    @cached_property
    def centers(self) -> np.ndarray:
        return self.metric.centers(self.X(), self.labels, int(self.labels.max()) + 1)

    def to_state(self) -> State:
        """The form in pickles: plain arrays in the order of the rows, and no tree."""
        X = self.X()
        points = X if X is None or isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr)
        return {
            "distance": self.metric.to_state(),
            "points": points,
            "length": self.length,
            "labels": self.labels,
            "linkable": self.linkable,
            "fingerprint": self.fingerprint,
        }

    @classmethod
    def from_state(cls, plain: State) -> Self:
        distance, points = restore_metric(plain["distance"]), plain["points"]
        if isinstance(points, tuple):
            points = sparse.csr_matrix(points, shape=(len(plain["labels"]), len(distance.periods)))
        return cls(
            distance,
            plain["length"],
            plain["labels"],
            plain["linkable"],
            points,
            plain["fingerprint"],
        )


def fingerprint(matrix: Rows) -> str:
    digest = hashlib.sha256()
    parts = (
        matrix if isinstance(matrix, np.ndarray) else (matrix.data, matrix.indices, matrix.indptr)
    )
    for part in parts:
        for start, stop in batches(len(part)):
            digest.update(part[start:stop].astype("<f8"))
    return digest.hexdigest()


def store_fit(estimator: BaseEstimator, solution: Solution) -> None:
    """Make a `FriendsOfFriends` fitted."""
    set_fitted_attributes(
        estimator,
        labels_=solution.groups.labels,
        n_clusters_=len(solution.groups.sizes),
        cluster_sizes_=solution.groups.sizes,
        linking_length_=solution.length,
        _training=TrainingData.keep(solution),
        **solution.problem.features,
    )


def training_data_of(clusterer: object) -> TrainingData | None:
    """What `store_fit` gave it, or None for any other clusterer."""
    training = getattr(clusterer, "__dict__", {}).get("_training")  # A wrapper may pass lookups on.
    return training if isinstance(training, TrainingData) else None


def clusterer_metric_info(clusterer: object) -> MetricInfo:
    """The record of any clusterer's ``metric``, or of the one that is built into it."""
    built_in = getattr(clusterer, "_built_in_metric", None)
    return built_in or metric_info(getattr(clusterer, "metric", None))

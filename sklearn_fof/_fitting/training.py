"""What a fitted estimator remembers, safe from later changes to its input and its parameters."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._checks.arrays import finite_rows
from .._checks.conversion import take
from .._checks.errors import InvalidInput
from .._checks.types import Rows, State
from .._engine.index import Index
from .._engine.space import copy_rows
from .._engine.threads import Workers, spans
from .._metrics import Distance, MetricRecord, record_of, restore_distance
from .problem import Solution, attach
from .state import commit


@dataclass(eq=False)
class Training:
    distance: Distance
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
        pairwise = problem.distance.record.pairwise
        if not pairwise and not (index and index.verbatim and problem.linkable is None):
            points = X if sparse.issparse(X) else copy_rows(X, X.dtype, workers)
        kept = problem.distance, length, copy_rows(labels, np.int32, workers), problem.linkable
        lasting = index if index and index.lasting else None
        return cls(*kept, points, fingerprint(X) if pairwise else "", lasting)

    def X(self) -> Rows | None:
        if self.points is None and self.index and self.index.verbatim:
            return self.index.rows()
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
        if points.shape != (len(self.labels), len(self.distance.periods)):
            return None
        holder = self.index if self.points is None and isinstance(points, np.ndarray) else None
        if holder and not holder.may_hold(points):
            return None
        used = None
        if self.linkable is not None:
            used = self.labels >= 0
            used[self.linkable] = True
        try:
            X = self.distance.record.check_training(points, used, Workers())
        except InvalidInput:
            return None
        # Format 1 stored the fingerprint of a triangle as it was given.
        return X if self.was_given(X) or (X is not points and self.was_given(points)) else None

    def predict(self, points: Rows, workers: Workers) -> np.ndarray:
        """``points`` have been read, and their values are still unchecked."""
        record = self.distance.record
        if (X := self.recognise(points)) is None:
            return self.attach(
                self.distance.check(record.check_queries(points, None, workers)), workers
            )
        # A linkable point keeps its label, though some metrics do not put it near itself.
        found = self.labels.astype(np.intp)
        if self.linkable is not None:
            others = found < 0
            others[self.linkable] = False
            if not record.pairwise:
                others &= finite_rows(points, record.allows_nan)
            if others.any():
                found[others] = self.attach(self.distance.check(X[others]), workers)
        return found

    def attach(self, X: Rows, workers: Workers) -> np.ndarray:
        labels = take(self.labels, self.linkable)
        if not len(labels):
            return np.full(X.shape[0], -1, np.intp)
        if self.index is None:
            self.index = self.distance.index(self.points, self.linkable, workers)
        return attach(self.index, labels, X, self.length, workers)

    @cached_property
    def centers(self) -> np.ndarray:
        return self.distance.centers(self.X(), self.labels, int(self.labels.max()) + 1)

    def to_plain(self) -> State:
        """The form in pickles: plain arrays in the order of the rows, and no tree."""
        X = self.X()
        points = X if X is None or isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr)
        kept = {key: getattr(self, key) for key in ("length", "labels", "linkable", "fingerprint")}
        return {"distance": self.distance.to_plain(), "points": points, **kept}

    @classmethod
    def from_plain(cls, plain: State) -> Self:
        distance, points = restore_distance(plain["distance"]), plain["points"]
        if isinstance(points, tuple):
            points = sparse.csr_matrix(points, shape=(len(plain["labels"]), len(distance.periods)))
        fields: State = plain | {"distance": distance, "points": points}
        return cls(**fields)


def fingerprint(matrix: Rows) -> str:
    digest = hashlib.sha256()
    parts = (
        matrix if isinstance(matrix, np.ndarray) else (matrix.data, matrix.indices, matrix.indptr)
    )
    for part in parts:
        for start, stop in spans(len(part)):
            digest.update(part[start:stop].astype("<f8"))
    return digest.hexdigest()


def remember(estimator: BaseEstimator, solution: Solution) -> None:
    """Make a `FriendsOfFriends` fitted."""
    commit(
        estimator,
        labels_=solution.groups.labels,
        n_clusters_=len(solution.groups.sizes),
        cluster_sizes_=solution.groups.sizes,
        linking_length_=solution.length,
        _training=Training.keep(solution),
        **solution.problem.features,
    )


def training_of(clusterer: object) -> Training | None:
    """What `remember` gave it, or None for any other clusterer."""
    training = getattr(clusterer, "__dict__", {}).get("_training")  # A wrapper may pass lookups on.
    return training if isinstance(training, Training) else None


def record_of_clusterer(clusterer: object) -> MetricRecord:
    """The record of any clusterer's ``metric``, or of the one that is built into it."""
    built_in = getattr(clusterer, "_built_in_metric", None)
    return built_in or record_of(getattr(clusterer, "metric", None))

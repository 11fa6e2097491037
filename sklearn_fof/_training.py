"""What a fitted estimator remembers, safe from later changes to its input and its parameters."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ._centers import box_centers, centers_of_present, sky_centers
from ._distance import Distance
from ._engine.index import Index, TreeIndex
from ._engine.space import copy_rows
from ._engine.threads import Workers, spans
from ._problem import Problem, attach


@dataclass(eq=False)
class Training:
    distance: Distance
    length: float
    labels: np.ndarray
    linkable: np.ndarray | None  # row numbers; None for all
    points: Any  # None if the tree holds them as they were given, or the metric is precomputed
    fingerprint: str  # of a precomputed matrix, which is not kept
    index: Index | None = None  # built when it is needed

    @classmethod
    def keep(cls, problem: Problem, index: Index | None, length: float, labels: np.ndarray) -> Self:
        on_tree = isinstance(index, TreeIndex)
        in_tree = isinstance(index, TreeIndex) and not index.moved and problem.linkable is None
        X, workers, points = problem.X, Workers(problem.settings.n_threads), None
        precomputed = problem.distance.metric == "precomputed"
        if not in_tree and not precomputed:
            points = X if sparse.issparse(X) else copy_rows(X, X.dtype, workers)
        kept = problem.distance, length, copy_rows(labels, np.int32, workers), problem.linkable
        return cls(*kept, points, fingerprint(X) if precomputed else "", index if on_tree else None)

    def X(self) -> Any:
        if self.points is None and isinstance(self.index, TreeIndex):
            return self.index.tree.rows()
        return self.points

    def was_given(self, X: Any) -> bool:
        """Whether ``X`` is the training data."""
        if X.shape != (len(self.labels), len(self.distance.periods)):
            return False
        if (points := self.X()) is None:
            return fingerprint(X) == self.fingerprint
        if sparse.issparse(points) or sparse.issparse(X):
            return not (sparse.csr_matrix(points) != sparse.csr_matrix(X)).nnz
        return np.array_equal(points, X, equal_nan=True)

    def predict(self, X: Any, workers: Workers) -> np.ndarray:
        labels = self.labels if self.linkable is None else self.labels[self.linkable]
        if not len(labels):
            return np.full(X.shape[0], -1, np.intp)
        if self.index is None:
            self.index = self.distance.index(self.points, self.linkable, workers)
        if isinstance(self.index, TreeIndex) and sparse.issparse(X):
            step = (1 << 22) // X.shape[1] + 1
            blocks = (X[start : start + step].toarray() for start in range(0, X.shape[0], step))
            return np.concatenate([self.predict(block, workers) for block in blocks])
        found = attach(self.index, labels, X, self.length, workers)
        # Some metrics, and sparse graphs, do not put a point at distance 0 from itself.
        if type(self.index) is not TreeIndex and self.was_given(X):
            found[slice(None) if self.linkable is None else self.linkable] = labels
        return found

    @cached_property
    def centers(self) -> np.ndarray:
        n_groups = int(self.labels.max()) + 1
        if self.distance.metric == "haversine":
            return sky_centers(self.X(), self.labels, n_groups)
        if self.distance.metric == "nan_euclidean":
            return centers_of_present(self.X(), self.labels, n_groups)
        return box_centers(self.X(), self.labels, n_groups, self.distance.periods)

    def to_plain(self) -> dict[str, Any]:
        """The form in pickles: plain arrays in the order of the rows, and no tree."""
        points = self.X()
        if sparse.issparse(points):
            points = points.data, points.indices, points.indptr
        kept = {key: getattr(self, key) for key in ("length", "labels", "linkable", "fingerprint")}
        return {"distance": dict(vars(self.distance)), "points": points, **kept}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        distance, points = Distance(**plain["distance"]), plain["points"]
        if isinstance(points, tuple):
            points = sparse.csr_matrix(points, shape=(len(plain["labels"]), len(distance.periods)))
        fields: dict[str, Any] = plain | {"distance": distance, "points": points}
        return cls(**fields)


def fingerprint(matrix: Any) -> str:
    digest = hashlib.sha256()
    parts = (matrix.data, matrix.indices, matrix.indptr) if sparse.issparse(matrix) else matrix
    for part in parts:
        for start, stop in spans(len(part)):
            digest.update(part[start:stop].astype("<f8"))
    return digest.hexdigest()

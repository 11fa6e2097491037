"""Keep what a fitted `FriendsOfFriends` needs for ``predict``, its centres and its pickles.

It is all kept in a `TrainingData`, the estimator's ``_training`` attribute, which later changes to
the user's array or to the estimator's parameters do not affect.

``fit`` takes two optional masks: the *linkable* points may form groups, and the *attachable* points
may only join them. A row in neither mask is ignored. The *core points* are the linkable points with
at least ``min_samples`` linkable points within the linking length, themselves included. By default,
every training point is core. An *index* is a search structure over the core points, such as a
kd-tree. The rows with one id in ``within`` form a *segment*.

A `MetricInfo` (``metric.info``) holds what is true of a metric in general. Its ``read`` converts
input to `Rows` (an array or CSR matrix), and its ``check_*`` methods then check the values.
`Workers` runs tasks on threads, and ``Workers()`` on the calling thread alone.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from .._graph.periodic_union_find import Percolation
from .._index.base import Index, Nearest
from .._index.rows import RowMetadata, take_rows
from .._metrics import MetricInfo, ResolvedMetric, metric_info, restore_metric
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers, batches, copy_rows
from .._validation.conversion import cast_and_compare
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.letters import holds_letters, refuse_unlike_rows
from .._validation.types import Rows, State
from .fitted_attributes import set_fitted_attributes
from .problem import Problem, Solution
from .settings import Settings

# The centres are huge if they take more than this many bytes, and this many times the input.
HUGE_CENTERS_BYTES = 10**9
HUGE_CENTERS_RATIO = 10
SPARSE_CENTERS_ADVICE = (
    "For sparse centres, write rows = np.flatnonzero(fof.labels_ >= 0); groups = "
    "fof.labels_[rows]; centers = scipy.sparse.csr_array((1 / fof.cluster_sizes_[groups], "
    "(groups, rows)), shape=(fof.n_clusters_, X.shape[0])) @ X"
)


@dataclass(eq=False)
class TrainingData:
    """The points, labels, metric and linking length of one fit.

    Attributes
    ----------
    metric : ResolvedMetric
        The metric, with its parameters, periodic box and the scale that divides each feature.
    length : float
        The linking length as a distance, even if the user gave it as a multiple of the points' mean
        separation.
    labels : ndarray of int32 of shape (n_samples,)
        A private copy of ``labels_``.
    core_rows : ndarray or None
        The rows of the core points, in increasing order, or None if all points are core.
    linkable_rows : ndarray or None
        The rows of the linkable points, core or not, or None if all points are linkable.
    used : ndarray of bool or None
        A mask of the rows that were linkable or attachable, or None if all were.
    points : ndarray, sparse matrix or None
        A private copy of the validated X. It is None if `index` can reproduce X exactly, and also
        if X is a precomputed matrix of distances, which is not kept.
    checksum : str
        The checksum of a precomputed matrix of distances, or "" under any other metric.
    metadata : RowMetadata
        Each row's segment and length scale, if the fit was given them. A row that took no part may
        have the segment -1, or a length scale of NaN.
    segment_ids : ndarray or None
        The id in ``within`` that each segment stands for.
    must_link_pairs : ndarray of shape (n_pairs, 2) or None
        Each core point with an id in ``must_link`` and the next with that id, numbered among the
        core points. It is None if the fit had no such ids, or comes from a pickle that lacks them.
    is_exact : bool
        False if the fit was allowed to link points that are not friends.
    index : Index or None
        The index of the core points. If it is None, `core_index` builds it when needed.
    percolation : Percolation or None
        The values of ``images_`` and ``wraps_``, once they have been asked for.
    """

    metric: ResolvedMetric
    length: float
    labels: np.ndarray
    core_rows: np.ndarray | None
    linkable_rows: np.ndarray | None
    used: np.ndarray | None
    points: Rows | None
    checksum: str
    metadata: RowMetadata
    segment_ids: np.ndarray | None
    must_link_pairs: np.ndarray | None
    is_exact: bool
    index: Index | None = None
    percolation: Percolation | None = None

    @classmethod
    def from_solution(cls, solution: Solution) -> Self:
        """Take what is needed from the result of a fit, and copy what the user could change."""
        # ``problem`` is the fit's validated input. In a solution, its ``linkable`` lists only the
        # rows of the core points, or is None if all points are core. ``label_copy`` is None unless
        # the fit has already copied the labels.
        problem, index, length, (labels, _sizes, label_copy) = solution
        X, workers, points = problem.X, Workers(problem.settings.n_threads), None
        precomputed = problem.metric.info.precomputed
        # An index that ``owns_data`` shares no memory with the user's array. One that
        # ``stores_input`` always owns its data too, and holds an unchanged copy of the points.
        index_holds_X = index and index.stores_input and problem.linkable is None
        if not precomputed and not index_holds_X:
            # Validation has already copied a sparse matrix.
            points = X if sparse.issparse(X) else copy_rows(X, X.dtype, workers)
        return cls(
            metric=problem.metric,
            length=length,
            labels=copy_rows(labels, np.int32, workers) if label_copy is None else label_copy,
            core_rows=problem.linkable,
            linkable_rows=problem.given_linkable,
            used=None if problem.used is None else problem.used.copy(),
            points=points,
            checksum=matrix_checksum(X) if precomputed else "",
            metadata=problem.metadata,
            segment_ids=problem.segment_ids,
            must_link_pairs=problem.must_link_pairs,
            is_exact=not problem.settings.epsilon,
            index=index if index and index.owns_data else None,
        )

    @property
    def is_sparse(self) -> bool:
        """Whether the training points are kept as a sparse matrix."""
        return sparse.issparse(self.points)

    @property
    def holds_letters(self) -> bool:
        """Whether the training points are letters, as they may be under "hamming"."""
        return self.points is not None and holds_letters(self.points)

    def check_comparable(self, X: Rows) -> None:
        """Refuse new points if they or the training points are letters that the others are not."""
        if self.points is not None:
            refuse_unlike_rows(X, self.points, names=("X", "the training data"))

    def input_points(self) -> Rows | None:
        """Return the validated training points, or None if the metric is "precomputed"."""
        if self.points is None and self.index and self.index.stores_input:
            return self.index.input_rows()
        return self.points

    def has_same_values(self, X: Rows) -> bool:
        """Return whether ``X`` equals the training data, whose shape it must have.

        NaN counts as equal to NaN.
        """
        if (points := self.input_points()) is None:
            return matrix_checksum(X) == self.checksum
        if holds_letters(points) or holds_letters(X):
            return X.dtype == points.dtype and np.array_equal(points, X)
        if X.dtype != points.dtype and (X.dtype.kind in "iu" or points.dtype.kind in "iu"):
            # A comparison would round 64-bit integers, so they must survive the other's type first.
            integers, others = (X, points) if X.dtype.kind in "iu" else (points, X)
            if not cast_and_compare(integers, others.dtype)[1].all():
                return False
            points, X = integers.astype(others.dtype), others
        if sparse.issparse(points) or sparse.issparse(X):
            matrices = [
                sparse.csr_matrix(rows, dtype=np.float64, copy=True) for rows in (points, X)
            ]
            # Sparse matrices have no ``equal_nan``, so inf, which validation refuses, replaces NaN.
            for matrix in matrices:
                matrix.data[np.isnan(matrix.data)] = np.inf
            return not (matrices[0] != matrices[1]).nnz
        return np.array_equal(points, X, equal_nan=True)

    def match_input(self, points: Rows) -> Rows | None:
        """Return the validated form of ``points`` if they are the training data, and else None.

        ``points`` come from `MetricInfo.read`, so their values are still unchecked. They are
        validated as in the fit before they are compared, since validation can change values: it
        replaces NaN and inf in the rows that the fit's masks exclude, and mirrors a triangular
        matrix of distances.
        """
        n_features = len(self.metric.periods)  # Every feature has a period, which may be inf.
        if points.shape != (len(self.labels), n_features):
            return None
        # If only the index holds the points, a quick test may save the work of reproducing them.
        index = self.index if self.points is None and isinstance(points, np.ndarray) else None
        if index and not index.may_equal_input(points):
            return None
        try:
            X = self.metric.info.check_training(points, self.used, Workers())
        except InvalidInput:
            return None
        # Pickle format 1 stored the checksum of a triangular matrix as given, before mirroring.
        matches = self.has_same_values(X) or (X is not points and self.has_same_values(points))
        return X if matches else None

    def linking_problem(self, X: Rows, settings: Settings) -> Problem:
        """Return the problem of linking the validated training points ``X`` at absolute lengths.

        It has the fit's linkable points, ids and length scales, and attaches no other points.
        """
        return Problem(
            X,
            feature_attributes={},
            linkable=self.linkable_rows,
            attachable=None,
            metric=self.metric,
            settings=settings._replace(relative=False, verbose=False),
            length_unit=1.0,
            must_link_pairs=self.must_link_pairs,
            metadata=self.metadata,
            segment_ids=self.segment_ids,
            used=self.used,
            given_linkable=self.linkable_rows,
            attaches=False,
        )

    @cached_property
    def core_labels(self) -> np.ndarray:
        """The label of each core point."""
        return take_rows(self.labels, self.core_rows)

    def core_index(self, workers: Workers) -> Index | None:
        """Return the index of the core points, or None if there are none. Keep it once built."""
        if self.index is None and (self.core_rows is None or len(self.core_rows)):
            self.index = self.metric.build_index(
                self.points, self.core_rows, workers, self.metadata
            )
        return self.index

    def nearest(
        self, X: Rows, metadata: RowMetadata, workers: Workers, measure: bool = False
    ) -> Nearest:
        """Return each validated point's nearest core point within the length, as `Index` does."""
        if (index := self.core_index(workers)) is None or not X.shape[0]:
            return Nearest.none(X.shape[0])
        return index.nearest(X, self.length, workers, metadata, measure)

    @cached_property
    def centers_shape(self) -> tuple[int, int]:
        """The number of groups, and of features."""
        return int(self.labels.max()) + 1, len(self.metric.periods)

    @property
    def has_huge_centers(self) -> bool:
        """Whether the centres, which are dense, would take far more memory than sparse points."""
        if (X := self.points) is None or isinstance(X, np.ndarray):
            return False
        input_bytes = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
        n_bytes = 8 * math.prod(self.centers_shape)
        return n_bytes > max(HUGE_CENTERS_BYTES, HUGE_CENTERS_RATIO * input_bytes)

    @cached_property
    def centers(self) -> np.ndarray:
        """The mean position of each group, of shape (n_groups, n_features)."""
        if self.has_huge_centers:
            warn_likely_mistake(
                f"cluster_centers_ is a dense array of shape {self.centers_shape}, which takes "
                f"{8e-9 * math.prod(self.centers_shape):.1f} GB. {SPARSE_CENTERS_ADVICE}"
            )
        return self.metric.centers(self.input_points(), self.labels, self.centers_shape[0])

    def to_state(self) -> State:
        """Return the state that pickles store: arrays in the row order of X, and no index.

        The keys are part of the pickle format, so they must never change. A sparse X is stored as
        the three arrays of its CSR form.
        """
        X = self.input_points()
        points = X if X is None or isinstance(X, np.ndarray) else (X.data, X.indices, X.indptr)
        return {
            "distance": self.metric.to_state(),
            "points": points,
            "length": self.length,
            "labels": self.labels,
            "linkable": self.core_rows,
            "given_linkable": self.linkable_rows,
            "used": self.used,
            "fingerprint": self.checksum,
            "segments": self.metadata.segments,
            "segment_ids": self.segment_ids,
            "length_scales": self.metadata.length_scales,
            "must_link_pairs": self.must_link_pairs,
            "is_exact": self.is_exact,
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """Rebuild the training data, without an index, from the result of `to_state`."""
        metric, points = restore_metric(state["distance"]), state["points"]
        if isinstance(points, tuple):
            points = sparse.csr_matrix(points, shape=(len(state["labels"]), len(metric.periods)))
        return cls(
            metric=metric,
            length=state["length"],
            labels=state["labels"],
            core_rows=state["linkable"],
            linkable_rows=state["given_linkable"],
            used=state["used"],
            points=points,
            checksum=state["fingerprint"],
            metadata=RowMetadata(state["segments"], state["length_scales"]),
            segment_ids=state["segment_ids"],
            must_link_pairs=state["must_link_pairs"],
            is_exact=state["is_exact"],
        )


def matrix_checksum(matrix: Rows) -> str:
    """Return the SHA-256 digest of a dense or CSR matrix, in hexadecimal.

    Pickles store it. Values are hashed as little-endian float64, so that it depends on neither the
    dtype nor the machine.
    """
    digest = hashlib.sha256()
    # A dense matrix is hashed row by row, and a sparse one array by array.
    parts = (
        matrix if isinstance(matrix, np.ndarray) else (matrix.data, matrix.indices, matrix.indptr)
    )
    for part in parts:
        for start, stop in batches(len(part)):
            digest.update(part[start:stop].astype("<f8"))
    return digest.hexdigest()


def store_fit(estimator: BaseEstimator, solution: Solution) -> None:
    """Set all the fitted attributes of a `FriendsOfFriends` from the result of a fit."""
    set_fitted_attributes(
        estimator,
        labels_=solution.groups.labels,
        n_clusters_=len(solution.groups.sizes),
        cluster_sizes_=solution.groups.sizes,
        linking_length_=solution.length,
        _training=TrainingData.from_solution(solution),
        **solution.problem.feature_attributes,
    )


def training_data_of(clusterer: object) -> TrainingData | None:
    """Return the `TrainingData` of a fitted `FriendsOfFriends`, or None for any other object."""
    # This reads ``__dict__`` because a wrapper may forward attribute lookups to its clusterer.
    training = getattr(clusterer, "__dict__", {}).get("_training")
    return training if isinstance(training, TrainingData) else None


def clusterer_metric_info(clusterer: object) -> MetricInfo:
    """Return the `MetricInfo` of a clusterer from any library.

    This package's estimator for galaxy redshifts has a fixed metric, in ``_built_in_metric``. For
    any other clusterer, the ``metric`` parameter names the metric. A missing or unknown name gives
    the `MetricInfo` for callables.
    """
    built_in = getattr(clusterer, "_built_in_metric", None)
    return built_in or metric_info(
        getattr(clusterer, "metric", None), getattr(clusterer, "metric_params", None)
    )

"""Search a fit's training data, for ``predict`` and ``nearest_friend``.

The *queries* are the rows that those methods are given. Each is matched to its nearest *core point*
within the linking length. Those are the training points that took part in linking.

If the fit was given ``within``, the rows with one id form a *segment*, and a query is matched only
in the segment of its id. If it was given ``length_scale``, each query needs one too. The two are a
row's *metadata*.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._index.base import Nearest
from .._index.rows import RowMetadata
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._runtime.thread_pool import shared_thread_pool
from .._validation.arrays import check_length_scales, finite_rows
from .._validation.errors import InvalidInput
from .._validation.ids import check_ids
from .._validation.types import Rows, UserInput
from .problem import labels_of_nearest
from .training_data import TrainingData


@dataclass
class Queries:
    """Some points to be matched to the core points of a fit.

    Attributes
    ----------
    training : TrainingData
        What the fit kept.
    points : ndarray or sparse matrix
        The queries as `MetricInfo.read` returns them, so their values are still unchecked.
    metadata : RowMetadata
        Their metadata. The segment is -1 for a query whose id is missing or was not in the fit.
    has_id : ndarray of bool or None
        A mask of the queries that have an id, or None if all do, or if the fit had no ids.
    workers : Workers
        The threads to use.
    """

    training: TrainingData
    points: Rows
    metadata: RowMetadata
    has_id: np.ndarray | None
    workers: Workers

    @classmethod
    def check(
        cls,
        training: TrainingData,
        points: Rows,
        within: UserInput,
        length_scale: UserInput,
        workers: Workers,
    ) -> Self:
        """Check ``within`` and ``length_scale``. The training data may use the fit's."""
        self, n_rows = cls(training, points, training.metadata, None, workers), points.shape[0]
        arguments = {"within": within, "length_scale": length_scale}
        for (name, value), stored in zip(arguments.items(), training.metadata, strict=True):
            if value is not None and stored is None:
                raise InvalidInput(f"{name} cannot be used here, because fit was not given {name}.")
            if value is None and stored is not None and self.training_points is None:
                raise InvalidInput(f"fit was given {name}, so new points need {name} too.")
        segments, length_scales = training.metadata
        if training.segment_ids is not None:
            codes = segments
            if within is not None:
                ids = check_ids(within, "within", n_rows, warn_of_negatives=True)
                codes, segments = ids.codes, ids.codes_among(training.segment_ids)
            assert codes is not None
            self.has_id = codes >= 0 if codes.min() < 0 else None
        if length_scale is not None:
            # A training row that took no part may have been given a scale that is not valid.
            used = np.zeros(n_rows, bool) if self.training_points is not None else self.has_id
            length_scales = check_length_scales(length_scale, "length_scale", n_rows, used)
        self.metadata = RowMetadata(segments, length_scales)
        if length_scale is not None and not self.is_training_data:
            check_length_scales(length_scale, "length_scale", n_rows, self.has_id)
        return self

    @cached_property
    def training_points(self) -> Rows | None:
        """The validated points if they are those of the training data, and otherwise None."""
        return self.training.match_input(self.points)

    @property
    def is_training_data(self) -> bool:
        """Whether the points and their metadata are those of the fit."""
        return self.training_points is not None and all(
            own is stored or np.array_equal(np.asarray(own), np.asarray(stored), equal_nan=True)
            for own, stored in zip(self.metadata, self.training.metadata, strict=True)
        )

    def predict(self) -> np.ndarray:
        """Return the label of each query's nearest core point within the length, or else -1."""
        training = self.training
        if not self.is_training_data:
            return self.labels_of(self.search(self.new_points()))
        # A core point keeps its label without a search, because some metrics do not put a point
        # within the length of itself.
        labels = training.labels.astype(np.intp)
        if training.core_rows is not None:
            # A row that the fit was told to ignore is noise, but may be near a core point. It is
            # searched as a new point would be, unless it holds values that the metric cannot take.
            to_search, info = labels < 0, training.metric.info
            to_search[training.core_rows] = False
            if not info.precomputed:
                to_search &= finite_rows(self.points, info.allows_nan)
            if to_search.any():
                found = self.labels_of(self.search(self.training_points, to_search))
                labels[to_search] = found[to_search]
        return labels

    def nearest_friends(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distance to each query's nearest core point, and its row, or inf and -1."""
        training = self.training
        nearest = self.search(self.new_points(), measure=True)
        if training.core_rows is not None and len(training.core_rows):
            nearest = nearest.renumbered(training.core_rows)
        # Rounding may put the distance of two friends just above the length.
        distances = np.where(
            nearest.points >= 0, nearest.distances.clip(0, training.length), np.inf
        )
        return distances, nearest.points.astype(np.intp)

    def new_points(self) -> Rows:
        """Return the points, after checking the values of all those that have any id they need."""
        return self.training.metric.info.check_queries(self.points, self.has_id, self.workers)

    @shared_thread_pool()
    def search(self, X: Rows, mask: np.ndarray | None = None, measure: bool = False) -> Nearest:
        """Find the nearest core point to each row of the validated points, or to some of them.

        A row without a segment or a length scale that it needs finds none.
        """
        segments, length_scales = self.metadata
        mask = np.ones(X.shape[0], bool) if mask is None else mask.copy()
        if segments is not None:
            mask &= segments >= 0
        if length_scales is not None:
            mask &= ~np.isnan(length_scales)
        # `check_points` adds the metric's own rules, and makes sparse points dense for a kd-tree.
        check_points, options = self.training.metric.check_points, (self.workers, measure)
        if mask.all():
            return self.training.nearest(check_points(X), self.metadata, *options)
        nearest, rows = Nearest.none(X.shape[0]), np.flatnonzero(mask)
        if len(rows):
            queries = check_points(X[rows]), self.metadata.take(rows)
            nearest.put(rows, self.training.nearest(*queries, *options))
        return nearest

    def labels_of(self, nearest: Nearest) -> np.ndarray:
        """Return the label of each core point that was found, and -1 where none was."""
        if not len(core_labels := self.training.core_labels):
            return np.full(len(nearest.points), -1, np.intp)
        return labels_of_nearest(nearest.points, core_labels, self.workers)

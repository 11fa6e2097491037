"""What is true of a metric, and what it means together with its parameters, box and scales."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._catalog.centers import box_centers
from .._catalog.coordinates import Coordinates, box_coordinates
from .._geometry.lattice import Lattice
from .._geometry.space import Space, norm_of
from .._index.base import Index
from .._index.rows import as_dense
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.parallel import Workers
from .._validation.arrays import check_finite, read_points
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.metric_inputs import warn_of_packed_bytes
from .._validation.precomputed import check_distances, check_graph, complete_distance_matrix
from .._validation.types import MetricLike, MetricParams, Rows, State, UserInput

# Sparse rows with at most this many features are made dense, which takes no more memory than
# a few stored values do, and lets trees and boxes serve.
FEW_FEATURES = 64


class PlotAxes(NamedTuple):
    """How points are drawn, where the metric has coordinates of its own."""

    boxsize: tuple[float | None, ...]
    features: tuple[int, int]


def refuse_nothing(X: Rows) -> None:
    """It goes to Dask's workers, so it has a name."""


@dataclass(frozen=True)
class MetricInfo:
    name: str

    # An index of some rows of X, or of all.
    build_index: Callable[["ResolvedMetric", Rows, np.ndarray | None, Workers], Index]

    # The distances between two sets of rows of X, for scoring and never for linking.
    pairwise_distances: (
        Callable[["ResolvedMetric", Rows, np.ndarray, np.ndarray], np.ndarray] | None
    )

    aliases: tuple[str, ...] = ()

    # Checks a copy of ``metric_params``, given the number of features. None if it takes none.
    check_params: Callable[[MetricParams, int], MetricParams] | None = None

    # The name of a simpler metric that some parameters make it equal to, or else None.
    simpler: Callable[[MetricParams], str | None] = lambda params: None

    # Refuses the points that it cannot take.
    check_rows: Callable[[Rows], None] = refuse_nothing

    # Warns of columns whose names show them to be in the wrong order.
    check_names: Callable[[list[str]], None] = lambda names: None

    # What to pass instead of an X that could not be read, if that can be guessed.
    advise: Callable[[UserInput], str] = lambda X: ""

    # No distance is larger, given the points and parameters; and a sentence on its unit.
    largest: Callable[[Rows, MetricParams], float] = lambda X, params: math.inf
    unit: str = ""

    # Each group's centre, from the points, labels, number of groups and box.
    centers: Callable[[Rows, np.ndarray, int, Coordinates], np.ndarray] = box_centers

    # The coordinates of its catalogue, given those of the box. None if it has no catalogue.
    measured_in: Callable[[Coordinates], Coordinates] | None = None

    norm: int | None = None  # the tree's; only a norm takes a box, scales and a relative length
    tilts: bool = False  # it takes a tilted cell too
    on_tree: bool = False
    precomputed: bool = False  # X holds distances, so there are no positions and no centres
    allows_nan: bool = False
    keeps_bits: bool = False  # an array of booleans need not be made floats
    has_p_parameter: bool = (
        False  # scikit-learn's clusterers hold its ``p`` as a parameter of theirs
    )
    plot_axes: PlotAxes | None = None
    noun: str = "points"

    def read(self, X: UserInput, min_rows: int = 1) -> Rows:
        """Check all of ``X`` but its values."""
        try:
            points = read_points(
                X, accept_sparse=True, accept_bits=self.keeps_bits, min_rows=min_rows
            )
        except ValueError:
            if advice := not sparse.issparse(X) and self.advise(X):
                raise InvalidInput(advice) from None
            raise
        if self.precomputed and sparse.issparse(X):
            check_graph(X, points)
        if self.keeps_bits:
            warn_of_packed_bytes(X)
        return points

    def check_queries(self, points: Rows, used: np.ndarray | None, workers: Workers) -> Rows:
        """Check the values of what `read` gave."""
        if self.precomputed:
            check_distances(points)
            return points
        return check_finite(points, "X", used, self.allows_nan, workers)

    def check_training(self, points: Rows, used: np.ndarray | None, workers: Workers) -> Rows:
        """The same for the points of a fit, of which only those ``used`` need be whole."""
        whole = complete_distance_matrix(points, used) if self.precomputed else points
        return self.check_queries(whole, used, workers)


@dataclass(frozen=True)
class ResolvedMetric:
    info: MetricInfo
    name_or_callable: MetricLike  # the record's name, or the callable
    params: MetricParams
    periods: np.ndarray
    scales: np.ndarray
    cell: np.ndarray | None = None  # see `_validation.boxsize.Box`

    def to_state(self) -> State:
        """Return the plain values that pickles store. The keys are part of the pickle format."""
        return {
            "metric": self.name_or_callable,
            "params": self.params,
            "periods": self.periods,
            "scales": self.scales,
            "cell": self.cell,
        }

    @cached_property
    def lattice(self) -> Lattice:
        assert self.cell is not None
        return Lattice(self.cell, self.scales)

    @property
    def is_open_euclidean(self) -> bool:
        """Whether this is open Euclidean space."""
        periodic = self.cell is not None or np.isfinite(self.periods).any()
        return self.info.norm == EUCLIDEAN and not periodic

    def on_tree(self, X: Rows) -> bool:
        return self.info.on_tree and not (sparse.issparse(X) and X.shape[1] > FEW_FEATURES)

    def require_norm(self, parameter: str, X: Rows) -> None:
        if self.info.norm is None:
            raise InvalidInput(
                f"{parameter} cannot be combined with metric={self.name_or_callable!r}: it needs the "
                "'euclidean', 'manhattan', 'chebyshev' or 'cylinder' metric."
            )
        if not self.on_tree(X):
            raise InvalidInput(
                f"{parameter} cannot be combined with a sparse X of over {FEW_FEATURES} features."
            )

    def check_points(self, X: Rows) -> Rows:
        """Refuse values that the metric cannot take, and make ``X`` dense if a tree will."""
        if sparse.issparse(X) and self.on_tree(X):
            X = as_dense(X)
        self.info.check_rows(X)
        return X

    def warn_if_all_are_friends(self, X: Rows, length: float, parameter: str) -> None:
        """Warn of an absolute length at which any points at all would be friends."""
        largest, unit = self.info.largest(X, self.params), self.info.unit
        where = f"under metric={self.name_or_callable!r}"
        if self.info.norm is not None:
            if self.cell is not None:
                largest = self.lattice.longest_distance
            elif self.periods.max() < np.inf:
                with np.errstate(over="ignore"):
                    largest = norm_of(self.periods / 2 / self.scales, self.info.norm)
            where, unit = "in this box", "Give it in the unit of X and boxsize, over feature_scale."
        if length >= largest:
            warn_likely_mistake(
                f"{parameter} is {length:g}, but no distance {where} exceeds {largest:g}, so all "
                f"points are friends. {unit.format(length=length, n_features=X.shape[1])}"
            )

    def space(self) -> Space:
        assert self.info.norm is not None
        return Space(self.info.norm, self.periods, self.scales)

    def build_index(self, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
        return self.info.build_index(self, X, rows, workers)

    def pairwise_distances(self, X: Rows, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        assert self.info.pairwise_distances is not None
        return self.info.pairwise_distances(self, X, rows, columns)

    def centers(self, X: Rows, labels: np.ndarray, n_groups: int) -> np.ndarray:
        X = X.astype(np.float32) if X.dtype == bool else X
        return self.info.centers(X, labels, n_groups, box_coordinates(self.periods, self.cell))

    def coordinates(self) -> Coordinates:
        """Those of its catalogue."""
        assert self.info.measured_in is not None
        return self.info.measured_in(box_coordinates(self.periods, self.cell))

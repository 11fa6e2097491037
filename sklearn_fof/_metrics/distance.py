"""What is true of a metric, and what it means together with its parameters, box and scales."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._checks.arrays import check_finite, read_points
from .._checks.boxes import warn_of_other_units
from .._checks.conversion import dense
from .._checks.distances import check_distances, check_graph, complete_square
from .._checks.domains import warn_of_packed_bytes
from .._checks.errors import InvalidInput, warn
from .._checks.types import Given, MetricLike, MetricParams, Rows, State
from .._engine.coordinates import Coordinates, box_coordinates
from .._engine.index import Index
from .._engine.lattice import ROUNDING, Lattice
from .._engine.space import Space, bounds, norm_of
from .._engine.threads import Workers
from .._kernels.layout import EUCLIDEAN
from .centers import box_centers

# Sparse rows with at most this many features are made dense, which takes no more memory than
# a few stored values do, and lets trees and boxes serve.
FEW_FEATURES = 64


class Chart(NamedTuple):
    """How points are drawn, where the metric has coordinates of its own."""

    boxsize: tuple[float | None, ...]
    features: tuple[int, int]


def refuse_nothing(X: Rows) -> None:
    """It goes to Dask's workers, so it has a name."""


@dataclass(frozen=True)
class MetricRecord:
    name: str

    # An index of some rows of X, or of all.
    index: Callable[["Distance", Rows, np.ndarray | None, Workers], Index]

    # The distances between two sets of rows of X, for scoring and never for linking.
    matrix: Callable[["Distance", Rows, np.ndarray, np.ndarray], np.ndarray] | None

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
    advise: Callable[[Given], str] = lambda X: ""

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
    pairwise: bool = False  # X holds distances, so there are no positions and no centres
    allows_nan: bool = False
    keeps_bits: bool = False  # an array of booleans need not be made floats
    takes_power: bool = False  # scikit-learn's clusterers hold its ``p`` as a parameter of theirs
    chart: Chart | None = None
    noun: str = "points"

    def read(self, X: Given, min_rows: int = 1) -> Rows:
        """Check all of ``X`` but its values."""
        try:
            points = read_points(
                X, accept_sparse=True, accept_bits=self.keeps_bits, min_rows=min_rows
            )
        except ValueError:
            if advice := not sparse.issparse(X) and self.advise(X):
                raise InvalidInput(advice) from None
            raise
        if self.pairwise and sparse.issparse(X):
            check_graph(X, points)
        if self.keeps_bits:
            warn_of_packed_bytes(X)
        return points

    def check_queries(self, points: Rows, used: np.ndarray | None, workers: Workers) -> Rows:
        """Check the values of what `read` gave."""
        if self.pairwise:
            check_distances(points)
            return points
        return check_finite(points, "X", used, self.allows_nan, workers)

    def check_training(self, points: Rows, used: np.ndarray | None, workers: Workers) -> Rows:
        """The same for the points of a fit, of which only those ``used`` need be whole."""
        whole = complete_square(points, used) if self.pairwise else points
        return self.check_queries(whole, used, workers)


@dataclass(frozen=True)
class Distance:
    record: MetricRecord
    metric: MetricLike  # the record's name, or the callable
    params: MetricParams
    periods: np.ndarray
    scales: np.ndarray
    cell: np.ndarray | None = None  # see `_checks.boxes.Box`

    def to_plain(self) -> State:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @cached_property
    def lattice(self) -> Lattice:
        assert self.cell is not None
        return Lattice(self.cell, self.scales)

    @property
    def flat(self) -> bool:
        """Whether this is open Euclidean space."""
        periodic = self.cell is not None or np.isfinite(self.periods).any()
        return self.record.norm == EUCLIDEAN and not periodic

    def on_tree(self, X: Rows) -> bool:
        return self.record.on_tree and not (sparse.issparse(X) and X.shape[1] > FEW_FEATURES)

    def require_norm(self, parameter: str, X: Rows) -> None:
        if self.record.norm is None:
            raise InvalidInput(
                f"{parameter} cannot be combined with metric={self.metric!r}: it needs the "
                "'euclidean', 'manhattan', 'chebyshev' or 'cylinder' metric."
            )
        if not self.on_tree(X):
            raise InvalidInput(
                f"{parameter} cannot be combined with a sparse X of over {FEW_FEATURES} features."
            )

    def check(self, X: Rows) -> Rows:
        """Refuse values that the metric cannot take, and make ``X`` dense if a tree will."""
        if sparse.issparse(X) and self.on_tree(X):
            X = dense(X)
        self.record.check_rows(X)
        return X

    def warn_of_reach(self, X: Rows, length: float, parameter: str) -> None:
        """Warn of an absolute length at which any points at all would be friends."""
        largest, unit = self.record.largest(X, self.params), self.record.unit
        where = f"under metric={self.metric!r}"
        if self.record.norm is not None:
            if self.cell is not None:
                largest = self.lattice.longest_distance
            elif self.periods.max() < np.inf:
                with np.errstate(over="ignore"):
                    largest = norm_of(self.periods / 2 / self.scales, self.record.norm)
            where, unit = "in this box", "Give it in the unit of X and boxsize, over feature_scale."
        if length >= largest:
            warn(
                f"{parameter} is {length:g}, but no distance {where} exceeds {largest:g}, so all "
                f"points are friends. {unit.format(length=length, n_features=X.shape[1])}"
            )

    def space(self) -> Space:
        assert self.record.norm is not None
        return Space(self.record.norm, self.periods, self.scales)

    def index(self, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
        return self.record.index(self, X, rows, workers)

    def matrix(self, X: Rows, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        assert self.record.matrix is not None
        return self.record.matrix(self, X, rows, columns)

    def centers(self, X: Rows, labels: np.ndarray, n_groups: int) -> np.ndarray:
        X = X.astype(np.float32) if X.dtype == bool else X
        return self.record.centers(X, labels, n_groups, box_coordinates(self.periods, self.cell))

    def coordinates(self) -> Coordinates:
        """Those of its catalogue."""
        assert self.record.measured_in is not None
        return self.record.measured_in(box_coordinates(self.periods, self.cell))

    def mean_separation(self, X: np.ndarray) -> float:
        """(V / N)^(1/d), in units of the scales."""
        if self.cell is None:
            return self.mean_separation_within(*bounds(X), len(X))
        lattice = self.lattice
        with np.errstate(over="ignore", invalid="ignore"):
            extents = np.ptp(lattice.open_directions @ X.T, axis=1)
        oblique = lattice.open_directions[:, lattice.tilted].any(axis=1)
        if np.all(extents > np.where(oblique, ROUNDING * lattice.largest(*bounds(X)), 0)):
            return side_of_share(np.append(lattice.brick.widths, extents), len(X))
        if np.array_equal(*bounds(X)):
            return 0.0
        raise InvalidInput(
            "relative=True needs a volume, but the linkable points have no extent along an open "
            "direction of boxsize. Drop that feature, or use an absolute length."
        )

    def mean_separation_within(self, lowest: np.ndarray, highest: np.ndarray, count: int) -> float:
        """The same for points between two corners, in a box that is not tilted."""
        with np.errstate(over="ignore", under="ignore"):
            extents = highest.astype(np.float64) - lowest
            sides = np.where(np.isfinite(self.periods), self.periods, extents) / self.scales
        warn_of_other_units(extents, self.periods, count)
        if sides.all():
            return side_of_share(sides, count)
        if not extents.any():  # The points are one, at any length.
            return 0.0
        raise InvalidInput(
            f"relative=True needs a volume, but column {np.argmin(sides)} of X is constant "
            "over the linkable points. Drop it, give it a boxsize, or use an absolute length."
        )


def side_of_share(sides: np.ndarray, count: int) -> float:
    """The side of a cube with an equal share of a box."""
    with np.errstate(over="ignore", under="ignore"):
        volume = float(np.prod(sides) / count)
    if 1e-200 < volume < 1e200 and np.abs(np.log(sides)).sum() < 600:
        return math.cbrt(volume) if len(sides) == 3 else volume ** (1 / len(sides))
    return float(np.exp(np.log(sides).mean() - math.log(count) / len(sides)))

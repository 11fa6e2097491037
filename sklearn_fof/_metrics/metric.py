"""The two classes that describe a metric.

A `MetricInfo` holds what is true of a metric in general, and there is one for each metric name. A
`ResolvedMetric` adds the user's checked ``metric_params``, ``boxsize`` and ``feature_scale``, and
so defines the distance between any two rows.

`Rows` is a 2-D array or a CSR matrix with one point to a row. An `Index` holds such points and
finds their *friends*, the points within the linking length, on the threads of a `Workers`. In this
module ``params`` is always ``metric_params``. A *triclinic cell* is a periodic box that is given by
lattice vectors, which may be oblique, and an *open* axis is one that is not periodic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._catalog.centers import box_centers
from .._catalog.coordinates import Coordinates, SkyCoordinates, box_coordinates
from .._catalog.representatives import PairDistances
from .._geometry.lattice import Lattice
from .._geometry.space import Space, SquaresSpace, norm_of
from .._geometry.sphere import LatLonSpace
from .._index import cost_model
from .._index.base import Index
from .._index.rows import NO_METADATA, RowMetadata, as_dense
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._runtime.small_arrays import largest
from .._validation.arrays import LINKABLE_ADVICE, check_finite, check_shape, read_points
from .._validation.conversion import WouldRound
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.letters import read_letters
from .._validation.metric_inputs import MIXED_INTEGERS_ERROR, warn_of_packed_bits
from .._validation.precomputed import (
    check_distances,
    check_sparse_distances,
    complete_distance_matrix,
)
from .._validation.tables import sparse_table
from .._validation.types import MetricLike, MetricParams, Rows, State, UserInput
from .codes import stack_values
from .dbscan_rules import NO_RULES, DbscanRules

# ``(metric, X, rows, metadata, workers)``: builds an index of those rows of X, or of all if they
# are None. The metadata is that of the rows to be indexed.
IndexBuilder: TypeAlias = Callable[
    ["ResolvedMetric", Rows, np.ndarray | None, RowMetadata, Workers], Index
]

# ``(metric, X, rows, columns)``: returns the matrix of distances between two sets of rows of X.
PairwiseDistances: TypeAlias = Callable[
    ["ResolvedMetric", Rows, np.ndarray, np.ndarray], np.ndarray
]

# ``(metric, X, rows, workers)``: returns a function that measures listed pairs of those rows of X.
PairDistancesFactory: TypeAlias = Callable[
    ["ResolvedMetric", Rows, np.ndarray, Workers], PairDistances
]


class PlotAxes(NamedTuple):
    """How to plot the points of a metric whose features are angles."""

    boxsize: tuple[float | None, ...]  # the period of each feature, or None if it has none
    features: tuple[int, int]  # the features on the horizontal and the vertical axis


def accept_any_rows(X: Rows) -> None:
    """Check nothing. This default is not a lambda, since ``check_rows`` is pickled for Dask."""


@dataclass(frozen=True)
class MetricInfo:
    """What is known about one metric. The module `registry` lists these entries."""

    name: str
    build_index: IndexBuilder

    # This serves scores such as the silhouette, and never decides a link. It is None if the metric
    # has no distance that a score could use.
    pairwise_distances: PairwiseDistances | None

    # This serves `group_representatives`. It is None if no value of ``metric`` selects the metric.
    pair_distances: PairDistancesFactory | None

    aliases: tuple[str, ...] = ()

    # Checks and returns a copy of ``metric_params``, given the number of features. It is None if
    # the metric takes no parameters.
    check_params: Callable[[MetricParams, int], MetricParams] | None = None

    # Returns the name of a simpler metric that these parameters make it equal to, or else None.
    simpler_name: Callable[[MetricParams], str | None] = lambda params: None

    # Returns the entry to use with these parameters, which may be unchecked, given this one.
    with_params: Callable[["MetricInfo", MetricParams], "MetricInfo"] = lambda info, params: info

    # Raises an error for points that the metric cannot take.
    check_rows: Callable[[Rows], None] = accept_any_rows

    # Warns if the names of the columns show that they are in the wrong order.
    check_names: Callable[[list[str]], None] = lambda names: None

    # Warns if a fit's input seems to be meant for another metric. It is given that input, the
    # checked points, and a mask of the rows that take part, or None if all do.
    warn_of_input: Callable[[UserInput, Rows, np.ndarray | None], None] = lambda *_: None

    # Warns of rows that are within a length of any point. It is given the checked X, the rows to
    # test (None for all), the parameters, the length, and what to call X.
    warn_of_rows: Callable[..., None] = lambda *_: None

    # Warns if a length that has linked all the points seems to be in another unit. It is given the
    # checked X, the rows of those points (None for all), the length, and what to call the length.
    warn_of_one_group: Callable[[Rows, np.ndarray | None, float, str], None] = lambda *_: None

    # Returns what to pass instead of an X that could not be read, or "" if it cannot guess that.
    advise: Callable[[UserInput], str] = lambda X: ""

    # Returns a bound on all distances, given the points and the parameters. A user whose linking
    # length reaches it is shown ``unit_hint``, which explains the unit of the distances. The hint
    # is a template that may use ``{length}`` and ``{n_features}``.
    max_distance: Callable[[Rows, MetricParams], float] = lambda X, params: math.inf
    unit_hint: str = ""

    # Returns each group's centre, given the points, the labels, the number of groups and the
    # `Coordinates` of the periodic box, the cell or the sphere. Those say how points are averaged.
    centers: Callable[[Rows, np.ndarray, int, Coordinates], np.ndarray] = box_centers

    # Returns the sphere on which the rows are latitudes and longitudes, given the parameters. It is
    # None under any other metric.
    sphere: Callable[[MetricParams], LatLonSpace] | None = None

    # Whether `group_catalog` takes the metric, and whether `DaskFriendsOfFriends` does.
    supports_catalog: bool = False
    supports_dask: bool = False

    # The metric's constant in `_kernels.distance.kinds` if it is one of the four *norms*:
    # "euclidean", "manhattan", "chebyshev" or "cylinder", which is the larger of the distance along
    # the last feature and the Euclidean distance over the others. Only those metrics can be
    # combined with ``boxsize``, ``feature_scale`` and ``relative=True``, which makes the linking
    # length a multiple of the points' mean separation.
    norm: int | None = None

    # Whether ``boxsize`` may be a triclinic cell too.
    supports_triclinic: bool = False

    # Whether a kd-tree can index dense rows under the metric. This is set for the four norms, and
    # for "cosine" and the metrics on a sphere.
    supports_tree: bool = False

    # Whether each point may have its own factor on the linking length, the user's ``length_scale``.
    supports_length_scales: bool = False

    # Whether sparse rows would be refused, or be much slower, or be passed to the user's function.
    prefers_dense: bool = False

    # Whether X holds distances, so that the points have no positions and the groups no centres.
    precomputed: bool = False

    # Whether X may hold NaN for a missing value.
    allows_nan: bool = False

    # What to do about NaN where it is not allowed, besides leaving out the row.
    nan_advice: str = ""

    # Whether the metric is meant for binary features, so that booleans need not become floats.
    reads_bits: bool = False

    # Whether integers may be bits that the user has forgotten to unpack, which gets a warning.
    may_be_packed: bool = False

    # Whether the metric only tests values for equality, so that it can take letters, and integers
    # of any size in their own type.
    compares_values: bool = False

    # Whether the metric has Minkowski's exponent ``p``, which clusterers such as DBSCAN take as a
    # parameter of their own, outside ``metric_params``.
    has_p_parameter: bool = False

    # Where scikit-learn's DBSCAN, and so `sklearn_fof.DBSCAN`, reads the metric in its own way.
    dbscan: DbscanRules = NO_RULES

    # Whether the distance makes sense only if all features have the same unit.
    shares_one_unit: bool = True

    # None unless the features are angles.
    plot_axes: PlotAxes | None = None

    # What progress messages call the rows.
    noun: str = "points"

    def read(self, X: UserInput, min_rows: int = 1, keep_sparse: bool = False) -> Rows:
        """Convert ``X`` to an array or a CSR matrix, and check everything but its values.

        A data frame of sparse columns stays sparse if it holds distances, or if the caller asks
        for that with ``keep_sparse`` and the metric does not prefer dense rows.
        """
        if self.precomputed or (keep_sparse and not self.prefers_dense):
            matrix = sparse_table(X, "X", holds_distances=self.precomputed)
            X = X if matrix is None else matrix
        try:
            points = read_points(
                X,
                accept_sparse=True,
                accept_bits=self.reads_bits,
                accept_integers=self.compares_values,
                min_rows=min_rows,
            )
        except ValueError as error:
            if self.compares_values and isinstance(error, WouldRound):
                raise InvalidInput(MIXED_INTEGERS_ERROR) from None
            if self.compares_values and (letters := read_letters(X)) is not None:
                check_shape(np.broadcast_to(0, letters.shape), "X", min_rows)
                return letters
            if advice := not sparse.issparse(X) and self.advise(X):
                raise InvalidInput(advice) from None
            raise
        if self.precomputed and sparse.issparse(X):
            # This refuses duplicate entries, and formats that cannot tell 0 from an absent entry.
            check_sparse_distances(X, points)
        if self.may_be_packed:
            warn_of_packed_bits(X, points)
        return points

    def check_queries(
        self, points: Rows, used: np.ndarray | None, workers: Workers, advice: str = ""
    ) -> Rows:
        """Check the values of points that `read` has returned, and return the points to use.

        Queries are the new points given after a fit. The rules of a particular metric are left to
        `ResolvedMetric.check_points`, which is called later, for queries and for a fit's points.

        ``used`` is a mask of the rows that matter, or None for all. The other rows may hold NaN or
        infinity, which are replaced in a copy. A precomputed matrix is checked in full instead, and
        returned as it is. An error about points that are not finite ends with the ``advice``.
        """
        if self.precomputed:
            check_distances(points)
            return points
        return check_finite(
            points, "X", used, self.allows_nan, workers, f"{advice} {self.nan_advice}".strip()
        )

    def check_training(
        self, points: Rows, used: np.ndarray | None, workers: Workers, advice: str = LINKABLE_ADVICE
    ) -> Rows:
        """Check the values of the points of a fit, as `check_queries` does, and return them.

        A precomputed matrix must also be square. If only one triangle is filled in, it is mirrored.
        """
        completed = complete_distance_matrix(points, used) if self.precomputed else points
        return self.check_queries(completed, used, workers, advice)


@dataclass(frozen=True)
class ResolvedMetric:
    """A metric together with its checked parameters, periodic box and feature scales."""

    info: MetricInfo
    name_or_callable: MetricLike  # ``info.name``, or the user's function
    params: MetricParams
    periods: np.ndarray  # for each feature; inf on an open axis, and on all in a triclinic cell
    scales: np.ndarray  # each feature's differences are divided by its scale
    cell: np.ndarray | None = None  # the lattice vectors of a triclinic cell, one to a row
    # If a rectangular box was given as a matrix, this is the axis along which each row points.
    row_axes: np.ndarray | None = None
    # Whether Euclidean ties are decided as in scikit-learn. Only `DBSCAN` sets this.
    compares_squares: bool = False

    def to_state(self) -> State:
        """Return the plain values that pickles store. The keys are part of the pickle format."""
        return {
            "metric": self.name_or_callable,
            "params": self.params,
            "periods": self.periods,
            "scales": self.scales,
            "cell": self.cell,
            "row_axes": self.row_axes,
        }

    @cached_property
    def lattice(self) -> Lattice:
        """The lattice of the triclinic cell, which the metric must have."""
        assert self.cell is not None
        return Lattice.of(self.cell, self.scales)

    @cached_property
    def is_periodic(self) -> bool:
        """Whether there is a triclinic cell, or any axis has a period."""
        return self.cell is not None or bool(np.isfinite(self.periods).any())

    @property
    def is_open_euclidean(self) -> bool:
        """Whether this is the Euclidean metric, with no periodic box or cell."""
        return self.info.norm == EUCLIDEAN and not self.is_periodic

    def tree_can_index(self, X: Rows) -> bool:
        """Return whether a kd-tree supports the metric, and X is dense or has few features."""
        too_wide = X.shape[1] > cost_model.DENSIFY_FEATURES and sparse.issparse(X)
        return self.info.supports_tree and not too_wide

    def require_norm(self, parameter: str, X: Rows) -> None:
        """Raise an error that names ``parameter``, unless a kd-tree can index X under a norm."""
        if self.info.norm is None:
            raise InvalidInput(
                f"{parameter} cannot be combined with metric={self.name_or_callable!r}: it needs "
                "the 'euclidean', 'manhattan', 'chebyshev' or 'cylinder' metric."
            )
        self.require_tree(parameter, X)

    def require_length_scales(self, X: Rows) -> None:
        """Raise an error unless the metric and X can be combined with ``length_scale``."""
        if not self.info.supports_length_scales:
            raise InvalidInput(
                f"length_scale cannot be combined with metric={self.name_or_callable!r}: it needs "
                "the 'euclidean', 'manhattan', 'chebyshev', 'haversine' or 'great_circle' metric."
            )
        self.require_tree("length_scale", X)

    def require_tree(self, parameter: str, X: Rows) -> None:
        """Raise an error that names ``parameter`` if X is too wide and sparse for a kd-tree."""
        if not self.tree_can_index(X):
            raise InvalidInput(
                f"{parameter} cannot be combined with a sparse X of over "
                f"{cost_model.DENSIFY_FEATURES} features."
            )

    def check_points(self, X: Rows) -> Rows:
        """Refuse values that the metric cannot take. Return X, made dense if a tree can hold it."""
        if sparse.issparse(X) and self.tree_can_index(X):
            X = as_dense(X)
        self.info.check_rows(X)
        return X

    def stack(self, X: Rows, Y: Rows) -> Rows:
        """Return the rows of X above those of Y, in one type that keeps each distance between them.

        Both must have passed `check_points`. The distances within X or within Y may change.
        """
        if X.dtype != Y.dtype and self.info.compares_values:
            return stack_values(X, Y, self.params.get("missing"))
        if sparse.issparse(X) or sparse.issparse(Y):
            parts = [sparse.csr_matrix(rows, dtype=np.float64) for rows in (X, Y)]
            return sparse.vstack(parts, format="csr")
        return np.concatenate([X, Y])

    def warn_of_rows(
        self, X: Rows, rows: np.ndarray | None, length: float, name: str = "X"
    ) -> None:
        """Warn if one of the ``rows`` of X, or of all if that is None, is a friend of any point."""
        self.info.warn_of_rows(X, rows, self.params, length, name)

    def warn_if_all_are_friends(self, X: Rows, length: float, parameter: str) -> None:
        """Warn if no two points can be further apart than ``length``, wherever they are.

        The length is in the metric's own unit, never relative to the points' mean separation.
        ``parameter`` is what the warning calls it.
        """
        if self.info.norm is None:
            max_distance, hint = self.info.max_distance(X, self.params), self.info.unit_hint
            where = f"under metric={self.name_or_callable!r}"
        else:
            max_distance, where = self.max_distance_in_box, "in this box"
            hint = "Give it in the unit of X and boxsize, divided by any feature_scale."
        if length >= max_distance:
            warn_likely_mistake(
                f"{parameter} is {length:g}, but no distance {where} exceeds {max_distance:g}, so "
                f"all points are friends. {hint.format(length=length, n_features=X.shape[1])}"
            )

    @cached_property
    def max_distance_in_box(self) -> float:
        """A bound on all distances under a norm, which is inf if some direction is open."""
        assert self.info.norm is not None
        if self.cell is not None:
            return self.lattice.max_distance
        if largest(self.periods) == math.inf:
            return math.inf
        # No difference exceeds half a period.
        halves = zip(self.periods.tolist(), self.scales.tolist(), strict=True)
        return norm_of([period / 2 / scale for period, scale in halves], self.info.norm)

    def space(self) -> Space:
        """Return the space for a kd-tree. The metric must be a norm, or the arc on a sphere."""
        if self.info.sphere is not None:
            return self.info.sphere(self.params)
        assert self.info.norm is not None
        kind = SquaresSpace if self.compares_squares and self.info.norm == EUCLIDEAN else Space
        return kind(self.info.norm, self.periods, self.scales)

    def build_index(
        self,
        X: Rows,
        rows: np.ndarray | None,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
    ) -> Index:
        """Index some rows of ``X``, or all if ``rows`` is None. ``metadata`` is for all rows."""
        return self.info.build_index(self, X, rows, metadata.take(rows), workers)

    def pairwise_distances(
        self,
        X: Rows,
        rows: np.ndarray,
        columns: np.ndarray,
        length_scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the distance from each of ``X[rows]`` to each of ``X[columns]``, for scoring.

        If each row of ``X`` has a length scale, each distance is divided by the mean of its two.
        """
        assert self.info.pairwise_distances is not None
        distances = self.info.pairwise_distances(self, X, rows, columns)
        if length_scales is None:
            return distances
        with np.errstate(over="ignore"):
            return distances / (np.add.outer(length_scales[rows], length_scales[columns]) / 2)

    def pair_distances(self, X: Rows, rows: np.ndarray, workers: Workers) -> PairDistances:
        """Return a function that measures listed pairs of the points ``X[rows]``."""
        assert self.info.pair_distances is not None
        return self.info.pair_distances(self, X, rows, workers)

    def centers(self, X: Rows, labels: np.ndarray, n_groups: int) -> np.ndarray:
        """Return each group's centre, its mean position. Rows with a negative label are ignored."""
        return self.info.centers(X, labels, n_groups, self.coordinates())

    def coordinates(self) -> Coordinates:
        """Return the coordinates in which groups are measured: those of the sphere or the box."""
        if self.info.sphere is not None:
            return SkyCoordinates.on(self.info.sphere(self.params))
        return box_coordinates(self.periods, self.cell, self.scales)

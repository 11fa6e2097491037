"""Evaluate a metric in float64 on listed pairs of points, to decide which pairs are friends.

Each metric has one compiled formula, in `_kernels.distance`, which alone decides this. It gives a
*value* for a pair, and the two points are friends if that is at most a threshold. In
`ExactDistance` the value is the distance, and the threshold is the linking length. In
`TreeDistance` both are a kd-tree's reduced distances, such as squared distances in a unit that
depends on the length.

``pairs`` is always an int32 array of shape (n_pairs, 2), which holds row numbers. `PreparedRows`
are points as the kernels read them: an array of floats, a CSR matrix, bits packed into uint64
words, or signed integer codes that stand for any values. ``workers`` serves only to stop between
kernel calls, after Ctrl-C or another task's error.
"""

import sys
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._geometry.kernel_params import KernelParams
from ..._geometry.space import Space
from ..._kernels.distance.kinds import (
    DICE,
    EUCLIDEAN,
    HAMMING,
    JACCARD,
    MAHALANOBIS,
    MINKOWSKI,
    SEUCLIDEAN,
    SQEUCLIDEAN,
    WEIGHTED_HAMMING,
)
from ..._runtime import kernels
from ..._runtime.fork import cached_property
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..rows import PreparedRows

# Other modules rule out pairs by cheap bounds on their distance. They loosen those bounds by this
# fraction, which covers the rounding of float64 many times over.
MARGIN = 1e-9

# One call of a kernel takes about this many nanoseconds at most, so that Ctrl-C is soon seen.
NS_PER_CALL = 1 << 24

# A `TreeDistance` keeps its parameters for this many lengths: the linking length, and those in
# whose units it measures the closest pairs again.
N_CACHED_LENGTHS = 8


class Formula(NamedTuple):
    """What the kernels need in order to evaluate a metric at one length.

    They read it as a plain tuple, by the field numbers in `_kernels.distance.params`.
    """

    kind: int  # as in `ExactDistance`
    parameter: float  # as in `ExactDistance`
    threshold: float  # friends have a value of at most this
    factors: np.ndarray  # as in `ExactDistance`, but each feature's unit for a `TreeDistance`

    def estimate(self) -> tuple[np.ndarray, float, float] | None:
        """Return weights for the differences, and two limits on the sum of their squares.

        Pairs below the first limit are friends, and those above the second are not. The result is
        None unless the value is a function of such a sum, in which nothing nears float64's limits.
        """
        is_root = self.kind == SEUCLIDEAN or (self.kind == MINKOWSKI and self.parameter == 2)
        if not (is_root or self.kind in (EUCLIDEAN, SQEUCLIDEAN)):
            return None
        if not (self.factors.min() > 1e-50 and self.factors.max() < 1e50):
            return None
        if not 1e-50 < self.threshold < 1e50:
            return None
        weights = self.factors ** {EUCLIDEAN: -1, SEUCLIDEAN: -0.5}.get(self.kind, 0.5)
        # Each sum of positive terms is off by at most one rounding for each term, and a few more.
        margin = 4 * (len(weights) + 16) * sys.float_info.epsilon
        limit = self.threshold**2 if is_root else self.threshold
        return weights, limit * (1 - margin), limit * (1 + margin)


@dataclass(frozen=True)
class ExactDistance:
    """A metric whose value is the distance itself.

    ``length`` is the linking length. A subclass' values may depend on it, so a method that is given
    ``values`` needs the length at which they were computed.
    """

    kind: int  # the metric's number in `_kernels.distance.kinds`
    factors: np.ndarray  # each feature's weight, variance or scale, or the flat Mahalanobis matrix
    parameter: float = 1.0  # Minkowski's p, or the total weight of the columns under Hamming

    def formula(self, length: float) -> Formula:
        """Return what the kernels need in order to decide who is friends at a length."""
        return Formula(self.kind, self.parameter, length, self.factors)

    def deciding_formula(self, points: PreparedRows, length: float, n_pairs: int) -> tuple:
        """Return the formula for the kernels that need only know who is friends.

        For dense rows, it ends in the fields of `_kernels.distance.estimate`.
        """
        formula = self.formula(length)
        if layout_name(points) != "dense":
            return tuple(formula)
        pays = points.shape[1] >= cost_model.MIN_ESTIMATED_FEATURES
        pays &= n_pairs * points.shape[1] >= cost_model.MIN_ESTIMATED_VALUES
        return *formula, *((pays and formula.estimate()) or (np.empty(0), 0.0, 0.0))

    def to_distances(self, values: np.ndarray, length: float) -> np.ndarray:
        """Return, for each value, the shortest length at which its pair would be friends."""
        return values

    def to_upper_bounds(self, values: np.ndarray, length: float) -> np.ndarray:
        """Return, for each value, an upper bound on the distance of pairs up to that value."""
        return values

    @property
    def max_length(self) -> float:
        """The longest linking length at which the formula can be evaluated."""
        return sys.float_info.max

    def gaps_below(self, distances: np.ndarray, X: PreparedRows, Y: PreparedRows) -> np.ndarray:
        """Return how far below each distance the next of a row of X and one of Y is, at least.

        It is 0 unless the distances are ratios of small counts. Those can tie in great numbers.
        """
        if self.kind == HAMMING or (self.kind == WEIGHTED_HAMMING and np.all(self.factors == 1)):
            return np.full(np.shape(distances), 1 / len(self.factors))
        if self.kind not in (JACCARD, DICE):
            return np.zeros(np.shape(distances))
        # A denominator is at most the number of bits that are set in the two rows together.
        denominator = 1 + sum(
            len(self.factors) if isinstance(rows, np.ndarray) else int(np.diff(rows.indptr).max())
            for rows in (X, Y)
        )
        return np.where(distances == 1, 1 / denominator, 1 / denominator**2)

    def ns_per_pair(self, points: PreparedRows) -> float:
        """Estimate the nanoseconds that it takes to evaluate one pair of these points."""
        # Each ``of(size)`` is a fixed time plus a time for each of ``size`` items: the stored
        # entries of an average sparse row, the columns of a dense one, or the Mahalanobis terms.
        if not isinstance(points, np.ndarray):
            return cost_model.EXACT_SPARSE.of(points.nnz / max(points.shape[0], 1))
        if layout_name(points) == "codes":
            return cost_model.EXACT_CODES.of(points.shape[1] * points.itemsize)
        if self.kind == MINKOWSKI:
            return cost_model.EXACT_MINKOWSKI.of(points.shape[1])
        n_terms = len(self.factors) if self.kind == MAHALANOBIS else points.shape[1]
        return cost_model.EXACT_DENSE.of(n_terms)

    def ns_per_decision(self, points: PreparedRows, length: float) -> float:
        """Estimate the nanoseconds to find whether one of many pairs is within the length."""
        is_long = layout_name(points) == "dense"
        is_long &= points.shape[1] >= cost_model.MIN_ESTIMATED_FEATURES
        has_estimate = is_long and self.formula(length).estimate()
        return self.ns_per_pair(points) * (cost_model.ESTIMATE_PRICE_SHARE if has_estimate else 1)

    def link_pairs(
        self,
        points: PreparedRows,
        length: float,
        parent: np.ndarray,
        pairs: np.ndarray,
        workers: Workers,
    ) -> None:
        """Merge the pairs that are friends, in the union-find whose array is ``parent``."""
        kernel = getattr(kernels.verify_pairs, f"link_{layout_name(points)}")
        formula = self.deciding_formula(points, length, len(pairs))
        for start, stop in self.batches(points, pairs):
            workers.raise_if_stopped()
            kernel(kernel_arrays(points), formula, parent, pairs[start:stop])

    def count_pairs(
        self,
        points: PreparedRows,
        length: float,
        counts: np.ndarray,
        multiplicities: np.ndarray,
        max_count: int,
        pairs: np.ndarray,
        workers: Workers,
    ) -> None:
        """For each pair of friends, add each point's multiplicity to the other's count.

        A point's multiplicity is the number of identical input rows that it stands for. ``counts``
        is changed in place. A pair is skipped if both of its counts have reached ``max_count``.
        """
        kernel = getattr(kernels.verify_pairs, f"count_{layout_name(points)}")
        arguments = (
            kernel_arrays(points),
            self.deciding_formula(points, length, len(pairs)),
            counts,
            multiplicities,
        )
        for start, stop in self.batches(points, pairs):
            workers.raise_if_stopped()
            kernel(*arguments, np.int64(max_count), pairs[start:stop])

    def evaluate(
        self, X: PreparedRows, Y: PreparedRows, length: float, pairs: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Return the value of each pair, which is a row of ``X`` and then a row of ``Y``."""
        kernel = getattr(kernels.verify_pairs, f"measure_{layout_name(Y)}")
        arguments = kernel_arrays(X), kernel_arrays(Y), tuple(self.formula(length))
        values = np.empty(len(pairs))
        for start, stop in self.batches(Y, pairs):
            workers.raise_if_stopped()
            kernel(*arguments, pairs[start:stop], values[start:stop])
        return values

    def keep_friends(
        self, X: PreparedRows, Y: PreparedRows, length: float, pairs: np.ndarray, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of rows of ``X`` and ``Y`` that are friends, and their distances."""
        values = self.evaluate(X, Y, length, pairs, workers)
        within = np.flatnonzero(values <= self.formula(length).threshold)
        pairs = pairs.take(within, axis=0)
        return pairs, self.precise_distances(X, Y, length, pairs, values[within], workers)

    def precise_distances(
        self,
        X: PreparedRows,
        Y: PreparedRows,
        length: float,
        pairs: np.ndarray,
        values: np.ndarray,
        workers: Workers,
    ) -> np.ndarray:
        """Return the distances of pairs, given their values at a length, however far from it."""
        return values

    def measure(
        self, X: PreparedRows, Y: PreparedRows, pairs: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Return the distance of each pair of a row of ``X`` and a row of ``Y``."""
        length = 1.0  # Any positive length would do.
        values = self.evaluate(X, Y, length, pairs, workers)
        return self.precise_distances(X, Y, length, pairs, values, workers)

    def are_friends(
        self, points: PreparedRows, length: float, pairs: np.ndarray, workers: Workers
    ) -> np.ndarray:
        """Return a mask of the pairs that are within the length."""
        values = self.evaluate(points, points, length, pairs, workers)
        return values <= self.formula(length).threshold

    def batches(self, points: PreparedRows, pairs: np.ndarray) -> list[tuple[int, int]]:
        """Split the pairs into (start, stop) ranges, one for each call of a kernel."""
        return batches(len(pairs), int(NS_PER_CALL / self.ns_per_pair(points)) + 1)


@dataclass(frozen=True)
class TreeDistance(ExactDistance):
    """A metric whose value is the kd-tree's own reduced distance in a space, to the last bit.

    So no label depends on whether the tree finds a pair or it is verified here. The `Space` holds
    the norm and each feature's *scale*, the divisor that the user sets with ``feature_scale``. The
    scales are also the ``factors``. At a length, each feature's difference is divided by its
    *unit*: its scale times the least power of two above that length. That power is capped, so that
    it is finite.
    """

    space: Space = field(kw_only=True)

    @classmethod
    def of(cls, space: Space, scales: np.ndarray | None = None) -> Self:
        """Return the distance of a space.

        Sparse rows have too many features to work out a unit for each. For them, pass a space
        with a single non-periodic axis, and ``scales`` that repeat its scale for every feature.
        """
        return cls(space.norm, space.scales if scales is None else scales, space=space)

    @cached_property
    def last_params(self) -> dict[float, KernelParams]:
        """The last few results of `kernel_params`, by their lengths."""
        return {}

    def kernel_params(self, length: float) -> KernelParams:
        """Return the tree's parameters at a length, with a unit for every feature."""
        if (params := self.last_params.get(length)) is None:
            if len(self.last_params) >= N_CACHED_LENGTHS:
                self.last_params.clear()
            # ``epsilon`` is the tolerance of approximate linking, so 0 means exact.
            params = self.space.kernel_params(length, epsilon=0.0, dtype=np.dtype(float))
            # ``params.units`` has a unit for each axis. A single one is repeated for every feature.
            units = np.full(len(self.factors), params.units)
            params = self.last_params[length] = params._replace(units=units)
        return params

    def formula(self, length: float) -> Formula:
        """Return the formula at a length. Its threshold is that length as a reduced distance."""
        params = self.kernel_params(length)
        return Formula(self.kind, self.parameter, params.rdist_limit, params.units)

    def to_distances(self, values: np.ndarray, length: float) -> np.ndarray:
        """Convert reduced distances, which were computed at this length, to distances."""
        return self.space.distances(values, self.kernel_params(length))

    def precise_distances(
        self,
        X: PreparedRows,
        Y: PreparedRows,
        length: float,
        pairs: np.ndarray,
        values: np.ndarray,
        workers: Workers,
    ) -> np.ndarray:
        """Convert the values, and measure again where a square underflowed or overflowed.

        At a length of 0, the pairs must be friends.
        """

        def measure(indices: np.ndarray, other: float) -> np.ndarray:
            return self.to_distances(self.evaluate(X, Y, other, pairs[indices], workers), other)

        if not length:
            return np.zeros(len(pairs))
        return self.space.remeasure_extremes(self.to_distances(values, length), length, measure)

    def to_upper_bounds(self, values: np.ndarray, length: float) -> np.ndarray:
        """Return, for each value, an upper bound on the distance of pairs up to that value.

        At a length of 0 every result is 0, which bounds only the pairs that are friends.
        """
        # A squared value may underflow, but only far below the length. The 1e-150 covers that.
        in_units = (np.sqrt(values) if self.space.squared else values) + 1e-150
        if not length:
            return 0 * in_units
        # A unit over its scale is the same power of two for every feature.
        return in_units * (self.kernel_params(length).units[0] / self.factors[0])

    @property
    def max_length(self) -> float:
        """A length up to which every unit is finite.

        A unit is at most 2 * length * scale. With a scale of at most 1, it is finite at any length.
        """
        largest_scale = float(self.factors.max())
        return super().max_length / (2 * largest_scale if largest_scale > 1 else 1)


class CosineDistance(TreeDistance):
    """The cosine distance of vectors of norm 1, which is half their squared Euclidean distance.

    The values and units are those of the Euclidean distance. Its ``space`` converts a linking
    length to a Euclidean one, and converts values back to cosine distances.
    """

    def to_upper_bounds(self, values: np.ndarray, length: float) -> np.ndarray:
        """Return the bounds on the Euclidean distance, converted to cosine distances."""
        return super().to_upper_bounds(values, length) ** 2 / 2


def layout_name(points: PreparedRows) -> str:
    """Return the suffix of the kernels that read rows of this layout."""
    if sparse.issparse(points):
        return "sparse"
    return {"f": "dense", "u": "bits", "i": "codes"}[points.dtype.kind]


def kernel_arrays(points: PreparedRows) -> np.ndarray | tuple[np.ndarray, ...]:
    """Return the rows as a kernel takes them: an array, or the three arrays of a CSR matrix."""
    if isinstance(points, np.ndarray):
        return points
    return points.indptr, points.indices, points.data


def all_pairs(n_first: int, n_second: int) -> np.ndarray:
    """Pair each of the first ``n_first`` rows with each of the ``n_second`` rows after them.

    The pairs are sorted by their first row, and then by their second.
    """
    pairs = np.indices((n_first, n_second), np.int32).reshape(2, -1).T
    return as_contiguous(pairs + np.array([0, n_first], np.int32))

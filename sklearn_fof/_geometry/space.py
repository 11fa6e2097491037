"""Translate points and a linking length into the form that the kd-tree's kernels take.

The tree measures by one of four norms: Euclidean, Manhattan, Chebyshev or cylinder. The cylinder
norm is the larger of the difference along the last axis and the Euclidean distance in the others.

The kernels compare reduced distances (rdist). Here that is the distance in a unit that is a power
of two near the linking length, squared under the Euclidean and cylinder norms. Dividing by such a
unit is exact, and the square of a distance near the linking length then cannot overflow or
underflow.

*Friends* are points within the linking length of each other. Before computing a reduced distance,
the kernels run a prefilter: a SIMD test in the points' own precision, which may pass pairs that are
not friends but must never drop friends.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from .._kernels.distance.kinds import CHEBYSHEV, CYLINDER, EUCLIDEAN, MANHATTAN
from .._runtime.parallel import Workers
from .._runtime.small_arrays import all_true, largest, least, make_read_only
from .box import lies_inside, wrap_into_box
from .kernel_params import KernelParams

# For each norm, the ufuncs that combine a distance so far with the absolute difference along one
# more axis. The first serves every axis but the last, and the second serves the last.
NORM_UFUNCS: dict[int, tuple[np.ufunc, np.ufunc]] = {
    EUCLIDEAN: (np.hypot, np.hypot),
    MANHATTAN: (np.add, np.add),
    CHEBYSHEV: (np.maximum, np.maximum),
    CYLINDER: (np.hypot, np.maximum),
}

# The least and the greatest exponent of the power of two that serves as the unit of distance.
# Both are within the exponents of normal float64 numbers, which run from -1022 to 1023.
MIN_EXPONENT, MAX_EXPONENT = -1000, 1023

# A distance within this factor of the unit is measured to full precision. Its square neither
# underflows nor overflows, even if it is first multiplied by a length scale of 1e-100 or 1e100.
SAFE_RANGE = 2.0**165

# The weights of a space are remembered only if it has at most this many axes.
MAX_REMEMBERED_AXES = 1024


@dataclass(frozen=True)
class Space:
    """A norm, with a period and a scale for each axis.

    ``norm`` is a key of `NORM_UFUNCS`. The period of an open (not periodic) axis is inf. The
    difference along each axis is taken to the nearest periodic image and divided by the axis'
    scale, before the norm is applied. The user sets the scales with ``feature_scale``.
    """

    norm: int
    periods: np.ndarray
    scales: np.ndarray

    # Whether the tree's points end in one more axis, for their length scales. See `length_scales`.
    has_length_scales: ClassVar[bool] = False

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the points as the tree stores them, using the threads of ``workers``.

        On an axis of period L they are wrapped into [-L/2, L], because the kernels correct a
        difference by at most one period. If no point has to move, the result is ``X`` itself.
        """
        return X if lies_inside(X, self.periods, workers) else wrap_into_box(X, self.periods)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """Return the kernels' parameters for linking points of this ``dtype`` at ``length``.

        Pairs up to ``(1 + epsilon) * length`` apart may be linked too. For exact groups, pass 0.
        """
        return self.kernel_params_between(length, length * (1 + epsilon), dtype)

    def kernel_params_between(
        self, length: float, max_length: float, dtype: np.dtype
    ) -> KernelParams:
        """Return parameters that link all pairs within ``length``, and none beyond ``max_length``.

        ``dtype`` is that of the tree's points, in which the prefilter computes.
        """
        # `simplified` gives equivalent parameters, which skip the weights where that is possible.
        return self.weighted_params(length, max_length, dtype).simplified()

    def weighted_params(self, length: float, max_length: float, dtype: np.dtype) -> KernelParams:
        """Return the parameters of `kernel_params_between`, with a weight for every axis."""
        unit = power_of_two_near(length)
        # At length 0, only equal points are friends, so the scales do not matter.
        scales = self.scales if length else np.ones(len(self.scales))
        weigh = remembered_weights if len(scales) <= MAX_REMEMBERED_AXES else axis_weights
        units, weights, exact_weights, eps = weigh(
            self.norm, np.asarray(scales, float).tobytes(), unit, dtype
        )
        if units is None:
            raise ValueError(
                f"linking_length ({length:g}) times feature_scale is outside the range of float64."
            )
        rdist_limit = self.rdist_at(length / unit)
        # Pairs up to this limit may be linked. The cap of 1e150 keeps its square finite, so that a
        # distance that overflows is never within it.
        approximate_limit = max(rdist_limit, self.rdist_at(min(max_length / unit, 1e150)))
        # The margin allows a relative error of 2 * eps for each rounding in the prefilter. It
        # counts one for each axis in the sum, and a generous 8 for computing a term of the sum.
        prefilter_limit = rdist_limit * (1 + 2 * (len(units) + 8) * eps)
        return KernelParams(
            self.norm,
            rdist_limit,
            approximate_limit,
            prefilter_limit,
            # The kernels try to link all of a tree node's points at once only if no side of its
            # bounding box, divided by the axis' scale, is longer than this.
            small_width=max_length,
            units=units,
            periods=self.periods,
            weights=weights,
            exact_weights=exact_weights,
            wraps=least(self.periods) < math.inf,
        )

    @property
    def squared(self) -> bool:
        """Return whether the reduced distance is the square of the distance."""
        return self.norm in (EUCLIDEAN, CYLINDER)

    def distances(self, rdists: np.ndarray, params: KernelParams) -> np.ndarray:
        """Convert reduced distances that were measured under ``params`` to distances.

        Each result is the shortest linking length at which its pair are friends. ``params`` must be
        for a length above 0, because those for length 0 leave out the scales.
        """
        in_units = np.sqrt(rdists) if self.squared else rdists
        with np.errstate(over="ignore", under="ignore"):
            # Any axis' entry of ``units``, over its scale, gives the unit of distance.
            return in_units * (params.units[0] / self.scales[0])

    @property
    def unit_limits(self) -> tuple[float, float]:
        """The least and the largest length that, times any scale, lies well within float64."""
        lowest, highest = float(self.scales.min()), float(self.scales.max())
        return max(1e-300 / lowest, 1e-300), min(1e300 / highest, 1e300)

    def remeasure_extremes(
        self,
        distances: np.ndarray,
        length: float,
        measure: Callable[[np.ndarray, float], np.ndarray],
    ) -> np.ndarray:
        """Correct, in place, the distances whose squares may have underflowed or overflowed.

        They were measured in the unit of ``length``, which is above 0. ``measure(indices, length)``
        returns some of the same distances, measured in the unit of another length.
        """
        shortest, longest = self.unit_limits
        unit, small = length, np.flatnonzero(distances < length / SAFE_RANGE)
        while len(small) and unit > shortest:
            bound, unit = 2 * unit / SAFE_RANGE, max(unit / SAFE_RANGE**2, shortest)
            again = measure(small, unit)
            # On the sphere, a chord within rounding of 0 gives a distance of 0 on purpose. It did
            # not underflow, and overflows in the smaller unit, so its first result stands.
            small, again = small[again <= bound], again[again <= bound]
            distances[small] = again
            small = small[distances[small] < unit / SAFE_RANGE]
        unit, large = length, np.flatnonzero(distances == np.inf)
        while len(large) and unit < longest:
            unit = min(unit * SAFE_RANGE**2, longest)
            distances[large] = measure(large, unit)
            large = large[distances[large] == np.inf]
        return distances

    def rdist_at(self, distance: float) -> float:
        """Return the greatest reduced distance whose distance, in float64, is at most ``distance``.

        The distance must already have been divided by the unit.
        """
        if not self.squared or distance == math.inf:
            return distance
        # Several neighbouring floats can have the same rounded square root, so go up to the last.
        square = distance * distance
        while math.sqrt(above := math.nextafter(square, math.inf)) <= distance:
            square = above
        return square


class SquaresSpace(Space):
    """A Euclidean space that compares squared distances with the rounded square of the length.

    scikit-learn decides ties in this way. A `Space` compares the rounded distance with the length,
    and so also accepts a square that is one or two floats higher.
    """

    def rdist_at(self, distance: float) -> float:
        """Return the square of a distance, which must already have been divided by the unit."""
        return distance * distance


def axis_weights(
    norm: int, scale_bytes: bytes, unit: float, dtype: np.dtype
) -> tuple[np.ndarray | None, np.ndarray, bool, float]:
    """Return the ``units``, ``weights`` and ``exact_weights`` of `KernelParams`, and an epsilon.

    ``scale_bytes`` holds the scales in float64. The epsilon is that of ``dtype``. The units are
    None if one is outside the range of float64.
    """
    n, precision = len(scales := np.frombuffer(scale_bytes)), np.finfo(dtype)
    # The prefilter tests a cylinder by the smallest ellipsoid around it. In n dimensions, that is
    # ``(n - 1) / n * r**2 + 1 / n * z**2 <= 1``, where z is the difference along the last axis, and
    # r is the distance in the others.
    factors = np.sqrt(np.append(np.full(n - 1, n - 1), 1) / n) if norm == CYLINDER else 1.0
    with np.errstate(all="ignore"):
        units = scales * unit  # The kernels divide the difference along each axis by its unit.
        # The prefilter multiplies each difference by a weight instead of dividing it. A weight that
        # the dtype cannot hold is lowered, to the dtype's maximum if too large and to 0 if too
        # small. That only makes the prefilter pass more pairs.
        weights = np.minimum(factors / units, float(precision.max))
        weights[weights < float(precision.tiny)] = 0
        # Multiplying by the weights equals dividing by the units if those are powers of two, which
        # have a mantissa of 0.5, and no weight was lowered.
        are_exact = all_true((np.frexp(units)[0] == 0.5) & (weights * units == 1))
    make_read_only(units, weights)
    is_in_range = sys.float_info.min <= least(units) and largest(units) < math.inf
    return units if is_in_range else None, weights, are_exact, float(precision.eps)


# The frames of a trajectory share these results, even if their boxes and lengths differ a little.
remembered_weights = lru_cache(maxsize=32)(axis_weights)


def power_of_two_near(length: float) -> float:
    """Return the least power of two above ``length``, with its exponent clipped.

    The exponent is from MIN_EXPONENT, which a length of 0 gets, to MAX_EXPONENT.
    """
    _, exponent = math.frexp(length)
    exponent = min(max(exponent, MIN_EXPONENT), MAX_EXPONENT)
    return math.ldexp(1.0, exponent if length else MIN_EXPONENT)


def norm_of(differences: list[float], norm: int) -> float:
    """Return the distance under ``norm``, given the absolute difference along each axis."""
    if norm == CYLINDER:
        return max(math.hypot(*differences[:-1]), differences[-1])
    if norm == EUCLIDEAN:
        return math.hypot(*differences)
    return sum(differences) if norm == MANHATTAN else max(differences)


def open_space(norm: int, scales: np.ndarray) -> Space:
    """Return a space that has no periodic axis."""
    return Space(norm, np.full(len(scales), np.inf), scales)

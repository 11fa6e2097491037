"""Map points and a length into the tree's space: that of one of four norms."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.distance.kinds import CHEBYSHEV, CYLINDER, EUCLIDEAN, MANHATTAN
from .._runtime.parallel import Workers
from .box import lies_inside, wrap_into_box
from .kernel_params import KernelParams

# How each norm adds one more axis to a distance: any but the last, and the last.
NORM_UFUNCS: dict[int, tuple[np.ufunc, np.ufunc]] = {
    EUCLIDEAN: (np.hypot, np.hypot),
    MANHATTAN: (np.add, np.add),
    CHEBYSHEV: (np.maximum, np.maximum),
    CYLINDER: (np.hypot, np.maximum),
}

# Differences are measured in a power of two near the length, which is exact, so that no square
# that matters can overflow or vanish. These bound that power.
MIN_EXPONENT, MAX_EXPONENT = -1000, 1023


@dataclass(frozen=True)
class Space:
    """A norm, with a period (inf if open) and a scale for each axis."""

    norm: int
    periods: np.ndarray
    scales: np.ndarray

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """The points as the tree takes them: ``X`` itself if they need no change."""
        return X if lies_inside(X, self.periods, workers) else wrap_into_box(X, self.periods)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        return self.kernel_params_between(length, length * (1 + epsilon), dtype)

    def kernel_params_between(self, length: float, reach: float, dtype: np.dtype) -> KernelParams:
        """The metric that links all pairs within ``length``, and none beyond ``reach``."""
        unit = power_of_two_near(length)
        with np.errstate(over="ignore", under="ignore"):
            units = self.scales * unit if length else np.full(len(self.scales), unit)
        precision = np.finfo(dtype)
        if not np.all((units >= np.finfo(float).tiny) & (units < np.inf)):
            raise ValueError(
                f"linking_length ({length:g}) times feature_scale is outside the range of float64."
            )
        with np.errstate(under="ignore"):
            weights = np.minimum(self.shares() / units, float(precision.max))
        weights[weights < float(precision.tiny)] = 0
        limit = self.rdist_at(length / unit)
        return KernelParams(
            self.norm,
            limit,
            # Reaches are kept finite, so that an overflow is never within one.
            max(limit, self.rdist_at(min(reach / unit, 1e150))),
            limit * (1 + 2 * (len(units) + 8) * float(precision.eps)),
            reach,
            units,
            self.periods,
            weights,
            bool(np.all(np.frexp(units)[0] == 0.5) and np.all(weights * units == 1)),
            bool(self.periods.min() < np.inf),
        ).simplified()

    def shares(self) -> np.ndarray | float:
        """Each axis' share of its weight. The sieve takes the least ellipsoid around a cylinder."""
        n = len(self.scales)
        return np.sqrt(np.append(np.full(n - 1, n - 1), 1) / n) if self.norm == CYLINDER else 1.0

    @property
    def squared(self) -> bool:
        """Whether a separation is the square of a distance."""
        return self.norm in (EUCLIDEAN, CYLINDER)

    def distances(self, separations: np.ndarray, metric: KernelParams) -> np.ndarray:
        """The shortest lengths at which pairs with these separations are friends."""
        steps = np.sqrt(separations) if self.squared else separations
        with np.errstate(over="ignore", under="ignore"):
            return steps * (metric.units[0] / self.scales[0])

    def rdist_at(self, distance: float) -> float:
        """The greatest separation whose distance, rounded to float64, is at most this one."""
        if not self.squared or distance == math.inf:
            return distance
        square = distance * distance
        while math.sqrt(above := math.nextafter(square, math.inf)) <= distance:
            square = above
        return square


def power_of_two_near(length: float) -> float:
    exponent = min(max(math.frexp(length)[1], MIN_EXPONENT), MAX_EXPONENT)
    return math.ldexp(1.0, exponent if length else MIN_EXPONENT)


def norm_of(steps: np.ndarray, norm: int) -> float:
    combine, finish = NORM_UFUNCS[norm]
    return float(finish(combine.reduce(steps[:-1], initial=0.0), steps[-1]))


def open_space(norm: int, scales: np.ndarray) -> Space:
    return Space(norm, np.full(len(scales), np.inf), scales)

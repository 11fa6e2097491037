"""Map points and a length into the tree's space: that of one of four norms."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .._kernels.layout import CHEBYSHEV, CYLINDER, EUCLIDEAN, HIGH, LANES, LOW, MANHATTAN
from .compiled import kdtree, plain
from .threads import Workers, spans

LANE_BITS = np.uint32(1) << np.arange(LANES, dtype=np.uint32)

# How each norm adds one more axis to a distance: any but the last, and the last.
COMBINE: dict[int, tuple[np.ufunc, np.ufunc]] = {
    EUCLIDEAN: (np.hypot, np.hypot),
    MANHATTAN: (np.add, np.add),
    CHEBYSHEV: (np.maximum, np.maximum),
    CYLINDER: (np.hypot, np.maximum),
}

# Differences are measured in a power of two near the length, which is exact, so that no square
# that matters can overflow or vanish. These bound that power.
MIN_EXPONENT, MAX_EXPONENT = -1000, 1023


class Metric(NamedTuple):
    """All that the kernels know about distance, at one length. See `_kernels.geometry`."""

    norm: int
    limit: float  # the greatest separation of two friends
    reach: float  # the greatest separation that may be linked: the limit, in exact mode
    sieve_limit: float  # the limit, with room for rounding in the points' own precision
    small: float  # a node any wider cannot lie within the reach of another
    units: np.ndarray  # what each difference is divided by
    periods: np.ndarray  # inf on an open axis
    weights: np.ndarray  # at most 1 / units, within the range of the points' precision
    dyadic: bool = False  # the weights are 1 / units exactly, which spares a division
    wraps: bool = False  # a link may cross a periodic edge
    plain: bool = False  # Euclidean, in one dyadic unit, unwrapped: the sieve needs no weights
    lane_bits: np.ndarray = LANE_BITS

    def wraps_in(self, boxes: np.ndarray) -> np.ndarray:
        """Whether a link between two points of each box may cross a periodic edge."""
        low, high = np.split(boxes.T.astype(float), 2, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            return self.wraps & ~np.all(self.periods - (high - low) > self.units, axis=1)

    def unwrapped(self) -> "Metric":
        """The same where no link can wrap, and cheaper."""
        return self._replace(wraps=False).simplified() if self.wraps else self

    def both_ways(self) -> list[tuple]:
        """Unwrapped and as it is, for a kernel that chooses."""
        return [tuple(self.unwrapped()), tuple(self)]

    def simplified(self) -> "Metric":
        """The same, and plain if it can be. Squares near the limit must be in float32's range."""
        unit = float(self.units[0])
        isotropic = self.dyadic and 1e-12 < unit < 1e12 and bool(np.all(self.units == unit))
        if self.norm == EUCLIDEAN and isotropic and not self.wraps:
            return self._replace(plain=True, sieve_limit=self.sieve_limit * unit**2)
        return self


@dataclass(frozen=True)
class Space:
    """A norm, with a period (inf if open) and a scale for each axis."""

    norm: int
    periods: np.ndarray
    scales: np.ndarray

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """The points as the tree takes them: ``X`` itself if they need no change."""
        return X if lies_inside(X, self.periods, workers) else wrap(X, self.periods)

    def metric(self, length: float, epsilon: float, dtype: np.dtype) -> Metric:
        return self.metric_between(length, length * (1 + epsilon), dtype)

    def metric_between(self, length: float, reach: float, dtype: np.dtype) -> Metric:
        """The metric that links all pairs within ``length``, and none beyond ``reach``."""
        unit = unit_near(length)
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
        limit = self.separation(length / unit)
        return Metric(
            self.norm,
            limit,
            # Reaches are kept finite, so that an overflow is never within one.
            max(limit, self.separation(min(reach / unit, 1e150))),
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

    def distances(self, separations: np.ndarray, metric: Metric) -> np.ndarray:
        """The shortest lengths at which pairs with these separations are friends."""
        steps = np.sqrt(separations) if self.squared else separations
        with np.errstate(over="ignore", under="ignore"):
            return steps * (metric.units[0] / self.scales[0])

    def separation(self, distance: float) -> float:
        """The greatest separation whose distance, rounded to float64, is at most this one."""
        if not self.squared or distance == math.inf:
            return distance
        square = distance * distance
        while math.sqrt(above := math.nextafter(square, math.inf)) <= distance:
            square = above
        return square


def unit_near(length: float) -> float:
    exponent = min(max(math.frexp(length)[1], MIN_EXPONENT), MAX_EXPONENT)
    return math.ldexp(1.0, exponent if length else MIN_EXPONENT)


def bounds(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value of each column; inf and -inf if there is no row."""
    lowest, highest = np.full(X.shape[1], np.inf), np.full(X.shape[1], -np.inf)
    box = np.empty((2, X.shape[1]))
    for start, stop in spans(len(X)):
        kdtree.measure(plain(X[start:stop]), box)
        lowest, highest = np.minimum(lowest, box[LOW]), np.maximum(highest, box[HIGH])
    return lowest, highest


def lies_inside(X: np.ndarray, periods: np.ndarray, workers: Workers) -> bool:
    """A quick test that `wrap` has nothing to move. It may be false though there is nothing."""
    shortest = float(periods.min())

    def inside(span: tuple[int, int]) -> bool:
        rows = X[slice(*span)]
        return -shortest / 2 <= float(rows.min()) and float(rows.max()) <= shortest

    return shortest == math.inf or all(workers.map(inside, spans(len(X))))


def wrap(X: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Move points into [-L/2, L] on each periodic axis, by whole periods and without rounding."""
    if periods.min() == np.inf:
        return X
    wrapped = X
    for start, stop in spans(len(X)):
        rows = X[start:stop]
        if lies_inside(rows, periods, Workers()):
            continue
        for axis in np.flatnonzero(np.isfinite(periods)):
            period, column = periods[axis], rows[:, axis].astype(np.float64)
            outside = np.flatnonzero((column < -period / 2) | (column > period))
            if not len(outside):
                continue
            moved = np.fmod(column[outside], period)
            moved[moved < -period / 2] += period
            with np.errstate(over="ignore"):
                fits = np.array_equal(moved.astype(wrapped.dtype), moved)
            if wrapped is X or not fits:
                wrapped = copy_rows(wrapped, X.dtype if fits else np.float64, Workers())
            wrapped[start + outside, axis] = moved
    return wrapped


def copy_rows(X: np.ndarray, dtype: DTypeLike, workers: Workers) -> np.ndarray:
    """A copy that Ctrl-C can interrupt."""
    copy = np.empty(X.shape, dtype)
    workers.map(lambda span: np.copyto(copy[slice(*span)], X[slice(*span)]), spans(len(X), 1 << 19))
    return copy


def norm_of(steps: np.ndarray, norm: int) -> float:
    combine, finish = COMBINE[norm]
    return float(finish(combine.reduce(steps[:-1], initial=0.0), steps[-1]))

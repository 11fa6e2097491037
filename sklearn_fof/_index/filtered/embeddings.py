"""Map rows into the space of a norm, where friends are near. Trees and products sieve there.

Every bound here is on the value that the metric's formula computes, rounding included.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._geometry.space import Space, open_space
from ..._geometry.sphere import CosineSpace
from ..._kernels.distance.kinds import CHEBYSHEV, EUCLIDEAN, MANHATTAN
from ..._runtime.parallel import Workers
from .exact_distance import MARGIN

EPS = float(np.finfo(float).eps)


class EmbeddedPoints(NamedTuple):
    points: np.ndarray
    error: float = 0.0  # no point is further than this from where it should be
    squeezed: bool = False  # some were moved together, so that only the outer bound holds


class PeriodicImages(NamedTuple):
    points: np.ndarray
    rows: np.ndarray  # that each stands for
    repeats: bool  # two of one row may be near one place


@dataclass(frozen=True)
class Embedding:
    """Leaves the rows as they are, in a space whose norm is between two multiples of the metric."""

    space: Space
    columns: np.ndarray | None = None  # those that count; None for all
    least: float = 1.0
    most: float = 1.0

    # The formula adds up powers, which vanish or overflow for distances outside this range.
    sound: tuple[float, float] = (0.0, math.inf)

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        return EmbeddedPoints(data if self.columns is None else data[:, self.columns])

    def images(self, points: np.ndarray, length: float) -> PeriodicImages | None:
        """What a tree must hold, if the placed points alone would miss some friends."""
        return None

    def outer(self, lengths: np.ndarray) -> np.ndarray:
        """Friends are no further apart than this."""
        with np.errstate(over="ignore"):
            return np.maximum(lengths, self.sound[0]) * (self.most * (1 + MARGIN))

    def inner(self, length: float) -> float:
        """Points that are no further apart than this are friends. It may be negative."""
        sound = self.sound[0] < length < self.sound[1]
        return length * self.least * (1 - MARGIN) if sound else -1.0


def minkowski_embedding(
    power: float, weights: np.ndarray, kind: type[Embedding] = Embedding
) -> Embedding | None:
    """For the root of a weighted sum of powers, by the nearest of the tree's norms."""
    columns = np.flatnonzero(weights > 0)
    with np.errstate(over="ignore", under="ignore"):
        scales = weights[columns] ** (-1 / power)
        norm, own = (
            (MANHATTAN, 1)
            if power < 4 / 3
            else (EUCLIDEAN, 2)
            if power < 4
            else (CHEBYSHEV, math.inf)
        )
        ratio = float(np.float64(len(columns) or 1) ** (1 / own - 1 / power))
        extremes = np.array(
            [1e-280 * weights.max(initial=1), 1e280 * weights[columns].min(initial=1)]
        )
        sound = (0.0, math.inf) if power == math.inf else tuple(extremes ** (1 / power))
    if not len(columns) or not np.all((scales > 1e-100) & (scales < 1e100)):
        return None
    kept = None if len(columns) == len(weights) else columns
    return kind(open_space(norm, scales), kept, min(ratio, 1), max(ratio, 1), sound)


class SquaredEmbedding(Embedding):
    """The metric is the square of the distance."""

    def outer(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer(np.sqrt(lengths))

    def inner(self, length: float) -> float:
        return super().inner(math.sqrt(length))


class ChordEmbedding(Embedding):
    """The rows are unit vectors, and the metric is one minus their cosine."""

    @property
    def rounding(self) -> float:
        return 8 * (len(self.space.scales) + 8) * EPS

    def outer(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer(np.sqrt(2 * (np.minimum(lengths, 3) + self.rounding)))

    def inner(self, length: float) -> float:
        return super().inner(math.sqrt(2 * max(min(length, 3) - self.rounding, 0)))


class DirectionEmbedding(ChordEmbedding):
    """The same for rows of any norm but 0."""

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        return EmbeddedPoints(CosineSpace.of(data.shape[1]).embed(data, Workers()), self.rounding)


@dataclass(frozen=True, kw_only=True)
class MahalanobisEmbedding(Embedding):
    """Turns a quadratic form into the Euclidean distance."""

    centre: np.ndarray
    units: np.ndarray  # in which the form has ones on its diagonal
    matrix: np.ndarray
    blur: float  # the error of a point, over its distance from the centre in those units
    radius: float  # points beyond it are pulled in, since a far one would have a large error

    @classmethod
    def of(cls, form: np.ndarray, X: np.ndarray) -> Self | None:
        """None if some differences have a negative square, so that there is no such map."""
        n_features, diagonal = len(form), form.diagonal()
        if not np.all((diagonal == 0) | ((diagonal > 1e-100) & (diagonal < 1e100))):
            return None
        units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        with np.errstate(over="ignore"):
            even = form * np.outer(units, units)
        if not np.abs(even).max() < 1e3:
            return None
        values, vectors = np.linalg.eigh((even + even.T) / 2)
        # The formula's square and the map's differ by at most this, times the step's square.
        doubt = 8 * (n_features + 2) * EPS * max(np.abs(even).sum(axis=1).max(), 1) - 2 * min(
            values[0], 0
        )
        if doubt > 1e-6:
            return None
        if doubt < 1e-4 * values[0]:
            share = doubt / values[0]
            bounds = {"least": 1 - share, "most": 1 + share, "blur": n_features * doubt}
        else:  # Some direction has next to no length.
            bounds = {"least": -1.0, "most": 1.0, "blur": 2 * math.sqrt(doubt)}
        space, matrix = (
            open_space(EUCLIDEAN, np.ones(n_features)),
            vectors * np.sqrt(values.clip(0)),
        )
        sample = X[:: len(X) // 63 + 1].astype(np.float64)
        centre = np.sort(sample, axis=0)[len(sample) // 2]
        with np.errstate(over="ignore"):
            spread = float(
                np.quantile(np.abs((sample - centre) / units).sum(axis=1), 0.9, method="lower")
            )
        radius = spread * max(1e-6 / bounds["blur"], 30) or math.inf
        return cls(
            space,
            None,
            sound=(1e-90, 1e90),
            centre=centre,
            units=units,
            matrix=matrix,
            radius=radius,
            **bounds,
        )

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        with np.errstate(over="ignore", invalid="ignore"):
            steps = (data - self.centre) / self.units
            errors = self.blur * np.sqrt(np.einsum("ij,ij->i", steps, steps))
        if not errors.max() < 1e130 * self.blur:
            return EmbeddedPoints(np.zeros(data.shape), math.inf)
        points = steps @ self.matrix
        norms = np.sqrt(np.einsum("ij,ij->i", points, points))
        if (far := norms > self.radius).any():
            # Moving points onto a ball takes no two further apart, and shrinks their errors.
            points[far] *= (self.radius / norms[far])[:, None]
            errors[far] *= 2 * self.radius / np.maximum(norms[far] - errors[far], self.radius)
        return EmbeddedPoints(points, float(errors.max()), bool(far.any()))


class CanberraEmbedding(Embedding):
    """Canberra's term for two numbers of one sign is the tanh of half their logarithms' difference.

    It is 1 for any others, which are put far apart. Below 1, a sum of tanh is between the tanh of
    the sum and the sum itself.
    """

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        sizes = np.abs(data, dtype=np.float64)
        points = np.log(np.where(sizes > 0, sizes, 1)) / 2 + 1000.0 * np.sign(data)
        return EmbeddedPoints(points, 1e-12 * data.shape[1] if sizes.max() < 1e300 else math.inf)

    def outer(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer(arctanh(lengths))


class BrayCurtisEmbedding(Embedding):
    """For Bray-Curtis: half of each feature's share of the row, and half the logarithm of its size.

    At a distance d, the former differ by at most 2 d in all, and the latter by arctanh(d). Where
    no value is negative, the distance is no more than the sum of the two.
    """

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        with np.errstate(over="ignore"):
            sizes = np.abs(data).sum(axis=1, dtype=np.float64)
        if not sizes.max() < 1e300:
            return EmbeddedPoints(np.zeros((len(data), data.shape[1] + 1)), math.inf)
        zeros = np.flatnonzero(sizes == 0)
        sizes[zeros] = 1
        points = np.column_stack([data / sizes[:, None], np.log(sizes)]) / 2
        points[zeros, -1] = 1000.0 * (zeros + 1)  # They are friends with nothing, below 1.
        return EmbeddedPoints(points, 1e-12 + 4 * data.shape[1] * EPS)

    def outer(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer(2 * lengths.clip(max=1) + arctanh(lengths))


def arctanh(lengths: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.arctanh(np.minimum(lengths.clip(max=1) * (1 + MARGIN), 1))

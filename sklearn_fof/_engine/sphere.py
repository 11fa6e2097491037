"""Spaces of directions. Each maps its points to unit vectors, whose chords the tree measures."""

import math
from dataclasses import dataclass

import numpy as np

from .._kernels.layout import CYLINDER, EUCLIDEAN
from .space import Metric, Space

# Unit vectors are rounded. This much is added to a chord, so that pairs which tie with the length
# are friends: a pole and the equator at a right angle, say.
ROUNDING = 4 * float(np.finfo(float).eps)


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill the first three columns of ``out``, from radians."""
    # The cosine of the float nearest to pi / 2 is not 0, yet a pole is one place.
    ring = np.where(np.abs(latitude) == np.pi / 2, 0.0, np.cos(latitude))
    np.multiply(ring, np.cos(longitude), out=out[:, 0])
    np.multiply(ring, np.sin(longitude), out=out[:, 1])
    np.sin(latitude, out=out[:, 2])
    return out


@dataclass(frozen=True)
class Chords(Space):
    """Unit vectors, under a distance that grows with the chord between them."""

    @classmethod
    def of(cls, n_axes: int) -> "Chords":
        return cls(EUCLIDEAN, np.full(n_axes, np.inf), np.ones(n_axes))

    def chord(self, length: float) -> float:
        raise NotImplementedError

    def metric(self, length: float, epsilon: float, dtype: np.dtype) -> Metric:
        chord = self.chord(length) + (ROUNDING if length else 0.0)
        return self.metric_between(chord, max(chord, self.chord(length * (1 + epsilon))), dtype)


class Haversine(Chords):
    """Latitude and longitude, under the angle between them."""

    def embed(self, X: np.ndarray) -> np.ndarray:
        # float32 rounds a pole to just beyond it.
        latitude = np.clip(X[:, 0].astype(np.float64), -np.pi / 2, np.pi / 2)
        return unit_vectors(latitude, X[:, 1].astype(np.float64), np.empty((len(X), 3)))

    def chord(self, length: float) -> float:
        return 2 * math.sin(length / 2) if length < math.pi else 3.0


class Cosine(Chords):
    """Vectors, under one minus the cosine of the angle between them. None may be zero."""

    def embed(self, X: np.ndarray) -> np.ndarray:
        # Dividing by the largest part first keeps the squares in range.
        vectors = X.astype(np.float64, order="C")
        vectors /= np.abs(vectors).max(axis=1, keepdims=True)
        vectors /= np.sqrt(np.square(vectors).sum(axis=1, keepdims=True))
        return vectors

    def chord(self, length: float) -> float:
        return math.sqrt(2 * length) if length < 2 else 3.0


@dataclass(frozen=True)
class Cylinders(Space):
    """Galaxies, as right ascension and declination in degrees, distance, and length scale.

    Friends lie within ``transverse`` across the line of sight and ``radial`` along it. The scales
    only shape the tree's boxes like a typical galaxy's cylinder.
    """

    transverse: float
    radial: float

    @classmethod
    def around(cls, X: np.ndarray, transverse: float, radial: float) -> "Cylinders":
        depth, stretch = np.median(X[:: len(X) // 1000 + 1, 2:], axis=0).clip(1e-100, 1e100)
        across, along = np.clip([transverse, radial], 1e-100, 1e100) * stretch
        scales = np.array([across / depth] * 3 + [along, np.inf])
        return cls(CYLINDER, np.full(5, np.inf), scales, transverse, radial)

    def embed(self, X: np.ndarray) -> np.ndarray:
        points = np.empty((len(X), 5))
        points[:, 3:] = X[:, 2:]
        return unit_vectors(np.radians(X[:, 1]), np.radians(X[:, 0] % 360), points)

    def metric(self, length: float, epsilon: float, dtype: np.dtype) -> Metric:
        """``length`` multiplies both of the cylinder's lengths."""
        units = np.array([self.transverse] * 3 + [self.radial, 1.0]) * length
        return Metric(CYLINDER, 0.0, 0.0, 2 + 1e-9, length, units, self.periods, np.zeros(5))

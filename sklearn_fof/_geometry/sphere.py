"""Spaces of directions. Each maps its points to unit vectors, whose chords the tree measures."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.parallel import Workers, convert_in_batches
from .kernel_params import KernelParams
from .space import Space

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


def latitude_longitude(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of each vector, in radians."""
    x, y, z = vectors.T
    return np.arctan2(z, np.sqrt(x * x + y * y)), np.arctan2(y, x)


@dataclass(frozen=True)
class ChordSpace(Space, ABC):
    """Unit vectors, under a distance that grows with the chord between them."""

    @classmethod
    def of(cls, n_axes: int) -> Self:
        return cls(EUCLIDEAN, np.full(n_axes, np.inf), np.ones(n_axes))

    @abstractmethod
    def chord(self, length: float) -> float:
        """The chord at that distance."""

    @abstractmethod
    def across(self, chords: np.ndarray) -> np.ndarray:
        """The distances at those chords."""

    def distances(self, separations: np.ndarray, metric: KernelParams) -> np.ndarray:
        return self.across((super().distances(separations, metric) - ROUNDING).clip(0, 2))

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        chord = self.chord(length) + (ROUNDING if length else 0.0)
        return self.kernel_params_between(
            chord, max(chord, self.chord(length * (1 + epsilon))), dtype
        )


class HaversineSpace(ChordSpace):
    """Latitude and longitude, under the angle between them."""

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        def convert(rows: np.ndarray, out: np.ndarray) -> None:
            # float32 rounds a pole to just beyond it.
            unit_vectors(rows[:, 0].clip(-np.pi / 2, np.pi / 2), rows[:, 1], out)

        return convert_in_batches(convert, X, 3, workers)

    def chord(self, length: float) -> float:
        return 2 * math.sin(length / 2) if length < math.pi else 3.0

    def across(self, chords: np.ndarray) -> np.ndarray:
        return 2 * np.arcsin(chords / 2)


@dataclass(frozen=True)
class CosineSpace(ChordSpace):
    """Vectors, under one minus the cosine of the angle between them.

    As in scikit-learn, a zero vector is at distance 1 from every other vector. So each is put far
    from the sphere and from the others, and from a length of 1 on they join everything.
    """

    has_zeros: bool = False

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        def convert(rows: np.ndarray, out: np.ndarray) -> None:
            # Dividing by the largest part first keeps the squares in range.
            largest = np.abs(rows).max(axis=1, keepdims=True)
            rows /= np.where(largest > 0, largest, 1)
            np.divide(rows, np.sqrt(np.square(rows).sum(axis=1, keepdims=True).clip(1)), out=out)

        vectors = convert_in_batches(convert, X, X.shape[1], workers)
        if self.has_zeros:
            zeros = np.flatnonzero(~X.any(axis=1))
            vectors[zeros, 0] = 8.0 * (zeros + 1)
        return vectors

    def chord(self, length: float) -> float:
        if self.has_zeros and length >= 1:
            return 1e30
        return math.sqrt(2 * length) if length < 2 else 3.0

    def across(self, chords: np.ndarray) -> np.ndarray:
        return chords**2 / 2

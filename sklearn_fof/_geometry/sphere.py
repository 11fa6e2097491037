"""Spaces of directions, for distances on a sphere and for the cosine distance.

Both map their rows to unit vectors. The *chord* between two of those, which is their Euclidean
distance, grows with the angle between them. So a Euclidean kd-tree can link them, once the linking
length has been converted to a chord. Two points within the linking length are *friends*.

A `Space` tells the tree how rows of X become its points (``embed``), and how a linking length
becomes the `KernelParams` of its compiled kernels. The spaces here use the Euclidean norm, with no
periodic axis (every period is inf) and no scaling of the axes.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._kernels.distance.kinds import EUCLIDEAN
from .._kernels.tree.length_scales import CHORD_ROUNDING
from .._runtime.parallel import Workers, convert_in_batches
from .kernel_params import KernelParams
from .space import Space

# No chord is longer than 2, so this one links all points whatever the rounding.
CHORD_LINKING_ALL = 3.0

# The mean radius of the Earth in metres (Moritz 1980).
EARTH_RADIUS = 6_371_008.8


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write x, y and z to the first three columns of ``out`` and return it. Angles are radians."""
    # The cosine of the float nearest to pi / 2 is not 0, yet a pole is one point at any longitude.
    cos_latitude = np.where(np.abs(latitude) == np.pi / 2, 0.0, np.cos(latitude))
    np.multiply(cos_latitude, np.cos(longitude), out=out[:, 0])
    np.multiply(cos_latitude, np.sin(longitude), out=out[:, 1])
    np.sin(latitude, out=out[:, 2])
    return out


def arcs_of_angles(angles: np.ndarray, radius: float) -> np.ndarray:
    """Return the angles times the radius, rounded so that dividing by it gives no smaller angle.

    A pair is then linked at the very length that is reported as its distance.
    """
    if radius == 1:
        return angles
    with np.errstate(over="ignore"):
        arcs = angles * radius
    return np.where(arcs / radius < angles, np.nextafter(arcs, np.inf), arcs)


def latitude_longitude(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitude and the longitude, in radians, of each row of x, y and z."""
    x, y, z = vectors.T
    return np.arctan2(z, np.sqrt(x * x + y * y)), np.arctan2(y, x)


@dataclass(frozen=True)
class ChordSpace(Space, ABC):
    """A space of unit vectors, under a distance that increases with the chord between them."""

    @classmethod
    def of(cls, n_axes: int, **fields: Any) -> Self:
        """Return the space for unit vectors with that many components."""
        return cls(EUCLIDEAN, periods=np.full(n_axes, np.inf), scales=np.ones(n_axes), **fields)

    @abstractmethod
    def to_chord(self, distance: float) -> float:
        """Return the chord between two points at that distance."""

    @abstractmethod
    def from_chords(self, chords: np.ndarray) -> np.ndarray:
        """Return the distances between points with those chords."""

    def distances(self, rdists: np.ndarray, params: KernelParams) -> np.ndarray:
        """Return the shortest length that links each pair, given its reduced distance.

        A reduced distance is what a kernel measured under ``params``: the square of the chord,
        after the chord has been divided by the unit of distance in ``params``.
        """
        chords = super().distances(rdists, params)
        return self.from_chords((chords - CHORD_ROUNDING).clip(0, 2))

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """Return the parameters that link all pairs within the length, and none much further.

        ``epsilon`` is the relative tolerance: pairs up to ``(1 + epsilon) * length`` apart may be
        linked too. ``dtype`` is that of the tree's points.
        """
        # The margin makes friends of a pair at exactly the length, although its unit vectors are
        # rounded. At a length of 0, only equal unit vectors are friends.
        chord = self.to_chord(length) + (CHORD_ROUNDING if length else 0.0)
        max_chord = max(chord, self.to_chord(length * (1 + epsilon)))
        # All pairs within ``chord`` are linked, and none beyond ``max_chord``.
        return self.kernel_params_between(chord, max_chord, dtype)


@dataclass(frozen=True)
class ArcSpace(ChordSpace):
    """Unit vectors, under the length of the arc between their places on a sphere."""

    radius: float = 1.0

    def to_chord(self, distance: float) -> float:
        """Return the chord of an arc, or `CHORD_LINKING_ALL` from half a turn on."""
        if distance >= math.pi * self.radius:
            return CHORD_LINKING_ALL
        return 2 * math.sin(distance / self.radius / 2)

    def from_chords(self, chords: np.ndarray) -> np.ndarray:
        """Return the length of the arc over each chord."""
        return arcs_of_angles(2 * np.arcsin(chords / 2), self.radius)


@dataclass(frozen=True)
class LatLonSpace(ArcSpace):
    """Rows of latitude and longitude, under the length of the arc between them."""

    in_degrees: bool = False  # Otherwise the rows are in radians.

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the unit vector of each row, in float64."""

        def convert(rows: np.ndarray, out: np.ndarray) -> None:
            if self.in_degrees:
                # This rounds nothing, so longitudes that differ by whole turns give one vector.
                longitudes = rows[:, 1]
                longitudes -= 360 * np.rint(longitudes / 360)
                longitudes[longitudes == -180] = 180
                np.radians(rows, out=rows)
            # float32 rounds the latitude of a pole, in radians, to just beyond it.
            unit_vectors(rows[:, 0].clip(-np.pi / 2, np.pi / 2), rows[:, 1], out)

        return convert_in_batches(convert, X, n_axes=3, workers=workers)


class CosineSpace(ChordSpace):
    """Vectors that are not zero, under one minus the cosine of the angle between them."""

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the rows scaled to a norm of 1, in float64."""

        def convert(rows: np.ndarray, out: np.ndarray) -> None:
            # ``rows`` is a float64 copy of one batch of X. Dividing each row by its largest
            # absolute value first keeps the squares from overflowing or all underflowing.
            rows /= np.abs(rows).max(axis=1, keepdims=True)
            np.divide(rows, np.sqrt(np.square(rows).sum(axis=1, keepdims=True)), out=out)

        return convert_in_batches(convert, X, X.shape[1], workers)

    def to_chord(self, distance: float) -> float:
        """Return the chord at a cosine distance, or `CHORD_LINKING_ALL` from the largest, 2, on."""
        return math.sqrt(2 * distance) if distance < 2 else CHORD_LINKING_ALL

    def from_chords(self, chords: np.ndarray) -> np.ndarray:
        """Return the cosine distance of each chord."""
        return chords**2 / 2

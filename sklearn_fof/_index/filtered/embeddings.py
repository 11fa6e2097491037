"""Map rows into a normed space in which friends stay near each other.

Two rows are *friends* if their distance under the metric is at most the linking length. A `Space`
is a norm, with a scale for each axis that divides the differences along it. It is *open* if no axis
is periodic. A *row* is a sample of the input, and a *point* is the place in the space that it maps
to. ``length`` is a linking length, and ``lengths`` is an array of them.

A kd-tree or a matrix product can list candidate pairs in that space, for a metric that it cannot
evaluate itself. For each linking length, an embedding gives two radii. Embedded friends are never
further apart than the *outer* radius, and points within the *inner* radius are surely friends.
Friends are decided by the metric's *formula* as computed in float64, and the small relative
`MARGIN` allows for its rounding. The caller must still widen the outer radius, and narrow the inner
one, by the ``error`` of each of the two embedded points.

Numbers such as 1e-100 and 1e280 are generous guards against underflow and overflow. The multiples
of `EPS`, and 1e-12, are generous bounds on rounding errors.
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

# The machine epsilon of float64.
EPS = float(np.finfo(float).eps)

# An offset that separates points whose coordinates are half logarithms. For any positive float64 x,
# abs(log(x)) / 2 is below 373.
FAR_OFFSET = 1000.0


class EmbeddedPoints(NamedTuple):
    """The result of embedding some rows."""

    points: np.ndarray
    error: float = 0.0  # rounding has moved no point further than this
    clipped: bool = False  # some points were moved closer together, so no inner radius holds


class PeriodicImages(NamedTuple):
    """Embedded points together with their images in a periodic cell."""

    points: np.ndarray
    rows: np.ndarray  # for each of ``points``, the number of the row that it comes from
    may_repeat: bool  # two images of one row may both be within ``length`` of one location


@dataclass(frozen=True)
class Embedding:
    """A map that only selects features, for a metric within constant factors of the space's norm.

    Subclasses transform the rows, the radii, or both.
    """

    space: Space
    columns: np.ndarray | None = None  # the features that the metric reads, or None for all

    # The norm of a difference is at least and at most these multiples of the metric's distance. A
    # negative `min_ratio` says that there is no inner radius.
    min_ratio: float = 1.0
    max_ratio: float = 1.0

    # The ratios hold for distances in this range. Outside it, the powers that the metric's formula
    # adds up may underflow or overflow.
    valid_range: tuple[float, float] = (0.0, math.inf)

    # If this is above 0, the metric is the Minkowski distance with this power on the scaled axes,
    # which is not the space's own norm.
    power: float = 0.0

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        """Return the rows as points of the space."""
        return EmbeddedPoints(X if self.columns is None else X[:, self.columns])

    def segments(self, X: np.ndarray) -> np.ndarray | None:
        """Return each row's segment, outside which it has no friends, or None if there are none.

        Only the subclass in `minimum_image` has segments.
        """
        return None

    def images(self, points: np.ndarray, length: float) -> PeriodicImages | None:
        """Return the embedded points with their periodic images, or None if none are needed.

        The images are those within about ``length`` of the periodic cell. Only the subclass for
        oblique cells, in `minimum_image`, needs them.
        """
        return None

    def outer_radius(self, lengths: np.ndarray) -> np.ndarray:
        """Return, for each length, a distance in the space that no pair of friends exceeds."""
        with np.errstate(over="ignore"):
            return np.maximum(lengths, self.valid_range[0]) * (self.max_ratio * (1 + MARGIN))

    def inner_radius(self, length: float) -> float:
        """Return a distance in the space that proves points friends, or below 0 if none does."""
        is_valid = self.valid_range[0] < length < self.valid_range[1]
        return length * self.min_ratio * (1 - MARGIN) if is_valid else -1.0


def minkowski_embedding(
    power: float, weights: np.ndarray, embedding_class: type[Embedding] = Embedding
) -> Embedding | None:
    """Embed a weighted Minkowski distance under the Manhattan, Euclidean or Chebyshev norm.

    The distance is ``sum(weights * abs(x - y) ** power) ** (1 / power)``, so each axis gets the
    scale ``weight ** (-1 / power)``. The result is None if no weight is above 0, or if a scale is
    outside 1e-100 to 1e100.
    """
    # Of the q-norms with 1/q = 1, 1/2 or 0, take the one whose 1/q is nearest to 1 / power.
    if power < 4 / 3:
        norm, power_of_norm = MANHATTAN, 1.0
    elif power < 4:
        norm, power_of_norm = EUCLIDEAN, 2.0
    else:
        norm, power_of_norm = CHEBYSHEV, math.inf
    columns = np.flatnonzero(weights > 0)
    with np.errstate(over="ignore", under="ignore"):
        scales = weights[columns] ** (-1 / power)
        # In d dimensions, the ratio of a q-norm to a p-norm lies between 1 and d ** (1/q - 1/p).
        ratio = float(np.float64(len(columns) or 1) ** (1 / power_of_norm - 1 / power))
        # Between these, a sum of weighted powers neither underflows nor overflows.
        safe_sums = np.array(
            [1e-280 * weights.max(initial=1), 1e280 * weights[columns].min(initial=1)]
        )
        valid_range = (0.0, math.inf) if power == math.inf else tuple(safe_sums ** (1 / power))
    if not len(columns) or not np.all((scales > 1e-100) & (scales < 1e100)):
        return None
    kept = None if len(columns) == len(weights) else columns
    space = open_space(norm, scales)
    other_power = 0.0 if power == power_of_norm else float(power)
    return embedding_class(space, kept, min(ratio, 1), max(ratio, 1), valid_range, other_power)


class SquaredEmbedding(Embedding):
    """For a metric that is the square of the distance in the space."""

    def outer_radius(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer_radius(np.sqrt(lengths))

    def inner_radius(self, length: float) -> float:
        return super().inner_radius(math.sqrt(length))


class ChordEmbedding(Embedding):
    """For one minus the cosine of rows that are unit vectors, which is half their squared distance.

    One minus a cosine never exceeds 2, so a length above 3 is taken to be 3, which is safely more.
    """

    @property
    def rounding(self) -> float:
        """A bound on the rounding error of a cosine."""
        return 8 * (len(self.space.scales) + 8) * EPS

    def outer_radius(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer_radius(np.sqrt(2 * (np.minimum(lengths, 3) + self.rounding)))

    def inner_radius(self, length: float) -> float:
        return super().inner_radius(math.sqrt(2 * max(min(length, 3) - self.rounding, 0)))


class DirectionEmbedding(ChordEmbedding):
    """For one minus the cosine of nonzero rows. Each row is mapped to its unit vector."""

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        unit_vectors = CosineSpace.of(X.shape[1]).embed(X, Workers())
        return EmbeddedPoints(unit_vectors, error=self.rounding)


@dataclass(frozen=True, kw_only=True)
class MahalanobisEmbedding(Embedding):
    """A linear map that turns the Mahalanobis distance into the Euclidean distance.

    A row x goes to ``(x - center) / units @ transform``.
    """

    center: np.ndarray
    units: np.ndarray  # each feature's divisor, which turns the nonzero diagonal of VI into ones
    transform: np.ndarray
    relative_error: float  # bounds a point's error, over the norm of (x - center) / units
    # Embedded points further than this from the origin are scaled down to this norm, since their
    # errors would be large. It is unrelated to the inner and outer radii.
    clip_radius: float

    @classmethod
    def of(cls, VI: np.ndarray, X: np.ndarray) -> Self | None:
        """Return the embedding for the inverse covariance matrix ``VI``, centred on ``X``.

        The result is None if the matrix has extreme entries, or is not positive semi-definite to
        within rounding. No such map exists if a squared distance can be negative.
        """
        n_features, diagonal = len(VI), VI.diagonal()
        if not np.all((diagonal == 0) | ((diagonal > 1e-100) & (diagonal < 1e100))):
            return None
        units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        with np.errstate(over="ignore"):
            scaled = VI * np.outer(units, units)
        if not np.abs(scaled).max() < 1e3:  # A positive semi-definite one has none above 1.
            return None
        eigenvalues, eigenvectors = np.linalg.eigh((scaled + scaled.T) / 2)
        smallest = eigenvalues[0]

        # The formula's squared distance and the map's differ by at most this much, times the
        # squared norm of (x - y) / units for rows x and y. It covers rounding, and the negative
        # eigenvalues dropped.
        rounding = 8 * (n_features + 2) * EPS * max(np.abs(scaled).sum(axis=1).max(), 1)
        discrepancy = rounding - 2 * min(smallest, 0)
        if discrepancy > 1e-6:  # An eigenvalue is clearly negative, or rounding is too coarse.
            return None
        if discrepancy < 1e-4 * smallest:
            min_ratio, max_ratio = 1 - discrepancy / smallest, 1 + discrepancy / smallest
            relative_error = n_features * discrepancy
        else:  # The matrix is nearly singular, so the discrepancy is no small share of a distance.
            min_ratio, max_ratio, relative_error = -1.0, 1.0, 2 * math.sqrt(discrepancy)

        # The centre is the median of up to 63 rows, and nine tenths of those lie within ``spread``
        # of it. ``clip_radius`` is where the error reaches 1e-6 of the spread, but at least 30
        # spreads, so that only outliers are clipped. If the spread is 0, none are.
        sample = X[:: len(X) // 63 + 1].astype(np.float64)
        center = np.sort(sample, axis=0)[len(sample) // 2]
        with np.errstate(over="ignore"):
            from_center = np.abs((sample - center) / units).sum(axis=1)
            spread = float(np.quantile(from_center, 0.9, method="lower"))
        return cls(
            open_space(EUCLIDEAN, np.ones(n_features)),
            min_ratio=min_ratio,
            max_ratio=max_ratio,
            valid_range=(1e-90, 1e90),
            center=center,
            units=units,
            transform=eigenvectors * np.sqrt(eigenvalues.clip(0)),
            relative_error=relative_error,
            clip_radius=spread * max(1e-6 / relative_error, 30) or math.inf,
        )

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        with np.errstate(over="ignore", invalid="ignore"):
            offsets = (X - self.center) / self.units
            errors = self.relative_error * np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
        if not errors.max() < 1e130 * self.relative_error:
            # Squares might overflow. With an infinite error, every pair is a candidate.
            return EmbeddedPoints(np.zeros(X.shape), error=math.inf)
        points = offsets @ self.transform
        norms = np.sqrt(np.einsum("ij,ij->i", points, points))
        if (far := norms > self.clip_radius).any():
            # Moving points onto a ball takes no two further apart. It scales a point's error by at
            # most the radius over the least norm that the point may truly have. The factor 2 is a
            # safety margin.
            points[far] *= (self.clip_radius / norms[far])[:, None]
            errors[far] *= (
                2 * self.clip_radius / np.maximum(norms[far] - errors[far], self.clip_radius)
            )
        return EmbeddedPoints(points, error=float(errors.max()), clipped=bool(far.any()))


class CanberraEmbedding(Embedding):
    """For the Canberra distance: each value goes to half its logarithm, under the Manhattan norm.

    For two values of one sign, Canberra's term is the tanh of their embedded difference. For values
    of different signs it is 1, and those are put far apart. A sum of tanh lies between the tanh of
    the sum and the sum itself, which gives both radii for lengths below 1.
    """

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        magnitudes = np.abs(X, dtype=np.float64)
        points = np.log(np.where(magnitudes > 0, magnitudes, 1)) / 2 + FAR_OFFSET * np.sign(X)
        # Where the formula's sums might overflow, every pair is a candidate.
        error = 1e-12 * X.shape[1] if magnitudes.max() < 1e300 else math.inf
        return EmbeddedPoints(points, error)

    def outer_radius(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer_radius(arctanh_rounded_up(lengths))


class BrayCurtisEmbedding(Embedding):
    """For the Bray-Curtis distance, under the Manhattan norm with one more axis.

    A row x, of size ``s = sum(abs(x))``, maps to ``x / s / 2`` followed by ``log(s) / 2``. For two
    rows at a Bray-Curtis distance d, the first parts are at most 2 d apart, and the last axes at
    most arctanh(d). If no value is negative, d is at most the distance of the embedded points,
    which gives an inner radius. Otherwise the caller must pass a negative ``min_ratio``.
    """

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        with np.errstate(over="ignore"):
            sizes = np.abs(X).sum(axis=1, dtype=np.float64)
        if not sizes.max() < 1e300:  # Sums might overflow, so every pair is a candidate.
            return EmbeddedPoints(np.zeros((len(X), X.shape[1] + 1)), error=math.inf)
        zero_rows = np.flatnonzero(sizes == 0)
        sizes[zero_rows] = 1
        points = np.column_stack([X / sizes[:, None], np.log(sizes)]) / 2
        # At a length below 1, a row of zeros has no friend, not even another row of zeros.
        points[zero_rows, -1] = FAR_OFFSET * (zero_rows + 1)
        return EmbeddedPoints(points, error=1e-12 + 4 * X.shape[1] * EPS)

    def outer_radius(self, lengths: np.ndarray) -> np.ndarray:
        return super().outer_radius(2 * lengths.clip(max=1) + arctanh_rounded_up(lengths))


def arctanh_rounded_up(lengths: np.ndarray) -> np.ndarray:
    """Return an upper bound on the arctanh of each length, which is inf from 1 on."""
    with np.errstate(divide="ignore"):
        return np.arctanh(np.minimum(lengths.clip(max=1) * (1 + MARGIN), 1))

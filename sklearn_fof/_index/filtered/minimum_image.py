"""The exact distance in a triclinic cell, and the embedding that lists its candidate pairs.

In a periodic cell, the distance of two points is that from one to the nearest periodic image of
the other. The `Lattice` holds the cell's vectors in reduced form, which is as short as they can be.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..._geometry.box import column_bounds
from ..._geometry.lattice import WRAP_ROUNDING, Lattice
from ..._geometry.space import Space, power_of_two_near
from ..._kernels.distance.kinds import TRICLINIC
from ..._kernels.distance.minimum_image import DUALS, UNITS, VECTORS
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers
from .embeddings import EmbeddedPoints, Embedding, PeriodicImages
from .exact_distance import Formula, TreeDistance

# A distance whose square is outside the range of float64 in the first of these units is inside it
# in one of the others.
TRIAL_UNITS = 1.0, 2.0**-600, 2.0**600

# The square of a distance below this may have lost digits to underflow.
MIN_SAFE_DISTANCE = 1e-140

# At most one image of a point lies within this share of the shortest lattice vector of any place.
# The true limit is a half; this leaves room for rounding.
SINGLE_IMAGE_SHARE = 0.48


@dataclass(frozen=True)
class MinimumImageDistance(TreeDistance):
    """The Euclidean distance to the nearest image. Its value is a squared distance."""

    lattice: Lattice = field(kw_only=True)

    @classmethod
    def in_cell(cls, space: Space, lattice: Lattice) -> Self:
        """Return the distance under a lattice, with the scales of an open Euclidean space."""
        return cls(TRICLINIC, space.scales, space=space, lattice=lattice)

    def formula(self, length: float) -> Formula:
        """Return what the kernel needs at a length.

        Its factors are seven rows, flattened: each feature's unit, three lattice vectors, and the
        three dual vectors. Its power is a value below which no other image can be nearer.
        """
        params, vectors = self.kernel_params(length), self.lattice.vectors
        factors = np.zeros((DUALS + 3, len(self.factors)))
        factors[UNITS] = params.units
        factors[VECTORS:][: len(vectors)] = vectors
        factors[DUALS:][: len(vectors)] = self.lattice.duals
        radius = SINGLE_IMAGE_SHARE * self.lattice.shortest / power_of_two_near(length)
        return Formula(TRICLINIC, radius * radius, params.rdist_limit, factors.ravel())

    def pair_distances(self, X: np.ndarray, pairs: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the distance of each pair of rows of ``X``, however large or small it is."""
        X, distances = as_contiguous(self.lattice.reduce_far_points(X)), np.zeros(len(pairs))
        todo: np.ndarray | slice = slice(None)
        for unit in TRIAL_UNITS:
            values = self.evaluate(X, X, unit, as_contiguous(pairs[todo]), workers)
            distances[todo] = self.to_distances(values, unit)
            # The second unit is for squares that underflowed, and the third for overflows.
            is_first = unit == TRIAL_UNITS[0]
            todo = np.flatnonzero(
                distances < MIN_SAFE_DISTANCE if is_first else distances == np.inf
            )
        return distances


@dataclass(frozen=True)
class PeriodicImageEmbedding(Embedding):
    """Wraps points into the cell and adds images, so that an open kd-tree finds all candidates."""

    lattice: Lattice = field(kw_only=True)

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        error = WRAP_ROUNDING * self.lattice.max_magnitude(*column_bounds(X))
        return EmbeddedPoints(self.lattice.wrap(X), error)

    def images(self, points: np.ndarray, length: float) -> PeriodicImages:
        may_repeat = length > SINGLE_IMAGE_SHARE * self.lattice.shortest
        return PeriodicImages(*self.lattice.images(points, length), may_repeat)

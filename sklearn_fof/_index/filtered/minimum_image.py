"""The exact distance in a triclinic cell, and an embedding in which a kd-tree finds near pairs.

A triclinic cell is a periodic box whose up to three edge vectors need not lie along the axes. An
*image* of a point is that point moved by whole multiples of them, and the distance of two points is
that from one to the nearest image of the other. A `Lattice` holds in ``vectors`` the shortest edge
vectors that give the same images, and in ``shortest`` the least of their lengths. The dot products
of a point with the lattice's ``duals`` are its coefficients in those vectors. Points and vectors
are stored unscaled, but all lengths, distances and error bounds are measured after dividing each
feature by its *scale*, the user's ``feature_scale``.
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

# `pair_distances` measures in a unit near the first of these lengths. It measures again near the
# second if the squared distance may have underflowed, and near the third if it overflowed.
TRIAL_LENGTHS = 1.0, 2.0**-600, 2.0**600

# The square of a distance below this may have lost digits to underflow.
MIN_SAFE_DISTANCE = 1e-140

# At most one image of a point lies within this fraction of `Lattice.shortest` of any location.
# The true limit is a half; this leaves room for rounding.
SINGLE_IMAGE_SHARE = 0.48


@dataclass(frozen=True)
class MinimumImageDistance(TreeDistance):
    """The Euclidean distance to the nearest image, which verifies the pairs that a kd-tree finds.

    The inherited ``factors`` are the features' scales. The *value* that ``evaluate`` gives a pair
    is its squared distance, with each feature in its own *unit*: the feature's scale times a power
    of two near the linking length. ``to_distances`` converts values back.
    """

    lattice: Lattice = field(kw_only=True)

    @classmethod
    def in_cell(cls, space: Space, lattice: Lattice) -> Self:
        """Return the distance under a lattice, with the features' scales taken from ``space``.

        ``space`` describes a norm. It must be Euclidean, with no periodic axes of its own.
        """
        return cls(kind=TRICLINIC, factors=space.scales, space=space, lattice=lattice)

    def formula(self, length: float) -> Formula:
        """Return the settings of the compiled distance function, at a linking length.

        Pairs with a value of at most ``threshold`` are linked. The formula's ``factors`` are seven
        rows, flattened: the features' units, three lattice vectors from row VECTORS on, and their
        duals from row DUALS on. An image whose value is below the field ``parameter`` is certain to
        be the nearest.
        """
        params, vectors = self.kernel_params(length), self.lattice.vectors
        factors = np.zeros((DUALS + 3, len(self.factors)))
        factors[UNITS] = params.units
        factors[VECTORS:][: len(vectors)] = vectors
        factors[DUALS:][: len(vectors)] = self.lattice.duals
        radius = SINGLE_IMAGE_SHARE * self.lattice.shortest / power_of_two_near(length)
        return Formula(
            kind=TRICLINIC,
            parameter=radius * radius,
            threshold=params.rdist_limit,
            factors=factors.ravel(),
        )

    def pair_distances(self, X: np.ndarray, pairs: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the distance of each pair of rows of ``X``, however large or small it is."""
        # Points very far from the cell are first moved near it, in exact arithmetic.
        X, distances = as_contiguous(self.lattice.reduce_far_points(X)), np.zeros(len(pairs))
        todo: np.ndarray | slice = slice(None)
        for length in TRIAL_LENGTHS:
            values = self.evaluate(X, X, length, as_contiguous(pairs[todo]), workers)
            distances[todo] = self.to_distances(values, length)
            # The second unit is for squares that underflowed, and the third for overflows.
            is_first = length == TRIAL_LENGTHS[0]
            todo = np.flatnonzero(
                distances < MIN_SAFE_DISTANCE if is_first else distances == np.inf
            )
        return distances


@dataclass(frozen=True)
class PeriodicImageEmbedding(Embedding):
    """Wraps points into the cell and adds images, so that the kd-tree needs no periods."""

    lattice: Lattice = field(kw_only=True)

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        """Return the points wrapped into the cell, and a bound on their rounding error."""
        # The bound grows with the magnitudes of the coordinates and of the lattice vectors.
        error = WRAP_ROUNDING * self.lattice.max_magnitude(*column_bounds(X))
        return EmbeddedPoints(self.lattice.wrap(X), error)

    def images(self, points: np.ndarray, length: float) -> PeriodicImages:
        """Return the wrapped points followed by their images within about ``length`` of the cell.

        ``points`` come from `embed`. The result also has the row of ``points`` that each comes
        from, and says whether two images of one point may both be within ``length`` of a location.
        """
        may_repeat = length > SINGLE_IMAGE_SHARE * self.lattice.shortest
        return PeriodicImages(*self.lattice.images(points, length), may_repeat)

"""The exact distance in a triclinic cell, and an embedding in which a kd-tree finds near pairs.

A triclinic cell is a periodic box whose up to three edge vectors need not lie along the axes. An
*image* of a point is that point moved by whole multiples of them, and the distance of two points is
that from one to the nearest image of the other. A `Lattice` holds in ``vectors`` the shortest edge
vectors that give the same images, and in ``shortest`` the least of their lengths. The dot products
of a point with the lattice's ``duals`` are its coefficients in those vectors. Points and vectors
are stored unscaled, but all lengths, distances and error bounds are measured after dividing each
feature by its *scale*, the user's ``feature_scale``.

A row may have up to two columns after its coordinates, in this order. The first is its *segment*:
rows in different segments are never friends. The second is its *length scale*: a pair's distance is
divided by the mean of its two length scales. As columns, they follow their rows through an index.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..._geometry.box import column_bounds
from ..._geometry.lattice import WRAP_ROUNDING, Lattice
from ..._geometry.space import Space, power_of_two_near
from ..._kernels.distance.kinds import TRICLINIC
from ..._kernels.distance.minimum_image import DUALS, N_TABLE_ROWS, UNITS, VECTORS
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers
from .embeddings import EmbeddedPoints, Embedding, PeriodicImages
from .exact_distance import Formula, TreeDistance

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
    has_segments: bool = field(
        kw_only=True
    )  # That column is ignored: no caller pairs two segments.

    @classmethod
    def in_cell(cls, space: Space, lattice: Lattice, has_segments: bool = False) -> Self:
        """Return the distance under a lattice, with the features' scales taken from ``space``.

        ``space`` describes a norm. It must be Euclidean, with no periodic axes of its own.
        """
        return cls(
            kind=TRICLINIC,
            factors=space.scales,
            space=space,
            lattice=lattice,
            has_segments=has_segments,
        )

    def formula(self, length: float) -> Formula:
        """Return the settings of the compiled distance function, at a linking length.

        Pairs with a value of at most ``threshold`` are linked. The formula's ``factors`` are seven
        rows, flattened: the features' units, three lattice vectors from row VECTORS on, and their
        duals from row DUALS on. An image whose value is below the field ``parameter`` is certain to
        be the nearest.
        """
        params, vectors = self.kernel_params(length), self.lattice.vectors
        n_features = len(self.factors)
        factors = np.zeros((N_TABLE_ROWS, n_features + self.has_segments))
        factors[UNITS, :n_features], factors[UNITS, n_features:] = params.units, np.inf
        factors[VECTORS:][: len(vectors), :n_features] = vectors
        factors[DUALS:][: len(vectors), :n_features] = self.lattice.duals
        radius = SINGLE_IMAGE_SHARE * self.lattice.shortest / power_of_two_near(length)
        return Formula(
            kind=TRICLINIC,
            parameter=radius * radius,
            threshold=params.rdist_limit,
            factors=factors.ravel(),
        )

    def pair_distances(self, X: np.ndarray, pairs: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the distance of each pair of rows of ``X``, however large or small it is."""
        X = as_contiguous(reduce_far_rows(self.lattice, X))
        return self.measure(X, X, as_contiguous(pairs), workers)


def reduce_far_rows(lattice: Lattice, X: np.ndarray) -> np.ndarray:
    """Move the rows that are very far from the cell near it, exactly. Further columns are kept."""
    coordinates = X[:, : len(lattice.scales)]
    reduced = lattice.reduce_far_points(coordinates)
    return X if reduced is coordinates else np.hstack([reduced, X[:, len(lattice.scales) :]])


@dataclass(frozen=True)
class PeriodicImageEmbedding(Embedding):
    """Wraps points into the cell and adds images, so that the kd-tree needs no periods."""

    lattice: Lattice = field(kw_only=True)
    has_segments: bool = field(kw_only=True)
    # No point and no query has a larger length scale than this. It is 1 if there are none.
    max_length_scale: float = field(kw_only=True)

    def embed(self, X: np.ndarray) -> EmbeddedPoints:
        """Return the points wrapped into the cell, and a bound on their rounding error.

        Any length scales stay in the last column.
        """
        coordinates = X[:, : len(self.space.scales)]
        # The bound grows with the magnitudes of the coordinates and of the lattice vectors.
        error = WRAP_ROUNDING * self.lattice.max_magnitude(*column_bounds(coordinates))
        wrapped = self.lattice.wrap(coordinates)
        if not self.space.has_length_scales:
            return EmbeddedPoints(wrapped, error)
        # The error is divided by a pair's mean length scale, which is over half of either's own.
        return EmbeddedPoints(np.hstack([wrapped, X[:, -1:]]), 2 * error / float(X[:, -1].min()))

    def segments(self, X: np.ndarray) -> np.ndarray | None:
        """Return each row's segment, or None if the rows have no such column."""
        return X[:, len(self.space.scales)].astype(np.int32) if self.has_segments else None

    def images(self, points: np.ndarray, length: float) -> PeriodicImages:
        """Return the wrapped points followed by their images within about ``length`` of the cell.

        ``points`` come from `embed`. The result also has the row of ``points`` that each comes
        from, and says whether two images of one point may both be within ``length`` of a location.
        """
        radius, n_features = length * self.max_length_scale, len(self.space.scales)
        images, rows = self.lattice.images(points[:, :n_features], radius)
        if self.space.has_length_scales:
            images = np.hstack([images, points[rows, n_features:]])
        return PeriodicImages(images, rows, radius > SINGLE_IMAGE_SHARE * self.lattice.shortest)

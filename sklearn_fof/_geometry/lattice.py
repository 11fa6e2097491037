"""Describe the lattice of a triclinic cell: where a point's images are, and which of them matter.

A *triclinic cell* is a periodic box whose edges, the cell's vectors, may be oblique. An *image* of
a point is that point moved by a *lattice vector*, which is a sum of whole multiples of the cell's
vectors. The *reduced cell* is the cell of the same lattice with the shortest vectors. A point's
*fractional coordinates* are its coefficients in a cell's vectors, and the rows that give them by a
dot product are the cell's *duals*. A direction that has no cell vector is *open*: not periodic.

Points and vectors are in the units of X. Lengths, widths and each point's `Lattice.magnitude` are
*scaled*: they are measured after each feature has been divided by its scale.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._runtime import kernels
from .._runtime.fork import cached_property
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches
from .._runtime.small_arrays import least
from .box import column_bounds
from .lattice_reduction import (
    Vector,
    as_fractions,
    as_integers,
    combine,
    minkowski_reduction,
    normal_and_distance,
)

# Moving a point by a lattice vector rounds it by less than this fraction of `Lattice.magnitude`.
# The 32 is a safety factor.
WRAP_ROUNDING = 32 * float(np.finfo(float).eps)

# A point is far if its magnitude is over this many times the least width of the reduced cell.
# Wrapping a far point in floating point would round it too much.
FAR = 2.0**36

# Images are made this much further out than needed, as a fraction of the reduced cell's width. That
# covers the rounding of every point that is not far.
IMAGE_MARGIN = 1 / 256

# A lattice is remembered only if it has at most this many features.
MAX_REMEMBERED_FEATURES = 64


class Slabs(NamedTuple):
    """The regions between pairs of parallel planes, one for each vector of a cell.

    ``normals @ x`` gives the scaled distances of a point x along the normals. For every lattice
    vector v except 0, there is some k for which ``abs(normals[k] @ v) >= widths[k]``.
    """

    normals: np.ndarray  # (n_vectors, n_features)
    widths: np.ndarray  # (n_vectors,)

    @property
    def duals(self) -> np.ndarray:
        """Return the duals of a cell, provided that these slabs lie between its faces."""
        return self.normals / self.widths[:, None]


class Lattice:
    """The periodic lattice of a triclinic cell.

    Parameters
    ----------
    cell : ndarray of shape (n_features, n_features)
        One cell vector to a row, or zeros for an open direction. The rows that are not 0 must be
        linearly independent, and at most three. The user gives this matrix as ``boxsize``.
    scales : ndarray of shape (n_features,)
        What each feature is divided by before a length is measured: the user's ``feature_scale``.

    Attributes
    ----------
    cell_vectors : ndarray of shape (n_vectors, n_features)
        The rows of ``cell`` that are not 0.
    periodic_features : ndarray of int
        The features in which an image can differ from its point.
    integer_vectors, denominator : lists of Python integers, and int
        The scaled ``cell_vectors``, exactly, as numerators and their common denominator.
    change_of_basis : ndarray of Python integers, of shape (n_vectors, n_vectors)
        The matrix that turns the ``cell_vectors`` into those of the reduced cell.
    vectors : ndarray of shape (n_vectors, n_features)
        The vectors of the reduced cell, each entry rounded once.
    duals : ndarray of shape (n_vectors, n_features)
        The duals of the reduced cell.
    widths, lengths : ndarray of shape (n_vectors,)
        The distances between the reduced cell's opposite faces, and the lengths of its vectors.
    shortest : float
        The length of the shortest lattice vector except 0.
    """

    def __init__(self, cell: np.ndarray, scales: np.ndarray) -> None:
        self.cell_vectors, self.scales = cell[cell.any(axis=1)], scales
        self.periodic_features = np.flatnonzero(cell.any(axis=0))
        self.integer_vectors, self.denominator = as_integers(self.cell_vectors, scales)
        change_of_basis = minkowski_reduction(self.integer_vectors)
        self.change_of_basis = np.array(change_of_basis, object)
        unscaled, denominator = as_integers(self.cell_vectors, np.ones(len(scales)))
        self.vectors = np.array(
            [[x / denominator for x in vector] for vector in combine(change_of_basis, unscaled)]
        )
        # Two opposite faces are parallel to every vector but one.
        reduced_faces = self.slabs(
            combine(change_of_basis, self.integer_vectors), lambda k, j: j != k
        )
        self.duals, self.widths = reduced_faces.duals, reduced_faces.widths
        self.lengths = np.sqrt(np.square(self.vectors / scales).sum(axis=1))
        self.shortest = least(self.lengths)
        # `reduce_far_points` moves points to fractional coordinates between -1.5 and 1.5, where
        # they must not count as far. The factor 4 allows for their magnitude being greater than
        # that of the origin, which is the one computed here.
        if 4 * sum(self.lengths.tolist()) > FAR * least(self.widths):
            raise ValueError(
                f"boxsize is as good as singular: its lattice is {self.lengths.max():g} long but "
                f"only {self.widths.min():g} wide, in units of feature_scale if there is one. For "
                "an open direction, give a row of zeros."
            )

    @classmethod
    def of(cls, cell: np.ndarray, scales: np.ndarray) -> "Lattice":
        """Return the lattice of a cell. It is built only once for a series of fits in that cell."""
        if len(scales) > MAX_REMEMBERED_FEATURES:
            return cls(cell, scales)
        return remembered_lattice(cell.astype(float).tobytes(), scales.astype(float).tobytes())

    def slabs(
        self, integer_vectors: list[Vector], is_parallel: Callable[[int, int], bool]
    ) -> Slabs:
        """Return a slab for each of the scaled vectors, which are numerators over ``denominator``.

        Slab k is parallel to each vector j for which ``is_parallel(k, j)`` is true. Its normal and
        width are those of the part of vector k that is orthogonal to those vectors.
        """
        normals_and_widths = (
            normal_and_distance(
                vector,
                [other for j, other in enumerate(integer_vectors) if is_parallel(k, j)],
                self.denominator,
            )
            for k, vector in enumerate(integer_vectors)
        )
        normals, widths = map(np.array, zip(*normals_and_widths, strict=True))
        return Slabs(normals / self.scales, widths)

    @cached_property
    def faces(self) -> Slabs:
        """Return the slabs between opposite faces of the cell as it was given, not reduced."""
        return self.slabs(self.integer_vectors, lambda k, j: j != k)

    @cached_property
    def orthorhombic_box(self) -> Slabs:
        """Return the slabs of the rectangular box that Gram-Schmidt makes of the given cell.

        That box has the volume of the cell. The simulation program GROMACS keeps its atoms in it.
        """
        return self.slabs(self.integer_vectors, lambda k, j: j < k)

    @cached_property
    def open_directions(self) -> np.ndarray:
        """Return one row for each open direction, which gives a point's scaled distance along it.

        In scaled coordinates, the directions are orthonormal, and orthogonal to the lattice.
        """
        # Project the lattice out of the coordinate axes. Then take the longest remainder as a
        # direction, project that out too, and repeat.
        remainders, directions = np.eye(len(self.scales)), []
        for normal in self.orthorhombic_box.normals * self.scales:
            remainders -= np.outer(remainders @ normal, normal)
        for _ in range(len(remainders) - len(self.vectors)):
            norms = np.linalg.norm(remainders, axis=1)
            directions.append(direction := remainders[norms.argmax()] / norms.max())
            remainders -= np.outer(remainders @ direction, direction)
        return np.reshape(directions, (-1, len(remainders))) / self.scales

    @property
    def max_distance(self) -> float:
        """Return an upper bound on the distance from one point to the nearest image of another.

        It is inf if a direction is open.
        """
        if len(self.vectors) < len(self.scales):
            return math.inf
        # The orthorhombic box of any cell tiles space, so half of its diagonal is a bound. The
        # sides of the reduced cell's box are no longer than its vectors.
        return min(math.hypot(*self.orthorhombic_box.widths), math.hypot(*self.lengths)) / 2

    @cached_property
    def max_fractional_offsets(self) -> np.ndarray:
        """Return bounds on the fractional coordinates of the offset to a nearest image."""
        # That offset projects onto each vector of the reduced cell by at most half of the vector.
        duals = self.duals * self.scales
        return np.abs(duals @ duals.T) @ self.lengths**2 / 2

    def magnitude(self, X: np.ndarray) -> np.ndarray:
        """Return, for each point, the size of the numbers that arise in finding its images.

        The rounding error of those images is proportional to it.
        """
        with np.errstate(over="ignore"):
            sizes = np.abs(X[..., self.periodic_features]) / self.scales[self.periodic_features]
            return sizes.sum(axis=-1) + self.lengths.sum()

    def max_magnitude(self, lowest: np.ndarray, highest: np.ndarray) -> float:
        """Return the greatest `magnitude` of any point in the box with these two corners."""
        sizes = np.maximum(-lowest, highest).take(self.periodic_features).tolist()
        scales = self.scales.take(self.periodic_features).tolist()
        scaled = [max(size, 0) / scale for size, scale in zip(sizes, scales, strict=True)]
        return sum(scaled) + sum(self.lengths.tolist())

    def reduce_far_points(self, X: np.ndarray) -> np.ndarray:
        """Return the points, with each far one (see `FAR`) replaced by an image near the origin.

        The image is found in exact arithmetic and rounded once. ``X`` is never changed, and is
        itself returned if its bounding box shows that no point is far.
        """
        limit = FAR * least(self.widths)
        if self.max_magnitude(*column_bounds(X)) <= limit:
            return X
        X, far = X.astype(np.float64), np.flatnonzero(self.magnitude(X) > limit)
        points, duals = as_fractions(X[far]), as_fractions(self.duals.T)
        # A shift is the fractional coordinates, rounded to Python integers. The duals are not
        # exact, so one shift may not bring a point all the way.
        while np.abs(shifts := np.frompyfunc(round, 1, 1)(points @ duals)).max(initial=0) > 1:
            points -= shifts @ self.change_of_basis @ as_fractions(self.cell_vectors)
        X[far] = points
        if self.magnitude(X[far]).max(initial=0) > limit:
            raise ValueError(
                "X lies so far along an open direction of boxsize that float64 cannot place it in "
                "the cell. Subtract an offset."
            )
        return X

    def wrap(self, X: np.ndarray) -> np.ndarray:
        """Return a float64 copy of the points, moved into the reduced cell.

        Far points must first go through `reduce_far_points`.
        """
        wrapped = as_contiguous(X.astype(np.float64, order="C"))
        for start, stop in batches(len(X)):
            kernels.periodic_images.wrap_points(wrapped, start, stop, self.vectors, self.duals)
        return wrapped

    def images(self, wrapped: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the points followed by their images near the reduced cell, and their sources.

        ``wrapped`` comes from `wrap`, and a source is the index in it of the original point.
        ``length`` is a scaled search radius. For any location in the reduced cell, the result holds
        each point's nearest image to that location, if that image is within the radius.
        """
        # A depth is how far beyond a face images are needed, in widths of the reduced cell.
        limits = zip(self.widths.tolist(), self.max_fractional_offsets.tolist(), strict=True)
        depths = np.array(
            [min(float(length) / width, most) + IMAGE_MARGIN for width, most in limits]
        )
        parts = [(wrapped := as_contiguous(wrapped), np.arange(len(wrapped), dtype=np.int32))]
        parts += [
            kernels.periodic_images.list_images(wrapped, *batch, self.vectors, self.duals, depths)
            for batch in batches(len(wrapped), BATCH_SIZE // 8)
        ]
        points, rows = zip(*parts, strict=True)
        return np.concatenate(points), np.concatenate(rows)


@lru_cache(maxsize=8)
def remembered_lattice(cell_bytes: bytes, scale_bytes: bytes) -> Lattice:
    """Return the lattice of a cell and its scales, which are given as the bytes of float64."""
    scales = np.frombuffer(scale_bytes).copy()
    return Lattice(np.frombuffer(cell_bytes).reshape(-1, len(scales)), scales)

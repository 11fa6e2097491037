"""Find the few points that may have a friend across a face of a triclinic cell.

A *triclinic cell* is a periodic box whose edges may be oblique. Its *lattice* is the set of shifts
that take a point to its periodic images. *Friends* are points within the linking length.

A `Slabs` is a set of directions, its *normals*, each with a width. Every nonzero shift of the
lattice goes at least that width along one of the normals, forwards or backwards. So if a point is
within the linking length of a shifted image of another, the two unshifted points are at least
``width - length`` apart along some normal, wherever they lie. The *boundary layer* is the set of
points that are at least that far from some other point along a normal. If all points are inside the
cell, the layer is at most one length deep. If some are outside, as when a simulation does not wrap
them, it grows deeper.

If each point has a *length scale*, the linking length of a pair is multiplied by the mean of its
two. Each point then covers half of its own linking length on either side of its projection, and a
pair's two ranges must together span the width. So only the points near a large one go deep.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry.lattice import WRAP_ROUNDING, Lattice, Slabs
from .._runtime.parallel import Workers, batches

# The points come in the order of a kd-tree, in which consecutive ones lie close together. So a
# *block* of this many can often be skipped at once.
BLOCK_POINTS = 1 << 7

# This many points are projected at a time. It is a multiple of BLOCK_POINTS.
BATCH_POINTS = 1 << 15

# The slabs are chosen from a sample of about this many points.
SAMPLE_POINTS = 1024


@dataclass(frozen=True)
class Projection:
    """Some points, with the range that each block of them covers along each normal."""

    slabs: Slabs
    points: np.ndarray  # of shape (n_features, n_points)
    lows: np.ndarray  # the lowest projection of each block, of shape (n_normals, n_blocks)
    highs: np.ndarray  # the highest projection of each block, of that shape too
    error: float  # a bound on the rounding of any projection
    length_scales: np.ndarray  # of shape (n_points,), and all 1 if the points have none
    block_scales: np.ndarray  # the largest length scale in each block, or a single 1

    @classmethod
    def of(cls, points: np.ndarray, slabs: Slabs, magnitude: float, workers: Workers) -> Self:
        """Project the columns of ``points`` onto the normals, on the threads of ``workers``.

        ``magnitude`` bounds the sum of the cell's edge lengths and a point's absolute coordinates,
        on the axes that a shift can change (see `Lattice.max_magnitude`). The rounding error of a
        projection is below ``WRAP_ROUNDING * magnitude``. If ``points`` has one row more than the
        normals have components, that row holds the length scales.
        """
        n_features, n_points = slabs.normals.shape[1], points.shape[1]
        if len(points) > n_features:
            points, length_scales = points[:n_features], points[n_features]
            block_scales = np.maximum.reduceat(length_scales, np.arange(0, n_points, BLOCK_POINTS))
        else:
            length_scales, block_scales = np.broadcast_to(1.0, n_points), np.ones(1)

        def block_ranges(batch: tuple[int, int]) -> np.ndarray:
            along = project(slabs, points[:, slice(*batch)])
            starts = np.arange(0, along.shape[1], BLOCK_POINTS)
            ends = np.minimum, np.maximum
            return np.array([end.reduceat(along, starts, axis=1) for end in ends])

        parts = workers.map(block_ranges, batches(points.shape[1], BATCH_POINTS))
        lows, highs = np.concatenate(parts, axis=2)
        return cls(
            slabs, points, lows, highs, WRAP_ROUNDING * magnitude, length_scales, block_scales
        )

    def boundary_layer(self, others: "Projection", length: float, extra: float = 0) -> np.ndarray:
        """Return the points that may be within the length of a periodic image of one of ``others``.

        The result holds column numbers of ``points``, increasing. ``others`` may be these points.
        The layer is made deeper by the distance ``extra``.
        """
        half_length = length / 2 * (1 + 1e-9)  # The 1e-9, like the errors, allows for rounding.
        with np.errstate(over="ignore", invalid="ignore"):
            # The ranges that such a pair covers span at least this along one of the normals.
            min_span = self.slabs.widths - (extra * (1 + 1e-9) + self.error + others.error)
            # A range strictly between these bounds does not span that with any of the others.
            radii = half_length * others.block_scales
            lower = (others.highs + radii).max(axis=1) - min_span
            upper = (others.lows - radii).min(axis=1) + min_span

        def leaves_interior(lows: np.ndarray, highs: np.ndarray, scales: np.ndarray) -> np.ndarray:
            """Mask the ranges that leave (lower, upper) along any normal, or overflowed to NaN."""
            with np.errstate(over="ignore", invalid="ignore"):
                lows, highs = lows - half_length * scales, highs + half_length * scales
            return ~((lows > lower[:, None]) & (highs < upper[:, None])).all(axis=0)

        def search(blocks: np.ndarray) -> np.ndarray:
            """Return the columns, within these blocks, of the points in the boundary layer."""
            columns = np.add.outer(blocks * BLOCK_POINTS, np.arange(BLOCK_POINTS)).ravel()
            columns = columns[columns < self.points.shape[1]]
            along = project(self.slabs, np.array([axis[columns] for axis in self.points]))
            return columns[leaves_interior(along, along, self.length_scales[columns])]

        blocks = np.flatnonzero(leaves_interior(self.lows, self.highs, self.block_scales))
        parts = np.array_split(blocks, len(blocks) * BLOCK_POINTS // BATCH_POINTS + 1)
        return np.concatenate([search(part) for part in parts])


def project(slabs: Slabs, points: np.ndarray) -> np.ndarray:
    """Return each point's coordinate along each normal, with shape (n_normals, n_points)."""
    with np.errstate(over="ignore", invalid="ignore"):
        return slabs.normals @ points.astype(np.float64, copy=False)


def best_slabs(lattice: Lattice, points: np.ndarray) -> Slabs:
    """Return the slabs that the points stick out of least, which give the thinnest boundary layer.

    Simulation programs wrap their points either into the cell, whose slabs are ``lattice.faces``,
    or into a rectangular box of the same volume, whose slabs are ``lattice.orthorhombic_box``.
    """
    sample = points[:, :: points.shape[1] // SAMPLE_POINTS + 1]

    def widths_covered(slabs: Slabs) -> float:
        """Return the sum of the sample's extents in widths, counting each as at least 1."""
        with np.errstate(over="ignore", invalid="ignore"):
            return float((np.ptp(project(slabs, sample), axis=1) / slabs.widths).clip(1).sum())

    return min(lattice.faces, lattice.orthorhombic_box, key=widths_covered)

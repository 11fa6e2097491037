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

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry.lattice import WRAP_ROUNDING, Lattice, Slabs
from .._kernels.cell.boundary_layer import BLOCK_POINTS
from .._runtime import kernels
from .._runtime.parallel import BATCH_SIZE, Workers, batches

# The points come in the order of a kd-tree, in which consecutive ones lie close together. So a
# *block* of BLOCK_POINTS can often be skipped at once. One call of a kernel takes this many blocks.
BLOCKS_PER_CALL = BATCH_SIZE // BLOCK_POINTS

# The slabs are chosen from a sample of about this many points.
SAMPLE_POINTS = 1024


@dataclass(frozen=True)
class Projection:
    """Some points, with the range that each block of them covers along each normal."""

    slabs: Slabs
    points: np.ndarray  # C-contiguous, with a row for each feature and one for any length scales
    n_points: int  # the number of its columns that hold points
    ranges: np.ndarray  # for each block, as `_kernels.cell.boundary_layer` describes
    error: float  # a bound on the rounding of any projection

    @classmethod
    def of(
        cls, points: np.ndarray, n_points: int, slabs: Slabs, magnitude: float, workers: Workers
    ) -> Self:
        """Project the first columns of ``points`` onto the normals, on the threads of ``workers``.

        ``magnitude`` bounds the sum of the cell's edge lengths and a point's absolute coordinates,
        on the axes that a shift can change (see `Lattice.max_magnitude`). The rounding error of a
        projection is below ``WRAP_ROUNDING * magnitude``.
        """
        ranges = np.empty((math.ceil(n_points / BLOCK_POINTS), 2 * len(slabs.widths) + 1))

        def project(blocks: tuple[int, int]) -> None:
            kernels.boundary_layer.project_blocks(points, n_points, slabs.normals, *blocks, ranges)

        workers.map(project, batches(len(ranges), BLOCKS_PER_CALL))
        return cls(slabs, points, n_points, ranges, WRAP_ROUNDING * magnitude)

    def boundary_layer(self, others: "Projection", length: float, extra: float = 0) -> np.ndarray:
        """Return the points that may be within the length of a periodic image of one of ``others``.

        The result holds column numbers of ``points``, increasing. ``others`` may be these points.
        The layer is made deeper by the distance ``extra``.
        """
        # The 1e-9, like the errors, allows for rounding.
        half_length, slabs = float(length) / 2 * (1 + 1e-9), self.slabs
        margin = float(extra) * (1 + 1e-9) + self.error + others.error
        # The ranges that such a pair covers span nearly a width along one of the normals. A range
        # strictly inside the interior does not span that with any of the others.
        interior = kernels.boundary_layer.find_interior(
            others.ranges, slabs.widths, margin, half_length
        )
        points, limits = (self.points, self.n_points), (self.ranges, interior, half_length)
        return np.concatenate(
            [
                kernels.boundary_layer.list_outside(*points, slabs.normals, *blocks, *limits)
                for blocks in batches(len(self.ranges), BLOCKS_PER_CALL)
            ]
        )


def best_slabs(lattice: Lattice, points: np.ndarray, n_points: int) -> Slabs:
    """Return the slabs that the points stick out of least, which give the thinnest boundary layer.

    Simulation programs wrap their points either into the cell, whose slabs are ``lattice.faces``,
    or into a rectangular box of the same volume, whose slabs are ``lattice.orthorhombic_box``. The
    points are given as a `Projection` holds them.
    """
    step = n_points // SAMPLE_POINTS + 1
    sample = points, math.ceil(n_points / step), step
    return min(
        (lattice.faces, lattice.orthorhombic_box),
        key=lambda slabs: kernels.boundary_layer.widths_covered(*sample, *slabs),
    )

"""Map galaxies into the kd-tree's space, where friends lie in a cylinder along the line of sight.

A galaxy comes as a row of four values: right ascension and declination (its longitude and latitude
on the sky) in degrees, distance from the observer, and *length scale*, which multiplies its linking
lengths. In the tree it is a point with five coordinates: the unit vector of its direction, then its
distance at RADIAL_AXIS, and its length scale. `_kernels.tree.rdist_redshift` compares such points.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.distance.kinds import REDSHIFT
from .._kernels.tree.rdist_redshift import RADIAL_AXIS
from .._runtime.parallel import Workers, convert_in_batches
from .kernel_params import KernelParams
from .space import Space
from .sphere import unit_vectors

# The coordinates of a galaxy in the tree: three for its direction, its distance and length scale.
N_AXES = 5


def embed_galaxies(rows: np.ndarray, out: np.ndarray) -> None:
    """Write each galaxy's unit vector to ``out``, followed by its columns after the two angles."""
    out[:, RADIAL_AXIS:] = rows[:, 2:]
    unit_vectors(latitude=np.radians(rows[:, 1]), longitude=np.radians(rows[:, 0] % 360), out=out)


@dataclass(frozen=True)
class RedshiftSpace(Space):
    """The space of a redshift survey, which is a map of galaxies' directions and distances.

    Friends lie within ``transverse`` of each other across the line of sight, and within ``radial``
    along it. Both lengths are multiplied by the mean of the pair's length scales.

    It inherits ``norm``, ``periods`` and ``scales``. The norm is REDSHIFT, the kernels' code for
    this test, and every period is inf, so no axis is periodic. The ``scales`` are not the galaxies'
    length scales, and decide no link. The tree divides each side of a box by its axis' scale to
    choose which to split, so they shape its boxes like a typical galaxy's cylinder.
    """

    transverse: float
    radial: float

    @classmethod
    def for_galaxies(cls, X: np.ndarray, transverse: float, radial: float) -> "RedshiftSpace":
        """Return the space with these two lengths, scaled for the median galaxy of ``X``."""
        # The medians come from at most 1,000 rows. Clipping keeps the scales positive and finite.
        sample = X[:: len(X) // 1000 + 1, 2:]
        distance, length_scale = np.median(sample, axis=0).clip(1e-100, 1e100)
        across, along = np.clip([transverse, radial], 1e-100, 1e100) * length_scale
        # The unit vectors differ by an angle, which is the length across over the distance. An
        # infinite scale keeps the tree from splitting on the last axis.
        scales = np.array([across / distance] * 3 + [along, np.inf])
        periods = np.full(N_AXES, np.inf)
        return cls(REDSHIFT, periods, scales, transverse, radial)

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the galaxies as the tree's points, in a float64 array of five columns."""
        return convert_in_batches(embed_galaxies, X, N_AXES, workers)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """Return the kernels' parameters, with both of the cylinder's lengths times ``length``.

        ``epsilon`` would allow approximate links, and ``dtype`` is that of the tree's points. Both
        are ignored, since linking is always exact and in float64 here.
        """
        # The kernels measure by how much two galaxies miss being friends, so the limit is 0.
        limit = 0.0
        # The prefilter is a rough SIMD test that must pass all friends. It adds the squares of the
        # offsets across and along the line of sight, each over its length. In the cylinder, each is
        # at most 1. The rest is for rounding.
        prefilter_limit = 2 + 1e-9
        # The kernels read the cylinder's two lengths from here, by axis. The last is a placeholder.
        units = np.array([self.transverse] * 3 + [self.radial, 1.0]) * length
        # The prefilter's factor for each axis. The kernels choose their own for each pair of boxes.
        weights = np.zeros(N_AXES)
        return KernelParams(
            norm=REDSHIFT,
            rdist_limit=limit,
            approximate_limit=limit,
            prefilter_limit=prefilter_limit,
            small_width=length,  # A node no wider, in scales, is tried for linking all at once.
            units=units,
            periods=self.periods,
            weights=weights,
        )

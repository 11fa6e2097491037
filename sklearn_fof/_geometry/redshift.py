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

    Two galaxies are friends (directly linked) if they are within ``transverse`` of each other
    across the line of sight, and within ``radial`` along it. Both of these linking lengths are
    multiplied by the mean of the pair's length scales.

    It inherits ``norm``, ``periods`` and ``scales``. The norm is REDSHIFT, the kernels' code for
    this test, and every period is inf, so no axis is periodic. The ``scales`` are not the galaxies'
    length scales, and decide no link. The *width* of a box is its longest side, after each side is
    divided by its axis' scale. The tree halves boxes along that side, so the scales shape them
    like a typical galaxy's cylinder.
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
        # The scale of the unit vector's axes is the angle that ``across`` subtends at ``distance``.
        # An infinite scale keeps the tree from splitting on the last axis.
        scales = np.array([across / distance] * 3 + [along, np.inf])
        periods = np.full(N_AXES, np.inf)
        return cls(REDSHIFT, periods, scales, transverse, radial)

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        """Return the galaxies as the tree's points, in a float64 array of five columns."""
        return convert_in_batches(embed_galaxies, X, N_AXES, workers)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """Return the kernels' parameters, with ``transverse`` and ``radial`` times ``length``.

        ``epsilon`` would allow approximate links, and ``dtype`` is that of the tree's points. Both
        are ignored, since linking is always exact and in float64 here.
        """
        # The reduced distance (rdist) of two galaxies is the larger of their separations across and
        # along the line of sight, each minus its linking length. So it is at most 0 for friends.
        limit = 0.0
        # The prefilter is a rough SIMD test that must pass all friends. It adds the squares of the
        # two separations, each divided by its linking length. For friends, each square is at most
        # 1. The 1e-9 allows for rounding.
        prefilter_limit = 2 + 1e-9
        # The kernels read the cylinder's two lengths from here, by axis. The last is a placeholder.
        units = np.array([self.transverse] * 3 + [self.radial, 1.0]) * length
        # A placeholder too: the kernels compute the prefilter's axis weights per pair of boxes.
        weights = np.zeros(N_AXES)
        return KernelParams(
            norm=REDSHIFT,
            rdist_limit=limit,
            approximate_limit=limit,
            prefilter_limit=prefilter_limit,
            # Only boxes up to this width are tried for linking without measuring each pair.
            small_width=length,
            units=units,
            periods=self.periods,
            weights=weights,
        )

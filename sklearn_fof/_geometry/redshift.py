"""TODO"""

from dataclasses import dataclass

import numpy as np

from .._kernels.distance.kinds import REDSHIFT
from .._kernels.tree.rdist_redshift import RADIAL_AXIS
from .._runtime.parallel import Workers, convert_in_batches
from .kernel_params import KernelParams
from .space import Space
from .sphere import unit_vectors


def embed_galaxies(rows: np.ndarray, out: np.ndarray) -> None:
    out[:, RADIAL_AXIS:] = rows[:, 2:]
    unit_vectors(np.radians(rows[:, 1]), np.radians(rows[:, 0] % 360), out)


@dataclass(frozen=True)
class RedshiftSpace(Space):
    """Galaxies, as right ascension and declination in degrees, distance, and length scale.

    Friends lie within ``transverse`` across the line of sight and ``radial`` along it. The scales
    only shape the tree's boxes like a typical galaxy's cylinder.
    """

    transverse: float
    radial: float

    @classmethod
    def around(cls, X: np.ndarray, transverse: float, radial: float) -> "RedshiftSpace":
        depth, stretch = np.median(X[:: len(X) // 1000 + 1, 2:], axis=0).clip(1e-100, 1e100)
        across, along = np.clip([transverse, radial], 1e-100, 1e100) * stretch
        scales = np.array([across / depth] * 3 + [along, np.inf])
        return cls(REDSHIFT, np.full(5, np.inf), scales, transverse, radial)

    def embed(self, X: np.ndarray, workers: Workers) -> np.ndarray:
        return convert_in_batches(embed_galaxies, X, 5, workers)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """``length`` multiplies both of the cylinder's lengths."""
        units = np.array([self.transverse] * 3 + [self.radial, 1.0]) * length
        return KernelParams(REDSHIFT, 0.0, 0.0, 2 + 1e-9, length, units, self.periods, np.zeros(5))

"""The space in which each point has its own factor on the linking length, its *length scale*.

Two points are friends if their distance, divided by the mean of their length scales, is at most the
linking length. That quotient serves as the distance in every search. The kd-tree stores the length
scale as one more coordinate, so that each node's box holds the range of its points' length scales.
`_kernels.tree.length_scales` does the dividing.

A length scale belongs to a point. It is unrelated to the ``scales`` of a `Space`, which belong to
the axes.
"""

import sys
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._runtime.parallel import Workers, batches
from .kernel_params import KernelParams
from .space import Space
from .sphere import ArcSpace, arcs_of_angles

# The least and the largest length scale. Within these limits, the square of a distance between two
# friends, in units of the linking length, is well inside the range of float64.
MIN_LENGTH_SCALE, MAX_LENGTH_SCALE = 1e-100, 1e100


@dataclass(frozen=True)
class LengthScaledSpace(Space):
    """A space whose points end in their length scale. ``periods`` and ``scales`` leave that out."""

    # On a sphere, the points are unit vectors and the kernels measure the angle between them.
    # Their distance is that angle times the radius, which is 1 in any other space.
    on_sphere: bool = False
    radius: float = 1.0

    has_length_scales: ClassVar[bool] = True

    @classmethod
    def of(cls, space: Space) -> Self:
        """Add length scales to a Euclidean, Manhattan or Chebyshev space, or to a sphere."""
        sphere = (True, space.radius) if isinstance(space, ArcSpace) else ()
        return cls(space.norm, space.periods, space.scales, *sphere)

    def kernel_params(self, length: float, epsilon: float, dtype: np.dtype) -> KernelParams:
        """Return the kernels' parameters for a linking length, which on a sphere is an arc."""
        return super().kernel_params(min(length / self.radius, sys.float_info.max), epsilon, dtype)

    def distances(self, rdists: np.ndarray, params: KernelParams) -> np.ndarray:
        """Convert reduced distances to distances that are divided by their mean length scale."""
        return arcs_of_angles(super().distances(rdists, params), self.radius)

    def kernel_params_between(
        self, length: float, max_length: float, dtype: np.dtype
    ) -> KernelParams:
        """Return parameters that link all pairs within ``length``, and none beyond ``max_length``.

        An infinite unit keeps the last axis out of the norm.
        """
        params = self.weighted_params(length, max_length, dtype)
        return params._replace(
            units=np.append(params.units, np.inf),
            periods=np.append(params.periods, np.inf),
            weights=np.append(params.weights, 0.0),
            has_length_scales=True,
            on_sphere=self.on_sphere,
        )


def append_length_scales(
    points: np.ndarray, length_scales: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return a float64 copy of the points, with their length scales as one more column."""
    extended = np.empty((len(points), points.shape[1] + 1))

    def copy_batch(batch: tuple[int, int]) -> None:
        rows = slice(*batch)
        # NumPy copies a few long columns faster than many short rows.
        for k, column in enumerate([*points[rows].T, length_scales[rows]]):
            extended[rows, k] = column

    workers.map(copy_batch, batches(len(points), (1 << 16) // extended.shape[1] + 1))
    return extended

"""Measure listed pairs of points with the kd-tree's own formula.

``points[k, i]`` is coordinate k of point i, as the tree stores it: embedded in ``space``, and
ending in its length scale if the space has those. ``pairs`` is an int32 array of shape (n_pairs, 2)
that holds such numbers i. Two points are *friends* if they are within the linking length.
"""

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._geometry.space import Space
from .._runtime import kernels
from .._runtime.kernels import as_contiguous


def keep_friends(
    points: np.ndarray, params: KernelParams, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs that are friends, and their reduced distances. ``pairs`` is overwritten."""
    rdists = np.empty(len(pairs))
    count = kernels.cross_pairs.keep_friends(points, tuple(params), pairs, rdists)
    return pairs[:count], rdists[:count]


def to_distances(
    space: Space, points: np.ndarray, pairs: np.ndarray, rdists: np.ndarray, params: KernelParams
) -> np.ndarray:
    """Return the distances of some friends, given their reduced distances under ``params``.

    A pair that is so close that its square may have underflowed is measured again.
    """

    def measure(indices: np.ndarray, length: float) -> np.ndarray:
        other = space.kernel_params_between(length, length, points.dtype)
        _, values = keep_friends(points, other._replace(rdist_limit=np.inf), pairs[indices])
        return space.distances(values, other)

    if not params.rdist_limit:  # At a linking length of 0, friends coincide.
        return np.zeros(len(pairs))
    unit = float(params.units[0] / space.scales[0])
    return space.remeasure_extremes(space.distances(rdists, params), unit, measure)


def side_by_side(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``points`` and ``pairs`` for measuring each row of one matrix against the other's."""
    points = np.concatenate([first.T, second.T], axis=1, dtype=np.float64)
    pairs = np.arange(2 * len(first), dtype=np.int32).reshape(2, -1).T
    return as_contiguous(points), as_contiguous(pairs)

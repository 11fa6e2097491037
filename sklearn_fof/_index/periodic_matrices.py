"""Compute matrices of distances in a periodic box or a triclinic cell, for clustering scores.

The result has the distance from each row of ``X`` to the nearest periodic image of each row of
``Y``, with each feature divided by its scale. Both are float64. These distances decide no link, so
they may round differently from those of a fit. The matrix is computed in blocks that fit the cache.
"""

import itertools

import numpy as np

from .._geometry.lattice import Lattice
from .._geometry.space import NORM_UFUNCS, Space
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.blas import one_blas_thread
from .._runtime.parallel import row_slices

# A block of the matrix has about this many entries.
BLOCK_ENTRIES = 1 << 14

# Between these magnitudes, no square that matters underflows or overflows.
SAFE_MAGNITUDES = 1e-100, 1e100

# `cell_distances` compares each pair with at most this many further images, and their opposites.
MAX_SHIFTS = 62


def box_distances(space: Space, X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the distances under the norm of ``space``, in which any axis may have a period."""
    periods, scales = space.periods, space.scales
    # The remainder is exact, and leaves each difference within two periods.
    X, Y = np.fmod(X, periods), np.fmod(Y, periods).T.copy()
    with np.errstate(over="ignore"):
        largest = max(np.abs(X / scales).max(), np.abs(Y.T / scales).max())
    adds_squares = space.norm == EUCLIDEAN and SAFE_MAGNITUDES[0] < largest < SAFE_MAGNITUDES[1]
    # These ufuncs, such as np.hypot, combine the distance so far with the difference on one more
    # axis. The two are the same ufunc except under the cylinder norm.
    add_axis, add_last_axis = (np.add, np.add) if adds_squares else NORM_UFUNCS[space.norm]
    distances = np.zeros((len(X), Y.shape[1]))
    with np.errstate(over="ignore"):
        for rows, k in itertools.product(
            row_slices(len(X), Y.shape[1], BLOCK_ENTRIES), range(len(periods))
        ):
            differences = X[rows, k, None] - Y[k]
            if periods[k] < np.inf:
                differences -= periods[k] * np.rint(differences / periods[k])
            if scales[k] != 1:
                differences /= scales[k]
            (np.square if adds_squares else np.abs)(differences, out=differences)
            add = add_last_axis if k == len(periods) - 1 else add_axis
            add(distances[rows], differences, out=distances[rows])
    return np.sqrt(distances, out=distances) if adds_squares else distances


def cell_distances(lattice: Lattice, X: np.ndarray, Y: np.ndarray) -> np.ndarray | None:
    """Return the Euclidean distances in a triclinic cell, or None if it is too extreme for this.

    Rounding the fractional coordinates of a difference d gives a near image. Moving that by plus or
    minus a lattice vector v lowers its square by at most ``2 * abs(d @ v) - v @ v``.
    """
    X, Y = (lattice.reduce_far_points(rows) / lattice.scales for rows in (X, Y))
    vectors, duals = lattice.vectors / lattice.scales, lattice.duals * lattice.scales
    reaches = np.floor(lattice.max_fractional_offsets + 0.5)
    largest = max(np.abs(X).max(), np.abs(Y).max(), lattice.lengths.max())
    is_safe = SAFE_MAGNITUDES[0] < lattice.shortest and largest < SAFE_MAGNITUDES[1]
    if not is_safe or np.prod(2 * reaches + 1) > 2 * MAX_SHIFTS + 1:
        return None
    steps = np.array(list(itertools.product(*(range(-r, r + 1) for r in reaches.astype(int)))))
    shifts = steps[len(steps) // 2 :] @ vectors  # These are 0, and one of each opposite two.
    squared_shifts = np.square(shifts).sum(axis=1, keepdims=True)
    distances, columns = np.empty((len(X), len(Y))), Y.T.copy()
    with one_blas_thread():
        for rows in row_slices(len(X), len(Y), BLOCK_ENTRIES):
            differences = (X[rows].T[:, :, None] - columns[:, None]).reshape(len(columns), -1)
            differences -= vectors.T @ np.rint(duals @ differences)
            gains = (2 * shifts) @ differences
            np.abs(gains, out=gains)
            gains -= squared_shifts
            squares = np.einsum("ij,ij->j", differences, differences) - gains.max(axis=0)
            distances[rows] = np.sqrt(squares.clip(0)).reshape(-1, len(Y))
    return distances

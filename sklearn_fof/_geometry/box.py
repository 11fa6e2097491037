"""Find the bounding box of points, and wrap points into an axis-aligned periodic box.

``periods`` holds the side L of the periodic box along each axis, or inf if the axis is not
periodic. To find the nearest periodic image, the compiled kernels shift the difference of two
coordinates by at most one period, so they need coordinates in [-L/2, L]. That range contains both
usual conventions, [0, L] and [-L/2, L/2], so points in either need not be moved or copied.

A batch is a ``(start, stop)`` range of rows. A `Workers` shares tasks between threads, but
``Workers()``, with no arguments, runs them all on the calling thread.
"""

import math

import numpy as np

from .._kernels.tree.boxes import HIGH, LOW
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers, batches, copy_rows
from .._runtime.small_arrays import filled, least


def value_range(X: np.ndarray) -> tuple[float, float]:
    """Return the least and the largest of all the values. Both are NaN unless all are finite.

    ``X`` must hold float32 or float64 in native byte order, and not be empty.
    """
    return kernels.build.value_range(as_contiguous(X.ravel("K")))


def column_bounds(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest and the highest value of each column, or inf and -inf if X has no rows."""
    corners = np.empty((2, X.shape[1]))  # The kernel writes a batch's low and high corner here.
    lowest, highest = filled(X.shape[1], np.inf), filled(X.shape[1], -np.inf)
    for start, stop in batches(len(X)):
        kernels.build.bounding_box(as_contiguous(X[start:stop]), corners)
        lowest, highest = np.minimum(lowest, corners[LOW]), np.maximum(highest, corners[HIGH])
    return lowest, highest


def lies_inside(X: np.ndarray, periods: np.ndarray, workers: Workers) -> bool:
    """Return True if a quick test shows that `wrap_into_box` has no point to move.

    The test is that all coordinates, even on axes that are not periodic, lie in [-L/2, L] for the
    shortest period L. So False does not mean that a point must move.
    """
    shortest = least(periods)

    def batch_lies_inside(batch: tuple[int, int]) -> bool:
        low, high = value_range(X[slice(*batch)])
        return -shortest / 2 <= low and high <= shortest

    return shortest == math.inf or all(workers.map(batch_lies_inside, batches(len(X))))


def wrap_into_box(X: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the points moved into [-L/2, L] on each periodic axis, by whole periods and exactly.

    ``X`` is never changed, and is itself returned if no point moves. The result has the dtype of
    ``X``, or float64 if that dtype would round a moved coordinate.
    """
    if periods.min() == np.inf:
        return X
    wrapped = X
    for start, stop in batches(len(X)):
        rows = X[start:stop]
        if lies_inside(rows, periods, Workers()):
            continue
        for axis in np.flatnonzero(np.isfinite(periods)):
            period, column = periods[axis], rows[:, axis].astype(np.float64)
            outside = np.flatnonzero((column < -period / 2) | (column > period))
            if not len(outside):
                continue
            # fmod is exact, and so is adding L to a value between -L and -L/2 (Sterbenz's lemma).
            moved = np.fmod(column[outside], period)
            moved[moved < -period / 2] += period
            with np.errstate(over="ignore"):
                fits_dtype = np.array_equal(moved.astype(wrapped.dtype), moved)
            if wrapped is X or not fits_dtype:
                wrapped = copy_rows(wrapped, X.dtype if fits_dtype else np.float64, Workers())
            wrapped[start + outside, axis] = moved
    return wrapped

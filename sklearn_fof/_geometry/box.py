"""TODO"""

import math

import numpy as np

from .._kernels.tree.boxes import HIGH, LOW
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers, batches, copy_rows


def column_bounds(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest value of each column; inf and -inf if there is no row."""
    lowest, highest = np.full(X.shape[1], np.inf), np.full(X.shape[1], -np.inf)
    box = np.empty((2, X.shape[1]))
    for start, stop in batches(len(X)):
        kernels.build.bounding_box(as_contiguous(X[start:stop]), box)
        lowest, highest = np.minimum(lowest, box[LOW]), np.maximum(highest, box[HIGH])
    return lowest, highest


def lies_inside(X: np.ndarray, periods: np.ndarray, workers: Workers) -> bool:
    """A quick test that `wrap_into_box` has nothing to move. It may be false though there is nothing."""
    shortest = float(periods.min())

    def inside(span: tuple[int, int]) -> bool:
        rows = X[slice(*span)]
        return -shortest / 2 <= float(rows.min()) and float(rows.max()) <= shortest

    return shortest == math.inf or all(workers.map(inside, batches(len(X))))


def wrap_into_box(X: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Move points into [-L/2, L] on each periodic axis, by whole periods and without rounding."""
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
            moved = np.fmod(column[outside], period)
            moved[moved < -period / 2] += period
            with np.errstate(over="ignore"):
                fits = np.array_equal(moved.astype(wrapped.dtype), moved)
            if wrapped is X or not fits:
                wrapped = copy_rows(wrapped, X.dtype if fits else np.float64, Workers())
            wrapped[start + outside, axis] = moved
    return wrapped

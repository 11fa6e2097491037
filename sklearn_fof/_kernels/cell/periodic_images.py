"""Wrap points into a triclinic cell, and list their periodic images near it.

The cell has up to three edge vectors, which are the rows of ``vectors``. An *image* of a point is
that point moved by whole multiples of them. The dot products of a point with the rows of ``duals``
are its *fractional coordinates*, which lie from 0 to 1 inside the cell. Both arrays have the shape
(n_vectors, n_features). ``X`` has a point in each row.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller

# A cell has at most this many vectors.
MAX_VECTORS = 3

# The rows of the array of `find_shifts`.
LOWEST = 0
N_SHIFTS = 1


def fractional(X: np.ndarray, i: int, duals: np.ndarray, v: int) -> float:
    """Return the fractional coordinate of point ``i`` along vector ``v``."""
    total = 0.0
    for k in range(duals.shape[1]):
        total += coordinate(X, i, k) * coordinate(duals, v, k)
    return total


# pythran export wrap_points(
#     float64[:, :] order(C), int, int, float64[:, :] order(C), float64[:, :] order(C))
def wrap_points(
    X: np.ndarray, start: int, stop: int, vectors: np.ndarray, duals: np.ndarray
) -> None:
    """Move the points from ``start`` up to ``stop`` into the cell, in place."""
    cells = np.empty(MAX_VECTORS)
    for i in range(start, stop):
        assert i >= 0
        for v in range(len(vectors)):
            cells[v] = np.floor(fractional(X, i, duals, v))
        for k in range(X.shape[1]):
            shift = 0.0
            for v in range(len(vectors)):
                shift += cells[v] * vectors[v, k]
            X[i, k] -= shift


def find_shifts(
    X: np.ndarray, i: int, duals: np.ndarray, depths: np.ndarray, shifts: np.ndarray
) -> int:
    """Find the multiples of each vector that leave point ``i`` within its depth of the cell.

    They are ``shifts[N_SHIFTS, v]`` consecutive integers from ``shifts[LOWEST, v]`` on, and always
    include 0. Return the number of their combinations.
    """
    n_combinations = 1
    for v in range(len(duals)):
        # The point is in the cell but for rounding. The limits keep even NaN from the conversion.
        place = larger(smaller(fractional(X, i, duals, v), 2.0), -1.0)
        below, above = int(larger(depths[v] + place, 0.0)), int(larger(1 + depths[v] - place, 0.0))
        shifts[LOWEST, v], shifts[N_SHIFTS, v] = -below, below + above + 1
        n_combinations *= below + above + 1
    return n_combinations


# pythran export list_images(
#     float64[:, :] order(C), int, int, float64[:, :] order(C), float64[:, :] order(C), float64[:])
def list_images(
    X: np.ndarray, start: int, stop: int, vectors: np.ndarray, duals: np.ndarray, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """List the images near the cell of the points from ``start`` up to ``stop``, which are in it.

    Those are the images whose fractional coordinate v is from ``-depths[v]`` to ``1 + depths[v]``,
    for every v. The points themselves are left out. Return the images, and the row of each one's
    point.
    """
    shifts, count = np.empty((2, MAX_VECTORS), np.int32), 0
    for i in range(start, stop):
        count += find_shifts(X, i, duals, depths, shifts) - 1
    images, rows, count = np.empty((count, X.shape[1])), np.empty(count, np.int32), 0
    multiples = np.empty(MAX_VECTORS)
    for i in range(start, stop):
        for combination in range(find_shifts(X, i, duals, depths, shifts)):
            # The digits of the combination's number give the multiples.
            rest, is_shifted = combination, False
            for v in range(len(vectors)):
                n_shifts = int(shifts[N_SHIFTS, v])
                multiples[v] = shifts[LOWEST, v] + (rest % n_shifts if n_shifts > 1 else 0)
                rest = rest // n_shifts if n_shifts > 1 else rest
                is_shifted = is_shifted or multiples[v] != 0
            if is_shifted:
                assert count >= 0
                for k in range(X.shape[1]):
                    x = float(coordinate(X, i, k))
                    for v in range(len(vectors)):
                        x += multiples[v] * vectors[v, k]
                    images[count, k] = x
                rows[count] = i
                count += 1
    return images, rows

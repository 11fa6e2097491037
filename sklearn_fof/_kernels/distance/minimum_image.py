"""The exact distance in a triclinic cell: the float64 reduced distance to the minimum image.

A *triclinic cell* is a periodic box whose edges, up to three *lattice vectors*, need not lie along
the axes. The reduced distance (``rdist``) is the sum of the squared differences, after each has
been divided by its feature's *unit*. That is the user's ``feature_scale`` for it (1 by default),
times a power of two near the linking length.

An *image* is a periodic copy of the second point. It is given by three integer coefficients: that
many of each lattice vector are subtracted from the difference of the two points. With all three 0,
the reduced distance is the non-periodic one, to the last bit. The minimum image is the nearest one.

Writing the difference as a combination of the lattice vectors, and rounding the coefficients, gives
an image that is near, but not always the nearest. The lattice vectors are the shortest that give
this lattice (a Minkowski basis). So any image but the nearest has a nearer one among its 26
neighbours, whose coefficients differ by at most 1 each, and a greedy descent finds the minimum.

Every function compares ``X[i]`` with ``Y[j]``. ``feature_difference`` is ``X[i, k] - Y[j, k]`` in
float64, and ``entry(a, k)`` is ``a[k]``. Two fields of ``formula``, the metric's tuple, are read:

- ``formula[FACTORS]`` is a flattened table of shape (7, n_features), whose rows are named below.
- ``formula[PARAMETER]`` is a bound: an image at a smaller reduced distance is sure to be the
  nearest. The field is named for the exponent that it holds under other metrics.

``X`` and ``Y`` may have one column more than that table. It then holds each point's *length scale*,
and the distance is divided by the mean of a pair's two length scales.
"""

import numpy as np

from ..common.arrays import entry, feature_difference
from ..distance.params import FACTORS, PARAMETER

# The rows of the table: each feature's unit, then three lattice vectors, and then their three dual
# vectors. The dot product of a difference with a dual vector is its coefficient for the matching
# lattice vector. If the lattice has fewer than three vectors, the unused rows are 0.
UNITS = 0
VECTORS = 1
DUALS = 4
N_TABLE_ROWS = 7


def minimum_image_rdist(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return the reduced distance from ``X[i]`` to the nearest image of ``Y[j]``."""
    rdist, last = unscaled_rdist(X, i, Y, j, formula), X.shape[1] - 1
    if last < count_features(formula):
        return rdist
    # This is the arithmetic of `tree.length_scales.divide_rdist`.
    return (np.sqrt(rdist) / (0.5 * (float(X[i, last]) + float(Y[j, last])))) ** 2


def count_features(formula: tuple) -> int:
    """Return the number of coordinates of a point, which leaves out any length scale."""
    return len(formula[FACTORS]) // N_TABLE_ROWS


def unscaled_rdist(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return the reduced distance to the nearest image, without regard to length scales."""
    # The differences are multiplied by the sign of the first that is not 0, so that swapping the
    # two points does not change the result, even in its rounding.
    sign = 0.0
    for k in range(count_features(formula)):
        sign = sign if sign != 0 else float(np.sign(feature_difference(X, i, Y, j, k)))
    # Try the image whose three coefficients are 0 first.
    unshifted = image_rdist(X, i, Y, j, formula, sign, (0.0, 0.0, 0.0))
    if unshifted < formula[PARAMETER]:
        return unshifted
    image = (
        sign * rounded_coefficient(X, i, Y, j, formula, DUALS),
        sign * rounded_coefficient(X, i, Y, j, formula, DUALS + 1),
        sign * rounded_coefficient(X, i, Y, j, formula, DUALS + 2),
    )
    best, previous = image_rdist(X, i, Y, j, formula, sign, image), np.inf
    # Descend until the image is certain to be the nearest, or no neighbour is nearer.
    while formula[PARAMETER] <= best < previous:
        previous, a, b, c = best, float(image[0]), float(image[1]), float(image[2])
        # The three digits of a move in base 3 change each coefficient by -1, 0 or 1.
        for move in range(27):
            neighbor = a + (move % 3 - 1), b + (move // 3 % 3 - 1), c + (move // 9 - 1)
            rdist = image_rdist(X, i, Y, j, formula, sign, neighbor)
            if rdist < best:
                best, image = rdist, neighbor
    # Even with rounding errors in the descent, the result never exceeds the non-periodic one.
    return best if best < unshifted else unshifted


def rounded_coefficient(
    X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple, dual: int
) -> float:
    """Return the dot product of ``X[i] - Y[j]`` with row ``dual`` of the table, rounded."""
    total, n_features = 0.0, count_features(formula)
    for k in range(n_features):
        total += feature_difference(X, i, Y, j, k) * entry(formula[FACTORS], dual * n_features + k)
    return np.rint(total)


def image_rdist(
    X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple, sign: float, image: tuple
) -> float:
    """Return the reduced distance to an image, with ``sign * (X[i] - Y[j])`` as the difference."""
    total, n_features = 0.0, count_features(formula)
    for k in range(n_features):
        shift = (
            image[0] * entry(formula[FACTORS], VECTORS * n_features + k)
            + image[1] * entry(formula[FACTORS], (VECTORS + 1) * n_features + k)
            + image[2] * entry(formula[FACTORS], (VECTORS + 2) * n_features + k)
        )
        difference = sign * feature_difference(X, i, Y, j, k) - shift
        total += (difference / entry(formula[FACTORS], UNITS * n_features + k)) ** 2
    return total

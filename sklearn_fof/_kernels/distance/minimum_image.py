"""The one float64 formula of a tilted cell: the separation from the nearest image.

A whole number of each lattice vector is taken from the difference of two points as they were
given. With none taken, it is the separation in open space to the last bit.

Rounding the difference's coefficients gives an image that is near, but not always the nearest.
The vectors are reduced, so any other image has a nearer one among its 26 neighbours.
"""

import numpy as np

from ..common.arrays import entry, feature_difference
from ..distance.params import FACTORS, POWER

# The rows of formula[FACTORS], which is flattened: each feature's unit, three lattice vectors, and
# the three rows that give a difference's coefficients. Unused rows are 0. formula[POWER] is a
# separation within which no other image can be nearer.
UNIT = 0
VECTORS = 1
DUALS = 4


def nearest_image(ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple) -> float:
    # The first difference that is not 0 is made positive, so that the pair's order is of no matter.
    sign = 0.0
    for k in range(ones.shape[1]):
        sign = sign if sign != 0 else float(np.sign(feature_difference(ones, i, others, j, k)))
    direct = from_image(ones, i, others, j, formula, sign, (0.0, 0.0, 0.0))
    if direct < formula[POWER]:
        return direct
    image = (
        sign * coefficient(ones, i, others, j, formula, DUALS),
        sign * coefficient(ones, i, others, j, formula, DUALS + 1),
        sign * coefficient(ones, i, others, j, formula, DUALS + 2),
    )
    best, before = from_image(ones, i, others, j, formula, sign, image), np.inf
    while formula[POWER] <= best < before:
        before, a, b, c = best, float(image[0]), float(image[1]), float(image[2])
        for move in range(27):
            other = a + (move % 3 - 1), b + (move // 3 % 3 - 1), c + (move // 9 - 1)
            value = from_image(ones, i, others, j, formula, sign, other)
            if value < best:
                best, image = value, other
    return best if best < direct else direct


def coefficient(
    ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple, row: int
) -> float:
    total, n = 0.0, ones.shape[1]
    for k in range(n):
        total += feature_difference(ones, i, others, j, k) * entry(formula[FACTORS], row * n + k)
    return np.rint(total)


def from_image(
    ones: np.ndarray, i: int, others: np.ndarray, j: int, formula: tuple, sign: float, image: tuple
) -> float:
    total, n = 0.0, ones.shape[1]
    for k in range(n):
        shift = (
            image[0] * entry(formula[FACTORS], VECTORS * n + k)
            + image[1] * entry(formula[FACTORS], (VECTORS + 1) * n + k)
            + image[2] * entry(formula[FACTORS], (VECTORS + 2) * n + k)
        )
        step = sign * feature_difference(ones, i, others, j, k) - shift
        total += (step / entry(formula[FACTORS], UNIT * n + k)) ** 2
    return total

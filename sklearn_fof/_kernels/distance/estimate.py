"""Settle most pairs of long dense rows by a vectorised sum, without their exact distance.

The exact formula adds its terms one after another, so that it rounds alike on every processor. For
a metric that is a function of a weighted sum of squares, the same sum in eight independent parts is
several times quicker. Its rounding error is bounded, so it decides whether two rows are *friends*
(within the linking length) unless they are almost exactly that length apart.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import entry, feature_difference
from ..distance.exact import dense_distance

# The fields that follow those of `distance.params` in a formula with an estimate. The weights
# multiply the features' differences, and are empty if there is no estimate. Rows whose sum of
# squares is below the first limit are friends, and those above the second are not.
WEIGHTS = 4
SURELY_BELOW = 5
SURELY_ABOVE = 6


def square(X: np.ndarray, i: int, Y: np.ndarray, j: int, weights: np.ndarray, k: int) -> float:
    """Return the square of the weighted difference of two rows in feature ``k``."""
    difference = feature_difference(X, i, Y, j, k) * entry(weights, k)
    return difference * difference


def sum_of_squares(X: np.ndarray, i: int, Y: np.ndarray, j: int, weights: np.ndarray) -> float:
    """Return the sum of the squares of all the weighted differences of two rows."""
    a = b = c = d = e = f = g = h = 0.0
    n_groups = len(weights) // 8
    for group in range(n_groups):
        k = 8 * group
        a += square(X, i, Y, j, weights, k)
        b += square(X, i, Y, j, weights, k + 1)
        c += square(X, i, Y, j, weights, k + 2)
        d += square(X, i, Y, j, weights, k + 3)
        e += square(X, i, Y, j, weights, k + 4)
        f += square(X, i, Y, j, weights, k + 5)
        g += square(X, i, Y, j, weights, k + 6)
        h += square(X, i, Y, j, weights, k + 7)
    total = a + b + c + d + e + f + g + h
    for k in range(8 * n_groups, len(weights)):
        total += square(X, i, Y, j, weights, k)
    return total


def decisive_distance(X: np.ndarray, i: int, Y: np.ndarray, j: int, formula: tuple) -> float:
    """Return -inf for sure friends, inf for rows that surely are not, or the exact distance."""
    if len(formula[WEIGHTS]):
        total = sum_of_squares(X, i, Y, j, formula[WEIGHTS])
        if total < formula[SURELY_BELOW]:
            return -np.inf
        if total > formula[SURELY_ABOVE]:
            return np.inf
    return dense_distance(X, i, Y, j, formula)

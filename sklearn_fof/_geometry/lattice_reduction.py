"""Exact arithmetic on a few lattice vectors, held as arrays of Python's integers.

In floats, a steep tilt would cost as many digits as it has.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

as_fractions = np.frompyfunc(Fraction, 1, 1)


def as_integers(fractions: np.ndarray) -> tuple[np.ndarray, int]:
    """The numerators over one denominator, and that."""
    common = math.lcm(*(item.denominator for item in fractions.flat))
    numerators = np.frompyfunc(lambda item: item.numerator * (common // item.denominator), 1, 1)
    return numerators(fractions), common


def reduction(vectors: np.ndarray) -> np.ndarray:
    """The matrix that turns up to three vectors into the shortest that span the same lattice.

    That is Minkowski's reduction: no vector gets shorter by a multiple of another, or by both.
    """
    change, products = np.eye(len(vectors), dtype=int).astype(object), vectors @ vectors.T
    while move := shortening(products.tolist()):
        step = np.eye(len(vectors), dtype=int).astype(object)
        step[move[0], list(move[1])] = list(move[1].values())
        change, products = step @ change, step @ products @ step.T
    return change


def shortening(products: list[list[int]]) -> tuple[int, dict[int, int]] | None:
    """A vector, and how many of the others to add to shorten it, given all their dot products."""
    for k, j in itertools.permutations(range(len(products)), 2):
        if 2 * abs(products[k][j]) > products[j][j]:
            return k, {j: -round(Fraction(products[k][j], products[j][j]))}
    for k, i, j in itertools.permutations(range(len(products)), 3):
        for a, b in itertools.product([-1, 1], repeat=2):
            crossed = a * products[k][i] + b * products[k][j] + a * b * products[i][j]
            if products[i][i] + products[j][j] + 2 * crossed < 0:
                return k, {i: a, j: b}
    return None


def upright(vector: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """A multiple of the part of a vector that is at right angles to the others."""
    for k, other in enumerate(others):
        normal = upright(other, others[:k])
        vector = vector * (normal @ normal) - normal * (vector @ normal)
    return vector


def height(vector: np.ndarray, others: list[np.ndarray], unit: int) -> tuple[np.ndarray, float]:
    """The direction in which a vector leaves the span of the others, and by how many units."""
    normal = upright(vector, others)
    largest = np.abs(normal).max()
    direction = (normal / largest).astype(float)
    size = math.hypot(*direction)
    return direction / size, (vector @ normal) / (largest * unit) / size

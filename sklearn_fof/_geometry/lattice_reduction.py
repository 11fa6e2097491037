"""Reduce and orthogonalise up to three lattice vectors, in exact arithmetic.

The vectors are the edges of a periodic cell, and must be linearly independent. Their lattice is the
set of all sums of whole multiples of them. To reduce them is to find the shortest vectors that give
the same lattice.

Each vector is a row of an object array of Python integers. In floating point, reducing nearly
parallel vectors would lose digits: about k digits when 10**k times one is subtracted from another.
"""

import itertools
import math
from fractions import Fraction

import numpy as np

# This ufunc converts an array of numbers, exactly, to an object array of fractions.
as_fractions = np.frompyfunc(Fraction, 1, 1)


def as_integers(fractions: np.ndarray) -> tuple[np.ndarray, int]:
    """Put fractions over a common denominator, and return the numerators and that denominator."""
    common = math.lcm(*(item.denominator for item in fractions.flat))
    numerators = np.frompyfunc(lambda item: item.numerator * (common // item.denominator), 1, 1)
    return numerators(fractions), common


def minkowski_reduction(vectors: np.ndarray) -> np.ndarray:
    """Return the integer matrix M such that ``M @ vectors`` is the lattice's shortest basis.

    That basis is Minkowski-reduced: no vector gets shorter by adding a multiple of another, or by
    adding or subtracting both of the others. This test suffices for up to three vectors.
    """
    change_of_basis, gram = np.eye(len(vectors), dtype=int).astype(object), vectors @ vectors.T
    while shortening := find_shortening(gram.tolist()):
        k, multiples = shortening
        update = np.eye(len(vectors), dtype=int).astype(object)
        update[k, list(multiples)] = list(multiples.values())
        change_of_basis, gram = update @ change_of_basis, update @ gram @ update.T
    return change_of_basis


def find_shortening(gram: list[list[int]]) -> tuple[int, dict[int, int]] | None:
    """Find a vector that gets shorter by adding others, given the matrix of all dot products.

    Return ``(k, multiples)``, where vector k gets shorter by adding ``multiples[j]`` times vector
    j for each key j. Return None if the vectors are already reduced.
    """
    for k, j in itertools.permutations(range(len(gram)), 2):
        if 2 * abs(gram[k][j]) > gram[j][j]:
            # The projection of v_k onto v_j is over half of v_j, so subtract the nearest multiple.
            return k, {j: -round(Fraction(gram[k][j], gram[j][j]))}
    for k, i, j in itertools.permutations(range(len(gram)), 3):
        for a, b in itertools.product([-1, 1], repeat=2):
            # Test whether |v_k + a v_i + b v_j|^2 - |v_k|^2 is negative.
            cross_terms = a * gram[k][i] + b * gram[k][j] + a * b * gram[i][j]
            if gram[i][i] + gram[j][j] + 2 * cross_terms < 0:
                return k, {i: a, j: b}
    return None


def orthogonal_part(vector: np.ndarray, others: list[np.ndarray]) -> np.ndarray:
    """Return a positive multiple of the part of ``vector`` that is orthogonal to all ``others``.

    This is Gram-Schmidt without its divisions, so that the result stays in integers.
    """
    for k, other in enumerate(others):
        normal = orthogonal_part(other, others[:k])
        vector = vector * (normal @ normal) - normal * (vector @ normal)
    return vector


def normal_and_distance(
    vector: np.ndarray, others: list[np.ndarray], denominator: int
) -> tuple[np.ndarray, float]:
    """Return the unit normal from the span of ``others`` to ``vector``, and the distance along it.

    The vectors are numerators over ``denominator``. Both results are in floating point.
    """
    normal = orthogonal_part(vector, others)
    # The integers may be too large for float64, so divide by the largest before converting.
    largest = np.abs(normal).max()
    direction = (normal / largest).astype(float)
    norm = math.hypot(*direction)
    return direction / norm, (vector @ normal) / (largest * denominator) / norm

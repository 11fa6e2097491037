"""Reduce and orthogonalise up to three lattice vectors, in exact arithmetic.

The vectors are the edges of a periodic cell, and must be linearly independent. Their lattice is the
set of all sums of whole multiples of them. To reduce them is to find the shortest vectors that give
the same lattice.

Each vector is a list of Python integers. In floating point, reducing nearly
parallel vectors would lose digits: about k digits when 10**k times one is subtracted from another.
"""

import itertools
import math
import operator
from fractions import Fraction
from typing import TypeAlias

import numpy as np

Vector: TypeAlias = list[int]

# This ufunc converts an array of numbers, exactly, to an object array of fractions.
as_fractions = np.frompyfunc(Fraction, 1, 1)


def as_integers(vectors: np.ndarray, scales: np.ndarray) -> tuple[list[Vector], int]:
    """Return the rows of ``vectors / scales`` exactly, as numerators over one denominator."""
    divisors = [scale.as_integer_ratio() for scale in scales.tolist()]
    ratios = [
        [
            (a * d, b * c)
            for (a, b), (c, d) in zip(map(float.as_integer_ratio, row), divisors, strict=True)
        ]
        for row in vectors.tolist()
    ]
    common = math.lcm(*[denominator for row in ratios for _, denominator in row])
    return [[a * (common // b) for a, b in row] for row in ratios], common


def dot(first: Vector, second: Vector) -> int:
    """Return the dot product of two vectors."""
    return sum(map(operator.mul, first, second))


def combine(coefficients: list[Vector], vectors: list[Vector]) -> list[Vector]:
    """Return the product of two matrices, whose rows are the given vectors."""
    columns = list(map(list, zip(*vectors, strict=True)))
    return [[dot(row, column) for column in columns] for row in coefficients]


def minkowski_reduction(vectors: list[Vector]) -> list[Vector]:
    """Return the integer matrix M such that ``combine(M, vectors)`` is the shortest basis.

    That basis is Minkowski-reduced: no vector gets shorter by adding a multiple of another, or by
    adding or subtracting both of the others. This test suffices for up to three vectors.
    """
    numbers = range(len(vectors))
    change_of_basis = [[int(j == k) for j in numbers] for k in numbers]
    while shortening := find_shortening([[dot(u, v) for v in vectors] for u in vectors]):
        shortened, multiples = shortening
        update = [[int(j == k) for j in numbers] for k in numbers]
        update[shortened] = [multiples.get(j, int(j == shortened)) for j in numbers]
        change_of_basis, vectors = combine(update, change_of_basis), combine(update, vectors)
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


def orthogonal_part(vector: Vector, others: list[Vector]) -> Vector:
    """Return a positive multiple of the part of ``vector`` that is orthogonal to all ``others``.

    This is Gram-Schmidt without its divisions, so that the result stays in integers.
    """
    for k, other in enumerate(others):
        normal = orthogonal_part(other, others[:k])
        square, product = dot(normal, normal), dot(vector, normal)
        vector = [x * square - y * product for x, y in zip(vector, normal, strict=True)]
    return vector


def normal_and_distance(
    vector: Vector, others: list[Vector], denominator: int
) -> tuple[list[float], float]:
    """Return the unit normal from the span of ``others`` to ``vector``, and the distance along it.

    The vectors are numerators over ``denominator``. Both results are in floating point.
    """
    normal = orthogonal_part(vector, others)
    # The integers may be too large for float64, so divide by the largest before converting.
    largest = max(map(abs, normal))
    direction = [x / largest for x in normal]
    norm = math.hypot(*direction)
    return [x / norm for x in direction], dot(vector, normal) / (largest * denominator) / norm

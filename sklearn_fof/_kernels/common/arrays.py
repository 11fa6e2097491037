"""Scalar helpers for inner loops: the larger or smaller of two numbers, and array access.

Pythran tests every index for being negative, which stops a loop from being vectorised. An assertion
removes that test, but only for an index that is a variable, and not an expression like ``i + 1``.
The accessors here turn any index into a variable by taking it as an argument, and make the
assertion. So no index that is passed to them may be negative.
"""

import numpy as np


def larger(a: float, b: float) -> float:
    """Return the larger of two numbers, or ``b`` if either is NaN."""
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    """Return the smaller of two numbers, or ``b`` if either is NaN."""
    return a if a < b else b


def coordinate(points: np.ndarray, k: int, i: int) -> float:
    """Return ``points[k, i]``. In the kd-tree's arrays, that is axis ``k`` of point ``i``."""
    assert k >= 0 and i >= 0
    return points[k, i]


def entry(values: np.ndarray, k: int) -> float:
    """Return ``values[k]`` from an array of floats."""
    assert k >= 0
    return values[k]


def feature_difference(X: np.ndarray, i: int, Y: np.ndarray, j: int, k: int) -> float:
    """Return ``X[i, k] - Y[j, k]``, subtracting in float64."""
    assert i >= 0 and j >= 0 and k >= 0
    return float(X[i, k]) - float(Y[j, k])


def get(values: np.ndarray, i: int) -> int:
    """Return ``values[i]`` from an array of integers, as a copy.

    In Pythran, ``values[i]`` itself is a reference into the array, which a later write changes.
    """
    assert i >= 0
    return int(values[i])


def put(values: np.ndarray, i: int, value: int) -> None:
    """Set ``values[i]`` to ``value``."""
    assert i >= 0
    values[i] = value

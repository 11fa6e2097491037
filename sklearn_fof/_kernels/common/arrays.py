"""Points and boxes, one axis at a time."""

import numpy as np


def larger(a: float, b: float) -> float:
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b


def coordinate(points: np.ndarray, k: int, i: int) -> float:
    """``points[k, i]`` with no test for negative indices, which would stop vectorisation."""
    assert k >= 0 and i >= 0
    return points[k, i]


def entry(values: np.ndarray, k: int) -> float:
    assert k >= 0
    return values[k]


def feature_difference(ones: np.ndarray, i: int, others: np.ndarray, j: int, k: int) -> float:
    """The difference of two rows in one feature."""
    assert i >= 0 and j >= 0 and k >= 0
    return float(ones[i, k]) - float(others[j, k])


def get(values: np.ndarray, i: int) -> int:
    assert i >= 0
    return int(values[i])


def put(values: np.ndarray, i: int, value: int) -> None:
    assert i >= 0
    values[i] = value

"""Points and boxes, one axis at a time."""

import numpy as np

from .layout import HIGH, LOW


def larger(a: float, b: float) -> float:
    return a if a > b else b


def smaller(a: float, b: float) -> float:
    return a if a < b else b


def coordinate(points: np.ndarray, k: int, i: int) -> float:
    """``points[k, i]`` with no test for negative indices, which would stop vectorisation."""
    assert k >= 0 and i >= 0
    return points[k, i]


def axis_gap(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The least difference between two boxes along axis ``k``, ignoring its period."""
    assert a >= 0 and b >= 0 and k >= 0
    low = larger(boxes[a, LOW, k], others[b, LOW, k])
    return low - smaller(smaller(boxes[a, HIGH, k], others[b, HIGH, k]), low)


def axis_span(boxes: np.ndarray, a: int, others: np.ndarray, b: int, k: int) -> float:
    """The greatest difference between two boxes along axis ``k``, ignoring its period."""
    assert a >= 0 and b >= 0 and k >= 0
    return larger(boxes[a, HIGH, k] - others[b, LOW, k], others[b, HIGH, k] - boxes[a, LOW, k])

"""For each family of metrics: how much two sparse rows must overlap in order to be friends.

An inverted index lists candidate pairs from such an `OverlapBound`, which has three parts.

- A function turns each stored value into an *entry*.
- The *overlap* of two rows adds up the PRODUCT, MINIMUM or MEAN of their two entries, over the
  columns that they share. A row's *mass* is its overlap with itself.
- A function of the linking length gives a slope and an offset. The overlap of friends is at least
  ``slope * (the sum of their masses) + offset``.

Most bounds here rest on one fact: ``sum of the masses - 2 * overlap`` is at most the sum that the
metric takes over the features. That gives a slope of a half.
"""

import math

import numpy as np

from .._index.filters.hamming import BIT_SLACK, MAX_BIT_DISTANCE, BitBound
from .._index.filters.inverted_index import OverlapBound
from .._kernels.filters.inverted_index import MEAN, MINIMUM, PRODUCT

# Unit vectors have a mass of 1, and their overlap is their cosine.
COSINE = OverlapBound(PRODUCT, lambda values, *_: values, lambda lengths: ((1 - lengths) / 2, 0.0))


def sum_of_powers(power: float, weights: np.ndarray, length_power: float) -> OverlapBound:
    """Return the bound for friends with ``sum(w * abs(x - y) ** power) <= length ** length_power``.

    A value's share of the mass is ``w * abs(x) ** power``, which is its term against a zero.
    """
    # Up to a power of 2, the square roots of two values' masses differ by no more than the square
    # root of their term. Above it, only the columns that one row lacks give a bound.
    kind = MINIMUM if power == 1 else PRODUCT if power <= 2 else MEAN

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        if power == 2:
            return values * np.sqrt(weights[columns])
        masses = np.abs(values) ** power * weights[columns]
        return np.sqrt(masses) if kind == PRODUCT else masses

    underflow = 1e-280 * weights.max(initial=1)  # The metric's formula may lose a sum this small.
    return OverlapBound(
        kind, entries, lambda lengths: (0.5, -(lengths**length_power + underflow) / 2)
    )


def minkowski(power: float, weights: np.ndarray) -> OverlapBound:
    """Return the bound for a weighted Minkowski distance, whose power may be inf."""
    if power < math.inf:
        return sum_of_powers(power, weights, length_power=power)

    # Under the largest difference, friends share every column in which either has a value beyond
    # the length. Those values get an entry of 1, and the offset lets none be unshared.
    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        return (np.abs(values) > length) & (weights[columns] > 0)

    return OverlapBound(MEAN, entries, lambda lengths: (0.5, -0.25))


def bray_curtis(weights: np.ndarray) -> OverlapBound:
    """Return the bound for the Manhattan distance divided by at most the sum of the two masses."""
    entries = sum_of_powers(1, weights, length_power=1).entries
    return OverlapBound(MINIMUM, entries, lambda lengths: ((1 - lengths) / 2, 0.0))


def unshared_columns(weights: np.ndarray, divisor: float) -> OverlapBound:
    """Return the bound for a metric to which a column of only one row adds ``weight / divisor``."""
    return OverlapBound(
        MINIMUM,
        lambda values, columns, length: weights[columns],
        lambda lengths: (0.5, -lengths * divisor / 2),
    )


def unequal_bits(bound: BitBound, n_features: int) -> OverlapBound:
    """Return the bound for rows whose stored values are all 1.

    ``bound`` gives a slope and a base, such that friends differ in at most
    ``slope * (the sum of their masses) + base`` columns.
    """

    def min_overlap(lengths: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        slopes, bases = bound(np.minimum(lengths, MAX_BIT_DISTANCE), n_features)
        return (1 - slopes) / 2, -bases / 2 - BIT_SLACK

    return OverlapBound(MINIMUM, lambda values, *_: values, min_overlap)

"""For each family of metrics: how much two sparse rows must overlap in order to be friends.

Friends are rows within the linking length of each other. No row stores a zero. An inverted index
uses an ``OverlapBound(kind, entries, min_overlap)`` to list the pairs that may be friends:

- ``entries(values, columns, length)`` turns each stored value into a number called its *entry*.
  ``length`` is the longest linking length that the index supports.
- ``kind`` is PRODUCT, MINIMUM or MEAN. The *overlap* of two rows is the sum, over the columns that
  both store, of the product, minimum or mean of their two entries. A row's *mass* is its overlap
  with itself.
- ``min_overlap(lengths)`` gives a slope and an offset for each of ``lengths``, which holds the
  linking length of each query row, at most ``length``. The overlap of friends is at least
  ``slope * (the sum of their masses) + offset``.

Most bounds here rest on one fact: ``sum of the masses - 2 * overlap`` is at most the sum that the
metric takes over the features. If that sum is at most s for friends, the slope is 1 / 2 and the
offset is -s / 2. ``weights``, or w, holds the weight of each feature in that sum.
"""

import math

import numpy as np

from .._index.filters.hamming import BIT_SLACK, MAX_BIT_DISTANCE, BitBound
from .._index.filters.inverted_index import OverlapBound
from .._kernels.filters.inverted_index import MEAN, MINIMUM, PRODUCT

# The rows must be unit vectors. Their mass is 1, and their overlap is their cosine, which for
# friends is at least 1 - length.
COSINE = OverlapBound(PRODUCT, lambda values, *_: values, lambda lengths: ((1 - lengths) / 2, 0.0))


def sum_of_powers(power: float, weights: np.ndarray, length_power: float) -> OverlapBound:
    """Return the bound for friends with ``sum(w * abs(x - y) ** power) <= length ** length_power``.

    A value x adds ``w * abs(x) ** power`` to the mass, which is its term in the sum if y is 0.
    """
    # If power <= 2, a shared column adds at most its term ``w * abs(x - y) ** power`` to ``sum of
    # the masses - 2 * overlap``, under the kind chosen here. For a larger power, only the columns
    # that one row lacks give a bound, and under MEAN a shared column adds 0.
    kind = MINIMUM if power == 1 else PRODUCT if power <= 2 else MEAN

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        if power == 2:
            return values * np.sqrt(weights[columns])
        masses = np.abs(values) ** power * weights[columns]
        return np.sqrt(masses) if kind == PRODUCT else masses

    # This is a generous bound on what the metric's own float64 sum may lose to underflow.
    underflow = 1e-280 * weights.max(initial=1)
    return OverlapBound(
        kind, entries, lambda lengths: (0.5, -(lengths**length_power + underflow) / 2)
    )


def minkowski(power: float, weights: np.ndarray) -> OverlapBound:
    """Return the bound for a weighted Minkowski distance, whose power may be inf."""
    if power < math.inf:
        return sum_of_powers(power, weights, length_power=power)

    # The distance is the largest difference in any column whose weight is not 0. So friends share
    # every such column in which either has a value beyond the length. Those values get an entry of
    # 1, so ``sum of the masses - 2 * overlap`` counts the unshared ones. The offset of -1 / 4 caps
    # that count at 1 / 2, which means none and leaves room for rounding.
    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        return (np.abs(values) > length) & (weights[columns] > 0)

    return OverlapBound(MEAN, entries, lambda lengths: (0.5, -0.25))


def bray_curtis(weights: np.ndarray) -> OverlapBound:
    """Return the bound for the Bray-Curtis distance.

    A row's mass is here ``sum(w * abs(x))``. The distance is the weighted Manhattan distance over a
    denominator that is at most the sum of the two masses. So for friends, the weighted Manhattan
    distance is at most the length times that sum.
    """
    entries = sum_of_powers(power=1, weights=weights, length_power=1).entries
    return OverlapBound(MINIMUM, entries, lambda lengths: ((1 - lengths) / 2, 0.0))


def unshared_columns(weights: np.ndarray, divisor: float) -> OverlapBound:
    """Return the bound for a metric such as Canberra or Hamming, from the unshared columns alone.

    Each column that only one of the two rows stores must add ``weight / divisor`` to the distance.
    """
    return OverlapBound(
        MINIMUM,
        lambda values, columns, length: weights[columns],
        lambda lengths: (0.5, -lengths * divisor / 2),
    )


def unshared_known_columns(weights: np.ndarray, divisor: float) -> OverlapBound:
    """Return the bound of `unshared_columns` for rows in which NaN differs from no value.

    A stored NaN has no mass. Under MEAN, a column that both rows store then adds 0 to ``sum of the
    masses - 2 * overlap``, whether it holds two values, one or none.
    """
    return OverlapBound(
        MEAN,
        lambda values, columns, length: weights[columns] * ~np.isnan(values),
        unshared_columns(weights, divisor).min_overlap,
    )


def unequal_bits(bound: BitBound, n_features: int) -> OverlapBound:
    """Return the bound for a boolean metric, on rows whose stored values are all 1.

    ``bound(lengths, n_features)`` gives a rate and a base for each length, such that friends differ
    in at most ``rate * (the sum of their masses) + base`` columns. A mass is here a count of ones.
    """

    def min_overlap(lengths: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        # No boolean metric exceeds MAX_BIT_DISTANCE. BIT_SLACK is a small margin for rounding.
        rates, bases = bound(np.minimum(lengths, MAX_BIT_DISTANCE), n_features)
        return (1 - rates) / 2, -bases / 2 - BIT_SLACK

    return OverlapBound(MINIMUM, lambda values, *_: values, min_overlap)

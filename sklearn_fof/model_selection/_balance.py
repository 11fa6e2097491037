"""The default score of `LinkingLengthSearch` when only the k largest groups are to be clusters.

Too short a length leaves those groups small, and too long a one leaves some of them as mere
outliers. The geometric mean of their sizes is low in both cases. By itself, it would rather split a
large cluster than keep a small one, however wide the gap between them. So groups that stay the same
up to twice the length get a bonus.
"""

from collections.abc import Mapping

import numpy as np

from ._summary import GroupSummary, nested_adjusted_rand

# The bonus adds up to this multiple of the geometric mean.
GAP_BONUS = 2

# The adjusted Rand index with the groups at twice the length is raised to this power, so that only
# a clear gap earns the bonus.
GAP_EXPONENT = 32


def twice_on_grid(lengths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the first point of the increasing grid from about twice each length, or its last."""
    return grid.take(np.searchsorted(grid / 1.99, lengths), mode="clip")


def balance_scores(
    lengths: np.ndarray, grid: np.ndarray, summaries: Mapping[float, GroupSummary]
) -> np.ndarray:
    """Return the score of each of ``lengths``, from 0 to 1. ``summaries`` covers the grid too."""
    shares, later_shares = (
        np.array([summaries[length].pair_share for length in some])
        for some in (lengths, twice_on_grid(lengths, grid))
    )
    bonus = GAP_BONUS * nested_adjusted_rand(shares, later_shares) ** GAP_EXPONENT
    balances = np.array([summaries[length].balance for length in lengths])
    return (balances * (1 + bonus) / (1 + GAP_BONUS)).clip(0, 1)

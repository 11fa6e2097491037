"""The default score of `LinkingLengthSearch`: how little the groups change around a length.

The stability of a linking length is a weighted mean of the agreement between the groups at that
length and those at the nearby points of a geometric grid, times a penalty for trivial groupings.

Agreement is the adjusted Rand index, with each noise point as a group of its own. Groups only merge
as the length grows, so any two groupings are nested. Their agreement then follows from one number
each, the "pair share": the fraction of all pairs of points in which both are in the same group.

The constants were tuned on public labelled data sets and on synthetic ones.
"""

from collections.abc import Mapping

import numpy as np

from ._grid import TINY
from ._summary import GroupSummary, Totals, nested_adjusted_rand

# The adjusted Rand index is raised to this power, so that a slow drift does not pass for a plateau.
AGREEMENT_EXPONENT = 8

# A grid point's weight falls by a factor of e over this difference in the natural log of length.
WEIGHT_DECAY_SCALE = 0.125

# A grid point is left out once its weight has fallen by this many such factors from the largest.
MAX_DECAYS = 7

# A grouping is penalised as fragmented if, on average, a point shares its group with fewer than
# this many other points.
MIN_OTHER_MEMBERS = 8

# A large set of points without any groups, such as uniform ones, usually scores below this at best.
LOW_SCORE = 0.25


def grid_weights(lengths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the weight of each grid point for each length, of shape (len(lengths), len(grid))."""
    log_ratios = np.subtract.outer(np.log(lengths.clip(TINY)), np.log(grid.clip(TINY)))
    decays = np.abs(log_ratios) / WEIGHT_DECAY_SCALE
    decays -= decays.min(axis=1, keepdims=True)
    return np.where(decays <= MAX_DECAYS, np.exp(-decays.clip(max=MAX_DECAYS)), 0.0)


def nearby_grid_points(lengths: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the points of the grid that the stability of the lengths depends on."""
    return grid[grid_weights(lengths, grid).any(axis=0)]


def stability_scores(
    lengths: np.ndarray, grid: np.ndarray, summaries: Mapping[float, GroupSummary], totals: Totals
) -> np.ndarray:
    """Return the stability of each of ``lengths``, from 0 to 1.

    Each length is compared with the geometric ``grid``, whose even spacing makes the score
    independent of the other ``lengths``. ``summaries`` has an entry for every length of both.
    """
    shares = [summaries[length].pair_share for length in lengths]
    grid_shares = [summaries[length].pair_share for length in grid]
    # The matrices below have shape (len(lengths), len(grid)).
    adjusted_rand = nested_adjusted_rand(np.array(shares)[:, None], np.array(grid_shares))
    weights = grid_weights(lengths, grid)
    agreement = (adjusted_rand**AGREEMENT_EXPONENT * weights).sum(axis=1) / weights.sum(axis=1)
    return agreement * [penalty_factor(summaries[length], totals) for length in lengths]


def penalty_factor(summary: GroupSummary, totals: Totals) -> float:
    """Return 1 for no penalty, or near 0 for many tiny groups or one group with a few outliers."""
    if summary.n_clusters < 2:
        return 0.0
    # The steeper power prefers the finer of two steady groupings. The gentler one takes over where
    # one group dominates, so that a clear gap around a small group can still win.
    pairs_apart = 1 - summary.pair_share
    fineness = max(pairs_apart**0.6, 0.6 * pairs_apart**0.25)
    # A small data set or segment cannot have big groups, so ask for at most an eighth of it.
    others_per_point = totals.n_pairs / totals.n_points
    enough_members = min(MIN_OTHER_MEMBERS, (others_per_point + 1) / 8)
    size_factor = min(summary.pair_share * others_per_point / enough_members, 1) ** 2
    return float(summary.evenness**0.5 * fineness * size_factor)

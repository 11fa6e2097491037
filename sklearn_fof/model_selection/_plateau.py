"""The "plateau" score of `LinkingLengthSearch`, for near-duplicates and other tiny groups.

As the linking length grows, the number of groups falls while copies join their originals, stays
level, and falls again as unrelated points link. A length's *plateau* is the range of lengths over
which that number stays within a tolerance of its own. Its score is its distance from the nearer end
of that range, so the best length is the middle of the widest plateau.

Distances are differences of lengths, not ratios. By ratio, the lengths below the closest pair would
always be the widest range.
"""

from collections.abc import Mapping

import numpy as np

from ._grid import GRID_RATIO
from ._summary import GroupSummary, Totals

# On a plateau, the number of groups changes by at most this fraction.
TOLERANCE = 0.01

# The score is lowered steeply where links have removed under this fraction of the groups.
# With many features, the range in which nothing links yet may be the widest of all.
MIN_MERGED_SHARE = 0.03

# This is the score after the last merge. It wins if no clear plateau comes before, as in a sparse
# graph of distances that holds only the pairs of copies.
LAST_RESORT_SCORE = 0.05

# The search's grid starts where at most 30% of the distinct points have been linked. The lengths
# below that hold a plateau of at least 1/36 of their range, whose middle these extra lengths reach.
EXTRA_FRACTIONS = GRID_RATIO ** np.arange(-64, 0, 2)


def extend_grid(grid: np.ndarray) -> np.ndarray:
    """Return the geometric grid of the search, preceded by shorter lengths."""
    return np.union1d(grid[0] * EXTRA_FRACTIONS, grid)


def plateau_scores(
    lengths: np.ndarray, grid: np.ndarray, summaries: Mapping[float, GroupSummary], totals: Totals
) -> np.ndarray:
    """Return the score of each of ``lengths``, from 0 to 1.

    The ends of a plateau are points of the increasing ``grid``, so a score is independent of the
    other ``lengths``. ``summaries`` has an entry for every length of both.
    """
    # Each id of ``within`` has at least one group at every length, which says nothing about it.
    counts, grid_counts = (
        np.array([summaries[at].n_components - totals.n_segments + 1 for at in some]).clip(1)
        for some in (lengths, grid)
    )
    # The count is level for ever after the last merge, so that range has no middle.
    n_changing = 1 + int(np.argmax(grid_counts == grid_counts[-1]))
    grid, grid_counts = grid[:n_changing], grid_counts[:n_changing]
    is_level = np.abs(np.log(np.divide.outer(counts, grid_counts))) <= TOLERANCE
    below = lengths - np.where(is_level, grid, np.inf).min(axis=1)
    above = np.where(is_level, grid, 0).max(axis=1) - lengths

    def are_tiny(some: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return a mask of the lengths at which the groups are still many and small."""
        limit = 2 * np.sqrt(grid_counts[0])
        sizes = np.array([summaries[at].median_size for at in some])
        return (counts * limit >= grid_counts[0]) & (
            sizes <= limit * summaries[grid[0]].median_size
        )

    # Only lengths with tiny groups compete. Beyond those, outliers or distant clusters can keep the
    # count level over a range that is far wider than the plateau of the copies.
    longest = grid[are_tiny(grid, grid_counts)][-1]
    widths = (2 * np.minimum(below, above) / longest).clip(0, 1)
    widths = np.where(lengths >= grid[-1], LAST_RESORT_SCORE, widths) * are_tiny(lengths, counts)
    n_merged = totals.n_points - np.array([summaries[at].n_components for at in lengths])
    return widths * (n_merged / max(MIN_MERGED_SHARE * totals.n_points, 1)).clip(0, 1) ** 2

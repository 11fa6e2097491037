"""Summarise the groups at one linking length in a few numbers, from which the search's rules score.

Groups only merge as the length grows, so their sizes say all that those rules need, and no labels
have to be kept. If the user's ``within`` divides the points into *segments*, which are never linked
to each other, only the pairs of points within a segment count.
"""

from typing import NamedTuple, Self

import numpy as np

from .._fitting import Problem
from .._graph.segments import segment_sizes
from .._index.rows import take_rows
from ._grid import TINY


class Totals(NamedTuple):
    """What the shares of a `GroupSummary` are fractions of."""

    n_points: int  # This includes the noise.
    n_pairs: float  # These are the ordered pairs of points that some length could put in one group.
    n_segments: int

    @classmethod
    def of(cls, problem: Problem, n_points: int) -> Self:
        """Count the pairs of a problem. ``n_points`` is its number of rows, or of linkable rows."""
        segments = problem.metadata.segments
        if segments is None:
            return cls(n_points, n_points * (n_points - 1.0), n_segments=1)
        sizes = n_linkable = segment_sizes(take_rows(segments, problem.linkable))
        if n_points > problem.n_linkable and problem.attachable is not None:
            sizes = sizes + segment_sizes(segments[problem.attachable], len(sizes))[: len(sizes)]
        # A segment with too few linkable points is noise at every length.
        settings = problem.settings
        sizes = sizes[n_linkable >= max(settings.min_cluster_size, settings.min_samples)]
        return cls(n_points, float(sizes @ (sizes - 1.0)), len(sizes))


class GroupSummary(NamedTuple):
    """The few numbers that the search keeps about the groups at one length."""

    n_clusters: int
    n_components: int  # This also counts each noise point as a group.
    median_size: int = 1  # About half of the points are in groups of at least this size.
    largest_share: float = 0.0  # This is the fraction of the points in the largest group.
    pair_share: float = 0.0  # This is the fraction of the pairs of points that are within a group.
    # This is the mean, over the points, of the size of their group over that of the largest.
    evenness: float = 0.0
    # This is the geometric mean of the sizes of the k largest groups, over their size if they
    # shared all the points equally. It is 0 if there are fewer than k groups.
    balance: float = 0.0
    is_final: bool = False  # This says that no longer length can change the groups.

    @classmethod
    def from_sizes(cls, sizes: np.ndarray, totals: Totals, k: int | None) -> Self:
        """Summarise groups of the given ``sizes``, which are in about decreasing order."""
        n_points, n_pairs, _ = totals
        if not len(sizes):
            return cls(n_clusters=0, n_components=n_points)
        largest, n_grouped_pairs = int(sizes.max()), float(sizes @ (sizes - 1.0))
        ends = np.cumsum(sizes)
        middle = np.searchsorted(ends, n_points / 2)
        return cls(
            n_clusters=len(sizes),
            n_components=len(sizes) + max(n_points - int(ends[-1]), 0),
            median_size=int(sizes[middle]) if middle < len(sizes) else 1,
            largest_share=largest / n_points,
            pair_share=min(n_grouped_pairs / max(n_pairs, 1), 1.0),
            evenness=(n_grouped_pairs + float(ends[-1])) / largest / n_points,
            balance=geometric_mean(sizes[:k]) * k / n_points if k and len(sizes) >= k else 0.0,
            is_final=n_grouped_pairs >= n_pairs,
        )


def geometric_mean(values: np.ndarray) -> float:
    """Return the geometric mean of some positive numbers."""
    return float(np.exp(np.log(values).mean()))


def nested_adjusted_rand(shares: np.ndarray, other_shares: np.ndarray) -> np.ndarray:
    """Return the adjusted Rand index of groupings at two lengths, given their ``pair_share``."""
    finer, coarser = np.minimum(shares, other_shares), np.maximum(shares, other_shares)
    # The pairs that are together in both of two nested groupings are those of the finer one.
    # Between independent groupings, their expected share would be the product.
    expected = finer * coarser
    return (finer - expected) / np.maximum((finer + coarser) / 2 - expected, TINY)

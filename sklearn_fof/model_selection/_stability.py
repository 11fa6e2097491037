"""The default score of `LinkingLengthSearch`, and the geometric grid of lengths that it uses.

The stability of a linking length measures how little the groups change around it. It is a weighted
mean of the agreement between the groups at that length and those at nearby grid points, times a
penalty factor for trivial groupings.

Agreement is the adjusted Rand index, with each noise point as a group of its own. Groups only merge
as the length grows, so any two groupings are nested. Their agreement then follows from one number
each, the "pair share": the fraction of all pairs of points in which both are in the same group. So
no labels need to be kept. If the user's ``within`` divides the points into *segments*, which are
never linked to each other, only the pairs within a segment count.

The user may pass a mask of the *linkable* points, which alone may form groups. By default all
points are linkable. Only those are used to lay out the grid. A `Problem` holds the validated points
``X``, their ``metric`` and the estimator's other ``settings``.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._fitting import Problem
from .._graph.segments import SortedRows, segment_sizes
from .._index.base import Index
from .._index.rows import take_rows
from .._runtime.parallel import Workers

# The ratio of neighbouring lengths on the grid, which gives eight grid points to each doubling.
GRID_RATIO = 2 ** (1 / 8)

# The most grid points, which is enough for 100 doublings.
MAX_GRID_POINTS = 800

# The number of points whose pairwise distances are sampled to find the range of the grid.
SAMPLE_SIZE = 256

# The adjusted Rand index is raised to this power, so that a slow drift does not pass for a plateau.
AGREEMENT_EXPONENT = 8

# A grid point's weight falls by a factor of e over this difference in the natural log of length.
WEIGHT_DECAY_SCALE = 0.15

# A group counts as large from this fraction of the size of the largest group.
LARGE_GROUP_FRACTION = 0.25

# A grouping is penalised as fragmented if, on average, a point shares its group with fewer than
# this many other points.
MIN_OTHER_MEMBERS = 8

# A positive lower limit for lengths and denominators, which keeps logarithms and ratios finite.
TINY = 1e-300


class Totals(NamedTuple):
    """What the shares of a `GroupSummary` are fractions of."""

    n_points: int  # This includes the noise.
    n_pairs: float  # These are the ordered pairs of points that some length could put in one group.

    @classmethod
    def of(cls, problem: Problem, n_points: int) -> Self:
        """Count the pairs of a problem. ``n_points`` is its number of rows, or of linkable rows."""
        segments = problem.metadata.segments
        if segments is None:
            return cls(n_points, n_points * (n_points - 1.0))
        sizes = n_linkable = segment_sizes(take_rows(segments, problem.linkable))
        if n_points > problem.n_linkable and problem.attachable is not None:
            sizes = sizes + segment_sizes(segments[problem.attachable], len(sizes))[: len(sizes)]
        # A segment with too few linkable points is noise at every length.
        settings = problem.settings
        sizes = sizes[n_linkable >= max(settings.min_cluster_size, settings.min_samples)]
        return cls(n_points, float(sizes @ (sizes - 1.0)))


class GroupSummary(NamedTuple):
    """The few numbers that the search keeps about the groups at one length."""

    n_clusters: int
    largest_share: float  # This is the fraction of the points in the largest group.
    pair_share: float  # This is the fraction of the pairs of points that are within a group.
    # This multiplies the score. It is 1 for no penalty, and nears 0 for many tiny groups or for
    # one group with a few outliers.
    penalty_factor: float
    is_final: bool = False  # This says that no longer length can change the groups.

    @classmethod
    def from_sizes(cls, sizes: np.ndarray, totals: Totals) -> Self:
        """Summarise groups of the given ``sizes``."""
        if not len(sizes):
            return cls(n_clusters=0, largest_share=0.0, pair_share=0.0, penalty_factor=0.0)
        (n_points, n_pairs), largest = totals, int(sizes.max())
        n_grouped_pairs = float(sizes @ (sizes - 1.0))
        pair_share = min(n_grouped_pairs / max(n_pairs, 1), 1.0)
        # The points of a group that is not large count in proportion to its size.
        large_size = LARGE_GROUP_FRACTION * largest
        share_in_large_groups = float(sizes @ np.minimum(sizes / large_size, 1)) / n_points
        # A small data set or segment cannot have big groups, so ask for at most an eighth of it.
        enough_members = min(MIN_OTHER_MEMBERS, (n_pairs / n_points + 1) / 8)
        size_factor = min(n_grouped_pairs / n_points / enough_members, 1) ** 2
        # In order, the factors penalise points outside the large groups, one dominant group,
        # tiny groups, and a single group. The exponents set the strength of each.
        penalty_factor = (
            share_in_large_groups**0.5 * (1 - pair_share) ** 0.25 * size_factor * (len(sizes) > 1)
        )
        is_final = n_grouped_pairs >= n_pairs
        return cls(len(sizes), largest / n_points, pair_share, penalty_factor, is_final)


def stability_scores(
    lengths: np.ndarray, grid: np.ndarray, summaries: dict[float, GroupSummary]
) -> np.ndarray:
    """Return the stability of each of ``lengths``, from 0 to 1.

    Each length is compared with the geometric ``grid``, whose even spacing makes the score
    independent of the other ``lengths``. ``summaries`` has an entry for every length of both.
    """
    shares = [summaries[length].pair_share for length in lengths]
    grid_shares = [summaries[length].pair_share for length in grid]
    # The matrices below have shape (len(lengths), len(grid)).
    finer, coarser = np.minimum.outer(shares, grid_shares), np.maximum.outer(shares, grid_shares)
    # The pairs that are together in both of two nested groupings are those of the finer one.
    # Between independent groupings, their expected share would be the product.
    expected = finer * coarser
    adjusted_rand = (finer - expected) / np.maximum((finer + coarser) / 2 - expected, TINY)
    log_ratios = np.subtract.outer(np.log(lengths.clip(TINY)), np.log(grid.clip(TINY)))
    # The cap of 100 stops all the weights from underflowing for a length far from the grid.
    weights = np.exp(-np.minimum(np.abs(log_ratios) / WEIGHT_DECAY_SCALE, 100))
    agreement = (adjusted_rand**AGREEMENT_EXPONENT * weights).sum(axis=1) / weights.sum(axis=1)
    return agreement * [summaries[length].penalty_factor for length in lengths]


def geometric_grid(problem: Problem, index: Index | None) -> np.ndarray:
    """Return increasing lengths, from where most points are alone to where all form one group.

    The lengths are distances in the units of ``X``, even if the estimator has ``relative=True`` and
    so takes its own length as a multiple of the points' mean separation. ``index`` is a search
    structure over the linkable points, such as a kd-tree, and is None if there are none. In that
    case, or if no finite positive distance is found, the grid is the single length 1.
    """
    distances = sample_distances(problem)
    if index is None or not len(distances):
        return np.ones(1)
    workers = Workers(problem.settings.n_threads)

    def count_groups(length: float) -> int:
        """Return the number of groups of any size at ``length``, with no approximation."""
        # ``epsilon`` is the tolerance of approximate linking, so 0 means exact.
        [union_find] = index.link([length], epsilon=0.0, workers=workers)
        # `flatten` gives each point's root, and each group has one point that is its own root.
        return int(np.sum(union_find.flatten() == np.arange(problem.n_linkable)))

    # Start where a sampled point has about one neighbour in the sample. The full data are denser,
    # so shorten the length until few points are linked: until there are over 70% as many groups
    # as distinct points. Give up after twelve tries.
    shortest, n_distinct = float(np.quantile(distances, 1 / SAMPLE_SIZE)), count_groups(0.0)
    for _ in range(12):
        shortest /= 3
        if count_groups(shortest) > 0.7 * n_distinct:
            break
    shortest = max(shortest, TINY)
    # Go on for 24 grid points, or three doublings, past the longest distance in the sample.
    log_range = np.log(distances.max()) - np.log(shortest)
    n_grid_points = min(log_range / np.log(GRID_RATIO) + 24, MAX_GRID_POINTS)
    with np.errstate(over="ignore"):
        grid = shortest * GRID_RATIO ** np.arange(max(int(n_grid_points), 1))
    return grid[grid < np.inf]


def sample_distances(problem: Problem) -> np.ndarray:
    """Return a sample of the finite, positive distances between linkable points. It may be empty.

    For a sparse matrix of precomputed distances, the sample is all such values that it stores.
    """
    if not problem.n_linkable:
        return np.empty(0)
    if sparse.issparse(problem.X) and problem.metric.info.precomputed:
        distances = np.asarray(problem.X.data)
    else:
        segments, length_scales = problem.metadata
        measure = partial(problem.metric.pairwise_distances, problem.X, length_scales=length_scales)
        # `problem.linkable` lists the linkable rows, and is None if all rows are linkable.
        linkable = take_rows(np.arange(problem.X.shape[0]), problem.linkable)
        rng = np.random.default_rng(0)
        rows = linkable[rng.choice(len(linkable), min(SAMPLE_SIZE, len(linkable)), replace=False)]
        distances = measure(rows, rows)[~np.eye(len(rows), dtype=bool)]
        if not distances.any():
            # The sampled points all coincide, so measure from one of them to every linkable point.
            distances = measure(rows[:1], linkable)
        if segments is not None:
            # Segments may lie far apart, so pairs within them get as much weight as the others.
            order = linkable[SortedRows.of(segments[linkable]).order]
            places = np.flatnonzero(np.diff(segments[order]) == 0)
            places = places[:: len(places) // SAMPLE_SIZE + 1]
            if len(places):
                within = measure(order[places], order[places + 1]).diagonal()
                distances = np.append(distances, np.repeat(within, SAMPLE_SIZE))
    return distances[(distances > 0) & (distances < np.inf)]

"""Judge a length by how little the grouping changes around it.

Groupings along a path are nested. So the adjusted Rand index of any two follows from one number
each, the share of pairs of points that are in one group, and no labels need be kept.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._fitting import Problem
from .._index.base import Index
from .._runtime.parallel import Workers

STEP = 2 ** (1 / 8)
MAX_STEPS = 800
SAMPLE = 256

# The agreement with nearby lengths is raised to this power, so that a slow drift is no plateau,
# and fades over this much of the length's logarithm.
SHARPNESS = 8
WINDOW = 0.15

# A group counts in full from this share of the largest one's size, and so does a grouping in
# which a point has this many companions.
PEER_SHARE = 0.25
COMPANIONS = 8


class Grouping(NamedTuple):
    """All that is kept of the groups at one length."""

    n_clusters: int
    largest_share: float
    paired: float  # the share of pairs of points that are in one group
    substance: float  # from 0 to 1: low for dust, and for one group with a few outliers

    @classmethod
    def of(cls, sizes: np.ndarray, n_points: int) -> Self:
        if not len(sizes):
            return cls(0, 0.0, 0.0, 0.0)
        companions, largest = float(sizes @ (sizes - 1.0)) / n_points, int(sizes.max())
        paired = min(companions / max(n_points - 1, 1), 1.0)
        covered = float(sizes @ np.minimum(sizes / (PEER_SHARE * largest), 1)) / n_points
        enough = min(companions / min(COMPANIONS, n_points / 8), 1) ** 2
        substance = covered**0.5 * (1 - paired) ** 0.25 * enough * (len(sizes) > 1)
        return cls(len(sizes), largest / n_points, paired, substance)


def stability(
    lengths: np.ndarray, ladder: np.ndarray, groupings: dict[float, Grouping]
) -> np.ndarray:
    """Score each length from 0 to 1, against the groupings on the evenly spaced ``ladder``."""
    here, there = ([groupings[length].paired for length in part] for part in (lengths, ladder))
    finer, coarser = np.minimum.outer(here, there), np.maximum.outer(here, there)
    chance = finer * coarser
    agreement = (finer - chance) / np.maximum((finer + coarser) / 2 - chance, 1e-300)
    steps = np.subtract.outer(*(np.log(part.clip(1e-300)) for part in (lengths, ladder)))
    weights = np.exp(-np.minimum(np.abs(steps) / WINDOW, 100))
    steadiness = (agreement**SHARPNESS * weights).sum(axis=1) / weights.sum(axis=1)
    return steadiness * [groupings[length].substance for length in lengths]


def make_ladder(problem: Problem, index: Index | None) -> np.ndarray:
    """Rising absolute lengths, from where most points are alone to where all are one."""
    apart = sample_distances(problem)
    if index is None or not len(apart):
        return np.ones(1)
    workers = Workers(problem.settings.n_threads)

    def n_groups(length: float) -> int:
        [forest] = index.link([length], 0.0, workers)
        return int(np.sum(forest.flatten() == np.arange(problem.n_linkable)))

    # A sample is sparser than the whole, so go down until few distinct points have a friend.
    lowest, n_distinct = float(np.quantile(apart, 1 / SAMPLE)), n_groups(0.0)
    for _ in range(12):
        lowest /= 3
        if n_groups(lowest) > 0.7 * n_distinct:
            break
    lowest = max(lowest, 1e-300)
    n_steps = min((np.log(apart.max()) - np.log(lowest)) / np.log(STEP) + 24, MAX_STEPS)
    with np.errstate(over="ignore"):
        ladder = lowest * STEP ** np.arange(max(int(n_steps), 1))
    return ladder[ladder < np.inf]


def sample_distances(problem: Problem) -> np.ndarray:
    """Some distances between linkable points, none of them zero."""
    if sparse.issparse(problem.X) and problem.metric.info.precomputed:
        apart = np.asarray(problem.X.data)
    elif problem.n_linkable:
        rng = np.random.default_rng(0)
        rows = rng.choice(problem.n_linkable, min(SAMPLE, problem.n_linkable), replace=False)
        rows = rows if problem.linkable is None else problem.linkable[rows]
        apart = problem.metric.pairwise_distances(problem.X, rows, rows)[
            ~np.eye(len(rows), dtype=bool)
        ]
        if not apart.any():  # Nearly all the points are in one place.
            others = np.arange(problem.n_linkable) if problem.linkable is None else problem.linkable
            apart = problem.metric.pairwise_distances(problem.X, rows[:1], others)
    else:
        apart = np.empty(0)
    return apart[(apart > 0) & (apart < np.inf)]

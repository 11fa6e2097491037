"""Lay out the geometric grid of linking lengths that `LinkingLengthSearch` tries by default.

The user may pass a mask of the *linkable* points, which alone may form groups. By default all
points are linkable. Only those are used to lay out the grid. A `Problem` holds the validated points
``X``, their ``metric`` and the estimator's other ``settings``. The user's ``within`` may divide the
points into *segments*, which are never linked to each other.
"""

from functools import partial

import numpy as np
from scipy import sparse

from .._fitting import Problem
from .._graph.segments import SortedRows
from .._index.base import Index
from .._index.rows import take_rows
from .._runtime.parallel import Workers

# The ratio of neighbouring lengths on the grid, which gives eight grid points to each doubling.
GRID_RATIO = 2 ** (1 / 8)

# The most grid points, which is enough for 100 doublings.
MAX_GRID_POINTS = 800

# The number of points whose pairwise distances are sampled to find the range of the grid.
SAMPLE_SIZE = 256

# A positive lower limit for lengths and denominators, which keeps logarithms and ratios finite.
TINY = 1e-300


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

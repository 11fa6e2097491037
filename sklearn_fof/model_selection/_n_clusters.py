"""Find linking lengths that give a requested number of groups.

The number of groups, or "count", is a step function of the linking length. An "interval" is a range
of lengths over which it is constant. The count need not be monotonic: groups below a minimum size
are noise and are not counted, so a merge of two of them can add a group.

The minimum spanning tree of the points gives every interval (`count_intervals`). It does not
determine the groups if ``min_samples`` (the neighbours that a core point needs, as in DBSCAN) is
above 1, or in approximate mode, which may also link points somewhat beyond the length. Then
bisection is the fallback (`bisect_for_count`). The "search" is `LinkingLengthSearch`, which fits at
the lengths found here besides those of its own geometric grid.
"""

from collections.abc import Callable

import numpy as np

from .._graph.mst import Edges, linkage_matrix
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.graph.kruskal import HEIGHT, SIZE
from .._validation.errors import InvalidInput
from ._grid import GRID_RATIO

# An interval is narrow if its width is below this fraction of its upper end. Rounding may then
# put its midpoint outside it.
NARROW_RELATIVE_WIDTH = 1e-12

# The most bisection steps, each of which is one fit, between two neighbouring lengths.
MAX_BISECTIONS = 40


def count_intervals(edges: Edges, min_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the length at which each interval starts, and the number of groups in that interval.

    ``edges`` is the minimum spanning tree, sorted by distance, with one row of ``edges.pairs`` for
    each edge. Only groups of at least ``min_size`` points are counted. The first interval starts
    at 0, and the last has no upper end.
    """
    linkage, n_points = linkage_matrix(edges), len(edges.pairs) + 1
    # This is SciPy's linkage matrix. Each row merges the nodes FIRST and SECOND at the length
    # HEIGHT, into a node of SIZE points. The nodes are the points, followed by one for each merge.
    is_counted = np.append(np.ones(n_points), linkage[:, SIZE]) >= min_size
    n_counted_children = is_counted[linkage[:, [FIRST, SECOND]].astype(np.intp)].sum(axis=1)
    # Each merge replaces its two children with their union.
    counts = np.cumsum(
        np.append(is_counted[:n_points].sum(), is_counted[n_points:] - n_counted_children)
    )
    lengths = np.append(0.0, linkage[:, HEIGHT])
    # Merges at equal lengths happen together, and merges at infinity never happen.
    is_last_at_length = lengths < np.append(lengths[1:], np.inf)
    lengths, counts = lengths[is_last_at_length], counts[is_last_at_length]
    count_changes = np.diff(counts, prepend=-1) != 0
    return lengths[count_changes], counts[count_changes]


def lengths_with_count(
    n_clusters: int, starts: np.ndarray, counts: np.ndarray, approximate: bool
) -> np.ndarray:
    """Return at least one length in each interval that has ``n_clusters`` groups, unsorted.

    ``starts`` and ``counts`` come from `count_intervals`. If no interval has that count, use the
    intervals with the nearest counts, so that the search can name those counts in its error.
    ``approximate`` says whether the lengths will be used in approximate mode.
    """
    chosen = np.isin(counts, nearest_counts(counts, n_clusters))
    low, high = starts[chosen], np.append(starts[1:], np.inf)[chosen]
    # An interval's midpoint is the geometric mean of its ends, or half its upper end if it starts
    # at 0. Give the last interval an upper end, such that its midpoint is GRID_RATIO (one step of
    # the search's grid) times its start, or 1 if it starts at 0.
    with np.errstate(over="ignore"):
        high = np.where(high < np.inf, high, np.where(low > 0, low * GRID_RATIO**2, 2.0))
    midpoints = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 2)
    # The midpoint may give another count if the interval is narrow, or in approximate mode, where
    # the next merge may happen at a shorter length. Then try the start too, and the next float in
    # case rounding has put the start just below the length of its merge.
    extra_starts = low[(high - low < NARROW_RELATIVE_WIDTH * high) | approximate]
    lengths = np.concatenate([midpoints, extra_starts, np.nextafter(extra_starts, np.inf)])
    return lengths[lengths < np.inf]


def bisect_for_count(
    n_clusters: int, lengths: np.ndarray, counts: np.ndarray, count_at: Callable[[float], int]
) -> np.ndarray:
    """Return the lengths with ``n_clusters`` groups that bisection finds, which may be none.

    ``lengths`` are the increasing lengths tried so far, and ``counts`` their numbers of groups,
    none of which is ``n_clusters``. Bisect between each two neighbours whose counts lie on either
    side of ``n_clusters``, calling ``count_at(length)`` for the count at a new length.
    """
    found = []
    for k in np.flatnonzero(np.diff(np.sign(counts - n_clusters))):
        low, high = lengths[k : k + 2].tolist()
        for _ in range(MAX_BISECTIONS):
            length = low / 2 + high / 2  # Halving first avoids overflow.
            count = count_at(length)
            if count == n_clusters:
                found.append(length)
                break
            if (count < n_clusters) == (counts[k] < n_clusters):
                low = length
            else:
                high = length
    return np.array(found)


def nearest_counts(counts: np.ndarray, n_clusters: int) -> list[int]:
    """Return ``[n_clusters]`` if it is in ``counts``, or else the nearest count on each side."""
    distinct = np.unique(counts)
    below = distinct[distinct <= n_clusters][-1:].tolist()
    above = distinct[distinct >= n_clusters][:1].tolist()
    return sorted({*below, *above})


def count_not_found_error(counts: np.ndarray, n_clusters: int, exhaustive: bool) -> InvalidInput:
    """Return the error for a search that found these ``counts``, but never ``n_clusters``.

    ``exhaustive`` says that the search is known not to have missed a length with that count.
    """
    nearest = nearest_counts(counts, n_clusters)
    return InvalidInput(
        f"No length{'' if exhaustive else ' that was tried'} gives n_clusters={n_clusters}. "
        f"The nearest {'counts are' if len(nearest) > 1 else 'count is'} "
        f"{' and '.join(map(str, nearest))}."
    )

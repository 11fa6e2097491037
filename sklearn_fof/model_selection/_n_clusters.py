"""Find the lengths that give some number of groups."""

from collections.abc import Callable

import numpy as np

from .._graph.mst import Edges, linkage_matrix
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.graph.kruskal import HEIGHT, SIZE
from .._validation.errors import InvalidInput
from ._stability import STEP

# The middle of a stretch of lengths that is narrower than this share may be lost to rounding.
NARROW = 1e-12

MAX_HALVINGS = 40


def stretches(edges: Edges, min_size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each length at which the number of groups changes, from 0 on, and the new number."""
    linkage, n = linkage_matrix(edges), len(edges.pairs) + 1
    counted = np.append(np.ones(n), linkage[:, SIZE]) >= min_size
    parts = counted[linkage[:, [FIRST, SECOND]].astype(np.intp)].sum(axis=1)
    counts = np.cumsum(np.append(counted[:n].sum(), counted[n:] - parts))
    lengths = np.append(0.0, linkage[:, HEIGHT])
    last = lengths < np.append(lengths[1:], np.inf)
    lengths, counts = lengths[last], counts[last]
    new = np.diff(counts, prepend=-1) != 0
    return lengths[new], counts[new]


def lengths_giving(
    wanted: int, starts: np.ndarray, counts: np.ndarray, approximate: bool
) -> np.ndarray:
    """A length inside each of the `stretches` with that count, or else with the nearest counts."""
    chosen = np.isin(counts, nearest_counts(counts, wanted))
    low, high = starts[chosen], np.append(starts[1:], np.inf)[chosen]
    with np.errstate(over="ignore"):
        high = np.where(high < np.inf, high, np.where(low > 0, low * STEP**2, 2.0))
    middles = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / 2)
    # In approximate mode the next merge may come early.
    edges = low[(high - low < NARROW * high) | approximate]
    lengths = np.concatenate([middles, edges, np.nextafter(edges, np.inf)])
    return lengths[lengths < np.inf]


def halve_towards(
    wanted: int, lengths: np.ndarray, counts: np.ndarray, count_at: Callable[[float], int]
) -> np.ndarray:
    """Where the count passes the wanted one between two lengths, seek a length that gives it."""
    found = []
    for k in np.flatnonzero(np.diff(np.sign(counts - wanted))):
        low, high = lengths[k : k + 2].tolist()
        for _ in range(MAX_HALVINGS):
            if (count := count_at(middle := low / 2 + high / 2)) == wanted:
                found.append(middle)
                break
            low, high = (
                (middle, high) if (count < wanted) == (counts[k] < wanted) else (low, middle)
            )
    return np.array(found)


def nearest_counts(counts: np.ndarray, wanted: int) -> list[int]:
    known = np.unique(counts)
    return sorted({*known[known <= wanted][-1:].tolist(), *known[known >= wanted][:1].tolist()})


def no_such_length(counts: np.ndarray, wanted: int, tried_all: bool) -> InvalidInput:
    nearest = nearest_counts(counts, wanted)
    return InvalidInput(
        f"No length{'' if tried_all else ' that was tried'} gives n_clusters={wanted}. The nearest "
        f"{'counts are' if len(nearest) > 1 else 'count is'} {' and '.join(map(str, nearest))}."
    )

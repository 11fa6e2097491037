"""Bring a sample of a fit into memory, to be scored."""

from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np

from .._fitting import cannot_label_new_rows
from .._validation.arrays import check_finite
from .._validation.types import FittedClusterer, UserInput
from ._estimator import training_points
from ._inputs import chunked_points, on_chunks, row_starts

# Each group in the sample brings this many members, so that none is taken for a single point.
MATES = 4


def sample_groups(
    clusterer: FittedClusterer, X: UserInput, choose: Callable[[int], np.ndarray], seed: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Points and labels of the rows ``choose(len(X))``, then of mates; and the former's count."""
    X = chunked_points(X)
    if len(X) != len(clusterer.labels_):
        raise cannot_label_new_rows(clusterer)
    labels, starts = clusterer.labels_.rechunk(X.chunks[:1]), row_starts(X)
    rows = np.sort(choose(len(X)))
    groups = np.unique(fetch(labels, rows))
    find = partial(find_mates, groups=groups[groups >= 0], starts=starts, seed=seed)
    found = map(np.concatenate, zip(*dask.compute(*on_chunks(find, labels)), strict=True))
    mates = np.setdiff1d(first_few(*found)[0], rows)
    wanted = np.concatenate([rows, mates])
    sampled = fetch(labels, wanted)
    points = check_finite(fetch(X, wanted), "X", used=sampled >= 0)
    if (own := training_points(clusterer)) is not None and not np.array_equal(
        fetch(own, wanted), points
    ):
        raise cannot_label_new_rows(clusterer)
    return points, sampled, len(rows)


def fetch(array: da.Array, rows: np.ndarray) -> np.ndarray:
    order, starts = np.argsort(rows), row_starts(array)
    shares = np.split(rows[order], np.searchsorted(rows[order], starts[1:-1]))
    blocks, pick = array.to_delayed().ravel(), dask.delayed(np.take)
    parts = [
        pick(block, share - start, axis=0)
        for block, share, start in zip(blocks, shares, starts, strict=False)
        if len(share)
    ]
    return np.concatenate(dask.compute(*parts))[np.argsort(order)]


def find_mates(
    k: int, labels: np.ndarray, groups: np.ndarray, starts: np.ndarray, seed: int
) -> tuple[np.ndarray, ...]:
    rows = np.flatnonzero(np.isin(labels, groups))
    lots = np.random.default_rng([seed, k]).random(len(rows))
    return first_few(rows + starts[k], labels[rows], lots)


def first_few(rows: np.ndarray, labels: np.ndarray, lots: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of each label, the rows that drew the lowest lots."""
    order = np.lexsort((lots, labels))
    kept = order[np.arange(len(order)) - np.searchsorted(labels[order], labels[order]) < MATES]
    return rows[kept], labels[kept], lots[kept]

"""Bring a sample of the points and labels of a Dask fit into memory, to score the fit.

`cluster_scorer` computes the silhouette from this sample. Each row of ``X`` is one point, and the
arrays named ``rows`` hold row indices.

A group is the set of rows that share a label. The label -1 is noise, which is no group.
"""

from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np

from .._fitting import cannot_label_new_rows_error
from .._validation.arrays import check_finite
from .._validation.types import FittedClusterer, UserInput
from ._estimator import training_points
from ._inputs import chunk_starts, chunked_points, delayed_per_chunk

# Up to this many random members of each sampled group are loaded as well, so that a group of
# several points always has at least two of them in memory.
MEMBERS_PER_GROUP = 4


def sample_groups(
    clusterer: FittedClusterer, X: UserInput, choose: Callable[[int], np.ndarray], seed: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Load the rows ``choose(len(X))``, and a few extra members of each group among them.

    ``choose(n)`` returns distinct row indices below n. Return the points, their labels, and the
    number of chosen rows. The chosen rows come first, in increasing order, and the extra members,
    which are drawn with ``seed``, follow them.

    ``X`` must be what the clusterer was fitted on. An error is raised if its length differs, or if
    the loaded rows differ from the training points. An unpickled clusterer has no training points,
    so only the length is checked.
    """
    X = chunked_points(X)
    if len(X) != len(clusterer.labels_):
        raise cannot_label_new_rows_error(clusterer)
    labels, starts = clusterer.labels_.rechunk(X.chunks[:1]), chunk_starts(X)
    chosen_rows = np.sort(choose(len(X)))
    groups = np.unique(take_rows(labels, chosen_rows))

    # Each chunk draws members of those groups, and the final draw is made among the chunks' draws.
    draw = partial(draw_members, groups=groups[groups >= 0], starts=starts, seed=seed)
    drawn = map(np.concatenate, zip(*dask.compute(*delayed_per_chunk(draw, labels)), strict=True))
    drawn_rows, _, _ = keep_lowest_keys(*drawn)
    extra_rows = np.setdiff1d(drawn_rows, chosen_rows)

    rows = np.concatenate([chosen_rows, extra_rows])
    sample_labels = take_rows(labels, rows)
    # NaN and infinity raise an error in the rows of a group, which `used` marks. In noise rows they
    # become 0, as they did in the training points that the clusterer stores.
    points = check_finite(take_rows(X, rows), name="X", used=sample_labels >= 0)
    X_train = training_points(clusterer)
    if X_train is not None and not np.array_equal(take_rows(X_train, rows), points):
        raise cannot_label_new_rows_error(clusterer)
    return points, sample_labels, len(chosen_rows)


def take_rows(array: da.Array, rows: np.ndarray) -> np.ndarray:
    """Return ``array[rows]`` in memory, reading only the chunks that hold those rows."""
    order, starts = np.argsort(rows), chunk_starts(array)
    # ``starts`` has the first row of each chunk, and then the total number of rows.
    rows_by_chunk = np.split(rows[order], np.searchsorted(rows[order], starts[1:-1]))
    blocks, take = array.to_delayed().ravel(), dask.delayed(np.take)
    parts = [
        take(block, chunk_rows - start, axis=0)
        for block, chunk_rows, start in zip(blocks, rows_by_chunk, starts, strict=False)
        if len(chunk_rows)
    ]
    return np.concatenate(dask.compute(*parts))[np.argsort(order)]


def draw_members(
    chunk: int, labels: np.ndarray, groups: np.ndarray, starts: np.ndarray, seed: int
) -> tuple[np.ndarray, ...]:
    """Draw up to `MEMBERS_PER_GROUP` random rows of chunk number ``chunk`` for each of ``groups``.

    ``labels`` are those of the chunk, and ``starts`` has the first row of every chunk. Each member
    gets a random number, its *key*, and those with a group's lowest keys are drawn. Return their
    row indices in the whole array, their labels, and their keys.
    """
    rows = np.flatnonzero(np.isin(labels, groups))
    keys = np.random.default_rng([seed, chunk]).random(len(rows))
    return keep_lowest_keys(rows + starts[chunk], labels[rows], keys)


def keep_lowest_keys(
    rows: np.ndarray, labels: np.ndarray, keys: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the rows, labels and keys of the `MEMBERS_PER_GROUP` lowest keys of each label."""
    order = np.lexsort((keys, labels))
    rank_in_group = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    kept = order[rank_in_group < MEMBERS_PER_GROUP]
    return rows[kept], labels[kept], keys[kept]

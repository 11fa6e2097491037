"""The index for callable metrics, and for metrics and parameters that no faster index supports.

All distances are computed, one square *tile* of the distance matrix at a time, and each tile is
used and dropped. So time is quadratic in the number of points, and memory is linear.

An *index* is a search structure over some points. Two points are *friends* if their distance is at
most the linking length. A batch is a ``(start, stop)`` range of rows. ``workers`` shares tasks
between threads, and its ``raise_if_stopped`` ends a task after Ctrl-C or another task's error.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from .._graph.csr import PairConsumer
from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers, batches
from .._validation.errors import InvalidInput
from .._validation.precomputed import clearly_negative
from .._validation.types import MetricLike, MetricParams, Rows
from .base import Index, Nearest
from .deduplicate import PairExpander, UniqueRows
from .pairwise import (
    center_weighted_rows,
    correlation_weights,
    cosine_distances,
    nan_euclidean_distances,
    sparse_euclidean_distances,
)
from .rows import (
    DENSE_BATCH_VALUES,
    NO_METADATA,
    PLAIN_COUNT,
    CountOptions,
    RowMetadata,
    as_dense,
    contiguous_rows,
)

# The most rows and columns in a tile, under a named metric and under a callable.
MAX_TILE_SIDE = 512
CALLABLE_TILE_SIDE = 64

# Under a named metric, a tile's entries times the values in a row of X are at most about this, so
# that Ctrl-C is soon seen.
MAX_TILE_WORK = 1e8

# One pass over the distances serves this many lengths, each of which needs a union-find.
LENGTHS_PER_PASS = 16

# The metrics that SciPy defines on booleans.
BOOLEAN_METRICS = {"dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"}

# The metrics whose distances can be computed without making sparse rows dense.
SPARSE_METRICS = {"cosine", "euclidean", "manhattan"}

# Some entries of a distance matrix: their rows, their columns and their values.
Entries: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


def link_entries(
    n_points: int,
    lengths: Sequence[float],
    find_entries: Callable[[Any, float], Iterable[Entries]],
    tasks: Sequence[Any],
    workers: Workers,
) -> Iterator[UnionFind]:
    """Yield the components at each of the increasing lengths, given a source of distances.

    ``find_entries(task, length)`` yields the entries within that length. The ``tasks`` together
    must cover the distance matrix.
    """

    def link(some_lengths: np.ndarray, union_finds: list[UnionFind], task: Any) -> None:
        for first, second, distances in find_entries(task, some_lengths[-1]):
            workers.raise_if_stopped()
            # Each pair is merged only at the shortest length that links it.
            shortest = np.searchsorted(some_lengths, distances)
            for k, union_find in enumerate(union_finds):
                union_find.merge(first[shortest == k], second[shortest == k])

    for start, stop in batches(len(lengths), LENGTHS_PER_PASS):
        union_finds = [UnionFind.singletons(n_points) for _ in range(start, stop)]
        workers.map(partial(link, np.array(lengths[start:stop]), union_finds), tasks)
        for shorter, longer in pairwise(union_finds):
            # Add the shorter length's links, by joining each point to its parent there. Here
            # ``order`` serves as ``np.arange(n_points)``, which `singletons` has set it to.
            longer.merge(shorter.order, shorter.parent)
        yield from union_finds


class SymmetricMetric:
    """The base class of callable metrics that need to be evaluated in only one direction."""


class TiledDistances:
    """Computes distances to the dense or sparse rows of ``X``, a tile at a time.

    ``metric`` is a name that scikit-learn or SciPy knows, or a function of two rows, and ``params``
    are its keyword arguments. ``batches`` lists the (start, stop) ranges that make up the tiles.
    """

    def __init__(self, metric: MetricLike, params: MetricParams, X: Rows) -> None:
        self.X, self.metric, self.params = X, metric, params
        # A callable need not be symmetric, unless it says so.
        self.is_symmetric = not callable(metric) or isinstance(metric, SymmetricMetric)
        self.keeps_sparse = sparse.issparse(X) and (callable(metric) or metric in SPARSE_METRICS)
        self.reads_booleans = not callable(metric) and metric in BOOLEAN_METRICS
        self.weights = correlation_weights(params, X.shape[1]) if metric == "correlation" else None
        values_per_row = X.size // X.shape[0] + 1 if self.keeps_sparse else X.shape[1]
        self.side = max(min(MAX_TILE_SIDE, int((MAX_TILE_WORK / values_per_row) ** 0.5)), 1)
        if callable(metric):
            self.side = CALLABLE_TILE_SIDE
        if sparse.issparse(X) and not self.keeps_sparse:
            # Limit the number of values that are made dense at once.
            self.side = min(self.side, DENSE_BATCH_VALUES // values_per_row + 1)
        self.batches = batches(X.shape[0], self.side)

    def convert(self, X: Rows, batch: tuple[int, int]) -> Rows:
        """Return a range of the rows of a matrix, in the type and layout that `tile` takes."""
        rows = X[slice(*batch)].astype(np.float64)
        if self.keeps_sparse:
            return sparse.csr_matrix(rows)
        rows = as_dense(rows)
        return rows.astype(bool) if self.reads_booleans else rows

    def tile(self, rows: Rows, batch: tuple[int, int]) -> np.ndarray:
        """Return the distances from ``rows``, which `convert` has made, to a batch of ``X``."""
        metric, batch_rows = self.metric, self.convert(self.X, batch)
        if callable(metric):
            return self.call_metric(metric, rows, batch_rows)
        if metric == "euclidean":  # Only sparse rows come here under this metric.
            return sparse_euclidean_distances(rows, batch_rows)
        if metric == "cosine":
            return cosine_distances(rows, batch_rows)
        if metric == "nan_euclidean" and not self.params:
            return nan_euclidean_distances(rows, batch_rows)
        if self.weights is not None:  # SciPy would call a Python function for each pair.
            return cdist(
                *(center_weighted_rows(x, self.weights) for x in (rows, batch_rows)), "cosine"
            )
        try:
            if metric in ("haversine", "nan_euclidean") or sparse.issparse(rows):
                return pairwise_distances(rows, batch_rows, metric=metric, n_jobs=1, **self.params)
            return cdist(rows, batch_rows, metric, **self.params)
        except (TypeError, ValueError) as error:
            raise InvalidInput(
                f"metric={metric!r} fails with metric_params={self.params!r}: {error}"
            ) from error

    def self_distances(self, rows: np.ndarray) -> np.ndarray:
        """Return the distance from itself of each of some rows of ``X``. It need not be 0."""
        singles = ((row, row + 1) for row in rows)
        return np.array([self.tile(self.convert(self.X, one), one).item() for one in singles])

    def upper_tile(self, rows: Rows, own: tuple[int, int], batch: tuple[int, int]) -> np.ndarray:
        """Return a tile on or above the diagonal, with the lesser distance of each pair of rows.

        ``rows`` is the batch ``own`` of ``X``, converted. Entries below the diagonal are inf.
        """
        distances = self.tile(rows, batch)
        if not self.is_symmetric:
            reverse = distances if batch == own else self.tile(self.convert(self.X, batch), own)
            distances = np.minimum(distances, reverse.T)
        if batch == own:
            distances[np.tril_indices(len(distances), -1)] = np.inf
        return distances

    def call_metric(self, metric: Callable, rows: Rows, batch_rows: Rows) -> np.ndarray:
        """Return the callable's distances between two matrices' rows, after checking them.

        A distance that is below 0 by no more than rounding is raised to 0.
        """
        columns = list(batch_rows)
        answers = [metric(row, point, **self.params) for row in rows for point in columns]
        distances = np.array(answers, dtype=np.float64)
        if (
            distances.size != len(answers)
            or np.isnan(distances).any()
            or clearly_negative(distances)
        ):
            raise InvalidInput("metric must return one number that is neither negative nor NaN.")
        return distances.reshape(-1, len(columns)).clip(0)

    def entries_within(self, k: int, limit: Callable[[], float]) -> Iterator[Entries]:
        """Yield, for each tile in the k-th row of tiles, the entries that are at most ``limit()``.

        Under a symmetric metric, the tiles below the diagonal are skipped.
        """
        rows = self.convert(self.X, self.batches[k])
        for batch in self.batches[k if self.is_symmetric else 0 :]:
            distances = self.tile(rows, batch)
            i, j = np.nonzero(distances <= limit())
            yield i + self.batches[k][0], j + batch[0], distances[i, j]

    def matrix(self, X: Rows) -> np.ndarray:
        """Return the distance from each row of a matrix to each row of ``self.X``."""
        rows = self.convert(X, (0, X.shape[0]))
        return np.hstack([self.tile(rows, batch) for batch in self.batches])


class BruteForceIndex(Index):
    """Computes the distances between all distinct rows of ``X``, and expands them to duplicates.

    Within this class a *point* is the number of a distinct row, and ``unique_rows.unique[point]``
    is its first row in ``X``. The ``unique_rows.expand_*`` methods turn results on points into
    results on all rows. They need the distance of a point from itself, which is also that from its
    duplicates.

    Under an asymmetric callable, a pair is linked if either direction is within the length, but
    `count_friends` counts b as a friend of a only if ``metric(a, b)`` is within it.
    """

    def __init__(self, metric: MetricLike, params: MetricParams, X: Rows, workers: Workers) -> None:
        as_float64 = contiguous_rows(X.astype(np.float64, copy=False), slice(None))
        self.unique_rows = UniqueRows.of(as_float64, workers)
        self.tiles = TiledDistances(metric, params, X[self.unique_rows.unique])

    def is_own_friend(self, length: float, points: np.ndarray) -> np.ndarray:
        """Return whether each point, given by number, is within the length of itself."""
        return self.tiles.self_distances(points) <= length

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield the connected components of friends at each of the increasing ``lengths``.

        ``epsilon`` would allow links up to ``1 + epsilon`` times as long. It is not used here.
        """

        def find_entries(k: int, length: float) -> Iterator[Entries]:
            return self.tiles.entries_within(k, lambda: length)

        n_points, tasks = len(self.unique_rows.unique), range(len(self.tiles.batches))
        union_finds = link_entries(n_points, lengths, find_entries, tasks, workers)
        for length, union_find in zip(lengths, union_finds, strict=True):
            yield self.unique_rows.expand_components(
                union_find, partial(self.is_own_friend, length)
            )

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Return the number of friends of each row of ``X``, which always counts itself.

        Counting may stop at ``max_count``, so only the counts below it are exact.
        """
        # A point's multiplicity is the number of rows that it stands for. Its count starts with its
        # friends among those rows.
        tiles, lock = self.tiles, threading.Lock()
        counts, multiplicities, row_extras = self.unique_rows.start_counts(
            options, partial(self.is_own_friend, length)
        )

        def count_row_of_tiles(k: int) -> None:
            rows, own = tiles.convert(tiles.X, tiles.batches[k]), slice(*tiles.batches[k])
            # The tiles before the diagonal are needed only if the metric may be asymmetric.
            for batch in tiles.batches[k:] + tiles.batches[: 0 if tiles.is_symmetric else k]:
                workers.raise_if_stopped()
                other = slice(*batch)
                # A symmetric tile off the diagonal also stands for its mirror image.
                is_mirrored = tiles.is_symmetric and batch != tiles.batches[k]
                columns_need_more = is_mirrored and counts[other].min() < max_count
                needed = np.flatnonzero((counts[own] < max_count) | columns_need_more)
                if not len(needed):
                    continue
                friends = tiles.tile(rows[needed], batch) <= length
                friends &= (needed + own.start)[:, None] != np.arange(*batch)  # Skip the diagonal.
                with lock:
                    counts[own][needed] += friends @ multiplicities[other]
                    counts[other] += is_mirrored * multiplicities[own][needed] @ friends

        workers.map(count_row_of_tiles, range(len(tiles.batches)))
        return self.unique_rows.expand_values(counts) + row_extras

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return a minimum spanning tree of all rows, or a forest if no finite edges join them."""
        # This keeps the forest of the edges added so far, in linear memory. No edge above its
        # ``max_useful_weight`` can improve that forest.
        mst = OnlineMST(len(self.unique_rows.unique))

        def add_row_of_tiles(k: int) -> None:
            for entries in self.tiles.entries_within(k, lambda: mst.max_useful_weight):
                workers.raise_if_stopped()
                mst.add(Edges.from_arrays(*entries))

        # In a random order, few edges can improve on the spanning forest of those before them.
        order = np.random.default_rng(0).permutation(len(self.tiles.batches))
        workers.map(add_row_of_tiles, order.tolist())
        return self.unique_rows.expand_spanning_tree(
            mst.spanning_forest(), self.tiles.self_distances
        )

    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return, for each query in ``X``, the nearest indexed row within the length, or else -1.

        A tie goes to the lowest row.
        """
        tiles = self.tiles

        def search(query_batch: tuple[int, int]) -> Nearest:
            queries = tiles.convert(X, query_batch)
            found, best = nearest = Nearest.none(queries.shape[0])
            for batch in tiles.batches:
                workers.raise_if_stopped()
                distances = tiles.tile(queries, batch)
                distances[~(distances <= length)] = np.inf  # This replaces NaN too.
                better = distances.min(axis=1) < best
                best[better] = distances[better].min(axis=1)
                found[better] = distances[better].argmin(axis=1) + batch[0]
            return nearest

        parts = workers.map(search, batches(X.shape[0], tiles.side))
        return Nearest.concatenate(parts).renumbered(self.unique_rows.unique)

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of rows that are friends to ``add`` once, with their distance."""
        expand = PairExpander(self.unique_rows, add, is_query)
        first, second = expand.first_points, expand.second_points
        if not len(first) or not len(second):
            return
        X, tiles = self.tiles.X, self.tiles
        if is_query is not None:
            X, tiles = X[first], TiledDistances(tiles.metric, tiles.params, X[second])

        def search(own: tuple[int, int]) -> None:
            rows = tiles.convert(X, own)
            for batch in tiles.batches:
                workers.raise_if_stopped()
                if is_query is not None:
                    distances = tiles.tile(rows, batch)
                elif batch >= own:
                    distances = tiles.upper_tile(rows, own, batch)
                else:
                    continue
                i, j = np.nonzero(distances <= length)
                expand(np.column_stack([first[i + own[0]], second[j + batch[0]]]), distances[i, j])

        workers.map(search, batches(len(first), tiles.side))

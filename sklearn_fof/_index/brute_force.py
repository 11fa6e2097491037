"""Callables, and what no sieve serves: distances are computed a tile at a time, used, and dropped.

Time is quadratic in the number of points, and memory is linear.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances

from .._graph.mst import Edges, OnlineMST
from .._graph.union_find import UnionFind
from .._metrics.metric import ResolvedMetric
from .._runtime.parallel import Workers, batches
from .._validation.errors import InvalidInput
from .._validation.precomputed import clearly_negative
from .._validation.types import MetricLike, MetricParams, Rows
from .base import Index
from .deduplicate import UniqueRows
from .pairwise import BLOCK, nan_euclidean, sparse_cosine, sparse_euclidean
from .rows import as_dense, contiguous_rows

# The longest side of a tile.
SIDE = 512

LENGTHS_IN_A_PASS = 16

# Pairs of points, and their distances.
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]

BOOLEAN = {"dice", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule"}
KEEP_SPARSE = {"cosine", "euclidean", "manhattan"}


def link_entries(
    n_points: int,
    lengths: Sequence[float],
    entries: Callable[[Any, np.ndarray], Iterable[Entries]],
    tasks: Sequence[Any],
    workers: Workers,
) -> Iterator[UnionFind]:
    """Yield a forest for each rising length. ``entries(task, lengths)`` finds the pairs."""

    def link(batch: np.ndarray, forests: list[UnionFind], task: Any) -> None:
        for ones, others, distances in entries(task, batch):
            workers.raise_if_stopped()
            bands = np.searchsorted(batch, distances)
            for band, forest in enumerate(forests):
                forest.merge(ones[bands == band], others[bands == band])

    for start, stop in batches(len(lengths), LENGTHS_IN_A_PASS):
        forests = [UnionFind.singletons(n_points) for _ in range(start, stop)]
        workers.map(partial(link, np.array(lengths[start:stop]), forests), tasks)
        for shorter, forest in pairwise(forests):
            forest.merge(shorter.order, shorter.parent)
        yield from forests


class TiledDistances:
    """For a metric of scikit-learn or SciPy, or a callable, on dense or sparse rows."""

    def __init__(self, X: Rows, metric: MetricLike, params: MetricParams) -> None:
        self.X, self.metric, self.params = X, metric, params
        self.keeps_sparse = callable(metric) or metric in KEEP_SPARSE
        self.reads_bits = not callable(metric) and metric in BOOLEAN
        width = X.size // X.shape[0] + 1 if sparse.issparse(X) and self.keeps_sparse else X.shape[1]
        self.side = 64 if callable(metric) else max(min(SIDE, int((1e8 / width) ** 0.5)), 1)
        if sparse.issparse(X) and not self.keeps_sparse:
            self.side = min(self.side, 8 * BLOCK // width + 1)
        self.tiles = batches(X.shape[0], self.side)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        def entries(k: int, batch: np.ndarray) -> Iterator[Entries]:
            rows = self.tile(self.X, self.tiles[k])
            # A callable need not be symmetric, so it is asked both ways.
            for tile in self.tiles[0 if callable(self.metric) else k :]:
                distances = self.distances(rows, self.tile(self.X, tile), batch)
                ones, others = np.nonzero(distances <= batch[-1])
                yield ones + self.tiles[k][0], others + tile[0], distances[ones, others]

        return link_entries(self.X.shape[0], lengths, entries, range(len(self.tiles)), workers)

    def count(
        self, length: float, own: np.ndarray, sizes: np.ndarray, enough: int, workers: Workers
    ) -> np.ndarray:
        """Add to the ``own`` counts the friends among the other rows, which stand for ``sizes``."""
        counts, lock, lengths = own.copy(), threading.Lock(), np.array([length])
        mutual = not callable(self.metric)

        def count(k: int) -> None:
            rows, mine = self.tile(self.X, self.tiles[k]), slice(*self.tiles[k])
            for tile in self.tiles[k:] + self.tiles[: 0 if mutual else k]:
                workers.raise_if_stopped()
                theirs, both = slice(*tile), mutual and tile != self.tiles[k]
                asking = np.flatnonzero(
                    (counts[mine] < enough) | (both and counts[theirs].min() < enough)
                )
                if not len(asking):
                    continue
                friends = self.distances(rows[asking], self.tile(self.X, tile), lengths) <= length
                friends &= (asking + mine.start)[:, None] != np.arange(*tile)
                with lock:
                    counts[mine][asking] += friends @ sizes[theirs]
                    counts[theirs] += both * sizes[mine][asking] @ friends

        workers.map(count, range(len(self.tiles)))
        return counts

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        lightest, no_ties = OnlineMST(self.X.shape[0]), np.array([np.inf])

        def offer(k: int) -> None:
            rows = self.tile(self.X, self.tiles[k])
            for tile in self.tiles[0 if callable(self.metric) else k :]:
                workers.raise_if_stopped()
                distances = self.distances(rows, self.tile(self.X, tile), no_ties)
                ones, others = np.nonzero(distances <= lightest.max_useful_weight)
                ends = ones + self.tiles[k][0], others + tile[0]
                lightest.add(Edges.from_arrays(*ends, distances[ones, others]))

        workers.map(offer, np.random.default_rng(0).permutation(len(self.tiles)).tolist())
        return lightest.spanning_forest()

    def matrix(self, X: Rows) -> np.ndarray:
        """The distance from each row to each point."""
        rows, no_ties = self.tile(X, (0, X.shape[0])), np.array([np.inf])
        return np.hstack([self.distances(rows, self.tile(self.X, t), no_ties) for t in self.tiles])

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        def search(span: tuple[int, int]) -> np.ndarray:
            queries = self.tile(X, span)
            best, found = np.full(queries.shape[0], np.inf), np.full(queries.shape[0], -1)
            for tile in self.tiles:
                workers.raise_if_stopped()
                distances = self.distances(queries, self.tile(self.X, tile), np.array([length]))
                distances[~(distances <= length)] = np.inf
                better = distances.min(axis=1) < best
                best[better] = distances[better].min(axis=1)
                found[better] = distances[better].argmin(axis=1) + tile[0]
            return found

        return np.concatenate(workers.map(search, batches(X.shape[0], self.side)))

    def tile(self, X: Rows, span: tuple[int, int]) -> Rows:
        rows = X[slice(*span)].astype(np.float64)
        if sparse.issparse(self.X) and self.keeps_sparse:
            return sparse.csr_matrix(rows)
        rows = as_dense(rows)
        return rows.astype(bool) if self.reads_bits else rows

    def distances(self, ones: Rows, others: Rows, lengths: np.ndarray) -> np.ndarray:
        """They may be inf beyond the last of the rising ``lengths``."""
        if callable(self.metric):
            return self.ask_callable(self.metric, ones, others)
        if self.metric == "euclidean":
            return sparse_euclidean(ones, others, lengths)
        if self.metric == "cosine" and sparse.issparse(ones):
            return sparse_cosine(ones, others, lengths)
        if self.metric == "nan_euclidean" and not self.params:
            return nan_euclidean(ones, others)
        try:
            if self.metric in ("haversine", "nan_euclidean", "cosine") or sparse.issparse(ones):
                return pairwise_distances(ones, others, metric=self.metric, n_jobs=1, **self.params)
            return cdist(ones, others, self.metric, **self.params)
        except (TypeError, ValueError) as error:
            raise InvalidInput(
                f"metric={self.metric!r} fails with metric_params={self.params!r}: {error}"
            ) from error

    def ask_callable(self, metric: Callable, ones: Rows, others: Rows) -> np.ndarray:
        columns = list(others)
        answers = [metric(one, other, **self.params) for one in ones for other in columns]
        distances = np.array(answers, dtype=np.float64)
        if (
            distances.size != len(answers)
            or np.isnan(distances).any()
            or clearly_negative(distances)
        ):
            raise InvalidInput("metric must return one number that is neither negative nor NaN.")
        return distances.reshape(-1, len(columns)).clip(0)


class BruteForceIndex(Index):
    """Streams the distances between distinct rows alone."""

    def __init__(self, distance: ResolvedMetric, X: Rows, workers: Workers) -> None:
        data = contiguous_rows(X.astype(np.float64, copy=False), slice(None))
        self.distinct = UniqueRows.of(data, np.zeros(X.shape[0], bool), workers)
        self.stream = TiledDistances(
            X[self.distinct.kept], distance.name_or_callable, distance.params
        )

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        for length, forest in zip(
            lengths, self.stream.link(lengths, epsilon, workers), strict=True
        ):
            yield self.distinct.spread(forest, partial(self.own_friends, length))

    def own_distances(self, rows: np.ndarray) -> np.ndarray:
        stream, no_ties = self.stream, np.array([np.inf])
        tiles = (stream.tile(stream.X, (row, row + 1)) for row in rows)
        return np.array([stream.distances(tile, tile, no_ties).item() for tile in tiles])

    def own_friends(self, length: float, rows: np.ndarray) -> np.ndarray:
        return self.own_distances(rows) <= length

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        own = self.distinct.own_counts(partial(self.own_friends, length))
        counts = self.stream.count(length, own, self.distinct.sizes, enough, workers)
        return self.distinct.spread_counts(counts)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        return self.distinct.spread_edges(
            self.stream.minimum_spanning_tree(workers), self.own_distances
        )

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        places = self.stream.nearest(X, length, workers)
        return np.where(places >= 0, self.distinct.kept[places], -1)

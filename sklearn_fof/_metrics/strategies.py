"""For each metric: its exact formula, and the cheap bounds that can list its candidate pairs.

Two rows are *friends* if the exact formula puts them within the linking length. The candidate pairs
include all friends, and the formula then verifies them.

Each function that is named after a metric returns the `Strategy` for the training points ``X``. It
returns None for parameters or values that no bound supports, and the distances are then computed
by brute force. The bounds, or *filters*, are of four kinds:

- matrix products, for dense rows that have an embedding (see below) into Euclidean space;
- a SIMD scan, for other dense rows;
- counts of unequal bits, for rows of bits;
- an inverted index, for sparse rows, which needs a lower bound on the *overlap* of two friends: a
  measure of similarity, such as the dot product, that is summed over the columns that both store.
  `sparse_bounds` has those bounds.

The Hamming distance has two more kinds of filter, and a module of its own, `hamming`.

A `Strategy` has these fields, of which the first two are required:

- ``exact``: the formula. ``ExactDistance(kind, factors, parameter)`` takes the metric's integer
  code, its weights (or variances, or matrix), and Minkowski's p or Hamming's total weight. A
  `TreeDistance` computes the very same values as the kd-tree, so the two find the same friends.
- ``filters(points, length)``: the constructors of the filters to choose from.
- ``embedding``: a map of the rows into a normed space in which friends stay near each other. If
  there is one, a kd-tree of the embedded points competes with the filters.
- ``prepare(X, workers)``: the rows in the form that the formula and the filters read.
  ``workers`` is a pool of threads.
- ``find_degenerate_rows(X)``: a mask of the rows that have no distance from any other.
- ``convert_queries(training, queries)``: the queries in a type that the strategy can take.
- ``build_index(X, workers)``: builds an index that is quicker than a plain `FilteredIndex`.
- ``supports(X)``: whether the strategy also holds for the queries ``X``, which are new rows whose
  friends among the training points are sought. If not, ``build_fallback(X, workers)`` builds a
  search structure of the training points that answers any query.

``metric.params`` is the checked ``metric_params``. ``metric.scales`` is the ``feature_scale`` of
each feature, by which its differences are divided. A *space* is a norm, with a period and a scale
for each axis; an open space has no periodic axis. If the metric is a norm, ``metric.space()`` is
its space.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._geometry.space import open_space
from .._geometry.sphere import CosineSpace
from .._index import cost_model
from .._index.brute_force import BruteForceIndex
from .._index.filtered.embeddings import (
    BrayCurtisEmbedding,
    CanberraEmbedding,
    ChordEmbedding,
    DirectionEmbedding,
    Embedding,
    MahalanobisEmbedding,
    SquaredEmbedding,
    minkowski_embedding,
)
from .._index.filtered.exact_distance import CosineDistance, ExactDistance, TreeDistance
from .._index.filtered.index import MAX_TREE_RADIUS, FilteredIndex
from .._index.filtered.strategy import Strategy
from .._index.filters.base import AllPairsFilter, FilterFactory
from .._index.filters.converted import DenseFilters, mostly_zero_filters, sparse_row_filters
from .._index.filters.gemm import NanEuclideanGemmFilter, euclidean_gemm_filters
from .._index.filters.hamming import BitBound, hamming_filters, pack_bits, sparse_bit_filters
from .._index.filters.inverted_index import OverlapBound, inverted_index_filters
from .._index.filters.radius_query import RadiusQueryFilter
from .._index.filters.simd_scan import NormScanFilter, SimdScanFilter
from .._index.incomplete_rows import index_with_nan
from .._index.pairwise import center_weighted_rows, correlation_weights, normalize_rows
from .._index.rows import as_dense, dense_batches
from .._kernels.distance.kinds import (
    BRAY_CURTIS,
    CANBERRA,
    CORRELATION,
    DICE,
    EUCLIDEAN,
    HAMMING,
    JACCARD,
    MAHALANOBIS,
    MANHATTAN,
    MINKOWSKI,
    NAN_EUCLIDEAN,
    ROGERS_TANIMOTO,
    RUSSELL_RAO,
    SEUCLIDEAN,
    SOKAL_SNEATH,
    SQEUCLIDEAN,
    WEIGHTED_CHEBYSHEV,
    YULE,
)
from .._runtime.parallel import Workers, convert_in_batches
from .._validation.types import Rows
from . import sparse_bounds
from .metric import ResolvedMetric

StrategyFactory: TypeAlias = Callable[[ResolvedMetric, Rows], Strategy | None]


def feature_weights(metric: ResolvedMetric, *other_keys: str) -> np.ndarray | None:
    """Return the weights ``w`` of the features, which are all 1 by default.

    The result is None if their shape is wrong, or if there is any parameter besides ``w`` and the
    ``other_keys``. Such parameters are left for SciPy to use or to refuse.
    """
    weights = metric.params.get("w")
    weights = np.ones(len(metric.scales)) if weights is None else weights
    supported = metric.params.keys() <= {"w", *other_keys} and weights.shape == metric.scales.shape
    return weights if supported else None


def gemm_strategy(
    exact: ExactDistance, embedding: Embedding | None, **fields: Any
) -> Strategy | None:
    """Filter dense rows by matrix products (GEMM) in a Euclidean embedding, if there is one."""
    if embedding is None:
        return None
    return Strategy(exact, partial(euclidean_gemm_filters, embedding), embedding, **fields)


def scan_strategy(exact: ExactDistance, embedding: Embedding | None = None) -> Strategy:
    """Filter dense rows by a SIMD scan. The embedding is only for the kd-tree."""
    return Strategy(exact, lambda *_: [partial(SimdScanFilter, exact=exact)], embedding)


def sparse_strategy(
    exact: ExactDistance,
    bound: OverlapBound,
    embed: Callable[[np.ndarray], Embedding | None] | None = None,
    **fields: Any,
) -> Strategy:
    """Filter sparse rows by an inverted index, or by the dense filters of their fullest columns.

    The latter need ``embed(columns)``, which returns an embedding of those columns alone.
    """

    def on_tree(columns: np.ndarray, sample: np.ndarray, length: float) -> list[FilterFactory]:
        embedding = embed(columns) if embed else None
        if embedding is None or not embedding.outer_radius(np.array(length)) < MAX_TREE_RADIUS:
            return []
        return [partial(RadiusQueryFilter, embedding=embedding)]

    def on_all_pairs(columns: np.ndarray, sample: np.ndarray, length: float) -> list[FilterFactory]:
        if embed is None or (embedding := embed(columns)) is None or embedding.columns is not None:
            return []
        if embedding.space.norm == EUCLIDEAN:
            return euclidean_gemm_filters(embedding, sample, length)
        return [partial(NormScanFilter, embedding=embedding)]

    dense_filters: list[tuple[int | None, DenseFilters]] = [(None, on_all_pairs)]
    dense_filters += [(count, on_tree) for count in cost_model.TREE_COLUMN_COUNTS]
    filters = partial(sparse_row_filters, bound, dense_filters if embed else [])
    return Strategy(exact, filters, **fields)


def embed_columns(
    power: float, weights: np.ndarray, embedding_class: type[Embedding] = Embedding
) -> Callable[[np.ndarray], Embedding | None]:
    """Return a function that embeds some columns under a weighted Minkowski distance."""
    return lambda columns: minkowski_embedding(power, weights[columns], embedding_class)


def norm(metric: ResolvedMetric, X: Rows) -> Strategy:
    """Return the strategy for the Euclidean, Manhattan or Chebyshev norm, on rows of either form.

    Its ``embedding`` is None, because a kd-tree needs none for dense rows under a norm, and cannot
    hold sparse rows. The filters get the identity `Embedding`.
    """
    space, weights = metric.space(), metric.scales
    power = {EUCLIDEAN: 2, MANHATTAN: 1}.get(space.norm, math.inf)
    bound = sparse_bounds.minkowski(power, weights)  # This holds only if all the scales are 1.
    if sparse.issparse(X):
        # Sparse rows take no feature_scale, and may have very many features, so the space gets
        # just one axis.
        one_axis = replace(space, periods=space.periods[:1], scales=weights[:1])
        return sparse_strategy(
            TreeDistance.of(one_axis, weights), bound, embed_columns(power, weights)
        )

    def filters(points: np.ndarray, length: float) -> list[FilterFactory]:
        if space.norm == EUCLIDEAN:
            factories = euclidean_gemm_filters(Embedding(space), points, length)
        else:
            factories = [partial(NormScanFilter, embedding=Embedding(space))]
        return factories + (
            mostly_zero_filters(bound, points, length) if np.all(weights == 1) else []
        )

    return Strategy(TreeDistance.of(space), filters)


def cosine(metric: ResolvedMetric, X: Rows) -> Strategy:
    """Return the strategy for rows that are not all zeros. It scales them to unit vectors."""
    if sparse.issparse(X):
        exact = CosineDistance.of(CosineSpace.of(n_axes=1), metric.scales)  # As in `norm`.
        return sparse_strategy(
            exact,
            sparse_bounds.COSINE,
            lambda columns: ChordEmbedding(open_space(EUCLIDEAN, metric.scales[columns])),
            prepare=lambda X, _: normalize_rows(X),
        )
    # The cosine distance of unit vectors is half the square of the chord between them.
    space = CosineSpace.of(X.shape[1])
    filters = partial(euclidean_gemm_filters, ChordEmbedding(open_space(EUCLIDEAN, space.scales)))
    return Strategy(CosineDistance.of(space), filters, prepare=space.embed)


def minkowski(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := feature_weights(metric, "p")) is None:
        return None
    power = float(metric.params["p"])
    exact = ExactDistance(WEIGHTED_CHEBYSHEV if power == math.inf else MINKOWSKI, weights, power)
    if sparse.issparse(X):
        return sparse_strategy(
            exact, sparse_bounds.minkowski(power, weights), embed_columns(power, weights)
        )
    embedding = minkowski_embedding(power, weights)
    return gemm_strategy(exact, embedding) if power == 2 else scan_strategy(exact, embedding)


def sqeuclidean(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := feature_weights(metric)) is None:
        return None
    exact = ExactDistance(SQEUCLIDEAN, weights)
    if sparse.issparse(X):
        # Friends have ``sum(weights * abs(x - y) ** power) <= length ** length_power``.
        bound = sparse_bounds.sum_of_powers(power=2, weights=weights, length_power=1)
        return sparse_strategy(exact, bound, embed_columns(2, weights, SquaredEmbedding))
    embedding = minkowski_embedding(power=2, weights=weights, embedding_class=SquaredEmbedding)
    return gemm_strategy(exact, embedding)


def seuclidean(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    variances = metric.params["V"]
    if len(metric.params) > 1 or variances.min() < 1e-200:  # 1 / variance could overflow.
        return None
    exact = ExactDistance(SEUCLIDEAN, variances)
    if sparse.issparse(X):
        bound = sparse_bounds.minkowski(power=2, weights=1 / variances)
        return sparse_strategy(exact, bound, embed_columns(2, 1 / variances))
    return gemm_strategy(exact, minkowski_embedding(power=2, weights=1 / variances))


def mahalanobis(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    if len(metric.params) > 1 or sparse.issparse(X):
        return None
    VI = metric.params["VI"]
    exact = ExactDistance(MAHALANOBIS, VI.ravel())
    if cost_model.MAHALANOBIS_ALL_PAIRS_RATIO * len(X) ** 2 < len(VI):
        # With so few points for so many features, factoring the matrix would take longer than
        # computing all the distances.
        return Strategy(exact, lambda *_: [AllPairsFilter])
    return gemm_strategy(exact, MahalanobisEmbedding.of(VI, X))


def correlation(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    """Return the strategy for the correlation distance: the cosine distance of centred rows."""
    weights = correlation_weights(metric.params, X.shape[1])
    columns = slice(None) if weights is None else weights > 0

    def has_safe_magnitudes(X: Rows) -> bool:
        """Return whether the formula's squares can neither underflow nor overflow."""
        sizes = np.abs(X[:, columns]).max(axis=1)
        in_range = (sizes > np.float64(1e-120)) & (sizes < np.float64(1e120))
        return bool(np.all((sizes == 0) | in_range))

    if (metric.params and weights is None) or sparse.issparse(X) or not has_safe_magnitudes(X):
        return None
    ones = np.ones(X.shape[1])[columns]
    return gemm_strategy(
        ExactDistance(CORRELATION, ones),
        DirectionEmbedding(open_space(EUCLIDEAN, ones)),
        prepare=partial(center_rows, weights),
        find_degenerate_rows=partial(find_constant_rows, weights),
        supports=has_safe_magnitudes,
        build_fallback=partial(BruteForceIndex, "correlation", metric.params),
    )


def center_rows(weights: np.ndarray | None, X: np.ndarray, workers: Workers) -> np.ndarray:
    """Return float64 rows whose cosine is the correlation of the given ones, under any weights."""

    def center(rows: np.ndarray, out: np.ndarray) -> None:
        if weights is None:
            np.subtract(rows, rows.mean(axis=1, keepdims=True), out=out)
        else:
            out[:] = center_weighted_rows(rows, weights)

    n_columns = X.shape[1] if weights is None else int(np.count_nonzero(weights))
    return convert_in_batches(center, X, n_columns, workers)


def find_constant_rows(weights: np.ndarray | None, X: Rows) -> np.ndarray:
    """Return a mask of the rows that are all zeros once centred, and so have no correlation."""
    if sparse.issparse(X):
        parts = (as_dense(X[start:stop]) for start, stop in dense_batches(X))
        return np.concatenate([find_constant_rows(weights, part) for part in parts])
    first, last = (0, -1) if weights is None else np.flatnonzero(weights)[[0, -1]]
    mask = X[:, first] == X[:, last]  # Usually this rules out most rows, without centring them.
    if mask.any():
        with np.errstate(over="ignore", invalid="ignore"):
            mask[mask] = ~center_rows(weights, X[mask], Workers()).any(axis=1)
    return mask


def nan_euclidean(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    """Return the strategy for rows that may hold NaN. Its index puts the others on a tree."""
    if metric.params or sparse.issparse(X):
        return None
    exact = ExactDistance(NAN_EUCLIDEAN, np.ones(X.shape[1]))
    with_nan = Strategy(
        exact, lambda *_: [partial(SimdScanFilter, exact=exact), NanEuclideanGemmFilter]
    )
    complete = gemm_strategy(
        exact,
        minkowski_embedding(power=2, weights=exact.factors),
        supports=lambda X: not np.isnan(X).any(),
        build_fallback=partial(FilteredIndex, with_nan),
    )
    assert complete is not None
    return replace(with_nan, build_index=partial(index_with_nan, complete, with_nan))


def canberra(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := feature_weights(metric)) is None:
        return None
    exact = ExactDistance(CANBERRA, weights)
    if sparse.issparse(X):
        # A column that is nonzero in only one row adds ``weight / divisor`` to the distance.
        return sparse_strategy(exact, sparse_bounds.unshared_columns(weights, divisor=1))
    if not np.all(weights == 1):  # The embedding knows no weights.
        return scan_strategy(exact)
    return scan_strategy(exact, CanberraEmbedding(open_space(MANHATTAN, weights)))


def braycurtis(metric: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := feature_weights(metric)) is None:
        return None
    exact = ExactDistance(BRAY_CURTIS, weights)
    if sparse.issparse(X):
        return sparse_strategy(exact, sparse_bounds.bray_curtis(weights))
    if not np.all(weights == 1):  # The embedding knows no weights.
        return scan_strategy(exact)
    # The embedding adds an axis for the log of a row's L1 norm. ``min_ratio`` is a lower bound on
    # the embedded distance divided by the true one. If ``X`` has a negative value, there is no such
    # bound, which -1 stands for.
    space, min_ratio = open_space(MANHATTAN, np.ones(X.shape[1] + 1)), 1 if X.min() >= 0 else -1
    return scan_strategy(exact, BrayCurtisEmbedding(space, min_ratio=min_ratio))


def bit_strategy(kind: int, bound: BitBound, metric: ResolvedMetric, X: Rows) -> Strategy | None:
    """Return the strategy for a metric on bits, under which any value but 0 is a set bit."""
    if metric.params:
        return None
    n_features = X.shape[1]
    exact = ExactDistance(kind, np.ones(n_features))
    if sparse.issparse(X):
        overlap = sparse_bounds.unequal_bits(bound, n_features)

        def filters(points: Rows, length: float) -> list[FilterFactory]:
            inverted_indexes = inverted_index_filters(overlap, points, length)
            return inverted_indexes + sparse_bit_filters(bound, points)

        return Strategy(exact, filters, prepare=lambda X, _: X.astype(bool).astype(float))
    on_words = partial(hamming_filters, bound, n_features)
    return Strategy(exact, on_words, prepare=lambda X, _: pack_bits(X))


# Each lambda below takes distances d and the number of features n, and returns a slope and a
# base. Rows within d differ in at most ``slope * (bits set in one + bits set in the other) + base``
# bits. That follows from solving the metric's formula for the number of unequal bits. Yule's
# formula puts no limit on them.
jaccard = partial(bit_strategy, JACCARD, lambda d, n: (d / (2 - np.minimum(d, 1)), 0.0))
dice = partial(bit_strategy, DICE, lambda d, n: (d, 0.0))
rogerstanimoto = partial(
    bit_strategy, ROGERS_TANIMOTO, lambda d, n: (0.0, n * d / (2 - np.minimum(d, 1)))
)
russellrao = partial(bit_strategy, RUSSELL_RAO, lambda d, n: (1.0, 2 * n * (d - 1)))
sokalsneath = partial(
    bit_strategy, SOKAL_SNEATH, lambda d, n: (d / (4 - 3 * np.minimum(d, 1)), 0.0)
)
yule = partial(bit_strategy, YULE, lambda d, n: (0.0, float(n)))
hamming_on_bits = partial(bit_strategy, HAMMING, lambda d, n: (0.0, n * d))

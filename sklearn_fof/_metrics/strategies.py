"""For each metric: its formula, and the bounds that may sieve for it, on each layout of rows."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._geometry.space import open_space
from .._geometry.sphere import CosineSpace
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
from .._index.filtered.strategy import Strategy
from .._index.filters.base import AllPairsFilter
from .._index.filters.gemm import NanEuclideanGemmFilter, euclidean_gemm_filters
from .._index.filters.hamming import BitBound, hamming_filters, pack_bits
from .._index.filters.inverted_index import OverlapBound, inverted_index_filters
from .._index.filters.simd_scan import SimdScanFilter
from .._index.pairwise import unit_rows
from .._index.rows import PreparedRows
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
    WEIGHTED_HAMMING,
    YULE,
)
from .._kernels.filters.inverted_index import MEAN, MINIMUM, PRODUCT
from .._runtime.parallel import BATCH_SIZE, Workers, batches, convert_in_batches
from .._validation.conversion import as_floats
from .._validation.types import Rows
from .metric import ResolvedMetric

# Gives the recipe for some points, or None if their distances must be streamed.
StrategyFactory: TypeAlias = Callable[[ResolvedMetric, Rows], Strategy | None]


def weights_of(distance: ResolvedMetric, *others: str) -> np.ndarray | None:
    """The weights of the features, or None if there is any parameter that only SciPy knows."""
    weights = distance.params.get("w")
    weights = np.ones(len(distance.scales)) if weights is None else weights
    known = distance.params.keys() <= {"w", *others} and weights.shape == distance.scales.shape
    return weights if known else None


def on_map(formula: ExactDistance, mapping: Embedding | None, **more: Any) -> Strategy | None:
    """For dense rows whose map is Euclidean."""
    if mapping is None:
        return None
    return Strategy(formula, partial(euclidean_gemm_filters, mapping), mapping, **more)


def on_lanes(formula: ExactDistance, mapping: Embedding | None = None) -> Strategy:
    return Strategy(formula, lambda *_: [partial(SimdScanFilter, formula=formula)], mapping)


def on_postings(formula: ExactDistance, overlap: OverlapBound, **more: Any) -> Strategy:
    return Strategy(formula, partial(inverted_index_filters, overlap), **more)


def sum_of_powers(power: float, weights: np.ndarray, root: float) -> OverlapBound:
    """For a weighted sum of powers of the differences, which is the distance to the ``root``."""

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        if power == 2:
            return values * np.sqrt(weights[columns])
        masses = np.abs(values) ** power * weights[columns]
        return np.sqrt(masses) if kind == PRODUCT else masses

    # Up to a power of 2, the roots of two masses are no further apart than the root of their term.
    kind = MINIMUM if power == 1 else PRODUCT if power <= 2 else MEAN
    vanishing = 1e-280 * weights.max(initial=1)
    return OverlapBound(kind, entries, lambda lengths: (0.5, -(lengths**root + vanishing) / 2))


def beyond_the_length(weights: np.ndarray) -> OverlapBound:
    """For the largest difference: a value beyond the length must be in both rows."""

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        return (np.abs(values) > length) & (weights[columns] > 0)

    return OverlapBound(MEAN, entries, lambda lengths: (0.5, -0.25))


def unshared_columns(weights: np.ndarray, total: float) -> OverlapBound:
    """For a sum, over ``total``, to which a column of one row alone adds its weight."""
    return OverlapBound(
        MINIMUM,
        lambda _, columns, __: weights[columns],
        lambda lengths: (0.5, -lengths * total / 2),
    )


def norm(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    space = distance.space()
    if not sparse.issparse(X):
        return Strategy(TreeDistance.of(space), partial(euclidean_gemm_filters, Embedding(space)))
    ones = distance.scales  # Sparse rows take no feature_scale.
    formula = TreeDistance.of(open_space(space.norm, ones[:1]), ones)
    power = {EUCLIDEAN: 2, MANHATTAN: 1}.get(space.norm)
    return on_postings(
        formula, sum_of_powers(power, ones, power) if power else beyond_the_length(ones)
    )


def cosine(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    """As in scikit-learn, a row of zeros is at distance 1 from every row."""
    if sparse.issparse(X):
        formula = CosineDistance.of(CosineSpace.of(1), distance.scales)
        overlap = OverlapBound(
            PRODUCT, lambda values, *_: values, lambda lengths: ((1 - lengths) / 2, 0.0)
        )
        return on_postings(
            formula, overlap, prepare=lambda X, _: unit_rows(X), blank=zero_rows, blank_distance=1.0
        )
    space = CosineSpace.of(X.shape[1])
    mapping = ChordEmbedding(open_space(EUCLIDEAN, space.scales))
    return Strategy(
        CosineDistance.of(space),
        partial(euclidean_gemm_filters, mapping),
        prepare=space.embed,
        blank=zero_rows,
        blank_distance=1.0,
    )


def zero_rows(data: PreparedRows) -> np.ndarray:
    return (
        np.asarray(~data.any(axis=1)) if isinstance(data, np.ndarray) else np.diff(data.indptr) == 0
    )


def minkowski(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := weights_of(distance, "p")) is None:
        return None
    power = float(distance.params["p"])
    formula = ExactDistance(WEIGHTED_CHEBYSHEV if power == math.inf else MINKOWSKI, weights, power)
    if sparse.issparse(X):
        overlap = (
            beyond_the_length(weights)
            if power == math.inf
            else sum_of_powers(power, weights, power)
        )
        return on_postings(formula, overlap)
    mapping = minkowski_embedding(power, weights)
    return on_map(formula, mapping) if power == 2 else on_lanes(formula, mapping)


def sqeuclidean(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := weights_of(distance)) is None:
        return None
    if sparse.issparse(X):
        return on_postings(ExactDistance(SQEUCLIDEAN, weights), sum_of_powers(2, weights, 1))
    return on_map(
        ExactDistance(SQEUCLIDEAN, weights), minkowski_embedding(2, weights, SquaredEmbedding)
    )


def seuclidean(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    variances = distance.params["V"]
    if len(distance.params) > 1 or variances.min() < 1e-200:
        return None
    if sparse.issparse(X):
        return on_postings(ExactDistance(SEUCLIDEAN, variances), sum_of_powers(2, 1 / variances, 2))
    return on_map(ExactDistance(SEUCLIDEAN, variances), minkowski_embedding(2, 1 / variances))


def mahalanobis(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if len(distance.params) > 1 or sparse.issparse(X):
        return None
    form = distance.params["VI"]
    formula = ExactDistance(MAHALANOBIS, form.ravel())
    if 3 * len(X) ** 2 < len(form):  # Factoring the form would take longer than all the distances.
        return Strategy(formula, lambda *_: [AllPairsFilter])
    return on_map(formula, MahalanobisEmbedding.of(form, X))


def correlation(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    """A constant row has no correlation with any other."""

    def centre(X: np.ndarray, workers: Workers) -> np.ndarray:
        def subtract_means(rows: np.ndarray, out: np.ndarray) -> None:
            np.subtract(rows, rows.mean(axis=1, keepdims=True), out=out)

        return convert_in_batches(subtract_means, X, X.shape[1], workers)

    def takes(X: Rows) -> bool:
        """Outside this range, the formula's squares vanish or overflow."""
        sizes = np.abs(X).max(axis=1)
        return bool(
            np.all((sizes == 0) | ((sizes > np.float64(1e-120)) & (sizes < np.float64(1e120))))
        )

    if distance.params or sparse.issparse(X) or not takes(X):
        return None
    ones = np.ones(X.shape[1])
    mapping = DirectionEmbedding(open_space(EUCLIDEAN, ones))
    return on_map(
        ExactDistance(CORRELATION, ones), mapping, prepare=centre, blank=zero_rows, takes=takes
    )


def nan_euclidean(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if distance.params or sparse.issparse(X):
        return None
    formula = ExactDistance(NAN_EUCLIDEAN, np.ones(X.shape[1]))
    general = Strategy(
        formula, lambda *_: [partial(SimdScanFilter, formula=formula), NanEuclideanGemmFilter]
    )

    def takes(X: Rows) -> bool:
        return not np.isnan(X).any()

    return (
        on_map(formula, minkowski_embedding(2, formula.factors), takes=takes, general=general)
        if takes(X)
        else general
    )


def canberra(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := weights_of(distance)) is None:
        return None
    if sparse.issparse(X):
        return on_postings(ExactDistance(CANBERRA, weights), unshared_columns(weights, 1))
    mapping = CanberraEmbedding(open_space(MANHATTAN, weights)) if np.all(weights == 1) else None
    return on_lanes(ExactDistance(CANBERRA, weights), mapping)


def braycurtis(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    if (weights := weights_of(distance)) is None:
        return None
    formula = ExactDistance(BRAY_CURTIS, weights)
    if sparse.issparse(X):
        entries = sum_of_powers(1, weights, 1).entries
        return on_postings(
            formula, OverlapBound(MINIMUM, entries, lambda lengths: ((1 - lengths) / 2, 0.0))
        )
    mapping = BrayCurtisEmbedding(
        open_space(MANHATTAN, np.ones(X.shape[1] + 1)), least=1 if X.min() >= 0 else -1
    )
    return on_lanes(formula, mapping if np.all(weights == 1) else None)


def on_bits(kind: int, allow: BitBound, distance: ResolvedMetric, X: Rows) -> Strategy | None:
    """Any value but 0 is a bit that is set."""
    if distance.params:
        return None
    n_features = X.shape[1]
    formula = ExactDistance(kind, np.ones(n_features))
    if not sparse.issparse(X):
        return Strategy(
            formula, partial(hamming_filters, allow, n_features), prepare=lambda X, _: pack_bits(X)
        )

    def need(lengths: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        slopes, bases = allow(np.minimum(lengths, 2), n_features)
        return (1 - slopes) / 2, -bases / 2 - 1e-3

    overlap = OverlapBound(MINIMUM, lambda values, *_: values, need)
    return on_postings(formula, overlap, prepare=lambda X, _: X.astype(bool).astype(np.float64))


jaccard = partial(on_bits, JACCARD, lambda at, n: (at / (2 - np.minimum(at, 1)), 0.0))
dice = partial(on_bits, DICE, lambda at, n: (at, 0.0))
rogerstanimoto = partial(
    on_bits, ROGERS_TANIMOTO, lambda at, n: (0.0, n * at / (2 - np.minimum(at, 1)))
)
russellrao = partial(on_bits, RUSSELL_RAO, lambda at, n: (1.0, 2 * n * (at - 1)))
sokalsneath = partial(on_bits, SOKAL_SNEATH, lambda at, n: (at / (4 - 3 * np.minimum(at, 1)), 0.0))
yule = partial(on_bits, YULE, lambda at, n: (0.0, float(n)))


def hamming(distance: ResolvedMetric, X: Rows) -> Strategy | None:
    """It compares any values, and is quickest on 0 and 1."""
    if (weights := weights_of(distance)) is None:
        return None
    formula = ExactDistance(WEIGHTED_HAMMING, weights, float(np.cumsum(weights)[-1]))
    if sparse.issparse(X):
        return on_postings(formula, unshared_columns(weights, formula.power))
    general = replace(on_lanes(formula), prepare=lambda X, _: as_floats(X, "X"))

    def takes(X: Rows) -> bool:
        blocks = (X[slice(*span)] for span in batches(len(X), BATCH_SIZE // X.shape[1] + 1))
        return X.dtype == bool or all(np.all((block == 0) | (block == 1)) for block in blocks)

    packed = on_bits(HAMMING, lambda at, n: (0.0, n * at), distance, X)
    return replace(packed, takes=takes, general=general) if packed and takes(X) else general

"""For each metric: its formula, and the bounds that may sieve for it, on each layout of rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._checks.conversion import as_floats
from .._checks.types import Rows
from .._engine.sphere import Cosine, convert_in_chunks
from .._engine.threads import CHUNK, Workers, spans
from .._kernels.layout import (
    BRAY_CURTIS,
    CANBERRA,
    CORRELATION,
    DICE,
    EUCLIDEAN,
    HAMMING,
    JACCARD,
    LARGEST,
    MAHALANOBIS,
    MANHATTAN,
    MEAN,
    MINKOWSKI,
    PRESENT,
    PRODUCT,
    ROGERS_TANIMOTO,
    RUSSELL_RAO,
    SMALLER,
    SOKAL_SNEATH,
    SQUARES,
    STANDARD,
    UNEQUAL,
    YULE,
)
from .distance import Distance
from .exact_distances import unit_rows
from .formulas import CosineFormula, Data, Formula, TreeFormula
from .mappings import (
    ChordMap,
    DirectionMap,
    LinearMap,
    LogMap,
    Map,
    ShareMap,
    SquareMap,
    open_space,
    power_map,
)
from .sieves.base import Design, EveryPair
from .sieves.bits import Allowance, bit_sieves, pack
from .sieves.lanes import Lanes
from .sieves.postings import Overlap, posting_sieves
from .sieves.products import PresentProducts, distance_products


@dataclass(frozen=True)
class Recipe:
    formula: Formula

    # The sieves on offer for some data at a length. The first passes the fewest pairs.
    designs: Callable[[Data, float], list[Design]]

    # Where a tree may serve.
    mapping: Map | None = None

    prepare: Callable[[Rows, Workers], Data] = lambda X, workers: X

    # Which prepared rows the formula cannot take, and their distance from every row.
    blank: Callable[[Data], np.ndarray] | None = None
    blank_distance: float = math.inf

    # Whether it can take some queries, and the recipe that can take any.
    takes: Callable[[Rows], bool] = lambda X: True
    general: "Recipe | None" = None


# Gives the recipe for some points, or None if their distances must be streamed.
Cook: TypeAlias = Callable[[Distance, Rows], Recipe | None]


def weights_of(distance: Distance, *others: str) -> np.ndarray | None:
    """The weights of the features, or None if there is any parameter that only SciPy knows."""
    weights = distance.params.get("w")
    weights = np.ones(len(distance.scales)) if weights is None else weights
    known = distance.params.keys() <= {"w", *others} and weights.shape == distance.scales.shape
    return weights if known else None


def on_map(formula: Formula, mapping: Map | None, **more: Any) -> Recipe | None:
    """For dense rows whose map is Euclidean."""
    if mapping is None:
        return None
    return Recipe(formula, partial(distance_products, mapping), mapping, **more)


def on_lanes(formula: Formula, mapping: Map | None = None) -> Recipe:
    return Recipe(formula, lambda *_: [partial(Lanes, formula=formula)], mapping)


def on_postings(formula: Formula, overlap: Overlap, **more: Any) -> Recipe:
    return Recipe(formula, partial(posting_sieves, overlap), **more)


def sum_of_powers(power: float, weights: np.ndarray, root: float) -> Overlap:
    """For a weighted sum of powers of the differences, which is the distance to the ``root``."""

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        if power == 2:
            return values * np.sqrt(weights[columns])
        masses = np.abs(values) ** power * weights[columns]
        return np.sqrt(masses) if kind == PRODUCT else masses

    # Up to a power of 2, the roots of two masses are no further apart than the root of their term.
    kind = SMALLER if power == 1 else PRODUCT if power <= 2 else MEAN
    vanishing = 1e-280 * weights.max(initial=1)
    return Overlap(kind, entries, lambda lengths: (0.5, -(lengths**root + vanishing) / 2))


def beyond_the_length(weights: np.ndarray) -> Overlap:
    """For the largest difference: a value beyond the length must be in both rows."""

    def entries(values: np.ndarray, columns: np.ndarray, length: float) -> np.ndarray:
        return (np.abs(values) > length) & (weights[columns] > 0)

    return Overlap(MEAN, entries, lambda lengths: (0.5, -0.25))


def unshared_columns(weights: np.ndarray, total: float) -> Overlap:
    """For a sum, over ``total``, to which a column of one row alone adds its weight."""
    return Overlap(
        SMALLER,
        lambda _, columns, __: weights[columns],
        lambda lengths: (0.5, -lengths * total / 2),
    )


def norm(distance: Distance, X: Rows) -> Recipe | None:
    space = distance.space()
    if not sparse.issparse(X):
        return Recipe(TreeFormula.of(space), partial(distance_products, Map(space)))
    ones = distance.scales  # Sparse rows take no feature_scale.
    formula = TreeFormula.of(open_space(space.norm, ones[:1]), ones)
    power = {EUCLIDEAN: 2, MANHATTAN: 1}.get(space.norm)
    return on_postings(
        formula, sum_of_powers(power, ones, power) if power else beyond_the_length(ones)
    )


def cosine(distance: Distance, X: Rows) -> Recipe | None:
    """As in scikit-learn, a row of zeros is at distance 1 from every row."""
    if sparse.issparse(X):
        formula = CosineFormula.of(Cosine.of(1), distance.scales)
        overlap = Overlap(
            PRODUCT, lambda values, *_: values, lambda lengths: ((1 - lengths) / 2, 0.0)
        )
        return on_postings(
            formula, overlap, prepare=lambda X, _: unit_rows(X), blank=zero_rows, blank_distance=1.0
        )
    space = Cosine.of(X.shape[1])
    mapping = ChordMap(open_space(EUCLIDEAN, space.scales))
    return Recipe(
        CosineFormula.of(space),
        partial(distance_products, mapping),
        prepare=space.embed,
        blank=zero_rows,
        blank_distance=1.0,
    )


def zero_rows(data: Data) -> np.ndarray:
    return (
        np.asarray(~data.any(axis=1)) if isinstance(data, np.ndarray) else np.diff(data.indptr) == 0
    )


def minkowski(distance: Distance, X: Rows) -> Recipe | None:
    if (weights := weights_of(distance, "p")) is None:
        return None
    power = float(distance.params["p"])
    formula = Formula(LARGEST if power == math.inf else MINKOWSKI, weights, power)
    if sparse.issparse(X):
        overlap = (
            beyond_the_length(weights)
            if power == math.inf
            else sum_of_powers(power, weights, power)
        )
        return on_postings(formula, overlap)
    mapping = power_map(power, weights)
    return on_map(formula, mapping) if power == 2 else on_lanes(formula, mapping)


def sqeuclidean(distance: Distance, X: Rows) -> Recipe | None:
    if (weights := weights_of(distance)) is None:
        return None
    if sparse.issparse(X):
        return on_postings(Formula(SQUARES, weights), sum_of_powers(2, weights, 1))
    return on_map(Formula(SQUARES, weights), power_map(2, weights, SquareMap))


def seuclidean(distance: Distance, X: Rows) -> Recipe | None:
    variances = distance.params["V"]
    if len(distance.params) > 1 or variances.min() < 1e-200:
        return None
    if sparse.issparse(X):
        return on_postings(Formula(STANDARD, variances), sum_of_powers(2, 1 / variances, 2))
    return on_map(Formula(STANDARD, variances), power_map(2, 1 / variances))


def mahalanobis(distance: Distance, X: Rows) -> Recipe | None:
    if len(distance.params) > 1 or sparse.issparse(X):
        return None
    form = distance.params["VI"]
    formula = Formula(MAHALANOBIS, form.ravel())
    if 3 * len(X) ** 2 < len(form):  # Factoring the form would take longer than all the distances.
        return Recipe(formula, lambda *_: [EveryPair])
    return on_map(formula, LinearMap.of(form, X))


def correlation(distance: Distance, X: Rows) -> Recipe | None:
    """A constant row has no correlation with any other."""

    def centre(X: np.ndarray, workers: Workers) -> np.ndarray:
        def subtract_means(rows: np.ndarray, out: np.ndarray) -> None:
            np.subtract(rows, rows.mean(axis=1, keepdims=True), out=out)

        return convert_in_chunks(subtract_means, X, X.shape[1], workers)

    def takes(X: Rows) -> bool:
        """Outside this range, the formula's squares vanish or overflow."""
        sizes = np.abs(X).max(axis=1)
        return bool(
            np.all((sizes == 0) | ((sizes > np.float64(1e-120)) & (sizes < np.float64(1e120))))
        )

    if distance.params or sparse.issparse(X) or not takes(X):
        return None
    ones = np.ones(X.shape[1])
    mapping = DirectionMap(open_space(EUCLIDEAN, ones))
    return on_map(Formula(CORRELATION, ones), mapping, prepare=centre, blank=zero_rows, takes=takes)


def nan_euclidean(distance: Distance, X: Rows) -> Recipe | None:
    if distance.params or sparse.issparse(X):
        return None
    formula = Formula(PRESENT, np.ones(X.shape[1]))
    general = Recipe(formula, lambda *_: [partial(Lanes, formula=formula), PresentProducts])

    def takes(X: Rows) -> bool:
        return not np.isnan(X).any()

    return (
        on_map(formula, power_map(2, formula.factors), takes=takes, general=general)
        if takes(X)
        else general
    )


def canberra(distance: Distance, X: Rows) -> Recipe | None:
    if (weights := weights_of(distance)) is None:
        return None
    if sparse.issparse(X):
        return on_postings(Formula(CANBERRA, weights), unshared_columns(weights, 1))
    mapping = LogMap(open_space(MANHATTAN, weights)) if np.all(weights == 1) else None
    return on_lanes(Formula(CANBERRA, weights), mapping)


def braycurtis(distance: Distance, X: Rows) -> Recipe | None:
    if (weights := weights_of(distance)) is None:
        return None
    formula = Formula(BRAY_CURTIS, weights)
    if sparse.issparse(X):
        entries = sum_of_powers(1, weights, 1).entries
        return on_postings(
            formula, Overlap(SMALLER, entries, lambda lengths: ((1 - lengths) / 2, 0.0))
        )
    mapping = ShareMap(
        open_space(MANHATTAN, np.ones(X.shape[1] + 1)), least=1 if X.min() >= 0 else -1
    )
    return on_lanes(formula, mapping if np.all(weights == 1) else None)


def on_bits(kind: int, allow: Allowance, distance: Distance, X: Rows) -> Recipe | None:
    """Any value but 0 is a bit that is set."""
    if distance.params:
        return None
    n_features = X.shape[1]
    formula = Formula(kind, np.ones(n_features))
    if not sparse.issparse(X):
        return Recipe(formula, partial(bit_sieves, allow, n_features), prepare=lambda X, _: pack(X))

    def need(lengths: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        slopes, bases = allow(np.minimum(lengths, 2), n_features)
        return (1 - slopes) / 2, -bases / 2 - 1e-3

    overlap = Overlap(SMALLER, lambda values, *_: values, need)
    return on_postings(formula, overlap, prepare=lambda X, _: X.astype(bool).astype(np.float64))


jaccard = partial(on_bits, JACCARD, lambda at, n: (at / (2 - np.minimum(at, 1)), 0.0))
dice = partial(on_bits, DICE, lambda at, n: (at, 0.0))
rogerstanimoto = partial(
    on_bits, ROGERS_TANIMOTO, lambda at, n: (0.0, n * at / (2 - np.minimum(at, 1)))
)
russellrao = partial(on_bits, RUSSELL_RAO, lambda at, n: (1.0, 2 * n * (at - 1)))
sokalsneath = partial(on_bits, SOKAL_SNEATH, lambda at, n: (at / (4 - 3 * np.minimum(at, 1)), 0.0))
yule = partial(on_bits, YULE, lambda at, n: (0.0, float(n)))


def hamming(distance: Distance, X: Rows) -> Recipe | None:
    """It compares any values, and is quickest on 0 and 1."""
    if (weights := weights_of(distance)) is None:
        return None
    formula = Formula(UNEQUAL, weights, float(np.cumsum(weights)[-1]))
    if sparse.issparse(X):
        return on_postings(formula, unshared_columns(weights, formula.power))
    general = replace(on_lanes(formula), prepare=lambda X, _: as_floats(X, "X"))

    def takes(X: Rows) -> bool:
        blocks = (X[slice(*span)] for span in spans(len(X), CHUNK // X.shape[1] + 1))
        return X.dtype == bool or all(np.all((block == 0) | (block == 1)) for block in blocks)

    packed = on_bits(HAMMING, lambda at, n: (0.0, n * at), distance, X)
    return replace(packed, takes=takes, general=general) if packed and takes(X) else general

"""The Hamming distance on any values: its strategies, its missing values, and its group centres.

The distance of two rows is the share of the columns in which they differ, or the share of the
columns' weights ``w``. A column in which either row has the ``missing`` value is no difference.
Those two are the ``metric_params``, here called ``params``. Rows within the linking length of each
other are *friends*.

A `Strategy` holds the exact formula, and the *filters* that list candidate pairs for it. There is
one for each form of the training points: sparse rows, bits, and any other values, which become
integer *codes*. *Queries* are new rows, whose friends among the training points are sought.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._catalog.centers import nan_centers
from .._catalog.coordinates import Coordinates
from .._index.filtered.exact_distance import ExactDistance
from .._index.filtered.index import FilteredIndex
from .._index.filtered.strategy import Strategy
from .._index.filters.block_hash import code_filters
from .._index.rows import take_rows
from .._kernels.distance.codes import CHUNK
from .._kernels.distance.kinds import HAMMING, NONZERO_HAMMING, WEIGHTED_HAMMING
from .._runtime.parallel import Workers, row_slices
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.letters import holds_letters
from .._validation.types import MetricParams, Rows
from . import sparse_bounds, strategies
from .codes import Encoder, MissingValue, convert_for_comparison, find_missing
from .metric import MetricInfo, ResolvedMetric
from .params import check_missing


def with_params(info: MetricInfo, params: MetricParams) -> MetricInfo:
    """Return the metric's entry as a ``missing`` value changes it. ``params`` may be unchecked."""
    if "missing" not in params:
        return info
    try:
        missing = check_missing(params["missing"])
    except InvalidInput:
        return replace(info, allows_nan=True)  # The parameter's own error is raised later.
    return replace(
        info,
        allows_nan=isinstance(missing, float) and math.isnan(missing),
        nan_advice=f"To let it match any value, replace it by the missing value, {missing!r}.",
        may_be_packed=False,  # Packed bits have no missing values, and 255 is a common one.
        check_rows=partial(check_type_of_missing, missing),
        warn_of_rows=warn_of_missing_rows,
        centers=partial(centers_without_missing, missing),
    )


def weights_and_total(params: MetricParams, n_features: int) -> tuple[np.ndarray, float]:
    """Return the weight of each column, and their sum as the formula would add it up."""
    weights = params["w"] if "w" in params else np.ones(n_features)
    with np.errstate(over="ignore"):
        return weights, float(np.cumsum(weights)[-1])


def strategy(metric: ResolvedMetric, X: Rows) -> Strategy:
    """Return the strategy that suits the training points ``X``."""
    if sparse.issparse(X):
        return sparse_strategy(metric.params, X.shape[1])
    if "w" in metric.params or metric.params.get("missing") in (0, 1) or not has_only_bits(X):
        return code_strategy(metric.params, X)

    def build_fallback(points: Rows, workers: Workers) -> FilteredIndex:
        return FilteredIndex(code_strategy(metric.params, points), points, workers)

    on_bits = strategies.hamming_on_bits(replace(metric, params={}), X)
    assert on_bits is not None
    return replace(on_bits, supports=has_only_bits, build_fallback=build_fallback)


def has_only_bits(X: Rows) -> bool:
    """Return whether all the values of a dense matrix are 0 or 1."""
    if X.dtype == bool or holds_letters(X):
        return X.dtype == bool
    return all(np.all((X[rows] == 0) | (X[rows] == 1)) for rows in row_slices(*X.shape))


def code_strategy(params: MetricParams, X: np.ndarray) -> Strategy:
    """Return the strategy for dense rows of any values."""
    weights, total = weights_and_total(params, X.shape[1])
    encoder = Encoder.of(X, params.get("missing"), ignored_columns=np.flatnonzero(weights == 0))
    # The rows of codes are filled up to a multiple of CHUNK columns.
    kind, padding = WEIGHTED_HAMMING if "w" in params else HAMMING, np.zeros(-len(weights) % CHUNK)
    exact = ExactDistance(kind, np.append(weights, padding), total)
    # A share that would underflow is raised to the least float, which the filters allow for.
    with np.errstate(under="ignore"):
        shares = np.maximum(weights / (total or 1), np.where(weights > 0, math.ulp(0), 0))
    filters = partial(code_filters, shares, "missing" in params)
    return Strategy(exact, filters, prepare=encoder.encode)


def sparse_strategy(params: MetricParams, n_features: int) -> Strategy:
    """Return the strategy for sparse rows, in which NaN then stands for a stored missing value."""
    (weights, total), missing = weights_and_total(params, n_features), params.get("missing")

    def convert_queries(training: Rows, queries: Rows) -> Rows:
        if sparse.issparse(queries):
            return queries
        return convert_for_comparison(queries, np.dtype(np.float64), training, missing)

    exact = ExactDistance(NONZERO_HAMMING if missing == 0 else WEIGHTED_HAMMING, weights, total)
    if missing is None:
        bound = sparse_bounds.unshared_columns(weights, total)
    else:  # If 0 is missing, a column that only one of two rows stores is no difference.
        bound = sparse_bounds.unshared_known_columns(weights * (missing != 0), total)
    return strategies.sparse_strategy(
        exact,
        bound,
        prepare=lambda X, _: missing_as_nan(X, missing) if missing else X,
        convert_queries=convert_queries,
    )


def missing_as_nan(X: Rows, missing: MissingValue) -> Rows:
    """Return a copy of some numbers as floats, with NaN for each stored value that is missing."""
    if isinstance(X, np.ndarray):
        return np.where(find_missing(X, missing), np.nan, X)
    return sparse.csr_matrix((missing_as_nan(X.data, missing), X.indices, X.indptr), X.shape)


def centers_without_missing(
    missing: MissingValue, X: Rows, labels: np.ndarray, n_groups: int, coordinates: Coordinates
) -> np.ndarray:
    """Return the mean of each group's known values, or NaN where it has none."""
    absent_is_missing = sparse.issparse(X) and missing == 0
    return nan_centers(missing_as_nan(X, missing), labels, n_groups, coordinates, absent_is_missing)


def check_type_of_missing(missing: MissingValue, X: Rows) -> None:
    """Refuse a missing value that is a letter if X holds numbers, and the reverse."""
    is_letter = isinstance(missing, str)
    if is_letter != holds_letters(X) and (is_letter or not np.isnan(float(missing or 0))):
        raise InvalidInput(
            f"metric_params['missing'] is {missing!r}, which X cannot hold, since its values are "
            f"{'letters' if holds_letters(X) else 'numbers'}."
        )


def known_weights(X: Rows, missing: MissingValue, weights: np.ndarray) -> np.ndarray:
    """Return, for each row, the sum of the weights of the columns whose value is not missing."""
    if isinstance(X, np.ndarray):
        blocks = (~find_missing(X[rows], missing) for rows in row_slices(*X.shape))
        return np.concatenate([np.einsum("ij,j->i", block, weights) for block in blocks])
    is_missing = find_missing(X.data, missing)
    marked = ~is_missing if missing == 0 else is_missing
    sums = sparse.csr_matrix((marked, X.indices, X.indptr), X.shape) @ weights
    return sums if missing == 0 else weights.sum() - sums


def warn_of_missing_rows(
    X: Rows, rows: np.ndarray | None, params: MetricParams, length: float, name: str
) -> None:
    """Warn if a row has so few known values that it is within the length of any other.

    Only the given ``rows`` of X are tested, or all if that is None. The warning calls X ``name``.
    """
    points, (weights, total) = take_rows(X, rows), weights_and_total(params, X.shape[1])
    if not points.shape[0] or length >= 1 or not 0 < total < math.inf:
        return
    found = np.flatnonzero(known_weights(points, params["missing"], weights) / total <= length)
    if len(found):
        first = found[0] if rows is None else rows[found[0]]
        warn_likely_mistake(
            f"{len(found)} row(s) of {name}, of which the first is row {first}, have so many "
            f"missing values that they are within {length:g} of any row, and so link all that they "
            "are compared with. Drop them or, in a fit, pass a mask of them as attachable."
        )

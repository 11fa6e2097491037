"""Measure listed pairs of rows under any metric, without building an index.

The registry of metrics says which of these functions a metric uses. Each is given the checked
points ``X``, and the numbers of the ``rows`` that will be measured. It converts those rows once, on
the threads of ``workers``, and returns a `PairDistances` function, which several threads may call.

The distances are those by which a fit links points. As in a fit, a pair has the smaller of its two
distances under an asymmetric metric. A distance that is undefined is inf, and none is below 0.
"""

from functools import partial

import numpy as np
from scipy import sparse

from .._catalog.representatives import PairDistances
from .._index import cost_model
from .._index.brute_force import TiledDistances
from .._index.degenerate_rows import ZERO_ROW_COSINE_DISTANCE, find_zero_rows
from .._index.filtered.minimum_image import MinimumImageDistance, reduce_far_rows
from .._index.filtered.strategy import Strategy
from .._index.rows import as_dense
from .._kdtree.measure import keep_friends, to_distances
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.distance.kinds import CYLINDER
from .._runtime.blas import one_blas_thread
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import strategies
from .metric import ResolvedMetric
from .strategies import StrategyFactory


def norm_pairs(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, workers: Workers
) -> PairDistances:
    """Measure under a norm, the shortest way round any periodic box or triclinic cell."""
    if metric.cell is not None:
        exact = MinimumImageDistance.in_cell(metric.space(), metric.lattice)
        points = as_contiguous(reduce_far_rows(metric.lattice, as_dense(X[rows])))
        return partial(exact.measure, points, points, workers=workers)
    if metric.is_periodic or metric.info.norm == CYLINDER:
        return tree_pairs(metric, X, rows, workers)
    return strategy_pairs(strategies.norm(metric, X), X[rows], workers)


def tree_pairs(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, workers: Workers
) -> PairDistances:
    """Measure dense rows with the kd-tree's own formula, in the metric's space."""
    space = metric.space()
    points = np.array(space.embed(as_dense(X[rows]), workers).T, np.float64, order="C")
    # The length only sets the unit of the calculation. With no limit, every pair is kept.
    params = space.kernel_params_between(1.0, 1.0, points.dtype)._replace(rdist_limit=np.inf)
    return lambda pairs: to_distances(space, points, *keep_friends(points, params, pairs), params)


def cosine_pairs(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, workers: Workers
) -> PairDistances:
    """Measure the cosine distance. A row of zeros is at distance 1 from all others."""
    points, strategy = X[rows], strategies.cosine(metric, X)
    return skip_degenerate(
        strategy, points, find_zero_rows(points), ZERO_ROW_COSINE_DISTANCE, workers
    )


def filtered_pairs(
    make_strategy: StrategyFactory,
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray,
    workers: Workers,
) -> PairDistances:
    """Measure with the metric's compiled formula, or by brute force if that cannot serve."""
    points = X[rows]
    if sparse.issparse(X) and X.shape[1] <= cost_model.DENSIFY_FEATURES:
        points = as_dense(points)
    with one_blas_thread():  # Making a strategy may factor a matrix.
        strategy = make_strategy(metric, points)
    if strategy is None:
        return brute_force_pairs(metric, X, rows, workers)
    if strategy.find_degenerate_rows is None:
        return strategy_pairs(strategy, points, workers)
    return skip_degenerate(strategy, points, strategy.find_degenerate_rows(points), np.inf, workers)


def brute_force_pairs(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, workers: Workers
) -> PairDistances:
    """Measure with SciPy or the user's function, in one call for each run of equal first rows."""

    def measure(pairs: np.ndarray) -> np.ndarray:
        parts = []
        for run in np.split(rows[pairs], np.flatnonzero(np.diff(pairs[:, FIRST])) + 1):
            workers.raise_if_stopped()
            one, others = X[run[:1, FIRST]], X[run[:, SECOND]]
            to_others = TiledDistances(metric.name_or_callable, metric.params, others)
            distances = to_others.matrix(one).ravel()
            if not to_others.is_symmetric:
                to_one = TiledDistances(metric.name_or_callable, metric.params, one)
                distances = np.minimum(distances, to_one.matrix(others).ravel())
            parts.append(distances)
        return as_defined(np.concatenate(parts))

    return measure


def precomputed_pairs(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, workers: Workers
) -> PairDistances:
    """Look the distances up in the user's dense matrix."""

    def measure(pairs: np.ndarray) -> np.ndarray:
        first, second = rows[pairs].T
        return as_defined(np.fmin(X[first, second], X[second, first], dtype=np.float64))

    return measure


def strategy_pairs(strategy: Strategy, points: Rows, workers: Workers) -> PairDistances:
    """Measure with the exact formula of a strategy."""
    prepared = strategy.prepare_rows(points, workers)
    return lambda pairs: as_defined(strategy.exact.measure(prepared, prepared, pairs, workers))


def skip_degenerate(
    strategy: Strategy, points: Rows, is_degenerate: np.ndarray, distance: float, workers: Workers
) -> PairDistances:
    """Measure with a strategy, except that a degenerate row is at ``distance`` from all others."""
    if not is_degenerate.any():
        return strategy_pairs(strategy, points, workers)
    if is_degenerate.all():
        return lambda pairs: np.full(len(pairs), distance)
    measure_others = strategy_pairs(strategy, points[~is_degenerate], workers)
    number_among_others = np.cumsum(~is_degenerate, dtype=np.int32) - np.int32(1)

    def measure(pairs: np.ndarray) -> np.ndarray:
        distances, is_ordinary = np.full(len(pairs), distance), ~is_degenerate[pairs].any(axis=1)
        distances[is_ordinary] = measure_others(number_among_others[pairs[is_ordinary]])
        return distances

    return measure


def as_defined(distances: np.ndarray) -> np.ndarray:
    """Replace, in place, NaN by inf and any distance that rounding has put below 0 by 0."""
    return np.maximum(np.fmin(distances, np.inf, out=distances), 0, out=distances)

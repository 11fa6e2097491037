"""Say how each metric computes a whole matrix of distances, for the scores of a clustering.

Each function is the `MetricInfo.pairwise_distances` of some metrics. It returns the distance from
each of ``X[rows]`` to each of ``X[columns]``. These matrices never decide who is friends.
"""

import math

import numpy as np
from scipy import sparse

from .._index.brute_force import TiledDistances
from .._index.filtered.exact_distance import all_pairs
from .._index.filtered.minimum_image import MinimumImageDistance
from .._index.pairwise import box_distances
from .._index.rows import as_dense
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .metric import ResolvedMetric
from .strategies import StrategyFactory


def norm_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the distances under a norm, to the nearest image in a periodic box or cell."""
    if not metric.tree_can_index(X):  # The rows are wide and sparse, so they have no box or scales.
        return brute_force_matrix(metric, X, rows, columns)
    if metric.cell is None:
        first, second = (as_dense(X[part]).astype(np.float64) for part in (rows, columns))
        return box_distances(metric.space(), first, second)
    points, shape = as_dense(X[np.append(rows, columns)]), (len(rows), len(columns))
    exact = MinimumImageDistance.in_cell(metric.space(), metric.lattice)
    return exact.pair_distances(points, all_pairs(*shape), Workers()).reshape(shape)


def filtered_matrix(
    make_strategy: StrategyFactory,
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """Return the distances of sparse rows by the metric's compiled formula, and others by SciPy.

    SciPy is quicker on dense rows, but would make sparse ones dense.
    """
    strategy = make_strategy(metric, X) if sparse.issparse(X) else None
    if strategy is None:
        return brute_force_matrix(metric, X, rows, columns)
    workers, points = Workers(), X[np.append(rows, columns)]
    points.eliminate_zeros()
    points, shape = strategy.prepare(points, workers), (len(rows), len(columns))
    # Under these metrics the formula's value is the distance, whatever length it is given.
    values = strategy.exact.evaluate(points, points, math.inf, all_pairs(*shape), workers)
    return values.reshape(shape)


def brute_force_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the distances from SciPy, scikit-learn or the user's function, a tile at a time."""
    return TiledDistances(metric.name_or_callable, metric.params, X[columns]).matrix(X[rows])


def precomputed_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return part of the user's matrix of distances, with 0 for any that rounding made negative."""
    return X[np.ix_(rows, columns)].astype(np.float64).clip(0)

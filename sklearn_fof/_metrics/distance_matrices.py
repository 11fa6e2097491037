"""Compute whole matrices of distances, for clustering scores such as the silhouette.

The registry of metrics says which of these functions a metric uses. Each returns the distance from
each of ``X[rows]`` to each of ``X[columns]``. So ``rows`` and ``columns`` both hold row numbers of
``X``, and are named for their place in the result. ``X`` is dense or CSR. ``metric`` holds the
metric's name and checked parameters. These matrices never decide which points are linked.

The package's compiled distance formulas, called ``exact`` here, take points and a list of pairs.
The points are ``X[rows]`` stacked on ``X[columns]``, and `all_pairs` pairs each point of the first
part with each of the second. ``Workers()`` runs a formula on the calling thread.
"""

import math

import numpy as np
from scipy import sparse

from .._index.brute_force import TiledDistances
from .._index.filtered.exact_distance import ExactDistance, all_pairs
from .._index.filtered.minimum_image import MinimumImageDistance
from .._index.filters.inverted_index import used_columns
from .._index.pairwise import norm_distances
from .._index.periodic_matrices import cell_distances
from .._index.rows import as_dense
from .._kernels.distance.kinds import HAMMING
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .metric import ResolvedMetric
from .strategies import StrategyFactory


def norm_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the distances under a norm, the shortest way round any periodic boundaries.

    ``metric.space()`` holds the norm, and each axis' period and the scale that divides its
    differences. ``metric.cell`` is None unless the periodic box is triclinic, with edges that need
    not lie along the axes. Then it holds those edges, and ``metric.lattice`` is their lattice.
    """
    # A kd-tree can index any X, unless it is sparse with too many features to be made dense. Such
    # an X cannot be combined with a periodic box or scales, so brute force need not apply them.
    if not metric.tree_can_index(X):
        return brute_force_matrix(metric, X, rows, columns)
    first, second = (as_dense(X[part]).astype(np.float64) for part in (rows, columns))
    if metric.cell is None:
        return norm_distances(metric.space(), first, second)
    if (distances := cell_distances(metric.lattice, first, second)) is not None:
        return distances
    points, shape = np.concatenate([first, second]), (len(rows), len(columns))
    exact = MinimumImageDistance.in_cell(metric.space(), metric.lattice)
    return exact.pair_distances(points, all_pairs(*shape), Workers()).reshape(shape)


def sphere_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the lengths of the arcs between latitudes and longitudes."""
    assert metric.info.sphere is not None
    sphere = metric.info.sphere(metric.params)
    first, second = (as_dense(X[part]).astype(np.float64) for part in (rows, columns))
    if sphere.in_degrees:
        first, second = np.radians(first), np.radians(second)
    return sphere.radius * TiledDistances("haversine", {}, second).matrix(first)


def filtered_matrix(
    make_strategy: StrategyFactory,
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """Return the distances of sparse rows by the metric's compiled formula, and others by SciPy.

    SciPy is quicker on dense rows, but would make sparse ones dense. A metric that compares values
    goes to the formula too, since SciPy knows no letters, 64-bit integers or missing values.

    This serves the metrics for which a fit lists candidate pairs by a cheap bound (a *filter*),
    then checks them by a formula. ``make_strategy`` returns that formula (``exact``) and the
    conversion of rows that it needs (``prepare_rows``). It returns None for unsupported input,
    which then goes to `brute_force_matrix`.
    """
    if isinstance(X, np.ndarray) and not metric.info.compares_values:
        return brute_force_matrix(metric, X, rows, columns)
    workers, points = Workers(), X[np.append(rows, columns)]
    if (strategy := make_strategy(metric, points)) is None:
        return brute_force_matrix(metric, X, rows, columns)
    points, shape = strategy.prepare_rows(points, workers), (len(rows), len(columns))
    if sparse.issparse(points) and strategy.exact.kind >= HAMMING:  # The metric is one on bits.
        return set_distances(strategy.exact, points, len(rows))
    # ``evaluate`` takes a linking length. Under these metrics it returns the distance itself,
    # whatever that length, so pass infinity.
    values = strategy.exact.evaluate(points, points, math.inf, all_pairs(*shape), workers)
    return values.reshape(shape)


def set_distances(exact: ExactDistance, sets: sparse.csr_matrix, n_first: int) -> np.ndarray:
    """Return the distances from the first sparse rows of ones to the others, by their product."""
    # Renumbering the columns keeps the product's memory from growing with the unused ones.
    used, columns, _ = used_columns(sets)
    sets = sparse.csr_matrix((sets.data, columns, sets.indptr), (sets.shape[0], len(used) + 1))
    matrix = as_contiguous((sets[:n_first] @ sets[n_first:].T).toarray(order="C"))
    sizes, formula = np.diff(sets.indptr).astype(np.int64), tuple(exact.formula(math.inf))
    kernels.verify_pairs.measure_overlaps(sizes[:n_first], sizes[n_first:], formula, matrix)
    return matrix


def brute_force_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return the distances from SciPy, scikit-learn or the user's function, a block at a time."""
    return TiledDistances(metric.name_or_callable, metric.params, X[columns]).matrix(X[rows])


def precomputed_matrix(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return part of the user's matrix of distances, with 0 for any that rounding made negative."""
    return X[np.ix_(rows, columns)].astype(np.float64).clip(0)

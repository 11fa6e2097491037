"""Say which kinds of index can serve each metric, on dense and on sparse rows.

An index holds a set of points, and links or searches them. A `KDTreeIndex` takes the metric as a
*space*: a norm with each axis' period and scale, and any map of the rows onto those axes. A
`FilteredIndex` takes it as a *strategy*: cheap bounds that list candidate pairs, and the exact
distance that verifies them. An `AutoIndex` chooses between those two. ``metric.tree_can_index(X)``
is false for a sparse X with too many features to be made dense.

Each ``*_index`` function is the `MetricInfo.build_index` of some metrics. It indexes the given
``rows`` of ``X``, or all if they are None, on the threads of ``workers``. Where more than one
algorithm can serve, the index picks the quickest for each operation, so the user need not choose.
"""

from functools import partial

import numpy as np
from scipy import sparse

from .._geometry.redshift import RedshiftSpace
from .._geometry.sphere import CosineSpace, HaversineSpace
from .._index import cost_model
from .._index.auto import AutoIndex
from .._index.base import Index
from .._index.brute_force import BruteForceIndex
from .._index.degenerate_rows import ZERO_ROW_COSINE_DISTANCE, DegenerateRowsIndex, find_zero_rows
from .._index.filtered.index import FilteredIndex
from .._index.kdtree import KDTreeIndex
from .._index.precomputed import PrecomputedIndex
from .._index.rows import as_dense, take_rows
from .._index.selection import tree_always_wins
from .._index.triclinic import TriclinicIndex
from .._runtime.blas import ONE_BLAS_THREAD
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import strategies
from .metric import ResolvedMetric
from .strategies import StrategyFactory


def norm_index(metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
    """Index points under the Euclidean, Manhattan, Chebyshev or cylinder norm.

    The last is the larger of the distance along the last axis and the Euclidean one across it.
    """
    X, space = take_rows(X, rows), metric.space()
    if metric.cell is not None:  # The periodic box is triclinic: its edges are not the axes.
        return TriclinicIndex(space, metric.lattice, X, workers)
    if not metric.tree_can_index(X):
        return FilteredIndex(strategies.norm(metric, X), X, workers)
    # With few features, the tree always wins. Otherwise a filter by matrix products can replace it,
    # but only in Euclidean space that is not periodic, and with scales whose squares are well
    # within the range of float64.
    if (
        tree_always_wins(X.shape[1])
        or not metric.is_open_euclidean
        or not np.all((space.scales > 1e-100) & (space.scales < 1e100))
    ):
        return KDTreeIndex(space, X, workers)
    return AutoIndex(space, strategies.norm(metric, X), X)


def cosine_index(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    """Index points under the cosine distance. Rows of zeros are set aside."""

    def index_nonzero_rows(X: Rows, workers: Workers) -> Index:
        if not metric.tree_can_index(X):
            return FilteredIndex(strategies.cosine(metric, X), X, workers)
        space = CosineSpace.of(X.shape[1])
        if tree_always_wins(X.shape[1]):
            return KDTreeIndex(space, X, workers)
        return AutoIndex(space, strategies.cosine(metric, X), X)

    return DegenerateRowsIndex(
        index_nonzero_rows, find_zero_rows, ZERO_ROW_COSINE_DISTANCE, take_rows(X, rows), workers
    )


def haversine_index(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    """Index latitudes and longitudes, as unit vectors in three dimensions."""
    return KDTreeIndex(HaversineSpace.of(n_axes=3), take_rows(X, rows), workers)


def redshift_index(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    """Index galaxies, whose two linking lengths are across and along the line of sight.

    ``metric.params`` holds those lengths, as ``transverse`` and ``radial``.
    """
    return KDTreeIndex(RedshiftSpace.for_galaxies(X, **metric.params), take_rows(X, rows), workers)


def filtered_index(
    make_strategy: StrategyFactory,
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    workers: Workers,
) -> Index:
    """Index points with the metric's candidate filters, or by brute force if none can serve."""
    X = take_rows(X, rows)
    if sparse.issparse(X) and X.shape[1] <= cost_model.DENSIFY_FEATURES:
        X = as_dense(X)
    with ONE_BLAS_THREAD:  # A strategy may factor a matrix, and `n_jobs` covers BLAS too.
        strategy = make_strategy(metric, X)
    if strategy is None:
        return brute_force_index(metric, X, rows=None, workers=workers)
    if strategy.find_undefined_rows is None:
        return FilteredIndex(strategy, X, workers)
    # Rows with no defined distance, such as constant rows under the correlation, are set aside at
    # a distance of inf from all others.
    build = partial(FilteredIndex, strategy)
    return DegenerateRowsIndex(build, strategy.find_undefined_rows, np.inf, X, workers)


def brute_force_index(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    """Index points under a metric whose distances must all be computed."""
    return BruteForceIndex(metric.name_or_callable, metric.params, take_rows(X, rows), workers)


def precomputed_index(
    metric: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    """Index a square matrix of distances. ``X`` may be None for an index that only predicts."""
    n_columns = len(metric.periods)  # There is one period for each column of X.
    return PrecomputedIndex(X, np.arange(n_columns) if rows is None else rows)

"""Build the kind of index that suits each metric, for dense or sparse X.

An index holds a set of points, and finds their groups or their neighbours. A `KDTreeIndex` takes
the metric as a *space*: a norm, each axis' period and scale (the divisor of differences along it),
and any map of the rows of X onto those axes. A `FilteredIndex` takes the metric as a *strategy*:
*filters*, which list candidate pairs by cheap bounds, and the exact distance that verifies them. An
`AutoIndex` uses whichever of those two indexes it estimates to be quicker for each operation.
``metric.tree_can_index(X)`` is false for a sparse X with too many features to be made dense.

Each ``*_index`` function is the `MetricInfo.build_index` of some metrics (`filtered_index` with its
first argument bound). ``rows`` holds the row numbers of the points to index, or is None for all of
``X``. ``metadata`` holds any *segments* of those points, outside which they have no friends, and
any *length scales*, which multiply their linking lengths. The index is built on the threads of
``workers``.
"""

from functools import partial

import numpy as np
from scipy import sparse

from .._geometry.redshift import RedshiftSpace
from .._geometry.space import Space
from .._geometry.sphere import CosineSpace
from .._index import cost_model, selection
from .._index.auto import AutoIndex, SegmentedAutoIndex
from .._index.base import Index
from .._index.brute_force import BruteForceIndex
from .._index.degenerate_rows import ZERO_ROW_COSINE_DISTANCE, DegenerateRowsIndex, find_zero_rows
from .._index.filtered.index import FilteredIndex
from .._index.filtered.small_segments import SmallSegmentsIndex
from .._index.filtered.strategy import Strategy
from .._index.filters.converted import is_mostly_zero
from .._index.kdtree import KDTreeIndex
from .._index.precomputed import PrecomputedIndex
from .._index.rows import RowMetadata, as_dense, take_rows
from .._index.segmented import SegmentedIndex, SmallSegments
from .._index.triclinic import TriclinicIndex
from .._kernels.distance.kinds import CYLINDER, EUCLIDEAN
from .._runtime.blas import one_blas_thread
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import strategies
from .metric import ResolvedMetric
from .strategies import StrategyFactory


def norm_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index points under the Euclidean, Manhattan, Chebyshev or cylinder norm.

    The last is the larger of the distance along the last axis and the Euclidean one across it.
    """
    X, space = take_rows(X, rows), metric.space()
    # ``cell`` holds the edge vectors of a triclinic periodic box, and ``lattice`` is built from it.
    if metric.cell is not None:
        return TriclinicIndex(space, metric.lattice, X, workers, metadata)
    if not metric.tree_can_index(X):
        return strategy_index(strategies.norm(metric, X), X, metadata, workers)
    # With few features, the tree is always quicker. Otherwise a filter can replace it, but only in
    # open (not periodic) space, with no length scales, and with scales whose squares are well
    # within the range of float64. Under the Manhattan and Chebyshev norms, the tree is as quick as
    # a scan unless the rows are mostly zeros, which it can split off only a few at a time.
    if (
        selection.tree_always_wins(X.shape[1])
        or metric.is_periodic
        or space.norm == CYLINDER
        or (space.norm != EUCLIDEAN and not is_mostly_zero(X))
        or metadata.length_scales is not None
        or not np.all((space.scales > 1e-100) & (space.scales < 1e100))
    ):
        return KDTreeIndex(space, X, workers, metadata)
    return auto_index(space, strategies.norm(metric, X), X, metadata)


def cosine_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index points under the cosine distance. A row of zeros is at distance 1 from all others."""

    def index_nonzero_rows(X: Rows, metadata: RowMetadata, workers: Workers) -> Index:
        if not metric.tree_can_index(X):
            return strategy_index(strategies.cosine(metric, X), X, metadata, workers)
        space = CosineSpace.of(X.shape[1])
        if selection.tree_always_wins(X.shape[1]):
            return KDTreeIndex(space, X, workers, metadata)
        return auto_index(space, strategies.cosine(metric, X), X, metadata)

    return DegenerateRowsIndex(
        index_nonzero_rows,
        find_zero_rows,
        ZERO_ROW_COSINE_DISTANCE,
        take_rows(X, rows),
        metadata,
        workers,
    )


def sphere_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index latitudes and longitudes, as unit vectors in three dimensions."""
    return KDTreeIndex(metric.space(), take_rows(X, rows), workers, metadata)


def redshift_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index galaxies, whose two linking lengths are across and along the line of sight.

    ``metric.params`` holds those lengths, as ``transverse`` and ``radial``. The scales of the
    tree's axes are estimated from ``X`` as a whole, whatever ``rows`` selects.
    """
    return KDTreeIndex(RedshiftSpace.for_galaxies(X, **metric.params), take_rows(X, rows), workers)


def filtered_index(
    make_strategy: StrategyFactory,
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index points with the metric's candidate filters, or by brute force if none can serve."""
    X = take_rows(X, rows)
    if sparse.issparse(X) and X.shape[1] <= cost_model.DENSIFY_FEATURES:
        X = as_dense(X)
    # Making a strategy may factor a matrix, and BLAS must not use more threads than ``n_jobs``.
    with one_blas_thread():
        strategy = make_strategy(metric, X)
    if strategy is None:
        return brute_force_index(metric, X, rows=None, metadata=metadata, workers=workers)
    if strategy.find_degenerate_rows is None:
        return strategy_index(strategy, X, metadata, workers)
    # Rows with no defined distance, such as constant rows under the correlation, are kept out of
    # the `FilteredIndex`, and are at a distance of inf from all others.
    build = partial(strategy_index, strategy)
    return DegenerateRowsIndex(build, strategy.find_degenerate_rows, np.inf, X, metadata, workers)


def brute_force_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index points under a metric whose distances must all be computed."""
    X, build = take_rows(X, rows), partial(BruteForceIndex, metric.name_or_callable, metric.params)
    if metadata.segments is None:
        return build(X, workers)
    return SegmentedIndex(X, metadata.segments, build)


def precomputed_index(
    metric: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    metadata: RowMetadata,
    workers: Workers,
) -> Index:
    """Index a square matrix of distances.

    ``X`` may be None if the index is used only to find the nearest indexed point to new points,
    since their distances are given separately.
    """
    n_columns = len(metric.periods)  # There is one period for each column of X.
    return PrecomputedIndex(X, np.arange(n_columns) if rows is None else rows, metadata.segments)


def auto_index(space: Space, strategy: Strategy, X: np.ndarray, metadata: RowMetadata) -> Index:
    """Return an index that chooses between a kd-tree in the space and the strategy's filters."""
    if metadata.segments is None:
        return AutoIndex(space, strategy, X)
    return SegmentedAutoIndex(space, strategy, X, metadata.segments)


def strategy_index(strategy: Strategy, X: Rows, metadata: RowMetadata, workers: Workers) -> Index:
    """Index points with a strategy's filters. In small segments, all pairs are measured instead."""
    build = strategy.build_index or partial(FilteredIndex, strategy)
    if metadata.segments is None:
        return build(X, workers)
    sample = strategy.prepare_rows(X[:: X.shape[0] // cost_model.NO_TRIAL_POINTS + 1], workers)
    max_size = selection.max_small_segment(strategy.exact.ns_per_pair(sample))
    small = SmallSegments(max_size, partial(SmallSegmentsIndex, strategy))
    return SegmentedIndex(X, metadata.segments, build, small)

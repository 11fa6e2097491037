"""Which index serves some points. The user chooses nothing."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from .._geometry.redshift import RedshiftSpace
from .._geometry.sphere import HaversineSpace
from .._index.auto import AutoIndex
from .._index.base import Index
from .._index.brute_force import BruteForceIndex, TiledDistances
from .._index.cost_model import FEW_AXES
from .._index.filtered.exact_distance import all_pairs
from .._index.filtered.index import FilteredIndex
from .._index.kdtree import CosineTree, KDTreeIndex, RowsTree
from .._index.pairwise import box_matrix
from .._index.precomputed import PrecomputedIndex
from .._index.rows import as_dense, take_rows
from .._index.triclinic import TriclinicIndex, triclinic_matrix
from .._runtime.blas import ONE_BLAS_THREAD
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import strategies as recipes
from .metric import FEW_FEATURES, ResolvedMetric
from .strategies import StrategyFactory


def filtered_index(
    cook: StrategyFactory,
    distance: ResolvedMetric,
    X: Rows,
    rows: np.ndarray | None,
    workers: Workers,
) -> Index:
    X = take_rows(X, rows)
    if sparse.issparse(X) and X.shape[1] <= FEW_FEATURES:
        X = as_dense(X)
    with ONE_BLAS_THREAD:
        recipe = cook(distance, X)
    if recipe is None:
        return BruteForceIndex(distance, X, workers)
    return FilteredIndex(distance, X, recipe, workers)


def filtered_matrix(
    cook: StrategyFactory, distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """SciPy is quicker on dense rows, but would make sparse ones dense."""
    if (recipe := cook(distance, X) if sparse.issparse(X) else None) is None:
        return brute_force_matrix(distance, X, rows, columns)
    workers, data = Workers(), X[np.append(rows, columns)]
    data.eliminate_zeros()
    data = recipe.prepare(data, workers)
    shape = len(rows), len(columns)
    return recipe.formula.measure(data, data, math.inf, all_pairs(*shape), workers).reshape(shape)


def tree_or_sieve(
    plant: Callable[[np.ndarray, Workers], KDTreeIndex],
    cook: StrategyFactory,
    distance: ResolvedMetric,
    X: Rows,
    workers: Workers,
) -> Index:
    def sieve(workers: Workers) -> FilteredIndex:
        recipe = cook(distance, X)
        assert recipe is not None
        return FilteredIndex(distance, X, recipe, workers)

    if not distance.on_tree(X):
        return sieve(workers)
    # Products know only open Euclidean space.
    euclidean = distance.is_open_euclidean or distance.info.norm is None
    extreme = not np.all((distance.scales > 1e-100) & (distance.scales < 1e100))
    if X.shape[1] <= FEW_AXES or not euclidean or extreme:
        return plant(X, workers)
    return AutoIndex(X, plant, sieve)


def norm_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    if distance.cell is not None:
        return TriclinicIndex(distance, take_rows(X, rows), workers)
    return tree_or_sieve(
        partial(RowsTree, distance.space()), recipes.norm, distance, take_rows(X, rows), workers
    )


def norm_matrix(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    if not distance.on_tree(X):
        return brute_force_matrix(distance, X, rows, columns)
    return (box_matrix if distance.cell is None else triclinic_matrix)(distance, X, rows, columns)


def cosine_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    return tree_or_sieve(CosineTree, recipes.cosine, distance, take_rows(X, rows), workers)


def sky_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    return RowsTree(HaversineSpace.of(3), take_rows(X, rows), workers)


def galaxy_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    return RowsTree(RedshiftSpace.around(X, **distance.params), take_rows(X, rows), workers)


def brute_force_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    return BruteForceIndex(distance, take_rows(X, rows), workers)


def brute_force_matrix(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    return TiledDistances(X[columns], distance.name_or_callable, distance.params).matrix(X[rows])


def precomputed_index(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    return PrecomputedIndex(X, np.arange(len(distance.periods)) if rows is None else rows)


def precomputed_matrix(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    return X[np.ix_(rows, columns)].astype(np.float64).clip(0)

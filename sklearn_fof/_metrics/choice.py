"""Which index serves some points. The user chooses nothing."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np
from scipy import sparse

from .._checks.conversion import dense, take
from .._checks.types import Rows
from .._engine.edges import Edges
from .._engine.forest import Forest
from .._engine.index import Index, TreeIndex
from .._engine.threads import Workers
from . import recipes
from .blas import ONE_BLAS_THREAD
from .distance import FEW_FEATURES, Distance
from .formulas import all_pairs
from .planning import FEW_AXES, PER_COORDINATE, tree_finds_sooner, tree_wins
from .recipes import Cook
from .sieved import SievedIndex
from .streamed import DistinctStream, streamed_matrix
from .tilted import TiltedIndex, tilted_matrix
from .tree import CosineTree, RowsTree, box_matrix


class EitherIndex(Index):
    """The tree or matrix products, whichever is quicker at each length. Their labels are equal."""

    def __init__(
        self,
        X: np.ndarray,
        plant: Callable[[np.ndarray, Workers], TreeIndex],
        sieve: Callable[[Workers], SievedIndex],
    ) -> None:
        self.X, self.plant, self.sieve = X, plant, sieve
        self.planted: TreeIndex | None = None
        self.sieved: SievedIndex | None = None
        self.choices: dict[float, bool] = {}

    def tree(self, workers: Workers) -> TreeIndex:
        self.planted = self.planted or self.plant(self.X, workers)
        return self.planted

    def products(self, workers: Workers) -> SievedIndex:
        self.sieved = self.sieved or self.sieve(workers)
        return self.sieved

    def trial(self, job: Callable[[TreeIndex, Workers], object], rows: np.ndarray) -> float:
        """What a job costs on a tree of some rows."""
        index = self.plant(self.X[rows], counter := Workers())
        job(index, counter)
        return counter.work * PER_COORDINATE * index.tree.points.itemsize / 8

    def wants_tree(self, length: float, workers: Workers) -> bool:
        if length not in self.choices:
            trial = partial(
                self.trial, lambda index, counter: next(index.link([length], 0, counter))
            )
            rival = cache(lambda: self.products(workers).cost(length))
            self.choices[length] = tree_wins(trial, self.X.shape, rival)
        return self.choices[length]

    def link(self, lengths: Sequence[float], epsilon: float, workers: Workers) -> Iterator[Forest]:
        for on_tree, run in itertools.groupby(lengths, partial(self.wants_tree, workers=workers)):
            index = self.tree(workers) if on_tree else self.products(workers)
            yield from index.link(list(run), epsilon, workers)

    def nearest(self, X: Rows, length: float, workers: Workers) -> np.ndarray:
        def search(rows: np.ndarray) -> int:
            self.tree(workers).nearest(X[rows], length, counter := Workers())
            return counter.work

        on_tree = self.wants_tree(length, workers) and tree_finds_sooner(
            search, X.shape[0], self.X.shape, lambda: self.products(workers).cost(length)
        )
        return (self.tree(workers) if on_tree else self.products(workers)).nearest(
            X, length, workers
        )

    def count(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        index = self.tree(workers) if self.wants_tree(length, workers) else self.products(workers)
        return index.count(length, enough, workers)

    def span(self, workers: Workers) -> Edges:
        trial = partial(self.trial, lambda index, counter: index.span(counter))
        on_tree = tree_wins(trial, self.X.shape, cache(lambda: self.products(workers).span_cost()))
        return (self.tree(workers) if on_tree else self.products(workers)).span(workers)


def sieved_index(
    cook: Cook, distance: Distance, X: Rows, rows: np.ndarray | None, workers: Workers
) -> Index:
    X = take(X, rows)
    if sparse.issparse(X) and X.shape[1] <= FEW_FEATURES:
        X = dense(X)
    with ONE_BLAS_THREAD:
        recipe = cook(distance, X)
    if recipe is None:
        return DistinctStream(distance, X, workers)
    return SievedIndex(distance, X, recipe, workers)


def sieved_matrix(
    cook: Cook, distance: Distance, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """SciPy is quicker on dense rows, but would make sparse ones dense."""
    if (recipe := cook(distance, X) if sparse.issparse(X) else None) is None:
        return streamed_matrix(distance, X, rows, columns)
    workers, data = Workers(), X[np.append(rows, columns)]
    data.eliminate_zeros()
    data = recipe.prepare(data, workers)
    shape = len(rows), len(columns)
    return recipe.formula.measure(data, data, math.inf, all_pairs(*shape), workers).reshape(shape)


def tree_or_sieve(
    plant: Callable[[np.ndarray, Workers], TreeIndex],
    cook: Cook,
    distance: Distance,
    X: Rows,
    workers: Workers,
) -> Index:
    def sieve(workers: Workers) -> SievedIndex:
        recipe = cook(distance, X)
        assert recipe is not None
        return SievedIndex(distance, X, recipe, workers)

    if not distance.on_tree(X):
        return sieve(workers)
    # Products know only open Euclidean space.
    euclidean = distance.flat or distance.record.norm is None
    extreme = not np.all((distance.scales > 1e-100) & (distance.scales < 1e100))
    if X.shape[1] <= FEW_AXES or not euclidean or extreme:
        return plant(X, workers)
    return EitherIndex(X, plant, sieve)


def norm_index(distance: Distance, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
    if distance.cell is not None:
        return TiltedIndex(distance, take(X, rows), workers)
    return tree_or_sieve(
        partial(RowsTree, distance.space()), recipes.norm, distance, take(X, rows), workers
    )


def norm_matrix(distance: Distance, X: Rows, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if not distance.on_tree(X):
        return streamed_matrix(distance, X, rows, columns)
    return (box_matrix if distance.cell is None else tilted_matrix)(distance, X, rows, columns)


def cosine_index(distance: Distance, X: Rows, rows: np.ndarray | None, workers: Workers) -> Index:
    return tree_or_sieve(CosineTree, recipes.cosine, distance, take(X, rows), workers)

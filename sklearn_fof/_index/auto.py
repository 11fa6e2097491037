"""TODO"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .base import Index
from .cost_model import PER_COORDINATE, tree_finds_sooner, tree_wins
from .filtered.index import FilteredIndex
from .kdtree import KDTreeIndex


class AutoIndex(Index):
    """The tree or matrix products, whichever is quicker at each length. Their labels are equal."""

    def __init__(
        self,
        X: np.ndarray,
        plant: Callable[[np.ndarray, Workers], KDTreeIndex],
        sieve: Callable[[Workers], FilteredIndex],
    ) -> None:
        self.X, self.plant, self.sieve = X, plant, sieve
        self.planted: KDTreeIndex | None = None
        self.sieved: FilteredIndex | None = None
        self.choices: dict[float, bool] = {}

    def tree(self, workers: Workers) -> KDTreeIndex:
        self.planted = self.planted or self.plant(self.X, workers)
        return self.planted

    def products(self, workers: Workers) -> FilteredIndex:
        self.sieved = self.sieved or self.sieve(workers)
        return self.sieved

    def trial(self, job: Callable[[KDTreeIndex, Workers], object], rows: np.ndarray) -> float:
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

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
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

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        index = self.tree(workers) if self.wants_tree(length, workers) else self.products(workers)
        return index.count_friends(length, enough, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        trial = partial(self.trial, lambda index, counter: index.minimum_spanning_tree(counter))
        on_tree = tree_wins(trial, self.X.shape, cache(lambda: self.products(workers).span_cost()))
        return (self.tree(workers) if on_tree else self.products(workers)).minimum_spanning_tree(
            workers
        )

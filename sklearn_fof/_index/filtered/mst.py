"""A minimum spanning forest through a sieve, which needs a length: so the length rises in steps.

Each step measures all the bridges within its length, and keeps the lightest. A sample of the
pairs chooses a length with about as many bridges as a few times the points.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._graph.mst import Edges, OnlineMST
from ..._graph.union_find import UnionFind
from ..._kdtree.boruvka import UNIT_RANGE, smallest_difference
from ..._kernels.distance.params import THRESHOLD
from ..._runtime.parallel import Workers
from ..filters.base import Pairs
from ..rows import PreparedRows
from .exact_distance import ExactDistance

# The bridges to a point that the first step aims at.
BRIDGES = 8

# The aim doubles after a step that merges less than this share of the groups.
PROGRESS = 1 / 8

# A length is raised by this share, so that the pair that it was taken from is surely within it.
HEADROOM = 1e-6

# Hands a function all the bridges of a forest within a length, and perhaps other pairs.
Search: TypeAlias = Callable[[float, UnionFind, Callable[[Pairs], None]], None]


class GrowingRadiusMST:
    def __init__(self, data: PreparedRows, formula: ExactDistance, workers: Workers) -> None:
        self.data, self.formula, self.workers = data, formula, workers
        self.forest = UnionFind.singletons(data.shape[0])
        self.length = smallest_difference(data if isinstance(data, np.ndarray) else data.data)
        self.aim = BRIDGES

    def next_length(self) -> float:
        roots, rng = self.forest.flatten(), np.random.default_rng(0)
        seekers = np.flatnonzero(roots != np.bincount(roots).argmax())
        size = 32 * len(seekers) // self.aim + 256
        pairs = np.column_stack([rng.choice(seekers, size), rng.integers(len(roots), size=size)])
        pairs = pairs[np.not_equal(*roots[pairs].T)].astype(np.int32)
        # Further out, a formula in the units of the last length might overflow.
        most = min(self.length * UNIT_RANGE, self.formula.longest)
        values = self.formula.measure(self.data, self.data, self.length, pairs, self.workers)
        sample = self.formula.distances(values, self.length)
        sample = np.sort(sample[sample < most])
        rank = min(size * self.aim // len(seekers), len(sample) - 1)
        wanted = max(float(sample[rank]), self.length) * (1 + HEADROOM) if len(sample) else most
        return min(wanted, most)

    def run(self, search: Search) -> Edges:
        data, n = self.data, self.data.shape[0]
        lightest, edges = OnlineMST(n), Edges.concatenate()

        def offer(pairs: Pairs) -> None:
            pairs = pairs[np.not_equal(*self.forest.parent[pairs].T)]
            values = self.formula.measure(data, data, self.length, pairs, self.workers)
            friends = np.flatnonzero(values <= self.formula.at(self.length)[THRESHOLD])
            heights = self.formula.distances(values[friends], self.length)
            lightest.add(Edges(pairs[friends], heights))

        while (n_groups := n - len(edges.pairs)) > 1 and self.length < self.formula.longest:
            self.length = self.next_length()
            search(self.length, self.forest, offer)
            edges = lightest.spanning_forest()
            self.forest.merge(*edges.pairs.T)
            if n - len(edges.pairs) > (1 - PROGRESS) * n_groups:
                self.aim *= 2
        return edges

"""Find a minimum spanning tree with a candidate filter, which searches only up to a given length.

A candidate filter is a cheap test that misses no pair within its length, but may list others too.
The length grows in steps. A *cross pair* is a pair of points in different components of the
spanning forest so far. Each step computes the distance of every cross pair within its length, and
adds those pairs to the forest by Kruskal's algorithm. A random sample of cross pairs chooses each
length, so that a step aims at ``pairs_per_point`` times as many cross pairs as there are points.

If the distances are ratios of counts, a large share of all pairs may tie, as unrelated sets do at a
Jaccard distance of 1. The step then stops just below the tie. Any cross pair at the tied distance
is as good an edge as another, so random pairs can join most of the components without a search.

``exact`` is the metric's float64 formula. At a given length, it computes a *value* for each pair:
the distance, or something that ranks like it, such as its square in a unit near the length. A pair
is within the length if its value is at most the formula's ``threshold``. ``pairs`` is always an
int32 array of shape (n_pairs, 2), which holds row numbers in the dense or CSR matrix ``points``.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..._graph.mst import Edges, OnlineMST
from ..._graph.union_find import UnionFind
from ..._kdtree.boruvka import UNIT_RANGE, smallest_difference
from ..._runtime.parallel import Workers, batches
from .. import cost_model
from ..filters.base import Pairs
from ..rows import PreparedRows
from .exact_distance import ExactDistance

# A length is raised by this share, so that the pair that it was taken from is surely within it.
LENGTH_HEADROOM = 1e-6

# The sample is large enough to have about this many pairs within the length that it chooses.
SAMPLED_PAIRS_WITHIN = 32

# This many pairs are added to the sample, so that it is large enough even if there are few points.
EXTRA_SAMPLED_PAIRS = 256

# ``search(length, union_find, add_pairs)`` passes all cross pairs within the length to
# ``add_pairs``, in any number of calls. It may pass other pairs too.
CrossPairSource: TypeAlias = Callable[[float, UnionFind, Callable[[Pairs], None]], None]

# ``merge(length, union_find)`` may merge more components, after the step at that length. It yields
# the edges that it has used, which must belong to the minimum spanning tree.
Merger: TypeAlias = Callable[[float, UnionFind], Iterable[Edges]]


class GrowingRadiusMST:
    """The state of the algorithm: a length, and the components of the points at that length."""

    def __init__(self, points: PreparedRows, exact: ExactDistance, workers: Workers) -> None:
        self.points, self.exact, self.workers = points, exact, workers
        self.union_find = UnionFind.singletons(points.shape[0])
        # Start from a lower bound on the difference between any two unequal coordinates.
        self.length = smallest_difference(points if isinstance(points, np.ndarray) else points.data)
        self.pairs_per_point = cost_model.MST_CROSS_PAIRS_PER_POINT
        # If many cross pairs tie at the last `next_length`, these are their share of all, and how
        # far below them the next distance is. Otherwise the share is 0.
        self.tie_share, self.gap = 0.0, 0.0

    def next_length(self) -> float:
        """Return a longer length within which there are about the wanted number of cross pairs."""
        roots, rng = self.union_find.flatten(), np.random.default_rng(seed=0)
        # Every cross pair has a point outside the largest component, so the sample is drawn from
        # len(outside) * n_points pairs. The wanted share of them is pairs_per_point / len(outside).
        outside = self.outside_largest()
        size = SAMPLED_PAIRS_WITHIN * len(outside) // self.pairs_per_point + EXTRA_SAMPLED_PAIRS
        pairs = np.column_stack([rng.choice(outside, size), rng.integers(len(roots), size=size)])
        pairs = pairs[np.not_equal(*roots[pairs].T)].astype(np.int32)
        # The values might overflow beyond UNIT_RANGE times the current length. ``max_length`` is
        # the longest length at which the formula can be evaluated at all.
        longest = min(self.length * UNIT_RANGE, self.exact.max_length)
        values = self.exact.evaluate(self.points, self.points, self.length, pairs, self.workers)
        distances = self.exact.to_distances(values, self.length)
        distances = np.sort(distances[distances < longest])
        self.tie_share = 0.0
        if not len(distances):
            return longest
        rank = min(size * self.pairs_per_point // len(outside), len(distances) - 1)
        n_tied = np.count_nonzero(distances == distances[rank])
        if n_tied > max(
            cost_model.MST_MANY_TIES * (rank + 1), cost_model.MST_TIE_SHARE * len(pairs)
        ):
            self.gap = float(self.exact.gaps_below(distances[rank], self.points, self.points))
            self.tie_share = n_tied / len(pairs) if self.gap > 4 * LENGTH_HEADROOM else 0.0
        return min(max(float(distances[rank]), self.length) * (1 + LENGTH_HEADROOM), longest)

    def outside_largest(self) -> np.ndarray:
        """Return the points that are not in the largest component."""
        roots = self.union_find.flatten()
        return np.flatnonzero(roots != np.bincount(roots).argmax())

    def search_at_random(
        self, length: float, union_find: UnionFind, add_pairs: Callable[[Pairs], None]
    ) -> None:
        """Pass enough random pairs to ``add_pairs`` for each component to have a few tied ones."""
        roots, rng = np.unique(union_find.parent), np.random.default_rng(0)
        n_pairs = int(cost_model.MST_TIED_PAIRS_PER_COMPONENT * len(roots) / self.tie_share)
        for start, stop in batches(n_pairs):
            first = roots[np.arange(start, stop) % len(roots)]
            second = rng.integers(len(union_find.parent), size=stop - start, dtype=np.int32)
            add_pairs(np.column_stack([first, second]))

    def run(self, search: CrossPairSource, merge_few: Merger) -> Edges:
        """Grow the length until the points are connected, and return the spanning tree's edges.

        The result is a forest if some points are at no finite distance from the others.
        ``merge_few`` is called once, when few components are left.
        """
        points, exact, n_points = self.points, self.exact, self.points.shape[0]
        # ``mst`` keeps the minimum spanning forest of all the edges that are added to it. ``edges``
        # is that forest after the last step, and starts empty.
        mst, edges, has_merged_few = OnlineMST(n_points), Edges.concatenate(), False

        def add_pairs(pairs: Pairs) -> None:
            # The union-find is flat, so a parent is a root.
            pairs = pairs[np.not_equal(*self.union_find.parent[pairs].T)]
            values = exact.evaluate(points, points, self.length, pairs, self.workers)
            within = np.flatnonzero(values <= exact.formula(self.length).threshold)
            mst.add(Edges(pairs[within], exact.to_distances(values[within], self.length)))

        def step(length: float, find_pairs: CrossPairSource) -> Edges:
            """Add the cross pairs that are found within a length, and return the new forest."""
            self.length = length
            if not self.union_find.is_connected():  # This flattens the union-find too.
                find_pairs(length, self.union_find, add_pairs)
            forest = mst.spanning_forest()
            self.union_find.merge(*forest.pairs.T)
            return forest

        while (n_components := n_points - len(edges.pairs)) > 1 and self.length < exact.max_length:
            length = self.next_length()
            if self.tie_share:
                if length - self.gap / 2 > self.length:
                    step(length - self.gap / 2, search)
                step(length, self.search_at_random)
            edges = step(length, search)
            # If this step removed too small a share of the components, aim at more pairs next time.
            if n_points - len(edges.pairs) > (1 - cost_model.MST_MIN_MERGED_SHARE) * n_components:
                self.pairs_per_point *= 2
            n_left = n_points - len(edges.pairs)
            if (
                not has_merged_few
                and 1 < n_left <= cost_model.BORUVKA_COMPONENT_SHARE * n_points
                and len(self.outside_largest()) >= cost_model.BORUVKA_MIN_OUTSIDE
            ):
                for more in merge_few(self.length, self.union_find):
                    mst.add(more)
                edges, has_merged_few = mst.spanning_forest(), True
        return edges

"""The index of a tilted cell: the open tree of the points as given, and a sieve of their rim.

The tree finds every link that crosses no face. The points that may have another are wrapped, given
images, and sieved. `_kernels.distance.minimum_image` confirms those pairs on the values given, so wrapping rounds
nothing that decides a link.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.lattice import WRAP_ROUNDING, Lattice
from .._geometry.space import power_of_two_near
from .._graph.mst import Edges
from .._graph.union_find import UnionFind, inverse_permutation
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.distance.kinds import TRICLINIC
from .._kernels.distance.minimum_image import DUALS, UNIT, VECTORS
from .._metrics.metric import ResolvedMetric
from .._runtime.blas import ONE_BLAS_THREAD
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .._validation.types import Rows
from .base import Index
from .filtered.embeddings import EmbeddedPoints, Embedding, PeriodicImages
from .filtered.exact_distance import MARGIN, TreeDistance, all_pairs
from .filtered.index import LONGEST_ON_TREE, FilteredIndex
from .filtered.strategy import Strategy
from .filters.radius_query import RadiusQueryFilter
from .kdtree import KDTreeIndex, RowsTree
from .rows import as_dense
from .triclinic_boundary import Projection, best_slabs

# A distance whose square is out of range in the first of these units is in range in another.
UNITS = 1.0, 2.0**-600, 2.0**600
VANISHING = 1e-140

# Within this share of the shortest vector, a point has one image at most. Short of a half, it
# leaves room for rounding.
ONE_IMAGE = 0.48

# With a rim of over this share of the points, it pays to see first whether all are joined.
WIDE_RIM = 1 / 8


@dataclass(frozen=True)
class MinimumImageDistance(TreeDistance):
    lattice: Lattice = field(kw_only=True)

    @classmethod
    def under(cls, distance: ResolvedMetric) -> "MinimumImageDistance":
        return cls(TRICLINIC, distance.scales, space=distance.space(), lattice=distance.lattice)

    def at(self, length: float) -> tuple[int, float, float, np.ndarray]:
        metric, vectors = self.kernel_params(length), self.lattice.vectors
        factors = np.zeros((2 * DUALS - VECTORS, len(self.factors)))
        factors[UNIT] = metric.units
        factors[VECTORS:][: len(vectors)] = vectors
        factors[DUALS:][: len(vectors)] = self.lattice.duals
        alone = ONE_IMAGE * self.lattice.shortest / power_of_two_near(length)
        return TRICLINIC, alone * alone, metric.rdist_limit, factors.ravel()

    def between(self, X: np.ndarray, pairs: np.ndarray, workers: Workers) -> np.ndarray:
        """The distance of each pair of rows."""
        X, found = as_contiguous(self.lattice.reduce_far_points(X)), np.zeros(len(pairs))
        waiting: np.ndarray | slice = slice(None)
        for unit in UNITS:
            values = self.measure(X, X, unit, as_contiguous(pairs[waiting]), workers)
            found[waiting] = self.distances(values, unit)
            waiting = np.flatnonzero(found < VANISHING if unit == UNITS[0] else found == np.inf)
        return found


@dataclass(frozen=True)
class PeriodicImageEmbedding(Embedding):
    lattice: Lattice = field(kw_only=True)

    def place(self, data: np.ndarray) -> EmbeddedPoints:
        return EmbeddedPoints(
            self.lattice.wrap(data),
            WRAP_ROUNDING * self.lattice.max_magnitude(*column_bounds(data)),
        )

    def images(self, points: np.ndarray, length: float) -> PeriodicImages:
        repeats = length > ONE_IMAGE * self.lattice.shortest
        return PeriodicImages(*self.lattice.images(points, length), repeats)


class BoundaryIndex(FilteredIndex):
    def wants_tree(self, length: float) -> bool:
        return length < LONGEST_ON_TREE


class TriclinicIndex(RowsTree):
    def __init__(self, distance: ResolvedMetric, X: np.ndarray, workers: Workers) -> None:
        super().__init__(distance.space(), X, workers)
        self.metric, self.lattice = distance, distance.lattice
        self.formula = MinimumImageDistance.under(distance)
        points, corners = self.tree.points[:, : len(X)], np.split(self.tree.boxes[:, 0], 2)
        with ONE_BLAS_THREAD:
            slabs = best_slabs(self.lattice, points)
            self.shadow = Projection.of(
                points, slabs, self.lattice.max_magnitude(*corners), workers
            )
        self.searched: tuple[np.ndarray, Index] | None = None  # see `nearest_in_rim`

    @cached_property
    def recipe(self) -> Strategy:
        mapping = PeriodicImageEmbedding(self.space, lattice=self.lattice)
        return Strategy(
            self.formula,
            lambda *_: [partial(RadiusQueryFilter, mapping=mapping)],
            mapping,
            prepare=lambda X, _: self.lattice.reduce_far_points(X),
        )

    def at(self, places: np.ndarray) -> np.ndarray:
        """The points at some places in the tree."""
        return np.column_stack([axis[places] for axis in self.tree.points])

    def index_of(self, places: np.ndarray, workers: Workers) -> Index:
        return BoundaryIndex(self.metric, self.at(places), self.recipe, workers)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        for length, forest in zip(lengths, super().link(lengths, epsilon, workers), strict=True):
            rim = self.shadow.rim(self.shadow, length)
            if len(rim) and not (
                len(rim) > WIDE_RIM * len(forest.parent) and forest.is_connected()
            ):
                [across] = self.index_of(rim, workers).link([length], 0.0, workers)
                forest.merge_from(replace(across, order=rim[across.order]))
            yield forest

    def count_friends(self, length: float, enough: int, workers: Workers) -> np.ndarray:
        counts, order = super().count_friends(length, enough, workers), self.tree.order
        if np.any(counts[order[self.shadow.rim(self.shadow, length)]] < enough):
            # All the friends of the rim lie in one that is twice as deep.
            rim = self.shadow.rim(self.shadow, 2 * length)
            across = self.index_of(rim, workers).count_friends(length, enough, workers)
            counts[order[rim]] = np.maximum(counts[order[rim]], across)
        return counts

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        found = super().nearest_dense(X, length, workers)
        with ONE_BLAS_THREAD:
            shadow = Projection.of(
                X.T, self.shadow.slabs, self.lattice.max_magnitude(*column_bounds(X)), workers
            )
            asking, rim = shadow.rim(self.shadow, length), self.shadow.rim(shadow, length)
        if not len(asking) or not len(rim):
            return found
        across = self.nearest_in_rim(X[asking], rim, length, workers)
        asking, across = asking[across >= 0], across[across >= 0]
        direct = np.where(found[asking] >= 0, found[asking], across)
        lower, higher = np.minimum(direct, across), np.maximum(direct, across)
        found[asking] = self.nearer(X[asking], lower, higher, length, workers)
        return found

    def nearest_in_rim(
        self, X: np.ndarray, rim: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """The last rim's index serves again, if it has all of this one's points."""
        # They are in the order of their rows, since the lowest of equals must win.
        rows, searched = np.sort(self.tree.order[rim]), self.searched
        if searched is None or not np.isin(rows, searched[0]).all():
            self.searched = searched = rows, self.index_of(self.places[rows], workers)
        rows, index = searched
        return np.append(rows, -1)[index.nearest(X, length, workers)]

    def nearer(
        self, X: np.ndarray, lower: np.ndarray, higher: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Of two rows for each query, the one that is nearer; or else the lower."""
        near = self.lattice.reduce_far_points
        X, pairs = near(X), np.arange(len(X), dtype=np.int32).repeat(2).reshape(-1, 2)
        first, second = (
            self.formula.measure(X, near(self.at(self.places[rows])), length, pairs, workers)
            for rows in (lower, higher)
        )
        return np.where(second < first, higher, lower)

    @cached_property
    def places(self) -> np.ndarray:
        """The place of each row in the tree."""
        return inverse_permutation(self.tree.order)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """The open tree of the wrapped points bounds the edges, and so the depth of the images."""
        X = self.input_rows()
        with ONE_BLAS_THREAD:
            wrapped = self.lattice.wrap(self.lattice.reduce_far_points(X))
            direct = KDTreeIndex(self.space, wrapped, workers).minimum_spanning_tree(workers)
            longest = direct.weights.max(initial=0) if len(direct.pairs) == len(X) - 1 else np.inf
            points, rows = self.lattice.images(wrapped, float(longest) * (1 + MARGIN))
        rim = np.flatnonzero(np.bincount(rows)[rows] > 1)
        across = (
            KDTreeIndex(self.space, points[rim], workers).minimum_spanning_tree(workers)
            if len(rim)
            else None
        )
        pairs = Edges.concatenate(direct, *([across.renumbered(rows[rim])] if across else [])).pairs
        pairs = pairs[pairs[:, FIRST] != pairs[:, SECOND]]
        return Edges(pairs, self.formula.between(X, pairs, workers)).minimum_spanning_forest(len(X))


def triclinic_matrix(
    distance: ResolvedMetric, X: Rows, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    points, shape = as_dense(X[np.append(rows, columns)]), (len(rows), len(columns))
    formula = MinimumImageDistance.under(distance)
    return formula.between(points, all_pairs(*shape), Workers()).reshape(shape)

"""The index for points in a triclinic cell, which is a periodic cell with tilted lattice vectors.

An *index* holds points, and finds their friends: the points within a linking length. Here a kd-tree
of the points as given, with no periods, finds every link that crosses no face of the cell. Only the
points of a thin *boundary layer* can have a link that crosses one. They are wrapped into the cell,
given periodic images, and put in a second index. That index verifies each candidate pair by the
minimum-image distance of the unwrapped coordinates, so the rounding that wrapping causes never
decides a link. A *link* is a pair of friends, and ``length`` is the linking length.

Points that lie very many cells away would be rounded too much, so `Lattice.reduce_far_points`
replaces them by images near the origin before they are wrapped or measured.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.lattice import Lattice
from .._geometry.space import Space
from .._graph.mst import Edges
from .._graph.union_find import UnionFind, inverse_permutation
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime.blas import one_blas_thread
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model
from .base import Index
from .filtered.exact_distance import MARGIN
from .filtered.index import MAX_TREE_RADIUS, FilteredIndex
from .filtered.minimum_image import MinimumImageDistance, PeriodicImageEmbedding
from .filtered.strategy import Strategy
from .filters.radius_query import RadiusQueryFilter
from .kdtree import KDTreeIndex
from .selection import Operation
from .triclinic_boundary import Projection, best_slabs


class BoundaryIndex(FilteredIndex):
    """The index of a boundary layer, which lists candidate pairs and then verifies them."""

    def uses_tree(self, operation: Operation, length: float, queries: Rows | None = None) -> bool:
        """Return whether to run the operation on a kd-tree: always, unless the length is too large.

        The alternative is the radius queries of `TriclinicIndex.boundary_strategy`. They search the
        same kd-tree of points and images, so no costs are compared. They serve only the lengths
        from MAX_TREE_RADIUS on, which is near the largest radius that the tree can represent.
        """
        return length < MAX_TREE_RADIUS


class TriclinicIndex(KDTreeIndex):
    """An index of the rows of ``X`` in the periodic cell that ``lattice`` describes.

    The inherited kd-tree is built in ``space``, which is Euclidean and *open*: it has no periods.
    A *position* is a point's place in the tree's arrays, and ``tree.order`` gives its row of ``X``.
    ``tree.points[k, i]`` is coordinate k at position i. ``exact`` is the minimum-image distance.
    """

    def __init__(self, space: Space, lattice: Lattice, X: np.ndarray, workers: Workers) -> None:
        super().__init__(space, X, workers)
        self.lattice, self.exact = lattice, MinimumImageDistance.in_cell(space, lattice)
        points = self.tree.points[:, : len(X)]  # The tree pads its points.
        lowest, highest = np.split(self.tree.boxes[:, 0], 2)  # The corners of the root's box.
        # Boundary layers are found by projecting the points on the normals of *slabs*, which are
        # regions between opposite faces. ``magnitude`` bounds the size of the coordinates plus that
        # of the cell, and so the rounding of a projection.
        with one_blas_thread():
            slabs, magnitude = best_slabs(lattice, points), lattice.max_magnitude(lowest, highest)
            self.projection = Projection.of(points, slabs, magnitude, workers)
        # The rows of the boundary layer that `nearest_in_layer` last searched, and their index.
        self.last_searched: tuple[np.ndarray, Index] | None = None

    @cached_property
    def boundary_strategy(self) -> Strategy:
        """How the index of a boundary layer finds candidate pairs, and verifies them."""
        # The embedding wraps the points and adds images. The only filter, which lists the candidate
        # pairs, makes radius queries among those. ``prepare`` is applied to the input first.
        embedding, lattice = PeriodicImageEmbedding(self.space, lattice=self.lattice), self.lattice
        return Strategy(
            self.exact,
            filters=lambda *_: [partial(RadiusQueryFilter, embedding=embedding)],
            embedding=embedding,
            prepare=lambda X, _: lattice.reduce_far_points(X),
        )

    @cached_property
    def position_of_row(self) -> np.ndarray:
        return inverse_permutation(self.tree.order)

    def points_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the points at some positions, with shape (n_positions, n_features)."""
        return np.column_stack([axis[positions] for axis in self.tree.points])

    def boundary_layer(self, length: float) -> np.ndarray:
        """Return the positions of the points that may have a friend across a face of the cell."""
        # ``a.boundary_layer(b, length)`` gives the points of a that may be near an image of b's.
        with one_blas_thread():
            return self.projection.boundary_layer(self.projection, length)

    def boundary_index(self, positions: np.ndarray, workers: Workers) -> Index:
        """Build an index of the points at some positions, under the minimum-image distance."""
        return BoundaryIndex(self.boundary_strategy, self.points_at(positions), workers)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield, for each of the increasing lengths, a union-find of positions that joins friends.

        Each is valid only until the next is requested. Pairs up to ``(1 + epsilon) * length``
        apart may be linked too, but not across a face.
        """
        in_open_space = super().link(lengths, epsilon, workers)
        for length, union_find in zip(lengths, in_open_space, strict=True):
            layer = self.boundary_layer(length)
            # If all points are connected already, the layer can be skipped. Testing for that is
            # worth its cost only if the layer is large.
            is_wide = len(layer) > cost_model.WIDE_BOUNDARY_SHARE * len(union_find.parent)
            if len(layer) and not (is_wide and union_find.is_connected()):
                [across] = self.boundary_index(layer, workers).link(
                    [length], epsilon=0.0, workers=workers
                )
                # ``across`` is a union-find whose ``order`` gives each element's index in
                # ``layer``. The merge needs the elements' positions in this index's tree instead.
                union_find.merge_from(replace(across, order=layer[across.order]))
            yield union_find

    def count_friends(self, length: float, max_count: int, workers: Workers) -> np.ndarray:
        """Count each row's friends, itself included. Only counts below ``max_count`` are exact."""
        counts, order = super().count_friends(length, max_count, workers), self.tree.order
        if np.any(counts[order[self.boundary_layer(length)]] < max_count):
            # All friends of the boundary layer lie in a layer that is twice as deep. So
            # ``recounted`` is complete for the thinner layer, as ``counts`` is for all others.
            layer = self.boundary_layer(2 * length)
            recounted = self.boundary_index(layer, workers).count_friends(
                length, max_count, workers
            )
            counts[order[layer]] = np.maximum(counts[order[layer]], recounted)
        return counts

    def nearest_dense(self, X: np.ndarray, length: float, workers: Workers) -> np.ndarray:
        """Return, for each query (a row of dense ``X``), the row of its nearest friend, or -1.

        A query near a face gets one answer from the tree and one from the boundary layer, and keeps
        the nearer of the two.
        """
        found = super().nearest_dense(X, length, workers)
        with one_blas_thread():
            magnitude = self.lattice.max_magnitude(*column_bounds(X))
            projected = Projection.of(X.T, self.projection.slabs, magnitude, workers)
            # These are the queries that may be near an image of a point, and then those points.
            queries = projected.boundary_layer(self.projection, length)
            layer = self.projection.boundary_layer(projected, length)
        if not len(queries) or not len(layer):
            return found
        across = self.nearest_in_layer(X[queries], layer, length, workers)
        queries, across = queries[across >= 0], across[across >= 0]
        direct = np.where(found[queries] >= 0, found[queries], across)
        lower, higher = np.minimum(direct, across), np.maximum(direct, across)
        found[queries] = self.nearer_of_two(X[queries], lower, higher, length, workers)
        return found

    def nearest_in_layer(
        self, X: np.ndarray, layer: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Return each query's nearest row among the positions in ``layer``, or else -1.

        The index of the previous call is used again if it holds all the points of this layer.
        """
        # The points are indexed in the order of their rows, since the lowest row must win a tie.
        rows, searched = np.sort(self.tree.order[layer]), self.last_searched
        if searched is None or not np.isin(rows, searched[0]).all():
            searched = rows, self.boundary_index(self.position_of_row[rows], workers)
            self.last_searched = searched
        rows, index = searched
        # A query with no friend gets -1, which indexes the -1 that is appended.
        return np.append(rows, -1)[index.nearest(X, length, workers)]

    def nearer_of_two(
        self, X: np.ndarray, lower: np.ndarray, higher: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Return whichever of two rows is nearer to each query, or the lower row in a tie."""
        queries = self.lattice.reduce_far_points(X)
        # Each pair holds the number of a query, and that of the point to measure it against.
        pairs = np.arange(len(X), dtype=np.int32).repeat(2).reshape(-1, 2)  # (0, 0), (1, 1), ...

        def values_for(rows: np.ndarray) -> np.ndarray:
            """Return the squared distance from query k to ``rows[k]``, in a unit set by length."""
            points = self.lattice.reduce_far_points(self.points_at(self.position_of_row[rows]))
            return self.exact.evaluate(queries, points, length, pairs, workers)

        return np.where(values_for(higher) < values_for(lower), higher, lower)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the minimum spanning tree under the minimum-image distance, as pairs of rows.

        Its edges lie among those of two minimum spanning trees in open space: one of the wrapped
        points, and one of the points near the faces together with their images. The longest edge of
        the first bounds all edges, and so how far from the cell the images are needed. If distances
        overflow, the first may not connect all the points, and then there is no such bound.
        """
        X = self.input_rows()
        with one_blas_thread():
            wrapped = self.lattice.wrap(self.lattice.reduce_far_points(X))
            edges = KDTreeIndex(self.space, wrapped, workers).minimum_spanning_tree(workers)
            longest = edges.weights.max(initial=0) if len(edges.pairs) == len(X) - 1 else np.inf
            # ``points`` has the wrapped points and their images, and ``rows`` the row behind each.
            # MARGIN allows for rounding.
            points, rows = self.lattice.images(wrapped, float(longest) * (1 + MARGIN))
        near_faces = np.flatnonzero(np.bincount(rows)[rows] > 1)  # Their rows have images.
        if len(near_faces):
            across = KDTreeIndex(self.space, points[near_faces], workers).minimum_spanning_tree(
                workers
            )
            edges = Edges.concatenate(edges, across.renumbered(rows[near_faces]))
        # Drop the edges between two images of one point.
        pairs = edges.pairs[edges.pairs[:, FIRST] != edges.pairs[:, SECOND]]
        distances = self.exact.pair_distances(X, pairs, workers)
        return Edges(pairs, distances).minimum_spanning_forest(len(X))

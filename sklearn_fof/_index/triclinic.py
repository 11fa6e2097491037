"""The index for points in a triclinic cell, which is a periodic cell with tilted lattice vectors.

An *index* holds points, and finds their friends: the points within a linking length. Here a kd-tree
of the points as given, with no periods, finds every link that crosses no face of the cell. Only the
points of a thin *boundary layer* can have a link that crosses one. They are wrapped into the cell,
given periodic images, and put in a second index. That index verifies each candidate pair by the
minimum-image distance of the unwrapped coordinates, so the rounding that wrapping causes never
decides a link. A *link* is a pair of friends, and ``length`` is the linking length.

Points that lie very many cells away would be rounded too much, so `Lattice.reduce_far_points`
replaces them by images near the origin before they are wrapped or measured.

Points may have *segments*, outside which they have no friends, and *length scales*, which multiply
their linking lengths. The tree stores a length scale as a point's last coordinate. The second index
takes both as further columns of its rows; see `minimum_image`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.lattice import Lattice
from .._geometry.space import Space
from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kdtree.boruvka import boruvka_mst
from .._kdtree.build import build_tree_in
from .._kdtree.cross_pairs import stream_cross_pairs
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime.blas import one_blas_thread
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .._validation.types import Rows
from . import cost_model
from .base import Index
from .filtered.exact_distance import MARGIN
from .filtered.index import MAX_TREE_RADIUS, FilteredIndex, TooManyCrossPairs
from .filtered.minimum_image import MinimumImageDistance, PeriodicImageEmbedding, reduce_far_rows
from .filtered.strategy import Strategy
from .filtered.tree_join import outer_params
from .filters.base import AllPairsFilter, FilterFactory
from .filters.radius_query import RadiusQueryFilter
from .kdtree import KDTreeIndex
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata
from .selection import Operation
from .triclinic_boundary import Projection, best_slabs


class BoundaryIndex(FilteredIndex):
    """The index of a boundary layer, which lists candidate pairs and then verifies them."""

    def uses_tree(self, operation: Operation, length: float, queries: Rows | None = None) -> bool:
        """Return whether to run the operation on a kd-tree, which is the rule.

        The alternative is the strategy's filter, which makes radius queries on the same
        kd-tree of points and images, so no costs are compared. They serve the lengths from
        MAX_TREE_RADIUS on, which is near the largest radius that the tree can represent. They also
        list the pairs, since a traversal of the tree would find a pair once for each of its images.
        """
        return length < MAX_TREE_RADIUS and operation is not Operation.FIND_PAIRS


class TriclinicIndex(KDTreeIndex):
    """An index of the rows of ``X`` in the periodic cell that ``lattice`` describes.

    The inherited kd-tree is built in ``space``, which is Euclidean and *open*: it has no periods.
    A *position* is a point's place in the tree's arrays, and ``tree.order`` gives its row of ``X``.
    ``tree.points[k, i]`` is coordinate k at position i. ``exact`` is the minimum-image distance.
    """

    def __init__(
        self,
        space: Space,
        lattice: Lattice,
        X: np.ndarray,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
    ) -> None:
        super().__init__(space, X, workers, metadata)
        self.lattice, self.n_features = lattice, X.shape[1]
        self.exact = MinimumImageDistance.in_cell(space, lattice, self.has_segments)
        # Boundary layers are found by projecting the points on the normals of *slabs*, which are
        # regions between opposite faces. ``magnitude`` bounds the size of the coordinates plus that
        # of the cell, and so the rounding of a projection.
        slabs = best_slabs(lattice, self.tree.points, len(X))
        magnitude = lattice.max_magnitude(*self.tree.bounds)
        self.projection = Projection.of(self.tree.points, len(X), slabs, magnitude, workers)
        # The rows of the boundary layer that `nearest_in_layer` last searched, the largest length
        # scale that its queries may have, and its index.
        self.last_searched: tuple[np.ndarray, float, Index] | None = None

    def with_segments(self, points: np.ndarray, segments: np.ndarray | None) -> np.ndarray:
        """Return embedded points as the rows that ``exact`` reads, by inserting any segments."""
        if segments is None:
            return points
        return np.insert(points.astype(np.float64), self.n_features, segments, axis=1)

    def rows_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the points at some positions, as the rows that ``exact`` reads."""
        return self.with_segments(self.points_at(positions), self.segments_at(positions))

    def largest_length_scale(self, points: np.ndarray) -> float:
        """Return the largest length scale of some embedded points, or 1 if they have none."""
        return float(points[:, -1].max()) if self.space.has_length_scales else 1.0

    def embedding(self, max_length_scale: float) -> PeriodicImageEmbedding:
        """Return the map that wraps rows and adds their images, for length scales up to a limit."""
        return PeriodicImageEmbedding(
            self.space,
            lattice=self.lattice,
            has_segments=self.has_segments,
            max_length_scale=max_length_scale,
        )

    def boundary_layer(self, length: float, extra: float = 0) -> np.ndarray:
        """Return the positions of the points that may have a friend across a face of the cell.

        The layer is made deeper by the distance ``extra``.
        """
        # ``a.boundary_layer(b, length)`` gives the points of a that may be near an image of b's.
        return self.projection.boundary_layer(self.projection, length, extra)

    def boundary_index(
        self, positions: np.ndarray, workers: Workers, query_scale: float = 0.0
    ) -> Index:
        """Build an index of the points at some positions, under the minimum-image distance.

        It can also answer queries whose length scales go up to ``query_scale``.
        """
        rows, lattice = self.rows_at(positions), self.lattice
        # The embedding wraps the points and adds images. ``prepare`` is applied to the input first.
        embedding = self.embedding(max(self.largest_length_scale(rows), query_scale))

        def filters(points: np.ndarray, length: float) -> list[FilterFactory]:
            """Offer radius queries, and all pairs too if those may find a point many times."""
            is_long = length > lattice.shortest / 2 and not self.has_segments
            radius_queries = partial(RadiusQueryFilter, embedding=embedding)
            return [radius_queries, AllPairsFilter] if is_long else [radius_queries]

        strategy = Strategy(
            self.exact,
            filters,
            embedding=embedding,
            prepare=lambda X, _: reduce_far_rows(lattice, X),
        )
        return BoundaryIndex(strategy, rows, workers)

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
            # If the points of each segment are connected already, the layer can be skipped. Testing
            # for that is worth its cost only if the layer is large.
            is_wide = len(layer) > cost_model.WIDE_BOUNDARY_SHARE * len(union_find.parent)
            if len(layer) and not (is_wide and union_find.n_components() == self.tree.n_trees):
                self.link_across_faces(layer, length, union_find, workers)
            yield union_find

    def link_across_faces(
        self, layer: np.ndarray, length: float, union_find: UnionFind, workers: Workers
    ) -> None:
        """Merge the friends among the positions of a boundary layer, whose direct links are made.

        Usually few of them are near a point of another component, and those pairs are just listed.
        """
        rows = as_contiguous(reduce_far_rows(self.lattice, self.rows_at(layer)))
        n_allowed = cost_model.MAX_BOUNDARY_PAIRS_PER_POINT * len(layer)

        def merge_friends(pairs: np.ndarray) -> None:
            nonlocal n_allowed
            with union_find.lock:  # Several threads share the allowance.
                n_allowed -= len(pairs)
            if n_allowed < 0:
                raise TooManyCrossPairs
            pairs = tree.order.take(pairs)
            friends = layer.take(pairs[self.exact.are_friends(rows, length, pairs, workers)])
            union_find.merge(friends[:, FIRST], friends[:, SECOND])

        if length < MAX_TREE_RADIUS:
            embedding = self.embedding(self.largest_length_scale(rows))
            tree = (tree_filter := RadiusQueryFilter(rows, length, embedding, workers)).tree
            components = union_find.flatten().take(layer.take(tree.order))
            with suppress(TooManyCrossPairs):
                params = outer_params(tree_filter)
                stream_cross_pairs(tree, params, components, merge_friends, workers)
                return
        [across] = self.boundary_index(layer, workers).link([length], epsilon=0.0, workers=workers)
        # ``across`` is a union-find whose ``order`` gives each element's index in ``layer``. The
        # merge needs the elements' positions in this index's tree instead.
        union_find.merge_from(replace(across, order=layer[across.order]))

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Count each row's friends, itself included. Only counts below ``max_count`` are exact."""
        counts, order = super().count_friends(length, max_count, workers, options), self.tree.order
        layer = self.boundary_layer(length)
        if np.any(counts[order[layer]] < max_count):
            # All friends of the boundary layer lie in a layer that is deeper by a linking length.
            # So ``recounted`` is complete for the thinner layer, as ``counts`` is for all others.
            extra = length * self.largest_length_scale(self.points_at(layer))
            deeper, recounted = self.boundary_layer(length, extra), np.empty_like(counts)
            recounted[deeper] = self.boundary_index(deeper, workers).count_friends(
                length, max_count, workers, options.take(order[deeper])
            )
            counts[order[layer]] = recounted[layer]
        return counts

    # The tree's own search would miss the friends across a face.
    spread_lowest_labels = Index.spread_lowest_labels

    def nearest_rows(
        self, embedded: np.ndarray, segments: np.ndarray | None, length: float, workers: Workers
    ) -> np.ndarray:
        """Return the row of each embedded query's nearest friend, or -1.

        A query near a face gets one answer from the tree and one from the boundary layer, and keeps
        the nearer of the two.
        """
        found = super().nearest_rows(embedded, segments, length, workers)
        magnitude = self.lattice.max_magnitude(*column_bounds(embedded))
        columns = as_contiguous(embedded.T)
        projected = Projection.of(columns, len(embedded), self.projection.slabs, magnitude, workers)
        # These are the queries that may be near an image of a point, and then those points.
        queries = projected.boundary_layer(self.projection, length)
        holds_all = self.last_searched and len(self.last_searched[0]) == len(self.tree.order)
        layer = None if holds_all else self.projection.boundary_layer(projected, length)
        if not len(queries) or (layer is not None and not len(layer)):
            return found
        X = self.with_segments(embedded[queries], None if segments is None else segments[queries])
        across = self.nearest_in_layer(X, layer, length, workers)
        X, queries, across = X[across >= 0], queries[across >= 0], across[across >= 0]
        direct = np.where(found[queries] >= 0, found[queries], across)
        lower, higher = np.minimum(direct, across), np.maximum(direct, across)
        found[queries] = self.nearer_of_two(X, lower, higher, length, workers)
        return found

    def nearest_in_layer(
        self, X: np.ndarray, layer: np.ndarray | None, length: float, workers: Workers
    ) -> np.ndarray:
        """Return each query's nearest row among at least the positions in ``layer``, or else -1.

        The index of the previous call is used again if it holds all the points of this layer, and
        has their images far enough out for these queries. None stands for that index's own points.
        """
        searched, scale = self.last_searched, self.largest_length_scale(X)
        rows = self.tree.order[:0] if layer is None else self.tree.order[layer]
        if searched is None or scale > searched[1] or not np.isin(rows, searched[0]).all():
            # Take the fit's own layer and the previous points too, so that later calls need no new
            # index. They are indexed in the order of their rows, since the lowest must win a tie.
            is_taken = np.zeros(len(self.tree.order), bool)
            previous = searched[0] if searched else self.tree.order[self.boundary_layer(length)]
            is_taken[previous] = is_taken[rows] = True
            rows = np.flatnonzero(is_taken | (is_taken.mean() > cost_model.WIDE_BOUNDARY_SHARE))
            searched = rows, scale, self.boundary_index(self.position_of_row[rows], workers, scale)
            self.last_searched = searched
        rows, _, index = searched
        return index.nearest(X, length, workers).renumbered(rows).points

    def nearer_of_two(
        self, X: np.ndarray, lower: np.ndarray, higher: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Return whichever of two rows is nearer to each query, or the lower row in a tie."""
        queries = as_contiguous(reduce_far_rows(self.lattice, X))
        # Each pair holds the number of a query, and that of the point to measure it against.
        pairs = np.arange(len(X), dtype=np.int32).repeat(2).reshape(-1, 2)  # (0, 0), (1, 1), ...

        def values_for(rows: np.ndarray) -> np.ndarray:
            """Return the squared distance from query k to ``rows[k]``, in a unit set by length."""
            points = reduce_far_rows(self.lattice, self.rows_at(self.position_of_row[rows]))
            return self.exact.evaluate(queries, as_contiguous(points), length, pairs, workers)

        return np.where(values_for(higher) < values_for(lower), higher, lower)

    def distances(
        self, first: np.ndarray, second: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Return the distance between the embedded points ``first[k]`` and ``second[k]``."""
        pairs = np.arange(2 * len(first), dtype=np.int32).reshape(2, -1).T
        exact = replace(self.exact, has_segments=False)
        return exact.pair_distances(np.concatenate([first, second]), pairs, workers)

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, as rows, with its minimum-image distance."""
        layer = self.boundary_layer(length)
        rows, is_in_layer = self.tree.order[layer], np.zeros(len(self.tree.order), bool)
        is_in_layer[rows] = True

        def add_outside_layer(pairs: np.ndarray, distances: np.ndarray) -> None:
            # Two points of the layer may be nearer across a face, so its index lists those pairs.
            kept = np.flatnonzero(~(is_in_layer[pairs[:, FIRST]] & is_in_layer[pairs[:, SECOND]]))
            add(pairs.take(kept, axis=0), distances[kept])

        if len(layer) < len(is_in_layer):
            super().find_pairs(length, add_outside_layer, workers, is_query)
        if len(layer):
            self.boundary_index(layer, workers).find_pairs(
                length,
                lambda pairs, distances: add(rows.take(pairs), distances),
                workers,
                None if is_query is None else is_query[rows],
            )

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the minimum spanning tree under the minimum-image distance, as pairs of rows.

        Its edges lie among those of two minimum spanning trees in open space: one of the wrapped
        points, and one of the points near the faces together with their images. The longest edge of
        the first bounds all edges, and so how far from the cell the images are needed. If distances
        overflow, the first may not connect all the points, and then there is no such bound.
        """
        X = self.with_segments(self.input_rows(), self.segments_at(self.position_of_row))
        embedding = self.embedding(self.largest_length_scale(X))
        segments = embedding.segments(X)

        def span(points: np.ndarray, rows: np.ndarray | slice) -> Edges:
            """Return the spanning tree in open space of some points, which stand for those rows."""
            own_segments = None if segments is None else segments[rows]
            tree = build_tree_in(self.space, points, workers, own_segments)
            return boruvka_mst(tree, self.space, workers)

        with one_blas_thread():
            wrapped = embedding.embed(reduce_far_rows(self.lattice, X)).points
            edges = span(wrapped, slice(None))
            is_complete = len(edges.pairs) == len(X) - self.tree.n_trees
            longest = edges.weights.max(initial=0) if is_complete else np.inf
            # ``points`` has the wrapped points and their images, and ``rows`` the row behind each.
            # MARGIN allows for rounding.
            points, rows, _ = embedding.images(wrapped, float(longest) * (1 + MARGIN))
        near_faces = np.flatnonzero(np.bincount(rows)[rows] > 1)  # Their rows have images.
        if len(near_faces):
            across = span(points[near_faces], rows[near_faces])
            edges = Edges.concatenate(edges, across.renumbered(rows[near_faces]))
        # Drop the edges between two images of one point.
        pairs = edges.pairs[edges.pairs[:, FIRST] != edges.pairs[:, SECOND]]
        distances = self.exact.pair_distances(X, pairs, workers)
        return Edges(pairs, distances).minimum_spanning_forest(len(X))

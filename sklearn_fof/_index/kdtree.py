"""The index for metrics that a kd-tree evaluates itself.

An *index* holds points, and finds their *friends*: the points within a linking length. To *link*
two points is to merge their components in a union-find.

A `Space` says how rows become the tree's points (``embed``), and how a length becomes the
parameters of the compiled kernels. It covers the cosine, the haversine, the metric of galaxies in a
redshift survey, and the Euclidean, Manhattan, Chebyshev and cylinder norms. The cylinder norm is
the larger of the distance along the last axis and the Euclidean one in the others. Under a norm, an
axis may be periodic, and its differences are divided by its entry in ``space.scales``.

Points in different *segments* are never friends, so each segment gets a tree of its own. A point's
*length scale* multiplies its linking length, and is stored as one more coordinate.

The tree sorts its points. ``tree.points[k, i]`` is coordinate k of the point at *position* i, and
``tree.order[i]`` is its row in X. ``tree.nodes`` is a table of each node's range of positions and
its children, and ``tree.leaves`` lists the leaves' indices in it, by position. Each node has a
bounding box in ``tree.boxes``, whose longest side, after scaling, is in ``tree.widths``.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from .._geometry.kernel_params import KernelParams
from .._geometry.length_scales import LengthScaledSpace, append_length_scales
from .._geometry.space import Space
from .._graph.csr import PairConsumer
from .._graph.mst import Edges
from .._graph.union_find import UnionFind, inverse_permutation
from .._kdtree import search
from .._kdtree.boruvka import boruvka_mst
from .._kdtree.build import build_tree_in
from .._kdtree.cross_pairs import stream_near_pairs
from .._kdtree.link import link_tree
from .._kdtree.many_lengths import TreeLinker, link_at_lengths
from .._kdtree.measure import keep_friends, side_by_side, to_distances
from .._kernels.tree.layout import STOP
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._runtime.thread_pool import shared_thread_pool
from .._validation.types import Rows
from . import cost_model
from .base import Index, Nearest
from .rows import NO_METADATA, PLAIN_COUNT, CountOptions, RowMetadata, as_dense, dense_batches

# `KDTreeIndex.may_equal_input` compares about this many rows.
ROWS_COMPARED = 64


class KDTreeIndex(Index):
    """A kd-tree of the rows of ``X``, which holds its own copy of them."""

    owns_data = True  # It shares no memory with X, so an estimator may keep it.

    def __init__(
        self, space: Space, X: np.ndarray, workers: Workers, metadata: RowMetadata = NO_METADATA
    ) -> None:
        # ``row_space`` embeds the rows, and ``space`` measures the tree's points.
        self.row_space, self.has_segments = space, metadata.segments is not None
        self.space = space if metadata.length_scales is None else LengthScaledSpace.of(space)
        embedded = self.embed(X, metadata, workers)
        # The tree stores the input if embedding has left the points unchanged.
        self.stores_input = embedded is X
        self.prefers_spanning_tree = X.shape[1] > cost_model.ALWAYS_TREE_FEATURES
        self.tree = build_tree_in(self.space, embedded, workers, metadata.segments)

    def embed(self, X: np.ndarray, metadata: RowMetadata, workers: Workers) -> np.ndarray:
        """Return rows as the tree stores them, with any length scales in a last column."""
        points, length_scales = self.row_space.embed(X, workers), metadata.length_scales
        if length_scales is None:
            return points
        return append_length_scales(points, length_scales, workers)

    @cached_property
    def position_of_row(self) -> np.ndarray:
        return inverse_permutation(self.tree.order)

    def points_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the tree's points at some positions, with shape (n_positions, n_axes)."""
        return self.tree.points.take(positions, axis=1).T.copy()

    def segments_at(self, positions: np.ndarray) -> np.ndarray | None:
        """Return the segments of the points at some positions, or None if there are no segments."""
        if not self.has_segments:
            return None
        segment_of_root = np.flatnonzero(self.tree.root_of_segment >= 0).astype(np.int32)
        stops = self.tree.nodes[: len(segment_of_root), STOP]
        return segment_of_root[np.searchsorted(stops, positions, side="right")]

    def input_rows(self) -> np.ndarray:
        """Return the tree's points in the order of their rows. They equal X if `stores_input`."""
        return self.tree.input_rows()

    def may_equal_input(self, X: np.ndarray) -> bool:
        """Return whether a sample of the rows of ``X`` equals those rows of `input_rows`."""
        positions = np.arange(0, len(X), len(X) // ROWS_COMPARED + 1)
        return np.array_equal(X[self.tree.order[positions]], self.tree.points[:, positions].T)

    def kernel_params(self, length: float, epsilon: float) -> KernelParams:
        """Return what the kernels need in order to link this tree's points at a length.

        Pairs up to ``1 + epsilon`` lengths apart may be linked too, so 0 makes the links exact.
        """
        return self.space.kernel_params(length, epsilon, self.tree.points.dtype)

    def link(
        self, lengths: Sequence[float], epsilon: float, workers: Workers
    ) -> Iterator[UnionFind]:
        """Yield a union-find of positions, with all friends linked, at each increasing length.

        Each is valid only until the next is requested. Pairs up to ``1 + epsilon`` lengths apart
        may be linked too.
        """
        all_params = [self.kernel_params(length, epsilon) for length in lengths]
        if epsilon or len(lengths) == 1:
            # Which pairs beyond the length get linked depends on the traversal. So each length gets
            # its own traversal, which makes the result equal that of a separate fit. A single
            # length has no search to share.
            return (link_tree(self.tree, params, workers) for params in all_params)
        # Similar lengths share one search for the pairs that lie in different components. The two
        # limits say how similar they must be, and how many such pairs may be kept.
        limits = cost_model.TREE_MAX_LENGTH_GROWTH, cost_model.MAX_CROSS_PAIRS_PER_POINT
        return link_at_lengths(TreeLinker(self.tree, all_params, workers, *limits), lengths)

    @shared_thread_pool()  # Building the queries' tree and searching use the same threads.
    def nearest(
        self,
        X: Rows,
        length: float,
        workers: Workers,
        metadata: RowMetadata = NO_METADATA,
        measure: bool = False,
    ) -> Nearest:
        """Return the row of each query's nearest point within the length, or else -1.

        The queries are the rows of ``X``. Of equally near points, the lowest row wins.
        """
        if sparse.issparse(X):
            blocks = ((X[a:b], metadata.take(slice(a, b))) for a, b in dense_batches(X))
            return Nearest.concatenate(
                [
                    self.nearest(as_dense(rows), length, workers, own, measure)
                    for rows, own in blocks
                ]
            )
        queries = self.embed(X, metadata, workers)
        rows = self.nearest_rows(queries, metadata.segments, length, workers)
        if not measure:
            return Nearest(rows, np.broadcast_to(np.nan, len(rows)))
        distances, positions = np.full(len(rows), np.inf), self.position_of_row

        def measure_batch(batch: tuple[int, int]) -> None:
            found = batch[0] + np.flatnonzero(rows[slice(*batch)] >= 0)
            if len(found):
                points = self.points_at(positions[rows[found]])
                distances[found] = self.distances(queries[found], points, length, workers)

        workers.map(measure_batch, dense_batches(queries))
        return Nearest(rows, distances)

    def distances(
        self, first: np.ndarray, second: np.ndarray, length: float, workers: Workers
    ) -> np.ndarray:
        """Return the distance between the embedded friends ``first[k]`` and ``second[k]``."""
        points, pairs = side_by_side(first, second)
        params = self.space.kernel_params(length, epsilon=0.0, dtype=points.dtype)
        return to_distances(self.space, points, *keep_friends(points, params, pairs), params)

    def nearest_rows(
        self, embedded: np.ndarray, segments: np.ndarray | None, length: float, workers: Workers
    ) -> np.ndarray:
        """Return the row of each embedded query's nearest point within the length, or else -1.

        The queries are put in a tree of their own, so that those of one leaf can share the search
        of the upper levels of ``self.tree``.
        """
        queries = build_tree_in(self.space, embedded, workers, segments)
        params = self.kernel_params(length, epsilon=0.0)
        return search.nearest_rows(self.tree, params, queries, segments, workers)

    def count_friends(
        self, length: float, max_count: int, workers: Workers, options: CountOptions = PLAIN_COUNT
    ) -> np.ndarray:
        """Count each row's friends, itself included. Counting may stop at ``max_count``."""
        params = self.kernel_params(length, epsilon=0.0)
        return search.count_friends(self.tree, params, max_count, *options, workers)

    def spread_lowest_labels(
        self, length: float, labels: np.ndarray, is_query: np.ndarray, workers: Workers
    ) -> None:
        """Give each query the lowest label among its friends, skipping nodes with no lower one."""
        params = self.kernel_params(length, epsilon=0.0)
        search.spread_lowest_labels(self.tree, params, labels, is_query, workers)

    def minimum_spanning_tree(self, workers: Workers) -> Edges:
        """Return the edges of a minimum spanning tree, as pairs of rows and their distances."""
        return boruvka_mst(self.tree, self.space, workers)

    def find_pairs(
        self, length: float, add: PairConsumer, workers: Workers, is_query: np.ndarray | None = None
    ) -> None:
        """Pass each pair of friends to ``add`` once, as rows, with their distance."""
        tree, params = self.tree, self.kernel_params(length, epsilon=0.0)

        def verify(candidates: np.ndarray) -> None:
            pairs, rdists = keep_friends(tree.points, params, candidates)
            distances = to_distances(self.space, tree.points, pairs, rdists, params)
            add(tree.order.take(pairs), distances)

        stream_near_pairs(tree, params, is_query, verify, workers)

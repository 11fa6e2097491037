"""List candidate pairs by radius queries on a kd-tree of embedded points.

Friends are points within the linking length of each other, and a candidate pair is one that may be
friends. An `Embedding` maps points into a normed space that a kd-tree can search. For each linking
length it gives an outer radius: no two friends are further apart than that in the space. In its
``space``, the difference along each axis is divided by the axis' entry in ``scales``.

The *points* are in the tree, and the *queries* are those whose friends are sought. Pairs are listed
in int32 arrays of shape (n_pairs, 2): a query's index in the column FIRST, and a point's in SECOND.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np

from ..._geometry.kernel_params import KernelParams
from ..._kdtree import search
from ..._kdtree.build import build_tree_in
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._kernels.distance.kinds import EUCLIDEAN
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import BATCH_SIZE, Workers
from .. import cost_model
from ..filtered.embeddings import Embedding
from ..filtered.exact_distance import MARGIN
from ..rows import contiguous_rows
from .base import CandidateFilter, Pairs

# The tree's compiled search measures distances in a unit that is a power of two near the radius.
# Between these radii, that unit times an axis' scale is within the range of float64.
MIN_RADIUS, MAX_RADIUS = 1e-200, 1e200


class RadiusQueryFilter(CandidateFilter):
    """A kd-tree of the embedded points, and of their periodic images if they have any.

    Each query has its own linking length, which must not exceed ``length``. A periodic image is a
    copy of a point that is shifted by whole periods, which lets the tree itself ignore periodicity.

    ``error`` bounds how far rounding has moved an embedded point. ``clipped`` says whether the
    embedding has moved some points closer together. If it has not, the embedding also gives an
    *inner radius*. Points that are within it in the tree, allowing for ``error``, are surely
    friends, so a caller may link them without computing their true distances.
    ``may_repeat`` says whether one query may find two images of one point.
    ``n_visits`` counts the coordinates that searches have read, for estimates of their cost.
    """

    queries_per_call = 4096  # `candidates` is most efficient with this many queries at a time.

    def __init__(
        self,
        points: np.ndarray,
        length: float,
        embedding: Embedding,
        workers: Workers | None = None,
    ) -> None:
        super().__init__(points, length)
        self.embedding = embedding
        self.ns_per_visit = cost_model.TREE_NEAREST.per_unit
        self.ns_per_point = cost_model.TREE_QUERY_ROW.of(points.shape[1])
        embedded, self.error, self.clipped = embedding.embed(points)
        images = embedding.images(embedded, length)
        embedded = images.points if images else embedded.astype(np.float64, copy=False)
        if (segments := embedding.segments(points)) is not None and images:
            segments = segments[images.rows]
        tree = build_tree_in(embedding.space, embedded, workers or Workers(), segments)
        # ``images`` is None if none are needed. Otherwise it includes the originals, and ``rows``
        # has the index in ``points`` of each image's original. The search reports a point by its
        # entry in ``tree.order``, so make that entry the original's index.
        self.tree = replace(tree, order=images.rows[tree.order]) if images else tree
        # This is the same tree with each image numbered apart, and the point behind each number.
        self.image_tree = tree
        self.point_of_image = images.rows if images else np.arange(len(points), dtype=np.int32)
        self.may_repeat = bool(images and images.may_repeat)

    def kernel_params(self, radius: float) -> KernelParams:
        """Return the compiled search's parameters for a radius, with no approximation (epsilon)."""
        radius = min(max(radius, MIN_RADIUS), MAX_RADIUS)
        return self.embedding.space.kernel_params(radius, epsilon=0.0, dtype=np.dtype(float))

    @property
    def inner_radius(self) -> float | None:
        """The distance in the tree within which two of its points are surely friends, if any is."""
        # Rounding may have moved each of the two embedded points of a pair by up to ``error``.
        radius = self.embedding.inner_radius(self.length) - 2 * self.error
        # The tree cannot work at a radius below MIN_RADIUS.
        return radius if radius > MIN_RADIUS and not self.clipped else None

    def query_order(self, queries: np.ndarray, workers: Workers) -> np.ndarray | None:
        """Sort the queries into a tree of their own, so that each batch reads few of the nodes."""
        if len(queries) < cost_model.MIN_SORTED_QUERIES:
            return None
        embedded = self.embedding.embed(queries).points.astype(np.float64, copy=False)
        if not np.isfinite(embedded).all():
            return None
        segments = self.embedding.segments(queries)
        return build_tree_in(self.embedding.space, embedded, workers, segments).order

    def likely_nearest(self, queries: np.ndarray) -> Pairs | None:
        """Pair each query with its nearest point in the embedding, if that may be a friend."""
        # If a few of the queries have few candidates, listing them all is quicker.
        step = len(queries) // cost_model.NEAREST_TRIAL_QUERIES + 1
        tried = contiguous_rows(queries, slice(None, None, step))
        totals = accumulate(map(len, self.search(tried, np.full(len(tried), self.length))))
        if all(total <= cost_model.LIKELY_NEAREST_CANDIDATES * len(tried) for total in totals):
            return None
        embedded, error, _clipped = self.embedding.embed(queries)
        radius = float(self.embedding.outer_radius(np.array(self.length))) + error + self.error
        if not radius < MAX_RADIUS:
            return None
        segments, workers = self.embedding.segments(queries), Workers()
        space, params = self.embedding.space, self.kernel_params(radius)
        query_tree = build_tree_in(
            space, embedded.astype(np.float64, copy=False), workers, segments
        )
        found = search.nearest_rows(self.tree, params, query_tree, segments, workers)
        self.n_visits += workers.work
        numbers = np.flatnonzero(found >= 0).astype(np.int32)
        return np.column_stack([numbers, found[numbers]])

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield arrays of the pairs (q, j) for which point j may be within ``lengths[q]`` of q.

        Each pair comes once, and an array is valid only until the next is requested. Query q is
        paired only with the points from ``first_points[q]`` on.
        """
        for pairs in self.search(queries, lengths):
            yield (
                pairs[pairs[:, SECOND] >= first_points[pairs[:, FIRST]]]
                if first_points[-1]
                else pairs
            )

    def search(
        self, queries: np.ndarray, lengths: np.ndarray, components: tuple | None = None
    ) -> Iterator[Pairs]:
        """Yield the candidates among all the points, or among those of other components.

        ``components`` is the component of each query, and then the two results of the tree's
        ``node_components``. Other components may be far away, where the embedding's radius is too
        loose to prune the search. So each node is then tested under the metric too, if it can be.
        """
        (embedded, error, _clipped), tree = self.embedding.embed(queries), self.tree
        power = self.embedding.power if components else 0.0
        # Below this length, the metric's formula may underflow.
        shortest = max(self.embedding.valid_range[0], MIN_RADIUS)
        reaches = np.clip(lengths, shortest, MAX_RADIUS) * (1 + MARGIN)
        pruning = components or (np.empty(0, np.int32),) * 3
        pruning = *pruning, power, 1 / self.embedding.space.scales, reaches
        radii = self.embedding.outer_radius(lengths) + error + self.error
        params = self.kernel_params(float(radii.max()))
        with np.errstate(over="ignore"):
            # The kernel compares reduced distances: in its own unit, and squared if Euclidean.
            # ``params.units`` is that unit times each axis' scale. MARGIN is a small relative
            # allowance for rounding, and 1e-300 is one for underflow.
            limits = radii / (params.units[0] / self.embedding.space.scales[0])
            limits = (limits**2 if params.norm == EUCLIDEAN else limits) * (1 + MARGIN) + 1e-300
        columns = as_contiguous(np.array(embedded.T, np.float64, order="C"))
        roots = tree.roots_of(self.embedding.segments(queries), len(queries))
        arrays = (
            tree.points_and_boxes,
            tree.order,
            tree.nodes,
            tuple(params),
            columns,
            limits,
            roots,
            pruning,
        )
        # The stack of nodes to visit and the buffer of pairs are arrays that each thread reuses.
        stack = self.scratch.take("stack", (len(tree.nodes) + 1,), np.int32)
        # The kernel returns early when the buffer might not hold all the pairs of one more query,
        # which may be one for each point in the tree. So the buffer holds BATCH_SIZE pairs more.
        pairs, next_query = self.pair_buffer(len(tree.order) + BATCH_SIZE), 0
        while next_query < len(queries):
            next_query, n_pairs, work = kernels.radius.query_radius(
                *arrays, next_query, stack, pairs
            )
            self.n_visits += work
            yield unique_pairs(pairs[:n_pairs]) if self.may_repeat else pairs[:n_pairs]


def unique_pairs(pairs: Pairs) -> Pairs:
    """Return each distinct pair once. The two int32 of a pair are sorted as one int64."""
    keys = np.sort(pairs.view(np.int64).ravel())
    return keys[np.diff(keys, prepend=-1) != 0].view(np.int32).reshape(-1, 2)

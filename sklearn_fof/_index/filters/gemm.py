"""List candidate pairs by matrix products (BLAS's GEMM), for metrics that embed in Euclidean space.

A *filter* stores some samples, its *points*, and is searched with samples called *queries*. It
lists the pairs of a query and a point that may be friends (within the linking length), and misses
none. An *embedding* maps samples to vectors of a Euclidean space, in which friends are at most
``outer_radius(length)`` apart, once each axis is divided by its entry in ``space.scales``. The
embedding's *error* bounds how far rounding has moved a vector.

Two vectors x and y are within a radius r if ``x @ y - (x @ x + y @ y - r * r) / 2 >= 0``. With two
more columns, for the squared norms and the radius, that is one dot product. So one matrix product
tests a whole tile of pairs, and the pairs with a product of at least 0 are the candidates.

Each row's squared norm is shrunk by more than the rounding that the row can cause, in any order of
summation. So no BLAS can miss a pair of friends, even in float32. The product may also use only the
leading principal axes, along which a distance is never larger. Over all axes, a large enough
product also proves two points friends, since it puts them within the embedding's
``inner_radius(length)``.

`Pairs` is an int32 array of (query, point) indices, which is valid only until the next is yielded.
A filter is built for the linking length ``length``. Query q has its own, ``lengths[q]``, which is
no longer. It is paired only with the points from ``first_points[q]`` on.

``ns_per_pair`` estimates a filter's nanoseconds to test one pair, listed or not, and
``ns_per_point`` to prepare one sample for the product. A price in `cost_model` is linear in a size:
``of(size)`` gives its nanoseconds, and ``per_unit`` is its slope.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._geometry.space import power_of_two_near
from ..._runtime import kernels
from ..._runtime.fork import cached_property
from ..._runtime.parallel import Workers, row_slices
from .. import cost_model
from ..filtered.embeddings import EPS, EmbeddedPoints, Embedding
from ..filtered.exact_distance import MARGIN
from ..rows import contiguous_rows
from .base import CandidateFilter, FilterFactory, Pairs, PricedFactory

# A tile pairs the queries with up to this many points, so that its product stays in the cache.
TILE_POINTS = 512

# The pairs of several tiles are yielded together, since the caller has a fixed cost for each array.
# They are collected until there are this many pairs, or this many tiles.
PAIRS_PER_YIELD = 4096
TILES_PER_YIELD = 16

# The centre and the unit of the coordinates come from about this many points.
BASIS_SAMPLE = 15

# Rows are scaled to a typical norm of 1. One whose squared norm is above this could overflow in
# float32, so it is paired with every point instead.
HUGE = 1e30


@dataclass(frozen=True)
class Basis:
    """The coordinates in which products are taken. They keep the norms, and so rounding, small."""

    center: np.ndarray  # the origin
    unit: float  # a power of two near a typical point's largest offset from the centre
    max_squared_norm: float  # the largest squared offset of a sampled point, in that unit
    axes: np.ndarray | None = None  # orthonormal columns to project on, or None for all features

    @classmethod
    def around(cls, points: np.ndarray, scales: np.ndarray | float = 1.0) -> Self:
        """Return a basis at the median of a sample of the points, without a projection.

        The offset along each axis is divided by its entry in ``scales``, before the unit is chosen.
        """
        sample = points[:: len(points) // BASIS_SAMPLE + 1].astype(np.float64)
        center = np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]
        with np.errstate(over="ignore"):
            offsets = (sample - center) / scales
            sizes = np.sort(np.abs(offsets).max(axis=1))
            sizes = sizes[(sizes > 1e-290) & (sizes < 1e290)]  # A unit's inverse must be finite.
            unit = power_of_two_near(sizes[len(sizes) // 2]) if len(sizes) else 1.0
            return cls(center, unit, float(np.square(offsets / unit).sum(axis=1).max()))


def rounding_margin(n_axes: int, dtype: type[np.floating]) -> float:
    """Return a bound on the rounding of a product, as a share of the two rows' squared norms."""
    # The sum rounds once for each axis. The 8 covers the other roundings, and the 2 is for safety.
    return 2 * (n_axes + 8) * float(np.finfo(dtype).eps)


class GemmFilter(CandidateFilter):
    """The base of the filters that pass a pair if the dot product of two rows is at least 0."""

    queries_per_call = 512  # The number of queries that one search handles most efficiently.

    def products(
        self, query_rows: np.ndarray, point_rows: np.ndarray, first_points: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first point and the product of each tile, which the next one overwrites."""
        for start, stop in self.tiles(first_points, TILE_POINTS):
            tile = self.scratch.take("tile", (len(query_rows), stop - start), query_rows.dtype)
            yield start, np.matmul(query_rows, point_rows[start:stop].T, out=tile)

    def multiply(
        self, query_rows: np.ndarray, point_rows: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs whose product is not negative, a few tiles of the points at a time."""
        pairs, n_pairs = self.pair_buffer(len(query_rows) * TILE_POINTS + PAIRS_PER_YIELD), 0
        tiles = self.products(query_rows, point_rows, first_points)
        for n_tiles, (start, tile) in enumerate(tiles, 1):
            n_pairs += kernels.gemm.list_non_negative(tile, start, first_points, pairs[n_pairs:])
            if n_pairs >= PAIRS_PER_YIELD or not n_tiles % TILES_PER_YIELD:
                yield pairs[:n_pairs]
                n_pairs = 0
        yield pairs[:n_pairs]


@dataclass(frozen=True)
class EuclideanGemmFactory(PricedFactory):
    """Builds a `EuclideanGemmFilter` whose products are taken in this basis and precision."""

    embedding: Embedding
    basis: Basis
    dtype: type[np.floating] = np.float32

    @property
    def n_axes(self) -> int:
        """The number of coordinates in a product."""
        return len(self.basis.center) if self.basis.axes is None else self.basis.axes.shape[1]

    @property
    def ns_per_pair(self) -> float:
        # The price is for float32, of 4 bytes, and doubles in float64.
        return cost_model.GEMM_PAIR.of(self.n_axes + 2) * np.dtype(self.dtype).itemsize / 4

    def __call__(
        self, points: np.ndarray, length: float, workers: Workers | None = None
    ) -> "EuclideanGemmFilter":
        return EuclideanGemmFilter(points, length, self, workers or Workers())


class EuclideanGemmFilter(GemmFilter):
    """Passes the pairs that are within the outer radius of a Euclidean embedding."""

    def __init__(
        self, points: np.ndarray, length: float, factory: EuclideanGemmFactory, workers: Workers
    ) -> None:
        super().__init__(points, length)
        self.embedding, self.basis, self.dtype = factory.embedding, factory.basis, factory.dtype
        self.n_axes, n_features = factory.n_axes, len(self.basis.center)
        self.margin = rounding_margin(self.n_axes, self.dtype)
        self.point_rows, self.error, self.clipped = self.augment(points, workers)

        self.ns_per_pair = factory.ns_per_pair
        self.ns_per_point = cost_model.GEMM_ROW.of(n_features)
        if self.basis.axes is not None:  # The projection is one more product, in float64.
            self.ns_per_point += 2 * cost_model.GEMM_PAIR.per_unit * n_features * self.n_axes

    def augment(self, X: np.ndarray, workers: Workers) -> EmbeddedPoints:
        """Return the rows as the right factor of the product, with the embedding's largest error.

        Each row holds its coordinates, then minus half of its squared norm, and then 1.
        """
        augmented = np.empty((len(X), self.n_axes + 2), self.dtype)

        def augment_batch(rows: slice) -> tuple[float, bool]:
            points, error, clipped = self.embedding.embed(X[rows])
            with np.errstate(over="ignore", invalid="ignore"):
                offsets = points - self.basis.center
                offsets *= 1 / (self.embedding.space.scales * self.basis.unit)
                full_squares = squares = np.einsum("ij,ij->i", offsets, offsets)
                if self.basis.axes is not None:
                    offsets = offsets @ self.basis.axes
                    squares = np.einsum("ij,ij->i", offsets, offsets)
                # This is a generous bound on the rounding so far. EPS is the epsilon of float64.
                projection_error = full_squares * 4 * self.n_axes * (self.n_axes + X.shape[1]) * EPS
                half_squares = (squares * (1 - self.margin) - projection_error) / 2
            is_huge = ~(full_squares < HUGE)
            offsets[is_huge], half_squares[is_huge] = 0, -HUGE  # All their products are positive.
            augmented[rows, :-2], augmented[rows, -2] = offsets, -half_squares
            augmented[rows, -1] = 1
            return error, clipped

        parts = row_slices(*X.shape)
        n_threads = len(parts) // cost_model.GEMM_BATCHES_PER_THREAD + 1
        results = workers.map(augment_batch, parts, limit=n_threads)
        max_error = max([0.0, *(error for error, _ in results)])
        return EmbeddedPoints(augmented, max_error, any(clipped for _, clipped in results))

    def half_squared_radii(self, lengths: np.ndarray, error: float) -> np.ndarray:
        """Return half the square of each length's outer radius, for queries with that error."""
        with np.errstate(over="ignore"):
            radii = (self.embedding.outer_radius(lengths) + error + self.error) / self.basis.unit
            # Rows with squared norms below HUGE have squared distances below 4 * HUGE, so the cap
            # loses no pair. The last term covers products that underflow.
            return np.minimum(radii**2 * (1 + self.margin), 8 * HUGE) / 2 + 1 / HUGE

    def left_factor(self, augmented: np.ndarray, error: float, lengths: np.ndarray) -> np.ndarray:
        """Return the rows of queries for the product, given what `augment` returned for them."""
        # A query's last two columns are swapped, so that each norm is multiplied by a 1.
        rows = augmented.copy()
        rows[:, -2], rows[:, -1] = 1, augmented[:, -2] + self.half_squared_radii(lengths, error)
        return rows

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs of a query and a point that may be within the query's length."""
        augmented, error, _clipped = self.augment(queries, Workers())  # Clipping loses no pair.
        rows = self.left_factor(augmented, error, lengths)
        return self.multiply(rows, self.point_rows, first_points)

    def self_candidates(self, start: int, first_points: np.ndarray) -> Iterator[Pairs]:
        """Yield the candidates of a range of the points among later ones. Query 0 is ``start``."""
        queries = self.point_rows[start : start + len(first_points)]
        rows = self.left_factor(queries, self.error, np.array(self.length))
        return self.multiply(rows, self.point_rows, first_points)

    @cached_property
    def sure_limits(self) -> np.ndarray | None:
        """A number for each point. Two are friends if their product reaches the sum of theirs.

        It is None if no product proves that, as after a projection, which shortens distances.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            units = self.embedding.space.scales * self.basis.unit
            inner = np.float64(self.embedding.inner_radius(self.length) - 2 * self.error)
            inner /= self.basis.unit
        is_exact = self.basis.axes is None and not self.clipped and self.margin < 0.1
        if not (is_exact and inner > 0 and units.min() > 1e-290 and units.max() < 1e290):
            return None
        # With no margins and no rounding, a product would be half of the squared outer radius minus
        # the squared distance. The margins raise it, and rounding raises it by no more again.
        half_outer = float(self.half_squared_radii(np.array(self.length), self.error))
        gap = half_outer * (1 + 2 * self.margin) + 2 / HUGE - min(inner, HUGE**0.5) ** 2 / 2
        half_squares = -self.point_rows[:, -2].astype(np.float64)
        # The 4 is twice what the margins of `augment` and the rounding need.
        shares = 4 * (self.margin + 8 * self.n_axes**2 * EPS)
        return np.where(half_squares >= 0, half_squares * shares + gap / 2, np.inf)

    def count_sure_friends(
        self, start: int, stop: int, multiplicities: np.ndarray, counts: np.ndarray
    ) -> Iterator[Pairs]:
        """Pair a range of the points with later ones, and yield only the candidates in doubt.

        For each pair that `sure_limits` proves friends, each point's multiplicity is added to the
        other's count. The pairs that are yielded hold the numbers of two points.
        """
        rows = self.left_factor(self.point_rows[start:stop], self.error, np.array(self.length))
        pairs = self.pair_buffer(len(rows) * TILE_POINTS)
        arrays = self.sure_limits, multiplicities, counts, pairs
        for tile_start, tile in self.products(rows, self.point_rows, np.array([start + 1])):
            yield pairs[: kernels.gemm.count_or_list(tile, start, tile_start, *arrays)]


def euclidean_gemm_filters(
    embedding: Embedding, points: np.ndarray, length: float
) -> list[FilterFactory]:
    """Return a factory for each filter that is worth trying under a Euclidean embedding.

    ``factory(points, length)`` builds the filter. The first filter passes the fewest pairs.
    One filter takes the product over all axes in float32. A float64 one precedes it if the rounding
    of float32 is large compared with the squared radius. If there are enough points to pay for
    finding the principal axes, further filters each use a different number of the leading axes.
    """
    n_points, scales = len(points), embedding.space.scales

    def embedded_sample(size: int) -> np.ndarray:
        sample = contiguous_rows(points, slice(None, None, n_points // size + 1))
        return embedding.embed(sample).points

    basis = Basis.around(embedded_sample(BASIS_SAMPLE), scales)
    n_features = len(basis.center)
    with np.errstate(over="ignore", invalid="ignore"):
        radius = embedding.outer_radius(np.array(length)) / basis.unit
        float32_error = rounding_margin(n_features, np.float32) * basis.max_squared_norm
        float32_suffices = float32_error < cost_model.MAX_FLOAT32_ERROR_SHARE * radius**2
    dtypes: list[type[np.floating]] = [np.float32] if float32_suffices else [np.float64, np.float32]
    factories: list[FilterFactory] = [EuclideanGemmFactory(embedding, basis, d) for d in dtypes]

    max_axes = cost_model.MAX_PRINCIPAL_AXIS_SHARE * n_features
    axis_counts = [count for count in cost_model.PRINCIPAL_AXIS_COUNTS if count < max_axes]
    # These are the nanoseconds to find the principal axes, and to test all pairs on all axes.
    pca_cost = n_features**2 * (
        cost_model.COVARIANCE_ENTRY.of(min(n_points, cost_model.PCA_SAMPLE))
        + cost_model.EIGENVECTOR_ENTRY.of(n_features)
    )
    product_cost = n_points**2 / 2 * n_features * cost_model.GEMM_PAIR.per_unit
    if not axis_counts or pca_cost > cost_model.MAX_PCA_SHARE * product_cost:
        return factories
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = (embedded_sample(cost_model.PCA_SAMPLE) - basis.center) / (scales * basis.unit)
        offsets = np.nan_to_num(offsets).clip(-1e3, 1e3)  # Outliers must not choose the axes.
    offsets -= offsets.mean(axis=0)
    _, eigenvectors = np.linalg.eigh(offsets.T @ offsets)
    axes = eigenvectors[:, ::-1]  # The axis of the largest variance comes first.
    # Shrinking the axes by the tiny MARGIN makes up for their being orthonormal only to rounding.
    bases = (replace(basis, axes=axes[:, :count] * (1 - MARGIN)) for count in axis_counts)
    return factories + [EuclideanGemmFactory(embedding, projected) for projected in bases]


class NanEuclideanGemmFilter(GemmFilter):
    """Lists the candidates of the Euclidean distance with missing values, which are NaN.

    Two rows are friends if the sum of ``length ** 2 / n_features - (x - y) ** 2``, over the
    features that both have, is at least 0. That is a dot product of three columns for each feature.
    """

    def __init__(self, points: np.ndarray, length: float) -> None:
        super().__init__(points, length)
        n_features = points.shape[1]
        self.basis = Basis.around(np.nan_to_num(points[:: len(points) // BASIS_SAMPLE + 1]))
        # Each feature has three columns, and the 4 is a safety factor.
        self.margin = 4 * rounding_margin(3 * n_features, np.float32)
        self.ns_per_pair = cost_model.GEMM_PAIR.of(3 * n_features)
        self.ns_per_point = cost_model.GEMM_NAN_ROW.of(n_features)
        is_present, squares, offsets = self.decompose(points)
        self.point_rows = np.hstack([is_present, -squares, offsets], dtype=np.float32)

    def decompose(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a mask of the values present, their squared offsets, and their offsets.

        An offset is from the centre of the basis, in its unit, and is 0 for a missing value. The
        squares are shrunk by the margin for rounding.
        """
        with np.errstate(over="ignore"):
            # Clipping keeps the squares within float32, and takes no two values further apart.
            offsets = np.nan_to_num(((X - self.basis.center) / self.basis.unit).clip(-1e12, 1e12))
        return ~np.isnan(X), offsets**2 * (1 - self.margin), offsets

    def candidates(
        self, queries: np.ndarray, lengths: np.ndarray, first_points: np.ndarray
    ) -> Iterator[Pairs]:
        """Yield the pairs of a query and a point that may be within the query's length."""
        is_present, squares, offsets = self.decompose(queries)
        with np.errstate(over="ignore"):
            # The metric's float64 formula, which later checks each candidate, squares the unscaled
            # differences. Below 1e-140 those may underflow to 0, and so pass at any length.
            allowed = (np.maximum(lengths, 1e-140) / self.basis.unit) ** 2 / queries.shape[1]
            # This is each feature's share of the squared length, kept in the range of float32.
            allowed = (allowed * (1 + self.margin)).clip(1 / HUGE, HUGE)[:, None]
        columns = [allowed * is_present - squares, is_present, 2 * offsets]
        return self.multiply(np.hstack(columns, dtype=np.float32), self.point_rows, first_points)

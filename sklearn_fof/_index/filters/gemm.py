"""Sieve by matrix products, for all that maps into Euclidean space.

With the squared norms and the length folded in as two more columns, a product is half of what the
squared length exceeds the squared distance by. On the leading principal axes alone, a distance is
never larger. Each row's own norm is shrunk by more than the rounding that it can cause, in any
order of summation, so no BLAS can drop a pair of friends.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..._geometry.space import power_of_two_near
from ..._runtime import kernels
from ..._runtime.parallel import BATCH_SIZE, batches
from ..filtered.embeddings import EPS, Embedding
from ..filtered.exact_distance import MARGIN
from ..rows import PreparedRows, contiguous_rows
from .base import ALL_POINTS, CandidateFilter, FilterFactory, Pairs

# The points in a tile, whose products stay in the cache.
WIDTH = 512

# Nanoseconds for one multiplication and addition in float32, and for the rest of a pair.
PER_TERM = 0.024
PER_PRODUCT = 0.14

N_AXES = 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 128, 160, 192, 256, 384, 512
AXES_SAMPLE = 2048
CENTRE_SAMPLE = 15

# Principal axes are sought only if that takes no more than this share of the products' time.
ANALYSIS_SHARE = 1 / 8

# Once rows are scaled to a typical norm of 1, one with a larger square is paired with everything.
HUGE = 1e30


@dataclass(frozen=True)
class Basis:
    """Where mapped points are measured from, in what unit, and along which axes."""

    centre: np.ndarray
    unit: float
    spread: float  # the largest squared norm in a sample, in that unit
    axes: np.ndarray | None = None  # orthonormal columns

    @classmethod
    def around(cls, points: np.ndarray, scales: np.ndarray | float = 1.0) -> Self:
        sample = points[:: len(points) // CENTRE_SAMPLE + 1].astype(np.float64)
        centre = np.partition(sample, len(sample) // 2, axis=0)[len(sample) // 2]
        with np.errstate(over="ignore"):
            steps = (sample - centre) / scales
            sizes = np.sort(np.abs(steps).max(axis=1))
            sizes = sizes[(sizes > 1e-290) & (sizes < 1e290)]
            unit = power_of_two_near(sizes[len(sizes) // 2]) if len(sizes) else 1.0
            return cls(centre, unit, float(np.square(steps / unit).sum(axis=1).max()))


def margin_of(n_axes: int, dtype: type[np.floating]) -> float:
    """More than the share of the squared norms that rounding can take from a product."""
    return 2 * (n_axes + 8) * float(np.finfo(dtype).eps)


class GemmFilter(CandidateFilter):
    """Passes the pairs whose rows of two matrices have a product that is not negative."""

    batch = 512

    def multiply(
        self, left: np.ndarray, right: np.ndarray, first_candidate: int
    ) -> Iterator[Pairs]:
        pairs = self.room_for(len(left) * WIDTH)
        for start, stop in self.tiles(first_candidate, WIDTH):
            tile = self.scratch.take("tile", (len(left), stop - start), left.dtype)
            np.matmul(left, right[start:stop].T, out=tile)
            yield pairs[: kernels.gemm.list_non_negative(tile, start, first_candidate, pairs)]


class EuclideanGemmFilter(GemmFilter):
    def __init__(
        self,
        data: PreparedRows,
        length: float,
        mapping: Embedding,
        frame: Basis,
        dtype: type[np.floating],
    ) -> None:
        super().__init__(data, length)
        self.mapping, self.frame, self.dtype = mapping, frame, dtype
        n_features = len(frame.centre)
        self.n_axes = n_features if frame.axes is None else frame.axes.shape[1]
        self.margin = margin_of(self.n_axes, dtype)
        self.per_pair = (PER_PRODUCT + PER_TERM * (self.n_axes + 2)) * np.dtype(dtype).itemsize / 4
        self.per_row = n_features * (3 + (0 if frame.axes is None else 2 * PER_TERM * self.n_axes))
        self.right, self.error = self.factor(data)

    def factor(self, data: PreparedRows) -> tuple[np.ndarray, float]:
        """Rows of the coordinates, minus half the squared norm, and 1; and the map's error."""
        factor, error = np.ones((len(data), self.n_axes + 2), self.dtype), 0.0
        for start, stop in batches(len(data), BATCH_SIZE // data.shape[1] + 1):
            points, own_error, _ = self.mapping.place(data[start:stop])
            with np.errstate(over="ignore", invalid="ignore"):
                steps = points - self.frame.centre
                steps *= 1 / (self.mapping.space.scales * self.frame.unit)
                whole = squares = np.einsum("ij,ij->i", steps, steps)
                if self.frame.axes is not None:
                    steps = steps @ self.frame.axes
                    squares = np.einsum("ij,ij->i", steps, steps)
                # The second term covers the rounding of the projection.
                halves = (
                    squares * (1 - self.margin)
                    - whole * 4 * self.n_axes * (len(steps.T) + data.shape[1]) * EPS
                ) / 2
            wild = ~(whole < HUGE)
            steps[wild], halves[wild] = 0, -HUGE
            factor[start:stop, :-2], factor[start:stop, -2] = steps, -halves
            error = max(error, own_error)
        return factor, error

    def pair(
        self, factor: np.ndarray, error: float, lengths: np.ndarray, first_candidate: int
    ) -> Iterator[Pairs]:
        with np.errstate(over="ignore"):
            reaches = (self.mapping.outer(lengths) + error + self.error) / self.frame.unit
            halves = np.minimum(reaches**2 * (1 + self.margin), 8 * HUGE) / 2 + 1 / HUGE
        left = factor.copy()
        left[:, -2], left[:, -1] = 1, factor[:, -2] + halves
        return self.multiply(left, self.right, first_candidate)

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        return self.pair(*self.factor(queries), lengths, first_candidate)

    def self_candidates(self, start: int, stop: int) -> Iterator[Pairs]:
        return self.pair(
            self.right[start:stop], self.error, np.full(stop - start, self.length), start + 1
        )


def euclidean_gemm_filters(
    mapping: Embedding, data: PreparedRows, length: float
) -> list[FilterFactory]:
    """Over all axes, in float64 too if float32 may be coarse; and over the leading ones."""

    def sample(size: int) -> np.ndarray:
        return mapping.place(contiguous_rows(data, slice(None, None, len(data) // size + 1))).points

    frame = Basis.around(sample(CENTRE_SAMPLE), mapping.space.scales)
    n_features = len(frame.centre)
    design = partial(EuclideanGemmFilter, mapping=mapping)
    with np.errstate(over="ignore", invalid="ignore"):
        reach = mapping.outer(np.array(length)) / frame.unit
        fine = margin_of(n_features, np.float32) * frame.spread < 0.02 * reach**2
    precisions: list[type[np.floating]] = [np.float32] if fine else [np.float64, np.float32]
    designs: list[FilterFactory] = [
        partial(design, frame=frame, dtype=dtype) for dtype in precisions
    ]
    analysis = n_features**2 * (0.3 * n_features + 0.03 * min(len(data), AXES_SAMPLE) + 50)
    counts = [count for count in N_AXES if count < 0.8 * n_features]
    if not counts or analysis > ANALYSIS_SHARE * len(data) ** 2 / 2 * n_features * PER_TERM:
        return designs
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.nan_to_num(
            (sample(AXES_SAMPLE) - frame.centre) / (mapping.space.scales * frame.unit)
        ).clip(-1e3, 1e3)
    steps -= steps.mean(axis=0)
    axes = np.linalg.eigh(steps.T @ steps)[1][:, ::-1]
    # Shrinking them makes up for their being orthonormal only to rounding.
    frames = (replace(frame, axes=axes[:, :count] * (1 - MARGIN)) for count in counts)
    return designs + [partial(design, frame=frame, dtype=np.float32) for frame in frames]


class NanEuclideanGemmFilter(GemmFilter):
    """With missing values: over the features of both rows, squares fall short of their share."""

    def __init__(self, data: PreparedRows, length: float) -> None:
        super().__init__(data, length)
        self.frame = Basis.around(np.nan_to_num(data[:: len(data) // CENTRE_SAMPLE + 1]))
        self.margin = 8 * (3 * data.shape[1] + 8) * float(np.finfo(np.float32).eps)
        self.per_pair, self.per_row = PER_PRODUCT + PER_TERM * 3 * data.shape[1], 20 * data.shape[1]
        present, squares, steps = self.parts(data)
        self.right = np.hstack([present, -squares, steps], dtype=np.float32)

    def parts(self, data: PreparedRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        with np.errstate(over="ignore"):
            # Clipping brings no two values further apart.
            steps = np.nan_to_num(((data - self.frame.centre) / self.frame.unit).clip(-1e12, 1e12))
        return ~np.isnan(data), steps**2 * (1 - self.margin), steps

    def candidates(
        self, queries: PreparedRows, lengths: np.ndarray, first_candidate: int = ALL_POINTS
    ) -> Iterator[Pairs]:
        present, squares, steps = self.parts(queries)
        with np.errstate(over="ignore"):
            shares = (np.maximum(lengths, 1e-140) / self.frame.unit) ** 2 / queries.shape[1]
            shares = (shares * (1 + self.margin)).clip(1 / HUGE, HUGE)[:, None]
        left = np.hstack([shares * present - squares, present, 2 * steps], dtype=np.float32)
        return self.multiply(left, self.right, first_candidate)

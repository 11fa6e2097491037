"""The one float64 formula of a metric, which alone decides who is friends."""

import sys
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ..._geometry.kernel_params import KernelParams
from ..._geometry.space import Space
from ..._kernels.distance.kinds import MAHALANOBIS, MINKOWSKI
from ..._kernels.distance.params import THRESHOLD
from ..._runtime import kernels
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers, batches
from ..rows import PreparedRows

# Every bound is loosened by this share, which covers the rounding of float64 many times over.
MARGIN = 1e-9

# The most features that one call of a kernel reads.
FEATURES_IN_A_CALL = 1 << 24


@dataclass(frozen=True)
class ExactDistance:
    """See `_kernels.distance.exact`. Its value is the distance."""

    kind: int
    factors: np.ndarray  # a weight or variance for each feature, or a flattened matrix
    power: float = 1.0  # or, under UNEQUAL, the sum of the weights

    def at(self, length: float) -> tuple[int, float, float, np.ndarray]:
        """The form that kernels take. Friends have a value of at most the third item."""
        return self.kind, self.power, length, self.factors

    def lengths(self, values: np.ndarray, length: float) -> np.ndarray:
        """No shorter than the distances whose values, `at` that length, these are."""
        return values

    def distances(self, values: np.ndarray, length: float) -> np.ndarray:
        """The shortest lengths at which pairs are friends, given their values `at` some length."""
        return values

    def cost(self, data: PreparedRows) -> float:
        """Nanoseconds for one pair."""
        if not isinstance(data, np.ndarray):
            return 30 + 8 * data.nnz / max(data.shape[0], 1)
        if self.kind == MINKOWSKI:
            return 30 + 20 * data.shape[1]
        return 10 + 1.5 * (len(self.factors) if self.kind == MAHALANOBIS else data.shape[1])

    def link(
        self,
        data: PreparedRows,
        length: float,
        parent: np.ndarray,
        pairs: np.ndarray,
        workers: Workers,
    ) -> None:
        """Merge the pairs that are friends."""
        kernel, fields = getattr(kernels.verify_pairs, f"link_{layout_of(data)}"), self.at(length)
        for span in self.calls(data, pairs):
            workers.raise_if_stopped()
            kernel(unpacked(data), fields, parent, pairs[slice(*span)])

    def count(
        self,
        data: PreparedRows,
        length: float,
        tally: tuple[np.ndarray, np.ndarray, int],
        pairs: np.ndarray,
        workers: Workers,
    ) -> None:
        """``tally`` has each row's count, the rows that it stands for, and how many are enough."""
        kernel, fields = getattr(kernels.verify_pairs, f"count_{layout_of(data)}"), self.at(length)
        for span in self.calls(data, pairs):
            workers.raise_if_stopped()
            kernel(unpacked(data), fields, *tally, pairs[slice(*span)])

    def measure(
        self,
        ones: PreparedRows,
        others: PreparedRows,
        length: float,
        pairs: np.ndarray,
        workers: Workers,
    ) -> np.ndarray:
        """The value of each pair."""
        kernel, values = (
            getattr(kernels.verify_pairs, f"measure_{layout_of(others)}"),
            np.empty(len(pairs)),
        )
        arguments = unpacked(ones), unpacked(others), self.at(length)
        for start, stop in self.calls(others, pairs):
            workers.raise_if_stopped()
            kernel(*arguments, pairs[start:stop], values[start:stop])
        return values

    def are_friends(
        self, data: PreparedRows, length: float, pairs: np.ndarray, workers: Workers
    ) -> np.ndarray:
        return self.measure(data, data, length, pairs, workers) <= self.at(length)[THRESHOLD]

    @property
    def longest(self) -> float:
        """The longest length that it takes."""
        return sys.float_info.max

    def calls(self, data: PreparedRows, pairs: np.ndarray) -> list[tuple[int, int]]:
        return batches(len(pairs), int(FEATURES_IN_A_CALL / self.cost(data)) + 1)


@dataclass(frozen=True)
class TreeDistance(ExactDistance):
    """The tree's own formula in some space, so that the choice of an index changes no label."""

    space: Space = field(kw_only=True)  # It may have one axis that stands for all.

    @classmethod
    def of(cls, space: Space, scales: np.ndarray | None = None) -> Self:
        """Sparse rows have too many axes to work out each one's unit, so they give a space of one
        open axis, and the equal ``scales`` of them all.
        """
        return cls(space.norm, space.scales if scales is None else scales, space=space)

    @cached_property
    def known(self) -> dict[float, KernelParams]:
        return {}

    @property
    def longest(self) -> float:
        largest = float(self.factors.max())
        return super().longest / (2 * largest if largest > 1 else 1)

    def kernel_params(self, length: float) -> KernelParams:
        if (metric := self.known.get(length)) is None:
            self.known.clear()
            metric = self.space.kernel_params(length, 0.0, np.dtype(float))
            units = np.full(len(self.factors), metric.units)
            metric = self.known[length] = metric._replace(units=units)
        return metric

    def at(self, length: float) -> tuple[int, float, float, np.ndarray]:
        metric = self.kernel_params(length)
        return self.kind, self.power, metric.rdist_limit, metric.units

    def distances(self, values: np.ndarray, length: float) -> np.ndarray:
        return self.space.distances(values, self.kernel_params(length))

    def lengths(self, values: np.ndarray, length: float) -> np.ndarray:
        # A value may vanish, but only far below the length.
        steps = (np.sqrt(values) if self.space.squared else values) + 1e-150
        return steps * (self.at(length)[-1][0] / self.factors[0]) if length else 0 * steps


class CosineDistance(TreeDistance):
    def lengths(self, values: np.ndarray, length: float) -> np.ndarray:
        return super().lengths(values, length) ** 2 / 2


def layout_of(data: PreparedRows) -> str:
    return "sparse" if sparse.issparse(data) else "bits" if data.dtype == np.uint64 else "dense"


def unpacked(data: PreparedRows) -> np.ndarray | tuple[np.ndarray, ...]:
    return data if isinstance(data, np.ndarray) else (data.indptr, data.indices, data.data)


def all_pairs(n_rows: int, n_columns: int) -> np.ndarray:
    """The cells of a matrix, row by row, if the points of its columns follow those of its rows."""
    cells = np.indices((n_rows, n_columns), np.int32).reshape(2, -1).T
    return as_contiguous(cells + np.array([0, n_rows], np.int32))

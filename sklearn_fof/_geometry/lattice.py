"""The lattice of a tilted cell: where a point's images are, and which of them matter.

Positions are in the units of X. Lengths, widths and errors are over the features' scales.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._runtime.parallel import BATCH_SIZE, batches
from .box import column_bounds
from .lattice_reduction import as_fractions, as_integers, height, reduction

# Moving a point by whole vectors rounds it by less than this share of its `Lattice.magnitude`.
WRAP_ROUNDING = 32 * float(np.finfo(float).eps)

# Beyond this many widths of the cell, that would blur a point too much.
FAR = 2.0**36

# This share of a width is added to the depth of the images. It covers the rounding at FAR.
SLACK = 1 / 256


class Slabs(NamedTuple):
    """Any vector of the lattice but 0 goes at least a width along one of the normals."""

    normals: np.ndarray
    widths: np.ndarray

    @property
    def duals(self) -> np.ndarray:
        """For the `Lattice.faces`, the rows that give a point's coefficients."""
        return self.normals / self.widths[:, None]


class Lattice:
    def __init__(self, cell: np.ndarray, scales: np.ndarray) -> None:
        """The rows of ``cell`` that are not 0 are independent, and at most three."""
        self.cell_vectors, self.scales = cell[cell.any(axis=1)], scales
        self.periodic_features = np.flatnonzero(
            cell.any(axis=0)
        )  # the features that an image changes
        exact = as_fractions(self.cell_vectors)
        self.whole, self.unit = as_integers(exact / as_fractions(scales))
        change = reduction(self.whole)
        self.exact = change @ exact
        self.vectors = self.exact.astype(float)  # reduced
        reduced = self.slabs(change @ self.whole, lambda k, j: j != k)
        self.duals, self.widths = reduced.duals, reduced.widths
        self.lengths = np.linalg.norm(self.vectors / scales, axis=1)
        self.shortest = float(self.lengths.min())
        if 4 * self.magnitude(np.zeros(len(scales))) > FAR * self.widths.min():
            raise ValueError(
                f"boxsize is as good as singular: its lattice is {self.lengths.max():g} long but "
                f"only {self.widths.min():g} wide, in units of feature_scale if there is one. For "
                "an open direction, give a row of zeros."
            )

    @classmethod
    def unscaled(cls, cell: np.ndarray) -> Self:
        return cls(cell, np.ones(len(cell)))

    def slabs(self, whole: np.ndarray, bounds_it: Callable[[int, int], bool]) -> Slabs:
        """Slab k is as wide as vector k is high above the vectors j that bound it."""
        heights = (
            height(vector, [other for j, other in enumerate(whole) if bounds_it(k, j)], self.unit)
            for k, vector in enumerate(whole)
        )
        normals, widths = map(np.array, zip(*heights, strict=True))
        return Slabs(normals / self.scales, widths)

    @cached_property
    def faces(self) -> Slabs:
        """The cell as it was given."""
        return self.slabs(self.whole, lambda k, j: j != k)

    @cached_property
    def upright_box(self) -> Slabs:
        """The upright box of the same volume, which is where GROMACS keeps its atoms."""
        return self.slabs(self.whole, lambda k, j: j < k)

    @cached_property
    def open_directions(self) -> np.ndarray:
        """Rows of length 1 over the scales, at right angles to the lattice and to each other."""
        rest, found = np.eye(len(self.scales)), []
        for normal in self.upright_box.normals * self.scales:
            rest -= np.outer(rest @ normal, normal)
        for _ in range(len(rest) - len(self.vectors)):
            sizes = np.linalg.norm(rest, axis=1)
            found.append(direction := rest[sizes.argmax()] / sizes.max())
            rest -= np.outer(rest @ direction, direction)
        return np.reshape(found, (-1, len(rest))) / self.scales

    @property
    def longest_distance(self) -> float:
        """No point is further from the nearest image of another."""
        if len(self.vectors) < len(self.scales):
            return math.inf
        return min(math.hypot(*self.upright_box.widths), math.hypot(*self.lengths)) / 2

    def magnitude(self, X: np.ndarray) -> np.ndarray:
        """For each row, the size of the numbers that finding its images takes."""
        with np.errstate(over="ignore"):
            sizes = np.abs(X[..., self.periodic_features]) / self.scales[self.periodic_features]
            return sizes.sum(axis=-1) + self.lengths.sum()

    def max_magnitude(self, lowest: np.ndarray, highest: np.ndarray) -> float:
        """The greatest `magnitude` between two corners."""
        return float(self.magnitude(np.maximum(-lowest, highest).clip(0)))

    def reduce_far_points(self, X: np.ndarray) -> np.ndarray:
        """The points, with those that are FAR away moved in by exact arithmetic."""
        limit = FAR * self.widths.min()
        if self.max_magnitude(*column_bounds(X)) <= limit:
            return X
        X, far = X.astype(np.float64), np.flatnonzero(self.magnitude(X) > limit)
        points, duals = as_fractions(X[far]), as_fractions(self.duals.T)
        while np.abs(moves := np.frompyfunc(round, 1, 1)(points @ duals)).max(initial=0) > 1:
            points -= moves @ self.exact
        X[far] = points
        if self.magnitude(X[far]).max(initial=0) > limit:
            raise ValueError(
                "X lies so far along an open direction of boxsize that float64 cannot place it in "
                "the cell. Subtract an offset."
            )
        return X

    def wrap(self, X: np.ndarray) -> np.ndarray:
        """Move points that are near into the reduced cell."""
        wrapped, duals = X.astype(np.float64), self.duals.T.copy()
        for span in batches(len(X), BATCH_SIZE // 16):
            rows = wrapped[slice(*span)]
            rows -= np.floor(rows @ duals) @ self.vectors
        return wrapped

    def images(self, wrapped: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
        """The points and their images near the cell, and the row of each.

        They hold every point's nearest image to any place in the cell that is within the length.
        """
        # A nearest image is within half of each vector along it, which caps its coefficients.
        duals = self.duals * self.scales
        caps = np.abs(duals @ duals.T) @ self.lengths**2 / 2
        with np.errstate(over="ignore"):
            depths = np.minimum(length / self.widths, caps) + SLACK
        points, rows = [wrapped], [np.arange(len(wrapped), dtype=np.int32)]
        for vector, dual, depth in zip(self.vectors, self.duals, depths, strict=True):
            for part, own in list(zip(points, rows, strict=True)):
                places = part @ dual
                for step in range(1, int(depth) + 2):
                    for sign, near in (1, places <= 1 + depth - step), (-1, places >= step - depth):
                        points.append(part[near] + sign * step * vector)
                        rows.append(own[near])
        return np.concatenate(points), np.concatenate(rows)

"""Name the periodic images of a point by integers, in a rectangular box or in a triclinic cell.

A *basis* is the vectors whose whole multiples move a point to its *images*: the sides of a box, or
the shortest vectors that repeat a cell. A *shift* holds one such multiple for each vector, and a
point's *fractional coordinates* are its coefficients in them. The user counts shifts in *columns*
instead, one for each feature, which stand for the periods or the rows of ``boxsize``.

Points and vectors are in the units of X. Widths and errors are measured after each feature has been
divided by its scale. Arrays of points or shifts hold one to a row.
"""

import itertools
from abc import ABC, abstractmethod

import numpy as np

from .box import column_bounds
from .lattice import FAR, WRAP_ROUNDING, Lattice, Slabs


class TooFar(Exception):
    """A point lies so many periods from the origin that its shift cannot be found exactly."""


class PeriodicBasis(ABC):
    """The vectors of a periodic box or cell, and the arithmetic of shifts along them."""

    n_features: int

    # The distance between the two faces that each vector joins.
    widths: np.ndarray

    # An upper bound on each fractional coordinate of the vector to a point's nearest image.
    max_offsets: np.ndarray

    @abstractmethod
    def fractional(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional coordinates of some points, or of differences between points."""

    @abstractmethod
    def vectors(self, shifts: np.ndarray) -> np.ndarray:
        """Return the vector by which each shift moves a point, rounded as in the exact distance."""

    @abstractmethod
    def nearest_shifts(self, differences: np.ndarray) -> np.ndarray:
        """Return, for each difference ``a - b``, the shift of the image of b nearest to a."""

    @abstractmethod
    def to_columns(self, shifts: np.ndarray) -> np.ndarray:
        """Convert shifts to an int64 array with the user's columns."""

    @abstractmethod
    def rounding_error(self, points: np.ndarray) -> float:
        """Bound the error of moving any of the points to an image near the origin."""


class BoxBasis(PeriodicBasis):
    """The sides of a rectangular box, along the axes whose ``periods`` are finite."""

    def __init__(self, periods: np.ndarray, scales: np.ndarray) -> None:
        self.axes, self.n_features = np.flatnonzero(np.isfinite(periods)), len(periods)
        self.periods, self.scales = periods[self.axes], scales[self.axes]
        with np.errstate(over="ignore", under="ignore"):
            self.widths = self.periods / self.scales
        self.max_offsets = np.full(len(self.axes), 0.5)

    @property
    def slabs(self) -> Slabs:
        """The regions between opposite faces of the box."""
        normals = np.zeros((len(self.axes), self.n_features))
        normals[np.arange(len(self.axes)), self.axes] = 1 / self.scales
        return Slabs(normals, self.widths)

    def fractional(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return points[:, self.axes] / self.periods

    def vectors(self, shifts: np.ndarray) -> np.ndarray:
        vectors = np.zeros((len(shifts), self.n_features))
        vectors[:, self.axes] = shifts * self.periods
        return vectors

    def nearest_shifts(self, differences: np.ndarray) -> np.ndarray:
        fractional = self.fractional(differences)
        if np.abs(fractional).max(initial=0) > FAR:
            raise TooFar
        return np.rint(fractional).astype(np.int64)

    def to_columns(self, shifts: np.ndarray) -> np.ndarray:
        columns = np.zeros((len(shifts), self.n_features), np.int64)
        columns[:, self.axes] = shifts
        return columns

    def rounding_error(self, points: np.ndarray) -> float:
        """Bound the error for points that have been wrapped into [-L/2, L], as in a kd-tree."""
        with np.errstate(over="ignore"):
            return WRAP_ROUNDING * float(self.widths.sum())


class CellBasis(PeriodicBasis):
    """The vectors of a lattice's reduced cell. ``cell`` is the matrix that the user gave."""

    def __init__(self, lattice: Lattice, cell: np.ndarray) -> None:
        self.lattice, self.widths, self.n_features = lattice, lattice.widths, len(cell)
        self.max_offsets = lattice.max_fractional_offsets
        self.columns = np.zeros(lattice.vectors.shape, np.int64)
        self.columns[:, cell.any(axis=1)] = lattice.change_of_basis

    def fractional(self, points: np.ndarray) -> np.ndarray:
        if self.lattice.max_magnitude(*column_bounds(points)) > FAR * self.widths.min():
            raise TooFar
        return points @ self.lattice.duals.T

    def vectors(self, shifts: np.ndarray) -> np.ndarray:
        # A matrix product might add the terms in another order than the exact distance does.
        terms = map(np.multiply.outer, shifts.T, self.lattice.vectors)
        return sum(terms, start=np.zeros((len(shifts), self.n_features)))

    def nearest_shifts(self, differences: np.ndarray) -> np.ndarray:
        """Round the fractional coordinates, and then descend to the nearest image.

        In a reduced cell, any other image has a nearer one whose shift differs by at most 1.
        """

        def squared_distances(rows: np.ndarray, shifts: np.ndarray) -> np.ndarray:
            # Only the part along the lattice differs between images, and the rest may overflow.
            offsets = differences[rows] - self.vectors(shifts)
            return np.square(offsets @ self.lattice.orthorhombic_box.normals.T).sum(axis=1)

        shifts = np.rint(self.fractional(differences)).astype(np.int64)
        best = squared_distances(np.arange(len(shifts)), shifts)
        moves = np.array(list(itertools.product([-1, 0, 1], repeat=len(self.widths))))
        # An image within half of the shortest vector is the nearest.
        rows = np.flatnonzero(best > (0.48 * self.lattice.shortest) ** 2)
        while len(rows):
            start, before = shifts[rows], best[rows]
            for move in moves:
                squares = squared_distances(rows, start + move)
                nearer = squares < best[rows]
                shifts[rows[nearer]], best[rows[nearer]] = start[nearer] + move, squares[nearer]
            rows = rows[best[rows] < before]
        return shifts

    def to_columns(self, shifts: np.ndarray) -> np.ndarray:
        if (np.abs(shifts) @ np.abs(self.columns).astype(float)).max(initial=0) > 2.0**53:
            raise TooFar
        return shifts @ self.columns

    def rounding_error(self, points: np.ndarray) -> float:
        return WRAP_ROUNDING * self.lattice.max_magnitude(*column_bounds(points))

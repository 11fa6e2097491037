"""Define the coordinates in which groups are measured: in a box, a triclinic cell or on the sphere.

Each class *embeds* points in axes that are either periodic or open (not periodic), on which means
can be taken one axis at a time. It then converts the results back to the features of X: a group's
embedded mean to its *centre*, and a point's embedded difference from that mean to its *offset*,
which is the vector from the centre to the point.

The *origin* of a periodic axis is the low end of the range in which centres are reported. For a
period L, `box_origins` chooses -L/2 if the points lie in [-L/2, L/2] and some are negative, since
their box then seems to be centred on 0. Otherwise it chooses 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._geometry.box import column_bounds, wrap_into_box
from .._geometry.lattice import Lattice
from .._geometry.sphere import LatLonSpace, latitude_longitude
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers, batches
from .periodic_gaps import box_origins, wrap_in_place

# The lowest and the highest value on each axis.
Extent = tuple[np.ndarray, np.ndarray]

# A coordinate of more than this many shortest periods is taken as this many.
MAX_DISTANCE = 1e100


class UnitCell(NamedTuple):
    """The shape of a periodic box or cell, in units of its shortest period.

    Distances are measured after each feature has been divided by its scale. Except for `units`,
    each array has an entry for each periodic axis.
    """

    lengths: np.ndarray  # The length of one period.
    widths: np.ndarray  # The distance between the opposite faces.
    max_offsets: np.ndarray  # The most periods from a point to the nearest image of another.
    units: np.ndarray  # For every embedded axis, the step along it that has a length of 1.


@dataclass(frozen=True)
class Coordinates:
    """The coordinates of a rectangular box or of open space, whose axes are the features."""

    periods: np.ndarray  # The period of each embedded axis, or inf if it is open.
    origins: np.ndarray  # The low end of the range in which centres are reported, on each axis.
    # Each feature is divided by its scale in the spanning tree along which a group is unwrapped.
    scales: np.ndarray

    # If the embedded axes are the features themselves, embedded offsets need no conversion.
    axes_are_features = True

    @classmethod
    def of_box(cls, periods: np.ndarray, scales: np.ndarray) -> Self:
        """Return the coordinates with these periods and scales, and with origins of 0."""
        return cls(periods, np.zeros(len(periods)), scales)

    @classmethod
    def open(cls, n_axes: int) -> Self:
        """Return coordinates in which no axis is periodic."""
        return cls.of_box(np.full(n_axes, np.inf), np.ones(n_axes))

    @property
    def n_features(self) -> int:
        """The number of columns in X, in the centres and in the offsets."""
        return len(self.periods)

    @property
    def volume(self) -> float | None:
        """The volume of the box, or None if any axis is open."""
        return float(np.prod(self.periods)) if np.isfinite(self.periods).all() else None

    @cached_property
    def periodic_axes(self) -> np.ndarray:
        """The indices of the embedded axes that are periodic."""
        return np.flatnonzero(np.isfinite(self.periods))

    @cached_property
    def finite_periods(self) -> np.ndarray:
        """The period of each of the `periodic_axes`."""
        return self.periods[self.periodic_axes]

    @cached_property
    def unit_cell(self) -> UnitCell:
        """The shape of the box, which must have a periodic axis."""
        # Logarithms and limits keep any periods and scales within the range of float64.
        log_scales = np.log(self.scales)
        log_shortest = np.min(np.log(self.periods) - log_scales)
        units = np.exp((log_shortest + log_scales).clip(-700, 700))
        with np.errstate(over="ignore"):
            lengths = np.minimum(self.finite_periods / units[self.periodic_axes], MAX_DISTANCE)
        return UnitCell(lengths, lengths, np.full(len(lengths), 0.5), units)

    def cartesian(self, vectors: np.ndarray, shifts: np.ndarray | float = 0) -> np.ndarray:
        """Return embedded vectors, plus ``shifts`` periods, in the units of the `unit_cell`.

        The distances between the results are Euclidean, and none of their squares overflows.
        """
        vectors = vectors.copy()
        vectors[:, self.periodic_axes] += shifts * self.finite_periods
        with np.errstate(over="ignore"):
            return (vectors / self.unit_cell.units).clip(-MAX_DISTANCE, MAX_DISTANCE)

    def extent(self, X: np.ndarray) -> Extent:
        """Return the lowest and the highest coordinates, from which the origins are chosen."""
        return column_bounds(X)

    def with_origins_for_extent(self, lowest: np.ndarray, highest: np.ndarray) -> Self:
        """Return a copy whose origins suit points of this `extent`."""
        return replace(self, origins=box_origins(lowest, highest, self.periods))

    def with_origins_for(self, X: np.ndarray) -> Self:
        """Return a copy whose origins suit these points."""
        return self.with_origins_for_extent(*self.extent(X))

    def embed(self, X: np.ndarray) -> np.ndarray:
        """Return the points wrapped into [-L/2, L] on each axis of period L.

        That range covers a box with either origin. If no point moves, the result is ``X`` itself.
        """
        return wrap_into_box(X, self.periods)

    def centers(self, means: np.ndarray) -> np.ndarray:
        """Return the centres of groups, given their embedded means, which may be overwritten."""
        return self.wrap_inside(means)

    def offsets(
        self, embedded_offsets: np.ndarray, get_means: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Return the vector from its group's centre to each point, given the embedded one.

        ``get_means()`` gives the embedded mean of each point's group. It is a function so that
        only the coordinates that need those means pay for them.
        """
        return embedded_offsets

    def wrap_inside(self, X: np.ndarray) -> np.ndarray:
        """Return the points, moved into the box by whole periods. ``X`` may be overwritten."""
        for axis in self.periodic_axes:
            wrap_in_place(X[:, axis], self.origins[axis], self.periods[axis])
        return X

    def images_near(self, X: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the periodic image of each point ``X[i]`` that ``targets[i]`` approximates."""
        X = wrap_into_box(X, self.periods)
        finite_periods = np.where(np.isfinite(self.periods), self.periods, 0)
        return X + np.rint((targets - X) / self.periods) * finite_periods


@dataclass(frozen=True)
class CellCoordinates(Coordinates):
    """The coordinates of a triclinic cell, which is a periodic box with oblique edges.

    The cell repeats on a *lattice*: all sums of whole multiples of its edge vectors. A point's
    *fractional coordinates* are its coefficients in a basis of that lattice. They are its dot
    products with the basis's *duals*, which are the rows of its (pseudo-)inverse transpose.

    The first embedded axes are fractional coordinates, of period 1, in the lattice's shortest basis
    (``lattice.vectors``, with ``lattice.duals``). The others are distances along the orthonormal
    ``lattice.open_directions``. The *user's cell* is the one given to `of_cell`. Its edge vectors
    would not do as axes: if they are very oblique, even a small group spans a whole period.

    Centres are still reported in the user's cell (``lattice.cell_vectors``, with
    ``lattice.faces.duals``), so the origins are fractional coordinates of that cell.
    ``lattice.reduce_far_points`` first replaces any point that is too far away to be wrapped
    accurately in floating point by a nearby periodic image.
    """

    lattice: Lattice

    axes_are_features = False

    @classmethod
    def of_cell(cls, cell: np.ndarray, scales: np.ndarray) -> Self:
        """Return the coordinates of a cell: a square matrix of edge vectors, one to a row.

        A row of zeros stands for an open direction.
        """
        lattice = Lattice.of(cell, scales)
        periods = np.where(np.arange(len(cell)) < len(lattice.vectors), 1, np.inf)
        return cls(periods, np.zeros(len(cell)), scales, lattice)

    @cached_property
    def axes(self) -> np.ndarray:
        """The vector of each embedded axis, one to a row: ``embedded @ axes`` is Cartesian."""
        open_axes = self.lattice.open_directions * self.scales**2
        return np.concatenate([self.lattice.vectors, open_axes])

    @cached_property
    def unit_cell(self) -> UnitCell:
        """The shape of the cell that the lattice's shortest basis spans."""
        lattice = self.lattice
        lengths, widths = lattice.lengths / lattice.shortest, lattice.widths / lattice.shortest
        units = np.append(1 / lengths, [lattice.shortest] * len(lattice.open_directions))
        return UnitCell(lengths, widths, lattice.max_fractional_offsets, units)

    def cartesian(self, vectors: np.ndarray, shifts: np.ndarray | float = 0) -> np.ndarray:
        """Return embedded vectors, plus ``shifts`` periods, in the units of the `unit_cell`."""
        directions = self.axes / self.scales
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return super().cartesian(vectors, shifts) @ directions

    @property
    def volume(self) -> float | None:
        """The volume of the cell, or None if any direction is open."""
        # Gram-Schmidt turns the cell into a rectangular box of the same volume.
        return (
            None if super().volume is None else float(np.prod(self.lattice.orthorhombic_box.widths))
        )

    def extent(self, X: np.ndarray) -> Extent:
        """Return the range of the fractional coordinates in the user's cell, widened to hold 0.

        The entries for the open directions come last, and are 0.
        """
        duals = self.lattice.faces.duals
        lowest, highest = np.zeros((2, X.shape[1]))
        for start, stop in batches(len(X)):
            with np.errstate(over="ignore", invalid="ignore"):
                low, high = column_bounds(X[start:stop] @ duals.T)
            # Shrink the range by 1e-6, since wrapping in float32 can leave points just past a face.
            lowest[: len(duals)] = np.minimum(lowest[: len(duals)], low + 1e-6)
            highest[: len(duals)] = np.maximum(highest[: len(duals)], high - 1e-6)
        return lowest, highest

    def embed(self, X: np.ndarray) -> np.ndarray:
        """Return the points on the embedded axes, with fractional coordinates in [-1/2, 1/2]."""
        lattice = self.lattice
        embedded = (
            lattice.reduce_far_points(X)
            @ np.concatenate([lattice.duals, lattice.open_directions]).T
        )
        for fractional in embedded.T[: len(lattice.vectors)]:
            fractional -= np.rint(fractional)
        return embedded

    def centers(self, means: np.ndarray) -> np.ndarray:
        """Return the centres of groups inside the user's cell, from their embedded means."""
        return self.wrap_inside(means @ self.axes)

    def offsets(
        self, embedded_offsets: np.ndarray, get_means: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Return the Cartesian vector from its group's centre to each point."""
        return embedded_offsets @ self.axes

    def wrap_inside(self, X: np.ndarray) -> np.ndarray:
        """Return the points, moved into the user's cell by whole multiples of its edges."""
        X, cell_vectors = self.lattice.reduce_far_points(X), self.lattice.cell_vectors
        fractional = X @ self.lattice.faces.duals.T - self.origins[: len(cell_vectors)]
        # A point that is within rounding (1e-14) below a high face goes to the opposite, low face.
        return X - np.floor(fractional + 1e-14) @ cell_vectors

    def images_near(self, X: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the periodic image of each point ``X[i]`` that ``targets[i]`` approximates."""
        X = self.lattice.reduce_far_points(X)
        return X + np.rint((targets - X) @ self.lattice.duals.T) @ self.lattice.vectors


@dataclass(frozen=True)
class SkyCoordinates(Coordinates):
    """The coordinates of a sphere: latitude and longitude, embedded as unit vectors.

    The three embedded axes are open. Only the first origin is used, and it is the longitude's.
    """

    sphere: LatLonSpace  # This has the radius, and says whether the angles are in degrees.

    n_features = 2
    axes_are_features = False

    @classmethod
    def on(cls, sphere: LatLonSpace) -> Self:
        """Return the coordinates of a sphere, with longitudes from 0 until an origin is chosen."""
        return cls(sphere.periods, np.zeros(3), sphere.scales, sphere)

    @property
    def full_turn(self) -> float:
        """The period of the longitude."""
        return 360.0 if self.sphere.in_degrees else 2 * np.pi

    def extent(self, X: np.ndarray) -> Extent:
        """Return the lowest and the highest longitude, each as an array of one value."""
        lowest, highest = column_bounds(X[:, 1:])
        # Shrink the range a little, since pi rounded to float32 is slightly greater than pi.
        return lowest * (1 - 1e-7), highest * (1 - 1e-7)

    def with_origins_for_extent(self, lowest: np.ndarray, highest: np.ndarray) -> Self:
        """Return a copy whose longitudes are centred on 0 or start at 0, to suit this `extent`."""
        return replace(self, origins=box_origins(lowest, highest, np.array([self.full_turn])))

    def embed(self, X: np.ndarray) -> np.ndarray:
        """Return the unit vector of each point."""
        return self.sphere.embed(X, Workers())  # This runs on one thread.

    def centers(self, means: np.ndarray) -> np.ndarray:
        """Return the latitude and longitude of each group's mean vector."""
        centers = np.column_stack(latitude_longitude(means))
        centers = np.degrees(centers) if self.sphere.in_degrees else centers
        wrap_in_place(centers[:, 1], self.origins[0], self.full_turn)
        return centers

    def offsets(
        self, embedded_offsets: np.ndarray, get_means: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Return how far each point is north and east of its group's centre, along the sphere.

        This is the azimuthal equidistant projection about the centre, which keeps each point's
        distance and bearing from it.
        """
        means = get_means()
        x, y, z = embedded_offsets.T
        latitude, longitude = latitude_longitude(means)
        # Rotate the offsets into the directions east, north and up at the centre. ``outwards`` is
        # the direction away from the polar axis.
        outwards = x * np.cos(longitude) + y * np.sin(longitude)
        east = y * np.cos(longitude) - x * np.sin(longitude)
        north = z * np.cos(latitude) - outwards * np.sin(latitude)
        # Adding the mean, which points straight up, turns an offset into the point's unit vector.
        up = z * np.sin(latitude) + outwards * np.cos(latitude) + np.linalg.norm(means, axis=1)
        arc = self.sphere.radius * np.arctan2(np.hypot(north, east), up)
        bearing = np.arctan2(east, north)
        return np.column_stack([arc * np.cos(bearing), arc * np.sin(bearing)])


def box_coordinates(
    periods: np.ndarray, cell: np.ndarray | None, scales: np.ndarray | None = None
) -> Coordinates:
    """Return the coordinates of the triclinic cell if there is one, or else of these periods."""
    scales = np.ones(len(periods)) if scales is None else scales
    if cell is None:
        return Coordinates.of_box(periods, scales)
    return CellCoordinates.of_cell(cell, scales)

"""Where groups are measured: in a box, in a tilted cell, or on the sphere.

Each embeds its points in axes that are open or periodic, on which `moments` takes means, and turns
those means and the steps from them back.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._geometry.box import column_bounds, wrap_into_box
from .._geometry.lattice import Lattice
from .._geometry.sphere import HaversineSpace, latitude_longitude
from .._runtime.parallel import Workers, batches
from .periodic_gaps import box_origins, fold

Extent = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Coordinates:
    """Those of a box, which are the features themselves."""

    periods: np.ndarray  # of the embedded axes
    origins: np.ndarray  # the low edges, from which centres are given

    straight = True  # whether the `offsets` are the steps

    @classmethod
    def of_box(cls, periods: np.ndarray) -> Self:
        return cls(periods, np.zeros(len(periods)))

    @classmethod
    def open(cls, n_axes: int) -> Self:
        return cls.of_box(np.full(n_axes, np.inf))

    @property
    def n_features(self) -> int:
        return len(self.periods)

    @property
    def volume(self) -> float | None:
        return float(np.prod(self.periods)) if np.isfinite(self.periods).all() else None

    def extent(self, X: np.ndarray) -> Extent:
        """The least and the greatest of the values that choose the origins."""
        return column_bounds(X)

    def with_origins_for_extent(self, lowest: np.ndarray, highest: np.ndarray) -> Self:
        """The same, with the origins that points of this `extent` call for."""
        return replace(self, origins=box_origins(lowest, highest, self.periods))

    def with_origins_for(self, X: np.ndarray) -> Self:
        return self.with_origins_for_extent(*self.extent(X))

    def embed(self, X: np.ndarray) -> np.ndarray:
        return wrap_into_box(X, self.periods)

    def centers(self, means: np.ndarray) -> np.ndarray:
        """The points at these embedded ones, which may be overwritten."""
        return self.wrap_inside(means)

    def offsets(self, steps: np.ndarray, means: Callable[[], np.ndarray]) -> np.ndarray:
        """The vectors from the centres, given each row's embedded step from its group's mean."""
        return steps

    def wrap_inside(self, X: np.ndarray) -> np.ndarray:
        """The images that lie in the box. ``X`` may be overwritten."""
        for k in np.flatnonzero(np.isfinite(self.periods)):
            fold(X[:, k], self.origins[k], self.periods[k])
        return X

    def images_near(self, X: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Each point, moved by whole periods to a place that is known but for rounding."""
        X, periods = (
            wrap_into_box(X, self.periods),
            np.where(np.isfinite(self.periods), self.periods, 0),
        )
        return X + np.rint((targets - X) / self.periods) * periods


@dataclass(frozen=True)
class CellCoordinates(Coordinates):
    """The coefficients of the reduced vectors, and then the open directions.

    In those of a steeply tilted cell, even a small group would ring an axis.
    """

    lattice: Lattice

    straight = False

    @classmethod
    def of(cls, cell: np.ndarray) -> Self:
        lattice = Lattice.unscaled(cell)
        periods = np.where(np.arange(len(cell)) < len(lattice.vectors), 1, np.inf)
        return cls(periods, np.zeros(len(cell)), lattice)

    @cached_property
    def axes(self) -> np.ndarray:
        return np.concatenate([self.lattice.vectors, self.lattice.open_directions])

    @property
    def volume(self) -> float | None:
        return None if super().volume is None else float(np.prod(self.lattice.upright_box.widths))

    def extent(self, X: np.ndarray) -> Extent:
        duals, (lowest, highest) = self.lattice.faces.duals, np.zeros((2, X.shape[1]))
        for start, stop in batches(len(X)):
            with np.errstate(over="ignore", invalid="ignore"):
                low, high = column_bounds(X[start:stop] @ duals.T)
            # Points that were wrapped in float32 may be just beyond a face.
            lowest[: len(duals)] = np.minimum(lowest[: len(duals)], low + 1e-6)
            highest[: len(duals)] = np.maximum(highest[: len(duals)], high - 1e-6)
        return lowest, highest

    def embed(self, X: np.ndarray) -> np.ndarray:
        lattice = self.lattice
        values = (
            lattice.reduce_far_points(X)
            @ np.concatenate([lattice.duals, lattice.open_directions]).T
        )
        for coefficients in values.T[: len(lattice.vectors)]:
            coefficients -= np.rint(coefficients)
        return values

    def centers(self, means: np.ndarray) -> np.ndarray:
        return self.wrap_inside(means @ self.axes)

    def offsets(self, steps: np.ndarray, means: Callable[[], np.ndarray]) -> np.ndarray:
        return steps @ self.axes

    def wrap_inside(self, X: np.ndarray) -> np.ndarray:
        X, given = self.lattice.reduce_far_points(X), self.lattice.cell_vectors
        places = X @ self.lattice.faces.duals.T - self.origins[: len(given)]
        return X - np.floor(places + 1e-14) @ given  # Just under a high face is the low one.

    def images_near(self, X: np.ndarray, targets: np.ndarray) -> np.ndarray:
        X = self.lattice.reduce_far_points(X)
        return X + np.rint((targets - X) @ self.lattice.duals.T) @ self.lattice.vectors


class SkyCoordinates(Coordinates):
    """Unit vectors, for latitudes and longitudes. The one origin is that of the longitudes."""

    n_features, straight = 2, False

    def extent(self, X: np.ndarray) -> Extent:
        # float32 rounds half a turn to just beyond it.
        lowest, highest = column_bounds(X[:, 1:])
        return lowest * (1 - 1e-7), highest * (1 - 1e-7)

    def with_origins_for_extent(self, lowest: np.ndarray, highest: np.ndarray) -> Self:
        return replace(self, origins=box_origins(lowest, highest, np.array([2 * np.pi])))

    def embed(self, X: np.ndarray) -> np.ndarray:
        return HaversineSpace.of(3).embed(X, Workers())

    def centers(self, means: np.ndarray) -> np.ndarray:
        latitude, longitude = latitude_longitude(means)
        fold(longitude, self.origins[0], 2 * np.pi)
        return np.column_stack([latitude, longitude])

    def offsets(self, steps: np.ndarray, means: Callable[[], np.ndarray]) -> np.ndarray:
        """North and east, on the map that keeps each point's angle and bearing from the centre."""
        own = means()
        (x, y, z), (latitude, longitude) = steps.T, latitude_longitude(own)
        outwards = x * np.cos(longitude) + y * np.sin(longitude)
        east = y * np.cos(longitude) - x * np.sin(longitude)
        north = z * np.cos(latitude) - outwards * np.sin(latitude)
        up = z * np.sin(latitude) + outwards * np.cos(latitude) + np.linalg.norm(own, axis=1)
        angle, bearing = np.arctan2(np.hypot(north, east), up), np.arctan2(east, north)
        return np.column_stack([angle * np.cos(bearing), angle * np.sin(bearing)])


SKY_COORDINATES = SkyCoordinates.open(3)


def box_coordinates(periods: np.ndarray, cell: np.ndarray | None) -> Coordinates:
    return Coordinates.of_box(periods) if cell is None else CellCoordinates.of(cell)

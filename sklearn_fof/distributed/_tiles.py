"""Cut space into tiles of about equal counts, and find the tiles that need each point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._geometry.space import Space
from .._runtime import kernels
from .._runtime.kernels import as_contiguous


@dataclass(frozen=True)
class Tiling:
    """See `_kernels.dask.tile_routing` for the columns."""

    n_tiles: int
    cuts: np.ndarray
    edges: np.ndarray

    @classmethod
    def around(cls, sample: np.ndarray, n_tiles: int, space: Space, length: float) -> Self:
        """A tile's ghosts are the points within ``length`` of it."""
        periods, periodic = space.periods, np.isfinite(space.periods)
        # The margins cover rounding. A ghost too many costs nothing, and one too few a link.
        with np.errstate(over="ignore"):
            depths = length * space.scales * (1 + 1e-9) + np.where(
                periodic, 1e-14 * periods, 1e-300
            )
        cuts: list[list[int]] = []
        edges = []

        def split(points: np.ndarray, tiles: range, low: np.ndarray, high: np.ndarray) -> int:
            if len(tiles) == 1 or not len(points):
                return -1 - tiles[0]
            c, half = len(cuts), len(tiles) // 2
            axis, at = choose_cut(points, half / len(tiles), space.scales)
            cuts.append([axis])
            edges.append([low[axis], at, high[axis], periods[axis], depths[axis]])
            below, on_axis = points[:, axis] < at, np.arange(len(low)) == axis
            cuts[c].append(split(points[below], tiles[:half], low, np.where(on_axis, at, high)))
            cuts[c].append(split(points[~below], tiles[half:], np.where(on_axis, at, low), high))
            return c

        points = sample.astype(np.float64)
        points[:, periodic] %= periods[periodic]
        split(points, range(n_tiles), np.where(periodic, 0, -np.inf), periods)
        return cls(n_tiles, np.array(cuts, np.int64).reshape(-1, 3), np.reshape(edges, (-1, 5)))

    def route(
        self, X: np.ndarray, roles: np.ndarray, first_row: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each tile, with the tags and the points that it needs, in the order of the rows."""
        given = X, roles, self.cuts, self.edges
        X, roles, cuts, edges = (as_contiguous(array) for array in given)
        arguments = X, roles, cuts, edges, np.empty(len(X), np.int32)
        counts = np.zeros(self.n_tiles, np.int64)
        kernels.tile_routing.count_per_tile(*arguments, counts)
        tags, points = (
            np.empty(counts.sum(), np.int64),
            np.empty((counts.sum(), X.shape[1]), X.dtype),
        )
        starts = np.cumsum(counts) - counts
        kernels.tile_routing.scatter_to_tiles(
            *arguments, np.int64(first_row), starts.copy(), tags, points
        )
        for tile in np.flatnonzero(counts).tolist():
            part = slice(starts[tile], starts[tile] + counts[tile])
            yield tile, tags[part], points[part]


def choose_cut(points: np.ndarray, share: float, scales: np.ndarray) -> tuple[int, float]:
    """The widest axis, outliers aside, and a value with about that share of points below it."""
    ordered, trim = np.sort(points, axis=0), len(points) // 20
    with np.errstate(over="ignore"):
        axis = int(np.argmax((ordered[-1 - trim] - ordered[trim]) / scales))
        x = ordered[:, axis]
        at = x[int(share * len(x))]
        # Equal values cannot be parted, so they all go to the side that needs them more.
        options = np.array([at, np.nextafter(at, np.inf)])
    return axis, float(options[np.argmin(np.abs(np.searchsorted(x, options) - share * len(x)))])

"""Cut space into tiles with about equal numbers of points, and find the tiles that need each point.

A *tile* is a region that one Dask task clusters. Tiles are the leaves of a small binary tree of
*cuts*, each of which splits a box in two along one axis. A tile needs its own points, which lie in
it, and *ghosts*, which are copies of the linkable points that lie outside it but within the *ghost
depth* of it, which is one linking length, or two if ``min_samples > 1``. *Linkable* points form the
groups, and *attachable* ones only take a group's label.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import dask.array as da
import numpy as np

from .._geometry.space import Space
from .._geometry.sphere import ArcSpace, LatLonSpace
from .._kernels.tree.length_scales import CHORD_ROUNDING
from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from ._first_pass import FirstPass


class TiledPoints(NamedTuple):
    """The points in the coordinates that are cut into tiles. On a sphere, they are unit vectors."""

    X: da.Array
    sample: np.ndarray  # a random sample of X
    space: Space  # measures the distances between the rows of X
    reach: float  # along no axis do friends differ by more than this, times the axis's scale

    @classmethod
    def of(cls, first_pass: FirstPass, space: Space, length: float) -> Self:
        """Convert the checked points, given the space of their metric and the linking length."""
        X, sample = first_pass.X, first_pass.sample
        if not isinstance(space, LatLonSpace):
            return cls(X, sample, space, length)
        vectors = X.map_blocks(embed_block, space, chunks=(X.chunks[0], 3), meta=np.empty((0, 0)))
        arcs = ArcSpace.of(n_axes=3, radius=space.radius)
        return cls(
            vectors, embed_block(sample, space), arcs, arcs.to_chord(length) + CHORD_ROUNDING
        )


def embed_block(block: np.ndarray, space: Space) -> np.ndarray:
    """Return the points of a space that some rows stand for."""
    return space.embed(block, Workers())


@dataclass(frozen=True)
class Tiling:
    """A division of space into tiles, in the arrays that `_kernels.dask.tile_routing` reads.

    Attributes
    ----------
    n_tiles : int
        The number of tiles, some of which may be unused.
    cuts : ndarray of int64 of shape (n_cuts, 3)
        For each cut, its axis, its child below and its child above. A child is the number of
        another cut, or ``-1 - tile``. Cut 0 is the root. With no cuts, all of space is tile 0.
    cut_bounds : ndarray of float64 of shape (n_cuts, 5)
        For each cut, along its axis and in the units of X: the low end of its box, the coordinate
        at which it cuts, the high end of its box, the period (inf if the axis has none), and
        the ghost depth. A periodic axis runs from 0 to its period.
    """

    n_tiles: int
    cuts: np.ndarray
    cut_bounds: np.ndarray

    @classmethod
    def from_sample(
        cls, sample: np.ndarray, n_tiles: int, space: Space, ghost_depth: float
    ) -> Self:
        """Return a tiling that shares out a sample of the points about equally.

        ``space`` gives each axis's period, and its scale, by which differences are divided before a
        distance is taken. ``ghost_depth`` is such a distance, so it is multiplied by each axis's
        scale to give the depth along that axis in the units of X.
        """
        periods, periodic = space.periods, np.isfinite(space.periods)
        # The margins cover rounding: 1e-9 of the depth, 1e-14 of a period for wrapping a point, and
        # 1e-300 for underflow. A ghost too many does no harm, but one too few can lose a link.
        with np.errstate(over="ignore"):
            margins = np.where(periodic, 1e-14 * periods, 1e-300)
            depths = ghost_depth * space.scales * (1 + 1e-9) + margins
        cuts: list[list[int]] = []
        cut_bounds = []

        def split(points: np.ndarray, tiles: range, low: np.ndarray, high: np.ndarray) -> int:
            """Divide the box from ``low`` to ``high``, which holds ``points``, among ``tiles``.

            Return the number of the box's first cut, or ``-1 - tile`` if it is left as one tile.
            """
            if len(tiles) == 1 or not len(points):
                return -1 - tiles[0]
            cut, half = len(cuts), len(tiles) // 2
            axis, threshold = choose_cut(points, half / len(tiles), space.scales)
            cuts.append([axis])
            cut_bounds.append([low[axis], threshold, high[axis], periods[axis], depths[axis]])
            below, on_axis = points[:, axis] < threshold, np.arange(len(low)) == axis
            high_below = np.where(on_axis, threshold, high)
            low_above = np.where(on_axis, threshold, low)
            cuts[cut].append(split(points[below], tiles[:half], low, high_below))
            cuts[cut].append(split(points[~below], tiles[half:], low_above, high))
            return cut

        points = sample.astype(np.float64)
        points[:, periodic] %= periods[periodic]
        # The period of an open axis is inf, so the periods are the high corner of all space.
        split(points, range(n_tiles), np.where(periodic, 0, -np.inf), periods)
        return cls(
            n_tiles, np.array(cuts, np.int64).reshape(-1, 3), np.reshape(cut_bounds, (-1, 5))
        )

    def route(
        self, X: np.ndarray, roles: np.ndarray, first_row: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield ``(tile, tags, points)`` for each tile that needs any point of the chunk ``X``.

        ``roles`` marks each point as LINKABLE, ATTACHABLE or IGNORED; no tile needs an ignored one.
        ``first_row`` is the row of ``X[0]`` in the whole input. The ``points`` are in the order of
        their rows. Each has a tag, ``(row << ROLE_BITS) + role``. A copy of a linkable point in
        another tile has the role GHOST. If the point has any such copy, its role in its own tile is
        SHARED. These constants are small integers from `_kernels.dask.tile_routing`.
        """
        given = X, roles, self.cuts, self.cut_bounds
        X, roles, cuts, cut_bounds = (as_contiguous(array) for array in given)
        # The two kernels are a counting sort. The first also notes the tile that each point lies
        # in, for the second, which advances its copy of ``starts`` as it writes.
        own_tiles = np.empty(len(X), np.int32)
        arguments = X, roles, cuts, cut_bounds, own_tiles
        counts = np.zeros(self.n_tiles, np.int64)
        kernels.tile_routing.count_per_tile(*arguments, counts)
        tags = np.empty(counts.sum(), np.int64)
        points = np.empty((counts.sum(), X.shape[1]), X.dtype)
        starts = np.cumsum(counts) - counts
        kernels.tile_routing.scatter_to_tiles(
            *arguments, np.int64(first_row), starts.copy(), tags, points
        )
        for tile in np.flatnonzero(counts).tolist():
            part = slice(starts[tile], starts[tile] + counts[tile])
            yield tile, tags[part], points[part]


def choose_cut(points: np.ndarray, fraction: float, scales: np.ndarray) -> tuple[int, float]:
    """Return the axis to cut, and a coordinate with about ``fraction`` of the points below it.

    The axis is the one along which the points are widest, in units of its scale.
    """
    # The width leaves out 5% of the points at each end, so that outliers do not choose the axis.
    sorted_columns, n_trimmed = np.sort(points, axis=0), len(points) // 20
    with np.errstate(over="ignore"):
        widths = (sorted_columns[-1 - n_trimmed] - sorted_columns[n_trimmed]) / scales
        axis = int(np.argmax(widths))
        values = sorted_columns[:, axis]
        quantile = values[int(fraction * len(values))]
        # Equal values cannot be parted. The first threshold puts those at the quantile above the
        # cut, and the second puts them below it. The one that is nearer to the fraction is taken.
        thresholds = np.array([quantile, np.nextafter(quantile, np.inf)])
    errors = np.abs(np.searchsorted(values, thresholds) - fraction * len(values))
    return axis, float(thresholds[np.argmin(errors)])

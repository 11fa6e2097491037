"""Project points onto the normals of a periodic cell's faces, to find those that are near a face.

``points[k, i]`` is coordinate k of point i, and only the first ``n_points`` columns hold points.
``normals`` has the shape (n_normals, n_features). If ``points`` has one row more than that many
features, the row holds each point's *length scale*, a factor on its linking length. Otherwise every
length scale is 1.

Consecutive points lie close together, so they are taken in *blocks* of BLOCK_POINTS. ``ranges`` has
a row for each block. The row holds the block's lowest projection on each normal, then its highest
on each, and last its largest length scale. If a projection overflows, its range is infinite.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, larger, smaller
from ..tree.boxes import HIGH, LOW, min_max, new_min_max_scratch

# The number of points in a block.
BLOCK_POINTS = 128


def project(
    points: np.ndarray, start: int, count: int, step: int, normals: np.ndarray, along: np.ndarray
) -> None:
    """Set ``along[v, j]`` to the projection on normal v of point ``start + j * step``."""
    for v in range(len(normals)):
        for j in range(count):
            along[v, j] = 0.0
        for k in range(normals.shape[1]):
            component = float(normals[v, k])
            for j in range(count):
                along[v, j] += component * float(coordinate(points, k, start + j * step))


def range_along(along: np.ndarray, v: int, count: int, scratch: np.ndarray) -> tuple[float, float]:
    """Return the lowest and the highest of ``along[v, :count]``, or -inf and inf if one is NaN."""
    n_nan = 0
    for j in range(count):
        n_nan += int(coordinate(along, v, j) != coordinate(along, v, j))
    low, high = min_max(along, v, 0, count, scratch)
    return -np.inf if n_nan else float(low), np.inf if n_nan else float(high)


def length_scale(points: np.ndarray, i: int, normals: np.ndarray) -> float:
    """Return the length scale of point ``i``."""
    n_features = normals.shape[1]
    return float(coordinate(points, n_features, i)) if len(points) > n_features else 1.0


# pythran export widths_covered(
#     float32[:, :] order(C) or float64[:, :] order(C), int, int, float64[:, :] order(C),
#     float64[:])
def widths_covered(
    points: np.ndarray, count: int, step: int, normals: np.ndarray, widths: np.ndarray
) -> float:
    """Return the sum of the extents along the normals of ``count`` points that are ``step`` apart.

    Each extent is divided by its entry in ``widths``, and then counts as at least 1.
    """
    along, total = np.empty((len(normals), count)), 0.0
    scratch = new_min_max_scratch(along)
    project(points, 0, count, step, normals, along)
    for v in range(len(normals)):
        low, high = range_along(along, v, count, scratch)
        total += larger((high - low) / widths[v], 1.0)
    return total


# pythran export project_blocks(
#     float32[:, :] order(C) or float64[:, :] order(C), int, float64[:, :] order(C), int, int,
#     float64[:, :] order(C))
def project_blocks(
    points: np.ndarray,
    n_points: int,
    normals: np.ndarray,
    first: int,
    last: int,
    ranges: np.ndarray,
) -> None:
    """Fill in ``ranges`` for the blocks from ``first`` up to ``last``."""
    n_normals, along = len(normals), np.empty((len(normals), BLOCK_POINTS))
    scratch = new_min_max_scratch(along)
    for block in range(first, last):
        start = block * BLOCK_POINTS
        count, largest_scale = min(BLOCK_POINTS, n_points - start), 0.0
        project(points, start, count, 1, normals, along)
        for v in range(n_normals):
            ranges[block, v], ranges[block, n_normals + v] = range_along(along, v, count, scratch)
        for j in range(count if len(points) > normals.shape[1] else 1):
            largest_scale = larger(length_scale(points, start + j, normals), largest_scale)
        ranges[block, 2 * n_normals] = largest_scale


# pythran export find_interior(float64[:, :] order(C), float64[:], float, float)
def find_interior(
    ranges: np.ndarray, widths: np.ndarray, margin: float, half_length: float
) -> np.ndarray:
    """Return, for each normal, the bounds within which no point is a width away from some blocks.

    Every point is taken to cover ``half_length`` times its length scale on either side of its
    projection, and every width is reduced by the ``margin``. The result has the rows LOW and HIGH.
    """
    n_normals = len(widths)
    interior = np.empty((2, n_normals))
    for v in range(n_normals):
        lowest, highest = np.inf, -np.inf
        for block in range(len(ranges)):
            radius = half_length * ranges[block, 2 * n_normals]
            # With these limits, inf - inf gives an infinite range, and not NaN.
            lowest = smaller(larger(ranges[block, v] - radius, -np.inf), lowest)
            highest = larger(smaller(ranges[block, n_normals + v] + radius, np.inf), highest)
        interior[LOW, v] = highest - (widths[v] - margin)
        interior[HIGH, v] = lowest + (widths[v] - margin)
    return interior


def is_inside(low: float, high: float, radius: float, interior: np.ndarray, v: int) -> bool:
    """Return whether a range on normal v, widened by the radius, lies strictly in the interior."""
    return (low - radius > coordinate(interior, LOW, v)) & (
        high + radius < coordinate(interior, HIGH, v)
    )


# pythran export list_outside(
#     float32[:, :] order(C) or float64[:, :] order(C), int, float64[:, :] order(C), int, int,
#     float64[:, :] order(C), float64[:, :] order(C), float)
def list_outside(
    points: np.ndarray,
    n_points: int,
    normals: np.ndarray,
    first: int,
    last: int,
    ranges: np.ndarray,
    interior: np.ndarray,
    half_length: float,
) -> np.ndarray:
    """Return the points of the blocks from ``first`` up to ``last`` that leave the ``interior``.

    That comes from `find_interior`, which also explains ``half_length``. The points are in order.
    """
    n_normals, along = len(normals), np.empty((len(normals), BLOCK_POINTS))
    found, n_found = np.empty((last - first) * BLOCK_POINTS, np.int32), 0
    for block in range(first, last):
        radius, n_inside = half_length * ranges[block, 2 * n_normals], 0
        for v in range(n_normals):
            low, high = float(ranges[block, v]), float(ranges[block, n_normals + v])
            n_inside += int(is_inside(low, high, radius, interior, v))
        if n_inside == n_normals:
            continue
        start = block * BLOCK_POINTS
        count = min(BLOCK_POINTS, n_points - start)
        project(points, start, count, 1, normals, along)
        for j in range(count):
            radius, n_inside = half_length * length_scale(points, start + j, normals), 0
            for v in range(n_normals):
                n_inside += int(is_inside(along[v, j], along[v, j], radius, interior, v))
            assert n_found >= 0
            found[n_found] = start + j
            n_found += int(n_inside < n_normals)
    return found[:n_found].copy()

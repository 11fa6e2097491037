"""Put each group of a periodic box or triclinic cell in one piece, so that it can be measured.

`measure_positions` *cuts* each group: on each periodic axis, it moves the edge of the box into the
longest interval that holds none of the group's points. That is right unless the group is *wide*,
so that two of its points may be nearer through that edge than they are directly. A chain can be
longer than the box, and a ball can cross every plane of a triclinic lattice, without touching any
of its own periodic images. No cut leaves those in one piece.

So a wide group is also unwrapped along its minimum spanning tree (see `unwrap_mst`), which is what
"tree" means in this file. Its *image distance* is then its distance from its own images. If that is
longer than every edge of the tree, there is a linking length at which the group is connected but
does not wrap round the box, and the tree gives its shape at that length. Otherwise the group
usually keeps its cut.

Points are on the embedded axes of a `Coordinates`, which are the features in a rectangular box and
fractional coordinates in a triclinic cell. A `BlockSource` holds them, in memory or on Dask. The
trees are found in one process, from the groups' *vertices*. A vertex is a row of floats: a group's
number and a position. The vertices of a small group are its points, and those of a large group are
the centres of the bins of a grid that hold its points. Neither depends on the order of the rows.
Distances are in units of the shortest period.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._index.deduplicate import first_occurrences
from .._kernels.catalog.moments import SIZE
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .coordinates import MAX_DISTANCE, Coordinates
from .moments import BlockSource, GroupPositions, RowBlock, Tables, measure_positions
from .periodic_gaps import NARROW_GAP, group_starts
from .unwrap_mst import SpanningTrees, find_trees

# A group is large if it has more points than this, or than `max_vertices` allows.
MAX_SMALL_GROUP = 1 << 15

# This many bins, side by side, are as long as the shortest period.
BINS_PER_PERIOD = 64

# A group with too many vertices keeps its cut. With up to three axes, the limit is twice the number
# of bins in a cubic box. With many, a tree takes quadratic time, so the limit is much lower.
MAX_VERTICES = 1 << 19
MAX_VERTICES_MANY_AXES = 1 << 11

# A group touches its images if its image distance is at most this many times its longest edge.
TOUCHING_RATIO = 2

# An image distance must be this many times the longest edge to count as longer. Otherwise the two
# may be equal but for rounding.
LONGER_RATIO = 1.01

# A tree with an edge this long may have chosen the wrong image, so it is not trusted over a cut at
# a clear gap.
LONG_EDGE = 1 / 3

Source = TypeVar("Source", bound=BlockSource)


def locate_groups(
    source: Source, n_groups: int, coordinates: Coordinates
) -> tuple[Source, GroupPositions]:
    """Measure where the groups lie, in any kind of coordinates.

    Return the rows on which the groups were measured, and their `GroupPositions`, which holds each
    group's mean and whether it spans the box. Further measurements must use those rows. They are
    the given ones, unless some group needs its tree: then they are unwrapped.
    """
    cut = measure_positions(source, n_groups, coordinates)
    # On a single axis, the tree is the cut.
    if not n_groups or not len(coordinates.periodic_axes) or len(coordinates.periods) == 1:
        return source, cut
    is_wide = cut.is_over_half
    if not coordinates.axes_are_features:
        [is_wide] = source.gather(find_wide_in_cell, [np.logical_or], cut)
    if not is_wide.any():
        return source, cut
    [vertices] = source.gather(list_vertices, [merge_vertices], is_wide, cut)
    vertices = vertices[vertices[:, 0] >= 0]  # The others mark groups that have too many.
    vertices = vertices[np.argsort(vertices[:, 0], kind="stable")]
    if not len(vertices):
        return source, cut

    numbers, groups = np.unique(vertices[:, 0].astype(np.intp), return_inverse=True)
    anchors, cut_spans = cut.anchors[numbers[groups]], cut.spans_box[numbers]
    # The points are the vertices as the cut leaves them, measured from their groups' anchors.
    points = move_near(vertices[:, 1:], anchors, coordinates) - anchors
    trees = find_trees(points, groups, ~cut_spans, TOUCHING_RATIO, coordinates)
    spans_box = cut.spans_box.copy()
    spans_box[numbers], follows_tree = choose_trees(points, groups, trees, cut_spans, coordinates)
    if not follows_tree.any():
        return source, replace(cut, spans_box=spans_box)

    kept = follows_tree[groups]
    targets = anchors[kept] + points[kept]
    targets[:, coordinates.periodic_axes] += trees.shifts[kept] * coordinates.finite_periods
    source = source.transformed(Unwrapping(cut, vertices[kept], targets))
    unwrapped = measure_positions(source, n_groups, Coordinates.open(points.shape[1]))
    return source, replace(unwrapped, coordinates=coordinates, spans_box=spans_box)


def choose_trees(
    points: np.ndarray,
    groups: np.ndarray,
    trees: SpanningTrees,
    cut_spans: np.ndarray,
    coordinates: Coordinates,
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the groups that span the box, and of those whose tree should replace the cut.

    ``cut_spans`` marks the groups that have no clear place to cut on some axis.
    """
    shifts, longest_edge, image_distance = trees
    spans_box = cut_spans & (
        image_distance <= np.maximum(TOUCHING_RATIO * longest_edge, NARROW_GAP)
    )
    is_isolated = image_distance > np.maximum(LONGER_RATIO * longest_edge, NARROW_GAP)
    follows_tree = is_isolated & (cut_spans | (longest_edge < LONG_EDGE))

    # In the remaining cases with a clear cut, the more compact of the two results is taken.
    starts, sizes = group_starts(groups), np.bincount(groups)[:, None]
    spreads = []
    for positions in coordinates.cartesian(points, shifts), coordinates.cartesian(points):
        deviations = positions - (np.add.reduceat(positions, starts) / sizes)[groups]
        spreads.append(np.add.reduceat(np.square(deviations).sum(axis=1), starts))
    follows_tree |= ~cut_spans & (longest_edge < np.inf) & (spreads[0] < (1 - 1e-9) * spreads[1])

    # A tree that shifts all of its points alike agrees with the cut.
    differs = np.logical_or.reduceat((shifts != shifts[starts][groups]).any(axis=1), starts)
    return spans_box, follows_tree & differs


def find_wide_in_cell(block: RowBlock, cut: GroupPositions) -> Tables:
    """Return a mask of the groups of a triclinic cell that the rows of a block show to be wide.

    If all points are within a quarter of the shortest period from their mean, any two are within
    half of it, and so already at their minimum image. Open directions do not count.
    """
    is_wide, is_periodic = np.zeros(len(cut.anchors), bool), np.isfinite(cut.periods)
    for values, groups, _masses in block.iter_batches():
        # Noise has offsets of 0, so it marks no group.
        offsets = np.where(is_periodic, cut.embedded_offsets(values, groups), 0)
        squared_distances = np.square(cut.coordinates.cartesian(offsets)).sum(axis=1)
        is_wide[groups[squared_distances > (1 / 4) ** 2]] = True
    return (is_wide,)


def max_vertices(n_axes: int) -> int:
    """Return the largest number of vertices for which a group's tree is found."""
    # The limit falls by a factor of 8 with each axis beyond the third.
    return min(MAX_VERTICES, max(MAX_VERTICES >> 3 * max(n_axes - 3, 0), MAX_VERTICES_MANY_AXES))


def vertices_of_rows(values: np.ndarray, groups: np.ndarray, cut: GroupPositions) -> np.ndarray:
    """Return the vertex of each row."""
    coordinates, vertices = cut.coordinates, np.column_stack([groups, values.astype(np.float64)])
    is_large = cut.totals[groups, SIZE] > min(MAX_SMALL_GROUP, max_vertices(values.shape[1]))
    if is_large.any():
        # The bins divide each period exactly, so that all images of a point share a bin. The 1e-3
        # keeps a rounding error in a length from adding a bin.
        axes, bin_widths = coordinates.periodic_axes, coordinates.unit_cell.units / BINS_PER_PERIOD
        n_bins = np.ceil(coordinates.unit_cell.lengths * BINS_PER_PERIOD - 1e-3)
        bin_widths[axes] = coordinates.finite_periods / n_bins
        with np.errstate(over="ignore"):
            bins = np.floor(vertices[is_large, 1:] / bin_widths).clip(-MAX_DISTANCE, MAX_DISTANCE)
        bins[:, axes] %= n_bins
        vertices[is_large, 1:] = (bins + 0.5) * bin_widths
    return vertices


def list_vertices(block: RowBlock, selected: np.ndarray, cut: GroupPositions) -> Tables:
    """Return the distinct vertices of the rows of a block that are in the selected groups."""
    # A group whose offsets overflow is refused later. Noise indexes the False that is appended.
    selected = np.append(selected & np.isfinite(cut.max_offsets), False)
    parts, n_merged = [np.empty((0, block.n_axes + 1))], 0
    for values, groups, _masses in block.iter_batches():
        rows = np.flatnonzero(selected[groups.clip(-1)])
        parts.append(vertices_of_rows(values[rows], groups[rows], cut))
        # Merging only when the list has doubled keeps both the time and the memory linear.
        if sum(map(len, parts)) > 2 * max(n_merged, MAX_VERTICES):
            parts = [merge_vertices(*parts)]
            n_merged = len(parts[0])
    return (merge_vertices(*parts),)


def merge_vertices(*parts: np.ndarray) -> np.ndarray:
    """Return the distinct vertices of some lists.

    The vertices of a group g that has too many are replaced by one vertex of the group -1 - g. That
    marks the group for any later merge, so the result does not depend on the order of the merges.
    """
    if not len(vertices := np.concatenate(parts)):
        return vertices
    firsts = first_occurrences(as_contiguous(vertices), Workers())
    vertices = vertices[firsts == np.arange(len(vertices))]
    groups = vertices[:, 0].astype(np.intp)
    is_marker = groups < 0
    groups[is_marker] = -1 - groups[is_marker]
    has_too_many = np.bincount(groups) > max_vertices(vertices.shape[1] - 1)
    has_too_many[groups[is_marker]] = True
    markers = np.zeros((np.count_nonzero(has_too_many), vertices.shape[1]))
    markers[:, 0] = -1 - np.flatnonzero(has_too_many)
    return np.concatenate([markers, vertices[~has_too_many[groups]]])


def move_near(values: np.ndarray, targets: np.ndarray, coordinates: Coordinates) -> np.ndarray:
    """Return a float64 copy of the points, moved by whole periods to be nearest to the targets."""
    moved, axes = values.astype(np.float64), coordinates.periodic_axes
    n_periods = np.rint((targets[:, axes] - moved[:, axes]) / coordinates.finite_periods)
    moved[:, axes] += n_periods * coordinates.finite_periods
    return moved


@dataclass(frozen=True)
class Unwrapping:
    """A function that moves each row of a block to the image that puts its group in one piece."""

    cut: GroupPositions  # It places the groups that do not follow their trees.
    vertices: np.ndarray  # These are the vertices of the groups that do.
    targets: np.ndarray  # This holds the unwrapped position of each vertex.

    def __call__(self, block: RowBlock) -> RowBlock:
        # Noise is moved to the last group, which does no harm since it is never read.
        groups = block.groups.clip(-1)
        targets = self.cut.anchors[groups]
        rows = np.flatnonzero(np.isin(groups, self.vertices[:, 0].astype(np.intp)))
        # Each row's vertex has already occurred in ``self.vertices``.
        vertices = np.vstack(
            [self.vertices, vertices_of_rows(block.values[rows], groups[rows], self.cut)]
        )
        firsts = first_occurrences(as_contiguous(vertices), Workers())
        targets[rows] = self.targets[firsts[len(self.vertices) :]]
        return replace(block, values=move_near(block.values, targets, self.cut.coordinates))

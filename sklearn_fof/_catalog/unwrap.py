"""Put each group of a periodic box or triclinic cell in one piece, so that it can be measured.

`measure_positions` *cuts* each group: on each periodic axis, it moves the edge of the box into the
longest interval that holds none of the group's points. That is right unless the group is *wide*,
so that two of its points may be nearer through that edge than they are directly. A chain can be
longer than the box, and a ball can cross every plane of a triclinic lattice, without touching any
of its own periodic images. No cut leaves those in one piece.

So a wide group is also unwrapped along its minimum spanning tree (see `unwrap_trees`). Its *gap* is
then its distance from its own images. If the gap is longer than every edge of the tree, there is a
linking length at which the group is connected but does not wrap round the box, and the tree gives
its shape at that length. Otherwise the group usually keeps its cut.

Points are on the embedded axes of a `Coordinates`. A `BlockSource` holds them, in memory or on
Dask. The trees are found in one place, from the groups' *nodes*. A node is a row of floats: a
group's number and a position. The nodes of a small group are its points, and those of a large group
are the centres of the bins of a grid that hold its points. Neither depends on the order of the
rows. Distances are in units of the shortest period.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._index.deduplicate import first_occurrences
from .._kernels.catalog.moments import SIZE
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .coordinates import Coordinates
from .moments import BlockSource, GroupPositions, RowBlock, Tables, measure_positions
from .periodic_gaps import NARROW_GAP
from .unwrap_trees import Trees, find_trees

# A group of more than this many points is large. So is one of more points than it may have nodes.
MAX_SMALL_GROUP = 1 << 15

# This many bins, side by side, are as long as the shortest period.
BINS_PER_PERIOD = 64

# A group with too many nodes keeps its cut. With up to three axes, the limit is twice the number of
# bins in a cubic box. With many, a tree takes quadratic time, so the limit is much lower.
MAX_NODES = 1 << 19
MAX_NODES_MANY_AXES = 1 << 11

# A group touches its images if its gap is at most this many times its longest edge.
TOUCHING_RATIO = 2

# A gap must be this many times the longest edge to count as longer, rather than equal but rounded.
LONGER_RATIO = 1.01

# An edge this long is as likely to lead to the wrong image as to the right one.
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
    [nodes] = source.gather(list_nodes, [merge_nodes], is_wide, cut)
    nodes = nodes[nodes[:, 0] >= 0]
    nodes = nodes[np.argsort(nodes[:, 0], kind="stable")]
    if not len(nodes):
        return source, cut

    numbers, groups = np.unique(nodes[:, 0].astype(np.intp), return_inverse=True)
    anchors, cut_spans = cut.anchors[numbers[groups]], cut.spans_box[numbers]
    # The points are the nodes as the cut leaves them, measured from their groups' anchors.
    points = move_near(nodes[:, 1:], anchors, coordinates) - anchors
    trees = find_trees(points, groups, ~cut_spans, TOUCHING_RATIO, coordinates)
    spans_box = cut.spans_box.copy()
    spans_box[numbers], follows_tree = choose_trees(points, groups, trees, cut_spans, coordinates)
    if not follows_tree.any():
        return source, replace(cut, spans_box=spans_box)

    kept = follows_tree[groups]
    targets = anchors[kept] + points[kept]
    targets[:, coordinates.periodic_axes] += trees.shifts[kept] * coordinates.finite_periods
    source = source.transformed(Unwrapping(cut, nodes[kept], targets))
    unwrapped = measure_positions(source, n_groups, Coordinates.open(points.shape[1]))
    return source, replace(unwrapped, coordinates=coordinates, spans_box=spans_box)


def choose_trees(
    points: np.ndarray,
    groups: np.ndarray,
    trees: Trees,
    cut_spans: np.ndarray,
    coordinates: Coordinates,
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the groups that span the box, and of those whose tree should replace the cut.

    ``cut_spans`` marks the groups that have no clear place to cut on some axis.
    """
    shifts, longest_edge, gap = trees
    spans_box = cut_spans & (gap <= np.maximum(TOUCHING_RATIO * longest_edge, NARROW_GAP))
    is_isolated = gap > np.maximum(LONGER_RATIO * longest_edge, NARROW_GAP)
    follows_tree = is_isolated & (cut_spans | (longest_edge < LONG_EDGE))

    # In the remaining cases with a clear cut, the more compact of the two results is taken.
    starts, sizes = np.flatnonzero(np.diff(groups, prepend=-1)), np.bincount(groups)[:, None]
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
        offsets = np.where(is_periodic, cut.embedded_offsets(values, groups), 0)  # 0 for noise
        is_wide[groups[np.square(cut.coordinates.cartesian(offsets)).sum(axis=1) > 1 / 16]] = True
    return (is_wide,)


def max_nodes(n_axes: int) -> int:
    """Return the largest number of nodes for which a group's tree is found."""
    # The limit falls by a factor of 8 with each axis beyond the third.
    return min(MAX_NODES, max(MAX_NODES >> 3 * max(n_axes - 3, 0), MAX_NODES_MANY_AXES))


def nodes_of_rows(values: np.ndarray, groups: np.ndarray, cut: GroupPositions) -> np.ndarray:
    """Return the node of each row."""
    coordinates, nodes = cut.coordinates, np.column_stack([groups, values.astype(np.float64)])
    is_large = cut.totals[groups, SIZE] > min(MAX_SMALL_GROUP, max_nodes(values.shape[1]))
    if is_large.any():
        # The bins divide each period exactly, so that all images of a point share a bin.
        axes, bin_widths = coordinates.periodic_axes, coordinates.unit_cell.units / BINS_PER_PERIOD
        n_bins = np.ceil(coordinates.unit_cell.lengths * BINS_PER_PERIOD - 1e-3)
        bin_widths[axes] = coordinates.finite_periods / n_bins
        with np.errstate(over="ignore"):
            bins = np.floor(nodes[is_large, 1:] / bin_widths).clip(-1e100, 1e100)
        bins[:, axes] %= n_bins
        nodes[is_large, 1:] = (bins + 0.5) * bin_widths
    return nodes


def list_nodes(block: RowBlock, selected: np.ndarray, cut: GroupPositions) -> Tables:
    """Return the distinct nodes of a block's rows in the selected groups, as `merge_nodes` does."""
    # A group whose offsets overflow is refused later. Noise indexes the False that is appended.
    selected = np.append(selected & np.isfinite(cut.max_offsets), False)
    parts, n_merged = [np.empty((0, block.n_axes + 1))], 0
    for values, groups, _masses in block.iter_batches():
        rows = np.flatnonzero(selected[groups.clip(-1)])
        parts.append(nodes_of_rows(values[rows], groups[rows], cut))
        # Merging only when the list has doubled keeps both the time and the memory linear.
        if sum(map(len, parts)) > 2 * max(n_merged, MAX_NODES):
            parts = [merge_nodes(*parts)]
            n_merged = len(parts[0])
    return (merge_nodes(*parts),)


def merge_nodes(*parts: np.ndarray) -> np.ndarray:
    """Return the distinct nodes of some lists.

    The nodes of a group g that has too many are replaced by a single node of the group -1 - g. That
    marks the group for any later merge, so the result does not depend on the order of the merges.
    """
    if not len(nodes := np.concatenate(parts)):
        return nodes
    nodes = nodes[first_occurrences(as_contiguous(nodes), Workers()) == np.arange(len(nodes))]
    groups = nodes[:, 0].astype(np.intp)
    is_marker = groups < 0
    groups[is_marker] = -1 - groups[is_marker]
    has_too_many = np.bincount(groups) > max_nodes(nodes.shape[1] - 1)
    has_too_many[groups[is_marker]] = True
    markers = np.zeros((np.count_nonzero(has_too_many), nodes.shape[1]))
    markers[:, 0] = -1 - np.flatnonzero(has_too_many)
    return np.concatenate([markers, nodes[~has_too_many[groups]]])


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
    nodes: np.ndarray  # These are the nodes of the groups that do.
    targets: np.ndarray  # This holds the unwrapped position of each node.

    def __call__(self, block: RowBlock) -> RowBlock:
        # Noise is moved to the last group, which does no harm since it is never read.
        groups = block.groups.clip(-1)
        targets = self.cut.anchors[groups]
        rows = np.flatnonzero(np.isin(groups, self.nodes[:, 0].astype(np.intp)))
        # Each row's node has already occurred in ``self.nodes``.
        nodes = np.vstack([self.nodes, nodes_of_rows(block.values[rows], groups[rows], self.cut)])
        firsts = first_occurrences(as_contiguous(nodes), Workers())
        targets[rows] = self.targets[firsts[len(self.nodes) :]]
        return replace(block, values=move_near(block.values, targets, self.cut.coordinates))

"""Compute the mean and the spread of each group, also where it crosses a periodic boundary.

A *group* is a cluster. The rows are *embedded* points: `Coordinates.embed` has mapped them onto
axes that are each either periodic or open (not periodic). Every group has an *anchor*, a reference
point from which its rows are measured by their nearest periodic images. That keeps the group in one
piece, and avoids a loss of precision in a small group that is far from the origin. An *offset* is
the vector to a row from its group's anchor or mean. Means are weighted by each row's *mass*, or
equally in a group whose total mass is 0.

In open space or a rectangular periodic box, the embedded axes are the features of X
(``coordinates.axes_are_features``). In a triclinic (slanted) periodic cell or on the sphere they
are not, and ``coordinates`` converts the results back. A group's *centre* is its mean in the
features of X. ``periods`` has the period of each embedded axis, or inf for an open axis.

The work is a few passes over the rows. Each pass gives *tables*: arrays, mostly with one entry for
each group, that can be merged with those from other rows. So the rows may be one array in memory,
or blocks on many machines. The loops themselves are in `_kernels.catalog.moments`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches
from .coordinates import Coordinates
from .periodic_gaps import cut_at_widest_gaps, thin_to_bin_extremes

# The arrays that one pass over a block of rows returns.
Tables = tuple[np.ndarray, ...]

# For each table of a pass, the function that merges the results of two blocks.
Reducers = Sequence[Callable[[np.ndarray, np.ndarray], np.ndarray]]


class BlockSource(Protocol):
    """The rows to be measured, held as one `RowBlock` or as many."""

    def gather(self, tabulate: Callable[..., Tables], reducers: Reducers, *args: Any) -> Tables:
        """Run the pass ``tabulate(block, *args)`` on every block, and return the merged tables.

        Table k is merged by ``reducers[k]``. The caller may write to the result.
        """

    def transformed(self, transform: Callable[["RowBlock"], "RowBlock"]) -> Self:
        """Return a source of the same kind, with ``transform(block)`` in place of each block."""


@dataclass(frozen=True)
class RowBlock:
    """Rows in memory, with the group and the mass of each. It is a `BlockSource` of one block."""

    values: np.ndarray  # The embedded points, in float32 or float64.
    groups: np.ndarray  # The group of each row, in int32. It is negative for a row in no group.
    masses: np.ndarray | None = None  # The mass of each row, in float64. None means 1 each.

    @property
    def n_axes(self) -> int:
        return self.values.shape[1]

    def gather(self, tabulate: Callable[..., Tables], reducers: Reducers, *args: Any) -> Tables:
        """Return the tables of ``tabulate(self, *args)``. One block needs no merging."""
        return tabulate(self, *args)

    def transformed(self, transform: Callable[["RowBlock"], "RowBlock"]) -> "RowBlock":
        """Return ``transform(self)``."""
        return transform(self)

    def iter_batches(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield the values, groups and masses of each batch of rows, C-contiguous for the kernels.

        A batch holds about ``8 * BATCH_SIZE`` values, which is a million. Empty masses stand for a
        mass of 1 each.
        """
        masses = np.empty(0) if self.masses is None else self.masses
        for start, stop in batches(len(self.groups), 8 * BATCH_SIZE // self.n_axes + 1):
            arrays = self.values, self.groups, masses
            yield tuple(as_contiguous(array[start:stop]) for array in arrays)


@dataclass(frozen=True)
class GroupPositions:
    """Where the groups lie on the embedded axes. Each array has one entry for each group."""

    coordinates: Coordinates
    periods: np.ndarray  # Those of the coordinates, or all inf if the rows are already unwrapped.
    totals: np.ndarray  # Two columns: the number of members, and their total mass.
    anchors: np.ndarray
    mean_offsets: np.ndarray  # The vector from the anchor to the mean.
    max_offsets: np.ndarray  # The largest absolute offset from the anchor, over members and axes.
    # Whether the group goes all round the box. `measure_positions` says so if on some periodic axis
    # its widest gap is at most 1% of the period, or under half of it and at most twice the next.
    spans_box: np.ndarray
    is_over_half: np.ndarray  # Whether the group covers over half of some period, even when cut.

    @property
    def centering(self) -> tuple[np.ndarray, ...]:
        """The anchors, periods and mean offsets, with which a kernel measures rows from a mean."""
        return (
            as_contiguous(self.anchors),
            as_contiguous(self.periods),
            as_contiguous(self.mean_offsets),
        )

    def centers(self) -> np.ndarray:
        """Return the mean of each group, converted back to the features of X."""
        with np.errstate(over="ignore", invalid="ignore"):  # Callers refuse what is not finite.
            return self.coordinates.centers(self.embedded_means(slice(None)))

    def embedded_means(self, groups: np.ndarray | slice) -> np.ndarray:
        """Return the means of these groups on the embedded axes."""
        return self.anchors[groups] + self.mean_offsets[groups]

    def embedded_offsets(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return the embedded vector from its group's mean to each row, or 0 if it has no group.

        ``values`` and ``groups`` are one batch from `RowBlock.iter_batches`.
        """
        offsets = np.zeros(values.shape)
        kernels.moments.write_offsets(values, groups, self.centering, offsets)
        return offsets

    def offsets(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Return the vector from its group's centre to each row of a batch, in X's features."""
        embedded = self.embedded_offsets(values, groups)
        # The means are computed only if the conversion needs them. A row without a group is given
        # the mean of group 0, merely to keep the index valid.
        return as_contiguous(
            self.coordinates.offsets(embedded, lambda: self.embedded_means(groups.clip(0)))
        )


class Spreads(NamedTuple):
    """How far the members of each group lie from its centre."""

    radius: np.ndarray  # The distance of the furthest member.
    rms: np.ndarray  # The root mean square distance.
    tensor: np.ndarray | None  # The mean outer product of the offsets, if it was asked for.


def measure_positions(
    source: BlockSource, n_groups: int, coordinates: Coordinates
) -> GroupPositions:
    """Return the totals and the mean of each group. No group may be empty.

    A periodic axis is a circle, on which a *gap* is an arc between consecutive members of a group.
    The group is cut open at its widest gap and measured in one piece.
    """
    periods, origins = coordinates.periods, coordinates.origins
    # On each axis, the coordinate of any member will do as the first anchor. An anchor is -inf in
    # a block without members, so the maximum over the blocks is such a coordinate.
    totals, anchors = source.gather(count_members, (np.add, np.maximum), n_groups)
    args = totals, anchors, periods
    mean_offsets, max_offsets = source.gather(sum_offsets, (np.add, np.maximum), *args)

    # If a group is within a quarter period of its anchor, the gap around the outside is its widest,
    # and its mean is already right. The other groups get new anchors, opposite their widest gaps.
    spans_box, is_over_half = np.zeros((2, n_groups), bool)
    needs_cut = max_offsets >= periods.min() / 4
    if len(coordinates.periodic_axes) and needs_cut.any():
        for axis in coordinates.periodic_axes:
            period = periods[axis]
            groups, x = source.gather(thin_on_axis, (np.append, np.append), needs_cut, axis, period)
            # A group with no gap over 1% of the period is cut at the axis' origin instead, which is
            # the low face of the box.
            anchors[needs_cut, axis], spans_axis, widest = cut_at_widest_gaps(
                groups, x, origins[axis], period
            )
            spans_box[needs_cut] |= spans_axis
            is_over_half[needs_cut] |= widest < period / 2
        # The anchors in ``args`` have been changed in place.
        mean_offsets, max_offsets = source.gather(sum_offsets, (np.add, np.maximum), *args)
    return GroupPositions(
        coordinates, periods, totals, anchors, mean_offsets, max_offsets, spans_box, is_over_half
    )


def measure_spreads(
    source: BlockSource, group_positions: GroupPositions, shapes: bool = False
) -> Spreads:
    """Return the `Spreads` of the groups, with their ``tensor`` only if ``shapes`` is true."""
    n_features = group_positions.coordinates.n_features
    reducers = np.add, np.maximum, np.add
    n_products = n_features * n_features if shapes else 0
    rms, radius, products = source.gather(sum_squares, reducers, group_positions, n_products)
    # So far ``rms`` and ``radius`` hold ``(distance / max_offsets) ** 2`` for each group.
    with np.errstate(over="ignore", invalid="ignore"):
        for lengths in rms, radius:
            np.multiply(np.sqrt(lengths, out=lengths), group_positions.max_offsets, out=lengths)
    return Spreads(radius, rms, products.reshape(-1, n_features, n_features) if shapes else None)


def count_members(block: RowBlock, n_groups: int) -> Tables:
    """Return each group's totals (size and mass) in a block, and one of its rows as an anchor.

    The anchor is -inf for a group that has no row in the block.
    """
    totals, anchors = np.zeros((n_groups, 2)), np.full((n_groups, block.n_axes), -np.inf)
    for batch in block.iter_batches():
        kernels.moments.count_members(*batch, totals, anchors)
    return totals, anchors


def sum_offsets(
    block: RowBlock, totals: np.ndarray, anchors: np.ndarray, periods: np.ndarray
) -> Tables:
    """Return a block's part of each group's mean offset from its anchor, and the largest offset.

    The largest offset is the greatest magnitude along any one axis.
    """
    mean_offsets, max_offsets = np.zeros(anchors.shape), np.zeros(len(anchors))
    for batch in block.iter_batches():
        kernels.moments.add_offsets(
            *batch, *map(as_contiguous, (totals, anchors, periods)), mean_offsets, max_offsets
        )
    return mean_offsets, max_offsets


def sum_squares(block: RowBlock, group_positions: GroupPositions, n_products: int) -> Tables:
    """Return a block's part of the second moments of each group about its centre.

    The three tables are the mean squared distance, the largest squared distance, and the mean
    outer product of the offsets. The distances are in units of the group's ``max_offsets``, so that
    their squares cannot overflow. The outer product is not scaled in that way. It is flattened into
    ``n_products`` columns, and is skipped if that is 0.
    """
    n_groups = len(group_positions.totals)
    coordinates, centering = group_positions.coordinates, group_positions.centering
    totals = as_contiguous(group_positions.totals)
    max_offsets = as_contiguous(group_positions.max_offsets)
    tables = np.zeros(n_groups), np.zeros(n_groups), np.zeros((n_groups, n_products))
    if not coordinates.axes_are_features:
        # The kernel will be given offsets in place of rows, so it must subtract and wrap nothing.
        zeros = as_contiguous(np.zeros((n_groups, coordinates.n_features)))
        centering = zeros, np.full(coordinates.n_features, np.inf), zeros
    for values, groups, masses in block.iter_batches() if n_groups else ():
        rows = values if coordinates.axes_are_features else group_positions.offsets(values, groups)
        kernels.moments.add_squares(rows, groups, masses, totals, max_offsets, centering, *tables)
    return tables


def thin_on_axis(block: RowBlock, selected: np.ndarray, axis: int, period: float) -> Tables:
    """Return enough of a block's points to show the wide gaps of some groups along one axis.

    ``selected`` is a mask of those groups. The axis is divided into bins, and each group keeps its
    lowest and highest point in each bin, which preserves every gap wider than a bin. The two tables
    are the group of each point that is kept, numbered from 0 among the selected groups, and the
    point's coordinate on the axis, wrapped into [0, period).
    """
    # Rows without a group index the False that is appended.
    rows = np.flatnonzero(np.append(selected, False)[block.groups.clip(-1)])
    return thin_to_bin_extremes(
        (np.cumsum(selected) - 1)[block.groups[rows]], block.values[rows, axis], period
    )


def list_members(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the rows of group 0, then those of group 1 and so on, each in increasing order.

    ``groups`` holds the int32 group of each row, or -1 for a row to leave out. ``sizes`` holds the
    number of rows in each group.
    """
    members = np.empty(sizes.sum(), np.int64)
    # The second argument is where each group starts in ``members``.
    kernels.moments.list_members(groups, np.cumsum(sizes, dtype=np.int64) - sizes, members)
    return members

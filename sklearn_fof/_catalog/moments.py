"""The mean and spread of each group, right across periodic edges.

The work is a few passes over the rows, each of which gives tables that can be merged. So the
rows may be one array, or blocks on many machines.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches
from .coordinates import Coordinates
from .periodic_gaps import find_arcs, outline

Tables = tuple[np.ndarray, ...]
Reducers = Sequence[Callable[[np.ndarray, np.ndarray], np.ndarray]]


class BlockSource(Protocol):
    def gather(self, stage: Callable[..., Tables], merges: Reducers, *args: Any) -> Tables:
        """Run ``stage(block, *args)`` on every `RowBlock`, and merge each table in its own way."""


@dataclass(frozen=True)
class RowBlock:
    """A `BlockSource` of one block."""

    values: np.ndarray  # float32 or float64, from `Coordinates.embed`
    groups: np.ndarray  # int32; negative for none
    masses: np.ndarray | None = None  # float64

    @property
    def n_axes(self) -> int:
        return self.values.shape[1]

    def gather(self, stage: Callable[..., Tables], merges: Reducers, *args: Any) -> Tables:
        return stage(self, *args)

    def slices(self) -> Iterator[Tables]:
        masses = np.empty(0) if self.masses is None else self.masses
        for start, stop in batches(len(self.groups), 8 * BATCH_SIZE // self.n_axes + 1):
            arrays = self.values, self.groups, masses
            yield tuple(as_contiguous(array[start:stop]) for array in arrays)


@dataclass(frozen=True)
class GroupPositions:
    """Where the groups are, on the embedded axes. See `_kernels.catalog.moments`."""

    coordinates: Coordinates
    census: np.ndarray
    anchors: np.ndarray
    means: np.ndarray  # from the anchors
    reaches: np.ndarray
    spans_box: np.ndarray  # see `periodic.find_arcs`

    @property
    def frame(self) -> Tables:
        return (
            as_contiguous(self.anchors),
            as_contiguous(self.coordinates.periods),
            as_contiguous(self.means),
        )

    def centers(self) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # Callers refuse what is not finite.
            return self.coordinates.centers(self.middles(slice(None)))

    def middles(self, groups: np.ndarray | slice) -> np.ndarray:
        return self.anchors[groups] + self.means[groups]

    def steps(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """From its group's mean to each of a slice of rows; 0 if it has no group."""
        kernels.moments.write_offsets(values, groups, self.frame, steps := np.zeros(values.shape))
        return steps

    def offsets(self, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """The same, as vectors from the centres."""
        steps = self.steps(values, groups)
        return as_contiguous(self.coordinates.offsets(steps, lambda: self.middles(groups.clip(0))))


class Spreads(NamedTuple):
    radius: np.ndarray  # of the furthest member from the centre
    rms: np.ndarray
    tensor: np.ndarray | None  # the mean outer product of the offsets


def measure_positions(
    source: BlockSource, n_groups: int, coordinates: Coordinates
) -> GroupPositions:
    """No group may be empty."""
    periods, origins = coordinates.periods, coordinates.origins
    census, anchors = source.gather(count, (np.add, np.maximum), n_groups)
    frame = census, anchors, periods
    means, reaches = source.gather(add_offsets, (np.add, np.maximum), *frame)

    # A group that is within a quarter period of its anchor has no wider gap than the one outside.
    rings, long = np.zeros(n_groups, bool), reaches >= periods.min() / 4
    periodic_axes = np.flatnonzero(np.isfinite(periods))
    if len(periodic_axes) and long.any():
        for k in periodic_axes:
            points = source.gather(trace, (np.append, np.append), long, k, periods[k])
            anchors[long, k], closed = find_arcs(points[0], points[1], origins[k], periods[k])
            rings[long] |= closed
        means, reaches = source.gather(add_offsets, (np.add, np.maximum), *frame)
    return GroupPositions(coordinates, census, anchors, means, reaches, rings)


def measure_spreads(source: BlockSource, places: GroupPositions, shapes: bool = False) -> Spreads:
    n = places.coordinates.n_features
    merges = np.add, np.maximum, np.add
    rms, radius, products = source.gather(add_squares, merges, places, n * n if shapes else 0)
    with np.errstate(over="ignore", invalid="ignore"):
        for lengths in rms, radius:
            np.multiply(np.sqrt(lengths, out=lengths), places.reaches, out=lengths)
    return Spreads(radius, rms, products.reshape(-1, n, n) if shapes else None)


def count(block: RowBlock, n_groups: int) -> Tables:
    census, anchors = np.zeros((n_groups, 2)), np.full((n_groups, block.n_axes), -np.inf)
    for rows in block.slices():
        kernels.moments.count_members(*rows, census, anchors)
    return census, anchors


def add_offsets(
    block: RowBlock, census: np.ndarray, anchors: np.ndarray, periods: np.ndarray
) -> Tables:
    means, reaches = np.zeros(anchors.shape), np.zeros(len(anchors))
    for rows in block.slices():
        kernels.moments.add_offsets(
            *rows, *map(as_contiguous, (census, anchors, periods)), means, reaches
        )
    return means, reaches


def add_squares(block: RowBlock, places: GroupPositions, n_products: int) -> Tables:
    n, coordinates, frame = len(places.census), places.coordinates, places.frame
    known = as_contiguous(places.census), as_contiguous(places.reaches)
    sums = np.zeros(n), np.zeros(n), np.zeros((n, n_products))
    if not coordinates.straight:  # The kernel is given the offsets, and has nothing to take off.
        zeros = as_contiguous(np.zeros((n, coordinates.n_features)))
        frame = zeros, np.full(coordinates.n_features, np.inf), zeros
    for values, groups, masses in block.slices() if n else ():
        rows = values if coordinates.straight else places.offsets(values, groups)
        kernels.moments.add_squares(rows, groups, masses, *known, frame, *sums)
    return sums


def trace(block: RowBlock, chosen: np.ndarray, axis: int, period: float) -> Tables:
    """The outline along one axis of the chosen groups, which are numbered among themselves."""
    rows = np.flatnonzero(np.append(chosen, False)[block.groups.clip(-1)])
    return outline((np.cumsum(chosen) - 1)[block.groups[rows]], block.values[rows, axis], period)


def list_members(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rows of group 0, then of group 1 and so on, each in rising order."""
    members = np.empty(sizes.sum(), np.int64)
    kernels.moments.list_members(groups, np.cumsum(sizes, dtype=np.int64) - sizes, members)
    return members

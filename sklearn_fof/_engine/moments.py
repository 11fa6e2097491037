"""The mean and spread of each group, right across periodic edges.

The work is a few passes over the rows, each of which gives tables that can be merged. So the
rows may be one array, or blocks on many machines.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._kernels.moments import MASS, SIZE
from .compiled import moments, plain
from .periodic import find_arcs, fold, outline
from .threads import CHUNK, spans

Tables = tuple[np.ndarray, ...]
Merges = Sequence[Callable[[np.ndarray, np.ndarray], np.ndarray]]


class Source(Protocol):
    @property
    def n_axes(self) -> int: ...

    def gather(self, stage: Callable[..., Tables], merges: Merges, *args: Any) -> Tables:
        """Run ``stage(block, *args)`` on every `Block`, and merge each table in its own way."""


@dataclass(frozen=True)
class Block:
    """A `Source` of one block."""

    values: np.ndarray  # float32 or float64, already wrapped (see `space.wrap`)
    groups: np.ndarray  # int32; negative for none
    masses: np.ndarray | None = None  # float64

    @property
    def n_axes(self) -> int:
        return self.values.shape[1]

    def gather(self, stage: Callable[..., Tables], merges: Merges, *args: Any) -> Tables:
        return stage(self, *args)

    def slices(self) -> Iterator[Tables]:
        masses = np.empty(0) if self.masses is None else self.masses
        for start, stop in spans(len(self.groups), 8 * CHUNK // self.n_axes + 1):
            arrays = self.values, self.groups, masses
            yield tuple(plain(array[start:stop]) for array in arrays)


class Moments(NamedTuple):
    size: np.ndarray
    mass: np.ndarray
    mean: np.ndarray
    radius: np.ndarray  # of the furthest member from the mean
    rms: np.ndarray
    rings: np.ndarray  # see `periodic.find_arcs`


def group_moments(
    source: Source, n_groups: int, periods: np.ndarray, origins: np.ndarray, spread: bool = True
) -> Moments:
    """No group may be empty. Without ``spread``, the radius and rms are left at zero."""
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

    rms, radius = np.zeros((2, n_groups))
    with np.errstate(over="ignore", invalid="ignore"):  # Callers refuse what is not finite.
        if spread:
            squares = source.gather(add_squares, (np.add, np.maximum), *frame, means, reaches)
            rms, radius = (np.sqrt(square) * reaches for square in squares)
        means += anchors
        for k in periodic_axes:
            fold(means[:, k], origins[k], periods[k])
    size, mass = census[:, SIZE].astype(np.intp), census[:, MASS].copy()
    return Moments(size, mass, means, radius, rms, rings)


def count(block: Block, n_groups: int) -> Tables:
    census, anchors = np.zeros((n_groups, 2)), np.full((n_groups, block.n_axes), -np.inf)
    for rows in block.slices():
        moments.count(*rows, census, anchors)
    return census, anchors


def add_offsets(
    block: Block, census: np.ndarray, anchors: np.ndarray, periods: np.ndarray
) -> Tables:
    means, reaches = np.zeros(anchors.shape), np.zeros(len(anchors))
    for rows in block.slices():
        moments.add_offsets(*rows, *map(plain, (census, anchors, periods)), means, reaches)
    return means, reaches


def add_squares(block: Block, *tables: np.ndarray) -> Tables:
    squares = np.zeros(len(tables[0])), np.zeros(len(tables[0]))
    for rows in block.slices():
        moments.add_squares(*rows, *map(plain, tables), *squares)
    return squares


def trace(block: Block, chosen: np.ndarray, axis: int, period: float) -> Tables:
    """The outline along one axis of the chosen groups, which are numbered among themselves."""
    rows = np.flatnonzero(np.append(chosen, False)[block.groups.clip(-1)])
    return outline((np.cumsum(chosen) - 1)[block.groups[rows]], block.values[rows, axis], period)


def list_members(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The rows of group 0, then of group 1 and so on, each in rising order."""
    members = np.empty(sizes.sum(), np.int64)
    moments.list_members(groups, np.cumsum(sizes, dtype=np.int64) - sizes, members)
    return members

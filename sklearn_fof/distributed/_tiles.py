"""Cut space into tiles of about equal counts, and find the tiles that need each point."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._engine.periodic import fold
from .._engine.space import wrap


class Cut(NamedTuple):
    """Splits the range from ``low`` to ``high`` of one axis. A part is a tile or another cut."""

    axis: int
    low: float
    at: float
    high: float
    below: "Cut | int"
    above: "Cut | int"


def in_box(X: np.ndarray, axis: int, period: float) -> np.ndarray:
    """One coordinate, in [0, period). It is rounded, so it may place points but not link them."""
    x = wrap(X[:, axis : axis + 1], np.array([period]))[:, 0].astype(np.float64)
    if np.isfinite(period):
        fold(x, 0.0, period)
    return x


@dataclass(frozen=True)
class Tiling:
    root: Cut | int
    periods: np.ndarray
    depths: np.ndarray  # of the ghost layer, on each axis

    @classmethod
    def around(
        cls, sample: np.ndarray, n_tiles: int, periods: np.ndarray, scales: np.ndarray, length: float
    ) -> Self:
        def split(points: np.ndarray, tiles: range, low: np.ndarray, high: np.ndarray) -> Cut | int:
            if len(tiles) == 1 or not len(points):
                return tiles[0]
            axis, at = choose_cut(points, len(tiles) // 2 / len(tiles), scales)
            below, on_axis = points[:, axis] < at, np.arange(len(low)) == axis
            parts = (
                split(points[below], tiles[: len(tiles) // 2], low, np.where(on_axis, at, high)),
                split(points[~below], tiles[len(tiles) // 2 :], np.where(on_axis, at, low), high),
            )
            return Cut(axis, float(low[axis]), at, float(high[axis]), *parts)

        points = np.column_stack([in_box(sample, *axis) for axis in enumerate(periods)])
        periodic = np.isfinite(periods)
        root = split(points, range(n_tiles), np.where(periodic, 0, -np.inf), periods)
        # The margins cover rounding. A ghost too many costs nothing, and one too few a link.
        with np.errstate(over="ignore"):
            depths = length * scales * (1 + 1e-9) + np.where(periodic, 1e-14 * periods, 1e-300)
        return cls(root, periods, depths)

    def place(self, X: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield a tile, the rising rows that lie in it or its ghost layer, and which lie in it."""
        columns: dict[int, np.ndarray] = {}
        stack = [(self.root, np.arange(len(X)), np.ones(len(X), bool))]
        while stack:
            cut, rows, inside = stack.pop()
            if isinstance(cut, int):
                yield cut, rows, inside
                continue
            if cut.axis not in columns:
                columns[cut.axis] = in_box(X, cut.axis, self.periods[cut.axis])
            x = columns[cut.axis].take(rows)
            below = x < cut.at
            sides = (cut.below, cut.low, cut.at, below), (cut.above, cut.at, cut.high, ~below)
            for part, low, high, side in sides:
                near = np.flatnonzero(self.is_near(x, cut.axis, low, high))
                if len(near):
                    stack.append((part, rows.take(near), (inside & side).take(near)))

    def is_near(self, x: np.ndarray, axis: int, low: float, high: float) -> np.ndarray:
        depth, period = float(self.depths[axis]), float(self.periods[axis])
        if depth == np.inf:
            return np.ones(len(x), bool)
        near = (x >= low - depth) & (x <= high + depth)
        if low - depth < 0 and period < np.inf:
            near |= x >= low - depth + period
        if high + depth >= period and period < np.inf:
            near |= x <= high + depth - period
        return near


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

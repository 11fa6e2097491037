"""Where groups lie on periodic axes."""

import numpy as np

# A gap narrower than this share of the period does not open a ring.
NARROW = 1 / 100

# Thinning to bins opens gaps under half as wide as that, which therefore decide nothing.
BINS = 256


def box_origins(lowest: np.ndarray, highest: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The low edge of the box on each axis: -L/2 if the points call for it, else 0."""
    centred = (lowest < 0) & (lowest >= -periods / 2) & (highest <= periods / 2)
    return np.where(centred & np.isfinite(periods), -periods / 2, 0.0)


def fold(x: np.ndarray, origin: float, period: float) -> None:
    """Move values into [origin, origin + period), in place. Just under the top is the origin."""
    top = origin + period * (1 - 2 * np.finfo(float).eps)
    outside = np.flatnonzero((x < origin) | (x >= top))
    folded = (x[outside] - origin) % period + origin
    x[outside] = np.where(folded < top, folded, origin)


def outline(groups: np.ndarray, x: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Thin points to the lowest and highest of each group in each bin, which keeps wide gaps."""
    x = x.astype(np.float64)
    fold(x, 0.0, period)
    keys = groups.astype(np.int64) * BINS + (x / period * BINS).astype(np.int64).clip(0, BINS - 1)
    if len(keys) and keys.max() < len(keys):
        cells, cell_of_point = np.arange(keys.max() + 1), keys
    else:
        cells, cell_of_point = np.unique(keys, return_inverse=True)
    ends = np.tile([[np.inf], [-np.inf]], len(cells))
    np.minimum.at(ends[0], cell_of_point, x)
    np.maximum.at(ends[1], cell_of_point, x)
    filled = ends[0] <= ends[1]
    return np.repeat(cells[filled] // BINS, 2), ends[:, filled].T.ravel()


def find_arcs(
    groups: np.ndarray, x: np.ndarray, origin: float, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cut each group open at its widest gap. The groups are 0, 1, 2..., and none is empty.

    Returns the middle of the arc that is left, and whether the group rings the axis instead: its
    widest gap is narrow, or is under half the period and at most twice the next.
    """
    groups, x = outline(groups, x, period)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    following = np.roll(x, -1)
    following[np.roll(starts, -1) - 1] = x[starts] + period
    gaps = following - x
    widest = np.maximum.reduceat(gaps, starts)
    cuts = np.maximum.reduceat(np.where(gaps == widest[groups], np.arange(len(x)), 0), starts)
    gaps[cuts] = 0
    next_widest = np.maximum.reduceat(gaps, starts)

    narrow = widest <= NARROW * period
    middles = np.where(narrow, origin, x[cuts] + widest / 2) + period / 2
    fold(middles, 0.0, period)
    return middles, narrow | ((widest < period / 2) & (widest <= 2 * next_widest))

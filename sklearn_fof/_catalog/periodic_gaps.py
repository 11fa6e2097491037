"""Wrap coordinates on a periodic axis, and find where to cut each group open on it.

A periodic axis is a circle, and a *gap* is an arc between two consecutive members of a group. Cut
at its widest gap, a group lies in one piece, so that its mean can be taken. A group without a clear
widest gap *spans the box*: it goes all the way round the axis.

The *origin* of an axis is the low end of the range in which coordinates are reported. Throughout,
``x`` holds the points' coordinates on one axis, and ``groups`` the number of each point's group.
"""

import numpy as np

# A gap is narrow if it is no wider than this fraction of the period. A group with only narrow gaps
# spans the box.
NARROW_GAP = 1 / 100

# The number of equal bins in a period. `thin_to_bin_extremes` drops all but the outermost points of
# a group in each bin, which opens false gaps only within a bin. Those are under half as wide as
# NARROW_GAP, so they decide nothing in `cut_at_widest_gaps`.
N_BINS = 256


def box_origins(lowest: np.ndarray, highest: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Return the origin of each axis, given the lowest and the highest coordinate on it.

    On an axis of period L it is -L/2 if the points lie in [-L/2, L/2] and some are negative.
    Otherwise it is 0, as it is on an axis that is not periodic, whose period is inf.
    """
    centered = (lowest < 0) & (lowest >= -periods / 2) & (highest <= periods / 2)
    return np.where(centered & np.isfinite(periods), -periods / 2, 0.0)


def wrap_in_place(x: np.ndarray, origin: float, period: float) -> None:
    """Move the values by whole periods into [origin, origin + period), in place.

    A value that is within rounding below the upper end becomes the origin.
    """
    upper = origin + period * (1 - 2 * np.finfo(float).eps)
    outside = np.flatnonzero((x < origin) | (x >= upper))
    wrapped = (x[outside] - origin) % period + origin
    x[outside] = np.where(wrapped < upper, wrapped, origin)


def group_starts(groups: np.ndarray) -> np.ndarray:
    """Return the index of each group's first point, given points that are sorted by group."""
    return np.flatnonzero(np.diff(groups, prepend=-1))


def thin_to_bin_extremes(
    groups: np.ndarray, x: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the lowest and the highest point of each group in each bin of the axis.

    That preserves every gap that is wider than a bin. Return the groups and the coordinates of the
    points that are kept, wrapped into [0, period) and sorted by group and then by coordinate. A
    point that is alone in its bin is listed twice.
    """
    x = x.astype(np.float64)
    wrap_in_place(x, origin=0.0, period=period)
    # A key numbers one bin of one group.
    keys = groups.astype(np.int64) * N_BINS
    keys += (x / period * N_BINS).astype(np.int64).clip(0, N_BINS - 1)
    # Sorting is needless if a table of all the keys is no longer than the input.
    if len(keys) and keys.max() < len(keys):
        bin_keys, bin_of_point = np.arange(keys.max() + 1), keys
    else:
        bin_keys, bin_of_point = np.unique(keys, return_inverse=True)
    # Row 0 gets the lowest coordinate in each bin, and row 1 the highest.
    extremes = np.tile([[np.inf], [-np.inf]], len(bin_keys))
    np.minimum.at(extremes[0], bin_of_point, x)
    np.maximum.at(extremes[1], bin_of_point, x)
    occupied = extremes[0] <= extremes[1]
    return np.repeat(bin_keys[occupied] // N_BINS, 2), extremes[:, occupied].T.ravel()


def cut_at_widest_gaps(
    groups: np.ndarray, x: np.ndarray, origin: float, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each group open at its widest gap, given the group and the coordinate of each point.

    The groups must be numbered 0, 1, 2 and so on, and none may be empty. Return three arrays with
    one value for each group:

    - The midpoint of the arc that the cut leaves, in [0, period). A group whose gaps are all narrow
      (see `NARROW_GAP`) is cut at the origin instead.
    - Whether the group spans the box. It does if its widest gap is narrow, or is under half the
      period and at most twice the second widest.
    - The width of the widest gap.
    """
    groups, x = thin_to_bin_extremes(groups, x, period)
    starts = group_starts(groups)
    next_x = np.roll(x, -1)
    # The last point of each group is followed by the group's first, one period on.
    next_x[np.roll(starts, -1) - 1] = x[starts] + period
    gaps = next_x - x
    widest = np.maximum.reduceat(gaps, starts)
    # Find the index of the point before each group's widest gap. In a tie, the last gap wins.
    cuts = np.maximum.reduceat(np.where(gaps == widest[groups], np.arange(len(x)), 0), starts)
    gaps[cuts] = 0
    second_widest = np.maximum.reduceat(gaps, starts)

    narrow = widest <= NARROW_GAP * period
    # The midpoint of the arc is half a period from the midpoint of the gap.
    midpoints = np.where(narrow, origin, x[cuts] + widest / 2) + period / 2
    wrap_in_place(midpoints, origin=0.0, period=period)
    return midpoints, narrow | ((widest < period / 2) & (widest <= 2 * second_widest)), widest

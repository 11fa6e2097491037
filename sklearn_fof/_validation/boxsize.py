"""Read ``boxsize``: periods, a matrix of lattice vectors, or three lengths and three angles."""

import math
from typing import NamedTuple

import numpy as np

from .conversion import as_lengths
from .errors import InvalidInput, warn_likely_mistake
from .parameters import per_feature
from .types import UserInput

# Beyond this, a sum of two coordinates in the box could overflow.
MAX_PERIOD = 1e300

# The squares of a tilted cell's lengths, and their products, must be in the range of float64.
MAGNITUDES = 1e-70, 1e70

MAX_TILTED = 3

# In degrees. Radians and tilt factors are smaller.
LEAST_ANGLE = 5

# This many points are in another unit than the box, if their extent is off by this factor.
MANY_POINTS, MISMATCH = 1000, 100


class Box(NamedTuple):
    periods: np.ndarray  # inf on an open axis, and on all axes of a tilted cell
    cell: np.ndarray | None = None  # only if it is tilted


def check_box(boxsize: UserInput, n_features: int) -> Box:
    if boxsize is None:
        return Box(np.full(n_features, np.inf))
    values = as_lengths(open_where_none(boxsize), "boxsize")
    rounding = float(np.finfo(values.dtype).eps)
    if values.shape == (n_features, n_features):
        return check_cell(values.astype(np.float64), rounding)
    if values.shape == (6,) and n_features == 3:
        lengths, angles = np.split(values.astype(np.float64), 2)
        directions, lengths = check_angles(angles, rounding), check_periods(lengths, boxsize)
        return check_cell(directions * np.where(lengths < np.inf, lengths, 0)[:, None], 0.0)
    forms = f", or a cell of shape {(n_features, n_features)}"
    forms += " or of three lengths and three angles" * (n_features == 3)
    return Box(check_periods(per_feature(values, "boxsize", n_features, forms), boxsize))


def open_where_none(boxsize: UserInput) -> UserInput:
    if isinstance(boxsize, np.ndarray) and boxsize.dtype == object:
        boxsize = boxsize.tolist()
    if isinstance(boxsize, list | tuple):
        return [open_where_none(side) for side in boxsize]
    return np.inf if boxsize is None else boxsize


def check_periods(periods: np.ndarray, boxsize: UserInput) -> np.ndarray:
    if not np.all(((periods > 0) & (periods <= MAX_PERIOD)) | (periods == np.inf)):
        raise InvalidInput(
            f"boxsize must be above 0 and at most {MAX_PERIOD:g}, or None or inf for an open "
            f"axis; got {boxsize!r}."
        )
    return periods


def check_angles(angles: np.ndarray, rounding: float) -> np.ndarray:
    """The directions of the vectors: the first along x, and the second in the plane of x and y."""
    got = f"The angles of boxsize are {angles.tolist()}"
    if np.all(angles < LEAST_ANGLE):
        raise InvalidInput(
            f"{got}, which look like radians or tilt factors. Six numbers are (a, b, c, alpha, "
            "beta, gamma) in degrees. Otherwise pass a matrix with one lattice vector to a row."
        )
    if not np.all((angles > 0) & (angles < 180)):
        raise InvalidInput(f"{got}, but each must lie between 0 and 180 degrees.")
    # The sine of the complement is exactly 0 at a right angle.
    alpha, beta, gamma = (math.sin(math.radians(90 - angle)) for angle in angles)
    sine = math.sin(math.radians(angles[2]))
    slant = (alpha - beta * gamma) / max(sine, rounding)
    if (square := 1 - beta * beta - slant * slant) * sine * sine <= 8 * rounding:
        raise InvalidInput(f"{got}, which enclose no volume: the cell is singular.")
    return np.array([[1, 0, 0], [gamma, sine, 0], [beta, slant, math.sqrt(square)]])


def check_cell(cell: np.ndarray, rounding: float) -> Box:
    """Vectors that each point along an axis of their own make a plain box."""
    used = cell != 0
    if np.all(cell >= 0) and max(used.sum(axis=0).max(), used.sum(axis=1).max()) <= 1:
        return Box(check_periods(np.where(used.any(axis=0), cell.max(axis=0), np.inf), cell))
    vectors, (least, most) = cell[used.any(axis=1)], MAGNITUDES
    sizes = np.abs(vectors).max(axis=1, keepdims=True)
    if not np.all((sizes >= least) & (sizes <= most)):
        raise InvalidInput(
            f"The rows of a tilted boxsize must be finite, and from {least:g} to {most:g} long, or "
            f"all 0 for an open direction; got {cell.tolist()}."
        )
    if len(vectors) > MAX_TILTED:
        raise InvalidInput(
            f"A tilted boxsize may have at most {MAX_TILTED} periodic directions; got "
            f"{len(vectors)}. Make the other rows 0."
        )
    # Neither a feature's unit nor a vector's length bears on whether the rows are independent.
    balanced = (balanced := vectors / sizes) / np.abs(balanced).max(axis=0).clip(1e-300)
    if np.linalg.svd(balanced, compute_uv=False).min() <= max(4 * rounding, 1e-14):
        raise InvalidInput(
            f"boxsize is singular: its rows {vectors.tolist()} are not independent. Each is a "
            "lattice vector, or all 0 for an open direction."
        )
    return Box(np.full(len(cell), np.inf), cell)


def warn_of_other_units(extents: np.ndarray, periods: np.ndarray, count: int) -> None:
    """For a mean separation that is taken from the box."""
    periodic = np.isfinite(periods)
    with np.errstate(over="ignore", under="ignore"):
        ratios = extents[periodic] / periods[periodic]
    far_off = np.all(ratios > MISMATCH) or np.all(ratios < 1 / MISMATCH)
    if count >= MANY_POINTS and ratios.any() and far_off:
        warn_likely_mistake(
            f"relative=True takes the volume from boxsize, but X spans {ratios.max():.3g} times "
            "that. Give both in one unit, or use an absolute length."
        )


def check_cell_scales(scales: np.ndarray) -> None:
    least, most = MAGNITUDES
    if not np.all((scales >= least) & (scales <= most)):
        raise InvalidInput(
            f"With a tilted boxsize, feature_scale must be from {least:g} to {most:g}."
        )

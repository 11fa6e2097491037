"""Check ``boxsize``, which describes the periodic boundaries.

It may be one period for all axes, a period for each axis, a square matrix with a lattice vector in
each row, or three lengths and three angles. An axis or direction is *open* if it is not periodic.

The result is an *orthorhombic box*, whose lattice vectors lie along the axes, or else a *triclinic
cell*. Messages call the latter a "tilted boxsize".
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._runtime.small_arrays import filled, make_read_only
from .conversion import as_lengths, cast_and_compare
from .errors import InvalidInput, warn_likely_mistake
from .parameters import per_feature
from .types import UserInput

# The largest period, in the unit of X. Beyond it, a sum of two coordinates in the box could
# overflow.
MAX_PERIOD = 1e300

# The range allowed for the magnitude (the largest absolute entry) of each vector of a triclinic
# cell. With such a cell it also applies to ``feature_scale``, which holds a divisor for each
# feature. The squares of the vectors' lengths, and their products, must be in the range of float64.
CELL_MAGNITUDE_RANGE = 1e-70, 1e70

# The largest number of lattice vectors in a triclinic cell.
MAX_LATTICE_VECTORS = 3

# If all three angles are below this many degrees, they are probably radians or "tilt factors",
# which is LAMMPS's name for the off-diagonal entries of the matrix of lattice vectors.
MIN_PLAUSIBLE_ANGLE = 5
TILT_FACTOR_ADVICE = (
    "If they are the tilt factors xy, xz and yz of LAMMPS, pass the matrix "
    "[[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]."
)

# In few real cells are all three angles below this many degrees.
MIN_USUAL_ANGLE = 45

# Rhombohedral cells are the exception, but few of them have angles below this many degrees.
MIN_RHOMBOHEDRAL_ANGLE = 20

# An entry off a cell's diagonal may be a rounding error if it is at most this many machine epsilons
# of its lattice vector's length.
ROUNDED_TILT = 4

# Points are taken to be in another unit than the box if there are at least this many of them, and
# their extent is larger or smaller than the box by more than this factor.
UNIT_WARNING_MIN_POINTS = 1000
UNIT_WARNING_FACTOR = 100


class Box(NamedTuple):
    """A checked ``boxsize``: an orthorhombic box if ``cell`` is None, or else a triclinic cell."""

    # The period of each axis. It is inf on an open axis, and on all axes of a triclinic cell.
    periods: np.ndarray

    # A square matrix with a lattice vector in each row, or a row of zeros for an open direction.
    cell: np.ndarray | None = None

    # If an orthorhombic box was given as a matrix, this is the axis along which each row points.
    # The rows of zeros are given the open axes.
    row_axes: np.ndarray | None = None


def check_box(boxsize: UserInput, n_features: int, takes_triclinic: bool = True) -> Box:
    """Return the `Box` that any form of ``boxsize`` stands for. None leaves all axes open.

    If the caller would refuse a triclinic cell, it passes ``takes_triclinic=False``. A cell that is
    tilted only by rounding errors is then taken as its diagonal.
    """
    if boxsize is None:
        return Box(filled(n_features, np.inf))
    values = as_lengths(replace_none_with_inf(boxsize), "boxsize")  # float32 or float64
    if values.shape == (n_features, n_features):
        cell, eps = values.astype(np.float64), float(np.finfo(values.dtype).eps)
    elif values.shape == (6,) and n_features == 3:
        eps = float(np.finfo(values.dtype).eps)
        # `cell_from_lengths_and_angles` allows for rounding when it tests for a singular cell.
        cell, eps = cell_from_lengths_and_angles(values.astype(np.float64), eps, boxsize), 0.0
    else:
        other_forms = f", or a matrix of lattice vectors of shape {(n_features, n_features)}"
        other_forms += ", or three lengths and three angles" * (n_features == 3)
        return Box(check_periods(per_feature(values, "boxsize", n_features, other_forms), boxsize))
    if not takes_triclinic or np.count_nonzero(cell.any(axis=1)) > MAX_LATTICE_VECTORS:
        cell = without_rounding_errors(cell, values)
    if n_features > MAX_LATTICE_VECTORS:
        return check_cell(cell, eps)
    return check_remembered_cell(cell.tobytes(), n_features, eps)


@lru_cache(maxsize=8)
def check_remembered_cell(cell_bytes: bytes, n_features: int, eps: float) -> Box:
    """Call `check_cell` on the bytes of a matrix, once for a series of fits in one cell."""
    box = check_cell(np.frombuffer(cell_bytes).reshape(n_features, n_features), eps)
    make_read_only(*box)
    return box


def without_rounding_errors(cell: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return the diagonal of a cell whose other entries are rounding errors, or else the cell.

    ``given`` holds the numbers from which the cell was made.
    """
    if not np.isfinite(cell).all():
        return cell
    # Trajectory formats store the cell in float32, and a reader may have converted it since.
    is_float32 = cast_and_compare(given, np.dtype(np.float32))[1].all()
    tolerances = ROUNDED_TILT * np.finfo(np.float32 if is_float32 else float).eps * np.diag(cell)
    diagonal = np.diag(np.diag(cell))
    return diagonal if np.all(np.abs(cell - diagonal) <= tolerances[:, None]) else cell


def cell_from_lengths_and_angles(values: np.ndarray, eps: float, boxsize: UserInput) -> np.ndarray:
    """Return the matrix of lattice vectors for three lengths and three angles, in degrees.

    A length of 0 or inf is an open direction, and gives a row of zeros. ``eps`` is the machine
    epsilon of the type in which the values were given.
    """
    lengths, angles = np.split(values, 2)
    directions = directions_from_angles(angles, eps)
    if not lengths.any():
        raise InvalidInput("The three lengths of boxsize are 0. For no box, pass boxsize=None.")
    lengths = check_periods(np.where(lengths == 0, np.inf, lengths), boxsize)
    if look_like_tilt_factors(lengths, angles):
        warn_likely_mistake(
            f"The last three numbers of boxsize, {angles.tolist()}, are read as angles in degrees, "
            f"which makes a very narrow cell. {TILT_FACTOR_ADVICE}"
        )
    return directions * np.where(lengths < np.inf, lengths, 0)[:, None]


def look_like_tilt_factors(lengths: np.ndarray, angles: np.ndarray) -> bool:
    """Return whether three angles are unusually small, and within LAMMPS's limits on tilts."""
    # A rhombohedral cell has three equal sides and three equal angles, which may well be small.
    is_rhombohedral = np.allclose(angles, angles[0]) and np.allclose(lengths, lengths[0])
    if is_rhombohedral and angles[0] > MIN_RHOMBOHEDRAL_ANGLE:
        return False
    return bool(np.all(angles < MIN_USUAL_ANGLE) and np.all(angles <= lengths[[0, 0, 1]] / 2))


def replace_none_with_inf(boxsize: UserInput) -> UserInput:
    """Return ``boxsize`` with inf in place of each None. Both stand for an open axis."""
    if isinstance(boxsize, np.ndarray) and boxsize.dtype == object:
        boxsize = boxsize.tolist()
    if isinstance(boxsize, list | tuple):
        return [replace_none_with_inf(side) for side in boxsize]
    return np.inf if boxsize is None else boxsize


def check_periods(periods: np.ndarray, boxsize: UserInput) -> np.ndarray:
    """Return the periods, provided that each is in range or inf. Errors quote ``boxsize``."""
    if not all(0 < period <= MAX_PERIOD or period == math.inf for period in periods.tolist()):
        raise InvalidInput(
            f"boxsize must be above 0 and at most {MAX_PERIOD:g}, or None or inf for an axis that "
            f"is not periodic; got {boxsize!r}."
        )
    return periods


def directions_from_angles(angles: np.ndarray, eps: float) -> np.ndarray:
    """Check a cell's angles, and return the unit vectors along its lattice vectors, one to a row.

    The angles, in degrees, are alpha (between the second and third vectors), beta (first and third)
    and gamma (first and second). ``eps`` is the machine epsilon of the type in which they were
    given. The first vector lies along x, and the second in the xy plane.
    """
    subject = f"The angles of boxsize are {angles.tolist()}"
    if np.all(angles < MIN_PLAUSIBLE_ANGLE):
        raise InvalidInput(
            f"{subject}, which look like radians or tilt factors. Six numbers are read as (a, b, "
            "c, alpha, beta, gamma), with the angles in degrees. Convert radians with "
            f"np.degrees. {TILT_FACTOR_ADVICE}"
        )
    if not np.all((angles > 0) & (angles < 180)):
        raise InvalidInput(
            f"{subject}, but each must lie between 0 and 180 degrees. {TILT_FACTOR_ADVICE}"
        )
    # Unlike the cosine, the sine of the complement is exactly 0 at a right angle.
    cos_alpha, cos_beta, cos_gamma = (math.sin(math.radians(90 - angle)) for angle in angles)
    sin_gamma = math.sin(math.radians(angles[2]))
    # The third unit vector is (cos_beta, y, z), and the three enclose a volume of z * sin_gamma.
    y = (cos_alpha - cos_beta * cos_gamma) / max(sin_gamma, eps)
    z_squared = 1 - cos_beta * cos_beta - y * y
    # A squared volume of a few rounding errors cannot be told from 0.
    if z_squared * sin_gamma * sin_gamma <= 8 * eps:
        raise InvalidInput(
            f"{subject}, which enclose no volume: the cell is singular. {TILT_FACTOR_ADVICE}"
        )
    return np.array([[1, 0, 0], [cos_gamma, sin_gamma, 0], [cos_beta, y, math.sqrt(z_squared)]])


def check_cell(cell: np.ndarray, eps: float) -> Box:
    """Return the `Box` of a square matrix that has a lattice vector, or zeros, in each row.

    If each vector points in the positive direction of an axis of its own, the box is orthorhombic.
    ``eps`` is the relative rounding error of the entries.
    """
    nonzero = cell != 0
    if np.all(cell >= 0) and max(nonzero.sum(axis=0).max(), nonzero.sum(axis=1).max()) <= 1:
        periods = check_periods(np.where(nonzero.any(axis=0), cell.max(axis=0), np.inf), cell)
        row_axes = nonzero.argmax(axis=1)
        row_axes[~nonzero.any(axis=1)] = np.flatnonzero(~nonzero.any(axis=0))
        return Box(periods, row_axes=row_axes)
    vectors = cell[nonzero.any(axis=1)]
    smallest, largest = CELL_MAGNITUDE_RANGE
    magnitudes = np.abs(vectors).max(axis=1, keepdims=True)
    if not np.all((magnitudes >= smallest) & (magnitudes <= largest)):
        raise InvalidInput(
            f"The rows of a tilted boxsize must be finite, and from {smallest:g} to {largest:g} "
            f"long, or all 0 for a direction that is not periodic; got {cell.tolist()}."
        )
    if len(vectors) > MAX_LATTICE_VECTORS:
        raise InvalidInput(
            f"A tilted boxsize may have at most {MAX_LATTICE_VECTORS} periodic directions; got "
            f"{len(vectors)}. Make the other rows 0."
        )
    # Neither a vector's length nor a feature's unit bears on whether the rows are independent, so
    # scale each row and then each column to a largest entry of 1. The clip avoids 0 / 0.
    scaled = vectors / magnitudes
    scaled = scaled / np.abs(scaled).max(axis=0).clip(1e-300)
    # A singular value counts as 0 if rounding in the input, or in the SVD, could account for it.
    # The two tolerances are a few rounding errors of the input, and a few dozen of float64.
    if np.linalg.svd(scaled, compute_uv=False).min() <= max(4 * eps, 1e-14):
        raise InvalidInput(
            f"boxsize is singular: its rows {vectors.tolist()} are not linearly independent. Each "
            "row must be a lattice vector, or all 0 for a direction that is not periodic."
        )
    return Box(np.full(len(cell), np.inf), cell)


def warn_of_other_units(extents: np.ndarray, periods: np.ndarray, n_points: int) -> None:
    """Warn if the points are far larger than the box, or far smaller, on every periodic axis.

    ``extents`` holds the range of the points on each axis. The mismatch matters under
    ``relative=True``, where the linking length is a multiple of the points' mean separation, which
    is computed from the volume of the box.
    """
    periodic = np.isfinite(periods)
    with np.errstate(over="ignore", under="ignore"):
        ratios = extents[periodic] / periods[periodic]
    mismatched = np.all(ratios > UNIT_WARNING_FACTOR) or np.all(ratios < 1 / UNIT_WARNING_FACTOR)
    # ``ratios.any()`` is false if no axis is periodic, or if the points coincide on all that are.
    if n_points >= UNIT_WARNING_MIN_POINTS and ratios.any() and mismatched:
        warn_likely_mistake(
            "relative=True takes the volume from boxsize, but the points of X extend over "
            f"{ratios.max():.3g} times the side of that box. Give X and boxsize in one unit, or "
            "use an absolute length (relative=False)."
        )


def check_cell_scales(scales: np.ndarray) -> None:
    """Refuse values of ``feature_scale`` that are too large or too small for a triclinic cell."""
    smallest, largest = CELL_MAGNITUDE_RANGE
    if not all(smallest <= scale <= largest for scale in scales.tolist()):
        raise InvalidInput(
            f"With a tilted boxsize, feature_scale must be from {smallest:g} to {largest:g}."
        )

"""TODO"""

import math

import numpy as np

from .box import column_bounds
from .lattice import WRAP_ROUNDING, Lattice


def mean_separation_from_sides(sides: np.ndarray, count: int) -> float:
    """The side of a cube with an equal share of a box."""
    with np.errstate(over="ignore", under="ignore"):
        volume = float(np.prod(sides) / count)
    if 1e-200 < volume < 1e200 and np.abs(np.log(sides)).sum() < 600:
        return math.cbrt(volume) if len(sides) == 3 else volume ** (1 / len(sides))
    return float(np.exp(np.log(sides).mean() - math.log(count) / len(sides)))


def sides_in_cell(lattice: Lattice, X: np.ndarray) -> np.ndarray | None:
    """Return the sides of a box with the volume that the points fill in a triclinic cell.

    The sides are in units of the features' scales. Along an open direction, the side is the extent
    of the points. The result is None if such an extent is 0, or within rounding of 0.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        extents = np.ptp(lattice.open_directions @ X.T, axis=1)
    oblique = lattice.open_directions[:, lattice.periodic_features].any(axis=1)
    rounding = np.where(oblique, WRAP_ROUNDING * lattice.max_magnitude(*column_bounds(X)), 0)
    return np.append(lattice.upright_box.widths, extents) if np.all(extents > rounding) else None

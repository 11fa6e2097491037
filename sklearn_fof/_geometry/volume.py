"""Measure the volume that points fill, and their mean separation within it.

The mean separation is ``(volume / n_points) ** (1 / n_dimensions)``, and is the unit of a relative
linking length. A volume is passed as the sides of a box, because their product may overflow.
"""

import math

import numpy as np

from .box import column_bounds
from .lattice import WRAP_ROUNDING, Lattice


def mean_separation_from_sides(sides: np.ndarray, n_points: int) -> float:
    """Return the side of a cube whose volume is one point's share of a box with these sides."""
    with np.errstate(over="ignore", under="ignore"):
        volume = float(np.prod(sides) / n_points)
    # The direct formula is the more accurate, but needs the volume and every partial product of the
    # sides to be well within the range of float64, which ends near exp(709). Otherwise, use logs.
    if 1e-200 < volume < 1e200 and np.abs(np.log(sides)).sum() < 600:
        return math.cbrt(volume) if len(sides) == 3 else volume ** (1 / len(sides))
    return float(np.exp(np.log(sides).mean() - math.log(n_points) / len(sides)))


def sides_in_cell(lattice: Lattice, X: np.ndarray) -> np.ndarray | None:
    """Return the sides of a box with the volume that the points fill in a triclinic cell.

    Such a cell is a periodic box whose edges may be oblique, and ``lattice`` describes it. The
    first sides are those of ``lattice.orthorhombic_box``, a rectangular box with the cell's volume.
    Along each open (not periodic) direction, the side is the extent of the points. The result is
    None if such an extent is 0, or within rounding of 0.

    The sides are measured after each feature has been divided by the estimator's ``feature_scale``.
    ``lattice`` does that division, so ``X`` must be passed unscaled.
    """
    # A point's dot product with row k of ``open_directions`` is its coordinate along direction k.
    with np.errstate(over="ignore", invalid="ignore"):
        extents = np.ptp(lattice.open_directions @ X.T, axis=1)
    # The open directions are perpendicular to the cell's edges, and a feature is periodic if any
    # edge has a component along it. If an open direction also has a component along such a feature,
    # rounding errors in that feature give even points in one plane a small extent in that
    # direction. This extent is below the fraction WRAP_ROUNDING of `max_magnitude`, which is the
    # size of the periodic coordinates plus that of the cell.
    oblique = lattice.open_directions[:, lattice.periodic_features].any(axis=1)
    rounding = np.where(oblique, WRAP_ROUNDING * lattice.max_magnitude(*column_bounds(X)), 0)
    return (
        np.append(lattice.orthorhombic_box.widths, extents) if np.all(extents > rounding) else None
    )

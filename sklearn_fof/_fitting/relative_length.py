"""Find the mean separation of the points, which is the unit of length with ``relative=True``.

The mean separation is ``(volume / n_points) ** (1 / n_features)``, after each feature has been
divided by its ``feature_scale``. Callers pass only the linkable points, those that may form groups:
all points, unless the user excludes some with the ``linkable`` or ``attachable`` mask.

The volume takes the period along each periodic direction, and the points' extent along each open
(not periodic) one. A triclinic cell is a periodic box given by lattice vectors, which need not lie
along the axes.

``metric`` describes the box: ``periods`` is inf on an open axis, ``scales`` is ``feature_scale``,
and ``cell`` holds the lattice vectors of a triclinic cell, or is None. ``lattice`` is that cell
together with the scales. ``sides`` are the scaled sides of a rectangular box that has the volume.
"""

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.volume import mean_separation_from_sides, sides_in_cell
from .._metrics import ResolvedMetric
from .._validation.boxsize import warn_of_other_units
from .._validation.errors import InvalidInput


def mean_separation_of_points(metric: ResolvedMetric, X: np.ndarray) -> float:
    """Return the mean separation of the rows of ``X``, in open space, a box or a triclinic cell.

    A volume of 0 raises an error, unless the points are all identical, which gives 0.
    """
    if metric.cell is None:
        return mean_separation_from_bounds(metric, *column_bounds(X), len(X))
    # The sides are None if the points have no extent along an open direction.
    if (sides := sides_in_cell(metric.lattice, X)) is not None:
        return mean_separation_from_sides(sides, len(X))
    if np.array_equal(*column_bounds(X)):  # Identical points are one group at any length.
        return 0.0
    raise InvalidInput(
        "relative=True needs a volume, but the linkable points have no extent along an open "
        "direction of boxsize. Drop that feature, or use an absolute length."
    )


def mean_separation_from_bounds(
    metric: ResolvedMetric, lowest: np.ndarray, highest: np.ndarray, n_points: int
) -> float:
    """Return the mean separation, given the lowest and highest value of each feature.

    The metric must not have a triclinic cell. A volume of 0 raises an error, unless the points are
    all identical, which gives 0.
    """
    with np.errstate(over="ignore", under="ignore"):
        extents = highest.astype(np.float64) - lowest
        sides = np.where(np.isfinite(metric.periods), metric.periods, extents) / metric.scales
    # If the extents are far larger or smaller than the periods, their units probably differ.
    warn_of_other_units(extents, metric.periods, n_points)
    if sides.all():
        return mean_separation_from_sides(sides, n_points)
    if not extents.any():  # Identical points are one group at any length.
        return 0.0
    raise InvalidInput(
        f"relative=True needs a volume, but column {np.argmin(sides)} of X is constant "
        "over the linkable points. Drop it, give it a boxsize, or use an absolute length."
    )

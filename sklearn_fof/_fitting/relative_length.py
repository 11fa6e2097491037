"""Find the mean separation of the points, which is the unit of length with ``relative=True``."""

import numpy as np

from .._geometry.box import column_bounds
from .._geometry.volume import mean_separation_from_sides, sides_in_cell
from .._metrics import ResolvedMetric
from .._validation.boxsize import warn_of_other_units
from .._validation.errors import InvalidInput


def mean_separation_of_points(metric: ResolvedMetric, X: np.ndarray) -> float:
    """Return ``(volume / n_points) ** (1 / n_features)``, in units of the features' scales."""
    if metric.cell is None:
        return mean_separation_from_bounds(metric, *column_bounds(X), len(X))
    if (sides := sides_in_cell(metric.lattice, X)) is not None:
        return mean_separation_from_sides(sides, len(X))
    if np.array_equal(*column_bounds(X)):
        return 0.0
    raise InvalidInput(
        "relative=True needs a volume, but the linkable points have no extent along an open "
        "direction of boxsize. Drop that feature, or use an absolute length."
    )


def mean_separation_from_bounds(
    metric: ResolvedMetric, lowest: np.ndarray, highest: np.ndarray, n_points: int
) -> float:
    """Return the mean separation, given the lowest and highest value of each feature.

    The volume takes the period of each periodic axis, and the points' extent on each open one.
    The metric must not have a triclinic cell.
    """
    with np.errstate(over="ignore", under="ignore"):
        extents = highest.astype(np.float64) - lowest
        sides = np.where(np.isfinite(metric.periods), metric.periods, extents) / metric.scales
    warn_of_other_units(extents, metric.periods, n_points)
    if sides.all():
        return mean_separation_from_sides(sides, n_points)
    if not extents.any():  # Identical points are one group at any length.
        return 0.0
    raise InvalidInput(
        f"relative=True needs a volume, but column {np.argmin(sides)} of X is constant "
        "over the linkable points. Drop it, give it a boxsize, or use an absolute length."
    )

"""From particles and their labels to the columns of a catalogue."""

import numpy as np

from .._checks.arrays import check_finite, check_labels, check_weights, read_points
from .._checks.conversion import as_matrix
from .._checks.errors import InvalidInput
from .._checks.types import Given
from .._engine.moments import Block, Source, group_moments
from .._engine.space import wrap
from .table import COLUMNS, Columns


def check_particles(
    X: Given, labels: Given, mass: Given, velocity: Given
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]:
    X = read_points(X, min_rows=0)
    labels = check_labels(labels, "labels", len(X))
    used = labels >= 0
    X = check_finite(X, "X", used)
    mass = None if mass is None else check_weights(mass, "mass", len(X), used)
    if velocity is not None:
        velocity = as_matrix(velocity, "velocity")
        if velocity.ndim != 2 or len(velocity) != len(X) or not velocity.shape[1]:
            raise InvalidInput(
                f"velocity must be 2-D, with one row for each of the {len(X)} rows of X; "
                f"got shape {velocity.shape}."
            )
        velocity = check_finite(velocity, "velocity", used)
    return X, labels, mass, velocity


def compress(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels that occur, and each row's place among them; -1 for noise."""
    shifted = labels.clip(-1)
    if shifted.max(initial=0) > 4 * len(labels):
        present = np.unique(shifted[shifted >= 0])
        return present, (np.searchsorted(present, shifted, side="right") - 1).astype(np.int32)
    occurs = np.zeros(shifted.max(initial=-1) + 2, bool)
    occurs[shifted] = True
    present = np.flatnonzero(occurs[:-1])
    if len(present) < len(occurs) - 1:
        shifted = np.append(np.cumsum(occurs[:-1]) - 1, -1)[shifted]
    return present, shifted.astype(np.int32)


def measure_rows(
    X: np.ndarray,
    labels: np.ndarray,
    mass: np.ndarray | None,
    velocity: np.ndarray | None,
    periods: np.ndarray,
    origins: np.ndarray,
) -> tuple[Columns, np.ndarray]:
    """The columns of a catalogue, and each particle's row in them."""
    present, groups = compress(labels)
    motion = None if velocity is None else Block(velocity, groups, mass)
    return measure(present, Block(wrap(X, periods), groups, mass), motion, periods, origins), groups


def measure(
    labels: np.ndarray,
    positions: Source,
    velocities: Source | None,
    periods: np.ndarray,
    origins: np.ndarray,
) -> Columns:
    """The columns of a catalogue."""
    place = group_moments(positions, len(labels), periods, origins)
    columns = dict.fromkeys(COLUMNS) | {
        "label": labels,
        "size": place.size,
        "mass": finite(place.mass, "mass"),
        "center": place.mean,
        "radius": finite(place.radius, "X"),
        "gyration_radius": place.rms,
        "spans_box": place.rings,
    }
    if velocities is not None:
        open_axes = np.full(velocities.n_axes, np.inf)
        motion = group_moments(velocities, len(labels), open_axes, np.zeros(len(open_axes)))
        columns |= {"velocity": motion.mean, "velocity_dispersion": finite(motion.rms, "velocity")}
    return columns


def finite(column: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(column).all():
        raise InvalidInput(f"{name} is so large that a group's total overflows; change its unit.")
    return column

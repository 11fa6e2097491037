"""From particles and their labels to the columns of a catalogue."""

import numpy as np

from .._kernels.catalog.moments import MASS, SIZE
from .._validation.arrays import check_finite, check_labels, check_weights, read_points
from .._validation.conversion import as_matrix
from .._validation.errors import InvalidInput
from .._validation.types import UserInput
from .coordinates import Coordinates
from .moments import BlockSource, GroupPositions, RowBlock, measure_positions, measure_spreads
from .table import COLUMNS, Columns
from .unwrap_triclinic import locate_groups


def check_particles(
    X: UserInput, labels: UserInput, mass: UserInput, velocity: UserInput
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


def compress_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    coordinates: Coordinates,
    shapes: bool,
) -> tuple[Columns, np.ndarray]:
    """The columns of a catalogue, and each particle's row in them."""
    present, groups = compress_labels(labels)
    block, places = locate_groups(
        RowBlock(coordinates.embed(X), groups, mass), len(present), coordinates
    )
    columns = measure_columns(present, block, places, shapes)
    if velocity is not None:
        columns |= measure_velocities(
            len(present), RowBlock(velocity, groups, mass), velocity.shape[1]
        )
    return columns, groups


def measure_columns(
    labels: np.ndarray, positions: BlockSource, places: GroupPositions, shapes: bool
) -> Columns:
    """The columns of a catalogue that has no velocities."""
    spreads = measure_spreads(positions, places, shapes)
    return dict.fromkeys(COLUMNS) | {
        "label": labels,
        "size": places.census[:, SIZE].astype(np.intp),
        "mass": finite(places.census[:, MASS].copy(), "mass"),
        "center": places.centers(),
        "radius": finite(spreads.radius, "X"),
        "gyration_radius": spreads.rms,
        "gyration_tensor": None if spreads.tensor is None else finite(spreads.tensor, "X"),
        "spans_box": places.spans_box,
    }


def measure_velocities(n_groups: int, velocities: BlockSource, n_components: int) -> Columns:
    places = measure_positions(velocities, n_groups, Coordinates.open(n_components))
    dispersion = finite(measure_spreads(velocities, places).rms, "velocity")
    return {"velocity": places.centers(), "velocity_dispersion": dispersion}


def unwrap_rows(X: np.ndarray, labels: np.ndarray, box: Coordinates, out: np.ndarray) -> None:
    """Write the image of each member that the catalogue measures."""
    present, groups = compress_labels(labels)
    block, places = locate_groups(RowBlock(box.embed(X), groups), len(present), box)
    centers, start = finite(places.centers(), "X"), 0
    for values, own, _ in block.slices():
        members = np.flatnonzero(own >= 0)
        targets = centers[own[members]] + places.offsets(values, own)[members]
        out[start + members] = box.images_near(X[start + members], targets)
        start += len(own)


def finite(column: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(column).all():
        raise InvalidInput(f"{name} is so large that a group's total overflows; change its unit.")
    return column

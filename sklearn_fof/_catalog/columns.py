"""Compute the columns of a catalogue, a table with one row for each group, from labelled points.

The columns are a dictionary of arrays, named like the attributes of `GroupCatalog`. *Labels* are
the user's integers, which may have gaps and are negative for noise. *Groups* number the labels that
occur as 0, 1, 2 and so on, with -1 for noise, so a group's number is its index in every column.

A `Coordinates` describes where the points lie: in open space, in a periodic box or cell, or on the
sphere. Means are taken on *embedded* points, which its ``embed`` has mapped onto axes that are each
either periodic or open (not periodic). They are weighted by mass, or equally in a group of mass 0.
A group's *centre* is its mean, converted back to the features of X.

A `RowBlock` holds embedded points with their groups and masses, and a `BlockSource` is one such
block, or many on Dask. `GroupPositions` holds each group's mean, its ``totals`` (its number of
points at index SIZE and its mass at index MASS), and whether it ``spans_box``, that is, goes all
the way round a periodic axis.
"""

import numpy as np

from .._graph.segments import factorize
from .._kernels.catalog.moments import MASS, SIZE
from .._validation.arrays import (
    NOISE_ADVICE,
    check_finite,
    check_labels,
    check_weights,
    read_points,
)
from .._validation.errors import InvalidInput
from .._validation.tables import as_matrix
from .._validation.types import UserInput
from .coordinates import Coordinates
from .moments import BlockSource, GroupPositions, RowBlock, measure_positions, measure_spreads
from .table import COLUMNS, Columns
from .unwrap import locate_groups


def check_particles(
    X: UserInput, labels: UserInput, mass: UserInput, velocity: UserInput
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Check the inputs of a catalogue, and return them as arrays in the same order.

    ``mass`` and ``velocity`` stay None if they were not given. Noise points may have non-finite
    values, which are replaced by 0.
    """
    X = read_points(X, min_rows=0)
    labels = check_labels(labels, "labels", len(X))
    used = labels >= 0
    X = check_finite(X, "X", used, advice=NOISE_ADVICE)
    mass = None if mass is None else check_weights(mass, "mass", len(X), used)
    if velocity is not None:
        velocity = as_matrix(velocity, "velocity")
        if velocity.ndim != 2 or len(velocity) != len(X) or not velocity.shape[1]:
            raise InvalidInput(
                f"velocity must be 2-D, with one row for each of the {len(X)} rows of X and at "
                f"least one column; got shape {velocity.shape}."
            )
        velocity = check_finite(velocity, "velocity", used, advice=NOISE_ADVICE)
    return X, labels, mass, velocity


def compress_labels(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted labels that occur, and each point's group as an int32 (-1 for noise)."""
    clipped = labels.clip(-1)
    # Use a hash table if a lookup table would be over four times as long as the input.
    if clipped.max(initial=0) > 4 * len(labels):
        codes, first_rows = factorize(clipped)
        order = np.argsort(clipped[first_rows])
        distinct, group_of_code = clipped[first_rows[order]], np.empty(len(order), np.int32)
        has_noise = int(distinct[0] < 0)
        group_of_code[order] = np.arange(len(order)) - has_noise
        return distinct[has_noise:], group_of_code[codes]
    # The lookup tables have one extra entry at the end, which is the one that -1 indexes.
    occurs = np.zeros(clipped.max(initial=-1) + 2, bool)
    occurs[clipped] = True
    present = np.flatnonzero(occurs[:-1])
    if len(present) < len(occurs) - 1:  # Labels without gaps need no renumbering.
        clipped = np.append(np.cumsum(occurs[:-1]) - 1, -1)[clipped]
    return present, clipped.astype(np.int32)


def measure_rows(
    X: np.ndarray,
    labels: np.ndarray,
    mass: np.ndarray | None,
    velocity: np.ndarray | None,
    coordinates: Coordinates,
    shapes: bool,
) -> tuple[Columns, np.ndarray]:
    """Return the columns of the catalogue of points in memory, and the group of each point.

    The arrays are those of `check_particles`. ``shapes`` asks for each group's gyration tensor, the
    mean outer product of its members' offsets from its centre.
    """
    present, groups = compress_labels(labels)
    # `locate_groups` may move points to other periodic images to put a group in one piece. So the
    # block that it returns must be used from here on.
    block, group_positions = locate_groups(
        RowBlock(coordinates.embed(X), groups, mass), len(present), coordinates
    )
    columns = measure_columns(present, block, group_positions, shapes)
    if velocity is not None:
        columns |= measure_velocities(
            len(present), RowBlock(velocity, groups, mass), velocity.shape[1]
        )
    return columns, groups


def measure_columns(
    labels: np.ndarray, points: BlockSource, group_positions: GroupPositions, shapes: bool
) -> Columns:
    """Return the columns of a catalogue, with None for the two that describe velocities.

    ``labels`` has one label for each group, and ``group_positions`` must have been measured on
    these embedded ``points``. The gyration tensor is None unless ``shapes`` is true.
    """
    # ``radius`` is the largest distance from the centre, and ``rms`` the root mean square one.
    spreads = measure_spreads(points, group_positions, shapes)
    return dict.fromkeys(COLUMNS) | {
        "label": labels,
        "size": group_positions.totals[:, SIZE].astype(np.intp),
        "mass": check_overflow(group_positions.totals[:, MASS].copy(), "mass"),
        "center": group_positions.centers(),
        "radius": check_overflow(spreads.radius, "X"),
        "gyration_radius": spreads.rms,
        "gyration_tensor": None if spreads.tensor is None else check_overflow(spreads.tensor, "X"),
        "spans_box": group_positions.spans_box,
    }


def measure_velocities(n_groups: int, velocities: BlockSource, n_components: int) -> Columns:
    """Return the columns of mean velocity and velocity dispersion.

    These are each group's centre in the space of velocities, and its root mean square distance from
    that centre.
    """
    group_positions = measure_positions(velocities, n_groups, Coordinates.open(n_components))
    dispersion = check_overflow(measure_spreads(velocities, group_positions).rms, "velocity")
    return {"velocity": group_positions.centers(), "velocity_dispersion": dispersion}


def unwrap_rows(X: np.ndarray, labels: np.ndarray, box: Coordinates, out: np.ndarray) -> None:
    """Write to ``out`` the periodic image of each point that puts its group in one piece.

    A catalogue without masses measures the same images, and each group's images lie around the
    centre that it reports for the group. ``box`` describes the periodic box or cell. The rows of
    noise points in ``out`` are left as they are.
    """
    present, groups = compress_labels(labels)
    block, group_positions = locate_groups(RowBlock(box.embed(X), groups), len(present), box)
    centers, start = check_overflow(group_positions.centers(), "X"), 0
    for values, batch_groups, _masses in block.iter_batches():
        members = np.flatnonzero(batch_groups >= 0)
        # Centre plus offset carries rounding errors, so it only serves to choose the image.
        targets = (
            centers[batch_groups[members]] + group_positions.offsets(values, batch_groups)[members]
        )
        out[start + members] = box.images_near(X[start + members], targets)
        start += len(batch_groups)


def check_overflow(column: np.ndarray, name: str) -> np.ndarray:
    """Return the column if it is finite, and otherwise blame the argument called ``name``."""
    if not np.isfinite(column).all():
        raise InvalidInput(
            f"{name} is so large that measuring a group overflows float64. Give it in a larger "
            "unit, so that its values are smaller."
        )
    return column

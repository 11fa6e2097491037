"""Project points, the centres of their groups and their periodic box onto two features.

The box is either orthorhombic (one period for each feature) or a triclinic cell (a matrix of
lattice vectors). An *open* axis or direction is one that is not periodic.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._catalog.centers import box_centers
from .._catalog.columns import compress_labels
from .._catalog.coordinates import CellCoordinates, Coordinates, box_coordinates
from .._validation.boxsize import check_box
from .._validation.types import UserInput


class Projection(NamedTuple):
    """What a plot of groups draws. The last axis of each array holds the two features."""

    points: np.ndarray  # They have been wrapped into the box.
    centers: np.ndarray
    outline: np.ndarray | None  # These are the two ends of each edge, or None if no box shows.


def project(
    X: np.ndarray, labels: np.ndarray, columns: list[int], boxsize: UserInput, n_centers: int
) -> Projection:
    """Project onto two ``columns``, with the centres of the ``n_centers`` largest groups."""
    periods, cell, _ = check_box(boxsize, X.shape[1])
    # With periodic boundaries, the other features decide where a long group is unwrapped, so the
    # columns are selected last. A feature that is not periodic has a period of inf.
    is_open = cell is None and np.isinf(periods[columns]).all()
    needed, shown = (columns, slice(None)) if is_open else (list(range(X.shape[1])), columns)
    X = X[:, needed]  # This is a copy, which `wrap_inside` may overwrite.
    # Along an axis of period L, the box starts at -L/2 if the points lie in [-L/2, L/2] and some
    # are negative, and otherwise at 0.
    box = box_coordinates(periods[needed], cell).with_origins_for(X)
    X = box.wrap_inside(X)
    centers, points = centers_of_largest_groups(X, labels, n_centers, box), X[:, shown]
    return Projection(points, centers[:, shown], None if is_open else outline(box, columns, points))


def outline(box: Coordinates, columns: list[int], points: np.ndarray) -> np.ndarray | None:
    """Return the edges of the box, seen along all the other features, of shape (n_edges, 2, 2).

    If only one direction in the plot is periodic, return its faces, as long as the ``points`` span.
    """
    if isinstance(box, CellCoordinates):
        vectors = box.lattice.cell_vectors
        corner, vectors = (box.origins[: len(vectors)] @ vectors)[columns], vectors[:, columns]
    else:
        periods = box.periods[columns]
        corner, vectors = box.origins[columns], np.diag(np.where(np.isinf(periods), 0, periods))
    vectors = vectors[vectors.any(axis=1)]
    if not len(vectors):
        return None
    directions, drawn = vectors / np.hypot(*vectors.T)[:, None], range(len(vectors))
    across = np.array([-directions[0, 1], directions[0, 0]])
    if np.abs(directions @ across).max() < 1e-9:
        offsets = (points - corner) @ across
        corner, drawn = corner + offsets.min() * across, range(len(vectors), len(vectors) + 1)
        vectors = np.vstack([vectors, np.ptp(offsets) * across])
    # An edge runs along one vector, from a corner that is reached without that vector.
    choices = np.array(list(itertools.product([0, 1], repeat=len(vectors))))
    starts = [(corner + choices[choices[:, k] == 0] @ vectors, vectors[k]) for k in drawn]
    return np.concatenate([np.stack([start, start + step], axis=1) for start, step in starts])


def centers_of_largest_groups(
    points: np.ndarray, labels: np.ndarray, n_centers: int, box: Coordinates
) -> np.ndarray:
    """Return the centres of up to ``n_centers`` groups of two or more points, largest first."""
    _, groups = compress_labels(labels)  # These run from 0 without gaps, with -1 for noise.
    sizes = np.bincount(groups + 1)[1:]
    chosen = np.argsort(-sizes, kind="stable")[: min(n_centers, np.count_nonzero(sizes > 1))]
    # Relabel the chosen groups by rank, and the rest as noise. The extra last entry maps -1 to -1.
    ranks = np.full(len(sizes) + 1, -1, np.int32)
    ranks[chosen] = np.arange(len(chosen))
    # Each centre is the mean of a group, after unwrapping it across the periodic boundaries.
    return box_centers(points, ranks[groups], len(chosen), box)

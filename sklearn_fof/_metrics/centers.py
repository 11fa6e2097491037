"""Mean positions: in a box, on the sphere, or of sparse rows."""

import numpy as np
from scipy import sparse

from .._checks.conversion import dense
from .._checks.types import Rows
from .._engine.coordinates import SKY, Coordinates
from .._engine.moments import Block
from .._engine.periodic import fold
from .._engine.sphere import angles, convert_in_chunks, place_galaxies
from .._engine.threads import Workers
from .._kernels.layout import DEPTH, STRETCH
from .pieces import locate


def box_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    if not isinstance(X, np.ndarray):
        rows = np.flatnonzero(labels >= 0)
        shares = 1 / np.bincount(labels[rows])[labels[rows]]
        means = sparse.csr_matrix((shares, (labels[rows], rows)), (n_groups, len(labels)))
        return (means @ X).toarray()
    block = Block(box.embed(X), labels.astype(np.int32, copy=False))
    return locate(block, n_groups, box.around(X))[1].centers()


def centers_of_present(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Means that skip NaN, and are NaN only where a whole group is."""
    X = dense(X)
    parts = np.nan_to_num(X), 1.0 - np.isnan(X)
    means, shares = (box_centers(part, labels, n_groups, box) for part in parts)
    return np.divide(means, shares, out=np.full_like(means, np.nan), where=shares > 0.5 / len(X))


def sky_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Latitude and longitude, in radians, of each group's mean unit vector."""
    return box_centers(X, labels, n_groups, SKY)


def galaxy_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Right ascension and declination of each group's mean direction, and its mean distance."""
    points = convert_in_chunks(place_galaxies, X, STRETCH + 1, Workers())
    means = box_centers(points, labels, n_groups, Coordinates.open(STRETCH + 1))
    declination, right_ascension = map(np.degrees, angles(means[:, :DEPTH]))
    fold(right_ascension, 0.0, 360.0)
    return np.column_stack([right_ascension, declination, means[:, DEPTH]])

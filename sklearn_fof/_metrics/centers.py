"""Mean positions: in a box, on the sphere, or of sparse rows."""

import numpy as np
from scipy import sparse

from .._checks.conversion import dense
from .._checks.types import Rows
from .._engine.moments import Block, group_moments
from .._engine.periodic import box_origins, fold
from .._engine.space import bounds, wrap
from .._engine.sphere import Haversine, angles, convert_in_chunks, place_galaxies
from .._engine.threads import Workers
from .._kernels.layout import DEPTH, STRETCH


def box_centers(X: Rows, labels: np.ndarray, n_groups: int, periods: np.ndarray) -> np.ndarray:
    if not isinstance(X, np.ndarray):
        rows = np.flatnonzero(labels >= 0)
        shares = 1 / np.bincount(labels[rows])[labels[rows]]
        means = sparse.csr_matrix((shares, (labels[rows], rows)), (n_groups, len(labels)))
        return (means @ X).toarray()
    origins = box_origins(*bounds(X), periods)
    block = Block(wrap(X, periods), labels.astype(np.int32, copy=False))
    return group_moments(block, n_groups, periods, origins, spread=False).mean


def centers_of_present(
    X: Rows, labels: np.ndarray, n_groups: int, periods: np.ndarray
) -> np.ndarray:
    """Means that skip NaN, and are NaN only where a whole group is."""
    X = dense(X)
    parts = np.nan_to_num(X), 1.0 - np.isnan(X)
    means, shares = (box_centers(part, labels, n_groups, periods) for part in parts)
    return np.divide(means, shares, out=np.full_like(means, np.nan), where=shares > 0.5 / len(X))


def sky_centers(X: Rows, labels: np.ndarray, n_groups: int, periods: np.ndarray) -> np.ndarray:
    """Latitude and longitude, in radians, of each group's mean unit vector."""
    vectors = Haversine.of(3).embed(X, Workers())
    latitude, longitude = angles(box_centers(vectors, labels, n_groups, np.full(3, np.inf)))
    turn = np.array([2 * np.pi])
    # float32 rounds half a turn to just beyond it.
    lowest, highest = (end * (1 - 1e-7) for end in bounds(X[:, 1:]))
    fold(longitude, box_origins(lowest, highest, turn)[0], turn[0])
    return np.column_stack([latitude, longitude])


def galaxy_centers(X: Rows, labels: np.ndarray, n_groups: int, periods: np.ndarray) -> np.ndarray:
    """Right ascension and declination of each group's mean direction, and its mean distance."""
    points = convert_in_chunks(place_galaxies, X, STRETCH + 1, Workers())
    means = box_centers(points, labels, n_groups, np.full(STRETCH + 1, np.inf))
    declination, right_ascension = map(np.degrees, angles(means[:, :DEPTH]))
    fold(right_ascension, 0.0, 360.0)
    return np.column_stack([right_ascension, declination, means[:, DEPTH]])

"""Mean positions: in a box, on the sphere, or of sparse rows."""

import numpy as np
from scipy import sparse

from .._geometry.redshift import embed_galaxies
from .._geometry.sphere import latitude_longitude
from .._index.rows import as_dense
from .._kernels.tree.rdist_redshift import RADIAL_AXIS, SCALE_AXIS
from .._runtime.parallel import Workers, convert_in_batches
from .._validation.types import Rows
from .coordinates import SKY_COORDINATES, Coordinates
from .moments import RowBlock
from .periodic_gaps import fold
from .unwrap_triclinic import locate_groups


def box_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    if not isinstance(X, np.ndarray):
        rows = np.flatnonzero(labels >= 0)
        shares = 1 / np.bincount(labels[rows])[labels[rows]]
        means = sparse.csr_matrix((shares, (labels[rows], rows)), (n_groups, len(labels)))
        return (means @ X).toarray()
    block = RowBlock(box.embed(X), labels.astype(np.int32, copy=False))
    return locate_groups(block, n_groups, box.with_origins_for(X))[1].centers()


def nan_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Means that skip NaN, and are NaN only where a whole group is."""
    X = as_dense(X)
    parts = np.nan_to_num(X), 1.0 - np.isnan(X)
    means, shares = (box_centers(part, labels, n_groups, box) for part in parts)
    return np.divide(means, shares, out=np.full_like(means, np.nan), where=shares > 0.5 / len(X))


def sky_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Latitude and longitude, in radians, of each group's mean unit vector."""
    return box_centers(X, labels, n_groups, SKY_COORDINATES)


def galaxy_centers(X: Rows, labels: np.ndarray, n_groups: int, box: Coordinates) -> np.ndarray:
    """Right ascension and declination of each group's mean direction, and its mean distance."""
    points = convert_in_batches(embed_galaxies, X, SCALE_AXIS + 1, Workers())
    means = box_centers(points, labels, n_groups, Coordinates.open(SCALE_AXIS + 1))
    declination, right_ascension = map(np.degrees, latitude_longitude(means[:, :RADIAL_AXIS]))
    fold(right_ascension, 0.0, 360.0)
    return np.column_stack([right_ascension, declination, means[:, RADIAL_AXIS]])

"""Compute ``cluster_centers_``, the unweighted mean of each group, as different metrics define it.

All the functions take the same arguments, so that a metric can name any of them, and all return
one row for each group. ``labels`` gives each row's group, from 0 to ``n_groups - 1``, or -1 for
noise; no group may be empty.

``coordinates`` describes the geometry: open space, a periodic box or oblique cell, or the sphere.
It *embeds* the points in axes along which means can be taken one at a time, such as fractions of
the cell's vectors, or unit vectors on the sphere. It then converts those means back to the columns
of ``X``.
"""

import numpy as np
from scipy import sparse

from .._geometry.redshift import embed_galaxies
from .._geometry.sphere import latitude_longitude
from .._kernels.tree.rdist_redshift import RADIAL_AXIS, SCALE_AXIS
from .._runtime.parallel import Workers, convert_in_batches
from .._validation.types import Rows
from .coordinates import Coordinates
from .moments import RowBlock
from .periodic_gaps import wrap_in_place
from .unwrap import locate_groups


def box_centers(X: Rows, labels: np.ndarray, n_groups: int, coordinates: Coordinates) -> np.ndarray:
    """Return the mean of each group, after unwrapping any that crosses a periodic boundary.

    A sparse ``X`` is never periodic, so ``coordinates`` is ignored for it. The result is always
    dense.
    """
    if not isinstance(X, np.ndarray):
        rows = np.flatnonzero(labels >= 0)
        weights = 1 / np.bincount(labels[rows])[labels[rows]]
        averaging = sparse.csr_matrix((weights, (labels[rows], rows)), (n_groups, len(labels)))
        return (averaging @ X).toarray()
    if X.dtype.kind != "f":  # X holds bits or integers.
        X = X.astype(np.float32 if X.dtype == bool else np.float64)
    block = RowBlock(values=coordinates.embed(X), groups=labels.astype(np.int32, copy=False))
    # `with_origins_for` chooses the range in which centres are reported on an axis of period L. It
    # starts at 0, or at -L/2 if the points are in a box that is centred on 0.
    _, group_positions = locate_groups(block, n_groups, coordinates.with_origins_for(X))
    return group_positions.centers()


def nan_centers(
    X: Rows,
    labels: np.ndarray,
    n_groups: int,
    coordinates: Coordinates,
    absent_is_missing: bool = False,
) -> np.ndarray:
    """Return the mean of each group, skipping NaN. A feature that all members lack gives NaN.

    With ``absent_is_missing``, the values that a sparse X does not store are skipped too.
    """

    def mean_of(values: np.ndarray) -> np.ndarray:
        """Return the means of a matrix that stores these values in place of those of X."""
        if not isinstance(X, np.ndarray):
            values = sparse.csr_matrix((values, X.indices, X.indptr), X.shape)
        return box_centers(values, labels, n_groups, coordinates)

    # Take the mean with 0 for NaN, and divide it by the fraction of the values that are present.
    stored = X if isinstance(X, np.ndarray) else X.data
    means, is_nan = mean_of(np.nan_to_num(stored)), np.isnan(stored)
    if isinstance(X, np.ndarray) or absent_is_missing:
        fractions = mean_of(1.0 - is_nan)
    else:
        fractions = 1 - mean_of(1.0 * is_nan)
    # A true fraction is 0 or at least 1 / len(labels), so anything below half of that is rounding.
    any_present = fractions > 0.5 / len(labels)
    return np.divide(means, fractions, out=np.full_like(means, np.nan), where=any_present)


def galaxy_centers(
    X: Rows, labels: np.ndarray, n_groups: int, coordinates: Coordinates
) -> np.ndarray:
    """Return the right ascension and declination of each group's mean direction, and mean distance.

    The columns of ``X`` are right ascension, declination, distance and length scale, which is a
    factor on the galaxy's linking lengths. All angles are in degrees, and ``coordinates`` is
    ignored.
    """
    # An embedded galaxy is a unit vector, then the distance at RADIAL_AXIS (3), and last the length
    # scale at SCALE_AXIS (4). `Workers()` converts them on this thread.
    points = convert_in_batches(embed_galaxies, X, SCALE_AXIS + 1, Workers())
    means = box_centers(points, labels, n_groups, Coordinates.open(SCALE_AXIS + 1))
    declination, right_ascension = map(np.degrees, latitude_longitude(means[:, :RADIAL_AXIS]))
    wrap_in_place(right_ascension, origin=0.0, period=360.0)
    return np.column_stack([right_ascension, declination, means[:, RADIAL_AXIS]])

"""Check the distances in a ``metric="precomputed"`` matrix, or those that a callable returns.

A matrix, of type `Rows`, is a 2-D array or a CSR matrix. A distance of inf means that two points
are never linked directly, and so does an entry that a sparse matrix does not store. A distance that
is below 0 by rounding alone is accepted.

``used`` is a boolean mask of the points that take part in the fit, or None if all do. Distances to
and from the other points may be NaN.
"""

import itertools
import math

import numpy as np
from scipy import sparse

from .._runtime.parallel import batches
from .conversion import as_array
from .errors import InvalidInput
from .tables import column_names, table_columns
from .types import Rows, UserInput

# How far below 0 a distance such as one minus a similarity may fall by rounding, if it was computed
# in float64 or in float32.
TOLERANCE_FLOAT64 = 1e-12
TOLERANCE_FLOAT32 = 1e-5

# Distances are checked in batches of rows that hold about this many values.
VALUES_PER_BATCH = 1 << 20

# The advice for what looks like a condensed distance matrix, with or without "precomputed".
SQUAREFORM_ADVICE = "If X comes from pdist, pass scipy.spatial.distance.squareform(X)."
SQUAREFORM_AND_METRIC_ADVICE = (
    'If X comes from pdist, pass scipy.spatial.distance.squareform(X) and metric="precomputed".'
)


def clearly_negative(values: np.ndarray) -> bool:
    """Return whether any distance is further below 0 than rounding can explain.

    A value that float32 holds exactly gets the wider tolerance, since it may have been computed in
    float32, whatever its present type.
    """
    negative = values[values < -TOLERANCE_FLOAT64]
    return bool(
        np.any(negative < -TOLERANCE_FLOAT32) or np.any(negative.astype(np.float32) != negative)
    )


def advise_on_distances(X: UserInput) -> str:
    """Return the error message for an unreadable ``X`` of a known kind, or else an empty string.

    A table may have a column of row names. A vector may be the condensed form of a distance matrix,
    which SciPy's ``pdist`` returns.
    """
    if names := column_names(X):
        first_column = as_array(table_columns(X, "X")[0][1], "X")
        if len(names) != len(X) + 1 or not all(isinstance(item, str) for item in first_column):
            return ""
        return (
            f"metric='precomputed' needs a square table of numbers, but the first column, "
            f"{names[0]!r}, holds names. Drop it, or in pandas read the file with index_col=0."
        )
    if sparse.issparse(X) or as_array(X, "X").ndim != 1:
        return ""
    return f"metric='precomputed' needs a square matrix, but X is a vector. {SQUAREFORM_ADVICE}"


def may_be_condensed(X: UserInput) -> bool:
    """Return whether ``X`` is a vector with a value for each pair of some number of points."""
    if not isinstance(X, np.ndarray) or X.ndim != 1 or X.dtype.kind != "f":
        return False
    n_points = math.isqrt(2 * len(X)) + 1
    return len(X) == n_points * (n_points - 1) // 2 > 0


def check_sparse_distances(given: UserInput, converted: Rows) -> None:
    """Refuse a sparse matrix of distances whose meaning would change on conversion to CSR.

    ``given`` is the user's matrix, and ``converted`` is its CSR form with duplicates summed. Which
    entries are stored matters as much as their values, since a stored 0 is a distance of 0.
    """
    if given.format in ("bsr", "dia"):
        raise InvalidInput(
            f"With metric='precomputed', a sparse X cannot be in {given.format} format, which "
            "does not tell a distance of 0 from an absent one. Build it as CSR."
        )
    if given.nnz != converted.size:  # For a sparse matrix, ``size`` is the same as ``nnz``.
        raise InvalidInput(
            "With metric='precomputed', a sparse X cannot store the same entry X[i, j] twice: "
            "SciPy would add the two distances. Remove the duplicate entries."
        )


def check_distances(X: Rows) -> None:
    """Refuse a matrix that holds NaN or a clearly negative distance. Infinity is allowed.

    Values that are below 0 by rounding alone are left unchanged, and the fit treats them as 0.
    """
    values = X if isinstance(X, np.ndarray) else X.data
    for start, stop in row_batches(values):
        lowest = values[start:stop].min(initial=0)
        if np.isnan(lowest):
            cure = "np.where(np.isnan(X), np.inf, X)"
            if values is not X:
                cure = "in a CSR matrix, X.data[np.isnan(X.data)] = np.inf"
            raise InvalidInput(
                "Input X contains NaN or a missing value. With metric='precomputed', write inf for "
                f"a pair that has no distance: {cure}."
            )
        if lowest < 0 and clearly_negative(values[start:stop]):
            raise InvalidInput(
                "Negative values in data passed as X: with metric='precomputed', X must hold "
                "distances, which cannot be negative. If it holds similarities or correlations S, "
                "pass 1 - S."
            )


def row_batches(values: np.ndarray) -> list[tuple[int, int]]:
    """Return (start, stop) ranges of rows that hold about `VALUES_PER_BATCH` values each."""
    return batches(len(values), VALUES_PER_BATCH * len(values) // (values.size + 1) + 1)


def require_square(X: Rows) -> None:
    """Refuse a matrix of distances that is not square."""
    if X.shape[0] != X.shape[1]:
        advice = f" {SQUAREFORM_ADVICE}" if 1 in X.shape else ""
        raise InvalidInput(
            f"metric='precomputed' needs X to be square; got shape {X.shape}.{advice}"
        )


def complete_distance_matrix(X: Rows, used: np.ndarray | None) -> Rows:
    """Return the full square matrix of distances. The input is never changed.

    If only one triangle is given, it is mirrored. A triangle of a dense matrix counts as not given
    if, between the used points, it is all NaN, all inf or all 0, and the other triangle is not all
    that same value. NaN in the row or the column of an unused point becomes inf.
    """
    require_square(X)
    if not isinstance(X, np.ndarray):
        return complete_sparse_matrix(X, used)
    rows = np.arange(len(X)) if used is None else np.flatnonzero(used)
    # ``fill`` is the value of a triangle that was not given. If the triangles hold two different
    # such values, the one later in the list is kept, since it is more plausible as a distance.
    for fill, matrix in itertools.product([np.nan, np.inf, 0], [X, X.T]):
        if lacks_upper_triangle(matrix, rows, fill):
            X = np.where(np.tri(len(X), dtype=bool), matrix, matrix.T)
            # The diagonal may hold the fill value too, so NaN and +inf become 0 there.
            np.fill_diagonal(X, np.nan_to_num(X.diagonal(), posinf=0, neginf=-np.inf))
            break
    if used is not None and (unused_nan := np.isnan(X) & ~np.outer(used, used)).any():
        X = np.where(unused_nan, X.dtype.type(np.inf), X)
    return X


def lacks_upper_triangle(matrix: np.ndarray, rows: np.ndarray, fill: float) -> bool:
    """Return whether all entries above the diagonal are ``fill``, and not all of those below it."""
    return upper_triangle_is(matrix, rows, fill) and not upper_triangle_is(matrix.T, rows, fill)


def upper_triangle_is(matrix: np.ndarray, rows: np.ndarray, fill: float) -> bool:
    """Return whether all entries above the diagonal are ``fill``, among the points in ``rows``."""
    for k in range(len(rows) - 1):
        values = matrix[rows[k], rows[k + 1 :]]
        if not (np.isnan(values) if np.isnan(fill) else values == fill).all():
            return False
    return True


def complete_sparse_matrix(X: sparse.csr_matrix, used: np.ndarray | None) -> sparse.csr_matrix:
    """Return the sparse matrix, mirrored if it stores entries on only one side of the diagonal.

    NaN in the row or the column of an unused point becomes inf.
    """
    rows = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr))
    columns, values = X.indices, X.data
    if used is not None:
        values = np.where(np.isnan(values) & ~(used[rows] & used[columns]), np.inf, values)
    # There is nothing to mirror if both triangles have entries, or if neither has.
    if (rows < columns).any() == (rows > columns).any():
        return sparse.csr_matrix((values, columns, X.indptr), X.shape)
    off_diagonal = rows != columns
    indices = np.append(rows, columns[off_diagonal]), np.append(columns, rows[off_diagonal])
    return sparse.csr_matrix((np.append(values, values[off_diagonal]), indices), X.shape)

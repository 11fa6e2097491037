"""Distances that the user gives, as a matrix or through a callable."""

import itertools

import numpy as np
from scipy import sparse

from .._runtime.parallel import batches
from .conversion import as_array
from .errors import InvalidInput
from .types import Rows, UserInput

# How far below 0 one minus a similarity may fall by rounding, in each precision.
ROUNDING_64 = 1e-12
ROUNDING_32 = 1e-5

# The values in one block of rows.
BLOCK = 1 << 20

SQUAREFORM = "If X comes from pdist, pass scipy.spatial.distance.squareform(X)."


def clearly_negative(values: np.ndarray) -> bool:
    """A value that float32 can hold may have been computed in it, whatever its type is now."""
    below = values[values < -ROUNDING_64]
    return bool(np.any(below < -ROUNDING_32) or np.any(below.astype(np.float32) != below))


def advise_on_condensed(X: UserInput) -> str:
    if sparse.issparse(X) or as_array(X, "X").ndim != 1:
        return ""
    return f"metric='precomputed' needs a square matrix, but X is a vector. {SQUAREFORM}"


def check_graph(given: UserInput, converted: Rows) -> None:
    """In a sparse matrix of distances, what is stored matters as much as its value."""
    if given.format in ("bsr", "dia"):
        raise InvalidInput(
            f"With metric='precomputed', a sparse X cannot be in {given.format} format, which "
            "does not tell a distance of 0 from an absent one. Build it as CSR."
        )
    if given.nnz != converted.size:
        raise InvalidInput(
            "With metric='precomputed', a sparse X cannot list a pair twice: SciPy would add the "
            "two distances."
        )


def check_distances(X: Rows) -> None:
    """Infinity is out of reach. What is only just below 0 stays, to be read as 0."""
    values = X if isinstance(X, np.ndarray) else X.data
    for start, stop in row_blocks(values):
        lowest = values[start:stop].min(initial=0)
        if np.isnan(lowest):
            raise InvalidInput("Input X contains NaN or a missing value.")
        if lowest < 0 and clearly_negative(values[start:stop]):
            raise InvalidInput(
                "Negative values in data passed as X: metric='precomputed' takes distances."
            )


def row_blocks(values: np.ndarray) -> list[tuple[int, int]]:
    return batches(len(values), BLOCK * len(values) // (values.size + 1) + 1)


def complete_distance_matrix(X: Rows, used: np.ndarray | None) -> Rows:
    """Mirror a lone triangle, and put the points that are not ``used`` out of reach of NaN."""
    if X.shape[0] != X.shape[1]:
        advice = f" {SQUAREFORM}" if 1 in X.shape else ""
        raise InvalidInput(f"metric='precomputed' needs X to be square; got {X.shape}.{advice}")
    if not isinstance(X, np.ndarray):
        return complete_graph(X, used)
    rows = np.arange(len(X)) if used is None else np.flatnonzero(used)
    # Where each triangle has a filler of its own, the less likely distance is the filler.
    for filler, matrix in itertools.product([np.nan, np.inf, 0], [X, X.T]):
        if upper_is_all(matrix, rows, filler) and not upper_is_all(matrix.T, rows, filler):
            X = np.where(np.tri(len(X), dtype=bool), matrix, matrix.T)
            np.fill_diagonal(X, np.nan_to_num(X.diagonal(), posinf=0, neginf=-np.inf))
            break
    if used is not None and (holes := np.isnan(X) & ~np.outer(used, used)).any():
        X = np.where(holes, X.dtype.type(np.inf), X)
    return X


def upper_is_all(matrix: np.ndarray, rows: np.ndarray, filler: float) -> bool:
    for k in range(len(rows) - 1):
        values = matrix[rows[k], rows[k + 1 :]]
        if not (np.isnan(values) if np.isnan(filler) else values == filler).all():
            return False
    return True


def complete_graph(X: sparse.csr_matrix, used: np.ndarray | None) -> sparse.csr_matrix:
    ones, others, values = np.repeat(np.arange(X.shape[0]), np.diff(X.indptr)), X.indices, X.data
    if used is not None:
        values = np.where(np.isnan(values) & ~(used[ones] & used[others]), np.inf, values)
    if (ones < others).any() == (ones > others).any():
        return sparse.csr_matrix((values, others, X.indptr), X.shape)
    off = ones != others
    places = np.append(ones, others[off]), np.append(others, ones[off])
    return sparse.csr_matrix((np.append(values, values[off]), places), X.shape)

"""Warn of a square matrix that does not hold what the metric takes it for.

Under ``metric="precomputed"`` it may hold similarities, or have its rows in another order than its
columns. Under the Euclidean metric, which reads each row as a point, it may hold distances.

``given`` is the user's input, which may be a labelled data frame, and ``X`` is the array or CSR
matrix that was read from it. ``used`` is a mask of the rows that take part in the fit, or None if
all do.
"""

import numpy as np

from .errors import warn_likely_mistake
from .precomputed import TOLERANCE_FLOAT32, row_batches
from .tables import column_names, row_names
from .types import Rows, UserInput

# With fewer rows than this, points may well form a symmetric matrix by chance.
MIN_DISTANCE_MATRIX_ROWS = 5

# How far a computed distance may be from its true value, as a fraction of the largest distance.
# Euclidean distances from dot products in float32 lose half of their digits near 0.
DISTANCE_TOLERANCE = 1e-3


def warn_of_precomputed_input(given: UserInput, X: Rows, used: np.ndarray | None) -> None:
    """Warn if a matrix of distances holds similarities, or has its rows in the wrong order."""
    order = matching_columns(given)
    # A frame may have the right values under an index that means something else. Its diagonal
    # shows that, by being 0 where it stands but not where the labels put it.
    if order is not None and (X.diagonal().any() or not X[np.arange(len(order)), order].any()):
        warn_likely_mistake(
            "The rows and the columns of X have the same names in different orders, but "
            f"metric='precomputed' matches them by position. {advise_on_order(given)}."
        )
        X = X[:, order]
    if holds_similarities(X, used):
        cure = "1 - S" if isinstance(X, np.ndarray) else "1 - S in the stored entries alone"
        warn_likely_mistake(
            "metric='precomputed' needs distances, but X looks like similarities S: it has ones on "
            f"its diagonal, and nothing larger. Pass {cure}, and for a similarity of at least 0.9 "
            "use a length of 0.1."
        )


def warn_of_distances_as_points(given: UserInput, X: Rows, used: np.ndarray | None) -> None:
    """Warn if the points look like a matrix of distances between points."""
    if X.shape[0] != X.shape[1] or X.shape[0] < MIN_DISTANCE_MATRIX_ROWS:
        return
    order = matching_columns(given)
    if holds_distances(X):
        also = ""
    elif order is not None and holds_distances(X[:, order]):
        also = f" Its rows are in another order than its columns, too. {advise_on_order(given)}."
    else:
        return
    warn_likely_mistake(
        "X looks like a matrix of distances: it is square and symmetric, with zeros on its "
        f'diagonal. But each row is read as a point. Pass metric="precomputed".{also}'
    )


def matching_columns(given: UserInput) -> np.ndarray | None:
    """Return the column with each row's name, if a frame has the same names in two orders."""
    rows, columns = row_names(given), column_names(given)
    if rows == columns or sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
        return None
    position = {name: k for k, name in enumerate(columns)}
    return np.array([position[name] for name in rows])


def advise_on_order(frame: UserInput) -> str:
    """Return the sentence, without its full stop, that says how to put a frame in one order."""
    # A CSV file gives numbers in the index, but strings in the header.
    have_one_type = set(frame.index) == set(frame.columns)
    prepare = "" if have_one_type else "X = X.rename(index=str, columns=str) and "
    return f"With {prepare}names = X.index, pass X.loc[names, names]"


def holds_similarities(X: Rows, used: np.ndarray | None) -> bool:
    """Return whether X has ones on its diagonal, nothing larger, and some other entry above 0.

    Up to half of the diagonal may be 0 instead, as the cosine similarity of an empty row is.
    """
    diagonal = X.diagonal() if used is None else X.diagonal()[used]
    is_one = np.abs(diagonal - 1) <= TOLERANCE_FLOAT32
    if not np.all(is_one | (diagonal == 0)) or 2 * is_one.sum() <= len(diagonal):
        return False
    X = X if used is None else X[used][:, used]
    values = X if isinstance(X, np.ndarray) else X.data
    n_positive = sum(np.count_nonzero(values[a:b] > 0) for a, b in row_batches(values))
    return bool(values.max() <= 1 + TOLERANCE_FLOAT32 and n_positive > is_one.sum())


def holds_distances(X: Rows) -> bool:
    """Return whether a square X is symmetric and not negative, with zeros on its diagonal."""
    if np.abs(X.diagonal()).max() > DISTANCE_TOLERANCE * (largest := X.max()) or largest <= 0:
        return False
    tolerance = DISTANCE_TOLERANCE * largest
    if X.min() < -tolerance:
        return False
    ranges = row_batches(X) if isinstance(X, np.ndarray) else [(0, X.shape[0])]
    return all(abs(X[a:b] - X[:, a:b].T).max() <= tolerance for a, b in ranges)

"""Let the Hamming distance compare 64-bit integers, such as hashes, which float64 would round.

That distance only tests values for equality, and the kernels read floats. So the integers are
replaced by floats that are equal wherever the integers are. *Queries* are the new points of
``predict``, and may have another type than the training points.
"""

import numpy as np

from .._runtime.parallel import Workers
from .._validation.conversion import cast_and_compare
from .._validation.types import Rows


def rank_values(sorted_columns: np.ndarray, X: np.ndarray, workers: Workers) -> np.ndarray:
    """Replace each value by its rank among the training values of its column, or -1 if it is new.

    Row k of ``sorted_columns`` holds column k of the training points, in increasing order.
    """
    ranks = np.empty(X.shape[::-1])

    def rank_column(k: int) -> None:
        known = sorted_columns[k]
        values, is_exact = cast_and_compare(X[:, k], known.dtype)
        found = np.searchsorted(known, values)
        ranks[k] = np.where(is_exact & (known.take(found, mode="clip") == values), found, -1)

    workers.map(rank_column, range(X.shape[1]))
    return ranks.T


def stack_ranks(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Stack two matrices of different types, of which at least one holds integers, as floats.

    A value from X equals one from Y in the same column exactly where it did before.
    """
    sorted_columns = np.sort((X if X.dtype.kind in "iu" else Y).T.copy())
    return np.concatenate([rank_values(sorted_columns, rows, Workers()) for rows in (X, Y)])


def as_float_queries(training: Rows, queries: Rows) -> Rows:
    """Return integer queries as floats, for training points that are floats or bits.

    An integer that float64 would round equals no training value, and nor does its replacement.
    """
    if queries.dtype.kind not in "iu":
        return queries
    floats, is_exact = cast_and_compare(queries, np.dtype(np.float64))
    known = np.unique(training if isinstance(training, np.ndarray) else training.data)
    # One candidate is left, since there are more of them than known values. None of them is 0,
    # which a sparse matrix holds without storing it.
    floats[~is_exact] = np.setdiff1d(np.arange(1, len(known) + 2), known)[0]
    return floats

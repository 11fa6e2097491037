"""Select and convert the rows of a matrix of points, which may be dense or sparse.

The type `Rows` is such a matrix: a 2-D NumPy array or a CSR matrix. An argument ``rows`` indexes
its first axis, as in ``X[rows]``.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._runtime.kernels import as_contiguous
from .._runtime.parallel import batches
from .._validation.types import Rows

# Rows in a layout that the compiled distance functions read: C-contiguous floats, a CSR matrix
# with no stored zeros, a C-contiguous uint64 array that packs 64 boolean features to a word, or a
# C-contiguous array of signed integer codes, which stand for the values that "hamming" compares.
PreparedRows: TypeAlias = Rows

# A sparse matrix is made dense about this many values at a time, which is 32 MB of float64.
DENSE_BATCH_VALUES = 1 << 22


class RowMetadata(NamedTuple):
    """The values for each row, besides its coordinates, that decide who its friends are.

    Rows in different *segments* are never friends. The distance of two rows is divided by the mean
    of their *length scales*. The user gives these as ``within`` and ``length_scale``.
    """

    segments: np.ndarray | None = None  # int32; an index is never given a row with -1, for no id
    length_scales: np.ndarray | None = None  # float64

    def take(self, rows: np.ndarray | slice | None) -> "RowMetadata":
        """Return the metadata of the given rows, or of all if ``rows`` is None."""
        if rows is None:
            return self
        return RowMetadata(*(None if values is None else values[rows] for values in self))


NO_METADATA = RowMetadata()


class CountOptions(NamedTuple):
    """What each row adds to the counts of its friends, and which rows need no count of their own.

    By default each row adds 1, and all are counted. The magnitudes of all the multiplicities must
    add up to less than 2**60.
    """

    multiplicities: np.ndarray | None = None  # int64, which may be 0 or negative
    is_skipped: np.ndarray | None = None  # bool; the counts of these rows mean nothing

    def take(self, rows: np.ndarray | slice) -> "CountOptions":
        """Return the options of the given rows."""
        return CountOptions(*(None if values is None else values[rows] for values in self))

    def own_counts(self, n_rows: int) -> np.ndarray:
        """Return a new array of the counts that the rows would have without any other friend."""
        if self.multiplicities is None:
            return np.ones(n_rows, np.int64)
        return self.multiplicities.copy()


PLAIN_COUNT = CountOptions()

# A ``max_count`` that no count reaches. A count that starts at twice this value stays above any
# ``max_count`` that a count could reach.
NO_MAX_COUNT = 2**61


def as_dense(X: Rows) -> np.ndarray:
    """Return a dense array as it is, and a sparse matrix as a new dense array."""
    return X if isinstance(X, np.ndarray) else X.toarray()


def take_rows(X: Rows, rows: np.ndarray | None) -> Rows:
    """Return the given rows of ``X``, or ``X`` itself if ``rows`` is None."""
    return X if rows is None else X[rows]


def dense_batches(X: Rows) -> list[tuple[int, int]]:
    """Split the rows into (start, stop) ranges, each small enough to be made dense."""
    return batches(X.shape[0], DENSE_BATCH_VALUES // X.shape[1] + 1)


def contiguous_rows(points: PreparedRows, rows: np.ndarray | slice) -> PreparedRows:
    """Return the rows at these integer indices or this slice, C-contiguous if they are dense."""
    if not isinstance(points, np.ndarray):
        return points[rows]
    return as_contiguous(points[rows] if isinstance(rows, slice) else points.take(rows, axis=0))

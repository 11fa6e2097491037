"""TODO"""

from typing import TypeAlias

import numpy as np

from .._runtime.kernels import as_contiguous
from .._runtime.parallel import batches
from .._validation.types import Rows

# Rows as a formula reads them: floats in C order, a CSR matrix, or bits packed in uint64.
PreparedRows: TypeAlias = Rows


def as_dense(X: Rows) -> np.ndarray:
    return X if isinstance(X, np.ndarray) else X.toarray()


def take_rows(X: Rows, rows: np.ndarray | None) -> Rows:
    """Some rows, or all of them without a copy."""
    return X if rows is None else X[rows]


def dense_batches(X: Rows) -> list[tuple[int, int]]:
    """Ranges of rows that are small enough to be made dense."""
    return batches(X.shape[0], (1 << 22) // X.shape[1] + 1)


def contiguous_rows(data: PreparedRows, rows: np.ndarray | slice) -> PreparedRows:
    if not isinstance(data, np.ndarray):
        return data[rows]
    return as_contiguous(data[rows] if isinstance(rows, slice) else data.take(rows, axis=0))

"""Collect the pairs that a search finds into the three arrays of a compressed sparse row matrix.

The length of each row must be known before the rows can be filled. So the search first runs to
count them, which also finds a result that is too large before its memory is taken. If the pairs are
few, they are kept meanwhile. Otherwise the search runs again, and writes straight into the result.
Either way, little memory is needed beyond that of the result.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, Workers

# ``add(pairs, distances)`` receives an int32 array of shape (n_pairs, 2), and a float64 for each
# pair. Several threads may call it at once. It may keep or change both arrays.
PairConsumer: TypeAlias = Callable[[np.ndarray, np.ndarray], None]

# The bytes that a pair takes while it is kept, and that an entry takes in the result.
PAIR_BYTES = 16
ENTRY_BYTES = 12


class TooManyEntries(Exception):
    """The matrix would have more entries than are allowed."""


class SearchChanged(Exception):
    """The second run of the search did not find the pairs of the first."""


class CSRArrays(NamedTuple):
    """A sparse matrix, as SciPy's constructors take it. The columns of each row are sorted."""

    data: np.ndarray
    indices: np.ndarray
    indptr: np.ndarray


def collect_pairs(
    search: Callable[[PairConsumer], None],
    shape: tuple[int, int],
    mirrors: bool,
    max_entries: int,
    spare_bytes: int,
    workers: Workers,
) -> CSRArrays:
    """Return the matrix of the (row, column) pairs that ``search(add)`` passes to ``add``.

    With ``mirrors``, each pair also gives the entry with its row and column exchanged. The pairs
    are kept while they take at most ``spare_bytes`` more than half of the result's memory.
    """
    entries_per_pair, lock = 1 + mirrors, threading.Lock()
    max_kept = spare_bytes / (PAIR_BYTES - entries_per_pair * ENTRY_BYTES / 2)
    starts, n_pairs = np.zeros(shape[0] + 1, np.int64), 0
    kept: list[tuple[np.ndarray, np.ndarray]] = []

    def count(pairs: np.ndarray, distances: np.ndarray) -> None:
        nonlocal n_pairs
        with lock:
            n_pairs += len(pairs)
            if entries_per_pair * n_pairs > max_entries:
                raise TooManyEntries
            kernels.csr.count_entries(as_contiguous(pairs), mirrors, starts[1:])
            if n_pairs > max_kept:
                kept.clear()
            elif len(pairs):
                kept.append((pairs, distances))

    search(count)
    n_entries, cursors = entries_per_pair * n_pairs, np.cumsum(starts, out=starts)[:-1].copy()
    index_type = np.int32 if max(n_entries, *shape) < 2**31 else np.int64
    indices, data = np.empty(n_entries, index_type), np.empty(n_entries)

    def place(pairs: np.ndarray, distances: np.ndarray) -> None:
        arrays = as_contiguous(pairs), as_contiguous(distances)
        with lock:
            kernels.csr.place_entries(*arrays, mirrors, cursors, indices, data)

    if n_pairs > max_kept:
        search(place)
    while kept:
        place(*kept.pop())
    if not np.array_equal(cursors, starts[1:]):
        raise SearchChanged

    # Each task sorts the rows that hold about BATCH_SIZE entries.
    cuts = [*np.searchsorted(starts, np.arange(0, n_entries, BATCH_SIZE)).tolist(), shape[0]]
    workers.map(
        lambda k: kernels.csr.sort_rows(starts[cuts[k] : cuts[k + 1] + 1], shape[1], indices, data),
        range(len(cuts) - 1),
    )
    return CSRArrays(data, indices, starts.astype(index_type, copy=False))

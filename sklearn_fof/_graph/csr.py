"""Collect the pairs that a search finds into the three arrays of a compressed sparse row matrix.

The length of each row must be known before the rows can be filled. So the search first runs to
count them, which also finds a result that is too large before its memory is taken. The pairs are
kept meanwhile, unless they are very many. In that case the search runs again, and writes straight
into the result. Either way, the memory that is needed is about 1.5 times the result's at most.
"""

import itertools
import threading
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.memory import temporary_array
from .._runtime.parallel import BATCH_SIZE, Workers

# ``add(pairs, distances)`` receives an int32 array of shape (n_pairs, 2), and a float64 for each
# pair. Several threads may call it at once. It may keep or change both arrays.
PairConsumer: TypeAlias = Callable[[np.ndarray, np.ndarray], None]

# The bytes that a pair takes while it is kept, and that an entry takes in the result.
PAIR_BYTES = 16
ENTRY_BYTES = 12

# The pairs of a symmetric matrix are kept while they take at most this many bytes.
MAX_KEPT_BYTES = 1 << 29

# The most threads that place entries. Each reads all the pairs, and places those of some rows.
MAX_PLACING_THREADS = 8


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

    With ``mirrors``, each pair also gives the entry with its row and column exchanged. The peak
    memory may exceed 1.5 times the result by ``spare_bytes``.
    """
    max_kept, lock = max_kept_pairs(mirrors, max_entries, spare_bytes), threading.Lock()
    starts, n_pairs = np.zeros(shape[0] + 1, np.int64), 0
    kept_pairs: list[np.ndarray] = []
    kept_distances: list[np.ndarray] = []

    def count(pairs: np.ndarray, distances: np.ndarray) -> None:
        nonlocal n_pairs
        pairs = as_contiguous(pairs)
        if n_pairs <= max_kept:  # The memory of this copy returns to the system once it is freed.
            np.copyto(copy := temporary_array(distances.shape, np.float64), distances)
            distances = copy
        with lock:
            n_pairs += len(pairs)
            if (1 + mirrors) * n_pairs > max_entries:
                raise TooManyEntries
            kernels.csr.count_entries(pairs, mirrors, starts[1:])
            kept_pairs.append(pairs)
            kept_distances.append(distances)
            if n_pairs > max_kept:
                kept_pairs.clear()
                kept_distances.clear()

    search(count)
    matrix = UnfilledMatrix(np.cumsum(starts, out=starts), shape, mirrors)
    if n_pairs > max_kept:
        indices, data = matrix.fill_from_search(search)
    else:
        indices, data = matrix.fill_from_batches(kept_pairs, kept_distances, workers)
    workers.map(
        lambda rows: kernels.csr.sort_rows(starts[rows[0] : rows[1] + 1], shape[1], indices, data),
        matrix.split_rows(BATCH_SIZE),
    )
    return CSRArrays(data, indices, starts.astype(indices.dtype, copy=False))


def max_kept_pairs(mirrors: bool, max_entries: int, spare_bytes: int) -> float:
    """Return how many pairs may be kept while they are counted."""
    if mirrors:
        # `UnfilledMatrix.fill_from_batches` needs only 32 bytes for a pair whose entries take 24.
        # But a result that turns out too large must be refused well before its memory is taken.
        return min(MAX_KEPT_BYTES, max_entries * ENTRY_BYTES / 2) / PAIR_BYTES
    return spare_bytes / (PAIR_BYTES - ENTRY_BYTES / 2)


class UnfilledMatrix:
    """A matrix of which only the first place of each row is known, and the end of the last."""

    def __init__(self, starts: np.ndarray, shape: tuple[int, int], mirrors: bool) -> None:
        self.starts, self.n_rows, self.mirrors = starts, shape[0], mirrors
        self.n_entries = int(starts[-1])
        self.index_type = np.int32 if max(self.n_entries, *shape) < 2**31 else np.int64

    def split_rows(self, n_entries: int) -> list[tuple[int, int]]:
        """Return ``(start, stop)`` ranges of rows, which hold about that many entries each."""
        cuts = np.searchsorted(self.starts, np.arange(0, self.n_entries, n_entries)).tolist()
        return list(itertools.pairwise([*cuts, self.n_rows]))

    def fill_from_search(
        self, search: Callable[[PairConsumer], None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run the search again, and return the indices and the data, unsorted within each row."""
        indices, data = np.empty(self.n_entries, self.index_type), np.empty(self.n_entries)
        cursors, lock = self.starts[:-1].copy(), threading.Lock()

        def place(pairs: np.ndarray, distances: np.ndarray) -> None:
            batch = as_contiguous(pairs), as_contiguous(distances), self.mirrors
            with lock:
                kernels.csr.place_entries(*batch, 0, self.n_rows, cursors, indices, data)

        search(place)
        if not np.array_equal(cursors, self.starts[1:]):
            raise SearchChanged
        return indices, data

    def fill_from_batches(
        self, pairs: list[np.ndarray], distances: list[np.ndarray], workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices and the data, unsorted within each row, and empty both lists.

        The distances are placed and freed before the indices are allocated, to save memory.
        """
        n_threads = min(workers.count, MAX_PLACING_THREADS)
        row_ranges = self.split_rows(max(self.n_entries // n_threads + 1, BATCH_SIZE))

        def place(values: list[np.ndarray], indices: np.ndarray, data: np.ndarray) -> None:
            def place_rows(rows: tuple[int, int]) -> None:
                for batch in zip(pairs, values, strict=True):
                    workers.raise_if_stopped()
                    kernels.csr.place_entries(*batch, self.mirrors, *rows, cursors, indices, data)

            cursors = self.starts[:-1].copy()
            workers.map(place_rows, row_ranges)

        place(distances, np.empty(0, self.index_type), data := np.empty(self.n_entries))
        distances.clear()
        indices, nothing = np.empty(self.n_entries, self.index_type), np.empty(0)
        place([nothing] * len(pairs), indices, nothing)
        pairs.clear()
        return indices, data

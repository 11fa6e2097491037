"""Number the distinct values of an array, sort rows by such numbers, and pair rows with ranges.

A *segment* is a set of rows that share a value, such as an id that the user gives as ``within``.
An array ``segments`` holds each row's segment, as an int32 from 0 on. A segment may have no rows.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._runtime import kernels
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, batches

# One call of a kernel handles this many rows, so that Ctrl-C is soon seen.
ROWS_PER_CALL = 8 * BATCH_SIZE


def factorize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct values of a 1-D array of integers, in the order in which they occur.

    Return the int32 number of each row's value, and the first row that has each value.
    """
    n = len(values)
    words = values.view(np.uint64) if values.dtype == np.int64 else values.astype(np.uint64)
    words = as_contiguous(words)
    # Small values index the table directly. The system provides only the pages that are used.
    n_slots, largest = 1 << min((2 * n).bit_length(), 31), int(words.max(initial=0))
    table = np.zeros(min(n_slots, largest + 1), np.int32)
    codes, first_rows, n_codes = np.empty(n, np.int32), np.empty(n, np.int32), 0
    for start, stop in batches(n, ROWS_PER_CALL):
        n_codes = kernels.factorize.factorize(
            words, start, stop, largest >= n_slots, table, codes, first_rows, n_codes
        )
    return codes, first_rows[:n_codes]


def segment_sizes(segments: np.ndarray, n_segments: int = 0) -> np.ndarray:
    """Return the int32 number of rows in each segment, for at least ``n_segments`` of them."""
    sizes = np.zeros(max(int(segments.max(initial=-1)) + 1, n_segments), np.int32)
    kernels.factorize.count_codes(as_contiguous(segments), sizes)
    return sizes


class SortedRows(NamedTuple):
    """Rows sorted by segment. Segment k has the rows ``order[starts[k] : starts[k + 1]]``."""

    order: np.ndarray  # int32; the rows of each segment are in increasing order
    starts: np.ndarray  # int32, of shape (n_segments + 1,)

    @classmethod
    def of(cls, segments: np.ndarray, n_segments: int = 0) -> Self:
        """Sort the rows by a counting sort. The result covers at least ``n_segments`` segments."""
        segments, sizes = as_contiguous(segments), segment_sizes(segments, n_segments)
        starts = np.zeros(len(sizes) + 1, np.int32)
        np.cumsum(sizes, out=starts[1:])
        order, cursors = np.empty(len(segments), np.int32), starts.copy()
        for start, stop in batches(len(segments), ROWS_PER_CALL):
            kernels.factorize.sort_by_code(segments, start, stop, cursors, order)
        return cls(order, starts)

    @property
    def sizes(self) -> np.ndarray:
        """The number of rows in each segment."""
        return np.diff(self.starts)

    def members(self, segments: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of ``(k, row)``, with an entry for each k and each row of ``segments[k]``.

        A segment beyond the last has no rows.
        """
        starts, stops = (self.starts.take(segments + end, mode="clip") for end in (0, 1))
        for items, places in enumerate_ranges(starts, stops):
            yield items, self.order[places]


def split_by_total(sizes: np.ndarray, total: int) -> list[tuple[int, int]]:
    """Split items into consecutive ``(start, stop)`` ranges whose sizes add up to about ``total``.

    A range exceeds that total by less than the size of its last item.
    """
    begins = np.cumsum(sizes, dtype=np.int64) - sizes
    starts = np.flatnonzero(np.diff(begins // total, prepend=-1)).tolist()
    return list(zip(starts, [*starts[1:], len(sizes)], strict=False))


def enumerate_ranges(
    starts: np.ndarray, stops: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield int32 arrays ``(k, j)``, with an entry for each k and ``starts[k] <= j < stops[k]``.

    Each batch holds whole ranges, and about BATCH_SIZE entries unless one range has more.
    """
    sizes = stops - starts
    for first, last in split_by_total(sizes, BATCH_SIZE):
        counts = sizes[first:last]
        # Each range is written after the ones before it, so j is the place plus a constant.
        shifts = (starts[first:last] - (np.cumsum(counts) - counts)).astype(np.int32)
        items = np.repeat(np.arange(first, last, dtype=np.int32), counts)
        if len(items):
            yield items, np.repeat(shifts, counts) + np.arange(len(items), dtype=np.int32)

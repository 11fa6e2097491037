"""Assemble a matrix in compressed sparse row (CSR) form, from entries that come in any order.

Row i of such a matrix has its columns in ``indices[starts[i] : starts[i + 1]]``, and its values at
the same places in ``data``. Entries arrive as ``pairs``, an int32 array of shape (n_pairs, 2) with
a row in the column FIRST and a column in SECOND. If ``mirrors`` is true, each pair also stands for
its mirror image. No entry may come twice.

The entries are seen twice: `count_entries` gives the length of each row, and `place_entries` then
fills the rows. Last, `sort_rows` puts each row's columns in increasing order.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND

# A row of up to this many entries is sorted by counting the lower columns for each, which has no
# branch to mispredict. A longer row gets a radix sort, on this many bits at a time.
SHORT_ROW = 96
RADIX_BITS = 8

# `place_entries` takes this many pairs at a time.
BLOCK_SIZE = 1024


# pythran export count_entries(int32[:, 2] order(C), bool, int64[:])
def count_entries(pairs: np.ndarray, mirrors: bool, counts: np.ndarray) -> None:
    """Add 1 to ``counts[i]`` for each entry in row i."""
    for p in range(len(pairs)):
        i, j = int(pairs[p, FIRST]), int(pairs[p, SECOND])
        assert i >= 0 and j >= 0
        counts[i] += 1
        if mirrors:
            counts[j] += 1


# pythran export place_entries(
#     int32[:, 2] order(C), float64[:], bool, int, int, int64[:], int32[:] or int64[:], float64[:])
def place_entries(
    pairs: np.ndarray,
    values: np.ndarray,
    mirrors: bool,
    first_row: int,
    stop_row: int,
    cursors: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
) -> None:
    """Write each entry to the next free place in its row i, ``cursors[i]``, and advance that.

    Only the rows from ``first_row`` up to ``stop_row`` are filled, so that threads can share the
    work. Nothing is written beyond the end of ``indices`` or of ``data``. So either may be empty,
    and ``values`` is not read if ``data`` is. And if more entries come than were counted, as a
    user's function with random results can cause, no other memory is overwritten.
    """
    # Entry e is pair e // 2, mirrored if e is odd. The entries of a block of pairs that belong to
    # these rows are listed first, without a branch, since one would often be mispredicted.
    selected = np.empty(2 * BLOCK_SIZE, np.int32)
    for block in range(0, len(pairs), BLOCK_SIZE):
        count = 0
        for offset in range(min(BLOCK_SIZE, len(pairs) - block)):
            p = block + offset
            for side in range(1 + int(mirrors)):
                assert p >= 0 and count >= 0
                row = int(pairs[p, side])
                selected[count] = 2 * offset + side
                count += int(row >= first_row) & int(row < stop_row)
        for k in range(count):
            p, side = block + int(selected[k] >> 1), int(selected[k] & 1)
            other_side = 1 - side
            assert p >= 0 and side >= 0 and other_side >= 0
            i = int(pairs[p, side])
            assert i >= 0
            place = np.int64(cursors[i])
            assert place >= 0
            cursors[i] = place + 1
            if place < len(indices):
                indices[place] = pairs[p, other_side]
            if place < len(data):
                data[place] = values[p]


# pythran export sort_rows(int64[:], int, int32[:] or int64[:], float64[:])
def sort_rows(starts: np.ndarray, n_columns: int, indices: np.ndarray, data: np.ndarray) -> None:
    """Sort the entries of some consecutive rows by column, in place.

    ``starts`` has the first place of each of those rows, and then the end of the last.
    """
    longest = 1
    for i in range(len(starts) - 1):
        longest = max(longest, int(starts[i + 1] - starts[i]))
    columns, values = np.empty(longest, np.int32), np.empty(longest)
    cursors = np.empty(1 << RADIX_BITS, np.int32)
    for i in range(len(starts) - 1):
        start, count = int(starts[i]), int(starts[i + 1] - starts[i])
        if count > SHORT_ROW:
            for shift in range(0, 31, RADIX_BITS):
                if n_columns >> shift:
                    copy_row(indices, data, start, count, columns, values)
                    place_by_digit(columns, values, count, shift, cursors, start, indices, data)
        elif count > 1:
            copy_row(indices, data, start, count, columns, values)
            place_by_rank(columns, values, count, start, indices, data)


def copy_row(
    indices: np.ndarray,
    data: np.ndarray,
    start: int,
    count: int,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Copy the ``count`` entries from ``start`` on to the front of ``columns`` and ``values``."""
    for k in range(count):
        place = start + k
        assert place >= 0
        columns[k], values[k] = indices[place], data[place]


def place_by_rank(
    columns: np.ndarray,
    values: np.ndarray,
    count: int,
    start: int,
    indices: np.ndarray,
    data: np.ndarray,
) -> None:
    """Write a copied row back from ``start`` on, in increasing order of column."""
    for k in range(count):
        column, n_lower = np.int32(columns[k]), np.int32(0)
        for other in range(count):
            n_lower += np.int32(columns[other] < column)
        place = start + int(n_lower)
        assert place >= 0
        indices[place], data[place] = column, values[k]


def place_by_digit(
    columns: np.ndarray,
    values: np.ndarray,
    count: int,
    shift: int,
    cursors: np.ndarray,
    start: int,
    indices: np.ndarray,
    data: np.ndarray,
) -> None:
    """Write a copied row back from ``start`` on, in a stable order of one digit of the column.

    The digit is the RADIX_BITS bits from bit ``shift`` on. ``cursors`` is scratch space.
    """
    digit_mask = len(cursors) - 1
    for digit in range(len(cursors)):
        cursors[digit] = 0
    for k in range(count):
        digit = int(columns[k] >> shift) & digit_mask
        assert digit >= 0
        cursors[digit] += 1
    total = 0
    for digit in range(len(cursors)):
        size = int(cursors[digit])
        cursors[digit] = total
        total += size
    for k in range(count):
        digit = int(columns[k] >> shift) & digit_mask
        assert digit >= 0
        place = start + int(cursors[digit])
        assert place >= 0
        cursors[digit] += 1
        indices[place], data[place] = columns[k], values[k]

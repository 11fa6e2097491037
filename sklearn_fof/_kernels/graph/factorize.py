"""Number the distinct values of an integer array, and sort rows by those numbers.

A value's *code* is its number among the distinct values, counted from 0 in the order in which they
first occur. ``get(a, i)`` and ``put(a, i, value)`` read and write ``a[i]``. Like the assertions,
they let Pythran leave out its test for a negative index.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.bit_ops import hash_word
from ..common.counting_sort import advance_cursor, count_keys


# pythran export factorize(uint64[:], int, int, bool, int32[:], int32[:], int32[:], int)
def factorize(
    values: np.ndarray,
    start: int,
    stop: int,
    hashes: bool,
    table: np.ndarray,
    codes: np.ndarray,
    first_rows: np.ndarray,
    n_codes: int,
) -> int:
    """Find the codes of a batch of rows. Batches must come in order.

    Parameters
    ----------
    values : uint64 array of shape (n_rows,)
        The values.
    start, stop : int
        The batch.
    hashes : bool
        If false, each value is its own slot in ``table``, and must be below that array's length.
    table : int32 array
        Each slot holds a code plus 1, or 0 if it is free, as all must be at first. With ``hashes``,
        its length is a power of two above n_rows, and collisions are resolved by linear probing.
    codes : int32 array of shape (n_rows,)
        Output: the code of each row.
    first_rows : int32 array of shape (n_rows,)
        Output: the first row that has each code.
    n_codes : int
        The number of distinct values in the earlier batches.

    Returns
    -------
    int
        The number of distinct values up to the end of this batch.
    """
    slot_mask = len(table) - 1
    for row in range(start, stop):
        assert row >= 0
        value = np.uint64(values[row])
        slot = int((hash_word(value) >> 32) & np.uint64(slot_mask)) if hashes else int(value)
        while hashes and get(table, slot) and values[first_rows[get(table, slot) - 1]] != value:
            slot = (slot + 1) & slot_mask
        if not get(table, slot):
            put(first_rows, n_codes, row)
            n_codes += 1
            put(table, slot, n_codes)
        codes[row] = get(table, slot) - 1
    return n_codes


# pythran export count_codes(int32[:], int32[:])
def count_codes(codes: np.ndarray, counts: np.ndarray) -> None:
    """Add 1 to ``counts[code]`` for each of the ``codes``, none of which may be negative."""
    count_keys(codes, len(codes), counts)


# pythran export sort_by_code(int32[:], int, int, int32[:], int32[:])
def sort_by_code(
    codes: np.ndarray, start: int, stop: int, cursors: np.ndarray, order: np.ndarray
) -> None:
    """Write each row from ``start`` up to ``stop`` to the next place for its code in ``order``.

    ``cursors[code]`` is that place, and is advanced. This is the second pass of a counting sort.
    """
    for row in range(start, stop):
        put(order, advance_cursor(cursors, get(codes, row)), row)

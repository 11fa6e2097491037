"""Find the first occurrence of each row of a matrix, comparing bit for bit, with a hash table.

Dense and sparse rows alike are given as runs of 32-bit words, which need not be equally long: row
``i`` is ``words[starts[i] : starts[i + 1]]``. The words of a sparse row hold its stored values and
their column numbers.
"""

import numpy as np

from ..common.bit_ops import hash_word


# pythran export find_first_occurrences(
#     uint32[:], int64[:], uint32[:], int, int, int32[:], uint64[:], int32[:])
def find_first_occurrences(
    words: np.ndarray,
    starts: np.ndarray,
    multipliers: np.ndarray,
    start: int,
    stop: int,
    table: np.ndarray,
    hashes: np.ndarray,
    firsts: np.ndarray,
) -> None:
    """For each row of a batch, find the lowest row that has the same words.

    Parameters
    ----------
    words : ndarray of shape (n_words,)
        The words of all the rows, one row after another.
    starts : ndarray of shape (n_rows + 1,)
        The index in ``words`` at which each row starts, followed by ``n_words``.
    multipliers : ndarray of shape (n_multipliers,)
        Random multipliers for the hash, at least one for each word of the longest row.
    start, stop : int
        The batch is ``range(start, stop)``. Earlier calls must have covered the rows before it.
    table : ndarray of shape (n_slots,)
        A hash table of the distinct rows so far, with linear probing. It has -1 in its free slots,
        and more slots than there are rows. Updated in place.
    hashes : ndarray of shape (n_rows,)
        On entry, it holds the hashes of the rows before ``start``. The batch's are written here.
    firsts : ndarray of shape (n_rows,)
        Output: for each row ``i`` of the batch, the lowest row with the same words, possibly ``i``.
    """
    for i in range(start, stop):
        row_hash, row_start = np.uint64(0), int(starts[i])
        for k in range(int(starts[i + 1]) - row_start):
            word = word_at(words, row_start + k)
            # The low bits of a float are often 0, so the word's high bits are mixed into them by a
            # shift of about half a word.
            row_hash += np.uint64(np.uint32(word ^ (word >> 15))) * np.uint64(
                word_at(multipliers, k)
            )
        hashes[i] = row_hash
        # The lowest 16 bits are dropped, because `hash_word` scrambles the high bits best.
        slot = int((hash_word(row_hash) >> 16) % np.uint64(len(table)))
        while table[slot] >= 0 and not (
            hashes[table[slot]] == row_hash and same_words(words, starts, i, table[slot])
        ):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = i
        firsts[i] = table[slot]


def word_at(words: np.ndarray, k: int) -> np.uint32:
    """Return ``words[k]``. The assertion makes Pythran omit its test for a negative index."""
    assert k >= 0
    return words[k]


def same_words(words: np.ndarray, starts: np.ndarray, i: int, j: int) -> bool:
    """Return whether rows ``i`` and ``j`` consist of the same words."""
    n_words = starts[i + 1] - starts[i]
    if starts[j + 1] - starts[j] != n_words:
        return False
    unequal_bits = np.uint32(0)
    for k in range(n_words):
        unequal_bits |= word_at(words, starts[i] + k) ^ word_at(words, starts[j] + k)
    return unequal_bits == 0

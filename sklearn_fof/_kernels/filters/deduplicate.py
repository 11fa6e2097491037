"""Find the rows that are copies of an earlier one, by a hash table."""

import numpy as np

from ..common.bit_ops import hash_word


# pythran export find_first_occurrences(
#     uint32[:], int64[:], uint32[:], int, int, int32[:], uint64[:], int32[:])
def find_first_occurrences(
    words: np.ndarray,
    starts: np.ndarray,
    salts: np.ndarray,
    first: int,
    last: int,
    table: np.ndarray,
    hashes: np.ndarray,
    originals: np.ndarray,
) -> None:
    """For a range of rows, write the lowest row that has the same words.

    Row i is ``words[starts[i]:starts[i + 1]]``. ``salts`` are random, one for each word of a row.
    The table has -1 in its free slots, and more slots than there are rows.
    """
    for i in range(first, last):
        key, start = np.uint64(0), int(starts[i])
        for e in range(int(starts[i + 1]) - start):
            word = word_at(words, start + e)
            key += np.uint64(np.uint32(word ^ (word >> 15))) * np.uint64(word_at(salts, e))
        hashes[i] = key
        slot = int((hash_word(key) >> 16) % np.uint64(len(table)))
        while table[slot] >= 0 and not (
            hashes[table[slot]] == key and same_words(words, starts, i, table[slot])
        ):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot] = i
        originals[i] = table[slot]


def word_at(words: np.ndarray, e: int) -> np.uint32:
    assert e >= 0
    return words[e]


def same_words(words: np.ndarray, starts: np.ndarray, i: int, j: int) -> bool:
    size = starts[i + 1] - starts[i]
    if starts[j + 1] - starts[j] != size:
        return False
    unequal = np.uint32(0)
    for e in range(size):
        unequal |= word_at(words, starts[i] + e) ^ word_at(words, starts[j] + e)
    return unequal == 0

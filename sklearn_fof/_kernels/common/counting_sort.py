"""The two passes of a counting sort: count the keys, and then give each its sorted position.

``keys`` holds a small non-negative integer for each of ``n_items`` items. ``counts`` and
``cursors`` are indexed by key. A key's cursor is the next free position for an item that has that
key. `get` and `put` read and write one element of an array, without Pythran's test for a negative
index.

Many processors do not start a read while the address of an earlier write is unknown. So the loops
read four keys before they write anything, and take the last ``n_items % 4`` keys, which start at
``n_items & ~3``, one at a time.
"""

import numpy as np

from ..common.arrays import get, put


def get_four(keys: np.ndarray, i: int) -> tuple[int, int, int, int]:
    """Return the four keys in ``keys[i : i + 4]``."""
    return get(keys, i), get(keys, i + 1), get(keys, i + 2), get(keys, i + 3)


def advance_cursor(cursors: np.ndarray, key: int) -> int:
    """Add 1 to ``cursors[key]``, and return the value that it had before."""
    position = get(cursors, key)
    put(cursors, key, position + 1)
    return position


def count_keys(keys: np.ndarray, n_items: int, counts: np.ndarray) -> None:
    """Add 1 to ``counts[key]`` for each key in ``keys[:n_items]``."""
    for i in range(0, n_items - 3, 4):
        a, b, c, d = get_four(keys, i)
        advance_cursor(counts, a)
        advance_cursor(counts, b)
        advance_cursor(counts, c)
        advance_cursor(counts, d)
    for i in range(n_items & ~3, n_items):
        advance_cursor(counts, get(keys, i))


def keys_to_positions(keys: np.ndarray, n_items: int, cursors: np.ndarray) -> None:
    """Replace each key in ``keys[:n_items]`` by the value of its cursor, and advance the cursor."""
    for i in range(0, n_items - 3, 4):
        a, b, c, d = get_four(keys, i)
        put(keys, i, advance_cursor(cursors, a))
        put(keys, i + 1, advance_cursor(cursors, b))
        put(keys, i + 2, advance_cursor(cursors, c))
        put(keys, i + 3, advance_cursor(cursors, d))
    for i in range(n_items & ~3, n_items):
        put(keys, i, advance_cursor(cursors, get(keys, i)))

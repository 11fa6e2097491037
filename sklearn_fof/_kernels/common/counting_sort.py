"""The loops of a counting sort.

Many processors let no read pass a write whose place is not yet known, so keys are read four ahead.
"""

import numpy as np

from ..common.arrays import get, put


def get_four(keys: np.ndarray, i: int) -> tuple[int, int, int, int]:
    return get(keys, i), get(keys, i + 1), get(keys, i + 2), get(keys, i + 3)


def advance_cursor(cursors: np.ndarray, key: int) -> int:
    turn = get(cursors, key)
    put(cursors, key, turn + 1)
    return turn


def count_keys(keys: np.ndarray, count: int, tally: np.ndarray) -> None:
    for i in range(0, count - 3, 4):
        a, b, c, d = get_four(keys, i)
        advance_cursor(tally, a)
        advance_cursor(tally, b)
        advance_cursor(tally, c)
        advance_cursor(tally, d)
    for i in range(count & ~3, count):
        advance_cursor(tally, get(keys, i))


def keys_to_positions(keys: np.ndarray, count: int, cursors: np.ndarray) -> None:
    """Replace each key by the value of its cursor, which then moves on."""
    for i in range(0, count - 3, 4):
        a, b, c, d = get_four(keys, i)
        put(keys, i, advance_cursor(cursors, a))
        put(keys, i + 1, advance_cursor(cursors, b))
        put(keys, i + 2, advance_cursor(cursors, c))
        put(keys, i + 3, advance_cursor(cursors, d))
    for i in range(count & ~3, count):
        put(keys, i, advance_cursor(cursors, get(keys, i)))

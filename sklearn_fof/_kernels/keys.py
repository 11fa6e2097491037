"""The loops of a counting sort.

Many processors let no read pass a write whose place is not yet known, so keys are read four ahead.
"""

import numpy as np


def get(values: np.ndarray, i: int) -> int:
    assert i >= 0
    return int(values[i])


def put(values: np.ndarray, i: int, value: int) -> None:
    assert i >= 0
    values[i] = value


def four_keys(keys: np.ndarray, i: int) -> tuple[int, int, int, int]:
    return get(keys, i), get(keys, i + 1), get(keys, i + 2), get(keys, i + 3)


def next_turn(cursors: np.ndarray, key: int) -> int:
    turn = get(cursors, key)
    put(cursors, key, turn + 1)
    return turn


def count_keys(keys: np.ndarray, count: int, tally: np.ndarray) -> None:
    for i in range(0, count - 3, 4):
        a, b, c, d = four_keys(keys, i)
        next_turn(tally, a)
        next_turn(tally, b)
        next_turn(tally, c)
        next_turn(tally, d)
    for i in range(count & ~3, count):
        next_turn(tally, get(keys, i))


def take_turns(keys: np.ndarray, count: int, cursors: np.ndarray) -> None:
    """Replace each key by the value of its cursor, which then moves on."""
    for i in range(0, count - 3, 4):
        a, b, c, d = four_keys(keys, i)
        put(keys, i, next_turn(cursors, a))
        put(keys, i + 1, next_turn(cursors, b))
        put(keys, i + 2, next_turn(cursors, c))
        put(keys, i + 3, next_turn(cursors, d))
    for i in range(count & ~3, count):
        put(keys, i, next_turn(cursors, get(keys, i)))

"""One task's merges, noted beside a forest that many threads read and none may change.

The notes are a hash table that maps a root of the forest to a lower root in its group: a small
splay union-find on top of the large one. Its last row counts the others that are in use.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND

# No note is ever made on point 0, which is the lowest of its group.
EMPTY = 0


def has_room(notes: np.ndarray) -> bool:
    """The other half must hold a queue of pairs, each of which merges fewer groups than points."""
    return len(notes) == 0 or notes[-1, SECOND] < len(notes) // 2


def slot_of(notes: np.ndarray, root: int) -> int:
    """Where the note on ``root`` is, or would go. There is a power of two of slots."""
    last = len(notes) - 2
    slot = int((np.uint64(root) * np.uint64(0x2545F4914F6CDD1D)) >> 40) & last
    assert slot >= 0
    while notes[slot, FIRST] != root and notes[slot, FIRST] != EMPTY:
        slot = (slot + 1) & last
        assert slot >= 0
    return slot


def noted_root(parent: np.ndarray, notes: np.ndarray, i: int) -> int:
    assert i >= 0
    i = int(parent[i])
    assert i >= 0
    while parent[i] != i:
        i = int(parent[i])
        assert i >= 0
    root, first = i, slot_of(notes, i)
    slot = first
    while notes[slot, FIRST] != EMPTY:
        root = int(notes[slot, SECOND])
        slot = slot_of(notes, root)
    while i != root:
        i = int(notes[first, SECOND])
        notes[first, SECOND] = root
        first = slot_of(notes, i) if i != root else first
    return root


def note(notes: np.ndarray, under: int, root: int) -> None:
    slot = slot_of(notes, under)
    notes[slot, FIRST], notes[slot, SECOND] = under, root
    notes[-1, SECOND] += 1

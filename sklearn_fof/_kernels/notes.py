"""One task's merges, noted beside a forest that many threads read and none may change.

The notes are a hash table that maps a root of the forest to a lower root in its group: a small
splay union-find on top of the large one. Its last row counts the others that are in use.
"""

import numpy as np

from .layout import ONE, OTHER

# No note is ever made on point 0, which is the lowest of its group.
EMPTY = 0


def has_room(notes: np.ndarray) -> bool:
    """The other half must hold a queue of pairs, each of which merges fewer groups than points."""
    return len(notes) == 0 or notes[-1, OTHER] < len(notes) // 2


def slot_of(notes: np.ndarray, root: int) -> int:
    """Where the note on ``root`` is, or would go. There is a power of two of slots."""
    last = len(notes) - 2
    slot = int((np.uint64(root) * np.uint64(0x2545F4914F6CDD1D)) >> 40) & last
    assert slot >= 0
    while notes[slot, ONE] != root and notes[slot, ONE] != EMPTY:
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
    while notes[slot, ONE] != EMPTY:
        root = int(notes[slot, OTHER])
        slot = slot_of(notes, root)
    while i != root:
        i = int(notes[first, OTHER])
        notes[first, OTHER] = root
        first = slot_of(notes, i) if i != root else first
    return root


def note(notes: np.ndarray, under: int, root: int) -> None:
    slot = slot_of(notes, under)
    notes[slot, ONE], notes[slot, OTHER] = under, root
    notes[-1, OTHER] += 1

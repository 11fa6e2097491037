"""Record one task's merges in a table of its own, while threads share a read-only union-find.

A *task* is the part of a kd-tree traversal that one thread runs, merging the components of points
within the linking length. Its *pending unions* are the merges that have not yet been applied to the
shared union-find, whose array is ``parent``. They form a second, small union-find with path
compression: a hash table that maps a root of ``parent`` to a lower root that it is merged with.

``pending`` is an int32 array of shape (n_slots + 1, 2), where n_slots is a power of two. Each slot
holds a key in column FIRST (0) and its value in SECOND (1), and collisions are resolved by linear
probing. ``pending[-1, SECOND]`` counts the slots in use. A task whose points no other thread is
using writes to ``parent`` directly instead, and its ``pending`` has no rows.

Asserting that an index is not negative lets Pythran omit its handling of negative indices.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND

# The key of an unused slot. Point 0 is never a key, because no root is lower.
EMPTY = 0


def has_room(pending: np.ndarray) -> bool:
    """Return whether a task may go on traversing: ``pending`` has no rows, or is under half full.

    The traversal queues pairs of leaves, whose points the module `between_leaves` compares later.
    The queue is still processed after the traversal stops, so the other half of the table must hold
    all the merges that result. Each pair makes fewer merges than its two leaves have points.
    """
    return len(pending) == 0 or pending[-1, SECOND] < len(pending) // 2


def slot_of(pending: np.ndarray, root: int) -> int:
    """Return the slot whose key is ``root``, or else the empty slot where that key would go."""
    slot_mask = len(pending) - 2  # This is n_slots - 1.
    # The hash multiplies by a large odd number, and keeps the top 24 bits of the product.
    slot = int((np.uint64(root) * np.uint64(0x2545F4914F6CDD1D)) >> 40) & slot_mask
    assert slot >= 0
    while pending[slot, FIRST] != root and pending[slot, FIRST] != EMPTY:
        slot = (slot + 1) & slot_mask
        assert slot >= 0
    return slot


def pending_root(parent: np.ndarray, pending: np.ndarray, i: int) -> int:
    """Return the root that point ``i`` would have if the pending unions were applied.

    The path through ``pending`` is compressed in place. ``parent`` is only read.
    """
    # Find the root in the shared union-find.
    assert i >= 0
    i = int(parent[i])
    assert i >= 0
    while parent[i] != i:
        i = int(parent[i])
        assert i >= 0
    # Follow the pending unions from there.
    root, slot_i = i, slot_of(pending, i)
    slot = slot_i
    while pending[slot, FIRST] != EMPTY:
        root = int(pending[slot, SECOND])
        slot = slot_of(pending, root)
    # Compress that path: map every key on it directly to the root.
    while i != root:
        i = int(pending[slot_i, SECOND])
        pending[slot_i, SECOND] = root
        slot_i = slot_of(pending, i) if i != root else slot_i
    return root


def add_pending_union(pending: np.ndarray, higher_root: int, root: int) -> None:
    """Record that ``higher_root``, which is not yet a key, goes under the lower ``root``."""
    slot = slot_of(pending, higher_root)
    pending[slot, FIRST], pending[slot, SECOND] = higher_root, root
    pending[-1, SECOND] += 1

"""A replacement for the kernels' union-find, which counts its work and can try other designs.

This is Pythran source. ``benchmarks/claims.py`` copies it over ``graph/union_find.py`` in a copy of
the kernels, and writes three constants to ``graph/switches.py`` before it compiles them:

- ``COUNTING``: whether the counters are updated.
- ``SAFEGUARD``: whether `splay` compresses the whole path, as Feng and Modi (2017) advise.
- ``LINKED_LIST``: whether each component is a circular linked list, in place of a tree. Every
  point's parent is then the head of its list, which serves as the root.

For n points, the int32 array ``parent`` has four parts:

- ``parent[i]`` is the parent of point i. A root is its own parent.
- ``parent[n + i]`` is the point after i in its linked list.
- ``parent[2 * n + i]`` is the size of the linked list whose head is i.
- The last N_COUNTERS items are the counters.

The assertions tell Pythran that an index is not negative.
"""

import numpy as np

from ..graph.switches import COUNTING, LINKED_LIST, SAFEGUARD

# The index of each counter, from the end of ``parent``.
ROOT_QUERIES = -1  # Calls of `splay`.
OPERATIONS = -2  # Moves from a point to its parent, and points that are given a new root.
CANDIDATE_PAIRS = -3  # Pairs of likely friends whose roots are looked up, and merges inside a leaf.
PREFILTER_PASSES = -4  # SIMD tests of one point against all the points of a leaf.
N_COUNTERS = 4


def tally(parent: np.ndarray, counter: int) -> None:
    """Add one to a counter, if this build counts."""
    if COUNTING:
        parent[counter] += 1


def splay(parent: np.ndarray, i: int) -> int:
    """Return the root of point ``i``, and make ``i`` a child of that root.

    With the safeguard, every other point on the path becomes a child of the root too.
    """
    assert i >= 0
    tally(parent, ROOT_QUERIES)
    tally(parent, OPERATIONS)
    root = int(parent[i])
    assert root >= 0
    if LINKED_LIST:
        return root
    while parent[root] != root:
        tally(parent, OPERATIONS)
        root = int(parent[root])
        assert root >= 0
    while parent[i] != root:
        tally(parent, OPERATIONS)
        old_parent = int(parent[i])
        parent[i] = root
        i = old_parent if SAFEGUARD else i
        assert i >= 0
    return root


def join_lists(parent: np.ndarray, first: int, second: int) -> int:
    """Join the linked lists with heads ``first`` and ``second``, and return the head of the result.

    Each point of the shorter list is given the longer one's head, as in the GADGET code.
    """
    if first == second:
        return first
    n = (len(parent) - N_COUNTERS) // 3
    head = first if parent[2 * n + first] >= parent[2 * n + second] else second
    i = shorter = first + second - head
    for _ in range(parent[2 * n + shorter]):
        tally(parent, OPERATIONS)
        parent[i] = head
        i = int(parent[n + i])
    # Swapping the successors of the two heads splices the two circular lists into one.
    successor = int(parent[n + head])
    parent[n + head] = parent[n + shorter]
    parent[n + shorter] = successor
    parent[2 * n + head] += parent[2 * n + shorter]
    return head


def set_parent(parent: np.ndarray, new_parent: int, root: int) -> int:
    """Merge the components of the roots ``new_parent`` and ``root``, and return the new root.

    That is ``new_parent``, except with linked lists, where it is the head of the longer list.
    """
    assert root >= 0
    if LINKED_LIST:
        return join_lists(parent, new_parent, root)
    parent[root] = new_parent
    return new_parent


def count_leaf(parent: np.ndarray, start: int, count: int, was_prefiltered: int) -> None:
    """Count the work inside a leaf that has just been linked, and build its linked lists if needed.

    The leaf holds ``count`` points from ``start`` on, and each one's parent is already its root.
    ``was_prefiltered`` is 1 if each point took one prefilter pass, and 0 if none did.
    """
    for i in range(start, start + count if COUNTING or LINKED_LIST else start):
        root = int(parent[i])
        if was_prefiltered:
            tally(parent, PREFILTER_PASSES)
        if root != i:
            tally(parent, CANDIDATE_PAIRS)
            set_parent(parent, root, i)

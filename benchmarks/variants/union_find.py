"""Stands in for the product's union-find, to count its work and to try other designs.

``parent`` has three parts: the forest, then the links and the sizes of the linked lists. Counters
follow at its end. `switches` is written for each variant before it is compiled.
"""

import numpy as np

from ..graph.switches import COUNTING, LINKED_LIST, SAFEGUARD

QUERIES = -1
OPERATIONS = -2
PAIRS = -3
SIFTS = -4
N_COUNTERS = 4


def tally(parent: np.ndarray, counter: int) -> None:
    if COUNTING:
        parent[counter] += 1


def splay(parent: np.ndarray, i: int) -> int:
    """An operation is one step up the tree, or one point given a new root."""
    assert i >= 0
    tally(parent, QUERIES)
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
        above = int(parent[i])
        parent[i] = root
        i = above if SAFEGUARD else i
        assert i >= 0
    return root


def join_lists(parent: np.ndarray, one: int, other: int) -> int:
    """Give each point of the shorter ring the longer one's head, as GADGET does."""
    if one == other:
        return one
    n = (len(parent) - N_COUNTERS) // 3
    head = one if parent[2 * n + one] >= parent[2 * n + other] else other
    i = shorter = one + other - head
    for _ in range(parent[2 * n + shorter]):
        tally(parent, OPERATIONS)
        parent[i] = head
        i = int(parent[n + i])
    following = int(parent[n + head])
    parent[n + head] = parent[n + shorter]
    parent[n + shorter] = following
    parent[2 * n + head] += parent[2 * n + shorter]
    return head


def set_parent(parent: np.ndarray, root: int, i: int) -> int:
    """Returns the root of both."""
    assert i >= 0
    if LINKED_LIST:
        return join_lists(parent, root, i)
    parent[i] = root
    return root


def count_leaf(parent: np.ndarray, start: int, count: int, sifts_each: int) -> None:
    """Count the work on a leaf that has just been planted, and turn its groups into lists."""
    for i in range(start, start + count if COUNTING or LINKED_LIST else start):
        root = int(parent[i])
        if sifts_each:
            tally(parent, SIFTS)
        if root != i:
            tally(parent, PAIRS)
            set_parent(parent, root, i)

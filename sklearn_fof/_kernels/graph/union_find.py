"""The splay union-find of Feng and Modi (2017), with their path safeguard.

``parent[i]`` is the point above ``i`` in its group, and a root is its own parent. The higher
root always goes under the lower, so ``parent[i] <= i``: a group's root is its lowest point
whatever the order of the merges, and one rising pass flattens the forest.
"""

import numpy as np


def splay(parent: np.ndarray, i: int) -> int:
    """Return the root of ``i``, and hang every point on the way directly under it."""
    assert i >= 0
    root = int(parent[i])
    assert root >= 0
    while parent[root] != root:
        root = int(parent[root])
        assert root >= 0
    while parent[i] != root:
        above = int(parent[i])
        parent[i] = root
        i = above
        assert i >= 0
    return root


def merge(parent: np.ndarray, i: int, j: int) -> int:
    """Join the groups of ``i`` and ``j``, and return the root."""
    one, other = splay(parent, i), splay(parent, j)
    root, under = min(one, other), max(one, other)
    assert under >= 0
    parent[under] = root
    return root


def set_parent(parent: np.ndarray, root: int, i: int) -> None:
    """Put the root ``i`` under the lower point ``root``."""
    assert i >= 0
    parent[i] = root


# pythran export merge_pairs(int32[:], int32[:], int32[:])
def merge_pairs(parent: np.ndarray, ones: np.ndarray, others: np.ndarray) -> None:
    """Join ``ones[k]`` to ``others[k]``, for every k."""
    for k in range(len(ones)):
        merge(parent, int(ones[k]), int(others[k]))


# pythran export flatten(int32[:], int, int)
def flatten(parent: np.ndarray, start: int, stop: int) -> None:
    """Hang a range of points directly under their roots, as all lower points must be."""
    for i in range(start, stop):
        assert i >= 0
        above = parent[i]
        assert above >= 0
        parent[i] = parent[above]

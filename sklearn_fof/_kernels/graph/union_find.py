"""The splay union-find of Feng and Modi (2017, Algorithm 2), with their safeguard.

The whole structure is one int32 array, ``parent``, with an item for each point. Each component is a
tree in which ``parent[i]`` is the point above ``i``, and a root is its own parent. `splay` is the
paper's name for the find, and its safeguard is full path compression.

This example starts with the components {0, 1, 3} and {2, 4}::

                    at first        after splay(parent, 3)    after merge(parent, 3, 4)

    i               0 1 2 3 4       0 1 2 3 4                 0 1 2 3 4
    parent[i]       0 0 2 1 2       0 0 2 0 2                 0 0 0 0 2

                    0   2           0       2                 0
                    |   |           +---+   |                 +---+---+
                    1   4           1   3   4                 1   3   2
                    |                                                 |
                    3                                                 4

Unlike in the paper, the root with the higher index always goes under the one with the lower, so
``parent[i] <= i``. Hence a component's root is its lowest point whatever the order of the merges,
and one pass in increasing order makes every point a child of its root.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np


def splay(parent: np.ndarray, i: int) -> int:
    """Return the root of point ``i``, and make every point on the path a child of that root."""
    assert i >= 0
    root = int(parent[i])
    assert root >= 0
    while parent[root] != root:
        root = int(parent[root])
        assert root >= 0
    # This second pass is the safeguard. Without it, the paper's splay moves only point i.
    while parent[i] != root:
        old_parent = int(parent[i])
        parent[i] = root
        i = old_parent
        assert i >= 0
    return root


def merge(parent: np.ndarray, i: int, j: int) -> int:
    """Merge the components of points ``i`` and ``j``, and return the root of the result."""
    root_i, root_j = splay(parent, i), splay(parent, j)
    root, child = min(root_i, root_j), max(root_i, root_j)
    assert child >= 0
    parent[child] = root
    return root


def set_parent(parent: np.ndarray, new_parent: int, root: int) -> None:
    """Make ``root`` a child of ``new_parent``, which must be a point with a lower index."""
    assert root >= 0
    parent[root] = new_parent


# pythran export merge_pairs(int32[:], int32[:], int32[:])
def merge_pairs(parent: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Merge the components of ``first[k]`` and ``second[k]``, for every k.

    Parameters
    ----------
    parent : ndarray of shape (n_points,)
        The union-find, which is changed in place.
    first, second : ndarray of shape (n_pairs,)
        The two points of each pair.
    """
    for k in range(len(first)):
        merge(parent, int(first[k]), int(second[k]))


# pythran export flatten(int32[:], int, int)
def flatten(parent: np.ndarray, start: int, stop: int) -> None:
    """Make each point of a range a child of its root.

    Parameters
    ----------
    parent : ndarray of shape (n_points,)
        The union-find, which is changed in place.
    start, stop : int
        The range of points. Any ancestor before ``start`` must already be a root or a root's child.
    """
    for i in range(start, stop):
        assert i >= 0
        old_parent = parent[i]
        assert old_parent >= 0
        parent[i] = parent[old_parent]

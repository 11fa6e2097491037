"""A union-find that also knows which periodic image of each element its component holds.

Newman and Ziff (2001) use this structure to tell whether a cluster wraps around a periodic box. An
*image* of an element is that element moved by whole periods, and is named by one integer for each
periodic direction. A *link* says that the image ``shift`` of its second element lies beside its
first element. The structure is three arrays:

- ``parent[i]`` is the element above i. A root is its own parent.
- ``offsets[i]`` is the image of i that lies in one piece with its parent. It is 0 for a root.
- ``wraps[root]`` is true for each direction in which links lead from an element of that component
  to another image of the same element.

The links that join two components form a spanning forest. Any other link closes a cycle, and that
cycle wraps in each direction in which the link disagrees with the offsets.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND


def find_root(parent: np.ndarray, offsets: np.ndarray, i: int, image: np.ndarray, sign: int) -> int:
    """Return the root of element ``i``, and halve the path to it.

    ``sign`` times the image of ``i`` that lies in one piece with that root is added to ``image``.
    """
    assert i >= 0
    while parent[i] != i:
        above = int(parent[i])
        assert above >= 0
        for k in range(len(image)):
            offsets[i, k] += offsets[above, k]
            image[k] += sign * offsets[i, k]
        parent[i] = parent[above]
        i = int(parent[i])
        assert i >= 0
    return i


# pythran export add_links(
#     int32[:], int64[:, :] order(C), bool[:, :] order(C), int32[:, 2] order(C),
#     int64[:, :] order(C))
def add_links(
    parent: np.ndarray,
    offsets: np.ndarray,
    wraps: np.ndarray,
    pairs: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Merge the components of each link's two elements, or record how the link wraps.

    Parameters
    ----------
    parent, offsets, wraps : arrays of shapes (n_elements,) and twice (n_elements, n_directions)
        The union-find, which is changed in place.
    pairs : int32 array of shape (n_links, 2)
        The first and the second element of each link.
    shifts : int64 array of shape (n_links, n_directions)
        The image of the second element that lies beside the first.
    """
    # This is the image of the second element's root that lies in one piece with the first's root.
    image = np.empty(offsets.shape[1], np.int64)
    for p in range(len(pairs)):
        for k in range(len(image)):
            image[k] = shifts[p, k]
        first = find_root(parent, offsets, int(pairs[p, FIRST]), image, 1)
        second = find_root(parent, offsets, int(pairs[p, SECOND]), image, -1)
        root, child = min(first, second), max(first, second)
        assert root >= 0 and child >= 0
        parent[child] = root
        for k in range(len(image)):
            if root == child:
                wraps[root, k] = wraps[root, k] or image[k] != 0
            else:
                wraps[root, k] = wraps[root, k] or wraps[child, k]
                offsets[child, k] = image[k] if child == second else -image[k]


# pythran export flatten_offsets(int32[:], int64[:, :] order(C))
def flatten_offsets(parent: np.ndarray, offsets: np.ndarray) -> None:
    """Make each element a child of its root, and its offset relative to that root, in place."""
    # A parent always has a lower index than its child, so it has been handled already.
    for i in range(len(parent)):
        above = int(parent[i])
        assert above >= 0
        for k in range(offsets.shape[1]):
            offsets[i, k] += offsets[above, k]
        parent[i] = parent[above]

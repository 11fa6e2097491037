"""What is known about the components so far, while a traversal of the kd-tree links friends.

Friends are points within the linking length of each other. A *component* is a set of the
union-find: points that the links found so far connect. Components only merge, so whatever is
recorded here stays true, though it may be incomplete.

Points (i, j) are numbered by their position in the tree's arrays. Node m holds consecutive points,
of which the first is ``nodes[m, START]``. Its children are the consecutive nodes from
``nodes[m, CHILD]`` on, which is 0 for a leaf. A node's *lanes* are its up to 32 children, or points
if it is a leaf. A set of lanes is a bit mask, and `all_lanes` gives the set of all that a node has.

``state`` is a tuple of four arrays:

- ``state[PARENT][i]`` is the parent of point i in the union-find. A root is its component's lowest
  position.
- ``state[SAME_COMPONENT][i]`` is the *same-component mask* of point i: the lanes of its leaf that
  were in its component once the leaf's own points had been linked. Later merges do not update it.
- ``state[UNJOINED][m]`` holds the *unjoined lanes* of node m: those that are not known to lie
  wholly in the component of its first point. At first all 32 bits are set.
- ``state[PENDING_UNIONS]`` has no rows if merges go straight into PARENT. Otherwise it is this
  traversal's own hash table of *pending unions*: merges not yet applied to PARENT, each of which
  maps a root to a lower one. The traversal then shares the other three arrays with other threads,
  and only reads them.

A node with no unjoined lanes is *connected*. This extends the self-connected nodes of Feng and Modi
(2017, Algorithm 3), whose diameter is below the linking length, to nodes of any diameter.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.bitmask import lowest_lane, without_lowest_lane
from ..graph.union_find import set_parent, splay
from ..link.pending_unions import add_pending_union, pending_root
from ..tree.layout import CHILD, START, all_lanes

# The fields of ``state``, as described above.
PARENT = 0
SAME_COMPONENT = 1
UNJOINED = 2
PENDING_UNIONS = 3


def root_of(state: tuple, i: int) -> int:
    """Return the root of point ``i``, taking any pending unions into account."""
    if len(state[PENDING_UNIONS]):
        return pending_root(state[PARENT], state[PENDING_UNIONS], i)
    return splay(state[PARENT], i)  # This is the usual find, which compresses the path in place.


def merge_roots(state: tuple, first: int, second: int) -> int:
    """Merge the components of two different roots, and return the root of the result."""
    root, higher_root = min(first, second), max(first, second)
    if len(state[PENDING_UNIONS]):
        add_pending_union(state[PENDING_UNIONS], higher_root, root)
    else:
        set_parent(state[PARENT], root, higher_root)  # The higher root goes under the lower.
    return root


def merge_points(state: tuple, i: int, j: int) -> None:
    """Merge the components of two points, as ``merge`` does in Feng and Modi's Algorithm 2."""
    root_i, root_j = root_of(state, i), root_of(state, j)
    if root_i != root_j:
        merge_roots(state, root_i, root_j)


def unjoined_lanes(state: tuple, m: int) -> int:
    """Return the unjoined lanes of node ``m``, which are 0 if it is connected."""
    assert m >= 0
    return int(state[UNJOINED][m])


def same_component_lanes(state: tuple, m: int, i: int) -> int:
    """Return the lanes of leaf ``m`` that are known to be in the component of its point ``i``.

    The mask may also have bits set past the end of the leaf.
    """
    assert i >= 0
    same, unjoined = int(state[SAME_COMPONENT][i]), unjoined_lanes(state, m)
    # If no lane of ``same`` is unjoined, i is in the component of the leaf's first point, and so
    # are all the lanes of ``~unjoined``. ``-int(condition)`` is a mask of all ones or all zeros.
    return same | (~unjoined & -int(same & unjoined == 0))


def first_point_root(nodes: np.ndarray, state: tuple, m: int) -> int:
    """Return the root of the first point of node ``m``."""
    assert m >= 0
    return root_of(state, int(nodes[m, START]))


def update_unjoined(nodes: np.ndarray, state: tuple, m: int) -> None:
    """Clear unjoined lanes of node ``m`` that have since joined the component of its first point.

    A child's bit is cleared only if that child is itself connected. In a leaf, the search stops as
    soon as it meets a point of another component, because the leaf is then not connected.

    This writes to ``state[UNJOINED]``, so a traversal with pending unions must not call it.
    """
    assert m >= 0
    start, first_child = int(nodes[m, START]), int(nodes[m, CHILD])
    unjoined = unjoined_lanes(state, m) & all_lanes(nodes, m)
    if not unjoined:
        return
    root, untried = root_of(state, start), unjoined
    while untried:
        lane = lowest_lane(untried)
        untried = without_lowest_lane(untried)
        if first_child:
            child = first_child + lane
            if not unjoined_lanes(state, child) and first_point_root(nodes, state, child) == root:
                unjoined &= ~(1 << lane)
        elif root_of(state, start + lane) == root:
            unjoined &= ~same_component_lanes(state, m, start + lane)
            untried &= unjoined
        else:
            break
    state[UNJOINED][m] = unjoined

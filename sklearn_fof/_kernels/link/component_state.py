"""What a walk knows of the groups so far. All of it stays true, since groups only merge.

``groups[PARENT]`` is the forest. ``groups[SAME_COMPONENT][i]`` has the lanes of point i's leaf that are
joined to it inside the leaf. ``groups[UNJOINED][m]`` has the lanes of node m that are not known to
lie wholly in the group of its first point. A node with none is *whole*, which extends Feng and
Modi's (2017) self-connected nodes to any diameter.

A walk that has ``groups[PENDING_UNIONS]`` shares the other three with other threads, and only reads them.
"""

import numpy as np

from ..common.bitmask import lowest_lane
from ..graph.union_find import set_parent, splay
from ..link.pending_unions import note, noted_root
from ..tree.layout import CHILD, START, all_lanes

# The fields of what a walk knows of the groups; `groups` says what they mean.
PARENT = 0
SAME_COMPONENT = 1
UNJOINED = 2
PENDING_UNIONS = 3


def root_of(groups: tuple, i: int) -> int:
    if len(groups[PENDING_UNIONS]):
        return noted_root(groups[PARENT], groups[PENDING_UNIONS], i)
    return splay(groups[PARENT], i)


def join_roots(groups: tuple, one: int, other: int) -> int:
    """Merge two different groups, and return the root."""
    root, under = min(one, other), max(one, other)
    if len(groups[PENDING_UNIONS]):
        note(groups[PENDING_UNIONS], under, root)
    else:
        set_parent(groups[PARENT], root, under)
    return root


def join(groups: tuple, i: int, j: int) -> None:
    one, other = root_of(groups, i), root_of(groups, j)
    if one != other:
        join_roots(groups, one, other)


def loose_lanes(groups: tuple, m: int) -> int:
    assert m >= 0
    return int(groups[UNJOINED][m])


def mates_of(groups: tuple, m: int, i: int) -> int:
    """Lanes of leaf ``m`` in the group of its point ``i``, and perhaps some past its end."""
    assert i >= 0
    mates, loose = int(groups[SAME_COMPONENT][i]), loose_lanes(groups, m)
    return mates | (~loose & -int(mates & loose == 0))


def first_root(nodes: np.ndarray, groups: tuple, m: int) -> int:
    assert m >= 0
    return root_of(groups, int(nodes[m, START]))


def tighten(nodes: np.ndarray, groups: tuple, m: int) -> None:
    """Clear the loose lanes of node ``m`` that have joined its first point."""
    assert m >= 0
    start, child = int(nodes[m, START]), int(nodes[m, CHILD])
    loose = loose_lanes(groups, m) & all_lanes(nodes, m)
    if not loose:
        return
    root, untried = root_of(groups, start), loose
    while untried:
        lane = lowest_lane(untried)
        untried &= untried - 1
        if child:
            part = child + lane
            if not loose_lanes(groups, part) and first_root(nodes, groups, part) == root:
                loose &= ~(1 << lane)
        elif root_of(groups, start + lane) == root:
            loose &= ~mates_of(groups, m, start + lane)
            untried &= loose
        else:
            break
    groups[UNJOINED][m] = loose

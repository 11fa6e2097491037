"""What a walk knows of the groups so far. All of it stays true, since groups only merge.

``groups[PARENT]`` is the forest. ``groups[MATES][i]`` has the lanes of point i's leaf that are
joined to it inside the leaf. ``groups[LOOSE][m]`` has the lanes of node m that are not known to
lie wholly in the group of its first point. A node with none is *whole*, which extends Feng and
Modi's (2017) self-connected nodes to any diameter.

A walk that has ``groups[NOTES]`` shares the other three with other threads, and only reads them.
"""

import numpy as np

from .layout import CHILD, LOOSE, MATES, NOTES, PARENT, START
from .masks import all_lanes, lowest_lane
from .notes import note, noted_root
from .union_find import adopt, splay


def root_of(groups: tuple, i: int) -> int:
    if len(groups[NOTES]):
        return noted_root(groups[PARENT], groups[NOTES], i)
    return splay(groups[PARENT], i)


def join_roots(groups: tuple, one: int, other: int) -> int:
    """Merge two different groups, and return the root."""
    root, under = min(one, other), max(one, other)
    if len(groups[NOTES]):
        note(groups[NOTES], under, root)
    else:
        adopt(groups[PARENT], root, under)
    return root


def join(groups: tuple, i: int, j: int) -> None:
    one, other = root_of(groups, i), root_of(groups, j)
    if one != other:
        join_roots(groups, one, other)


def loose_lanes(groups: tuple, m: int) -> int:
    assert m >= 0
    return int(groups[LOOSE][m])


def mates_of(groups: tuple, m: int, i: int) -> int:
    """Lanes of leaf ``m`` in the group of its point ``i``, and perhaps some past its end."""
    assert i >= 0
    mates, loose = int(groups[MATES][i]), loose_lanes(groups, m)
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
    groups[LOOSE][m] = loose

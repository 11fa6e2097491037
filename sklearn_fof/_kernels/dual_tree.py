"""The dual-tree walk of Feng and Modi (2017), which meets each pair of nodes once.

The stack holds pairs of nodes whose boxes are within the length. A node paired with itself is
linked inside each child and then across the two. ``whole[m]`` marks a node whose points are known
to share a group, which extends the paper's self-connected nodes to any diameter. Two whole
nodes with one root are skipped, so a single link ends the search between them.

A call does a slice of work and returns, so that Python can see a signal or grow the stack.
"""

import numpy as np

from .box_pairs import APART, all_within_reach, try_nearest_pair
from .geometry import box_gap
from .layout import CHILD, LEAF_SIZE, LIMIT, ONE, OTHER, SLICE, SMALL, START, STOP
from .leaves import link_between, link_within
from .sieve import new_probe
from .union_find import merge, splay

# The most pairs that one step puts on the stack.
FAN_OUT = 4


# pythran export walk(
#     float32[2, :] order(C) or float32[3, :] order(C) or float32[:, :] order(C) or
#     float64[2, :] order(C) or float64[3, :] order(C) or float64[:, :] order(C),
#     int32[:, 4] order(C), float64[:, 2, :], float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      uint32[:]),
#     int32[:], int32[:], int32[:, 2] order(C), int)
def walk(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    widths: np.ndarray,
    metric: tuple,
    parent: np.ndarray,
    whole: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> tuple[int, int]:
    """Link the pairs of nodes in ``stack[:top]``; return how many are left, and the work done."""
    n_axes = len(points)
    probe, direction = new_probe(points, metric), np.empty(n_axes)
    sifted = np.empty(LEAF_SIZE, np.uint32)
    budget = SLICE // n_axes + 1
    while top > 0 and budget > 0 and top + FAN_OUT <= len(stack):
        top -= 1
        budget -= LEAF_SIZE
        a, b = int(stack[top, ONE]), int(stack[top, OTHER])
        assert a >= 0 and b >= 0
        if a != b and in_one_group(nodes, a, b, parent, whole):
            continue
        small = widths[a] <= metric[SMALL] and widths[b] <= metric[SMALL]
        if small and all_within_reach(points, boxes, a, b, metric):
            unite(nodes, a, parent, whole)
            unite(nodes, b, parent, whole)
            merge(parent, int(nodes[a, START]), int(nodes[b, START]))
        elif not nodes[a, CHILD] and not nodes[b, CHILD]:
            budget -= LEAF_SIZE * LEAF_SIZE // 4
            if a == b:
                whole[a] = link_within(points, nodes, boxes, a, metric, parent, probe, sifted)
            else:
                link_between(points, nodes, boxes, a, b, metric, parent, whole, probe)
        else:
            if small and a != b:
                budget -= size(nodes, a) + size(nodes, b)
                i, j = try_nearest_pair(points, nodes, boxes, a, b, metric, direction)
                if i == APART:
                    continue
                if i >= 0:
                    merge(parent, i, j)
            hand_down(nodes, a, whole)
            hand_down(nodes, b, whole)
            top = descend(points, nodes, boxes, widths, a, b, metric, stack, top)
    return top, (SLICE // n_axes + 1 - budget) * n_axes


def size(nodes: np.ndarray, m: int) -> int:
    assert m >= 0
    return int(nodes[m, STOP] - nodes[m, START])


def in_one_group(nodes: np.ndarray, a: int, b: int, parent: np.ndarray, whole: np.ndarray) -> bool:
    both = is_whole(nodes, a, parent, whole) & is_whole(nodes, b, parent, whole)
    return bool(both) and share_root(nodes, a, b, parent)


def is_whole(nodes: np.ndarray, m: int, parent: np.ndarray, whole: np.ndarray) -> bool:
    """Read the mark of node ``m``, after setting it if its children have become one group."""
    child = int(nodes[m, CHILD])
    assert m >= 0 and child >= 0
    # A leaf stands in for its own children, so that one well-predicted branch does for all.
    one, other = child if child else m, child + 1 if child else m
    assert one >= 0 and other >= 0
    if whole[one] & whole[other] & ~whole[m]:
        whole[m] = share_root(nodes, child, child + 1, parent)
    return whole[m] != 0


def hand_down(nodes: np.ndarray, m: int, whole: np.ndarray) -> None:
    """The children of a whole node are whole."""
    child = int(nodes[m, CHILD])
    assert m >= 0 and child >= 0
    if whole[m] and child:
        whole[child] = whole[child + 1] = 1


def share_root(nodes: np.ndarray, a: int, b: int, parent: np.ndarray) -> bool:
    assert a >= 0 and b >= 0
    return splay(parent, int(nodes[a, START])) == splay(parent, int(nodes[b, START]))


def unite(nodes: np.ndarray, m: int, parent: np.ndarray, whole: np.ndarray) -> None:
    """Put all the points of node ``m`` in one group."""
    if not whole[m]:
        start = int(nodes[m, START])
        for i in range(start + 1, int(nodes[m, STOP])):
            merge(parent, start, i)
        whole[m] = 1


def descend(
    points: np.ndarray,
    nodes: np.ndarray,
    boxes: np.ndarray,
    widths: np.ndarray,
    a: int,
    b: int,
    metric: tuple,
    stack: np.ndarray,
    top: int,
) -> int:
    """Open the wider node, or both, and push the pairs below that may hold friends.

    The choice must not depend on the marks, or approximate groups would depend on the threads.
    """
    assert a >= 0 and b >= 0
    if not nodes[a, CHILD] or (nodes[b, CHILD] and widths[b] > widths[a]):
        a, b = b, a
    left, other_left = int(nodes[a, CHILD]), int(nodes[b, CHILD])
    if a == b:
        gap = box_gap(points, boxes, left, boxes, left + 1, metric)
        top = push(stack, top, left, left + 1, gap <= metric[LIMIT])
        top = push(stack, top, left + 1, left + 1, True)
        return push(stack, top, left, left, True)
    if other_left and 2 * widths[b] > widths[a] and widths[a] > metric[SMALL]:
        for k in range(4):
            one, other = left + 1 - (k >> 1), other_left + 1 - (k & 1)
            gap = box_gap(points, boxes, one, boxes, other, metric)
            top = push(stack, top, one, other, gap <= metric[LIMIT])
        return top
    # The nearer pair goes on top, where it may make the other needless.
    left_gap = box_gap(points, boxes, left, boxes, b, metric)
    right_gap = box_gap(points, boxes, left + 1, boxes, b, metric)
    swap = int(right_gap < left_gap)
    top = push(stack, top, left + 1 - swap, b, max(left_gap, right_gap) <= metric[LIMIT])
    return push(stack, top, left + swap, b, min(left_gap, right_gap) <= metric[LIMIT])


def push(stack: np.ndarray, top: int, a: int, b: int, wanted: bool) -> int:
    assert top >= 0
    stack[top, ONE], stack[top, OTHER] = a, b
    return top + int(wanted)

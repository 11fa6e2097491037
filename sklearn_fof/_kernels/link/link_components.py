"""Link the pairs of nodes that `frames` meets.

When a pair leaves the stack for good, all its pairs of friends share a group. Lanes that are known
to lie in one group are skipped, so a single link ends the search between two whole nodes.

A call does a slice of work and returns, so that Python can see a signal or grow the stack.
"""

import numpy as np

from ..common.bitmask import LANES, lowest_lane
from ..common.pair_buffer import FIRST, SECOND
from ..common.work_limit import WORK_PER_CALL
from ..link.between_leaves import QUEUE_COLUMNS, QUEUE_SIZE, enqueue, link_queue
from ..link.component_state import (
    PENDING_UNIONS,
    UNJOINED,
    first_root,
    join,
    loose_lanes,
    mates_of,
    tighten,
)
from ..link.pending_unions import EMPTY, has_room
from ..link.within_leaf import link_within, plant_whole
from ..tree.dual_tree import (
    FAN_OUT,
    FIRST_CHILD,
    HOST,
    WAITING,
    are_apart,
    descend,
    move_on,
    push,
    top_pair,
)
from ..tree.layout import CHILD, N_LANES, START, all_lanes, node_size
from ..tree.node_pair_tests import APART, all_within_reach, new_scratch, try_nearest_pair
from ..tree.params import SMALL_WIDTH
from ..tree.simd_prefilter import FEW_AXES
from ..tree.simd_scratch import new_simd_scratch


# pythran export link_node_pairs(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[2, :] order(C), float32[4, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[2, :] order(C), float64[4, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C), float64[:],
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:]),
#     int32[:], uint32[:], uint32[:], int32[:, 2] order(C), uint32[:, 4] order(C), int)
def link_node_pairs(
    places: tuple,
    nodes: np.ndarray,
    widths: np.ndarray,
    params: tuple,
    parent: np.ndarray,
    mates: np.ndarray,
    loose: np.ndarray,
    notes: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> tuple[int, int]:
    """Link the frames in ``stack[:top]``; return how many are left, and the work done."""
    (points, boxes), groups = places, (parent, mates, loose, notes)
    n_axes = len(points)
    simd_scratch, scratch = new_simd_scratch(points, params), new_scratch(points)
    queue, sifted = np.empty((QUEUE_SIZE, QUEUE_COLUMNS), np.uint32), np.empty(LANES, np.uint32)
    n_queued, n_sifts, most_sifts = 0, 0, WORK_PER_CALL // (LANES * n_axes) + 1
    while top > 0 and n_sifts < most_sifts and top + FAN_OUT < len(stack) and has_room(notes):
        lanes = int(stack[top - 1, WAITING])
        if n_queued > QUEUE_SIZE - LANES or not lanes:
            n_sifts += link_queue(
                points, boxes, nodes, params, groups, simd_scratch, queue, 0, n_queued
            )
            n_queued = 0
            if not lanes:  # The mark below the pairs inside a node.
                top -= 1
                close(nodes, groups, int(stack[top, HOST]))
            continue
        a, b = top_pair(stack, top)
        assert a >= 0 and b >= 0
        leaves = not nodes[a, CHILD] | nodes[b, CHILD]
        if leaves and a != b and has_no_short_cut(points, widths, a, params, groups):
            rest, n_queued = enqueue(
                nodes, a, int(stack[top - 1, FIRST_CHILD]), lanes, queue, n_queued
            )
            top = move_on(stack, top, ~rest)
            continue
        whole = not loose_lanes(groups, a) | loose_lanes(groups, b)
        if whole and first_root(nodes, groups, a) == first_root(nodes, groups, b):
            top = move_on(stack, top, lanes_joined(nodes, groups, b, int(stack[top - 1, HOST])))
            continue
        top = move_on(stack, top, 0)
        if a == b and nodes[a, CHILD]:
            top = push(nodes, stack, top, a, a, 0) + 1
        small = widths[a] <= params[SMALL_WIDTH] and widths[b] <= params[SMALL_WIDTH]
        if small and all_within_reach(points, boxes, a, b, params):
            n_sifts += 1
            top = unite(nodes, groups, a, b, stack, top)
        elif a != b and are_apart(points, boxes, a, b, params):
            continue
        elif not leaves:
            n_sifts += 2
            if small and a != b:
                n_sifts += (node_size(nodes, a) + node_size(nodes, b)) // 8
                i, j = try_nearest_pair(points, nodes, boxes, a, b, params, scratch)
                if i == APART:
                    continue
                if i >= 0:
                    join(groups, i, j)
            top = descend(points, boxes, nodes, widths, a, b, params, simd_scratch, stack, top)
        elif a == b:
            n_sifts += nodes[a, N_LANES]
            link_within(points, boxes, nodes, a, params, groups, simd_scratch, sifted)
        else:
            queue[n_queued, FIRST], queue[n_queued, SECOND] = a, b
            if whole or n_axes > FEW_AXES:  # One link may spare many pairs, so it does not wait.
                n_sifts += link_queue(
                    points,
                    boxes,
                    nodes,
                    params,
                    groups,
                    simd_scratch,
                    queue,
                    n_queued,
                    n_queued + 1,
                )
            else:
                n_queued += 1
    n_sifts += link_queue(points, boxes, nodes, params, groups, simd_scratch, queue, 0, n_queued)
    return top, n_sifts * LANES * n_axes


def has_no_short_cut(
    points: np.ndarray, widths: np.ndarray, m: int, params: tuple, groups: tuple
) -> bool:
    """Whether all the pairs of leaf ``m`` with other leaves must go to the queue."""
    assert m >= 0
    return (
        len(points) <= FEW_AXES and loose_lanes(groups, m) != 0 and widths[m] > params[SMALL_WIDTH]
    )


def close(nodes: np.ndarray, groups: tuple, m: int) -> None:
    """Take note of all that has merged inside node ``m``."""
    for lane in range(int(nodes[m, N_LANES])):
        tighten(nodes, groups, int(nodes[m, CHILD]) + lane)
    tighten(nodes, groups, m)


def lanes_joined(nodes: np.ndarray, groups: tuple, m: int, host: int) -> int:
    """Lanes of ``host`` that are known to lie in the one group of its whole child ``m``."""
    assert host >= 0
    bit, loose = 1 << (m - int(nodes[host, CHILD])), loose_lanes(groups, host)
    if loose & bit:
        if first_root(nodes, groups, m) != first_root(nodes, groups, host):
            return 0
        if not len(groups[PENDING_UNIONS]):
            groups[UNJOINED][host] = loose & ~bit
    return ~loose


def unite(nodes: np.ndarray, groups: tuple, a: int, b: int, stack: np.ndarray, top: int) -> int:
    """Put two nodes in one group, or else push their parts, which are within reach too."""
    assert a >= 0 and b >= 0
    if a == b:
        if not nodes[a, CHILD]:
            plant_whole(nodes, a, groups)
            return top
        top = push(nodes, stack, top, int(nodes[a, CHILD]), a, all_lanes(nodes, a) & ~1)
        return push(nodes, stack, top, a, a, all_lanes(nodes, a))
    join(groups, int(nodes[a, START]), int(nodes[b, START]))
    for m, other in (a, b), (b, a):
        start, rest = int(nodes[m, START]), loose_lanes(groups, m)
        if rest and nodes[m, CHILD]:
            return push(nodes, stack, top, other, m, all_lanes(nodes, m))
        while rest:
            lane = lowest_lane(rest)
            join(groups, start, start + lane)
            rest &= ~mates_of(groups, m, start + lane)
    return top


# pythran export list_pending_unions(int32[:, 2] order(C), int32[:, 2] order(C))
def list_pending_unions(notes: np.ndarray, merges: np.ndarray) -> None:
    """List the merges that were noted. ``merges`` has one row to spare."""
    count = 0
    for slot in range(len(notes)):
        assert count >= 0
        merges[count, FIRST], merges[count, SECOND] = notes[slot, FIRST], notes[slot, SECOND]
        count += int(notes[slot, FIRST] != EMPTY)

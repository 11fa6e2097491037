"""Link a queue of pairs of leaves, a pass over the whole queue at a time.

Each pair in the queue keeps the lanes of both leaves that may still join two groups. In a round,
one point of each pair is sifted against the other leaf, and then the hits are confirmed. No branch
of a pass waits for a sift, so the processor overlaps them: most of the speed comes from that.
"""

import numpy as np

from ..common.bitmask import count_lanes, lowest_lane
from ..common.pair_buffer import FIRST, SECOND
from ..link.component_state import join_roots, mates_of, root_of
from ..tree.layout import CHILD, START
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import rdist, set_weights
from ..tree.simd_prefilter import lanes_near_node, near_point

# The most pairs of leaves that wait to be linked together.
QUEUE_SIZE = 88

# The columns of the queue, after the leaves ONE and OTHER: their lanes, the point of the first
# that was sifted last, and its hits in the second. The last lists the rows that have any.
ONES = 2
OTHERS = 3
SIFTED = 4
HITS = 5
LUCKY = 6
QUEUE_COLUMNS = 7


def enqueue(
    nodes: np.ndarray, a: int, first: int, lanes: int, queue: np.ndarray, last: int
) -> tuple[int, int]:
    """Pair leaf ``a`` with the leaves among some lanes; return the other lanes, and the new end."""
    rest = 0
    while lanes:
        bit, b = lanes & -lanes, first + lowest_lane(lanes)
        assert b >= 0 and last >= 0
        lanes ^= bit
        if nodes[b, CHILD]:
            rest |= bit
        else:
            queue[last, FIRST], queue[last, SECOND] = a, b
            last += 1
    return rest, last


def link_queue(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    params: tuple,
    groups: tuple,
    simd_scratch: np.ndarray,
    queue: np.ndarray,
    first: int,
    last: int,
) -> int:
    """Merge all the friends between the leaves of ``queue[first:last]``; return the sifts made."""
    n_sifts = 2 * (last - first)
    for k in range(first, last):
        assert k >= 0
        a, b = int(queue[k, FIRST]), int(queue[k, SECOND])
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        queue[k, ONES] = lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch)
    last = keep_waiting(queue, first, last)
    for k in range(first, last):
        assert k >= 0
        a, b = int(queue[k, FIRST]), int(queue[k, SECOND])
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        put_fewer_first(queue, k, lanes_near_node(points, boxes, nodes, b, a, params, simd_scratch))
    last = keep_waiting(queue, first, last)
    while last > first:
        n_sifts += last - first
        for k in range(first, last):
            assert k >= 0
            a, b, ones = int(queue[k, FIRST]), int(queue[k, SECOND]), int(queue[k, ONES])
            assert a >= 0 and b >= 0
            set_weights(points, boxes, a, boxes, b, params, simd_scratch)
            i = int(nodes[a, START]) + lowest_lane(ones)
            near = (
                near_point(points, int(nodes[b, START]), i, simd_scratch, params) & queue[k, OTHERS]
            )
            queue[k, ONES], queue[k, SIFTED], queue[k, HITS] = ones & (ones - 1), i, near
        for hit in range(list_lucky(queue, first, last)):
            confirm(points, nodes, params, groups, queue, int(queue[hit, LUCKY]))
        last = keep_waiting(queue, first, last)
    return n_sifts


def put_fewer_first(queue: np.ndarray, k: int, others: int) -> None:
    """Given the lanes of a pair's second leaf, choose the leaf whose points are sifted."""
    assert k >= 0
    a, b, ones = int(queue[k, FIRST]), int(queue[k, SECOND]), int(queue[k, ONES])
    # A mask, since a compiler would make a branch of a condition.
    swap = -int(count_lanes(others) < count_lanes(ones))
    leaves, lanes = (a ^ b) & swap, (ones ^ others) & swap
    queue[k, FIRST], queue[k, SECOND] = a ^ leaves, b ^ leaves
    queue[k, ONES], queue[k, OTHERS] = ones ^ lanes, others ^ lanes


def list_lucky(queue: np.ndarray, first: int, last: int) -> int:
    count = 0
    for k in range(first, last):
        assert k >= 0 and count >= 0
        hits = queue[k, HITS]
        queue[count, LUCKY] = k
        count += int(hits != 0)
    return count


def keep_waiting(queue: np.ndarray, first: int, last: int) -> int:
    """Close up the pairs that have points left to sift, and return their end."""
    kept = first
    for k in range(first, last):
        assert k >= 0 and kept >= 0
        ones = queue[k, ONES]
        for column in range(SIFTED):
            queue[kept, column] = queue[k, column]
        kept += int(ones != 0)
    return kept


def confirm(
    points: np.ndarray, nodes: np.ndarray, params: tuple, groups: tuple, queue: np.ndarray, k: int
) -> None:
    """Merge a point with its hits, once for each set of mates, and only if that joins groups."""
    assert k >= 0
    a, b, i = int(queue[k, FIRST]), int(queue[k, SECOND]), int(queue[k, SIFTED])
    assert a >= 0 and b >= 0
    start, near, strangers = int(nodes[b, START]), int(queue[k, HITS]), int(queue[k, OTHERS])
    root = root_of(groups, i)
    while near:
        lane = lowest_lane(near)
        near &= near - 1
        other_root = root_of(groups, start + lane)
        if other_root != root:
            if not rdist(points, i, points, start + lane, params) <= params[RDIST_LIMIT]:
                continue
            root = join_roots(groups, root, other_root)
        strangers &= ~mates_of(groups, b, start + lane)
        near &= strangers
    # If the point has joined all that it faces, its mates have nothing to add.
    queue[k, ONES] &= ~(mates_of(groups, a, i) & -int(strangers == 0))

"""The steps of a dual-tree walk (Feng and Modi 2017), which meets each pair of nodes once.

A frame on the stack pairs one node with some children of a host. One pass of the sieve over the
host's lanes chose them, so no child that is too far away is ever met. A node that is its own
host stands for all the pairs inside it: each child meets itself, and then the earlier children.

Which node is opened depends on the boxes alone, never on what has been merged.
"""

import numpy as np

from ..common.bitmask import LANES, first_lanes, lowest_lane
from ..tree.layout import CHILD, N_LANES, all_lanes
from ..tree.params import RDIST_LIMIT
from ..tree.rdist import min_rdist, prefilter_is_loose, set_weights
from ..tree.simd_prefilter import boxes_near_box, lanes_near_node

# A frame of a walk: NODE has yet to meet the WAITING lanes of HOST, which start at the node FIRST.
NODE = 0
HOST = 1
FIRST_CHILD = 2
WAITING = 3
STACK_COLUMNS = 4

# The most frames that one step puts on the stack.
FAN_OUT = LANES + 1


def push(nodes: np.ndarray, stack: np.ndarray, top: int, node: int, host: int, lanes: int) -> int:
    """Push a frame, unless it has no lanes."""
    assert top >= 0 and host >= 0
    stack[top, NODE], stack[top, HOST] = node, host
    stack[top, FIRST_CHILD], stack[top, WAITING] = nodes[host, CHILD], lanes
    return top + int(lanes != 0)


def push_near(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    node: int,
    host: int,
    lanes: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    """Push a frame with those of ``lanes`` that may hold a friend."""
    assert host >= 0
    set_weights(points, boxes, node, boxes, host, params, simd_scratch)
    near = boxes_near_box(points, boxes, int(nodes[host, CHILD]), node, simd_scratch, params)
    return push(nodes, stack, top, node, host, near & lanes)


def top_pair(stack: np.ndarray, top: int) -> tuple[int, int]:
    """The pair of nodes in the first lane of the top frame."""
    frame = top - 1
    assert frame >= 0
    node, host = int(stack[frame, NODE]), int(stack[frame, HOST])
    child = int(stack[frame, FIRST_CHILD]) + lowest_lane(int(stack[frame, WAITING]))
    return child if node == host else node, child


def move_on(stack: np.ndarray, top: int, needless: int) -> int:
    """Drop the first lane of the top frame and the ``needless`` ones, and then an empty frame."""
    frame = top - 1
    assert frame >= 0
    lanes = int(stack[frame, WAITING])
    stack[frame, WAITING] = rest = lanes & (lanes - 1) & ~needless
    return frame + int(rest != 0)


def are_apart(points: np.ndarray, boxes: np.ndarray, a: int, b: int, params: tuple) -> bool:
    """For a pair that the sieve has passed."""
    return (
        prefilter_is_loose(points, params)
        and min_rdist(points, boxes, a, boxes, b, params) > params[RDIST_LIMIT]
    )


def descend(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    widths: np.ndarray,
    a: int,
    b: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    """Open the wider of two nodes, of which one at least is no leaf."""
    assert a >= 0 and b >= 0
    if a == b:
        return open_inside(points, boxes, nodes, a, params, simd_scratch, stack, top)
    if not nodes[b, CHILD] or (nodes[a, CHILD] and widths[a] > widths[b]):
        a, b = b, a
    assert a >= 0 and b >= 0
    if widths[a] > widths[b]:  # A wide leaf may well have no point near a dense node.
        set_weights(points, boxes, a, boxes, b, params, simd_scratch)
        if not lanes_near_node(points, boxes, nodes, a, b, params, simd_scratch):
            return top
    return push_near(
        points, boxes, nodes, a, b, all_lanes(nodes, b), params, simd_scratch, stack, top
    )


def open_inside(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    m: int,
    params: tuple,
    simd_scratch: np.ndarray,
    stack: np.ndarray,
    top: int,
) -> int:
    assert m >= 0
    first, count, bottom = int(nodes[m, CHILD]), int(nodes[m, N_LANES]), top
    # Empty frames are closed up afterwards, so that no sift waits for the one before it.
    for step in range(count - 1):
        lane, place = count - 1 - step, bottom + step
        earlier = first_lanes(lane)
        push_near(
            points, boxes, nodes, first + lane, m, earlier, params, simd_scratch, stack, place
        )
    for place in range(bottom, bottom + count - 1):
        assert place >= 0
        top = push(nodes, stack, top, int(stack[place, NODE]), m, int(stack[place, WAITING]))
    return push(nodes, stack, top, m, m, first_lanes(count))

"""List the points of a kd-tree that may be within each query's own radius.

The search uses only the *prefilter*, the SIMD test of a query against all the *lanes* of a node:
its up to LANES = 32 children, or points if it is a leaf. That test may pass points beyond the
radius, but drops none within it. So the results are candidate pairs, which the caller must verify.
Periodic boundaries are ignored. ``simd_scratch`` is the prefilter's working array, which holds the
query and the results of the test.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.bitmask import LANES, lowest_lane, without_lowest_lane
from ..common.pair_buffer import append_pair
from ..common.work_limit import WORK_PER_CALL
from ..tree.boxes import min_axis_diff
from ..tree.layout import CHILD, START, all_lanes
from ..tree.node_components import lanes_outside
from ..tree.params import LANE_BITS
from ..tree.query_box import load_query_point, with_margin
from ..tree.simd_prefilter import bound_lanes, box_to_box, lanes_within, point_to_box
from ..tree.simd_scratch import new_simd_scratch


def is_beyond(
    query_box: np.ndarray,
    boxes: np.ndarray,
    m: int,
    power: float,
    factors: np.ndarray,
    length: float,
) -> bool:
    """Return whether the weighted Minkowski distance from the query to box m exceeds the length."""
    total = 0.0
    for k in range(len(factors)):
        gap = min_axis_diff(query_box, 0, boxes, m, k) * factors[k]
        total += (gap / length) ** power if gap else 0.0
    return total > 1


# pythran export query_radius(
#     (float64[:, :] order(C), float64[:, :] order(C)), int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool),
#     float64[:, :] order(C), float64[:], int32[:],
#     (int32[:], int32[:], int32[:], float, float64[:], float64[:]),
#     int, int32[:], int32[:, 2] order(C))
def query_radius(
    points_and_boxes: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    params: tuple,
    queries: np.ndarray,
    limits: np.ndarray,
    tree_roots: np.ndarray,
    pruning: tuple,
    q: int,
    stack: np.ndarray,
    pairs: np.ndarray,
) -> tuple[int, int, int]:
    """List the candidate pairs of the queries from ``q`` on, for a limited amount of work.

    The call returns once it has read about WORK_PER_CALL coordinates, so that Python can see
    Ctrl-C. It also returns early if the pairs of one more query might not fit in ``pairs``.

    Parameters
    ----------
    points_and_boxes : tuple of two float64 arrays
        The points, of shape (n_axes, n_points + LANES), sorted so that those of each node are
        consecutive. Then the low and high corners of the nodes' bounding boxes, of shape
        (2 * n_axes, n_nodes + LANES). The extra columns are padding.
    order : int32 array of shape (n_points,)
        Each sorted point's row in the array that the tree was built from.
    nodes : int32 array of shape (n_nodes, 5)
        The points of node m start at the index ``nodes[m, START]``. Its children are consecutive
        nodes from ``nodes[m, CHILD]`` on, which is 0 for a leaf. See `tree.layout`.
    params : tuple
        The norm, and the weight by which each axis' difference is multiplied. See `tree.params`.
    queries : float64 array of shape (n_axes, n_queries)
        The query points.
    limits : float64 array of shape (n_queries,)
        Each query's radius as a reduced distance: a limit on the norm of the weighted differences,
        or on its square for the Euclidean norm.
    tree_roots : int32 array of shape (n_queries,)
        The root node below which each query searches: 0, unless the nodes form a forest. A query
        with -1 has no candidates.
    pruning : tuple
        ``(own, roots, node_components, power, factors, lengths)``. If ``own`` is not empty, it has
        each query's component, whose points are left out. The next two give the component of each
        point and node, as in `tree.node_components`. If ``power`` is above 0, a node is left out
        if the Minkowski distance to its box exceeds the query's entry in ``lengths``, after the
        difference along each axis has been multiplied by its entry in ``factors``.
    q : int
        The first query to search for.
    stack : int32 array
        Scratch space, with room for every node.
    pairs : int32 array of shape (max_pairs, 2), where max_pairs >= n_points
        Output, from ``pairs[0]`` on: each candidate pair's query index, and its point's entry in
        ``order``.

    Returns
    -------
    q : int
        The first query that has not been searched for.
    count : int
        The number of pairs written.
    work : int
        An estimate of the number of coordinates read.
    """
    points, boxes = points_and_boxes
    own, roots, node_components, power, factors, lengths = pruning
    simd_scratch, query_box = new_simd_scratch(points, params), np.empty((2 * len(points), 1))
    count, budget = 0, WORK_PER_CALL // len(points) + 1  # The budget is in points or boxes read.
    while q < len(limits) and count + len(order) <= len(pairs) and budget > 0:
        # This loads the query into ``simd_scratch``, as a box of no size. It also writes that box
        # to ``query_box``.
        load_query_point(points, queries, q, query_box, simd_scratch)
        # Start at the root. ``top`` counts the nodes on the stack, and the margin is for rounding.
        stack[0], top = tree_roots[q], int(tree_roots[q] >= 0)
        limit = with_margin(limits[q], simd_scratch)
        while top:
            top -= 1
            budget -= LANES
            m = int(stack[top])
            assert m >= 0
            start, child = int(nodes[m, START]), int(nodes[m, CHILD])
            # Write a lower bound on each lane's reduced distance to ``simd_scratch``. The lanes are
            # the children's boxes or the leaf's points, which the second argument holds.
            if child:
                bound_lanes(points, boxes, child, simd_scratch, box_to_box, params)
            else:
                bound_lanes(points, points, start, simd_scratch, point_to_box, params)
            # ``hits`` is a bit mask of the lanes that node m has and that may be within the limit.
            hits = lanes_within(simd_scratch, limit, params) & all_lanes(nodes, m)
            if len(own) and child:
                hits &= lanes_outside(node_components, child, own[q], params[LANE_BITS])
            elif len(own):
                hits &= lanes_outside(roots, start, own[q], params[LANE_BITS])
            while hits:
                lane = lowest_lane(hits)
                hits = without_lowest_lane(hits)
                if not child:
                    count = append_pair(pairs, count, q, int(order[start + lane]))
                elif not (
                    power and is_beyond(query_box, boxes, child + lane, power, factors, lengths[q])
                ):
                    stack[top], top = child + lane, top + 1
        q += 1
    return q, count, (WORK_PER_CALL // len(points) + 1 - budget) * len(points)

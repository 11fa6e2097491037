"""Find each query's nearest point in a kd-tree, within the linking length.

Of equally near points, the one with the lowest *row* (index in X) is chosen. Distances are compared
as *reduced distances* (rdist), such as squared distances. A node's *lanes* are its up to LANES = 32
children, or points if it is a leaf, and a set of lanes is a bit mask. The *prefilter* is the SIMD
pass that bounds the reduced distance from a query to every lane, up to rounding.

The queries come grouped into the leaves of a tree of their own. Each such leaf gets a *shortlist*:
at most 32 nodes, few enough for one pass of the prefilter, that hold all the points within the
linking length of the leaf's box. Each query descends from those nodes, to the nearest lane first.
A node is pruned if its box is further than the best point so far, or if it is as far and the node
holds no lower row, so duplicate points cost little.

A reduced distance below ``floor`` counts as equal to it. The floor is 0 in a search for the nearest
point. If it is the linking length instead, all the points within that length tie, and the search
finds their lowest row. The caller may pass other numbers in place of the rows, such as labels.

``scratch`` is a tuple of working arrays: the prefilter's (SIMD), the exact box of the current query
or queries (QUERY_BOX, an array whose only box is number 0), a stack of nodes with their lower
bounds (STACK, STACK_BOUNDS), and the shortlist. q is a query, m is a node, and k is an axis. The
imported helpers whose first argument is ``points`` read the number of axes from it.

The prefilter multiplies the difference along each axis by a weight. For the galaxies of a redshift
survey, `set_weights` fits the weights to the query box and a node's box. A pass then takes two
calls. `bound_lanes` bounds the distances to 32 points (``point_to_box``) or boxes (``box_to_box``),
from a given column on. `lanes_within` gives the mask of those within a limit, which `with_margin`
has enlarged to allow for rounding.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.arrays import coordinate, get, larger, put, smaller
from ..common.bitmask import LANES, count_lanes, first_lanes, lowest_lane, without_lowest_lane
from ..common.work_limit import WORK_PER_CALL
from ..tree.boxes import set_corners
from ..tree.layout import CHILD, FIRST_ROW, START, STOP, all_lanes
from ..tree.params import RDIST_LIMIT
from ..tree.query_box import load_interval, load_query_point, with_margin
from ..tree.rdist import min_rdist, prefilter_is_loose, rdist, set_weights
from ..tree.rdist_norm import may_wrap
from ..tree.simd_prefilter import bound_lanes, box_to_box, lanes_within, point_to_box
from ..tree.simd_scratch import new_simd_scratch
from ..tree.single_tree import QUERY_BOX, SIMD, STACK, STACK_BOUNDS, push_lanes

# The best row while no point has been found. It is higher than any row, so a point at exactly the
# linking length wins the tie against it.
NO_ROW = 2**31 - 1

# The last fields of ``scratch``: the nodes on the shortlist, and their boxes side by side.
SHORTLIST = 4
SHORTLIST_BOXES = 5


# pythran export find_nearest(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:], int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool) list,
#     float, float64[:, :] order(C), int32[:], int32[:], int32[:], int, int32[:], float64[:],
#     int32[:])
def find_nearest(
    points_and_boxes: tuple,
    order: np.ndarray,
    nodes: np.ndarray,
    both_params: list,
    floor: float,
    queries: np.ndarray,
    query_order: np.ndarray,
    leaf_starts: np.ndarray,
    tree_roots: np.ndarray,
    leaf: int,
    stack: np.ndarray,
    stack_bounds: np.ndarray,
    nearest_rows: np.ndarray,
) -> tuple[int, int]:
    """Find the nearest point to the queries from one leaf on, for a limited amount of work.

    Parameters
    ----------
    points_and_boxes : tuple of two float32 or float64 arrays
        The points in tree order, of shape (n_axes, n_points + LANES), and the corners of the nodes'
        boxes, of shape (2 * n_axes, n_nodes + LANES). The last LANES columns of each are padding.
    order : int32 array of shape (n_points,)
        The row of each point. A point with NO_ROW is never found.
    nodes : int32 array of shape (n_nodes, 5)
        Each node's points from START up to STOP, its first CHILD (0 for a leaf), its number of
        lanes, and the lowest row of its points (FIRST_ROW).
    both_params : list of two tuples
        The metric and the linking length (see `tree.params`), first without periodic wrapping and
        then with any that the space has. The first is cheaper, and serves the leaves of queries
        whose links cannot cross a periodic edge.
        In each, RDIST_LIMIT is the length as a reduced distance, and WRAPS says whether it wraps.
    floor : float
        The reduced distance up to which all points count as equally near.
    queries : float64 array of shape (n_axes, n_queries)
        The query points, in the order of their own tree.
    query_order : int32 array of shape (n_queries,)
        The index in ``nearest_rows`` of each query.
    leaf_starts : int32 array of shape (n_query_leaves + 1,)
        The first query of each leaf of queries, and then n_queries.
    tree_roots : int32 array of shape (n_query_leaves,)
        The root node below which each leaf of queries searches: 0, unless the nodes form a forest.
        With -1, those queries find nothing.
    leaf : int
        The first leaf of queries to search for.
    stack, stack_bounds : int32 and float64 arrays of shape (n_nodes + 1,)
        Scratch space.
    nearest_rows : int32 array
        Output: the row of each query's nearest point, or -1 if none is within the linking length.

    Returns
    -------
    leaf : int
        The first leaf of queries that has not been searched for.
    work : int
        An estimate of the number of coordinates read.
    """
    points, boxes = points_and_boxes
    n_axes = len(points)
    simd_scratch, query_box = new_simd_scratch(points, both_params[0]), np.empty((2 * n_axes, 1))
    listed, listed_boxes = np.zeros(LANES, np.int32), np.zeros((2 * n_axes, LANES), points.dtype)
    scratch = simd_scratch, query_box, stack, stack_bounds, listed, listed_boxes
    # Returning after WORK_PER_CALL lets Python see Ctrl-C. The caller then resumes from ``leaf``.
    n_passes, last_found = 0, 0
    while leaf + 1 < len(leaf_starts) and n_passes * LANES * n_axes < WORK_PER_CALL:
        start, stop = int(leaf_starts[leaf]), int(leaf_starts[leaf + 1])
        root, leaf = get(tree_roots, leaf), leaf + 1
        if root < 0:
            find_nothing(query_order, start, stop, nearest_rows)
            continue
        load_query_leaf(points, queries, start, stop, query_box, simd_scratch)
        # Wrap only if a link between these queries and the root may cross a periodic edge.
        params = both_params[int(may_wrap(points, boxes, root, query_box, 0, both_params[1]))]
        lanes = build_shortlist(points, boxes, nodes, root, params, scratch)
        n_passes += 1
        if not lanes:
            find_nothing(query_order, start, stop, nearest_rows)
            continue
        if not nodes[root, START] <= last_found < nodes[root, STOP]:
            last_found = int(nodes[root, START])
        for q in range(start, stop):
            last_found, row, query_passes = search_shortlist(
                points,
                boxes,
                order,
                nodes,
                root,
                params,
                floor,
                queries,
                q,
                lanes,
                last_found,
                scratch,
            )
            put(nearest_rows, get(query_order, q), row)
            n_passes += query_passes
    return leaf, n_passes * LANES * n_axes


def find_nothing(query_order: np.ndarray, start: int, stop: int, nearest_rows: np.ndarray) -> None:
    """Give -1 to the queries from ``start`` up to ``stop``."""
    for q in range(start, stop):
        put(nearest_rows, get(query_order, q), -1)


def search_shortlist(
    points: np.ndarray,
    boxes: np.ndarray,
    order: np.ndarray,
    nodes: np.ndarray,
    root: int,
    params: tuple,
    floor: float,
    queries: np.ndarray,
    q: int,
    lanes: int,
    last_found: int,
    scratch: tuple,
) -> tuple[int, int, int]:
    """Find the nearest point to query ``q``, among the nodes in some ``lanes`` of the shortlist.

    All those nodes lie below ``root``, as does the position ``last_found``. That is usually the
    latest result, which is likely to be near, so it is tried first. Return the position of the
    nearest point, its row, and the number of prefilter passes. If no point is within the linking
    length, the position is ``last_found`` and the row is -1.
    """
    load_query_point(points, queries, q, scratch[QUERY_BOX], scratch[SIMD])
    best_rdist = larger(floor, rdist(points, last_found, queries, q, params))
    best_row = get(order, last_found)
    if not best_rdist <= params[RDIST_LIMIT]:
        best_rdist, best_row = params[RDIST_LIMIT], NO_ROW
    limit, n_passes = with_margin(best_rdist, scratch[SIMD]), 1
    # The shortlist's nodes may lie anywhere, so use the weights for the root.
    set_weights(points, boxes, root, scratch[QUERY_BOX], 0, params, scratch[SIMD])
    bound_lanes(points, scratch[SHORTLIST_BOXES], 0, scratch[SIMD], box_to_box, params)
    # `push_lanes(lanes, first, scratch, top)` pushes node ``first + lane`` for each lane, with
    # its bound and with the nearest on top, and returns the stack's new size. Here it pushes lane
    # numbers onto the empty stack, and each is then replaced by that lane's node on the shortlist.
    top = push_lanes(lanes_within(scratch[SIMD], limit, params) & lanes, 0, scratch, 0)
    for slot in range(top):
        put(scratch[STACK], slot, get(scratch[SHORTLIST], get(scratch[STACK], slot)))
    while top:
        top -= 1
        assert top >= 0
        m, bound = get(scratch[STACK], top), scratch[STACK_BOUNDS][top]
        assert m >= 0
        # Prune: the limit has shrunk below this node's bound since it was pushed.
        if bound > limit:
            continue
        # Prune: no point can be nearer than the best one, and this node would lose a tie.
        if best_rdist <= floor and nodes[m, FIRST_ROW] >= best_row:
            continue
        # Prune by `min_rdist`, the exact lower bound between boxes, which also settles ties. It is
        # worth its cost unless the node is a leaf that the prefilter has found to be clearly (1%)
        # nearer than the best point. A loose prefilter cannot show that: for a metric whose balls
        # are cylinders, it tests an enclosing ellipsoid.
        if nodes[m, CHILD] or bound >= 0.99 * best_rdist or prefilter_is_loose(points, params):
            exact = larger(floor, min_rdist(points, boxes, m, scratch[QUERY_BOX], 0, params))
            if not is_better(exact, int(nodes[m, FIRST_ROW]), best_rdist, best_row):
                continue
        n_passes += 1
        set_weights(points, boxes, m, scratch[QUERY_BOX], 0, params, scratch[SIMD])
        start, child = int(nodes[m, START]), int(nodes[m, CHILD])
        if child:
            bound_lanes(points, boxes, child, scratch[SIMD], box_to_box, params)
            hits = lanes_within(scratch[SIMD], limit, params) & all_lanes(nodes, m)
            top = push_lanes(hits, child, scratch, top)
            continue
        # Base case: measure the points of a leaf that pass the prefilter.
        bound_lanes(points, points, start, scratch[SIMD], point_to_box, params)
        hits = lanes_within(scratch[SIMD], limit, params) & all_lanes(nodes, m)
        while hits:
            lane = lowest_lane(hits)
            hits = without_lowest_lane(hits)
            exact = larger(floor, rdist(points, start + lane, queries, q, params))
            row = get(order, start + lane)
            if is_better(exact, row, best_rdist, best_row):
                best_rdist, best_row, last_found = exact, row, start + lane
                limit = with_margin(best_rdist, scratch[SIMD])
                hits &= lanes_within(scratch[SIMD], limit, params)
    return last_found, -1 if best_row == NO_ROW else best_row, n_passes


def is_better(new_rdist: float, new_row: int, best_rdist: float, best_row: int) -> bool:
    """Return whether a point is nearer than the best so far, or as near with a lower row."""
    return new_rdist < best_rdist or (new_rdist == best_rdist and new_row < best_row)


def load_query_leaf(
    points: np.ndarray,
    queries: np.ndarray,
    start: int,
    stop: int,
    query_box: np.ndarray,
    simd_scratch: np.ndarray,
) -> None:
    """Store the box around ``queries[:, start:stop]`` in ``query_box`` and ``simd_scratch``."""
    for k in range(len(points)):
        low = high = coordinate(queries, k, start)
        for q in range(start, stop):
            x = coordinate(queries, k, q)
            low, high = smaller(low, x), larger(high, x)
        set_corners(query_box, k, 0, low, high)
        load_interval(low, high, k, simd_scratch)


def build_shortlist(
    points: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    root: int,
    params: tuple,
    scratch: tuple,
) -> int:
    """Fill in the shortlist for the query box, and return the mask of its lanes that are in use.

    From ``root`` on, breadth first, each node is replaced by its children within the linking length
    of the box. A node is listed itself if it is a leaf, or if there is no room for those children.
    """
    simd_scratch, query_box = scratch[SIMD], scratch[QUERY_BOX]
    limit = with_margin(params[RDIST_LIMIT], simd_scratch)
    # The nodes in queue[head:tail] are undecided. The queue's length caps the work.
    queue, tail, head, n_listed = np.empty(8 * LANES, np.int32), 1, 0, 0
    queue[0] = root
    while head < tail:
        m = int(queue[head])
        assert m >= 0
        head += 1
        # Prune: the node has no point that may be found.
        if nodes[m, FIRST_ROW] == NO_ROW:
            continue
        first_child = int(nodes[m, CHILD])
        if first_child and tail + LANES <= len(queue):
            set_weights(points, boxes, m, query_box, 0, params, simd_scratch)
            bound_lanes(points, boxes, first_child, simd_scratch, box_to_box, params)
            hits = lanes_within(simd_scratch, limit, params) & all_lanes(nodes, m)
            # Split m only if the listed nodes, the undecided ones and its children would all fit.
            if n_listed + tail - head + count_lanes(hits) <= LANES:
                while hits:
                    queue[tail] = first_child + lowest_lane(hits)
                    hits, tail = without_lowest_lane(hits), tail + 1
                continue
        scratch[SHORTLIST][n_listed] = m
        for k in range(len(boxes)):  # This covers the axes of both corners.
            scratch[SHORTLIST_BOXES][k, n_listed] = coordinate(boxes, k, m)
        n_listed += 1
    return first_lanes(n_listed)

"""One round of Borůvka's minimum spanning tree algorithm on a kd-tree (March, Ram and Gray 2010).

The lightest edge out of any component of the union-find is in a minimum spanning tree. A round
finds that edge for each component but one (see ``largest_root``), and merges along it. The edges of
any cycle among them are equally light, and the one that would close the cycle is dropped.

A point's *position* is its index in the kd-tree's arrays. A *batch* is the range of positions of
one subtree, which one thread handles. A *piece* is a set of a batch's points that lie in one
component. Each batch finds the lightest edge out of each of its pieces, with `begin_round` and
`find_lightest_edges`. It uses no result of another batch, so ties fall alike on any number of
threads. Then `merge_lightest_edges` chooses among each component's pieces.

Points are numbered by their position, and edge weights are *reduced distances* (rdist), such as
squared distances. LANES = 32 is the most points in a leaf, and the padding of the tree's arrays.
NO_POINT is -1. ``get(a, i)`` and ``put(a, i, value)`` read and write ``a[i]``. These two functions,
like the assertions, let Pythran leave out its test for a negative index.
"""

import numpy as np

from ..common.arrays import get, put
from ..common.bitmask import LANES
from ..common.pair_buffer import FIRST, SECOND
from ..common.work_limit import WORK_PER_CALL
from ..graph.union_find import set_parent, splay
from ..query.nearest_other_component import NO_POINT, search_from_leaf, update_piece_best
from ..tree.simd_scratch import new_simd_scratch

# The number of slots, a power of two, in the cache that gives the piece of a component whose root
# lies before the batch.
PIECE_CACHE_SIZE = 1024


# pythran export begin_round(
#     int32[:], int32[:], float64[:], int32[:], int32[:], float64[:], int32[:],
#     int, int, float)
def begin_round(
    roots: np.ndarray,
    node_components: np.ndarray,
    lower_bounds: np.ndarray,
    nearest: np.ndarray,
    pieces: np.ndarray,
    best_rdists: np.ndarray,
    best_points: np.ndarray,
    batch_start: int,
    largest_root: int,
    limit: float,
) -> None:
    """Divide a batch into pieces, and give each the lightest edge known from earlier rounds.

    Parameters
    ----------
    roots : int32 array of shape (n_points + LANES,)
        The root of each point, which is the lowest position in its component.
    node_components : int32 array of shape (n_nodes + LANES,)
        The root that all the points of each node share, or MIXED (-1) if they have several.
    lower_bounds : float64 array of shape (n_points,)
        For each point, a lower bound on its reduced distance to any point in another component.
    nearest : int32 array of shape (n_points,)
        For each point, one in another component at exactly its lower bound, or NO_POINT. Entries of
        the batch are reset to NO_POINT where the two points have since been merged.
    pieces : int32 array of shape (batch_size,)
        Output: each point's piece. A piece is numbered by its first point's offset in the batch.
    best_rdists : float64 array of shape (batch_size,)
        Output, by piece: the weight of its lightest known edge below ``limit``, or else ``limit``.
        It is 0 for the pieces of ``largest_root``.
    best_points : int32 array of shape (batch_size,)
        Output, by piece: its *best point*, from which that edge starts, or NO_POINT.
    batch_start : int
        The position of the batch's first point.
    largest_root : int
        The root of a component that does not search. The caller picks the largest, which would be
        the slowest. It still merges with the components whose lightest edges lead to it.
    limit : float
        Only edges that are lighter than this are sought.
    """
    state = roots, node_components, lower_bounds, nearest, pieces, best_rdists, best_points
    piece_cache = np.zeros(PIECE_CACHE_SIZE, np.int32)
    for offset in range(len(pieces)):
        i = batch_start + offset
        assert i >= 0
        root = get(roots, i)
        piece = root - batch_start
        if piece < 0:
            # The root lies before the batch. On a cache miss, this point starts a new piece, so a
            # component may have several pieces in one batch. A slot holds a piece, and is a hit
            # if that piece's first point has this root.
            piece = get(piece_cache, root & (PIECE_CACHE_SIZE - 1))
            piece = piece if get(roots, batch_start + piece) == root else offset
            put(piece_cache, root & (PIECE_CACHE_SIZE - 1), piece)
        # The largest component gets a best weight of 0, which no edge can beat.
        pieces[offset], best_points[offset], best_rdists[offset] = (
            piece,
            NO_POINT,
            limit * int(root != largest_root),
        )
        j = get(nearest, i)
        no_edge = get(roots, i if j == NO_POINT else j) == root
        nearest[i] = j | -int(no_edge)  # This gives NO_POINT, which is -1, without a branch.
        # Make i its piece's best point if its edge is the lightest so far. A missing edge is inf.
        update_piece_best(state, batch_start, i, np.inf if no_edge else float(lower_bounds[i]))


# pythran export find_lightest_edges(
#     (float32[3, :] order(C), float32[6, :] order(C)) or
#     (float32[:, :] order(C), float32[:, :] order(C)) or
#     (float64[3, :] order(C), float64[6, :] order(C)) or
#     (float64[:, :] order(C), float64[:, :] order(C)),
#     int32[:, 5] order(C),
#     (int, float, float, float, float, float64[:], float64[:], float64[:], bool, bool,
#      bool, uint32[:], bool, bool, bool) list,
#     int32[:], int32[:], float64[:], int32[:], int32[:], float64[:], int32[:],
#     int, int32[:], int32[:], int32[:], float64[:])
def find_lightest_edges(
    points_and_boxes: tuple,
    nodes: np.ndarray,
    both_params: list,
    roots: np.ndarray,
    node_components: np.ndarray,
    lower_bounds: np.ndarray,
    nearest: np.ndarray,
    pieces: np.ndarray,
    best_rdists: np.ndarray,
    best_points: np.ndarray,
    batch_start: int,
    leaves: np.ndarray,
    tree_roots: np.ndarray,
    stack: np.ndarray,
    stack_bounds: np.ndarray,
) -> tuple[int, int]:
    """Search for lighter edges from the first few ``leaves``, for a limited amount of work.

    The call returns after reading about WORK_PER_CALL coordinates, so that Python can see Ctrl-C.

    Parameters
    ----------
    points_and_boxes : tuple of two float32 or float64 arrays
        The points by position, of shape (n_axes, n_points + LANES), and the corners of the nodes'
        boxes, of shape (2 * n_axes, n_nodes + LANES).
    nodes : int32 array of shape (n_nodes, 5)
        Each node's points and children. See `tree.layout`.
    both_params : list of two tuples
        The norm, units and periods that define the reduced distance (see `tree.params`), first with
        the periods ignored, and then as they are.
    roots, node_components, pieces : arrays
        As `begin_round` describes and leaves them. They are only read.
    lower_bounds, nearest, best_rdists, best_points : arrays
        As `begin_round` describes and leaves them. The batch's entries are updated in place.
    batch_start : int
        The position of the batch's first point.
    leaves : int32 array
        The leaves of the batch that have not yet been searched from in this round.
    tree_roots : int32 array, like ``leaves``
        The root node above each of those leaves, which is 0 unless the nodes form a forest.
    stack, stack_bounds : int32 and float64 arrays of shape (n_nodes + 1,)
        Scratch space for the nodes that a search has yet to visit, and for a lower bound on the
        reduced distance from the searching leaf to each.

    Returns
    -------
    n_done : int
        The number of leaves that were finished.
    work : int
        An estimate of the number of coordinates read.
    """
    (points, boxes), state = (
        points_and_boxes,
        (roots, node_components, lower_bounds, nearest, pieces, best_rdists, best_points),
    )
    # These are working arrays for `search_from_leaf`: the two corners of a box that holds just the
    # searching point, and the weight that an edge from each point of the leaf must beat.
    query_box, upper_bounds = np.empty((2 * len(points), 1)), np.empty(LANES)
    scratch = new_simd_scratch(points, both_params[1]), query_box, stack, stack_bounds, upper_bounds
    n_done, n_passes = 0, 0  # One SIMD pass reads LANES points or boxes.
    while n_done < len(leaves) and n_passes * LANES * len(points) < WORK_PER_CALL:
        leaf, tree_root = get(leaves, n_done), get(tree_roots, n_done)
        n_passes += search_from_leaf(
            points, boxes, nodes, leaf, tree_root, batch_start, both_params, state, scratch
        )
        n_done += 1
    return n_done, n_passes * LANES * len(points)


# pythran export merge_lightest_edges(
#     int32[:], float64[:], int32[:], int32[:], int32[:], int32[:, 2] order(C), float64[:], int)
def merge_lightest_edges(
    parent: np.ndarray,
    lower_bounds: np.ndarray,
    nearest: np.ndarray,
    best_points: np.ndarray,
    choices: np.ndarray,
    edges: np.ndarray,
    edge_rdists: np.ndarray,
    count: int,
) -> int:
    """Merge each component along the lightest of its pieces' edges, and record those edges.

    Parameters
    ----------
    parent : int32 array of shape (n_points,)
        The union-find, which is updated in place. On entry every point's parent must be its root.
    lower_bounds, nearest : float64 and int32 arrays of shape (n_points,)
        The edge of a best point i goes to ``nearest[i]``, and has the weight ``lower_bounds[i]``.
    best_points : int32 array
        The best point of every piece that has one, from all the batches. It is overwritten.
    choices : int32 array of shape (n_points,)
        Scratch space for the best point of each component, indexed by its root.
    edges : int32 array of shape (max_edges + 1, 2)
        Output: the two ends of each edge, appended from ``edges[count]`` on. The extra row takes
        an edge that is written but not counted.
    edge_rdists : float64 array of shape (max_edges + 1,)
        Output: the weight of each of those edges.
    count : int
        The number of edges so far.

    Returns
    -------
    int
        The new number of edges.
    """
    # Give each component any one of its best points, and then improve that to the lightest.
    for p in range(len(best_points)):
        put(choices, get(parent, get(best_points, p)), get(best_points, p))
    for p in range(len(best_points)):
        i = get(best_points, p)
        chosen = get(choices, get(parent, i))
        assert i >= 0 and chosen >= 0
        put(choices, get(parent, i), i if lower_bounds[i] < lower_bounds[chosen] else chosen)
    # Turn the points that were not chosen into NO_POINT, which is -1, before any root changes.
    for p in range(len(best_points)):
        i = get(best_points, p)
        best_points[p] = i | -int(get(choices, get(parent, i)) != i)
    for p in range(len(best_points)):
        i = get(best_points, p)
        if i != NO_POINT:
            assert i >= 0 and count >= 0
            # `splay` returns a point's root. The lower root becomes the parent of the higher.
            root_i, root_j = splay(parent, i), splay(parent, get(nearest, i))
            set_parent(parent, min(root_i, root_j), max(root_i, root_j))
            # An edge that would close a cycle is written too, but is not counted.
            edges[count, FIRST], edges[count, SECOND], edge_rdists[count] = (
                i,
                nearest[i],
                lower_bounds[i],
            )
            count += int(root_i != root_j)
    return count

"""Kruskal's algorithm: keep a minimum spanning forest, or write its hierarchy as a linkage matrix.

A list of edges is two arrays: ``pairs``, of shape (n_edges, 2), has the points that each edge
joins in its columns FIRST and SECOND, and ``weights``, of shape (n_edges,), has its weight. The
*order of edges* is by weight, then by the lower point number, and then by the higher, which makes
the minimum spanning forest unique. Only `keep_improving_edges` needs ties to be in that order.

``history``, of shape (n_points, 2), is a union-find that remembers when each merge was made. For
each point it holds the parent, and the index of the forest's edge that gave it that parent. No path
in it is ever compressed, so those indices increase towards the root. It can therefore tell, for any
new edge, whether earlier edges already connect its two points.

Asserting that an index is not negative lets Pythran omit its own test for that.
"""

import numpy as np

from ..common.pair_buffer import FIRST, SECOND
from ..graph.union_find import set_parent, splay

# The columns of `history`. A root is its own parent, and has its component's size under EDGE.
PARENT = 0
EDGE = 1

# The columns of SciPy's linkage matrix after FIRST and SECOND, which hold the merged clusters: the
# weight of the edge that merges them, and the number of points in the new cluster.
HEIGHT = 2
SIZE = 3

# The columns of `clusters`, which describes each root's component (a cluster, in SciPy's terms):
# the row of the linkage matrix that formed it, and the number of its points other than the root.
LAST_MERGE = 0
N_OTHERS = 1


# pythran export keep_spanning_edges(int32[:, 2] order(C), float64[:], int32[:, 2] order(C))
def keep_spanning_edges(pairs: np.ndarray, weights: np.ndarray, history: np.ndarray) -> int:
    """Move the edges of the minimum spanning forest to the front of a sorted list of edges.

    Parameters
    ----------
    pairs : ndarray of shape (n_edges, 2)
        The points of each edge. Changed in place.
    weights : ndarray of shape (n_edges,)
        The weight of each edge, in increasing order. Changed in place.
    history : ndarray of shape (n_points, 2)
        Output: the history of the forest's merges.

    Returns
    -------
    count : int
        The number of edges in the forest. They keep their order.
    """
    for i in range(len(history)):
        history[i, PARENT], history[i, EDGE] = i, 1
    count = 0
    for k in range(len(pairs)):
        i, j, weight = int(pairs[k, FIRST]), int(pairs[k, SECOND]), float(weights[k])
        root, child = find_root(history, i), find_root(history, j)
        if root != child:
            # Union by size keeps the paths short without compressing them.
            if history[root, EDGE] < history[child, EDGE]:
                root, child = child, root
            history[root, EDGE] += history[child, EDGE]
            history[child, PARENT], history[child, EDGE] = root, count
            pairs[count, FIRST], pairs[count, SECOND], weights[count] = i, j, weight
            count += 1
    return count


def find_root(history: np.ndarray, i: int) -> int:
    """Return the root of point ``i``, without changing the history."""
    while history[i, PARENT] != i:
        i = int(history[i, PARENT])
    return i


# pythran export keep_improving_edges(
#     int32[:, 2] order(C), float64[:], int32[:, 2] order(C), int32[:, 2] order(C), float64[:])
def keep_improving_edges(
    forest_pairs: np.ndarray,
    forest_weights: np.ndarray,
    history: np.ndarray,
    pairs: np.ndarray,
    weights: np.ndarray,
) -> int:
    """Move the new edges that would improve a minimum spanning forest to the front of their list.

    An edge *improves* the forest if it joins two of its trees, or could replace an edge that comes
    later in the order of edges. Each new edge is tested on its own, and the forest is only read.

    Parameters
    ----------
    forest_pairs : ndarray of shape (n_forest_edges, 2)
        The forest's edges, sorted in the order of edges, each with its lower point first.
    forest_weights : ndarray of shape (n_forest_edges,)
        The weights of those edges.
    history : ndarray of shape (n_points, 2)
        The history that `keep_spanning_edges` wrote for the forest.
    pairs : ndarray of shape (n_edges, 2)
        The points of each new edge. The edges, and the two points of each, may be in any order.
        Changed in place.
    weights : ndarray of shape (n_edges,)
        The weights of the new edges. Changed in place.

    Returns
    -------
    count : int
        The number of improving edges. Each is written with its lower point first.
    """
    count = 0
    for k in range(len(pairs)):
        i, j, weight = int(pairs[k, FIRST]), int(pairs[k, SECOND]), float(weights[k])
        edge = weight, min(i, j), max(i, j)
        # Every edge is written, and the next overwrites it unless the count advances.
        pairs[count, FIRST], pairs[count, SECOND], weights[count] = min(i, j), max(i, j), weight
        root_i = find_root_at(forest_pairs, forest_weights, history, i, edge)
        count += int(root_i != find_root_at(forest_pairs, forest_weights, history, j, edge))
    return count


def find_root_at(
    pairs: np.ndarray, weights: np.ndarray, history: np.ndarray, i: int, edge: tuple
) -> int:
    """Return the root of point ``i``, counting only the edges that do not come after ``edge``.

    ``pairs`` and ``weights`` are the forest's. ``edge`` is (weight, lower point, higher point).
    """
    weight, low, high = edge
    assert i >= 0
    while history[i, PARENT] != i:
        k = int(history[i, EDGE])
        assert k >= 0
        later_if_tied = pairs[k, FIRST] > low or (
            pairs[k, FIRST] == low and pairs[k, SECOND] > high
        )
        if weights[k] > weight or (weights[k] == weight and later_if_tied):
            break
        i = int(history[i, PARENT])
        assert i >= 0
    return i


# pythran export write_linkage_rows(
#     int32[:, 2] order(C), int, int, int32[:], int32[:, 2] order(C), float64[:, 4] order(C))
def write_linkage_rows(
    pairs: np.ndarray,
    start: int,
    stop: int,
    parent: np.ndarray,
    clusters: np.ndarray,
    linkage: np.ndarray,
) -> None:
    """Write a batch of the rows of SciPy's linkage matrix, all but the column HEIGHT.

    Parameters
    ----------
    pairs : ndarray of shape (n_points - 1, 2)
        The edges of a spanning tree, in order of increasing weight. Edge k gives row k.
    start, stop : int
        The batch of rows. Batches must be written in order.
    parent : ndarray of shape (n_points,)
        The union-find of the edges before ``start``: each point's parent, or itself for a root.
        Updated in place.
    clusters : ndarray of shape (n_points, 2)
        LAST_MERGE and N_OTHERS for each root, or zeros for a point that is still alone. Updated
        in place.
    linkage : ndarray of shape (n_points - 1, 4)
        Output: the linkage matrix.
    """
    n_points = len(parent)
    for k in range(start, stop):
        assert k >= 0
        # `splay` returns a point's root, and compresses the path to it.
        root_a, root_b = splay(parent, int(pairs[k, FIRST])), splay(parent, int(pairs[k, SECOND]))
        assert root_a >= 0 and root_b >= 0
        others_a, others_b = int(clusters[root_a, N_OTHERS]), int(clusters[root_b, N_OTHERS])
        # SciPy numbers a single point by its index, and the cluster of row k as n_points + k.
        cluster_a = n_points + int(clusters[root_a, LAST_MERGE]) if others_a else root_a
        cluster_b = n_points + int(clusters[root_b, LAST_MERGE]) if others_b else root_b
        linkage[k, FIRST], linkage[k, SECOND] = min(cluster_a, cluster_b), max(cluster_a, cluster_b)
        linkage[k, SIZE] = others_a + others_b + 2
        root = min(root_a, root_b)
        assert root >= 0
        set_parent(parent, root, max(root_a, root_b))  # The higher root goes under the lower.
        clusters[root, LAST_MERGE], clusters[root, N_OTHERS] = k, others_a + others_b + 1

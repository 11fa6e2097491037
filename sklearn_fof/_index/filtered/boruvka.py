"""Complete a minimum spanning tree by Borůvka's algorithm, on a kd-tree of the points' embedding.

The *embedding* maps the points into a normed space, in which two points at some distance under the
metric are at most an *outer radius* apart. ``exact`` computes that distance.

Once the components are few and large, a search within one length for all of them would list most of
the pairs between the nearest two. Here each component gets a length of its own. The kd-tree finds
the minimum spanning tree of the embedded points, and the lightest of its edges that leaves a
component bounds that component's lightest edge under the metric. In each *round*, every component
but the largest lists the points of the others within its bound, and merges along its lightest edge.

Ties between edges go to the lower first point and then to the lower second, as in `OnlineMST`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ..._graph.mst import Edges
from ..._graph.union_find import UnionFind
from ..._kdtree.boruvka import boruvka_mst
from ..._kernels.common.pair_buffer import FIRST, SECOND
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import Workers, batches
from ..filters.radius_query import RadiusQueryFilter
from ..rows import contiguous_rows
from .exact_distance import MARGIN, ExactDistance


def boruvka_rounds(
    tree_filter: RadiusQueryFilter,
    exact: ExactDistance,
    union_find: UnionFind,
    tree_serves: Callable[[float], bool],
    workers: Workers,
) -> Iterator[Edges]:
    """Yield edges of the minimum spanning tree, a round at a time, and merge the points of each.

    The components of ``union_find`` must be parts of that tree. The rounds end once the points are
    connected, or if some component's bound is a length for which ``tree_serves`` is false.
    """
    points, roots = tree_filter.points, union_find.flatten()
    guide = boruvka_mst(tree_filter.tree, tree_filter.embedding.space, workers).pairs
    guide = as_contiguous(guide[np.not_equal(*roots[guide].T)])
    weights = np.fmin(exact.measure(points, points, guide, workers), np.inf).clip(0)
    while not union_find.is_connected():  # This test flattens ``roots`` too.
        bounds, is_cross = np.full(len(roots), np.inf), np.not_equal(*roots[guide].T)
        guide, weights = guide[is_cross], weights[is_cross]
        for ends in guide.T:
            np.minimum.at(bounds, roots[ends], weights)
        # In the order of the tree, consecutive queries read the same nodes.
        order = tree_filter.tree.order
        queries = order[roots[order] != np.bincount(roots).argmax()]
        longest = float(bounds[roots[queries]].max())
        if not (longest < np.inf and tree_serves(longest)):
            return
        edges = lightest_edges(tree_filter, exact, queries, roots, bounds, workers)
        union_find.merge(*edges.pairs.T)
        yield edges


def lightest_edges(
    tree_filter: RadiusQueryFilter,
    exact: ExactDistance,
    queries: np.ndarray,
    roots: np.ndarray,
    bounds: np.ndarray,
    workers: Workers,
) -> Edges:
    """Return the lightest edge that leaves each of the components of some points, the ``queries``.

    ``bounds[root]`` must be the weight of an edge that leaves that component. It may be lowered.
    """
    points, tree = tree_filter.points, tree_filter.tree
    components = tree.node_components(roots[tree.order])

    def search(batch: tuple[int, int]) -> Edges:
        numbers, found = queries[slice(*batch)], Edges.concatenate()
        rows, own = contiguous_rows(points, numbers), roots[numbers]
        lengths = bounds[own] * (1 + MARGIN)
        for pairs in tree_filter.search(rows, lengths, (own, *components)):
            pairs[:, FIRST] = numbers[pairs[:, FIRST]]
            distances = exact.measure(points, points, pairs, workers).clip(0)
            within = np.flatnonzero(distances <= bounds[roots[pairs[:, FIRST]]])
            found = lightest_of_each(
                Edges.concatenate(found, Edges(pairs, distances).take(within)), roots
            )
        # Whichever thread writes last, the bound is the weight of some edge.
        bounds[roots[found.pairs[:, FIRST]]] = found.weights
        return found

    parts = workers.map(search, batches(len(queries), tree_filter.queries_per_call))
    return lightest_of_each(Edges.concatenate(*parts), roots)


def lightest_of_each(edges: Edges, roots: np.ndarray) -> Edges:
    """Return the lightest of the edges whose first points are in one component, for each such."""
    first, second = edges.pairs[:, FIRST], edges.pairs[:, SECOND]
    ends = np.maximum(first, second), np.minimum(first, second)
    order = np.lexsort((*ends, edges.weights, roots[first]))
    return edges.take(order[np.diff(roots[first[order]], prepend=-1) != 0])

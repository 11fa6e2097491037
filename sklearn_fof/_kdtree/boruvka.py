"""Find the minimum spanning tree of a kd-tree's points by Borůvka's algorithm.

In each round, every component of the union-find but one, the largest in a sample, finds its
lightest edge to another and merges along it (March, Ram and Gray 2010). The searches are in
`_kernels.query.boruvka`. They name a point by its position i in the tree's arrays: its coordinates
are ``tree.points[:, i]``, and its row in the input is ``tree.order[i]``. The tree is divided into
subtrees, which threads share out. Each holds one range of positions, in ``tree.subtree_ranges``.

A `Space` defines the distance: a norm, with a scale and a period for each axis. The period is inf
if the axis is not periodic. Each difference is divided by the scale of its axis. The kernels
compare reduced distances (rdist), such as the squared distance. They measure distances in multiples
of a *unit*. This module chooses the unit, and the `Space` rounds it up to a power of two. The
square of a distance that is far from the unit overflows or underflows. So if the distances cover
very many powers of ten, the rounds are run in one unit after another, from the smallest up.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._geometry.kernel_params import KernelParams
from .._geometry.space import SAFE_RANGE, Space
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._kernels.query.nearest_other_component import NO_POINT
from .._kernels.tree.layout import CHILD, START
from .._runtime import kernels
from .._runtime.memory import Scratch
from .._runtime.parallel import Workers, batches
from .build import KDTree

# A unit *serves* the distances within this factor of it: their squares are well within float64.
UNIT_RANGE = 2.0**440

# The prefilter, a rough SIMD distance test that prunes the search and may work in float32, is
# effective within this factor of the unit. Beyond it, a search is slow but still right.
PREFILTER_RANGE = 2.0**40

# About this many values are sampled to estimate the median leaf width or the largest component.
SAMPLE_SIZE = 1024


def boruvka_mst(tree: KDTree, space: Space, workers: Workers, below: float = math.inf) -> Edges:
    """Return the edges of the minimum spanning tree, as pairs of input rows and their distances.

    Every edge that is shorter than ``below`` is returned. The others may be left out. In a forest,
    each tree gets a spanning tree of its own.
    """
    n, parts = len(tree.order), list[Edges]()
    # The union-find is over positions, and each starts as its own parent.
    union_find = UnionFind(np.arange(n, dtype=np.int32), tree.order, tree.subtree_ranges)
    for params in params_for_each_unit(tree, space, below):
        n_missing = n - tree.n_trees - sum(len(part.pairs) for part in parts)
        rounds = BoruvkaRounds(tree, params, union_find, n_missing)
        while rounds.n_edges < rounds.max_edges and rounds.run_round(workers):
            pass
        pairs, rdists = rounds.edges.first(rounds.n_edges)
        parts.append(Edges(pairs, space.distances(rdists, params)).renumbered(tree.order))
    return parts[0] if len(parts) == 1 else Edges.concatenate(*parts)


def params_for_each_unit(tree: KDTree, space: Space, below: float) -> Iterator[KernelParams]:
    """Yield the kernels' parameters for each unit of length, in increasing order.

    Only edges below a parameter set's ``rdist_limit`` are sought with it. As a distance, that limit
    is the least of the next unit, ``below``, and `UNIT_RANGE` times the set's own unit. Rounding
    the unit up to a power of two raises the limit by a factor of up to 2.
    """
    units, (lowest, highest) = choose_units(tree, space), tree.bounds
    with np.errstate(over="ignore"):
        overflows = np.isinf(highest - lowest)
    for unit, next_unit in zip(units, [*units[1:], math.inf], strict=True):
        # ``length`` sets the unit. An equal ``max_length`` asks for no approximation.
        params = space.kernel_params_between(length=unit, max_length=unit, dtype=tree.points.dtype)
        if overflows.any():
            # The prefilter multiplies each axis' differences by its entry of ``weights``. An axis
            # on which they may overflow gets 0, to be ignored. The two flags turn off shortcuts
            # that assume unchanged weights.
            params = params._replace(
                weights=params.weights * ~overflows, exact_weights=False, unweighted=False
            )
        # `rdist_at` converts a distance, as a multiple of the unit, to a reduced distance.
        yield params._replace(
            rdist_limit=space.rdist_at(min(min(next_unit, below) / unit, unit_range(space)))
        )


def unit_range(space: Space) -> float:
    """Return the factor within which a unit serves distances. Length scales use up part of it."""
    return SAFE_RANGE if space.has_length_scales else UNIT_RANGE


def choose_units(tree: KDTree, space: Space) -> list[float]:
    """Return increasing units of length that serve all the distances. One is usually enough."""
    min_unit, max_unit = space.unit_limits
    # Start from the median width of the leaves, but at most PREFILTER_RANGE times the narrowest.
    # A node's width is the longest side of its box, with each side divided by the scale of its
    # axis. A leaf has 0 in the column CHILD.
    widths = tree.widths[(tree.nodes[:, CHILD] == 0) & (tree.widths > 0) & (tree.widths < np.inf)]
    median = float(np.median(widths[:: len(widths) // SAMPLE_SIZE + 1])) if len(widths) else 1.0
    preferred = min(median, float(widths.min(initial=median)) * PREFILTER_RANGE)
    units = [min(max(preferred, min_unit), max_unit)]
    # Add smaller units until the least possible distance is served.
    largest_length_scale = float(tree.bounds[1][-1]) if space.has_length_scales else 1.0
    min_distance = max(smallest_difference(tree.points, space) / largest_length_scale, min_unit)
    while units[0] > min_distance * unit_range(space):
        units.insert(0, max(units[0] / unit_range(space), min_unit))
    # Add larger units until the greatest possible distance is within PREFILTER_RANGE of the last.
    max_distance = float(tree.widths[: tree.n_trees].max()) * len(tree.points)
    while units[-1] < max_unit and max_distance > units[-1] * PREFILTER_RANGE:
        units.append(min(units[-1] * PREFILTER_RANGE, max_unit))
    return units


def smallest_difference(values: np.ndarray, space: Space | None = None) -> float:
    """Return a lower bound on the difference between two unequal values, but at least 1e-300.

    That minimum keeps the result clear of underflow. With a ``space``, the bound also covers
    differences across a periodic boundary, and is divided by the largest scale.
    """
    # Bound the magnitudes that are not 0. Only float64 is scanned: no float32 is below 1e-45, and
    # no integer is below 1.
    smallest = 1e-45 if values.dtype == np.float32 else 1.0
    for start, stop in batches(values.size if values.dtype == np.float64 else 0):
        magnitudes = np.abs(values.reshape(-1)[start:stop])
        smallest = min(smallest, float(np.where(magnitudes > 0, magnitudes, math.inf).min()))
    if space:
        smallest = min(smallest, float(space.periods.min())) / float(space.scales.max())
    # Neighbouring floats differ by more than 1e-17 of their magnitude.
    return max(smallest * 1e-17, 1e-300)


class BoruvkaRounds:
    """The state of Borůvka's algorithm in one unit, for the edges below ``params.rdist_limit``.

    The rounds merge ``union_find`` in place, along at most ``max_edges`` edges.

    Attributes
    ----------
    lower_bounds : float64 array of shape (n_points,)
        For each point, a reduced distance below which it has no neighbour in another component.
        Components only merge, so a bound stays true from round to round.
    nearest : int32 array of shape (n_points,)
        For each point, a point in another component at exactly that bound, or else ``NO_POINT``.
    chosen : int32 array of shape (n_points,)
        Scratch space, in which each root gets the point that has its component's lightest edge.
    edges : Edges
        The first ``n_edges`` are the edges found so far, as positions and reduced distances.
    leaves, tree_roots : lists of int32 arrays
        The leaves of each subtree, as node numbers, and the root node above each leaf. One task
        searches from all the leaves of a subtree.
    scratch : Scratch
        Work arrays, which each thread allocates once and then takes by name.
    """

    def __init__(
        self, tree: KDTree, params: KernelParams, union_find: UnionFind, max_edges: int
    ) -> None:
        n = len(tree.order)
        self.tree, self.params, self.union_find, self.scratch = tree, params, union_find, Scratch()
        self.lower_bounds, self.nearest = np.zeros(n), np.full(n, NO_POINT, np.int32)
        self.chosen = np.empty(n, np.int32)
        # The kernel writes an edge before it knows whether to keep it, so it needs a spare row.
        self.edges = Edges(np.empty((max_edges + 1, 2), np.int32), np.empty(max_edges + 1))
        self.n_edges, self.max_edges = 0, max_edges
        # ``tree.leaves`` is sorted by the column START, which is a node's first position.
        leaf_stops = np.searchsorted(
            tree.nodes[tree.leaves, START], [stop for _, stop in tree.subtree_ranges]
        )
        self.leaves = np.split(tree.leaves, leaf_stops[:-1])
        self.tree_roots = np.split(tree.leaf_roots, leaf_stops[:-1])

    def run_round(self, workers: Workers) -> bool:
        """Merge components along their lightest edges, and return whether any merged."""
        tree, params, n_edges_before = self.tree, self.params, self.n_edges
        # These give each point's root, and for each node the root that all its points share, or -1.
        # `flatten` also makes each point's root its parent.
        roots, node_components = tree.node_components(self.union_find.flatten())
        # The largest component in a sample does not search, since it would be the slowest. It still
        # merges with the components whose lightest edges lead to it.
        sampled_roots, counts = np.unique(
            self.union_find.parent[:: len(roots) // SAMPLE_SIZE + 1], return_counts=True
        )
        largest_root = int(sampled_roots[counts.argmax()])

        def search_subtree(k: int) -> np.ndarray:
            """Return the points of subtree k that have the lightest edge out of their piece.

            A piece is a set of the subtree's points that lie in one component. The kernel
            collects them with a small cache, and each miss starts a new piece, so a component may
            have several. The edge of a returned point i goes to ``nearest[i]``, and its weight is
            ``lower_bounds[i]``.
            """
            # The union-find's ranges are those of the subtrees.
            (start, stop), leaves = self.union_find.ranges[k], self.leaves[k]
            # The kernels fill in the piece of each point, and for each piece the least reduced
            # distance to another component so far, and the point that attains it.
            shape = (stop - start,)
            pieces = self.scratch.take("pieces", shape, np.int32)
            best_rdists = self.scratch.take("best_rdists", shape, np.float64)
            best_points = self.scratch.take("best_points", shape, np.int32)
            shared = roots, node_components, self.lower_bounds, self.nearest
            state = *shared, pieces, best_rdists, best_points, start
            kernels.boruvka.begin_round(*state, largest_root, params.rdist_limit)
            both_params = [tuple(params._replace(wraps=False)), tuple(params)]
            arguments = tree.points_and_boxes, tree.nodes, both_params, *state
            # Each call searches from only the first ``n_done`` leaves, so that Ctrl-C or an error
            # elsewhere can stop the task. ``workers.work`` is a tally of the coordinates read.
            # `search_stack` returns two work arrays, for the nodes still to visit and for a lower
            # bound on the reduced distance to each.
            while len(leaves):
                workers.raise_if_stopped()
                n_done, work = kernels.boruvka.find_lightest_edges(
                    *arguments,
                    leaves,
                    self.tree_roots[k][-len(leaves) :],
                    *tree.search_stack(self.scratch),
                )
                leaves, workers.work = leaves[n_done:], workers.work + work
            return best_points[best_points != NO_POINT]

        best_points = np.concatenate(workers.map(search_subtree, range(len(self.leaves))))
        # The kernel takes the lightest of each component's pieces' edges, and appends it to edges.
        candidates = self.lower_bounds, self.nearest, best_points
        self.n_edges = kernels.boruvka.merge_lightest_edges(
            self.union_find.parent, *candidates, self.chosen, *self.edges, self.n_edges
        )
        return self.n_edges > n_edges_before

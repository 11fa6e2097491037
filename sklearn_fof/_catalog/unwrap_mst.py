"""Unwrap groups of points along their minimum spanning trees, in a periodic box or cell.

A point's *images* are its copies at whole periods from it. A *shift* is the number of periods that
is added to a point on each periodic axis. To *unwrap* a group along its tree is to shift its points
so that the two ends of every edge lie side by side. The group's *image distance* is then the least
distance from one of its points to an image of another. A pair counts only if that image is nearer
than the other point itself.

The points are on the embedded axes of a `Coordinates`, and must lie within one period on each
periodic axis. Distances are Euclidean, after each feature has been divided by its scale. They are
given in units of the shortest period, which in a triclinic cell is the shortest lattice vector.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._geometry.space import open_space
from .._graph.mst import Edges
from .._kdtree.boruvka import boruvka_mst
from .._kdtree.build import build_tree
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.parallel import Workers
from .coordinates import Coordinates
from .periodic_gaps import group_starts

# Edges are first sought within this radius, which then grows by this factor in each round, for the
# groups that need it.
INITIAL_RADIUS = 1 / 8
RADIUS_GROWTH = 2

# No larger radius is searched, so that nothing overflows.
MAX_RADIUS = 1e50

# In a box with over three axes, a wide search would compare most pairs of points. A group that this
# radius does not connect gets no tree there.
MAX_RADIUS_MANY_AXES = 1 / 4

# Groups are unwrapped in batches of about this many points, since each may have several images.
POINTS_PER_BATCH = 1 << 15

# The number of images grows exponentially with the number of periodic axes. With over three such
# axes, a group is not searched at a radius at which it needs more than this many for each point,
# beyond a fixed allowance.
MAX_IMAGES_PER_POINT = 3
ALLOWED_IMAGES = 512


class SpanningTrees(NamedTuple):
    """The result of unwrapping some groups along their trees."""

    shifts: np.ndarray  # There is one for each point and each periodic axis.
    longest_edge: np.ndarray  # It is inf for a group that the search did not connect.
    image_distance: np.ndarray  # It is inf for a group whose images are beyond the radius searched.


def find_trees(
    points: np.ndarray,
    groups: np.ndarray,
    needs_tree: np.ndarray,
    touching_ratio: float,
    coordinates: Coordinates,
) -> SpanningTrees:
    """Unwrap the groups, whose points are sorted by group and whose numbers are 0, 1, 2 and so on.

    An image distance is sure to be found if it is at most ``touching_ratio`` times the longest
    edge. Unless the mask ``needs_tree`` selects a group, its search ends once its image distance is
    known to be shorter than that edge.
    """
    trees = SpanningTrees(
        np.zeros((len(points), len(coordinates.periodic_axes))),
        *np.full((2, len(needs_tree)), np.inf),
    )
    # No edge is longer than this, and nor is any image distance that is sought.
    last_radius = min(
        np.ptp(coordinates.cartesian(points), axis=0).sum() * touching_ratio, MAX_RADIUS
    )
    if coordinates.axes_are_features and points.shape[1] > 3:
        last_radius = min(last_radius, MAX_RADIUS_MANY_AXES)
    # Each batch begins at the start of a group, so that no group is divided.
    batch_starts = np.unique(np.searchsorted(groups, groups[POINTS_PER_BATCH::POINTS_PER_BATCH]))
    for rows in np.split(np.arange(len(points)), batch_starts):
        radius = INITIAL_RADIUS
        while len(rows):
            numbers, batch_groups = np.unique(groups[rows], return_inverse=True)
            found = unwrap_within(points[rows], batch_groups, coordinates, radius)
            meets_image, is_connected = found.image_distance <= radius, found.longest_edge <= radius
            # A group that has too many images at this radius keeps any tree from an earlier round.
            is_new = is_connected | np.isinf(trees.longest_edge[numbers])
            trees.shifts[rows[is_new[batch_groups]]] = found.shifts[is_new[batch_groups]]
            trees.longest_edge[numbers[is_new]] = found.longest_edge[is_new]
            trees.image_distance[numbers[is_new]] = found.image_distance[is_new]
            is_done = meets_image & (is_connected | ~needs_tree[numbers])
            is_done |= (touching_ratio * found.longest_edge <= radius) | (radius >= last_radius)
            rows, radius = rows[~is_done[batch_groups]], radius * RADIUS_GROWTH
    return trees


def unwrap_within(
    points: np.ndarray, groups: np.ndarray, coordinates: Coordinates, radius: float
) -> SpanningTrees:
    """Unwrap each group along its minimum spanning forest, using only edges within the radius."""
    rows, image_shifts = list_images(points, groups, coordinates, radius)
    images = coordinates.cartesian(points[rows], image_shifts)
    # One kd-tree serves all the groups: an extra axis sets them too far apart for an edge.
    space, workers = open_space(EUCLIDEAN, np.ones(images.shape[1] + 1)), Workers()
    tree = build_tree(np.column_stack([images, 4 * radius * groups[rows]]), space.scales, workers)
    # ``below`` is exclusive and approximate, so ask for a little more and drop the excess.
    edges = boruvka_mst(tree, space, workers, below=1.01 * radius).sorted_by_weight()
    edges = edges.first(int(np.searchsorted(edges.weights, radius, side="right")))

    # An edge between two images is an edge between two points, with a difference of shifts.
    edge_shifts = image_shifts[edges.pairs[:, SECOND]] - image_shifts[edges.pairs[:, FIRST]]
    pairs = rows[edges.pairs]
    # Between the points, those edges form cycles, so take a spanning forest of them. They are
    # sorted, so their indices can serve as weights, which then tell which edges were kept.
    forest = Edges(pairs, np.arange(len(pairs), dtype=float)).minimum_spanning_forest(len(points))
    kept, edge_groups = forest.weights.astype(np.intp), groups[pairs[:, FIRST]]
    shifts = sum_from_roots(Edges(pairs[kept], edges.weights[kept]), edge_shifts[kept], len(points))

    # A group is connected if the forest has one edge fewer in it than it has points.
    sizes = np.bincount(groups)
    is_connected = np.bincount(edge_groups[kept], minlength=len(sizes)) == sizes - 1
    longest_edge = np.where(is_connected, 0, np.inf)
    np.maximum.at(longest_edge, edge_groups[kept], edges.weights[kept])

    # An edge that disagrees with the shifts of its points leads from the group to an image of it.
    first, second = pairs.T
    to_image = np.flatnonzero((shifts[second] - shifts[first] != edge_shifts).any(axis=1))
    first, second = first[to_image], second[to_image]
    direct = coordinates.cartesian(points[second] - points[first], shifts[second] - shifts[first])
    to_image = to_image[edges.weights[to_image] < np.linalg.norm(direct, axis=1)]
    image_distance = np.full(len(sizes), np.inf)
    np.minimum.at(image_distance, edge_groups[to_image], edges.weights[to_image])
    return SpanningTrees(shifts, longest_edge, image_distance)


def list_images(
    points: np.ndarray, groups: np.ndarray, coordinates: Coordinates, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the shift of each point, and of the images that its group needs.

    If two points of a group are within the radius at their minimum image, two of the listed images
    are that far apart. Only shifts upwards are needed, since either point may be the one to move.
    """
    cell, axes = coordinates.unit_cell, coordinates.periodic_axes
    fractional = points[:, axes] / coordinates.finite_periods
    starts, sizes = group_starts(groups), np.bincount(groups)
    # An image is needed if it is at most this many periods beyond its group's highest point.
    # The 1e-9 allows for rounding.
    depths = np.minimum(radius / cell.widths, cell.max_offsets) + 1e-9
    counts = np.floor(np.maximum.reduceat(fractional, starts)[groups] + depths - fractional) + 1
    if len(axes) > 3:
        with np.errstate(over="ignore"):
            n_images = np.add.reduceat(counts.prod(axis=1), starts)
        # A group with too many lists only its first point, and so is left unconnected.
        has_too_many = n_images > MAX_IMAGES_PER_POINT * sizes + ALLOWED_IMAGES
        counts[has_too_many[groups]] = 0
        counts[starts[has_too_many]] = 1
    counts = counts.astype(np.intp)

    # A point's images are numbered from 0, and the digits of that number give the shifts.
    totals = counts.prod(axis=1)
    rows = np.repeat(np.arange(len(points), dtype=np.int32), totals)
    numbers = np.arange(len(rows)) - (np.cumsum(totals) - totals)[rows]
    shifts = np.empty((len(rows), len(axes)))
    for k in range(len(axes)):
        numbers, shifts[:, k] = np.divmod(numbers, counts[rows, k])
    return rows, shifts


def sum_from_roots(forest: Edges, differences: np.ndarray, n_points: int) -> np.ndarray:
    """Return, for each point, the sum of the edges' differences on the path to it from its root.

    Each tree of the forest is rooted at an arbitrary point, whose sum is 0. For edge k, from point
    ``first`` to point ``second``, ``sums[second] - sums[first]`` equals ``differences[k]``.
    """
    # An extra node is joined to the root of every tree, so that one search finds all the parents.
    top, n_nodes = n_points, n_points + 1
    # `components` returns a union-find, and its `flatten` gives each point's root.
    roots = np.unique(forest.components(n_points).flatten())
    first, second = Edges.concatenate(forest, Edges.from_arrays(top, roots, weights=0.0)).pairs.T
    graph = sparse.csr_matrix((np.ones(len(first)), (first, second)), (n_nodes, n_nodes))
    _, ancestor = breadth_first_order(graph, top, directed=False)
    ancestor[top] = top

    # ``sums[i]`` covers the path from ``ancestor[i]`` to i. At first that ancestor is the parent.
    first, second = forest.pairs.T
    downward = ancestor[second] == first
    sums = np.zeros((n_nodes, differences.shape[1]))
    sums[second[downward]] = differences[downward]
    sums[first[~downward]] = -differences[~downward]
    # Pointer jumping doubles the length of the paths in each round, until all start at the top.
    while np.any(ancestor != top):
        sums, ancestor = sums + sums[ancestor], ancestor[ancestor]
    return sums[:n_points]

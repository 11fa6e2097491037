"""Put each wide group of a periodic triclinic cell in one piece, so that it can be measured.

In an orthorhombic (rectangular) box, it is enough to *cut* a group on each axis, as
`measure_positions` does: to move the periodic edge into the longest interval that holds none of its
points. A triclinic cell has oblique lattice vectors. There, a ball can cover the whole range of
each fractional coordinate and yet touch none of its own periodic images. A group is *wide* if, in
the periodic directions, one of its points is more than a quarter of the shortest lattice vector
from its mean. Such a group is unwrapped along its shortest links instead: the edges of a minimum
spanning tree of its points and their images.

Points are *embedded* as in `CellCoordinates`: first come their fractional coordinates in the
lattice's reduced (shortest) basis, and then any directions that are not periodic. A *shift* is the
whole number of each basis vector that is added to a point. A group *spans the box* if it goes all
the way round the cell. The *gap* between a group and its images is their least distance apart.

``lattice.vectors`` is the reduced basis, whose cell is the *reduced cell*. ``lattice.lengths`` are
the lengths of those vectors, and ``lattice.shortest`` is the least. A dot product with
``lattice.duals`` gives fractional coordinates, and ``embedded @ coordinates.axes`` is Cartesian.
``coordinates.periods`` has the period of each embedded axis, or inf if the axis is not periodic.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._geometry.lattice import Lattice
from .._geometry.space import open_space
from .._graph.mst import Edges
from .._index.deduplicate import first_occurrences
from .._kdtree.boruvka import boruvka_mst
from .._kdtree.build import build_tree
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._kernels.distance.kinds import EUCLIDEAN
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import Workers
from .coordinates import CellCoordinates, Coordinates
from .moments import GroupPositions, RowBlock, measure_positions

# A group is thinned to one point in each bin of a grid. This many bins, side by side, are as long
# as the shortest lattice vector.
BINS_PER_SHORTEST_VECTOR = 64

# Edges are first sought within this fraction of the shortest lattice vector.
INITIAL_RADIUS = 1 / 8

# The search radius grows by this factor in each round, for the groups that need it.
RADIUS_GROWTH = 4

# Groups are unwrapped in batches of about this many points, since each may have dozens of images.
POINTS_PER_BATCH = 1 << 15


def locate_groups(
    block: RowBlock, n_groups: int, coordinates: Coordinates
) -> tuple[RowBlock, GroupPositions]:
    """Measure where the groups of a block in memory lie, in any kind of coordinates.

    A block holds embedded points (``values``), with the group of each, or -1 for noise.

    Return the block on which the groups were measured, and their `GroupPositions`, which holds each
    group's mean and whether it spans the box. Further measurements must use that block. It is the
    given one, unless a triclinic cell has wide groups: then it holds the unwrapped points, which
    are measured as if no axis were periodic.
    """
    group_positions = measure_positions(block, n_groups, coordinates)
    if not isinstance(coordinates, CellCoordinates) or not n_groups:
        return block, group_positions
    lattice, groups = coordinates.lattice, block.groups
    periodic = slice(len(lattice.vectors))
    # This is the embedded vector from its group's mean to each point, or 0 for noise.
    offsets = np.concatenate(
        [
            group_positions.embedded_offsets(values, batch_groups)
            for values, batch_groups, _masses in block.iter_batches()
        ]
    )
    # In a group that is not wide, any two offsets differ by at most half the shortest vector, so
    # all its pairs are already at their minimum image.
    is_far = (
        np.square(offsets[:, periodic] @ lattice.vectors).sum(axis=1) > (lattice.shortest / 4) ** 2
    )
    if not is_far.any():
        return block, group_positions

    rows = np.flatnonzero(np.isin(groups, groups[is_far]))
    points = block.values[rows]
    points[:, periodic] %= 1
    shifts, touches_image = find_shifts(points, groups[rows], coordinates)
    # A group spans the box only if `measure_positions`, which tests one axis at a time, says so and
    # `find_shifts` finds that it touches its image. Such a group stays as `measure_positions` cut
    # it. The other wide groups are unwrapped along their trees.
    spans_box = group_positions.spans_box.copy()
    follows_tree = ~(touches_image & spans_box[groups[rows]])
    spans_box[groups[rows[follows_tree]]] = False
    points[:, periodic] += shifts
    # Mean plus offset unwraps each group as `measure_positions` cut it. Noise gets group 0's mean,
    # which is never read.
    values = group_positions.embedded_means(groups.clip(0)) + offsets
    values[rows[follows_tree]] = points[follows_tree]

    block = replace(block, values=values)
    non_periodic = replace(coordinates, periods=np.full(coordinates.n_features, np.inf))
    return block, replace(measure_positions(block, n_groups, non_periodic), spans_box=spans_box)


def find_shifts(
    points: np.ndarray, groups: np.ndarray, coordinates: CellCoordinates
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shift that unwraps each point, and whether its group touches its own image.

    The points are embedded, with fractional coordinates from 0 to 1. A group touches its image if
    the gap between the two is under half the shortest lattice vector, and at most twice the longest
    edge of the group's tree. That extends to any direction the rule that
    `periodic_gaps.cut_at_widest_gaps` applies along one axis.
    """
    lattice, axes = coordinates.lattice, coordinates.axes
    # The first point of each group in each bin represents the others, which will share its shift.
    with np.errstate(over="ignore"):
        bins_per_unit = np.linalg.norm(axes, axis=1) * BINS_PER_SHORTEST_VECTOR / lattice.shortest
        bins = np.floor(points * bins_per_unit)
    representatives = first_occurrences(as_contiguous(np.column_stack([bins, groups])), Workers())
    # ``representatives[i]`` is the lowest row with the same bin and group as row i.
    kept = np.flatnonzero(representatives == np.arange(len(representatives)))
    kept = kept[np.argsort(groups[kept], kind="stable")]

    shifts = np.zeros((len(groups), len(lattice.vectors)))
    touches_image = np.ones(len(groups), bool)
    # Each batch begins at the start of a group, so that no group is divided.
    batch_starts = np.unique(
        np.searchsorted(groups[kept], groups[kept[POINTS_PER_BATCH::POINTS_PER_BATCH]])
    )
    for rows in np.split(kept, batch_starts):
        radius = INITIAL_RADIUS * lattice.shortest
        while len(rows):
            # Once the radius covers the whole cell, a last round runs without a limit.
            radius = radius if radius < lattice.lengths.sum() else np.inf
            _, batch_groups = np.unique(groups[rows], return_inverse=True)
            shifts[rows], longest_edge, gap = unwrap_along_mst(
                points[rows] @ axes, batch_groups, lattice, radius
            )
            touches = (gap <= 2 * longest_edge) & (gap < lattice.shortest / 2)
            touches_image[rows] = touches[batch_groups]
            # A group is done once the radius connects it, and covers any gap that would count.
            needed = np.maximum(longest_edge, np.minimum(2 * longest_edge, lattice.shortest / 2))
            rows, radius = rows[needed[batch_groups] > radius], radius * RADIUS_GROWTH
    return shifts[representatives], touches_image[representatives]


def unwrap_along_mst(
    points: np.ndarray, groups: np.ndarray, lattice: Lattice, radius: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unwrap each group along its minimum spanning forest, using only edges within the radius.

    The points are Cartesian and lie in the reduced cell. The groups are numbered 0, 1, 2 and so on.
    Return the shift of each point, the longest edge of each group, and the gap between each
    unwrapped group and its own images. The longest edge is inf if the radius does not connect the
    group, and the gap is inf if it is beyond the radius.
    """
    # ``images`` holds the points themselves and their periodic images near the reduced cell.
    # ``rows`` gives the index of each one's original point.
    images, rows = lattice.images(points, radius)
    # One kd-tree serves all the groups: an extra axis sets them twice the longest allowed edge
    # apart. That limit must be finite, so it is capped at more than the diameter of the images,
    # and at 1e290, which can be multiplied by a group's number without overflow.
    with np.errstate(over="ignore"):
        limit = min(radius, 2 * float(np.ptp(images, axis=0).sum()), 1e290)
    # The space is not periodic, and the ones leave its axes unscaled.
    space, workers = open_space(EUCLIDEAN, np.ones(points.shape[1] + 1)), Workers()
    tree = build_tree(np.column_stack([images, 2 * limit * groups[rows]]), space.scales, workers)
    # Edges that are not shorter than the limit may be left out of this minimum spanning tree.
    edges = boruvka_mst(tree, space, workers, below=limit).sorted_by_weight()

    # An edge between two images is an edge between two points, with a difference of shifts.
    image_shifts = np.rint((images - points[rows]) @ lattice.duals.T)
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
    to_image = (shifts[pairs[:, SECOND]] - shifts[pairs[:, FIRST]] != edge_shifts).any(axis=1)
    gap = np.full(len(sizes), np.inf)
    np.minimum.at(gap, edge_groups[to_image], edges.weights[to_image])
    return shifts, longest_edge, gap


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

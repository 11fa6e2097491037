"""Put the wide groups of a tilted cell in one piece.

Cutting each axis at its widest gap is enough in a box. In a tilted cell, a ball can cross every
plane of the lattice and yet touch none of its images. So a wide group is joined along its shortest
contacts: a minimum spanning tree of its points and their images.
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

# A group is thinned to one point in each bin, of which this many fill the shortest vector.
BINS = 64

# Contacts are first sought within this share of that vector, and then further by this factor.
FIRST_REACH = 1 / 8
GROWTH = 4

# Groups are joined in batches of about this many points, since each may have dozens of images.
BATCH = 1 << 15


def locate_groups(
    block: RowBlock, n_groups: int, coordinates: Coordinates
) -> tuple[RowBlock, GroupPositions]:
    """`measure_positions` for rows in memory, and the block that those places belong to."""
    places = measure_positions(block, n_groups, coordinates)
    if not isinstance(coordinates, CellCoordinates) or not n_groups:
        return block, places
    lattice, groups = coordinates.lattice, block.groups
    periodic = slice(len(lattice.vectors))
    steps = np.concatenate([places.steps(values, own) for values, own, _ in block.slices()])
    # Within a quarter of the shortest vector of their centre, all pairs are at their nearest.
    far = np.square(steps[:, periodic] @ lattice.vectors).sum(axis=1) > (lattice.shortest / 4) ** 2
    if not far.any():
        return block, places

    rows = np.flatnonzero(np.isin(groups, groups[far]))
    wrapped = block.values[rows]
    wrapped[:, periodic] %= 1
    moves, touches = thin_and_join(wrapped, groups[rows], coordinates)
    rings, joined = places.spans_box.copy(), ~(touches & places.spans_box[groups[rows]])
    rings[groups[rows[joined]]] = False
    wrapped[:, periodic] += moves
    values = places.middles(groups.clip(0)) + steps
    values[rows[joined]] = wrapped[joined]

    block = replace(block, values=values)
    unfolded = replace(coordinates, periods=np.full(coordinates.n_features, np.inf))
    return block, replace(measure_positions(block, n_groups, unfolded), spans_box=rings)


def thin_and_join(
    wrapped: np.ndarray, groups: np.ndarray, coordinates: CellCoordinates
) -> tuple[np.ndarray, np.ndarray]:
    """How many of each vector to add to each embedded point, and whether its group is a ring."""
    lattice, axes = coordinates.lattice, coordinates.axes
    with np.errstate(over="ignore"):
        bins = np.floor(wrapped * (np.linalg.norm(axes, axis=1) * BINS / lattice.shortest))
    originals = first_occurrences(as_contiguous(np.column_stack([bins, groups])), Workers())
    kept = np.flatnonzero(originals == np.arange(len(originals)))
    kept = kept[np.argsort(groups[kept], kind="stable")]

    moves, touches = np.zeros((len(groups), len(lattice.vectors))), np.ones(len(groups), bool)
    cuts = np.unique(np.searchsorted(groups[kept], groups[kept[BATCH::BATCH]]))
    for rows in np.split(kept, cuts):
        reach = FIRST_REACH * lattice.shortest
        while len(rows):
            reach = reach if reach < lattice.lengths.sum() else np.inf
            own = np.unique(groups[rows], return_inverse=True)[1]
            moves[rows], longest, gap = join(wrapped[rows] @ axes, own, lattice, reach)
            # The rule of `periodic.find_arcs`, for gaps in any direction.
            touches[rows] = ((gap <= 2 * longest) & (gap < lattice.shortest / 2))[own]
            needs = np.maximum(longest, np.minimum(2 * longest, lattice.shortest / 2))
            rows, reach = rows[needs[own] > reach], reach * GROWTH
    return moves[originals], touches[originals]


def join(
    points: np.ndarray, groups: np.ndarray, lattice: Lattice, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's moves; and each group's longest contact and its gap from its own images.

    Those two are inf beyond the reach.
    """
    images, rows = lattice.images(points, reach)
    # One more axis keeps the groups apart.
    with np.errstate(over="ignore"):
        below = min(reach, 2 * float(np.ptp(images, axis=0).sum()), 1e290)
    space, workers = open_space(EUCLIDEAN, np.ones(points.shape[1] + 1)), Workers()
    tree = build_tree(np.column_stack([images, 2 * below * groups[rows]]), space.scales, workers)
    edges = boruvka_mst(tree, space, workers, below).sorted_by_weight()

    shifts = np.rint((images - points[rows]) @ lattice.duals.T)
    steps, pairs = shifts[edges.pairs[:, SECOND]] - shifts[edges.pairs[:, FIRST]], rows[edges.pairs]
    numbered = Edges(pairs, np.arange(len(pairs), dtype=float)).minimum_spanning_forest(len(points))
    kept, owners = numbered.weights.astype(np.intp), groups[pairs[:, FIRST]]
    moves = add_along(Edges(pairs[kept], edges.weights[kept]), steps[kept], len(points))

    sizes = np.bincount(groups)
    longest = np.where(np.bincount(owners[kept], minlength=len(sizes)) == sizes - 1, 0, np.inf)
    np.maximum.at(longest, owners[kept], edges.weights[kept])
    winds = (moves[pairs[:, SECOND]] - moves[pairs[:, FIRST]] != steps).any(axis=1)
    np.minimum.at(gap := np.full(len(sizes), np.inf), owners[winds], edges.weights[winds])
    return moves, longest, gap


def add_along(forest: Edges, steps: np.ndarray, n: int) -> np.ndarray:
    """Totals that rise by each edge's step from its one end to its other, and are 0 at roots."""
    roots = np.unique(forest.components(n).flatten())
    ones, others = Edges.concatenate(forest, Edges.from_arrays(n, roots, 0.0)).pairs.T
    graph = sparse.csr_matrix((np.ones(len(ones)), (ones, others)), (n + 1, n + 1))
    above = breadth_first_order(graph, n, directed=False)[1]
    above[n], (ones, others) = n, forest.pairs.T
    down, totals = above[others] == ones, np.zeros((n + 1, steps.shape[1]))
    totals[others[down]], totals[ones[~down]] = steps[down], -steps[~down]
    while np.any(above != n):
        totals, above = totals + totals[above], above[above]
    return totals[:n]

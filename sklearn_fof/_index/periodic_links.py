"""Find the links that cross the faces of a periodic box or cell, with the images that they join.

An *image* of a point is that point moved by a *shift*, a whole number of each vector of the box. A
*link* joins a point to any image of a point within the linking length: not only the nearest image,
and its own images too. Points are named by their *positions* in the kd-tree of an index, and a
shift counts from where that tree holds the point. A link is *direct* if its shift is 0, and a
*piece* is a set of points that direct links connect.

Only the points of a thin *boundary layer* have links that are not direct. Those points are wrapped
into the box, and the ones near its low faces are repeated beyond the high faces as *ghosts*. Every
link is then a pair of nearby points in open space. A kd-tree lists those pairs, and skips the ones
that earlier links imply, so the work does not grow with the number of links. The ghosts'
coordinates are rounded, so each pair is verified on the coordinates that the fit used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._geometry.lattice import IMAGE_MARGIN, Slabs
from .._geometry.length_scales import LengthScaledSpace
from .._geometry.periodic_basis import BoxBasis, PeriodicBasis
from .._geometry.space import open_space
from .._graph.segments import factorize
from .._graph.union_find import UnionFind
from .._kdtree.build import build_tree_in
from .._kdtree.cross_pairs import CrossPairSearch
from .._kdtree.measure import keep_friends, side_by_side
from .._kernels.common.pair_buffer import FIRST, SECOND
from .._runtime.kernels import as_contiguous
from .._runtime.parallel import BATCH_SIZE, Workers, batches
from .kdtree import KDTreeIndex
from .rows import RowMetadata
from .triclinic import TriclinicIndex
from .triclinic_boundary import Projection

# ``add(pairs, shifts)`` is told that the image ``shifts[k]`` of the second position of pair k is
# linked to the first.
LinkConsumer: TypeAlias = Callable[[np.ndarray, np.ndarray], None]

# The number of ghosts can double with each periodic axis of a box. Beyond this many for each point,
# all the pairs of friends are listed instead, which takes more time but no more memory.
MAX_GHOSTS_PER_POINT = 32

# Each round of the search lists about this many pairs for each point or ghost, and then links them.
PAIRS_PER_ROUND = 4


def find_boundary_layer(
    index: KDTreeIndex, basis: PeriodicBasis, length: float, workers: Workers
) -> tuple[np.ndarray, PeriodicBasis]:
    """Return the positions of the boundary layer, and a basis that has the shifts of its links."""
    if isinstance(index, TriclinicIndex):
        return index.boundary_layer(length), basis
    # An axis that no link can wrap around is left out. Its period may be vast, as if it were open.
    space, (lowest, highest) = index.space, np.array(index.tree.bounds, np.float64)
    reach = length * (float(highest[-1]) if space.has_length_scales else 1.0) * (1 + 1e-9)
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = space.periods * (1 - 1e-9) - (highest - lowest)[: len(space.periods)]
        box = BoxBasis(np.where(gaps > reach * space.scales, np.inf, space.periods), space.scales)
    if not len(box.axes):
        return np.empty(0, np.intp), box
    tree, magnitude = index.tree, 2 * float(box.widths.sum())
    slabs = Slabs(*(as_contiguous(array.astype(np.float64)) for array in box.slabs))
    projection = Projection.of(tree.points, len(tree.order), slabs, magnitude, workers)
    return projection.boundary_layer(projection, length), box


@dataclass(frozen=True)
class LinkSearch:
    """A search for the links that are not direct, among the points at the positions ``layer``."""

    index: KDTreeIndex
    basis: PeriodicBasis
    length: float
    layer: np.ndarray
    add: LinkConsumer
    workers: Workers

    def run(self, pieces: np.ndarray) -> None:
        """Pass on enough links to imply all the others. ``pieces`` numbers the layer's pieces."""
        points, basis = self.index.points_at(self.layer).astype(np.float64), self.basis
        fractional = basis.fractional(points[:, : self.basis.n_features])
        shifts = -np.floor(fractional)
        # A link that is longer than twice the way to a nearest image is a shorter link, followed by
        # links from a point to its own images. So it is implied, however large the length is.
        longest = self.length * (points[:, -1].max() if self.index.space.has_length_scales else 1)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            depths = np.fmin(longest / basis.widths, 2 * basis.max_offsets) + IMAGE_MARGIN
        # Each point is repeated along each vector while it stays below a coordinate of 1 + depth.
        n_copies = np.floor(2 + depths - (fractional + shifts)).astype(np.int64)
        with np.errstate(over="ignore"):
            n_ghosts = n_copies.prod(axis=1, dtype=np.float64).sum() - len(points)
        if isinstance(basis, BoxBasis) and n_ghosts > MAX_GHOSTS_PER_POINT * len(points):
            self.among_all_friends(points, basis)
        else:
            self.among_ghosts(points, pieces, *repeat_points(shifts.astype(np.int64), n_copies))

    def among_ghosts(
        self, points: np.ndarray, pieces: np.ndarray, sources: np.ndarray, shifts: np.ndarray
    ) -> None:
        """Search the images ``shifts[g]`` of the ``points[sources[g]]``, ghosts included."""
        images, own = points[sources], self.index.space
        error = self.basis.rounding_error(points[:, : self.basis.n_features])
        images[:, : self.basis.n_features] += self.basis.vectors(shifts)
        space, largest_scale = open_space(own.norm, own.scales), 1.0
        if own.has_length_scales:
            space, largest_scale = LengthScaledSpace.of(space), float(points[:, -1].max())
        # The reach of every point is made longer by twice the error, through the length or its
        # scale.
        length = min((self.length + 2 * error / largest_scale) * (1 + 1e-9), space.unit_limits[1])
        length = max(length, self.length, space.unit_limits[0])
        if own.has_length_scales:
            images[:, -1] = np.minimum(images[:, -1] + 2 * error / length, largest_scale)
        segments = self.index.segments_at(self.layer[sources])
        tree = build_tree_in(space, images, self.workers, segments)
        sources, shifts = sources[tree.order], shifts[tree.order]

        # The images of one piece by the same shift are connected by direct links.
        codes, first = factorize(pieces[sources])
        for column in shifts.T:
            codes, first = factorize(codes.astype(np.int64) << 32 | factorize(column)[0])
        connected = UnionFind(first[codes], tree.order, tree.subtree_ranges)
        search = CrossPairSearch(tree, space.kernel_params(length, 0.0, images.dtype), connected)

        def verify(pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            relative = shifts[pairs[:, SECOND]] - shifts[pairs[:, FIRST]]
            kept = self.find_links(points, sources[pairs], relative)
            return pairs[kept], relative[kept]

        while not search.finished:
            candidates = np.concatenate(search.next_pairs(PAIRS_PER_ROUND, self.workers))
            parts = [candidates[slice(*batch)] for batch in self.batches(len(candidates))]
            # The links are added in a fixed order, so the images do not depend on the threads.
            for pairs, relative in self.workers.map(verify, parts):
                connected.merge(*pairs.T)
                self.add(self.layer[sources[pairs]], relative)

    def among_all_friends(self, points: np.ndarray, box: BoxBasis) -> None:
        """List every pair of friends in a box, and find the links of each.

        If an image is within the length, so is one that differs from the nearest along only one of
        the same axes. So only the second nearest image along each axis needs to be tried.
        """
        space, scales = self.index.space, np.broadcast_to(1.0, len(points))
        scales = points[:, -1] if space.has_length_scales else scales

        def add_links(pairs: np.ndarray) -> None:
            first, second = pairs.T
            differences = (points[first] - points[second])[:, : self.basis.n_features]
            nearest = box.nearest_shifts(differences)
            self.add(self.layer[pairs], nearest)
            offsets = box.fractional(differences) - nearest
            with np.errstate(over="ignore", invalid="ignore"):
                reach = self.length * (scales[first] + scales[second]) / 2 * (1 + 1e-9)
                is_beyond = (1 - 1e-9 - np.abs(offsets)) * box.widths > reach[:, None]
            for axis in np.flatnonzero(~is_beyond.all(axis=0)):
                rows = np.flatnonzero(~is_beyond[:, axis])
                shifts = nearest[rows]
                shifts[:, axis] += np.where(offsets[rows, axis] < 0, -1, 1)
                kept = self.find_links(points, pairs[rows], shifts)
                self.add(self.layer[pairs[rows[kept]]], shifts[kept])

        def add_in_batches(pairs: np.ndarray, _: object = None) -> None:
            for start, stop in self.batches(len(pairs)):
                add_links(pairs[start:stop])

        add_in_batches(np.arange(len(points)).repeat(2).reshape(-1, 2))  # Each point with itself.
        length_scales = scales if space.has_length_scales else None
        metadata = RowMetadata(self.index.segments_at(self.layer), length_scales)
        coordinates = points[:, : self.basis.n_features]
        index = KDTreeIndex(self.index.row_space, coordinates, self.workers, metadata)
        # One thread adds the links in a fixed order, so the images do not depend on the threads.
        index.find_pairs(self.length, add_in_batches, self.workers.for_task())

    def find_links(self, points: np.ndarray, pairs: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """Return each k at which the image ``shifts[k]`` of a pair's second point is a link.

        The steps and their rounding are those of the fit's distance to the nearest image.
        """
        offsets, origins = points[pairs[:, FIRST]], points[pairs[:, SECOND]]
        coordinates = np.s_[:, : self.basis.n_features]
        with np.errstate(over="ignore"):
            offsets[coordinates] -= origins[coordinates]
            offsets[coordinates] -= self.basis.vectors(shifts)
        origins[coordinates] = 0  # Any length scales stay in the last column of both.
        both, numbers = side_by_side(offsets, origins)
        params = self.index.space.kernel_params(self.length, 0.0, both.dtype).unwrapped()
        return keep_friends(both, params, numbers)[0][:, FIRST]

    def batches(self, n_pairs: int) -> list[tuple[int, int]]:
        """Split pairs into ranges whose coordinates fit in the cache."""
        return batches(n_pairs, BATCH_SIZE // self.basis.n_features + 1)


def repeat_points(shifts: np.ndarray, n_copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the point and the shift of every image in a block of images for each point.

    The block of point i starts at ``shifts[i]``, and has ``n_copies[i, k]`` steps along vector k.
    """
    sources = np.arange(len(shifts))
    for column, unit_shift in zip(n_copies.T, np.eye(shifts.shape[1], dtype=np.int64), strict=True):
        parts = [(sources, shifts)]
        for step in range(1, column.max()):
            repeated = np.flatnonzero(column[sources] > step)
            parts.append((sources[repeated], shifts[repeated] + step * unit_shift))
        sources, shifts = map(np.concatenate, zip(*parts, strict=True))
    return sources, shifts

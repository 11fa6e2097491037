"""Find by brute force which groups wrap around a periodic box, and check the images of points.

An *image* of a point is that point moved by a *shift*, a whole number of each vector of the cell. A
*link* joins a point to any image of a point within the linking length, its own images included. A
group *wraps* if links lead from a point to another image of that point.

``cell`` is a square matrix whose rows are those vectors, with a row of zeros for each open
direction. ``norm`` holds the metric and the feature scales, as arguments for `oracle.distances`.
"""

import itertools
from typing import NamedTuple

import numpy as np
import oracle
from numpy.testing import assert_array_equal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order


class Links(NamedTuple):
    """Link k joins the row ``first[k]`` to the image ``shifts[k]`` of the row ``second[k]``."""

    first: np.ndarray
    second: np.ndarray
    shifts: np.ndarray

    def take(self, kept):
        """Return some of the links."""
        return Links(*(array[kept] for array in self))

    def plus(self, other):
        """Return these links and the others."""
        return Links(*map(np.concatenate, zip(self, other, strict=True)))

    def offsets(self, X, cell):
        """Return the vector between the two ends of each link."""
        return X[self.first].astype(float) - X[self.second] - self.shifts @ cell

    def with_steps(self, axis, reach):
        """Repeat each link with its shift changed by every step up to ``reach`` along one axis."""
        steps = np.arange(-reach, reach + 1)
        links = self.take(np.repeat(np.arange(len(self.first)), len(steps)))
        links.shifts[:, axis] += np.tile(steps, len(self.first))
        return links


def as_cell(boxsize, n_features):
    """Return any form of ``boxsize`` as a cell."""
    if np.ndim(boxsize) == 2:
        return np.array(boxsize, float)
    periods = np.broadcast_to(np.array(boxsize, float), n_features)
    return np.diag(np.where(np.isfinite(periods), periods, 0))


def is_diagonal(cell):
    """Return whether the cell is a rectangular box."""
    return np.array_equal(cell, np.diag(cell.diagonal()))


def lengths(vectors, **norm):
    """Return the length of each vector."""
    return oracle.distances(vectors, np.zeros((1, vectors.shape[1])), **norm)[:, 0]


def duals(cell, feature_scale=None, **_):
    """Return the matrix that turns scaled vectors into multiples of the cell's vectors."""
    rows, matrix = cell.any(axis=1), np.zeros(cell.shape)
    matrix[:, rows] = np.linalg.pinv(cell[rows] / (1 if feature_scale is None else feature_scale))
    return matrix


def rounded_links(X, cell, first, second, **norm):
    """Return one link for each pair, with the shift that rounds its fractional coordinates."""
    scales = 1 if norm.get("feature_scale") is None else norm["feature_scale"]
    fractional = (X[first].astype(float) - X[second]) / scales @ duals(cell, **norm)
    return Links(first, second, np.rint(fractional).astype(int))


def find_links(X, cell, first, second, length, scales=None, max_links=np.inf, **norm):
    """Return all the links of some pairs of rows, or None if that takes more than ``max_links``."""
    scales = np.ones(len(X)) if scales is None else scales

    def within_length(links):
        mean_scales = (scales[links.first] + scales[links.second]) / 2
        return links.take(lengths(links.offsets(X, cell), **norm) / mean_scales <= length)

    links = rounded_links(X, cell, first, second, **norm)
    reaches = length * scales.max() * np.linalg.norm(duals(cell, **norm), axis=0) + 0.501
    for axis in np.flatnonzero(cell.any(axis=1)):
        if len(links.first) * 2 * reaches[axis] > max_links:
            return None
        links = links.with_steps(axis, int(reaches[axis]))
        # In a rectangular box, steps along the other axes cannot make a link shorter.
        links = within_length(links) if is_diagonal(cell) else links
    return within_length(links)


def nearest_link(X, cell, first, second, **norm):
    """Return the link of two rows by the nearest image, or None if two images are equally near."""
    norm, pair = norm | {"metric": "euclidean"}, (np.array([first]), np.array([second]))
    link = rounded_links(X, cell, *pair, **norm)
    if is_diagonal(cell):
        return None if np.any(2 * np.abs(link.offsets(X, cell)) == cell.diagonal()) else link
    links = find_links(X, cell, *pair, 1.001 * lengths(link.offsets(X, cell), **norm)[0], **norm)
    distances = lengths(links.offsets(X, cell), **norm)
    is_nearest = distances <= distances.min() * (1 + 1e-9)
    return links.take(is_nearest) if is_nearest.sum() == 1 else None


def must_link_pairs(ids):
    """Return each row that has an id, paired with the next row that has the same id."""
    chains = (np.flatnonzero(ids == value) for value in np.unique(ids[ids >= 0]))
    return [pair for rows in chains for pair in itertools.pairwise(rows)]


def graph_of(links, n):
    """Return the sparse matrix that has an entry for each pair of linked rows."""
    return coo_array((np.ones(len(links.first)), links[:2]), (n, n)).tocsr()


def wraps(links, labels, is_core):
    """Return whether each group wraps along each vector.

    A breadth-first search gives each point an image. Every cycle of links is a sum of those that
    one more link closes in its tree, so it is enough to see how each link misses those images.
    """
    n, (first, second, shifts) = len(labels), links
    shift_of = dict(zip(zip(second.tolist(), first.tolist(), strict=True), -shifts, strict=True))
    shift_of |= dict(zip(zip(first.tolist(), second.tolist(), strict=True), shifts, strict=True))
    images, graph = np.zeros((n, shifts.shape[1]), int), graph_of(links, n)
    for root in first_core_rows(labels, is_core):
        order, parents = breadth_first_order(graph, root, directed=False)
        for row in order[1:]:
            images[row] = images[parents[row]] + shift_of[parents[row], row]
    result = np.zeros((labels.max() + 2, shifts.shape[1]), bool)  # The last row is for noise.
    np.logical_or.at(result, labels[first], images[first] + shifts != images[second])
    return result[:-1]


def first_core_rows(labels, is_core):
    """Return the lowest core row of each group."""
    rows = np.flatnonzero(is_core & (labels >= 0))
    return rows[np.unique(labels[rows], return_index=True)[1]]


def assert_percolation(fof, links, is_core):
    """Assert that ``wraps_`` is right, and that ``images_`` is right except for attached rows."""
    labels, images = fof.labels_, fof.images_
    links = links.take(labels[links.first] >= 0)
    assert (fof.wraps_.dtype, images.dtype.kind, len(images)) == (bool, "i", len(labels))
    assert_array_equal(fof.wraps_, wraps(links, labels, is_core), strict=True)
    assert not images[labels < 0].any() and not images[first_core_rows(labels, is_core)].any()
    misses = images[links.first] + links.shifts != images[links.second]
    assert not (misses & ~fof.wraps_[labels[links.first]]).any()
    # Even in a group that wraps, the links whose ends lie side by side connect all core points.
    pieces = oracle.from_friends(graph_of(links.take(~misses.any(axis=1)), len(labels)))
    rows = is_core & (labels >= 0)
    assert oracle.refines(labels[rows], pieces[rows])

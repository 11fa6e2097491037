"""Compute the right answers by brute force, from the definitions and without the package's code.

Two points are friends if their distance is at most the linking ``length``. A group is a connected
component of friends, and the label -1 marks noise. A core point is a linkable point with at least
``min_samples`` linkable friends, itself included. Only core points link. The other linkable points
(border points) and the attachable points take the label of their nearest core point, if that is a
friend.

``matrix`` is always a dense matrix of distances. ``rdists`` are reduced distances, such as squares:
they rank like the distances, but tell apart two whose roots round to the same float. Other
arguments mean what they do for `FriendsOfFriends`.
"""

import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_matrix, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree


def distances(A, B, metric="euclidean", boxsize=None, feature_scale=None, root=True):
    """Return the distance from each row of ``A`` to each row of ``B``.

    A 2-D ``boxsize`` is a triclinic cell. With ``root=False``, Euclidean and cylinder distances are
    left squared.
    """
    A, B = np.asarray(A, float), np.asarray(B, float)
    if metric == "haversine":
        lat, lon = (A[:, None] - B[None]).transpose(2, 0, 1)
        cos_products = np.outer(np.cos(A[:, 0]), np.cos(B[:, 0]))
        return 2 * np.arcsin(
            np.sqrt(np.sin(lat / 2) ** 2 + cos_products * np.sin(lon / 2) ** 2).clip(0, 1)
        )
    if metric == "cosine":
        norms = np.outer(np.linalg.norm(A, axis=1), np.linalg.norm(B, axis=1))
        return 1 - A @ B.T / np.where(norms, norms, 1)
    if np.ndim(boxsize) == 2:
        squares = min_image_squares(A, B, boxsize, 1.0 if feature_scale is None else feature_scale)
        return np.sqrt(squares) if root else squares
    periods = np.broadcast_to(np.array(boxsize, float), A.shape[1])
    scales = np.broadcast_to(1.0 if feature_scale is None else feature_scale, A.shape[1])
    total = np.zeros((len(A), len(B)))
    for k, (a, b, period, scale) in enumerate(zip(A.T, B.T, periods, scales, strict=True)):
        difference = np.abs(a[:, None] - b)
        if np.isfinite(period):
            difference %= period
            difference = np.minimum(difference, period - difference)
        difference /= scale
        if metric == "chebyshev":
            total = np.maximum(total, difference)
        elif metric == "cylinder" and k == A.shape[1] - 1:
            total = np.maximum(total, difference * difference)
        else:
            total += difference if metric == "manhattan" else difference * difference
    return np.sqrt(total) if metric in ("euclidean", "cylinder") and root else total


def min_image_squares(A, B, cell, scales):
    """Return the squared minimum-image distances in a cell, whose rows are its vectors or zeros.

    Every image is tried that could be nearer than the one that rounding the fractional coordinates
    gives.
    """
    vectors = np.array([row for row in cell if np.any(row)], float).reshape(-1, A.shape[1])
    duals, differences = np.linalg.pinv(vectors / scales), A[:, None] - B
    rounded = np.round(differences / scales @ duals)
    remainders = differences / scales @ duals - rounded
    longest = np.linalg.norm(remainders @ vectors / scales, axis=2).max()
    # An image within ``longest`` is at most this many cells from the rounded one, on each axis.
    max_shifts = (longest * np.linalg.norm(duals, axis=0) + 0.501).astype(int)
    differences = (differences - rounded @ vectors).transpose(2, 0, 1)
    least, scales = np.inf, np.broadcast_to(scales, len(differences))
    for image in itertools.product(*(range(-shift, shift + 1) for shift in max_shifts)):
        terms = zip(differences, image @ vectors, scales, strict=True)
        least = np.minimum(
            least, sum(((difference - by) / scale) ** 2 for difference, by, scale in terms)
        )
    return least


def with_must_links(matrix, ids):
    """Return a copy of the matrix in which rows that share an id of 0 or more are 0 apart."""
    return np.where((ids[:, None] == ids) & (ids >= 0), 0, matrix)


def numbered(components, min_cluster_size=1):
    """Return labels for any ids of components, by decreasing size and then by lowest row."""
    _, first, inverse, sizes = np.unique(
        components, return_index=True, return_inverse=True, return_counts=True
    )
    labels = np.argsort(np.lexsort((first, -sizes)))
    return np.where(sizes >= min_cluster_size, labels, -1)[inverse]


def from_friends(friends, min_cluster_size=1):
    """Return the labels, given a square boolean matrix that tells which points are friends."""
    return numbered(connected_components(coo_matrix(friends), directed=False)[1], min_cluster_size)


def from_pairs(pairs, n, min_cluster_size=1):
    """Return the labels of ``n`` points, given their pairs of friends in shape (n_pairs, 2)."""
    return from_friends(coo_matrix((np.ones(len(pairs)), pairs.T), (n, n)), min_cluster_size)


def attached(matrix, labels, length, rdists=None):
    """Return for each row the label of its nearest column within the length, or else -1."""
    if not len(labels):
        return np.full(len(matrix), -1)
    return np.where(
        matrix.min(axis=1) <= length,
        labels[(matrix if rdists is None else rdists).argmin(axis=1)],
        -1,
    )


def assert_attached(found, matrix, labels, length, rounding):
    """Assert that ``found`` has for each row the label of its nearest column within the length.

    ``rounding`` is the matrix's relative and absolute error. Any column within that error of the
    nearest is accepted. If there is no relative error, the first of the nearest must win.
    """
    relative, absolute = rounding
    assert found.shape == (len(matrix),)
    if not relative or not len(labels):
        assert_array_equal(found, attached(matrix, labels, length))
    else:
        least = matrix.min(axis=1, keepdims=True)
        nearest = matrix <= np.minimum(least * (1 + relative) + absolute, length)
        right = (nearest & (labels == found[:, None])).any(axis=1)
        assert np.where(nearest.any(axis=1), right, found == -1).all()


def assert_nearest(found, matrix, is_core, length, rounding=(0, 0), rdists=None):
    """Assert that ``found`` has each row's distance to its nearest core column, and that column."""
    (distances, columns), core = found, np.flatnonzero(is_core)
    if rdists is None:
        assert_attached(columns, matrix[:, core], core, length, rounding)
    else:
        assert_array_equal(columns, attached(matrix[:, core], core, length, rdists[:, core]))
    assert_array_equal(distances[columns < 0], np.inf)
    rows = np.flatnonzero(columns >= 0)
    assert_allclose(distances[rows], matrix[rows, columns[rows]], *rounding)
    assert np.all((distances[rows] >= 0) & (distances[rows] <= length))


def between_distinct_rows(matrix):
    """Return the lesser of each pair's two distances, with inf on the diagonal."""
    return np.where(np.eye(len(matrix), dtype=bool), np.inf, np.minimum(matrix, matrix.T))


def assert_graph(graph, matrix, length, rounding=(0, 0)):
    """Assert that a CSR array stores exactly the entries of the matrix within the length."""
    assert isinstance(graph, csr_array) and (graph.shape, graph.dtype) == (matrix.shape, float)
    rows, columns = np.nonzero(matrix <= length)
    assert_array_equal(graph.indptr, np.searchsorted(rows, np.arange(len(matrix) + 1)))
    assert_array_equal(graph.indices, columns)
    assert_allclose(graph.data, matrix[rows, columns], *rounding)
    assert np.all((graph.data >= 0) & (graph.data <= length))


def core_points(matrix, length, min_samples=1, linkable=None, attachable=None):
    """Return a mask of the core points. A point counts itself, whatever the diagonal holds."""
    attachable = np.zeros(len(matrix), bool) if attachable is None else attachable
    linkable = ~attachable if linkable is None else linkable
    friends = (matrix <= length) | np.eye(len(matrix), dtype=bool)
    return linkable & (friends[:, linkable].sum(axis=1) >= min_samples)


def from_matrix(
    matrix,
    length,
    min_cluster_size=1,
    linkable=None,
    attachable=None,
    rdists=None,
    min_samples=1,
    must_link=None,
):
    """Return the labels that a fit must give, from the square matrix of all distances."""
    linked = matrix if must_link is None else with_must_links(matrix, must_link)
    core = core_points(matrix, length, min_samples, linkable, attachable)
    border = core_points(matrix, length, 1, linkable, attachable) & ~core
    linkable, attachable = core, border if attachable is None else border | attachable
    labels = np.full(len(matrix), -1)
    if linkable.any():
        labels[linkable] = from_friends(linked[linkable][:, linkable] <= length, min_cluster_size)
        labels[attachable] = attached(
            matrix[attachable][:, linkable],
            labels[linkable],
            length,
            (matrix if rdists is None else rdists)[attachable][:, linkable],
        )
    return labels


def merge_heights(matrix):
    """Return the edge weights of a minimum spanning tree, sorted, by Prim's algorithm.

    The weight of a pair is the lesser of its two entries.
    """
    matrix = np.minimum(matrix, matrix.T)
    outside, to_tree, heights = np.arange(1, len(matrix)), matrix[0, 1:], []
    while len(outside):
        heights.append(to_tree[k := to_tree.argmin()])
        to_tree = np.delete(np.minimum(to_tree, matrix[outside[k], outside]), k)
        outside = np.delete(outside, k)
    return np.sort(heights)


def assert_hierarchy(linkage, edges, matrix, rtol=0, atol=0):
    """Assert that ``edges`` is a minimum spanning tree, and that ``linkage`` merges along it.

    ``linkage`` is in SciPy's format, and its row k must join the clusters that edge k connects.
    """
    n, heights = len(matrix), linkage[:, 2]
    assert (linkage.shape, edges.shape) == ((n - 1, 4), (n - 1, 2))
    assert np.all(heights[:-1] <= heights[1:]) and np.all(heights >= 0)
    assert_allclose(heights, merge_heights(matrix), rtol, atol)
    assert_allclose(heights, np.minimum(matrix, matrix.T)[tuple(edges.T)], rtol, atol)
    cluster = np.arange(n)
    for k, (first, second, _, size) in enumerate(linkage):
        assert first < second and sorted(cluster[edges[k]]) == [first, second]
        cluster[merged := (cluster == first) | (cluster == second)] = n + k
        assert merged.sum() == size


def brute_force(X, length, min_cluster_size=1, linkable=None, attachable=None, **geometry):
    """Return the labels of the points ``X``. ``geometry`` holds arguments for `distances`."""
    return from_matrix(distances(X, X, **geometry), length, min_cluster_size, linkable, attachable)


def by_scipy(X, length, boxsize=None, min_cluster_size=1):
    """Return the Euclidean labels by SciPy's kd-tree, for more points than a matrix can hold."""
    pairs = cKDTree(X, boxsize=boxsize).query_pairs(length, output_type="ndarray")
    return from_pairs(pairs, len(X), min_cluster_size)


def galaxy_groups(X, transverse, radial, scales=1.0, min_cluster_size=1):
    """Return the labels of galaxies, given as right ascension, declination and distance.

    The angles are in degrees. Both linking lengths of a pair are multiplied by the mean of its two
    ``scales``.
    """
    sky, depth = np.radians(X[:, 1::-1].astype(float)), X[:, 2].astype(float)
    across = np.add.outer(depth, depth) * np.sin(distances(sky, sky, "haversine") / 2)
    scales = np.broadcast_to(scales, len(X))
    stretch = np.add.outer(scales, scales) / 2
    along = np.abs(np.subtract.outer(depth, depth))
    friends = (across <= transverse * stretch) & (along <= radial * stretch)
    return from_friends(friends, min_cluster_size)


def refines(fine, coarse):
    """Return whether points that share a ``fine`` label always share a ``coarse`` one."""
    return len(set(zip(fine.tolist(), coarse.tolist(), strict=True))) == len(set(fine.tolist()))

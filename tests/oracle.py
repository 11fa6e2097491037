"""Brute-force answers, written from the definitions and sharing no code with the package."""

import itertools

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree


def distances(A, B, metric="euclidean", boxsize=None, feature_scale=None, root=True):
    A, B = np.asarray(A, float), np.asarray(B, float)
    if metric == "haversine":
        lat, lon = (A[:, None] - B[None]).transpose(2, 0, 1)
        rings = np.outer(np.cos(A[:, 0]), np.cos(B[:, 0]))
        return 2 * np.arcsin(
            np.sqrt(np.sin(lat / 2) ** 2 + rings * np.sin(lon / 2) ** 2).clip(0, 1)
        )
    if metric == "cosine":
        norms = np.outer(np.linalg.norm(A, axis=1), np.linalg.norm(B, axis=1))
        return 1 - A @ B.T / np.where(norms, norms, 1)
    if np.ndim(boxsize) == 2:
        squares = over_images(A, B, boxsize, 1.0 if feature_scale is None else feature_scale)
        return np.sqrt(squares) if root else squares
    periods = np.broadcast_to(np.array(boxsize, float), A.shape[1])
    scales = np.broadcast_to(1.0 if feature_scale is None else feature_scale, A.shape[1])
    total = np.zeros((len(A), len(B)))
    for k, (a, b, period, scale) in enumerate(zip(A.T, B.T, periods, scales, strict=True)):
        step = np.abs(a[:, None] - b)
        if np.isfinite(period):
            step %= period
            step = np.minimum(step, period - step)
        step /= scale
        if metric == "chebyshev":
            total = np.maximum(total, step)
        elif metric == "cylinder" and k == A.shape[1] - 1:
            total = np.maximum(total, step * step)
        else:
            total += step if metric == "manhattan" else step * step
    return np.sqrt(total) if metric in ("euclidean", "cylinder") and root else total


def over_images(A, B, cell, scales):
    """The least squared distance, over every image that could beat the one that rounding gives."""
    vectors = np.array([row for row in cell if np.any(row)], float).reshape(-1, A.shape[1])
    duals, steps = np.linalg.pinv(vectors / scales), A[:, None] - B
    rounded = np.round(steps / scales @ duals)
    longest = np.linalg.norm((steps / scales @ duals - rounded) @ vectors / scales, axis=2).max()
    reaches = (longest * np.linalg.norm(duals, axis=0) + 0.501).astype(int)
    steps = (steps - rounded @ vectors).transpose(2, 0, 1)
    least, scales = np.inf, np.broadcast_to(scales, len(steps))
    for image in itertools.product(*(range(-reach, reach + 1) for reach in reaches)):
        terms = zip(steps, image @ vectors, scales, strict=True)
        least = np.minimum(least, sum(((step - by) / scale) ** 2 for step, by, scale in terms))
    return least


def with_bonds(matrix, ids):
    """The matrix in which rows with one id, unless it is negative, are 0 apart."""
    return np.where((ids[:, None] == ids) & (ids >= 0), 0, matrix)


def numbered(components, min_cluster_size=1):
    """Labels in falling order of size, then by lowest row."""
    _, first, inverse, sizes = np.unique(
        components, return_index=True, return_inverse=True, return_counts=True
    )
    ranks = np.argsort(np.lexsort((first, -sizes)))
    return np.where(sizes >= min_cluster_size, ranks, -1)[inverse]


def from_friends(friends, min_cluster_size=1):
    return numbered(connected_components(coo_matrix(friends), directed=False)[1], min_cluster_size)


def from_pairs(pairs, n, min_cluster_size=1):
    return from_friends(coo_matrix((np.ones(len(pairs)), pairs.T), (n, n)), min_cluster_size)


def attached(matrix, labels, length, ranks=None):
    """The label of each row's nearest column within the length, by ``ranks`` if given."""
    if not len(labels):
        return np.full(len(matrix), -1)
    return np.where(
        matrix.min(axis=1) <= length,
        labels[(matrix if ranks is None else ranks).argmin(axis=1)],
        -1,
    )


def assert_attached(found, reach, labels, length, rounding):
    """Of points that are as near as rounding, any may be the nearest."""
    relative, absolute = rounding
    if not relative or not len(labels):
        assert_array_equal(found, attached(reach, labels, length))
        return
    least = reach.min(axis=1, keepdims=True)
    nearest = reach <= np.minimum(least * (1 + relative) + absolute, length)
    right = (nearest & (labels == found[:, None])).any(axis=1)
    assert np.where(nearest.any(axis=1), right, found == -1).all()


def core_points(matrix, length, min_samples=1, linkable=None, attachable=None):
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
    ranks=None,
    min_samples=1,
    must_link=None,
):
    bound = matrix if must_link is None else with_bonds(matrix, must_link)
    core = core_points(matrix, length, min_samples, linkable, attachable)
    border = core_points(matrix, length, 1, linkable, attachable) & ~core
    linkable, attachable = core, border if attachable is None else border | attachable
    labels = np.full(len(matrix), -1)
    if linkable.any():
        labels[linkable] = from_friends(bound[linkable][:, linkable] <= length, min_cluster_size)
        labels[attachable] = attached(
            matrix[attachable][:, linkable],
            labels[linkable],
            length,
            (matrix if ranks is None else ranks)[attachable][:, linkable],
        )
    return labels


def merge_heights(matrix):
    """The edges of a minimum spanning tree by Prim's algorithm, rising."""
    matrix = np.minimum(matrix, matrix.T)
    outside, reach, heights = np.arange(1, len(matrix)), matrix[0, 1:], []
    while len(outside):
        heights.append(reach[k := reach.argmin()])
        reach = np.delete(np.minimum(reach, matrix[outside[k], outside]), k)
        outside = np.delete(outside, k)
    return np.sort(heights)


def assert_hierarchy(linkage, edges, matrix, rtol=0, atol=0):
    """The edges are a minimum spanning tree, and each row of the matrix merges along its edge."""
    n, heights = len(matrix), linkage[:, 2]
    assert (linkage.shape, edges.shape) == ((n - 1, 4), (n - 1, 2))
    assert np.all(heights[:-1] <= heights[1:]) and np.all(heights >= 0)
    assert_allclose(heights, merge_heights(matrix), rtol, atol)
    assert_allclose(heights, np.minimum(matrix, matrix.T)[tuple(edges.T)], rtol, atol)
    cluster = np.arange(n)
    for k, (one, other, _, size) in enumerate(linkage):
        assert one < other and sorted(cluster[edges[k]]) == [one, other]
        cluster[merged := (cluster == one) | (cluster == other)] = n + k
        assert merged.sum() == size


def brute_force(X, length, min_cluster_size=1, linkable=None, attachable=None, **geometry):
    return from_matrix(distances(X, X, **geometry), length, min_cluster_size, linkable, attachable)


def by_scipy(X, length, boxsize=None, min_cluster_size=1):
    """For more points than a matrix can hold."""
    pairs = cKDTree(X, boxsize=boxsize).query_pairs(length, output_type="ndarray")
    return from_pairs(pairs, len(X), min_cluster_size)


def galaxy_groups(X, transverse, radial, scales=1.0, min_cluster_size=1):
    sky, depth = np.radians(X[:, 1::-1].astype(float)), X[:, 2].astype(float)
    across = np.add.outer(depth, depth) * np.sin(distances(sky, sky, "haversine") / 2)
    scales = np.broadcast_to(scales, len(X))
    stretch = np.add.outer(scales, scales) / 2
    along = np.abs(np.subtract.outer(depth, depth))
    friends = (across <= transverse * stretch) & (along <= radial * stretch)
    return from_friends(friends, min_cluster_size)


def refines(fine, coarse):
    """Whether points that share a fine label always share a coarse one."""
    return len(set(zip(fine.tolist(), coarse.tolist(), strict=True))) == len(set(fine.tolist()))

"""Test the tree's shortcuts in float32 on pairs that are within rounding of the linking length.

The prefilter may drop a pair only if it is surely too far apart, also across a periodic boundary.
A dense leaf may be linked without exact distances only if its points are surely near enough.
"""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof import friends_of_friends

pytestmark = pytest.mark.quick


def assert_exact_around(X, distance, **geometry):
    """Check the labels at a distance of the points and just below it, which must differ."""
    matrix, n_groups = oracle.distances(X, X, **geometry), []
    for length in np.nextafter(distance, 0), distance:
        labels = friends_of_friends(X, length, **geometry)
        assert_array_equal(labels, oracle.from_matrix(matrix, length))
        n_groups.append(labels.max() + 1)
    assert n_groups[0] > n_groups[1]


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("period", [1e-39, 1e-30, 0.1, 1 + 2**-24, 1000 / 3, 1e30, 3e38])
@pytest.mark.parametrize("depth", [1e-6, 1e-3])
def test_a_link_across_a_boundary_at_exactly_the_length(depth, period, metric, rng):
    """Float32 cannot hold the period, and rounds the far points' differences by much of a link."""
    for _ in range(10):
        X = 0.5 + depth * rng.random((70, 3))
        X[:35, 0], X[35:, 0] = depth * (2 + rng.random(35)), 1 - depth * (2 + rng.random(35))
        X = (X * period).astype(np.float32)
        geometry = {"metric": metric, "boxsize": period}
        assert_exact_around(X, oracle.distances(X[:35], X[35:], **geometry).min(), **geometry)


@pytest.mark.parametrize("n_axes", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("scale", [1e-11, 1, 1e11])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_dense_leaf_is_not_linked_by_rounding(dtype, scale, n_axes, rng):
    """A leaf holds copies of two points, so one test near the length decides if it is connected."""
    for _ in range(30):
        X = (scale * rng.random((2, n_axes))).astype(dtype).repeat(16, axis=0)
        assert_exact_around(X, oracle.distances(X[:1], X[-1:])[0, 0])


@pytest.mark.parametrize("n_axes", [2, 3])
def test_a_dense_leaf_is_not_linked_beyond_the_reach(n_axes, rng):
    for _ in range(30):
        X = rng.random((2, n_axes), np.float32).repeat(16, axis=0)
        length = oracle.distances(X[:1], X[-1:])[0, 0] / 1.5
        n_groups = [
            friends_of_friends(X, length * factor, mode="approximate", epsilon=0.5).max() + 1
            for factor in (1 - 1e-12, 1.001)
        ]
        assert n_groups == [2, 1]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_connected_id_does_not_hide_the_boundary_links_of_the_next(n_jobs):
    """The trees of several small ids are traversed together, as if they were siblings."""
    X, ids = [[0.5], [0.52], [0.01], [0.99], [0.02], [0.98]], [0, 0, 1, 1, 2, 2]
    labels = friends_of_friends(X, 0.05, boxsize=1, within=ids, n_jobs=n_jobs)
    assert labels.tolist() == ids

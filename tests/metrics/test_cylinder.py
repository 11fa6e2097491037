"""Test the cylinder metric. Its random cases are in ``test_differential.py``.

Its distance is the larger of the difference along the last axis, and the Euclidean distance in the
other axes.
"""

import numpy as np
import oracle
import pytest
from instruments import WorkCounter
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import cKDTree
from sklearn.metrics import silhouette_score

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("other", "friends"),
    [([3, 4, 20], True), ([3, 4.001, 0], False), ([0, 0, 20.001], False), ([97, 4, -20], True)],
)
def test_the_surface_of_the_cylinder_is_in_it(other, friends):
    params = {"metric": "cylinder", "feature_scale": [1, 1, 4], "boxsize": [100, None, None]}
    assert friends_of_friends([[0, 0, 0], other], 5, **params).tolist() == [0, 1 - friends]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_many_points_equal_scipy(dtype, rng):
    X, scales = rng.random((50_000, 3)).astype(dtype), np.array([2.0**-7, 2.0**-7, 2.0**-5])
    Z = X / scales
    pairs = cKDTree(Z, boxsize=1 / scales).query_pairs(1, p=np.inf, output_type="ndarray")
    differences = np.abs(Z[pairs[:, 0]] - Z[pairs[:, 1]])[:, :2]
    pairs = pairs[np.linalg.norm(np.minimum(differences, 128 - differences), axis=1) <= 1]
    labels = friends_of_friends(X, 1, metric="cylinder", feature_scale=scales, boxsize=1, n_jobs=2)
    assert_array_equal(labels, oracle.from_pairs(pairs, len(X)))


def test_clusters_that_only_the_prefilter_takes_for_friends_need_little_work(monkeypatch, rng):
    """The prefilter tests an ellipsoid around the cylinder, which holds the other cluster."""
    X = rng.normal(0, 0.01, (400_000, 3))
    X[::2, 2] += 1.3
    work = WorkCounter(monkeypatch)
    fof = FriendsOfFriends(1, metric="cylinder", min_samples=5).fit(X)
    assert fof.cluster_sizes_.tolist() == [200_000] * 2
    assert 0 < work.coordinates_read < 400 * X.size


def test_search_and_scorer_use_the_cylinder(rng):
    truth = np.repeat([0, 1], [50, 30])
    X = rng.normal(0, 0.1, (80, 3)) + truth[:, None]
    search = LinkingLengthSearch(FriendsOfFriends(metric="cylinder")).fit(X)
    assert_array_equal(search.labels_, truth)
    score = silhouette_score(oracle.distances(X, X, "cylinder"), truth, metric="precomputed")
    assert_allclose(cluster_scorer()(search, X), score)


def test_only_narrow_sparse_rows_are_taken():
    assert friends_of_friends(sparse.eye(3), 1, metric="cylinder").tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="metric='cylinder' cannot be combined with a sparse X"):
        friends_of_friends(sparse.eye(100), 1, metric="cylinder")

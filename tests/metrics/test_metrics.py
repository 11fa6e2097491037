"""Test each metric's results against scikit-learn's ``DBSCAN``, SciPy or cases worked by hand."""

import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.cluster import DBSCAN
from sklearn.metrics import pairwise_distances
from sklearn.neighbors import radius_neighbors_graph

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path

pytestmark = pytest.mark.quick

REAL = [
    "euclidean",
    "l2",
    "l1",
    "manhattan",
    "cityblock",
    "chebyshev",
    "cosine",
    "braycurtis",
    "canberra",
    "correlation",
]
BOOLEAN = ["dice", "hamming", "jaccard", "rogerstanimoto", "sokalsneath", "yule"]
CASES = [(name, None) for name in [*REAL, "sqeuclidean", "nan_euclidean", *BOOLEAN]] + [
    ("minkowski", {"p": 2}),
    ("minkowski", {"p": 3}),
    ("minkowski", {"p": np.inf}),
    ("minkowski", {"p": 2, "w": np.arange(1.0, 6)}),
    ("seuclidean", {"V": np.arange(1.0, 6)}),
    ("mahalanobis", {"VI": np.eye(5) + 0.3}),
]


def by_dbscan(X, length, **params):
    """Return the labels by ``DBSCAN``, having checked that they are far from trivial."""
    labels = oracle.numbered(DBSCAN(length, min_samples=1, **params).fit_predict(X))
    assert 1 < labels.max() < len(labels) - 10
    return labels


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::SyntaxWarning")
@pytest.mark.parametrize(("metric", "params"), CASES)
def test_every_metric_equals_dbscan(metric, params, rng):
    X = rng.random((700, 30)) < 0.5 if metric in BOOLEAN else rng.random((700, 5))
    matrix = pairwise_distances(X, metric=metric, **params or {})
    length = np.median(np.sort(matrix, axis=1)[:, 1]) * 0.9999
    expected = by_dbscan(X, length, metric=metric, metric_params=params, algorithm="brute")
    fof = FriendsOfFriends(length, metric=metric, metric_params=params, n_jobs=2).fit(X)
    assert_array_equal(fof.labels_, expected)
    restored = pickle.loads(pickle.dumps(fof))
    assert_array_equal(restored.predict(X), expected)
    # The training rows get their stored labels. Only other input is searched for.
    assert_array_equal(restored.predict(X[1:]), expected[1:])


@pytest.mark.parametrize("n_features", [20, 300])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "chebyshev"])
def test_sparse_features_equal_brute_force(metric, n_features, rng):
    """Sparse rows of 20 features are made dense, and those of 300 are not."""
    X = sparse.random(600, n_features, 4 / n_features, "csc", random_state=0)
    matrix = oracle.distances(X.toarray(), X.toarray(), metric)
    length = np.median(np.sort(matrix, axis=1)[:, 1]) * 0.9999
    fof = FriendsOfFriends(length, metric=metric).fit(X)
    assert_array_equal(fof.labels_, oracle.from_matrix(matrix, length))
    assert_allclose(fof.cluster_centers_[0], X.toarray()[fof.labels_ == 0].mean(axis=0), atol=1e-12)
    expected = oracle.attached(matrix, fof.labels_, length)
    assert_array_equal(fof.predict(X.toarray()[1:]), expected[1:])
    assert_array_equal(pickle.loads(pickle.dumps(fof)).predict(X), fof.labels_)


@pytest.mark.parametrize("unit", [1, 2.0**-700, 2.0**600])
def test_wide_sparse_rows_far_from_the_origin(unit):
    """Expanding the square of a difference into dot products would lose these distances."""
    X = np.zeros((3, 100))
    X[:, 0], X[:, 1] = 1e9, [0, 1, 2.5]
    path = friends_of_friends_path(sparse.csr_array(X * unit), np.array([0.99, 1, 1.5]) * unit)
    assert path.tolist() == [[0, 1, 2], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_parameters_that_scipy_would_estimate_must_be_given(metric):
    with pytest.raises(ValueError, match="needs metric_params"):
        friends_of_friends(np.eye(3), metric=metric)


def test_zero_rows_are_at_a_cosine_distance_of_one_from_all():
    X = np.array([[0, 0], [1, 0], [-1, 0], [0, 0], [2, 0]])
    assert friends_of_friends_path(X, [0.9, 1], metric="cosine").tolist() == [
        [1, 0, 2, 3, 0],
        [0, 0, 0, 0, 0],
    ]
    assert FriendsOfFriends(0.9, metric="cosine").fit(X).predict([[0, 0]]).tolist() == [-1]
    assert FriendsOfFriends(1, metric="cosine").fit(X[1:3]).predict([[0, 0]]).tolist() == [0]


def test_sky_links_across_the_meridian_and_over_a_pole():
    X = np.radians([[10, 359.6], [10, 0.2], [89.7, 0], [89.7, 180], [0, 180]])
    fof = FriendsOfFriends(np.radians(0.7), metric="haversine").fit(X)
    assert fof.labels_.tolist() == [0, 0, 1, 1, 2]
    centers = np.degrees(fof.cluster_centers_)
    assert_allclose([*centers[0], centers[1, 0]], [10, 359.9, 90], atol=1e-3)
    assert fof.predict(np.radians([[90, 77], [10, -1]])).tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:.*so all points are friends")
def test_haversine_equals_dbscan(rng):
    X = np.c_[np.arcsin(rng.uniform(-1, 1, 5000)), rng.uniform(-np.pi, np.pi, 5000)]
    labels = friends_of_friends(X, 0.05, metric="haversine")
    assert_array_equal(labels, by_dbscan(X, 0.05, metric="haversine"))
    assert not friends_of_friends([[0, 0], [0, np.pi]], np.pi, metric="haversine").any()


@pytest.mark.parametrize("X", [[[45, 10]], [[0.1, 300]]])
def test_degrees_given_for_radians_are_refused(X):
    with pytest.raises(ValueError, match=r"radians.*degrees"):
        friends_of_friends(X, metric="haversine")
    with pytest.raises(ValueError, match=r"radians.*degrees"):
        FriendsOfFriends(metric="haversine").fit([[0, 0]]).predict(X)


def test_predict_returns_the_labels_where_no_point_is_near_itself():
    graph = radius_neighbors_graph(np.c_[[0, 0.1, 5, 10]], 6, mode="distance")
    fof = pickle.loads(pickle.dumps(FriendsOfFriends(metric="precomputed").fit(graph)))
    assert fof.predict(graph).tolist() == [0, 0, 1, 2]
    assert fof.predict(graph * 2).tolist() == [0, 0, -1, -1]
    fof = FriendsOfFriends(0.1, metric="russellrao").fit(np.eye(3))
    assert fof.predict(np.eye(3)).tolist() == [0, 1, 2]


def test_missing_values_far_from_the_origin():
    """Expanding the square of a difference into dot products would lose these distances."""
    X = np.c_[1.7e9 + np.array([0, 1, 5, 12]), [np.nan, 3, 3, np.nan]]
    fof = FriendsOfFriends(2, metric="nan_euclidean").fit(X)
    assert fof.labels_.tolist() == [0, 0, 1, 2]
    assert_allclose(fof.cluster_centers_ - [1.7e9, 0], [[0.5, 3], [5, 3], [12, np.nan]], atol=1e-6)


def test_duplicate_sparse_rows_are_at_a_cosine_distance_of_zero(rng):
    X = sparse.csr_matrix(np.tile(rng.random((100, 70)), (2, 1)))
    assert friends_of_friends(X, 0, metric="cosine").tolist() == [*range(100)] * 2

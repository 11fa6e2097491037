import pickle
import tracemalloc
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.metrics import pairwise_distances, silhouette_score
from sklearn.neighbors import radius_neighbors_graph

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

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
    labels = oracle.numbered(DBSCAN(length, min_samples=1, **params).fit_predict(X))
    assert 1 < labels.max() < len(labels) - 10
    return labels


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::SyntaxWarning")
@pytest.mark.parametrize(("metric", "params"), CASES)
def test_partition_of_dbscan(metric, params, rng):
    X = rng.random((700, 30)) < 0.5 if metric in BOOLEAN else rng.random((700, 5))
    matrix = pairwise_distances(X, metric=metric, **params or {})
    length = np.median(np.sort(matrix, axis=1)[:, 1]) * 0.9999
    expected = by_dbscan(X, length, metric=metric, metric_params=params, algorithm="brute")
    fof = FriendsOfFriends(length, metric=metric, metric_params=params, n_jobs=2).fit(X)
    assert_array_equal(fof.labels_, expected)
    assert_array_equal(pickle.loads(pickle.dumps(fof)).predict(X), expected)


def test_callable_with_parameters_roles_and_a_path(rng):
    X, gas = rng.random((90, 2)), rng.random(90) < 0.3
    lengths = np.linspace(0.25, 0.02, 18)

    def metric(a, b, weight):
        return weight * np.abs(a - b).sum()

    params = {"metric": metric, "metric_params": {"weight": 2}, "attachable": gas}
    expected = [
        oracle.from_matrix(2 * cdist(X, X, "cityblock"), at, attachable=gas) for at in lengths
    ]
    assert_array_equal(friends_of_friends_path(X, lengths, **params), expected)


@dataclass
class Unhashable:
    weight: float

    def __call__(self, a, b):
        return self.weight * abs(a - b).sum()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_callable_need_not_be_hashable(form):
    X = form(np.c_[[0, 0, 1, 5, 6]])
    fof = pickle.loads(pickle.dumps(FriendsOfFriends(2, metric=Unhashable(2)).fit(X)))
    assert fof.labels_.tolist() == [0, 0, 0, 1, 1]
    assert fof.predict(form(np.c_[[7, 3]])).tolist() == [1, -1]
    assert cluster_scorer()(fof, X) == pytest.approx(
        silhouette_score(X, fof.labels_, metric="manhattan")
    )
    assert LinkingLengthSearch(fof, n_clusters=2).fit_predict(X).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize("answer", [np.nan, -1, [1, 2]])
def test_callable_must_give_a_distance(answer):
    with pytest.raises(ValueError, match="metric must return"):
        friends_of_friends(np.eye(2), metric=lambda a, b: answer)


@pytest.mark.parametrize("n_features", [20, 300])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "chebyshev"])
def test_sparse_features(metric, n_features, rng):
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
    X = np.zeros((3, 100))
    X[:, 0], X[:, 1] = 1e9, [0, 1, 2.5]
    path = friends_of_friends_path(sparse.csr_array(X * unit), np.array([0.99, 1, 1.5]) * unit)
    assert path.tolist() == [[0, 1, 2], [0, 0, 1], [0, 0, 0]]


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_precomputed(form, rng):
    X = np.vstack([rng.random((900, 2))] * 2)[:1000]
    gas = rng.random(1000) < 0.3
    matrix = cdist(X, X) if form == "dense" else radius_neighbors_graph(X, 0.05, mode="distance")
    fof = FriendsOfFriends(0.03, metric="precomputed").fit(matrix)
    assert_array_equal(fof.labels_, by_dbscan(X, 0.03))
    fof = pickle.loads(pickle.dumps(fof.fit(matrix, attachable=gas)))
    assert_array_equal(fof.labels_, oracle.brute_force(X, 0.03, attachable=gas))
    assert_array_equal(fof.predict(cdist(X[:50], X)), fof.labels_[:50])
    assert not hasattr(fof, "cluster_centers_")


def test_precomputed_links_by_either_entry_and_in_float64():
    matrix = np.array([[0, 9, 9], [0.1, 0, 9], [9, 9, 0]], np.float32)
    path = friends_of_friends_path(matrix, [0.1, 0.11], metric="precomputed")
    assert path.tolist() == [[0, 1, 2], [0, 0, 1]]


@pytest.mark.parametrize(("X", "message"), [(np.ones((2, 3)), "square"), (-np.eye(2), "Negative")])
def test_bad_precomputed(X, message):
    with pytest.raises(ValueError, match=message):
        friends_of_friends(X, metric="precomputed")


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_a_metric_may_not_be_estimated_from_each_tile(metric):
    with pytest.raises(ValueError, match="needs metric_params"):
        friends_of_friends(np.eye(3), metric=metric)


def test_streaming_keeps_no_pairs(rng):
    X = rng.random((6000, 2))
    tracemalloc.start()
    labels = friends_of_friends(X, 9, metric="sqeuclidean")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not labels.any()
    assert peak < 6000**2


def test_cosine_with_zero_rows():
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
def test_degrees_given_for_radians(X):
    with pytest.raises(ValueError, match=r"radians.*degrees"):
        friends_of_friends(X, metric="haversine")
    with pytest.raises(ValueError, match=r"radians.*degrees"):
        FriendsOfFriends(metric="haversine").fit([[0, 0]]).predict(X)


def test_predict_returns_the_labels_where_no_point_is_near_itself(rng):
    graph = radius_neighbors_graph(np.c_[[0, 0.1, 5, 10]], 6, mode="distance")
    fof = pickle.loads(pickle.dumps(FriendsOfFriends(metric="precomputed").fit(graph)))
    assert fof.predict(graph).tolist() == [0, 0, 1, 2]
    assert fof.predict(graph * 2).tolist() == [0, 0, -1, -1]
    assert FriendsOfFriends(0.1, metric="russellrao").fit(np.eye(3)).predict(np.eye(3)).min() == 0


def test_missing_values_far_from_the_origin():
    X = np.c_[1.7e9 + np.array([0, 1, 5, 12]), [np.nan, 3, 3, np.nan]]
    fof = FriendsOfFriends(2, metric="nan_euclidean").fit(X)
    assert fof.labels_.tolist() == [0, 0, 1, 2]
    assert_allclose(fof.cluster_centers_ - [1.7e9, 0], [[0.5, 3], [5, 3], [12, np.nan]], atol=1e-6)


def test_wide_sparse_copies_have_no_angle(rng):
    X = sparse.csr_matrix(np.tile(rng.random((100, 70)), (2, 1)))
    assert friends_of_friends(X, 0, metric="cosine").tolist() == [*range(100)] * 2


@pytest.mark.parametrize(("form", "message"), [("bsr", "bsr"), ("dia", "dia"), ("coo", "twice")])
def test_sparse_distances_that_would_be_misread(form, message):
    graph = sparse.coo_matrix(([0.4, 0.4], ([0, 0], [1, 1])), (2, 2))
    with pytest.raises(ValueError, match=message):
        friends_of_friends(graph.asformat(form), metric="precomputed")

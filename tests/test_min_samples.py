"""Test ``min_samples`` against scikit-learn's ``DBSCAN`` and the oracle.

A core point has at least ``min_samples`` friends, itself included, and only core points link. Any
other point is a border point, which takes the label of its nearest core friend, or else noise.
"""

import numpy as np
import oracle
import pytest
from instruments import WorkCounter, spy_on
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import kneighbors_graph, radius_neighbors_graph

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof._index.kdtree import KDTreeIndex
from sklearn_fof.datasets import make_halos
from sklearn_fof.model_selection import FullDataSplit, LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick


def bridged_blobs():
    """Return two blobs that a thin line of points joins, and the blob nearest to each point."""
    X, y = make_blobs(2000, centers=[[-4, -4], [4, 4]], random_state=0)
    bridge = np.linspace([-3, -3], [3, 3], 50)
    return np.vstack([X, bridge]), np.append(y, bridge[:, 0] > 0)


def assert_equals_dbscan(X, length, min_samples, **params):
    """Assert that the core points, their groups and the noise are those of ``DBSCAN``.

    Border points may differ, since ``DBSCAN`` gives each to the first group that reaches it.
    """
    ours = FriendsOfFriends(length, min_samples=min_samples, n_jobs=2, **params).fit(X)
    theirs = DBSCAN(length, min_samples=min_samples, **params).fit(X)
    core = theirs.core_sample_indices_
    assert 0 < len(core) < X.shape[0]
    assert_array_equal(ours.core_sample_indices_, core)
    assert_array_equal(ours.labels_[core], oracle.numbered(theirs.labels_[core]))
    assert_array_equal(ours.labels_ < 0, theirs.labels_ < 0)
    assert_array_equal(ours.predict(X), ours.labels_)
    # The training rows get their stored labels, so search for only a part of them. A sparse graph
    # does not put a point near itself, which rules out its core points.
    rows = np.setdiff1d(np.arange(X.shape[0]), core if sparse.issparse(X) else [0])
    assert_array_equal(ours.predict(X[rows]), ours.labels_[rows])


@pytest.mark.parametrize("min_samples", [2, 10, 100])
def test_halos_equal_dbscan(min_samples):
    X = make_halos(60_000, random_state=0)[0].astype(float)
    assert_equals_dbscan(X, 0.005, min_samples)


@pytest.mark.parametrize("metric", ["cosine", "haversine", "canberra", "chebyshev"])
def test_metrics_equal_dbscan(metric, rng):
    X = rng.normal(0, 0.3, (900, 2 if metric == "haversine" else 6))
    length = np.quantile(cdist(X, X, metric.replace("haversine", "euclidean")), 0.008)
    assert_equals_dbscan(X, length, 6, metric=metric)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda X: cdist(X, X),
        lambda X: radius_neighbors_graph(X, 0.1, mode="distance"),
        lambda X: (graph := kneighbors_graph(X, 6, mode="distance")).maximum(graph.T),
    ],
)
def test_matrices_equal_dbscan(matrix, rng):
    assert_equals_dbscan(matrix(rng.random((500, 2))), 0.05, 5, metric="precomputed")


@pytest.mark.parametrize(
    "triangle", [np.triu, lambda matrix: sparse.tril(sparse.coo_array(matrix))]
)
def test_one_triangle_counts_for_both_points(triangle, rng):
    X = rng.random((300, 2))
    labels = friends_of_friends(triangle(cdist(X, X)), 0.06, min_samples=4, metric="precomputed")
    assert_array_equal(labels, oracle.from_matrix(cdist(X, X), 0.06, min_samples=4))


def test_a_callable_counts_duplicates(rng):
    X = rng.integers(30, size=(260, 2)).astype(float)
    labels = friends_of_friends(X, 2, min_samples=5, metric=lambda a, b: abs(a - b).sum())
    assert_array_equal(labels, oracle.from_matrix(cdist(X, X, "cityblock"), 2, min_samples=5))


@pytest.mark.parametrize("min_samples", [4, 40])
def test_brute_force_tiles_count_each_pair_once(min_samples, monkeypatch, rng):
    """No filter takes weights on booleans, so the distances are computed a tile at a time."""
    work = WorkCounter(monkeypatch)
    X, params = rng.random((1300, 12)) < 0.4, {"w": rng.random(12)}
    matrix = cdist(X, X, "jaccard", **params)
    fof = FriendsOfFriends(0.3, min_samples=min_samples, metric="jaccard", metric_params=params)
    core = oracle.core_points(matrix, 0.3, min_samples)
    assert_array_equal(fof.set_params(n_jobs=2).fit(X).core_sample_indices_, np.flatnonzero(core))
    assert 0 < core.sum() < len(X)
    assert len(work.tiles) > 1 and 1 < max(work.tiles) < len(X) ** 2 / 4


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("length", [0.5, 1, 1.5])
@pytest.mark.parametrize("d", [3, 70])
def test_zero_rows_under_cosine(form, length, d, rng):
    X = rng.standard_normal((40, d)) + 2 * (np.arange(40) < 30)[:, None] - 1
    X[[3, 17]] = 0
    matrix = oracle.distances(X, X, "cosine")
    for min_samples in 2, 15, 30, 40:
        fof = FriendsOfFriends(length, min_samples=min_samples, metric="cosine").fit(form(X))
        assert_array_equal(fof.labels_, oracle.from_matrix(matrix, length, min_samples=min_samples))
        core = oracle.core_points(matrix, length, min_samples)
        assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))


def test_a_border_point_takes_its_nearest_core_point_in_any_order(rng):
    """The point at 1.29 has a core friend on each side, and the one at 2.25 is the nearer."""
    X = np.array([0, 0.1, 0.2, 0.3, 1.29, 2.25, 2.4, 2.5, 2.6])[:, None]
    for _ in range(10):
        order = rng.permutation(9)
        labels = friends_of_friends(X[order], 1, min_samples=4)[np.argsort(order)]
        assert labels[0] != labels[4] == labels[8] >= 0


def test_sizes_count_core_points_but_relative_counts_all():
    X = np.array([0, 1, 2, 10, 11, 12, 13, 20.0])[:, None]
    fof = FriendsOfFriends(0.5, relative=True, min_samples=3, min_cluster_size=2).fit(X)
    assert fof.linking_length_ == 1.25
    assert fof.labels_.tolist() == [-1, -1, -1, 0, 0, 0, 0, -1]
    assert fof.core_sample_indices_.tolist() == [1, 4, 5]
    assert (fof.cluster_sizes_.tolist(), fof.cluster_centers_.tolist()) == ([4], [[11.5]])
    assert fof.predict([[11.9], [13.5]]).tolist() == [0, -1]


@pytest.mark.parametrize("min_samples", [7, 10**30])
def test_without_a_core_point_all_is_noise(min_samples):
    fof = FriendsOfFriends(min_samples=min_samples).fit(np.zeros((6, 2)))
    assert fof.labels_.tolist() == fof.predict(np.zeros((6, 2))).tolist() == [-1] * 6
    assert (fof.n_clusters_, len(fof.core_sample_indices_), len(fof.cluster_centers_)) == (0, 0, 0)


def test_min_samples_of_one_counts_no_friends(monkeypatch, rng):
    X, counts = rng.random((9, 2)), spy_on(monkeypatch, KDTreeIndex, "count_friends")
    fof = FriendsOfFriends(0.1).fit(X, attachable=np.arange(9) > 5)
    fof.core_sample_indices_[:] = 0  # This must change only a copy.
    assert fof.core_sample_indices_.tolist() == [0, 1, 2, 3, 4, 5]
    assert not counts
    # As a control, the spy does see the count that a higher min_samples needs.
    fof.set_params(min_samples=2).fit(X)
    assert counts


@pytest.mark.parametrize("metric", ["euclidean", "canberra", "jaccard"])
@pytest.mark.filterwarnings("ignore:.*X holds no 0")
def test_a_count_stops_early_in_a_dense_cluster(metric, monkeypatch, rng):
    """All ten billion pairs are friends. Under the Jaccard distance, the rows are all equal."""
    work = WorkCounter(monkeypatch)
    X = 1 + rng.random((150_000, 3)) * 1e-3
    fof = FriendsOfFriends(min_samples=5, metric=metric).fit(X)
    assert len(fof.core_sample_indices_) == fof.cluster_sizes_[0] == len(X)
    assert 0 < work.coordinates_read + work.pairs_measured < 400 * X.size


@pytest.mark.parametrize("min_samples", [0, -1, 2.0, True, None, "5"])
def test_bad_values_are_refused(min_samples):
    with pytest.raises(ValueError, match="min_samples must be an integer of at least 1"):
        friends_of_friends(np.eye(2), min_samples=min_samples)


def test_the_search_cuts_a_bridge():
    X, y = bridged_blobs()
    assert adjusted_rand_score(y, friends_of_friends(X, 0.5)) < 0.01
    search = LinkingLengthSearch(FriendsOfFriends(min_samples=15)).fit(X)
    assert adjusted_rand_score(y, search.labels_) > 0.9
    path = friends_of_friends_path(X, search.results_["linking_length"], min_samples=15)
    assert_array_equal(search.results_["n_clusters"], path.max(axis=1) + 1)
    fof = FriendsOfFriends(search.best_linking_length_, min_samples=15).fit(X)
    assert_array_equal(search.labels_, fof.labels_)
    assert_array_equal(search.best_estimator_.core_sample_indices_, fof.core_sample_indices_)
    assert_array_equal(search.predict(X + 0.1), fof.predict(X + 0.1))


@pytest.mark.parametrize("scoring", ["adjusted_rand_score", cluster_scorer()])
def test_a_grid_search_picks_the_value_that_cuts_the_bridge(scoring):
    grid = {"min_samples": [1, 15, 500]}
    tuner = GridSearchCV(FriendsOfFriends(0.5), grid, scoring=scoring, cv=FullDataSplit())
    assert tuner.fit(*bridged_blobs()).best_params_ == {"min_samples": 15}

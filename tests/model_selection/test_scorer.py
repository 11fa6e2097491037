"""Test `cluster_scorer` against scikit-learn's scores, alone and inside `GridSearchCV`."""

import numpy as np
import oracle
import pytest
from scipy import sparse
from sklearn import metrics
from sklearn.cluster import DBSCAN, KMeans
from sklearn.datasets import make_blobs, make_moons
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_fof import FriendsOfFriends, RedshiftFriendsOfFriends
from sklearn_fof.model_selection import FullDataSplit, cluster_scorer

pytestmark = pytest.mark.quick

# Three well-separated blobs and their true labels. A linking length of 3 finds them exactly.
X, Y = make_blobs(400, centers=[[0, 0], [12, 0], [0, 15]], random_state=0)

# The values of the scorer's ``metric``: each built-in name, and a callable.
SCORES = ["silhouette", "calinski_harabasz", "davies_bouldin", metrics.calinski_harabasz_score]


class FixedLabels:
    """A stand-in for a fitted clusterer from another library, which has only ``labels_``."""

    def __init__(self, labels):
        self.labels_ = labels


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        ("silhouette", metrics.silhouette_score(X, Y)),
        ("calinski_harabasz", metrics.calinski_harabasz_score(X, Y)),
        ("davies_bouldin", -metrics.davies_bouldin_score(X, Y)),
        (metrics.silhouette_score, metrics.silhouette_score(X, Y)),
    ],
)
def test_without_noise_scores_are_those_of_scikit_learn(metric, expected):
    for estimator in FriendsOfFriends(3), DBSCAN(3), KMeans(3, random_state=0):
        assert cluster_scorer(metric)(estimator.fit(X), X) == pytest.approx(expected)


@pytest.mark.parametrize("metric", SCORES)
@pytest.mark.parametrize("min_cluster_size", [1, 2, 5])
def test_neither_extreme_wins_a_search(metric, min_cluster_size):
    """The grid runs from a length that links nothing to one that links everything."""
    grid = {"linking_length": [1e-9, 1e3, 0.005, 0.02, 0.1, 0.2, 3]}
    fof = FriendsOfFriends(min_cluster_size=min_cluster_size)
    search = GridSearchCV(fof, grid, scoring=cluster_scorer(metric), cv=FullDataSplit()).fit(X)
    assert search.best_params_ == {"linking_length": 3}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize("metric", SCORES)
def test_noise_lowers_the_score_wherever_it_lies(metric):
    score, noisy = cluster_scorer(metric), FixedLabels(np.where(Y == 2, -1, Y))
    assert score(noisy, X) == pytest.approx(score(noisy, X + 50 * (Y == 2)[:, None]))
    assert score(FixedLabels(np.where(Y, -1, 0)), X) < score(noisy, X) < score(FixedLabels(Y), X)


@pytest.mark.parametrize("scoring", ["adjusted_rand_score", cluster_scorer()])
def test_a_parallel_grid_search_over_a_pipeline(scoring):
    """One feature is stretched, so that the blobs are found only after the scaler."""
    pipeline = make_pipeline(StandardScaler(), FriendsOfFriends())
    grid = {"friendsoffriends__linking_length": [0.01, 0.5, 9]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=FullDataSplit(), n_jobs=2)
    assert metrics.adjusted_rand_score(Y, search.fit(X * [1, 1e4], Y).predict(X * [1, 1e4])) == 1


def test_one_search_compares_three_clusterers():
    """The silhouette prefers convex clusters, so k-means wins although it cuts the moons."""
    moons, _ = make_moons(300, noise=0.05, random_state=0)
    grid = {"last": [FriendsOfFriends(0.25), DBSCAN(0.25), KMeans(2, random_state=0)]}
    search = GridSearchCV(
        Pipeline([("last", None)]), grid, scoring=cluster_scorer(), cv=FullDataSplit()
    )
    fof, dbscan, kmeans = search.fit(moons).cv_results_["mean_test_score"]
    assert fof == pytest.approx(dbscan) and kmeans > fof


@pytest.mark.parametrize(
    ("length", "geometry"),
    [
        (2, {"boxsize": [24, None], "feature_scale": [1, 2]}),
        (3, {"metric": "manhattan"}),
        (3, {"metric": "chebyshev", "boxsize": 30}),
    ],
)
def test_the_silhouette_respects_the_geometry(length, geometry):
    fof, matrix = FriendsOfFriends(length, **geometry).fit(X), oracle.distances(X, X, **geometry)
    expected = metrics.silhouette_score(matrix, fof.labels_, metric="precomputed")
    assert cluster_scorer()(fof, X) == pytest.approx(expected)
    precomputed = FriendsOfFriends(length, metric="precomputed").fit(matrix)
    assert cluster_scorer()(precomputed, matrix) == pytest.approx(expected)
    with pytest.raises(ValueError, match="cannot respect"):
        cluster_scorer("davies_bouldin")(fof, X)


@pytest.mark.parametrize("metric", ["haversine", "cosine"])
def test_the_silhouette_on_the_sphere(metric):
    sky = (X + 5) / 20
    dbscan = DBSCAN(metric=metric).fit(sky)
    dbscan.labels_ = Y
    expected = metrics.silhouette_score(sky, Y, metric=metric)
    assert cluster_scorer()(dbscan, sky) == pytest.approx(expected)


def test_sampling_is_seeded():
    scores = [
        cluster_scorer(sample_size=60, random_state=seed)(FixedLabels(Y), X) for seed in (0, 0, 1)
    ]
    assert scores[0] == scores[1] != scores[2]
    assert scores[2] == pytest.approx(metrics.silhouette_score(X, Y), abs=0.05)


def test_other_rows_are_predicted_or_refused():
    fof = FriendsOfFriends(3).fit(X[:200])
    assert cluster_scorer()(fof, X[200:]) == pytest.approx(
        metrics.silhouette_score(X[200:], Y[200:])
    )
    with pytest.raises(ValueError, match="FullDataSplit"):
        cluster_scorer()(DBSCAN().fit(X), X[:9])


def test_what_cannot_be_scored_is_refused():
    with pytest.raises(ValueError, match="not fitted"):
        cluster_scorer()(FriendsOfFriends(), X)
    with pytest.raises(ValueError, match="metric must be one of"):
        cluster_scorer("inertia")
    with pytest.raises(ValueError, match="no distance"):
        cluster_scorer()(RedshiftFriendsOfFriends(1, 1).fit(np.eye(3)), np.eye(3))


def test_sampling_does_not_break_up_small_groups(rng):
    """A uniform sample of 200 points would rarely hold two of the same group of four."""
    labels = np.repeat(np.arange(900), 4)
    points = np.column_stack(np.divmod(labels, 30)) + rng.normal(0, 0.01, (3600, 2))
    expected = metrics.silhouette_score(points, labels)
    sampled = cluster_scorer(sample_size=200)(FixedLabels(labels), points)
    assert sampled == pytest.approx(expected, abs=0.01)
    assert sampled != pytest.approx(expected, abs=1e-8), "Nothing was sampled."


@pytest.mark.parametrize("metric", ["jaccard", "canberra", "correlation"])
def test_the_silhouette_of_sparse_rows(metric, rng):
    rows = (rng.random((3, 90)) < 0.2)[Y] ^ (rng.random((400, 90)) < 0.05)
    clusterer = FixedLabels(Y)
    clusterer.metric = metric
    expected = metrics.silhouette_score(rows, Y, metric=metric)
    assert cluster_scorer()(clusterer, sparse.csr_matrix(rows)) == pytest.approx(expected)

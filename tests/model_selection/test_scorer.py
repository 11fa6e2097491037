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

X, Y = make_blobs(400, centers=[[0, 0], [12, 0], [0, 15]], random_state=0)
MEASURES = ["silhouette", "calinski_harabasz", "davies_bouldin", metrics.calinski_harabasz_score]


class Given:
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


@pytest.mark.parametrize("metric", MEASURES)
@pytest.mark.parametrize("min_cluster_size", [1, 2, 5])
def test_neither_extreme_wins_a_search(metric, min_cluster_size):
    grid = {"linking_length": [1e-9, 1e3, 0.005, 0.02, 0.1, 0.2, 3]}
    fof = FriendsOfFriends(min_cluster_size=min_cluster_size)
    search = GridSearchCV(fof, grid, scoring=cluster_scorer(metric), cv=FullDataSplit()).fit(X)
    assert search.best_params_ == {"linking_length": 3}
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize("metric", MEASURES)
def test_noise_is_no_cluster(metric):
    score, noisy = cluster_scorer(metric), Given(np.where(Y == 2, -1, Y))
    assert score(noisy, X) == pytest.approx(score(noisy, X + 50 * (Y == 2)[:, None]))
    assert score(Given(np.where(Y, -1, 0)), X) < score(noisy, X) < score(Given(Y), X)


@pytest.mark.parametrize("scoring", ["adjusted_rand_score", cluster_scorer()])
def test_a_pipeline_in_parallel(scoring):
    pipeline = make_pipeline(StandardScaler(), FriendsOfFriends())
    grid = {"friendsoffriends__linking_length": [0.01, 0.5, 9]}
    search = GridSearchCV(pipeline, grid, scoring=scoring, cv=FullDataSplit(), n_jobs=2)
    assert metrics.adjusted_rand_score(Y, search.fit(X * [1, 1e4], Y).predict(X * [1, 1e4])) == 1


def test_one_search_compares_three_clusterers():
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
    given = FriendsOfFriends(length, metric="precomputed").fit(matrix)
    assert cluster_scorer()(given, matrix) == pytest.approx(expected)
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
    scores = [cluster_scorer(sample_size=60, random_state=seed)(Given(Y), X) for seed in (0, 0, 1)]
    assert scores[0] == scores[1] != scores[2]
    assert scores[2] == pytest.approx(metrics.silhouette_score(X, Y), abs=0.05)


def test_other_rows_are_predicted_or_refused():
    fof = FriendsOfFriends(3).fit(X[:200])
    assert cluster_scorer()(fof, X[200:]) == pytest.approx(
        metrics.silhouette_score(X[200:], Y[200:])
    )
    with pytest.raises(ValueError, match="FullDataSplit"):
        cluster_scorer()(DBSCAN().fit(X), X[:9])


def test_errors():
    with pytest.raises(ValueError, match="not fitted"):
        cluster_scorer()(FriendsOfFriends(), X)
    with pytest.raises(ValueError, match="metric must be one of"):
        cluster_scorer("inertia")
    with pytest.raises(ValueError, match="no distance"):
        cluster_scorer()(RedshiftFriendsOfFriends(1, 1).fit(np.eye(3)), np.eye(3))


def test_sampling_does_not_break_up_small_groups(rng):
    labels = np.repeat(np.arange(900), 4)
    points = np.column_stack(np.divmod(labels, 30)) + rng.normal(0, 0.01, (3600, 2))
    expected = metrics.silhouette_score(points, labels)
    assert cluster_scorer(sample_size=200)(Given(labels), points) == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("metric", ["jaccard", "canberra", "correlation"])
def test_the_silhouette_of_sparse_rows(metric, rng):
    rows = (rng.random((3, 90)) < 0.2)[Y] ^ (rng.random((400, 90)) < 0.05)
    clusterer = Given(Y)
    clusterer.metric = metric
    expected = metrics.silhouette_score(rows, Y, metric=metric)
    assert cluster_scorer()(clusterer, sparse.csr_matrix(rows)) == pytest.approx(expected)

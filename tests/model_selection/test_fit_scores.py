"""Test the scorers "stability" and "adjusted_rand", which rate a fit on its own training data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_circles
from sklearn.decomposition import PCA
from sklearn.manifold import SpectralEmbedding
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import RadiusNeighborsTransformer
from sklearn.pipeline import make_pipeline

from sklearn_fof import DBSCAN, FriendsOfFriends, friends_graph
from sklearn_fof.model_selection import FullDataSplit, LinkingLengthSearch, cluster_scorer

X, Y = make_circles(500, noise=0.03, factor=0.5, random_state=0)
ROWS, LENGTHS = np.arange(500), [0.02, 0.05, 0.15, 0.6]
STABILITY, ADJUSTED_RAND = cluster_scorer("stability"), cluster_scorer("adjusted_rand")


@pytest.mark.parametrize(
    ("params", "fit_params"),
    [
        ({}, {}),
        ({"relative": True}, {}),
        ({"boxsize": 2.5, "min_cluster_size": 3, "metric": "manhattan"}, {}),
        ({"min_samples": 4}, {"linkable": ROWS % 5 > 1, "attachable": ROWS % 5 == 0}),
        ({"min_samples": 3}, {"within": ROWS % 3 - 1, "length_scale": 1 + ROWS % 2}),
        ({}, {"must_link": np.where(ROWS < 200, ROWS // 20 * 2 + Y, -1), "linkable": ROWS > 9}),
    ],
)
def test_stability_is_the_score_of_the_default_search(params, fit_params):
    fof = FriendsOfFriends(**params)
    lengths = np.multiply(LENGTHS, 10 if fof.relative else 1)
    expected = LinkingLengthSearch(fof, lengths).fit(X, **fit_params).results_["score"]
    fits = [clone(fof).set_params(linking_length=at).fit(X, **fit_params) for at in lengths]
    assert_allclose([STABILITY(fitted, X) for fitted in fits], expected)
    assert expected.max() > 0.1


@pytest.mark.parametrize("outliers", ["keep", "nearest"])
def test_a_search_gets_the_stability_of_its_best_length(outliers):
    search = LinkingLengthSearch(scoring="stability", n_clusters=2, outliers=outliers).fit(X)
    assert STABILITY(search, X) == pytest.approx(search.best_score_)


@pytest.mark.parametrize("scorer", [STABILITY, ADJUSTED_RAND])
@pytest.mark.parametrize(
    ("steps", "metric", "data"),
    [
        ([], "euclidean", X),
        ([PCA(svd_solver="randomized", random_state=0)], "euclidean", X),
        ([], "precomputed", friends_graph(X, 0.7)),
        ([RadiusNeighborsTransformer(radius=0.7)], "precomputed", X),
    ],
)
def test_a_grid_search_finds_the_rings(scorer, steps, metric, data):
    model, name = FriendsOfFriends(metric=metric), "linking_length"
    if steps:
        model, name = make_pipeline(*steps, model), f"friendsoffriends__{name}"
    search = GridSearchCV(model, {name: LENGTHS}, scoring=scorer, cv=FullDataSplit())
    assert search.set_params(error_score="raise").fit(data, Y).best_params_ == {name: 0.15}


def test_the_other_scorers_name_these_two_for_a_sparse_graph():
    fof = FriendsOfFriends(0.15, metric="precomputed").fit(graph := friends_graph(X, 0.7))
    with pytest.raises(ValueError, match=r'"stability".*"adjusted_rand"'):
        cluster_scorer()(fof, graph)


def test_adjusted_rand_makes_each_noise_point_a_group():
    points = [[0], [0], [5], [5], [10], [20], [30]]
    for model in DBSCAN(min_samples=2), FriendsOfFriends(min_cluster_size=2):
        model.fit(points)
        assert ADJUSTED_RAND(model, points, list("aabbcde")) == 1
        assert ADJUSTED_RAND(model, points, [7, 7, 0, 0, -1, -1, -1]) == 1
        assert ADJUSTED_RAND(model, points, np.array([7, 7, 0, 0, -1, -1, -1], object)) == 1
        expected = adjusted_rand_score([0, 0, 1, 1, 2, 2, 2], [0, 0, 1, 1, 2, 3, 4])
        assert ADJUSTED_RAND(model, points, [0, 0, 1, 1, 2, 2, 2]) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
def test_adjusted_rand_needs_neither_predict_nor_transform():
    class Embedding(SpectralEmbedding):
        def transform(self, X):
            raise NotImplementedError

    pipeline = make_pipeline(Embedding(1, n_neighbors=10, random_state=0), DBSCAN(1e-3)).fit(X)
    assert ADJUSTED_RAND(pipeline, X, Y) == 1


@pytest.mark.parametrize(
    ("scorer", "model", "arguments", "message"),
    [
        (STABILITY, KMeans(2), (X,), "needs a FriendsOfFriends.*got KMeans"),
        (STABILITY, FriendsOfFriends(), (X[:9],), r"cv=FullDataSplit\(\)"),
        (ADJUSTED_RAND, FriendsOfFriends(), (X[::-1], Y), r"cv=FullDataSplit\(\)"),
        (ADJUSTED_RAND, DBSCAN(), (X[:9], Y[:9]), r"cv=FullDataSplit\(\)"),
        (ADJUSTED_RAND, DBSCAN(), (X[::-1], Y), r"cv=FullDataSplit\(\)"),
        (ADJUSTED_RAND, LinkingLengthSearch(), (X[::-1], Y), r"cv=FullDataSplit\(\)"),
        (ADJUSTED_RAND, DBSCAN(), (X,), "needs the true labels as y"),
        (ADJUSTED_RAND, DBSCAN(), (X, Y[:9]), "y must have one value for each"),
        (ADJUSTED_RAND, PCA(), (X, Y), "needs labels_"),
    ],
)
def test_other_rows_and_other_estimators_are_refused(scorer, model, arguments, message):
    with pytest.raises(ValueError, match=message):
        scorer(model.fit(X), *arguments)


@pytest.mark.parametrize("scoring", ["adjusted_rand", STABILITY])
def test_a_subclass_may_transform_its_input(scoring):
    class Shrinking(FriendsOfFriends):
        def fit(self, X, y=None):
            return super().fit(X / 10)

    search = LinkingLengthSearch(Shrinking(), np.divide(LENGTHS, 10), scoring).fit(X, Y)
    assert search.best_linking_length_ == 0.015

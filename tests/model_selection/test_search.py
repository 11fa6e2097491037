"""Test that `LinkingLengthSearch` chooses a good length, and reports the lengths that it tried."""

import numpy as np
import pytest
from instruments import traced_memory
from mistakes import warnings_of
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs, make_circles, make_moons
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import FriendsOfFriends, LikelyMistakeWarning, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.quick


def spirals(seed):
    """Return points on two interleaved spirals, and their true labels."""
    rng = np.random.default_rng(seed)
    y, t = rng.integers(2, size=1500), np.sqrt(rng.uniform(0.03, 1, 1500)) * 3 * np.pi
    X = t[:, None] * np.c_[np.cos(t + y * np.pi), np.sin(t + y * np.pi)]
    return X + rng.normal(0, 0.1, X.shape), y


def shells(seed):
    """Return points on three concentric spheres, and their true labels."""
    rng = np.random.default_rng(seed)
    y, X = rng.integers(3, size=3000), rng.standard_normal((3000, 3))
    return X / np.linalg.norm(X, axis=1, keepdims=True) * (1 + 1.5 * y[:, None]), y


def moons_and_outliers(seed):
    """Return two moons with three points moved far away, and their true labels."""
    X, y = make_moons(600, noise=0.05, random_state=seed)
    X[:3] = [[1e9, 0], [0, -500], [30, 30]]
    return X, y


# Each function takes a seed, and returns points and their true labels.
SHAPES = {
    "moons": lambda seed: make_moons(500, noise=0.05, random_state=seed),
    "circles": lambda seed: make_circles(800, noise=0.04, factor=0.5, random_state=seed),
    "spirals": spirals,
    "shells": shells,
    "outliers": moons_and_outliers,
    "blobs": lambda seed: make_blobs(600, 10, centers=6, random_state=seed),
    "unequal": lambda seed: make_blobs(
        [900, 200, 50],
        centers=[[0, 0], [14, 0], [0, 15]],
        cluster_std=[1, 0.5, 0.2],
        random_state=seed,
    ),
    "two near": lambda seed: make_blobs(
        900, centers=[[0, 0], [12, 0], [200, 0]], random_state=seed
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("seed", "unit"), [(100, 1), (101, 1e-40), (102, 1e170)])
def test_well_separated_shapes_are_found_in_any_unit(shape, seed, unit):
    X, y = SHAPES[shape](seed)
    assert adjusted_rand_score(y, LinkingLengthSearch().fit_predict(X * unit)) >= 0.95


@pytest.mark.parametrize("seed", range(100, 105))
@pytest.mark.parametrize("min_cluster_size", [1, 20])
def test_two_blobs_on_a_background(seed, min_cluster_size):
    """The two largest groups must be the blobs, although most points are uniform background."""
    blobs, y = make_blobs(500, centers=[[4, 5], [1, 2]], cluster_std=0.5, random_state=seed)
    background = np.random.default_rng(seed).uniform(blobs.min(0), blobs.max(0), (1000, 2))
    fof = FriendsOfFriends(min_cluster_size=min_cluster_size)
    best = LinkingLengthSearch(fof).fit(np.vstack([blobs, background])).best_estimator_
    assert cdist([[4, 5], [1, 2]], best.cluster_centers_[:2]).min(axis=1).max() < 0.3
    assert all(np.mean(best.labels_[:500][y == blob] < 2) > 0.5 for blob in (0, 1))


@pytest.mark.parametrize("scoring", [None, "silhouette", "adjusted_rand_score", "adjusted_rand"])
@pytest.mark.parametrize("lengths", ["auto", [30, 0, 0.01, 3]])
def test_results_describe_separate_fits(scoring, lengths):
    X, y = make_blobs(300, centers=[[0, 0], [15, 0], [0, 15]], random_state=0)
    gas, params = np.arange(300) % 5 == 0, {"relative": True, "min_cluster_size": 2}
    search = LinkingLengthSearch(FriendsOfFriends(**params), lengths, scoring)
    assert adjusted_rand_score(y, search.fit_predict(X, y, attachable=gas)) > 0.95
    results, best = search.results_, search.best_linking_length_
    assert best == results["linking_length"][results["score"].argmax()]
    assert best == search.best_estimator_.linking_length
    assert list(results) == ["linking_length", "score", "n_clusters", "largest_share"]
    assert_array_equal(search.cluster_sizes_, np.bincount(search.labels_ + 1)[1:])
    assert search.n_clusters_ == search.labels_.max() + 1
    assert_array_equal(search.labels_, friends_of_friends(X, best, attachable=gas, **params))
    assert_array_equal(search.predict(X), search.labels_)
    counts = [
        friends_of_friends(X[~gas], at, **params).max() + 1 for at in results["linking_length"]
    ]
    assert_array_equal(results["n_clusters"], counts)


@pytest.mark.parametrize("metric", ["precomputed", "sqeuclidean", "haversine"])
def test_moons_are_found_under_other_metrics(metric):
    X, y = make_moons(400, noise=0.04, random_state=0)
    X = cdist(X, X) if metric == "precomputed" else X / 10
    labels = LinkingLengthSearch(FriendsOfFriends(metric=metric)).fit_predict(X)
    assert adjusted_rand_score(y, labels) == 1


@pytest.mark.parametrize(
    ("draw", "shape"),
    [("random", (1000, 2)), ("random", (3000, 3)), ("normal", (1000, 3)), ("normal", (500, 20))],
)
def test_points_without_groups_get_a_low_score_and_a_warning(shape, draw, rng):
    X = getattr(rng, draw)(size=shape)
    [message] = warnings_of((search := LinkingLengthSearch()).fit, X)
    assert 'scoring="plateau"' in message and "n_clusters" in message and search.best_score_ < 0.25
    for params in {"n_clusters": 2}, {"scoring": "plateau"}, {"linking_lengths": [0.01]}:
        assert not warnings_of(LinkingLengthSearch(**params).fit, X)


@pytest.mark.parametrize("sizes", [[900, 100], [980, 20], [3000, 60, 60]])
def test_small_groups_beside_a_dominant_one_are_found_without_a_warning(sizes):
    X, y = make_blobs(sizes, centers=[[0, 0], [14, 0], [0, 15]][: len(sizes)], random_state=0)
    assert not warnings_of((search := LinkingLengthSearch()).fit, X)
    assert adjusted_rand_score(y, search.labels_) > 0.95


@pytest.mark.parametrize("X", [np.ones((1, 2)), np.ones((50, 2))])
def test_identical_points_form_one_group(X):
    with pytest.warns(LikelyMistakeWarning, match="score is only 0.00"):
        assert LinkingLengthSearch().fit_predict(X).tolist() == [0] * len(X)
    assert LinkingLengthSearch(scoring="plateau").fit_predict(X).tolist() == [0] * len(X)


def test_labels_of_the_candidates_are_not_kept(rng):
    """The peak memory stays below one byte for each point at each length."""
    X = rng.random((100_000, 2))
    with traced_memory() as traced:
        search = LinkingLengthSearch(linking_lengths=np.geomspace(1e-4, 5e-3, 200)).fit(X)
    # The lower bound shows that tracemalloc sees NumPy's arrays.
    assert search.labels_.nbytes < traced.peak < len(search.results_["score"]) * len(X)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": DBSCAN()}, "estimator must be"),
        ({"linking_lengths": "all"}, "linking_lengths must be one of"),
        ({"linking_lengths": [-1]}, "linking_lengths must not be negative"),
        ({"scoring": 3}, "scoring must be"),
        ({"scoring": "platoon"}, "scoring must be one of .*'plateau'"),
        ({"scoring": "adjusted_rand_score"}, "true labels"),
        ({"scoring": "adjusted_rand"}, "true labels"),
        ({"outliers": "drop", "n_clusters": 2}, "outliers must be one of"),
        ({"outliers": "nearest"}, "outliers='nearest' needs n_clusters"),
        ({"outliers": "noise", "n_clusters": 4}, "No length gives n_clusters=4. .* count is 3"),
        ({"scoring": lambda *_: np.nan}, "scoring gave NaN"),
    ],
)
def test_invalid_parameters_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        LinkingLengthSearch(**params).fit(np.eye(3))


def test_true_labels_are_compared_with_the_fitted_ones():
    """Half of the points are not linkable. They are noise, which must lower the score."""
    X, y = SHAPES["two near"](0)
    search = LinkingLengthSearch(None, [3], "adjusted_rand_score").fit(X, y, linkable=X[:, 1] > 0)
    assert search.best_score_ == adjusted_rand_score(y, search.labels_) < 0.9


def test_copies_do_not_hide_the_scale():
    """Most nearest neighbours are near or exact copies, whose distances are no guide."""
    X, y = make_blobs(90, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
    labels = LinkingLengthSearch().fit_predict(np.vstack([X, X * (1 + 1e-15)]))
    assert adjusted_rand_score(y, labels[:90]) > 0.95
    with pytest.warns(LikelyMistakeWarning, match="found no real groups"):
        mostly_copies = LinkingLengthSearch().fit(np.vstack([np.zeros((20_000, 2)), X[:9] * 1e-3]))
    assert mostly_copies.results_["n_clusters"].max() > 5

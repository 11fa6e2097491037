"""Test the ``outliers`` of `LinkingLengthSearch`, which keeps only the largest groups."""

import pickle

import cases
import numpy as np
import oracle
import pytest
from ids_and_scales import IdsAndScales
from numpy.testing import assert_array_equal
from scipy import sparse
from seeds import seeds
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_fof import FriendsOfFriends, friends_graph
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")


def draw_case(rng, kind):
    """Return the input, its true distances, the parameters, and whether it takes length scales."""
    if kind in cases.NAMES:
        X, dense, params = cases.draw(rng, kind, max_points=90)
        return (
            X,
            cases.distances(dense, dense, kind, params),
            {"metric": kind, "metric_params": params},
            False,
        )
    X = rng.integers(0, 40, (rng.integers(20, 90), 2)) * 1.0
    if kind == "open":  # Many distances tie, and one point is very far away.
        X[0] *= 1e7
        X *= rng.choice([2.0**-400, 1, 2.0**400])
        return X, oracle.distances(X, X), {}, True
    if kind == "precomputed":
        matrix = oracle.distances(X, X)
        return matrix, matrix, {"metric": kind}, False
    boxsize = [40, None] if kind == "box" else np.array([[40, 0], [13, 31]])
    X += rng.random(X.shape)
    return X, oracle.distances(X, X, boxsize=boxsize), {"boxsize": boxsize}, True


@pytest.mark.parametrize("kind", ["open", "box", "cell", "precomputed", *cases.NAMES])
def test_outliers_equal_brute_force(kind):
    n_relabelled = 0
    for seed in seeds(cost=150):
        rng = np.random.default_rng([seed, *kind.encode()])
        X, matrix, params, takes_scales = draw_case(rng, kind)
        n = len(matrix)
        extras = IdsAndScales.draw(rng, n, takes_scales) if rng.random() < 0.4 else IdsAndScales()
        matrix, role = extras.apply(matrix), rng.choice(3, n, p=[0.8, 0.1, 0.1])
        roles = {"linkable": role == 0, "attachable": role == 1} if rng.random() < 0.5 else {}
        length = cases.draw_length(rng, matrix, kind)
        fof = FriendsOfFriends(length, min_samples=rng.choice([1, 1, 3]), n_jobs=2, **params)
        plain = fof.fit_predict(X, **roles, **extras.arguments)
        if not fof.n_clusters_:
            continue
        k = int(rng.integers(1, min(fof.n_clusters_, 4) + 1))
        search = LinkingLengthSearch(fof, [length], n_clusters=k, outliers="noise")
        kept = np.where(plain < k, plain, -1)
        assert_array_equal(search.fit_predict(X, **roles, **extras.arguments), kept)

        search.set_params(outliers="nearest").fit(X, **roles, **extras.arguments)
        assert_array_equal(search.best_estimator_.labels_, plain)
        assert_array_equal(search.labels_[kept >= 0], kept[kept >= 0])
        assert_array_equal(search.cluster_sizes_, np.bincount(search.labels_ + 1)[1:])
        is_used = role < 2 if roles else np.ones(n, bool)
        assert_array_equal(search.labels_[~is_used], -1)
        core = fof.core_sample_indices_[kept[fof.core_sample_indices_] >= 0]
        rows, far = np.flatnonzero(is_used & (kept < 0)), np.finfo(float).max
        if not len(rows):
            continue
        found, distances = search.labels_[rows], matrix[np.ix_(rows, core)]
        if kind in ("open", "precomputed") and extras.scales is None:
            assert_array_equal(found, oracle.attached(distances, kept[core], far))
        oracle.assert_attached(found, distances, kept[core], far, (1e-9, cases.rounding(kind)[1]))
        stored = pickle.loads(pickle.dumps(search))
        assert_array_equal(stored.predict(X[rows], **extras.take(rows).arguments), found)
        n_relabelled += np.any(found >= 0)
    assert n_relabelled or len(seeds(cost=150)) < 10


def moons_with_outliers():
    X, y = make_moons(600, noise=0.06, random_state=0)
    X[:3] = [[1e3, 0], [0, -500], [30, 30]]
    return X, y


@pytest.mark.parametrize("params", [{}, {"min_samples": 4}, {"mode": "approximate"}])
@pytest.mark.parametrize("scoring", [None, "stability", "adjusted_rand", "adjusted_rand_score"])
def test_two_clusters_are_the_moons_and_not_the_outliers(params, scoring):
    X, y = moons_with_outliers()
    search = LinkingLengthSearch(FriendsOfFriends(**params), "auto", scoring, n_clusters=2)
    labels = search.set_params(outliers="nearest").fit_predict(X, y)
    assert adjusted_rand_score(y[3:], labels[3:]) > 0.98
    assert labels.min() == 0 and search.n_clusters_ == 2 == len(search.cluster_sizes_)
    assert_array_equal(search.predict(X), labels)
    assert_array_equal(np.isnan(search.results_["score"]), search.results_["n_clusters"] < 2)


def test_touching_blobs_are_told_apart():
    X, y = make_blobs(3000, centers=[[0, 0], [6, 0], [3, 5], [9, 5]], random_state=0)
    labels = LinkingLengthSearch(n_clusters=4, outliers="nearest").fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.95


def test_as_many_clusters_as_points(rng):
    labels = LinkingLengthSearch(n_clusters=50, outliers="nearest").fit_predict(rng.random((50, 2)))
    assert sorted(labels) == list(range(50))


@pytest.mark.parametrize("outliers", ["noise", "nearest"])
def test_scoring_scorers_and_predict_see_the_final_labels(outliers):
    (X, _), seen = moons_with_outliers(), []

    def scoring(fitted, X, y):
        seen.append((fitted.labels_, fitted.predict(X + 1e-9), fitted.n_clusters_))
        return 0.0

    search = LinkingLengthSearch(None, [0.15], scoring, n_clusters=2, outliers=outliers).fit(X)
    [(labels, predicted, n_clusters)] = seen
    assert_array_equal([labels, predicted], [search.labels_] * 2)
    assert n_clusters == 2 < search.best_estimator_.n_clusters_
    kept = labels >= 0
    assert kept.all() == (outliers == "nearest")
    expected = (silhouette_score(X[kept], labels[kept]) + 1) * kept.mean() - 1
    assert cluster_scorer()(search, X) == pytest.approx(expected)
    assert_array_equal(search.set_params(outliers="keep").predict(X + 1e-9), labels)
    assert search.set_params(n_clusters=None).fit(X).predict(X[:1]) > 1


def test_a_sparse_graph_reaches_only_as_far_as_its_entries():
    graph = friends_graph([[0], [1], [2], [5], [20], [21], [99]], 4)
    search = LinkingLengthSearch(FriendsOfFriends(metric="precomputed"), [1], n_clusters=2)
    assert search.set_params(outliers="nearest").fit_predict(graph).tolist() == [
        0,
        0,
        0,
        0,
        1,
        1,
        -1,
    ]
    query = sparse.csr_matrix(([0.5, 1e300], ([0, 0], [6, 4])), (2, 7))
    assert search.predict(query).tolist() == [1, -1]


def test_a_length_of_zero_still_finds_the_nearest_cluster():
    X = np.array([[0], [0], [10], [10], [4], [6]]) * 1e-200
    search = LinkingLengthSearch(None, [0], n_clusters=2, outliers="nearest")
    assert search.fit_predict(X).tolist() == [0, 0, 1, 1, 0, 1]


@parametrize_with_checks([LinkingLengthSearch(n_clusters=1, outliers="nearest")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("seed", range(4))
def test_a_wide_gap_outweighs_unequal_sizes(seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((1000, 2)), 0.2 * rng.random((50, 2)) + 3])
    search = LinkingLengthSearch(n_clusters=2, outliers="nearest").fit(X)
    assert search.cluster_sizes_.tolist() == [1000, 50] and 0 < search.best_score_ <= 1

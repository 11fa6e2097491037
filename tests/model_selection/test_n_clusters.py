"""Test `LinkingLengthSearch` with ``n_clusters``, which asks for a given number of groups.

That number is called the *count*. The search reads the lengths that give each count from the
minimum spanning tree, and falls back on bisection where that tree does not determine the groups.
"""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.quick


def fit_search(X, n_clusters, lengths="auto", scoring=None, roles=None, **params):
    """Return a search fitted to X. ``roles`` go to its ``fit``, and ``params`` to its estimator."""
    estimator = FriendsOfFriends(**params)
    search = LinkingLengthSearch(estimator, lengths, scoring, n_clusters=n_clusters)
    return search.fit(X, **roles or {})


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"min_cluster_size": 3},
        {"relative": True, "boxsize": 1, "min_cluster_size": 2},
        {"metric": "sqeuclidean"},
        {"metric": "cosine"},
    ],
)
def test_no_count_is_missed(params, rng):
    """The search finds every count that some length gives, and refuses every other."""
    X, size = rng.random((24, 3)), params.get("min_cluster_size", 1)
    metric = params.get("metric", "euclidean").removeprefix("sq")
    matrix = oracle.distances(X, X, metric, params.get("boxsize"))
    possible = {oracle.from_matrix(matrix, at, size).max() + 1 for at in np.unique(matrix)}
    assert {1, 2} <= possible and 25 not in possible  # Both branches below are taken.
    for wanted in range(1, 26):
        if wanted not in possible:
            with pytest.raises(ValueError, match=rf"No length gives.* count is {max(possible)}\."):
                fit_search(X, wanted, **params)
            continue
        found = fit_search(X, wanted, **params)
        assert found.labels_.max() + 1 == wanted
        assert_array_equal(
            found.labels_, friends_of_friends(X, found.best_linking_length_, **params)
        )


@pytest.mark.parametrize("relative", [False, True])
def test_a_count_that_only_a_few_floats_give(relative):
    """There are two groups only at the lengths from 1 up to 1 + 2**-50."""
    X = np.array([[-1], [0], [1 + 2**-50]])
    assert fit_search(X, 2, relative=relative).labels_.tolist() == [0, 0, 1]


@pytest.mark.parametrize("scoring", [None, "silhouette"])
@pytest.mark.parametrize("params", [{"min_cluster_size": 20}, {"min_samples": 20}])
def test_the_count_picks_the_level_of_nested_groups(scoring, params):
    """Four blobs form two pairs. Lengths that give another count must get no score."""
    centers = [[0, 0], [12, 0], [100, 0], [112, 0]]
    X, y = make_blobs(800, centers=centers, random_state=0)
    for wanted, truth in (4, y), (2, y // 2):
        found = fit_search(X, wanted, scoring=scoring, **params)
        assert adjusted_rand_score(truth, found.labels_) > 0.95
        assert_array_equal(
            np.isnan(found.results_["score"]), found.results_["n_clusters"] != wanted
        )


@pytest.mark.parametrize("params", [{"min_samples": 3}, {"mode": "approximate", "epsilon": 0.01}])
def test_a_narrow_range_of_lengths_where_the_spanning_tree_is_not_exact(params):
    """There are four groups only at the lengths from 1.02 up to 1.04."""
    X = np.repeat([0, 1, 2.02, 3.06, 4.12, 9], 3)[:, None]
    assert fit_search(X, 4, **params).labels_.max() == 3


def test_only_linkable_points_count(rng):
    X, gas = rng.random((200, 2)), np.arange(200) % 2 == 0
    assert fit_search(X, 37, roles={"attachable": gas}).best_estimator_.n_clusters_ == 37


def test_only_the_given_lengths_are_tried():
    X = np.array([[0.0], [1], [3], [7]])
    assert fit_search(X, 2, [0.5, 2.5, 3, 9]).best_linking_length_ in (2.5, 3)
    with pytest.raises(ValueError, match=r"was tried gives n_clusters=3.* counts are 2 and 4"):
        fit_search(X, 3, [0.5, 2.5, 9])


def test_ties_skip_a_count():
    """Both pairs merge at the length 1, so the count falls from 4 to 2."""
    with pytest.raises(ValueError, match=r"No length gives n_clusters=3.* counts are 2 and 4"):
        fit_search(np.array([[0.0], [1], [5], [6]]), 3)


@pytest.mark.parametrize("n_clusters", [0, 2.5, True, "3"])
def test_an_invalid_n_clusters_is_refused(n_clusters):
    with pytest.raises(ValueError, match="n_clusters must be"):
        fit_search(np.eye(3), n_clusters)

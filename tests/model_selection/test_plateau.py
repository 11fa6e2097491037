"""Test ``scoring="plateau"``, which chooses a length for near-duplicates."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import FriendsOfFriends, LikelyMistakeWarning, friends_graph
from sklearn_fof.model_selection import LinkingLengthSearch


def sources(rng, n_originals=600, n_copies=200):
    """Return the original that each row comes from."""
    return np.append(np.arange(n_originals), rng.integers(n_originals, size=n_copies))


def plateau_labels(X, *, fit_params=None, **params):
    search = LinkingLengthSearch(FriendsOfFriends(**params), scoring="plateau")
    labels = search.fit_predict(X, **fit_params or {})
    assert 0 < search.best_score_ <= 1
    return np.where(labels < 0, -1 - np.arange(len(labels)), labels)


@pytest.mark.parametrize("params", [{}, {"min_cluster_size": 2}, {"min_samples": 2}])
@pytest.mark.parametrize("metric", ["cosine", "jaccard", "euclidean"])
def test_edited_texts_are_found(metric, params, rng):
    y = sources(rng)
    words = rng.integers(3000, size=(600, 15))[y]
    words = np.where(rng.random(words.shape) < 0.05, rng.integers(3000, size=words.shape), words)
    X = sparse.csr_matrix((np.ones(words.size), words.ravel(), 15 * np.arange(len(y) + 1)))
    assert adjusted_rand_score(y, plateau_labels(X, metric=metric, **params)) > 0.97
    with pytest.warns(LikelyMistakeWarning, match='scoring="plateau"'):
        LinkingLengthSearch(FriendsOfFriends(metric=metric)).fit(X)


@pytest.mark.parametrize("n_features", [2, 3, 30])
@pytest.mark.parametrize("n_copies", [200, 4000])
def test_close_points_are_found_beside_an_outlier_and_distant_clusters(n_features, n_copies, rng):
    y = sources(rng, n_copies=n_copies)
    originals = rng.random((600, n_features)) + 1000 * (np.arange(600) % 3)[:, None]
    X = originals[y] + 1e-5 * rng.standard_normal((len(y), n_features))
    X[0] = 1e9
    assert adjusted_rand_score(y, plateau_labels(X)) > 0.97


def test_the_lengths_beyond_a_sparse_graph_are_no_plateau(rng):
    y = sources(rng)
    X = rng.random((600, 3))[y] + 1e-4 * rng.standard_normal((len(y), 3))
    labels = plateau_labels(friends_graph(X, 0.06), metric="precomputed")
    assert adjusted_rand_score(y, labels) > 0.97


def test_the_last_merges_within_ids_are_no_plateau(rng):
    y = sources(rng, 1200, 400)
    X = rng.random((1200, 3))[y] + 1e-4 * rng.standard_normal((len(y), 3))
    X[0] = 1e6
    assert adjusted_rand_score(y, plateau_labels(X, fit_params={"within": y // 3})) > 0.97


def test_the_best_of_given_lengths_is_in_the_middle_of_the_plateau():
    X = np.add.outer(11.0 * np.arange(100), [0, 1]).reshape(-1, 1)  # The gaps are 1 and 10.
    search = LinkingLengthSearch(None, [0.5, 1.5, 5.5, 9.5, 50], "plateau").fit(X)
    assert search.best_linking_length_ == 5.5 and search.results_["score"][-1] == 0


@pytest.mark.parametrize("n_exact_copies", [0, 4])
def test_the_lengths_at_which_nothing_links_are_no_plateau(n_exact_copies, rng):
    """With many features, noisy copies are further apart than their plateau is wide."""
    y = sources(rng)
    X = rng.standard_normal((600, 128))[y] + 0.55 * rng.standard_normal((len(y), 128))
    rows = np.append(np.arange(len(y)), np.arange(n_exact_copies))
    assert adjusted_rand_score(y[rows], plateau_labels(X[rows])) > 0.97


def test_exact_copies_alone_are_found(rng):
    y = sources(rng, n_copies=20)
    assert adjusted_rand_score(y, plateau_labels(rng.standard_normal((600, 64))[y])) == 1


def test_many_far_rows_do_not_make_one_large_group_pass_for_tiny(rng):
    y = sources(rng)
    X = rng.standard_normal((600, 64))[y] + 0.1 * rng.standard_normal((len(y), 64))
    labels = plateau_labels(np.vstack([X, 20 * rng.standard_normal((100, 64))]))
    assert adjusted_rand_score(y, labels[: len(y)]) == 1


def test_a_sparse_graph_may_hold_only_the_copies(rng):
    y = sources(rng)
    X = rng.standard_normal((600, 64))[y] + 0.1 * rng.standard_normal((len(y), 64))
    assert adjusted_rand_score(y, plateau_labels(friends_graph(X, 4), metric="precomputed")) > 0.99

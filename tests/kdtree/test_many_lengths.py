"""Test linking at many lengths, where one search for cross pairs serves several of them.

A cross pair is two points in different components. If a search finds too many, it is given up.
"""

import numpy as np
import pytest
from instruments import WorkCounter, spy_on
from numpy.testing import assert_array_equal

from sklearn_fof import friends_of_friends, friends_of_friends_path
from sklearn_fof._index import cost_model
from sklearn_fof._kdtree.many_lengths import TreeLinker
from sklearn_fof.datasets import make_halos

pytestmark = pytest.mark.quick


def assert_path_equals_separate_fits(rng, mode):
    """Assert that each row of a path over shuffled and repeated lengths equals a fit of its own."""
    X = make_halos(120_000, random_state=0)[0].astype(np.float32)
    lengths = rng.permutation([0, 0, 0.2, 0.2, 30, *np.geomspace(0.05, 1.5, 25)])
    params = {"relative": True, "boxsize": 1, "min_cluster_size": 2, "mode": mode, "n_jobs": 2}
    for length, labels in zip(lengths, friends_of_friends_path(X, lengths, **params), strict=True):
        assert_array_equal(labels, friends_of_friends(X, length, **params))


@pytest.mark.parametrize("max_cross_pairs", [0, cost_model.MAX_CROSS_PAIRS_PER_POINT])
def test_an_exact_path_equals_separate_fits(max_cross_pairs, monkeypatch, rng):
    """With no cross pair allowed, every search is given up, and each length is linked afresh."""
    monkeypatch.setattr(cost_model, "MAX_CROSS_PAIRS_PER_POINT", max_cross_pairs)
    searches = spy_on(monkeypatch, TreeLinker, "find_cross_pairs")
    listed = spy_on(monkeypatch, TreeLinker, "link_cross_pairs", lambda *args: len(args[3]))
    assert_path_equals_separate_fits(rng, "exact")
    assert searches
    assert (sum(listed) > 0) == (max_cross_pairs > 0)


def test_an_approximate_path_equals_separate_fits_and_shares_no_search(monkeypatch, rng):
    searches = spy_on(monkeypatch, TreeLinker, "find_cross_pairs")
    assert_path_equals_separate_fits(rng, "approximate")
    assert not searches
    # As a control, the spy does see the search of an exact path.
    friends_of_friends_path(np.eye(3), [1, 1.1, 1.2])
    assert searches


def test_two_sets_of_duplicates_are_not_listed_pair_by_pair(monkeypatch):
    X, work = np.repeat([[0.0], [1.0]], 200_000, axis=0), WorkCounter(monkeypatch)
    assert friends_of_friends_path(X, [0.9, 0.95, 1, 1.05]).max(axis=1).tolist() == [1, 1, 0, 0]
    assert 0 < work.coordinates_read < 250 * X.size


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        ([], "must be a list of at least one length"),
        (1.0, "must be a list of at least one length"),
        ([[1]], "must be a list of at least one length"),
        ([1, -1], "must not be negative"),
        ([np.nan], "contains NaN"),
        ([np.inf], "contains infinity"),
        (["a"], "must hold numbers"),
    ],
)
def test_bad_lengths_are_refused(lengths, message):
    with pytest.raises(ValueError, match=f"linking_lengths {message}"):
        friends_of_friends_path(np.eye(2), lengths)

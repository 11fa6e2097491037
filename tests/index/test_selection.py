"""The choice of an index: every operation asks for it, and the tests can force each outcome."""

import numpy as np
import oracle
import pytest
from forcing import TREE, ForcedChoices
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_linkage
from sklearn_fof._index import selection
from sklearn_fof._index.selection import Operation

pytestmark = pytest.mark.quick


def with_nan(X):
    return np.where(np.eye(*X.shape), np.nan, X)


@pytest.mark.parametrize(
    ("metric", "n_features", "form", "length", "expected"),
    [
        ("euclidean", 3, np.asarray, 0.1, {"KDTreeIndex", "EuclideanGemmFilter"}),
        ("cosine", 20, np.asarray, 0.05, {"KDTreeIndex", "EuclideanGemmFilter"}),
        ("sqeuclidean", 20, np.asarray, 1, {"RadiusQueryFilter", "EuclideanGemmFilter"}),
        ("canberra", 5, np.asarray, 0.5, {"RadiusQueryFilter", "SimdScanFilter"}),
        ("nan_euclidean", 5, with_nan, 0.3, {"SimdScanFilter", "NanEuclideanGemmFilter"}),
        ("hamming", 70, np.round, 0.03, {"PopcountFilter", "MultiIndexFilter"}),
        ("manhattan", 70, sparse.csr_matrix, 17, {"InvertedIndexFilter"}),
    ],
)
def test_forcing_reaches_every_index(metric, n_features, form, length, expected, monkeypatch, rng):
    X = form(rng.random((150, n_features)))
    unforced, choices = friends_of_friends(X, length, metric=metric), ForcedChoices(monkeypatch)
    for _ in choices:
        assert_array_equal(friends_of_friends(X, length, metric=metric), unforced)
    assert choices.seen == expected


def test_forcing_reaches_principal_axes_and_several_tiles_and_subtrees(monkeypatch, rng):
    X, choices, n_axes = rng.random((200, 24)), ForcedChoices(monkeypatch), []
    for choice in choices:
        friends_of_friends(X, 1)
        if choice == TREE:
            assert len(choices.trees[0].tree.subtrees) > 1
        else:
            n_axes.append((products := choices.filters[0]).n_axes)
            assert len(list(products.self_candidates(0, 1))) == 4
    assert n_axes == [24, 8, 16]


@pytest.mark.parametrize("function", ["choose_index", "plan_filter"])
def test_forcing_notices_that_it_has_no_effect(function, monkeypatch, rng):
    unforced, choices = getattr(selection, function), ForcedChoices(monkeypatch)
    monkeypatch.setattr(selection, function, unforced)

    def fit_with_each_choice():
        for _ in choices:
            friends_of_friends(rng.random((100, 6)), 0.3)

    with pytest.raises(AssertionError, match="forced"):
        fit_with_each_choice()


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
def test_one_function_chooses_for_every_operation(metric, monkeypatch, rng):
    asked, choose_index = set(), selection.choose_index

    def record(index, operation, *args):
        asked.add(operation)
        return choose_index(index, operation, *args)

    monkeypatch.setattr(selection, "choose_index", record)
    X = rng.random((500, 8))
    labels = FriendsOfFriends(0.45, metric=metric, min_samples=3).fit_predict(X)
    assert_array_equal(labels, oracle.from_matrix(cdist(X, X, metric), 0.45, min_samples=3))
    assert asked == {Operation.COUNT_FRIENDS, Operation.LINK, Operation.NEAREST}
    asked.clear()
    friends_of_friends_linkage(X, metric=metric)
    # A filter's spanning tree links at a series of lengths, and chooses for each.
    assert (Operation.MINIMUM_SPANNING_TREE if metric == "euclidean" else Operation.LINK) in asked

"""The choice of an index: every operation asks for it, and the tests can force each outcome."""

import inspect

import cases
import numpy as np
import oracle
import pytest
from forcing import TREE, ForcedChoices
from instruments import spy_on
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_linkage
from sklearn_fof._index import selection
from sklearn_fof._index.base import Index
from sklearn_fof._index.filters.base import CandidateFilter
from sklearn_fof._index.selection import Operation
from sklearn_fof.model_selection import LinkingLengthSearch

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
        ("nan_euclidean", 150, with_nan, 4, {"SimdScanFilter", "NanEuclideanGemmFilter"}),
        ("hamming", 70, np.round, 0.03, {"PopcountFilter", "MultiIndexFilter"}),
        ("hamming", 20, lambda X: np.round(3 * X), 0.3, {"CodeScanFilter", "BlockHashFilter"}),
        (
            "manhattan",
            70,
            sparse.csr_matrix,
            17,
            {"InvertedIndexFilter", "ConvertedFilter", "NormScanFilter", "RadiusQueryFilter"},
        ),
        (
            "chebyshev",
            70,
            lambda X: X * (X < 0.1),
            0.09,
            {"KDTreeIndex", "NormScanFilter", "ConvertedFilter", "InvertedIndexFilter"},
        ),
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
            rows, first_points = products.point_rows, np.ones(1, np.int32)
            assert len(list(products.products(rows[:1], rows, first_points))) == 4
            # The pairs of the first three tiles come together.
            assert len(list(products.self_candidates(0, first_points))) == 2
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
    asked = spy_on(monkeypatch, selection, "choose_index", lambda index, operation, *_: operation)
    X = rng.random((500, 8))
    labels = FriendsOfFriends(0.45, metric=metric, min_samples=3).fit_predict(X)
    assert_array_equal(labels, oracle.from_matrix(cdist(X, X, metric), 0.45, min_samples=3))
    assert set(asked) == {Operation.COUNT_FRIENDS, Operation.LINK, Operation.NEAREST}
    asked.clear()
    friends_of_friends_linkage(X, metric=metric)
    # A filter's spanning tree links at a series of lengths, and chooses for each.
    assert (Operation.MINIMUM_SPANNING_TREE if metric == "euclidean" else Operation.LINK) in asked


def concrete_subclasses(base):
    found = {child for parent in base.__subclasses__() for child in concrete_subclasses(parent)}
    return found if inspect.isabstract(base) else found | {base}


def test_every_class_of_index_and_filter_equals_brute_force(monkeypatch, rng):
    """This is what lets the quick subset reach every index: it fails if a class is left out."""
    built, classes = set(), concrete_subclasses(Index) | concrete_subclasses(CandidateFilter)

    def record(original):
        def init(instance, *args, **kwargs):
            built.add(type(instance))
            original(instance, *args, **kwargs)

        return init

    choices = ForcedChoices(monkeypatch)
    for cls in classes:
        monkeypatch.setattr(cls, "__init__", record(cls.__init__))

    X = rng.random((60, 70))
    for metric, rows, params in [
        ("euclidean", X, {}),
        ("cosine", sparse.csr_matrix(X), {}),
        ("nan_euclidean", with_nan(X), {}),
        ("nan_euclidean", with_nan(X[:, :3]), {}),
        ("manhattan", X * (X < 0.1), {}),
        ("canberra", X[:, :3], {}),
        ("dice", sparse.csr_matrix(X < 0.3), {}),
        ("hamming", X[:, :6].round(), {}),
        ("hamming", (3 * X[:, :9]).round(), {}),
        ("mahalanobis", X[:4], {"VI": np.eye(70)}),  # So few rows are verified without a filter.
        ("correlation", X, {"w": np.logspace(0, -20, 70)}),  # No filter supports these weights.
    ]:
        dense = rows.toarray() if sparse.issparse(rows) else rows
        matrix = cases.distances(dense, dense, metric, params)
        length = np.quantile(matrix[matrix > 1e-9], 0.02) * (1 + 1e-9)
        for _ in choices:
            labels = friends_of_friends(rows, length, metric=metric, metric_params=params)
            assert_array_equal(labels, oracle.from_matrix(matrix, length))

    # With ``within``, 30 rows share an id, and the rest have an id for every 5.
    ids = np.maximum(np.arange(60) // 5, 5)
    for metric in ("euclidean", "canberra"):
        matrix = np.where(ids[:, None] == ids, cdist(X, X, metric), np.inf)
        length = np.quantile(matrix[matrix < np.inf], 0.15) * (1 + 1e-9)
        for _ in choices:
            labels = friends_of_friends(X, length, within=ids, metric=metric)
            assert_array_equal(labels, oracle.from_matrix(matrix, length))

    # In this triclinic cell, the minimum image of a point is one of the 25 nearest.
    X, cell = X[:, :2], np.array([[1, 0], [0.3, 1]])
    shifts = (np.indices((5, 5)).reshape(2, -1).T - 2) @ cell
    matrix = np.min([cdist(X, X + shift) for shift in shifts], axis=0)
    for min_samples in 1, 3:
        labels = friends_of_friends(X, 0.1, boxsize=cell, min_samples=min_samples)
        assert_array_equal(labels, oracle.from_matrix(matrix, 0.1, min_samples=min_samples))
    labels = friends_of_friends(matrix, 0.1, metric="precomputed")
    assert_array_equal(labels, oracle.from_matrix(matrix, 0.1))
    search = LinkingLengthSearch(scoring="plateau").fit(X := rng.random((60, 8)))
    assert_array_equal(search.labels_, oracle.brute_force(X, search.best_linking_length_))
    assert built == classes

"""Distances that the user gives, as people really compute them."""

import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

X = np.random.default_rng(0).random((120, 2))
MATRIX = oracle.distances(X, X)
GAS = np.arange(120) % 3 == 0


def fit(matrix, **roles):
    return FriendsOfFriends(0.09, metric="precomputed").fit(matrix, **roles)


@pytest.mark.parametrize("filler", [0, np.inf, np.nan])
@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("side", [np.asarray, np.transpose])
def test_one_triangle(filler, diagonal, side):
    half = side(np.where(np.tri(120, k=diagonal, dtype=bool), MATRIX, filler))
    before, fof = half.copy(), pickle.loads(pickle.dumps(fit(half, attachable=GAS)))
    assert_array_equal(fof.labels_, oracle.from_matrix(MATRIX, 0.09, attachable=GAS))
    assert_array_equal(fof.predict(half), fof.labels_)
    assert cluster_scorer()(fof, half) == cluster_scorer()(fit(MATRIX, attachable=GAS), MATRIX)
    search = LinkingLengthSearch(fof)
    assert_array_equal(search.fit_predict(half), search.fit_predict(MATRIX))
    assert_array_equal(half, before)


def test_one_triangle_of_a_graph():
    half = sparse.csr_matrix(np.triu(MATRIX))
    expected = oracle.from_matrix(MATRIX, 0.09, attachable=GAS)
    assert_array_equal(fit(half, attachable=GAS).labels_, expected)


def test_what_only_looks_like_a_triangle():
    assert not fit(np.zeros((3, 3))).labels_.any()
    assert fit(np.full((3, 3), np.inf)).labels_.tolist() == [0, 1, 2]
    assert fit([[0, 5], [5, 0]]).predict([[3, 0], [7, 2]]).tolist() == [1, -1]
    with pytest.raises(ValueError, match="NaN"):
        fit([[0, np.nan, 1], [1, 0, 1], [1, 1, 0]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, np.tril])
def test_points_without_a_role_may_have_no_distances(form):
    matrix = form(MATRIX) if form is np.tril else MATRIX.copy()
    matrix[GAS] = matrix[:, GAS] = np.nan
    labels = fit(form(matrix), linkable=~GAS).labels_
    assert_array_equal(labels, oracle.from_matrix(MATRIX, 0.09, linkable=~GAS))


def by_every_way(matrix, length):
    rows = np.arange(len(matrix))[:, None]
    yield friends_of_friends(matrix, length, metric="precomputed")
    yield friends_of_friends(sparse.csr_matrix(matrix), length, metric="precomputed")
    yield friends_of_friends(rows, length, metric=lambda a, b: matrix[int(a[0]), int(b[0])])


@pytest.mark.parametrize("below", [-2e-16, np.float32(-2e-7), -(2.0**-23)])
def test_rounding_below_zero(below):
    matrix = np.array([[below, below, 1], [below, 0, 1], [1, 1, 0]], type(below))
    assert [labels.tolist() for labels in by_every_way(matrix, 0)] == [[0, 0, 1]] * 3
    assert fit(matrix).predict(np.array([[1, 0, below]], type(below))).tolist() == [0]


@pytest.mark.parametrize("below", [-1e-9, np.float32(-1e-3), -np.inf])
def test_clearly_below_zero(below):
    with pytest.raises(ValueError, match="Negative"):
        fit(np.array([[0, below], [below, 0]], type(below)))
    with pytest.raises(ValueError, match="metric must return"):
        friends_of_friends(np.eye(2), metric=lambda a, b: below)


def test_infinity_is_out_of_reach():
    matrix, expected = np.where(MATRIX < 0.1, MATRIX, np.inf), oracle.from_matrix(MATRIX, 0.1)
    for labels in by_every_way(matrix, 1e300):
        assert_array_equal(labels, expected)
    assert fit(matrix).predict(np.full((1, 120), np.inf)).tolist() == [-1]
    pairs = np.kron(np.where(np.eye(2), 0.01, np.inf), np.ones((2, 2)))
    assert cluster_scorer()(fit(pairs), pairs) == 1
    assert np.isfinite(LinkingLengthSearch(fit(matrix)).fit(matrix).best_score_)

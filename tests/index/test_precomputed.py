"""Test precomputed distances as users give them: dense or sparse, half filled, or rounded."""

import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN
from sklearn.neighbors import radius_neighbors_graph

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

X = np.random.default_rng(0).random((120, 2))
MATRIX = oracle.distances(X, X)
EVERY_THIRD = np.arange(120) % 3 == 0


def fit(matrix, **roles):
    """Return an estimator that is fitted on a matrix of distances, at the length 0.09."""
    return FriendsOfFriends(0.09, metric="precomputed").fit(matrix, **roles)


@pytest.mark.parametrize("filler", [0, np.inf, np.nan])
@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("side", [np.asarray, np.transpose])
def test_one_triangle_stands_for_the_whole_matrix(filler, diagonal, side):
    half = side(np.where(np.tri(120, k=diagonal, dtype=bool), MATRIX, filler))
    before, fof = half.copy(), pickle.loads(pickle.dumps(fit(half, attachable=EVERY_THIRD)))
    assert_array_equal(fof.labels_, oracle.from_matrix(MATRIX, 0.09, attachable=EVERY_THIRD))
    assert_array_equal(fof.predict(half), fof.labels_)
    assert cluster_scorer()(fof, half) == cluster_scorer()(
        fit(MATRIX, attachable=EVERY_THIRD), MATRIX
    )
    search = LinkingLengthSearch(fof)
    assert_array_equal(search.fit_predict(half), search.fit_predict(MATRIX))
    assert_array_equal(half, before)


def test_one_triangle_stands_for_the_whole_graph():
    half = sparse.csr_matrix(np.triu(MATRIX))
    expected = oracle.from_matrix(MATRIX, 0.09, attachable=EVERY_THIRD)
    assert_array_equal(fit(half, attachable=EVERY_THIRD).labels_, expected)


def test_what_only_looks_like_a_triangle_is_read_as_given():
    assert not fit(np.zeros((3, 3))).labels_.any()
    assert fit(np.full((3, 3), np.inf)).labels_.tolist() == [0, 1, 2]
    assert fit([[0, 5], [5, 0]]).predict([[3, 0], [7, 2]]).tolist() == [1, -1]
    with pytest.raises(ValueError, match="X contains NaN"):
        fit([[0, np.nan, 1], [1, 0, 1], [1, 1, 0]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, np.tril])
def test_points_without_a_role_may_have_no_distances(form):
    matrix = form(MATRIX) if form is np.tril else MATRIX.copy()
    matrix[EVERY_THIRD] = matrix[:, EVERY_THIRD] = np.nan
    labels = fit(form(matrix), linkable=~EVERY_THIRD).labels_
    assert_array_equal(labels, oracle.from_matrix(MATRIX, 0.09, linkable=~EVERY_THIRD))


def labels_from_each_form(matrix, length):
    """Yield the labels from the distances as a dense matrix, a sparse one and a callable."""
    rows = np.arange(len(matrix))[:, None]
    yield friends_of_friends(matrix, length, metric="precomputed")
    yield friends_of_friends(sparse.csr_matrix(matrix), length, metric="precomputed")
    yield friends_of_friends(rows, length, metric=lambda a, b: matrix[int(a[0]), int(b[0])])


@pytest.mark.parametrize("below", [-2e-16, np.float32(-2e-7), -(2.0**-23)])
def test_a_distance_rounded_below_zero_counts_as_zero(below):
    matrix = np.array([[below, below, 1], [below, 0, 1], [1, 1, 0]], type(below))
    assert [labels.tolist() for labels in labels_from_each_form(matrix, 0)] == [[0, 0, 1]] * 3
    assert fit(matrix).predict(np.array([[1, 0, below]], type(below))).tolist() == [0]


@pytest.mark.parametrize("below", [-1e-9, np.float32(-1e-3), -np.inf])
def test_a_distance_clearly_below_zero_is_refused(below):
    with pytest.raises(ValueError, match="Negative values"):
        fit(np.array([[0, below], [below, 0]], type(below)))
    with pytest.raises(ValueError, match="metric must return"):
        friends_of_friends(np.eye(2), metric=lambda a, b: below)


def test_an_infinite_distance_never_links():
    matrix, expected = np.where(MATRIX < 0.1, MATRIX, np.inf), oracle.from_matrix(MATRIX, 0.1)
    assert_array_equal(list(labels_from_each_form(matrix, 1e300)), [expected] * 3)
    assert fit(matrix).predict(np.full((1, 120), np.inf)).tolist() == [-1]
    pairs = np.kron(np.where(np.eye(2), 0.01, np.inf), np.ones((2, 2)))
    assert cluster_scorer()(fit(pairs), pairs) == 1
    assert np.isfinite(LinkingLengthSearch(fit(matrix)).fit(matrix).best_score_)


@pytest.mark.parametrize("form", ["dense", "sparse"])
def test_a_matrix_or_graph_equals_dbscan(form, rng):
    """The last 100 points are duplicates, so that the sparse graph stores zeros."""
    X = np.vstack([rng.random((900, 2))] * 2)[:1000]
    attachable = rng.random(1000) < 0.3
    matrix = cdist(X, X) if form == "dense" else radius_neighbors_graph(X, 0.05, mode="distance")
    fof = FriendsOfFriends(0.03, metric="precomputed").fit(matrix)
    assert_array_equal(fof.labels_, oracle.numbered(DBSCAN(0.03, min_samples=1).fit_predict(X)))
    assert 2 < fof.n_clusters_ < 990
    fof = pickle.loads(pickle.dumps(fof.fit(matrix, attachable=attachable)))
    assert_array_equal(fof.labels_, oracle.brute_force(X, 0.03, attachable=attachable))
    assert_array_equal(fof.predict(cdist(X[:50], X)), fof.labels_[:50])
    assert not hasattr(fof, "cluster_centers_")


def test_precomputed_links_by_either_entry_and_in_float64():
    """In float32, 0.1 is slightly more than it is in float64."""
    matrix = np.array([[0, 9, 9], [0.1, 0, 9], [9, 9, 0]], np.float32)
    path = friends_of_friends_path(matrix, [0.1, 0.11], metric="precomputed")
    assert path.tolist() == [[0, 1, 2], [0, 0, 1]]


@pytest.mark.parametrize(
    ("X", "message"), [(np.ones((2, 3)), "needs X to be square"), (-np.eye(2), "Negative values")]
)
def test_a_bad_matrix_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        friends_of_friends(X, metric="precomputed")


@pytest.mark.parametrize(
    ("form", "message"),
    [("bsr", "in bsr format"), ("dia", "in dia format"), ("coo", "same entry.*twice")],
)
def test_sparse_distances_that_would_be_misread_are_refused(form, message):
    graph = sparse.coo_matrix(([0.4, 0.4], ([0, 0], [1, 1])), (2, 2))
    with pytest.raises(ValueError, match=message):
        friends_of_friends(graph.asformat(form), metric="precomputed")

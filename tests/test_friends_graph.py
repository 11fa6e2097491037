"""Test `friends_graph` and ``nearest_friend``, which return pairs of friends instead of groups.

The random tests against brute force are in `test_differential` and `index.test_combined`.
"""

import itertools

import numpy as np
import oracle
import pytest
from instruments import spy_on, traced_memory
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import cKDTree
from sklearn.exceptions import NotFittedError

from sklearn_fof import FriendsOfFriends, friends_graph, friends_of_friends
from sklearn_fof._index.kdtree import KDTreeIndex
from sklearn_fof._runtime.parallel import BATCH_SIZE

X = np.array([[0.0, 0], [0, 0], [0.5, 0], [9, 9]])


def entries(graph):
    """Return the stored entries of a graph, zeros included, as (row, column, value)."""
    coo = graph.tocoo()
    return list(zip(coo.row.tolist(), coo.col.tolist(), coo.data.tolist(), strict=True))


def test_equal_points_are_a_stored_zero_and_there_is_no_diagonal():
    graph = friends_graph(X, 0.25)
    assert isinstance(graph, sparse.csr_array) and entries(graph) == [(0, 1, 0), (1, 0, 0)]


def test_with_y_every_row_is_compared_with_every_row_of_y():
    assert entries(friends_graph(X[1:], 0.25, Y=X)) == [(0, 0, 0), (0, 1, 0), (1, 2, 0), (2, 3, 0)]


def test_with_y_ids_match_by_value_and_scales_may_be_numbers():
    graph = friends_graph(X[:2], Y=X[2:3], within=(["a", "b"], ["b"]), length_scale=(1, [3]))
    assert entries(graph) == [(1, 0, 0.25)]
    assert entries(friends_graph(X[:1], Y=X[2:], length_scale=2)) == [(0, 0, 0.25)]


@pytest.mark.parametrize(("n_rows", "n_others"), [(0, None), (1, None), (0, 3), (3, 0)])
def test_few_rows(n_rows, n_others):
    graph = friends_graph(X[:n_rows], Y=None if n_others is None else X[:n_others])
    assert (graph.shape, graph.nnz) == ((n_rows, n_rows if n_others is None else n_others), 0)


def test_an_asymmetric_metric_gives_the_smaller_distance_unless_there_is_y():
    def uphill(a, b):
        return max(b[0] - a[0], 2 * (a[0] - b[0]))

    assert entries(friends_graph(X[1:], 0.6, metric=uphill)) == [(0, 1, 0.5), (1, 0, 0.5)]
    assert entries(friends_graph(X[1:2], 0.6, Y=X[2:], metric=uphill)) == [(0, 0, 0.5)]
    assert entries(friends_graph(X[2:], 0.6, Y=X[1:2], metric=uphill)) == []


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "haversine", "correlation", "hamming"])
def test_a_precomputed_fit_of_the_graph_gives_the_same_groups_even_at_ties(metric, rng):
    points = rng.integers(1, 12, (300, 2 if metric == "haversine" else 5)) / 10
    distances = np.unique(friends_graph(points, 0.25, metric=metric).data)
    for length in distances[:: len(distances) // 20 + 1]:
        graph = friends_graph(points, length, metric=metric)
        labels = friends_of_friends(graph, length, metric="precomputed")
        assert_array_equal(labels, friends_of_friends(points, length, metric=metric))


@pytest.mark.parametrize("n_searches", [1, 2])
def test_many_points_equal_scipy_on_any_number_of_threads(n_searches, rng, monkeypatch):
    points, length = rng.random((30_000, 3)), 0.05
    searches = spy_on(monkeypatch, KDTreeIndex, "find_pairs")
    pairs = cKDTree(points, boxsize=1).query_pairs(length, output_type="ndarray")
    offsets = np.abs(points[pairs[:, 0]] - points[pairs[:, 1]])
    distances = np.linalg.norm(np.minimum(offsets, 1 - offsets), axis=1)
    upper = sparse.csr_array((distances, tuple(pairs.T)), shape=(len(points),) * 2)
    (expected := upper + upper.T).sort_indices()
    max_pairs = expected.nnz * (10 if n_searches == 1 else 1)  # Near the limit, no pairs are kept.
    for n_jobs in (1, 3):
        searches.clear()
        graph = friends_graph(points, length, boxsize=1, max_pairs=max_pairs, n_jobs=n_jobs)
        assert len(searches) == n_searches
        assert_array_equal(graph.indptr, expected.indptr)
        assert_array_equal(graph.indices, expected.indices)
        assert_allclose(graph.data, expected.data, rtol=1e-12)


@pytest.mark.parametrize(
    ("shape", "metric", "length"),
    [
        ((100_000, 3), "euclidean", 0.02),
        ((100_000, 3), "euclidean", 0.05),
        ((5000, 100), "cosine", 0.21),
        ((20_000, 4), "canberra", 0.5),
    ],
)
def test_memory_is_at_most_one_and_a_half_results_beyond_a_fit(shape, metric, length, rng):
    points = rng.random(shape)
    with traced_memory() as fit:
        friends_of_friends(points, length, metric=metric, n_jobs=2)
    with traced_memory() as listing:
        graph = friends_graph(points, length, metric=metric, n_jobs=2)
    n_bytes = graph.data.nbytes + graph.indices.nbytes + graph.indptr.nbytes
    assert n_bytes > 1e6 and listing.peak <= fit.peak + 1.5 * n_bytes


def test_max_pairs_counts_the_entries():
    assert friends_graph(X, max_pairs=6).nnz == 6
    with pytest.raises(ValueError, match="more than max_pairs=5 entries"):
        friends_graph(X, max_pairs=5)


@pytest.mark.parametrize(("n_features", "metric"), [(3, "euclidean"), (50, "cosine")])
@pytest.mark.parametrize("spread", [0, 0.01], ids=["equal points", "distinct points"])
def test_too_many_pairs_are_refused_before_their_memory_is_taken(n_features, metric, spread, rng):
    points = 1 + spread * rng.random((30_000, n_features))  # All their pairs would take 11 GB.
    with traced_memory() as traced, pytest.raises(ValueError, match="max_pairs"):
        friends_graph(points, 0.1, metric=metric, max_pairs=20_000_000, n_jobs=2)
    assert traced.peak < 12 * 20_000_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_pairs": -1}, "max_pairs"),
        ({"max_pairs": 1.5}, "max_pairs"),
        ({"min_samples": 2}, "min_samples does not apply"),
        ({"linking_length": -1}, "linking_length"),
        ({"Y": X[:, :1]}, "X has 2 features, but Y has 1"),
        ({"Y": [[np.nan, 0]]}, "Y.*NaN"),
        ({"Y": X, "metric": "precomputed"}, "Y cannot be combined"),
        ({"Y": X, "within": [0, 0, 1, 1]}, "within must be a pair"),
        ({"Y": X, "within": ([0, 0, 1, 1], None)}, "within must be a pair"),
        ({"Y": X, "within": ([0, 0, 1, 1], [0])}, "For Y: within"),
        ({"Y": X, "length_scale": np.ones(4)}, "length_scale must be a pair"),
        ({"Y": X, "length_scale": (1, 0)}, "For Y: length_scale"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        friends_graph(X, **arguments)


def test_tables_must_have_the_same_columns():
    table = pytest.importorskip("pandas").DataFrame(X, columns=["x", "y"])
    with pytest.raises(ValueError, match="same columns"):
        friends_graph(table, Y=table[["y", "x"]])


def test_a_callable_that_changes_its_mind_is_refused():
    calls, n = itertools.count(), 300

    def metric(a, b):
        return float(next(calls) > 1.2 * n * n)

    # So near to max_pairs, the pairs are not kept from the first search.
    with pytest.raises(ValueError, match="pairs changed"):
        friends_graph(np.arange(n)[:, None], metric=metric, max_pairs=n * n)


@pytest.mark.parametrize("has_y", [False, True])
def test_copies_give_all_their_pairs_across_many_batches(has_y, rng):
    points = rng.random((4, 40))[rng.integers(4, size=1500)]
    graph = friends_graph(points, 1e-6, Y=points[:1200] if has_y else None, metric="cosine")
    expected = (points[:, None, 0] == points[:, 0]) & (has_y | ~np.eye(len(points), dtype=bool))
    rows, columns = np.nonzero(expected[:, : graph.shape[1]])
    assert len(rows) > 3 * BATCH_SIZE
    assert_array_equal(graph.tocoo().row, rows)
    assert_array_equal(graph.indices, columns)


def test_nearest_friend_takes_the_lowest_row_and_ignores_the_size_of_groups():
    fof = FriendsOfFriends(0.5, min_cluster_size=2)
    with pytest.raises(NotFittedError):
        fof.nearest_friend(X)
    distances, rows = fof.fit(X).nearest_friend([[0.25, 0], [9, 9.5], [5, 5], [0, 0]])
    assert (distances.tolist(), rows.tolist()) == ([0.25, 0.5, np.inf, 0], [0, 3, -1, 0])
    assert fof.nearest_friend(X)[1].tolist() == [0, 0, 2, 3]


def test_nearest_friend_finds_only_core_points(rng):
    points, queries = rng.random((300, 2)), rng.random((200, 2))
    fof = FriendsOfFriends(0.05, min_samples=4).fit(points)
    is_core = oracle.core_points(oracle.distances(points, points), 0.05, min_samples=4)
    matrix = oracle.distances(queries, points)
    oracle.assert_nearest(fof.nearest_friend(queries), matrix, is_core, 0.05)


@pytest.mark.parametrize("metric", ["haversine", "cosine"])
@pytest.mark.parametrize("length_scale", [None, 2.0])
def test_points_on_the_sphere_that_differ_by_rounding_are_not_a_length_apart(metric, length_scale):
    points = np.array([[0.5, 1.0], [0.5, 1.0 + 4e-16], [0.5, 1.0 + 1e-13]])
    scales = {"length_scale": length_scale} if metric == "haversine" else {}
    graph = friends_graph(points, 0.3, metric=metric, **scales)
    assert graph.nnz == 6 and graph.data.max() < 1e-12
    fof = FriendsOfFriends(0.3, metric=metric).fit(points[:1], **scales)
    assert fof.nearest_friend(points[1:], **scales)[0].max() < 1e-12

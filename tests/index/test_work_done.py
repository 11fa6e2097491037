"""Test that the indexes need little work and memory. Work is counted here, and never timed.

A filter is a cheap bound that lists candidate pairs, which the exact distance then verifies. The
alternative to a filter is a kd-tree.
"""

import cases
import numpy as np
import oracle
import pytest
from instruments import WorkCounter, spy_on, traced_memory
from numpy.testing import assert_array_equal
from processes import run
from scipy import sparse

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._fitting import progress
from sklearn_fof._index import selection
from sklearn_fof._index.filtered import index as filtered_index
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._index.filters.gemm import GemmFilter
from sklearn_fof._runtime.parallel import Workers
from sklearn_fof.model_selection import LinkingLengthSearch


def spy_on_pairs(monkeypatch, method):
    """Return a list that gains the number of pairs at each call of an `ExactDistance` method."""
    return spy_on(monkeypatch, ExactDistance, method, lambda *args: len(args[4]))


def force_a_filter(monkeypatch):
    """Make a filter win against the tree, and return a list that grows at each such choice."""
    monkeypatch.setattr(selection, "choose_index", lambda *_: "filter")
    return spy_on(monkeypatch, selection, "choose_index")


@pytest.mark.parametrize("metric", cases.NAMES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_duplicates_are_compared_once(metric, form, monkeypatch, rng):
    """One of 300 rows has 100,000 duplicates, which make five billion pairs."""
    X = rng.random((300, 66), np.float32) * (rng.random((300, 66)) < 0.1)
    X[0, :3], rows = 1, rng.permutation(np.append(np.arange(300), np.zeros(100_000, int)))
    X = X > 0 if metric in cases.BITS else X
    params = {"p": 3} if metric == "minkowski" else cases.draw_params(rng, metric, 66)
    matrix = cases.distances(X, X, metric, params)
    length = np.quantile(matrix[matrix > 1e-9], 0.003) * (1 + 1e-9)
    pairs = spy_on_pairs(monkeypatch, "link_pairs")
    work = WorkCounter(monkeypatch)
    labels = friends_of_friends(form(X)[rows], length, metric=metric, metric_params=params)
    groups = oracle.from_matrix(matrix, length)
    # Duplicates of a row that has no friend, not even itself, stay apart.
    stays_apart = (matrix[0] > length).all() & (rows == 0)
    assert_array_equal(
        labels, oracle.numbered(np.where(stays_apart, 300 + np.arange(len(rows)), groups[rows]))
    )
    assert sum(pairs) < 300**2
    if form is np.asarray and metric in ("euclidean", "manhattan", "chebyshev", "cosine"):
        # The kd-tree keeps the duplicates, but links them a node at a time.
        assert 0 < work.coordinates_read < 1000 * len(rows) * X.shape[1]
    elif form is not np.asarray and metric in ("correlation", "mahalanobis", "nan_euclidean"):
        # Brute force measures the whole matrix of the distinct rows.
        assert 0 < work.pairs_measured < 2 * 300**2
    else:
        assert sum(pairs) > 0


@pytest.mark.parametrize("metric", ["cosine", "jaccard", "hamming", "canberra", "sqeuclidean"])
def test_all_friends_need_few_pairs(metric, monkeypatch, rng):
    X = rng.random((20_000, 70)) + 5 if metric not in cases.BITS else rng.random((20_000, 70)) < 0.9
    forced, joins = force_a_filter(monkeypatch), spy_on(monkeypatch, filtered_index, "self_join")
    pairs = spy_on_pairs(monkeypatch, "link_pairs")
    length = {"canberra": 30, "sqeuclidean": 60}.get(metric, 0.9)
    assert not friends_of_friends(X, length, metric=metric).any()
    assert 0 < sum(pairs) < 20 * len(X)
    assert joins
    # No tree can serve the other three at these lengths, so they leave nothing to choose.
    assert bool(forced) == (metric in ("cosine", "sqeuclidean"))


@pytest.mark.parametrize(
    "metric", ["euclidean", "manhattan", "cosine", "jaccard", "hamming", "canberra"]
)
def test_sparse_rows_stay_sparse(metric, rng):
    n, d = 6000, 200_000
    columns = rng.integers(d, size=(n // 2, 8)).repeat(2, axis=0)
    X = sparse.csr_matrix((np.ones(8 * n), columns.ravel(), np.arange(0, 8 * n + 1, 8)), (n, d))
    with traced_memory() as traced:
        predicted = FriendsOfFriends(1e-6, metric=metric).fit(X).predict(X[:-1])
    assert_array_equal(predicted, np.arange(n - 1) // 2)
    assert traced.peak < 20e6


def test_a_fit_holds_one_copy_of_wide_rows_at_a_time(rng):
    blobs = 30 * rng.random((40, 32))[rng.integers(40, size=40_000)] + rng.normal(size=(40_000, 32))
    with traced_memory() as traced:
        fof = FriendsOfFriends(9).fit(blobs)
    assert fof.n_clusters_ == 40
    assert traced.peak < 1.6 * blobs.nbytes


def test_a_fit_keeps_no_list_of_friends(rng):
    """All the points are friends, so the limit is two bytes for each pair."""
    X = rng.random((6000, 2))
    with traced_memory() as traced:
        labels = friends_of_friends(X, 9, metric="sqeuclidean")
    assert not labels.any()
    assert traced.peak < 6000**2


def test_the_index_follows_from_the_data(monkeypatch, rng):
    """The tree suits separate blobs and few features. A filter suits one cloud of many."""
    joins = spy_on(monkeypatch, filtered_index, "self_join")
    blobs = 30 * rng.random((40, 16))[rng.integers(40, size=40_000)] + rng.normal(size=(40_000, 16))
    assert friends_of_friends(blobs, 6).max() == 39
    friends_of_friends(rng.random((20_000, 6)), 0.05, metric="minkowski", metric_params={"p": 3})
    assert not joins
    friends_of_friends(rng.normal(size=(4000, 100)), 9)
    assert len(joins) == 1


def test_a_path_shares_its_searches(monkeypatch, rng):
    X, lengths = rng.normal(size=(1500, 60)), np.linspace(5, 9, 30)
    searches, matrix = spy_on(monkeypatch, filtered_index, "self_join"), oracle.distances(X, X)
    assert_array_equal(
        friends_of_friends_path(X, lengths), [oracle.from_matrix(matrix, at) for at in lengths]
    )
    assert 0 < len(searches) < 15


@pytest.mark.parametrize("metric", ["cosine", "jaccard"])
def test_the_search_finds_planted_groups(metric, rng):
    truth = np.arange(600) // 100
    X = sparse.csr_matrix((rng.random((6, 400)) < 0.1)[truth] ^ (rng.random((600, 400)) < 0.01))
    assert_array_equal(LinkingLengthSearch(FriendsOfFriends(metric=metric)).fit_predict(X), truth)


@pytest.mark.parametrize("metric", ["euclidean", "canberra", "jaccard"])
def test_the_nearest_of_many_friends_takes_few_pairs(metric, monkeypatch, rng):
    X, queries = np.split(rng.random((5200, 70)), [5000])
    X, queries = (X < 0.5, queries < 0.5) if metric == "jaccard" else (X, queries)
    matrix = cases.distances(queries, X, metric, {})
    index = FriendsOfFriends(metric=metric).fit(X)._training.metric.build_index(X, None, Workers())
    pairs = spy_on_pairs(monkeypatch, "evaluate")
    assert_array_equal(
        index.nearest(queries, matrix.max(), Workers(2)).points, matrix.argmin(axis=1)
    )
    assert 0 < sum(pairs) < matrix.size / 20


def test_a_filter_shows_progress(capsys, monkeypatch, rng):
    X, joins = rng.normal(size=(3000, 100)), spy_on(monkeypatch, filtered_index, "self_join")
    for seconds in 0, np.inf:
        monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", seconds)
        friends_of_friends(X, 9, verbose=True)
        assert ("Linking at 9: 2 of" in capsys.readouterr().out) == (seconds == 0)
    assert len(joins) == 2


@pytest.mark.parametrize("metric", ["cosine", "canberra", "yule"])
def test_ctrl_c_ends_a_filter(metric):
    """The signal comes 0.3 s after the filter starts, and no worker thread may outlive it."""
    result = run(f"""
import signal, threading, numpy as np, sklearn_fof._index.filtered.index as filtered
from sklearn_fof import FriendsOfFriends
signal.signal(signal.SIGINT, signal.default_int_handler)
timer, join = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]), filtered.self_join
filtered.self_join = lambda *args: (timer.start(), join(*args))
X = np.random.default_rng(0).integers(-1, 2, (300_000, 64)).astype(np.float32)
try:
    FriendsOfFriends({17 if metric == "canberra" else 0.3}, metric="{metric}", n_jobs=2).fit(X)
except KeyboardInterrupt:
    timer.join()
    print(threading.active_count())
""")
    assert result.stdout.split() == ["1"], result.stderr


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean"])
def test_the_tree_finds_the_nearest_in_separate_blobs(metric, monkeypatch, rng):
    truth, centres = rng.integers(500, size=40_000), 100 * rng.random((500, 16))
    X = centres[truth] + 0.1 * rng.normal(size=(40_000, 16))
    fof = FriendsOfFriends(1, metric=metric).fit(X)
    filter_sizes = spy_on(monkeypatch, GemmFilter, "multiply", lambda self, *_: self.n_points)
    assert_array_equal(fof.predict(X[1:] + 1e-3), fof.labels_[1:])
    assert max(filter_sizes, default=0) < 2000  # Only the cost model's samples may be filtered.
    # As a control, the spy does see a search that is forced on to the filter.
    force_a_filter(monkeypatch)
    assert_array_equal(fof.predict(X[:50] + 1e-3), fof.labels_[:50])
    assert max(filter_sizes) >= 2000


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("far", [1e15, 1e37])
def test_an_outlier_does_not_make_all_pairs_candidates(rank, far, monkeypatch, rng):
    """If the margin for rounding grew with the outlier, every pair would be a candidate."""
    X, VI = rng.normal(size=(5000, 3)), np.diag([1.0, 1.0, rank - 2])
    X[:3] = [[far, 0, 0], [far, 0.01, 0], [2 * far, 0, 0]]
    pairs = spy_on_pairs(monkeypatch, "link_pairs")
    labels = friends_of_friends(X, 0.02, metric="mahalanobis", metric_params={"VI": VI})
    assert_array_equal(labels, oracle.by_scipy(X[:, :rank], 0.02))
    assert 0 < sum(pairs) < 5 * len(X)


@pytest.mark.parametrize(
    ("n", "d", "spread", "n_expected"), [(1000, 6, 100, 0), (4000, 6, 100, 0), (2500, 64, 0, 1)]
)
def test_the_hierarchy_of_a_few_blobs_is_left_to_the_tree(
    n, d, spread, n_expected, monkeypatch, rng
):
    """A filter would pass over their pairs many times. It suits one cloud of many features."""
    X = spread * rng.random((50, d))[rng.integers(50, size=n)] + rng.standard_normal((n, d))
    on_filter = spy_on(monkeypatch, filtered_index.FilteredIndex, "minimum_spanning_tree")
    friends_of_friends_linkage(X)
    assert len(on_filter) == n_expected
    # As a control, the spy does see a hierarchy that is forced on to the filter.
    force_a_filter(monkeypatch)
    friends_of_friends_linkage(rng.random((50, 64)))
    assert len(on_filter) == n_expected + 1

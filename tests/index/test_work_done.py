"""What keeps the sieves quick and small. Work is counted here, and never timed."""

import threading
import tracemalloc

import cases
import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from processes import run
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._fitting import progress
from sklearn_fof._index import selection
from sklearn_fof._index.filtered import index as filtered
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._index.filters.gemm import GemmFilter
from sklearn_fof._runtime.parallel import Workers
from sklearn_fof.model_selection import LinkingLengthSearch


def spy_on(monkeypatch, owner, name, note=lambda *args: None):
    notes, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: (notes.append(note(*args)), method(*args))[1])
    return notes


@pytest.mark.parametrize("metric", cases.NAMES)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_copies_are_compared_once(metric, form, monkeypatch, rng):
    """Without that, this is five billion pairs."""
    X = rng.random((300, 66), np.float32) * (rng.random((300, 66)) < 0.1)
    X[0, :3], rows = 1, rng.permutation(np.append(np.arange(300), np.zeros(100_000, int)))
    X = X > 0 if metric in cases.BITS else X
    params = {"p": 3} if metric == "minkowski" else cases.draw_params(rng, metric, 66)
    matrix = cases.distances(X, X, metric, params)
    length = np.quantile(matrix[matrix > 1e-9], 0.003) * (1 + 1e-9)
    pairs = spy_on(monkeypatch, ExactDistance, "link_pairs", lambda *args: len(args[4]))
    labels = friends_of_friends(form(X)[rows], length, metric=metric, metric_params=params)
    groups = oracle.from_matrix(matrix, length)
    # Copies of a row that has no friend, not even itself, stay apart.
    lonely = (matrix[0] > length).all() & (rows == 0)
    assert_array_equal(
        labels, oracle.numbered(np.where(lonely, 300 + np.arange(len(rows)), groups[rows]))
    )
    assert sum(pairs) < 300**2


@pytest.mark.parametrize("metric", ["cosine", "jaccard", "hamming", "canberra", "sqeuclidean"])
def test_all_friends_need_few_pairs(metric, monkeypatch, rng):
    X = rng.random((20_000, 70)) + 5 if metric not in cases.BITS else rng.random((20_000, 70)) < 0.9
    monkeypatch.setattr(selection, "choose_index", lambda *_: "filter")
    pairs = spy_on(monkeypatch, ExactDistance, "link_pairs", lambda *args: len(args[4]))
    length = {"canberra": 30, "sqeuclidean": 60}.get(metric, 0.9)
    assert not friends_of_friends(X, length, metric=metric).any()
    assert 0 < sum(pairs) < 20 * len(X)


@pytest.mark.parametrize(
    "metric", ["euclidean", "manhattan", "cosine", "jaccard", "hamming", "canberra"]
)
def test_sparse_rows_stay_sparse(metric, rng):
    n, d = 6000, 200_000
    columns = rng.integers(d, size=(n // 2, 8)).repeat(2, axis=0)
    X = sparse.csr_matrix((np.ones(8 * n), columns.ravel(), np.arange(0, 8 * n + 1, 8)), (n, d))
    tracemalloc.start()
    fof = FriendsOfFriends(1e-6, metric=metric).fit(X)
    predicted, peak = fof.predict(X[:-1]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(predicted, np.arange(n - 1) // 2)
    assert peak < 20e6


def test_a_fit_holds_one_copy_of_wide_rows_at_a_time(rng):
    blobs = 30 * rng.random((40, 32))[rng.integers(40, size=40_000)] + rng.normal(size=(40_000, 32))
    tracemalloc.start()
    fof, peak = FriendsOfFriends(9).fit(blobs), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fof.n_clusters_ == 40
    assert peak < 1.6 * blobs.nbytes


def test_the_index_follows_from_the_data(monkeypatch, rng):
    products = spy_on(monkeypatch, filtered, "self_join")
    blobs = 30 * rng.random((40, 16))[rng.integers(40, size=40_000)] + rng.normal(size=(40_000, 16))
    assert friends_of_friends(blobs, 6).max() == 39
    friends_of_friends(rng.random((20_000, 6)), 0.05, metric="minkowski", metric_params={"p": 3})
    assert not products
    friends_of_friends(rng.normal(size=(4000, 100)), 9)
    assert len(products) == 1


def test_a_path_shares_its_searches(monkeypatch, rng):
    X, lengths = rng.normal(size=(1500, 60)), np.linspace(5, 9, 30)
    searches, matrix = spy_on(monkeypatch, filtered, "self_join"), oracle.distances(X, X)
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
    pairs = spy_on(monkeypatch, ExactDistance, "evaluate", lambda *args: len(args[4]))
    assert_array_equal(index.nearest(queries, matrix.max(), Workers(2)), matrix.argmin(axis=1))
    assert 0 < sum(pairs) < matrix.size / 20


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_n_jobs_covers_blas(n_jobs, monkeypatch, rng):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = spy_on(
        monkeypatch, GemmFilter, "multiply", lambda *_: (threading.active_count(), *blas_threads())
    )
    with threadpool_limits(2, "blas"):
        before, others = blas_threads(), threading.active_count() - 1
        FriendsOfFriends(9, n_jobs=n_jobs).fit(X := rng.normal(size=(3000, 100))).predict(X[1:])
        assert blas_threads() == before
    assert {note[1:] for note in seen} <= {(1,), ()}
    assert max(note[0] for note in seen) == others + n_jobs


def test_a_sieve_shows_progress(capsys, monkeypatch, rng):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    friends_of_friends(rng.normal(size=(3000, 100)), 9, verbose=True)
    assert "Linking at 9: 2 of" in capsys.readouterr().out


@pytest.mark.parametrize("metric", ["cosine", "canberra", "yule"])
def test_ctrl_c_ends_a_sieve(metric):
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
    queries = spy_on(monkeypatch, GemmFilter, "multiply", lambda self, *_: self.n_points)
    assert_array_equal(fof.predict(X[1:] + 1e-3), fof.labels_[1:])
    assert max(queries, default=0) < 2000


@pytest.mark.parametrize("rank", [2, 3])
@pytest.mark.parametrize("far", [1e15, 1e37])
def test_an_outlier_does_not_blur_the_others(rank, far, monkeypatch, rng):
    X, form = rng.normal(size=(5000, 3)), np.diag([1.0, 1.0, rank - 2])
    X[:3] = [[far, 0, 0], [far, 0.01, 0], [2 * far, 0, 0]]
    pairs = spy_on(monkeypatch, ExactDistance, "link_pairs", lambda *args: len(args[4]))
    labels = friends_of_friends(X, 0.02, metric="mahalanobis", metric_params={"VI": form})
    assert_array_equal(labels, oracle.by_scipy(X[:, :rank], 0.02))
    assert sum(pairs) < 5 * len(X)


@pytest.mark.parametrize(
    ("n", "d", "spread", "on_sieve"), [(1000, 6, 100, 0), (4000, 6, 100, 0), (2500, 64, 0, 1)]
)
def test_the_hierarchy_of_a_few_blobs_is_left_to_the_tree(n, d, spread, on_sieve, monkeypatch, rng):
    """A sieve would pass over their pairs many times. It suits one cloud of many features."""
    X = spread * rng.random((50, d))[rng.integers(50, size=n)] + rng.standard_normal((n, d))
    climbs = spy_on(monkeypatch, filtered.FilteredIndex, "minimum_spanning_tree")
    friends_of_friends_linkage(X)
    assert len(climbs) == on_sieve

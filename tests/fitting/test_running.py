"""Test how a fit runs: Ctrl-C, lack of memory or threads, concurrent fits, and progress."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import joblib
import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from processes import SANITIZED, run
from sklearn.exceptions import NotFittedError

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof._fitting import problem, progress
from sklearn_fof._runtime.parallel import Workers


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_ctrl_c_ends_a_fit_that_would_take_hours(n_jobs):
    """The signal comes 0.3 seconds into the linking, and must leave no thread and no labels.

    A periodic box needs the tree, which in 60 dimensions would compare most pairs.
    """
    result = run(f"""
import signal, threading, numpy as np
from sklearn_fof import FriendsOfFriends
from sklearn_fof._index import kdtree
def interrupt():
    print(threading.active_count())
    signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
timer, link_tree = threading.Timer(0.3, interrupt), kdtree.link_tree
kdtree.link_tree = lambda *args: (timer.start(), link_tree(*args))
fof = FriendsOfFriends(8, metric="manhattan", boxsize=9, n_jobs={n_jobs})
try:
    fof.fit(np.random.default_rng(0).random((1_000_000, 60), np.float32))
except KeyboardInterrupt:
    timer.join()
    print(threading.active_count(), hasattr(fof, "labels_"))
""")
    assert result.returncode == 0, result.stderr
    # When the signal is sent, the timer's thread runs beside those of the fit.
    assert result.stdout.split() == [str(n_jobs + 1), "1", "False"], result.stderr


@pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="It limits the address space.")
def test_a_fit_that_runs_out_of_memory_can_be_repeated():
    """The first fit has room for only half a copy of X. The second has no limit."""
    result = run("""
import resource, numpy as np
from sklearn_fof import FriendsOfFriends
X, fof = np.random.default_rng(0).random((2_000_000, 3), np.float32), FriendsOfFriends(0.002)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for limit in used + X.nbytes // 2, -1:
    resource.setrlimit(resource.RLIMIT_AS, (limit, -1))
    try:
        print(fof.fit(X).n_clusters_ > 10**6)
    except MemoryError:
        print("MemoryError", hasattr(fof, "n_features_in_"))
""")
    assert result.returncode == 0, result.stderr
    assert result.stdout.split() == ["MemoryError", "False", "True"], result.stderr


@pytest.mark.usefixtures("small_subtrees")
def test_any_allocation_may_fail(monkeypatch, rng):
    """The first call of `numpy.empty` fails, then the second, and so on until a fit succeeds."""
    X, empty, n_threads = rng.random((500, 3)), np.empty, threading.active_count()
    expected = oracle.by_scipy(X, 0.08)

    def allocate(*args, **kwargs):
        if next(calls) == failing:
            raise MemoryError
        return empty(*args, **kwargs)

    monkeypatch.setattr(np, "empty", allocate)
    for failing in count():  # noqa: B007
        calls, fof = count(), FriendsOfFriends(0.08, n_jobs=2)
        with suppress(MemoryError):
            fof.fit(X)
            break
        assert not hasattr(fof, "n_features_in_") and threading.active_count() == n_threads
    assert failing > 30
    # The last fit must have ended before the failing call, and not have swallowed its error.
    assert next(calls) <= failing
    monkeypatch.setattr(np, "empty", empty)
    assert_array_equal(fof.labels_, expected)


def test_a_failed_fit_leaves_the_previous_one_intact(monkeypatch):
    def fail(*args):
        raise RuntimeError("The last stage failed.")

    fitted, fresh = FriendsOfFriends().fit([[0.0], [0.1], [5.0]]), FriendsOfFriends()
    monkeypatch.setattr(problem, "number_groups", fail)
    for fof in fitted, fresh:
        with pytest.raises(RuntimeError, match="The last stage failed"):
            fof.fit(np.eye(4))
    assert (fitted.n_features_in_, fitted.predict([[5.2]]).tolist()) == (1, [1])
    with pytest.raises(NotFittedError):
        fresh.predict(np.eye(4))


def test_concurrent_fits_in_threads_and_processes(rng):
    """Even fits of one shared estimator return their own labels, and leave it consistent."""
    inputs, shared = rng.random((6, 70_000, 3)), FriendsOfFriends(0.015, n_jobs=2)
    expected = [oracle.by_scipy(X, 0.015) for X in inputs]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(lambda X: friends_of_friends(X, 0.015), inputs)), expected)
        assert_array_equal(list(pool.map(shared.fit_predict, inputs)), expected)
    assert any(np.array_equal(shared.predict(X), shared.labels_) for X in inputs)
    assert_array_equal(
        joblib.Parallel(2)(joblib.delayed(shared.fit_predict)(X) for X in inputs), expected
    )


@pytest.mark.parametrize(
    ("config", "n_jobs", "n_threads"), [(3, None, 3), (3, 1, 1), (None, None, 1)]
)
def test_n_jobs_follows_joblib(config, n_jobs, n_threads, monkeypatch, rng):
    """Linking ten points takes one kernel call, before which `raise_if_stopped` is called."""
    counts = []
    monkeypatch.setattr(Workers, "raise_if_stopped", lambda self: counts.append(self.count))
    with joblib.parallel_config(n_jobs=config):
        friends_of_friends(rng.random((10, 3)), n_jobs=n_jobs)
    assert counts == [n_threads]


def test_a_fit_succeeds_if_no_thread_can_be_started(monkeypatch, rng):
    """The points fill several subtrees, so that there are tasks to share."""
    refused = []

    def refuse(thread):
        refused.append(thread.name)
        raise RuntimeError("can't start new thread")

    X = rng.random((200_000, 2))
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_array_equal(friends_of_friends(X, 0.001, n_jobs=4), oracle.by_scipy(X, 0.001))
    assert "sklearn_fof" in refused


def test_only_a_verbose_fit_prints_its_progress(capsys, monkeypatch, rng):
    """The points fill several subtrees, so that linking has several tasks to count."""
    X = rng.random((200_000, 2))
    FriendsOfFriends(9).fit(X)
    assert not capsys.readouterr().out
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    FriendsOfFriends(9, verbose=True).fit(X)
    printed = capsys.readouterr().out
    assert "Indexing 200,000 points" in printed and "Linking at 9: 2 of" in printed
    assert printed.endswith("Found 1 groups\n")


def test_callbacks_see_each_stage_and_the_fitted_estimator():
    callback = pytest.importorskip("sklearn.callback")
    events = []

    class Recorder(callback.FitCallback):
        def setup(self, estimator, context):
            events.append("setup")

        def on_fit_task_begin(self, estimator, context):
            events.append(context.task_name.split()[0])

        def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
            events.append(getattr(fitted_estimator, "n_clusters_", "end"))

        def teardown(self, estimator, context):
            events.append("teardown")

    FriendsOfFriends().set_callbacks(Recorder()).fit(np.eye(3))
    stages = ["Indexing", "end", "Linking", "end", "Labelling", "end"]
    assert events == ["setup", "fit", *stages, 3, "teardown"]


@pytest.mark.parametrize("method", ["fit", "fit_predict"])
def test_a_scoring_monitor_is_given_y(method):
    callback = pytest.importorskip("sklearn.callback")
    monitor = callback.ScoringMonitor(scoring="adjusted_rand_score")
    X, y = np.array([[0], [0.1], [5], [5.1]]), np.array([7, 7, 3, 3])
    getattr(FriendsOfFriends().set_callbacks(monitor), method)(X, y)
    scores = [row["adjusted_rand_score"] for row in monitor.get_logs().data]
    assert scores == [1.0]

"""Test that a fit holds BLAS to one thread, and leaves the process as it found it."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from instruments import spy_on
from processes import run
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fof import FriendsOfFriends
from sklearn_fof._index.filters.gemm import GemmFilter
from sklearn_fof._runtime import blas
from sklearn_fof._runtime.parallel import Workers

X = np.random.default_rng(0).normal(size=(3000, 100))


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def threaded_blas():
    if min(blas_threads(), default=1) < 2:
        pytest.skip("This BLAS has no threads to limit.")


class OtherThread(ThreadPoolExecutor):
    """One thread, in which `call` runs a function and waits for its result."""

    def __init__(self):
        super().__init__(max_workers=1)

    def call(self, function, *args):
        return self.submit(function, *args).result(timeout=60)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_of_n_jobs_threads_calls_a_single_threaded_blas(n_jobs, monkeypatch):
    seen = spy_on(
        monkeypatch, GemmFilter, "multiply", lambda *_: (threading.active_count(), *blas_threads())
    )
    before, n_other_threads = blas_threads(), threading.active_count() - 1
    FriendsOfFriends(9, n_jobs=n_jobs).fit(X).predict(X[1:])
    assert blas_threads() == before
    assert {call[1:] for call in seen} == {(1,)}
    assert max(call[0] for call in seen) == n_other_threads + n_jobs


@pytest.mark.parametrize("first_to_leave", [0, 1])
def test_overlapping_limits_end_in_either_order(first_to_leave):
    before = blas_threads()
    with OtherThread() as a, OtherThread() as b:
        blocks = [(thread, blas.one_blas_thread()) for thread in (a, b)]
        for thread, block in blocks:
            thread.call(block.__enter__)
        thread, block = blocks.pop(first_to_leave)
        thread.call(block.__exit__, None, None, None)
        [(thread, block)] = blocks
        assert thread.call(Workers().map, lambda _: blas_threads(), range(2)) == [{1}, {1}]
        thread.call(block.__exit__, None, None, None)
        assert a.call(blas_threads) == b.call(blas_threads) == blas_threads() == before


def test_overlapping_fits_leave_blas_as_it_was():
    before = blas_threads()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda n: FriendsOfFriends(9, n_jobs=2).fit(X[:n]), [1000, 3000, 2000] * 3))
    assert blas_threads() == before


def test_another_thread_can_limit_blas_after_a_fit():
    def threads_under_a_limit():
        with threadpool_limits(1, "blas"):
            return blas_threads()

    FriendsOfFriends(9).fit(X)
    with OtherThread() as thread:
        assert thread.call(threads_under_a_limit) == {1}


def test_a_limit_that_the_user_sets_or_lifts_during_a_fit():
    before = blas_threads()
    with blas.one_blas_thread(), threadpool_limits(2, "blas"):
        blas.renew_limit()
    assert blas_threads() == before
    with threadpool_limits(1, "blas"):
        (block := blas.one_blas_thread()).__enter__()
    block.__exit__(None, None, None)
    assert blas_threads() == before


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_failed_fit_leaves_blas_as_it_was(error, monkeypatch):
    def fail(*_):
        raise error

    before = blas_threads()
    monkeypatch.setattr(GemmFilter, "multiply", fail)
    with pytest.raises(error):
        FriendsOfFriends(9, n_jobs=2).fit(X)
    assert blas_threads() == before and not blas.SAVED_COUNTS


@pytest.mark.skipif(not hasattr(os, "fork"), reason="It forks.")
@pytest.mark.parametrize("paused_in", ["GemmFilter.multiply", "Lattice.slabs"])
def test_a_child_forked_during_another_threads_fit(paused_in):
    """The other thread is paused while it limits BLAS, or while it computes a cached property."""
    result = run(f"""
import os, signal, threading, numpy as np
from threadpoolctl import threadpool_info
from sklearn_fof import FriendsOfFriends
from sklearn_fof._geometry.lattice import Lattice, remembered_lattice
from sklearn_fof._index.filters.gemm import GemmFilter

X, fof = np.random.default_rng(0).normal(size=(3000, 100)), FriendsOfFriends(11)
if "Lattice" in "{paused_in}":
    X, fof = X[:, :2], FriendsOfFriends(0.02, boxsize=[[2, 0], [1, 2]])
counts = lambda: [pool["num_threads"] for pool in threadpool_info()]
before, expected, original = counts(), fof.fit_predict(X), {paused_in}
paused, resume = threading.Event(), threading.Event()

def pause(*args):
    {paused_in} = original
    paused.set()
    resume.wait()
    return original(*args)

{paused_in} = pause
remembered_lattice.cache_clear()
(thread := threading.Thread(target=fof.fit, args=[X])).start()
assert paused.wait(60)
if not (pid := os.fork()):
    signal.alarm(60)
    print(counts() == before, np.array_equal(fof.fit_predict(X), expected), flush=True)
    os._exit(counts() != before)
print(os.waitpid(pid, 0)[1])
resume.set()
thread.join()
print(counts() == before)
""")
    assert result.stdout.split() == ["True", "True", "0", "True"], result.stderr

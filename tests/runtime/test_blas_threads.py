"""Test that a fit holds BLAS to one thread, and then lifts that limit."""

import threading

import pytest
from instruments import spy_on
from threadpoolctl import threadpool_info, threadpool_limits

from sklearn_fof import (
    FriendsOfFriends,
)
from sklearn_fof._index.filters.gemm import GemmFilter


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_each_of_n_jobs_threads_calls_a_single_threaded_blas(n_jobs, monkeypatch, rng):
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = spy_on(
        monkeypatch, GemmFilter, "multiply", lambda *_: (threading.active_count(), *blas_threads())
    )
    with threadpool_limits(2, "blas"):
        before, n_other_threads = blas_threads(), threading.active_count() - 1
        FriendsOfFriends(9, n_jobs=n_jobs).fit(X := rng.normal(size=(3000, 100))).predict(X[1:])
        assert blas_threads() == before
    assert {call[1:] for call in seen} == ({(1,)} if before else {()})
    assert max(call[0] for call in seen) == n_other_threads + n_jobs
    if before != {2}:
        pytest.skip("This BLAS cannot be given two threads, so the limit was not shown to act.")

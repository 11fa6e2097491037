"""Test that under a real limit on memory, a fit gives its labels or raises MemoryError."""

import sys

import pytest
from processes import SANITIZED, run

pytestmark = pytest.mark.skipif(sys.platform != "linux" or SANITIZED, reason="It sets limits.")

# Each amount of spare room is tried in a forked child, so that no attempt leaves a thread's stack
# or a buffer behind for the next.
SCRIPT = """
import os, resource, signal, numpy as np
from sklearn_fof import FriendsOfFriends

X = np.random.default_rng(0).random({shape})
fit = lambda n_jobs: FriendsOfFriends({length}, n_jobs=n_jobs).fit_predict(X)
expected = fit(1) if {fit_first} else None
for megabytes in {spare}:
    if not (pid := os.fork()):
        signal.alarm(60)
        pages = int(open("/proc/self/statm").read().split()[{{"AS": 0, "DATA": 5}}["{kind}"]])
        limit = pages * resource.getpagesize() + int(megabytes * 2**20)
        resource.setrlimit(resource.RLIMIT_{kind}, (limit, -1))
        try:
            labels = fit(2)
        except MemoryError:
            print("MemoryError", flush=True)
        else:
            resource.setrlimit(resource.RLIMIT_{kind}, (-1, -1))
            print(np.array_equal(labels, fit(1) if expected is None else expected), flush=True)
        os._exit(0)
    assert not os.waitpid(pid, 0)[1], megabytes
"""


@pytest.mark.parametrize("kind", ["AS", "DATA"])
@pytest.mark.parametrize(
    ("shape", "length", "fit_first", "spare"),
    [
        ((10_000, 128), 3.5, False, [2, 20, 40, 60, 80, 150, 300]),
        ((300_000, 3), 0.008, True, [0, *(k / 2 for k in range(10, 41)), 300]),
    ],
)
def test_a_fit_on_two_threads_near_the_limit(kind, shape, length, fit_first, spare):
    result = run(
        SCRIPT.format(kind=kind, shape=shape, length=length, fit_first=fit_first, spare=spare)
    )
    assert result.returncode == 0, result.stderr
    outcomes = result.stdout.split()
    assert len(outcomes) == len(spare) and outcomes[-1] == "True"
    assert set(outcomes) <= {"MemoryError", "True"}

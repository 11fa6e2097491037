"""Watch the package from inside: record calls, count work and trace memory.

A spy is a wrapper that records each call of a function, and then makes the call. If the package
stops calling that function, the spy sees nothing. So a test must also show that its spy saw
something, if need be in a control: a second run, in which the function has to be called.
"""

import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from sklearn_fof._index.brute_force import TiledDistances
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._runtime import memory
from sklearn_fof._runtime.parallel import Workers


def spy_on(monkeypatch, owner, name, describe=lambda *args: None):
    """Spy on ``owner.name``, and return a list that gains ``describe(*args)`` at each call.

    ``args`` are the call's positional arguments, which for a method start with ``self``.
    """
    calls, function = [], getattr(owner, name)

    def spy(*args, **kwargs):
        calls.append(describe(*args))
        return function(*args, **kwargs)

    monkeypatch.setattr(owner, name, spy)
    return calls


class WorkCounter:
    """Count the work of every kind of index, from now until the end of the test."""

    def __init__(self, monkeypatch):
        self.workers = spy_on(monkeypatch, Workers, "__init__", lambda workers, *_: workers)
        # Every method of `ExactDistance` that measures pairs first splits them into batches.
        self.verified = spy_on(monkeypatch, ExactDistance, "batches", lambda *args: len(args[2]))
        self.tiles = spy_on(
            monkeypatch,
            TiledDistances,
            "tile",
            lambda _, rows, batch: rows.shape[0] * (batch[1] - batch[0]),
        )

    @property
    def coordinates_read(self):
        """The number of coordinates that traversals of kd-trees have read."""
        return sum(workers.work for workers in self.workers)

    @property
    def pairs_measured(self):
        """The number of pairs that were verified after a filter, or measured by brute force."""
        return sum(self.verified) + sum(self.tiles)


@contextmanager
def traced_memory():
    """Yield an object whose ``peak``, after the block, is the most bytes that it held at once."""
    traced, control_bytes = SimpleNamespace(), 1 << 20
    with pytest.MonkeyPatch.context() as patch:
        # tracemalloc cannot see the package's memory maps, so leave those arrays to NumPy.
        patch.setattr(memory, "MIN_MAPPED_BYTES", np.inf)
        tracemalloc.start()
        try:
            memory.temporary_array((control_bytes,), np.uint8)
            assert tracemalloc.get_traced_memory()[1] >= control_bytes, "Arrays are not traced."
            tracemalloc.reset_peak()
            yield traced
            traced.peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

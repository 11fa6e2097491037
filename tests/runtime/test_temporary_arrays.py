"""Test the temporary arrays, which get their memory from ``mmap`` where they can."""

import mmap

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof import friends_of_friends
from sklearn_fof._runtime import memory


def test_a_refused_mapping_falls_back_on_numpy(monkeypatch, rng):
    refused_sizes = []

    def refuse(file, n_bytes, **kwargs):
        refused_sizes.append(n_bytes)
        raise OSError

    monkeypatch.setattr(mmap, "mmap", refuse)
    monkeypatch.setattr(memory, "MIN_MAPPED_BYTES", 1 << 14)
    X = rng.random((100_000, 3))
    assert_array_equal(friends_of_friends(X, 0.01, n_jobs=2), oracle.by_scipy(X, 0.01))
    assert refused_sizes
    with pytest.raises(MemoryError, match="Unable to allocate"):
        memory.temporary_array((2**60,), np.uint8)
    assert refused_sizes[-1] >= 2**60

"""Test the kd-tree index's search for the nearest point, through ``predict``."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends

pytestmark = pytest.mark.quick


def test_queries_between_float32_duplicates_far_from_the_origin():
    """The queries are float64, and lie far closer together than float32 can resolve there."""
    X = np.repeat(np.float32([[1e6, 0], [1e6 + 1, 0]]), 200_000, axis=0)
    offsets = np.linspace(-0.2, 1.2, 20_000)
    expected = np.select([abs(offsets) <= 0.15, abs(offsets - 1) <= 0.15], [0, 1], -1)
    assert_array_equal(
        FriendsOfFriends(0.15).fit(X).predict(np.c_[1e6 + offsets, 0 * offsets]), expected
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("boxsize", [None, 1.0])
def test_many_queries_equal_scipy(dtype, boxsize, rng):
    X, queries = (rng.random((2, 60_000, 3)) ** 2 * 0.99999).astype(dtype)
    fof = FriendsOfFriends(0.012, boxsize=boxsize, n_jobs=2).fit(X)
    nearest = cKDTree(X, boxsize=boxsize).query(queries, distance_upper_bound=0.012)[1]
    assert_array_equal(fof.predict(queries), np.append(fof.labels_, -1)[nearest])


def test_nearly_the_training_data_is_not_taken_for_it(rng):
    """``predict`` recognises the training data, and at first compares only some of its rows."""
    X = rng.random((500, 2))
    fof = FriendsOfFriends(0.01).fit(X)
    for row in range(0, 500, 37):
        moved = np.where(np.arange(500)[:, None] == row, 9, X)
        assert_array_equal(fof.predict(moved), np.where(moved[:, 0] == 9, -1, fof.labels_))

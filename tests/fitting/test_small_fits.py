"""Test what makes a series of small fits quick: few calls, and results that are remembered."""

import pickle
import sys

import joblib
import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof._geometry.box import value_range
from sklearn_fof._validation.parameters import check_jobs

pytestmark = pytest.mark.quick

CELL = np.array([[1, 0, 0], [0.25, 1, 0], [0.5, 0.5, 1]])


def count_python_calls(function):
    """Return the number of calls of Python functions that one call of ``function`` makes."""
    events, previous = [], sys.getprofile()
    sys.setprofile(lambda frame, event, arg: events.append(event))
    try:
        function()
    finally:
        sys.setprofile(previous)
    return events.count("call")


@pytest.mark.parametrize(("boxsize", "limit"), [(None, 200), (1.0, 200), (CELL, 550)])
def test_a_repeated_small_fit_makes_few_calls(boxsize, limit, rng):
    def fit():
        friends_of_friends(rng.random((1000, 3), np.float32), 0.06, boxsize=boxsize)

    fit()
    assert 20 < count_python_calls(fit) < limit


@pytest.mark.parametrize("boxsize", [np.ones(3), np.eye(3), CELL])
def test_a_box_that_is_changed_in_place_is_read_again(boxsize, rng):
    X, boxsize, scales, n_groups = rng.random((200, 3)), boxsize.copy(), np.ones(3), set()
    for _ in range(3):
        labels = friends_of_friends(X, 0.1, boxsize=boxsize, feature_scale=scales)
        expected = oracle.brute_force(X, 0.1, boxsize=boxsize, feature_scale=scales)
        assert_array_equal(labels, expected)
        n_groups.add(labels.max())
        boxsize *= 0.875
        scales[0] *= 1.25
    assert len(n_groups) == 3


@pytest.mark.parametrize("boxsize", [1.0, CELL])
def test_estimators_that_share_a_box_stay_independent(boxsize, rng):
    X = rng.random((200, 3))
    first, second = (FriendsOfFriends(length, boxsize=boxsize).fit(X) for length in (0.1, 0.12))
    for fof in first, second, pickle.loads(pickle.dumps(first)):
        expected = oracle.brute_force(X, fof.linking_length, boxsize=boxsize)
        assert_array_equal(fof.predict(X[::-1]), expected[::-1])


def test_a_bad_box_is_refused_after_an_equal_good_one():
    """As keys of a cache, True and 1 would be equal."""
    assert friends_of_friends([[0.0], [0.9]], 0.2, boxsize=1).tolist() == [0, 0]
    with pytest.raises(ValueError, match="boxsize"):
        friends_of_friends(np.zeros((2, 1)), 0.2, boxsize=True)


def test_joblib_is_obeyed_after_a_fit_without_it():
    assert check_jobs(None) == 1
    with joblib.parallel_config(n_jobs=3):
        assert check_jobs(None) == 3
    assert check_jobs(None) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 31, 32, 33, 95])
def test_the_range_of_values_sees_every_one(n, dtype, rng):
    """The kernel reads 32 values at a time, and then the rest."""
    for i in range(n):
        values = rng.random(n).astype(dtype)
        for value in -np.finfo(dtype).max, np.finfo(dtype).max:
            values[i] = value
            assert value_range(values) == (values.min(), values.max())
        for value in np.nan, np.inf, -np.inf:
            values[i] = value
            assert np.isnan(value_range(values)).all()

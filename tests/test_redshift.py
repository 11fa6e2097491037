"""Test `RedshiftFriendsOfFriends`, which links galaxies across and along the line of sight.

The columns of X are right ascension and declination in degrees, and distance.
"""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_fof import RedshiftFriendsOfFriends


@pytest.mark.usefixtures("small_subtrees")
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("declinations", [(-6, 6), (83, 90)])
def test_equals_brute_force(varying, declinations, rng):
    """One field crosses right ascension 0, and the other surrounds the pole."""
    width = 6 if declinations[0] < 0 else 180
    X = rng.uniform([-width, declinations[0], 0], [width, declinations[1], 200], (2500, 3))
    scales = 0.5 + X[:, 2] / 150 if varying else None
    fof = clone(RedshiftFriendsOfFriends(0.5, 4, n_jobs=2)).fit(X, length_scale=scales)
    assert 100 < fof.n_clusters_ < 2000
    assert_array_equal(fof.labels_, oracle.galaxy_groups(X, 0.5, 4, scales if varying else 1))


def test_ties_and_zero_lengths():
    """The pairs are a full turn apart, on the pole, and at the observer (distance 0)."""
    X = [[10, 10, 100], [370, 10, 102], [0, 90, 7], [123, 90, 7], [5, 5, 0], [200, -5, 0]]
    assert RedshiftFriendsOfFriends(0, 2).fit_predict(X).tolist() == [0, 0, 1, 1, 2, 2]
    assert RedshiftFriendsOfFriends(0, 0).fit_predict(X).tolist() == [2, 3, 0, 0, 1, 1]


def test_a_centre_across_right_ascension_zero():
    fof = RedshiftFriendsOfFriends(5, 5, min_cluster_size=2).fit(
        [[358, 0, 50], [1, 0, 54], [9, 9, 9]]
    )
    assert_allclose(fof.cluster_centers_, [[359.5, 0, 52]])


@pytest.mark.parametrize(
    ("lengths", "X", "scale", "message"),
    [
        ((1, 1), [[0, 90.1, 1]], None, "declination .* must be within"),
        ((1, 1), [[0, 0, -1]], None, "distance .* must not be negative"),
        ((1, 1), [[0, 0, 1e200]], None, "distance .* must be 0 or between"),
        ((1, 1), [[0, 0]], None, "3 columns"),
        ((1, 1), [[0, 0, 1]], [1, 1], "length_scale must have one value"),
        ((1, 1), [[0, 0, 1]], [-1], "length_scale must not be negative"),
        ((1, 1), [[0, 0, 1]], [np.nan], "length_scale contains NaN"),
        ((-1, 1), [[0, 0, 1]], None, "transverse_length must be"),
        ((1, np.inf), [[0, 0, 1]], None, "radial_length must be"),
    ],
)
def test_invalid_input_is_refused(lengths, X, scale, message):
    with pytest.raises(ValueError, match=message):
        RedshiftFriendsOfFriends(*lengths).fit(X, length_scale=scale)

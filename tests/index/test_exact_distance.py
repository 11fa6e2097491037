"""Test that exact distances agree to the last bit: on dense rows, on sparse rows and in SciPy."""

import platform

import cases
import numpy as np
import pytest
import scipy
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_fof import friends_of_friends_path

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore:.*so all points are friends")]

# Whether SciPy rounds as the package does. Other builds may fuse operations or reorder sums.
SAME_ORDER = platform.machine() == "x86_64" and scipy.__version__.startswith("1.17.")


@pytest.mark.parametrize("metric", sorted({*cases.NAMES} - {"cosine"}))
@pytest.mark.parametrize("d", [7, 70, 71])
def test_a_pair_is_linked_at_its_distance_and_not_just_below(metric, d, rng):
    n_checked = 0
    for _ in range(8):
        X = rng.standard_normal((2, d)) * (rng.random((2, d)) < 0.6)
        X[:, 0], params = [1, 0], cases.draw_params(rng, metric, d)
        length = cases.distances(X[:1], X[1:], metric, params).item()
        if not 0 < length < np.inf:
            continue
        lengths = (
            [np.nextafter(length, 0), length]
            if SAME_ORDER
            else length * np.array([1 - 1e-11, 1 + 1e-11])
        )
        for form in np.asarray, sparse.csr_matrix:
            path = friends_of_friends_path(form(X), lengths, metric=metric, metric_params=params)
            assert_array_equal(path, [[0, 1], [0, 0]])
        n_checked += 1
    assert n_checked >= 3, "Too few pairs had a distance above 0 and below infinity."


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("d", [40, 70])
def test_bags_of_words_that_tie_under_cosine(form, d):
    """Two rows of ``size`` ones are at a distance of the fraction that they do not share."""
    for size in range(1, 13):
        for n_unshared in range(1, size + 1):
            X = np.zeros((2, d))
            X[0, :size] = X[1, n_unshared : n_unshared + size] = 1
            lengths = n_unshared / size * np.array([1 - 1e-12, 1])
            path = friends_of_friends_path(form(X), lengths, metric="cosine")
            assert_array_equal(path, [[0, 1], [0, 0]])

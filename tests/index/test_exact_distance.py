"""The formulas agree to the last bit, with each other and with SciPy."""

import platform

import cases
import numpy as np
import pytest
import scipy
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_fof import friends_of_friends_path

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

# Elsewhere SciPy may fuse its operations, or add in another order.
SAME_ORDER = platform.machine() == "x86_64" and scipy.__version__.startswith("1.17.")


@pytest.mark.parametrize("metric", sorted({*cases.NAMES} - {"cosine"}))
@pytest.mark.parametrize("d", [7, 70, 71])
def test_a_pair_at_the_very_length(metric, d, rng):
    """It is linked there, and not at the float below."""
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


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("d", [40, 70])
def test_bags_of_words_that_tie_under_cosine(form, d):
    for size in range(1, 13):
        for own in range(1, size + 1):
            X = np.zeros((2, d))
            X[0, :size] = X[1, own : own + size] = 1
            lengths = own / size * np.array([1 - 1e-12, 1])
            path = friends_of_friends_path(form(X), lengths, metric="cosine")
            assert_array_equal(path, [[0, 1], [0, 0]])

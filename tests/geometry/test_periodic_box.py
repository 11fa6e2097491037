"""Test the bounds of points, and their wrapping into a periodic orthorhombic box.

Along an axis of period L, a wrapped coordinate lies in [-L/2, L]. An open axis has the period inf.
"""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof._geometry.box import column_bounds, lies_inside, wrap_into_box
from sklearn_fof._runtime.parallel import BATCH_SIZE, Workers

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_column_bounds_equal_numpy_over_several_batches(dtype, rng):
    X = rng.standard_normal((2 * BATCH_SIZE + 5, 3)).astype(dtype)
    X[0, 0], X[-1, 1] = -9, 9
    assert_array_equal(column_bounds(X), [X.min(axis=0), X.max(axis=0)])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_points_move_into_the_box_by_exactly_whole_periods(dtype, rng):
    X = (rng.standard_normal((200, 3)) * 10 ** rng.uniform(-2, 20, (200, 1))).astype(dtype)
    before, periods = X.copy(), np.array([0.7, np.inf, 8])
    wrapped = wrap_into_box(X, periods)
    assert_array_equal(X, before)
    assert_array_equal(wrapped[:, 1], X[:, 1])
    assert np.all((-periods / 2 <= wrapped) & (wrapped <= periods))
    for axis in 0, 2:
        pairs = zip(X[:, axis].tolist(), wrapped[:, axis].tolist(), strict=True)
        shifts = [(Fraction(old) - Fraction(new)) / Fraction(periods[axis]) for old, new in pairs]
        assert {shift.denominator for shift in shifts} == {1}


@pytest.mark.parametrize(("period", "dtype"), [(8, np.float32), (0.7, np.float64)])
def test_float32_is_widened_only_if_wrapping_would_round_it(period, dtype):
    assert wrap_into_box(np.float32([[20.25]]), np.array([period], float)).dtype == dtype


def test_points_are_copied_only_if_one_must_move():
    X, periods = np.array([[-1.0, 2], [2, -1]]), np.array([2.0, 2])
    assert lies_inside(X, periods, Workers()) and wrap_into_box(X, periods) is X
    for beyond in np.nextafter(X, -9), np.nextafter(X, 9):
        assert not lies_inside(beyond, periods, Workers())
        assert not np.array_equal(wrap_into_box(beyond, periods), beyond)

"""Test that the oracle's assertions reject wrong answers, since many other tests rest on them."""

import numpy as np
import oracle
import pytest
from scipy.cluster.hierarchy import single

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("rounding", [(0, 0), (1e-9, 1e-13)])
@pytest.mark.parametrize("wrong", [[1, 1, -1], [-1, 1, -1], [0, 1, 0], [0], []])
def test_wrong_attachments_are_rejected(wrong, rounding):
    matrix, labels = np.array([[0.1, 0.2], [0.3, 0.2], [5, 6]]), np.array([0, 1])
    oracle.assert_attached(np.array([0, 1, -1]), matrix, labels, 1, rounding)
    with pytest.raises(AssertionError):
        oracle.assert_attached(np.array(wrong), matrix, labels, 1, rounding)


@pytest.mark.parametrize("column", range(6))
def test_a_hierarchy_with_one_wrong_entry_is_rejected(column):
    X = np.c_[[0.0, 1, 3, 7]]
    matrix, edges = oracle.distances(X, X), np.array([[0, 1], [1, 2], [2, 3]])
    oracle.assert_hierarchy(single(X), edges, matrix)
    both = np.hstack([single(X), edges])
    both[1, column] += 1
    with pytest.raises(AssertionError):
        oracle.assert_hierarchy(both[:, :4], both[:, 4:].astype(int), matrix)


def test_a_coarser_partition_does_not_refine_a_finer_one():
    fine, coarse = np.array([0, 1, 2, 2]), np.array([0, 0, 1, 1])
    assert oracle.refines(fine, coarse)
    assert not oracle.refines(coarse, fine)

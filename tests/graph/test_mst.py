"""Test lists of edges, their minimum spanning forests and the linkage matrix, against SciPy."""

import numpy as np
import oracle
import pytest
from instruments import spy_on
from numpy.testing import assert_array_equal
from scipy.cluster.hierarchy import single
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import squareform

from sklearn_fof._graph.mst import Edges, OnlineMST, linkage_matrix
from sklearn_fof._runtime.parallel import Workers

pytestmark = pytest.mark.quick


def complete_graph(weights):
    """Return the edges of all pairs of points, given their weights in the order of ``pdist``."""
    return Edges.from_arrays(*np.triu_indices(len(squareform(weights)), 1), weights)


def online_forest(edges, n_points, order, n_threads=1):
    """Add the edges to an `OnlineMST` in that order, in 40 parts, and return its forest."""
    mst = OnlineMST(n_points)
    Workers(n_threads).map(lambda part: mst.add(edges.take(part)), np.array_split(order, 40))
    return mst.spanning_forest()


def test_sorting_is_stable_and_sees_the_last_bit(rng):
    """The sort first replaces the lowest bits of each weight by its index."""
    weights = rng.choice([0, -0.0, 1, 3e200], 500) * (1 + rng.integers(9, size=500) * 2.0**-52)
    edges = Edges.from_arrays(0, np.arange(500), weights).sorted_by_weight()
    assert_array_equal(edges.pairs[:, 1], np.argsort(weights, kind="stable"))


@pytest.mark.parametrize("n_threads", [1, 3])
def test_the_online_forest_equals_scipy(n_threads, monkeypatch, rng):
    weights = 1.0 + rng.permutation(300 * 299 // 2)
    expected = minimum_spanning_tree(np.triu(squareform(weights))).tocoo()
    rebuilds = spy_on(monkeypatch, OnlineMST, "spanning_forest")
    forest = online_forest(complete_graph(weights), 300, rng.permutation(len(weights)), n_threads)
    assert len(rebuilds) > 1, "No edge was tested against an earlier forest."
    pairs = np.sort(np.c_[expected.row, expected.col])
    assert_array_equal(np.sort(forest.pairs), pairs[np.argsort(expected.data)])
    assert_array_equal(forest.weights, np.sort(expected.data))


def test_ties_do_not_depend_on_the_order_of_the_edges(rng):
    weights = rng.integers(1, 200, 300 * 299 // 2).astype(float)
    first, second = (
        online_forest(complete_graph(weights), 300, rng.permutation(len(weights))) for _ in range(2)
    )
    assert_array_equal(first.weights, oracle.merge_heights(squareform(weights)))
    assert_array_equal(first.pairs, second.pairs)


def test_undefined_weights_leave_a_forest_that_is_completed_at_infinity():
    edges = Edges.from_arrays(np.arange(4), np.arange(1, 5), np.array([2, np.nan, -1e-17, np.inf]))
    forest = online_forest(edges, 5, np.arange(4))
    assert (forest.pairs.tolist(), forest.weights.tolist()) == ([[2, 3], [0, 1]], [0, 2])
    tree = forest.completed_to_tree(5)
    assert tree.weights.tolist() == [0, 2, np.inf, np.inf]
    assert oracle.from_pairs(tree.pairs, 5).tolist() == [0] * 5


@pytest.mark.parametrize("n_points", [2, 3, 200])
def test_the_linkage_matrix_equals_scipy(n_points, rng):
    weights = rng.random(n_points * (n_points - 1) // 2)
    tree = complete_graph(weights).minimum_spanning_forest(n_points)
    assert_array_equal(linkage_matrix(tree), single(weights))

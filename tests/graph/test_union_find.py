"""Test the union-find against SciPy's connected components.

A point's row is its index in the input, and its position is its index in the union-find's arrays.
"""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof._graph.union_find import UnionFind
from sklearn_fof._runtime.parallel import Workers

pytestmark = pytest.mark.quick


def lowest_in_component(pairs, n):
    """Return, for each of ``n`` points, the lowest point that the pairs connect it to."""
    labels = oracle.from_pairs(pairs, n)
    return np.unique(labels, return_index=True)[1][labels]


@pytest.mark.parametrize("n_threads", [1, 3])
def test_each_root_is_the_lowest_position_of_its_component(n_threads, rng):
    pairs, union_find = rng.integers(3000, size=(2000, 2)), UnionFind.singletons(3000)
    Workers(n_threads).map(lambda part: union_find.merge(*part.T), np.split(pairs, 20))
    assert np.all(union_find.parent <= np.arange(3000))
    assert_array_equal(union_find.flatten(), lowest_in_component(pairs, 3000))


def test_a_chain_is_connected_only_by_its_last_link(rng):
    chain, union_find = rng.permutation(500), UnionFind.singletons(500)
    union_find.merge(chain[:-2], chain[1:-1])
    assert not union_find.is_connected()
    union_find.merge(chain[-2:-1], chain[-1:])
    assert union_find.is_connected()


def test_components_survive_a_change_of_order_and_back(rng):
    pairs, order = rng.integers(500, size=(300, 2)), rng.permutation(500).astype(np.int32)
    by_row = UnionFind.singletons(500)
    by_row.merge(*pairs[:150].T)
    by_position = by_row.reordered(order, [(0, 200), (200, 500)])
    by_position.merge_rows(pairs[150:])
    assert_array_equal(by_position.flatten(), lowest_in_component(np.argsort(order)[pairs], 500))
    by_row.merge_from(by_position)
    assert_array_equal(by_row.flatten(), lowest_in_component(pairs, 500))

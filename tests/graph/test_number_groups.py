"""Test the numbering of groups: the largest comes first, and of equals, that of the lowest row."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof._graph.labels import LARGE_GROUP_SIZE, number_groups
from sklearn_fof._graph.union_find import UnionFind
from sklearn_fof._runtime.parallel import BATCH_SIZE, Workers, batches

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("min_size", [1, 2, 5, LARGE_GROUP_SIZE + 1, 10**30])
@pytest.mark.parametrize(("n_threads", "dtype"), [(1, np.intp), (3, np.int32)])
def test_labels_and_sizes_equal_those_of_a_sort(min_size, n_threads, dtype, rng):
    """Large groups are ranked apart from the others, so sizes tie on both sides of that limit.

    The groups are spread over two batches of rows, and over many ranges of the union-find.
    """
    sizes = np.append(LARGE_GROUP_SIZE + np.repeat([-1, 0, 1, 500], 3), rng.integers(1, 9, 30_000))
    groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    n, first_rows = len(groups), np.unique(groups, return_index=True)[1]
    assert n > BATCH_SIZE
    order = rng.permutation(n).astype(np.int32)
    union_find = UnionFind(np.arange(n, dtype=np.int32), order, batches(n, 10_000))
    union_find.merge_rows(np.c_[np.arange(n), first_rows[groups]])

    found = number_groups(union_find, min_size, Workers(n_threads), np.empty(n, dtype))
    assert_array_equal(found.labels, oracle.numbered(groups, min(min_size, n)))
    assert found.sizes.tolist() == sorted(sizes[sizes >= min(min_size, n)], reverse=True)


@pytest.mark.parametrize("n", [1, 500, BATCH_SIZE + 1])
def test_the_copy_of_the_labels_takes_the_place_of_the_parents(n, rng):
    groups = rng.integers(0, n // 2 + 1, n)
    _, first_rows, codes = np.unique(groups, return_index=True, return_inverse=True)
    union_find = UnionFind.singletons(n)
    union_find.merge_rows(np.c_[np.arange(n), first_rows[codes]])

    assert number_groups(union_find, 2, Workers(3)).label_copy is None
    found = number_groups(union_find, 2, Workers(3), copies_labels=True)
    assert_array_equal(found.labels, oracle.numbered(groups, 2))
    assert_array_equal(found.label_copy, found.labels)
    assert found.label_copy is union_find.parent

"""The wide tree, the notes that replace copies of the forest, and the memory that they use."""

import mmap

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof._graph.union_find import UnionFind
from sklearn_fof._kdtree import build as tree
from sklearn_fof._kdtree import link as linking
from sklearn_fof._kernels.common.bitmask import LANES
from sklearn_fof._kernels.link.between_leaves import QUEUE_SIZE
from sklearn_fof._kernels.tree.layout import CHILD, FIRST_ROW, N_LANES, START, STOP
from sklearn_fof._runtime import memory
from sklearn_fof._runtime.parallel import Workers


@pytest.mark.parametrize("d", [1, 3, 7])
def test_children_share_out_their_parent_and_boxes_are_tight(d, monkeypatch, rng):
    monkeypatch.setattr(tree, "SUBTREE_COORDINATES", 3000)
    X = np.round(rng.standard_cauchy((20_000, d)), 1)
    built = tree.build_tree(X, np.ones(d), Workers(3))
    assert_array_equal(built.input_rows(), X)
    for node, box in zip(built.nodes, built.boxes.T, strict=False):
        rows = built.order[node[START] : node[STOP]]
        assert_array_equal(box, np.append(X[rows].min(axis=0), X[rows].max(axis=0)))
        assert node[FIRST_ROW] == rows.min() and 1 <= node[N_LANES] <= LANES
        if node[CHILD]:
            children = built.nodes[node[CHILD] : node[CHILD] + node[N_LANES]]
            assert [node[START], *children[:, STOP]] == [*children[:, START], node[STOP]]
        else:
            assert len(rows) == node[N_LANES]


@pytest.mark.parametrize("n_jobs", [1, 5])
def test_full_notes_go_on_in_another_round(n_jobs, monkeypatch, rng):
    """Two sheets fall in different subtrees, and each point has one friend, in the other."""
    assert linking.PENDING_UNION_SLOTS >= 4 * LANES * QUEUE_SIZE
    sheet = np.indices((1, 200, 200)).reshape(3, -1).T * 2.0
    order = rng.permutation(2 * len(sheet))
    X = np.vstack([sheet, sheet + np.array([1, 0, 0])])[order]
    built = tree.build_tree(X, np.array([1e-9, 1, 1]), Workers())
    monkeypatch.setattr("sklearn_fof._index.kdtree.build_tree", lambda *_: built)
    rounds, merge = [], UnionFind.merge
    monkeypatch.setattr(UnionFind, "merge", lambda *args: rounds.append(merge(*args)))
    labels = friends_of_friends(X, 1, n_jobs=n_jobs)
    assert_array_equal(labels, oracle.numbered(order % len(sheet)))
    assert len(rounds) > 2


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_copies_that_miss_by_less_than_the_sieve_can_tell(metric):
    X = np.repeat(np.float32([[0, 0], [1, 0]]), 400_000, axis=0)
    lengths = [0.8, 1 - 2e-9, 1 - 1e-9, 1]
    path = friends_of_friends_path(X, lengths, metric=metric)
    assert [labels.max() for labels in path] == [1, 1, 1, 0]


def test_queries_between_float32_copies_far_from_the_origin():
    X = np.repeat(np.float32([[1e6, 0], [1e6 + 1, 0]]), 200_000, axis=0)
    steps = np.linspace(-0.2, 1.2, 20_000)
    expected = np.select([abs(steps) <= 0.15, abs(steps - 1) <= 0.15], [0, 1], -1)
    assert_array_equal(
        FriendsOfFriends(0.15).fit(X).predict(np.c_[1e6 + steps, 0 * steps]), expected
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("boxsize", [None, 1.0])
def test_many_queries_equal_scipy(dtype, boxsize, rng):
    X, queries = (rng.random((2, 60_000, 3)) ** 2 * 0.99999).astype(dtype)
    fof = FriendsOfFriends(0.012, boxsize=boxsize, n_jobs=2).fit(X)
    nearest = cKDTree(X, boxsize=boxsize).query(queries, distance_upper_bound=0.012)[1]
    assert_array_equal(fof.predict(queries), np.append(fof.labels_, -1)[nearest])


def test_nearly_the_training_data_is_not_taken_for_it(rng):
    X = rng.random((500, 2))
    fof = FriendsOfFriends(0.01).fit(X)
    for row in range(0, 500, 37):
        moved = np.where(np.arange(500)[:, None] == row, 9, X)
        assert_array_equal(fof.predict(moved), np.where(moved[:, 0] == 9, -1, fof.labels_))


def test_a_refused_mapping_falls_back_on_numpy(monkeypatch, rng):
    def refuse(*args, **kwargs):
        raise OSError

    monkeypatch.setattr(mmap, "mmap", refuse)
    X = rng.random((100_000, 3))
    assert_array_equal(friends_of_friends(X, 0.01, n_jobs=2), oracle.by_scipy(X, 0.01))
    with pytest.raises(MemoryError):
        memory.temporary_array((2**60,), np.uint8)

"""Test the structure of the kd-tree, and the linking of its points.

A tree is divided into subtrees, which are separate tasks. A node has up to 32 lanes, which are its
children or, in a leaf, its points. The prefilter is the tree's SIMD test, which may pass too much
but never drops friends.
"""

import numpy as np
import oracle
import pytest
from instruments import WorkCounter, spy_on
from numpy.testing import assert_array_equal

from sklearn_fof import friends_of_friends, friends_of_friends_path
from sklearn_fof._graph.union_find import UnionFind
from sklearn_fof._index import kdtree
from sklearn_fof._kdtree import build, link
from sklearn_fof._kernels.common.bitmask import LANES
from sklearn_fof._kernels.link.between_leaves import QUEUE_SIZE
from sklearn_fof._kernels.tree.layout import CHILD, FIRST_ROW, N_LANES, START, STOP
from sklearn_fof._runtime.parallel import Workers

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("d", [1, 3, 7])
def test_children_partition_their_parent_and_boxes_are_tight(d, monkeypatch, rng):
    monkeypatch.setattr(build, "SUBTREE_COORDINATES", 3000)
    X = np.round(rng.standard_cauchy((20_000, d)), 1)
    tree = build.build_tree(X, np.ones(d), Workers(3))
    assert len(tree.subtrees) > 1
    assert_array_equal(tree.input_rows(), X)
    # The boxes end in columns of padding.
    for node, box in zip(tree.nodes, tree.boxes.T, strict=False):
        rows = tree.order[node[START] : node[STOP]]
        assert_array_equal(box, np.append(X[rows].min(axis=0), X[rows].max(axis=0)))
        assert node[FIRST_ROW] == rows.min() and 1 <= node[N_LANES] <= LANES
        if node[CHILD]:
            children = tree.nodes[node[CHILD] : node[CHILD] + node[N_LANES]]
            assert [node[START], *children[:, STOP]] == [*children[:, START], node[STOP]]
        else:
            assert len(rows) == node[N_LANES]


@pytest.mark.parametrize("n_jobs", [1, 2, 5])
def test_a_task_with_too_many_pending_unions_goes_on_in_another_round(n_jobs, monkeypatch, rng):
    """Two sheets fall in different subtrees, and each point has one friend, in the other.

    A task records its merges across subtrees as pending unions, in a table that is too small for
    all of these.
    """
    assert link.PENDING_UNION_SLOTS >= 4 * LANES * QUEUE_SIZE
    sheet = np.indices((1, 200, 200)).reshape(3, -1).T * 2.0
    order = rng.permutation(2 * len(sheet))
    X = np.vstack([sheet, sheet + np.array([1, 0, 0])])[order]
    # The tiny scale makes the first split fall between the sheets.
    tree = build.build_tree(X, np.array([1e-9, 1, 1]), Workers())
    monkeypatch.setattr(kdtree, "build_tree_in", lambda *_: tree)
    rounds = spy_on(monkeypatch, UnionFind, "merge", lambda union_find, *_: union_find)
    labels = friends_of_friends(X, 1, n_jobs=n_jobs)
    assert_array_equal(labels, oracle.numbered(order % len(sheet)))
    # A single thread merges at once, and so has no pending unions.
    assert len(rounds) > 2 if n_jobs > 1 else len(rounds) == 1
    assert rounds[0].order is tree.order, "The fit built a tree of its own."


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_duplicates_that_miss_by_less_than_the_prefilter_can_tell(metric, monkeypatch):
    work = WorkCounter(monkeypatch)
    X = np.repeat(np.float32([[0, 0], [1, 0]]), 400_000, axis=0)
    lengths = [0.8, 1 - 2e-9, 1 - 1e-9, 1]
    path = friends_of_friends_path(X, lengths, metric=metric)
    assert [labels.max() for labels in path] == [1, 1, 1, 0]
    assert 0 < work.coordinates_read < 1000 * X.size

"""Test the kd-tree on arrangements of points that have broken other programs."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof._kdtree.build import build_tree
from sklearn_fof._runtime.parallel import Workers


def n_groups(X, length, **params):
    """Return the number of groups that a fit finds."""
    return FriendsOfFriends(length, **params).fit(X).n_clusters_


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
@pytest.mark.parametrize("shape", [(100,), (60, 60), (45, 45, 45), (5,) * 5])
def test_a_lattice_links_at_its_spacing_and_not_just_below(shape, dtype):
    X = np.indices(shape).reshape(len(shape), -1).T.astype(dtype)
    assert n_groups(X, 1) == 1
    assert n_groups(X, np.nextafter(1, 0)) == len(X)


def test_near_boxes_do_not_make_friends(rng):
    """The boxes of two parallel segments are within the length, but none of their points are."""
    t = rng.uniform(0, 0.3, (500, 1))
    X = np.vstack([np.hstack([t, 0.3 - t]), np.hstack([t, 0.3 - t]) + 0.72])
    assert n_groups(X, 1) == 2


def test_a_node_wider_than_the_length_needs_a_link_inside():
    """The outer points are both near 0, but are joined only if there are points at 0."""
    assert n_groups(np.repeat([-0.9, 0, 0.9], 1000)[:, None], 1) == 1
    assert n_groups(np.repeat([-0.9, 0.9], 1000)[:, None], 1) == 2


@pytest.mark.parametrize("length", [0.3, 0.5, 2])
@pytest.mark.parametrize("d", [1, 3, 12])
@pytest.mark.filterwarnings("ignore:.*so all points are friends")
def test_long_links_in_a_box(length, d, rng):
    """At half the period or more, a point can be a friend through several of its images."""
    for n in 2, 5, 200:
        X = rng.random((n, d))
        expected = oracle.brute_force(X, length, boxsize=1)
        assert_array_equal(friends_of_friends(X, length, boxsize=1), expected)


def test_points_outside_the_box_are_wrapped(rng):
    X = rng.integers(0, 1024, (2000, 2)) / 128
    moved = X + 8 * rng.integers(-5, 6, X.shape)
    expected = oracle.brute_force(X, 0.15, boxsize=8)
    assert_array_equal(friends_of_friends(moved, 0.15, boxsize=8), expected)
    labels = friends_of_friends(np.c_[[8, 0, -1e-20, 20, 4, 8e30]], 1e-9, boxsize=8)
    assert labels.tolist() == [0, 0, 0, 1, 1, 0]


def test_float32_is_wrapped_without_rounding():
    X = np.array([[0.75], [0.05]], np.float32)
    distance = abs(float(X[0, 0]) % 0.7 - float(X[1, 0]))
    assert (n_groups(X, distance, boxsize=0.7), n_groups(X, distance * 0.99, boxsize=0.7)) == (1, 2)


def test_a_slab_wraps_on_its_periodic_axes_only():
    X = [[0.01, 0.5, 0.5], [0.99, 0.5, 0.5], [0.2, 0.01, 0.2], [0.2, 0.99, 0.2]]
    X += [[0.7, 0.7, 0.01], [0.7, 0.7, 0.99]]
    assert friends_of_friends(X, 0.05, boxsize=[1, 1, None]).tolist() == [0, 0, 1, 1, 2, 3]


def test_float32_far_from_the_origin():
    """In float32, the squares of these coordinates are too coarse to give the distances."""
    X = np.array([[4e5, 4e5], [4e5, 4e5 + 1], [4e5, 4e5 + 5]], np.float32)
    assert friends_of_friends(X, 2).tolist() == [0, 0, 1]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_outlier_changes_neither_the_groups_nor_the_size_of_the_tree(dtype, rng):
    X = rng.random((1_000_001, 3)).astype(dtype)
    X[-1] = 1e30
    assert_array_equal(friends_of_friends(X, 0.004)[:-1], oracle.by_scipy(X[:-1], 0.004))
    nodes = [len(build_tree(part, np.ones(3), Workers()).nodes) for part in (X, X[:-1])]
    assert nodes[0] < 1.1 * nodes[1]


@pytest.mark.parametrize(
    ("dtype", "exponent"),
    [(np.float32, -145), (np.float32, 120), *((np.float64, e) for e in (-1070, -600, 600, 1015))],
)
@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
def test_extreme_magnitudes_equal_brute_force(dtype, exponent, metric, rng):
    X = rng.integers(-100, 100, (500, 2)).astype(float)
    fof = FriendsOfFriends(np.ldexp(5.0, exponent), metric=metric)
    scaled = np.ldexp(X, exponent).astype(dtype)
    assert_array_equal(fof.fit_predict(scaled), oracle.brute_force(X, 5, metric=metric))
    assert_array_equal(fof.predict(scaled), fof.labels_)
    # The training rows get their stored labels. Only other input is searched for.
    assert_array_equal(fof.predict(scaled[1:]), fof.labels_[1:])
    assert np.isfinite(fof.cluster_centers_).all()


def test_differences_that_overflow():
    X = np.repeat([[-1.7e308], [1.7e308], [1.6e308]], 50, axis=0)
    assert n_groups(X, 1.7e308) == n_groups(X, 1.7e308, mode="approximate") == 2
    assert n_groups(np.c_[[0, 5e-324, 1e308]], 0) == 3


def test_scales_nested_over_many_decades(rng):
    """Any even grid over these points puts nearly all of them in one cell."""
    x = np.sort(10 ** rng.uniform(-300, 300, 400_000))
    for length in 1e-200, 1e100:
        order = rng.permutation(len(x))
        expected = oracle.numbered(np.cumsum(np.diff(x, prepend=0) > length)[order])
        assert_array_equal(friends_of_friends(x[order, None], length), expected)


@pytest.mark.parametrize("length", [0, 0.5, np.nextafter(1, 0)])
def test_many_duplicates_form_two_groups(length):
    X = np.c_[np.repeat([1.0, 2.0], 300_000), np.full(600_000, 7)]
    fof = FriendsOfFriends(length).fit(X)
    assert_array_equal(fof.labels_, X[:, 0] - 1)
    assert_array_equal(fof.predict(X + np.array([length / 4, 0])), fof.labels_)


def test_ten_million_friends_form_one_group(rng):
    assert not friends_of_friends(rng.random((10_000_000, 3), np.float32), 1, n_jobs=2).any()


@pytest.mark.parametrize("n_jobs", [1, 2, 7])
def test_a_long_chain_is_one_group(n_jobs, rng):
    """Every link is needed, and the chain passes through every subtree."""
    X = np.outer(rng.permutation(1_000_000), [0.6, 0.8]) * 0.999999
    assert n_groups(X, 1, n_jobs=n_jobs) == 1


def test_two_curved_sheets_that_just_miss_stay_apart(rng):
    """Two concentric caps are 1.001 apart, so at length 1 their boxes rule out few pairs."""
    directions = 1 + rng.uniform(-0.15, 0.15, (200_000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    outer = np.arange(200_000) % 2
    path = friends_of_friends_path(directions * (1 + 1.001 * outer[:, None]), [0.9, 1, 1.0011])
    assert_array_equal(path, [outer, outer, 0 * outer])


def test_inputs_with_too_few_points_to_link():
    assert friends_of_friends([[1.0, 2.0]], relative=True).tolist() == [0]
    fof = FriendsOfFriends(relative=True).fit(np.eye(3), linkable=[False] * 3)
    assert fof.labels_.tolist() == fof.predict(np.eye(3)).tolist() == [-1] * 3
    assert (fof.n_clusters_, fof.cluster_centers_.shape) == (0, (0, 3))
    assert friends_of_friends(np.eye(3), min_cluster_size=10**30).tolist() == [-1] * 3
    with pytest.raises(ValueError, match=r"0 sample\(s\)"):
        fof.fit(np.empty((0, 3)))

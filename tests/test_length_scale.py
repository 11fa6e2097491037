"""Test ``length_scale``, which divides each distance by the mean of its two points' factors.

The random tests against brute force are in `test_differential` and `index.test_combined`.
"""

import numpy as np
import oracle
import pytest
from instruments import traced_memory
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial import cKDTree

from sklearn_fof import (
    FriendsOfFriends,
    friends_graph,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.quick

# As spheres, the first two touch exactly, and the third is just clear of the second.
X, DIAMETERS = np.array([[0.0, 0], [3, 0], [5.75, 0]]), np.array([2.0, 4, 1])

ENTRY_POINTS = {
    "fit": lambda scale: FriendsOfFriends(1).fit(X, length_scale=scale),
    "function": lambda scale: friends_of_friends(X, 1, length_scale=scale),
    "path": lambda scale: friends_of_friends_path(X, [1], length_scale=scale),
    "hierarchy": lambda scale: friends_of_friends_linkage(X, length_scale=scale),
    "search": lambda scale: LinkingLengthSearch(None, [1]).fit(X, length_scale=scale),
    "graph": lambda scale: friends_graph(X, 1, length_scale=scale),
    "predict": lambda scale: ENTRY_POINTS["fit"](1).predict(X + 1, length_scale=scale),
}


def test_spheres_link_when_they_touch():
    assert friends_of_friends(X, 1, length_scale=DIAMETERS).tolist() == [0, 0, 1]
    assert friends_of_friends(X, np.nextafter(1, 0), length_scale=DIAMETERS).tolist() == [0, 1, 2]
    assert friends_of_friends_linkage(X, length_scale=DIAMETERS)[:, 2].tolist() == [1, 1.1]
    assert friends_graph(X, 1.1, length_scale=DIAMETERS).data.tolist() == [1, 1, 1.1, 1.1]


def test_one_scale_for_all_rows():
    assert friends_of_friends(X, 1, length_scale=2.75).tolist() == [1, 0, 0]


def test_the_nearest_point_is_the_one_of_least_scaled_distance():
    scales = DIAMETERS.copy()
    fof = FriendsOfFriends(1).fit(X, length_scale=scales)
    scales[:] = 1  # The fit has kept its own copy.
    distances, rows = fof.nearest_friend([[4.75, 0]], length_scale=1)
    assert (distances.tolist(), rows.tolist()) == ([0.7], [1])


def test_a_relative_length_is_multiplied_by_the_scales(rng):
    points, scales = rng.random((400, 2)) * 10, rng.uniform(0.5, 2, 400)
    fof = FriendsOfFriends(0.6, boxsize=10, relative=True).fit(points, length_scale=scales)
    matrix = oracle.distances(points, points, boxsize=10) / (np.add.outer(scales, scales) / 2)
    assert fof.linking_length_ == pytest.approx(0.3)
    assert_array_equal(fof.labels_, oracle.from_matrix(matrix, 0.3))


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize(
    "scale",
    [
        0,
        -1,
        np.inf,
        np.nan,
        "wide",
        [1, 1],
        [1, 0, 1],
        [1, np.nan, 1],
        [1, 1e200, 1],
        np.ones((3, 2)),
    ],
    ids=str,
)
def test_bad_scales_are_refused(entry_point, scale):
    with pytest.raises(ValueError, match="length_scale"):
        ENTRY_POINTS[entry_point](scale)


def test_a_row_that_takes_no_part_needs_no_valid_scale():
    fof = FriendsOfFriends(1).fit(X, length_scale=[2, 4, np.nan], linkable=[True, True, False])
    assert fof.labels_.tolist() == fof.predict(X).tolist() == [0, 0, -1]


@pytest.mark.parametrize(
    "metric", ["cosine", "cylinder", "canberra", "precomputed", lambda a, b: abs(a - b).sum()]
)
def test_a_metric_that_cannot_take_scales_is_refused(metric):
    with pytest.raises(ValueError, match=r"length_scale.*metric"):
        friends_of_friends(oracle.distances(X, X), 1, metric=metric, length_scale=DIAMETERS)


def test_sparse_points_are_taken_only_if_they_are_narrow():
    assert friends_of_friends(sparse.csr_array(X), 1, length_scale=DIAMETERS).tolist() == [0, 0, 1]
    with pytest.raises((ValueError, TypeError), match="length_scale"):
        friends_of_friends(sparse.eye(3, 1000, format="csr"), 1, length_scale=DIAMETERS)


@pytest.mark.parametrize("largest", [10, 40, 1000])
def test_many_spheres_and_one_large_one_in_a_box(largest, rng):
    n, side = 40_000, 60
    points, diameters = rng.random((n, 3)) * side, (1 - 0.99 * rng.random(n)) ** (-1 / 3)
    pairs = cKDTree(points, boxsize=side).query_pairs(diameters.max(), output_type="ndarray")
    pairs = np.vstack([pairs, np.column_stack([np.zeros(n, int), np.arange(n)])])
    diameters[0], offsets = largest, np.abs(points[pairs[:, 0]] - points[pairs[:, 1]])
    distances = np.linalg.norm(np.minimum(offsets, side - offsets), axis=1)
    expected = oracle.from_pairs(pairs[distances <= diameters[pairs].mean(axis=1)], n)
    for n_jobs in (1, 3):
        labels = friends_of_friends(points, 1, boxsize=side, length_scale=diameters, n_jobs=n_jobs)
        assert_array_equal(labels, expected)


def test_memory_is_linear_in_the_rows(rng):
    points, scales = rng.random((100_000, 3)), rng.uniform(1, 3, 100_000)
    with traced_memory() as traced:  # There are over 100 million pairs of friends.
        labels = friends_of_friends(points, 0.1, length_scale=scales)
    assert not labels.any() and traced.peak < 200 * len(points)

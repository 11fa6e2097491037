"""Test periodic triclinic cells. Their random cases are in ``test_differential.py``.

A cell has one vector to a row, or zeros for an open direction. An image of a point is that point
moved by whole multiples of the vectors, and distances are measured to the nearest image.
"""

import pickle

import numpy as np
import oracle
import pytest
from instruments import WorkCounter
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.stats import ortho_group
from sklearn.metrics import silhouette_score

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
    group_catalog,
)
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

CELL = np.array([[10.0, 0, 0], [4, 9, 0], [-3, 4, 8]])
DODECAHEDRON = np.array([[10, 0, 0], [0, 10, 0], [5, 5, 50**0.5]])

CELLS = {
    "triangular": CELL,
    "left-handed": CELL[[1, 0, 2]],
    "mirrored diagonal": np.diag([10.0, -9, 8]),
    "rotated": CELL @ ortho_group.rvs(3, random_state=0),
    "dodecahedron": DODECAHEDRON,
    "face-centred": 7 * (1.0 - np.eye(3)),
    "body-centred": 6 * (1.0 - 2 * np.eye(3)),
    "sheared": np.array([[10.0, 0, 0], [17, 6, 0], [-14, 9, 7]]),
    "slab": CELL * [[1], [0], [1]],
    "wire": CELL * [[0], [0], [1]],
    "hexagonal plane": np.array([[10, 0], [-5, 75**0.5]]),
    "phase space": np.pad(CELL, (0, 3)),
}


@pytest.mark.parametrize("name", CELLS)
@pytest.mark.parametrize("layout", ["cell", "box", "scattered"])
def test_cells_equal_brute_force(name, layout, rng):
    """The points fill the cell, or an orthorhombic box, or are scattered over many cells."""
    cell, X = CELLS[name], rng.random((90, len(CELLS[name])))
    X = X * np.abs(cell).max(axis=0).clip(4) if layout == "box" else X @ cell + X
    X += rng.integers(-50, 50, X.shape) @ cell * (layout == "scattered")
    matrix, queries = oracle.distances(X, X, boxsize=cell), rng.normal(0, 8, (40, len(cell)))
    heights = oracle.merge_heights(matrix)
    lengths = (heights[:-1] + heights[1:])[::11] / 2
    expected = [oracle.from_matrix(matrix, length) for length in lengths]
    assert_array_equal(friends_of_friends_path(X, lengths, boxsize=cell), expected)

    fof = FriendsOfFriends(length := lengths[-2], boxsize=cell, min_samples=3).fit(X)
    assert_array_equal(fof.labels_, oracle.from_matrix(matrix, length, min_samples=3))
    core = fof.core_sample_indices_
    near = oracle.attached(
        oracle.distances(queries, X[core], boxsize=cell), fof.labels_[core], length
    )
    assert_array_equal(fof.predict(queries), near)
    assert_array_equal([fof.predict([query])[0] for query in queries[:8]], near[:8])
    assert_array_equal(pickle.loads(pickle.dumps(fof)).predict(sparse.csr_array(queries)), near)

    found = friends_of_friends_linkage(X, boxsize=cell, return_edges=True)
    oracle.assert_hierarchy(*found, matrix, atol=1e-11)


@pytest.mark.parametrize("name", CELLS)
def test_any_pair_is_measured_to_its_nearest_image(name, rng):
    """Most pairs are over half the least width apart, where rounding picks a wrong image."""
    cell = CELLS[name]
    for pair in rng.normal(0, 10, (25, 2, len(cell))):
        distance = oracle.distances(pair, pair, boxsize=cell)[0, 1]
        path = friends_of_friends_path(
            pair, distance * np.array([1 - 1e-12, 1 + 1e-12]), boxsize=cell
        )
        assert path.tolist() == [[0, 1], [0, 0]]


@pytest.mark.parametrize("length", [4.6, 5.5])
def test_a_friend_counts_once_however_many_images_are_near(length, rng):
    X = rng.random((40, 3)) @ CELL
    matrix = oracle.distances(X, X, boxsize=CELL)
    min_samples = int(np.median((matrix <= length).sum(axis=1))) + 1
    fof = FriendsOfFriends(length, boxsize=CELL, min_samples=min_samples).fit(X)
    core = oracle.core_points(matrix, length, min_samples)
    assert 0 < core.sum() < len(X)
    assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))


def test_two_cells_of_one_lattice_give_the_same_labels(rng):
    X, sheared = rng.random((500, 3)) @ CELL, [[1, 0, 0], [10**5, 1, 0], [-777, 10**4, 1]] @ CELL
    labels = friends_of_friends(X, 0.9, boxsize=CELL)
    assert labels.max() < friends_of_friends(X, 0.9).max()
    assert_array_equal(friends_of_friends(X, 0.9, boxsize=sheared), labels)


@pytest.mark.parametrize("cells_away", [2.0**20, 2.0**44, 2.0**900])
def test_points_may_lie_anywhere(cells_away):
    X = np.array([[0.25, 0, 0], [3, -2, 5] @ CELL * cells_away, [0.5, 0.125, 0]])
    fof = FriendsOfFriends(0.25, boxsize=CELL).fit(X)
    assert fof.labels_.tolist() == [0, 0, 1]
    assert fof.predict(-X[1:2]).tolist() == [0]
    assert oracle.distances(fof.cluster_centers_[:1], [[0.125, 0, 0]], boxsize=CELL) < 1e-6
    assert friends_of_friends_linkage(X, boxsize=CELL)[0, 2] == 0.25


def test_a_pair_that_crosses_no_face_is_measured_as_in_open_space(rng):
    """Moving these points into the cell would round them."""
    for pair in rng.normal(0, 0.1, (50, 2, 3)):
        distance = oracle.distances(pair, pair)[0, 1]
        X = np.vstack([pair, [[30, 30, 33]]])
        path = friends_of_friends_path(
            X, [np.nextafter(distance, 0), distance], boxsize=DODECAHEDRON
        )
        assert path.tolist() == [[0, 1, 2], [0, 0, 1]]


def test_a_tie_across_a_face_is_linked_in_either_order(rng):
    n_across = 0
    for pair in rng.normal(0, 10, (30, 2, 3)):
        distance = friends_of_friends_linkage(pair, boxsize=DODECAHEDRON)[0, 2]
        lengths = [np.nextafter(distance, 0), distance]
        path = friends_of_friends_path(pair[::-1], lengths, boxsize=DODECAHEDRON)
        assert path.tolist() == [[0, 1], [0, 0]]
        n_across += distance < 0.99 * oracle.distances(pair, pair)[0, 1]
    assert n_across > 20


@pytest.mark.parametrize("layout", ["cell", "scattered"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_many_points_equal_scipy_on_their_images(layout, dtype, rng):
    """SciPy gets the points, and their images that lie within 5% of a width of the cell."""
    X = rng.random((60_000, 3)) @ CELL
    moves = rng.integers(-2, 3, X.shape) @ CELL * (layout == "scattered")
    given = (X + moves).astype(dtype)
    images = (given - moves)[:, None] + (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ CELL
    rows, which = np.nonzero(np.abs(images @ np.linalg.inv(CELL) - 0.5).max(axis=2) < 0.55)
    pairs = cKDTree(images[rows, which]).query_pairs(0.19, output_type="ndarray")
    labels = friends_of_friends(given, 0.19, boxsize=CELL, n_jobs=2)
    assert_array_equal(labels, oracle.from_pairs(rows[pairs], len(X)))


@pytest.mark.parametrize("min_samples", [1, 5])
def test_duplicates_that_just_miss_across_a_face_need_little_work(min_samples, monkeypatch):
    work = WorkCounter(monkeypatch)
    X = np.repeat([[0.25, 0, 0], [9.75, 0, 0]], 100_000, axis=0)
    fof = FriendsOfFriends(np.nextafter(0.5, 0), boxsize=CELL, min_samples=min_samples)
    assert fof.fit(X).cluster_sizes_.tolist() == [100_000] * 2
    assert_array_equal(fof.predict(X[::2] - CELL[1]), fof.labels_[::2])
    assert fof.set_params(linking_length=0.5).fit(X).n_clusters_ == 1
    assert 0 < work.coordinates_read < 1000 * X.size
    assert 0 < work.pairs_measured < 10 * len(X)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize(
    ("boxsize", "periods"),
    [
        (np.diag([1, 2, 0.7]), [1, 2, 0.7]),
        (np.diag([1, 0, np.inf]), [1, None, None]),
        ([[0, 2, 0], [1, 0, 0], [0, 0, 0]], [1, 2, None]),
        ([[1, 0, 0], [0, 2, 0], [0, 0, None]], [1, 2, None]),
        (np.zeros((3, 3)), np.array(None)),
        ([1, 2, 0.7, 90, 90, 90], [1, 2, 0.7]),
        ([1, 2, None, 90, 90, 90], [1, 2, None]),
    ],
)
def test_an_orthorhombic_cell_equals_its_periods(boxsize, periods, metric, rng):
    X, params = rng.integers(-20, 20, (300, 3)) * 0.1, {"metric": metric}
    cell, box = (FriendsOfFriends(0.1, boxsize=b, **params).fit(X) for b in (boxsize, periods))
    assert 1 < box.n_clusters_ < len(X)
    assert_array_equal(cell.labels_, box.labels_)
    assert_array_equal(cell.cluster_centers_, box.cluster_centers_)


def test_six_numbers_are_lengths_and_angles(rng):
    lengths = np.linalg.norm(CELL, axis=1)
    a, b, c = CELL / lengths[:, None]
    six, X = [*lengths, *np.degrees(np.arccos([b @ c, a @ c, a @ b]))], rng.random((50, 3)) * 20
    linkages = (friends_of_friends_linkage(X, boxsize=boxsize) for boxsize in (six, CELL))
    assert_allclose(*linkages)


def test_six_numbers_are_periods_on_six_features():
    assert friends_of_friends([[0] * 6, [0.9] * 6], 0.3, boxsize=[1] * 6).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("cell", "scales", "volume"),
    [
        (CELL, None, 720),
        (CELL[[1, 0, 2]], [1, 2, 4], 90),
        (CELL * [[1], [1], [0]], None, 90 * 3),
        (CELL * [[1], [0], [1]], None, 10 * (8 * 1 + 4 * 3)),
    ],
)
def test_a_relative_length_takes_the_volume_of_the_cell(cell, scales, volume):
    X = np.array([[0, 1, 0], [50, 0, 3], [-7, 0.5, 1.5]])
    fof = FriendsOfFriends(0.2, relative=True, boxsize=cell, feature_scale=scales).fit(X)
    assert_allclose(fof.linking_length_, 0.2 * (volume / 3) ** (1 / 3))


def test_search_and_scorer_see_across_the_faces(rng):
    truth = np.repeat([0, 1], [60, 40])
    X = (np.array([[0, 0, 0], [0.5, 0.5, 0]])[truth] + rng.normal(0, 0.02, (100, 3))) % 1 @ CELL
    for options in {}, {"n_clusters": 2}, {"scoring": "silhouette"}:
        search = LinkingLengthSearch(FriendsOfFriends(boxsize=CELL), **options).fit(X)
        assert_array_equal(search.labels_, truth)
    score = silhouette_score(oracle.distances(X, X, boxsize=CELL), truth, metric="precomputed")
    assert_allclose(cluster_scorer()(search, X), score)
    with pytest.raises(ValueError, match="cannot respect the boxsize"):
        cluster_scorer("calinski_harabasz")(search, X)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"boxsize": [[1, 2, 3], [4, 5, 6], [7, 8, 9]]}, "boxsize is singular"),
        ({"boxsize": np.arange(1, 10, dtype="f4").reshape(3, 3) / 10}, "boxsize is singular"),
        ({"boxsize": [[1, 0, 0], [2, 0, 0], [0, 0, 0]]}, "boxsize is singular"),
        ({"boxsize": [[1, 0, 0], [1, 1e-13, 0], [0, 0, 1]]}, "boxsize is as good as singular"),
        ({"boxsize": [1, 1, 1, 120, 120, 120]}, "boxsize.*singular"),
        ({"boxsize": [1, 1, 1, 30, 30, 90]}, "boxsize.*singular"),
        ({"boxsize": [1, 1, 1, 1.57, 1.57, 1.05]}, "boxsize.*radians or tilt factors"),
        ({"boxsize": [1, 1, 1, 0, -0.5, 0.2]}, "boxsize.*radians or tilt factors"),
        ({"boxsize": [1, 1, 1, 90, 90, 180]}, "boxsize.*between 0 and 180"),
        ({"boxsize": [1, 1, 1, 90, 90, np.nan]}, "boxsize.*between 0 and 180"),
        ({"boxsize": [1, -1, 1, 90, 90, 60]}, "boxsize must be above 0"),
        ({"boxsize": [0, 0, 0, 90, 90, 90]}, "lengths of boxsize are 0"),
        ({"boxsize": CELL[:2]}, r"boxsize must be.*\(3, 3\).*got shape \(2, 3\)"),
        ({"boxsize": np.eye(2)}, r"boxsize must be.*got shape \(2, 2\)"),
        ({"boxsize": np.eye(3, dtype=bool)}, "boxsize must hold numbers"),
        ({"boxsize": CELL + np.diag([0, 0, np.inf])}, "boxsize must be finite"),
        ({"boxsize": np.diag([1, np.nan, 1])}, "boxsize must be finite"),
        ({"boxsize": CELL * 1e80}, "boxsize must be finite"),
        ({"boxsize": CELL, "metric": "manhattan"}, "tilted boxsize.*metric='manhattan'"),
        ({"boxsize": CELL, "metric": "cylinder"}, "tilted boxsize.*metric='cylinder'"),
        ({"boxsize": CELL, "metric": "cosine"}, "tilted boxsize.*metric='cosine'"),
        ({"boxsize": CELL, "feature_scale": 1e-80}, "tilted boxsize, feature_scale"),
        ({"boxsize": CELL * [[1], [1], [0]], "relative": True}, "relative=True needs a volume"),
    ],
)
def test_bad_cells_are_refused(params, message):
    with pytest.raises(ValueError, match=message):
        FriendsOfFriends(**params).fit([[0, 0, 1], [1, 2, 1]])


def test_a_tilted_cell_has_at_most_three_periodic_directions():
    with pytest.raises(ValueError, match="boxsize may have at most 3 periodic directions; got 4"):
        FriendsOfFriends(boxsize=np.tri(4)).fit(np.eye(4))


def test_a_point_that_float64_cannot_place_is_refused():
    with pytest.raises(ValueError, match="X lies so far along an open direction of boxsize"):
        friends_of_friends([[0, 0], [1e18, -1e18]], 0.1, boxsize=[[1, 1], [0, 0]])
    far = [[0.05, 0, 1e300], [3.95, 9, 1e300], [0, 0, -1e300]]
    assert friends_of_friends(far, 0.2, boxsize=CELL * [[1], [1], [0]]).tolist() == [0, 0, 1]


def test_a_length_beyond_the_cell_is_warned_of(rng):
    with pytest.warns(UserWarning, match="all points are friends"):
        assert not friends_of_friends(rng.normal(0, 99, (9, 3)), 1e250, boxsize=CELL).any()


@pytest.mark.parametrize(
    "cell",
    [
        np.diag([40.0] * 3) + 5e-16 * np.tri(3, k=-1),
        np.float32(np.diag([40] * 3) - 1.7e-6 * np.tri(3, k=-1)),
        np.float32(np.diag([40] * 3) - 1.7e-6 * np.tri(3, k=-1)).tolist(),
        np.float32([40, 40, 40, 90.00001, 90, 90]),
    ],
)
@pytest.mark.parametrize("how", ["cylinder", "manhattan", "dask"])
def test_a_cell_tilted_by_rounding_is_a_box_where_cells_are_refused(cell, how, rng):
    X, really_tilted = 40 * rng.random((300, 3)), np.diag([40.0] * 3) + 1e-9 * np.tri(3, k=-1)

    def results(boxsize):
        if how != "dask":
            return FriendsOfFriends(4, metric=how, boxsize=boxsize).fit_predict(X)
        points = pytest.importorskip("dask.array").from_array(X, 100)
        from sklearn_fof.distributed import DaskFriendsOfFriends

        labels = DaskFriendsOfFriends(4, boxsize=boxsize).fit_predict(points)
        return np.asarray(group_catalog(points, labels, boxsize=boxsize).center)

    assert_allclose(results(cell), results(40), rtol=0, atol=1e-10)
    with pytest.raises(ValueError, match="tilted"):
        results(really_tilted)


@pytest.mark.parametrize("gamma", [90, 60])
def test_a_length_of_0_among_six_numbers_is_an_open_direction(gamma, rng):
    X = 5 * rng.random((200, 3))
    slab, expected, periodic = (
        FriendsOfFriends(0.6, boxsize=[5, 5, height, 90, 90, gamma]).fit_predict(X)
        for height in (0, 100, 5)
    )
    assert np.array_equal(slab, expected) and not np.array_equal(slab, periodic)

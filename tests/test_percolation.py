"""Test ``wraps_`` and ``images_``, which say how the groups of a fit lie in a periodic box.

`percolation_oracle` defines the terms, and gives the right answers.
"""

import inspect
import pickle

import numpy as np
import oracle
import percolation_oracle as reference
import pytest
from forcing import force_small_subtrees
from ids_and_scales import IdsAndScales
from instruments import spy_on, traced_memory
from numpy.testing import assert_allclose, assert_array_equal
from roles import draw_roles
from scipy.spatial import cKDTree
from seeds import seeds
from sklearn.exceptions import NotFittedError
from tree_cases import draw_flat_case, draw_length, draw_triclinic_case, equivalent_cell

from sklearn_fof import FriendsOfFriends
from sklearn_fof._index import periodic_links
from sklearn_fof._kdtree import build

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

SEEDS = seeds(cost=3)
SEEDS_PER_TEST = 250
TILTED = np.array([[10.0, 0, 0], [4, 10, 0], [-3, 2, 10]])


def draw_periodic_case(rng):
    """Return points, their periodic box or cell, and the other arguments that define distances."""
    while True:
        X, norm = (draw_triclinic_case if rng.random() < 0.4 else draw_flat_case)(rng)
        if np.isfinite(boxsize := norm.pop("boxsize", np.inf)).any():
            return X[:120], boxsize, norm | {"metric": str(norm["metric"])}


def draw_must_link(rng, X, cell, by_row, roles, norm):
    """Return ids for ``must_link`` and their links, or None and no links if an image is a tie."""
    ids = rng.integers(-3 * len(X), rng.integers(1, len(X) // 4 + 2), len(X))
    true_roles = by_row.restrict(roles | {"must_link": ids})
    is_linkable = true_roles.get("linkable", ~true_roles.get("attachable", np.False_))
    pairs = reference.must_link_pairs(np.where(is_linkable, true_roles["must_link"], -1))
    links = [reference.nearest_link(X, cell, *pair, **norm) for pair in pairs]
    return (None, []) if any(link is None for link in links) else (ids, links)


def check_case(rng):
    """Draw a periodic case, and check both attributes. Return whether any group wraps."""
    X, boxsize, norm = draw_periodic_case(rng)
    cell, by_row = reference.as_cell(boxsize, X.shape[1]), IdsAndScales()
    if rng.random() < 0.4:
        by_row = IdsAndScales.draw(rng, len(X), norm["metric"] != "cylinder")
    roles, min_samples = draw_roles(rng, len(X)), int(rng.choice([1, 1, 1, 2, 4]))
    distances = oracle.distances(X, X, boxsize=boxsize, **norm)
    matrix = by_row.apply(distances)
    length = draw_length(rng, by_row._replace(codes=None).apply(distances), ties=True)
    if rng.random() < 0.4:  # This is a length near a period, so that points meet several images.
        period = rng.choice(reference.lengths(cell[cell.any(axis=1)], **norm))
        length = period * rng.choice([0.25, 0.5, 1, rng.uniform(0.1, 1), rng.uniform(1, 3)])
    masks, links = [by_row.restrict(roles).get(name) for name in ("linkable", "attachable")], None
    while links is None:
        is_core = oracle.core_points(matrix, length, min_samples, *masks)
        pairs = np.nonzero(np.triu(matrix <= length) & is_core & is_core[:, None])
        links = reference.find_links(X, cell, *pairs, length, by_row.scales, 100_000, **norm)
        length = length / 2 if links is None else length
    if min_samples == 1 and rng.random() < 0.25:
        roles["must_link"], bound = draw_must_link(rng, X, cell, by_row, roles, norm)
        for link in bound:
            links = links.plus(link)

    # The user may give other vectors for the same lattice, and the columns then stand for those.
    given = cell
    if np.ndim(boxsize) == 2:
        boxsize = given = equivalent_cell(rng, cell)
    elif rng.random() < 0.3 and norm["metric"] == "euclidean":
        boxsize = given = rng.permutation(cell)
    to_columns = np.rint(cell @ reference.duals(given)).astype(int)
    links = links._replace(shifts=links.shifts @ to_columns)

    def fit(n_jobs):
        fof = FriendsOfFriends(length, boxsize=boxsize, min_samples=min_samples, **norm)
        fof.set_params(min_cluster_size=min_cluster_size, n_jobs=n_jobs)
        return fof.fit(X, **roles, **by_row.arguments)

    min_cluster_size = int(rng.choice([1, 1, 3]))
    fof = fit(n_jobs=1)
    fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.2 else fof
    reference.assert_percolation(fof, links, is_core)
    assert not fof.images_[:, ~given.any(axis=1)].any()

    if len(rows := np.flatnonzero(~is_core & (fof.labels_ >= 0))):
        cores = fof.nearest_friend(X, **by_row.arguments)[1][rows]
        attachments = reference.Links(cores, rows, fof.images_[rows] - fof.images_[cores])
        apart = reference.lengths(attachments.offsets(X, given), **norm)
        assert_allclose(apart, distances[cores, rows], rtol=1e-12)
    if rng.random() < 0.3:
        assert_array_equal(fit(n_jobs=3).images_, fit(n_jobs=1).images_)
    return fof.wraps_.any()


@pytest.mark.parametrize("first", SEEDS[::SEEDS_PER_TEST])
def test_random_cases_equal_brute_force(first, monkeypatch):
    usual, usual_ghosts = build.SUBTREE_COORDINATES, periodic_links.MAX_GHOSTS_PER_POINT
    force_small_subtrees(monkeypatch)
    small, outcomes = build.SUBTREE_COORDINATES, []
    searches = ["among_ghosts", "among_all_friends"]
    calls = [spy_on(monkeypatch, periodic_links.LinkSearch, name) for name in searches]
    for seed in range(first, min(first + SEEDS_PER_TEST, SEEDS.stop)):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(build, "SUBTREE_COORDINATES", rng.choice([small, usual]))
        max_ghosts = rng.choice([-1, usual_ghosts, usual_ghosts])
        monkeypatch.setattr(periodic_links, "MAX_GHOSTS_PER_POINT", max_ghosts)
        try:
            outcomes.append(check_case(rng))
        except Exception as error:
            error.add_note(f"Case {seed}")
            raise
    assert len(outcomes) < 100 or (all(calls) and 0.1 < np.mean(outcomes) < 0.9)


@pytest.mark.parametrize(("n_features", "threshold"), [(2, 1.1985), (3, 0.8676)])
def test_uniform_points_near_the_percolation_threshold(n_features, threshold, rng):
    """The thresholds, in mean separations, are those of overlapping discs and spheres."""
    n, cell, outcomes = 4000, np.eye(n_features), []
    for factor in np.linspace(0.94, 1.06, 13):
        X, length = rng.random((n, n_features)), factor * threshold * n ** (-1 / n_features)
        pairs = cKDTree(X, boxsize=1).query_pairs(length, output_type="ndarray")
        fof = FriendsOfFriends(length, boxsize=1).fit(X)
        reference.assert_percolation(fof, reference.rounded_links(X, cell, *pairs.T), X[:, 0] < 1)
        outcomes.append(int(fof.wraps_.any(axis=0).sum()))
    assert (outcomes[0], outcomes[-1]) == (0, n_features)


def chain(end, step=0.2):
    """Return points at most ``step`` apart, from near the origin to that point plus ``end``."""
    return 0.3 + np.linspace(0, end, int(np.linalg.norm(end) / step) + 2)


@pytest.mark.quick
@pytest.mark.parametrize("cell", [10 * np.eye(3), TILTED], ids=["box", "cell"])
@pytest.mark.parametrize("shift", [(1, 0, 0), (1, 1, 0), (1, -1, 1), (0, 3, -2)])
def test_a_closed_chain_wraps_in_each_direction_of_its_shift(cell, shift):
    fof = FriendsOfFriends(0.25, boxsize=cell).fit(chain(shift @ cell))
    assert fof.wraps_.tolist() == [[step != 0 for step in shift]]


@pytest.mark.quick
@pytest.mark.parametrize("cell", [10 * np.eye(3), TILTED], ids=["box", "cell"])
def test_a_chain_longer_than_the_box_does_not_wrap_and_is_put_in_one_piece(cell, rng):
    whole = rng.permutation(chain([4.3, 0.5, 0.2] @ cell))
    X = whole - np.floor(whole @ np.linalg.inv(cell)) @ cell
    fof = FriendsOfFriends(0.25, boxsize=cell).fit(X)
    assert fof.wraps_.tolist() == [[False] * 3]
    assert_allclose(X + fof.images_ @ cell, whole - whole[0] + X[0], atol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("X", "length", "expected"),
    [
        ([[0, 0], [4, 0]], 5.9, [False, False]),
        ([[0, 0], [4, 0]], 6, [True, False]),
        ([[0, 0]], np.nextafter(10, 0), [False, False]),
        ([[0, 0]], 10, [True, False]),
        ([[0, 0]], 20, [True, True]),
        ([[0, 0], [3, 3]], 1e300, [True, True]),
    ],
)
def test_a_length_above_half_of_the_box_links_further_images(X, length, expected):
    assert FriendsOfFriends(length, boxsize=[10, 20]).fit(X).wraps_.tolist() == [expected]


@pytest.mark.quick
def test_must_link_binds_each_row_to_the_nearest_image_of_the_previous_one():
    X, fof = np.array([[1.0], [5], [9], [3], [1.1]]), FriendsOfFriends(0.5, boxsize=10)
    assert fof.fit(X[:4], must_link=[0] * 4).images_.tolist() == [[0], [0], [0], [1]]
    assert fof.wraps_.tolist() == [[False]]
    assert fof.fit(X, must_link=[0] * 5).wraps_.tolist() == [[True]]


@pytest.mark.quick
def test_many_periodic_axes(rng):
    """A point near every face would have 2**30 ghosts."""
    X = rng.choice([0.001, 0.999], (200, 30))
    fof = FriendsOfFriends(0.1, boxsize=1).fit(X)
    assert fof.wraps_.tolist() == [[False] * 30]
    assert np.ptp(X + fof.images_, axis=0).max() < 0.003


@pytest.mark.quick
def test_a_fit_with_only_noise():
    fof = FriendsOfFriends(0.1, boxsize=1, min_cluster_size=5).fit([[0.0, 3], [0.95, 0]])
    assert (fof.wraps_.shape, fof.images_.tolist()) == ((0, 2), [[0, 0], [0, 0]])


@pytest.mark.parametrize("cell", [10 * np.eye(3), TILTED], ids=["box", "cell"])
def test_memory_is_linear_in_the_rows_however_many_links_there_are(cell, rng):
    X = rng.random((100_000, 3)) @ cell
    fof = FriendsOfFriends(3, boxsize=cell).fit(X)  # Each point has 11,000 friends.
    with traced_memory() as traced:
        assert fof.wraps_.all()
    assert traced.peak < 1500 * len(X)


@pytest.mark.quick
@pytest.mark.parametrize("name", ["images_", "wraps_"])
@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({}, "no periodic boxsize"),
        ({"boxsize": np.inf}, "no periodic boxsize"),
        ({"boxsize": 10, "mode": "approximate"}, "mode='approximate'"),
    ],
)
def test_the_error_says_why_an_attribute_is_missing(name, params, reason):
    fof = FriendsOfFriends(**params)
    with pytest.raises((NotFittedError, AttributeError)):
        getattr(fof, name)
    with pytest.raises(AttributeError, match=f"no {name}.*{reason}"):
        getattr(fof.fit([[0.0], [1.0]]), name)
    assert name not in dict(inspect.getmembers(fof))


@pytest.mark.quick
def test_the_attributes_describe_the_last_fit_whatever_changes_later():
    X, fof = np.array([[0.1], [9.9]]), FriendsOfFriends(0.5, boxsize=10)
    fof.fit(X).set_params(boxsize=None, mode="approximate", linking_length=50)
    X[:] = 5
    assert (fof.images_.tolist(), fof.wraps_.tolist()) == ([[0], [-1]], [[False]])
    assert fof.set_params(boxsize=10, mode="exact").fit(X).wraps_.tolist() == [[True]]


@pytest.mark.quick
def test_a_point_too_far_from_the_box_for_its_shift_to_be_exact():
    with pytest.raises(AttributeError, match="periods or more from the box"):
        _ = FriendsOfFriends(0.5, boxsize=1).fit([[0.0], [1e30]]).images_

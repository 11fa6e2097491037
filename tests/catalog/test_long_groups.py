"""Test groups that are longer than their periodic box, and yet do not touch their own images."""

import numpy as np
import pytest
from instruments import spy_on
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends, group_catalog, unwrap_groups
from sklearn_fof._catalog import unwrap
from sklearn_fof.datasets import make_halos

CHAIN = np.arange(30)[:, None] * [0.5, 0.25, 0]
TILTED = np.diag([10.0] * 3) + 1e-9 * np.tri(3, k=-1)
CELL = np.array([[10.0, 0, 0], [4, 9, 0], [-3, 4, 8]])

# Each entry is a boxsize and its lattice vectors.
BOXES = {
    "cube": (10, np.diag([10.0] * 3)),
    "slab": ([10, None, 7], np.diag([10.0, 0, 7])),
    "tilted": (TILTED, TILTED),
    "cell": (CELL, CELL),
}


def coils(rng, vectors, count, n_beads=300):
    """Return stiff random walks with bonds of 0.3, each further than that from its own images."""
    found, steps = [], np.indices([7] * 3).reshape(3, -1).T - 3
    moves = np.unique(steps @ vectors, axis=0)
    while len(found) < count:
        bonds = np.repeat(rng.normal(size=(n_beads // 10, 3)), 10, axis=0)
        coil = np.cumsum(0.3 * bonds / np.linalg.norm(bonds, axis=1, keepdims=True), axis=0)
        images = np.concatenate(coil + moves[moves.any(axis=1), None])
        if cKDTree(coil).query(images, distance_upper_bound=1)[0].min() > 0.31:
            found.append(coil + 10 * rng.random(3))
    return found


def assert_measured_intact(catalog, parts, vectors):
    radii = [part.var(axis=0).sum() ** 0.5 for part in parts]
    assert_allclose(np.asarray(catalog.gyration_radius), radii)
    moves = np.asarray(catalog.center) - [part.mean(axis=0) for part in parts]
    assert_allclose(np.round(moves @ np.linalg.pinv(vectors)) @ vectors, moves, atol=1e-8)


@pytest.mark.parametrize("boxsize", [10, [10, 10, None], [10, 10, 0.1], TILTED])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_straight_chain(boxsize, dtype):
    X, labels = (CHAIN % 10).astype(dtype), np.zeros(30, int)
    catalog = group_catalog(X, labels, boxsize=boxsize)
    assert_allclose(catalog.gyration_radius, 4.8385, atol=1e-4)
    assert not catalog.spans_box[0]
    assert_allclose(unwrap_groups(X, labels, boxsize=boxsize), CHAIN, atol=1e-6)
    fof = FriendsOfFriends(0.6, boxsize=boxsize).fit(X)
    assert_allclose(fof.cluster_centers_, [CHAIN.mean(axis=0)], atol=1e-6)


@pytest.mark.parametrize("name", BOXES)
def test_random_coils(name, rng):
    boxsize, vectors = BOXES[name]
    parts = coils(rng, vectors, 25)
    assert sum(np.ptp(part[:, 0]) > 10 for part in parts) > 5
    order = rng.permutation(25 * 300)
    intact, labels = np.vstack(parts)[order], order // 300
    X = intact + rng.integers(-2, 3, intact.shape) @ vectors
    catalog = group_catalog(X, labels, boxsize=boxsize)
    assert_measured_intact(catalog, parts, vectors)
    means = np.array([part.mean(axis=0) for part in parts])
    offsets = unwrap_groups(X, labels, boxsize=boxsize) - catalog.center[labels]
    assert_allclose(offsets, intact - means[labels], atol=1e-8)


@pytest.mark.parametrize("n_features", [2, 4, 6])
@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_any_number_of_axes_and_any_unit(n_features, unit):
    chain = np.outer(np.arange(200), np.linspace(0.1, 0.037, n_features))
    X, labels = chain % 10 * unit, np.zeros(200, int)
    unwrapped = unwrap_groups(X, labels, boxsize=10 * unit) / unit
    assert_allclose(unwrapped - unwrapped[0], chain, atol=1e-9)


def test_a_group_that_fills_many_periodic_axes_keeps_its_cut(rng):
    X, labels = rng.random((2000, 40)), np.zeros(2000, int)
    assert group_catalog(X, labels, boxsize=1).spans_box[0]
    assert_array_equal(unwrap_groups(X, labels, boxsize=1), X)


@pytest.mark.parametrize("boxsize", [[10, 10, 10], TILTED])
def test_a_chain_that_closes_on_its_image_spans_the_box(boxsize):
    """It winds twice along x and once along y. It stays as the cut leaves it, within one box."""
    X, labels = np.arange(40)[:, None] * [0.5, 0.25, 0] % 10, np.zeros(40, int)
    assert group_catalog(X, labels, boxsize=boxsize).spans_box[0]
    assert np.ptp(unwrap_groups(X, labels, boxsize=boxsize), axis=0).max() < 10


def test_a_sparse_cloud_keeps_its_clear_cut():
    """The last point is nearest to the first across the edge, but by a long step."""
    X = np.array([[0.0, 0], [2, 1], [4, 3], [6.2, 0]])
    assert_array_equal(unwrap_groups(X, [0] * 4, boxsize=[10, None]), X)


@pytest.mark.parametrize("how", ["box", "cell", "dask"])
def test_centres_follow_the_edges_of_the_scaled_features(how):
    """Unscaled, the two turns of the chain would be nearer to each other than its beads are."""
    chain, scales = CHAIN[:, :2] * [1, 0.01], [1, 0.01]
    X, boxsize = chain % 10, [[10, 1e-9], [0, 0]] if how == "cell" else [10, None]
    estimator = FriendsOfFriends
    if how == "dask":
        X = pytest.importorskip("dask.array").from_array(X, (10, -1))
        from sklearn_fof.distributed import DaskFriendsOfFriends as estimator
    fof = estimator(0.6, boxsize=boxsize, feature_scale=scales).fit(X)
    assert_allclose(np.asarray(fof.cluster_centers_), [chain.mean(axis=0)], atol=1e-8)


@pytest.mark.parametrize("max_vertices", [unwrap.MAX_VERTICES, 400])
def test_large_groups_in_memory_and_on_dask(max_vertices, rng, monkeypatch):
    """The thick chain is thinned to bins. With too many bins it keeps its cut, on Dask too."""
    da = pytest.importorskip("dask.array")
    monkeypatch.setattr(unwrap, "MAX_VERTICES", max_vertices)
    vectors = BOXES["cube"][1]
    thick = np.outer(rng.random(40_000), [25, 8, 3]) + rng.uniform(0, 0.3, (40_000, 3))
    parts = [thick, *coils(rng, vectors, 12)]
    labels = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    order = rng.permutation(len(labels))
    X, labels = np.vstack(parts)[order] % 10, labels[order]
    in_memory = group_catalog(X, labels, boxsize=10, shapes=True)
    assert in_memory.spans_box[0] == (max_vertices == 400)
    if max_vertices > 400:
        assert_measured_intact(in_memory, parts, vectors)
    on_dask = group_catalog(da.from_array(X, (1500, -1)), labels, boxsize=10, shapes=True)
    for name in "center", "radius", "gyration_tensor", "spans_box":
        assert_allclose(getattr(on_dask, name).compute(), getattr(in_memory, name), atol=1e-9)


def test_ordinary_halos_need_no_tree(monkeypatch):
    calls = spy_on(monkeypatch, unwrap, "list_vertices", lambda *_: None)
    X, _ = make_halos(20_000, random_state=0)
    labels = FriendsOfFriends(0.2, relative=True, boxsize=1).fit_predict(X)
    group_catalog(X, labels, boxsize=1)
    assert not calls
    group_catalog(CHAIN, [0] * 30, boxsize=10)
    assert calls

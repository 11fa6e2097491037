"""Test on public data sets, against published results or, where there are none, against SciPy.

The `public_data` fixture loads each set, and skips the test if the data folder is absent. Keys that
start with ``ref_``, and ``labels``, hold the published results.
"""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.spatial import cKDTree

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends,
    friends_of_friends_path,
    group_catalog,
    unwrap_groups,
)

pytestmark = pytest.mark.quick


def test_abacus_halos(public_data):
    """Every published halo size is found. The box runs from -16 to 16, as must the centres."""
    data = public_data("abacus_mini_z0")
    fof = FriendsOfFriends(data["linking_length"], boxsize=data["box"], n_jobs=2)
    fof.fit(data["X"], linkable=data["in_L0"])
    assert fof.cluster_sizes_[0] == 13_911
    assert len(data["ref_L0_N"]) == 381
    assert np.isin(data["ref_L0_N"], fof.cluster_sizes_).all()
    assert np.abs(fof.cluster_centers_).max() <= 16


@pytest.mark.parametrize("kind", ["open", "periodic"])
def test_group_counts_of_hfof(public_data, kind):
    data = public_data("hfof_cosmo32768")
    params = {"boxsize": data["box"] if kind == "periodic" else None, "n_jobs": 2}
    lengths = data[f"ref_{kind}_ll"]
    assert len(lengths) >= 5
    counts = [FriendsOfFriends(at, **params).fit(data["X"]).n_clusters_ for at in lengths]
    assert_array_equal(counts, data[f"ref_{kind}_ngroups"])


def test_membrane_leaflets(public_data):
    data = public_data("mda_martini_leaflets")
    labels = friends_of_friends(data["X"], data["linking_length"], boxsize=data["box"], n_jobs=2)
    assert_array_equal(labels, oracle.numbered(data["labels"]))


def test_vesicle_in_a_triclinic_cell(public_data):
    """The three sizes are FATSLiM's. Once unwrapped, each group is connected in open space."""
    data = public_data("fatslim_vesicle_triclinic")
    X, cell = data["X"], data["cell"]
    heads = FriendsOfFriends(1.8, boxsize=cell).fit(X, linkable=data["is_head"])
    assert heads.cluster_sizes_[:3].tolist() == [1851, 1179, 26]
    beads = FriendsOfFriends(0.5, boxsize=cell, n_jobs=2)
    assert beads.fit(X).n_clusters_ == 939
    assert beads.fit(X, must_link=data["molecule"]).n_clusters_ == 6
    unwrapped = unwrap_groups(X, heads.labels_, boxsize=cell)
    for label in range(3):
        assert not oracle.by_scipy(unwrapped[heads.labels_ == label], 1.8).any()
    assert oracle.by_scipy(X[heads.labels_ == 0], 1.8).any(), "There was nothing to unwrap."


def test_pydl_sky_groups(public_data):
    """The file has right ascension and then declination, in degrees."""
    data = public_data("pydl_spheregroup")
    X, length = np.radians(data["X"][:, ::-1]), np.radians(data["linking_length"])
    labels = friends_of_friends(X, length, metric="haversine")
    assert_array_equal(labels, oracle.numbered(data["labels"]))


def test_resolve_galaxy_groups(public_data):
    """Every published group of two or more galaxies is found exactly.

    The survey's authors split some pairs in a later step, so their single galaxies are not
    compared. The lengths are 0.07 and 1.1 times a mean separation of 2.41 Mpc/h.
    """
    data = public_data("resolve_b_groups")
    X, published = data["X"].astype(float), oracle.numbered(data["labels"])
    # Convert cz in km/s to comoving distance in Mpc/h, in a flat universe of matter density 0.3.
    X[:, 2] = [
        quad(lambda z: 3000 / (0.3 * (1 + z) ** 3 + 0.7) ** 0.5, 0, cz / 3e5)[0] for cz in X[:, 2]
    ]
    fof = RedshiftFriendsOfFriends(0.07 * 2.41, 1.1 * 2.41).fit(X)
    assert fof.n_clusters_ == 396
    with_several_members = np.flatnonzero(np.bincount(published) > 1)
    assert len(with_several_members) > 50
    for label in with_several_members:
        members = published == label
        assert_array_equal(fof.labels_ == fof.labels_[members][0], members)


def test_cuts_of_the_spanning_tree_of_arborx(public_data):
    """Each length lies halfway between two edge weights, so that rounding cannot matter."""
    data = public_data("arborx_mst_golden")
    weights = np.unique(data["mst_weights"])
    lengths = np.random.default_rng(0).permutation((weights[1:] + weights[:-1])[::7] / 2)
    cuts = [oracle.from_pairs(data["mst_edges"][data["mst_weights"] <= at], 1000) for at in lengths]
    assert_array_equal(friends_of_friends_path(data["X"], lengths), cuts)


@pytest.mark.parametrize("length", [0, 1, 50])
def test_integer_locations_with_duplicates(public_data, length):
    X = public_data("mopsi_finland")["X"]
    assert_array_equal(friends_of_friends(X, length), oracle.by_scipy(X, length))


def test_gas_and_stars_in_dark_matter_halos(public_data):
    data = public_data("gadget_hydro_z2p6")
    X, box, dark = data["X"].astype(float), float(data["box"]), data["ptype"] == 1
    fof = FriendsOfFriends(0.2, relative=True, boxsize=box, min_cluster_size=8)
    labels = fof.fit_predict(data["X"], attachable=~dark)

    length = 0.2 * box / dark.sum() ** (1 / 3)
    halos = oracle.by_scipy(X[dark] % box, length, box, 8)
    _, nearest = cKDTree(X[dark] % box, boxsize=box).query(X, distance_upper_bound=length)
    assert_array_equal(labels, np.append(halos, -1)[nearest])
    assert (labels[~dark] >= 0).sum() > 100

    catalog = group_catalog(X, labels, mass=data["mass"], velocity=data["velocity"], boxsize=box)
    assert fof.n_clusters_ == halos.max() + 1 > 0
    for label in range(fof.n_clusters_):
        x, mass, v = (a[labels == label].astype(float) for a in (X, data["mass"], data["velocity"]))
        x -= box * np.round((x - x[0]) / box)
        center = np.average(x, 0, mass)
        assert_allclose(catalog.mass[label], mass.sum())
        assert_allclose(catalog.center[label], center % box)
        assert_allclose(catalog.radius[label], np.linalg.norm(x - center, axis=1).max())
        assert_allclose(catalog.velocity[label], np.average(v, 0, mass))

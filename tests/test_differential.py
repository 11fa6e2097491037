"""Test random cases of the kd-tree's metrics against brute force.

Each seed draws points, a geometry (the metric, box and scales), a linking length and options.
``FOF_CASES`` sets the number of seeds, and 100000 is the long run. ``n`` is a number of points, and
``d`` a number of features. A change in the order of the draws changes the case that every seed
stands for.
"""

import pickle

import numpy as np
import oracle
import pytest
from forcing import force_small_subtrees
from numpy.testing import assert_array_equal
from roles import draw_roles
from seeds import seeds

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._kdtree import build

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

SEEDS = seeds()
SEEDS_PER_TEST = 250


def lattice(rng, n, d):
    """Return points on a coarse grid, so that many distances tie."""
    return rng.integers(0, rng.integers(2, 17), (n, d)) / 16


def clumps(rng, n, d):
    """Return up to eight Gaussian clusters of very different widths."""
    k = rng.integers(1, 9)
    member = rng.integers(k, size=n)
    widths = 10 ** rng.uniform(-5, -1, (k, 1))
    return rng.random((k, d))[member] + widths[member] * rng.standard_normal((n, d))


def duplicates(rng, n, d):
    """Return repeats of fewer than 20 distinct points."""
    return rng.random((k := rng.integers(1, 20), d))[rng.integers(k, size=n)]


def line(rng, n, d):
    """Return evenly spaced points on a line."""
    return np.outer(np.arange(n) / n, rng.integers(0, 3, d) / 2)


def nested(rng, n, d):
    """Return points whose distances from the origin range over twelve powers of ten."""
    return rng.standard_normal((n, d)) * 10 ** rng.uniform(-12, 0, (n, 1))


def sheets(rng, n, d):
    """Return points on two small parallel sheets that are 0.3 apart."""
    normal = rng.standard_normal(d)
    normal /= np.linalg.norm(normal)
    X = rng.uniform(-1, 1, (n, d)) * 10 ** rng.uniform(-3, -1)
    return X + np.outer(rng.integers(2, size=n) * 0.3 - X @ normal, normal) + rng.random(d)


def uniform(rng, n, d):
    """Return points that are uniform in the unit cube."""
    return rng.random((n, d))


LAYOUTS = [lattice, clumps, duplicates, line, nested, sheets, uniform]


def draw_points(rng, d):
    """Return fewer than 300 points in one of the layouts, usually shuffled."""
    n = rng.integers(*[(1, 40), (40, 150), (150, 300)][rng.choice(3, p=[0.2, 0.6, 0.2])])
    X = LAYOUTS[rng.integers(len(LAYOUTS))](rng, n, d)
    return X if rng.random() < 0.3 else rng.permutation(X)


def draw_flat_case(rng):
    """Return points in open space or an orthorhombic box, and the estimator's geometry for them."""
    d = rng.choice([1, 2, 3, 4, 5, 6, 9, 34], p=[0.1, 0.25, 0.35, 0.06, 0.06, 0.1, 0.06, 0.02])
    X, dtype = draw_points(rng, d), rng.choice([np.float32, np.float64])
    unit = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -400, 400])
    geometry = {"metric": rng.choice(["euclidean"] * 3 + ["manhattan", "chebyshev", "cylinder"])}
    if rng.random() < 0.5:
        # On a grid of 2**-40, moving a point by whole periods rounds nothing, in any order.
        sides = rng.choice([1.0, 1.0, 0.75, 1.25, np.inf], d if rng.random() < 0.5 else 1)
        X = np.round(X * 2.0**40) / 2.0**40 - rng.choice([0, 0.5])
        X += rng.integers(-3, 4, X.shape) * (rng.random() < 0.3)
        geometry["boxsize"] = np.broadcast_to(sides * unit, d)
    elif rng.random() < 0.3:
        X += 10 ** rng.uniform(0, 6)
    elif rng.random() < 0.3:
        X[rng.integers(len(X))] = 1e7
    if rng.random() < 0.3:
        geometry["feature_scale"] = rng.choice([0.1, 0.5, 1, 3, 1000], d)
    return (X * unit).astype(dtype), geometry


def draw_triclinic_case(rng):
    """Return points in a triclinic cell, and the estimator's geometry for them.

    Points and cell are on a binary grid, so that no image is rounded and every tie is a true one.
    """
    d = rng.choice([2, 3, 4, 6], p=[0.3, 0.55, 0.1, 0.05])
    cell, n_periodic = np.zeros((d, d)), rng.integers(1, min(d, 3) + 1) if rng.random() < 0.4 else 3
    while not cell.any() or np.linalg.svd(cell[:n_periodic], compute_uv=False).min() < 0.5:
        tilts = rng.integers(-8, 9, (d, d)) / 16
        cell = np.diag(rng.choice([1, 1, -1, 0.75, 1.5], d))
        cell += np.tril(tilts, -1) if rng.random() < 0.6 else tilts
        cell[n_periodic:] = 0
    X = draw_points(rng, d)[:200] - rng.choice([0, 0.5])
    if rng.random() < 0.5:
        X = X @ (cell + np.diag(~cell.any(axis=1)))
    X = np.round(X * 2.0**36) / 2.0**36
    outside = rng.random((len(X), 1)) < rng.choice([0, 0, 0.05, 1])
    X += rng.integers(-3, 4, X.shape) * outside @ cell
    dtype = rng.choice([np.float32, np.float64])
    unit = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -200, 200])
    geometry = {"metric": "euclidean", "boxsize": cell * unit}
    if rng.random() < 0.2:
        geometry["feature_scale"] = rng.choice([0.7, 1, 1.5], d)
    return (X * unit).astype(dtype), geometry


def equivalent_cell(rng, cell):
    """Return a cell of the same lattice, whose vectors may be reordered and far more sheared."""
    cell, rows = cell.copy(), np.flatnonzero(cell.any(axis=1))
    for _ in range(rng.choice([0, 1, 3]) * (len(rows) > 1)):
        first, second = rng.choice(rows, 2, replace=False)
        cell[first] += rng.choice([1, -1, 2, -7, 20]) * cell[second]
    return rng.permutation(cell) if rng.random() < 0.3 else cell


def draw_spherical_case(rng):
    """Return points for the haversine or the cosine distance, and the estimator's geometry."""
    dtype = rng.choice([np.float32, np.float64])
    if rng.random() < 0.5:
        X = draw_points(rng, 2) % 1 * [np.pi, 2 * np.pi] - [np.pi / 2, rng.choice([0, np.pi])]
        return (X * [0.999, 1]).astype(dtype), {"metric": "haversine"}
    X = draw_points(rng, rng.choice([2, 3, 7])) - rng.choice([0, 0.5])
    return X.astype(dtype), {"metric": "cosine"}


def draw_length(rng, matrix, ties):
    """Return a linking length near some distance in the matrix, mostly a short one.

    With ``ties``, it is usually that very distance or the float below it. Without, it keeps clear
    of every distance.
    """
    row = np.sort(matrix[rng.integers(len(matrix))])
    length = row[min(int(len(row) ** rng.random() ** 2) + rng.integers(2), len(row) - 1)]
    if ties:
        return rng.choice([length, length, np.nextafter(length, 0), length * rng.uniform(0, 2)])
    # On the sphere, the oracle and the package round differently, so no pair may come near a tie.
    while np.any(np.abs(matrix - (length := abs(length) * 1.01 + 1e-6)) < 1e-11):
        pass
    return length


def check_points(rng):
    """Draw a case and check its fit, and then its hierarchy, predictions, path or approximation."""
    # One number picks the kind of case. A triclinic case counts as flat too.
    triclinic, flat = rng.random() < np.array([0.15, 0.85])
    X, geometry = (
        draw_triclinic_case if triclinic else draw_flat_case if flat else draw_spherical_case
    )(rng)
    geometry["metric"] = str(geometry["metric"])
    matrix = oracle.distances(X, X, **geometry)
    # Two different squares can have one rounded root, and then the smaller is the nearer.
    rdists = oracle.distances(X, X, **geometry, root=False)
    if triclinic:
        geometry["boxsize"] = equivalent_cell(rng, geometry["boxsize"])
    length, n_jobs = draw_length(rng, matrix, flat), int(rng.integers(1, 4))
    roles = draw_roles(rng, len(X)) if flat else {}
    params = {"min_cluster_size": int(rng.choice([1, 1, 2, 5])), "n_jobs": n_jobs, **geometry}

    # On the sphere, rounding may choose between equally near core points.
    params["min_samples"] = min_samples = int(rng.choice([1, 1, 1, 2, 3, 6, 40])) if flat else 1
    if min_samples == 1 and rng.random() < 0.2:
        roles["must_link"] = rng.integers(-len(X), rng.integers(1, len(X) + 1), len(X))

    def expected(length):
        sizes = {"min_cluster_size": params["min_cluster_size"], "min_samples": min_samples}
        return oracle.from_matrix(matrix, length, rdists=rdists, **sizes, **roles)

    fof = FriendsOfFriends(length, **params).fit(X, **roles)
    assert_array_equal(fof.labels_, labels := expected(length))
    assert_array_equal(fof.cluster_sizes_, np.bincount(labels[labels >= 0]))

    masks = roles.get("linkable"), roles.get("attachable")
    is_core = oracle.core_points(matrix, length, min_samples, *masks)
    assert_array_equal(fof.core_sample_indices_, np.flatnonzero(is_core))

    extra = rng.integers(4)
    if extra == 3:
        found = friends_of_friends_linkage(X, return_edges=True, n_jobs=n_jobs, **geometry)
        oracle.assert_hierarchy(*found, matrix, *((0, 0) if flat else (1e-7, 1e-14)))
        assert_array_equal(friends_of_friends_linkage(X, n_jobs=4, **geometry), found[0])
    elif extra == 0 and flat:
        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.3 else fof
        wanted = oracle.attached(matrix[:, is_core], labels[is_core], length, rdists[:, is_core])
        assert_array_equal(fof.predict(X), wanted)
        # Rows that are not the training set, as a whole, go through the search.
        assert_array_equal(fof.predict(np.vstack([X, X[:1]]))[:-1], wanted)
    elif extra == 1:
        lengths = length * rng.permutation([1, *rng.uniform(0.7, 1.3, 4)])
        path = friends_of_friends_path(X, lengths, **roles, **params)
        assert_array_equal(path, [expected(length) for length in lengths])
    else:
        epsilon = rng.choice([0, 0.01, 0.1, 0.5, 3])
        approximate = FriendsOfFriends(length, mode="approximate", epsilon=epsilon, **geometry)
        labels = approximate.set_params(min_samples=int(rng.choice([1, 1, 4]))).fit_predict(X)
        core = np.flatnonzero(oracle.core_points(matrix, length, approximate.min_samples))
        assert_array_equal(approximate.core_sample_indices_, core)
        inner = matrix[np.ix_(core, core)]
        assert oracle.refines(oracle.from_friends(inner <= length), labels[core])
        assert oracle.refines(labels[core], oracle.from_friends(inner <= length * (1 + epsilon)))
        assert_array_equal(approximate.set_params(n_jobs=3).fit_predict(X), labels)


def check_galaxies(rng):
    """Draw galaxies, and check their groups in redshift space."""
    X = draw_points(rng, 3) % 1 * [360, 180, 100] - [rng.choice([0, 180]), 90, 0]
    scales = rng.choice([0.1, 1, 4], len(X)) * rng.random(len(X)) if rng.random() < 0.5 else None
    lengths, size = 10 ** rng.uniform(-2, [2, 1.5]), int(rng.choice([1, 3]))
    fof = RedshiftFriendsOfFriends(*lengths, min_cluster_size=size, n_jobs=int(rng.integers(1, 3)))
    expected = oracle.galaxy_groups(X, *lengths, 1.0 if scales is None else scales, size)
    assert_array_equal(fof.fit_predict(X, length_scale=scales), expected)


@pytest.mark.parametrize("first", SEEDS[::SEEDS_PER_TEST])
def test_random_cases_equal_brute_force(first, monkeypatch):
    usual = build.SUBTREE_COORDINATES
    force_small_subtrees(monkeypatch)
    small = build.SUBTREE_COORDINATES
    for seed in range(first, min(first + SEEDS_PER_TEST, SEEDS.stop)):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(build, "SUBTREE_COORDINATES", rng.choice([small, usual]))
        try:
            (check_points if rng.random() < 0.92 else check_galaxies)(rng)
        except Exception as error:
            error.add_note(f"Case {seed}")
            raise

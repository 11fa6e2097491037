"""Seeded random cases against brute force. ``FOF_CASES=100000`` is the long setting."""

import pickle

import numpy as np
import oracle
import pytest
from numpy.testing import assert_array_equal
from roles import draw_roles
from seeds import seeds

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._kdtree import build as tree

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

SEEDS = seeds()
BATCH = 250


def lattice(rng, n, d):
    return rng.integers(0, rng.integers(2, 17), (n, d)) / 16


def clumps(rng, n, d):
    k = rng.integers(1, 9)
    member = rng.integers(k, size=n)
    widths = 10 ** rng.uniform(-5, -1, (k, 1))
    return rng.random((k, d))[member] + widths[member] * rng.standard_normal((n, d))


def copies(rng, n, d):
    return rng.random((k := rng.integers(1, 20), d))[rng.integers(k, size=n)]


def line(rng, n, d):
    return np.outer(np.arange(n) / n, rng.integers(0, 3, d) / 2)


def nested(rng, n, d):
    return rng.standard_normal((n, d)) * 10 ** rng.uniform(-12, 0, (n, 1))


def sheets(rng, n, d):
    normal = rng.standard_normal(d)
    normal /= np.linalg.norm(normal)
    X = rng.uniform(-1, 1, (n, d)) * 10 ** rng.uniform(-3, -1)
    return X + np.outer(rng.integers(2, size=n) * 0.3 - X @ normal, normal) + rng.random(d)


def uniform(rng, n, d):
    return rng.random((n, d))


LAYOUTS = [lattice, clumps, copies, line, nested, sheets, uniform]


def draw_points(rng, d):
    n = rng.integers(*[(1, 40), (40, 150), (150, 300)][rng.choice(3, p=[0.2, 0.6, 0.2])])
    X = LAYOUTS[rng.integers(len(LAYOUTS))](rng, n, d)
    return X if rng.random() < 0.3 else rng.permutation(X)


def draw_flat_case(rng):
    d = rng.choice([1, 2, 3, 4, 5, 6, 9, 34], p=[0.1, 0.25, 0.35, 0.06, 0.06, 0.1, 0.06, 0.02])
    X, dtype = draw_points(rng, d), rng.choice([np.float32, np.float64])
    zoom = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -400, 400])
    geometry = {"metric": rng.choice(["euclidean"] * 3 + ["manhattan", "chebyshev", "cylinder"])}
    if rng.random() < 0.5:
        # On a grid of 2**-40, moving a point by whole periods rounds nothing, in any order.
        sides = rng.choice([1.0, 1.0, 0.75, 1.25, np.inf], d if rng.random() < 0.5 else 1)
        X = np.round(X * 2.0**40) / 2.0**40 - rng.choice([0, 0.5])
        X += rng.integers(-3, 4, X.shape) * (rng.random() < 0.3)
        geometry["boxsize"] = np.broadcast_to(sides * zoom, d)
    elif rng.random() < 0.3:
        X += 10 ** rng.uniform(0, 6)
    elif rng.random() < 0.3:
        X[rng.integers(len(X))] = 1e7
    if rng.random() < 0.3:
        geometry["feature_scale"] = rng.choice([0.1, 0.5, 1, 3, 1000], d)
    return (X * zoom).astype(dtype), geometry


def draw_tilted_case(rng):
    """All is on a grid, so that no image is rounded and every tie is a true one."""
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
    strays = rng.random((len(X), 1)) < rng.choice([0, 0, 0.05, 1])
    X += rng.integers(-3, 4, X.shape) * strays @ cell
    dtype = rng.choice([np.float32, np.float64])
    zoom = 2.0 ** rng.choice([0, 0, -60, 100] if dtype == np.float32 else [0, 0, -200, 200])
    geometry = {"metric": "euclidean", "boxsize": cell * zoom}
    if rng.random() < 0.2:
        geometry["feature_scale"] = rng.choice([0.7, 1, 1.5], d)
    return (X * zoom).astype(dtype), geometry


def restated(rng, cell):
    """The same lattice, by vectors in another order that may be far more tilted."""
    cell, rows = cell.copy(), np.flatnonzero(cell.any(axis=1))
    for _ in range(rng.choice([0, 1, 3]) * (len(rows) > 1)):
        one, other = rng.choice(rows, 2, replace=False)
        cell[one] += rng.choice([1, -1, 2, -7, 20]) * cell[other]
    return rng.permutation(cell) if rng.random() < 0.3 else cell


def draw_round_case(rng):
    dtype = rng.choice([np.float32, np.float64])
    if rng.random() < 0.5:
        X = draw_points(rng, 2) % 1 * [np.pi, 2 * np.pi] - [np.pi / 2, rng.choice([0, np.pi])]
        return (X * [0.999, 1]).astype(dtype), {"metric": "haversine"}
    X = draw_points(rng, rng.choice([2, 3, 7])) - rng.choice([0, 0.5])
    return X.astype(dtype), {"metric": "cosine"}


def draw_length(rng, matrix, ties):
    """Mostly the very distance of some pair, or the float below it."""
    row = np.sort(matrix[rng.integers(len(matrix))])
    length = row[min(int(len(row) ** rng.random() ** 2) + rng.integers(2), len(row) - 1)]
    if ties:
        return rng.choice([length, length, np.nextafter(length, 0), length * rng.uniform(0, 2)])
    # Formulas on the sphere round differently, so no pair may come near a tie.
    while np.any(np.abs(matrix - (length := abs(length) * 1.01 + 1e-6)) < 1e-11):
        pass
    return length


def check_points(rng):
    tilted, flat = rng.random() < np.array([0.15, 0.85])
    X, geometry = (draw_tilted_case if tilted else draw_flat_case if flat else draw_round_case)(rng)
    geometry["metric"] = str(geometry["metric"])
    matrix = oracle.distances(X, X, **geometry)
    # Two different squares can have one rounded root, and then the smaller is the nearer.
    ranks = oracle.distances(X, X, **geometry, root=False)
    if tilted:
        geometry["boxsize"] = restated(rng, geometry["boxsize"])
    length, n_jobs = draw_length(rng, matrix, flat), int(rng.integers(1, 4))
    roles = draw_roles(rng, len(X)) if flat else {}
    params = {"min_cluster_size": int(rng.choice([1, 1, 2, 5])), "n_jobs": n_jobs, **geometry}

    # On the sphere, rounding may choose between equally near core points.
    params["min_samples"] = min_samples = int(rng.choice([1, 1, 1, 2, 3, 6, 40])) if flat else 1
    if min_samples == 1 and rng.random() < 0.2:
        roles["must_link"] = rng.integers(-len(X), rng.integers(1, len(X) + 1), len(X))

    def expected(length):
        sizes = {"min_cluster_size": params["min_cluster_size"], "min_samples": min_samples}
        return oracle.from_matrix(matrix, length, ranks=ranks, **sizes, **roles)

    fof = FriendsOfFriends(length, **params).fit(X, **roles)
    assert_array_equal(fof.labels_, labels := expected(length))
    assert_array_equal(fof.cluster_sizes_, np.bincount(labels[labels >= 0]))

    masks = roles.get("linkable"), roles.get("attachable")
    linkable = oracle.core_points(matrix, length, min_samples, *masks)
    assert_array_equal(fof.core_sample_indices_, np.flatnonzero(linkable))

    extra = rng.integers(4)
    if extra == 3:
        found = friends_of_friends_linkage(X, return_edges=True, n_jobs=n_jobs, **geometry)
        oracle.assert_hierarchy(*found, matrix, *((0, 0) if flat else (1e-7, 1e-14)))
        assert_array_equal(friends_of_friends_linkage(X, n_jobs=4, **geometry), found[0])
    elif extra == 0 and flat:
        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.3 else fof
        wanted = oracle.attached(matrix[:, linkable], labels[linkable], length, ranks[:, linkable])
        assert_array_equal(fof.predict(X), wanted)
        # Rows that are not the training set, as a whole, go through the search.
        assert_array_equal(fof.predict(np.vstack([X, X[:1]]))[:-1], wanted)
    elif extra == 1:
        lengths = length * rng.permutation([1, *rng.uniform(0.7, 1.3, 4)])
        path = friends_of_friends_path(X, lengths, **roles, **params)
        assert_array_equal(path, [expected(length) for length in lengths])
    else:
        epsilon = rng.choice([0, 0.01, 0.1, 0.5, 3])
        close = FriendsOfFriends(length, mode="approximate", epsilon=epsilon, **geometry)
        labels = close.set_params(min_samples=int(rng.choice([1, 1, 4]))).fit_predict(X)
        core = np.flatnonzero(oracle.core_points(matrix, length, close.min_samples))
        assert_array_equal(close.core_sample_indices_, core)
        inner = matrix[np.ix_(core, core)]
        assert oracle.refines(oracle.from_friends(inner <= length), labels[core])
        assert oracle.refines(labels[core], oracle.from_friends(inner <= length * (1 + epsilon)))
        assert_array_equal(close.set_params(n_jobs=3).fit_predict(X), labels)


def check_galaxies(rng):
    X = draw_points(rng, 3) % 1 * [360, 180, 100] - [rng.choice([0, 180]), 90, 0]
    scales = rng.choice([0.1, 1, 4], len(X)) * rng.random(len(X)) if rng.random() < 0.5 else None
    lengths, size = 10 ** rng.uniform(-2, [2, 1.5]), int(rng.choice([1, 3]))
    fof = RedshiftFriendsOfFriends(*lengths, min_cluster_size=size, n_jobs=int(rng.integers(1, 3)))
    expected = oracle.galaxy_groups(X, *lengths, 1.0 if scales is None else scales, size)
    assert_array_equal(fof.fit_predict(X, length_scale=scales), expected)


@pytest.mark.parametrize("first", SEEDS[::BATCH])
def test_random_cases_equal_brute_force(first, monkeypatch):
    usual = tree.SUBTREE_COORDINATES
    for seed in range(first, min(first + BATCH, SEEDS.stop)):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(tree, "SUBTREE_COORDINATES", rng.choice([1, usual]))
        try:
            (check_points if rng.random() < 0.92 else check_galaxies)(rng)
        except Exception as error:
            error.add_note(f"Case {seed}")
            raise

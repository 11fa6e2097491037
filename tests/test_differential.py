"""Test random cases of the kd-tree's metrics against brute force.

Each seed draws points, a geometry (the metric, box and scales), a linking length and options.
``FOF_CASES`` sets the number of seeds, and 100000 is the long run. A change in the order of the
draws changes the case that every seed stands for.
"""

import pickle

import numpy as np
import oracle
import pytest
from forcing import force_small_subtrees
from ids_and_scales import IdsAndScales
from numpy.testing import assert_array_equal
from roles import draw_roles
from seeds import seeds
from tree_cases import (
    draw_flat_case,
    draw_length,
    draw_points,
    draw_spherical_case,
    draw_triclinic_case,
    equivalent_cell,
)

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_graph,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._kdtree import build

# A random length may well look like one in the wrong unit.
pytestmark = pytest.mark.filterwarnings("ignore:.*(all points are friends|links all the points)")

SEEDS = seeds()
SEEDS_PER_TEST = 250


def check_points(rng, has_ids_or_scales):
    """Draw a case and check its fit, and then one of the other things that can be asked of it."""
    # One number picks the kind of case. A triclinic case counts as flat too.
    triclinic, flat = rng.random() < np.array([0.15, 0.85])
    X, geometry = (
        draw_triclinic_case if triclinic else draw_flat_case if flat else draw_spherical_case
    )(rng)
    geometry["metric"], by_row = str(geometry["metric"]), IdsAndScales()
    if has_ids_or_scales:
        by_row = IdsAndScales.draw(rng, len(X), geometry["metric"] not in ("cosine", "cylinder"))
    all_distances = oracle.distances(X, X, **geometry)
    matrix, given = by_row.apply(all_distances), by_row.arguments
    # Two different squares can have one rounded root, and then the smaller is the nearer.
    squares = oracle.distances(X, X, **geometry, root=False)
    rdists = by_row.apply(squares) if by_row.scales is None else matrix
    rounding = (0, 0) if flat else (1e-7, 1e-14 if by_row.scales is None else 1e-9)
    if triclinic:
        geometry["boxsize"] = equivalent_cell(rng, geometry["boxsize"])
    length = draw_length(rng, by_row._replace(codes=None).apply(all_distances), flat)
    n_jobs, roles = int(rng.integers(1, 4)), draw_roles(rng, len(X)) if flat else {}
    params = {"min_cluster_size": int(rng.choice([1, 1, 2, 5])), "n_jobs": n_jobs, **geometry}

    # On the sphere, rounding may choose between equally near core points.
    params["min_samples"] = min_samples = int(rng.choice([1, 1, 1, 2, 3, 6, 40])) if flat else 1
    if min_samples == 1 and rng.random() < 0.2:
        roles["must_link"] = rng.integers(-len(X), rng.integers(1, len(X) + 1), len(X))
    true_roles = by_row.restrict(roles)

    def expected(length):
        sizes = {"min_cluster_size": params["min_cluster_size"], "min_samples": min_samples}
        return oracle.from_matrix(matrix, length, rdists=rdists, **sizes, **true_roles)

    fof = FriendsOfFriends(length, **params).fit(X, **roles, **given)
    assert_array_equal(fof.labels_, labels := expected(length))
    assert_array_equal(fof.cluster_sizes_, np.bincount(labels[labels >= 0]))

    masks = true_roles.get("linkable"), true_roles.get("attachable")
    is_core = oracle.core_points(matrix, length, min_samples, *masks)
    assert_array_equal(fof.core_sample_indices_, np.flatnonzero(is_core))

    extra = rng.integers(4)
    if extra == 3:
        options = geometry | given
        found = friends_of_friends_linkage(X, return_edges=True, n_jobs=n_jobs, **options)
        oracle.assert_hierarchy(*found, matrix, *rounding)
        assert_array_equal(friends_of_friends_linkage(X, n_jobs=4, **options), found[0])
    elif extra == 0 and flat:
        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.3 else fof
        wanted = oracle.attached(matrix[:, is_core], labels[is_core], length, rdists[:, is_core])
        assert_array_equal(fof.predict(X), wanted)
        # Rows that are not the training set, as a whole, go through the search.
        rows = np.r_[: len(X), 0]
        assert_array_equal(fof.predict(X[rows], **by_row.take(rows).arguments), wanted[rows])
    elif extra == 1:
        lengths = length * rng.permutation([1, *rng.uniform(0.7, 1.3, 4)])
        path = friends_of_friends_path(X, lengths, **roles, **params, **given)
        assert_array_equal(path, [expected(length) for length in lengths])
    else:
        check_approximation(rng, X, geometry, by_row, matrix, length)

    if rng.random() < 0.3:
        found = fof.nearest_friend(X, **given)
        oracle.assert_nearest(found, matrix, is_core, length, rounding, rdists if flat else None)
    if rng.random() < 0.3:
        graph = friends_graph(X, length, n_jobs=n_jobs, **geometry, **given)
        oracle.assert_graph(graph, oracle.between_distinct_rows(matrix), length, rounding)
        first, second = (rng.integers(len(X), size=rng.integers(1, len(X) + 1)) for _ in "XY")
        both = by_row.take(first).paired_with(by_row.take(second))
        graph = friends_graph(X[first], length, Y=X[second], n_jobs=n_jobs, **geometry, **both)
        oracle.assert_graph(graph, matrix[np.ix_(first, second)], length, rounding)


def check_approximation(rng, X, geometry, by_row, matrix, length):
    """Check that the approximate mode links all friends, and no pair beyond its longer length."""
    epsilon, min_samples = rng.choice([0, 0.01, 0.1, 0.5, 3]), int(rng.choice([1, 1, 4]))
    fof = FriendsOfFriends(length, mode="approximate", epsilon=epsilon, **geometry)
    labels = fof.set_params(min_samples=min_samples).fit_predict(X, **by_row.arguments)
    core = np.flatnonzero(oracle.core_points(matrix, length, min_samples, **by_row.restrict({})))
    assert_array_equal(fof.core_sample_indices_, core)
    inner = matrix[np.ix_(core, core)]
    assert oracle.refines(oracle.from_friends(inner <= length), labels[core])
    assert oracle.refines(labels[core], oracle.from_friends(inner <= length * (1 + epsilon)))
    assert_array_equal(fof.set_params(n_jobs=3).fit_predict(X, **by_row.arguments), labels)


def check_galaxies(rng):
    """Draw galaxies, and check their groups in redshift space."""
    X = draw_points(rng, 3) % 1 * [360, 180, 100] - [rng.choice([0, 180]), 90, 0]
    scales = rng.choice([0.1, 1, 4], len(X)) * rng.random(len(X)) if rng.random() < 0.5 else None
    lengths, size = 10 ** rng.uniform(-2, [2, 1.5]), int(rng.choice([1, 3]))
    fof = RedshiftFriendsOfFriends(*lengths, min_cluster_size=size, n_jobs=int(rng.integers(1, 3)))
    expected = oracle.galaxy_groups(X, *lengths, 1.0 if scales is None else scales, size)
    assert_array_equal(fof.fit_predict(X, length_scale=scales), expected)


@pytest.mark.parametrize("first", SEEDS[::SEEDS_PER_TEST])
@pytest.mark.parametrize("has_ids_or_scales", [False, True], ids=["plain", "ids or scales"])
def test_random_cases_equal_brute_force(first, has_ids_or_scales, monkeypatch):
    usual = build.SUBTREE_COORDINATES
    force_small_subtrees(monkeypatch)
    small = build.SUBTREE_COORDINATES
    for seed in range(first, min(first + SEEDS_PER_TEST, SEEDS.stop)):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(build, "SUBTREE_COORDINATES", rng.choice([small, usual]))
        try:
            if rng.random() < 0.92 or has_ids_or_scales:
                check_points(rng, has_ids_or_scales)
            else:
                check_galaxies(rng)
        except Exception as error:
            error.add_note(f"Case {seed}")
            raise

"""Roles, density, bonds, sizes and modes at once, on every index, against brute force.

``FOF_CASES`` sets how long it runs.
"""

import pickle
from typing import NamedTuple

import cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from numpy.testing import assert_array_equal
from roles import draw_roles
from scipy import sparse
from seeds import seeds
from sklearn.base import clone

from sklearn_fof import FriendsOfFriends, friends_of_friends_linkage, friends_of_friends_path
from sklearn_fof._index import brute_force, precomputed
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

SEEDS = seeds(cost=100)


class Case(NamedTuple):
    X: object
    queries: object
    matrix: np.ndarray  # from each row of X to each
    reach: np.ndarray  # from each query to each row of X
    lengths: list
    geometry: dict
    rounding: tuple = (0, 0)  # how far the oracle may be off, relatively and absolutely


def split(X, matrix, lengths, rounding=(0, 0), **geometry):
    """The last rows become queries."""
    n = max(len(matrix) * 3 // 4, 1)
    return Case(X[:n], X[n:], matrix[:n, :n], matrix[n:, :n], lengths, geometry, rounding)


def tied_lengths(rng, matrix):
    """Real distances, mostly short ones."""
    values = np.unique(np.append(matrix[matrix < np.inf], 0))
    return values[(len(values) ** rng.random(3)).astype(int) - 1].tolist()


def draw_named(rng, metric):
    X, dense, params = cases.draw(rng, metric, most=150)
    matrix = cases.distances(dense, dense, metric, params)
    lengths = [cases.draw_length(rng, matrix, metric) for _ in range(3)]
    if metric == "hamming":  # Its weights may be added in another order.
        lengths = [length * (1 + 1e-10) for length in lengths]
    rounding = cases.rounding(metric) if metric in cases.REAL else (0, 0)
    return split(X, matrix, lengths, rounding, metric=metric, metric_params=params)


def draw_streamed(rng, _):
    """Parameters that no sieve takes. All numbers are whole, so that no sum is rounded."""
    n, d = rng.integers(2, 150), rng.choice([3, 12, 70])
    X = cases.draw_points(rng, "jaccard", n, d, 0.4)
    metric = str(rng.choice(["jaccard", "dice", "russellrao", "yule", "mahalanobis"]))
    params = {"w": rng.integers(1, 5, d).astype(float)}
    if metric == "mahalanobis":  # Some squares are below 0, so some distances are undefined.
        X, params = X * rng.integers(1, 3, (n, 1)), {"VI": np.diag(np.r_[-1, params["w"][1:]])}
    matrix = cases.distances(X, X, metric, params)
    X = sparse.csr_matrix(X) if rng.random() < 0.3 else X
    return split(X, matrix, tied_lengths(rng, matrix), metric=metric, metric_params=params)


def draw_table(rng, n, symmetric):
    """Distances that obey no triangle inequality, with ties, zeros and pairs out of reach."""
    table = rng.integers(rng.integers(2), rng.choice([5, n + 2, n * n + 2]), (n, n)) / 4
    table[rng.random((n, n)) < rng.choice([0, 0.5, 0.97])] = np.inf
    if rng.random() < 0.7:
        np.fill_diagonal(table, 0)
    return np.maximum(table, table.T) if symmetric else table


def draw_callable(rng, _):
    n = rng.integers(2, 40) if rng.random() < 0.3 else rng.integers(100, 180)  # A tile has 64.
    table, keys = draw_table(rng, n, rng.random() < 0.5), rng.integers(n, size=n)
    keys = keys if rng.random() < 0.5 else rng.permutation(n)
    matrix = table[np.ix_(keys, keys)]
    return split(np.c_[keys], matrix, tied_lengths(rng, matrix), metric=LookUp(table))


class LookUp(NamedTuple):
    table: np.ndarray

    def __call__(self, one, other):
        return self.table[int(one[0]), int(other[0])]


def as_graph(matrix):
    stored = np.nonzero(matrix < np.inf)
    return sparse.csr_matrix((matrix[stored], stored), matrix.shape)


def draw_precomputed(rng, _):
    symmetric = rng.random() < 0.6
    table = draw_table(rng, rng.integers(40, 150), symmetric)
    case = split(table, table, tied_lengths(rng, table), metric="precomputed")
    X = case.matrix
    if symmetric and rng.random() < 0.4:
        np.fill_diagonal(X, 0)
        X = np.where(np.tri(len(X), dtype=bool), X, np.inf)
        X = X if rng.random() < 0.5 else X.T
    forms = [np.asarray, np.float32, as_graph]
    return case._replace(X=rng.choice(forms)(X), queries=rng.choice(forms)(case.reach))


DRAWS = dict.fromkeys(cases.NAMES, draw_named) | {
    "streamed": draw_streamed,
    "callable": draw_callable,
    "precomputed": draw_precomputed,
}


def draw_features(rng, n):
    roles, params = draw_roles(rng, n), {"min_samples": int(rng.choice([1, 1, 2, 3, 8]))}
    if params["min_samples"] == 1 and rng.random() < 0.5:
        roles["must_link"] = rng.integers(-n, n, n)
    if rng.random() < 0.25:
        return roles, params | {"mode": "approximate", "epsilon": rng.choice([0.1, 1])}
    return roles, params | {"min_cluster_size": int(rng.choice([1, 2, 5]))}


def assert_groups(labels, case, length, roles, min_samples, mode="exact", epsilon=0, **sizes):
    """Returns who is core."""
    masks = roles.get("linkable"), roles.get("attachable")
    core = oracle.core_points(case.matrix, length, min_samples, *masks)
    bonds = {"must_link": roles["must_link"][core]} if "must_link" in roles else {}
    inner = case.matrix[np.ix_(core, core)]
    expected = oracle.from_matrix(inner, length, **sizes, **bonds)
    if mode == "exact":
        assert_array_equal(labels[core], expected)
    else:
        loosest = oracle.from_matrix(inner, length * (1 + epsilon) * (1 + 1e-9), **bonds)
        assert oracle.refines(expected, labels[core]) and oracle.refines(labels[core], loosest)
        assert_array_equal(labels[core], oracle.numbered(labels[core]))
    idle = ~oracle.core_points(case.matrix, length, 1, *masks) & ~roles.get("attachable", np.False_)
    assert_array_equal(labels[idle], -1)
    rest = ~core & ~idle
    oracle.assert_attached(
        labels[rest], case.matrix[rest][:, core], labels[core], length, case.rounding
    )
    return core


def check(rng, case, choices):
    (roles, features), length = draw_features(rng, len(case.matrix)), case.lengths[0]
    for _ in choices:
        geometry = case.geometry | {"n_jobs": int(rng.integers(1, 4))}
        fof = FriendsOfFriends(length, **features, **geometry).fit(case.X, **roles)
        labels = fof.labels_
        core = assert_groups(labels, case, length, roles, **features)
        assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))
        assert_array_equal(fof.cluster_sizes_, np.bincount(labels[labels >= 0]))

        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.3 else fof
        assert_array_equal(fof.predict(case.X)[core], labels[core])
        if len(case.reach) < len(case.matrix):  # Or else the queries might be the training rows.
            found = fof.predict(case.queries)
            oracle.assert_attached(found, case.reach[:, core], labels[core], length, case.rounding)

        path = friends_of_friends_path(case.X, case.lengths, **roles, **features, **geometry)
        for row, at in zip(path, case.lengths, strict=True):
            assert_groups(row, case, at, roles, **features)
        if features.get("mode") != "approximate":
            assert_array_equal(path[0], labels)

    hierarchy = friends_of_friends_linkage(case.X, return_edges=True, **geometry)
    oracle.assert_hierarchy(*hierarchy, case.matrix, *case.rounding)
    if rng.random() < 0.3:
        check_search(fof, case, roles, features)


def check_search(fof, case, roles, features):
    """A number of groups that some length gives is found, unless the search may miss one."""
    misses = fof.min_samples > 1 or fof.mode == "approximate"
    wanted = fof.n_clusters_ or None
    search = LinkingLengthSearch(fof, case.lengths if misses else "auto", n_clusters=wanted)
    labels = search.fit_predict(case.X, **roles)
    assert wanted in (None, labels.max() + 1)
    # A length that the search makes may lie within the oracle's rounding of a distance.
    if misses or not any(case.rounding):
        assert_groups(labels, case, search.best_linking_length_, roles, **features)
    assert_array_equal(labels, clone(search.best_estimator_).fit_predict(case.X, **roles))


@pytest.mark.parametrize("kind", DRAWS)
def test_all_features_at_once_equal_brute_force(kind, monkeypatch):
    choices = ForcedChoices(monkeypatch)
    monkeypatch.setattr(brute_force, "MAX_TILE_SIDE", 24)
    monkeypatch.setattr(precomputed, "BATCH_ENTRIES", 500)
    for seed in SEEDS:
        rng = np.random.default_rng([seed, 2, *kind.encode()])
        try:
            check(rng, DRAWS[kind](rng, kind), choices if kind in cases.NAMES else [None])
        except Exception as error:
            error.add_note(f"Case {seed}, choice {choices.choice}")
            raise

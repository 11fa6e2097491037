"""Test all the arguments of a fit together, and all that can be asked of it, against brute force.

Each random case runs on every index that can serve its metric. ``FOF_CASES`` sets their number.
"""

import pickle
from typing import NamedTuple

import cases
import hamming_cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from ids_and_scales import IdsAndScales
from instruments import spy_on
from numpy.testing import assert_array_equal
from roles import draw_roles
from scipy import sparse
from seeds import seeds
from sklearn.base import clone

from sklearn_fof import (
    FriendsOfFriends,
    friends_graph,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._index import brute_force, precomputed
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(all points are friends|found no real groups|so many missing values|bits packed)"
)

SEEDS = seeds(cost=100)


class Case(NamedTuple):
    """Inputs for ``fit`` and ``predict``, with their true distances."""

    X: object
    queries: object
    matrix: np.ndarray  # The distances between the rows of X.
    query_matrix: np.ndarray  # The distance from each query to each row of X.
    lengths: list  # Three linking lengths.
    geometry: dict  # The estimator's ``metric`` and ``metric_params``.
    rounding: tuple = (0, 0)  # The relative and the absolute error of the two matrices.
    by_row: IdsAndScales = IdsAndScales()  # The matrices already take these into account.
    by_query: IdsAndScales = IdsAndScales()


def make_case(X, matrix, lengths, rounding=(0, 0), **geometry):
    """Return a `Case` in which the last quarter of the rows become the queries."""
    n = max(len(matrix) * 3 // 4, 1)
    return Case(X[:n], X[n:], matrix[:n, :n], matrix[n:, :n], lengths, geometry, rounding)


def tied_lengths(rng, matrix):
    """Return three lengths that equal distances in the matrix, mostly short ones."""
    values = np.unique(np.append(matrix[matrix < np.inf], 0))
    return values[(len(values) ** rng.random(3)).astype(int) - 1].tolist()


def draw_named(rng, metric):
    """Return a case for one of the named metrics."""
    X, dense, params = cases.draw(rng, metric, max_points=150)
    matrix = cases.distances(dense, dense, metric, params)
    lengths = [cases.draw_length(rng, matrix, metric) for _ in range(3)]
    if metric == "hamming":  # Its weights may be added in another order.
        lengths = [length * (1 + 1e-10) for length in lengths]
    rounding = cases.rounding(metric) if metric in cases.REAL else (0, 0)
    return make_case(X, matrix, lengths, rounding, metric=metric, metric_params=params)


def draw_values(rng, _):
    """Return a case of letters, hashes or other values under "hamming". Some may be missing."""
    X, queries, symbols, params = hamming_cases.draw(rng)
    matrix = hamming_cases.distances(symbols, symbols, params.get("w"))
    geometry = {"metric": "hamming", "metric_params": params}
    case = make_case(matrix, matrix, tied_lengths(rng, matrix), **geometry)
    return case._replace(X=X, queries=queries)


def draw_places(rng, _):
    """Return a case under "great_circle", with places near a pole, the date line or elsewhere."""
    n, center = rng.integers(2, 150), [[89.5, 0], [-20, 180], [50, 10], [-89, 350]][rng.integers(4)]
    X = center + rng.standard_normal((n, 2)) * rng.choice([0.01, 1, 60])
    X[:, 0] = np.degrees(np.arcsin(np.sin(np.radians(X[:, 0]))))  # This reflects at a pole.
    X = X[rng.integers(n, size=n)].astype(rng.choice([np.float32, np.float64]))
    params = {"radius": rng.choice([1e-3, 1, 180 / np.pi])} if rng.random() < 0.5 else {}
    radius, radians = params.get("radius", 6371008.8), np.radians(X, dtype=float)
    matrix = radius * oracle.distances(radians, radians, "haversine")
    lengths = [cases.draw_length(rng, matrix, "great_circle") for _ in range(3)]
    geometry = {"metric": "great_circle", "metric_params": params}
    return make_case(X, matrix, lengths, (1e-5, 0), **geometry)


def draw_unfilterable(rng, _):
    """Return a case whose ``metric_params`` no filter takes, so that it needs brute force.

    All its numbers are whole, so that no sum is rounded.
    """
    n, d = rng.integers(2, 150), rng.choice([3, 12, 70])
    X = cases.draw_points(rng, "jaccard", n, d, 0.4)
    metric = str(rng.choice(["jaccard", "dice", "russellrao", "yule", "mahalanobis"]))
    params = {"w": rng.integers(1, 5, d).astype(float)}
    if metric == "mahalanobis":  # Some squares are below 0, so some distances are undefined.
        X, params = X * rng.integers(1, 3, (n, 1)), {"VI": np.diag(np.r_[-1, params["w"][1:]])}
    matrix = cases.distances(X, X, metric, params)
    X = sparse.csr_matrix(X) if rng.random() < 0.3 else X
    return make_case(X, matrix, tied_lengths(rng, matrix), metric=metric, metric_params=params)


def draw_table(rng, n, symmetric):
    """Return distances that obey no triangle inequality, with ties, zeros and infinities."""
    table = rng.integers(rng.integers(2), rng.choice([5, n + 2, n * n + 2]), (n, n)) / 4
    table[rng.random((n, n)) < rng.choice([0, 0.5, 0.97])] = np.inf
    if rng.random() < 0.7:
        np.fill_diagonal(table, 0)
    return np.maximum(table, table.T) if symmetric else table


def draw_callable(rng, _):
    """Return a case whose metric is a callable, which may be asymmetric."""
    # A callable's distances are computed in tiles of 64 rows, so the larger cases have several.
    n = rng.integers(2, 40) if rng.random() < 0.3 else rng.integers(100, 180)
    table, keys = draw_table(rng, n, rng.random() < 0.5), rng.integers(n, size=n)
    keys = keys if rng.random() < 0.5 else rng.permutation(n)
    matrix = table[np.ix_(keys, keys)]
    return make_case(np.c_[keys], matrix, tied_lengths(rng, matrix), metric=LookUp(table))


class LookUp(NamedTuple):
    """A metric that can be pickled, and takes a point's only feature as an index into a table."""

    table: np.ndarray

    def __call__(self, first, second):
        return self.table[int(first[0]), int(second[0])]


def as_graph(matrix):
    """Return a sparse matrix that stores the finite distances, including the zeros."""
    stored = np.nonzero(matrix < np.inf)
    return sparse.csr_matrix((matrix[stored], stored), matrix.shape)


def draw_precomputed(rng, _):
    """Return a case of dense or sparse distances, of which only a triangle may be given."""
    symmetric = rng.random() < 0.6
    table = draw_table(rng, rng.integers(40, 150), symmetric)
    case = make_case(table, table, tied_lengths(rng, table), metric="precomputed")
    X = case.matrix
    if symmetric and rng.random() < 0.4:
        np.fill_diagonal(X, 0)
        X = np.where(np.tri(len(X), dtype=bool), X, np.inf)
        X = X if rng.random() < 0.5 else X.T
    forms = [np.asarray, np.float32, as_graph]
    return case._replace(X=rng.choice(forms)(X), queries=rng.choice(forms)(case.query_matrix))


# For each kind of case, the function that draws one. A kind's name is part of its seeds.
# The "streamed" cases are those whose distances the package computes by brute force.
DRAWS = dict.fromkeys(cases.NAMES, draw_named) | {
    "values": draw_values,
    "places": draw_places,
    "streamed": draw_unfilterable,
    "callable": draw_callable,
    "precomputed": draw_precomputed,
}


def with_ids_or_scales(rng, case):
    """Return the case with random ids, and perhaps length scales if its metric takes them."""
    n, metric = len(case.matrix), case.geometry["metric"]
    takes_scales = metric in ("euclidean", "manhattan", "chebyshev", "great_circle")
    takes_scales &= not sparse.issparse(case.X)
    drawn = IdsAndScales.draw(rng, n + len(case.query_matrix), takes_scales)
    by_row, by_query = drawn.take(slice(n)), drawn.take(slice(n, None))
    matrices = by_row.apply(case.matrix), by_query.apply(case.query_matrix, by_row)
    if drawn.scales is not None:
        case = case._replace(
            lengths=[cases.draw_length(rng, matrices[0], metric) for _ in range(3)]
        )
    return case._replace(
        matrix=matrices[0], query_matrix=matrices[1], by_row=by_row, by_query=by_query
    )


def draw_options(rng, n):
    """Return random keyword arguments for ``fit``, and random parameters for the estimator."""
    roles, params = draw_roles(rng, n), {"min_samples": int(rng.choice([1, 1, 2, 3, 8]))}
    if params["min_samples"] == 1 and rng.random() < 0.5:
        roles["must_link"] = rng.integers(-n, n, n)
    if rng.random() < 0.25:
        return roles, params | {"mode": "approximate", "epsilon": rng.choice([0.1, 1])}
    return roles, params | {"min_cluster_size": int(rng.choice([1, 2, 5]))}


def assert_groups(labels, case, length, roles, min_samples, mode="exact", epsilon=0, **sizes):
    """Assert that the labels are right for a case, and return the mask of its core points."""
    roles = case.by_row.restrict(roles)
    masks = roles.get("linkable"), roles.get("attachable")
    core = oracle.core_points(case.matrix, length, min_samples, *masks)
    must_link = {"must_link": roles["must_link"][core]} if "must_link" in roles else {}
    inner = case.matrix[np.ix_(core, core)]
    expected = oracle.from_matrix(inner, length, **sizes, **must_link)
    if mode == "exact":
        assert_array_equal(labels[core], expected)
    else:
        loosest = oracle.from_matrix(inner, length * (1 + epsilon) * (1 + 1e-9), **must_link)
        assert oracle.refines(expected, labels[core]) and oracle.refines(labels[core], loosest)
        assert_array_equal(labels[core], oracle.numbered(labels[core]))
    ignored = ~oracle.core_points(case.matrix, length, 1, *masks) & ~roles.get(
        "attachable", np.False_
    )
    assert_array_equal(labels[ignored], -1)
    rest = ~core & ~ignored
    oracle.assert_attached(
        labels[rest], case.matrix[rest][:, core], labels[core], length, case.rounding
    )
    return core


def check(rng, case, choices):
    """Draw options, and check the fit, its queries, the path and the graph for each choice.

    Then check the hierarchy, and sometimes the search for a linking length.
    """
    (roles, options), length = draw_options(rng, len(case.matrix)), case.lengths[0]
    given, given_for_queries = case.by_row.arguments, case.by_query.arguments
    for _ in choices:
        geometry = case.geometry | {"n_jobs": int(rng.integers(1, 4))}
        fof = FriendsOfFriends(length, **options, **geometry).fit(case.X, **roles, **given)
        labels = fof.labels_
        core = assert_groups(labels, case, length, roles, **options)
        assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))
        assert_array_equal(fof.cluster_sizes_, np.bincount(labels[labels >= 0]))

        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.3 else fof
        assert_array_equal(fof.predict(case.X)[core], labels[core])
        # With as many queries as training rows, `predict` might take them for those rows.
        if len(case.query_matrix) < len(case.matrix):
            found = fof.predict(case.queries, **given_for_queries)
            oracle.assert_attached(
                found, case.query_matrix[:, core], labels[core], length, case.rounding
            )
        found = fof.nearest_friend(case.queries, **given_for_queries)
        oracle.assert_nearest(found, case.query_matrix, core, length, case.rounding)
        check_graphs(case, length, geometry)

        path = friends_of_friends_path(
            case.X, case.lengths, **roles, **given, **options, **geometry
        )
        for row, at in zip(path, case.lengths, strict=True):
            assert_groups(row, case, at, roles, **options)
        if options.get("mode") != "approximate":
            assert_array_equal(path[0], labels)

    hierarchy = friends_of_friends_linkage(case.X, return_edges=True, **geometry, **given)
    oracle.assert_hierarchy(*hierarchy, case.matrix, *case.rounding)
    if rng.random() < 0.3:
        check_search(fof, case, roles, options)


def check_graphs(case, length, geometry):
    """Check the graph of the friends among X, and that of the friends in X of the queries."""
    graph = friends_graph(case.X, length, **geometry, **case.by_row.arguments)
    oracle.assert_graph(graph, oracle.between_distinct_rows(case.matrix), length, case.rounding)
    if geometry["metric"] != "precomputed":
        both = case.by_query.paired_with(case.by_row)
        graph = friends_graph(case.queries, length, Y=case.X, **geometry, **both)
        oracle.assert_graph(graph, case.query_matrix, length, case.rounding)


def check_search(fof, case, roles, options):
    """Check that the search finds a length that gives as many groups as ``fof`` has.

    Where its own lengths may miss that number, it is given those of the case.
    """
    may_miss = fof.min_samples > 1 or fof.mode == "approximate"
    wanted = fof.n_clusters_ or None
    search = LinkingLengthSearch(fof, case.lengths if may_miss else "auto", n_clusters=wanted)
    arguments = roles | case.by_row.arguments
    labels = search.fit_predict(case.X, **arguments)
    assert wanted in (None, labels.max() + 1)
    # A length that the search makes may lie within the oracle's rounding of a distance.
    if may_miss or not any(case.rounding):
        assert_groups(labels, case, search.best_linking_length_, roles, **options)
    assert_array_equal(labels, clone(search.best_estimator_).fit_predict(case.X, **arguments))


def force_small_batches(monkeypatch):
    """Split even 50 points' distances into several tiles or batches, and check that this works."""
    monkeypatch.setattr(brute_force, "MAX_TILE_SIDE", 24)
    monkeypatch.setattr(precomputed, "BATCH_ENTRIES", 500)
    assert len(brute_force.TiledDistances("jaccard", {}, np.eye(50)).batches) > 1
    assert len(precomputed.PrecomputedIndex(np.eye(50), np.arange(50)).batches) > 1


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("has_ids_or_scales", [False, True], ids=["plain", "ids or scales"])
def test_all_features_at_once_equal_brute_force(kind, has_ids_or_scales, monkeypatch):
    choices = ForcedChoices(monkeypatch)
    force_small_batches(monkeypatch)
    tiles = spy_on(monkeypatch, brute_force.TiledDistances, "tile")
    for seed in SEEDS:
        rng = np.random.default_rng([seed, 2, *kind.encode()])
        try:
            case = DRAWS[kind](rng, kind)
            case = with_ids_or_scales(rng, case) if has_ids_or_scales else case
            check(rng, case, choices if kind in (*cases.NAMES, "values") else [None])
        except Exception as error:
            error.add_note(f"Case {seed}, choice {choices.choice}")
            raise
    assert tiles or kind not in ("streamed", "callable"), "Brute force was not reached."
    assert kind != "values" or len(SEEDS) < 10 or "BlockHashFilter" in choices.seen

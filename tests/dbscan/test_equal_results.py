"""Test that `DBSCAN` gives scikit-learn's results, with every index forced in turn."""

import math
import warnings
from fractions import Fraction

import cases
import numpy as np
import pytest
from forcing import ForcedChoices
from instruments import spy_on
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from seeds import seeds
from sklearn import cluster
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import kneighbors_graph, radius_neighbors_graph

from sklearn_fof import DBSCAN, LikelyMistakeWarning
from sklearn_fof._fitting.dbscan import callables
from sklearn_fof._index.kdtree import KDTreeIndex
from sklearn_fof._kernels.common.work_limit import WORK_PER_CALL

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")


def draw_weights(rng, n):
    """Return no weights, or weights whose sums float64 holds exactly. Some are 0 or negative."""
    kinds = [
        None,
        rng.integers(1, 4, n),
        rng.integers(0, 3, n),
        rng.integers(-2, 5, n),
        rng.integers(1, 2**20, n) / 2**19,
        rng.integers(-8, 9, n).astype(np.float32) / 4 + 1,
        np.where(rng.random(n) < 0.1, 1000, 0.125),
    ]
    weights = kinds[rng.integers(len(kinds))]
    return None if weights is None or not weights.any() else weights


def assert_same_fit(ours, theirs):
    """Assert that all the fitted attributes have the same values and types."""
    for name in "labels_", "core_sample_indices_", "components_":
        own, expected = getattr(ours, name), getattr(theirs, name)
        assert (type(own), own.dtype, own.shape) == (type(expected), expected.dtype, expected.shape)
        if sparse.issparse(own):
            assert own.nnz == expected.nnz
            own, expected = own.toarray(), expected.toarray()
        assert_array_equal(own, expected, name)
    assert ours.n_features_in_ == theirs.n_features_in_


def compare(X, weights=None, **params):
    """Fit both classes, assert that they agree, and return ours."""
    with warnings.catch_warnings(action="ignore"):
        theirs = cluster.DBSCAN(**params).fit(X, sample_weight=weights)
    assert_same_fit(ours := DBSCAN(**params).fit(X, sample_weight=weights), theirs)
    return ours


def reference(is_neighbor, min_samples, weights):
    """Return scikit-learn's fit of a given matrix of neighbours."""
    model = cluster.DBSCAN(0.5, min_samples=min_samples, metric="precomputed")
    return model.fit(1.0 - is_neighbor, sample_weight=weights)


@pytest.mark.parametrize("metric", cases.NAMES)
def test_every_index_equals_brute_force(metric, monkeypatch):
    choices = ForcedChoices(monkeypatch)
    for seed in seeds(cost=150):
        rng = np.random.default_rng([seed, 2, *metric.encode()])
        X, dense, params = cases.draw(rng, metric)
        matrix = cases.distances(dense, dense, metric, params)
        if metric == "braycurtis" and not params:  # scikit-learn has a formula of its own.
            matrix = DistanceMetric.get_metric(metric).pairwise(dense.astype(float))
        eps = cases.draw_length(rng, matrix, metric) or 1e-300
        eps *= 1 + (metric == "hamming") * 1e-10  # Its weights may be added in another order.
        if metric != "russellrao" and (metric != "cosine" or X is dense):
            np.fill_diagonal(matrix, 0)  # A row with no defined distance still counts itself.
        weights, min_samples = draw_weights(rng, len(dense)), int(rng.choice([1, 2, 3, 5, 12]))
        expected = reference(matrix <= eps, min_samples, weights)
        for choice in choices:
            model = DBSCAN(eps, min_samples=min_samples, metric=metric, metric_params=params)
            model.set_params(n_jobs=int(rng.integers(1, 4))).fit(X, sample_weight=weights)
            case = f"Case {seed}, choice {choice}"
            assert_array_equal(model.core_sample_indices_, expected.core_sample_indices_, case)
            assert_array_equal(model.labels_, expected.labels_, case)


@pytest.mark.quick
@pytest.mark.parametrize("metric", [*cases.NAMES, "haversine", "l1", "l2", "cityblock"])
def test_each_metric_equals_scikit_learn(metric):
    """Nothing is forced, and no distance is near ``eps``."""
    n_with_borders = 0
    for seed in range(4):
        rng = np.random.default_rng([seed, 3, *metric.encode()])
        d = 2 if metric == "haversine" else 12 if metric in cases.BITS else [3, 20][seed % 2]
        X = rng.standard_normal((8, d))[rng.integers(8, size=250)] + rng.normal(0, 0.4, (250, d))
        if metric in cases.BITS:
            X = X > 0
            X[:, 0] = True
        X = X / 5 if metric == "haversine" else X
        params = {
            "minkowski": {"p": 3},
            "seuclidean": {"V": X.var(axis=0)},
            "mahalanobis": {"VI": np.eye(d) + 0.1},
        }.get(metric, {})
        alias = {"l1": "manhattan", "cityblock": "manhattan", "l2": "euclidean"}.get(metric, metric)
        matrix = cases.distances(X, X, "euclidean" if alias == "haversine" else alias, params)
        eps = float(np.quantile(matrix, 0.04)) + 1e-6
        # A ball tree misses neighbours under a distance that breaks the triangle inequality.
        params = {"metric": metric, "metric_params": params}
        params["algorithm"] = "brute" if metric in ("braycurtis", "dice") else "auto"
        model = compare(X, draw_weights(rng, 250), eps=eps, min_samples=14, **params)
        n_with_borders += np.sum(model.labels_ >= 0) > len(model.core_sample_indices_)
    assert n_with_borders


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine"])
@pytest.mark.parametrize("n_features", [6, 200])
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_matrix, sparse.csr_array, sparse.coo_array]
)
@pytest.mark.parametrize("min_samples", [1, 4])
def test_counts_of_words_with_empty_rows_equal_scikit_learn(
    metric, n_features, form, min_samples, rng
):
    X = rng.poisson(2 / n_features, (30, n_features))[rng.integers(30, size=150)]
    X = X + rng.poisson(0.3 / n_features, X.shape)
    assert not X.any(axis=1).all()
    for eps in 0.21, 1.1:
        compare(form(X), eps=eps, min_samples=min_samples, metric=metric)
        compare(form(X), rng.integers(0, 3, 150), eps=eps, min_samples=min_samples, metric=metric)


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev"])
def test_a_lattice_full_of_ties_equals_brute_force(metric, small_subtrees):
    n_contested = 0
    for seed in seeds(cost=150):
        rng = np.random.default_rng(seed)
        d, eps = rng.integers(1, 4), int(rng.integers(1, 6))
        X = rng.integers(0, int(eps * 250 ** (1 / d)), (600, d))
        X = X.astype(rng.choice([int, np.float32, np.float64]))
        matrix = cdist(X, X, metric.replace("manhattan", "cityblock"))
        # With this threshold, many points are on the border of two clusters.
        min_samples = int(np.quantile((matrix <= eps).sum(axis=1), 0.7))
        params = {"eps": eps, "min_samples": min_samples, "metric": metric, "n_jobs": 2}
        model = compare(X, draw_weights(rng, 600), algorithm="kd_tree", **params)
        core = model.core_sample_indices_
        is_near = matrix[:, core] <= eps
        n_contested += np.sum(is_near & (model.labels_[core] != model.labels_[:, None]))
    assert n_contested or len(seeds(cost=150)) < 5


@pytest.mark.quick
@pytest.mark.parametrize("kind", ["dense", "asymmetric", "k-neighbours", "radius", "random"])
def test_precomputed_input_equals_brute_force(kind):
    for seed in seeds(cost=50):
        rng = np.random.default_rng([seed, *kind.encode()])
        n = rng.integers(8, 150)
        points = rng.integers(0, 14, (n, 2)) / 10
        X, eps = cdist(points, points), float(rng.choice([0.1, 0.2, 0.3]))
        if kind == "asymmetric":
            X = X * rng.uniform(0.5, 2, (n, n)) + np.diag(rng.random(n) < 0.3)
        elif kind == "k-neighbours":
            X = kneighbors_graph(points, 5, mode="distance", include_self=bool(rng.integers(2)))
        elif kind == "radius":
            X = radius_neighbors_graph(points, 0.35, mode="distance")
        elif kind == "random":  # Some entries are stored twice, and some on the diagonal.
            X = sparse.coo_matrix((rng.random(3 * n) / 2, rng.integers(n, size=(2, 3 * n))), (n, n))
        X = X.astype(rng.choice([np.float32, np.float64]))
        if sparse.issparse(X) and kind != "random":
            X = X.asformat(rng.choice(["csr", "csc", "coo", "lil"]))
        elif kind == "dense":
            X = [X, np.asfortranarray(X), np.round(10 * X).astype(int)][rng.integers(3)]
        params = {"min_samples": int(rng.integers(1, 6)), "n_jobs": int(rng.integers(1, 3))}
        compare(X, draw_weights(rng, n), eps=eps, metric="precomputed", **params)


def test_a_cluster_grows_only_along_the_entries_of_its_own_rows():
    """Row 2 lists row 0, whose cluster is finished by then. Row 1 lists row 3, and takes it in."""
    graph = sparse.csr_matrix(([0.1, 0.1], ([2, 1], [0, 3])), (4, 4))
    assert compare(graph, min_samples=1, metric="precomputed").labels_.tolist() == [0, 1, 2, 1]


def test_one_cluster_may_need_several_calls_of_the_kernel():
    n, width = 200_000, 101
    columns = (np.arange(n)[:, None] + np.arange(width)).astype(np.int32) % n
    assert columns.size > WORK_PER_CALL
    entries = np.zeros(columns.size, np.float32), columns.ravel(), width * np.arange(n + 1)
    assert not DBSCAN(metric="precomputed").fit_predict(sparse.csr_matrix(entries)).any()


@pytest.mark.parametrize("max_pairs", [0, 64])
def test_a_callable_is_called_in_one_direction_and_may_put_a_point_far_from_itself(
    max_pairs, rng, monkeypatch
):
    monkeypatch.setattr(callables, "MAX_PAIRS_PER_ROW", max_pairs)
    unlisted, X, calls = spy_on(monkeypatch, callables, "cluster_points"), rng.random((200, 2)), []
    X[:20] = X[20:40]

    def distance(a, b, first):
        calls.append(1)
        return first * np.abs(a - b).sum() + (a[0] + b[0]) / 20

    params = {"eps": 0.1, "min_samples": 3, "metric": distance, "metric_params": {"first": 0.5}}
    compare(X, algorithm="brute", **params)
    compare(X, rng.integers(-1, 3, 200), algorithm="brute", **params)
    calls.clear()
    DBSCAN(**params).fit(X)
    assert len(calls) < 0.7 * 200**2 if max_pairs else len(unlisted) == 3


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.uint64])
@pytest.mark.parametrize(("n_features", "algorithm"), [(16, "auto"), (6, "brute")])
def test_a_callable_gets_the_rows_in_their_own_type(dtype, n_features, algorithm, rng):
    X = (rng.random((60, n_features)) < 1 / n_features).astype(dtype)
    X += dtype(2**63 if dtype is np.uint64 else 0)
    compare(X, eps=1, min_samples=20, metric=lambda a, b: (a ^ b).sum(), algorithm=algorithm)


@pytest.mark.parametrize("square", [2, 3, 6, 43])
@pytest.mark.parametrize("n_features", [3, 40, 100])
def test_a_length_whose_square_is_rounded_equals_scikit_learn(square, n_features, rng):
    X = np.zeros((400, n_features))
    X[:, :3] = rng.integers(0, 5 * square**0.5, (400, 3))
    compare(sparse.csr_matrix(X) if n_features > 64 else X, eps=square**0.5, algorithm="brute")


@pytest.mark.parametrize("dtype", ["f2", ">f4", "g", "m8[s]"])
def test_a_precomputed_matrix_of_an_unusual_type(dtype):
    X = np.array([[0, 0.3, 1], [0.3, 0, 1], [1, 1, 0]]).astype(dtype)
    compare(X, eps=0.3, min_samples=2, metric="precomputed")


def test_parameters_that_scikit_learn_passes_over(rng):
    X = rng.random((60, 3))
    compare(X, eps=0.1, metric="correlation", metric_params={"w": None})
    for V in None, np.eye(3):
        compare(X, metric="mahalanobis", metric_params={"VI": 4 * np.eye(3), "V": V})


def rounded_sum(weights):
    """Return the exact sum, rounded once to the type of the weights."""
    if weights.dtype == np.float64:
        return math.fsum(weights)
    total = sum(map(Fraction, weights.tolist()), Fraction())
    near = np.float32(total)
    options = [near, *(np.nextafter(near, np.float32(end)) for end in (-np.inf, np.inf))]
    return min(options, key=lambda x: (abs(Fraction(float(x)) - total), x.view(np.int32) & 1))


@pytest.mark.quick
@pytest.mark.parametrize("metric", ["euclidean", "canberra", "precomputed", "callable"])
def test_sums_of_weights_equal_exact_brute_force(metric):
    """The weights make many sums that are within rounding of ``min_samples``."""
    n_changed = 0
    for seed in seeds(cost=50):
        rng = np.random.default_rng(seed)
        X = 1.0 + rng.integers(0, 40, (120, 1))
        values = [
            [0.1, 0.2, 0.3, 0.7],
            [1 / 3, 2 / 3, 1 / 7],
            [1, 2**-53, -(2**-53), 2**-54, -(2**-70), 5e-324, -5e-324, 0],
            [1e30, -1e30, 0.5, 0.5, 0.1, 0.9],
            [1e300, -1e300, 1e-300, 1, 0.5, -0.5],
        ][kind := rng.integers(5)]
        weights = rng.choice(values, 120).astype(rng.choice([float, "f4"]) if kind < 4 else float)
        matrix = cdist(X, X, "canberra" if metric == "canberra" else "euclidean")
        eps, min_samples = 0.03 if metric == "canberra" else 1, int(rng.integers(1, 4))
        is_core = np.array([rounded_sum(weights[row]) >= min_samples for row in matrix <= eps])
        model = DBSCAN(eps, min_samples=min_samples, metric=metric, n_jobs=2)
        if metric == "callable":
            model.set_params(metric=lambda a, b: abs(a[0] - b[0]))
        model.fit(matrix if metric == "precomputed" else X, sample_weight=weights)
        assert_array_equal(model.core_sample_indices_, np.flatnonzero(is_core), f"Case {seed}")
        assert_array_equal(model.labels_ >= 0, (matrix[:, is_core] <= eps).any(axis=1))
        n_changed += np.any(is_core != ((matrix <= eps) @ weights >= min_samples))
    assert n_changed or len(seeds(cost=50)) < 20


@pytest.mark.parametrize(
    ("weights", "min_samples", "is_core"),
    [
        ([0.7, 0.3], 1, True),
        (np.float32([0.7, 0.3]), 1, True),
        ([0.1] * 10, 1, True),
        ([1 - 2**-53, 0], 1, False),
        ([1e308, 1e308, -1e308], 5, True),
        ([1e308, -1e308, 4], 5, False),
        ([5e-324, 5e-324], 1, False),
        ([-1, -2], 1, False),
        ([1e300, 1], 10**400, False),
        (2.5, 5, True),
    ],
)
def test_the_weights_of_coincident_points(weights, min_samples, is_core):
    X = np.zeros((max(np.size(weights), 2), 1))
    labels = DBSCAN(min_samples=min_samples).fit_predict(X, sample_weight=weights)
    assert_array_equal(labels, 0 if is_core else -1)


def test_border_points_with_very_many_neighbours_list_no_pairs(rng, monkeypatch):
    """Tiny weights make each border point a neighbour of thousands of core points."""
    monkeypatch.setattr(KDTreeIndex, "find_pairs", None)
    X = rng.random((40_000, 1))
    model = DBSCAN(0.25, min_samples=1).fit(X, sample_weight=np.full(len(X), 2**-14))
    ordered = np.sort(X[:, 0])
    counts = np.searchsorted(ordered, X + 0.25, "right") - np.searchsorted(ordered, X - 0.25)
    assert_array_equal(model.core_sample_indices_, np.flatnonzero(counts >= 2**14))
    assert 0 < len(model.core_sample_indices_) < 30_000
    assert not model.labels_.any()


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_missing_variances_are_estimated_as_scipy_does(metric, rng):
    X = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 3))
    params = {"V": X.var(axis=0, ddof=1)} if metric == "seuclidean" else {}
    params = params or {"VI": np.linalg.inv(np.cov(X.T))}
    expected = reference(cdist(X, X, metric, **params) <= 0.5, 5, None)
    assert_array_equal(DBSCAN(metric=metric).fit_predict(X), expected.labels_)
    assert expected.labels_.max() > 0


def test_degrees_under_haversine_are_read_as_scikit_learn_reads_them(rng):
    X = rng.uniform([-90, -180], [90, 180], (500, 2))
    with pytest.warns(LikelyMistakeWarning, match="use np.radians. As in scikit-learn"):
        model = compare(X, eps=0.15, min_samples=4, metric="haversine", algorithm="brute")
    assert model.labels_.max() > 3

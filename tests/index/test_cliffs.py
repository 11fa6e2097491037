"""Test inputs on which one changed argument once cost a hundred times the work of a plain fit.

Work is counted here, and never timed. A *candidate* is a pair that a filter lists, and which the
exact distance may then verify. A *crowd* is a large set of near-copies of one row.
"""

import cases
import numpy as np
import oracle
import pytest
from instruments import spy_on
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from sklearn_fof import (
    FriendsOfFriends,
    friends_graph,
    friends_of_friends,
    friends_of_friends_linkage,
)
from sklearn_fof._fitting import training_data
from sklearn_fof._index import brute_force, cost_model, selection
from sklearn_fof._index.filtered import index as filtered_index
from sklearn_fof._index.filtered.crowds import Arrangement
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._index.filters import radius_query
from sklearn_fof._index.filters.base import CandidateFilter
from sklearn_fof._index.filters.gemm import EuclideanGemmFilter, GemmFilter
from sklearn_fof._index.filters.inverted_index import InvertedIndexFilter
from sklearn_fof._index.filters.simd_scan import SimdScanFilter
from sklearn_fof._index.triclinic import TriclinicIndex
from sklearn_fof._index.triclinic_boundary import Projection
from sklearn_fof._metrics import resolve_metric
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.filterwarnings("ignore:.*(all points are friends|found no real groups)")

CELL = np.array([[1, 0, 0], [0.3, 1, 0], [0.2, -0.25, 1]])
MAPPED = {
    "sqeuclidean": {"metric": "sqeuclidean"},
    "minkowski": {"metric": "minkowski", "metric_params": {"p": 3}},
}


@pytest.fixture
def candidates(monkeypatch):
    """Return a list that gains the number of pairs at each call that may verify some."""
    sizes = []
    for method, place in ("link_pairs", 4), ("count_pairs", 6), ("evaluate", 4):
        spy_on(
            monkeypatch, ExactDistance, method, lambda *args, k=place: sizes.append(len(args[k]))
        )
    return sizes


def with_crowds(rng, n, n_features):
    """Return rows of integers, and their groups. Four crowds in a row hold 60% of them."""
    X, size = rng.integers(10**6, size=(n, n_features)), 15 * n // 100
    groups = np.arange(n)
    groups[-4 * size :] = n - 1 - np.arange(4 * size)[::-1] // size * size
    is_kept = np.arange(n_features) != rng.integers(n_features, size=(n, 1))
    return np.where(is_kept, X[groups], X), oracle.numbered(groups)


def as_sets(X):
    rows = np.arange(len(X)).repeat(X.shape[1])
    return sparse.csr_array((np.ones(X.size), (rows, X.ravel())), (len(X), 10**6))


def as_bits(X):
    return (X[:, :, None] >> np.arange(8) & 1).reshape(len(X), -1) > 0


@pytest.mark.parametrize("min_samples", [1, 5])
@pytest.mark.parametrize(
    ("form", "metric", "length"),
    [(as_sets, "jaccard", 0.2), (as_bits, "hamming", 0.1), (np.asarray, "hamming", 0.1)],
    ids=["sets", "bits", "codes"],
)
def test_several_crowds_need_few_candidates(form, metric, length, min_samples, candidates, rng):
    """The crowds hold 18 million pairs."""
    X, groups = with_crowds(rng, 20_000, 20)
    labels = friends_of_friends(form(X), length, metric=metric, min_samples=min_samples)
    assert_array_equal(labels, np.where((groups < 4) | (min_samples == 1), groups, -1))
    assert 0 < sum(candidates) < 1_500_000


@pytest.mark.parametrize("params", [*MAPPED.values(), {"boxsize": CELL}], ids=[*MAPPED, "cell"])
def test_counting_and_searching_on_a_tree_stop_early(params, candidates, rng):
    """A point has thousands of friends. In the cell, the points are not wrapped."""
    X, queries = rng.normal(0, 0.05, (2, 10_000, 3))
    X += ("boxsize" in params) * rng.integers(-2, 3, X.shape) @ CELL
    length = 0.1**2 if params.get("metric") == "sqeuclidean" else 0.1
    fof = FriendsOfFriends(length, min_samples=10, **params).fit(X)
    assert fof.n_clusters_ == 1 and len(fof.core_sample_indices_) > 9990
    assert np.mean(fof.predict(queries) == 0) > 0.999
    assert 0 < sum(candidates) < 10 * len(X)


@pytest.mark.parametrize("params", MAPPED.values(), ids=MAPPED)
def test_the_hierarchy_of_far_blobs_measures_few_pairs(params, candidates, rng):
    X = rng.standard_normal((3000, 3)) + 100 * rng.standard_normal((3, 3))[np.arange(3000) % 3]
    heights = friends_of_friends_linkage(X, **params)[:, 2]
    matrix = cases.distances(X, X, params["metric"], params.get("metric_params", {}))
    assert_allclose(heights, oracle.merge_heights(matrix), rtol=1e-12)
    assert 0 < sum(candidates) < 100 * len(X)


@pytest.mark.parametrize(("form", "metric"), [(as_sets, "jaccard"), (np.asarray, "hamming")])
def test_unrelated_rows_that_all_tie_are_not_all_measured(form, metric, candidates, rng):
    X = rng.permutation(10**6)[: 8000 * 20].reshape(8000, 20)
    X[1:4000:2, 1:] = X[:4000:2, 1:]
    heights = friends_of_friends_linkage(form(X), metric=metric)[:, 2]
    assert np.sum(heights < 0.1) == 2000 and np.sum(heights == 1) == 5999
    _, rows = FriendsOfFriends(1, metric=metric).fit(form(X[:4000])).nearest_friend(form(X[3999:]))
    assert rows.tolist() == [3999, *[0] * 4000]
    assert 0 < sum(candidates) < 2_000_000  # The two calls have 48 million tied pairs.


def one_hot_and_uniform(rng):
    return np.hstack([np.eye(80)[rng.integers(80, size=20_000)], rng.random((20_000, 2))])


@pytest.mark.parametrize(
    ("draw", "form", "metric", "length", "expected"),
    [
        (lambda rng: rng.random((3000, 100)), sparse.csr_array, "euclidean", 3.1, "Gemm"),
        (lambda rng: rng.random((3000, 100)) - 0.5, sparse.csr_array, "cosine", 0.6, "Gemm"),
        (one_hot_and_uniform, sparse.csr_array, "chebyshev", 0.01, "RadiusQuery"),
        (
            lambda rng: 1.0 * (rng.random((8000, 600)) < 0.01),
            np.asarray,
            "manhattan",
            2,
            "Inverted",
        ),
    ],
)
def test_the_filter_follows_the_values_and_not_their_storage(
    draw, form, metric, length, expected, monkeypatch, rng
):
    X = draw(rng)
    built = spy_on(monkeypatch, CandidateFilter, "__init__", lambda made, *_: made)
    labels = friends_of_friends(form(X), length, metric=metric)
    assert expected in type(built[-1]).__name__ and 1 < labels.max() < len(X) - 1
    other_form = np.asarray if form is sparse.csr_array else sparse.csr_array
    assert_array_equal(labels, friends_of_friends(other_form(X), length, metric=metric))


def test_one_nan_leaves_the_other_rows_on_the_tree(monkeypatch, rng):
    X = rng.random((2000, 3))
    X[7, 1] = np.nan
    scanned = spy_on(monkeypatch, SimdScanFilter, "candidates", lambda _, rows, *__: len(rows))
    multiplied = spy_on(monkeypatch, GemmFilter, "multiply", lambda _, rows, *__: len(rows))
    labels = friends_of_friends(X, 0.06, metric="nan_euclidean")
    assert_array_equal(labels, oracle.from_matrix(cases.distances(X, X, "nan_euclidean", {}), 0.06))
    assert 0 < sum(scanned + multiplied) < 200


def test_predict_repeats_no_work_of_the_fit(monkeypatch, rng):
    X = (rng.random((5000, 3)) + rng.integers(-2, 3, (5000, 3))) @ CELL
    indexes = spy_on(monkeypatch, TriclinicIndex, "boundary_index")
    fof = FriendsOfFriends(0.06, boxsize=CELL, min_samples=4).fit(X)
    n_built, layers = len(indexes), spy_on(monkeypatch, Projection, "boundary_layer")
    gathers = spy_on(monkeypatch, training_data, "take_rows")
    for row in fof.core_sample_indices_[:50]:
        assert fof.predict(X[[row]]) == fof.labels_[row]
    # Each call finds which of its queries are near a face, but not again which of the points are.
    assert (len(indexes) - n_built, len(gathers), len(layers)) == (0, 1, 50) and n_built


def test_many_threads_do_not_shrink_the_batches(monkeypatch, rng):
    X, queries = rng.standard_normal((2, 3000, 64))
    fof = FriendsOfFriends(8, n_jobs=1000).fit(X)
    sizes = spy_on(monkeypatch, CandidateFilter, "all_candidates", lambda _, rows, __: len(rows))
    fof.predict(queries)
    assert np.median(sizes) >= 100


@pytest.mark.parametrize("metric", ["cosine", "canberra", "hamming"])
def test_the_search_on_wide_rows_takes_few_passes(metric, monkeypatch, rng):
    X = rng.standard_normal((300, 64))[rng.integers(300, size=1500)]
    X += 0.3 * rng.standard_normal(X.shape)
    X = X > 0 if metric == "hamming" else X
    monkeypatch.setattr(selection, "choose_index", lambda *_: "filter")
    passes = spy_on(monkeypatch, filtered_index, "self_join")
    search = LinkingLengthSearch(FriendsOfFriends(metric=metric)).fit(X)
    assert 0 < len(passes) < 10
    matrix, results = cdist(X, X, metric), search.results_
    for length, count in zip(
        results["linking_length"][::5], results["n_clusters"][::5], strict=True
    ):
        assert count == oracle.from_matrix(matrix, length).max() + 1


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "chebyshev", "cylinder", "cell"])
def test_periodic_matrices_of_distances_equal_brute_force(metric, candidates, rng):
    for _ in range(20):
        X, scales = rng.uniform(-3, 3, (40, 3)), rng.choice([1, 0.5, 3], 3)
        boxsize = [1, None, 0.3]
        if metric == "cell":
            boxsize = (np.eye(3) + rng.uniform(-0.4, 0.4, (3, 3))) * [[1], [1], [rng.integers(2)]]
        name = metric.replace("cell", "euclidean")
        resolved = resolve_metric(X, name, None, boxsize, scales)
        found = resolved.pairwise_distances(X, np.arange(30), np.arange(10, 40))
        expected = oracle.distances(X[:30], X[10:], name, boxsize, scales)
        assert_allclose(found, expected, atol=1e-13)
    assert len(candidates) < 10  # Only an extreme cell needs the formula for listed pairs.


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "seuclidean", "minkowski"])
def test_the_estimate_leaves_pairs_at_the_length_to_the_exact_formula(metric, rng):
    """The pairs are all one step apart, but each sum is rounded in its own way."""
    step, params = rng.random(200), {"seuclidean": {"V": rng.random(200) + 0.5}}.get(metric, {})
    params = {"p": 2, "w": rng.random(200)} if metric == "minkowski" else params
    X = 100 * rng.standard_normal((180, 200))
    X, params = np.vstack([X, X + step]), {"metric": metric, "metric_params": params}
    heights = friends_of_friends_linkage(X, **params)[:180, 2]
    assert heights[0] < heights[-1] < heights[0] * (1 + 1e-12)
    for length in heights[::30]:
        assert friends_of_friends(X, length, **params).max() == 359 - np.sum(heights <= length)


def test_counting_on_a_loose_embedding_stops_early(candidates, monkeypatch, rng):
    """In 32 dimensions, no pair here is within the inner radius, and nearly all are candidates."""
    X, params = rng.standard_normal((1500, 32)), MAPPED["minkowski"]
    matrix = cdist(X, X, "minkowski", p=3)
    length = np.median(matrix)
    monkeypatch.setattr(selection, "choose_index", lambda *_: "tree")
    counted = []
    spy_on(monkeypatch, filtered_index, "link_at_lengths", lambda *_: counted.extend(candidates))
    fof = FriendsOfFriends(length, min_samples=5, **params).fit(X)
    assert_array_equal(fof.core_sample_indices_, np.flatnonzero((matrix <= length).sum(1) >= 5))
    assert 0 < sum(counted) < matrix.size / 8


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_weighted_correlation_calls_no_python_for_each_pair(form, monkeypatch, rng):
    X, weights = rng.standard_normal((15, 70))[rng.integers(15, size=120)], rng.random(70)
    X += 0.5 * rng.standard_normal(X.shape)
    weights[[0, 5]], X[:, 0] = 0, 1e200
    matrix = cdist(X[:, 1:], X[:, 1:], "correlation", w=weights[1:])
    X[:2, 1:], matrix[:2], matrix[:, :2] = 0.1, np.inf, np.inf  # Constant rows have no friends.
    calls = spy_on(monkeypatch, brute_force, "cdist", lambda X, Y, name, **_: name)
    fof = FriendsOfFriends(0.18, metric="correlation", metric_params={"w": weights}).fit(form(X))
    assert_array_equal(fof.labels_, oracle.from_matrix(matrix, 0.18))
    assert_array_equal(fof.predict(form(X[1:])), [-1, *fof.labels_[2:]])
    assert 17 < fof.n_clusters_ < 100
    assert set(calls) == (set() if form is np.asarray else {"cosine"})


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_products_prove_most_friends(metric, candidates, monkeypatch, rng):
    X = rng.standard_normal((2400, 200)) + 3 * rng.standard_normal((3, 200))[np.arange(2400) % 3]
    matrix = cdist(X, X, metric)
    length = np.quantile(matrix, 0.25)
    counted = []
    spy_on(monkeypatch, filtered_index, "link_at_lengths", lambda *_: counted.extend(candidates))
    fof = FriendsOfFriends(length, metric=metric, min_samples=600).fit(X)
    core = np.flatnonzero((matrix <= length).sum(1) >= 600)
    assert_array_equal(fof.core_sample_indices_, core)
    assert 500 < len(core) < 2000 and 0 < sum(counted) < 20_000  # There are 720,000 pairs.


@pytest.mark.parametrize("offset", [0, 30, 1e4])
def test_products_prove_no_pair_just_beyond_the_length(offset, monkeypatch, rng):
    """Each of these points has a twin at a distance of 1, to within the rounding of float32."""
    X, steps = offset * rng.standard_normal((300, 80)), rng.standard_normal((300, 80))
    X += rng.standard_normal(X.shape)
    steps *= (
        rng.normal(1, np.logspace(-9, -2, 300))[:, None] / np.linalg.norm(steps, axis=1)[:, None]
    )
    plan_filter = selection.plan_filter
    monkeypatch.setattr(
        selection, "plan_filter", lambda *args: plan_filter(*args)._replace(friends_per_point=2)
    )
    monkeypatch.setattr(selection, "choose_index", lambda *_: "filter")
    monkeypatch.setattr(cost_model, "SURE_FRIEND_GAIN", 0)
    proofs = spy_on(
        monkeypatch, EuclideanGemmFilter, "count_sure_friends", lambda made, *_: made.dtype
    )
    for max_error in 0, np.inf:
        monkeypatch.setattr(cost_model, "MAX_FLOAT32_ERROR_SHARE", max_error)
        labels = friends_of_friends(np.vstack([X, X + steps]), 1, min_samples=2)
        assert_array_equal(labels[:300] >= 0, np.linalg.norm(steps, axis=1) < 1)
    assert set(proofs) == {np.float32, np.float64}


def blobs_of_symbols(rng, n, n_features):
    """Return three blobs, in which two rows differ in about a seventh of their values."""
    X = rng.integers(10**6, size=(3, n_features))[rng.integers(3, size=n)]
    return np.where(rng.random(X.shape) < 0.07, rng.integers(10**6, size=X.shape), X)


def test_sets_in_a_blob_are_not_read_once_for_each_shared_member(candidates, monkeypatch, rng):
    X = as_sets(blobs_of_symbols(rng, 6000, 20))
    indexes = spy_on(monkeypatch, InvertedIndexFilter, "__init__", lambda made, *_: made)
    fof = FriendsOfFriends(0.2, metric="jaccard").fit(X[:3000])
    distances, _ = fof.nearest_friend(X[3000:])
    assert 0 < sum(made.n_visits for made in indexes) < 3_000_000  # The pairs share 50 million.
    ones = X.astype(bool).astype(float)
    shared, sizes = (ones[3000:] @ ones[:3000].T).toarray(), ones.sum(axis=1)
    expected = (1 - shared / (sizes[3000:, None] + sizes[:3000] - shared)).min(axis=1)
    assert_allclose(distances, np.where(expected < 0.201, expected, np.inf), atol=1e-15)


def test_a_filter_is_replaced_if_the_crowds_prove_loose(candidates, monkeypatch, rng):
    # At its real price, the scan of bits would be chosen from the start on so few rows.
    monkeypatch.setattr(cost_model, "BIT_SLICE_PAIR", cost_model.Price(1.0))
    X = as_sets(blobs_of_symbols(rng, 12_000, 20))
    lengths = 0.1, 0.2, 0.3, 0.4
    expected = [friends_of_friends(X, length, metric="jaccard").max() + 1 for length in lengths]
    replacements = spy_on(monkeypatch, Arrangement, "after")
    candidates.clear()
    heights = friends_of_friends_linkage(X, metric="jaccard")[:, 2]
    assert [np.sum(heights > length) + 1 for length in lengths] == expected
    assert replacements and sum(candidates) < 5_000_000  # The blobs hold 24 million pairs.


def test_a_long_length_in_a_cell_lists_no_point_many_times(monkeypatch, rng):
    X = rng.random((600, 3)) @ CELL
    repeats = spy_on(monkeypatch, radius_query, "unique_pairs", len)
    graph = friends_graph(X, 5, boxsize=CELL)
    assert_allclose(
        graph.toarray(), oracle.distances(X, X, "euclidean", CELL, np.ones(3)), atol=1e-13
    )
    assert 0 < sum(repeats) < graph.nnz


@pytest.mark.parametrize("metric", ["jaccard", "dice", "russellrao", "yule"])
def test_matrices_of_distances_of_sets_measure_no_pair(metric, candidates, rng):
    X = rng.random((50, 100)) < 0.2
    sets, rows, columns = sparse.csr_matrix(X, dtype=float), np.arange(30), np.arange(10, 50)
    found = resolve_metric(sets, metric, None, None, None).pairwise_distances(sets, rows, columns)
    assert_allclose(found, cdist(X[:30], X[10:], metric), atol=1e-15)
    assert not candidates


def test_predict_at_a_long_length_in_a_cell_lists_few_candidates(monkeypatch, rng):
    X, queries = rng.random((20_000, 3)), rng.random((300, 3))
    fof = FriendsOfFriends(5, boxsize=CELL).fit(X)
    listed = spy_on(monkeypatch, radius_query, "unique_pairs", len)
    assert not fof.predict(queries).any()
    assert 0 < sum(listed) < 50 * len(X)  # One query finds about ten images of each point.


def test_ids_that_are_connected_in_open_space_need_no_images(monkeypatch, rng):
    X, ids = rng.random((2000, 3)), np.arange(2000) % 20
    searches = spy_on(monkeypatch, TriclinicIndex, "link_across_faces")
    assert_array_equal(friends_of_friends(X, 5, boxsize=CELL, within=ids), ids)
    assert not searches
    assert friends_of_friends(X, 0.2, boxsize=CELL, within=ids).max() > 20
    assert searches

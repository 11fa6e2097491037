"""Test each named metric against brute force, with every index that can serve it forced in turn.

``FOF_CASES`` sets the number of random cases.
"""

import pickle

import cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from numpy.testing import assert_array_equal
from scipy import sparse
from seeds import seeds

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*so all points are friends")

SEEDS = seeds(cost=60)


def check(rng, metric, choices):
    """Draw a case, check every operation under each choice, and yield each one's predictions."""
    X, dense, params = cases.draw(rng, metric)
    matrix = cases.distances(dense, dense, metric, params)
    lengths = [cases.draw_length(rng, matrix, metric) for _ in range(4)]
    if metric == "hamming":  # Its weights may be added in another order.
        lengths = [length * (1 + rng.choice([-1e-10, 1e-10])) for length in lengths]
    params = {"metric": metric, "metric_params": params, "n_jobs": int(rng.integers(1, 4))}
    n, fit_params = len(dense), {}
    if rng.random() < 0.3:
        fit_params = {"must_link": rng.integers(-n, n, n), "linkable": rng.random(n) < 0.8}
    expected = [oracle.from_matrix(matrix, length, **fit_params) for length in lengths]
    half = len(dense) // 2
    query_matrix = matrix[half:, :half]
    labels = oracle.from_matrix(matrix[:half, :half], lengths[0])
    min_samples = int(rng.choice([2, 3, 8]))
    core = oracle.core_points(matrix, lengths[1], min_samples)
    dbscan_labels = oracle.from_matrix(matrix, lengths[1], min_samples=min_samples)
    _, absolute = rounding = cases.rounding(metric)
    for _ in choices:
        fof = FriendsOfFriends(lengths[1], min_samples=min_samples, **params).fit(X)
        assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))
        assert_array_equal(fof.labels_[core], dbscan_labels[core])
        assert_array_equal(fof.labels_ < 0, dbscan_labels < 0)
        hierarchy = friends_of_friends_linkage(X, return_edges=True, **params)
        oracle.assert_hierarchy(*hierarchy, matrix, *rounding)
        assert_array_equal(friends_of_friends(X, lengths[0], **fit_params, **params), expected[0])
        assert_array_equal(friends_of_friends_path(X, lengths, **fit_params, **params), expected)
        fof = FriendsOfFriends(lengths[0], **params).fit(X[:half])
        fof = pickle.loads(pickle.dumps(fof)) if rng.random() < 0.2 else fof
        queries = [X[half:], dense[half:], sparse.csr_matrix(dense[half:])][rng.integers(3)]
        found = fof.predict(queries)
        # Queries that equal the training rows get the labels of the fit, without a search.
        if not np.array_equal(dense[:half], dense[half:], equal_nan=True):
            oracle.assert_attached(found, query_matrix, labels, lengths[0], (1e-11, absolute))
        yield found


@pytest.mark.parametrize("metric", cases.NAMES)
def test_every_index_equals_brute_force(metric, monkeypatch):
    choices = ForcedChoices(monkeypatch)
    for seed in SEEDS:
        try:
            first, *others = check(np.random.default_rng([seed, *metric.encode()]), metric, choices)
            # The oracle accepts any of nearly equal neighbours, but all indexes must pick the same.
            assert_array_equal(others, [first] * len(others))
        except Exception as error:
            error.add_note(f"Case {seed}, choice {choices.choice}")
            raise


@pytest.mark.parametrize("metric", cases.NAMES)
def test_the_random_cases_of_every_metric_reach_a_filter(metric, monkeypatch):
    """A single case may leave no choice of index, so the test above cannot assert this itself."""
    choices = ForcedChoices(monkeypatch)
    for seed in range(10):
        X, _, params = cases.draw(np.random.default_rng([seed, *metric.encode()]), metric)
        for _ in choices:
            friends_of_friends(X, 0.1, metric=metric, metric_params=params)
    assert choices.seen - {"KDTreeIndex", "RadiusQueryFilter"}


@pytest.mark.parametrize("metric", cases.NAMES)
def test_the_chosen_index_equals_brute_force(metric):
    """Nothing is forced, and the inputs may be large enough for the cost model's trials."""
    for seed in range(2):
        rng = np.random.default_rng([seed, 1, *metric.encode()])
        X, dense, params = cases.draw(
            rng, metric, max_points=700 if metric in ("nan_euclidean", "mahalanobis") else 1800
        )
        matrix = cases.distances(dense, dense, metric, params)
        length = cases.draw_length(rng, matrix, metric) * (1 + 1e-12)
        labels = friends_of_friends(X, length, metric=metric, metric_params=params, n_jobs=2)
        assert_array_equal(labels, oracle.from_matrix(matrix, length))
        params = {"metric": metric, "metric_params": params, "n_jobs": 2}
        core = FriendsOfFriends(length, min_samples=4, **params).fit(X).core_sample_indices_
        assert_array_equal(core, np.flatnonzero(oracle.core_points(matrix, length, 4)))
        hierarchy = friends_of_friends_linkage(X, return_edges=True, **params)
        oracle.assert_hierarchy(*hierarchy, matrix, 1e-9, 1e-13)
        assert_array_equal(friends_of_friends_linkage(X, **params | {"n_jobs": 1}), hierarchy[0])


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "minkowski", "canberra", "jaccard"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_the_lowest_of_equally_near_rows_wins(metric, form, monkeypatch):
    """The last row is equally near to all the others, which are not friends of each other."""
    X = np.zeros((41, 80))
    X[:, 0], X[np.arange(40), np.arange(40, 0, -1)] = 1, 1
    params = {"p": 3} if metric == "minkowski" else {}
    length = cases.distances(X[:1], X[40:], metric, params)[0, 0] * 1.001
    choices = ForcedChoices(monkeypatch)
    for _ in choices:
        labels = friends_of_friends(
            form(X), length, metric=metric, metric_params=params, attachable=np.arange(41) == 40
        )
        assert labels.tolist() == [*range(40), 0]
    assert choices.seen


@pytest.mark.parametrize(
    "metric", ["euclidean", "sqeuclidean", "minkowski", "canberra", "braycurtis", "nan_euclidean"]
)
@pytest.mark.parametrize("unit", [2.0**-1000, 2.0**-300, 2.0**300, 2.0**1020])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_every_index_takes_extreme_magnitudes(metric, unit, form, monkeypatch, rng):
    X = cases.draw_points(rng, "euclidean", 60, 70, 0.2).astype(float)
    X /= np.abs(X).max()
    params = {"p": 3} if metric == "minkowski" else {}
    # Only the Euclidean distance is safe from overflow. The others must agree with `cases`.
    matrix = (
        cases.distances(X, X, metric, params) * unit
        if metric == "euclidean"
        else cases.distances(X * unit, X * unit, metric, params)
    )
    length = np.quantile(matrix[matrix < np.inf], 0.05) * (1 + 1e-10)
    choices = ForcedChoices(monkeypatch)
    for _ in choices:
        labels = friends_of_friends(form(X * unit), length, metric=metric, metric_params=params)
        assert_array_equal(labels, oracle.from_matrix(matrix, length))
        hierarchy = friends_of_friends_linkage(
            form(X * unit), return_edges=True, metric=metric, metric_params=params
        )
        oracle.assert_hierarchy(*hierarchy, matrix, 1e-12)
    # Only brute force serves sparse rows that may have missing values.
    assert choices.seen or (metric == "nan_euclidean" and form is sparse.csr_matrix)


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "canberra", "braycurtis", "dice"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("length", [0.5, 1.5])
def test_nothing_but_rows_of_zeros_equals_brute_force(metric, form, length):
    X, queries = np.zeros((5, 80)), np.eye(3, 80) * [[0], [1], [2]]
    matrix = cases.distances(X, X, metric, {})
    for min_samples in 3, 1:
        fof = FriendsOfFriends(length, metric=metric, min_samples=min_samples).fit(form(X))
        assert_array_equal(fof.labels_, oracle.from_matrix(matrix, length, min_samples=min_samples))
    query_matrix = cases.distances(queries, X, metric, {})
    assert_array_equal(
        fof.predict(form(queries)), oracle.attached(query_matrix, fof.labels_, length)
    )
    assert_array_equal(friends_of_friends_path(form(X), [length], metric=metric), [fof.labels_])
    hierarchy = friends_of_friends_linkage(form(X), return_edges=True, metric=metric)
    oracle.assert_hierarchy(*hierarchy, matrix)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("metric", [name for name in cases.NAMES if name != "euclidean"])
def test_every_index_finds_the_nearest_at_the_longest_length(metric, monkeypatch):
    """A search for the nearest cluster at any distance ends at this length.

    Euclidean distances are squared in units of the length, so they underflow at this one. That
    search comes so far only for distances that do not.
    """
    choices, longest = ForcedChoices(monkeypatch), np.finfo(float).max
    for seed in range(8):
        X, dense, params = cases.draw(np.random.default_rng([seed, *metric.encode()]), metric, 60)
        matrix, rounding = (
            cases.distances(dense[:1], dense[1:], metric, params),
            cases.rounding(metric),
        )
        for _ in choices:
            fof = FriendsOfFriends(longest, metric=metric, metric_params=params).fit(X[1:])
            _, rows = fof.nearest_friend(X[:1])
            oracle.assert_attached(rows, matrix, np.arange(len(dense) - 1), longest, rounding)

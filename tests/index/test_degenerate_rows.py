"""Test rows that have no direction, on every index.

These degenerate rows are rows of zeros under the cosine, and constant rows under the correlation.
"""

import cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_fof import FriendsOfFriends, friends_of_friends_linkage, friends_of_friends_path
from sklearn_fof._metrics import resolve_metric
from sklearn_fof._runtime.parallel import Workers

pytestmark = pytest.mark.quick


def with_stored_zeros(X):
    """Return a sparse matrix that stores every value, including the zeros."""
    matrix = sparse.csr_matrix(np.ones_like(X))
    matrix.data = X.ravel().copy()
    return matrix


FORMS = [np.asarray, sparse.csr_matrix, with_stored_zeros]


def draw_rows(rng, n_rows, metric):
    """Return clustered rows, of which the first, the last and some others are degenerate."""
    X = rng.normal(size=(6, 70))[rng.integers(6, size=n_rows)] + rng.normal(size=(n_rows, 70)) / 2
    degenerate = [0, n_rows - 1, *rng.integers(n_rows, size=5)]
    X[degenerate] = 0 if metric == "cosine" else rng.integers(-2, 3, (7, 1))
    return X


@pytest.mark.parametrize("metric", ["cosine", "correlation"])
@pytest.mark.parametrize("form", FORMS)
def test_every_operation_equals_brute_force(metric, form, monkeypatch, rng):
    X, queries = draw_rows(rng, 120, metric), draw_rows(rng, 40, metric)
    matrix, query_matrix = (
        cases.distances(X, X, metric, {}),
        cases.distances(queries, X, metric, {}),
    )
    lengths = [0.15, 0.2, 0.21, np.nextafter(1, 0), 1, 1.5]
    ids = rng.integers(-60, 60, len(X))
    choices = ForcedChoices(monkeypatch)
    for _ in choices:
        path = friends_of_friends_path(form(X), lengths, metric=metric, must_link=ids)
        assert_array_equal(path, [oracle.from_matrix(matrix, at, must_link=ids) for at in lengths])
        for length, min_samples in (0.2, 1), (0.2, 8), (1, 1), (1, 65):
            fof = FriendsOfFriends(length, metric=metric, min_samples=min_samples).fit(form(X))
            core = oracle.core_points(matrix, length, min_samples)
            assert_array_equal(fof.core_sample_indices_, np.flatnonzero(core))
            expected = oracle.attached(query_matrix[:, core], fof.labels_[core], length)
            for query_form in FORMS:
                assert_array_equal(fof.predict(query_form(queries)), expected)
        hierarchy = friends_of_friends_linkage(form(X), return_edges=True, metric=metric)
        oracle.assert_hierarchy(*hierarchy, matrix, *cases.rounding(metric))
    # Only brute force serves sparse rows under the correlation.
    assert choices.seen or (metric == "correlation" and form is not np.asarray)


@pytest.mark.parametrize("form", FORMS)
def test_a_zero_row_is_nearer_than_an_opposite_row(form):
    X, queries = np.eye(2, 70) * [[1], [0]], np.eye(1, 70) * [[-1], [1], [0]]
    metric = resolve_metric(form(X), "cosine", None, None, None)
    index = metric.build_index(form(X), None, workers := Workers())
    assert index.nearest(form(queries), 2, workers).points.tolist() == [1, 0, 0]
    assert index.nearest(form(queries), 0.9, workers).points.tolist() == [-1, 0, -1]


@pytest.mark.parametrize("form", FORMS)
def test_scores_put_zero_rows_at_a_cosine_distance_of_one(form, rng):
    X, rows = draw_rows(rng, 30, "cosine"), np.arange(30)
    metric = resolve_metric(form(X), "cosine", None, None, None)
    found = metric.pairwise_distances(form(X), rows, rows)
    assert_allclose(found, cases.distances(X, X, "cosine", {}), atol=1e-12)
    assert_array_equal(found[0], 1)

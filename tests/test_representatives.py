"""Test `group_representatives` against the whole matrix of distances."""

import datetime

import cases
import hamming_cases
import numpy as np
import oracle
import pytest
from instruments import spy_on, traced_memory
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from seeds import seeds

from sklearn_fof import group_representatives
from sklearn_fof._catalog import representatives
from sklearn_fof._index.filtered.exact_distance import ExactDistance

pytestmark = pytest.mark.filterwarnings("ignore:.*(bits packed|holds no 0)")


def draw_named(rng, metric):
    X, dense, params = cases.draw(rng, metric, max_points=120)
    return X, cases.distances(dense, dense, metric, params), {"metric_params": params}


def draw_values(rng, _):
    X, _, symbols, params = hamming_cases.draw(rng)
    symbols = symbols[: X.shape[0]]
    matrix = hamming_cases.distances(symbols, symbols, params.get("w"))
    return X, matrix, {"metric": "hamming", "metric_params": params}


def draw_box(rng, kind):
    """Return points under a norm, with a scale for each feature and perhaps in a periodic box."""
    X = rng.uniform(-3, 3, (100, 3)).astype(rng.choice([np.float32, np.float64]))
    geometry = {
        "metric": str(rng.choice(["euclidean", "manhattan", "chebyshev", "cylinder"])),
        "boxsize": [None, 2, [1, None, 3]][rng.integers(3)],
        "feature_scale": rng.uniform(0.5, 2, 3),
    }
    if kind == "cell":
        geometry |= {"metric": "euclidean", "boxsize": np.eye(3) * 2 + rng.uniform(0, 0.6, (3, 3))}
    return X, oracle.distances(X, X, **geometry), geometry


def draw_sphere(rng, metric):
    X = rng.uniform([-1.5, -3], [1.5, 3], (100, 2))
    matrix = oracle.distances(X, X, "haversine")
    return (X, matrix, {}) if metric == "haversine" else (np.degrees(X), 6371008.8 * matrix, {})


def draw_table(rng, kind):
    """Return asymmetric distances with ties and infinities, as a matrix or through a callable."""
    table = np.where(rng.random((60, 60)) < 0.1, np.inf, rng.integers(1, 9, (60, 60)))
    np.fill_diagonal(table, 0)
    if kind == "precomputed":
        return table, table, {}
    return np.c_[:60], table, {"metric": lambda a, b: table[int(a[0]), int(b[0])]}


DRAWS = dict.fromkeys(cases.NAMES, draw_named) | {
    "values": draw_values,
    **dict.fromkeys(["box", "cell"], draw_box),
    **dict.fromkeys(["haversine", "great_circle"], draw_sphere),
    **dict.fromkeys(["precomputed", "callable"], draw_table),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_representatives_equal_brute_force(kind, monkeypatch):
    monkeypatch.setattr(representatives, "PAIRS_PER_TASK", 50)
    batch_sizes = spy_on(monkeypatch, representatives, "measure_distinct", lambda _, a, b: len(a))
    for seed in seeds(cost=150):
        rng = np.random.default_rng([seed, 3, *kind.encode()])
        X, matrix, params = DRAWS[kind](rng, kind)
        matrix, n = np.minimum(matrix, matrix.T).clip(0), len(matrix)
        np.fill_diagonal(matrix, 0)
        labels = rng.integers(-2, rng.choice([1, 4, n]), n) * rng.choice([1, 3, 10**15])
        priority = rng.choice([np.nan, -np.inf, 0, 1], n) if rng.random() < 0.3 else None
        params = {"metric": kind, "n_jobs": int(rng.integers(1, 4))} | params
        rows, distances = group_representatives(X, labels, priority=priority, **params)

        present = np.unique(labels[labels >= 0])
        assert_array_equal(labels[rows], present)
        relative, absolute = cases.rounding(kind)
        for label, row in zip(present, rows, strict=True):
            members = np.flatnonzero(labels == label)
            if priority is None:
                sums = matrix[np.ix_(members, members)].sum(axis=1)
                assert matrix[row, members].sum() <= sums.min() * (1 + relative) + n * absolute
                if not absolute:  # No lower row is tied with the least sum.
                    assert np.all(sums[members < row] > sums.min() * (1 + 1e-14))
            else:
                assert row == members[np.nan_to_num(priority[members], nan=-2, neginf=-1).argmax()]
            assert_allclose(distances[members], matrix[members, row], relative, absolute)
        assert_array_equal(np.isnan(distances), labels < 0)
    assert max(batch_sizes, default=0) <= 50


@pytest.mark.quick
def test_a_tie_goes_to_the_lowest_row_whatever_the_rounding(rng):
    """On a line, the two middle points of an even group have equal sums."""
    X, labels = rng.random((4000, 1)), np.arange(4000) % 100
    middle = np.argsort(X.reshape(40, 100), axis=0)[19:21]
    assert_array_equal(group_representatives(X, labels)[0], 100 * middle.min(axis=0) + labels[:100])


def test_a_group_of_256_is_exact(rng):
    X, labels = rng.standard_normal((20 * 256, 50)), np.arange(20 * 256) // 256
    medoids = [cdist(group, group).sum(axis=1).argmin() for group in np.split(X, 20)]
    assert_array_equal(group_representatives(X, labels)[0], medoids + 256 * np.arange(20))


@pytest.mark.parametrize("n_features", [1, 3, 50])
def test_large_groups_get_a_central_member_from_few_distances(n_features, monkeypatch, rng):
    sizes = [257, 1000, 3000]
    labels = rng.permutation(np.repeat(np.arange(3), sizes))
    X = rng.exponential(size=(len(labels), n_features))
    pairs = spy_on(monkeypatch, ExactDistance, "measure", lambda *args: len(args[3]))
    rows, distances = group_representatives(X, labels)
    assert 0 < sum(pairs) < 45 * len(X)
    for label, row in enumerate(rows):
        sums = cdist(X[labels == label], X[labels == label]).sum(axis=1)
        assert_allclose(distances[labels == label], cdist(X[[row]], X[labels == label])[0])
        assert distances[labels == label].sum() < 1.02 * sums.min()
    monkeypatch.setattr(representatives, "PAIRS_PER_TASK", 2000)  # The largest uses all threads.
    assert_array_equal(group_representatives(X, labels, n_jobs=3)[0], rows)


def test_many_copies_give_the_first():
    assert group_representatives(np.ones((5000, 2)), np.zeros(5000, int))[0] == [0]


def test_sparse_rows_stay_sparse(rng):
    n, d = 20_000, 200_000
    X = sparse.csr_matrix((np.ones(8 * n), rng.integers(d, size=8 * n), 8 * np.r_[: n + 1]), (n, d))
    with traced_memory() as traced:
        rows, _ = group_representatives(X, np.arange(n).clip(10_000) // 5, metric="cosine")
    assert len(rows) == 2000 and traced.peak < 40e6


DAYS = [datetime.date(2020, 1, 2), None, datetime.date(2021, 1, 1), None, None]


@pytest.mark.quick
@pytest.mark.parametrize(
    "make",
    [
        lambda: [2**60, 0, 2**60 + 1, 5, 5],
        lambda: [2**60, None, 2**60 + 1, None, np.nan],
        lambda: [False, False, True, True, True],
        lambda: [np.nan, np.nan, -np.inf, np.nan, np.nan],
        lambda: DAYS,
        lambda: np.array(DAYS, "datetime64[s]"),
        lambda: pytest.importorskip("pandas").to_datetime(DAYS, utc=True).to_series(),
        lambda: pytest.importorskip("pandas").array([1, None, 2, None, None], "Int64"),
    ],
)
def test_priorities_of_many_types(make):
    rows, distances = group_representatives(np.c_[:5], [0, 0, 0, 1, 1], priority=make())
    assert rows.tolist() == [2, 3] and distances.tolist() == [2, 1, 0, 0, 1]


@pytest.mark.quick
def test_noise_may_hold_nan_and_may_be_all_there_is():
    rows, distances = group_representatives([[np.nan], [1], [3]], [-1, 5, 5])
    assert rows.tolist() == [1]
    assert_array_equal(distances, [np.nan, 0, 2])
    for n in 0, 3:
        rows, distances = group_representatives(np.ones((n, 2)), [-1] * n)
        assert rows.shape == (0,) and rows.dtype == np.intp and np.isnan(distances).sum() == n


@pytest.mark.quick
@pytest.mark.parametrize(
    ("X", "arguments", "message"),
    [
        (np.eye(2), {"labels": [0]}, "labels must have one value for each of the 2 rows"),
        (np.eye(2), {"labels": [0.0, 1.0]}, "labels must be integers"),
        (np.eye(2), {"priority": [1]}, "priority must have one value for each"),
        (np.eye(2), {"priority": ["a", "b"]}, "priority must hold either numbers or dates"),
        (np.eye(2), {"priority": [1, DAYS[0]]}, "priority must hold either numbers or dates"),
        (np.eye(2), {"linking_length": 1}, "linking_length does not apply to group_repr"),
        (np.eye(2), {"metric": "cosine", "boxsize": 1}, "boxsize cannot be combined"),
        ([[np.nan], [1]], {}, "NaN.*the label -1"),
        (sparse.eye(2, format="csr"), {"metric": "precomputed"}, "precomputed.*sparse"),
    ],
)
def test_bad_input_is_refused(X, arguments, message):
    with pytest.raises(ValueError, match=message):
        group_representatives(X, **{"labels": [0, 0]} | arguments)


def test_verbose_reports_the_work(capsys):
    group_representatives(np.eye(3), [0, 0, 1], verbose=True)
    assert "2 members" in capsys.readouterr().out

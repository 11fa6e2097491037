"""Test ``within``, which gives each row an id, and keeps rows with different ids apart.

The random tests against brute force are in `test_differential` and `index.test_combined`.
"""

import numpy as np
import oracle
import pytest
import sklearn
from instruments import traced_memory
from mistakes import warnings_of
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.cluster.hierarchy import fcluster
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_fof import (
    FriendsOfFriends,
    friends_graph,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof._runtime.parallel import Workers
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.quick

# At a length of 1 these are one group. With the ids, row 2 is apart and row 4 is noise.
X = np.array([[0.0], [0.5], [0.25], [1.0], [0.75]])
IDS, LABELS = [7, 7, 3, 7, -1], [0, 0, 1, 0, -1]

ENTRY_POINTS = {
    "fit": lambda **by_row: FriendsOfFriends(1).fit(X, **by_row),
    "function": lambda **by_row: friends_of_friends(X, 1, **by_row),
    "path": lambda **by_row: friends_of_friends_path(X, [1], **by_row),
    "hierarchy": lambda **by_row: friends_of_friends_linkage(X, **by_row),
    "search": lambda **by_row: LinkingLengthSearch(None, [1]).fit(X, **by_row),
    "graph": lambda **by_row: friends_graph(X, 1, **by_row),
    "predict": lambda **by_row: FriendsOfFriends(1).fit(X, within=IDS).predict(X + 1, **by_row),
}


def separate_fits(X, ids, length, **params):
    """Return the labels of one fit for each id, numbered together."""
    components = np.empty(len(ids), int)
    for value in np.unique(ids):
        rows = np.flatnonzero(ids == value)
        components[rows] = rows[0] * len(ids) + friends_of_friends(X[rows], length, **params)
    return oracle.numbered(components)


@pytest.mark.parametrize(
    "ids",
    [
        IDS,
        np.array(IDS, np.int8),
        np.array([2**64 - 1, 2**64 - 1, 2**64 - 2, 2**64 - 1, None], object),
        [7.0, 7.0, 3.0, 7.0, np.nan],
        ["a", "a", "b", "a", ""],
        ["7", "7", 7, "7", None],
        np.array([b"a", b"a", b"b", b"a", b""]),
        np.ma.masked_equal([7, 7, 3, 7, 9], 9),
    ],
)
def test_forms_of_ids(ids):
    assert friends_of_friends(X, 1, within=ids).tolist() == LABELS


@pytest.mark.parametrize("dtype", ["category", "Int64", "UInt8", "Float64", "string", "object"])
def test_pandas_columns(dtype):
    pd = pytest.importorskip("pandas")
    values = ["a", "a", "b", "a", None] if dtype == "string" else [7, 7, 3, 7, None]
    ids = pd.Series(values, index=[9, 8, 7, 6, 5], dtype=dtype)
    fof = FriendsOfFriends(1).fit(X, within=ids)
    assert fof.labels_.tolist() == LABELS
    assert fof.predict(X[2:], within=values[2:]).tolist() == LABELS[2:]


@pytest.mark.parametrize("dtype", ["Categorical", "String", "Int64", "UInt32"])
def test_polars_columns(dtype):
    pl = pytest.importorskip("polars")
    values = [7, 7, 3, 7, None] if "Int" in dtype else ["a", "a", "b", "a", None]
    fof = FriendsOfFriends(1).fit(X, within=pl.Series(values, dtype=getattr(pl, dtype)))
    assert fof.labels_.tolist() == LABELS
    assert fof.predict(X[2:], within=values[2:]).tolist() == LABELS[2:]


@pytest.mark.parametrize("library", ["pandas", "pandas categorical", "polars", "pyarrow"])
def test_large_integers_beside_a_missing_id_are_not_rounded(library):
    module, values = pytest.importorskip(library.split()[0]), [2**60 + k for k in IDS[:4]] + [None]
    make = {
        "pandas": lambda: module.Series(values, dtype="Int64"),
        "pandas categorical": lambda: module.Series(values, dtype="Int64").astype("category"),
        "polars": lambda: module.Series(values),
        "pyarrow": lambda: module.array(values),
    }
    assert friends_of_friends(X, 1, within=make[library]()).tolist() == LABELS


def test_categories_match_by_value_and_not_by_code():
    pd = pytest.importorskip("pandas")
    fof = FriendsOfFriends(1).fit(X, within=pd.Categorical(list("aabaa"), categories=["a", "b"]))
    ids = pd.Categorical(list("abc"), categories=["c", "b", "a"])
    assert fof.predict(X[:3], within=ids).tolist() == [0, 1, -1]


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("ids", "cause"),
    [
        (IDS[:4], "5"),
        (np.zeros((5, 2), int), "shape"),
        (3, "shape"),
        ([1, 1, 2.5, 1, 1], "2.5"),
        ([1, 1, np.inf, 1, 1], "inf"),
        ([True, False, True, True, True], "bool"),
        (np.array([1, 1, (1, 2), 1, 1], object), r"\(1, 2\)"),
    ],
)
def test_bad_ids_are_refused(entry_point, ids, cause):
    with pytest.raises(ValueError, match=f"within.*{cause}"):
        ENTRY_POINTS[entry_point](within=ids)


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_only_ids_below_minus_one_get_a_warning(entry_point):
    assert not warnings_of(ENTRY_POINTS[entry_point], within=IDS)
    [message] = warnings_of(ENTRY_POINTS[entry_point], within=[7, 7, -2, 7, -1])
    assert "pandas.factorize(within)" in message


def test_relative_is_refused():
    with pytest.raises(ValueError, match="within cannot be combined with relative=True"):
        friends_of_friends(X, 1, relative=True, within=IDS)


@pytest.mark.parametrize("name", ["within", "length_scale"])
def test_dask_is_refused(name):
    da = pytest.importorskip("dask.array")
    from sklearn_fof.distributed import DaskFriendsOfFriends

    with pytest.raises(ValueError, match=f"{name} is not supported on Dask"):
        DaskFriendsOfFriends().fit_predict(da.from_array(X), **{name: np.ones(5)})
    with pytest.raises(ValueError, match=f"{name}.* Dask"):
        friends_of_friends(X, **{name: da.ones(5)})


def test_a_row_without_an_id_may_hold_nan_and_all_rows_may_lack_one():
    holes = np.where(np.array(IDS)[:, None] < 0, np.nan, X)
    fof = FriendsOfFriends(1).fit(holes, within=IDS)
    assert fof.labels_.tolist() == fof.predict(holes).tolist() == LABELS
    assert fof.fit(X, within=[-1] * 5).labels_.tolist() == [-1] * 5
    assert fof.predict(X + 0.1, within=IDS).tolist() == [-1] * 5


def test_the_labels_of_one_fit_are_the_ids_of_the_next(rng):
    points = rng.random((500, 4))
    hosts = friends_of_friends(points[:, :2], 0.04, min_cluster_size=10)
    labels = friends_of_friends(points[:, 2:], 0.2, within=hosts)
    assert_array_equal(labels < 0, hosts < 0)
    assert_array_equal(
        labels[hosts >= 0], separate_fits(points[hosts >= 0, 2:], hosts[hosts >= 0], 0.2)
    )


def test_must_link_binds_only_rows_that_share_both_ids():
    assert friends_of_friends(X, 0.1, within=IDS, must_link=[1] * 5).tolist() == LABELS


def test_different_ids_and_rows_without_one_merge_at_infinity():
    linkage = friends_of_friends_linkage(X, within=IDS)
    assert linkage[:, 2].tolist() == [0.5, 0.5, np.inf, np.inf]
    assert oracle.numbered(fcluster(linkage, 1, "distance")).tolist() == [0, 0, 1, 0, 2]


@pytest.mark.parametrize("method", ["predict", "nearest_friend"])
@pytest.mark.parametrize("name", ["within", "length_scale"])
def test_new_points_need_exactly_the_arguments_of_the_fit(name, method):
    by_row = {name: [1, 1, 2, 1, 3]}
    query = getattr(FriendsOfFriends(1).fit(X, **by_row), method)
    assert_array_equal(query(X.copy()), query(X, **by_row))
    with pytest.raises(ValueError, match=f"fit was given {name}, so new points need {name}"):
        query(X + 0.1)
    with pytest.raises(ValueError, match=f"fit was not given {name}"):
        getattr(FriendsOfFriends(1).fit(X), method)(X, **by_row)


def test_predict_matches_ids_by_value():
    ids = np.array(IDS)
    fof = FriendsOfFriends(1).fit(X, within=ids)
    ids[:] = 0  # The fit has kept its own copy.
    assert fof.predict(X).tolist() == LABELS
    assert fof.predict(X, within=[3.0, 7, 4, np.nan, 7]).tolist() == [1, 0, -1, -1, 0]
    assert fof.predict(X, within=["7", 7, None, 3, "3"]).tolist() == [-1, 0, -1, 1, -1]


def test_a_precomputed_fit_knows_its_training_data_whatever_the_unused_rows_hold():
    matrix = oracle.distances(X, X)
    matrix[4] = matrix[:, 4] = np.nan
    fof = FriendsOfFriends(0.3, metric="precomputed", min_samples=2).fit(matrix, within=IDS)
    assert fof.predict(matrix).tolist() == fof.labels_.tolist() == [-1] * 5
    fof.set_params(linking_length=0.5, min_samples=3).fit(matrix, within=IDS)
    assert fof.predict(matrix).tolist() == fof.labels_.tolist() == [0, 0, -1, 0, -1]


@pytest.mark.parametrize("estimator", [FriendsOfFriends(1), LinkingLengthSearch(None, [1])])
def test_metadata_routing(estimator):
    with sklearn.config_context(enable_metadata_routing=True):
        step = clone(estimator).set_fit_request(within="event", length_scale=True)
        pipeline, by_row = make_pipeline(FunctionTransformer(), step), {"event": IDS}
        assert pipeline.fit_predict(X, length_scale=1, **by_row).tolist() == LABELS
        pipeline.fit(X, length_scale=np.ones(5), **by_row)
        new_points = {"event": [3, 3, 4], "length_scale": [1, 5, 5]}
        assert pipeline.predict([[2.0]] * 3, **new_points).tolist() == [-1, 1, -1]


@pytest.mark.parametrize(
    ("n_features", "metric", "length"),
    [(3, "euclidean", 0.05), (40, "cosine", 0.12), (200, "jaccard", 0.8), (4, "canberra", 0.3)],
)
def test_large_and_small_ids_together_equal_separate_fits(n_features, metric, length, rng):
    ids = rng.permutation(np.repeat(np.arange(103), [6000, 2500, 700, *rng.integers(1, 99, 100)]))
    points = rng.random((len(ids), n_features))
    points = sparse.csr_array(points < 0.05) if metric == "jaccard" else points
    expected = separate_fits(points, ids, length, metric=metric)
    assert len(ids) / 50 < expected.max() < 0.99 * len(ids)
    for n_jobs in (1, 3):
        labels = friends_of_friends(points, length, metric=metric, within=ids, n_jobs=n_jobs)
        assert_array_equal(labels, expected)


@pytest.mark.parametrize(("n_features", "metric"), [(3, "euclidean"), (100, "cosine")])
def test_many_small_ids_share_their_tasks(n_features, metric, rng, monkeypatch):
    points, ids = rng.random((50_000, n_features)), np.arange(50_000) // 5
    tasks, run_tasks = [], Workers.map

    def count_tasks(workers, function, items, *args, **options):
        tasks.append(len(items := list(items)))
        return run_tasks(workers, function, items, *args, **options)

    monkeypatch.setattr(Workers, "map", count_tasks)
    friends_of_friends(points, 0.1, metric=metric, within=ids, n_jobs=2)
    assert 0 < sum(tasks) < 500


@pytest.mark.parametrize(("n_features", "metric"), [(3, "euclidean"), (3, "canberra")])
def test_memory_is_linear_in_the_rows(n_features, metric, rng):
    points, ids = 1 + rng.random((100_000, n_features)), rng.integers(20, size=100_000)
    with traced_memory() as traced:  # There are about 100 million pairs of friends.
        labels = friends_of_friends(points, 0.5, metric=metric, within=ids)
    assert labels.max() == 19 and traced.peak < 400 * len(points)

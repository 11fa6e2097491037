"""Test ``must_link``, which gives each row an id and links the rows that share one.

A negative, empty or missing id links nothing.
"""

import numpy as np
import oracle
import pytest
import sklearn
from instruments import spy_on
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
)
from sklearn_fof.model_selection import FullDataSplit, LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

# Six points that are not friends at any length below 1.
APART = np.arange(6.0)[:, None]

# Each of these lists of ids joins rows 0 and 2, and rows 1 and 5.
IDS = {
    "integers": [7, 0, 7, -1, -1, 0],
    "small": np.array([127, 0, 127, -128, -128, 0], np.int8),
    "unsigned": np.array([2**64 - 1, 2**64 - 2, 2**64 - 1, 1, 2, 2**64 - 2], np.uint64),
    "huge": [2**70, 2**70 + 1, 2**70, -1, -1, 2**70 + 1],
    "big-endian": np.array([7, 0, 7, -1, -1, 0], ">i4"),
    "floats": [7.0, 0, 7, np.nan, np.nan, 0],
    "none": [7, 0, 7, None, None, 0],
    "strings": np.array(["b", "a", "b", "", "", "a"]),
    "bytes": np.array([b"b", b"a", b"b", b"", b"", b"a"]),
    "strings and NaN": ["b", "a", "b", np.nan, np.nan, "a"],
    "strings and numbers": ["1", 1, "1", -1, -1, 1],
    "masked": np.ma.masked_equal(np.array([7, 0, 7, 9, 9, 0], np.uint8), 9),
    "masked and long": np.ma.masked_equal(np.array([2**63, 0, 2**63, 9, 9, 0], np.uint64), 9),
}

# Each of these makes such ids from the pandas module, which may not be installed.
PANDAS_IDS = {
    "long array": lambda pd: pd.array(
        [2**60, 2**60 + 1, 2**60, None, None, 2**60 + 1], dtype="Int64"
    ),
    "nullable": lambda pd: pd.Series([7, 0, 7, None, None, 0], dtype="Int64"),
    "nullable and long": lambda pd: pd.Series(
        [2**60, 2**60 + 1, 2**60, None, None, 2**60 + 1], dtype="Int64"
    ),
    "text": lambda pd: pd.Series(
        ["b", "a", "b", None, None, "a"], dtype="string", index=range(5, -1, -1)
    ),
    "categories": lambda pd: pd.Series(["b", "a", "b", None, None, "a"], dtype="category"),
}


@pytest.mark.parametrize("kind", IDS)
def test_equal_ids_link_and_missing_ones_are_free(kind):
    assert friends_of_friends(APART, 0, must_link=IDS[kind]).tolist() == [0, 1, 0, 2, 3, 1]


@pytest.mark.parametrize("kind", PANDAS_IDS)
def test_equal_pandas_ids_link_and_missing_ones_are_free(kind):
    ids = PANDAS_IDS[kind](pytest.importorskip("pandas"))
    assert friends_of_friends(APART, 0, must_link=ids).tolist() == [0, 1, 0, 2, 3, 1]


@pytest.mark.parametrize(
    ("metric", "n_features", "form"),
    [
        ("euclidean", 2, np.asarray),
        ("euclidean", 40, np.asarray),
        ("cosine", 100, sparse.csr_array),
        ("canberra", 5, np.asarray),
        ("hamming", 70, np.asarray),
        ("precomputed", 2, lambda X: cdist(X, X)),
        (lambda a, b: np.linalg.norm(a - b), 2, np.asarray),
    ],
)
def test_every_index_links_equal_ids(metric, n_features, form, rng):
    n = 60 if callable(metric) else 600
    X = rng.random((n, n_features))[rng.integers(n, size=n)]
    X, ids = X.round() if metric == "hamming" else X, rng.integers(-n // 2, n // 2, n)
    matrix = cdist(X, X, "euclidean" if metric == "precomputed" else metric)
    lengths = np.quantile(matrix[matrix > 1e-9], np.array([0.1, 0.2, 0.25, 0.3, 1]) / n) * 1.0001
    expected = [oracle.from_matrix(matrix, length, 2, must_link=ids) for length in lengths]
    assert not np.array_equal(expected[0], oracle.from_matrix(matrix, lengths[0], 2))
    params = {"metric": metric, "min_cluster_size": 2, "must_link": ids}
    assert_array_equal(friends_of_friends_path(form(X), lengths, **params), expected)


@pytest.mark.parametrize("mode", ["exact", "approximate"])
@pytest.mark.usefixtures("small_subtrees")
def test_ids_link_across_subtrees(mode, rng):
    X, ids = rng.integers(0, 150, (5000, 2)), rng.integers(-9000, 3000, 5000)
    by_distance, same_id = oracle.by_scipy(X, 1), np.argwhere((ids[:, None] == ids) & (ids >= 0))
    expected = oracle.numbered(
        oracle.from_pairs(by_distance[same_id], by_distance.max() + 1)[by_distance]
    )
    assert_array_equal(friends_of_friends(X, 1, mode=mode, must_link=ids, n_jobs=2), expected)


def test_ids_link_only_linkable_rows():
    X, roles = [[0], [5], [9], [9.5], [20]], np.array([0, 0, 0, 1, 2])
    fof = FriendsOfFriends(1).fit(
        X, linkable=roles == 0, attachable=roles == 1, must_link=[3, 3, 4, 3, 3]
    )
    assert fof.labels_.tolist() == [0, 0, 1, 1, -1]
    assert fof.predict([[5.5], [3]]).tolist() == [0, -1]


@pytest.mark.parametrize("subclass", [False, True])
def test_the_search_finds_every_count_with_ids(subclass, rng):
    """The search has to call a subclass's own ``fit``, and must pass the ids to it."""
    passed = []

    class OwnFit(FriendsOfFriends):
        def fit(self, X, y=None, **metadata):
            passed.append("must_link" in metadata)
            return super().fit(X, **metadata)

    X, ids = rng.random((24, 2)), np.arange(24) // 3
    for count in range(1, 9):
        search = LinkingLengthSearch(OwnFit() if subclass else None, n_clusters=count)
        labels = search.fit_predict(X, must_link=ids)
        expected = oracle.from_matrix(cdist(X, X), search.best_linking_length_, must_link=ids)
        assert_array_equal(labels, expected)
        assert labels.max() + 1 == count
    assert set(passed) == ({True} if subclass else set())
    with pytest.raises(ValueError, match="nearest count is 8"):
        LinkingLengthSearch(n_clusters=9).fit(X, must_link=ids)


def test_ids_reach_the_fit_through_pipelines_and_grids():
    ids, labels = IDS["integers"], [0, 1, 0, 2, 3, 1]
    pipeline = make_pipeline(FunctionTransformer(), FriendsOfFriends())
    assert pipeline.fit_predict(APART, friendsoffriends__must_link=ids).tolist() == labels
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline[-1].set_fit_request(must_link=True)
        assert pipeline.fit_predict(APART, must_link=ids).tolist() == labels
    options = {"scoring": cluster_scorer(), "cv": FullDataSplit()}
    grid = GridSearchCV(FriendsOfFriends(), {"linking_length": [2, 0.5]}, **options)
    assert grid.fit(APART, must_link=ids).best_estimator_.labels_.tolist() == labels


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([1, 2], "must_link must have one value for each of the 6 rows"),
        (3, "must_link must have one value"),
        ([[0, 1]] * 6, "must_link must have one value"),
        ([True] * 6, "must_link must hold an integer or a string.*bool"),
        ([True, None] * 3, "must_link must hold an integer or a string.*True"),
        ([0.5] * 6, "must_link.*not a whole number"),
        ([np.inf] * 6, "must_link.*found inf"),
        (np.full(6, 2**24, np.float32), "must_link.*may have been rounded"),
        ([{}] * 6, "must_link must hold an integer or a string"),
        (np.arange(6).astype("M8[s]"), "must_link must hold an integer or a string"),
    ],
)
def test_bad_ids_are_refused(ids, message):
    with pytest.raises(ValueError, match=message):
        FriendsOfFriends().fit(APART, must_link=ids)


def test_ids_are_refused_with_min_samples_and_in_the_hierarchy():
    with pytest.raises(ValueError, match="must_link cannot be combined with min_samples=2"):
        FriendsOfFriends(min_samples=2).fit(APART, must_link=range(6))
    with pytest.raises(ValueError, match="must_link does not apply"):
        friends_of_friends_linkage(APART, must_link=range(6))


def test_no_rows_need_no_ids():
    assert friends_of_friends(np.empty((0, 2)), must_link=[]).shape == (0,)


@pytest.mark.parametrize("dtype", [str, object])
def test_many_string_ids_are_read_in_batches(dtype, monkeypatch, rng):
    """Python cannot answer Ctrl-C during one call, so no call may read all the ids."""
    numbers = rng.integers(400_000, size=300_000)
    numbers[::1000] = -1
    ids = np.where(numbers < 0, "", numbers.astype(str)).astype(dtype)
    X = np.arange(len(ids), dtype=float)[:, None]
    expected = np.where(numbers < 0, 400_000 + np.arange(len(ids)), numbers)
    sizes = spy_on(monkeypatch, np, "fromiter", lambda _items, _dtype, count=0: count)
    assert_array_equal(friends_of_friends(X, 0.5, must_link=ids), oracle.numbered(expected))
    assert len(ids) / 10 < max(sizes) < len(ids) / 2

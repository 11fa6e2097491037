"""Test the Hamming distance on letters, strings and missing values, and the work that it takes.

`index.test_combined` tests every operation on random input of these kinds, with each filter forced.
"""

import pickle

import hamming_cases
import numpy as np
import oracle
import pytest
from forcing import ForcedChoices
from instruments import spy_on
from mistakes import ENTRY_POINTS, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from seeds import seeds
from sklearn import cluster
from sklearn.metrics import silhouette_score
from sklearn.utils import get_tags

from sklearn_fof import (
    DBSCAN,
    FriendsOfFriends,
    friends_graph,
    friends_of_friends,
    friends_of_friends_linkage,
)
from sklearn_fof._index.filtered.exact_distance import ExactDistance
from sklearn_fof._index.filters.base import CandidateFilter
from sklearn_fof._index.filters.block_hash import BlockHashFilter
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

STRINGS = ["ACGTAC", "TTTTTT", "ACGTAA", "ACGTCA", "TTTTTG", "GGCCGG"]
LABELS = [0, 1, 0, 0, 1, 2]
LETTERS = np.array(list(map(list, STRINGS)))

# A random row may lack so many values that it is a friend of all.
ignore_mistakes = pytest.mark.filterwarnings("ignore::sklearn_fof.LikelyMistakeWarning")


def model(length=1 / 6, **metric_params):
    return FriendsOfFriends(length, metric="hamming", metric_params=metric_params or None)


def families(rng, n, d, n_values, change):
    """Return symbols in families of about five, with a share of them drawn again."""
    rows = rng.integers(n_values, size=(n // 5, d))[rng.integers(n // 5, size=n)]
    return np.where(rng.random((n, d)) < change, rng.integers(n_values, size=(n, d)), rows)


def package(name):
    return pytest.importorskip(name)


@pytest.mark.quick
@pytest.mark.parametrize(
    "make",
    [
        lambda: STRINGS,
        lambda: tuple(string.encode() for string in STRINGS),
        lambda: np.array(STRINGS, "S"),
        lambda: np.array(STRINGS, ">U30"),
        lambda: np.array(STRINGS, object),
        lambda: np.repeat(STRINGS, 2)[::2],
        lambda: np.array(STRINGS, "T" if hasattr(np, "strings") else "U"),
        lambda: LETTERS,
        lambda: LETTERS.tolist(),
        lambda: np.asfortranarray(LETTERS.astype("S3")),
        lambda: package("pandas").Series(STRINGS),
        lambda: package("pandas").Series(STRINGS, dtype="category"),
        lambda: package("pandas").DataFrame(LETTERS),
        lambda: package("polars").Series(STRINGS),
        lambda: package("pyarrow").array(STRINGS),
    ],
)
def test_letters_in_any_container(make):
    fof = model().fit(make())
    assert fof.labels_.tolist() == LABELS and fof.n_features_in_ == 6
    for fitted in fof, pickle.loads(pickle.dumps(fof)):
        assert fitted.predict(make()).tolist() == LABELS
        assert fitted.predict(["TTTTTé", "ACGTA😀", "CCCCCC"]).tolist() == [1, 0, -1]
        assert not hasattr(fitted, "cluster_centers_") and "cluster_centers_" not in dir(fitted)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_of_letters_keeps_its_names_and_may_lack_values(library):
    frame = package(library).DataFrame({"a": ["A", "A", "C"], "b": ["C", None, "G"]})
    fof = model(0, missing=np.nan).fit(frame)
    assert fof.labels_.tolist() == [0, 0, 1] and fof.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match=r"None, NaN.*'missing': np.nan"):
        model(0).fit(frame)
    assert model(0).fit_predict(frame, linkable=[True, False, True]).tolist() == [0, -1, 1]


@pytest.mark.quick
@pytest.mark.parametrize(
    ("X", "params", "message"),
    [
        (["ACGT", "ACG"], {}, "row 0 has 4 letters and row 1 has 3.*does not align"),
        (np.array([b"ACG", b"ACGTT"]), {}, "has 3 letters and row 1 has 5.*does not align"),
        (["ACGT", ""], {"missing": np.nan}, "has 4 letters and row 1 has 0"),
        (["", ""], {}, "only empty strings"),
        (["AAA", np.nan], {}, "None, NaN"),
        ([["red", "big"], ["red", "low"]], {}, "found 'red'.*OrdinalEncoder"),
        (np.c_[STRINGS], {}, "found 'ACGTAC'.*1-D array"),
        (np.array([["A", 1]], object), {}, "must hold real numbers"),
        (STRINGS, {"missing": 0}, "missing.* is 0.* letters"),
        ([[1, 2]], {"missing": "N"}, "missing.* is 'N'.* numbers"),
        (STRINGS, {"missing": "N-"}, "missing.* one letter"),
        ([[1, 2]], {"missing": [0, 1]}, "missing.* one letter"),
        ([[1, np.nan]], {"missing": np.inf}, "missing.* finite"),
        ([[1, np.nan]], {"missing": 0}, "contains NaN.*replace it by the missing value, 0"),
        ([[1, np.nan]], {}, "contains NaN.*'missing': np.nan"),
        (["AAA", None], {"missing": "N"}, "a letter. To let .* the missing value, 'N'"),
        ([[2**60 + 1, None]], {"missing": np.nan}, "replace any NaN or None by an integer"),
        (sparse.csr_array([[2**60 + 1]]), {}, "only if X is dense"),
        ([[1, np.inf]], {"missing": np.nan}, "contains infinity"),
        (STRINGS, {"w": [1, 2]}, r"'w'.*\(6,\)"),
        (STRINGS, {"mising": "N"}, "'mising'.*'w' and 'missing'"),
    ],
)
def test_bad_input_is_refused(X, params, message):
    with pytest.raises(ValueError, match=message):
        model(**params).fit(X)


def test_new_rows_must_be_like_the_others():
    for compare in (
        lambda X, Y: model().fit(Y).predict(X),
        lambda X, Y: friends_graph(X, 0.2, Y=Y, metric="hamming"),
    ):
        with pytest.raises(ValueError, match=r"have 4 letters.* have 6.*does not align"):
            compare(["ACGT"], STRINGS)
        code_points = LETTERS.view(np.uint32)
        for X, Y in (code_points, LETTERS), (LETTERS, code_points):
            with pytest.raises(ValueError, match="Letters cannot be compared with numbers"):
                compare(X, Y)


def test_only_hamming_takes_letters():
    with pytest.raises(ValueError, match="must hold numbers"):
        friends_of_friends(LETTERS, 0.2, metric="jaccard")


@pytest.mark.quick
def test_a_missing_value_is_no_difference_but_its_column_counts():
    X, params = ["ANNT", "CCGT"], {"metric": "hamming"}
    heights = [
        friends_of_friends_linkage(X, metric_params=given, **params)[0, 2]
        for given in ({}, {"missing": "N"}, {"missing": b"N", "w": [3, 1, 1, 5]})
    ]
    assert heights == [3 / 4, 1 / 4, 3 / 10]


@pytest.mark.parametrize("call", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
@pytest.mark.parametrize("missing", [0, -1, np.nan])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_row_that_is_a_friend_of_all_gets_a_warning(call, missing, form, rng):
    X = rng.integers(1, 9, (20, 100)).astype(float)
    X[7, 5:] = missing
    params = {"metric": "hamming", "metric_params": {"missing": missing}}
    found = [message for message in warnings_of(call, form(X), 0.05, **params) if "row" in message]
    assert len(found) == 1 and "row 7" in found[0] and "missing values" in found[0]
    assert not warnings_of(friends_of_friends, form(X), 0.049, **params)
    attachable = np.arange(20) == 7
    assert not warnings_of(friends_of_friends, form(X), 0.05, attachable=attachable, **params)


@pytest.mark.parametrize(("n_columns", "warns"), [(8, True), (9, False)])
def test_few_columns_of_huge_integers_look_like_packed_bits(n_columns, warns, rng):
    X = rng.integers(2**64, size=(30, n_columns), dtype=np.uint64)
    assert any("np.unpackbits" in message for message in warnings_of(model().fit, X)) == warns
    assert not warnings_of(model().fit, X >> np.uint64(11))


@pytest.mark.parametrize("missing", [0, -1, np.nan])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_centres_skip_missing_values(missing, form):
    X = np.ones((3, 70))
    X[:, :3] = [[2, missing, missing], [4, 5, missing], [missing, 8, missing]]
    centers = model(0.1, missing=missing).fit(form(X)).cluster_centers_
    assert_allclose(centers, [[3, 6.5, np.nan, *np.ones(67)]])


def test_nan_is_allowed_only_as_the_missing_value():
    allowed = [get_tags(model(missing=value)).input_tags.allow_nan for value in (np.nan, None, 0)]
    assert allowed == [True, True, False]


def test_a_missing_value_is_rounded_like_float32_data():
    X = np.array([[1, -99.9], [1, 2]], np.float32)
    assert model(0, missing=-99.9).fit_predict(X).tolist() == [0, 0]
    assert model(0, missing=-99.9).fit_predict(sparse.csr_array(X)).tolist() == [0, 0]
    graph = friends_graph(X, 0, Y=[[1.0, 3]], metric="hamming", metric_params={"missing": -99.9})
    assert graph.indptr.tolist() == [0, 1, 1]


def test_queries_may_lack_values_that_the_training_type_cannot_hold():
    hashes = np.arange(20, dtype=np.uint64).reshape(2, 10) + np.uint64(2**63)
    queries, params = np.full((1, 10), np.nan), {"missing": np.nan}
    queries[0, 0] = 2.0**63
    assert model(0, **params).fit(hashes).predict(queries) == [0]
    for X, Y in (hashes, queries), (queries, hashes):
        assert friends_graph(X, 0, Y=Y, metric="hamming", metric_params=params).nnz == 1
    bits = np.eye(2, 10, dtype=bool)
    assert model(0, missing=-1).fit(bits).predict([[-1, 1, *[0] * 8]]) == [1]


def test_the_silhouette_of_strings_with_missing_letters(rng):
    symbols = families(rng, 100, 30, 4, 0.1)
    symbols[rng.random(symbols.shape) < 0.05] = -1
    X = np.array(list("ACGTN"))[symbols]
    fof = model(0.35, missing="N").fit(X)
    rows = fof.cluster_sizes_[fof.labels_] > 1
    matrix = hamming_cases.distances(symbols[rows], symbols[rows])
    expected = silhouette_score(matrix, fof.labels_[rows], metric="precomputed")
    fof = model(0.35, missing="N").fit(X[rows])
    assert cluster_scorer("silhouette")(fof, X[rows]) == pytest.approx(expected)


@ignore_mistakes
def test_dbscan_with_missing_values_equals_brute_force(monkeypatch):
    choices = ForcedChoices(monkeypatch)
    for seed in seeds(cost=150):
        rng = np.random.default_rng([seed, 5])
        symbols = hamming_cases.draw_symbols(rng, 120, 24, has_missing=True)
        X, weights = np.where(symbols < 0, np.nan, symbols), rng.integers(1, 4, 120)
        params = {"eps": (rng.integers(4) + 0.5) / 24, "min_samples": int(rng.integers(2, 12))}
        expected = cluster.DBSCAN(metric="precomputed", **params).fit_predict(
            hamming_cases.distances(symbols, symbols), sample_weight=weights
        )
        ours = DBSCAN(
            metric="hamming", metric_params={"missing": [np.nan, None][seed % 2]}, **params
        )
        for _ in choices:
            assert_array_equal(ours.fit_predict(X, sample_weight=weights), expected)
    assert "BlockHashFilter" in choices.seen


def with_constant_columns(rng, symbols):
    return np.hstack([np.zeros((len(symbols), 60), int), symbols]), None


def with_rare_values(rng, symbols):
    """Put columns in front that are 0 in nearly all rows."""
    return np.hstack([rng.random((len(symbols), 60)) < 0.001, symbols]), None


def with_copies(rng, symbols):
    return np.where(np.c_[: len(symbols)] % 2, symbols, symbols[0]), None


def with_missing_values(rng, symbols):
    """Leave out 1% of the values, and half of those of a few rows."""
    share = np.where(np.c_[: len(symbols)] % 2000, 0.01, 0.5)
    return np.where(rng.random(symbols.shape) < share, -1, symbols), -1


@pytest.mark.parametrize(
    "change", [with_constant_columns, with_rare_values, with_copies, with_missing_values]
)
def test_barcodes_are_hashed_and_need_little_work(change, monkeypatch, rng):
    """Nothing is forced. The labels are checked on a sample of the groups."""
    n, filters = 40_000, []
    symbols, missing = change(rng, families(rng, n, 24, 4, 0.03))
    spy_on(monkeypatch, CandidateFilter, "__init__", lambda made, *_: filters.append(made))
    length, params = 1.5 / symbols.shape[1], {} if missing is None else {"missing": missing}
    fof = model(length, **params).fit(symbols.astype(np.int8))
    largest = max(filters, key=lambda made: made.n_points)
    assert isinstance(largest, BlockHashFilter) and 0 < largest.n_visits < 100 * n
    # These groups must be connected, and must hold every friend of their members.
    rows = np.flatnonzero(np.isin(fof.labels_, np.arange(1, 3000, 200)))
    is_friend = hamming_cases.distances(symbols[rows], symbols) <= length
    assert np.all((fof.labels_[rows, None] == fof.labels_)[is_friend])
    assert_array_equal(oracle.from_friends(is_friend[:, rows]), oracle.numbered(fof.labels_[rows]))


@ignore_mistakes
@pytest.mark.parametrize("shape", [(1500, 12), (300, 1100)], ids=["many pairs", "long rows"])
def test_large_batches_equal_brute_force(shape, monkeypatch, rng):
    """Kernels return early if they have many pairs, and compare only the start of a long row."""
    symbols = (rng.random(shape) < 3 / shape[1]) * rng.integers(1, 40, shape)
    symbols[rng.random(shape) < 0.5 / shape[1]] = -1
    matrix, length = hamming_cases.distances(symbols, symbols), 4 / shape[1]
    choices, params = ForcedChoices(monkeypatch), {"missing": -1}
    for _ in choices:
        graph = friends_graph(symbols, length, metric="hamming", metric_params=params, n_jobs=2)
        oracle.assert_graph(graph, oracle.between_distinct_rows(matrix), length)
    assert choices.seen == {"CodeScanFilter", "BlockHashFilter"}


@pytest.mark.parametrize(
    "values", [(0, 255), (0, 31), (-1, 1), (0.5, 1.5), (0, 255 * 31), (0, 2**40), ("B", "a")]
)
def test_any_two_values_are_told_apart_by_the_filters(values, monkeypatch, rng):
    X = np.array(values)[rng.integers(2, size=(1000, 200))]
    pairs = spy_on(monkeypatch, ExactDistance, "link_pairs", lambda *args: len(args[4]))
    X[1, 5:] = X[0, 5:]
    assert model(0.2).fit(X).n_clusters_ == 999 and 0 < sum(pairs) < 100


@pytest.mark.parametrize("n_features", [3, 100])
@pytest.mark.parametrize("missing", [2**53 + 1, 2**64 - 1])
def test_a_missing_value_that_floats_cannot_hold_beside_sparse_rows(n_features, missing):
    hashes, counts = np.ones((1, n_features), np.uint64), sparse.csr_array(np.ones((1, n_features)))
    hashes[0, 1], params = missing, {"metric": "hamming", "metric_params": {"missing": missing}}
    for X, Y in (hashes, counts), (counts, hashes):
        assert friends_graph(X, 0, Y=Y, **params).nnz == 1


def test_rows_with_no_known_value_get_a_warning_wherever_there_is_no_one_length():
    params = {"metric": "hamming", "metric_params": {"missing": "N"}}
    X = [*STRINGS * 3, "NNNNNN"]
    search = LinkingLengthSearch(FriendsOfFriends(**params), scoring="plateau")
    for messages in (
        warnings_of(friends_of_friends_linkage, X, **params),
        warnings_of(search.fit, X),
    ):
        assert sum("of X, of which the first is row 18" in message for message in messages) == 1
    [message] = warnings_of(friends_graph, STRINGS, 0, Y=["NNNNNN"], **params)
    assert "of Y, of which the first is row 0" in message


def test_no_strings():
    empty = np.array(STRINGS)[:0]
    assert friends_of_friends(empty.astype(object), 0.2, metric="hamming").shape == (0,)
    assert friends_graph(empty, 0.2, Y=STRINGS, metric="hamming").shape == (0, 6)
    assert friends_graph(STRINGS, 0.2, Y=empty, metric="hamming").shape == (6, 0)
    with pytest.raises(ValueError, match="0 sample"):
        model().fit(empty)


def test_dbscan_keeps_integers_that_may_be_missing_and_refuses_strings():
    X = np.array([[1, 2, 3], [1, 2**63 - 1, 3], [1, 2**63 - 2, 3]])
    dbscan = DBSCAN(0.01, min_samples=3, metric="hamming", metric_params={"missing": 2**63 - 1})
    assert dbscan.fit(X).core_sample_indices_.tolist() == [1]
    with pytest.raises(ValueError, match="use FriendsOfFriends"):
        DBSCAN(metric="hamming").fit(STRINGS)

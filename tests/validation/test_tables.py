"""Test that every kind of table is read alike, and that a frame of sparse columns stays sparse."""

import io

import numpy as np
import oracle
import pytest
from instruments import traced_memory
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import radius_neighbors_graph

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import cluster_scorer

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.quick

X = np.random.default_rng(0).random((200, 2)) * [1, 2]

# Each function makes a table from a dict of columns, which are lists with None for a missing value.
TABLES = {
    "pandas": lambda columns: pd.DataFrame({key: pd.array(columns[key]) for key in columns}),
    "polars": lambda columns: pytest.importorskip("polars").DataFrame(columns),
    "arrow": lambda columns: pytest.importorskip("pyarrow").table(columns),
    "arrow batch": lambda columns: pytest.importorskip("pyarrow").RecordBatch.from_pydict(columns),
}


@pytest.mark.parametrize("fitted_on", TABLES)
@pytest.mark.parametrize("kind", TABLES)
def test_columns_in_another_order_are_refused(kind, fitted_on):
    x, y = X.T.tolist()
    fof = FriendsOfFriends(0.08).fit(TABLES[fitted_on]({"x": x, "y": y}))
    assert fof.feature_names_in_.tolist() == ["x", "y"]
    predicted = fof.predict(TABLES[kind]({"x": x[:50], "y": y[:50]}))
    assert_array_equal(predicted, oracle.brute_force(X, 0.08)[:50])
    for wrong in {"y": y, "x": x}, {"x": x, "z": y}:
        with pytest.raises(ValueError, match="feature names should match"):
            fof.predict(TABLES[kind](wrong))


@pytest.mark.parametrize("kind", TABLES)
def test_a_missing_value_does_not_hide_the_rounding_of_integers(kind):
    """All three libraries give floats for a column of integers that has a missing value."""
    table = TABLES[kind]({"id": [2**53, 2**53 + 1, None, 2**53]})
    with pytest.raises(ValueError, match=r"X\['id'\] holds values that float64 would round"):
        friends_of_friends(table, linkable=[True, True, False, True])
    labels = friends_of_friends(np.arange(4)[:, None], must_link=table["id"])
    assert labels.tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("kind", TABLES)
def test_faults_name_the_column(kind):
    with pytest.raises(ValueError, match=r"X\['name'\] must hold"):
        friends_of_friends(TABLES[kind]({"x": [1.0, 2.0], "name": ["a", "b"]}))


def test_a_lazy_frame_is_refused():
    with pytest.raises(ValueError, match=r"X.collect\(\)"):
        friends_of_friends(TABLES["polars"]({"x": [1.0]}).lazy())


def sparse_frame(matrix, fill_value=0):
    """Return a frame of sparse columns that store the very entries of a sparse matrix."""
    columns = {
        key: column.array.copy()
        for key, column in pd.DataFrame.sparse.from_spmatrix(matrix).items()
    }
    for array in columns.values():
        array.fill_value = fill_value
    return pd.DataFrame(columns)


@pytest.mark.parametrize("fill_value", [0, np.nan, np.inf])
@pytest.mark.parametrize("has_dense_column", [False, True])
def test_a_sparse_frame_of_distances_links_by_its_stored_entries(fill_value, has_dense_column):
    """The last two points are copies, with no other friend. Their stored 0 must link them."""
    points = np.vstack([X, [[5, 5], [5, 5]]])
    frame = sparse_frame(radius_neighbors_graph(points, 0.08, mode="distance"), fill_value)
    if has_dense_column:
        frame[0] = np.linalg.norm(points - points[0], axis=1)
    expected = oracle.brute_force(points, 0.08)
    assert expected.max() > 10 and expected[-1] == expected[-2]
    fof = FriendsOfFriends(0.08, metric="precomputed").fit(frame)
    assert_array_equal(fof.labels_, expected)
    assert_array_equal(fof.predict(frame.iloc[-2:]), expected[-2:])


def test_a_sparse_frame_with_a_real_fill_value_is_a_full_matrix():
    frame = pd.DataFrame([[0, 1, 0.2], [1, 0, 1], [0.2, 1, 0]]).astype(pd.SparseDtype(float, 1))
    assert friends_of_friends(frame, 0.5, metric="precomputed").tolist() == [0, 1, 0]
    assert friends_of_friends(frame, 1, metric="precomputed").tolist() == [0, 0, 0]


@pytest.mark.parametrize("metric", ["precomputed", "cosine"])
def test_a_sparse_frame_is_never_made_dense(metric, rng):
    n_rows = 2000 if metric == "precomputed" else 20_000
    entries = np.arange(n_rows), rng.integers(2000, size=n_rows)
    matrix = sparse.csr_matrix((np.full(n_rows, 0.1), entries), (n_rows, 2000))
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    with traced_memory() as traced:
        fof = FriendsOfFriends(0.2, metric=metric).fit(frame)
        fof.predict(frame)
    assert traced.peak < 2 * np.prod(matrix.shape)  # A dense copy has 8 bytes to an entry.
    graph = matrix if metric == "precomputed" else matrix @ matrix.T
    assert fof.n_clusters_ == connected_components(graph)[0]


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"boxsize": 5},
        {"feature_scale": 2},
        {"relative": True},
        {"metric": "cylinder"},
        {"metric": lambda a, b: float(np.linalg.norm(a - b))},
    ],
)
def test_a_wide_sparse_frame_goes_wherever_a_dense_one_does(params, rng):
    """A sparse matrix of so many columns would be refused with most of these parameters."""
    dense = np.repeat(np.eye(70)[:, ::-1], 2, axis=0) + (rng.random((140, 70)) < 0.005)
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csr_matrix(dense))
    fof, expected = (FriendsOfFriends(0.3, **params).fit(points) for points in (frame, dense))
    assert 1 < expected.n_clusters_ < len(dense)
    assert_array_equal(fof.labels_, expected.labels_)
    assert_array_equal(fof.predict(frame.iloc[:9]), expected.labels_[:9])
    for score in [] if params else ["silhouette", "davies_bouldin"]:
        scorer = cluster_scorer(score)
        assert scorer(fof, frame) == pytest.approx(scorer(expected, dense))


def read_csv(reader, text):
    module = pytest.importorskip({"pyarrow": "pyarrow.csv"}.get(reader, reader))
    return module.read_csv(io.BytesIO(text.encode()))


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        # pandas makes an index of "1" and "5;2", and leaves the numbers 25 and 75 as the points.
        ("pandas", "x;y\n1,5;2,25\n3,5;4,75\n", "'x;y'.*wrong separator"),
        *(
            (reader, text, message)
            for reader in ("pandas", "polars", "pyarrow")
            for text, message in [
                ("x\ty\n1.5\t2\n", "wrong separator"),
                ("x,y\n1.5,2\n(3),4\n", r"X\['x'\] must hold.*'\(3\)'"),
            ]
        ),
    ],
)
def test_a_file_that_was_misread_is_refused_with_the_cause(reader, text, message):
    with pytest.raises(ValueError, match=message):
        friends_of_friends(read_csv(reader, text))


@pytest.mark.parametrize("reader", ["pandas", "polars", "pyarrow"])
@pytest.mark.filterwarnings("error::sklearn_fof.LikelyMistakeWarning")
def test_a_saved_index_is_noticed_and_an_odd_name_is_not(reader):
    with pytest.warns(UserWarning, match="row numbers"):
        friends_of_friends(read_csv(reader, ",x\n0,1.5\n1,1.6\n"))
    assert friends_of_friends(read_csv(reader, "depth; m\n1.5\n1.6\n")).tolist() == [0, 0]


@pytest.mark.parametrize("reader", ["pandas", "polars", "pyarrow"])
def test_distances_with_a_column_of_row_names(reader):
    with pytest.raises(ValueError, match=r"first column, 'name'.*index_col=0"):
        friends_of_friends(read_csv(reader, "name,a,b\na,0,1\nb,1,0\n"), metric="precomputed")

"""Test that every entry point accepts each form of an array, and names the fault in bad input.

A *form* is a dtype, a memory layout or a container. It must give the same result as the same values
in a C-contiguous array of float64.
"""

import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends,
    friends_of_friends_path,
    group_catalog,
)
from sklearn_fof.model_selection import LinkingLengthSearch

pytestmark = pytest.mark.quick

# The values are small integers, which every dtype below holds exactly.
CLEAN = np.random.default_rng(0).integers(0, 60, (300, 3)).astype(float)

# Each function passes an array to one part of the public interface, and returns a result.
ENTRY_POINTS = {
    "fit": lambda X: FriendsOfFriends(6, boxsize=50).fit(X).cluster_centers_,
    "predict": lambda X: FriendsOfFriends(6).fit(CLEAN[::2]).predict(X),
    "path": lambda X: friends_of_friends_path(X, [5, 6, 7]),
    "cosine": lambda X: friends_of_friends(X, 0.002, metric="cosine"),
    "canberra": lambda X: friends_of_friends(X, 0.3, metric="canberra"),
    "redshift": lambda X: RedshiftFriendsOfFriends(3, 5).fit_predict(X),
    "catalogue": lambda X: group_catalog(X, np.arange(300) % 7, boxsize=60).radius,
    "velocity": lambda X: group_catalog(CLEAN, np.arange(300) % 7, velocity=X).velocity,
    "search": lambda X: LinkingLengthSearch(linking_lengths=[4, 6]).fit_predict(X),
}


def unaligned(X):
    """Return a copy of ``X`` that starts at an odd address."""
    view = np.zeros(X.nbytes + 1, np.uint8)[1:].view(float).reshape(X.shape)
    view[:] = X
    assert not view.flags.aligned
    return view


def read_only(X):
    """Make ``X`` read-only in place, and return it."""
    X.flags.writeable = False
    return X


def in_records(X):
    """Return ``X`` as a float32 field of packed records, whose rows are 13 bytes apart."""
    records = np.zeros(len(X), [("id", "u1"), ("x", "f4", 3)])
    records["x"] = X
    return records["x"]


def optional(name):
    """Import an optional package, or skip the test if it is not installed."""
    return pytest.importorskip(name)


def arrow_table(X):
    """Return the columns of ``X`` as a table of PyArrow, with a null in place of each None."""
    return optional("pyarrow").table({f"x{k}": column.tolist() for k, column in enumerate(X.T)})


# Each function turns a copy of CLEAN into another form with the same values.
FORMS = {
    "fortran": np.asfortranarray,
    "columns": lambda X: np.hstack([X, X])[:, :3],
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "read-only": read_only,
    "records": in_records,
    "list": np.ndarray.tolist,
    "nothing masked": np.ma.masked_invalid,
    **{
        kind: lambda X, kind=kind: X.astype(kind)
        for kind in [">f4", ">f8", "f2", "i1", "u1", ">i2", "u8", "g", "O"]
    },
    "structured": lambda X: np.rec.fromarrays(X.T, dtype="f4,>i2,f8"),
    "astropy": lambda X: optional("astropy.table").Table(X),
    "pandas": lambda X: optional("pandas").DataFrame(X),
    "nullable": lambda X: optional("pandas").DataFrame(X).astype({0: "Int8", 1: "Float32"}),
    "polars": lambda X: optional("polars").DataFrame(X.astype(int)),
    "arrow": lambda X: arrow_table(X.astype(int)),
    "arrow batch": lambda X: arrow_table(X).to_batches()[0],
    "sparse frame": lambda X: optional("pandas").DataFrame.sparse.from_spmatrix(
        sparse.csr_matrix(X)
    ),
}


def with_one(value, dtype=float):
    """Return a copy of `CLEAN` in ``dtype``, with one entry replaced by ``value``."""
    X = CLEAN.astype(dtype)
    X[7, 1] = value
    return X


# Each entry is a phrase that the error must contain, and a function that makes the bad input.
FAULTS = {
    "NaN": ("NaN", lambda: with_one(np.nan)),
    "inf": ("infinity", lambda: with_one(-np.inf, np.float32)),
    "None": ("missing", lambda: with_one(None, object)),
    "masked": ("masked", lambda: np.ma.masked_equal(CLEAN, 3)),
    "masked rows": ("masked", lambda: list(np.ma.masked_equal(CLEAN, 3))),
    "long integers": ("would round", lambda: with_one(2**53 + 1, np.int64)),
    "long objects": ("would round", lambda: with_one(2**70 + 1, object)),
    "mixed list": ("would round", lambda: with_one(2**53 + 1, object).tolist()),
    "strings": ("strings", lambda: CLEAN.astype(str)),
    "a string": ("real numbers", lambda: with_one("1", object)),
    "dates": ("dates", lambda: CLEAN.astype("M8[s]")),
    "complex": ("Complex", lambda: CLEAN + 1j),
    "ragged": ("regular", lambda: [[1, 2, 3], [1]]),
    "astropy": ("units", lambda: CLEAN * optional("astropy.units").kpc),
    "astropy rows": ("units", lambda: list(CLEAN * optional("astropy.units").kpc)),
    "unyt": ("units", lambda: optional("unyt").unyt_array(CLEAN, "kpc")),
    "pandas NA": ("missing", lambda: optional("pandas").DataFrame(with_one(np.nan), dtype="Int64")),
    "polars null": (
        "missing",
        lambda: optional("polars").DataFrame(with_one(np.nan)).fill_nan(None),
    ),
    "arrow null": ("missing", lambda: arrow_table(with_one(None, object))),
    "arrow integers": ("would round", lambda: arrow_table(with_one(2**53 + 1, np.int64))),
    "a complex64": ("real numbers", lambda: with_one(np.complex64(1j), object)),
    "mixed frame": (
        "would round",
        lambda: optional("pandas").DataFrame(with_one(2**53 + 1, np.int64)).astype({0: float}),
    ),
}


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("form", FORMS)
def test_forms_equal_a_clean_copy(entry, form):
    X = FORMS[form](CLEAN.copy())
    expected = ENTRY_POINTS[entry](CLEAN)
    assert len(np.unique(expected)) > 2  # An empty or constant result would hide a misread.
    assert_array_equal(ENTRY_POINTS[entry](X), expected)
    assert_array_equal(np.asarray(X).tolist(), CLEAN)  # The input is left as it was.


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(entry, fault):
    cause, make = FAULTS[fault]
    with pytest.raises(ValueError, match=cause) as error:
        ENTRY_POINTS[entry](make())
    # The argument must be the subject, since many messages mention X in passing.
    name = "velocity" if entry == "velocity" else "X"
    error.match(rf"^(Input |Complex data not supported: )?{name}\b")


@pytest.mark.usefixtures("small_subtrees")
@pytest.mark.parametrize("form", ["fortran", "columns", "reversed", "unaligned", "records"])
def test_forms_that_are_sorted_into_subtrees(form):
    """A large input is read in batches by the kernels, whereas NumPy copies a small one."""
    assert_array_equal(friends_of_friends(FORMS[form](CLEAN), 6), friends_of_friends(CLEAN, 6))


@pytest.mark.parametrize(
    "X", [CLEAN[5:6, :2], CLEAN[:, 1:2], CLEAN[:1].T, CLEAN[:, 0].copy()[:, None]]
)
def test_views_with_one_row_or_column(X):
    """NumPy ignores the stride of an axis of length 1 when it calls an array contiguous."""
    fits = [FriendsOfFriends(0.1, relative=True).fit(points) for points in (X, X.copy())]
    assert_array_equal(fits[0].predict(X), fits[1].labels_)
    assert_array_equal(group_catalog(X, fits[0].labels_).center, fits[1].cluster_centers_)


def test_memory_mapped(tmp_path):
    np.save(tmp_path / "X.npy", CLEAN)
    X = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_array_equal(ENTRY_POINTS["fit"](X), ENTRY_POINTS["fit"](CLEAN))


def test_float32_is_not_widened():
    assert FriendsOfFriends().fit(CLEAN.astype(">f4"))._training.input_points().dtype == np.float32


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix])
@pytest.mark.parametrize("n_features", [3, 80])
@pytest.mark.parametrize("value", [True, np.int8(100), np.uint8(200), np.float32(0.1)])
def test_repeated_sparse_entries_add_up_as_in_toarray(value, n_features, form):
    """Row 0 stores an entry three times, and row 1 stores their sum in that type once."""
    total = np.full(3, value).sum(dtype=type(value))
    data = np.array([value, value, value, total])
    X = form(sparse.csr_matrix((data, [1, 1, 1, 1], [0, 3, 4]), shape=(2, n_features)))
    assert X.nnz == 4 and np.array_equal(*X.toarray())
    fof = FriendsOfFriends(0).fit(X)
    assert fof.labels_.tolist() == [0, 0] and fof.predict(X[:1] if X.format != "coo" else X)[0] == 0
    assert_array_equal(fof.cluster_centers_, X.toarray()[:1])


def test_sparse_input_is_left_as_it_is():
    """The indices are unsorted, and repeated. Summed, the rows are 4.47 apart, and not 3.74."""
    X = sparse.csr_matrix(([1.0, 2, 3], [70, 0, 70], [0, 3, 3]), shape=(2, 80))
    assert friends_of_friends(X, 4.4).tolist() == [0, 1]
    assert X.indices.tolist() == [70, 0, 70]


@pytest.mark.parametrize("roles", [{}, {"attachable": np.arange(300) % 2 == 0}])
@pytest.mark.parametrize("params", [{"boxsize": np.full(3, 60.0)}, {"metric": "sqeuclidean"}])
def test_edits_after_a_fit_change_nothing(params, roles):
    untouched = FriendsOfFriends(6, **params).fit(CLEAN, **roles)
    X, params, roles = copy.deepcopy((CLEAN, params, roles))
    fof = FriendsOfFriends(6, **params).fit(X, **roles)
    for array in X, fof.labels_, params.get("boxsize", X), roles.get("attachable", X):
        array[:] = 10**6
    fof.set_params(linking_length=99, metric="cosine")
    assert_array_equal(fof.predict(CLEAN + 1), untouched.predict(CLEAN + 1))
    assert_array_equal(fof.cluster_centers_, untouched.cluster_centers_)


@pytest.mark.parametrize(
    ("name", "values"),
    {
        "linking_length": [-1, np.nan, np.inf, "1", None, True, [1], 10**400, np.ma.masked],
        "relative": ["yes", 1],
        "min_cluster_size": [0, 1.5, True, np.nan],
        "mode": ["fast", None],
        "epsilon": [-0.1, np.nan, np.inf],
        "boxsize": [0, -1, np.nan, [1, 1], [1, 1, np.nan], "big", 1e305, True, [[1, 1, 1]]],
        "metric": ["nearby", None, 2],
        "metric_params": [{"p": 3}, [1]],
        "feature_scale": [0, [1, -1, 1], [1, 1], np.inf, [1, None, 1], 5e-324],
        "n_jobs": [0, 1.5, "all"],
        "verbose": ["loud", -1],
    }.items(),
)
def test_bad_parameters_are_named(name, values):
    for value in values:
        with pytest.raises(ValueError, match=rf"^{name} (must|has)|(takes no|times) {name}\b"):
            FriendsOfFriends(**{name: value}).fit(CLEAN)


@pytest.mark.parametrize("name", ["linking_length", "boxsize", "feature_scale"])
def test_parameters_with_units_are_refused(name):
    with pytest.raises(ValueError, match=f"{name} carries units"):
        FriendsOfFriends(**{name: 2 * optional("astropy.units").Mpc}).fit(CLEAN)


@pytest.mark.parametrize("metric", ["cosine", "haversine", "precomputed", "canberra", max])
@pytest.mark.parametrize("params", [{"boxsize": 1}, {"feature_scale": 2}, {"relative": True}])
def test_meaningless_combinations_name_both(metric, params):
    with pytest.raises(ValueError, match=f"{next(iter(params))}.* combined with metric"):
        FriendsOfFriends(metric=metric, **params).fit(np.eye(2))


def test_a_relative_length_needs_a_volume():
    with pytest.raises(ValueError, match=r"relative=True.*column 1"):
        friends_of_friends([[0, 1], [2, 1]], relative=True)


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"linkable": [True]}, "linkable must have one value for each of the 3 rows"),
        ({"attachable": [0, 1, 2]}, "attachable must be a boolean mask"),
        ({"attachable": [True, None, False]}, "attachable must be a boolean mask"),
        (
            {"linkable": [True] * 3, "attachable": [True, False, False]},
            "both linkable and attachable",
        ),
    ],
)
def test_bad_masks_are_named(roles, message):
    with pytest.raises(ValueError, match=message):
        FriendsOfFriends().fit(np.eye(3), **roles)


def test_too_many_rows_are_refused():
    """The array is one broadcast byte, and must be refused before it is copied."""
    X = np.broadcast_to(np.int8(0), (2**31, 3))
    for entry in ENTRY_POINTS.keys() - {"velocity"}:
        with pytest.raises(ValueError, match="past the limit"):
            ENTRY_POINTS[entry](X)

"""Test input with holes, input without rows, and tables that are not data frames.

A *hole* is a row of NaN or infinity. It is allowed where the row is not used: in a fit if it is
neither linkable nor attachable, and in a catalogue if it is noise. The tables are NumPy's
structured arrays and astropy's tables.
"""

import pickle
from datetime import datetime

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_fof import (
    FriendsOfFriends,
    friends_of_friends,
    friends_of_friends_path,
    group_catalog,
    group_representatives,
    match_labels,
)
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

X = np.random.default_rng(0).random((200, 2))

# Of every four rows, two are linkable, one is attachable, and the last has no role.
ROLE = np.arange(200) % 4
ROLES = {"linkable": ROLE < 2, "attachable": ROLE == 2}


def with_holes(values, filler=np.nan):
    """Return a copy of ``values`` in which the rows without a role hold ``filler``."""
    values = values.copy()
    values[ROLE == 3] = filler
    return values


@pytest.mark.parametrize("filler", [np.nan, np.inf])
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_matrix])
@pytest.mark.parametrize(
    "params", [{}, {"boxsize": 1}, {"metric": "haversine"}, {"metric": "canberra"}]
)
def test_rows_without_a_role_may_hold_anything(filler, form, params):
    complete, holed = form(X), form(with_holes(X, filler))
    expected = FriendsOfFriends(0.07, **params).fit(complete, **ROLES)
    fof = pickle.loads(pickle.dumps(FriendsOfFriends(0.07, **params).fit(holed, **ROLES)))
    assert_array_equal(fof.labels_, expected.labels_)
    assert_array_equal(fof.predict(holed), expected.labels_)
    assert_allclose(fof.cluster_centers_, expected.cluster_centers_)
    score = cluster_scorer()(expected, complete)
    assert score > -1  # Any labels with fewer than two clusters would get -1.
    assert cluster_scorer()(fof, holed) == pytest.approx(score)
    assert_array_equal(
        friends_of_friends_path(holed, [0.07], **params, **ROLES)[0], expected.labels_
    )
    search = LinkingLengthSearch(expected, [0.07], "silhouette")
    assert_array_equal(search.fit_predict(holed, **ROLES), expected.labels_)
    for mask in ROLES:
        with pytest.raises(ValueError, match="X contains"):
            expected.fit(holed, **{mask: ROLE == 3})


def test_noise_may_hold_anything_in_catalogues_and_plots():
    labels = oracle.brute_force(X, 0.07, **ROLES)
    given = {"X": X, "mass": X[:, 0], "velocity": X[::-1]}
    holed = {name: with_holes(values) for name, values in given.items()}
    expected, catalog = (group_catalog(labels=labels, **inputs) for inputs in (given, holed))
    assert len(catalog) == labels.max() + 1 > 1
    for column in "center", "mass", "velocity":
        assert_array_equal(getattr(catalog, column), getattr(expected, column))
    for name in given:
        with pytest.raises(ValueError, match=f"{name} contains NaN"):
            group_catalog(labels=labels.clip(0), **given | {name: holed[name]})
    pytest.importorskip("matplotlib")
    from sklearn_fof.plot import GroupsDisplay

    fof = FriendsOfFriends(0.07).fit(holed["X"], **ROLES)
    assert_array_equal(GroupsDisplay.from_estimator(fof, holed["X"]).points, X[ROLE < 3])


@pytest.mark.parametrize(
    ("empty", "params"),
    [
        (np.empty((0, 3), np.float32), {"boxsize": 9, "relative": True}),
        (np.empty((0, 2)), {"metric": "haversine"}),
        (np.empty((0, 3)), {"metric": "braycurtis", "linkable": []}),
        (np.empty((0, 0)), {"metric": "precomputed"}),
        (sparse.csr_matrix((0, 100)), {"metric": "cosine"}),
        (np.empty(0, "f4,f4"), {}),
    ],
)
def test_the_functions_accept_input_without_rows(empty, params):
    """One snapshot of a series may be empty. The parameters are checked all the same."""
    assert_array_equal(friends_of_friends(empty, **params), np.empty(0, np.intp), strict=True)
    assert friends_of_friends_path(empty, [0.1, 0.2], **params).shape == (2, 0)
    with pytest.raises(ValueError, match="min_cluster_size must be"):
        friends_of_friends(empty, min_cluster_size=0, **params)


def test_a_catalogue_may_have_no_rows_but_a_fit_may_not():
    assert group_catalog(np.empty((0, 3)), [], boxsize=1).center.shape == (0, 3)
    with pytest.raises(ValueError, match="0 sample"):
        FriendsOfFriends().fit(np.empty((0, 3)))


@pytest.mark.parametrize("kind", ["records", "astropy"])
def test_the_columns_of_a_table_are_feature_names(kind):
    """One column is big-endian, and the other is named like an attribute of masked arrays."""
    table = np.rec.fromarrays(X.T, dtype=[("x", ">f8"), ("mask", "f8")])
    table = table if kind == "records" else pytest.importorskip("astropy.table").Table(table)
    fof = FriendsOfFriends(0.05).fit(table)
    assert fof.feature_names_in_.tolist() == ["x", "mask"]
    assert_array_equal(fof.predict(table[:50]), oracle.brute_force(X, 0.05)[:50])
    with pytest.raises(ValueError, match="feature names should match"):
        fof.predict(table[["mask", "x"]])
    assert not hasattr(fof.fit(X), "feature_names_in_")
    with pytest.warns(UserWarning, match="X has feature names"):
        fof.predict(table)


@pytest.mark.parametrize("kind", ["Table", "QTable"])
def test_faults_in_tables_name_the_column(kind):
    make = getattr(pytest.importorskip("astropy.table"), kind)
    for column, cause in [
        ([1, 2] * pytest.importorskip("astropy.units").kpc, "carries units"),
        (np.ma.masked_equal([1, 2], 1), "has masked"),
        (["a", "b"], "must hold numbers"),
    ]:
        with pytest.raises(ValueError, match=rf"X\['y'\] {cause}"):
            friends_of_friends(make({"x": [0, 1], "y": column}))


def test_holes_may_be_infinite_under_nan_euclidean():
    fof, holed = FriendsOfFriends(0.07, metric="nan_euclidean"), with_holes(X, np.inf)
    assert_array_equal(fof.fit(holed, **ROLES).predict(holed), oracle.brute_force(X, 0.07, **ROLES))


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: friends_of_friends(np.array([["red socks"]], object)), "TfidfVectorizer"),
        (lambda: friends_of_friends([[0.0, datetime(2025, 1, 1)]]), "times to seconds"),
        (lambda: friends_of_friends(np.ones((2, 3)), metric="great_circle"), "'cylinder'"),
        (lambda: group_representatives([[0]], [0], priority=["2025-01-01"]), "to_datetime"),
        (lambda: match_labels([0, np.nan], [0, 0]), "got missing values"),
    ],
)
def test_a_column_of_the_wrong_kind_gets_advice(call, advice):
    with pytest.raises(ValueError, match=advice):
        call()

"""Test that a likely mistake gets one warning that says what to write, and ordinary use none."""

import numpy as np
import pytest
from mistakes import ENTRY_POINTS, warnings_of
from processes import run
from sklearn.model_selection import GridSearchCV

from sklearn_fof import (
    FriendsOfFriends,
    RedshiftFriendsOfFriends,
    friends_of_friends,
    mean_separation,
)
from sklearn_fof.model_selection import FullDataSplit, LinkingLengthSearch

X = np.random.default_rng(0).random((40, 2))
BITS = np.random.default_rng(0).random((40, 64)) < 0.5


@pytest.mark.parametrize("entry", ["fit", "function"])
def test_epsilon_mistaken_for_the_eps_of_dbscan(entry):
    """The warning needs all three: exact mode, the default length of 0.5, and a set epsilon."""
    [message] = warnings_of(ENTRY_POINTS[entry], X, 0.5, epsilon=0.3)
    assert "linking_length=0.3" in message
    assert not warnings_of(ENTRY_POINTS[entry], X, 0.4, epsilon=0.3)
    assert not warnings_of(ENTRY_POINTS[entry], X, 0.5, epsilon=0.3, mode="approximate")
    assert not warnings_of(ENTRY_POINTS[entry], X, 0.5)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize(
    ("points", "params", "largest", "advice"),
    [
        (X, {"metric": "haversine"}, np.pi, "6371"),
        (BITS, {"metric": "hamming"}, 1, "/ 64"),
        (BITS, {"metric": "matching"}, 1, "/ 64"),
        (BITS, {"metric": "jaccard"}, 1, "similarity"),
        (BITS, {"metric": "yule"}, 2, "similarity"),
        (X, {"metric": "cosine"}, 2, "np.cos"),
        (BITS, {"metric": "correlation"}, 2, "similarity"),
        (X, {"metric": "canberra"}, 2, "sum"),
        (X, {"metric": "braycurtis"}, 1, "share"),
        (X, {"boxsize": [6, 8]}, 5, "boxsize"),
    ],
)
def test_a_length_that_no_distance_can_exceed(entry, points, params, largest, advice):
    [message] = warnings_of(ENTRY_POINTS[entry], points, largest, **params)
    assert "linking_length" in message and advice in message
    assert not warnings_of(ENTRY_POINTS[entry], points, 0.99 * largest, **params)


def test_unbounded_distances_take_any_length():
    """One open axis lifts the bound of a box, and negative values lift that of Bray-Curtis."""
    assert not warnings_of(friends_of_friends, X, 1e9, boxsize=[1, None])
    assert warnings_of(friends_of_friends, X, 1e9, boxsize=[1, 1])
    assert not warnings_of(friends_of_friends, X - 0.5, 3, metric="braycurtis")
    assert warnings_of(friends_of_friends, X, 3, metric="braycurtis")


@pytest.mark.parametrize("scoring", [None, "silhouette"])
def test_a_search_never_warns_of_its_own_lengths(scoring):
    """A search calls the ``fit`` of a subclass, but bypasses that of the base class.

    The default score tries no length beyond the first that gives one group. So the list [0.5] is
    needed, whose only length must be the best and so is always fitted.
    """
    subclass_lengths = []

    class Subclass(FriendsOfFriends):
        def fit(self, X):
            subclass_lengths.append(self.linking_length)
            return super().fit(X)

    for kind in FriendsOfFriends, Subclass:
        for lengths in "auto", [0.1, 0.5, 4], [0.5]:
            search = LinkingLengthSearch(kind(metric="hamming", epsilon=0.3), lengths, scoring)
            assert all("no real groups" in message for message in warnings_of(search.fit, BITS))
    assert ({0.5, 4} if scoring else {0.5}) <= set(subclass_lengths)
    # Outside a search, both of those lengths get a warning.
    for kind in FriendsOfFriends, Subclass:
        for length in 0.5, 4:
            assert warnings_of(kind(length, metric="hamming", epsilon=0.3).fit, BITS)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("container", ["pandas", "polars", "records"])
@pytest.mark.parametrize(
    "names",
    [
        "lon lat",
        "lons lats",
        "XLONG XLAT",
        "Longitude Latitude",
        "LNG LAT",
        "pickup_long pickup_lat",
        "lonRad latRad",
        "lon1 lat1",
        "decimalLongitude decimalLatitude",
        "ra dec",
        "RAJ2000 DEJ2000",
        "GLON GLAT",
        "geo.lon geo.lat",
    ],
)
def test_column_names_that_put_longitude_first(entry, container, names):
    def table(names):
        if container == "records":
            return np.rec.fromarrays(X.T, names=names)
        return pytest.importorskip(container).DataFrame(dict(zip(names, X.T, strict=True)))

    names, call = names.split(), ENTRY_POINTS[entry]
    [message] = warnings_of(call, table(names), 0.1, metric="haversine")
    assert f"X[{names[::-1]}]" in message
    assert not warnings_of(call, table(names[::-1]), 0.1, metric="haversine")
    assert not warnings_of(call, table(names), 0.1)


@pytest.mark.parametrize(
    "names", ["x y", "along platform", "longest latest", "lat_lon_0 lat_lon_1"]
)
def test_other_column_names_are_not_taken_for_angles(names):
    """Most of these names contain "lon" or "lat", but do not say which column is which."""
    table = np.rec.fromarrays(X.T, names=names.split())
    assert not warnings_of(friends_of_friends, table, 0.1, metric="haversine")
    table.dtype.names = "lon", "lat"
    assert warnings_of(friends_of_friends, table, 0.1, metric="haversine")


def test_swapped_columns_in_predict_and_for_galaxies():
    fof = FriendsOfFriends(0.1, metric="haversine").fit(X)
    assert "latitude, then" in warnings_of(fof.predict, np.rec.fromarrays(X.T, names="lon,lat"))[-1]
    fit, columns = RedshiftFriendsOfFriends(1, 1).fit, [*X.T, X[:, 0]]
    [message] = warnings_of(fit, np.rec.fromarrays(columns, names="dec,ra,D"))
    assert "['ra', 'dec', 'D']" in message
    assert not warnings_of(fit, np.rec.fromarrays(columns, names="ra,dec,D"))


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("metric", ["hamming", "jaccard"])
def test_bits_packed_in_bytes(entry, metric):
    """Only uint8 with many distinct values, some of them above 127, looks like packed bits."""
    call, packed = ENTRY_POINTS[entry], np.packbits(BITS, axis=1)
    [message] = warnings_of(call, packed, 0.1, metric=metric)
    assert "np.unpackbits(X, axis=1)" in message
    for meant in (
        np.unpackbits(packed, axis=1),
        packed.astype(int),
        packed % 20,
        BITS * np.uint8(255),
    ):
        assert not warnings_of(call, meant, 0.1, metric=metric)
    assert not warnings_of(call, packed, 0.1)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_points_in_another_unit_than_their_box(entry, unit, rng):
    call, points = ENTRY_POINTS[entry], 50 * rng.random((1000, 3))
    [message] = warnings_of(call, points * unit, 0.2, relative=True, boxsize=50)
    assert "one unit" in message
    assert not warnings_of(call, points * unit, 0.2, boxsize=50)
    assert not warnings_of(call, points * [unit, 1, 1], 0.2, relative=True, boxsize=50)
    assert not warnings_of(call, points * unit, 0.2, relative=True)


@pytest.mark.parametrize("shape", [(40,), (40, 1)])
@pytest.mark.parametrize("metric", ["hamming", "jaccard"])
def test_the_advice_on_hashes_works(shape, metric):
    """The expression in the message is evaluated, and must unpack the 64-bit hashes."""
    hashes = np.packbits(BITS, axis=1).view(np.uint64).reshape(shape)
    if metric == "hamming" and hashes.ndim == 2:  # The values can be compared.
        [message] = warnings_of(friends_of_friends, hashes, 0.4, metric=metric)
    else:
        with pytest.raises(ValueError, match="unpackbits") as error:
            friends_of_friends(hashes, 0.4, metric=metric)
        message = str(error.value)
    advice = message.partition("Pass ")[2].rstrip(".")
    assert np.array_equal(eval(advice, {"np": np, "X": hashes}), BITS)


@pytest.mark.parametrize("shape", [(6,), (6, 1)])
def test_a_condensed_distance_matrix_is_refused_with_advice(shape):
    with pytest.raises(ValueError, match="squareform"):
        friends_of_friends(np.ones(shape), metric="precomputed")


@pytest.mark.filterwarnings("error")
def test_a_grid_search_is_silent_about_its_candidates():
    grid = {"linking_length": [0.1, 0.5, 1], "epsilon": [0.1, 0.3]}
    search = GridSearchCV(
        FriendsOfFriends(metric="jaccard"),
        grid,
        scoring=lambda *_: 0,
        cv=FullDataSplit(),
        error_score="raise",
    )
    assert search.fit(BITS).best_params_["linking_length"] == 0.1
    # Outside a search, these candidates get a warning, which the mark above makes an error.
    for length, message in (0.5, "does nothing in exact mode"), (1, "linking_length is 1"):
        with pytest.raises(UserWarning, match=message):
            FriendsOfFriends(length, metric="jaccard", epsilon=0.3).fit(BITS)


@pytest.mark.parametrize("how", ["option", "attribute"])
@pytest.mark.parametrize(
    "path", ["sklearn_fof.LikelyMistakeWarning", "sklearn_fof._checks.errors.LikelyMistake"]
)
def test_the_warning_can_be_filtered_by_its_released_paths(how, path):
    add_filter = {
        "option": f"warnings._setoption('error::{path}')",  # This is what `python -W` calls.
        "attribute": f"warnings.simplefilter('error', {path})",
    }
    fit = "sklearn_fof.friends_of_friends([[1.0, 0.0]], 3, metric='cosine')"
    result = run(f"import warnings, sklearn_fof; {add_filter[how]}; {fit}")
    assert result.returncode, result.stderr
    assert "LikelyMistakeWarning: linking_length is 3" in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("metric", ["jaccard", "dice"])
def test_signatures_under_a_metric_on_bits(entry, metric, rng):
    call, signatures = ENTRY_POINTS[entry], rng.integers(1, 2**32, (20, 16))
    [message] = warnings_of(call, signatures, 0.1, metric=metric)
    assert 'metric="hamming"' in message
    assert not warnings_of(call, signatures, 0.1, metric="hamming")
    signatures[-1, -1] = 0
    for meant in signatures, np.ones((20, 16)):
        assert not warnings_of(call, meant, 0.1, metric=metric)
    with pytest.raises(ValueError, match='metric="hamming"'):
        call(signatures + 2**60, 0.1, metric=metric)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("longitude", [10, 180])
def test_kilometres_given_as_radians(entry, longitude):
    call, town = ENTRY_POINTS[entry], [50, longitude] + 0.2 * (X - 0.5)
    town = np.radians((town + 180) % 360 - 180)
    [message] = warnings_of(call, town, 0.5, metric="haversine")
    assert "radians" in message and "0.5 / 6371" in message
    # The second length links the whole town too, and the third is long but leaves several groups.
    for points, length in (town, 0.5 / 6371), (town, 100 / 6371), (X / 4, 130 / 6371), (X, 0.5):
        assert not warnings_of(call, points, length, metric="haversine")


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_tilt_factors_given_as_angles(entry, rng):
    call, points = ENTRY_POINTS[entry], rng.random((30, 3))
    [message] = warnings_of(call, points, 0.01, boxsize=[40, 40, 40, 12, 9, 7])
    assert "[[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]" in message
    for angles in [60, 60, 90], [33, 33, 33], [109.47] * 3:
        assert not warnings_of(call, points, 0.01, boxsize=[100, 100, 100, *angles])
    for tilts in [12, 0, 0], [12, -9, 7], [19, 6, 6]:
        with pytest.raises(ValueError, match="LAMMPS"):
            call(points, 0.01, boxsize=[40, 40, 40, *tilts])


def test_the_masses_of_a_zoom_in_run():
    cosmology = {"omega": 0.3, "critical_density": 1}
    [message] = warnings_of(mean_separation, [1, 1, 8, 64], **cosmology)
    assert "high-resolution particles" in message
    assert not warnings_of(mean_separation, [1, 1.2, 0], **cosmology)

"""Test "great_circle", which takes degrees and metres.

`index.test_combined` tests every operation under it on random places.
"""

import pickle

import numpy as np
import oracle
import pytest
from mistakes import ENTRY_POINTS, warnings_of
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import cluster
from sklearn.metrics import silhouette_score

from sklearn_fof import (
    DBSCAN,
    FriendsOfFriends,
    friends_graph,
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
    group_catalog,
)
from sklearn_fof.model_selection import cluster_scorer

pytestmark = pytest.mark.quick

EARTH, METRIC = 6_371_008.8, {"metric": "great_circle"}
SKY = METRIC | {"metric_params": {"radius": 180 / np.pi}}


@pytest.fixture
def places(rng):
    """Return places in five towns, one of which lies on the date line."""
    towns = np.array([[52.5, 13.4], [-33.9, 151.2], [-16.8, 180], [40.7, -74], [89.9, 0]])
    X = towns.repeat(60, axis=0) + rng.normal(0, 0.01, (300, 2))
    return np.column_stack([X[:, 0], (X[:, 1] + 180) % 360 - 180])


def test_the_unit_is_metres_on_the_mean_earth():
    heights = friends_of_friends_linkage([[0, 10], [0, 11], [90, 0]], **METRIC)[:, 2]
    assert_allclose(heights, [111_195.080, 10_007_557.221], rtol=0, atol=1e-3)


def test_whole_degrees_link_at_exactly_their_separation():
    equator = np.column_stack([np.zeros(360), np.arange(360)])
    meridian = np.column_stack([np.arange(-90, 91), np.full(181, 77)])
    for X, n_pairs in (equator, 360), (meridian, 180):
        assert friends_graph(X, 1, **SKY).nnz == 2 * n_pairs
        assert friends_graph(X, 1 - 1e-12, **SKY).nnz == 0


@pytest.mark.parametrize("has_scales", [False, True])
def test_a_pair_links_at_the_distance_that_is_reported(has_scales, places, rng):
    params = METRIC | {"length_scale": rng.uniform(1, 2, 300) if has_scales else None}
    heights = friends_of_friends_linkage(places, **params)[:290, 2]
    n_groups = friends_of_friends_path(places, heights, **params).max(axis=1) + 1
    assert_array_equal(n_groups, 299 - np.arange(290))


def test_the_same_place_under_other_names_links_at_zero():
    X = [[10, 180], [10, -180], [10, 540], [90, 3], [90, 99], [5, 350], [5, -10]]
    assert friends_of_friends(X, 0, **METRIC).tolist() == [0, 0, 0, 1, 1, 2, 2]


def test_centres_and_catalogues_are_those_of_haversine_in_other_units(places, rng):
    fof = FriendsOfFriends(5000, **METRIC).fit(places)
    assert fof.n_clusters_ == 5
    given = {"labels": fof.labels_, "mass": rng.random(300), "shapes": True}
    expected = group_catalog(np.radians(places), metric="haversine", **given)
    for params, radius in (METRIC, EARTH), (SKY, 180 / np.pi):
        catalog = group_catalog(places, **params, **given)
        assert_allclose(catalog.center, np.degrees(expected.center), atol=1e-9)
        assert_allclose(catalog.radius, radius * expected.radius, rtol=1e-9)
        assert_allclose(catalog.gyration_radius, radius * expected.gyration_radius, rtol=1e-9)
        assert_allclose(catalog.gyration_tensor, radius**2 * expected.gyration_tensor, rtol=1e-7)
    centers = group_catalog(places, fof.labels_, **METRIC).center
    assert_allclose(pickle.loads(pickle.dumps(fof)).cluster_centers_, centers)
    assert centers[:, 1].min() < -70
    places[:, 1] %= 360  # The longitudes of the centres have the same range as those given.
    assert_allclose(group_catalog(places, fof.labels_, **METRIC).center[:, 1], centers[:, 1] % 360)


def test_dbscan_and_the_silhouette_take_it(places):
    matrix = EARTH * oracle.distances(np.radians(places), np.radians(places), "haversine")
    expected = cluster.DBSCAN(400, metric="precomputed").fit_predict(matrix)
    assert_array_equal(DBSCAN(400, **METRIC).fit_predict(places), expected)
    fof = FriendsOfFriends(5000, **METRIC).fit(places)
    score = silhouette_score(matrix, fof.labels_, metric="precomputed")
    assert cluster_scorer("silhouette")(fof, places) == pytest.approx(score)


@pytest.mark.parametrize(
    ("X", "params", "message"),
    [
        ([[90.0001, 10]], {}, "latitude of magnitude 90.0001.*beyond 90"),
        ([[-122.4, 37.8]], {}, "latitude of magnitude 122.4.*swap the columns"),
        ([[5e6, 4e5]], {}, "projected coordinates"),
        ([[50, 4e5]], {}, "longitude of magnitude 400000"),
        ([[1, 2, 3]], {}, "'great_circle' needs X to have 2 columns"),
        ([[50, 10]], {"metric_params": {"radius": 0}}, "radius.* above 0"),
        ([[50, 10]], {"metric_params": {"radius": 1e300}}, "radius.* must be from"),
        ([[50, 10]], {"metric_params": {"r": 1}}, "'r'.* takes only 'radius'"),
        ([[50, 10]], {"boxsize": 360}, "boxsize cannot be combined with metric='great_circle'"),
    ],
)
def test_bad_input_is_refused(X, params, message):
    with pytest.raises(ValueError, match=message):
        friends_of_friends(X, 10, **METRIC, **params)
    with pytest.raises(ValueError, match=message):
        group_catalog(X, [0], **METRIC, **params)


def test_new_points_are_checked_too(places):
    with pytest.raises(ValueError, match="beyond 90"):
        FriendsOfFriends(100, **METRIC).fit(places).predict([[91, 0]])


def test_other_catalogues_take_no_radius():
    with pytest.raises(ValueError, match="'haversine' takes no metric_params"):
        group_catalog([[0, 0]], [0], metric="haversine", metric_params={"radius": 2})


@pytest.mark.parametrize(
    "call",
    [*ENTRY_POINTS.values(), lambda X, _, **params: group_catalog(X, [0] * len(X), **params)],
    ids=[*ENTRY_POINTS, "catalogue"],
)
def test_radians_get_a_warning(call, places):
    def about_radians(X):
        return [text for text in warnings_of(call, X, 500, **METRIC) if "np.degrees" in text]

    assert len(about_radians(np.radians(places))) == 1
    assert not about_radians(places) and not about_radians([[0, 0], [0, 0.001], [1, 1]])


def test_other_likely_mistakes(places):
    [message] = warnings_of(friends_of_friends, places, 200, **SKY)
    assert "exceeds 180" in message and "radius" in message
    frame = pytest.importorskip("pandas").DataFrame(places[:60, ::-1], columns=["lon", "lat"])
    [message] = warnings_of(friends_of_friends, frame, 200, **METRIC)
    assert "'great_circle' takes latitude, then longitude" in message


def test_the_messages_of_haversine_name_it(places):
    with pytest.raises(ValueError, match='"great_circle"'):
        friends_of_friends(places, 0.1, metric="haversine")
    for length in 0.5, 500:
        [message] = warnings_of(
            friends_of_friends, np.radians(places[:60]), length, metric="haversine"
        )
        assert '"great_circle"' in message

"""Test the search, the scorers and the percolation plot with ``within`` and ``length_scale``."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.model_selection import LinkingLengthSearch, cluster_scorer


@pytest.fixture
def events(rng):
    """Return points, their event and their true group. Each event has three groups of 20."""
    group = np.arange(360) // 20
    centers = (
        np.array([[0, 0], [10, 0], [0, 10]])[group % 3] + rng.uniform(0, 10, (6, 2))[group // 3]
    )
    return centers + 0.5 * rng.standard_normal((360, 2)), group // 3, group


class OwnFit(FriendsOfFriends):
    """A subclass with its own ``fit``, which the search must call at every length."""

    def fit(self, X, y=None, **by_row):
        return super().fit(X, y, **by_row)


@pytest.mark.parametrize("estimator", [FriendsOfFriends(), OwnFit()], ids=["shared", "separate"])
@pytest.mark.parametrize(
    "params", [{}, {"n_clusters": 18}, {"scoring": cluster_scorer()}], ids=lambda p: str(*p)
)
@pytest.mark.parametrize("apart", [0, 1e6], ids=["overlapping events", "distant events"])
def test_the_search_finds_the_groups_of_each_event(events, estimator, params, apart):
    X, event, group = events
    X = X + apart * event[:, None]
    search = LinkingLengthSearch(estimator, **params).fit(X, within=event)
    assert_array_equal(search.labels_, group)
    assert_array_equal(search.predict(X[::7] + 0.01, within=event[::7]), group[::7])


def test_the_search_finds_groups_of_very_different_widths_by_their_scales(rng):
    group = np.arange(300) // 50
    scales = 10.0 ** (group // 2)
    X = (rng.standard_normal((300, 2)) + np.outer(30 + 30 * (group % 2), [1, 0])) * scales[:, None]
    search = LinkingLengthSearch().fit(X, length_scale=scales)
    assert_array_equal(search.labels_, group)
    assert_array_equal(search.predict(X[::7], length_scale=scales[::7]), group[::7])


@pytest.mark.parametrize(
    ("name", "score"),
    [
        ("silhouette", metrics.silhouette_score),
        ("davies_bouldin", lambda *args: -metrics.davies_bouldin_score(*args)),
    ],
)
def test_a_score_is_the_mean_of_those_of_equal_events(events, name, score):
    X, event, group = events
    fof = FriendsOfFriends(2).fit(X, within=event)
    expected = np.mean([score(X[event == k], group[event == k]) for k in range(6)])
    assert cluster_scorer(name)(fof, X) == pytest.approx(expected)
    with pytest.raises(ValueError, match="within"):
        cluster_scorer(name)(fof, X + 1)


def test_calinski_harabasz_ignores_where_each_event_lies(events):
    X, event, group = events
    centered = X - np.array([X[event == k].mean(axis=0) for k in range(6)])[event]
    # With six means instead of one, the variance between 18 groups has 12 degrees of freedom.
    expected = metrics.calinski_harabasz_score(centered, group) * 17 / 12
    fof = FriendsOfFriends(2).fit(X, within=event)
    assert cluster_scorer("calinski_harabasz")(fof, X) == pytest.approx(expected)


def test_one_group_for_each_event_has_the_lowest_score(events):
    X, event, _ = events
    assert cluster_scorer()(FriendsOfFriends(15).fit(X, within=event), X) == -1


def test_the_silhouette_divides_distances_by_the_scales(events, rng):
    X, scales = events[0][:60], rng.uniform(1, 2, 60)
    fof = FriendsOfFriends(2).fit(X, length_scale=scales)
    matrix = oracle.distances(X, X) / (np.add.outer(scales, scales) / 2)
    expected = metrics.silhouette_score(matrix, fof.labels_, metric="precomputed")
    assert cluster_scorer()(fof, X) == pytest.approx(expected)


def test_the_percolation_plot(events, rng):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from sklearn_fof.plot import PercolationDisplay

    X, lengths = events[0], [0.1, 0.3, 2, 20]
    by_row = {"within": events[1], "length_scale": rng.uniform(1, 2, 360)}
    display = PercolationDisplay.from_estimator(FriendsOfFriends(), X, lengths, **by_row)
    expected = [friends_of_friends(X, length, **by_row).max() + 1 for length in lengths]
    assert_allclose(display.n_clusters, expected)
    pyplot.close(display.figure_)
    with pytest.raises(ValueError, match="within cannot change a fitted search"):
        PercolationDisplay.from_estimator(LinkingLengthSearch().fit(X), within=events[1])

"""Test the displays of `sklearn_fof.plot`, by reading back what they give to Matplotlib."""

import itertools
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_fof import FriendsOfFriends, friends_of_friends_path
from sklearn_fof.model_selection import LinkingLengthSearch
from sklearn_fof.plot import GroupsDisplay, MassFunctionDisplay, PercolationDisplay

pytestmark = pytest.mark.quick

# At length 1 in a box of side 10, these are a pair across the boundary, a single point and a chain.
X = np.array([[9.8, 1, 2], [0.4, 1, 2], [5, 5, 5], [2, 7, 7], [2, 7, 8], [2, 7, 9]])


@pytest.fixture
def ax():
    """Return the axes of a new figure that pyplot does not track, or skip without Matplotlib."""
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_groups_as_markers(ax):
    """Noise is grey and is drawn first, and each group has a colour of its own."""
    fof = FriendsOfFriends(1, boxsize=10, min_cluster_size=2).fit(X)
    display = GroupsDisplay.from_estimator(fof, X, features=(0, 2), ax=ax)
    assert display.ax_ is ax and ax.get_ylabel() == "Feature 2"
    assert_allclose(display.centers_.get_offsets(), [[2, 8], [0.1, 2]])
    colors = display.points_.get_facecolors()[:, :3]
    assert_array_equal(display.points_.get_offsets()[0], [5, 5])
    assert (np.ptp(colors, axis=1) == 0).tolist() == [True] + [False] * 5
    assert len(np.unique(colors, axis=0)) == 3


def test_groups_in_a_triclinic_cell(ax):
    """The first two points are friends across a face, and the third lies outside the cell."""
    cell = np.array([[10, 0, 0], [0, 10, 0], [3, 0, 10]])
    points = np.array([[1, 1, 0.25], [4, 1, 9.5], [-5, 5, 5]])
    fof = FriendsOfFriends(1, boxsize=cell).fit(points)
    display = GroupsDisplay.from_estimator(fof, points, features=(0, 1), ax=ax)
    assert_allclose(display.points, [[1, 1], [4, 1], [5, 5]])
    assert_allclose(display.centers, [[4, 1]])
    assert_allclose(MassFunctionDisplay.from_estimator(fof, ax=ax).volume, 1000)


def test_percolation_with_must_link(ax):
    options = {"must_link": [0, 0, 1, 1, 2, 3], "ax": ax}
    display = PercolationDisplay.from_estimator(FriendsOfFriends(), X, [0.5, 1], **options)
    assert display.n_clusters.tolist() == [4, 2]
    with pytest.raises(ValueError, match="must_link cannot change a fitted search"):
        PercolationDisplay.from_estimator(LinkingLengthSearch().fit(X), **options)


def test_styles_may_use_the_aliases_of_matplotlib(ax):
    display = GroupsDisplay.from_predictions(X, [0] * 6, color="red", lw=2, ax=ax)
    assert display.points_.get_facecolors().tolist() == [[1, 0, 0, 1]]


def test_a_pipeline_is_drawn_with_its_transformed_points(ax):
    pipeline = make_pipeline(FunctionTransformer(np.negative), DBSCAN(1, min_samples=2)).fit(X)
    assert_allclose(GroupsDisplay.from_estimator(pipeline, X, ax=ax).centers, [[-2, -7]])


def test_many_points_become_an_image(ax, rng):
    """The left half is one group, and the right half is noise, which is grey."""
    points = rng.random((400_000, 2)) * [2, 1]
    labels = np.where(points[:, 0] < 1, 0, -1)
    image = GroupsDisplay.from_predictions(points, labels, ax=ax).points_.get_array()
    colored = np.ptp(image[..., :3], axis=2) > 0
    assert colored.shape[1] == 600
    assert colored[:, :299].mean() > 0.5 and not colored[:, 301:].any()


def test_percolation_is_the_same_from_an_estimator_a_path_or_a_search(ax):
    lengths = [20, 0.5, 1]
    for display in (
        PercolationDisplay.from_estimator(FriendsOfFriends(), X, lengths, ax=ax),
        PercolationDisplay.from_predictions(lengths, friends_of_friends_path(X, lengths), ax=ax),
        PercolationDisplay.from_estimator(LinkingLengthSearch(None, lengths).fit(X), ax=ax),
    ):
        assert_array_equal(display.lines_[0].get_data(), [[0.5, 1, 20], [6, 4, 1]])
        assert_allclose(display.lines_[1].get_ydata(), [1 / 6, 0.5, 1])


def test_mass_function(ax):
    """The groups have masses 6, 12 and 18. The bins are one and two decades wide."""
    fof = FriendsOfFriends(1, boxsize=10).fit(X)
    display = MassFunctionDisplay.from_estimator(fof, mass=6, bins=[1, 10, 1000], ax=ax)
    assert_allclose(display.errorbar_.lines[0].get_data(), [[10**0.5, 100], [1e-3, 1e-3]])
    assert_allclose(display.error_, [1e-3, 2**0.5 / 2e3])
    assert MassFunctionDisplay.from_estimator(fof, ax=ax).counts.tolist() == [1, 1, 1]


def test_invalid_arguments_are_refused(ax):
    with pytest.raises(ValueError, match="features must be two of the 3 columns"):
        GroupsDisplay.from_predictions(X, [0] * 6, features=(0, 3), ax=ax)
    with pytest.raises(ValueError, match="labels must have one row for each"):
        PercolationDisplay.from_predictions([1, 2], [[0, 0]], ax=ax)
    with pytest.raises(ValueError, match="no group"):
        MassFunctionDisplay.from_predictions([-1], ax=ax)


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"sklearn-fof\[plot\]"):
        GroupsDisplay.from_predictions(X, [0] * 6)


def test_percolation_draws_the_score_of_a_search_at_the_end_of_a_pipeline(ax):
    search = LinkingLengthSearch(None, [0.5, 2, 40], "davies_bouldin")
    pipeline = make_pipeline(FunctionTransformer(lambda X: 2 * X), make_pipeline(search))
    display = PercolationDisplay.from_estimator(pipeline.fit(np.vstack([X, X[2] + 0.5])), ax=ax)
    assert display.chosen_length == 2 and len(display.lines_) == 2
    assert_array_equal(display.score_line_.get_ydata(), [np.nan, search.best_score_, np.nan])
    assert display.score_ax_.get_ylabel() == "Score"
    pipeline = make_pipeline(FunctionTransformer(lambda X: 2 * X), FriendsOfFriends())
    display = PercolationDisplay.from_estimator(pipeline.fit(X), X, [1, 2], ax=ax)
    assert display.n_clusters.tolist() == [6, 4] and display.score_line_ is None


def test_the_groups_of_a_search_have_its_final_labels(ax):
    search = LinkingLengthSearch(None, [1], n_clusters=2, outliers="nearest").fit(X)
    assert GroupsDisplay.from_estimator(search, X, ax=ax).labels.tolist() == [1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("params", "features", "aspect"),
    [
        ({}, (0, 1), 1),
        ({"feature_scale": [2, 2, 5]}, (0, 1), 1),
        ({"feature_scale": [2, 2, 5]}, (0, 2), "auto"),
        ({"metric": "cylinder"}, (0, 1), 1),
        ({"metric": "cylinder"}, (2, 1), "auto"),
        ({"metric": "seuclidean", "metric_params": {"V": [1, 2, 3]}}, (0, 1), "auto"),
    ],
)
def test_the_aspect_is_equal_where_the_features_share_a_unit(params, features, aspect, ax):
    GroupsDisplay.from_estimator(FriendsOfFriends(**params).fit(X), X, features=features, ax=ax)
    assert ax.get_aspect() == aspect


def test_a_sliver_gets_an_equal_aspect_only_on_request(ax):
    GroupsDisplay.from_predictions(X * [1, 1000, 1], [0] * 6, ax=ax)
    assert ax.get_aspect() == "auto"
    GroupsDisplay.from_predictions(X * [1, 1000, 1], [0] * 6, aspect="equal", ax=ax)
    assert ax.get_aspect() == 1


@pytest.mark.parametrize(
    ("points", "boxsize", "corners"),
    [
        (X, [10, 20, 30], [(0, 0), (0, 20), (10, 20), (10, 0), (0, 0)]),
        (X - 5, 10, [(-5, -5), (-5, 5), (5, 5), (5, -5), (-5, -5)]),
        (X[:, :2], [[10, 0], [-3, 10]], [(0, 0), (-3, 10), (7, 10), (10, 0), (0, 0)]),
    ],
)
def test_the_box_is_outlined(points, boxsize, corners, ax):
    display = GroupsDisplay.from_predictions(points, [0] * 6, boxsize=boxsize, ax=ax)
    edges = {frozenset(map(tuple, edge.round(9))) for edge in display.outline_.get_segments()}
    assert edges == set(map(frozenset, itertools.pairwise(corners)))
    assert ax.get_ylim()[1] >= max(y for _, y in corners)


def test_only_periodic_faces_are_outlined(ax):
    display = GroupsDisplay.from_predictions(X, [0] * 6, boxsize=[10, None, 10], ax=ax)
    assert display.outline.tolist() == [[[0, 1], [0, 7]], [[10, 1], [10, 7]]]
    assert (
        GroupsDisplay.from_predictions(X, [0] * 6, boxsize=[None, None, 9], ax=ax).outline_ is None
    )
    faces = GroupsDisplay.from_predictions(
        X[:, :2], [0] * 6, boxsize=[[8, 6], [0, 0]], ax=ax
    ).outline
    assert_allclose(faces @ [0.8, 0.6], [[0, 0], [10, 10]], atol=1e-12)


def test_a_box_far_larger_than_the_points_does_not_widen_the_view(ax):
    display = GroupsDisplay.from_estimator(FriendsOfFriends(boxsize=[10, 1e6, 10]).fit(X), X, ax=ax)
    assert display.outline_ and ax.get_ylim()[1] < 8 and ax.get_aspect() == 1


@pytest.mark.parametrize("feature_scale", [None, [1, 2, 3]])
def test_the_aspect_of_the_given_axes_is_kept(feature_scale, ax):
    ax.set_aspect(2)
    GroupsDisplay.from_estimator(FriendsOfFriends(feature_scale=feature_scale).fit(X), X, ax=ax)
    assert ax.get_aspect() == 2


def test_the_scale_of_the_score_stays_on_a_figure_without_a_layout_engine(ax):
    class Subclass(PercolationDisplay):
        def __init__(self, lengths, n_clusters, shares, *, chosen_length=None):
            super().__init__(lengths, n_clusters, shares, chosen_length=chosen_length)

    display = Subclass.from_estimator(LinkingLengthSearch(None, [0.5, 1, 20]).fit(X), ax=ax)
    ax.figure.draw_without_rendering()
    assert display.score_ax_.get_tightbbox().x1 <= ax.figure.bbox.x1

"""Test `FriendsOfFriends` as a scikit-learn estimator, with `mean_separation` and `make_halos`.

Linkable points form the groups. An attachable point only takes the label of its nearest linkable
friend. Approximate mode may also link points that are up to ``1 + epsilon`` lengths apart. A large
input is split into subtrees of the kd-tree, which are linked as separate tasks.
"""

import inspect

import numpy as np
import oracle
import pytest
import scipy
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial import cKDTree
from sklearn.base import clone
from sklearn.cluster import DBSCAN
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    estimator_checks_generator,
    parametrize_with_checks,
)

from sklearn_fof import FriendsOfFriends, LikelyMistakeWarning, friends_of_friends, mean_separation
from sklearn_fof._kdtree import link
from sklearn_fof.datasets import make_halos
from sklearn_fof.model_selection import LinkingLengthSearch

# scikit-learn's checks fit the search on random points.
pytestmark = pytest.mark.filterwarnings("ignore:.*found no real groups")


@parametrize_with_checks(
    [FriendsOfFriends(), FriendsOfFriends(mode="approximate"), LinkingLengthSearch()]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", [FriendsOfFriends(), LinkingLengthSearch()])
def test_no_tag_turns_the_scikit_learn_checks_off(estimator):
    """Some tags make scikit-learn leave checks out, or pass them without doing anything."""
    checks = [check for _, check in estimator_checks_generator(estimator)]
    names = {getattr(check, "func", check).__name__ for check in checks}
    assert {"check_clustering", "check_estimators_nan_inf", "check_estimators_pickle"} <= names
    assert not get_tags(estimator).no_validation


@pytest.mark.parametrize("estimator", [FriendsOfFriends(), LinkingLengthSearch()])
def test_column_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize(("d", "length"), [(1, 3e-4), (2, 0.02), (3, 0.06), (8, 0.45), (128, 3.85)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_groups_equal_those_of_dbscan_with_min_samples_1(d, length, dtype, rng):
    X = rng.random((3000, d)).astype(dtype)
    expected = oracle.numbered(DBSCAN(length, min_samples=1).fit_predict(X.astype(float)))
    assert 1 < expected.max() < 2900
    assert_array_equal(friends_of_friends(X, length), expected.astype(np.intp), strict=True)


@pytest.mark.parametrize("n_jobs", [None, 2, 5, -1])
def test_many_subtrees_equal_scipy(n_jobs):
    X, _ = make_halos(200_000, n_halos=2000, random_state=0)
    fof = FriendsOfFriends(0.2, relative=True, boxsize=1, min_cluster_size=3, n_jobs=n_jobs).fit(X)
    assert len(fof._training.index.tree.subtrees) > 1
    assert_array_equal(fof.labels_, oracle.by_scipy(X, fof.linking_length_, 1, 3))


def test_groups_are_numbered_by_size_and_then_by_lowest_row():
    fof = FriendsOfFriends(1, min_cluster_size=2).fit(np.c_[[30, 20, 9, 10, 21, 50, 11, 31]])
    assert fof.labels_.tolist() == [1, 2, 0, 0, 2, -1, 0, 1]
    assert (fof.n_clusters_, fof.cluster_sizes_.tolist()) == (3, [3, 2, 2])
    assert_allclose(fof.cluster_centers_, [[10], [30.5], [20.5]])


def test_relative_length_uses_box_extent_scales_and_linkable_points():
    """Four points in an area of 8 by 18 are 6 apart on average, or 2 once 18 is divided by 9."""
    X = np.array([[1.0, 0], [2, 18], [3, 4], [4, 7], [5, 1000]])
    fof = FriendsOfFriends(0.5, relative=True, boxsize=[8, None])
    assert fof.fit(X, linkable=X[:, 1] < 99).linking_length_ == 0.5 * 6
    assert fof.set_params(feature_scale=[1, 9]).fit(X[:4]).linking_length_ == 0.5 * 2


def test_approximate_mode_links_tight_clumps_within_epsilon(rng):
    """The clumps are 1.05 apart, which is within the default epsilon of 0.1 but not 0.04."""
    X = np.repeat([[0.0, 0], [1.05, 0]], 100, axis=0) + rng.uniform(0, 1e-3, (200, 2))
    assert FriendsOfFriends(1).fit(X).n_clusters_ == 2
    assert FriendsOfFriends(1, mode="approximate").fit(X).n_clusters_ == 1
    assert FriendsOfFriends(1, mode="approximate", epsilon=0.04).fit(X).n_clusters_ == 2


def test_approximate_mode_is_not_exact_mode_at_a_longer_length():
    """The points fit in one leaf of the tree, within which links are exact."""
    X = np.arange(20.0)[:, None] * 1.05
    assert FriendsOfFriends(1, mode="approximate").fit(X).n_clusters_ == 20


def test_approximate_labels_do_not_depend_on_threads():
    X, _ = make_halos(300_000, background=0.1, random_state=0)
    fof = FriendsOfFriends(0.3, relative=True, mode="approximate", epsilon=2)
    labels = fof.fit_predict(X)
    assert len(fof._training.index.tree.subtrees) > 1  # Otherwise one thread would do it all.
    assert fof.n_clusters_ < clone(fof).set_params(mode="exact").fit(X).n_clusters_
    assert_array_equal(fof.set_params(n_jobs=4).fit_predict(X), labels)


def test_attachable_points_never_join_groups_and_ties_go_to_the_lowest_row():
    """The attachable point at 1 is equally far from the linkable points at 2 and at 0."""
    X, attachable = np.c_[[2, 0, -0.5, 1, 9, 0.1]], np.arange(6) >= 3
    fof = FriendsOfFriends(1).fit(X, attachable=attachable)
    assert fof.labels_.tolist() == [1, 0, 0, 1, -1, 0]
    assert fof.cluster_sizes_.tolist() == [3, 2]
    assert_allclose(fof.cluster_centers_, [[-0.4 / 3], [1.5]])
    fof.set_params(min_cluster_size=2).fit(X, attachable=attachable)
    assert fof.labels_.tolist() == [-1, 0, 0, -1, -1, 0]


def test_predict_equals_scipy(rng):
    X, queries = rng.random((80_000, 3), np.float32), rng.random((60_000, 3))
    fof = FriendsOfFriends(0.015, boxsize=1, n_jobs=2).fit(X)
    _, nearest = cKDTree(X, boxsize=1).query(queries, distance_upper_bound=0.015)
    assert_array_equal(fof.predict(queries), np.append(fof.labels_, -1)[nearest])
    assert_array_equal(fof.predict(X), fof.labels_)


def test_roles_pass_through_a_pipeline(rng):
    X, gas = rng.random((300, 2)), rng.random(300) < 0.5
    expected = oracle.brute_force(StandardScaler().fit_transform(X), 0.2, attachable=gas)
    pipeline = make_pipeline(StandardScaler(), FriendsOfFriends(0.2))
    assert_array_equal(pipeline.fit_predict(X, friendsoffriends__attachable=gas), expected)
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline[-1].set_fit_request(attachable=True)
        assert_array_equal(clone(pipeline).fit_predict(X, attachable=gas), expected)
        assert_array_equal(clone(pipeline).fit(X, attachable=gas)[-1].labels_, expected)


def test_phase_space_splits_halos_that_overlap(rng):
    """The columns are periodic positions and open velocities. Only a velocity parts the halos."""
    X = np.c_[rng.normal(0, 0.1, (400, 3)) % 10, rng.normal(0, 30, (400, 3))]
    X[200:, 3] += 900
    params = {"boxsize": [10] * 3 + [None] * 3, "feature_scale": [0.3] * 3 + [90] * 3}
    fof = FriendsOfFriends(1, **params).fit(X)
    assert_array_equal(fof.labels_, oracle.brute_force(X, 1, **params))
    assert_allclose(np.sort(fof.cluster_centers_[:2, 3]), [0, 900], atol=10)


@pytest.mark.parametrize(
    ("X", "center"), [([9.0, 0.5], 9.75), ([-4.5, 4.0], 4.75), ([-1, 0], -0.5)]
)
def test_periodic_centres_lie_in_the_points_box(X, center):
    """The box is [-5, 5) if the points lie in it and some are negative, and otherwise [0, 10)."""
    assert_allclose(FriendsOfFriends(2, boxsize=10).fit(np.c_[X]).cluster_centers_, [[center]])


def test_centres_need_a_fit():
    with pytest.raises(NotFittedError):
        _ = FriendsOfFriends().cluster_centers_


def test_mean_separation():
    """The masses of 1e308 would overflow if they were summed, or divided by the density."""
    assert mean_separation(54, omega=0.5, critical_density=4) == pytest.approx(3)
    assert mean_separation([1e308, 1e308], omega=1, critical_density=1e-1) == pytest.approx(1e103)
    for mass, omega, name in ([], 1, "particle_mass"), (-1, 1, "particle_mass"), (1, 0, "omega"):
        with pytest.raises(ValueError, match=f"^{name} must"):
            mean_separation(mass, omega=omega, critical_density=1)


def test_made_halos_are_seeded_and_found():
    X, y = make_halos(20_000, n_halos=5, boxsize=7, random_state=3)
    assert_array_equal(make_halos(20_000, n_halos=5, boxsize=7, random_state=3)[0], X)
    assert X.min() >= 0 and X.max() < 7
    labels = friends_of_friends(X, 0.2, relative=True, boxsize=7, min_cluster_size=50)
    assert np.mean(labels == y) > 0.95
    assert make_halos(3, background=1)[1].tolist() == [-1] * 3


@pytest.mark.usefixtures("small_subtrees")
@pytest.mark.parametrize("seed", range(6))
def test_approximate_labels_do_not_depend_on_the_order_of_tasks(seed, monkeypatch):
    """The pairs of subtrees are visited in reverse, and the tasks are started in reverse."""
    entries_across_subtrees, was_reordered = link.entries_across_subtrees, []

    def reversed_entries(tree):
        usual = entries_across_subtrees(tree)
        reordered = [entries[::-1] for entries in usual[::-1]]
        was_reordered.append(reordered != usual)
        return reordered

    rng = np.random.default_rng(seed)
    X = np.repeat(rng.random((400, 2)), 150, axis=0) + rng.normal(0, 0.002, (60_000, 2))
    fof = FriendsOfFriends(0.015, mode="approximate", epsilon=1.5)
    labels = fof.fit_predict(X)
    # The order could matter only to the links that exact mode would not make.
    assert labels.max() < friends_of_friends(X, 0.015).max()
    monkeypatch.setattr(link, "entries_across_subtrees", reversed_entries)
    assert_array_equal(fof.fit_predict(X), labels)
    assert was_reordered == [True]


@pytest.mark.filterwarnings("error::sklearn_fof.LikelyMistakeWarning")
def test_huge_centres_are_not_listed_and_warn_of_their_size(monkeypatch):
    X = sparse.identity(17_000, format="csr")
    fof = FriendsOfFriends(0.1, metric="cosine").fit(X)
    assert "cluster_centers_" not in dict(inspect.getmembers(fof)) and "labels_" in dir(fof)
    with pytest.raises(LikelyMistakeWarning, match=r"2\.3 GB"):  # The warning comes first.
        _ = fof.cluster_centers_

    X = sparse.vstack([X[:200, :200], 2 * X[:150, :200]]).tocsr()
    assert "cluster_centers_" in dir(fof.set_params(min_cluster_size=2).fit(X))
    monkeypatch.setattr("sklearn_fof._fitting.training_data.HUGE_CENTERS_BYTES", 1000)
    with pytest.warns(LikelyMistakeWarning) as caught:
        dense = fof.cluster_centers_
    assert fof.cluster_centers_ is dense  # There is no second warning.
    names = {"np": np, "scipy": scipy, "fof": fof, "X": X}
    exec(str(caught[0].message).partition("write ")[2], names)
    assert_array_equal(names["centers"].toarray(), dense)

"""Test that pickles of every released format still load, and that new ones name nothing private.

Each file in ``tests/stored`` was made once, by the ``make_`` functions here, with the release that
wrote its format. It must never be made again. An older file lacks the examples that its release
could not make.
"""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_fof import DBSCAN, FriendsOfFriends, RedshiftFriendsOfFriends, group_catalog
from sklearn_fof.model_selection import FullDataSplit, LinkingLengthSearch, cluster_scorer

pytestmark = pytest.mark.quick

STORED = Path(__file__).parents[1] / "stored"

# At length 0.5, rows 1 and 3 are friends, as are rows 2 and 4. In a box of side 10, so are 0 and 1.
X = np.array([[0.25, 1, 1], [9.75, 1, 1], [5, 5, 5], [9.25, 1, 1], [5, 5.5, 5], [2, 8, 2]])
CELL = [[10, 0, 0], [0, 10, 0], [5, 5, 10]]

# The added columns keep this sparse, since narrow sparse input is converted to a dense array.
WIDE = sparse.csr_matrix(np.hstack([X, np.zeros((6, 100))]))


def make_examples():
    """Return an example of each kind of object, under the keys that the stored files use."""
    return {
        "unfitted": FriendsOfFriends(3, mode="approximate"),
        "plain": FriendsOfFriends(0.5, boxsize=10, min_cluster_size=2).fit(X),
        "roles": FriendsOfFriends(0.5, boxsize=10).fit(X, attachable=np.arange(6) == 1),
        "sparse": FriendsOfFriends(0.5).fit(WIDE),
        "redshift": RedshiftFriendsOfFriends(0.1, 1).fit(X),
        "catalogue": group_catalog(X, [0, 0, 4, 0, 4, -1], mass=2, velocity=X, boxsize=10),
        "search": LinkingLengthSearch(None, [0.1, 0.5], cluster_scorer()).fit(X),
        "cv": FullDataSplit(),
        "dense": FriendsOfFriends(0.5, boxsize=10, min_samples=3).fit(X),
        "counted": LinkingLengthSearch(n_clusters=3).fit(X),
        "tilted": FriendsOfFriends(0.5, boxsize=CELL).fit(X, must_link=[-1, -1, 3, -1, -1, 3]),
        "cylinder": FriendsOfFriends(0.5, metric="cylinder").fit(X),
        "shapes": group_catalog(X, [0, 0, 4, 0, 4, -1], boxsize=CELL, shapes=True),
        "within": FriendsOfFriends(0.5, boxsize=10).fit(X, within=["a", "a", "b", "b", "b", None]),
        "scaled": FriendsOfFriends(0.25).fit(X, within=[4] * 6, length_scale=[1, 1, 1, 1, 3, 1]),
        "bound": FriendsOfFriends(0.5, boxsize=10).fit(X, must_link=[-1, 3, -1, -1, -1, 3]),
        "dbscan": DBSCAN(min_samples=2).fit(X),
        "nearest": LinkingLengthSearch(None, [0.5], n_clusters=2, outliers="nearest").fit(X),
        "border": FriendsOfFriends(min_samples=2, boxsize=10).fit(X, attachable=np.arange(6) == 0),
    }


def make_routed_example():
    """Return a fitted estimator with requests for metadata routing, one of them by an alias."""
    with sklearn.config_context(enable_metadata_routing=True):
        return FriendsOfFriends().set_fit_request(linkable=True, attachable="gas").fit(X)


def make_dask_example():
    """Return the estimator of the stored Dask pickles. It is kept to show how they were made."""
    from sklearn_fof.distributed import DaskFriendsOfFriends

    return DaskFriendsOfFriends(0.5, boxsize=10, min_cluster_size=2).fit(X)


@pytest.mark.parametrize("source", [*(f"version_{k}" for k in range(1, 6)), "current"])
def test_pickles_load_with_all_their_results(source):
    fresh = source == "current"
    stored = pickle.loads(
        pickle.dumps(make_examples()) if fresh else (STORED / f"{source}.pickle").read_bytes()
    )
    assert stored["unfitted"].get_params() == FriendsOfFriends(3, mode="approximate").get_params()
    assert stored["plain"].labels_.tolist() == [0, 0, 1, 0, 1, -1]
    assert stored["plain"].predict([[0, 1, 1], [2, 8, 2]]).tolist() == [0, -1]
    assert_allclose(stored["plain"].cluster_centers_, [[9.75, 1, 1], [5, 5.25, 5]])
    assert stored["roles"].predict(X).tolist() == [1, 1, 0, 2, 0, 3]
    assert stored["sparse"].predict(WIDE).tolist() == [2, 0, 1, 0, 1, 3]
    assert stored["redshift"].cluster_sizes_.tolist() == [2, 2, 1, 1]
    assert stored["catalogue"].members(4).tolist() == [2, 4]
    assert_allclose(stored["catalogue"].velocity_dispersion[1], 0.25)
    assert stored["catalogue"].gyration_tensor is None
    assert stored["search"].best_linking_length_ == 0.5
    assert (stored["search"].outliers, stored["search"].n_clusters_) == ("keep", 4)
    assert stored["search"].cluster_sizes_.tolist() == [2, 2, 1, 1]
    for name in "plain", "roles":
        assert cluster_scorer("stability")(stored[name], X) == pytest.approx(
            cluster_scorer("stability")(make_examples()[name], X)
        )
    assert_array_equal(stored["search"].fit(X).predict(X), [2, 0, 1, 0, 1, 3])
    assert stored["cv"].get_n_splits() == 1


def test_format_1_gains_defaults_for_min_samples_and_n_clusters():
    stored = pickle.loads((STORED / "version_1.pickle").read_bytes())
    fof, search = stored["plain"], stored["search"]
    assert (vars(fof)["min_samples"], vars(search)["n_clusters"]) == (1, None)
    assert "min_samples" not in vars(stored["redshift"])
    assert stored["roles"].core_sample_indices_.tolist() == [0, 2, 3, 4, 5]
    assert_array_equal(clone(fof).fit_predict(X), fof.labels_)
    assert_array_equal(clone(search).fit_predict(X), search.labels_)
    assert pickle.loads(pickle.dumps(fof)).fit_predict(X).tolist() == [0, 0, 1, 0, 1, -1]
    assert fof.set_params(min_samples=3).fit(X).core_sample_indices_.tolist() == [1]


def test_format_2_keeps_min_samples_and_n_clusters():
    stored = pickle.loads((STORED / "version_2.pickle").read_bytes())
    fof, search = stored["dense"], stored["counted"]
    assert (fof.min_samples, fof.core_sample_indices_.tolist()) == (3, [1])
    assert fof.predict([[0.2, 1, 1], [0.3, 1, 1]]).tolist() == [0, -1]
    assert clone(search).fit(X).labels_.max() + 1 == search.n_clusters == 3


def test_format_3_keeps_cells_cylinders_and_tensors():
    stored = pickle.loads((STORED / "version_3.pickle").read_bytes())
    assert stored["tilted"].labels_.tolist() == [0, 0, 1, 0, 1, 1]
    assert stored["tilted"].predict([[5.25, 6, 11], [0.25, 1, 11]]).tolist() == [0, -1]
    assert stored["cylinder"].predict([[5.4, 5, 5.4], [5.4, 4.6, 5]]).tolist() == [1, -1]
    assert_allclose(stored["shapes"].gyration_tensor[1], np.diag([0, 0.0625, 0]), atol=1e-15)


def test_format_4_keeps_ids_scales_and_must_link():
    stored = pickle.loads((STORED / "version_4.pickle").read_bytes())
    assert stored["within"].predict(X).tolist() == [0, 0, 1, 2, 1, -1]
    assert stored["within"].predict([[9.5, 1, 1]] * 3, within=list("abc")).tolist() == [0, 2, -1]
    found = stored["scaled"].nearest_friend([[5, 5.125, 5]], within=[4], length_scale=0.5)
    assert_allclose(found, [[1 / 6], [2]])
    assert stored["bound"].images_[[0, 1, 3, 5]].tolist() == [
        *([0, 0, 0], [-1, 0, 0], [-1, 0, 0], [0, -1, 0])
    ]


def test_format_5_keeps_dbscan_outliers_and_linkable_rows():
    stored, score = (
        pickle.loads((STORED / "version_5.pickle").read_bytes()),
        cluster_scorer("stability"),
    )
    assert stored["dbscan"].labels_.tolist() == [-1, 0, 1, 0, 1, -1]
    assert_array_equal(stored["dbscan"].components_, X[1:5])
    assert stored["nearest"].labels_.tolist() == [1, 0, 1, 0, 1, 1]
    assert stored["nearest"].predict([[99, 1, 1], [5, 99, 5]]).tolist() == [0, 1]
    assert score(stored["border"], X) == pytest.approx(score(make_examples()["border"], X))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_formats_gain_images_and_nearest_friends(version):
    stored = pickle.loads((STORED / f"version_{version}.pickle").read_bytes())
    assert stored["plain"].images_[:, 0].tolist() == [0, -1, 0, -1, 0, 0]
    assert stored["plain"].wraps_.tolist() == [[False] * 3] * 2
    assert stored["roles"].images_[:, 0].tolist() == [0, -1, 0, 0, 0, 0]
    assert_allclose(stored["plain"].nearest_friend([[2, 8, 2.25]]), [[0.25], [5]])


def test_a_fit_of_format_3_with_must_link_has_no_images():
    fof = pickle.loads((STORED / "version_3.pickle").read_bytes())["tilted"]
    for stored in (fof, pickle.loads(pickle.dumps(fof))):
        with pytest.raises(AttributeError, match="friends alone do not connect the groups"):
            _ = stored.wraps_


def test_format_1_requests_for_metadata_can_be_extended():
    fof = pickle.loads((STORED / "version_1_routed.pickle").read_bytes())
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(fof.set_fit_request(within=True))
        assert pipeline.fit_predict(X, within=np.arange(6)).tolist() == list(range(6))


def test_a_subclass_that_sets_only_the_parameters_of_format_1():
    class Old(FriendsOfFriends):
        def __init__(self):
            vars(self).update(FriendsOfFriends(boxsize=10).get_params())
            del self.min_samples

    assert Old().fit_predict(X).tolist() == [0, 0, 1, 0, 1, 2]


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_dask_fit(version):
    pytest.importorskip("dask")
    fof = pickle.loads((STORED / f"version_{version}_dask.pickle").read_bytes())
    assert ("core_sample_indices_" in dir(fof)) == (version == 2)
    assert_array_equal(clone(fof).fit_predict(X), fof.labels_)
    assert fof.labels_.compute().tolist() == [0, 0, 1, 0, 1, -1]
    assert fof.cluster_sizes_.compute().tolist() == [3, 2]


def test_pickles_name_no_private_layout():
    """Every module that a pickle names must stay importable for ever, so there are only these."""
    stored = pickle.dumps([make_examples(), make_routed_example()])
    words = [word for _, word, _ in pickletools.genops(stored)]
    modules = {word for word in words if str(word).startswith(("sklearn", "scipy"))}
    assert {module.removeprefix("sklearn_fof.") for module in modules} == {
        *("_estimator", "_dbscan", "_redshift", "_catalog"),
        *("model_selection._search", "model_selection._scorer", "model_selection._split"),
    }


@pytest.mark.parametrize("name", ["plain", "redshift", "catalogue", "search"])
def test_an_unknown_version_is_refused(name, monkeypatch):
    example = make_examples()[name]
    with monkeypatch.context() as future:
        future.setattr("sklearn_fof._validation.pickle_format.FORMAT_VERSION", 99)
        stored = pickle.dumps(example)
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize("source", ["version_1", "version_2", "current"])
def test_requests_for_metadata_survive(source):
    file = STORED / f"{source}_routed.pickle"
    stored = pickle.dumps(make_routed_example()) if source == "current" else file.read_bytes()
    fof = pickle.loads(pickle.dumps(pickle.loads(stored)))
    assert fof.predict(X).tolist() == [2, 0, 1, 0, 1, 3]
    rows = np.arange(len(X))
    with sklearn.config_context(enable_metadata_routing=True):
        make_pipeline(fof).fit(X, linkable=rows < 4, gas=rows == 4)
        assert fof.labels_.tolist() == [1, 0, 2, 0, 2, -1]
        with pytest.raises(ValueError, match=r"must_link.* not explicitly set"):
            make_pipeline(fof).fit(X, must_link=rows)

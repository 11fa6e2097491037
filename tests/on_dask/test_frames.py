"""Test Dask data frames as input, and the side effects of a fit on Dask.

Most frames come from real Parquet files, and are tested both on local threads and on a client's
workers. A fit reads its input more than once, so it must notice if the rows change in between.
"""

import copy
import gc
import pickle
import uuid

import joblib
import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import estimator_html_repr

from sklearn_fof import FriendsOfFriends, group_catalog
from sklearn_fof.model_selection import cluster_scorer

dask = pytest.importorskip("dask")
pytest.importorskip("distributed")

import dask.array as da  # noqa: E402
import dask.dataframe as dd  # noqa: E402
import pandas as pd  # noqa: E402
from dask.callbacks import Callback  # noqa: E402

from sklearn_fof.distributed import DaskFriendsOfFriends, _tasks  # noqa: E402

# TABLE has the coordinates, a mass "m", a mask "gas", a unique "key" and labels in "group". Its
# eight further columns invite Dask's optimiser to fuse partitions when only a few are read.
AXES = ["x", "y", "z"]
TABLE = pd.DataFrame(np.random.default_rng(0).random((600, 12)), columns=[*AXES, *"mabcdefgh"])
TABLE = TABLE.assign(gas=TABLE.m < 0.3, key=np.arange(600), group=np.arange(600) % 7)
X = TABLE[AXES].to_numpy()


@pytest.fixture(params=["threads", "workers"])
def parquet(request, tmp_path):
    """Return a function that writes a table to six Parquet files, and reads it as a Dask frame.

    Each test that uses this runs twice: on local threads, and on worker processes.
    """
    if request.param == "workers":
        request.getfixturevalue("workers")

    def read(table=TABLE):
        (folder := tmp_path / uuid.uuid4().hex).mkdir()
        for k in range(6):
            table.iloc[100 * k : 100 * k + 100].to_parquet(folder / f"part.{k}.parquet")
        return dd.read_parquet(folder)

    return read


def test_each_argument_may_select_other_columns_of_one_frame(parquet):
    frame = parquet()
    fof = DaskFriendsOfFriends(0.08).fit(frame[AXES], attachable=frame.gas)
    assert_array_equal(
        fof.labels_, labels := oracle.brute_force(X, 0.08, attachable=TABLE.gas.values)
    )
    lazy, in_memory = (
        group_catalog(table[AXES], labels, mass=table.m, velocity=table[["a", "b"]])
        for table in (frame, TABLE)
    )
    assert len(lazy) == labels.max() + 1 > 1
    assert_allclose(lazy.center, in_memory.center)
    assert_allclose(lazy.velocity, in_memory.velocity)


def shuffled(part):
    """Return the rows of a partition in another order at each call."""
    return part.sample(frac=1, random_state=np.random.default_rng())


def thinned(part):
    """Return another random subset of the rows of a partition at each call."""
    return part.sample(frac=np.random.default_rng().uniform(0.1, 1))


@pytest.mark.parametrize("name", ["X", "attachable", "labels", "mass", "velocity", "array"])
def test_rows_that_change_their_order_are_refused(name, parquet):
    """Only the argument ``name`` is shuffled. "array" stands for X as a Dask array."""
    frame = parquet()
    moving = frame.map_partitions(shuffled, meta=TABLE.iloc[:0])
    columns = {"X": AXES, "attachable": "gas", "labels": "group", "mass": "m", "velocity": AXES}
    given = {key: (moving if key == name else frame)[column] for key, column in columns.items()}
    if name == "array":
        parts = (part.to_numpy() for part in moving[AXES].to_delayed())
        chunks = [da.from_delayed(part, (np.nan, 3), float) for part in parts]
        name, given["X"] = "X", da.concatenate(chunks)
    mask, message = given.pop("attachable"), f"{name} has other rows.*persist"
    if name in ("X", "attachable"):
        with pytest.raises(ValueError, match=message):
            DaskFriendsOfFriends(0.08).fit(given["X"], attachable=mask)
    if name != "attachable":
        with pytest.raises(ValueError, match=message):
            group_catalog(**given).center.compute()


def test_rows_that_come_and_go_are_refused(parquet):
    with pytest.raises(ValueError, match=r"X has other rows.*persist"):
        DaskFriendsOfFriends(0.08).fit(parquet().map_partitions(thinned, meta=TABLE.iloc[:0])[AXES])


def test_a_merge_is_right_once_persisted(parquet):
    """A merge may give its rows in any order, so the package's error says to persist it."""
    merged = (
        parquet(TABLE[["key", "x"]]).merge(parquet(TABLE[["key", "y", "z"]]), on="key").persist()
    )
    labels = DaskFriendsOfFriends(0.08).fit_predict(merged[AXES])
    assert_array_equal(labels, oracle.brute_force(merged.compute()[AXES], 0.08))


def test_rows_without_a_role_may_hold_nan(parquet):
    frame = parquet(TABLE.assign(x=TABLE.x.mask(TABLE.gas), m=TABLE.m.mask(TABLE.gas)))
    fof = DaskFriendsOfFriends(0.08, boxsize=1).fit(frame[AXES], linkable=~frame.gas)
    in_memory = FriendsOfFriends(0.08, boxsize=1).fit(X, linkable=~TABLE.gas)
    assert_array_equal(fof.labels_, in_memory.labels_)
    assert_allclose(fof.cluster_centers_, in_memory.cluster_centers_)
    assert fof.n_clusters_ > 1
    masses = group_catalog(frame[AXES], fof.labels_, mass=frame.m).mass
    assert_allclose(masses, group_catalog(X, in_memory.labels_, mass=TABLE.m).mass)


def test_the_silhouette_equals_that_in_memory(parquet):
    frame = parquet()[AXES]
    params = {"boxsize": 1, "feature_scale": [1, 2, 1], "min_cluster_size": 3}
    fof = DaskFriendsOfFriends(0.06, **params).fit(frame)
    expected = cluster_scorer()(FriendsOfFriends(0.06, **params).fit(X), X)
    assert cluster_scorer()(fof, frame) == pytest.approx(expected)
    sampled = cluster_scorer(sample_size=300)(fof, X)
    assert sampled == pytest.approx(expected, abs=0.1)
    assert sampled != pytest.approx(expected), "Nothing was sampled, or the score is constant."
    for other in X[:9], X[::-1]:
        with pytest.raises(ValueError, match="rows that it was fitted on"):
            cluster_scorer()(fof, other)
    with pytest.raises(ValueError, match="not supported on Dask"):
        cluster_scorer("davies_bouldin")(fof, X)


def test_object_nullable_and_structured_columns():
    """By default, Dask turns a column of objects into strings. The error's advice must work."""
    table = TABLE.astype({"y": object, "gas": object})
    expected = oracle.brute_force(X, 0.08, attachable=TABLE.gas.values)
    frame, fof = dd.from_pandas(table, npartitions=3), DaskFriendsOfFriends(0.08)
    with pytest.raises(ValueError, match=r"Column 'y' of X.*infer_objects"):
        fof.fit(frame[AXES])
    with pytest.raises(ValueError, match="Column 'gas' of attachable"):
        fof.fit(X, attachable=frame.gas)
    with dask.config.set({"dataframe.convert-string": False}):
        for usable in table, table.infer_objects().convert_dtypes():
            frame = dd.from_pandas(usable, npartitions=3)
            assert_array_equal(fof.fit_predict(frame[AXES], attachable=frame.gas), expected)
    records = da.from_array(np.asarray(TABLE[AXES].to_records(index=False)), 250)
    assert_array_equal(fof.fit_predict(records, attachable=TABLE.gas), expected)
    assert fof.feature_names_in_.tolist() == AXES


def test_dir_repr_and_copy_compute_nothing():
    fof = DaskFriendsOfFriends(0.08).fit(da.from_array(X, (200, 3)))
    catalog = group_catalog(X, fof.labels_)
    computed = []
    with Callback(start=computed.append):
        assert "cluster_sizes_" in dir(fof) and "predict" not in dir(fof)
        assert "DaskFriendsOfFriends" in estimator_html_repr(fof)
        assert copy.copy(fof).labels_ is fof.labels_
        assert copy.copy(catalog).size is catalog.size
        assert not computed
        assert len(fof.cluster_sizes_) == fof.n_clusters_
        assert computed


def test_no_temporary_folder_stays(tmp_path):
    """Without a client, a fit shuffles through files. Its results must not depend on them."""
    seen = set()
    list_folders = Callback(start=lambda _: seen.update(tmp_path.iterdir()))
    with dask.config.set(temporary_directory=str(tmp_path)), list_folders:
        fof = DaskFriendsOfFriends(0.08).fit(da.from_array(X, (200, 3)), attachable=TABLE.gas)
        sizes = fof.cluster_sizes_
    gc.collect()
    assert any(folder.name.startswith("sklearn-fof-") for folder in seen)
    assert not list(tmp_path.iterdir())
    assert_array_equal(sizes, np.bincount(fof.labels_.compute() + 1)[1:])


def test_all_cores_are_those_of_the_worker(monkeypatch):
    """``n_jobs=-1`` is resolved in the task. The client seems to have 64 cores, and the task 5."""
    link, counts = _tasks.FitTasks.link_tile, []

    def link_elsewhere(tasks, tile, messages):
        monkeypatch.setattr(joblib, "cpu_count", lambda: 5)
        counts.append(pickle.loads(pickle.dumps(tasks)).settings.n_threads)
        return link(tasks, tile, messages)

    monkeypatch.setattr(joblib, "cpu_count", lambda: 64)
    monkeypatch.setattr(_tasks.FitTasks, "link_tile", link_elsewhere)
    DaskFriendsOfFriends(0.08, n_jobs=-1).fit(X)
    assert counts == [5]


def test_a_subclass_runs_its_own_fit_and_mistakes_are_warned_of():
    class Halving(DaskFriendsOfFriends):
        def fit(self, X):
            return super().fit(X / 2)

    with pytest.warns(UserWarning, match="linking_length=0.3"):
        assert_array_equal(Halving(epsilon=0.3).fit_predict(X * 12), oracle.brute_force(X * 6, 0.5))

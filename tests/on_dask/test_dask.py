"""Test `DaskFriendsOfFriends` and catalogues of Dask arrays against their versions in memory.

The input comes in *chunks* of rows, and space is cut into *tiles*, which are linked separately. A
*boundary group* is a group of one tile that reaches into another, and so must be merged. Tests with
the `workers` fixture run on worker processes, and most others on Dask's local threads.
"""

import os
import pickle
import signal

import numpy as np
import oracle
import pytest
from clusters import start_cluster
from instruments import spy_on
from numpy.testing import assert_allclose, assert_array_equal
from roles import draw_roles
from seeds import count_from_environment
from sklearn.base import clone

from sklearn_fof import FriendsOfFriends, GroupCatalog, group_catalog, unwrap_groups
from sklearn_fof.datasets import make_halos
from sklearn_fof.model_selection import cluster_scorer

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

import dask.array as da  # noqa: E402
import dask.dataframe as dd  # noqa: E402
import pandas as pd  # noqa: E402

from sklearn_fof.distributed import DaskFriendsOfFriends  # noqa: E402
from sklearn_fof.distributed._tiles import Tiling  # noqa: E402


def fit_and_compare(X, length, chunks, n_tiles=None, roles=None, **params):
    """Fit X on Dask and in memory, assert that the results agree, and return both estimators.

    ``chunks`` gives the rows in each chunk, and ``roles`` the masks to pass to ``fit``. The Dask
    estimator is returned first.
    """
    roles = roles or {}
    lazy = da.from_array(X, chunks=(chunks, -1))
    fof = DaskFriendsOfFriends(length, n_tiles=n_tiles, **params).fit(lazy, **roles)
    in_memory = FriendsOfFriends(length, **params).fit(X, **roles)
    assert fof.labels_.chunks == lazy.chunks[:1]
    assert_array_equal(fof.labels_.compute(), in_memory.labels_, strict=True)
    assert (fof.n_clusters_, fof.linking_length_) == (
        in_memory.n_clusters_,
        in_memory.linking_length_,
    )
    assert_array_equal(fof.core_sample_indices_.compute(), in_memory.core_sample_indices_)
    return fof, in_memory


def test_halos_equal_scipy(workers):
    X, _ = make_halos(30_000, random_state=0)
    fof, in_memory = fit_and_compare(X, 0.2, 7000, n_tiles=6, relative=True, boxsize=1)
    assert_array_equal(fof.labels_, oracle.by_scipy(X, fof.linking_length_, 1))
    assert distributed.futures_of(fof.labels_), "The workers do not hold the labels."
    assert 0 < fof.n_boundary_groups_ < fof.n_clusters_ / 20
    assert_array_equal(fof.cluster_sizes_, in_memory.cluster_sizes_)
    assert_allclose(fof.cluster_centers_, in_memory.cluster_centers_, atol=1e-12)


@pytest.mark.parametrize("min_samples", [1, 4])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_places_on_the_whole_sphere(workers, min_samples, dtype, rng):
    """Groups cross the date line and the poles, as well as the tiles."""
    X = np.column_stack(
        [np.degrees(np.arcsin(rng.uniform(-1, 1, 4000))), rng.uniform(0, 360, 4000)]
    )
    X, roles = X.astype(dtype), draw_roles(rng, 4000)
    params = {"metric": "great_circle", "min_samples": min_samples}
    for length, radius in (4e5, None), (3.5, {"radius": 180 / np.pi}):
        fof, in_memory = fit_and_compare(X, length, 900, 9, roles, metric_params=radius, **params)
        assert fof.n_boundary_groups_ > 0
    assert_allclose(pickle.loads(pickle.dumps(fof)).cluster_centers_, in_memory.cluster_centers_)
    params = {"labels": in_memory.labels_, "metric": "great_circle", "metric_params": radius}
    lazy = group_catalog(da.from_array(X, (900, 2)), **params)
    assert_allclose(lazy.radius, group_catalog(X, **params).radius, atol=1e-12)


def test_many_small_chunks_share_a_few_tiles(monkeypatch, rng):
    counts = spy_on(monkeypatch, Tiling, "from_sample", lambda _, n_tiles, *__: n_tiles)
    for n_chunks in 3, 30:
        fit_and_compare(rng.random((600, 2)), 0.04, 600 // n_chunks)
    assert counts == [3, 8]


def test_mistakes_with_places(rng):
    fof, X = DaskFriendsOfFriends(100, metric="great_circle"), rng.random((50, 2))
    with pytest.warns(UserWarning, match="looks like radians"):
        fof.fit(da.from_array(X, (20, 2)))
    with pytest.warns(UserWarning, match="looks like radians"):
        group_catalog(da.from_array(X, (20, 2)), np.zeros(50, int), metric="great_circle")
    with pytest.raises(ValueError, match="beyond 90"):
        fof.fit(da.from_array(100 * X, (20, 2)))
    with pytest.raises(ValueError, match="2 columns"):
        fof.fit(da.ones((5, 3)))
    with pytest.raises(ValueError, match="relative=True cannot be combined"):
        fof.set_params(relative=True).fit(da.from_array(50 * X))


@pytest.mark.parametrize("min_cluster_size", [1, 4])
def test_min_samples_on_workers(workers, min_cluster_size, rng):
    X, gas = rng.random((3000, 2)), {"attachable": rng.random(3000) < 0.1}
    params = {"min_samples": 6, "min_cluster_size": min_cluster_size, "boxsize": 1}
    fof, in_memory = fit_and_compare(X, 0.022, 700, n_tiles=9, roles=gas, **params)
    assert fof.n_boundary_groups_ > 0 and 0 < len(in_memory.core_sample_indices_) < 2000
    assert_array_equal(fof.cluster_sizes_, in_memory.cluster_sizes_)
    stored = pickle.loads(pickle.dumps(fof))
    assert_array_equal(stored.core_sample_indices_, in_memory.core_sample_indices_)


def test_a_group_that_crosses_every_tile_is_sized_after_merging(workers, rng):
    """Only the complete line reaches ``min_cluster_size``, and no tile's part of it does."""
    X = rng.permutation(np.outer(np.arange(400.0), [0.6, 0.8]))
    fof, _ = fit_and_compare(X, 1.001, 150, n_tiles=8, min_cluster_size=400)
    assert (fof.n_clusters_, fof.n_boundary_groups_) == (1, 8)


def test_a_line_that_is_joined_only_across_the_periodic_boundary(workers, rng):
    X = rng.permutation(np.c_[np.arange(256) / 256, np.zeros(256)])
    X = X[X[:, 0] != 0.5]
    fof, _ = fit_and_compare(X, 1 / 256, 100, n_tiles=5, boxsize=1)
    assert fof.n_clusters_ == 1 and fof.n_boundary_groups_ >= 5


def test_tiles_thinner_than_the_length(workers, rng):
    """Most points crowd near 0, so that friends may lie several tiles apart."""
    fof, _ = fit_and_compare(rng.random((120, 1)) ** 8 * 30, 0.4, 50, n_tiles=16, boxsize=30)
    assert fof.n_boundary_groups_ > 8


def test_all_points_equal_leave_tiles_empty(workers):
    assert fit_and_compare(np.ones((500, 3)), 0, (200, 0, 300, 0), n_tiles=4)[0].n_clusters_ == 1


@pytest.mark.parametrize("chunks", [(0, 1), (1, 0), (0, 0, 1, 0)])
@pytest.mark.parametrize("min_samples", [1, 2])
def test_one_row_among_empty_chunks(chunks, min_samples):
    fof, in_memory = fit_and_compare(np.ones((1, 2)), 1, chunks, min_samples=min_samples)
    assert in_memory.core_sample_indices_.tolist() == ([0] if min_samples == 1 else [])
    stored = pickle.loads(pickle.dumps(fof))
    assert_array_equal(stored.core_sample_indices_, in_memory.core_sample_indices_, strict=True)
    assert group_catalog(da.ones((1, 2), chunks=(chunks, 2)), [7]).members(7).tolist() == [0]


def test_arithmetic_on_a_single_result_gives_a_single_value():
    """If a result of length 1 had empty chunks, Dask would repeat its value for each of them."""
    X = da.ones((900, 2), chunks=(300, 2))
    fof = DaskFriendsOfFriends().fit(X)
    assert (2 * fof.cluster_sizes_).compute().tolist() == [1800]
    assert (2 * fof.cluster_centers_).compute().tolist() == [[2, 2]]
    tensor = group_catalog(X, fof.labels_, shapes=True).gyration_tensor
    assert (tensor + 1).compute().tolist() == [[[1, 1], [1, 1]]]
    fof, _ = fit_and_compare(np.c_[[0.0, 1, 2]], 1, 1, min_samples=3)
    assert (2 * fof.core_sample_indices_).compute().tolist() == [2]


def test_reductions_of_a_few_large_groups():
    """Most chunks start no group, and Dask's ``argmax`` and ``max`` fail on empty chunks."""
    X = np.repeat([[9.0, 1], [0, 2], [50, 50]], [300, 300, 2], axis=0)
    fof, _ = fit_and_compare(X, 1, 200, min_samples=3)
    assert fof.cluster_sizes_.argmax().compute() == 0
    assert fof.cluster_centers_.max(axis=0).compute().tolist() == [9, 2]
    assert fof.core_sample_indices_.argmax().compute() == 599


def test_unknown_chunk_sizes(workers, rng):
    """The filter empties the middle chunk. The user's array must keep its unknown shape."""
    X = rng.random((600, 2))
    X[200:400, 0] = 0.9
    lazy = da.from_array(X, chunks=(200, 1))
    lazy = lazy[lazy[:, 0] < 0.8]
    labels = DaskFriendsOfFriends(0.04).fit_predict(lazy)
    assert_array_equal(labels, oracle.brute_force(X[X[:, 0] < 0.8], 0.04))
    assert np.isnan(lazy.shape[0])


def test_roles_on_workers(workers, rng):
    X, role = rng.random((2000, 2)), rng.integers(3, size=2000)
    roles = {"linkable": role == 0, "attachable": role == 1}
    fof, _ = fit_and_compare(X, 0.03, 700, n_tiles=4, roles=roles, boxsize=1)
    assert fof.n_boundary_groups_ > 0


class KillOnce(distributed.WorkerPlugin):
    """A plugin with which the first worker to put points into a shuffle kills its own process.

    That worker writes its process id to the file ``marker``, whose existence spares the others.
    """

    def __init__(self, marker):
        self.marker = marker

    def transition(self, key, start, finish, **kwargs):
        if finish == "memory" and "shuffle-transfer" in str(key):
            try:
                with self.marker.open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def worker_pids(cluster):
    """Return the process ids of the workers that a local cluster has at this moment."""
    return {worker.pid for worker in list(cluster.scheduler.workers.values())}


def test_a_killed_worker_changes_nothing(tmp_path):
    X, _ = make_halos(20_000, random_state=1)
    with start_cluster() as cluster, distributed.Client(cluster) as client:
        pids_before = worker_pids(cluster)
        client.register_plugin(KillOnce(tmp_path / "killed"))
        fit_and_compare(X, 0.2, 5000, relative=True, boxsize=1)
        client.wait_for_workers(2, timeout=120)  # Closing can time out during a worker's restart.
        assert int((tmp_path / "killed").read_text()) in pids_before - worker_pids(cluster)


@pytest.mark.parametrize("seed", range(count_from_environment("FOF_DASK_CASES", 20)))
@pytest.mark.filterwarnings("ignore:.*so all points are friends")
def test_random_cases_on_the_local_scheduler(seed):
    from tree_cases import draw_flat_case, draw_length

    rng = np.random.default_rng(seed)
    X, geometry = draw_flat_case(rng)
    length = draw_length(rng, oracle.distances(X, X, **geometry), ties=True)
    chunks = tuple(rng.multinomial(len(X), rng.dirichlet(np.ones(rng.integers(1, 6)))).tolist())
    size, roles = int(rng.choice([1, 1, 3])), draw_roles(rng, len(X))
    sizes = {"min_cluster_size": size, "min_samples": int(rng.choice([1, 1, 2, 5]))}
    fof, in_memory = fit_and_compare(
        X, length, chunks, int(rng.integers(1, 10)), roles, **sizes, **geometry
    )
    assert_array_equal(fof.cluster_sizes_.compute(), in_memory.cluster_sizes_)


@pytest.mark.quick
def test_approximate_mode_keeps_its_promise(rng):
    """The groups lie between the exact ones at the length 0.08, and those at 1.5 times that.

    The random clumps need not get any link that exact mode would not make. So the second input is
    five pairs of clumps, which are just over one length apart and do get such links.
    """
    scattered = np.repeat(rng.random((60, 2)), 70, axis=0) + rng.normal(0, 1e-4, (4200, 2))
    paired = np.repeat([[x, y] for y in range(5) for x in (0, 0.085)], 100, axis=0)
    paired += rng.normal(0, 1e-4, paired.shape)
    fof = DaskFriendsOfFriends(0.08, mode="approximate", epsilon=0.5, n_tiles=5)
    for X in scattered, paired:
        labels = fof.fit_predict(da.from_array(X, (1000, 2))).compute()
        assert oracle.refines(oracle.by_scipy(X, 0.08), labels)
        assert oracle.refines(labels, oracle.by_scipy(X, 0.12))
    assert fof.n_clusters_ < oracle.by_scipy(paired, 0.08).max() + 1


@pytest.mark.parametrize("kind", ["zarr", "hdf5", "parquet"])
def test_points_from_files(kind, tmp_path, rng):
    X, path = rng.random((900, 2)).astype(np.float32), str(tmp_path / "points")
    if kind == "zarr":
        pytest.importorskip("zarr")
        da.from_array(X, (250, 2)).to_zarr(path)
        lazy = da.from_zarr(path)
    elif kind == "hdf5":
        h5py = pytest.importorskip("h5py")
        with h5py.File(path, "w") as file:
            file["X"] = X.astype(">f4")
        lazy = da.from_array(h5py.File(path)["X"], (250, 2))
    else:
        dd.from_pandas(pd.DataFrame(X, columns=["x", "y"]), npartitions=4).to_parquet(path)
        lazy = dd.read_parquet(path)
    fof = DaskFriendsOfFriends(0.03).fit(lazy)
    assert_array_equal(fof.labels_, oracle.brute_force(X, 0.03))
    assert hasattr(fof, "feature_names_in_") == (kind == "parquet")


def test_an_open_hdf5_file_reaches_the_workers(workers, tmp_path):
    """Dask cannot send a lambda or a local function to a worker along with an HDF5 dataset."""
    h5py = pytest.importorskip("h5py")
    X, _ = make_halos(3000, n_halos=3, random_state=0)
    with h5py.File(tmp_path / "points", "w") as file:
        file["X"], file["gas"] = X, (gas := np.arange(len(X)) % 3 == 0)
    params = {"relative": True, "boxsize": 1, "min_samples": 3, "min_cluster_size": 20}
    in_memory = FriendsOfFriends(0.2, **params).fit(X, attachable=gas)
    with h5py.File(tmp_path / "points") as file:
        lazy = da.from_array(file["X"], (800, 3))
        fof = DaskFriendsOfFriends(0.2, **params).fit(lazy, attachable=file["gas"])
        assert_array_equal(fof.labels_, in_memory.labels_)
        assert_array_equal(fof.core_sample_indices_, in_memory.core_sample_indices_)
        assert_allclose(fof.cluster_centers_, in_memory.cluster_centers_)
        catalog = group_catalog(lazy, fof.labels_, velocity=lazy, boxsize=1, shapes=True)
        assert_array_equal(catalog.members(1), np.flatnonzero(in_memory.labels_ == 1))
        assert -1 < cluster_scorer(sample_size=200, random_state=0)(fof, lazy) < 1


def test_masks_may_be_series_in_other_chunks(rng):
    frame = pd.DataFrame({"x": rng.random(300), "n": rng.integers(3, size=300)})
    lazy = dd.from_pandas(frame, npartitions=3)
    gas = (lazy.n == 0).repartition(npartitions=2)
    labels = DaskFriendsOfFriends(0.005).fit_predict(lazy[["x"]], attachable=gas)
    assert_array_equal(
        labels, oracle.brute_force(frame[["x"]], 0.005, attachable=frame.n.values == 0)
    )


def test_task_count_is_not_chunks_times_tiles(rng):
    """Four times the chunks and tiles must give about four times the tasks, and not sixteen."""
    from dask.callbacks import Callback

    X = rng.random((4000, 2))

    def count_tasks(n):
        keys = []
        with Callback(pretask=lambda key, *_: keys.append(key)):
            fit_and_compare(X, 0.002, 4000 // n, n_tiles=n)
        assert len(keys) > 2 * n  # There is at least a task for each chunk and for each tile.
        return len(keys)

    assert count_tasks(20) < 4.5 * count_tasks(5)


def test_row_numbers_past_32_bits():
    """The tasks are run by hand, on a chunk of three points that claims to start at row 2**40.

    The last two points are friends, so the leader of their group, which is its lowest row, is 2**40
    + 1.
    """
    from sklearn_fof._fitting import Settings
    from sklearn_fof._geometry.space import Space
    from sklearn_fof.distributed._messages import pack_messages
    from sklearn_fof.distributed._tasks import LABEL_REQUESTS, FitTasks
    from sklearn_fof.distributed._tiles import Tiling

    space, first_row = Space(0, np.array([np.inf]), np.ones(1)), 2**40
    tiling = Tiling.from_sample(np.zeros((1, 1)), 1, space, 1.0)
    settings = Settings(1.0, False, 1, 0.0, 1, False)
    tasks = FitTasks(
        space, settings, tiling, np.array([0, first_row, first_row + 3]), np.dtype(float)
    )
    chunk, roles = np.array([[9.0], [0.0], [1.0]]), np.zeros(3, np.int8)
    routed = pack_messages(1, tasks.route_chunk(1, chunk, roles))
    linked = pack_messages(0, tasks.link_tile(0, routed))
    assert LABEL_REQUESTS.read(linked, 1)["leader"].tolist() == [first_row + 1]


def test_a_lazy_catalogue_equals_one_in_memory(workers, rng):
    """Group 0 is longer than half the box, group 1 spans the box, and some labels are huge."""
    X, labels = make_halos(6000, n_halos=40, background=0.2, random_state=0)
    labels[labels > 30] *= 10**10
    X[labels == 0, 0] = rng.uniform(0.7, 1.4, (labels == 0).sum())
    X[labels == 1, 1] = rng.random((labels == 1).sum())
    given = {"mass": rng.random(6000), "velocity": rng.standard_normal((6000, 3)), "boxsize": 1}
    in_memory = group_catalog(X, labels, **given)
    lazy = group_catalog(da.from_array(X, (700, 3)), da.from_array(labels, 2500), **given)
    assert isinstance(lazy.center, da.Array)
    assert in_memory.spans_box[:2].tolist() == [False, True]
    pd.testing.assert_frame_equal(lazy.to_frame().compute(), in_memory.to_frame(), rtol=1e-9)
    assert_allclose(lazy.velocity, in_memory.velocity, atol=1e-12)
    assert_array_equal(lazy.members(3), in_memory.members(3))
    stored = pickle.loads(pickle.dumps(lazy))
    assert type(stored) is GroupCatalog
    assert_array_equal(stored.members(31 * 10**10), in_memory.members(31 * 10**10))


@pytest.mark.parametrize("options", [{"boxsize": [1, None]}, {"metric": "haversine"}])
def test_shapes_in_a_box_and_on_the_sphere(workers, options, rng):
    """Group 7 is large and has points in every chunk. The others are small, or noise."""
    labels = np.where(rng.random(6000) < 0.4, 7, rng.integers(-50, 300, 6000))
    X = rng.normal(0, 0.05, (6000, 2)) + rng.uniform([-1, -2.7], [1, 2.7], (350, 2))[labels]
    given = {"mass": rng.random(6000), "shapes": True, **options}
    in_memory = group_catalog(X, labels, **given)
    lazy = group_catalog(da.from_array(X, (700, 2)), labels, **given)
    assert isinstance(lazy.center, da.Array) and len(lazy) == len(in_memory) == 300
    for catalog in lazy, pickle.loads(pickle.dumps(lazy)):
        for name in "center", "radius", "gyration_radius", "gyration_tensor":
            assert_allclose(getattr(catalog, name), getattr(in_memory, name), atol=1e-12)
    pd.testing.assert_frame_equal(lazy.to_frame().compute(), in_memory.to_frame())


def test_catalogue_of_noise_alone():
    catalog = group_catalog(da.ones((10, 2), chunks=4), np.full(10, -1), boxsize=3, shapes=True)
    assert (len(catalog), catalog.gyration_tensor.compute().shape) == (0, (0, 2, 2))


def test_the_cylinder_metric_in_a_box_given_as_a_diagonal_matrix(rng):
    params = {"metric": "cylinder", "feature_scale": [1, 1, 3], "boxsize": np.diag([1, 0, 1])}
    X = rng.random((3000, 3))
    fof, _ = fit_and_compare(X, 0.55, 700, n_tiles=8, relative=True, min_samples=3, **params)
    assert fof.n_boundary_groups_ > 0


def test_what_dask_does_not_take_is_named():
    X, labels, cell = da.full((6, 2), 2.0, chunks=3), np.zeros(6, int), [[1, 0], [0.5, 1]]
    with pytest.raises(ValueError, match="tilted boxsize is not supported on Dask"):
        DaskFriendsOfFriends(0.1, boxsize=cell).fit(X)
    with pytest.raises(ValueError, match="tilted boxsize is not supported on Dask"):
        group_catalog(X, labels, boxsize=cell)
    with pytest.raises(ValueError, match="must_link is not supported on Dask"):
        DaskFriendsOfFriends().fit_predict(X, must_link=labels)
    with pytest.raises(ValueError, match="unwrap_groups is not supported on Dask"):
        unwrap_groups(X, labels, boxsize=1)
    with pytest.raises(ValueError, match="latitude of magnitude 2"):
        group_catalog(X, labels, metric="haversine")


def test_a_pickle_outlives_the_client_and_names_no_dask_class(cluster, rng):
    with distributed.Client(cluster):
        fof, in_memory = fit_and_compare(rng.random((300, 2)), 0.05, 100)
        assert distributed.futures_of(fof.labels_), "The workers do not hold the labels."
        stored = pickle.dumps(fof)
    assert b"dask." not in stored and b"dask." in pickle.dumps(da.ones(1))
    fof = pickle.loads(stored)
    assert_array_equal(fof.labels_, in_memory.labels_)
    assert_allclose(fof.cluster_centers_, in_memory.cluster_centers_)
    assert clone(fof).get_params() == fof.get_params()


@pytest.mark.parametrize(
    ("params", "X", "roles", "message"),
    [
        ({"metric": "haversine"}, np.ones((4, 2)), {}, "metric='haversine' is not supported"),
        ({"metric": "seuclidean"}, np.ones((4, 2)), {}, "metric='seuclidean' is not supported"),
        ({"n_tiles": 0}, np.ones((4, 2)), {}, "n_tiles must be"),
        ({}, np.array([[0.0], [1], [2], [np.nan]]), {}, "X contains NaN"),
        ({}, np.ma.masked_equal([[0.0], [1], [2], [3]], 3), {}, "X has masked"),
        ({}, np.ones(4), {}, "X must be 2-D"),
        ({}, np.ones((4, 2)), {"linkable": [True]}, "linkable must have one value"),
        ({}, np.ones((4, 2)), {"attachable": [0, 1, 0, 1]}, "attachable must be a boolean"),
        ({}, np.ones((4, 2)), {"linkable": [True] * 4, "attachable": [True] * 4}, "be both"),
    ],
)
def test_invalid_input_is_refused_and_leaves_no_fit(params, X, roles, message):
    fof = DaskFriendsOfFriends(**params)
    with pytest.raises(ValueError, match=message):
        fof.fit(da.from_array(X, chunks=2, asarray=False), **roles)
    assert not hasattr(fof, "labels_")


def test_predict_is_refused_by_name():
    with pytest.raises(AttributeError, match="predict is not supported"):
        DaskFriendsOfFriends().predict([[0.0]])


@pytest.mark.parametrize("lazy", [da.ones((4, 2)), dd.from_pandas(pd.DataFrame({"x": [1.0]}))])
def test_the_in_memory_estimator_refuses_dask_input_and_names_the_other(lazy):
    with pytest.raises(ValueError, match=r"X is a Dask collection.*DaskFriendsOfFriends"):
        FriendsOfFriends().fit(lazy)


@pytest.mark.parametrize("how", ["not_default", "disk", "threads"])
def test_any_choice_of_scheduler_and_shuffle(how, cluster, rng):
    X = rng.random((2000, 2))
    with distributed.Client(cluster, set_as_default=how != "not_default") as client:
        config = {
            "not_default": {"scheduler": client},
            "disk": {"dataframe.shuffle.method": "disk"},
            "threads": {"scheduler": "threads"},
        }
        with dask.config.set(config[how]):
            fof, in_memory = fit_and_compare(X, 0.015, 400)
            catalog = group_catalog(da.from_array(X, (400, -1)), fof.labels_)
            assert_allclose(catalog.center.compute(), in_memory.cluster_centers_)

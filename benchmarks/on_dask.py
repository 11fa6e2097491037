"""Measure a fit on Dask: its speed, its memory, and how its task graphs grow with the tiles.

A *chunk* is a block of rows of the Dask array. A *tile* is a region of space whose points one task
links, and these fits have as many tiles as chunks. A *boundary group* reaches from its tile into
another. Each function that takes a runner and a report is a section of the benchmarks.
"""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback
from distributed import Client, LocalCluster

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.distributed import DaskFriendsOfFriends

from .report import Report, format_number
from .runner import Runner, memory_use, reset_peak_memory

# The bytes that each worker may use in the fit from disk.
WORKER_MEMORY = 750 * 10**6

# Dask's settings for those workers. A shuffle keeps the data that it last sent on each connection,
# so Dask's default of ten connections would take a fifth of that memory. A worker that pauses for
# lack of memory may never resume, whereas one that is restarted fails the benchmark's check.
SMALL_WORKER_CONFIG = {
    "distributed.p2p.comm.concurrency": 2,
    "distributed.worker.memory.pause": False,
}


@contextmanager
def two_workers(**options: Any) -> Iterator[Client]:
    """Yield the client of a cluster on 127.0.0.1 that has two workers of one thread each."""
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def time_fit(estimator: Any, X: Any) -> float:
    """Fit the estimator, and return the seconds that it took."""
    start = time.perf_counter()
    estimator.fit(X)
    return time.perf_counter() - start


def speed(runner: Runner, report: Report) -> None:
    """Time a fit on two workers that already hold the chunks, against a fit on two threads."""
    X, length, boxsize = runner.load("cosmo-256")
    in_memory = FriendsOfFriends(length, boxsize=boxsize, n_jobs=2)
    on_dask, rows = DaskFriendsOfFriends(length, boxsize=boxsize), []
    with two_workers() as client:
        for n_chunks in 4, 8, 16:
            chunks = np.array_split(X, n_chunks)
            scattered = zip(client.scatter(chunks), chunks, strict=True)
            X_dask = da.concatenate(
                [da.from_delayed(future, chunk.shape, chunk.dtype) for future, chunk in scattered]
            )
            times_by_round = [
                [time_fit(in_memory, X), time_fit(on_dask, X_dask)] for _ in range(runner.rounds)
            ]
            times = np.median(times_by_round, 0)
            runner.check(
                np.array_equal(on_dask.labels_.compute(), in_memory.labels_),
                f"Dask gives different labels on cosmo-256 with {n_chunks} chunks",
            )
            ratio = format_number(times[1] / times[0], "x")
            rows.append([n_chunks, *map(format_number, times), ratio])
    header = ["chunks and tiles", "seconds, 2 threads", "seconds, 2 workers", "time taken"]
    report.table("dask-speed", header, rows)


def tiles(runner: Runner, report: Report) -> None:
    """Count the boundary groups and the tasks of a fit, as the points are cut into more tiles."""
    X, length, boxsize = runner.load("cosmo-256")
    expected, rows = friends_of_friends(X, length, boxsize=boxsize, n_jobs=2), []
    for n_tiles in [4, 16, 64] if runner.size == 1 else [4, 8]:
        task_keys: list[Any] = []
        with Callback(pretask=lambda key, *_, keys=task_keys: keys.append(key)):
            chunk_rows = -(-len(X) // n_tiles)  # This rounds up.
            X_dask = da.from_array(X, (chunk_rows, 3))
            fof = DaskFriendsOfFriends(length, boxsize=boxsize).fit(X_dask)
        runner.check(
            np.array_equal(fof.labels_.compute(), expected),
            f"Dask gives different labels on cosmo-256 with {n_tiles} tiles",
        )
        rows.append([n_tiles, f"{fof.n_boundary_groups_:,}", f"{len(task_keys):,}"])
    report.table("dask-tiles", ["chunks and tiles", "boundary groups", "tasks"], rows)


def chunk_of_copies(
    X: np.ndarray, boxsize: float, k: int, n_copies: int, n_chunks: int
) -> np.ndarray:
    """Return chunk ``k`` of the points in ``n_copies`` copies of a box, in a row along axis 0.

    The chunk has some of the points of every copy, so it is spread over the whole row.
    """
    points = np.tile(X[k::n_chunks], (n_copies, 1))
    points[:, 0] += np.repeat(np.arange(n_copies), len(points) // n_copies) * boxsize
    return points


def from_disk(runner: Runner, report: Report) -> None:
    """Time a fit from Zarr to Zarr, on more points than the workers can hold, and check its memory.

    The input is a row of copies of one periodic box, so each group of that box must come out once
    for every copy.
    """
    import zarr

    X, length, boxsize = runner.load("cosmo-128")
    # Round the points to a grid, so that moving a copy by whole boxes is exact.
    X = np.round(X.astype(np.float64) * 2**20) / 2**20
    n_chunks = 128 if runner.size == 1 else 4
    X = X[: len(X) // n_chunks * n_chunks]
    # At full size, the input is just over twice as large as both workers' limits together.
    n_copies = int(4 * WORKER_MEMORY / X.nbytes * 1.01) + 1 if runner.size == 1 else 3
    one_box = FriendsOfFriends(length, boxsize=boxsize).fit(X)
    n_points = len(X) * n_copies
    chunk_rows = n_points // n_chunks
    with tempfile.TemporaryDirectory() as folder:
        points_path, labels_path = Path(folder, "points"), Path(folder, "labels")
        stored = zarr.create_array(
            points_path, shape=(n_points, 3), chunks=(chunk_rows, 3), dtype="f8", compressors=None
        )
        for k in range(n_chunks):
            start_row, stop_row = k * chunk_rows, (k + 1) * chunk_rows
            stored[start_row:stop_row] = chunk_of_copies(X, boxsize, k, n_copies, n_chunks)
        with (
            dask.config.set(SMALL_WORKER_CONFIG),
            two_workers(memory_limit=WORKER_MEMORY, local_directory=folder) as client,
        ):
            # `Client.run` returns each worker's result under its address, which a restart changes.
            addresses, start = client.run(reset_peak_memory).keys(), time.perf_counter()
            fof = DaskFriendsOfFriends(length, boxsize=[boxsize * n_copies, boxsize, boxsize])
            fof.fit_predict(da.from_zarr(points_path)).to_zarr(labels_path)
            seconds, peaks = time.perf_counter() - start, client.run(memory_use, "VmHWM")
        runner.check(peaks.keys() == addresses, "a Dask worker was restarted")
        runner.check(max(peaks.values()) < WORKER_MEMORY, "a Dask worker passed its memory limit")
        sizes = np.bincount(zarr.open_array(labels_path)[:])
        runner.check(
            np.array_equal(sizes, np.repeat(one_box.cluster_sizes_, n_copies)),
            "the fit from disk gives groups of the wrong sizes",
        )
    # A point is three float64 values, or 24 bytes.
    byte_counts = n_points * 24, 2 * WORKER_MEMORY, sum(peaks.values())
    gigabytes = (format_number(count / 1e9) for count in byte_counts)
    header = ["points", "tiles", "GB on disk", "GB allowed, in all", "GB at the peaks", "seconds"]
    row = [f"{n_points:,}", n_chunks, *gigabytes, format_number(seconds)]
    report.table("dask-disk", header, [row])

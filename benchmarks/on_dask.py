"""The distributed fit: its speed, its memory, and how its graphs grow with the tiles."""

import logging
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from distributed import Client, LocalCluster

from sklearn_fof import FriendsOfFriends, friends_of_friends
from sklearn_fof.distributed import DaskFriendsOfFriends

from .race import Track, reset_peak, resident
from .report import Report, number

WORKER_MEMORY = 750 * 10**6


@contextmanager
def two_workers(**options: Any) -> Iterator[Client]:
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    loopback["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def timed(estimator: Any, X: Any) -> float:
    start = time.perf_counter()
    estimator.fit(X)
    return time.perf_counter() - start


def speed(track: Track, report: Report) -> None:
    X, length, box = track.load("cosmo-256")
    plain = FriendsOfFriends(length, boxsize=box, n_jobs=2)
    tiled, rows = DaskFriendsOfFriends(length, boxsize=box), []
    with two_workers() as client:
        for n_chunks in 4, 8, 16:
            blocks = np.array_split(X, n_chunks)
            held = zip(client.scatter(blocks), blocks, strict=True)
            lazy = da.concatenate([da.from_delayed(future, b.shape, b.dtype) for future, b in held])
            rounds = [[timed(plain, X), timed(tiled, lazy)] for _ in range(track.rounds)]
            times = np.median(rounds, 0)
            track.require(
                np.array_equal(tiled.labels_.compute(), plain.labels_), "Dask on cosmo-256"
            )
            rows.append([n_chunks, *map(number, times), number(times[1] / times[0], "x")])
    header = ["chunks and tiles", "seconds, 2 threads", "seconds, 2 workers", "time taken"]
    report.table("dask-speed", header, rows)


def tiles(track: Track, report: Report) -> None:
    X, length, box = track.load("cosmo-256")
    expected, rows = friends_of_friends(X, length, boxsize=box, n_jobs=2), []
    for n_tiles in [4, 16, 64] if track.size == 1 else [4, 8]:
        keys: list[Any] = []
        with Callback(pretask=lambda key, *_, keys=keys: keys.append(key)):
            lazy = da.from_array(X, (-(-len(X) // n_tiles), 3))
            fof = DaskFriendsOfFriends(length, boxsize=box).fit(lazy)
        track.require(np.array_equal(fof.labels_.compute(), expected), f"Dask with {n_tiles} tiles")
        rows.append([n_tiles, f"{fof.n_boundary_groups_:,}", f"{len(keys):,}"])
    report.table("dask-tiles", ["chunks and tiles", "boundary groups", "tasks"], rows)


def replica(X: np.ndarray, box: float, k: int, n_copies: int, n_chunks: int) -> np.ndarray:
    """Chunk k of a row of boxes. It has some of the points of each, so it spans all of space."""
    points = np.tile(X[k::n_chunks], (n_copies, 1))
    points[:, 0] += np.repeat(np.arange(n_copies), len(points) // n_copies) * box
    return points


def from_disk(track: Track, report: Report) -> None:
    import zarr

    X, length, box = track.load("cosmo-128")
    # On a grid, so that moving a copy by whole boxes rounds nothing.
    X, n_chunks = np.round(X.astype(np.float64) * 2**20) / 2**20, 128 if track.size == 1 else 4
    X = X[: len(X) // n_chunks * n_chunks]
    n_copies = int(4 * WORKER_MEMORY * track.size / X.nbytes * 1.01) + 1 if track.size == 1 else 3
    small = FriendsOfFriends(length, boxsize=box).fit(X)
    with tempfile.TemporaryDirectory() as folder:
        shape, rows = (len(X) * n_copies, 3), len(X) * n_copies // n_chunks
        points, labels = Path(folder, "points"), Path(folder, "labels")
        stored = zarr.create_array(
            points, shape=shape, chunks=(rows, 3), dtype="f8", compressors=None
        )
        for k in range(n_chunks):
            stored[k * rows : (k + 1) * rows] = replica(X, box, k, n_copies, n_chunks)
        with two_workers(memory_limit=WORKER_MEMORY, local_directory=folder) as client:
            workers, start = client.run(reset_peak).keys(), time.perf_counter()
            fof = DaskFriendsOfFriends(length, boxsize=[box * n_copies, box, box])
            fof.fit_predict(da.from_zarr(points)).to_zarr(labels)
            seconds, peaks = time.perf_counter() - start, client.run(resident, "VmHWM")
        track.require(peaks.keys() == workers, "a worker was restarted")
        track.require(max(peaks.values()) < WORKER_MEMORY, "a worker passed its limit")
        sizes = np.bincount(zarr.open_array(labels)[:])
        track.require(np.array_equal(sizes, np.repeat(small.cluster_sizes_, n_copies)), "on disk")
    gigabytes = (shape[0] * 24, 2 * WORKER_MEMORY, sum(peaks.values()))
    header = ["points", "tiles", "GB on disk", "GB allowed, in all", "GB at the peaks", "seconds"]
    row = [
        f"{shape[0]:,}",
        n_chunks,
        *(number(value / 1e9) for value in gigabytes),
        number(seconds),
    ]
    report.table("dask-disk", header, [row])

"""Time series of small fits, as on the frames of a trajectory, against hfof, freud and DBSCAN.

A *frame* is a new set of uniform float32 points in the unit cube, linked at 0.6 mean separations.
A *program* here takes a frame and the length, and returns labels. Fits this short are timed in one
process: in each round, every program in turn labels the same series of frames.
"""

import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from sklearn.cluster import DBSCAN

from sklearn_fof import FriendsOfFriends, friends_of_friends

from .cells import CELL, scipy_over_images, wrap_into_cell
from .programs import scipy
from .report import Report, format_number
from .runner import Runner, partition_digest
from .workloads import Workload

Program = Callable[[np.ndarray, float], np.ndarray]

# The numbers of points in a frame.
SIZES = 100, 1000, 10_000, 40_000, 100_000

# A series has about this many points in all, and from MIN_FRAMES to MAX_FRAMES frames.
POINTS_PER_SERIES = 400_000
MIN_FRAMES, MAX_FRAMES = 5, 200

# The programs whose names end like this get their frames wrapped into the tilted `CELL`.
IN_CELL = "tilted cell"

# Each row of the table that follows the times: its title, and the two programs that it divides.
RATIOS = [
    ("in a box, times as fast as hfof", "hfof", "box"),
    (f"in a {IN_CELL}, times as fast as freud", f"freud, {IN_CELL}", IN_CELL),
    ("the estimator, times as fast as DBSCAN", "DBSCAN", "the estimator"),
    ("time in a box over that in open space", "box", "open space"),
    ("gain from two threads, in a box", "box", "box, two threads"),
]

OURS: dict[str, Program] = {
    "open space": friends_of_friends,
    "the estimator": lambda X, length: FriendsOfFriends(length).fit_predict(X),
    "box": partial(friends_of_friends, boxsize=1.0),
    "box, two threads": partial(friends_of_friends, boxsize=1.0, n_jobs=2),
    IN_CELL: partial(friends_of_friends, boxsize=CELL),
}


def installed_peers() -> dict[str, Program]:
    """Return the other projects' programs that can be imported. Each uses one thread."""
    peers: dict[str, Program] = {
        "DBSCAN": lambda X, length: DBSCAN(length, min_samples=1).fit_predict(X)
    }
    if find_spec("hfof"):
        import hfof

        peers["hfof"] = partial(hfof.fof, boxsize=1.0)
    if find_spec("freud"):
        import freud

        freud.parallel.set_num_threads(1)
        box, cluster = freud.box.Box.from_matrix(CELL.T), freud.cluster.Cluster()
        peers[f"freud, {IN_CELL}"] = lambda X, length: (
            cluster.compute((box, X), neighbors={"r_max": length}).cluster_idx
        )
    return peers


def check_groups(runner: Runner, name: str, labels: np.ndarray, frame: Workload) -> None:
    """Check one of our programs' labels for a frame in the unit cube against those of SciPy."""
    if name == IN_CELL:
        expected = scipy_over_images(frame, "in the upright box")()
    else:
        expected = scipy(frame._replace(boxsize=1.0 if name.startswith("box") else None))()
    is_equal = partition_digest(labels) == partition_digest(expected)
    runner.check(is_equal, f"{name} differs from SciPy on a frame of {len(labels)} points")


def time_frames(runner: Runner, programs: dict[str, Program], n_points: int) -> dict[str, float]:
    """Return each program's median seconds for a frame of this size."""
    n_frames = int(np.clip(POINTS_PER_SERIES * runner.size / n_points, MIN_FRAMES, MAX_FRAMES))
    rng, length = np.random.default_rng(n_points), 0.6 / n_points ** (1 / 3)
    times: dict[str, list[float]] = {name: [] for name in programs}
    for _ in range(runner.rounds):
        in_cube = rng.random((n_frames, n_points, 3), np.float32)
        in_cell = wrap_into_cell(in_cube, CELL).astype(np.float32)
        for name, program in programs.items():
            for X in in_cell if name.endswith(IN_CELL) else in_cube:
                start, labels = time.perf_counter(), program(X, length)
                times[name].append(time.perf_counter() - start)
            if name in OURS:
                check_groups(runner, name, labels, Workload(X, length, 1.0))
    return {name: float(np.median(seconds)) for name, seconds in times.items()}


def small(runner: Runner, report: Report) -> None:
    """Write the table "small", which has a column for each number of points."""
    programs = OURS | installed_peers()
    columns = [time_frames(runner, programs, n_points) for n_points in SIZES]
    rows = [
        [f"{name}, ms", *(format_number(1e3 * seconds[name]) for seconds in columns)]
        for name in OURS
    ]
    for title, above, below in RATIOS:
        ratios = (seconds.get(above, np.nan) / seconds[below] for seconds in columns)
        rows.append([title, *(format_number(ratio, "x") for ratio in ratios)])
    report.table("small", ["points", *(f"{n_points:,}" for n_points in SIZES)], rows)

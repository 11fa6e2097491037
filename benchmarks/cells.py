"""A tilted cell against freud, with the points in each of the places that programs leave them."""

import itertools
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends

from .contestants import Task, components, ours
from .race import Track
from .report import Report, number, ratio, seconds
from .workloads import Workload

CELL = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 1]])
LAYOUTS = "in the upright box", "in the cell", "unwrapped"


def wrapped(X: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Into the cell around the origin, as freud has it."""
    return X - np.round(X @ np.linalg.inv(cell)) @ cell


def lay_out(w: Workload, layout: str) -> tuple[np.ndarray, np.ndarray]:
    cell = CELL * w.boxsize
    moves = np.random.default_rng(0).integers(-2, 3, w.X.shape) @ cell
    options = w.X, wrapped(w.X, cell), w.X + moves
    return options[LAYOUTS.index(layout)].astype(w.X.dtype), cell


def our_cell(w: Workload, layout: str, n_jobs: int) -> Task:
    X, cell = lay_out(w, layout)
    return partial(FriendsOfFriends(w.linking_length, boxsize=cell, n_jobs=n_jobs).fit_predict, X)


def by_freud(w: Workload, layout: str) -> Task:
    import freud

    X, cell = lay_out(w, layout)
    system = freud.box.Box.from_matrix(cell.T), wrapped(X, cell).astype(np.float32)
    neighbors = {"r_max": w.linking_length}
    return lambda: freud.cluster.Cluster().compute(system, neighbors=neighbors).cluster_idx


def over_images(w: Workload, layout: str) -> Task:
    def run() -> np.ndarray:
        X, cell = lay_out(w, layout)
        places, depth = wrapped(X, cell) @ np.linalg.inv(cell), 2 * w.linking_length / w.boxsize
        moves = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
        rows = [np.flatnonzero(np.abs(places + move).max(axis=1) < 0.5 + depth) for move in moves]
        images = np.vstack([places[own] + move for own, move in zip(rows, moves, strict=True)])
        pairs = cKDTree(images @ cell).query_pairs(w.linking_length, output_type="ndarray")
        return components(np.concatenate(rows)[pairs], len(X))

    return run


def cells(track: Track, report: Report) -> None:
    rows = []
    for layout in LAYOUTS:
        field = {n_jobs: partial(our_cell, layout=layout, n_jobs=n_jobs) for n_jobs in (1, 2)}
        others = {"check": partial(over_images, layout=layout), "plain": ours(2)}
        others |= {"freud": partial(by_freud, layout=layout)} if find_spec("freud") else {}
        # freud measures in float32, and the plain box has other groups.
        race = track.race("cosmo-128", field | others, inexact=["freud", "plain"])
        track.require(not race["check"].failure, f"The check of {layout}: {race['check'].failure}")
        figures = seconds(race[2]), number(race[2].bytes_per_point), ratio(race[2], race["plain"])
        rows.append([layout, *figures, *(ratio(race.get("freud"), race[n]) for n in field)])
    header = "seconds, 2 threads", "bytes a point", "time over a plain box's"
    report.table("cells", ["points", *header, "against freud, 1 thread", "2 threads"], rows)

"""Time a fit in a triclinic cell, against freud and against a fit in an orthorhombic box.

A cell is a matrix whose rows are the lattice vectors. Simulation codes differ in which periodic
image of each point they store, so the same points are timed in three *layouts*. The *programs*
here take a workload (points, linking length and side of a cubic box) and return the call to time.
"""

import itertools
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends

from .programs import labels_from_pairs, ours
from .report import Report, format_number, format_ratio, format_seconds
from .runner import Runner, TimedCall
from .workloads import Workload

# The cell, in units of the side of the workload's cubic box.
CELL = np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 1]])

# The points are left in the workload's cubic box, or wrapped into the cell, or each moved by up to
# two of every lattice vector.
LAYOUTS = "in the upright box", "in the cell", "unwrapped"


def wrap_into_cell(X: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return the points' images in the cell that is centred on the origin, as freud needs them."""
    return X - np.round(X @ np.linalg.inv(cell)) @ cell


def lay_out(workload: Workload, layout: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the workload's points in one of the `LAYOUTS`, and the cell."""
    X, cell = workload.X, CELL * workload.boxsize
    offsets = np.random.default_rng(0).integers(-2, 3, X.shape) @ cell
    in_each_layout = X, wrap_into_cell(X, cell), X + offsets
    return in_each_layout[LAYOUTS.index(layout)].astype(X.dtype), cell


def our_triclinic_fit(workload: Workload, layout: str, n_jobs: int) -> TimedCall:
    """Return a call that fits `FriendsOfFriends` in the cell."""
    X, cell = lay_out(workload, layout)
    fof = FriendsOfFriends(workload.linking_length, boxsize=cell, n_jobs=n_jobs)
    return partial(fof.fit_predict, X)


def freud_cluster(workload: Workload, layout: str) -> TimedCall:
    """Return a call of freud's ``Cluster``. Wrapping the points for it is not timed."""
    import freud

    X, cell = lay_out(workload, layout)
    system = freud.box.Box.from_matrix(cell.T), wrap_into_cell(X, cell).astype(np.float32)
    neighbors = {"r_max": workload.linking_length}
    return lambda: freud.cluster.Cluster().compute(system, neighbors=neighbors).cluster_idx


def scipy_over_images(workload: Workload, layout: str) -> TimedCall:
    """Return a call that finds the reference groups with SciPy, over explicit periodic images."""
    length = workload.linking_length

    def call() -> np.ndarray:
        X, cell = lay_out(workload, layout)
        fractional = wrap_into_cell(X, cell) @ np.linalg.inv(cell)
        # Keep the images within this fractional distance of the cell. The 2 allows for opposite
        # faces of the cell being closer than the side of the box.
        margin = 2 * length / workload.boxsize
        shifts = np.array(list(itertools.product([-1, 0, 1], repeat=3)))
        rows_by_shift = [
            np.flatnonzero(np.abs(fractional + shift).max(axis=1) < 0.5 + margin)
            for shift in shifts
        ]
        images = np.vstack(
            [fractional[rows] + shift for rows, shift in zip(rows_by_shift, shifts, strict=True)]
        )
        pairs = cKDTree(images @ cell).query_pairs(length, output_type="ndarray")
        return labels_from_pairs(np.concatenate(rows_by_shift)[pairs], len(X))

    return call


def cells(runner: Runner, report: Report) -> None:
    """Write the table "cells", which has a row for each layout."""
    rows = []
    for layout in LAYOUTS:
        # Our programs are named by their numbers of threads.
        our_programs = {n: partial(our_triclinic_fit, layout=layout, n_jobs=n) for n in (1, 2)}
        baselines = {
            "reference": partial(scipy_over_images, layout=layout),
            "orthorhombic": ours(2),
        }
        baselines |= {"freud": partial(freud_cluster, layout=layout)} if find_spec("freud") else {}
        # freud measures in float32, and the orthorhombic box has different groups.
        results = runner.compare(
            "cosmo-128",
            our_programs | baselines,
            unchecked=["freud", "orthorhombic"],
            may_fail=["freud"],
        )
        rows.append(
            [
                layout,
                format_seconds(results[2]),
                format_number(results[2].bytes_per_point),
                format_ratio(results[2], results["orthorhombic"]),
                *(format_ratio(results.get("freud"), results[n]) for n in our_programs),
            ]
        )
    header = "seconds, 2 threads", "bytes a point", "time over a plain box's"
    report.table("cells", ["points", *header, "against freud, 1 thread", "2 threads"], rows)

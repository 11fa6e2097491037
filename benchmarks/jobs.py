"""Time ``within``, ``length_scale``, `friends_graph` and ``images_`` against their alternatives.

Each *program* here takes a workload (points, linking length and periodic box), does the set-up that
is not timed, and returns the call to time. Ours use two threads. The last column of the workload
"events" holds each row's id, and that of "spheres" its diameter.
"""

import itertools
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from sklearn_fof import FriendsOfFriends, friends_graph, friends_of_friends

from .metric_workloads import WORKLOADS
from .pipelines import metric_arguments
from .programs import labels_from_pairs, ours
from .report import Report, format_ratio, format_seconds
from .runner import Program, Runner, TimedCall
from .workloads import Workload

N_JOBS = 2

# The number of ids that the rows of a pipeline's workload are divided among.
N_PIPELINE_IDS = 100


class Job(NamedTuple):
    """A program of ours, and the others that run beside it under their titles.

    Each of the ``alternatives`` has a row in the table, and must give the same result. Each of the
    ``baselines`` has a row too, but solves another problem.
    """

    title: str
    workload: str
    program: Program
    alternatives: dict[str, Program]
    baselines: dict[str, Program]


class Deferred(NamedTuple):
    """An output that the runner converts for its comparison, after the timing has ended."""

    comparable: Callable[[], Any]


def arrange_events(workload: Workload, ids: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the hits of the events, with integer ids that are arranged as ``ids`` names."""
    X, event = np.ascontiguousarray(workload.X[:, :-1]), workload.X[:, -1].astype(np.int64)
    rows = np.arange(len(X))
    if ids == "shuffled":
        order = np.random.default_rng(0).permutation(rows)
        return X[order], event[order]
    arrangements = {
        "sorted": event,
        "three ids": event % 3,
        "one id has half": np.where(event % 2, event, 0),
        "an id for each row": rows,
    }
    return X, arrangements[ids]


def events_within(workload: Workload, ids: str, as_strings: bool = False) -> TimedCall:
    """Return a fit of the events with ``within``."""
    X, event = arrange_events(workload, ids)
    within = np.char.add("event ", event.astype(str)).astype(object) if as_strings else event
    return partial(FriendsOfFriends(workload[1], n_jobs=N_JOBS).fit_predict, X, within=within)


def events_as_column(workload: Workload, ids: str) -> TimedCall:
    """Return a fit in which a fourth column puts different ids far apart."""
    X, event = arrange_events(workload, ids)
    points = np.column_stack([X, 1000.0 * event])
    return partial(FriendsOfFriends(workload[1], n_jobs=N_JOBS).fit_predict, points)


def loop_of_fits(X: Any, ids: np.ndarray, length: float, **params: Any) -> np.ndarray:
    """Fit the rows of each id separately, and return labels that differ between ids."""
    labels, order = np.empty(len(ids), np.int64), np.argsort(ids, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(ids[order])) + 1):
        labels[rows] = rows[friends_of_friends(X[rows], length, n_jobs=N_JOBS, **params)]
    return labels


def events_in_loop(workload: Workload) -> TimedCall:
    """Return a call that fits each event separately."""
    return partial(loop_of_fits, *arrange_events(workload, "sorted"), workload.linking_length)


def random_ids(workload: Workload, in_loop: bool, **params: Any) -> TimedCall:
    """Return a call that groups the rows of each random id, in one fit or in a loop of fits."""
    X, length, _ = workload
    ids = np.random.default_rng(0).integers(N_PIPELINE_IDS, size=X.shape[0])
    if in_loop:
        return partial(loop_of_fits, X, ids, length, **params)
    return partial(friends_of_friends, X, length, within=ids, n_jobs=N_JOBS, **params)


def arrange_spheres(workload: Workload, growth: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and the diameters, of which the first is multiplied by ``growth``."""
    diameters = workload.X[:, -1].copy()
    diameters[0] *= growth
    return np.ascontiguousarray(workload.X[:, :-1]), diameters


def touching_spheres(workload: Workload, growth: float = 1) -> TimedCall:
    """Return a fit that links the spheres that touch."""
    X, diameters = arrange_spheres(workload, growth)
    fof = FriendsOfFriends(1, boxsize=workload.boxsize, n_jobs=N_JOBS)
    return partial(fof.fit_predict, X, length_scale=diameters)


def equal_spheres(workload: Workload) -> TimedCall:
    """Return a fit in which every sphere has the mean diameter."""
    X, diameters = arrange_spheres(workload, growth=1)
    return ours(N_JOBS)(Workload(X, float(diameters.mean()), workload.boxsize))


def scipy_spheres(workload: Workload, growth: float = 1) -> TimedCall:
    """Return a call in which each sphere searches SciPy's kd-tree as far as its own diameter.

    The larger of two spheres that touch then finds the other.
    """
    (X, diameters), side = arrange_spheres(workload, growth), workload.boxsize
    assert side is not None

    def call() -> np.ndarray:
        found = cKDTree(X, boxsize=side).query_ball_point(X, diameters, workers=N_JOBS)
        first = np.repeat(np.arange(len(X)), list(map(len, found)))
        second = np.fromiter(itertools.chain.from_iterable(found), np.intp, len(first))
        offsets = np.abs(X[first] - X[second])
        distances = np.linalg.norm(np.minimum(offsets, side - offsets), axis=1)
        touch = distances <= (diameters[first] + diameters[second]) / 2
        return labels_from_pairs(np.column_stack([first[touch], second[touch]]), len(X))

    return call


def sorted_pairs(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Return the lower and the higher row of each distinct pair, in a fixed order."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return list(np.divmod(np.unique(low.astype(np.int64) << 32 | high.astype(np.int64)), 1 << 32))


def our_pairs(workload: Workload) -> TimedCall:
    """Return a call of `friends_graph`, whose pairs can be compared with those of a peer."""

    def call() -> Deferred:
        graph = friends_graph(workload.X, workload.linking_length, n_jobs=N_JOBS)
        return Deferred(lambda: sorted_pairs(*graph.tocoo().coords))

    return call


def scipy_pairs(workload: Workload) -> TimedCall:
    """Return a call that lists the pairs with SciPy's kd-tree, which gives no distances."""

    def call() -> Deferred:
        pairs = cKDTree(workload.X).query_pairs(workload.linking_length, output_type="ndarray")
        return Deferred(partial(sorted_pairs, *pairs.T))

    return call


def vesin_pairs(workload: Workload) -> TimedCall:
    """Return a call that lists each pair once, with its distance, by vesin's cell list."""
    from vesin import NeighborList

    def call() -> Deferred:
        neighbors = NeighborList(cutoff=workload.linking_length, full_list=False)
        first, second, _ = neighbors.compute(workload.X, np.eye(3), False, quantities="ijd")
        return Deferred(partial(sorted_pairs, first, second))

    return call


def our_graph(workload: Workload, **params: Any) -> TimedCall:
    """Return a call of `friends_graph`, whose components can be compared with a fit's groups."""

    def components(graph: sparse.csr_array) -> np.ndarray:
        return labels_from_pairs(np.column_stack(graph.tocoo().coords), graph.shape[0])

    call = partial(friends_graph, workload.X, workload.linking_length, n_jobs=N_JOBS, **params)
    return lambda: Deferred(partial(components, call()))


def fit_and_images(workload: Workload) -> TimedCall:
    """Return a call that fits, and then reads ``images_`` and ``wraps_``.

    As a check, each group must be connected in open space once its points have been moved.
    """
    X, length, boxsize = workload

    def call() -> Deferred:
        fof = FriendsOfFriends(length, boxsize=boxsize, n_jobs=N_JOBS).fit(X)
        images, _ = fof.images_, fof.wraps_
        regroup = partial(friends_of_friends, linking_length=length, within=fof.labels_)
        return Deferred(lambda: regroup(X + images * boxsize))

    return call


def list_jobs() -> list[Job]:
    """Return the jobs, in the order of the table."""
    column = {"a fourth column": partial(events_as_column, ids="sorted")}
    sorted_column = {"sorted events, a fourth column": partial(events_as_column, ids="sorted")}
    within = partial(events_within, ids="sorted")
    giant = partial(touching_spheres, growth=1000), partial(scipy_spheres, growth=1000)
    peers = {"SciPy": scipy_pairs} | ({"vesin": vesin_pairs} if find_spec("vesin") else {})
    metrics = {name: metric_arguments(name) for name in WORKLOADS}
    return [
        Job("within", "events", within, column | {"a loop of fits": events_in_loop}, {}),
        *(
            Job(
                f"within, {ids}",
                "events",
                partial(events_within, ids=ids),
                alternatives={"a fourth column": partial(events_as_column, ids=ids)},
                baselines=sorted_column,
            )
            for ids in ["shuffled", "three ids", "one id has half", "an id for each row"]
        ),
        Job("within, strings", "events", partial(within, as_strings=True), column, {}),
        *(
            Job(
                f"within, {N_PIPELINE_IDS} ids",
                name,
                partial(random_ids, in_loop=False, **metrics[name]),
                alternatives={"a loop of fits": partial(random_ids, in_loop=True, **metrics[name])},
                baselines={},
            )
            for name in ["embeddings", "titles"]
        ),
        Job(
            "length_scale",
            "spheres",
            touching_spheres,
            alternatives={"SciPy": scipy_spheres},
            baselines={"a fit at the mean diameter": equal_spheres},
        ),
        Job(
            "length_scale, one 1,000 times as large",
            "spheres",
            giant[0],
            alternatives={"SciPy": giant[1]},
            baselines={"without that one": touching_spheres},
        ),
        Job("friends_graph", "uniform-slab", our_pairs, peers, {"a fit": ours(N_JOBS)}),
        *(
            Job("friends_graph", name, partial(our_graph, **p), {"a fit": ours(N_JOBS, **p)}, {})
            for name, p in metrics.items()
        ),
        Job(
            "a fit, images\\_ and wraps\\_",
            "cosmo-128",
            fit_and_images,
            {"a fit": ours(N_JOBS)},
            {},
        ),
    ]


def write_jobs(table: str, listed: list[Job], runner: Runner, report: Report) -> None:
    """Run the jobs, and write a table with a row for each program that ours is compared with."""
    rows = []
    for title, workload, program, alternatives, baselines in listed:
        others = alternatives | baselines
        results = runner.compare(workload, {title: program} | others, unchecked=baselines)
        own_cells = [title, workload, format_seconds(results[title])]
        for name in others:
            times = format_seconds(results[name]), format_ratio(results[name], results[title])
            rows.append([*own_cells, name, *times])
            own_cells = [""] * 3
    report.table(table, ["task", "workload", "seconds", "against", "its seconds", "speed"], rows)


def jobs(runner: Runner, report: Report) -> None:
    """Write the table "jobs"."""
    write_jobs("jobs", list_jobs(), runner, report)

"""Time the whole of ``fit``: against other programs, by length and size, and in approximate mode.

A *workload* is a named input (see `workloads`), and a *peer* is another project's program, such as
hfof (Creasey 2018). Each function that takes a runner and a report is a section of the benchmarks.
`Runner.compare` times some programs on a workload, and returns a `Result` under each one's name.
"""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import friends_of_friends

from .programs import PEERS, ours, peers_for
from .report import Report, format_number, format_ratio, format_seconds
from .runner import Result, Runner
from .workloads import PUBLIC_DATA

# Our programs, under their names in the tables.
OURS = {"1 thread": ours(1), "2 threads": ours(2)}

# The main workloads, each with the fastest peer on it, against which speed-ups are given.
BASELINES = {
    **dict.fromkeys(["cosmo-128", "cusps-128", "cosmo-256", "cusps-256"], "hfof"),
    **dict.fromkeys(["uniform-3d", "blobs-2d"], "hfof"),
    **dict.fromkeys(["blobs-6d", "blobs-16d"], "quitefastmst"),
    "blobs-128d": "DBSCAN",
}

# The number of seeds from which the section "seeds" draws each workload.
N_SEEDS = 5


def compare_with_hfof(runner: Runner, workload: str, length_factor: float = 1) -> dict[str, Result]:
    """Time our programs, and hfof if it can run, at a multiple of the workload's linking length."""
    hfof = {name: peer for name, peer in peers_for(runner.load(workload)).items() if name == "hfof"}
    return runner.compare(workload, OURS | hfof, length_factor, may_fail=hfof)


def peers(runner: Runner, report: Report) -> None:
    """Time every peer on the main workloads, and write three tables and the plot "peers"."""
    by_workload = {}
    for workload in BASELINES:
        programs = peers_for(runner.load(workload))
        by_workload[workload] = runner.compare(workload, OURS | programs, may_fail=programs)
    names = [*OURS, *PEERS]
    times, memory, speed_ups = [], [], []
    for workload, results in by_workload.items():
        times.append([workload, *(format_seconds(results.get(name)) for name in names)])
        bytes_per_point = (results.get(name, Result()).bytes_per_point for name in names)
        memory.append([workload, *map(format_number, bytes_per_point)])
        shape, baseline = "{:,} x {}".format(*runner.load(workload).X.shape), BASELINES[workload]
        ratios = (format_ratio(results.get(baseline), results[name]) for name in OURS)
        speed_ups.append([workload, shape, baseline, *ratios])
    report.table("seconds", ["workload", *names], times)
    report.table("memory", ["workload", *names], memory)
    report.table("speed-ups", ["workload", "points", "against", *OURS], speed_ups)

    with report.plot("peers") as ax:
        for name, marker in zip(names, "oosD^vP", strict=True):
            seconds = [results.get(name, Result()).seconds for results in by_workload.values()]
            label = f"ours, {name}" if name in OURS else name
            ax.plot(seconds, list(by_workload), marker, label=label)
        ax.set(xscale="log", xlabel="Seconds", ylim=(len(by_workload) - 0.5, -0.5))
        ax.grid(axis="y", alpha=0.3)
        ax.figure.legend(loc="outside right upper")


def seeds(runner: Runner, report: Report) -> None:
    """Write the median, least and greatest speed-up over hfof, among several seeds."""
    rows = []
    for workload in "cosmo-128", "cosmo-256", "cusps-128":
        by_seed = [
            compare_with_hfof(runner, f"{workload}-seed-{seed}") for seed in range(1, N_SEEDS + 1)
        ]
        rows.append([workload, f"{len(runner.load(workload).X):,}"])
        for name in OURS:
            speed_ups = [
                results.get("hfof", Result()).seconds / results[name].seconds for results in by_seed
            ]
            # Without hfof the speed-ups are NaN, and the cell is left empty.
            median, least, greatest = map(format_number, np.quantile(speed_ups, [0.5, 0, 1]))
            rows[-1].append(median and f"{median}x ({least} to {greatest})")
    report.table("seeds", ["against hfof", "points", *OURS], rows)


def lengths(runner: Runner, report: Report) -> None:
    """Write the speed-up over hfof at a range of linking lengths, and plot the times."""
    # These are in mean separations, in which each workload's own length is 0.2.
    relative_lengths, rows = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0], []
    with report.plot("lengths") as ax:
        for workload, style in ("cosmo-128", "o-"), ("cusps-128", "s--"):
            by_length = [
                compare_with_hfof(runner, workload, length / 0.2) for length in relative_lengths
            ]
            for k, name in enumerate(by_length[0]):
                times = [results[name].seconds for results in by_length]
                ax.loglog(
                    relative_lengths, times, style, color=f"C{k}", label=f"{name}, {workload}"
                )
            for name in OURS:
                ratios = (format_ratio(results.get("hfof"), results[name]) for results in by_length)
                rows.append([f"{workload}, {name}", *ratios])
        ax.set(xlabel="Linking length, in mean separations", ylabel="Seconds")
        ax.figure.legend(loc="outside right upper")
    report.table("lengths", ["against hfof", *map(str, relative_lengths)], rows)


def others(runner: Runner, report: Report) -> None:
    """Write the speed-up over hfof on inputs that nothing was tuned on.

    The public snapshots are left out if their files are missing.
    """
    snapshots = "abacus_mini_z0", "hfof_cosmo32768"
    workloads = [
        "one-halo",
        *(name for name in snapshots if (PUBLIC_DATA / f"{name}.npz").exists()),
    ]
    rows = []
    for workload in workloads:
        results = compare_with_hfof(runner, workload)
        ratios = (format_ratio(results.get("hfof"), results[name]) for name in OURS)
        rows.append([workload, f"{len(runner.load(workload).X):,}", *ratios])
    report.table("others", ["against hfof", "points", *OURS], rows)


def sizes(runner: Runner, report: Report) -> None:
    """Write the tables of large inputs ("sizes") and of degenerate inputs."""
    rows = []
    for workload in "cosmo-128", "cosmo-256", "cusps-128", "cusps-256", "cusps-465":
        n_points = len(runner.load(workload).X)
        one_thread, two_threads = runner.compare(workload, OURS).values()
        measurements = (
            one_thread.seconds / n_points * 1e9,
            two_threads.seconds,
            one_thread.seconds / two_threads.seconds,
            two_threads.bytes_per_point,
        )
        rows.append([workload, f"{n_points:,}", *map(format_number, measurements)])
    header = "ns a point, 1 thread", "seconds, 2 threads", "gain from 2 threads", "bytes a point"
    report.table("sizes", ["workload", "points", *header], rows)

    # A runner that `replace` makes shares the original's list of disagreements.
    rows, tenfold = [], replace(runner, size=10 * runner.size)
    for workload in "duplicates", "line":
        few, many = (r.compare(workload, {"ours": ours(1)})["ours"] for r in (runner, tenfold))
        rows.append([workload, format_seconds(few), format_seconds(many), format_ratio(many, few)])
    report.table("degenerate", ["workload", "seconds, 0.5 million", "5 million", "growth"], rows)


def modes(runner: Runner, report: Report) -> None:
    """Write the times of approximate mode and the groups that it loses, and check its guarantee.

    The guarantee is that its groups lie between the exact ones at the linking length, and the exact
    ones at ``1 + epsilon`` times that length.
    """
    epsilons, rows = [0.01, 0.1, 0.5], []
    programs = {"exact": ours(1)} | {e: ours(1, mode="approximate", epsilon=e) for e in epsilons}
    for workload in [*(name for name in BASELINES if "256" not in name), "near-miss"]:
        results = runner.compare(workload, programs, unchecked=epsilons)
        X, length, boxsize = runner.load(workload)
        labels_at = partial(friends_of_friends, X, boxsize=boxsize, n_jobs=2)
        exact, row = labels_at(length), [workload, format_seconds(results["exact"])]
        for epsilon in epsilons:
            approximate = labels_at(length, mode="approximate", epsilon=epsilon)
            longer = labels_at(length * (1 + epsilon))
            runner.check(
                refines(exact, approximate) and refines(approximate, longer),
                f"approximate mode breaks its guarantee on {workload} at epsilon={epsilon}",
            )
            row += [format_seconds(results[epsilon]), f"{exact.max() - approximate.max():,}"]
        # The adjusted Rand index is given for the last and largest epsilon alone.
        rows.append([*row, f"{adjusted_rand_score(exact, approximate):.4f}"])
    header = [f"{title} at {e}" for e, title in product(epsilons, ["seconds", "groups lost"])]
    report.table("modes", ["workload", "seconds, exact", *header, "ARI at 0.5"], rows)


def refines(fine: np.ndarray, coarse: np.ndarray) -> bool:
    """Return whether each group of the labels ``fine`` lies within one group of ``coarse``."""
    coarse_of_fine = np.empty(fine.max() + 1, coarse.dtype)
    coarse_of_fine[fine] = coarse
    return np.array_equal(coarse_of_fine[fine], coarse)

"""The whole of ``fit``: against the peers, over lengths and sizes, and in approximate mode."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score

from sklearn_fof import friends_of_friends

from .contestants import PEERS, dbscan, ours, peers_for
from .race import Result, Track
from .report import Report, number, ratio, seconds
from .workloads import PUBLIC_DATA

OURS = {"1 thread": ours(1), "2 threads": ours(2)}
RIVALS = {
    **dict.fromkeys(["cosmo-128", "cusps-128", "cosmo-256", "cusps-256"], "hfof"),
    **dict.fromkeys(["uniform-3d", "blobs-2d"], "hfof"),
    **dict.fromkeys(["blobs-6d", "blobs-16d"], "quitefastmst"),
    "blobs-128d": "DBSCAN",
}

N_SEEDS = 5


def race_hfof(track: Track, workload: str, stretch: float = 1) -> dict[str, Result]:
    hfof = {name: peer for name, peer in peers_for(track.load(workload)).items() if name == "hfof"}
    return track.race(workload, OURS | hfof, stretch)


def peers(track: Track, report: Report) -> None:
    races = {name: track.race(name, OURS | peers_for(track.load(name))) for name in RIVALS}
    names = [*OURS, *PEERS]
    times = (
        [workload, *(seconds(race.get(name)) for name in names)] for workload, race in races.items()
    )
    report.table("seconds", ["workload", *names], times)
    memory = (
        [workload, *(number(race[name].bytes_per_point) if name in race else "" for name in names)]
        for workload, race in races.items()
    )
    report.table("memory", ["workload", *names], memory)
    rows = [
        [workload, "{:,} x {}".format(*track.load(workload).X.shape), rival]
        + [ratio(races[workload].get(rival), races[workload][name]) for name in OURS]
        for workload, rival in RIVALS.items()
    ]
    report.table("speed-ups", ["workload", "points", "against", *OURS], rows)

    with report.plot("peers") as ax:
        for name, marker in zip(names, "oosD^vP", strict=True):
            values = [race[name].seconds if name in race else np.nan for race in races.values()]
            ax.plot(values, list(races), marker, label=f"ours, {name}" if name in OURS else name)
        ax.set(xscale="log", xlabel="Seconds", ylim=(len(races) - 0.5, -0.5))
        ax.grid(axis="y", alpha=0.3)
        ax.figure.legend(loc="outside right upper")


def seeds(track: Track, report: Report) -> None:
    """The median gain over several seeds, with the least and the greatest."""
    rows = []
    for workload in "cosmo-128", "cosmo-256", "cusps-128":
        races = [race_hfof(track, f"{workload}-seed-{seed}") for seed in range(1, N_SEEDS + 1)]
        rows.append([workload, f"{len(track.load(workload).X):,}"])
        for name in OURS:
            gains = [race.get("hfof", Result()).seconds / race[name].seconds for race in races]
            median, least, most = map(number, np.quantile(gains, [0.5, 0, 1]))
            rows[-1].append(median and f"{median}x ({least} to {most})")
    report.table("seeds", ["against hfof", "points", *OURS], rows)


def lengths(track: Track, report: Report) -> None:
    separations, rows = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0], []
    with report.plot("lengths") as ax:
        for workload, style in ("cosmo-128", "o-"), ("cusps-128", "s--"):
            races = [race_hfof(track, workload, length / 0.2) for length in separations]
            for k, name in enumerate(races[0]):
                times = [race[name].seconds for race in races]
                ax.loglog(separations, times, style, color=f"C{k}", label=f"{name}, {workload}")
            rows += [
                [f"{workload}, {name}", *(ratio(race.get("hfof"), race[name]) for race in races)]
                for name in OURS
            ]
        ax.set(xlabel="Linking length, in mean separations", ylabel="Seconds")
        ax.figure.legend(loc="outside right upper")
    report.table("lengths", ["against hfof", *map(str, separations)], rows)


def others(track: Track, report: Report) -> None:
    """Inputs that nothing was tuned on."""
    names = ["one-halo"]
    names += [
        n for n in ("abacus_mini_z0", "hfof_cosmo32768") if (PUBLIC_DATA / f"{n}.npz").exists()
    ]
    rows = []
    for workload in names:
        race = race_hfof(track, workload)
        ratios = (ratio(race.get("hfof"), race[name]) for name in OURS)
        rows.append([workload, f"{len(track.load(workload).X):,}", *ratios])
    report.table("others", ["against hfof", "points", *OURS], rows)


def sizes(track: Track, report: Report) -> None:
    rows = []
    for workload in "cosmo-128", "cosmo-256", "cusps-128", "cusps-256", "cusps-465":
        n, (one, two) = len(track.load(workload).X), track.race(workload, OURS).values()
        figures = one.seconds / n * 1e9, two.seconds, one.seconds / two.seconds
        rows.append([workload, f"{n:,}", *map(number, (*figures, two.bytes_per_point))])
    header = "ns a point, 1 thread", "seconds, 2 threads", "gain from 2 threads", "bytes a point"
    report.table("sizes", ["workload", "points", *header], rows)

    rows, tenfold = [], replace(track, size=10 * track.size)
    for workload in "duplicates", "line":
        few, many = (t.race(workload, {"ours": ours(1)})["ours"] for t in (track, tenfold))
        rows.append([workload, seconds(few), seconds(many), ratio(many, few)])
    report.table("degenerate", ["workload", "seconds, 0.5 million", "5 million", "growth"], rows)

    field, rows = {"ours": ours(1), "DBSCAN": partial(dbscan, n_jobs=None)}, []
    for n in 100, 10_000:
        race = Track(1, 50, track.timeout, track.disagreements).race(f"uniform-{n}", field)
        rows.append([f"{n:,}", *(number(result.seconds * 1e3) for result in race.values())])
    report.table("small", ["points", "ours, ms", "DBSCAN, ms"], rows)


def modes(track: Track, report: Report) -> None:
    epsilons, rows = [0.01, 0.1, 0.5], []
    field = {"exact": ours(1)} | {e: ours(1, mode="approximate", epsilon=e) for e in epsilons}
    for workload in [*(name for name in RIVALS if "256" not in name), "near-miss"]:
        race, (X, length, box) = track.race(workload, field, inexact=epsilons), track.load(workload)
        labels = partial(friends_of_friends, X, boxsize=box, n_jobs=2)
        exact, row = labels(length), [workload, seconds(race["exact"])]
        for epsilon in epsilons:
            close = labels(length, mode="approximate", epsilon=epsilon)
            nested = refines(exact, close) and refines(close, labels(length * (1 + epsilon)))
            track.require(nested, f"{workload} breaks the promise at {epsilon}")
            row += [seconds(race[epsilon]), f"{exact.max() - close.max():,}"]
        rows.append([*row, f"{adjusted_rand_score(exact, close):.4f}"])
    header = [f"{what} at {e}" for e, what in product(epsilons, ["seconds", "groups lost"])]
    report.table("modes", ["workload", "seconds, exact", *header, "ARI at 0.5"], rows)


def refines(fine: np.ndarray, coarse: np.ndarray) -> bool:
    of_fine = np.empty(fine.max() + 1, coarse.dtype)
    of_fine[fine] = coarse
    return np.array_equal(of_fine[fine], coarse)

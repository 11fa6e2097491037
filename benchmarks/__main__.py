"""Run the benchmarks, and write the tables and plots of the manual's pages on performance and Dask.

A section is one benchmark, and a peer is another project's program that a section times. The exit
status is non-zero if the results of any programs disagree, or if one of ours fails.
"""

import argparse
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from .checkpoint import ROOT, Checkpoint
from .report import Report
from .runner import Runner

# For each section: its module, its function, and the optional package that it needs, if any. The
# function takes a `Runner` and a `Report`.
SECTIONS = {
    "peers": ("fits", "peers", None),
    "seeds": ("fits", "seeds", None),
    "lengths": ("fits", "lengths", None),
    "others": ("fits", "others", None),
    "cores": ("cores", "cores", None),
    "small": ("small", "small", None),
    "sizes": ("fits", "sizes", None),
    "modes": ("fits", "modes", None),
    "density": ("density", "density", None),
    "drop-in": ("drop_in", "drop_in", None),
    "choosing": ("choosing", "choosing", None),
    "cells": ("cells", "cells", None),
    "pipelines": ("pipelines", "pipelines", None),
    "real": ("pipelines", "real", "sentence_transformers"),
    "growth": ("pipelines", "growth", None),
    "sweep": ("sweep", "sweep", None),
    "features": ("features", "features", None),
    "jobs": ("jobs", "jobs", None),
    "records": ("records", "records", None),
    "cliffs": ("cliffs", "cliffs", None),
    "prices": ("prices", "prices", None),
    "claims": ("claims", "claims", "pythran"),
    "dask-speed": ("on_dask", "speed", "distributed"),
    "dask-tiles": ("on_dask", "tiles", "distributed"),
    "dask-disk": ("on_dask", "from_disk", "zarr"),
}

# The sections that ``--quick`` runs if none is named.
QUICK_SECTIONS = ["peers", "pipelines", "features", "jobs", "records", "prices"]


def main() -> None:
    """Run the sections that the command line names, and exit with an error if results disagree."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        help=f"any of {', '.join(SECTIONS)} (default: all; if quick, {', '.join(QUICK_SECTIONS)})",
    )
    parser.add_argument("--quick", action="store_true", help="run one round on 1/64 of the points")
    parser.add_argument(
        "--rounds", type=int, help="report the median of this many runs (default: 5, or 1 if quick)"
    )
    parser.add_argument(
        "--timeout", type=float, default=45, help="seconds allowed for one run (default: 45)"
    )
    parser.add_argument(
        "--out", type=Path, help="output folder (default: doc/results, or build/results if quick)"
    )
    parser.add_argument(
        "--resume",
        action="store_true",
        help="skip the sections that an earlier run of the same code and options has finished",
    )
    args = parser.parse_args()
    if unknown := set(args.sections) - SECTIONS.keys():
        parser.error(f"no such section: {', '.join(unknown)}")

    size = 1 / 64 if args.quick else 1
    rounds = args.rounds or (1 if args.quick else 5)
    settings = size, rounds, args.timeout
    report = Report(args.out or ROOT / ("build" if args.quick else "doc") / "results")
    checkpoint = Checkpoint.begin((settings, str(report.folder.resolve())), args.resume)
    report.folder.mkdir(parents=True, exist_ok=True)
    report.describe_machine()
    for section in args.sections or (QUICK_SECTIONS if args.quick else SECTIONS):
        module, function, required_package = SECTIONS[section]
        if section in checkpoint.finished:
            print(f"Skipping {section}, which is already finished.")
        elif required_package and not find_spec(required_package):
            print(f"Skipping {section}, which needs {required_package}.")
        else:
            runner = Runner(*settings)
            getattr(import_module(f".{module}", __package__), function)(runner, report)
            checkpoint.finish(section, runner.disagreements)
    if disagreements := [line for lines in checkpoint.finished.values() for line in lines]:
        sys.exit("\n".join(["Results disagree:", *disagreements]))
    print(f"The results agree in: {', '.join(checkpoint.finished) or 'no section'}.")


if __name__ == "__main__":
    main()

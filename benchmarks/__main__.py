"""Run the benchmarks, and write the tables and plots of the manual's performance page."""

import argparse
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from .journal import ROOT, Journal
from .race import Track
from .report import Report

# Each section's module and function, and the optional package that it needs.
SECTIONS = {
    "peers": ("fits", "peers", None),
    "seeds": ("fits", "seeds", None),
    "lengths": ("fits", "lengths", None),
    "others": ("fits", "others", None),
    "cores": ("cores", "cores", None),
    "sizes": ("fits", "sizes", None),
    "modes": ("fits", "modes", None),
    "density": ("density", "density", None),
    "cells": ("cells", "cells", None),
    "pipelines": ("pipelines", "pipelines", None),
    "real": ("pipelines", "real", "sentence_transformers"),
    "growth": ("pipelines", "growth", None),
    "sweep": ("sweep", "sweep", None),
    "features": ("features", "features", None),
    "prices": ("prices", "prices", None),
    "claims": ("claims", "claims", "pythran"),
    "dask-speed": ("on_dask", "speed", "distributed"),
    "dask-tiles": ("on_dask", "tiles", "distributed"),
    "dask-disk": ("on_dask", "from_disk", "zarr"),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="one round on 1/64 of the points")
    parser.add_argument("--rounds", type=int, help="a time is the median of this many (default: 5)")
    parser.add_argument("--timeout", type=float, default=45, help="seconds for one run of a peer")
    parser.add_argument("--out", type=Path, help="default: doc/results, or build/results if quick")
    parser.add_argument("--resume", action="store_true", help="keep the sections that are done")
    args = parser.parse_args()
    if unknown := set(args.sections) - SECTIONS.keys():
        parser.error(f"no such section: {', '.join(unknown)}")

    conditions = 1 / 64 if args.quick else 1, args.rounds or (1 if args.quick else 5), args.timeout
    report = Report(args.out or ROOT / ("build" if args.quick else "doc") / "results")
    journal = Journal.begin((conditions, str(report.folder.resolve())), args.resume)
    report.folder.mkdir(parents=True, exist_ok=True)
    report.machine()
    default_sections = ["peers", "pipelines", "features", "prices"] if args.quick else SECTIONS
    for section in args.sections or default_sections:
        module, function, needs = SECTIONS[section]
        if section in journal.disagreements:
            print(f"Keeping {section}, which is done.")
        elif needs and not find_spec(needs):
            print(f"Skipping {section}, which needs {needs}.")
        else:
            track = Track(*conditions)
            getattr(import_module(f".{module}", __package__), function)(track, report)
            journal.finish(section, track.disagreements)
    if disagreements := [line for lines in journal.disagreements.values() for line in lines]:
        sys.exit("\n".join(["Results disagree:", *disagreements]))
    print(f"The results agree in: {', '.join(journal.disagreements) or 'no section'}.")


if __name__ == "__main__":
    main()

"""Format measurements, and write the tables and plots that the manual includes.

A `Result` holds the times of one program on one input. None in its place stands for a program that
was not run, and gives an empty cell.
"""

import csv
import os
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sklearn_fof._runtime.kernels import BUILD

from .runner import Result

# The distributions whose versions are reported, if they are installed.
REPORTED_PACKAGES = (
    *("numpy", "scipy", "scikit-learn", "dask"),
    *("kdcount", "quitefastmst", "faiss-cpu", "sparse-dot-topn", "dbscan", "freud-analysis"),
    *("vesin", "numkong"),
)


def format_number(value: float, suffix: str = "") -> str:
    """Return the value to three significant digits with no exponent, or "" if it is NaN."""
    if np.isnan(value):
        return ""
    return np.format_float_positional(value, 3, fractional=False, trim="-") + suffix


def format_seconds(result: Result | None) -> str:
    """Return a program's median time, or the reason why it failed."""
    return "" if result is None else result.failure or format_number(result.seconds)


def format_ratio(numerator: Result | None, denominator: Result) -> str:
    """Return one program's median time over another's, such as "2.5x", or "" if either failed."""
    return "" if numerator is None else format_number(numerator.seconds / denominator.seconds, "x")


@dataclass(frozen=True)
class Report:
    """The folder that the results are written to."""

    folder: Path

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Write a table to ``<name>.csv``, and print it in aligned columns."""
        lines = [header, *rows]
        with (self.folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(lines)
        widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
        for line in lines:
            cells = (f"{cell!s:>{width}}" for cell, width in zip(line, widths, strict=True))
            print(*cells, sep="  ")
        print(flush=True)

    @contextmanager
    def plot(self, name: str) -> Iterator[Any]:
        """Yield Matplotlib axes to draw on, and then save their figure as ``<name>.png``."""
        figure = Figure(figsize=(7, 3.6), layout="constrained")
        yield figure.subplots()
        figure.savefig(self.folder / f"{name}.png", dpi=110)

    def describe_machine(self) -> None:
        """Write the CPU, the build of the kernels and the packages' versions to ``machine.txt``."""
        cpu = platform.processor()
        with suppress(OSError, IndexError):
            cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
        versions = [f"Python {platform.python_version()}"]
        for package in REPORTED_PACKAGES:
            with suppress(PackageNotFoundError):
                versions.append(f"{package} {version(package)}")
        text = f"{os.cpu_count()} cores of {cpu}, {BUILD} build; {', '.join(versions)}.\n"
        (self.folder / "machine.txt").write_text(text)

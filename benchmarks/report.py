"""Write the tables and plots that the manual's performance page includes."""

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

from .race import Result


def number(value: float, suffix: str = "") -> str:
    """Three digits, with no exponent."""
    if np.isnan(value):
        return ""
    return np.format_float_positional(value, 3, fractional=False, trim="-") + suffix


def seconds(result: Result | None) -> str:
    return "" if result is None else result.failure or number(result.seconds)


def ratio(slower: Result | None, faster: Result) -> str:
    return "" if slower is None else number(slower.seconds / faster.seconds, "x")


@dataclass(frozen=True)
class Report:
    folder: Path

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        lines = [header, *rows]
        with (self.folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(lines)
        widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
        for line in lines:
            print(
                *(f"{cell!s:>{width}}" for cell, width in zip(line, widths, strict=True)), sep="  "
            )
        print(flush=True)

    @contextmanager
    def plot(self, name: str) -> Iterator[Any]:
        figure = Figure(figsize=(7, 3.6), layout="constrained")
        yield figure.subplots()
        figure.savefig(self.folder / f"{name}.png", dpi=110)

    def machine(self) -> None:
        cpu = platform.processor()
        with suppress(OSError, IndexError):
            cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
        versions = [f"Python {platform.python_version()}"]
        for package in (
            "numpy",
            "scipy",
            "scikit-learn",
            "dask",
            "kdcount",
            "quitefastmst",
            "faiss-cpu",
            "sparse-dot-topn",
            "dbscan",
            "freud-analysis",
        ):
            with suppress(PackageNotFoundError):
                versions.append(f"{package} {version(package)}")
        text = f"{os.cpu_count()} cores of {cpu}, {BUILD} build; {', '.join(versions)}.\n"
        (self.folder / "machine.txt").write_text(text)

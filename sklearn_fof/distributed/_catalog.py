"""A catalogue whose columns are Dask arrays.

A sample cuts the labels into ranges with about equal numbers of rows, and each range is measured
by one task. A group too large for a task is sure to be the end of a range. So those few are
measured where their rows lie, by adding up small tables.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from .._catalog import GroupCatalog
from .._catalog.measure import check_particles, compress, measure, measure_rows
from .._catalog.table import COLUMNS, Columns, Frame, check_label, flat_columns, no_such_label
from .._checks.arrays import check_labels, check_weights, read_column
from .._checks.conversion import is_dask
from .._checks.errors import InvalidInput
from .._checks.parameters import check_periods
from .._checks.types import Given
from .._engine.moments import Block, Merges, Tables, list_members
from .._engine.periodic import box_origins
from .._engine.space import bounds, wrap
from ._inputs import chunked_column, chunked_points, on_chunks, row_starts, sample_rows
from ._mail import Letter, Topic, run, run_on_chunks
from ._pins import survey_and_pin, without_holes
from ._post import post_office

SAMPLE_PER_RANGE = 256
FAN_IN = 8


class LazyCatalog(GroupCatalog):
    """A `GroupCatalog` held by the workers. It is pickled as a plain one."""

    def __init__(self, frame: Frame, empty: Columns, labels: da.Array) -> None:
        self._frame, self._row_labels = frame, labels
        lengths = [int(length) for length in frame.map_partitions(len).compute()]
        for name, column in empty.items():
            if column is not None:
                keys = name if column.ndim == 1 else list(flat_columns({name: column}))
                column = frame[keys].to_dask_array(lengths=lengths)
            setattr(self, name, column)

    def members(self, label: int) -> np.ndarray:
        matches = self._row_labels == check_label(label)
        parts = dask.compute(*on_chunks(lambda k, block: np.flatnonzero(block), matches))
        starts = row_starts(matches)[:-1]
        rows = np.concatenate([part + start for part, start in zip(parts, starts, strict=True)])
        if not len(rows):
            raise no_such_label(label)
        return rows

    def to_frame(self) -> Frame:
        return self._frame.map_partitions(pd.DataFrame.set_index, "label", clear_divisions=True)

    def __reduce__(self) -> tuple:
        lazy = {name: getattr(self, name) for name in COLUMNS}
        columns, labels = dask.compute(lazy, self._row_labels)
        plain = GroupCatalog(columns, list_members(compress(labels)[1], columns["size"]))
        return object.__new__, (GroupCatalog,), plain.__getstate__()


def lazy_catalog(
    X: Given, labels: Given, mass: Given, velocity: Given, boxsize: Given
) -> GroupCatalog:
    X = chunked_points(X)
    periods, n_chunks = check_periods(boxsize, X.shape[1]), X.numblocks[0]
    labels = chunked_column(labels, "labels", X, check_labels, np.int64)
    if not is_dask(mass) and not np.ndim(mass):
        one = check_weights(1 if mass is None else mass, "mass", 1)[0]
        mass = da.full(len(X), one, chunks=X.chunks[:1])
    inputs = {"X": X, "labels": labels, "mass": chunked_column(mass, "mass", X, read_column, float)}
    if velocity is not None:
        velocity = chunked_points(velocity, "velocity")
        if len(velocity) != len(X):
            raise InvalidInput(f"velocity must have one row for each of the {len(X)} rows of X.")
        inputs["velocity"] = velocity.rechunk({0: X.chunks[0]})

    rate = SAMPLE_PER_RANGE * n_chunks / len(X)
    parts, pinned = survey_and_pin(partial(survey, rate=rate), inputs)
    labels = pinned.pop("labels")
    X, mass, *moving = map(without_holes, pinned.values())
    fields = [X, *moving]
    lowest, highest, samples = zip(*parts, strict=True)
    origins = box_origins(np.min(lowest, 0), np.max(highest, 0), periods)
    ends = np.unique(np.sort(np.concatenate(samples))[SAMPLE_PER_RANGE::SAMPLE_PER_RANGE])

    motion = None if velocity is None else Chunks(fields[1], labels, mass, ends, np.inf)
    large = measure(ends, Chunks(X, labels, mass, ends, periods), motion, periods, origins)
    formats = {f"field{k}": (field.dtype, field.shape[1:]) for k, field in enumerate(fields)}
    ranges = Ranges(Topic(0, label="i8", mass="f8", **formats), large, periods, origins)
    sent = run_on_chunks(ranges.send, labels, mass, *fields)
    with post_office() as deliver:
        inboxes, meta = deliver(sent, len(ends) + 1, ranges.rows), as_frame(large).iloc[:0]
        frame = run(ranges.measure, len(ends) + 1, inboxes, meta=meta).persist()
    return LazyCatalog(frame, large, labels)


def survey(k: int, blocks: dict[str, np.ndarray], rate: float) -> tuple:
    X, labels, _, _ = check_particles(*map(blocks.get, ["X", "labels", "mass", "velocity"]))
    sample = labels[sample_rows(k, len(X), rate)]
    return *bounds(X), sample[sample >= 0]


def as_frame(columns: Columns) -> pd.DataFrame:
    return pd.DataFrame(flat_columns(columns))


def locate(labels: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range of each label, and whether it is the end of it."""
    ranges = np.searchsorted(ends, labels)
    return ranges, (np.append(ends, -1)[ranges] == labels) & (labels >= 0)


@dataclass(frozen=True)
class Chunks:
    """A `Source` of the rows whose labels are the ends of ranges."""

    values: da.Array
    labels: da.Array
    masses: da.Array
    ends: np.ndarray
    periods: np.ndarray | float

    @property
    def n_axes(self) -> int:
        return self.values.shape[1]

    def gather(self, stage: Callable[..., Tables], merges: Merges, *args: Any) -> Tables:
        periods = np.full(self.n_axes, self.periods)
        task = partial(on_large_groups, stage, args, self.ends, periods)
        parts = on_chunks(task, self.values, self.labels, self.masses)
        while len(parts) > 1:
            merge = dask.delayed(partial(merge_tables, merges))
            parts = [merge(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        return tuple(table.copy() for table in parts[0].compute())


def on_large_groups(
    stage: Callable[..., Tables],
    args: tuple,
    ends: np.ndarray,
    periods: np.ndarray,
    k: int,
    *chunk: np.ndarray,
) -> Tables:
    values, labels, masses = chunk
    ranges, large = locate(labels, ends)
    block = Block(wrap(values[large], periods), ranges[large].astype(np.int32), masses[large])
    return stage(block, *args)


def merge_tables(merges: Merges, *parts: Tables) -> Tables:
    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(map(reduce, merges, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Ranges:
    """The tasks that measure all other groups."""

    rows: Topic
    large: Columns  # the columns of the groups that end the ranges
    periods: np.ndarray
    origins: np.ndarray

    def send(self, k: int, *columns: np.ndarray) -> Iterator[Letter]:
        ranges, large = locate(columns[0], self.large["label"])
        kept = np.flatnonzero((columns[0] >= 0) & ~large)
        return self.rows.to_each(ranges[kept], *(column[kept] for column in columns))

    def measure(self, k: int, mail: pd.DataFrame) -> pd.DataFrame:
        rows = self.rows.read(mail, k)
        velocity = None if self.large["velocity"] is None else rows["field1"]
        particles = rows["field0"], rows["label"], rows["mass"], velocity
        columns, _ = measure_rows(*particles, self.periods, self.origins)
        return pd.concat(
            [as_frame(columns), as_frame(self.large).iloc[k : k + 1]], ignore_index=True
        )

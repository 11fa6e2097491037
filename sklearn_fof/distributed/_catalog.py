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
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._catalog import GroupCatalog
from .._catalog.columns import (
    check_particles,
    compress_labels,
    measure_columns,
    measure_rows,
    measure_velocities,
)
from .._catalog.coordinates import Coordinates
from .._catalog.moments import Reducers, RowBlock, Tables, list_members, measure_positions
from .._catalog.table import COLUMNS, Columns, DataFrame, check_label, flat_columns, no_such_label
from .._metrics import ResolvedMetric, resolve_catalog_metric
from .._validation.arrays import check_labels, check_weights, read_column
from .._validation.conversion import column_names, is_dask
from .._validation.errors import InvalidInput
from .._validation.types import UserInput
from ._checksums import survey_and_pin, without_holes
from ._inputs import chunked_column, chunked_points, on_chunks, sample_rows
from ._messages import Letter, Topic, run, run_on_chunks
from ._results import equals, true_rows, without_empty_chunks
from ._shuffle import post_office

SAMPLE_PER_RANGE = 256
FAN_IN = 8


class LazyCatalog(GroupCatalog):
    """A `GroupCatalog` held by the workers. It is pickled as a plain one."""

    def __init__(self, frame: DataFrame, empty: Columns, labels: da.Array) -> None:
        self._frame, self._row_labels = frame, labels
        lengths = [int(length) for length in frame.map_partitions(len).compute()]
        for name, column in empty.items():
            if column is not None:
                keys = name if column.ndim == 1 else list(flat_columns({name: column}))
                flat = without_empty_chunks(frame[keys].to_dask_array(lengths=lengths))
                column = unflatten(flat, column.shape[1:])
            setattr(self, name, column)

    def members(self, label: int) -> np.ndarray:
        rows = true_rows(equals(self._row_labels, check_label(label))).compute()
        if not len(rows):
            raise no_such_label(label)
        return rows

    def to_frame(self) -> DataFrame:
        return self._frame.map_partitions(pd.DataFrame.set_index, "label", clear_divisions=True)

    def __reduce__(self) -> tuple:
        lazy = {name: getattr(self, name) for name in COLUMNS}
        columns, labels = dask.compute(lazy, self._row_labels)
        plain = GroupCatalog(columns, list_members(compress_labels(labels)[1], columns["size"]))
        return object.__new__, (GroupCatalog,), plain.__getstate__()


def unflatten(column: da.Array, shape: tuple[int, ...]) -> da.Array:
    if len(shape) < 2:
        return column
    chunks, meta = (column.chunks[0], *shape), np.empty((0, *shape))
    return column.map_blocks(np.reshape, (-1, *shape), chunks=chunks, new_axis=2, meta=meta)


def lazy_catalog(
    X: UserInput,
    labels: UserInput,
    mass: UserInput,
    velocity: UserInput,
    boxsize: UserInput,
    metric: UserInput = "euclidean",
    shapes: bool = False,
) -> GroupCatalog:
    names = [str(name) for name in X.columns] if isinstance(X, dd.DataFrame) else column_names(X)
    X = chunked_points(X)
    distance, n_chunks = resolve_catalog_metric(X, metric, boxsize), X.numblocks[0]
    refuse_tilt(distance)
    distance.info.check_names(names)
    coordinates = distance.coordinates()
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
    look = partial(survey, distance.info.check_rows, coordinates, rate)
    parts, pinned = survey_and_pin(look, inputs)
    labels = pinned.pop("labels")
    X, mass, *moving = map(without_holes, pinned.values())
    fields = [X, *moving]
    lowest, highest, samples = zip(*parts, strict=True)
    coordinates = coordinates.with_origins_for_extent(np.min(lowest, 0), np.max(highest, 0))
    ends = np.unique(np.sort(np.concatenate(samples))[SAMPLE_PER_RANGE::SAMPLE_PER_RANGE])

    positions = Chunks(X, labels, mass, ends, coordinates)
    large = measure_columns(
        ends, positions, measure_positions(positions, len(ends), coordinates), shapes
    )
    for field in moving:
        motion = Chunks(field, labels, mass, ends, Coordinates.open(field.shape[1]))
        large |= measure_velocities(len(ends), motion, field.shape[1])
    formats = {f"field{k}": (field.dtype, field.shape[1:]) for k, field in enumerate(fields)}
    ranges = Ranges(Topic(0, label="i8", mass="f8", **formats), large, coordinates)
    sent = run_on_chunks(ranges.send, labels, mass, *fields)
    with post_office() as deliver:
        inboxes, meta = deliver(sent, len(ends) + 1, ranges.rows), as_frame(large).iloc[:0]
        frame = run(ranges.measure, len(ends) + 1, inboxes, meta=meta).persist()
    return LazyCatalog(frame, large, labels)


def refuse_tilt(distance: ResolvedMetric) -> None:
    if distance.cell is not None:
        raise InvalidInput("A tilted boxsize is not supported on Dask. Pass arrays in memory.")


def survey(
    check: Callable[[np.ndarray], None],
    coordinates: Coordinates,
    rate: float,
    k: int,
    blocks: dict[str, np.ndarray],
) -> tuple:
    X, labels, _, _ = check_particles(*map(blocks.get, ["X", "labels", "mass", "velocity"]))
    check(X)
    sample = labels[sample_rows(k, len(X), rate)]
    return *coordinates.extent(X), sample[sample >= 0]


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
    coordinates: Coordinates

    def gather(self, stage: Callable[..., Tables], merges: Reducers, *args: Any) -> Tables:
        task = partial(on_large_groups, stage, args, self.ends, self.coordinates)
        parts = on_chunks(task, self.values, self.labels, self.masses)
        while len(parts) > 1:
            merge = dask.delayed(partial(merge_tables, merges))
            parts = [merge(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        return tuple(table.copy() for table in parts[0].compute())


def on_large_groups(
    stage: Callable[..., Tables],
    args: tuple,
    ends: np.ndarray,
    coordinates: Coordinates,
    k: int,
    *chunk: np.ndarray,
) -> Tables:
    values, labels, masses = chunk
    ranges, large = locate(labels, ends)
    block = RowBlock(
        coordinates.embed(values[large]), ranges[large].astype(np.int32), masses[large]
    )
    return stage(block, *args)


def merge_tables(merges: Reducers, *parts: Tables) -> Tables:
    with np.errstate(over="ignore", invalid="ignore"):
        return tuple(map(reduce, merges, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Ranges:
    """The tasks that measure all other groups."""

    rows: Topic
    large: Columns  # the columns of the groups that end the ranges
    coordinates: Coordinates

    def send(self, k: int, *columns: np.ndarray) -> Iterator[Letter]:
        ranges, large = locate(columns[0], self.large["label"])
        kept = np.flatnonzero((columns[0] >= 0) & ~large)
        return self.rows.to_each(ranges[kept], *(column[kept] for column in columns))

    def measure(self, k: int, mail: pd.DataFrame) -> pd.DataFrame:
        rows = self.rows.read(mail, k)
        velocity = None if self.large["velocity"] is None else rows["field1"]
        particles = rows["field0"], rows["label"], rows["mass"], velocity
        shapes = self.large["gyration_tensor"] is not None
        columns, _ = measure_rows(*particles, self.coordinates, shapes)
        return pd.concat(
            [as_frame(columns), as_frame(self.large).iloc[k : k + 1]], ignore_index=True
        )

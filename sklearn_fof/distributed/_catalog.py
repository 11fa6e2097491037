"""Measure a catalogue of groups on Dask. Its columns are Dask arrays.

On its own, *row* means one point of X, with its label, mass and velocity. A row of a table or of a
catalogue describes one group. An argument ``chunk`` is the index of a chunk of the rows of X.

As in a sample sort, evenly spaced values from a sorted sample of the labels serve as *splitters*.
They cut the labels into *ranges* with about equal numbers of rows: range k holds the labels between
splitters k - 1 and k. The rows of each range are shuffled to one task, which measures its groups.

A group much larger than a chunk would overload that task, but it fills so much of the sample that
its label is almost sure to be a splitter. So the rows of *splitter groups*, whose labels are
splitters, are never moved. Each chunk reduces its own rows of them to small *tables*, which are
arrays of partial results such as sums, and the tables are merged.

The rows are shuffled as NumPy records, whose fields a `Topic` lists. A `Message` holds the records
that one task sends to another. `Coordinates` describes the space in which groups are measured: open
(not periodic), a periodic box or the sphere. Its ``embed`` prepares points for averaging: it wraps
them in a periodic box, and turns them into unit vectors on the sphere. ``Columns`` is a dict of a
catalogue's arrays, by name.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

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
from .._catalog.moments import Reducers, RowBlock, Tables, list_members
from .._catalog.table import (
    COLUMNS,
    Columns,
    DataFrame,
    check_label,
    flat_columns,
    unknown_label_error,
)
from .._catalog.unwrap import locate_groups
from .._metrics import ResolvedMetric, resolve_catalog_metric
from .._validation.arrays import check_labels, check_weights, read_column
from .._validation.conversion import is_dask
from .._validation.errors import InvalidInput
from .._validation.tables import column_names
from .._validation.types import UserInput
from ._checksums import scan_and_checksum, zero_non_finite
from ._inputs import chunked_column, chunked_points, delayed_per_chunk, sample_rows
from ._messages import Message, Topic, run_stage, run_stage_on_chunks
from ._results import equals, flatnonzero, without_empty_chunks
from ._shuffle import shuffle_context

# The number of sampled labels from one splitter to the next. About as many rows are sampled for
# each chunk, so a range has about as many rows as a chunk.
SAMPLES_PER_RANGE = 256

# The most results that one task merges, in the tree of tasks that merges the chunks' tables.
FAN_IN = 8


class LazyCatalog(GroupCatalog):
    """A `GroupCatalog` that the workers hold. It is pickled as an in-memory `GroupCatalog`.

    Parameters
    ----------
    frame : dask.dataframe.DataFrame
        One row for each group, sorted by label. A vector or a tensor has one column for each of its
        components, such as ``center_0``.
    template : dict
        The columns of any catalogue of the same quantities as ``frame``. Only the shape of one
        group's entry is read from each, and None marks a column that was not asked for.
    labels : dask.array.Array
        The label of each row of X, in which `members` searches.
    """

    def __init__(self, frame: DataFrame, template: Columns, labels: da.Array) -> None:
        self._frame, self._row_labels = frame, labels
        lengths = [int(length) for length in frame.map_partitions(len).compute()]
        for name, column in template.items():
            if column is not None:
                keys = name if column.ndim == 1 else list(flat_columns({name: column}))
                flat = without_empty_chunks(frame[keys].to_dask_array(lengths=lengths))
                column = unflatten(flat, column.shape[1:])
            setattr(self, name, column)

    def members(self, label: int) -> np.ndarray:
        """Return the rows of X that have this label, sorted. Each call reads all the labels."""
        rows = flatnonzero(equals(self._row_labels, check_label(label))).compute()
        if not len(rows):
            raise unknown_label_error(label)
        return rows

    def to_frame(self) -> DataFrame:
        """Return a Dask frame indexed by label, with columns such as ``center_0`` for vectors."""
        return self._frame.map_partitions(pd.DataFrame.set_index, "label", clear_divisions=True)

    def __reduce__(self) -> tuple:
        """Load the columns and the labels, and pickle them as an in-memory `GroupCatalog`."""
        lazy_columns = {name: getattr(self, name) for name in COLUMNS}
        columns, labels = dask.compute(lazy_columns, self._row_labels)
        _, groups = compress_labels(labels)  # Each point's row in the catalogue, or -1 for noise.
        in_memory = GroupCatalog(columns, list_members(groups, columns["size"]))
        return object.__new__, (GroupCatalog,), in_memory.__getstate__()


def unflatten(column: da.Array, shape: tuple[int, ...]) -> da.Array:
    """Return the column with each row reshaped to ``shape``. Only a matrix needs any change."""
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
    metric_params: UserInput = None,
    shapes: bool = False,
    scales: np.ndarray | None = None,
) -> GroupCatalog:
    """Measure the groups on Dask, and return a `LazyCatalog`. This reads the input several times.

    The arguments are those of `sklearn_fof.group_catalog`. Any of the arrays may be in memory.
    With ``shapes=True``, each group's gyration tensor is measured too. ``scales`` is a fit's
    ``feature_scale``, which matters only for unwrapping a group that covers over half the box.
    """
    # Bring all the inputs into the row chunks of X.
    names = [str(name) for name in X.columns] if isinstance(X, dd.DataFrame) else column_names(X)
    X = chunked_points(X)
    resolved = resolve_catalog_metric(X, metric, metric_params, boxsize, on_dask=True)
    n_chunks = X.numblocks[0]
    refuse_triclinic(resolved)
    # ``info`` has the metric's own checks. This one warns if longitude seems to precede latitude.
    resolved.info.check_names(names)
    coordinates = (resolved if scales is None else replace(resolved, scales=scales)).coordinates()
    labels = chunked_column(labels, "labels", X, check_labels, np.int64)
    if not is_dask(mass) and not np.ndim(mass):
        [common_mass] = check_weights(1 if mass is None else mass, "mass", n_rows=1)
        mass = da.full(len(X), common_mass, chunks=X.chunks[:1])
    inputs = {"X": X, "labels": labels, "mass": chunked_column(mass, "mass", X, read_column, float)}
    if velocity is not None:
        velocity = chunked_points(velocity, "velocity")
        if len(velocity) != len(X):
            raise InvalidInput(f"velocity must have one row for each of the {len(X)} rows of X.")
        inputs["velocity"] = velocity.rechunk({0: X.chunks[0]})

    # The first pass checks the values, finds the extent of the points, and samples the labels.
    sample_fraction = SAMPLES_PER_RANGE * n_chunks / len(X)
    scan = partial(scan_chunk, resolved.info.check_rows, coordinates, sample_fraction)
    # ``checked`` holds the inputs again, as arrays that fail to load if their values have changed.
    results, checked = scan_and_checksum(scan, inputs)
    labels = checked.pop("labels")
    # Only noise rows, which are not measured, can still be non-finite: the pass refused all others.
    X, mass = zero_non_finite(checked["X"]), zero_non_finite(checked["mass"])
    vectors = {"x": X}
    if velocity is not None:
        vectors["velocity"] = velocity = zero_non_finite(checked["velocity"])
    lowest, highest, samples, sampled_points = zip(*results, strict=True)
    if resolved.info.sphere:  # Degrees may look like radians.
        resolved.info.warn_of_input(X, np.concatenate(sampled_points), None)
    # On an axis of period L, the extent decides whether centres lie in [0, L) or in [-L/2, L/2).
    coordinates = coordinates.with_origins_for_extent(
        np.min(lowest, axis=0), np.max(highest, axis=0)
    )
    splitters = np.unique(np.sort(np.concatenate(samples))[SAMPLES_PER_RANGE::SAMPLES_PER_RANGE])

    # Measure the splitter groups where their rows lie.
    points = SplitterGroupSource(X, labels, mass, splitters, coordinates)
    points, group_positions = locate_groups(points, len(splitters), coordinates)
    splitter_columns = measure_columns(splitters, points, group_positions, shapes)
    if velocity is not None:
        n_axes = velocity.shape[1]
        source = SplitterGroupSource(velocity, labels, mass, splitters, Coordinates.open(n_axes))
        splitter_columns |= measure_velocities(len(splitters), source, n_axes)

    # Shuffle the rows of all other groups to their ranges, and measure them there.
    vector_fields = {name: (array.dtype, array.shape[1:]) for name, array in vectors.items()}
    # The number only serves to tell topics apart, and this shuffle has just one.
    topic = Topic(number=0, label="i8", mass="f8", **vector_fields)
    tasks, n_ranges = RangeTasks(topic, splitter_columns, coordinates), len(splitters) + 1
    # A stage runs one task for each chunk or range, and passes its number as the first argument.
    # ``sent`` and ``received`` are Dask frames of messages, partitioned by chunk and by range.
    sent = run_stage_on_chunks(tasks.send_rows, labels, mass, *vectors.values())
    with shuffle_context() as shuffle:
        received, meta = shuffle(sent, n_ranges, topic), as_frame(splitter_columns).iloc[:0]
        frame = run_stage(tasks.measure_range, n_ranges, received, meta=meta).persist()
    return LazyCatalog(frame, splitter_columns, labels)


def refuse_triclinic(metric: ResolvedMetric) -> None:
    """Raise an error if the periodic box is a triclinic (tilted) cell, unsupported on Dask."""
    if metric.cell is not None:
        raise InvalidInput("A tilted boxsize is not supported on Dask. Pass arrays in memory.")


def scan_chunk(
    check_rows: Callable[[np.ndarray], None],
    coordinates: Coordinates,
    sample_fraction: float,
    chunk: int,
    blocks: dict[str, np.ndarray],
) -> tuple:
    """Check one chunk of the inputs, which are in ``blocks`` under their names.

    ``check_rows`` raises an error for points that the metric does not accept. Return the lowest
    and the highest coordinates, from `Coordinates.extent`, and then the labels and the points of a
    sample of the rows that are not noise.
    """
    X, labels, _, _ = check_particles(*map(blocks.get, ["X", "labels", "mass", "velocity"]))
    check_rows(X)
    sample = sample_rows(chunk, len(X), sample_fraction)
    sample = sample[labels[sample] >= 0]
    return *coordinates.extent(X), labels[sample], X[sample]


def as_frame(columns: Columns) -> pd.DataFrame:
    """Return a catalogue's columns as a frame, with one column for each component of a vector."""
    return pd.DataFrame(flat_columns(columns))


def find_ranges(labels: np.ndarray, splitters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of each label, and a mask of the labels that are splitters.

    Splitter k is given the range k, which it ends.
    """
    ranges = np.searchsorted(splitters, labels)
    # No splitter ends the last range, so -1 pads the lookup.
    return ranges, (np.append(splitters, -1)[ranges] == labels) & (labels >= 0)


@dataclass(frozen=True)
class SplitterGroupSource:
    """The rows of the splitter groups, from which `sklearn_fof._catalog.moments` takes its sums.

    That module reads them only through `gather`, which is the `BlockSource` protocol.
    The group whose label is ``splitters[k]`` has row k of each table.
    """

    values: da.Array  # the points or the velocities, for all rows
    labels: da.Array
    masses: da.Array
    splitters: np.ndarray
    coordinates: Coordinates  # those in which the values are measured
    transforms: tuple[Callable[[RowBlock], RowBlock], ...] = ()  # applied to each block, in order

    def transformed(self, transform: Callable[[RowBlock], RowBlock]) -> Self:
        """Return a source that applies ``transform`` to each `RowBlock` whenever it is read."""
        return replace(self, transforms=(*self.transforms, transform))

    def gather(self, tabulate: Callable[..., Tables], reducers: Reducers, *args: Any) -> Tables:
        """Run ``tabulate(block, *args)`` on a `RowBlock` from each chunk, and merge the results.

        A `RowBlock` holds the embedded values, the groups and the masses of some rows. Each result
        is a tuple of tables, and ``reducers[i]`` merges two versions of table i.
        """
        task = partial(
            tabulate_chunk, tabulate, args, self.splitters, self.coordinates, self.transforms
        )
        parts = delayed_per_chunk(task, self.values, self.labels, self.masses)
        while len(parts) > 1:
            merge = dask.delayed(partial(merge_tables, reducers))
            parts = [merge(*parts[k : k + FAN_IN]) for k in range(0, len(parts), FAN_IN)]
        # Callers change the tables in place, so they get copies of their own.
        return tuple(table.copy() for table in parts[0].compute())


def tabulate_chunk(
    tabulate: Callable[..., Tables],
    args: tuple,
    splitters: np.ndarray,
    coordinates: Coordinates,
    transforms: tuple[Callable[[RowBlock], RowBlock], ...],
    chunk: int,
    *blocks: np.ndarray,
) -> Tables:
    """Return ``tabulate(block, *args)`` for the rows of one chunk that are in splitter groups.

    ``blocks`` are that chunk of each Dask array, from which the one `RowBlock` is made.
    """
    values, labels, masses = blocks
    ranges, is_splitter = find_ranges(labels, splitters)
    block = RowBlock(
        values=coordinates.embed(values[is_splitter]),
        groups=ranges[is_splitter].astype(np.int32),
        masses=masses[is_splitter],
    )
    for transform in transforms:
        block = transform(block)
    return tabulate(block, *args)


def merge_tables(reducers: Reducers, *parts: Tables) -> Tables:
    """Merge tuples of tables into one tuple, using ``reducers[i]`` for table i of each."""
    with np.errstate(over="ignore", invalid="ignore"):  # Totals that overflow are refused later.
        return tuple(map(reduce, reducers, zip(*parts, strict=True)))


@dataclass(frozen=True)
class RangeTasks:
    """The two kinds of task that measure the groups whose labels are not splitters."""

    # From a chunk to the task for a range, one record for each row: its "label", its "mass", its
    # coordinates "x" and, if there are velocities, its "velocity".
    topic: Topic
    splitter_columns: Columns  # the finished catalogue of the splitter groups
    coordinates: Coordinates

    def send_rows(self, chunk: int, *columns: np.ndarray) -> Iterator[Message]:
        """Send each row of a chunk to its range, unless it is noise or in a splitter group.

        The ``columns`` are the fields of the topic, in their order.
        """
        labels = columns[0]
        ranges, is_splitter = find_ranges(labels, self.splitter_columns["label"])
        kept = np.flatnonzero((labels >= 0) & ~is_splitter)
        return self.topic.to_each(ranges[kept], *(column[kept] for column in columns))

    def measure_range(self, range_number: int, messages: pd.DataFrame) -> pd.DataFrame:
        """Return the catalogue of one range, and then the group of the splitter that ends it.

        ``messages`` holds the records that `send_rows` sent to it. No splitter ends the last range.
        """
        records = self.topic.read(messages, range_number)
        velocity = None if self.splitter_columns["velocity"] is None else records["velocity"]
        particles = records["x"], records["label"], records["mass"], velocity
        shapes = self.splitter_columns["gyration_tensor"] is not None
        columns, _groups = measure_rows(*particles, self.coordinates, shapes)
        splitter_row = as_frame(self.splitter_columns).iloc[range_number : range_number + 1]
        return pd.concat([as_frame(columns), splitter_row], ignore_index=True)

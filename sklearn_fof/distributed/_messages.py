"""Stages of tasks that send records to each other.

A task packs its records for each receiver into one parcel of bytes. Parcels are the rows of a
Dask frame, called mail, with one partition for each task. So the shuffle handles few rows, and
the number of tasks is that of senders plus receivers.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike

from ._inputs import Lazy, Partition, on_chunks

EVERYONE = -1
HEADS = ["topic", "sender", "receiver"]


class Letter(NamedTuple):
    topic: int
    receiver: int
    records: np.ndarray


class Topic:
    """A kind of record. Topics that share one piece of mail need different numbers."""

    def __init__(self, number: int, **fields: DTypeLike) -> None:
        self.number, self.dtype = number, np.dtype(list(fields.items()))

    def records(self, *columns: ArrayLike) -> np.ndarray:
        records = np.empty(len(np.asarray(columns[0])), self.dtype)
        for name, column in zip(self.dtype.names or (), columns, strict=True):
            records[name] = column
        return records

    def to(self, receiver: int, *columns: ArrayLike) -> Letter:
        return Letter(self.number, receiver, self.records(*columns))

    def to_each(self, receivers: np.ndarray, *columns: ArrayLike) -> Iterator[Letter]:
        """Send each record to its own receiver, keeping their order."""
        records = self.records(*columns)
        if np.any(receivers[1:] < receivers[:-1]):
            order = np.argsort(receivers.astype(np.min_scalar_type(receivers.max())), kind="stable")
            receivers, records = receivers[order], records.take(order)
        starts = np.flatnonzero(np.diff(receivers, prepend=-1))
        for receiver, batch in zip(receivers[starts], np.split(records, starts)[1:], strict=True):
            yield Letter(self.number, int(receiver), batch)

    def read(self, mail: pd.DataFrame, receiver: int | None = None) -> np.ndarray:
        """The records for one receiver, or for all, in the order of their senders."""
        wanted = mail["topic"].to_numpy() == self.number
        if receiver is not None:
            wanted &= np.isin(mail["receiver"].to_numpy(), (receiver, EVERYONE))
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(mail["sender"].to_numpy()[rows], kind="stable")]
        parts = [np.empty(0, np.uint8), *parcels(mail, rows)]
        return np.concatenate(parts).view(self.dtype)


def pack(sender: int, letters: Iterable[Letter]) -> pd.DataFrame:
    kept = [letter for letter in letters if len(letter.records)]
    heads = np.array([(letter.topic, sender, letter.receiver) for letter in kept], np.int64)
    return as_mail(heads.reshape(-1, 3), [letter.records.view(np.uint8) for letter in kept])


def as_mail(heads: np.ndarray, contents: list[np.ndarray]) -> pd.DataFrame:
    """Neither this nor `parcels` copies the contents."""
    buffers = (
        [None, pa.py_buffer(np.array([0, len(part)], np.int64)), pa.py_buffer(part)]
        for part in contents
    )
    arrays = [pa.Array.from_buffers(pa.large_binary(), 1, three) for three in buffers]
    column = pd.arrays.ArrowExtensionArray(pa.chunked_array(arrays, pa.large_binary()))
    return pd.DataFrame(dict(zip(HEADS, heads.T, strict=True), parcel=column), copy=False)


def parcels(mail: pd.DataFrame, rows: np.ndarray) -> list[np.ndarray]:
    found = []
    for array in mail["parcel"].array.__arrow_array__().chunks:
        if len(array):
            _, offsets, data = array.buffers()
            edges = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
            found += np.split(np.frombuffer(data, np.uint8), edges)[1:-1]
    return [found[row] for row in rows]


def run(
    task: Callable[..., Any], n_tasks: int, *frames: Lazy, meta: Partition | None = None
) -> Lazy:
    """Call ``task(k, *partitions)`` for each k. A frame of one partition goes to every task.

    The task yields letters, or else returns a partition like ``meta``.
    """
    # Dask would otherwise fuse the making of a shared partition into each task that reads it.
    frames = tuple(frame.persist() if frame.npartitions < n_tasks else frame for frame in frames)
    numbers = []
    if all(frame.npartitions < n_tasks for frame in frames):
        numbers.append(dd.from_pandas(pd.Series(range(n_tasks)), npartitions=n_tasks))
    return dd.map_partitions(
        call,
        *(frame.clear_divisions() for frame in (*frames, *numbers)),
        task=task,
        n_frames=len(frames),
        sends=meta is None,
        meta=pack(0, []) if meta is None else meta,
        align_dataframes=False,
        enforce_metadata=False,
        clear_divisions=True,
    )


def call(
    *partitions: Partition,
    task: Callable,
    n_frames: int,
    sends: bool,
    partition_info: dict[str, int],
) -> Partition:
    return perform(task, sends, partition_info["number"], *partitions[:n_frames])


def run_on_chunks(
    task: Callable[..., Any], *arrays: da.Array, meta: Partition | None = None
) -> Lazy:
    """Like `run`, on the row chunks of arrays."""
    parts = on_chunks(partial(perform, task, meta is None), *arrays)
    return dd.from_delayed(parts, meta=pack(0, []) if meta is None else meta, verify_meta=False)


def perform(task: Callable[..., Any], sends: bool, k: int, *inputs: object) -> Partition:
    result = task(k, *inputs)
    return pack(k, result) if sends else result


def select(mail: Lazy, *topics: Topic) -> dd.DataFrame:
    numbers = [topic.number for topic in topics]
    return mail.map_partitions(keep, numbers, meta=pack(0, []), enforce_metadata=False)


def keep(mail: pd.DataFrame, numbers: list[int]) -> pd.DataFrame:
    wanted = np.isin(mail["topic"].to_numpy(), numbers)
    if wanted.all():
        return mail
    return as_mail(mail[HEADS].to_numpy()[wanted], parcels(mail, np.flatnonzero(wanted)))


def pool(mail: Lazy, *topics: Topic) -> dd.DataFrame:
    """All the mail on some topics, in one partition."""
    return select(mail, *topics).repartition(npartitions=1)

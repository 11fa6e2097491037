"""Run stages of Dask tasks that send NumPy records to each other.

A *stage* is a set of tasks, numbered from 0, that all run one function. A *topic* is a kind of
record: a number and a structured dtype. A *message* holds the records on one topic that a task
sends to one task of a later stage. Its *payload* is those records as bytes.

Messages travel in a *message frame*: a Dask data frame with one row for each message, and the
columns "topic", "sender", "receiver" and "payload". A stage puts out one partition for each of its
tasks, and the module `_shuffle` regroups the rows by receiver. So the shuffle handles few rows, and
the graph needs a Dask task for each sender and each receiver, not one for each pair of them.

A `DaskFrame` is a Dask frame or series, and a `Partition` is one of its pandas parts. ``meta`` is
Dask's term for an empty partition that shows the columns and their types.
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

from ._inputs import DaskFrame, Partition, delayed_per_chunk

# The receiver of a message that any task may read. No partition has this number, so such messages
# must go through `gather_topics` rather than a shuffle.
BROADCAST = -1

# The int64 columns of a message frame. Together they are a message's header.
HEADER_COLUMNS = ["topic", "sender", "receiver"]


class Message(NamedTuple):
    """The records on one topic that a task sends to one receiver."""

    topic: int  # the number of a `Topic`
    receiver: int  # the number of a task within its stage, or BROADCAST
    records: np.ndarray  # 1-D and contiguous, of any dtype; it is read back as the topic's dtype


class Topic:
    """A kind of record, whose fields are given as ``name=dtype``.

    Topics that share a message frame need different numbers.
    """

    def __init__(self, number: int, **fields: DTypeLike) -> None:
        self.number, self.dtype = number, np.dtype(list(fields.items()))

    def make_records(self, *columns: ArrayLike) -> np.ndarray:
        """Return a structured array made from one column for each field, in the fields' order.

        The first column sets the length. Any other may be a scalar.
        """
        records = np.empty(len(np.asarray(columns[0])), self.dtype)
        for name, column in zip(self.dtype.names or (), columns, strict=True):
            records[name] = column
        return records

    def to(self, receiver: int, *columns: ArrayLike) -> Message:
        """Return a message that takes the records with these columns to one receiver."""
        return Message(self.number, receiver, self.make_records(*columns))

    def to_each(self, receivers: np.ndarray, *columns: ArrayLike) -> Iterator[Message]:
        """Yield the messages that take record i of these columns to ``receivers[i]``.

        The records for one receiver keep their order. No receiver may be `BROADCAST`.
        """
        records = self.make_records(*columns)
        if np.any(receivers[1:] < receivers[:-1]):
            # On integers of up to 16 bits, NumPy's stable sort is a radix sort.
            order = np.argsort(receivers.astype(np.min_scalar_type(receivers.max())), kind="stable")
            receivers, records = receivers[order], records.take(order)
        starts = np.flatnonzero(np.diff(receivers, prepend=-1))
        # The first start is 0, so the first part of the split is empty.
        for receiver, part in zip(receivers[starts], np.split(records, starts)[1:], strict=True):
            yield Message(self.number, int(receiver), part)

    def read(self, messages: pd.DataFrame, receiver: int | None = None) -> np.ndarray:
        """Return a new array of the records on this topic, in the order of their senders.

        Unless ``receiver`` is None, only those that were sent to it or broadcast are read.
        """
        wanted = messages["topic"].to_numpy() == self.number
        if receiver is not None:
            wanted &= np.isin(messages["receiver"].to_numpy(), (receiver, BROADCAST))
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(messages["sender"].to_numpy()[rows], kind="stable")]
        payloads = [np.empty(0, np.uint8), *get_payloads(messages, rows)]
        return np.concatenate(payloads).view(self.dtype)


def pack_messages(sender: int, messages: Iterable[Message]) -> pd.DataFrame:
    """Return one task's messages as a partition of a message frame, leaving out empty ones."""
    kept = [message for message in messages if len(message.records)]
    headers = np.array([(message.topic, sender, message.receiver) for message in kept], np.int64)
    payloads = [message.records.view(np.uint8) for message in kept]
    return make_partition(headers.reshape(-1, len(HEADER_COLUMNS)), payloads)


def no_messages() -> pd.DataFrame:
    """Return an empty partition of a message frame, which serves as Dask's ``meta``."""
    return pack_messages(sender=0, messages=[])


def make_partition(headers: np.ndarray, payloads: list[np.ndarray]) -> pd.DataFrame:
    """Return a partition of a message frame, without copying the payloads.

    Message i has the `HEADER_COLUMNS` in ``headers[i]``, and the uint8 array ``payloads[i]``.
    """
    # Each payload becomes an Arrow array of length 1, which holds one binary value. Its three
    # buffers are the validity bitmap (None, as no value is missing), the offsets and the data.
    all_buffers = (
        [None, pa.py_buffer(np.array([0, len(payload)], np.int64)), pa.py_buffer(payload)]
        for payload in payloads
    )
    arrays = [pa.Array.from_buffers(pa.large_binary(), 1, buffers) for buffers in all_buffers]
    column = pd.arrays.ArrowExtensionArray(pa.chunked_array(arrays, pa.large_binary()))
    columns = dict(zip(HEADER_COLUMNS, headers.T, strict=True), payload=column)
    return pd.DataFrame(columns, copy=False)


def get_payloads(messages: pd.DataFrame, rows: np.ndarray) -> list[np.ndarray]:
    """Return the payloads in some rows of a partition, as uint8 views rather than copies."""
    payloads = []
    # The column is a list of Arrow arrays, each with a validity bitmap, offsets and data.
    for array in messages["payload"].array.__arrow_array__().chunks:
        if len(array):
            _, offset_buffer, data = array.buffers()
            # A sliced array starts ``array.offset`` entries, of 8 bytes each, into its offsets.
            offsets = np.frombuffer(
                offset_buffer, np.int64, count=len(array) + 1, offset=8 * array.offset
            )
            # The bytes before the first offset and after the last belong to no payload.
            payloads += np.split(np.frombuffer(data, np.uint8), offsets)[1:-1]
    return [payloads[row] for row in rows]


def run_stage(
    task: Callable[..., Any], n_tasks: int, *frames: DaskFrame, meta: Partition | None = None
) -> DaskFrame:
    """Return a lazy frame whose partition k is the result of ``task(k, *partitions)``.

    ``task`` is the function that all ``n_tasks`` tasks run. Task k gets partition k of each of the
    ``frames``. A frame of one partition goes whole to every task. If ``meta`` is None, the function
    yields messages, which are packed into a message frame. Otherwise it returns a partition like
    ``meta``.
    """
    # Unless a frame that goes whole to every task is persisted, Dask may compute it again in each.
    frames = tuple(frame.persist() if frame.npartitions < n_tasks else frame for frame in frames)
    # Dask takes the number of tasks from its inputs. If none has enough partitions, add a dummy.
    dummies = []
    if all(frame.npartitions < n_tasks for frame in frames):
        dummies.append(dd.from_pandas(pd.Series(range(n_tasks)), npartitions=n_tasks))
    return dd.map_partitions(
        run_task_on_partitions,
        *(frame.clear_divisions() for frame in (*frames, *dummies)),
        task=task,
        n_frames=len(frames),
        sends_messages=meta is None,
        meta=no_messages() if meta is None else meta,
        align_dataframes=False,
        enforce_metadata=False,
        clear_divisions=True,
    )


def run_task_on_partitions(
    *partitions: Partition,
    task: Callable,
    n_frames: int,
    sends_messages: bool,
    partition_info: dict[str, int],
) -> Partition:
    """Run one task of `run_stage`, whose number Dask gives in ``partition_info``.

    A partition after the first ``n_frames`` is a dummy, which the task does not get.
    """
    return run_task(task, sends_messages, partition_info["number"], *partitions[:n_frames])


def run_stage_on_chunks(
    task: Callable[..., Any], *arrays: da.Array, meta: Partition | None = None
) -> DaskFrame:
    """Return a lazy frame whose partition k is the result of ``task(k, *blocks)``.

    The blocks are row chunk k of each of the ``arrays``. ``task`` and ``meta`` are as in
    `run_stage`.
    """
    # This gives a delayed ``run_task(task, sends_messages, k, *blocks)`` for each chunk k.
    parts = delayed_per_chunk(partial(run_task, task, meta is None), *arrays)
    return dd.from_delayed(parts, meta=no_messages() if meta is None else meta, verify_meta=False)


def run_task(
    task: Callable[..., Any], sends_messages: bool, task_number: int, *inputs: object
) -> Partition:
    """Call a task, and return the partition that it returns or that holds its messages."""
    result = task(task_number, *inputs)
    return pack_messages(task_number, result) if sends_messages else result


def select_topics(messages: DaskFrame, *topics: Topic) -> dd.DataFrame:
    """Return a message frame with the same partitions, but only the messages on these topics."""
    numbers = [topic.number for topic in topics]
    return messages.map_partitions(
        select_in_partition, numbers, meta=no_messages(), enforce_metadata=False
    )


def select_in_partition(messages: pd.DataFrame, topic_numbers: list[int]) -> pd.DataFrame:
    """Return the messages of one partition that are on some topics, without copying payloads."""
    wanted = np.isin(messages["topic"].to_numpy(), topic_numbers)
    if wanted.all():
        return messages
    headers = messages[HEADER_COLUMNS].to_numpy()[wanted]
    return make_partition(headers, get_payloads(messages, np.flatnonzero(wanted)))


def gather_topics(messages: DaskFrame, *topics: Topic) -> dd.DataFrame:
    """Return a message frame of one partition, which holds all the messages on these topics."""
    return select_topics(messages, *topics).repartition(npartitions=1)

"""Shuffle messages from the tasks of one stage to those of the next.

A stage is a set of tasks, numbered from 0. They put out a *message frame* (see `_messages`): a Dask
data frame with one partition for each sender and one row for each message. A row has a *header* of
integers (topic, sender and receiver) and a *payload* of bytes. The *topic* says what kind of
records the payload holds, and the sender and receiver are task numbers. A shuffle regroups the
rows, so that partition k holds the messages for task k.

With a `distributed.Client`, Dask's own shuffle does that. Without one, that shuffle would leave its
files behind until Python exits. So each sender then writes one file instead, to a folder that is
removed when `shuffle_context` exits.
"""

import inspect
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

import dask
import numpy as np
import pandas as pd
from dask.base import get_scheduler
from dask.utils import get_default_shuffle_method

from ._inputs import DaskFrame
from ._messages import (
    HEADER_COLUMNS,
    Topic,
    gather_topics,
    get_payloads,
    make_partition,
    no_messages,
    run_stage,
    select_topics,
)


class Shuffle(Protocol):
    """The function that `shuffle_context` provides."""

    def __call__(self, messages: DaskFrame, n_receivers: int, *topics: Topic) -> DaskFrame:
        """Return the messages on some topics, such that task k of the next stage can read its own.

        The result has one partition for each receiver, or else a single one that all of them share.
        """


@contextmanager
def shuffle_context() -> Iterator[Shuffle]:
    """Provide a `Shuffle` function, and remove any files that it wrote on exit.

    Whatever reads the shuffled messages must be computed or persisted inside the ``with`` block.
    """
    # A client's scheduler is its ``get`` method, whether or not it is the default client.
    on_cluster, method = inspect.ismethod(get_scheduler()), get_default_shuffle_method()
    if on_cluster or method == "tasks":
        # A cluster's workers may share no disk, and go on running after `persist` has returned.
        method = "tasks" if method == "disk" else method
        yield partial(shuffle_topics, partial(shuffle_with_dask, method))
        return
    parent = dask.config.get("temporary-directory", None)
    if parent:
        Path(parent).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sklearn-fof-", dir=parent) as folder:
        yield partial(shuffle_topics, partial(shuffle_through_files, Path(folder)))


def shuffle_topics(
    method: Callable[[DaskFrame, int], DaskFrame],
    messages: DaskFrame,
    n_receivers: int,
    *topics: Topic,
) -> DaskFrame:
    """Regroup the messages on some topics by receiver, with ``method(messages, n_receivers)``.

    If there is only one sender or one receiver, they are put in a single partition instead.
    """
    if n_receivers == 1 or messages.npartitions == 1:
        return gather_topics(messages, *topics)
    return method(select_topics(messages, *topics), n_receivers)


def shuffle_with_dask(method: str, messages: DaskFrame, n_receivers: int) -> DaskFrame:
    """Put the messages for receiver k in partition k, with one of Dask's own shuffles."""
    # `DataFrame.shuffle` would choose each receiver's partition by a hash.
    return messages.set_index(
        "receiver", divisions=list(range(n_receivers + 1)), drop=False, shuffle_method=method
    )


def shuffle_through_files(folder: Path, messages: DaskFrame, n_receivers: int) -> DaskFrame:
    """Put the messages for receiver k in partition k, by way of files in ``folder``.

    The senders run and write their files during this call. The receivers read lazily.
    """
    prefix = folder / uuid.uuid4().hex
    # ``run_stage(task, n_tasks, *frames)`` is a lazy frame whose partition k is ``task(k, *parts)``
    # for partition k of each frame. So partition k is written to file number k. ``meta`` is an
    # empty result. After the header, it has the file's number, and the payload's offset and size.
    meta = pd.DataFrame(np.empty((0, len(HEADER_COLUMNS) + 3), np.int64))
    written = run_stage(partial(write_messages, prefix), messages.npartitions, messages, meta=meta)
    manifest = written.compute().to_numpy()
    return run_stage(partial(read_messages, prefix, manifest), n_receivers, meta=no_messages())


def write_messages(prefix: Path, file_number: int, messages: pd.DataFrame) -> pd.DataFrame:
    """Write the payloads of one partition to a file, and return that file's manifest.

    The manifest has a row for each message: its header, the file's number, and the offset and the
    size of its payload in bytes.
    """
    payloads = get_payloads(messages, rows=np.arange(len(messages)))  # They are uint8 arrays.
    with open(f"{prefix}-{file_number}", "wb") as file:
        file.writelines(payload.data for payload in payloads)
    sizes = np.array([len(payload) for payload in payloads], np.int64)
    locations = np.full(len(messages), file_number), np.cumsum(sizes) - sizes, sizes
    return pd.DataFrame(np.column_stack([messages[HEADER_COLUMNS].to_numpy(), *locations]))


def read_messages(prefix: Path, manifest: np.ndarray, receiver: int) -> pd.DataFrame:
    """Return one receiver's partition, given the stacked manifests from `write_messages`."""
    wanted = manifest[:, HEADER_COLUMNS.index("receiver")] == receiver
    headers, locations = np.hsplit(manifest[wanted], [len(HEADER_COLUMNS)])
    payloads = [
        np.fromfile(f"{prefix}-{file_number}", np.uint8, size, offset=offset)
        for file_number, offset, size in locations
    ]
    return make_partition(headers, payloads)

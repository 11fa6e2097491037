"""Carry mail from the tasks of one stage to those of the next.

With a client, that is Dask's shuffle. Without one, Dask would leave its files behind until Python
exits, so each sender writes one file to a folder that lasts no longer than the work.
"""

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
from dask.utils import get_default_shuffle_method

from ._inputs import Lazy
from ._messages import HEADS, Topic, as_mail, pack, parcels, pool, run, select


class Deliver(Protocol):
    def __call__(self, mail: Lazy, n_receivers: int, *topics: Topic) -> Lazy:
        """The mail on some topics, such that task k of the next stage can read its own."""


@contextmanager
def post_office() -> Iterator[Deliver]:
    """Whatever reads the mail must be computed or persisted inside this block."""
    if get_default_shuffle_method() != "disk":
        yield partial(deliver, shuffle)
        return
    parent = dask.config.get("temporary-directory", None)
    if parent:
        Path(parent).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sklearn-fof-", dir=parent) as folder:
        yield partial(deliver, partial(through_files, Path(folder)))


def deliver(
    carry: Callable[[Lazy, int], Lazy], mail: Lazy, n_receivers: int, *topics: Topic
) -> Lazy:
    if n_receivers == 1 or mail.npartitions == 1:
        return pool(mail, *topics)
    return carry(select(mail, *topics), n_receivers)


def shuffle(mail: Lazy, n_receivers: int) -> Lazy:
    # Unlike Dask's `shuffle`, which hashes, this puts receiver k in partition k.
    return mail.set_index("receiver", divisions=list(range(n_receivers + 1)), drop=False)


def through_files(folder: Path, mail: Lazy, n_receivers: int) -> Lazy:
    stem = folder / uuid.uuid4().hex
    meta = pd.DataFrame(np.empty((0, len(HEADS) + 3), np.int64))
    slips = run(partial(stash, stem), mail.npartitions, mail, meta=meta).compute().to_numpy()
    return run(partial(collect, stem, slips), n_receivers, meta=pack(0, []))


def stash(stem: Path, k: int, mail: pd.DataFrame) -> pd.DataFrame:
    """Write the parcels to a file. The slip of each has its heads, file, offset and size."""
    contents = parcels(mail, np.arange(len(mail)))
    with open(f"{stem}-{k}", "wb") as file:
        file.writelines(part.data for part in contents)
    sizes = np.array([len(part) for part in contents], np.int64)
    places = np.full(len(mail), k), np.cumsum(sizes) - sizes, sizes
    return pd.DataFrame(np.column_stack([mail[HEADS].to_numpy(), *places]))


def collect(stem: Path, slips: np.ndarray, k: int) -> pd.DataFrame:
    heads, places = np.hsplit(slips[slips[:, HEADS.index("receiver")] == k], [len(HEADS)])
    contents = [
        np.fromfile(f"{stem}-{file}", np.uint8, size, offset=at) for file, at, size in places
    ]
    return as_mail(heads, contents)

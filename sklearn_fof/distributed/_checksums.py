"""Make sure that a Dask input is the same each time that it is read.

Passes over the input identify a row only by its index, but a data frame that was merged or shuffled
may give its rows in another order at each read. So the first pass records a checksum of each chunk,
and every later pass checks the chunk against that checksum.

The arrays must be chunked along the rows only. A *block* is the NumPy array that holds one chunk.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import dask
import dask.array as da
import numpy as np

from .._validation.arrays import zero_unused_non_finite
from ._inputs import delayed_per_chunk, rows_changed_error

Result = TypeVar("Result")


def checksum(block: np.ndarray) -> int:
    """Return the CRC-32 of a block's bytes, taken in C order."""
    return zlib.crc32(np.ascontiguousarray(block).data)


def with_checksums(array: da.Array, name: str, checksums: np.ndarray) -> da.Array:
    """Return the array, such that chunk k fails to load unless its checksum is ``checksums[k]``.

    ``name`` is what the error calls the input.
    """
    meta = np.empty((0,) * array.ndim, array.dtype)
    return array.map_blocks(compare_checksum, input_name=name, checksums=checksums, meta=meta)


def compare_checksum(
    block: np.ndarray, input_name: str, checksums: np.ndarray, block_id: tuple[int, ...]
) -> np.ndarray:
    """Return the block if it has the checksum of its chunk, which Dask names in ``block_id``."""
    if checksum(block) != checksums[block_id[0]]:
        raise rows_changed_error(input_name)
    return block


def scan_and_checksum(
    scan: Callable[..., Result], inputs: dict[str, da.Array]
) -> tuple[list[Result], dict[str, da.Array]]:
    """Make the first pass: run ``scan`` on each row chunk, and take checksums in the same read.

    The ``inputs`` must have the same row chunks. ``scan(chunk, blocks)`` gets a chunk's number,
    and a dict with that block of each input. Return its result for each chunk, and the inputs as
    arrays that compare their checksums whenever they are read again.
    """
    names = list(inputs)
    # Each delayed task gets its chunk's number, and then that block of each input.
    tasks = delayed_per_chunk(partial(scan_and_checksum_chunk, scan, names), *inputs.values())
    results, checksums_by_chunk = zip(*dask.compute(*tasks), strict=True)
    checksums_by_input = zip(names, np.array(checksums_by_chunk, np.int64).T, strict=True)
    return list(results), {
        name: with_checksums(inputs[name], name, checksums)
        for name, checksums in checksums_by_input
    }


def scan_and_checksum_chunk(
    scan: Callable[..., Result], names: list[str], chunk: int, *blocks: np.ndarray
) -> tuple[Result, list[int]]:
    """Return the result of ``scan`` on one chunk's named blocks, and the checksum of each block."""
    return scan(chunk, dict(zip(names, blocks, strict=True))), list(map(checksum, blocks))


def zero_non_finite(array: da.Array) -> da.Array:
    """Return the array with zeros in place of NaN and infinity.

    The first pass must already have shown that such values are all in rows that the caller ignores.
    """
    return array.map_blocks(zero_non_finite_block, meta=np.empty((0,) * array.ndim, array.dtype))


def zero_non_finite_block(block: np.ndarray) -> np.ndarray:
    """Return a block with zeros in place of NaN and infinity, without changing the one given."""
    # The helper replaces values only in the rows where ``used`` is False, which here is all rows.
    return zero_unused_non_finite(block, used=np.zeros(len(block), bool))

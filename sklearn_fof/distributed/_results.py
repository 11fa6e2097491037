"""Build the Dask arrays that hold results, working around Dask's faults with empty chunks.

On an array with empty chunks, Dask's ``argmax`` and ``max(axis=0)`` fail. Worse, if the array has
only one row, an operator such as ``==`` repeats that row once for each chunk, empty or not.
``map_blocks`` does not repeat it, so the functions here use ``map_blocks`` in place of operators.
"""

import operator

import dask.array as da
import numpy as np

from ._inputs import chunk_starts


def equals(column: da.Array, value: int) -> da.Array:
    """Return ``column == value`` for a 1-D array that may have empty chunks."""
    return column.map_blocks(operator.eq, value, meta=np.empty(0, bool))


def flatnonzero(mask: da.Array) -> da.Array:
    """Return the indices at which a 1-D mask is true, sorted, in chunks of unknown sizes."""
    # To Dask, a size of NaN is unknown, and ``meta`` gives the type of the result.
    chunks, meta = ((np.nan,) * mask.npartitions,), np.empty(0, np.int64)
    return mask.map_blocks(flatnonzero_block, starts=chunk_starts(mask), chunks=chunks, meta=meta)


def flatnonzero_block(
    mask: np.ndarray, starts: np.ndarray, block_id: tuple[int, ...]
) -> np.ndarray:
    """Return the indices, in the whole array, at which one chunk of a mask is true.

    ``starts`` has the first index of each chunk. Dask gives this chunk's number in ``block_id``.
    """
    return np.flatnonzero(mask) + starts[block_id[0]]


def without_empty_chunks(array: da.Array) -> da.Array:
    """Return the array without its empty row chunks. An array with no rows keeps one chunk."""
    return array.blocks[np.flatnonzero(array.chunks[0]).tolist() or [0]]

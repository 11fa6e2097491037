"""Make the Dask arrays that hold results, in spite of empty chunks.

On those, Dask's ``argmax`` and ``max(axis=0)`` fail. Worse, its operators broadcast an axis of
length 1 over all of its chunks, and so repeat a single row. ``map_blocks`` does not.
"""

import operator

import dask.array as da
import numpy as np

from ._inputs import row_starts


def equals(column: da.Array, value: int) -> da.Array:
    return column.map_blocks(operator.eq, value, meta=np.empty(0, bool))


def true_rows(mask: da.Array) -> da.Array:
    """As ``flatnonzero``, in chunks of unknown sizes."""
    chunks, meta = ((np.nan,) * mask.npartitions,), np.empty(0, np.int64)
    return mask.map_blocks(rows_in_block, starts=row_starts(mask), chunks=chunks, meta=meta)


def rows_in_block(mask: np.ndarray, starts: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
    return np.flatnonzero(mask) + starts[block_id[0]]


def without_empty_chunks(array: da.Array) -> da.Array:
    """An array with no rows keeps one chunk."""
    return array.blocks[np.flatnonzero(array.chunks[0]).tolist() or [0]]

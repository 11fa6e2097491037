"""Convert the inputs of a clustering on Dask to Dask arrays with known, matching row chunks.

A *chunk* is a range of rows of a Dask array, and a *block* is the array in memory that holds one
chunk. The input may not fit in memory, so each block is converted and checked as it loads.
Throughout, ``name`` is what error messages call the input.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._validation.arrays import check_column, read_points
from .._validation.conversion import as_array, as_floats, is_dask
from .._validation.errors import InvalidInput
from .._validation.tables import as_matrix, field_names
from .._validation.types import UserInput

# A lazy frame or series, and one partition of it in memory.
DaskFrame: TypeAlias = dd.DataFrame | dd.Series
Partition: TypeAlias = pd.DataFrame | pd.Series


def rows_changed_error(name: str) -> InvalidInput:
    """Return the error for an input whose rows differ from one read to the next."""
    return InvalidInput(
        f"{name} has other rows, or rows in another order, each time that it is read, as a frame "
        f"may after a merge or a shuffle. Call persist() on it first, and take {name} and any "
        "other columns from the result."
    )


def frame_to_array(
    frame: DaskFrame, name: str, convert: Callable[..., np.ndarray], meta: np.ndarray
) -> da.Array:
    """Return a frame or series as a Dask array with known chunks. This reads it, to count rows.

    ``convert`` turns a partition into a block, which has the dtype and the columns of the empty
    array ``meta``. Empty partitions are dropped, unless all are empty.
    """
    columns = (
        frame.dtypes.items() if isinstance(frame, dd.DataFrame) else [(frame.name, frame.dtype)]
    )
    for key, dtype in columns:
        if isinstance(dtype, pd.StringDtype):
            raise InvalidInput(
                f"Column {key!r} of {name} holds strings, which Dask makes of any column of dtype "
                "object. Give it a proper dtype before Dask sees it, with pandas's infer_objects() "
                "or astype(), or set Dask's 'dataframe.convert-string' to False."
            )
    # Dask's optimiser may fuse the partitions differently for each computation, which would make
    # their row counts, ``lengths``, wrong. Converting to delayed values first prevents that.
    partitions, load = frame.to_delayed(), dask.delayed(convert)
    lengths = dask.compute(*map(dask.delayed(len), partitions))
    blocks = [
        da.from_delayed(load(partition), (length, *meta.shape[1:]), meta=meta)
        for partition, length in zip(partitions, lengths, strict=True)
    ]
    array = da.concatenate([block for block in blocks if len(block)] or blocks)
    return with_length_checks(array, name)


def with_length_checks(array: da.Array, name: str) -> da.Array:
    """Return the array, such that a chunk fails to load unless it has its stated number of rows."""
    meta = np.empty((0,) * array.ndim, array.dtype)
    # `map_blocks` would take a keyword called "name" for itself.
    return array.map_blocks(
        check_block_length, input_name=name, lengths=np.array(array.chunks[0]), meta=meta
    )


def check_block_length(
    block: UserInput, input_name: str, lengths: np.ndarray, block_id: tuple[int, ...]
) -> UserInput:
    """Return the block if it has the number of rows that ``lengths`` gives for its chunk.

    Dask supplies ``block_id``, which is the number of the chunk along each axis.
    """
    if len(block) != lengths[block_id[0]]:
        raise rows_changed_error(input_name)
    return block


def as_chunked(value: UserInput, name: str) -> da.Array:
    """Return any array or series as a Dask array with known chunks."""
    if isinstance(value, dd.Series):
        meta = series_to_numpy(dd.utils.make_meta(value))
        return frame_to_array(value, name, series_to_numpy, meta)
    if isinstance(value, da.Array):
        # Finding the chunk sizes changes an array in place, so it is done on a copy.
        known = value.copy().compute_chunk_sizes() if np.isnan(value.size) else value
        return with_length_checks(known, name) if known.ndim else known
    if is_dask(value):
        raise InvalidInput(f"{name} cannot be a Dask {type(value).__name__}; pass an array.")
    if hasattr(value, "chunks") and hasattr(value, "dtype") and hasattr(value, "ndim"):
        return da.from_array(value)  # This is a Zarr or HDF5 array. It is read a chunk at a time.
    array = as_array(value, name)
    # Dask cannot choose chunks for objects, whose size it does not know, so those get one chunk.
    return da.from_array(array, chunks=-1 if array.dtype == object else "auto")


def series_to_numpy(series: pd.Series) -> np.ndarray:
    """Return a series as a NumPy array, after inferring a better dtype if it holds objects."""
    return series.infer_objects().to_numpy()


def chunked_points(X: UserInput, name: str = "X") -> da.Array:
    """Return points as a 2-D Dask array of float32 or float64, whose chunks hold whole rows.

    The values are not checked for NaN or infinity.
    """
    if isinstance(X, dd.DataFrame):
        dtype = np.dtype(np.float32 if all(X.dtypes == np.float32) else np.float64)
        meta = np.empty((0, len(X.columns)), dtype)
        X = frame_to_array(X, name, partial(read_block, name=name, dtype=dtype), meta)
    elif not is_dask(X) and not hasattr(X, "chunks"):  # X is in memory.
        X = read_points(X, name)
    elif names := field_names(X):  # X is a structured array, whose fields become the columns.
        # Converting an empty array shows which float type the blocks will have.
        X, dtype = as_chunked(X, name), as_matrix(np.empty(0, X.dtype), name).dtype
        chunks, meta = (X.chunks[0], (len(names),)), np.empty((0, 0), dtype)
        X = X.map_blocks(read_block, name, dtype, new_axis=1, chunks=chunks, meta=meta)
    X = as_chunked(X, name)
    if X.ndim != 2 or not X.size:
        raise InvalidInput(
            f"{name} must be 2-D, with at least 1 sample and 1 feature; got shape {X.shape}."
        )
    dtype = as_floats(np.empty(0, X.dtype), name).dtype
    # Put all the columns, which are axis 1, in one chunk.
    return X.rechunk({1: -1}).map_blocks(read_block, name, dtype, meta=np.empty((0, 0), dtype))


def read_block(block: UserInput, name: str, dtype: np.dtype) -> np.ndarray:
    """Return a block of points as a 2-D array of ``dtype``, or raise if ``dtype`` is too narrow."""
    points = read_points(block, name, min_rows=0)
    if len(points) and points.itemsize > dtype.itemsize:
        raise InvalidInput(f"{name} is declared as {dtype}, but has a chunk of {points.dtype}.")
    return points.astype(dtype, copy=False)


def chunked_column(
    value: UserInput,
    name: str,
    X: da.Array,
    check: Callable[[Any, str, int], np.ndarray],
    dtype: DTypeLike,
) -> da.Array:
    """Return an input with one value for each row of ``X`` as a Dask array in the chunks of ``X``.

    As it loads, each block goes through ``check(block, name, n_rows)``, which must return an array
    of ``dtype``.
    """
    # `check_column` checks only that there is one value for each row, so it loads nothing.
    column = check_column(as_chunked(value, name), name, len(X)).rechunk(X.chunks[:1])
    return column.map_blocks(check_column_block, check, name, meta=np.empty(0, dtype))


def check_column_block(block: UserInput, check: Callable, name: str) -> np.ndarray:
    """Pass one block through the ``check`` of `chunked_column`, and return the result."""
    return check(block, name, len(block))


def chunk_starts(X: da.Array) -> np.ndarray:
    """Return the first row of each chunk, followed by the total number of rows."""
    return np.cumsum([0, *X.chunks[0]], dtype=np.int64)


def delayed_per_chunk(task: Callable[..., Any], *arrays: da.Array) -> list[Any]:
    """Return a delayed ``task(chunk, *blocks)`` for each row chunk of the ``arrays``.

    ``chunk`` is the chunk's number, and ``blocks`` has its block from each array. The task must not
    be a lambda or a local function: Dask cannot send one to a worker along with an HDF5 dataset.
    """
    call, blocks_by_array = dask.delayed(task), [array.to_delayed().ravel() for array in arrays]
    return [call(chunk, *blocks) for chunk, blocks in enumerate(zip(*blocks_by_array, strict=True))]


def sample_rows(chunk: int, n_rows: int, fraction: float) -> np.ndarray:
    """Return the indices, within a chunk, of a random ``fraction`` of its ``n_rows``, rounded up.

    A fraction above 1 gives all the rows. ``chunk``, the chunk's number, is the seed, so the sample
    is repeatable. Evenly spaced rows would not do, since their stride could match the period of
    points that lie on a lattice.
    """
    count = min(int(np.ceil(n_rows * fraction)), n_rows)
    return np.random.default_rng(chunk).choice(n_rows, count, replace=False)

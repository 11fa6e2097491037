"""Bring Dask inputs into one form: arrays with known, matching row chunks, checked as they load."""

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
from .._validation.conversion import as_array, as_floats, as_matrix, field_names, is_dask
from .._validation.errors import InvalidInput
from .._validation.types import UserInput

Lazy: TypeAlias = dd.DataFrame | dd.Series
Partition: TypeAlias = pd.DataFrame | pd.Series


def moved(name: str) -> InvalidInput:
    return InvalidInput(
        f"{name} has other rows, or rows in another order, each time that it is read, as a frame "
        f"may after a merge or a shuffle. Call persist() on it first, and take {name} and any "
        "other columns from the result."
    )


def from_frame(
    frame: Lazy, name: str, convert: Callable[..., np.ndarray], meta: np.ndarray
) -> da.Array:
    """A frame or series as an array, each of whose partitions has been through ``convert``."""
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
    # The optimiser fuses partitions anew for each question, so the plan is fixed as delayed parts.
    parts, load = frame.to_delayed(), dask.delayed(convert)
    lengths = dask.compute(*map(dask.delayed(len), parts))
    blocks = [
        da.from_delayed(load(part), (length, *meta.shape[1:]), meta=meta)
        for part, length in zip(parts, lengths, strict=True)
    ]
    return as_counted(da.concatenate([block for block in blocks if len(block)] or blocks), name)


def as_counted(array: da.Array, name: str) -> da.Array:
    """The same array, whose chunks fail to load unless they have the rows that were counted."""
    meta = np.empty((0,) * array.ndim, array.dtype)
    return array.map_blocks(
        compare_length, title=name, lengths=np.array(array.chunks[0]), meta=meta
    )


def compare_length(
    block: UserInput, title: str, lengths: np.ndarray, block_id: tuple[int, ...]
) -> UserInput:
    if len(block) != lengths[block_id[0]]:
        raise moved(title)
    return block


def as_chunked(value: UserInput, name: str) -> da.Array:
    """Any array or series as a Dask array with known chunks."""
    if isinstance(value, dd.Series):
        return from_frame(value, name, plain_series, plain_series(dd.utils.make_meta(value)))
    if isinstance(value, da.Array):
        # Finding the sizes changes an array in place.
        known = value.copy().compute_chunk_sizes() if np.isnan(value.size) else value
        return as_counted(known, name) if known.ndim else known
    if is_dask(value):
        raise InvalidInput(f"{name} cannot be a Dask {type(value).__name__}; pass an array.")
    if hasattr(value, "chunks") and hasattr(value, "dtype") and hasattr(value, "ndim"):
        return da.from_array(value)  # A Zarr or HDF5 array, which is read a chunk at a time.
    array = as_array(value, name)
    return da.from_array(array, chunks=-1 if array.dtype == object else "auto")


def plain_series(series: pd.Series) -> np.ndarray:
    """Without the extension types that an array cannot hold."""
    return series.infer_objects().to_numpy()


def chunked_points(X: UserInput, name: str = "X") -> da.Array:
    """Whole rows of float32 or float64, which may not be finite."""
    if isinstance(X, dd.DataFrame):
        dtype = np.dtype(np.float32 if all(X.dtypes == np.float32) else np.float64)
        meta = np.empty((0, len(X.columns)), dtype)
        X = from_frame(X, name, partial(read_block, name=name, dtype=dtype), meta)
    elif not is_dask(X) and not hasattr(X, "chunks"):
        X = read_points(X, name)
    elif names := field_names(X):
        X, dtype = as_chunked(X, name), as_matrix(np.empty(0, X.dtype), name).dtype
        chunks, meta = (X.chunks[0], (len(names),)), np.empty((0, 0), dtype)
        X = X.map_blocks(read_block, name, dtype, new_axis=1, chunks=chunks, meta=meta)
    X = as_chunked(X, name)
    if X.ndim != 2 or not X.size:
        raise InvalidInput(
            f"{name} must be 2-D, with at least 1 sample and 1 feature; got shape {X.shape}."
        )
    dtype = as_floats(np.empty(0, X.dtype), name).dtype
    return X.rechunk({1: -1}).map_blocks(read_block, name, dtype, meta=np.empty((0, 0), dtype))


def read_block(block: UserInput, name: str, dtype: np.dtype) -> np.ndarray:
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
    """One value for each row of ``X``, in its chunks, passed through ``check`` as they load."""
    column = check_column(as_chunked(value, name), name, len(X)).rechunk(X.chunks[:1])
    return column.map_blocks(check_values, check, name, meta=np.empty(0, dtype))


def check_values(block: UserInput, check: Callable, name: str) -> np.ndarray:
    return check(block, name, len(block))


def row_starts(X: da.Array) -> np.ndarray:
    """The first row of each chunk, and then the number of rows."""
    return np.cumsum([0, *X.chunks[0]], dtype=np.int64)


def on_chunks(task: Callable[..., Any], *arrays: da.Array) -> list[Any]:
    """``task(k, *blocks)`` for each row chunk k, as delayed values.

    No task may be a lambda or a local function: Dask cannot send one beside an HDF5 dataset.
    """
    call, blocks = dask.delayed(task), [array.to_delayed().ravel() for array in arrays]
    return [call(k, *chunk) for k, chunk in enumerate(zip(*blocks, strict=True))]


def sample_rows(k: int, n_rows: int, rate: float) -> np.ndarray:
    """Seeded rows of chunk k. A stride could fall in step with a lattice."""
    count = min(int(np.ceil(n_rows * rate)), n_rows)
    return np.random.default_rng(k).choice(n_rows, count, replace=False)

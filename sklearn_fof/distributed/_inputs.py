"""Bring Dask inputs into one form: arrays with known, matching row chunks, checked as they load."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from .._checks.arrays import check_column, check_points
from .._checks.conversion import as_array, as_floats, is_dask
from .._checks.errors import InvalidInput
from .._checks.types import Given


def as_chunked(value: Given, name: str) -> da.Array:
    """Any array or series as a Dask array with known chunks."""
    if isinstance(value, dd.Series):
        return value.to_dask_array(lengths=True)
    if isinstance(value, da.Array):
        # Finding the sizes changes an array in place.
        return value.copy().compute_chunk_sizes() if np.isnan(value.size) else value
    if is_dask(value):
        raise InvalidInput(f"{name} cannot be a Dask {type(value).__name__}; pass an array.")
    if hasattr(value, "chunks") and hasattr(value, "dtype") and hasattr(value, "ndim"):
        return da.from_array(value)  # A Zarr or HDF5 array, which is read a chunk at a time.
    array = as_array(value, name)
    return da.from_array(array, chunks=-1 if array.dtype == object else "auto")


def chunked_points(X: Given, name: str = "X") -> da.Array:
    """Whole rows of float32 or float64, whose values are checked when a chunk is computed."""
    if isinstance(X, dd.DataFrame):
        dtype = np.dtype(np.float32 if all(X.dtypes == np.float32) else np.float64)
        meta = pd.DataFrame(np.empty((0, len(X.columns)), dtype))
        lengths = X.map_partitions(len).compute()
        X = X.map_partitions(check_partition, name, dtype, meta=meta)
        X = X.to_dask_array(lengths=[int(length) for length in lengths])
    elif not is_dask(X) and not hasattr(X, "chunks"):
        X = check_points(X, name)
    X = as_chunked(X, name)
    if X.ndim != 2 or not X.size:
        raise InvalidInput(
            f"{name} must be 2-D, with at least 1 sample and 1 feature; got shape {X.shape}."
        )
    dtype = as_floats(np.empty(0, X.dtype), name).dtype
    return X.rechunk({1: -1}).map_blocks(check_block, name, dtype, meta=np.empty((0, 0), dtype))


def check_partition(frame: pd.DataFrame, name: str, dtype: np.dtype) -> pd.DataFrame:
    return pd.DataFrame(check_block(frame, name, dtype), copy=False)


def check_block(block: Given, name: str, dtype: np.dtype) -> np.ndarray:
    points = check_points(block, name, min_rows=0)
    if len(points) and points.itemsize > dtype.itemsize:
        raise InvalidInput(f"{name} is declared as {dtype}, but has a chunk of {points.dtype}.")
    return points.astype(dtype, copy=False)


def chunked_column(
    value: Given,
    name: str,
    X: da.Array,
    check: Callable[[Any, str, int], np.ndarray],
    dtype: DTypeLike,
) -> da.Array:
    """One value for each row of ``X``, in its chunks, passed through ``check`` as they load."""
    column = check_column(as_chunked(value, name), name, len(X)).rechunk(X.chunks[:1])
    return column.map_blocks(check_values, check, name, meta=np.empty(0, dtype))


def check_values(block: Given, check: Callable, name: str) -> np.ndarray:
    return check(block, name, len(block))


def row_starts(X: da.Array) -> np.ndarray:
    """The first row of each chunk, and then the number of rows."""
    return np.cumsum([0, *X.chunks[0]], dtype=np.int64)


def on_chunks(task: Callable[..., Any], *arrays: da.Array) -> list[Any]:
    """``task(k, *blocks)`` for each row chunk k, as delayed values."""
    call, blocks = dask.delayed(task), [array.to_delayed().ravel() for array in arrays]
    return [call(k, *chunk) for k, chunk in enumerate(zip(*blocks, strict=True))]


def sample_rows(k: int, n_rows: int, rate: float) -> np.ndarray:
    """Seeded rows of chunk k. A stride could fall in step with a lattice."""
    count = min(int(np.ceil(n_rows * rate)), n_rows)
    return np.random.default_rng(k).choice(n_rows, count, replace=False)

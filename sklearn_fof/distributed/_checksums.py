"""Make sure that an input is the same each time that it is read.

Rows are known by their positions alone, and a frame that was merged or shuffled may bring them
in another order at each read. So the first pass notes a checksum of each chunk, and every later
pass compares it.
"""

import zlib
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import dask
import dask.array as da
import numpy as np

from .._validation.arrays import zero_unused_non_finite
from ._inputs import moved, on_chunks

Result = TypeVar("Result")


def checksum(block: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(block).data)


def pin(array: da.Array, name: str, sums: np.ndarray) -> da.Array:
    """The same array, whose chunks fail to load unless they have these checksums."""
    return array.map_blocks(
        compare, title=name, sums=sums, meta=np.empty((0,) * array.ndim, array.dtype)
    )


def compare(
    block: np.ndarray, title: str, sums: np.ndarray, block_id: tuple[int, ...]
) -> np.ndarray:
    if checksum(block) != sums[block_id[0]]:
        raise moved(title)
    return block


def survey_and_pin(
    survey: Callable[..., Result], inputs: dict[str, da.Array]
) -> tuple[list[Result], dict[str, da.Array]]:
    """Run ``survey(k, blocks)`` on each row chunk k, and pin the inputs in the same read."""
    names = list(inputs)
    visits = on_chunks(partial(visit, survey, names), *inputs.values())
    results, sums = zip(*dask.compute(*visits), strict=True)
    columns = zip(names, np.array(sums, np.int64).T, strict=True)
    return list(results), {name: pin(inputs[name], name, column) for name, column in columns}


def visit(
    survey: Callable[..., Result], names: list[str], k: int, *blocks: np.ndarray
) -> tuple[Result, list[int]]:
    return survey(k, dict(zip(names, blocks, strict=True))), list(map(checksum, blocks))


def without_holes(array: da.Array) -> da.Array:
    """Zeros for what is not finite, once a survey has found it in no row that counts."""
    return array.map_blocks(fill_all_holes, meta=np.empty((0,) * array.ndim, array.dtype))


def fill_all_holes(block: np.ndarray) -> np.ndarray:
    return zero_unused_non_finite(block, np.zeros(len(block), bool))

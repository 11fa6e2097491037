"""The first pass over the input: each row's role, and where the points lie."""

from functools import partial
from typing import NamedTuple, Self

import dask
import dask.array as da
import numpy as np

from .._checks.arrays import check_mask, check_roles
from .._checks.types import Given
from .._engine.space import bounds
from .._kernels.routing import ATTACHABLE, IGNORED, LINKABLE
from ._inputs import chunked_column, on_chunks, sample_rows


def chunked_roles(linkable: Given, attachable: Given, X: da.Array) -> da.Array:
    masks = [
        None if mask is None else chunked_column(mask, name, X, check_mask, bool)
        for name, mask in {"linkable": linkable, "attachable": attachable}.items()
    ]
    everyone = da.full(len(X), LINKABLE, chunks=X.chunks[:1], dtype=np.int8)
    return da.map_blocks(assign_roles, everyone, *masks, meta=np.empty(0, np.int8))


def assign_roles(everyone: np.ndarray, linkable: Given, attachable: Given) -> np.ndarray:
    linking, attaching = check_roles(linkable, attachable, len(everyone))
    roles = everyone.copy()
    if linking is not None:
        roles[~linking] = IGNORED
    if attaching is not None:
        roles[attaching] = ATTACHABLE
    return roles


class Survey(NamedTuple):
    lowest: np.ndarray  # of the linkable points
    highest: np.ndarray
    n_linkable: int
    sample: np.ndarray  # of the points that have a role

    @classmethod
    def of(cls, X: da.Array, roles: da.Array, rate: float) -> Self:
        parts = dask.compute(*on_chunks(partial(survey_chunk, rate=rate), X, roles))
        lowest, highest, counts, samples = zip(*parts, strict=True)
        return cls(np.min(lowest, 0), np.max(highest, 0), sum(counts), np.concatenate(samples))


def survey_chunk(k: int, X: np.ndarray, roles: np.ndarray, rate: float) -> tuple:
    linking, rows = roles == LINKABLE, sample_rows(k, len(X), rate)
    linkable = X if linking.all() else X[linking]
    return *bounds(linkable), len(linkable), X[rows[roles[rows] != IGNORED]]

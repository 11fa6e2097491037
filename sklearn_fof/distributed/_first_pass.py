"""The first pass over the input: each row's role, and where the points lie."""

from functools import partial
from typing import NamedTuple, Self

import dask.array as da
import numpy as np

from .._geometry.box import column_bounds
from .._kernels.dask.tile_routing import ATTACHABLE, IGNORED, LINKABLE
from .._validation.arrays import check_finite, check_mask, check_roles
from .._validation.types import UserInput
from ._checksums import survey_and_pin, without_holes
from ._inputs import chunked_column, sample_rows

MASKS = "linkable", "attachable"


class Survey(NamedTuple):
    X: da.Array  # checked, and pinned like the roles
    roles: da.Array
    lowest: np.ndarray  # of the linkable points
    highest: np.ndarray
    n_linkable: int
    sample: np.ndarray  # of the points that have a role

    @classmethod
    def of(cls, X: da.Array, masks: dict[str, da.Array], rate: float) -> Self:
        parts, pinned = survey_and_pin(partial(survey_chunk, rate=rate), {"X": X, **masks})
        lowest, highest, counts, samples = zip(*parts, strict=True)
        everyone = da.full(len(X), LINKABLE, chunks=X.chunks[:1], dtype=np.int8)
        roles = da.map_blocks(
            assign_roles, everyone, *map(pinned.get, MASKS), meta=np.empty(0, np.int8)
        )
        extent = np.min(lowest, 0), np.max(highest, 0)
        return cls(without_holes(pinned["X"]), roles, *extent, sum(counts), np.concatenate(samples))


def chunked_masks(linkable: UserInput, attachable: UserInput, X: da.Array) -> dict[str, da.Array]:
    given = zip(MASKS, (linkable, attachable), strict=True)
    return {
        name: chunked_column(mask, name, X, check_mask, bool)
        for name, mask in given
        if mask is not None
    }


def assign_roles(everyone: np.ndarray, linkable: UserInput, attachable: UserInput) -> np.ndarray:
    linking, attaching = check_roles(linkable, attachable, len(everyone))
    roles = everyone.copy()
    if linking is not None:
        roles[~linking] = IGNORED
    if attaching is not None:
        roles[attaching] = ATTACHABLE
    return roles


def survey_chunk(k: int, blocks: dict[str, np.ndarray], rate: float) -> tuple:
    roles = assign_roles(np.full(len(blocks["X"]), LINKABLE, np.int8), *map(blocks.get, MASKS))
    X = check_finite(blocks["X"], "X", used=roles != IGNORED)
    linking, rows = roles == LINKABLE, sample_rows(k, len(X), rate)
    linkable = X if linking.all() else X[linking]
    return *column_bounds(linkable), len(linkable), X[rows[roles[rows] != IGNORED]]

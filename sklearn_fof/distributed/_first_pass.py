"""The first pass of a Dask fit: check the input, and find each row's role and where the points lie.

A row's *role* is one of three int8 codes. A point's *friends* are the points within the linking
length. A LINKABLE point links to its linkable friends. An ATTACHABLE one links nothing, but takes
the label of its nearest linkable friend, or is noise if it has none. An IGNORED one is noise, and
may hold NaN or infinity.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import dask.array as da
import numpy as np

from .._geometry.box import column_bounds
from .._kernels.dask.tile_routing import ATTACHABLE, IGNORED, LINKABLE
from .._validation.arrays import LINKABLE_ADVICE, check_finite, check_mask, check_roles
from .._validation.types import UserInput
from ._checksums import scan_and_checksum, zero_non_finite
from ._inputs import chunked_column, sample_rows

# The arguments of `fit` that set the roles, in the order that `assign_roles` takes them.
MASK_NAMES = "linkable", "attachable"


class FirstPass(NamedTuple):
    """What the first pass learns about the input.

    ``X`` and ``roles`` are lazy, and fail to load if the input has changed since that pass.
    """

    X: da.Array  # the checked points, with zeros for NaN and infinity in the ignored rows
    roles: da.Array  # one for each row, in the chunks of X
    lowest: np.ndarray  # the minimum of each feature over the linkable points; inf if none
    highest: np.ndarray  # the maximum of each feature over the linkable points; -inf if none
    n_linkable: int
    sample: np.ndarray  # a random sample of the points that are not ignored

    @classmethod
    def run(
        cls,
        X: da.Array,
        masks: dict[str, da.Array],
        sample_fraction: float,
        check_rows: Callable[[np.ndarray], None],
    ) -> Self:
        """Read the points and the masks once, and return what was learnt.

        ``masks`` comes from `chunked_masks`. The share ``sample_fraction`` of each chunk is drawn
        for the sample, before ignored rows are dropped from it. ``check_rows`` raises an error for
        points that the metric cannot take.
        """
        scan = partial(scan_chunk, sample_fraction=sample_fraction, check_rows=check_rows)
        # There is one result for each chunk. ``checked`` has the same inputs by name, as arrays
        # that compare each chunk with its checksum whenever they are read again.
        results, checked = scan_and_checksum(scan, {"X": X, **masks})
        lowest, highest, counts, samples = zip(*results, strict=True)
        all_linkable = da.full(len(X), LINKABLE, chunks=X.chunks[:1], dtype=np.int8)
        roles = da.map_blocks(
            assign_roles, all_linkable, *map(checked.get, MASK_NAMES), meta=np.empty(0, np.int8)
        )
        return cls(
            X=zero_non_finite(checked["X"]),
            roles=roles,
            lowest=np.min(lowest, axis=0),
            highest=np.max(highest, axis=0),
            n_linkable=sum(counts),
            sample=np.concatenate(samples),
        )


def chunked_masks(linkable: UserInput, attachable: UserInput, X: da.Array) -> dict[str, da.Array]:
    """Return the masks that are not None, by name, as boolean arrays in the chunks of ``X``."""
    given = zip(MASK_NAMES, (linkable, attachable), strict=True)
    return {
        name: chunked_column(mask, name, X, check=check_mask, dtype=bool)
        for name, mask in given
        if mask is not None
    }


def assign_roles(
    all_linkable: np.ndarray, linkable: UserInput, attachable: UserInput
) -> np.ndarray:
    """Return the role of each row of one chunk, given its masks, either of which may be None.

    ``all_linkable`` is filled with LINKABLE, and is not changed. It gives the chunk's length even
    if there is no mask.
    """
    # If ``linkable`` is None, every row that is not attachable is linkable. A row in both masks is
    # an error. ``is_linkable`` is None if all rows are linkable, and ``is_attachable`` is None if
    # no row is attachable.
    is_linkable, is_attachable = check_roles(linkable, attachable, len(all_linkable))
    roles = all_linkable.copy()
    if is_linkable is not None:
        roles[~is_linkable] = IGNORED
    if is_attachable is not None:
        roles[is_attachable] = ATTACHABLE
    return roles


def scan_chunk(
    chunk: int,
    blocks: dict[str, np.ndarray],
    sample_fraction: float,
    check_rows: Callable[[np.ndarray], None],
) -> tuple:
    """Check the chunk numbered ``chunk``, whose points and masks are in ``blocks`` by name.

    Return the minimum and the maximum of each feature over its linkable points, the number of
    those points, and a sample of its points that are not ignored.
    """
    roles = assign_roles(np.full(len(blocks["X"]), LINKABLE, np.int8), *map(blocks.get, MASK_NAMES))
    X = check_finite(blocks["X"], name="X", used=roles != IGNORED, advice=LINKABLE_ADVICE)
    check_rows(X)
    # The chunk's number seeds the random choice of rows.
    is_linkable, sampled = roles == LINKABLE, sample_rows(chunk, len(X), sample_fraction)
    X_linkable = X if is_linkable.all() else X[is_linkable]
    return *column_bounds(X_linkable), len(X_linkable), X[sampled[roles[sampled] != IGNORED]]

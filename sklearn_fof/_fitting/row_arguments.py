"""Check the arguments of a fit that have a value for each row of X.

- ``linkable`` masks the rows that form the groups, and ``attachable`` those that may only join one.
- ``must_link`` gives ids. Linkable rows with the same id must share a group.
- ``within`` gives ids too. The rows with one id form a *segment*, and have no friends outside it. A
  row with no id takes no part, whatever the masks say.
- ``length_scale`` gives each row a factor on its linking length.
"""

from typing import NamedTuple

import numpy as np

from .._index.rows import RowMetadata
from .._validation.arrays import check_length_scales, check_roles, used_rows
from .._validation.ids import check_ids
from .._validation.types import UserInput


class CheckedRows(NamedTuple):
    """The part that each row takes in a fit."""

    linkable: np.ndarray | None  # This is a mask, or None if all rows are linkable.
    attachable: np.ndarray | None  # This is a mask, or None if no row is attachable.
    used: np.ndarray | None  # This is the union of the two, or None if it holds all rows.
    metadata: RowMetadata  # This holds each row's segment and length scale, if it has them.
    segment_ids: np.ndarray | None  # This is the user's id for each segment.


class RowArguments(NamedTuple):
    """The five arguments as the user gave them. Each is None if it was not given."""

    linkable: UserInput = None
    attachable: UserInput = None
    must_link: UserInput = None
    within: UserInput = None
    length_scale: UserInput = None

    def check(self, n_rows: int) -> CheckedRows:
        """Check all the arguments except ``must_link``, which does not decide who takes part."""
        linkable, attachable = check_roles(self.linkable, self.attachable, n_rows)
        segments = segment_ids = length_scales = None
        if self.within is not None:
            segments, segment_ids = check_ids(self.within, "within", n_rows, warn_of_negatives=True)
            if segments.min(initial=0) < 0:
                has_id = segments >= 0
                linkable = has_id if linkable is None else linkable & has_id
                attachable = None if attachable is None else attachable & has_id
        used = used_rows(linkable, attachable)
        if self.length_scale is not None:
            length_scales = check_length_scales(self.length_scale, "length_scale", n_rows, used)
        metadata = RowMetadata(segments, length_scales)
        return CheckedRows(linkable, attachable, used, metadata, segment_ids)


def given(**arguments: UserInput) -> dict[str, UserInput]:
    """Return the arguments that are not None, for a method that a subclass may define without."""
    return {name: value for name, value in arguments.items() if value is not None}

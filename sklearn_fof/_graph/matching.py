"""Match the groups of two labellings of the same rows, one to one, by the rows that they share.

In each labelling, the groups are numbered from 0 without gaps, and -1 is noise.
"""

import numpy as np

from .._runtime import kernels
from .._runtime.parallel import batches
from .segments import ROWS_PER_CALL

# A 64-bit sort key holds two numbers, of which the second has this many bits.
LOW_BITS = 32


def match_groups(old: np.ndarray, new: np.ndarray, n_old: int, n_new: int) -> np.ndarray:
    """Return the old group that each new group is matched with, or -1 if there is none.

    ``old`` and ``new`` give the two groups of each row. The pairs of groups that share a row are
    taken in falling order of the rows shared, and are matched if both groups are still free. Ties
    go to the lower old group, and then to the lower new one.
    """
    keys = ((old.astype(np.int64) << LOW_BITS) + new)[(old >= 0) & (new >= 0)]
    keys.sort()
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    n_shared = np.diff(starts, append=len(keys))
    # Each pair's position is part of its sort key, so ties keep the order of the groups.
    order = np.arange(len(starts), dtype=np.int64) - (n_shared.astype(np.int64) << LOW_BITS)
    order.sort()
    pairs = keys[starts[order & (2**LOW_BITS - 1)]]
    partners, is_taken = np.full(n_new, -1, np.int32), np.zeros(n_old, bool)
    for start, stop in batches(len(pairs), ROWS_PER_CALL):
        some = pairs[start:stop]
        # The cast keeps only the low bits, which hold the new group.
        ends = some.astype(np.int32), (some >> LOW_BITS).astype(np.int32)
        kernels.matching.match_greedily(*ends, partners, is_taken)
    return partners

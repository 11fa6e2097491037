"""Describe the columns of some rows of codes, for the filters of the Hamming distance.

A *code* is an integer that stands for a value, and MISSING differs from no other code. The distance
of two rows is the sum of the *shares* of the columns in which they differ. Without weights, each
share is 1 over the number of columns. Rows within the linking length are *friends*.

A filter may ignore any column, since that can only hide differences. So what is found here decides
a filter's speed, and never which friends it lists. Codes are hashed to N_BINS *bins*, of which the
first holds MISSING alone.
"""

import numpy as np

from ..._kernels.distance.codes import MISSING
from ..._kernels.filters.block_hash import N_BINS
from ..._runtime import kernels
from ..._runtime.fork import cached_property
from ..._runtime.kernels import as_contiguous
from ..._runtime.parallel import BATCH_SIZE, batches
from .. import cost_model
from ..filtered.exact_distance import MARGIN

# A length is raised by this much, to cover a distance that underflows.
TINY = 1e-300

# The multipliers to choose from for the hash. The first is 2**64 over the golden ratio, which
# spreads consecutive codes evenly. They are viewed as signed, since Pythran takes no larger scalar.
MULTIPLIERS = np.cumprod(np.full(16, 0x9E3779B97F4A7C15, np.uint64)).view(np.int64)

# The multiplier is chosen on about this many codes.
SAMPLED_CODES = 4096


class CodeColumns:
    """The frequencies of the values in each column of ``points``.

    Attributes
    ----------
    shares : ndarray of shape (n_features,)
        What a difference in each column adds to the distance. A column in which that is 0 must
        hold only MISSING, in the queries too.
    bin_multiplier : int64
        The multiplier of the hash that gives a code its bin.
    missing_shares : ndarray of shape (n_features,)
        The share of the rows that lack each column.
    frequencies : ndarray of shape (n_features, N_BINS - 1)
        The share of each column's known values that is in each of the other bins.
    information : ndarray of shape (n_features,)
        Minus the logarithm of the chance that two known values of a column are in the same bin.
    informative : ndarray of int32
        The columns with values in several bins. Those that add most to a distance come first.
    """

    def __init__(self, points: np.ndarray, shares: np.ndarray, may_be_missing: bool) -> None:
        self.shares, self.may_be_missing = shares, may_be_missing
        step = len(points) // cost_model.COLUMN_SAMPLE + 1
        sample = as_contiguous(points[::step])
        self.bin_multiplier = choose_multiplier(sample[:, : len(shares)])
        counts = count_bins(sample, self.bin_multiplier, len(shares))
        # A sample cannot show that a column is constant, or that none of its values is missing.
        if step > 1 and (may_be_missing or np.any(np.count_nonzero(counts, axis=1) < 2)):
            counts = count_bins(points, self.bin_multiplier, len(shares))
        known = counts[:, MISSING + 1 :]
        n_known = known.sum(axis=1)
        self.missing_shares = counts[:, MISSING] / (counts[:, MISSING] + n_known)
        self.frequencies = known / np.maximum(n_known, 1)[:, None]
        chance_of_equal = np.where(n_known, np.square(self.frequencies).sum(axis=1), 1)
        self.information = -np.log(chance_of_equal)
        mean_terms = shares * (1 - chance_of_equal) * (1 - self.missing_shares) ** 2
        order = np.argsort(-mean_terms, kind="stable").astype(np.int32)
        self.informative = order[mean_terms[order] > 0]

    @staticmethod
    def loosened(lengths: np.ndarray) -> np.ndarray:
        """Return, for each length, a bound on the sum of the shares in which friends differ."""
        return np.minimum(lengths, 1) * (1 + MARGIN) + TINY

    @cached_property
    def least_sums(self) -> np.ndarray:
        """Item k is the least distance of two rows that differ in k + 1 columns with a share."""
        return np.cumsum(np.sort(self.shares[self.shares > 0]))

    def max_differences(self, lengths: np.ndarray) -> np.ndarray:
        """Return, for each length, the most columns in which friends can differ, as int32."""
        n_counted = np.searchsorted(self.least_sums, self.loosened(lengths), side="right")
        return n_counted.astype(np.int32)


def choose_multiplier(codes: np.ndarray) -> np.int64:
    """Return the multiplier under which a sample of the codes falls into the most bins."""
    places = np.linspace(0, codes.size - 1, min(codes.size, SAMPLED_CODES)).astype(np.intp)
    values = np.unique(codes.flat[places])[:, None]
    best, most_bins = MULTIPLIERS[0], 0
    for multiplier in MULTIPLIERS:
        n_bins = int(np.count_nonzero(count_bins(as_contiguous(values), multiplier, n_features=1)))
        if n_bins > most_bins:
            best, most_bins = multiplier, n_bins
        if n_bins >= min(len(values), N_BINS // 2):  # More bins would gain little.
            break
    return best


def count_bins(points: np.ndarray, multiplier: np.int64, n_features: int) -> np.ndarray:
    """Return the number of rows in each bin of each column, with shape (n_features, N_BINS)."""
    counts = np.zeros((n_features, N_BINS), np.int32)
    for start, stop in batches(len(points), 32 * BATCH_SIZE // n_features + 1):
        kernels.block_hash.count_bins(points[start:stop], multiplier, counts)
    return counts

"""Decide which points are *core*: those whose neighbours weigh at least ``min_samples`` together.

A sum of floats depends on the order of its terms, and so would depend on the search structure and
on the number of threads. Here a point is core if the exact sum, rounded once to the type of the
weights, reaches ``min_samples``. That is what `math.fsum` would say.

Sums of integers are exact in any order. So each weight is written in a large base, and the index
adds up one *digit* of all the weights at a time, starting with the most significant. The first
digit settles every point whose sum is not very near ``min_samples``. Further digits, which integer
weights do not have, are added up only for the points that are still undecided.
"""

import math
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._index.rows import NO_MAX_COUNT, PLAIN_COUNT, CountOptions
from ..._runtime.parallel import batches

# ``count(max_count, options)`` adds up the multiplicities of each point's neighbours, which are 1
# by default. Once a sum has reached ``max_count``, it may leave out the remaining neighbours.
CountFunction: TypeAlias = Callable[[int, CountOptions], np.ndarray]

# The digits of all the weights together must be below 2 to this power, as `CountOptions` requires.
SUM_BITS = 60

# Digits are computed for this many weights at a time, so that the steps stay in the cache.
VALUES_IN_CACHE = 1 << 14


class CoreMasks(NamedTuple):
    """Masks of the core points, and of the others that may have a core point as a neighbour."""

    is_core: np.ndarray
    may_be_border: np.ndarray


def find_core_points(
    count: CountFunction,
    n_points: int,
    min_samples: int,
    weights: np.ndarray | None,
    counts_self: bool,
) -> CoreMasks:
    """Find the core points. ``counts_self`` promises that every point is its own neighbour."""
    if counts_self and (1 if weights is None else float(weights.min())) >= min_samples:
        return CoreMasks(np.ones(n_points, bool), np.zeros(n_points, bool))
    if weights is not None:
        return find_by_weights(count, min_samples, weights, counts_self)
    counts = count(min(min_samples, n_points + 1), PLAIN_COUNT)
    is_core = counts >= min(min_samples, n_points + 1)
    return CoreMasks(is_core, ~is_core & (counts > counts_self))


def find_by_weights(
    count: CountFunction, min_samples: int, weights: np.ndarray, counts_self: bool
) -> CoreMasks:
    """Find the core points by exact sums of finite weights, which are not all 0."""
    n_points, target = len(weights), lowest_sum_that_reaches(min_samples, weights.dtype)
    # A weight that outweighs the target and all negative weights decides as much as any larger one.
    lowest = min(float(weights.min()), 0.0)
    remainders = np.minimum(weights, 2 * (float(target) - n_points * lowest), dtype=np.float64)
    largest = max(float(remainders.max()), -lowest)
    if target > n_points * Fraction(largest):
        return CoreMasks(*np.zeros((2, n_points), bool))

    # The current digit counts units of 2**exponent. A point's margin is how many such units its sum
    # is above the target, by their digits so far. The later digits of both are in ``remainders``
    # and ``target``.
    digit_bits = SUM_BITS - n_points.bit_length()
    exponent = math.frexp(largest)[1] - digit_bits
    digits, target_digit, target = next_digits(remainders, target, exponent)
    at_least, at_most = margins_that_decide(remainders, target)
    if not lowest:
        # A sum has at most one remainder for each of its terms. If it is below the target, fewer
        # than sqrt(n) of its terms are above target / sqrt(n). That gives a tighter bound.
        small = target_digit // math.isqrt(n_points) + 1
        at_most = max(at_most, -int(np.count_nonzero(digits < small)) - math.isqrt(n_points) - 1)
    # A sum that has reached this stays high enough, whatever negative weights are still to come.
    max_count = target_digit + at_least - (int(digits.clip(max=0).sum()) if lowest else 0)
    is_enough_alone = digits >= max_count if counts_self else np.zeros(n_points, bool)
    sums = count(
        max_count, CountOptions(digits, is_enough_alone if is_enough_alone.any() else None)
    )
    is_core = (sums >= target_digit + at_least) | is_enough_alone
    undecided = np.flatnonzero(~is_core & (sums > target_digit + at_most))
    margins = sums[undecided] - target_digit
    # A core neighbour shows in a point's sum, unless it weighs nothing or others cancel it.
    has_neighbors = sums > digits if counts_self and not lowest else np.True_
    is_weightless = digits == 0

    while len(undecided):
        exponent -= digit_bits
        digits, target_digit, target = next_digits(remainders, target, exponent)
        margins = (margins << digit_bits) - target_digit
        if digits.any():
            is_skipped = np.ones(n_points, bool)
            is_skipped[undecided] = False
            margins += count(NO_MAX_COUNT, CountOptions(digits, is_skipped))[undecided]
        at_least, at_most = margins_that_decide(remainders, target)
        is_core[undecided[margins >= at_least]] = True
        remains = (at_most < margins) & (margins < at_least)
        undecided, margins = undecided[remains], margins[remains]
    return CoreMasks(is_core, ~is_core & (has_neighbors | (is_core & is_weightless).any()))


def lowest_sum_that_reaches(min_samples: int, dtype: np.dtype) -> Fraction:
    """Return the number half-way between ``min_samples`` and the float below it, in ``dtype``."""
    upper = dtype.type(min(min_samples, float(np.finfo(dtype).max), sys.float_info.max / 4))
    lower = np.nextafter(upper, dtype.type(0))
    return (Fraction(float(upper)) + Fraction(float(lower))) / 2


def next_digits(
    remainders: np.ndarray, target: Fraction, exponent: int
) -> tuple[np.ndarray, int, Fraction]:
    """Remove all whole units of ``2**exponent`` from the remainders, in place, and from the target.

    Return the number taken from each remainder, the number taken from the target, and the rest of
    the target. No step rounds, since each remainder only loses its leading bits.
    """
    digits = np.empty(len(remainders), np.int64)
    with np.errstate(under="ignore"):
        for part in (slice(*batch) for batch in batches(len(digits), VALUES_IN_CACHE)):
            digits[part] = whole = np.trunc(np.ldexp(remainders[part], -exponent))
            remainders[part] -= np.ldexp(whole, exponent)
    return digits, *divmod(target, Fraction(2) ** exponent)


def margins_that_decide(remainders: np.ndarray, target: Fraction) -> tuple[int, int]:
    """Return the least margin that proves a point core, and the greatest that proves it not.

    Each remainder, like the rest of the target, can change a margin by less than one unit.
    """
    n_positive, n_negative = (
        int(np.count_nonzero(is_so)) for is_so in (remainders > 0, remainders < 0)
    )
    return n_negative + (target > 0), -n_positive - (not n_positive and not target)

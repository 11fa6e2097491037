"""Choose how to link some points, by trying each way on a sample.

Costs are counts of work, priced in nanoseconds of one core. No clock is read, so the same points
always get the same plan. A plan changes the time, and never an exact label.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime.parallel import batches
from .filtered.exact_distance import ExactDistance
from .filters.base import FilterFactory
from .filters.gemm import PER_PRODUCT, PER_TERM
from .rows import PreparedRows, contiguous_rows

# A trial may take about this share of the work that it might save.
TRIAL_SHARE = 0.04

# Below this many nanoseconds, no trial would pay.
TRIFLE = 2e6

MAX_SAMPLE = 1024
MAX_CROSS_PAIRS_PER_POINT = 6
TREE_MAX_LENGTH_GROWTH = 1.45

# For so few points, any sieve is quicker than choosing one.
FEW_POINTS = 400

# In so few dimensions, no sieve beats a tree.
FEW_AXES = 4

# Nanoseconds: to pass a pair on, and to read one coordinate in a walk or in building a tree.
PER_PAIR = 4.0
PER_COORDINATE = 0.3
PER_BUILD = 6.0
PER_SEARCH = 0.5  # for a coordinate in a search for the nearest, which is not vectorised

TRIAL_QUERIES = 32

# No sieve of dense rows is cheaper.
LEAST_PER_PAIR = PER_PRODUCT + 10 * PER_TERM


class Plan(NamedTuple):
    design: FilterFactory
    cost: float
    tightest: FilterFactory
    friends: float  # about how many each point has


def sample_of(n_rows: int, size: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(n_rows, min(size, n_rows), replace=False))


def plan_sieve(
    designs: list[FilterFactory], formula: ExactDistance, data: PreparedRows, length: float
) -> Plan:
    """Pairs that pass the tightest sieve are taken for friends, few of which need the formula."""
    n = data.shape[0]
    if n <= FEW_POINTS:
        return Plan(designs[0], TRIFLE, designs[0], 0)
    sample = contiguous_rows(data, sample_of(n, min(n // 32 + 24, MAX_SAMPLE)))
    size, n_pairs = sample.shape[0], n * (n - 1) / 2
    zoom = n_pairs / max(size * (size - 1) / 2, 1)
    best, least, friends = designs[0], math.inf, 0
    for tried, design in enumerate(designs, 1):
        sieve = design(sample, length)
        cost = n_pairs * sieve.per_pair + n * sieve.per_row
        if cost < least:
            passed = sum(
                len(pairs)
                for span in batches(size, sieve.batch)
                for pairs in sieve.self_candidates(*span)
            )
            friends = passed if design is designs[0] else friends
            wasted = max(passed - friends, 0) * formula.cost(data)
            cost += zoom * (sieve.visits * sieve.per_visit + passed * PER_PAIR + wasted)
        if cost < least:
            best, least = design, cost
        if least < TRIFLE * tried:
            break
    return Plan(best, least, designs[0], 2 * friends * zoom / n)


def tree_wins(
    trial: Callable[[np.ndarray], float], shape: tuple[int, ...], rival: Callable[[], float]
) -> bool:
    """Whether a tree beats a rival's cost. ``trial(rows)`` links those rows, and gives its cost.

    Ever larger samples show how fast the cost grows. A sample is sparser than the whole, so this
    errs against the tree, and by less the more there is to lose.
    """
    n, n_axes = shape
    if n_axes <= FEW_AXES:
        return True
    least = n * n / 2 * LEAST_PER_PAIR
    if n * n / 2 * n_axes * PER_COORDINATE < TRIFLE / 8:
        return True
    size, before = min(n // 64 + 64, 512), 0.0
    first_cost = TRIFLE / 4 + size * size / 2 * n_axes * PER_COORDINATE
    if n <= FEW_POINTS or (least < 8 * first_cost and rival() < 8 * first_cost):
        return False
    while True:
        cost = trial(sample_of(n, size)) + 1
        power = min(max(math.log(cost / before, 3), 1), 2) if before else 2
        guess = cost * (n / size) ** power + n * n_axes * PER_BUILD
        if guess < least or guess < rival() / 2:
            return True
        if 3 * size >= n or cost * 3**power > TRIAL_SHARE * rival():
            return guess < rival()
        size, before = 3 * size, cost


def tree_finds_sooner(
    search: Callable[[np.ndarray], int],
    n_queries: int,
    shape: tuple[int, ...],
    rival: Callable[[], float],
) -> bool:
    """For a tree that has won at linking, where it can skip whole groups. Here it cannot.

    ``search(rows)`` finds the nearest to those queries, and gives its work. ``rival`` gives a
    sieve's cost of linking, which pairs each point with half of the others.
    """
    n, n_axes = shape
    if n_axes <= FEW_AXES or n_queries <= TRIAL_QUERIES:
        return True
    cost = search(sample_of(n_queries, TRIAL_QUERIES)) / TRIAL_QUERIES * PER_SEARCH
    return cost < n * LEAST_PER_PAIR or cost < 2 * rival() / n

"""Choose one member to represent each group: the medoid, or the member with the highest priority.

A group's *medoid* is the member with the least sum of distances to the other members. Only groups
of two or more are handled here. Their members are numbered group by group, and within each group in
the order of their rows. So group g has the *points* from ``starts[g]`` up to ``starts[g + 1]``, and
a tie goes to the lowest point.

A small group's medoid is found from the distances of all its pairs. A large one's is approximated
by correlated sequential halving (Baharav and Tse 2019). All its *candidates* are measured against
the same few random *references* from the group, and the worst are dropped. That is repeated with
more references, until so few candidates are left that they can be measured against all members.

The work is split between threads in a way that does not depend on their number.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._graph.segments import split_by_total
from .._runtime.parallel import BATCH_SIZE, Workers, batches

# Returns the distance of each pair of points, given an int32 array of shape (n_pairs, 2).
PairDistances: TypeAlias = Callable[[np.ndarray], np.ndarray]

# The medoid of a group with at most this many members is exact.
MAX_EXACT_SIZE = 256

# In a larger group, the first round has this many references. Each round keeps one in so many of
# the candidates, and the next has twice as many references. The last has at most so many left.
FIRST_REFERENCES = 16
CANDIDATES_PER_SURVIVOR = 4
FINAL_CANDIDATES = 8

# Sums of distances count as tied if they differ by less than this share, which rounding can cause.
TIE_TOLERANCE = 1e-12

# One task measures about this many pairs.
PAIRS_PER_TASK = BATCH_SIZE // 4


def first_of_each(is_chosen: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the first chosen point of each group. Every group must have one."""
    chosen = np.flatnonzero(is_chosen)
    return chosen[np.searchsorted(chosen, starts[:-1])]


def first_of_highest(values: np.ndarray, is_known: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the first point of each group with its highest value. An unknown one ranks lowest."""
    sizes = np.diff(starts)
    values = np.where(is_known, values, values[is_known].min() if is_known.any() else 0)
    is_highest = values == np.maximum.reduceat(values, starts[:-1]).repeat(sizes)
    has_known = np.logical_or.reduceat(is_known, starts[:-1]).repeat(sizes)
    return first_of_each(is_highest & (is_known == has_known), starts)


def first_of_least(sums: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the first point of each group whose sum of distances is the least, up to rounding."""
    with np.errstate(over="ignore"):
        limits = np.minimum.reduceat(sums, starts[:-1]) * (1 + TIE_TOLERANCE)
    return first_of_each(sums <= limits.repeat(np.diff(starts)), starts)


def concatenated_ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the ``sizes[k]`` integers from ``starts[k]`` on, for one k after another, as int32."""
    shifts = (starts - (np.cumsum(sizes) - sizes)).astype(np.int32)
    return shifts.repeat(sizes) + np.arange(sizes.sum(), dtype=np.int32)


def measure_distinct(measure: PairDistances, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the distance of each pair of points, which is 0 from a point to itself."""
    distances, distinct = np.zeros(len(first)), np.flatnonzero(first != second)
    if len(distinct):
        distances[distinct] = measure(np.column_stack([first[distinct], second[distinct]]))
    return distances


def distances_to_chosen(
    measure: PairDistances, chosen: np.ndarray, starts: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the distance from each point to the chosen point of its group."""
    targets = chosen.astype(np.int32).repeat(np.diff(starts))

    def measure_batch(batch: tuple[int, int]) -> np.ndarray:
        return measure_distinct(measure, targets[slice(*batch)], np.arange(*batch, dtype=np.int32))

    return np.concatenate(workers.map(measure_batch, batches(len(targets), PAIRS_PER_TASK)))


def find_medoids(measure: PairDistances, starts: np.ndarray, workers: Workers) -> np.ndarray:
    """Return the medoid of each group, which is approximate above MAX_EXACT_SIZE members."""
    medoids, sizes = starts[:-1].copy(), np.diff(starts)
    # The two members of a pair are tied, so its first is the medoid.
    is_large = sizes > MAX_EXACT_SIZE
    for find, mask in (exact_medoids, (sizes > 2) & ~is_large), (approximate_medoids, is_large):
        if mask.any():
            medoids[mask] = find(measure, medoids[mask], sizes[mask].astype(np.int64), workers)
    return medoids


def exact_medoids(
    measure: PairDistances, firsts: np.ndarray, sizes: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the medoids of the groups with these first points and sizes, from all their pairs."""

    def find(batch: tuple[int, int]) -> np.ndarray:
        own_sizes = sizes[slice(*batch)]
        points = concatenated_ranges(firsts[slice(*batch)], own_sizes)
        # Pair each member with the later ones of its group, as positions in ``points``.
        starts, places = np.append(0, np.cumsum(own_sizes)), np.arange(len(points))
        n_later = starts[1:].repeat(own_sizes) - places - 1
        earlier, later = places.repeat(n_later), concatenated_ranges(places + 1, n_later)
        distances = measure(np.column_stack([points.repeat(n_later), points.take(later)]))
        with np.errstate(over="ignore"):
            sums = np.add(*(np.bincount(side, distances, len(points)) for side in (earlier, later)))
        return points[first_of_least(sums, starts)]

    return np.concatenate(workers.map(find, split_by_total(sizes**2 // 2, PAIRS_PER_TASK)))


def approximate_medoids(
    measure: PairDistances, firsts: np.ndarray, sizes: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return a member with a low sum of distances, for each of the groups that are given."""

    def find(group: int, own_workers: Workers) -> int:
        members = np.arange(firsts[group], firsts[group] + sizes[group], dtype=np.int32)
        # The draws depend on this group alone, so no other group can change its medoid.
        shuffled = np.random.default_rng(0).permutation(members)
        candidates, sums, n_used = members, np.zeros(len(members)), 0
        while len(candidates) > FINAL_CANDIDATES and n_used < len(members):
            references = shuffled[n_used : 2 * n_used or FIRST_REFERENCES]
            sums += sum_distances(measure, candidates, references, own_workers)
            n_kept = max(len(candidates) // CANDIDATES_PER_SURVIVOR, FINAL_CANDIDATES)
            kept = np.sort(np.argsort(sums, kind="stable")[:n_kept])
            candidates, sums, n_used = candidates[kept], sums[kept], n_used + len(references)
        sums += sum_distances(measure, candidates, np.sort(shuffled[n_used:]), own_workers)
        return int(candidates[first_of_least(sums, np.array([0, len(sums)]))[0]])

    # A group with many tasks' worth of pairs uses all the threads. The others get one each.
    medoids, is_huge = np.empty(len(sizes), np.int32), sizes > PAIRS_PER_TASK
    medoids[is_huge] = [find(group, workers) for group in np.flatnonzero(is_huge).tolist()]
    others = np.flatnonzero(~is_huge).tolist()
    medoids[others] = workers.map(lambda group: find(group, workers.for_task()), others)
    return medoids


def sum_distances(
    measure: PairDistances, candidates: np.ndarray, references: np.ndarray, workers: Workers
) -> np.ndarray:
    """Return the sum of each candidate's distances to all the references."""

    def add_up(batch: tuple[int, int]) -> np.ndarray:
        some, sums = candidates[slice(*batch)], np.zeros(batch[1] - batch[0])
        for start, stop in batches(len(references), PAIRS_PER_TASK):
            workers.raise_if_stopped()
            ends = some.repeat(stop - start), np.tile(references[start:stop], len(some))
            with np.errstate(over="ignore"):
                sums += measure_distinct(measure, *ends).reshape(len(some), -1).sum(axis=1)
        return sums

    size = PAIRS_PER_TASK // (len(references) + 1) + 1
    return np.concatenate(workers.map(add_up, batches(len(candidates), size)))

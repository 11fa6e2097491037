"""A checked request for groups, and the steps that answer it at one length or many."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator

from .._graph.labels import Groups, number_groups
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._index.base import Index
from .._index.rows import take_rows
from .._metrics import ResolvedMetric, metric_info, resolve_metric
from .._runtime.parallel import Workers, batches
from .._runtime.thread_pool import shared_thread_pool
from .._validation.arrays import check_roles, used_rows
from .._validation.conversion import column_names
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.must_link import check_must_link, pairs_with_equal_ids
from .._validation.parameters import (
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_number,
    check_threads,
    check_verbose,
)
from .._validation.types import Rows, State, UserInput
from .fitted_attributes import describe_features
from .progress import Progress
from .relative_length import mean_separation_of_points

DEFAULT_LENGTH = 0.5
DEFAULT_EPSILON = 0.1

# An estimator with the parameters of `FriendsOfFriends`, which may be properties.
Parameters: TypeAlias = BaseEstimator


class Settings(NamedTuple):
    """The parameters that can be checked without the points."""

    length: float
    relative: bool
    min_size: int
    epsilon: float  # 0 in exact mode
    n_jobs: int
    verbose: bool
    min_samples: int = 1

    @classmethod
    def check(cls, estimator: Parameters) -> Self:
        mode = check_choice(estimator.mode, "mode", ["exact", "approximate"])
        epsilon = check_number(estimator.epsilon, "epsilon")
        return cls(
            check_number(estimator.linking_length, "linking_length"),
            check_flag(estimator.relative, "relative"),
            check_count(estimator.min_cluster_size, "min_cluster_size"),
            epsilon if mode == "approximate" else 0.0,
            check_jobs(estimator.n_jobs),
            check_verbose(estimator.verbose),
            min(check_count(estimator.min_samples, "min_samples"), 2**62),
        )

    @property
    def n_threads(self) -> int:
        return check_threads(self.n_jobs)


class Roles(NamedTuple):
    """What a fit is told of its rows, unchecked."""

    linkable: UserInput = None
    attachable: UserInput = None
    must_link: UserInput = None


def resolve_estimator_metric(estimator: Parameters, X: Rows) -> ResolvedMetric:
    geometry = estimator.metric, estimator.metric_params, estimator.boxsize, estimator.feature_scale
    return resolve_metric(X, *geometry)


def warn_of_mistakes(
    estimator: Parameters, distance: ResolvedMetric, X: Rows, length: float
) -> None:
    """For a fit at the user's own ``linking_length``, which is ``length`` when made absolute."""
    epsilon, unchosen = float(estimator.epsilon), estimator.linking_length == DEFAULT_LENGTH
    if estimator.mode == "exact" and unchosen and epsilon not in (0, DEFAULT_EPSILON):
        warn_likely_mistake(
            f"epsilon={epsilon:g} does nothing in exact mode, and points are linked at the default "
            f"of {DEFAULT_LENGTH}. For DBSCAN's eps, write linking_length={epsilon:g}."
        )
    distance.warn_if_all_are_friends(X, length, "linking_length")


def absolute_length(length: float, unit: float) -> float:
    if not np.isfinite(product := length * unit):
        raise InvalidInput("With relative=True, linking_length is beyond the range of float64.")
    return product


@dataclass(frozen=True)
class Problem:
    X: Rows
    features: State  # the fitted attributes that describe the columns
    linkable: np.ndarray | None  # row numbers; None for all
    attachable: np.ndarray | None  # row numbers; None for none
    metric: ResolvedMetric
    settings: Settings
    unit: float  # the absolute length that a length of 1 stands for
    must_link_pairs: np.ndarray | None = (
        None  # pairs that must link, numbered among the linkable points
    )
    attaches: bool = True  # or else attachable and border points are left as noise

    @classmethod
    def from_estimator(
        cls, estimator: Parameters, given: UserInput, roles: Roles, min_rows: int = 1
    ) -> Self:
        """Check everything."""
        settings, record = Settings.check(estimator), metric_info(estimator.metric)
        X = record.read(given, min_rows)
        masks = check_roles(roles.linkable, roles.attachable, X.shape[0])
        X = record.check_training(X, used_rows(*masks), Workers(settings.n_threads))
        distance = resolve_estimator_metric(estimator, X)
        record.check_names(column_names(given))
        X = distance.check_points(X)
        linking, attaching = (None if mask is None else np.flatnonzero(mask) for mask in masks)
        unit = 1.0
        if settings.relative:
            distance.require_norm("relative=True", X)
            points = take_rows(X, linking)
            unit = mean_separation_of_points(distance, points) if len(points) else 0.0
        features, must_link_pairs = describe_features(given, X), None
        if roles.must_link is not None:
            if settings.min_samples > 1:
                raise InvalidInput(
                    f"must_link cannot be combined with min_samples={estimator.min_samples}: a "
                    "point that is not core links nothing. To drop small groups, use "
                    "min_cluster_size."
                )
            must_link_pairs = pairs_with_equal_ids(
                take_rows(check_must_link(roles.must_link, X.shape[0]), linking)
            )
        return cls(X, features, linking, attaching, distance, settings, unit, must_link_pairs)

    @property
    def n_linkable(self) -> int:
        return self.X.shape[0] if self.linkable is None else len(self.linkable)

    def absolute_lengths(self, lengths: np.ndarray) -> list[float]:
        """Rising lengths in the unit of the parameter, made absolute."""
        return [absolute_length(length, self.unit) for length in lengths.tolist()]

    def warn_if_all_are_friends(self, lengths: np.ndarray) -> None:
        """A sweep may well end out of range, so only its shortest length is judged."""
        shortest = absolute_length(float(lengths.min()), self.unit)
        self.metric.warn_if_all_are_friends(self.X, shortest, "The shortest of linking_lengths")

    def progress(self, name: str) -> Progress:
        return Progress(self.settings.n_threads, name if self.settings.verbose else "")

    def build_index(self, progress: Progress) -> Index | None:
        """One stage."""
        with progress.stage(f"Indexing {self.n_linkable:,} {self.metric.info.noun}") as workers:
            return self.index(workers)

    def index(self, workers: Workers) -> Index | None:
        """None if no point is linkable."""
        return self.metric.build_index(self.X, self.linkable, workers) if self.n_linkable else None

    def solve(
        self,
        index: Index | None,
        lengths: Sequence[float],
        progress: Progress,
        outs: Sequence[np.ndarray] | None = None,
    ) -> Iterator["Solution"]:
        """Yield the groups at each of rising, absolute lengths, in two stages each."""
        linker = Workers(self.settings.n_threads)
        steps = self.link(index, lengths, linker)
        for k, length in enumerate(lengths):
            with progress.stage(f"Linking at {length:g}") as workers:
                linker.report = workers.report
                problem, linked, forest = next(steps)
            if self.settings.min_samples > 1:
                progress.say(f"Linked {problem.n_linkable:,} core points")
            with progress.stage("Labelling") as workers:
                out = np.empty(self.X.shape[0], np.intp) if outs is None else outs[k]
                groups = problem.label(linked, forest, length, workers, out)
            yield Solution(problem, linked, length, groups)

    @shared_thread_pool()
    def run(self, length: float, progress: Progress) -> "Solution":
        """All three stages, at one absolute length. Only an index that lasts is handed on."""
        [solution] = self.solve(self.build_index(progress), [length], progress)
        progress.say(f"Found {len(solution.groups.sizes):,} groups")
        # Any other would lie in memory beside the copy of X that the estimator is about to make.
        lasts = solution.linked and solution.linked.owns_data
        return solution if lasts else solution._replace(linked=None)

    def minimum_spanning_tree(self, index: Index | None, progress: Progress) -> Edges:
        """One stage: the minimum spanning tree of the linkable points, in rising order."""
        with progress.stage("Spanning") as workers:
            edges = (
                index.minimum_spanning_tree(workers).completed_to_tree(self.n_linkable)
                if index
                else Edges.concatenate()
            )
            if self.must_link_pairs is None:
                return edges.sorted_by_weight()
            must_link_pairs = Edges(self.must_link_pairs, np.zeros(len(self.must_link_pairs)))
            return Edges.concatenate(must_link_pairs, edges).minimum_spanning_forest(
                self.n_linkable
            )

    def link(
        self, index: Index | None, lengths: Sequence[float], workers: Workers
    ) -> Iterator[tuple["Problem", Index | None, UnionFind | None]]:
        """At each length, the problem whose linkable points are core, their index and forest."""
        if index is None:
            yield from [(self, None, None)] * len(lengths)
        elif self.settings.min_samples == 1:
            for forest in index.link(lengths, self.settings.epsilon, workers):
                if self.must_link_pairs is not None:
                    forest.merge_rows(self.must_link_pairs)
                yield self, index, forest
        else:
            for length in lengths:
                core = self.of_core_points(index, length, workers)
                linked = index if core.linkable is self.linkable else core.index(workers)
                yield from core.link(linked, [length], workers)

    def of_core_points(self, index: Index, length: float, workers: Workers) -> "Problem":
        """The same, with ``min_samples`` turned into roles. A point with no friend needs none."""
        enough = min(self.settings.min_samples, self.n_linkable + 1)
        counts = index.count_friends(length, enough, workers)
        plain = replace(self, settings=self.settings._replace(min_samples=1))
        if counts.min() >= enough:
            return plain
        core, border = map(np.flatnonzero, (counts >= enough, (counts < enough) & (counts > 1)))
        if self.linkable is not None:
            core, border = self.linkable[core], self.linkable[border]
        if self.attachable is not None:
            border = np.concatenate([self.attachable, border])
        return replace(plain, linkable=core, attachable=border)

    def label(
        self,
        index: Index | None,
        forest: UnionFind | None,
        length: float,
        workers: Workers,
        out: np.ndarray,
    ) -> Groups:
        if forest and self.linkable is None:
            return number_groups(forest, self.settings.min_size, workers, out)
        out[:] = -1
        if not index or not forest:
            return Groups(out, np.zeros(0, np.intp))
        linked = number_groups(forest, self.settings.min_size, workers)
        out[self.linkable], sizes = linked.labels, linked.sizes
        if self.attaches and self.attachable is not None and len(self.attachable):
            attached = attach(index, linked.labels, self.X[self.attachable], length, workers)
            out[self.attachable] = attached
            sizes += np.bincount(attached[attached >= 0], minlength=len(sizes))
        return Groups(out, sizes)


class Solution(NamedTuple):
    problem: Problem  # whose linkable points are the core points
    linked: Index | None  # of those
    length: float
    groups: Groups


def attach(
    index: Index, labels: np.ndarray, X: Rows, length: float, workers: Workers
) -> np.ndarray:
    """The label of each row's nearest point within the length; ``labels`` are the index's."""
    nearest, found = index.nearest(X, length, workers), np.empty(X.shape[0], np.intp)

    def look_up(span: tuple[int, int]) -> None:
        rows = nearest[slice(*span)]
        found[slice(*span)] = labels.take(rows) | -(rows < 0).view(np.int8)

    workers.map(look_up, batches(len(found)))
    return found

"""Walk up a list of lengths on one index, and score each without keeping its labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from .._estimator import FriendsOfFriends
from .._fitting import Problem, Progress, Solution, store_fit
from .._graph.labels import Groups
from .._index.base import Index
from .._validation.types import UserInput
from ._n_clusters import halve_towards, lengths_giving, no_such_length, stretches
from ._stability import Grouping, make_ladder, stability

Score = Callable[[FriendsOfFriends], float]


class Results(NamedTuple):
    linking_length: np.ndarray
    score: np.ndarray
    n_clusters: np.ndarray
    largest_share: np.ndarray

    @classmethod
    def of(cls, lengths: np.ndarray, scores: np.ndarray, groupings: list[Grouping]) -> "Results":
        counts = np.array([grouping.n_clusters for grouping in groupings])
        return cls(lengths, scores, counts, np.array([g.largest_share for g in groupings]))


@dataclass(frozen=True)
class Path:
    """Lengths are in the units of the template's parameter."""

    template: FriendsOfFriends
    problem: Problem
    index: Index | None
    progress: Progress

    @cached_property
    def ladder(self) -> np.ndarray:
        return make_ladder(self.problem, self.index) / (self.problem.unit or 1)

    def climb(self, problem: Problem, lengths: np.ndarray) -> Iterator[Solution]:
        return problem.solve(self.index, problem.absolute_lengths(lengths), self.progress)

    def fitted(self, length: float, solution: Solution) -> FriendsOfFriends:
        store_fit(estimator := clone(self.template).set_params(linking_length=length), solution)
        return estimator

    def fit_at(self, length: float) -> FriendsOfFriends:
        return self.fitted(length, next(self.climb(self.problem, np.array([length]))))

    def search(self, given: np.ndarray | None, score: Score | None, wanted: int | None) -> Results:
        """``given`` is None for automatic lengths. Those that miss a ``wanted`` count score NaN."""
        settings, automatic = self.problem.settings, given is None
        lengths = self.ladder if given is None else given
        exhaustive = automatic and settings.min_samples == 1 and self.index is not None
        if wanted and exhaustive:
            steps = stretches(
                self.problem.minimum_spanning_tree(self.index, self.progress), settings.min_size
            )
            more = lengths_giving(wanted, *steps, settings.epsilon > 0)
            lengths = np.union1d(lengths, more / (self.problem.unit or 1))
        results = self.judge(lengths, automatic, score, wanted)
        exhaustive &= not settings.epsilon
        if wanted and wanted not in results.n_clusters and automatic and not exhaustive:
            tried = results.linking_length, results.n_clusters
            more = halve_towards(wanted, *tried, lambda length: self.fit_at(length).n_clusters_)
            results = self.judge(np.union1d(lengths, more), automatic, score, wanted)
        if wanted and wanted not in results.n_clusters:
            raise no_such_length(results.n_clusters, wanted, exhaustive)
        return results

    def judge(
        self, lengths: np.ndarray, automatic: bool, score: Score | None, wanted: int | None
    ) -> Results:
        """Automatic lengths end where all the points are one group."""
        if score is None:
            results = self.judge_stability(lengths, automatic)
            results.score[results.n_clusters != (wanted or results.n_clusters)] = np.nan
            return results
        groupings, scores = [], []
        for length, solution in zip(lengths, self.climb(self.problem, lengths), strict=True):
            groupings.append(Grouping.of(solution.groups.sizes, self.problem.X.shape[0]))
            competes = wanted in (None, groupings[-1].n_clusters)
            scores.append(score(self.fitted(float(length), solution)) if competes else np.nan)
            if automatic and groupings[-1].largest_share == 1:
                break
        return Results.of(lengths[: len(scores)], np.array(scores, np.float64), groupings)

    def judge_stability(self, lengths: np.ndarray, automatic: bool) -> Results:
        """Only core points are judged, since only their groups are nested."""
        rungs = np.union1d(self.ladder, lengths)
        steps, groupings = self.climb(replace(self.problem, attaches=False), rungs), {}
        grouping = Grouping.of(np.empty(0), 0)
        for length in rungs:
            if grouping.largest_share < 1:
                grouping = Grouping.of(next(steps).groups.sizes, self.problem.n_linkable)
            groupings[length] = grouping
        if automatic:
            lengths = lengths[: 1 + sum(groupings[length].largest_share < 1 for length in lengths)]
        scores = stability(lengths, self.ladder, groupings)
        return Results.of(lengths, scores, [groupings[length] for length in lengths])


@dataclass(frozen=True)
class SeparateFits(Path):
    """For a subclass that overrides ``fit``, which must then run at every length."""

    X: UserInput
    must_link: UserInput

    def climb(self, problem: Problem, lengths: np.ndarray) -> Iterator[Solution]:
        for length in lengths.tolist():
            fit = self.fit(problem, length)
            yield Solution(problem, None, length, Groups(fit.labels_, fit.cluster_sizes_))

    def fitted(self, length: float, solution: Solution) -> FriendsOfFriends:
        return self.fit_at(length)

    def fit_at(self, length: float) -> FriendsOfFriends:
        return self.fit(self.problem, length)

    def fit(self, problem: Problem, length: float) -> FriendsOfFriends:
        estimator = clone(self.template).set_params(linking_length=length)
        attachable = problem.attachable if problem.attaches else None
        roles = {"linkable": problem.linkable, "attachable": attachable}
        everyone = np.arange(problem.X.shape[0])
        masks = {name: np.isin(everyone, rows) for name, rows in roles.items() if rows is not None}
        ids = {} if self.must_link is None else {"must_link": self.must_link}
        estimator.fit(self.X, **masks, **ids)
        return estimator

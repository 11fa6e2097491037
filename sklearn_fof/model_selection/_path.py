"""Walk up a list of lengths on one tree, and score each without keeping its labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from .._checks.types import Given
from .._engine.index import Index
from .._engine.labels import Groups
from .._estimator import FriendsOfFriends
from .._fitting import Problem, Progress, remember
from ._stability import Grouping, make_ladder, stability

Results = tuple[np.ndarray, list[Grouping], np.ndarray]


@dataclass(frozen=True)
class Path:
    """Lengths are in the units of the template's parameter. None stands for automatic ones."""

    template: FriendsOfFriends
    problem: Problem
    index: Index | None
    progress: Progress

    def ladder(self) -> np.ndarray:
        return make_ladder(self.problem, self.index) / (self.problem.unit or 1)

    def climb(self, problem: Problem, lengths: np.ndarray) -> Iterator[Groups]:
        return problem.solve(self.index, problem.rising(lengths), self.progress)

    def fitted(self, length: float, groups: Groups) -> FriendsOfFriends:
        estimator = clone(self.template).set_params(linking_length=length)
        remember(estimator, self.problem, self.index, length * self.problem.unit, groups)
        return estimator

    def judge(
        self, given: np.ndarray | None, score: Callable[[FriendsOfFriends], float]
    ) -> Results:
        lengths, groupings, scores = self.ladder() if given is None else given, [], []
        n_points = self.problem.X.shape[0]
        for length, groups in zip(lengths, self.climb(self.problem, lengths), strict=True):
            groupings.append(Grouping.of(groups.sizes, n_points))
            scores.append(score(self.fitted(float(length), groups)))
            if given is None and groupings[-1].largest_share == 1:
                break
        return lengths[: len(scores)], groupings, np.array(scores, np.float64)

    def judge_stability(self, given: np.ndarray | None) -> Results:
        """Only linkable points are judged, since only their groups are nested."""
        ladder = self.ladder()
        lengths = ladder if given is None else np.union1d(ladder, given)
        steps, groupings = self.climb(replace(self.problem, attachable=None), lengths), {}
        grouping = Grouping.of(np.empty(0), 0)
        for length in lengths:
            if grouping.largest_share < 1:
                grouping = Grouping.of(next(steps).sizes, self.problem.n_linkable)
            groupings[length] = grouping
        if given is None:
            given = ladder[: 1 + sum(groupings[length].largest_share < 1 for length in ladder)]
        return given, [groupings[length] for length in given], stability(given, ladder, groupings)


@dataclass(frozen=True)
class SeparateFits(Path):
    """For a subclass that overrides ``fit``, which must then run at every length."""

    X: Given

    def climb(self, problem: Problem, lengths: np.ndarray) -> Iterator[Groups]:
        fits = (self.fit(problem, length) for length in lengths.tolist())
        return (Groups(fit.labels_, fit.cluster_sizes_) for fit in fits)

    def fitted(self, length: float, groups: Groups) -> FriendsOfFriends:
        return self.fit(self.problem, length)

    def fit(self, problem: Problem, length: float) -> FriendsOfFriends:
        estimator = clone(self.template).set_params(linking_length=length)
        roles = {"linkable": problem.linkable, "attachable": problem.attachable}
        everyone = np.arange(problem.X.shape[0])
        masks = {name: np.isin(everyone, rows) for name, rows in roles.items() if rows is not None}
        estimator.fit(self.X, **masks)
        return estimator

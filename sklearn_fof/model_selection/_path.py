"""Cluster at many linking lengths and score each, for `LinkingLengthSearch`.

A "path" is the sequence of clusterings at increasing lengths. They share one index (a search
structure, such as a kd-tree), and only a small summary of each is kept, never its labels. A
`Solution` is one clustering, whose ``groups`` hold the label of each row and the size of each
group.

Lengths here are in the unit of the estimator's ``linking_length``. Multiplying by
``problem.length_unit`` (the mean separation if ``relative=True``, or else 1) makes them absolute.
The mean separation is ``(volume / n) ** (1 / n_features)`` for n linkable points (see below), where
the volume is that of their periodic box or bounding box.

The user may mark rows as linkable, which all are by default, or as attachable. Groups are formed by
the core points: the linkable points with at least ``min_samples`` linkable points within the
length. Border points (linkable, but not core) and attachable points just join the group of the
nearest core point within the length.

`_validation.errors.SEARCH_MODULES` names this module, so that the fits made here do not warn about
lengths that the user did not choose.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from .._estimator import FriendsOfFriends
from .._fitting import (
    Problem,
    Progress,
    RowArguments,
    Solution,
    given,
    keep_largest_groups,
    store_fit,
)
from .._graph.labels import Groups
from .._index.base import Index
from .._index.spanning_tree import SpanningTreeIndex
from .._runtime.fork import cached_property
from .._runtime.parallel import Workers
from .._validation.types import UserInput
from ._balance import balance_scores, twice_on_grid
from ._grid import geometric_grid
from ._n_clusters import (
    bisect_for_count,
    count_intervals,
    count_not_found_error,
    lengths_with_count,
)
from ._plateau import extend_grid, plateau_scores
from ._stability import nearby_grid_points, stability_scores
from ._summary import GroupSummary, Totals

# A function that scores a fitted estimator. Greater is better.
ScoreFunction = Callable[[FriendsOfFriends], float]


class Rule(Enum):
    """The search's own scores, which need only the sizes of the groups of core points."""

    STABILITY = auto()
    PLATEAU = auto()
    BALANCE = auto()  # This rates the sizes of the requested number of largest groups.


class Goal(NamedTuple):
    """The search's validated ``n_clusters`` and ``outliers``."""

    n_clusters: int | None = None
    outliers: str = "keep"

    def admits(self, counts: np.ndarray | int) -> np.ndarray:
        """Return whether a length with each of these numbers of groups may be chosen."""
        compare = np.equal if self.outliers == "keep" else np.greater_equal
        return compare(counts, counts if self.n_clusters is None else self.n_clusters)


class SearchResults(NamedTuple):
    """The columns of ``LinkingLengthSearch.results_``, with one entry for each length tried."""

    linking_length: np.ndarray  # The lengths are increasing.
    score: np.ndarray  # It is NaN where the `Goal` does not admit the number of groups.
    n_clusters: np.ndarray
    # This is the largest group's fraction of all the points, or of the linkable points if the score
    # is a `Rule`.
    largest_share: np.ndarray

    @classmethod
    def from_summaries(
        cls, lengths: np.ndarray, scores: np.ndarray, summaries: list[GroupSummary]
    ) -> "SearchResults":
        counts = np.array([summary.n_clusters for summary in summaries])
        largest_shares = np.array([summary.largest_share for summary in summaries])
        return cls(lengths, scores, counts, largest_shares)


def index_for_all_lengths(problem: Problem, index: Index | None) -> Index | None:
    """Return the index that is quickest at the automatic lengths, given the problem's own."""
    settings = problem.settings
    if (
        index is None
        or not index.prefers_spanning_tree
        or settings.min_samples > 1
        or settings.epsilon
    ):
        return index
    return SpanningTreeIndex(index, problem.n_linkable, Workers(settings.n_threads))


@dataclass(frozen=True)
class LengthPath:
    """The clusterings of one data set at any linking lengths, computed from one index."""

    template: FriendsOfFriends  # It supplies every parameter but the length, and is never fitted.
    problem: Problem  # It holds the validated points and metric, and the other ``settings``.
    index: Index | None  # It indexes the linkable points, and is None if there are none.
    progress: Progress  # It prints the stages of the work, and provides their threads.

    @cached_property
    def grid(self) -> np.ndarray:
        """The automatic lengths: a geometric grid, from mostly single points to one group."""
        # The mean separation is 0 if the linkable points all coincide, or if there are none.
        return geometric_grid(self.problem, self.index) / (self.problem.length_unit or 1)

    def solve(self, problem: Problem, lengths: np.ndarray) -> Iterator[Solution]:
        """Return a lazy iterator over the clusterings of ``problem`` at increasing ``lengths``.

        ``problem`` is ``self.problem``, or a copy with ``attaches=False``, which leaves border and
        attachable points as noise.
        """
        return problem.solve(self.index, problem.absolute_lengths(lengths), self.progress)

    def fitted_estimator(self, length: float, solution: Solution) -> FriendsOfFriends:
        """Return a fitted clone of the template, given the clustering at ``length``."""
        estimator = clone(self.template).set_params(linking_length=length)
        store_fit(estimator, solution)
        return estimator

    def fit_at(self, length: float) -> FriendsOfFriends:
        """Return a clone of the template, fitted at ``length``."""
        return self.fitted_estimator(length, next(self.solve(self.problem, np.array([length]))))

    def final_clusterer(self, fitted: FriendsOfFriends, goal: Goal) -> FriendsOfFriends:
        """Return a fit, or a copy of it in which only the largest groups are clusters."""
        if goal.n_clusters is None or goal.outliers == "keep":
            return fitted
        return keep_largest_groups(fitted, goal.n_clusters, goal.outliers, self.problem)

    def search(
        self, user_lengths: np.ndarray | None, score: ScoreFunction | Rule, goal: Goal
    ) -> SearchResults:
        """Choose the candidate lengths, and score each.

        ``user_lengths`` are increasing, or None for automatic lengths. Lengths whose number of
        groups the goal does not admit score NaN, and `InvalidInput` is raised if that is all.
        """
        settings, automatic = self.problem.settings, user_lengths is None
        lengths = self.grid_for(score) if user_lengths is None else user_lengths
        n_clusters = goal.n_clusters

        # The grid may skip the requested number of groups. The minimum spanning tree shows which
        # lengths give it, unless min_samples makes the set of core points depend on the length.
        can_use_mst = automatic and settings.min_samples == 1 and self.index is not None
        if n_clusters and can_use_mst:
            # There are counts[k] groups from the length starts[k] up to starts[k + 1].
            starts, counts = count_intervals(
                self.problem.minimum_spanning_tree(self.index, self.progress),
                settings.min_cluster_size,
            )
            # This gives the midpoint of each interval with that count. With ``approximate``, it
            # adds the interval's start too, since groups may then merge before the midpoint.
            extra_lengths = lengths_with_count(
                n_clusters, starts, counts, approximate=settings.epsilon > 0
            )
            lengths = np.union1d(lengths, extra_lengths / (self.problem.length_unit or 1))
        results = self.score_lengths(lengths, automatic, score, goal)

        # If epsilon > 0, pairs up to 1 + epsilon lengths apart may be linked, so groups may merge
        # earlier than the spanning tree says. Otherwise that tree, if it was used, has already
        # supplied a length with the requested number of groups if there is one.
        exhaustive = can_use_mst and not settings.epsilon
        if (
            n_clusters
            and not goal.admits(results.n_clusters).any()
            and automatic
            and not exhaustive
        ):
            extra_lengths = bisect_for_count(
                n_clusters,
                results.linking_length,
                results.n_clusters,
                lambda length: self.fit_at(length).n_clusters_,
            )
            lengths = np.union1d(lengths, extra_lengths)
            results = self.score_lengths(lengths, automatic, score, goal)
        if n_clusters and not goal.admits(results.n_clusters).any():
            raise count_not_found_error(results.n_clusters, n_clusters, exhaustive)
        return results

    def grid_for(self, score: ScoreFunction | Rule) -> np.ndarray:
        """Return the automatic lengths for a score."""
        return extend_grid(self.grid) if score is Rule.PLATEAU else self.grid

    def score_lengths(
        self, lengths: np.ndarray, automatic: bool, score: ScoreFunction | Rule, goal: Goal
    ) -> SearchResults:
        """Score increasing ``lengths``. Those that the goal does not admit score NaN.

        If the lengths are ``automatic``, the results end at the first one that puts all the points
        in one group, or in one for each id of ``within``.
        """
        if isinstance(score, Rule):
            return self.score_by_rule(lengths, automatic, score, goal)
        summaries, scores, totals = [], [], Totals.of(self.problem, self.problem.X.shape[0])
        for length, solution in zip(lengths, self.solve(self.problem, lengths), strict=True):
            summary = GroupSummary.from_sizes(solution.groups.sizes, totals, k=None)
            summaries.append(summary)
            if goal.admits(summary.n_clusters):
                fitted = self.fitted_estimator(float(length), solution)
                scores.append(score(self.final_clusterer(fitted, goal)))
            else:
                scores.append(np.nan)
            if automatic and summary.is_final:
                break
        return SearchResults.from_summaries(
            lengths[: len(scores)], np.array(scores, np.float64), summaries
        )

    def score_by_rule(
        self, lengths: np.ndarray, automatic: bool, rule: Rule, goal: Goal
    ) -> SearchResults:
        """Do the work of `score_lengths` for one of the search's own scores.

        These need groups that are nested from one length to the next. Only those of the core points
        are, so border and attachable points are left as noise.
        """
        # Each rule compares the groups at each length with those at some points of the grid.
        grid = self.grid_for(rule)
        if rule is Rule.STABILITY:
            grid = nearby_grid_points(lengths, grid)
        elif rule is Rule.BALANCE:
            grid = np.unique(twice_on_grid(lengths, grid))
        all_lengths = np.union1d(grid, lengths)
        solutions = self.solve(replace(self.problem, attaches=False), all_lengths)
        summaries, totals = {}, Totals.of(self.problem, self.problem.n_linkable)
        summary = None
        for length in all_lengths:
            if summary is None or not summary.is_final:  # Longer lengths then need no linking.
                sizes = next(solutions).groups.sizes
                summary = GroupSummary.from_sizes(sizes, totals, goal.n_clusters)
            summaries[length] = summary
        if automatic:
            lengths = lengths[: 1 + sum(not summaries[length].is_final for length in lengths)]
        if rule is Rule.STABILITY:
            scores = stability_scores(lengths, grid, summaries, totals)
        elif rule is Rule.PLATEAU:
            scores = plateau_scores(lengths, grid, summaries, totals)
        else:
            scores = balance_scores(lengths, grid, summaries)
        results = SearchResults.from_summaries(lengths, scores, [summaries[at] for at in lengths])
        results.score[~goal.admits(results.n_clusters)] = np.nan
        return results


@dataclass(frozen=True)
class SeparateFitsPath(LengthPath):
    """The path for a subclass of `FriendsOfFriends` that overrides ``fit``.

    That method must run at every length, so the shared index serves only to choose the lengths.
    """

    # These are the user's arguments to the search's ``fit``, as they were given.
    X: UserInput
    arguments: RowArguments

    def solve(self, problem: Problem, lengths: np.ndarray) -> Iterator[Solution]:
        """Yield the groups from a separate fit at each length.

        A `Solution` may keep an index of its core points for `store_fit`, but these need none.
        Here ``attaches=False`` leaves only attachable points as noise, and not border points.
        """
        for length in lengths.tolist():
            fitted = self.fit_clone(problem, length)
            groups = Groups(fitted.labels_, fitted.cluster_sizes_)
            yield Solution(problem, core_index=None, length=length, groups=groups)

    def fitted_estimator(self, length: float, solution: Solution) -> FriendsOfFriends:
        """Fit again at ``length``, since ``solution`` lacks whatever the subclass's fit stores."""
        return self.fit_at(length)

    def fit_at(self, length: float) -> FriendsOfFriends:
        """Return a clone of the template, fitted at ``length`` by its own ``fit``."""
        return self.fit_clone(self.problem, length)

    def fit_clone(self, problem: Problem, length: float) -> FriendsOfFriends:
        """Fit a clone of the template, with the linkable and attachable rows of ``problem``."""
        estimator = clone(self.template).set_params(linking_length=length)
        # Each role is an array of rows, or None for the default: all linkable, and none attachable.
        attachable = problem.attachable if problem.attaches else None
        roles = given(linkable=problem.linkable, attachable=attachable)
        masks = {name: np.isin(np.arange(problem.X.shape[0]), rows) for name, rows in roles.items()}
        if self.arguments.linkable is None and self.arguments.attachable is None:
            masks = {}  # Only ``within`` has left rows out, as it will again.
        # Arguments that are None are left out, since the subclass's fit may not accept them.
        others = self.arguments._replace(linkable=None, attachable=None)
        estimator.fit(self.X, **masks, **given(**others._asdict()))
        return estimator

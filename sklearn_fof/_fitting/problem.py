"""Validate the input of a fit as a `Problem`, and solve it at one linking length or many.

Two points are *friends* if their distance is at most the linking length. A fit has three stages:
it builds an *index* (a search structure, such as a kd-tree), links friends in a union-find, and
labels the components, which are the *groups*. A point in no group is *noise*, with the label -1.

Each row of X has one of three roles:

- *Linkable* points form the groups.
- An *attachable* point takes the label of its nearest core point within the length, and never joins
  two groups.
- Any other row is noise.

A *core point* is a linkable point with at least ``min_samples`` linkable friends, itself included,
so by default every linkable point is core. A higher ``min_samples`` is reduced to roles: only the
core points stay linkable, and the other linkable points become attachable.

The user may divide the rows into *segments* with ``within``, and give each a *length scale*. The
index then finds friends only within a segment, and divides each distance by the pair's mean scale.

An index and its union-find hold only the linkable points, and number them from 0 in the order of
their rows. An *absolute* length is in the unit of the distances, whereas with ``relative=True`` the
user's lengths are multiples of the points' mean separation, ``(volume / n) ** (1 / n_features)``.
Here n counts the linkable points. The volume spans the period along each periodic direction, and
their extent along any other, after each feature has been divided by its ``feature_scale``.

``workers`` spreads tasks over threads. ``progress.stage`` reports a stage to the user and to
scikit-learn's callbacks, and provides the workers for that stage.
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._graph.labels import Groups, number_groups
from .._graph.mst import Edges
from .._graph.union_find import UnionFind
from .._index.base import Index
from .._index.rows import NO_METADATA, RowMetadata, take_rows
from .._metrics import ResolvedMetric, metric_info
from .._runtime.parallel import Workers, batches
from .._runtime.thread_pool import shared_thread_pool
from .._validation.errors import InvalidInput
from .._validation.ids import check_ids, pairs_with_equal_ids
from .._validation.precomputed import SQUAREFORM_AND_METRIC_ADVICE, may_be_condensed
from .._validation.tables import column_names, warn_of_row_numbers
from .._validation.types import Rows, State, UserInput
from .fitted_attributes import describe_features
from .progress import Progress
from .relative_length import mean_separation_of_points
from .row_arguments import RowArguments
from .settings import (
    FofEstimator,
    Settings,
    absolute_length,
    resolve_estimator_metric,
    warn_of_unused_epsilon,
)

# What a warning calls the length that it is about, if the user gave several.
SHORTEST_LENGTH = "The shortest of linking_lengths"


@dataclass(frozen=True)
class Problem:
    """The validated points and parameters of a fit, and the methods that find its groups.

    Attributes
    ----------
    X : ndarray or sparse matrix
        The points, or their matrix of distances. A dense X may share memory with the user's input.
    feature_attributes : dict
        The fitted attributes that describe the columns: ``n_features_in_``, and
        ``feature_names_in_`` if they have names.
    linkable : ndarray or None
        The rows of the linkable points, in increasing order, or None if all points are linkable.
    attachable : ndarray or None
        The rows of the attachable points. It is None or empty if there are none.
    metric : ResolvedMetric
        The metric, with its parameters, periodic box and feature scales. Its ``info`` is the
        `MetricInfo`, which holds what is true of that metric whatever its parameters.
    settings : Settings
        The other parameters.
    length_unit : float
        The absolute length that a ``linking_length`` of 1 stands for: the mean separation with
        ``relative=True``, and otherwise 1. The mean separation is 0 if no point is linkable, or if
        the linkable points all coincide and some direction is not periodic.
    must_link_pairs : ndarray of shape (n_pairs, 2) or None
        Pairs of points that are linked at any length, numbered among the linkable points. It is
        None if ``must_link`` was not given.
    metadata : RowMetadata
        The segment and the length scale of every row of X, if the user gave them.
    segment_ids : ndarray or None
        The id in ``within`` that each segment stands for.
    used : ndarray of bool or None
        A mask of the rows that the user made linkable or attachable, or None if that is all rows.
    given_linkable : ndarray or None
        The user's `linkable`, which stays the same when a problem is reduced to its core points.
    attaches : bool
        If False, attachable points are left as noise, as are linkable points that are not core.
    """

    X: Rows
    feature_attributes: State
    linkable: np.ndarray | None
    attachable: np.ndarray | None
    metric: ResolvedMetric
    settings: Settings
    length_unit: float
    must_link_pairs: np.ndarray | None = None
    metadata: RowMetadata = NO_METADATA
    segment_ids: np.ndarray | None = None
    used: np.ndarray | None = None
    given_linkable: np.ndarray | None = None
    attaches: bool = True

    @classmethod
    def from_estimator(
        cls, estimator: FofEstimator, raw_X: UserInput, arguments: RowArguments, min_rows: int = 1
    ) -> Self:
        """Validate the estimator's parameters, the user's points and the arguments for each row.

        ``min_rows`` is 0 if ``raw_X`` may be empty.
        """
        settings = Settings.check(estimator)
        info = metric_info(estimator.metric, estimator.metric_params)
        if settings.relative and arguments.within is not None:
            raise InvalidInput(
                "within cannot be combined with relative=True, since each id would have a mean "
                "separation of its own. Give an absolute length, or a length_scale for each id."
            )
        # A wide sparse matrix cannot be combined with these three, or with ``relative=True``.
        are_unset = estimator.boxsize is estimator.feature_scale is arguments.length_scale is None
        needs_dense = settings.relative or not are_unset
        # This converts X and checks its shape, but not its values.
        try:
            X = info.read(raw_X, min_rows, keep_sparse=not needs_dense)
        except ValueError as error:
            if info.precomputed or not may_be_condensed(raw_X):
                raise
            raise InvalidInput(f"{error}\n{SQUAREFORM_AND_METRIC_ADVICE}") from None
        # The rows' roles are checked before the values of X, because an unused row may hold NaN.
        *masks, used, metadata, segment_ids = arguments.check(X.shape[0])
        X = info.check_training(X, used, Workers(settings.n_threads))
        metric = resolve_estimator_metric(estimator, X)
        if metadata.length_scales is not None:
            metric.require_length_scales(X)
        warn_of_row_numbers(names := column_names(raw_X))
        info.check_names(names)  # This warns if longitude comes before latitude.
        X = metric.check_points(X)  # This checks the metric's own rules, and may make X dense.
        metric.info.warn_of_input(raw_X, X, used)  # X may be meant for another metric.
        linkable, attachable = [None if mask is None else np.flatnonzero(mask) for mask in masks]
        unit = 1.0
        if settings.relative:
            # A volume needs one of the kd-tree's norms, such as the Euclidean.
            metric.require_norm("relative=True", X)
            points = take_rows(X, linkable)
            unit = mean_separation_of_points(metric, points) if len(points) else 0.0
        features, must_link_pairs = describe_features(raw_X, X), None
        if arguments.must_link is not None:
            if settings.min_samples > 1:
                raise InvalidInput(
                    f"must_link cannot be combined with min_samples={estimator.min_samples}: a "
                    "point that is not core links nothing. To drop small groups, use "
                    "min_cluster_size."
                )
            codes = check_ids(arguments.must_link, "must_link", X.shape[0]).codes
            segments = metadata.take(linkable).segments
            must_link_pairs = pairs_with_equal_ids(take_rows(codes, linkable), segments)
        by_row = must_link_pairs, metadata, segment_ids, used, linkable
        return cls(X, features, linkable, attachable, metric, settings, unit, *by_row)

    @property
    def n_linkable(self) -> int:
        """The number of linkable points."""
        return self.X.shape[0] if self.linkable is None else len(self.linkable)

    def absolute_lengths(self, lengths: np.ndarray) -> list[float]:
        """Make lengths in the unit of ``linking_length`` absolute, keeping their order."""
        return [absolute_length(length, self.length_unit) for length in lengths.tolist()]

    def single_length(self, estimator: FofEstimator) -> float:
        """Return the estimator's ``linking_length`` made absolute, and warn of likely mistakes."""
        length = absolute_length(self.settings.length, self.length_unit)
        warn_of_unused_epsilon(estimator)
        self.warn_if_all_are_friends(self.settings.length, "linking_length")
        return length

    def warn_if_all_are_friends(
        self, length: float, parameter: str, tests_rows: bool = True
    ) -> None:
        """Warn if no distance can exceed a length, which is in the unit of ``linking_length``.

        ``parameter`` is what the warning calls the length. Of several lengths, only the shortest
        should be tested, since a range of them may well go past every distance. With
        ``tests_rows``, `warn_of_rows` is called too.
        """
        length = absolute_length(length, self.length_unit)
        if self.metadata.length_scales is not None and self.n_linkable:
            length *= float(take_rows(self.metadata.length_scales, self.linkable).min())
            parameter += " times the least length_scale"
        self.metric.warn_if_all_are_friends(self.X, length, parameter)
        if tests_rows:
            self.warn_of_rows(length)

    def warn_of_rows(self, length: float = 0.0, name: str = "X") -> None:
        """Warn if a linkable row lacks so many values that it is within a length of any other."""
        self.metric.warn_of_rows(self.X, self.linkable, length, name)

    def warn_of_one_group(self, length: float, parameter: str) -> None:
        """Warn if an absolute length that has linked all the points seems to be in another unit.

        ``parameter`` is what the warning calls the length. With length scales, it has no unit.
        """
        if self.metadata.length_scales is None:
            self.metric.info.warn_of_one_group(self.X, self.linkable, length, parameter)

    def make_progress(self, name: str) -> Progress:
        """Return a new `Progress`, which prints under ``name`` if ``verbose`` is set."""
        return Progress(self.settings.n_threads, name if self.settings.verbose else "")

    def build_index(self, progress: Progress) -> Index | None:
        """Build the index as one stage of progress. Return None if no point is linkable."""
        # The noun is what the metric calls its rows, such as "points".
        with progress.stage(f"Indexing {self.n_linkable:,} {self.metric.info.noun}") as workers:
            return self.index_linkable_points(workers)

    def index_linkable_points(self, workers: Workers) -> Index | None:
        """Return an index of the linkable points, or None if there are none."""
        if not self.n_linkable:
            return None
        return self.metric.build_index(self.X, self.linkable, workers, self.metadata)

    def solve(
        self,
        index: Index | None,
        lengths: Sequence[float],
        progress: Progress,
        label_arrays: Sequence[np.ndarray] | None = None,
        copies_labels: bool = False,
    ) -> Iterator["Solution"]:
        """Yield a `Solution` for each length, reporting its linking and labelling as two stages.

        ``index`` comes from `build_index`, and ``lengths`` must be absolute and increasing. The
        labels at ``lengths[k]`` are written to ``label_arrays[k]``, or to a new array by default.
        ``copies_labels`` is passed to `label` for the last length.
        """
        # One generator links at all the lengths, so its workers outlive each stage. In each stage
        # they are given that stage's ``report``, the callback that is told how many tasks are done.
        link_workers = Workers(self.settings.n_threads)
        link_results = self.link(index, lengths, link_workers)
        for k, length in enumerate(lengths):
            with progress.stage(f"Linking at {length:g}") as workers:
                link_workers.report = workers.report
                core_problem, core_index, union_find = next(link_results)
            if self.settings.min_samples > 1:
                progress.say(f"Linked {core_problem.n_linkable:,} core points")
            with progress.stage("Labelling") as workers:
                n_rows = self.X.shape[0]
                out = np.empty(n_rows, np.intp) if label_arrays is None else label_arrays[k]
                # The copy overwrites the union-find, from which any later length would go on.
                copies = copies_labels and k == len(lengths) - 1
                groups = core_problem.label(core_index, union_find, length, workers, out, copies)
            yield Solution(core_problem, core_index, length, groups)

    def run(self, length: float, progress: Progress, copies_labels: bool = False) -> "Solution":
        """Index, link and label the points at one absolute length.

        All the stages share one pool of threads. The solution includes the index only if that
        shares no memory with the user's input (``owns_data``), and so may outlive the fit.
        ``copies_labels`` is passed to `label`.
        """
        with shared_thread_pool() if progress.n_threads > 1 else nullcontext():
            [solution] = self.solve(
                self.build_index(progress), [length], progress, copies_labels=copies_labels
            )
        progress.say(f"Found {len(solution.groups.sizes):,} groups")
        if solution.is_one_group(self.n_linkable):
            self.warn_of_one_group(length, parameter="linking_length")
        # The estimator may go on to copy X for later queries. An index that it cannot keep is
        # dropped first, to free memory.
        keep_index = solution.core_index and solution.core_index.owns_data
        return solution if keep_index else solution._replace(core_index=None)

    def minimum_spanning_tree(self, index: Index | None, progress: Progress) -> Edges:
        """Return the minimum spanning tree of the linkable points, with edges sorted by weight.

        The work is reported as one stage. Parts that no length would join are joined by edges of
        infinite weight, and `must_link_pairs` count as edges of weight 0.
        """
        with progress.stage("Building the minimum spanning tree") as workers:
            edges = (
                index.minimum_spanning_tree(workers).completed_to_tree(self.n_linkable)
                if index
                else Edges.concatenate()  # This is an empty list of edges.
            )
            if self.must_link_pairs is None:
                return edges.sorted_by_weight()
            must_link_edges = Edges(self.must_link_pairs, np.zeros(len(self.must_link_pairs)))
            return Edges.concatenate(must_link_edges, edges).minimum_spanning_forest(
                self.n_linkable
            )

    def spanning_tree_of_all_rows(self, index: Index | None, progress: Progress) -> Edges:
        """Return `minimum_spanning_tree` as pairs of rows. Other rows join at a weight of inf."""
        edges = self.minimum_spanning_tree(index, progress)
        if self.linkable is None:
            return edges
        return edges.renumbered(self.linkable).completed_to_tree(self.X.shape[0])

    def link(
        self, index: Index | None, lengths: Sequence[float], workers: Workers
    ) -> Iterator[tuple["Problem", Index | None, UnionFind | None]]:
        """Link the core points at each of the absolute, increasing lengths.

        For each length, yield the problem whose linkable points are the core points, the index of
        those points, and their union-find. The last two are None if there are no core points. A
        union-find is valid only until the next one is asked for.
        """
        if index is None:
            yield from [(self, None, None)] * len(lengths)
        elif self.settings.min_samples == 1:
            for union_find in index.link(lengths, self.settings.epsilon, workers):
                if self.must_link_pairs is not None:
                    union_find.merge_rows(self.must_link_pairs)
                yield self, index, union_find
        else:
            # The core points differ from length to length, so each length is linked separately.
            for length in lengths:
                core_problem = self.reduce_to_core_points(index, length, workers)
                all_are_core = core_problem.linkable is self.linkable
                core_index = index if all_are_core else core_problem.index_linkable_points(workers)
                yield from core_problem.link(core_index, [length], workers)

    def reduce_to_core_points(self, index: Index, length: float, workers: Workers) -> "Problem":
        """Return the problem with ``min_samples=1`` that has the same groups at ``length``.

        The core points stay linkable, and the other linkable points become attachable. If all are
        core, the result has the very same `linkable` object.
        """
        # No count can exceed the number of points, so any higher threshold has the same effect.
        threshold = min(self.settings.min_samples, self.n_linkable + 1)
        # Each count includes the point itself, and is exact only below ``max_count``.
        counts = index.count_friends(length, max_count=threshold, workers=workers)
        reduced = replace(self, settings=self.settings._replace(min_samples=1))
        if counts.min() >= threshold:
            return reduced
        core = np.flatnonzero(counts >= threshold)
        # A point whose only friend is itself has nothing to attach to, so it needs no role.
        attachable = np.flatnonzero((counts < threshold) & (counts > 1))
        if self.linkable is not None:
            core, attachable = self.linkable[core], self.linkable[attachable]
        if self.attachable is not None:
            attachable = np.concatenate([self.attachable, attachable])
        return replace(reduced, linkable=core, attachable=attachable)

    def label(
        self,
        index: Index | None,
        union_find: UnionFind | None,
        length: float,
        workers: Workers,
        out: np.ndarray,
        copies_labels: bool,
    ) -> Groups:
        """Write the label of every row to ``out``, and return ``out`` with the groups' sizes.

        Call this on a problem that `link` has yielded, with the index and union-find that came
        with it. Groups are numbered from the largest down, and those below ``min_cluster_size`` are
        made noise. Both steps count only linkable points, but the returned sizes count attached
        points too.

        ``copies_labels`` asks for an int32 copy of the labels, which an estimator keeps for
        ``predict``. It is made only if every row is linkable, and overwrites the union-find. The
        result holds it as ``label_copy``, which is otherwise None.
        """
        min_size = self.settings.min_cluster_size
        if union_find and self.linkable is None:
            return number_groups(union_find, min_size, workers, out, copies_labels)
        out[:] = -1
        if not index or not union_find:
            return Groups(out, np.zeros(0, np.intp))
        core_labels, sizes, _ = number_groups(union_find, min_size, workers)
        out[self.linkable] = core_labels
        if self.attaches and self.attachable is not None and len(self.attachable):
            queries, metadata = self.X[self.attachable], self.metadata.take(self.attachable)
            nearest = index.nearest(queries, length, workers, metadata).points
            out[self.attachable] = attached = labels_of_nearest(nearest, core_labels, workers)
            sizes += np.bincount(attached[attached >= 0], minlength=len(sizes))
        return Groups(out, sizes)


class Solution(NamedTuple):
    """The groups of a `Problem` at one linking length."""

    problem: Problem  # Its linkable points are the core points at this length.
    core_index: Index | None  # This is None if there are no core points, or it was not kept.
    length: float  # This is the absolute length.
    groups: Groups  # This holds the label of each row, and the size of each group.

    def is_one_group(self, n_linkable: int) -> bool:
        """Return whether there is a single group, of at least ``n_linkable`` points."""
        return len(self.groups.sizes) == 1 and self.groups.sizes[0] >= n_linkable


def labels_of_nearest(nearest: np.ndarray, core_labels: np.ndarray, workers: Workers) -> np.ndarray:
    """Return ``core_labels[nearest]``, with -1 for each row whose nearest core point is -1."""
    labels = np.empty(len(nearest), np.intp)

    def label_batch(batch: tuple[int, int]) -> None:
        neighbors = nearest[slice(*batch)]
        # A row with no neighbour has -1, so `take` reads the last label. The negated mask is -1
        # there, which has every bit set, so the bitwise or turns that label into -1.
        labels[slice(*batch)] = core_labels.take(neighbors) | -(neighbors < 0).view(np.int8)

    workers.map(label_batch, batches(len(labels)))
    return labels

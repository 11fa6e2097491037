"""`PercolationDisplay`, a plot of how the groups merge as the linking length grows.

The points are said to percolate at the length where one group takes in most of them.
"""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._catalog.columns import compress_labels
from .._estimator import FriendsOfFriends
from .._fitting import given
from .._validation.arrays import check_labels
from .._validation.conversion import as_array
from .._validation.errors import InvalidInput
from .._validation.parameters import check_lengths
from .._validation.types import UserInput
from ..model_selection import LinkingLengthSearch
from ..model_selection._scores import WORST_SCORE
from ._axes import Axes, axes_or_new, merge_style, require_matplotlib

# How far the scale of the score stands from the plot, in typographic points of 1/72 inch.
SCORE_AXIS_OFFSET = 50


class PercolationDisplay:
    """Plot of how the groups merge as the linking length grows.

    Two curves are drawn against the length: the number of groups, and the share of the points that
    are in the largest group. A plateau in both marks a range of lengths over which the groups are
    stable. A steep rise in the share marks percolation, where one group takes in most points. For
    a search, a third curve shows its score.

    Create the display with `from_estimator` or `from_predictions`. The parameters below are stored
    as attributes.

    Parameters
    ----------
    linking_lengths : ndarray of shape (n_lengths,)
        The linking lengths, in increasing order.
    n_clusters : ndarray of shape (n_lengths,)
        The number of groups at each length.
    largest_share : ndarray of shape (n_lengths,)
        The fraction of the points that are in the largest group at each length.
    chosen_length : float, default=None
        A length to mark with a vertical line. If None, no length is marked.
    scores : ndarray of shape (n_lengths,), default=None
        The score of each length, or NaN if it has none. If None, no score is drawn.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that hold the number of groups.
    share_ax_ : matplotlib Axes
        The twin axes that hold the share of the largest group, with their scale on the right.
    figure_ : matplotlib Figure
        The figure that holds the axes.
    lines_ : list of matplotlib Line2D
        The curve of the number of groups, and then that of the share.
    score_ax_ : matplotlib Axes or None
        The twin axes that hold the score, with their scale on the far right, if there are scores.
    score_line_ : matplotlib Line2D or None
        The curve of the score, if there are scores.
    """

    scores: np.ndarray | None = None  # This default serves a pickle that lacks the attribute.

    def __init__(
        self,
        linking_lengths: np.ndarray,
        n_clusters: np.ndarray,
        largest_share: np.ndarray,
        *,
        chosen_length: float | None = None,
        scores: np.ndarray | None = None,
    ) -> None:
        self.linking_lengths = linking_lengths
        self.n_clusters = n_clusters
        self.largest_share = largest_share
        self.chosen_length = chosen_length
        self.scores = scores

    @classmethod
    def from_estimator(
        cls,
        estimator: FriendsOfFriends | LinkingLengthSearch | Pipeline,
        X: UserInput = None,
        linking_lengths: ArrayLike | str = "auto",
        *,
        must_link: ArrayLike | None = None,
        within: ArrayLike | None = None,
        length_scale: ArrayLike | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Cluster the points at many lengths and plot the curves, or plot those of a fitted search.

        Parameters
        ----------
        estimator : FriendsOfFriends, LinkingLengthSearch or Pipeline
            A :class:`~sklearn_fof.FriendsOfFriends` supplies every parameter except the length. It
            need not be fitted, and is not modified. A
            :class:`~sklearn_fof.model_selection.LinkingLengthSearch` must be fitted. Its
            ``results_`` are plotted, and its best length is marked. A pipeline must end in one of
            the two, and its earlier steps must be fitted.
        X : array-like of shape (n_samples, n_features), default=None
            The points to cluster. They are required, except for a search, which ignores them.
        linking_lengths : "auto" or array-like of shape (n_lengths,), default="auto"
            The lengths at which to cluster. "auto" uses a geometric grid, from a length at which
            most points are alone to one at which they form one group. Ignored for a search.
        must_link : array-like of shape (n_samples,), default=None
            An id for each point. Points with the same id are in one group at every length, as in
            :meth:`sklearn_fof.FriendsOfFriends.fit`. It must be None for a search.
        within, length_scale : array-like of shape (n_samples,), default=None
            An id outside which each point has no friends, and a factor on its linking length, as in
            :meth:`sklearn_fof.FriendsOfFriends.fit`. They must be None for a search.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``plot``, which apply to all the curves.

        Returns
        -------
        display : PercolationDisplay
            The display, already drawn.
        """
        require_matplotlib()
        by_row = given(must_link=must_link, within=within, length_scale=length_scale)
        estimator, transformers = last_step(estimator)
        if isinstance(estimator, LinkingLengthSearch):
            check_is_fitted(estimator)
            if by_row:
                name = next(iter(by_row))
                raise InvalidInput(f"{name} cannot change a fitted search: pass it to its fit.")
            results = estimator.results_
            chosen_length, scores = estimator.best_linking_length_, results["score"]
        elif X is None:
            raise InvalidInput("X is needed, unless estimator is a fitted LinkingLengthSearch.")
        else:
            for transformer in transformers:
                X = transformer.transform(X)
            # Only the curves are wanted, so the score is a constant. With a callable scoring, the
            # search counts all of a group's points. The default scoring would count only the core
            # points, which, as in DBSCAN, have at least ``min_samples`` points within the length.
            search = LinkingLengthSearch(estimator, linking_lengths, scoring=lambda *_: 0.0)
            results, chosen_length, scores = search.fit(X, **by_row).results_, None, None
        curves = (results[key] for key in ("linking_length", "n_clusters", "largest_share"))
        display = cls(*curves, chosen_length=chosen_length)
        display.scores = scores  # The constructor of a subclass need not take them.
        return display.plot(ax, **style)

    @classmethod
    def from_predictions(
        cls, linking_lengths: ArrayLike, labels: ArrayLike, *, ax: Axes | None = None, **style: Any
    ) -> Self:
        """Plot the curves, given the labels at each length.

        Parameters
        ----------
        linking_lengths : array-like of shape (n_lengths,)
            The linking lengths, in any order.
        labels : array-like of int of shape (n_lengths, n_samples)
            The labels at each length, as :func:`~sklearn_fof.friends_of_friends_path` returns
            them. Points with a negative label are noise: they are in no group, but count in the
            total that the share is a fraction of.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``plot``, which apply to all the curves.

        Returns
        -------
        display : PercolationDisplay
            The display, already drawn.
        """
        require_matplotlib()
        lengths, labels = check_lengths(linking_lengths), as_array(labels, "labels")
        if labels.ndim != 2 or len(labels) != len(lengths) or not labels.size:
            raise InvalidInput(
                f"labels must have one row for each of the {len(lengths)} linking_lengths; "
                f"got shape {labels.shape}."
            )
        n_points = labels.shape[1]
        order, n_clusters, largest_share = np.argsort(lengths), [], []
        for k in order:
            sizes = group_sizes(check_labels(labels[k], "labels", n_points))
            n_clusters.append(len(sizes))
            largest_share.append(sizes.max(initial=0) / n_points)
        return cls(lengths[order], np.array(n_clusters), np.array(largest_share)).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``plot``, which apply to all the curves.

        Returns
        -------
        display : PercolationDisplay
            This display.
        """
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.share_ax_, self.lines_ = ax.figure, ax.twinx(), []
        for axes, values, ylabel, color in (
            (ax, self.n_clusters, "Number of groups", "C0"),
            (self.share_ax_, self.largest_share, "Share in the largest group", "C1"),
        ):
            line_style = merge_style({"color": color}, style)
            self.lines_ += axes.plot(self.linking_lengths, values, **line_style)
            axes.set_ylabel(ylabel, color=self.lines_[-1].get_color())
        self.score_ax_ = self.score_line_ = None
        if self.scores is not None:
            self._plot_scores(self.scores, style)
        if self.chosen_length is not None:
            ax.axvline(self.chosen_length, color="black", linestyle=":", label="Chosen length")
        ax.set(xlabel="Linking length", xscale="log" if min(self.linking_lengths) > 0 else "linear")
        if max(self.linking_lengths) < 100 * min(self.linking_lengths):
            # On a logarithmic axis of under two decades, matplotlib's own tick labels run into each
            # other. So label only 1, 2 and 5 times each power of ten.
            ticker = require_matplotlib().ticker
            ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.set_yscale("log" if max(self.n_clusters) > 0 else "linear")
        self.share_ax_.set_ylim(-0.03, 1.03)  # The margin keeps shares of 0 and 1 off the frame.
        return self

    def _plot_scores(self, scores: np.ndarray, style: dict[str, Any]) -> None:
        """Draw the scores on axes of their own, whose scale stands beyond that of the share."""
        self.score_ax_ = axes = self.ax_.twinx()
        axes.spines["right"].set_position(("outward", SCORE_AXIS_OFFSET))
        if self.figure_.get_layout_engine() is None:  # Nothing else will make room for that scale.
            left, bottom, width, height = self.ax_.get_position().bounds
            needed = SCORE_AXIS_OFFSET / 72 * self.figure_.dpi / self.figure_.bbox.width
            self.ax_.set_position([left, bottom, max(width - needed, width / 2), height])
        # The score that stands for "fewer than two clusters" would flatten all the others. The
        # markers show a score that has none beside it.
        shown = np.where(scores > WORST_SCORE, scores, np.nan)
        line_style = merge_style({"color": "C2", "marker": "."}, style)
        [self.score_line_] = axes.plot(self.linking_lengths, shown, **line_style)
        axes.set_ylabel("Score", color=self.score_line_.get_color())


def last_step(estimator: BaseEstimator) -> tuple[BaseEstimator, list[Pipeline]]:
    """Return the estimator at the end of any pipelines, and the steps before it, in order."""
    transformers = []
    while isinstance(estimator, Pipeline | FrozenEstimator):
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            transformers.append(estimator[:-1])
        estimator = estimator[-1] if isinstance(estimator, Pipeline) else estimator.estimator
    return estimator, transformers


def group_sizes(labels: np.ndarray) -> np.ndarray:
    """Return the number of points with each label that occurs, leaving out noise."""
    _, groups = compress_labels(labels)  # These run from 0 without gaps, with -1 for noise.
    return np.bincount(groups + 1)[1:]

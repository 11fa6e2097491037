"""The percolation curve."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._catalog.columns import compress_labels
from .._estimator import FriendsOfFriends
from .._validation.arrays import check_labels
from .._validation.conversion import as_array
from .._validation.errors import InvalidInput
from .._validation.parameters import check_lengths
from .._validation.types import UserInput
from ..model_selection import LinkingLengthSearch
from ._axes import Axes, axes_or_new, require_matplotlib, styled


class PercolationDisplay:
    """The number of groups, and the largest one's share of the points, against the length.

    Make it with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    linking_lengths : ndarray of shape (n_lengths,)
        The lengths, rising.
    n_clusters : ndarray of shape (n_lengths,)
        The number of groups at each.
    largest_share : ndarray of shape (n_lengths,)
        The share of the points that are in the largest group.
    chosen_length : float, default=None
        A length to mark.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes of the number of groups.
    share_ax_ : matplotlib Axes
        Their twin, for the share.
    figure_ : matplotlib Figure
        The figure of those axes.
    lines_ : list of matplotlib Line2D
        The two curves.
    """

    def __init__(
        self,
        linking_lengths: np.ndarray,
        n_clusters: np.ndarray,
        largest_share: np.ndarray,
        *,
        chosen_length: float | None = None,
    ) -> None:
        self.linking_lengths = linking_lengths
        self.n_clusters = n_clusters
        self.largest_share = largest_share
        self.chosen_length = chosen_length

    @classmethod
    def from_estimator(
        cls,
        estimator: FriendsOfFriends | LinkingLengthSearch,
        X: UserInput = None,
        linking_lengths: ArrayLike | str = "auto",
        *,
        must_link: ArrayLike | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Link the points at many lengths and plot the curves, or plot those of a search.

        Parameters
        ----------
        estimator : FriendsOfFriends or LinkingLengthSearch
            The former gives every parameter but the length, and is left as it is. A fitted
            search gives its own results, and its best length is marked.
        X : array-like of shape (n_samples, n_features), default=None
            The points; not needed for a fitted search.
        linking_lengths : "auto" or array-like, default="auto"
            As in :class:`~sklearn_fof.model_selection.LinkingLengthSearch`.
        must_link : array-like of shape (n_samples,), default=None
            As in :meth:`sklearn_fof.FriendsOfFriends.fit`; not for a fitted search.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **style
            As in `plot`.

        Returns
        -------
        display : PercolationDisplay
            The drawn display.
        """
        require_matplotlib()
        if isinstance(estimator, LinkingLengthSearch):
            check_is_fitted(estimator)
            if must_link is not None:
                raise InvalidInput("must_link cannot change a fitted search: pass it to its fit.")
            results, chosen = estimator.results_, estimator.best_linking_length_
        elif X is None:
            raise InvalidInput("X is needed, unless estimator is a fitted LinkingLengthSearch.")
        else:
            search = LinkingLengthSearch(estimator, linking_lengths, scoring=lambda *_: 0.0)
            results, chosen = search.fit(X, must_link=must_link).results_, None
        curves = (results[key] for key in ("linking_length", "n_clusters", "largest_share"))
        return cls(*curves, chosen_length=chosen).plot(ax, **style)

    @classmethod
    def from_predictions(
        cls, linking_lengths: ArrayLike, labels: ArrayLike, *, ax: Axes | None = None, **style: Any
    ) -> Self:
        """Plot the result of :func:`~sklearn_fof.friends_of_friends_path`.

        Parameters
        ----------
        linking_lengths : array-like of shape (n_lengths,)
            The lengths, in any order.
        labels : array-like of shape (n_lengths, n_samples)
            The labels at each.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **style
            As in `plot`.

        Returns
        -------
        display : PercolationDisplay
            The drawn display.
        """
        require_matplotlib()
        lengths, path = check_lengths(linking_lengths), as_array(labels, "labels")
        if path.ndim != 2 or len(path) != len(lengths) or not path.size:
            raise InvalidInput(
                f"labels must have one row for each of the {len(lengths)} linking_lengths; "
                f"got shape {path.shape}."
            )
        order, counts, largest = np.argsort(lengths), [], []
        for k in order:
            sizes = np.bincount(
                compress_labels(check_labels(path[k], "labels", path.shape[1]))[1] + 1
            )[1:]
            counts.append(len(sizes))
            largest.append(sizes.max(initial=0) / path.shape[1])
        return cls(lengths[order], np.array(counts), np.array(largest)).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw on ``ax``, or in a new figure. ``style`` goes to both lines."""
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.share_ax_, self.lines_ = ax.figure, ax.twinx(), []
        for axes, values, title, color in (
            (ax, self.n_clusters, "Number of groups", "C0"),
            (self.share_ax_, self.largest_share, "Share in the largest group", "C1"),
        ):
            self.lines_ += axes.plot(
                self.linking_lengths, values, **styled({"color": color}, style)
            )
            axes.set_ylabel(title, color=self.lines_[-1].get_color())
        if self.chosen_length is not None:
            ax.axvline(self.chosen_length, color="black", linestyle=":", label="Chosen length")
        ax.set(xlabel="Linking length", xscale="log" if min(self.linking_lengths) > 0 else "linear")
        if max(self.linking_lengths) < 100 * min(self.linking_lengths):
            # On a short logarithmic axis, matplotlib's own labels run into each other.
            ticker = require_matplotlib().ticker
            ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.set_yscale("log" if max(self.n_clusters) > 0 else "linear")
        self.share_ax_.set_ylim(-0.03, 1.03)
        return self

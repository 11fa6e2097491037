"""The mass function."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._catalog.columns import compress_labels
from .._catalog.coordinates import box_coordinates
from .._fitting import find_clusterer
from .._validation.arrays import check_labels, check_numbers, check_weights
from .._validation.boxsize import check_box
from .._validation.conversion import as_array
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count, check_number
from .._validation.types import FittedClusterer, UserInput
from ._axes import Axes, axes_or_new, require_matplotlib


class MassFunctionDisplay:
    """The number of groups per decade of mass, and per volume, with Poisson errors.

    Make it with `from_estimator` or `from_predictions`.

    Parameters
    ----------
    edges : ndarray of shape (n_bins + 1,)
        The masses between the bins.
    counts : ndarray of shape (n_bins,)
        The groups in each bin.
    volume : float, default=None
        What the counts are divided by.

    Attributes
    ----------
    density_ : ndarray of shape (n_bins,)
        The plotted values.
    error_ : ndarray of shape (n_bins,)
        Their errors, from the square roots of the counts.
    ax_ : matplotlib Axes
        Where it is drawn.
    figure_ : matplotlib Figure
        The figure of those axes.
    errorbar_ : matplotlib ErrorbarContainer
        The markers and bars.
    """

    def __init__(
        self, edges: np.ndarray, counts: np.ndarray, *, volume: float | None = None
    ) -> None:
        self.edges = edges
        self.counts = counts
        self.volume = volume

    @classmethod
    def from_estimator(
        cls, estimator: FittedClusterer, *, ax: Axes | None = None, **options: Any
    ) -> Self:
        """Plot the groups of a fitted clusterer, or of a pipeline or search that ends in one.

        Parameters
        ----------
        estimator : clusterer
            If all its axes are periodic, its box gives the volume.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **options
            As in `from_predictions`.

        Returns
        -------
        display : MassFunctionDisplay
            The drawn display.
        """
        clusterer, _ = find_clusterer(estimator, None)
        if (boxsize := getattr(clusterer, "boxsize", None)) is not None:
            box = box_coordinates(*check_box(boxsize, clusterer.n_features_in_))
            options.setdefault("volume", box.volume)
        return cls.from_predictions(clusterer.labels_, ax=ax, **options)

    @classmethod
    def from_predictions(
        cls,
        labels: ArrayLike,
        *,
        mass: ArrayLike | None = None,
        volume: float | None = None,
        bins: int | ArrayLike = 15,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot the mass function of labelled points. Groups without mass are left out.

        Parameters
        ----------
        labels : array-like of int of shape (n_samples,)
            Each point's label, negative for noise.
        mass : float or array-like of shape (n_samples,), default=None
            Each point's mass; 1 by default.
        volume : float, default=None
            The volume that the points fill.
        bins : int or array-like, default=15
            At most this many bins, about even in the logarithm of mass, or their rising edges.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **style
            As in `plot`.

        Returns
        -------
        display : MassFunctionDisplay
            The drawn display.
        """
        require_matplotlib()
        labels = as_array(labels, "labels")
        groups = compress_labels(check_labels(labels, "labels", labels.size))[1]
        weights = check_weights(1 if mass is None else mass, "mass", len(groups), groups >= 0)
        masses = np.bincount(groups + 1, weights)[1:]
        masses = masses[masses > 0]
        if not len(masses):
            raise InvalidInput("labels has no group with a mass above 0.")
        volume = None if volume is None else check_number(volume, "volume", positive=True)
        edges = bin_edges(bins, masses, weights[groups >= 0])
        return cls(edges, np.histogram(masses, edges)[0], volume=volume).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw on ``ax``, or in a new figure. ``style`` goes to ``errorbar``."""
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        widths = np.diff(np.log10(self.edges)) * (self.volume or 1)
        self.density_, self.error_ = self.counts / widths, np.sqrt(self.counts) / widths
        middles, shown = np.sqrt(self.edges[:-1]) * np.sqrt(self.edges[1:]), self.counts > 0
        values = middles[shown], self.density_[shown], self.error_[shown]
        self.errorbar_ = ax.errorbar(*values, **{"fmt": "o", "capsize": 2} | style)
        title = "Groups per decade of mass" + (", per unit volume" if self.volume else "")
        ax.set(xscale="log", yscale="log", xlabel="Group mass", ylabel=title)
        return self


def bin_edges(bins: UserInput, masses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    if not isinstance(bins, Integral):
        edges = check_numbers(bins, "bins")
        if edges.ndim != 1 or len(edges) < 2 or np.any(np.diff(edges, prepend=0) <= 0):
            raise InvalidInput("bins must be a count, or at least two rising edges above 0.")
        return edges
    n_edges = check_count(bins, "bins") + 1
    if weights.min() < weights.max():
        return np.geomspace(masses.min() / 1.01, masses.max() * 1.01, n_edges)
    # Groups of equal points have whole sizes, so edges between those keep small bins unbiased.
    sizes = np.geomspace(masses.min() / weights[0], masses.max() / weights[0] + 1, n_edges)
    return (np.unique(sizes.round()) - 0.5) * weights[0]

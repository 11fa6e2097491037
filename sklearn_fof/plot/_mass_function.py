"""`MassFunctionDisplay`, a plot of the mass function.

The mass function is astronomers' name for the histogram of the groups' masses, as a density: the
number of groups per decade (factor of ten) of mass, and per unit volume.
"""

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
    """Plot of the mass function: the number of groups per decade of mass and per unit volume.

    The mass of a group is the sum of the masses of its points, which by default is its size. Both
    axes are logarithmic, and the bars show Poisson errors. Empty bins are not drawn.

    Create the display with `from_estimator` or `from_predictions`. The parameters below are stored
    as attributes.

    Parameters
    ----------
    edges : ndarray of shape (n_bins + 1,)
        The edges of the mass bins, positive and increasing.
    counts : ndarray of shape (n_bins,)
        The number of groups in each bin.
    volume : float, default=None
        The volume that the points fill. If None, the counts are not divided by a volume.

    Attributes
    ----------
    density_ : ndarray of shape (n_bins,)
        The plotted values: each count divided by the width of its bin in decades, and by the
        volume.
    error_ : ndarray of shape (n_bins,)
        The Poisson error of each value: the square root of the count, divided in the same way.
    ax_ : matplotlib Axes
        The axes that hold the plot.
    figure_ : matplotlib Figure
        The figure that holds the axes.
    errorbar_ : matplotlib ErrorbarContainer
        The markers and their error bars.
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
        """Plot the mass function of the groups of a fitted clusterer.

        Parameters
        ----------
        estimator : estimator instance
            A fitted clusterer, or a fitted pipeline or parameter search that ends in one. If the
            clusterer's ``boxsize`` is periodic along every axis, ``volume`` defaults to the volume
            of that box. Otherwise it defaults to None.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **options : dict
            Keyword arguments for `from_predictions`, such as ``mass`` and ``bins``.

        Returns
        -------
        display : MassFunctionDisplay
            The display, already drawn.
        """
        clusterer, _ = find_clusterer(estimator, X=None)  # This unwraps pipelines and searches.
        if (boxsize := getattr(clusterer, "boxsize", None)) is not None:
            # The box is given by a period for each axis, or else by the edge vectors in ``cell``.
            periods, cell, _ = check_box(boxsize, clusterer.n_features_in_)
            box = box_coordinates(periods, cell)
            options.setdefault("volume", box.volume)  # It is None unless every axis is periodic.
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
        """Plot the mass function, given the labels of the points.

        Noise, and groups whose mass is zero, are left out.

        Parameters
        ----------
        labels : array-like of int of shape (n_samples,)
            The label of each point. Negative labels are noise.
        mass : float or array-like of shape (n_samples,), default=None
            The mass of each point, or one mass for all of them. If None, each point has mass 1.
        volume : float, default=None
            The volume that the points fill. If None, the counts are not divided by a volume.
        bins : int or array-like of shape (n_bins + 1,), default=15
            The number of bins, which are evenly spaced in the logarithm of mass, or their edges,
            which must be positive and increasing. If ``bins`` is an integer and all points in
            groups have the same mass, the edges are moved to lie halfway between multiples of that
            mass, which may leave fewer bins.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``errorbar``.

        Returns
        -------
        display : MassFunctionDisplay
            The display, already drawn.
        """
        require_matplotlib()
        labels = as_array(labels, "labels")
        # The groups are renumbered from 0 without gaps, with -1 for noise.
        _distinct_labels, groups = compress_labels(check_labels(labels, "labels", labels.size))
        # The mass of a noise point is not used, so it may be NaN or infinite.
        point_masses = check_weights(
            1 if mass is None else mass, "mass", n_rows=len(groups), used=groups >= 0
        )
        group_masses = np.bincount(groups + 1, weights=point_masses)[1:]  # Bin 0 is the noise.
        group_masses = group_masses[group_masses > 0]
        if not len(group_masses):
            raise InvalidInput("labels has no group with a mass above 0.")
        volume = None if volume is None else check_number(volume, "volume", positive=True)
        edges = bin_edges(bins, group_masses, point_masses[groups >= 0])
        counts, _ = np.histogram(group_masses, edges)
        return cls(edges, counts, volume=volume).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw the mass function.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``errorbar``.

        Returns
        -------
        display : MassFunctionDisplay
            This display.
        """
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        divisors = np.diff(np.log10(self.edges)) * (self.volume or 1)
        self.density_, self.error_ = self.counts / divisors, np.sqrt(self.counts) / divisors
        # The geometric mean of a bin's edges is its centre on a logarithmic axis.
        bin_centers, shown = np.sqrt(self.edges[:-1]) * np.sqrt(self.edges[1:]), self.counts > 0
        values = bin_centers[shown], self.density_[shown], self.error_[shown]
        self.errorbar_ = ax.errorbar(*values, **{"fmt": "o", "capsize": 2} | style)
        ylabel = "Groups per decade of mass" + (", per unit volume" if self.volume else "")
        ax.set(xscale="log", yscale="log", xlabel="Group mass", ylabel=ylabel)
        return self


def bin_edges(bins: UserInput, group_masses: np.ndarray, point_masses: np.ndarray) -> np.ndarray:
    """Validate ``bins``, which is a number of bins or their edges, and return the edges.

    ``group_masses`` are all positive. ``point_masses`` are those of the points that are in groups.
    """
    if not isinstance(bins, Integral):
        edges = check_numbers(bins, "bins")
        if edges.ndim != 1 or len(edges) < 2 or np.any(np.diff(edges, prepend=0) <= 0):
            raise InvalidInput("bins must be a count, or at least two increasing edges above 0.")
        return edges
    n_edges = check_count(bins, "bins") + 1
    if point_masses.min() < point_masses.max():
        # A margin of 1% keeps the lightest and heaviest groups strictly inside the range.
        return np.geomspace(group_masses.min() / 1.01, group_masses.max() * 1.01, n_edges)
    # All points have the same mass, so each group's mass is a whole multiple of it. With edges
    # halfway between multiples, a bin's width matches the number of sizes that it holds, which
    # keeps the density in narrow bins unbiased.
    unit_mass = point_masses[0]
    # Each edge is half a point below a rounded size, so the sizes run to the largest group's + 1.
    sizes = np.geomspace(
        group_masses.min() / unit_mass, group_masses.max() / unit_mass + 1, n_edges
    )
    return (np.unique(sizes.round()) - 0.5) * unit_mass

"""`GroupsDisplay`, a scatter plot of two features with the points coloured by group.

Points may lie in a periodic box, which is either orthorhombic (one period for each feature) or a
triclinic cell (a matrix of lattice vectors). They are wrapped into it before they are drawn.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._fitting import clusterer_metric_info, find_clusterer, points_and_labels
from .._geometry.box import column_bounds
from .._kernels.distance.kinds import CYLINDER
from .._runtime.parallel import batches
from .._validation.arrays import check_finite, check_labels, check_points, finite_rows, read_points
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count, check_scales
from .._validation.tables import column_names
from .._validation.types import FittedClusterer, UserInput
from ._axes import Axes, axes_or_new, merge_style, require_matplotlib
from ._projection import project

# The most points that are drawn as markers. More are drawn as an image.
MAX_MARKERS = 50_000

# The width and height of that image, in pixels.
IMAGE_SIZE = 600

# The number of points that are binned into pixels at a time, which bounds the temporary memory.
POINTS_PER_BATCH = 1 << 21

# The colour of noise: a light grey, as red, green and blue from 0 to 1.
NOISE_COLOR = 0.72, 0.72, 0.72

# The number of groups whose centres are marked by default.
DEFAULT_N_CENTERS = 20

# By default, the axes get the same scale only if neither is more than this many times the other.
MAX_EQUAL_ASPECT_RATIO = 20

# The view is widened to a periodic box only if that is at most this many times the points' extent.
MAX_BOX_RATIO = 4


class GroupsDisplay:
    """Scatter plot of two features, with the points coloured by group.

    Noise is grey, and the centres of the largest groups are marked with crosses. The colours repeat
    after nine groups. Up to 50,000 points are drawn as markers. More are binned into an image, in
    which every point is counted. A periodic box is outlined.

    Create the display with `from_estimator` or `from_predictions`. The parameters below are stored
    as attributes.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2)
        The horizontal and vertical coordinates of the points.
    labels : ndarray of shape (n_samples,)
        The label of each point. Negative labels are noise.
    centers : ndarray of shape (n_centers, 2), default=None
        The coordinates of the centres to mark. If None, no centres are marked.
    axis_names : pair of str, default=("", "")
        The labels of the horizontal and vertical axes.
    outline : ndarray of shape (n_edges, 2, 2), default=None
        The two ends of each edge of the periodic box. If None, no box is drawn.
    aspect : {"equal", "auto"} or float, default=None
        The aspect for matplotlib's ``set_aspect``. If None, that of the axes is left as it is.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes that hold the plot.
    figure_ : matplotlib Figure
        The figure that holds the axes.
    points_ : matplotlib Artist
        The markers of the points, or their image.
    centers_ : matplotlib Artist or None
        The markers of the centres, or None if there are none.
    outline_ : matplotlib LineCollection or None
        The edges of the periodic box, or None if there are none.
    """

    # These defaults serve a pickle that lacks the attributes.
    outline: np.ndarray | None = None
    aspect: str | float | None = None

    def __init__(
        self,
        points: np.ndarray,
        labels: np.ndarray,
        *,
        centers: np.ndarray | None = None,
        axis_names: Sequence[str] = ("", ""),
        outline: np.ndarray | None = None,
        aspect: str | float | None = None,
    ) -> None:
        self.points = points
        self.labels = labels
        self.centers = centers
        self.axis_names = axis_names
        self.outline = outline
        self.aspect = aspect

    @classmethod
    def from_estimator(
        cls, estimator: FittedClusterer, X: UserInput, *, ax: Axes | None = None, **options: Any
    ) -> Self:
        """Plot the groups of a fitted clusterer.

        Parameters
        ----------
        estimator : estimator instance
            A fitted clusterer, or a fitted pipeline or parameter search that ends in one. The
            clusterer's ``boxsize`` is used, if it has one, and its metric must not be
            "precomputed". For a pipeline, the points are drawn as its earlier steps transform them.
        X : array-like of shape (n_samples, n_features)
            The points that the estimator was fitted on. If the clusterer has a ``predict`` method,
            X may hold other points, which that method labels.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **options : dict
            Keyword arguments for `from_predictions`, such as ``features``. The aspect is not made
            equal by default if the clusterer's distance gives the two features different units.

        Returns
        -------
        display : GroupsDisplay
            The display, already drawn.
        """
        require_matplotlib()
        clusterer, X = find_clusterer(estimator, X)
        info = clusterer_metric_info(clusterer)  # This describes the clusterer's metric.
        if info.precomputed:
            raise InvalidInput(
                f"metric={info.name!r} gives no positions to plot. Pass coordinates and labels to "
                "from_predictions."
            )
        # A metric of latitudes and longitudes has ``plot_axes``: its own default `features` and
        # `boxsize`, so that longitude is horizontal and periodic.
        box_option = {"boxsize": getattr(clusterer, "boxsize", None)}
        options = (info.plot_axes._asdict() if info.plot_axes else box_option) | options
        points, labels = points_and_labels(clusterer, X)
        old_aspect = "auto" if ax is None else ax.get_aspect()
        display = cls.from_predictions(X, labels, ax=ax, **options)
        features = options.get("features", (0, 1))
        if options.get("aspect") is None and not share_a_unit(clusterer, features, points.shape[1]):
            display.aspect = None
            display.ax_.set_aspect(old_aspect)
        return display

    @classmethod
    def from_predictions(
        cls,
        X: UserInput,
        labels: UserInput,
        *,
        features: Sequence[int] = (0, 1),
        boxsize: UserInput = None,
        n_centers: int = DEFAULT_N_CENTERS,
        aspect: str | float | None = None,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot groups, given the points and their labels.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points. Only noise may hold NaN or infinity, and such rows are not drawn.
        labels : array-like of int of shape (n_samples,)
            The label of each point. Negative labels are noise.
        features : pair of int, default=(0, 1)
            The indices of the columns of X to put on the horizontal and vertical axes.
        boxsize : float or array-like, default=None
            The periodic box, as in :class:`~sklearn_fof.FriendsOfFriends`. The points are wrapped
            into it, and the centres allow for groups that cross its faces.
        n_centers : int, default=20
            The number of groups whose centres are marked, starting with the largest. Groups of one
            point are never marked.
        aspect : {"equal", "auto"} or float, default=None
            The aspect for matplotlib's ``set_aspect``. By default the two axes get the same scale,
            unless one spans over 20 times as much as the other, or `ax` has a fixed aspect already.
            Pass "auto" if you will add twin axes or a logarithmic scale.
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``scatter``, as in `plot`.

        Returns
        -------
        display : GroupsDisplay
            The display, already drawn.
        """
        require_matplotlib()
        points = read_points(X)
        labels = check_labels(labels, "labels", len(points))
        # Points in groups must be finite. Noise that is not finite is dropped.
        check_finite(points, "X", used=labels >= 0)
        if not (is_finite := finite_rows(points)).all():
            points, labels = check_points(points[is_finite]), labels[is_finite]
        columns = check_columns(features, points.shape[1])
        n_centers = check_count(n_centers, "n_centers", minimum=0)
        projection = project(points, labels, columns, boxsize, n_centers)
        feature_names = column_names(X)
        axis_names = [feature_names[k] if feature_names else f"Feature {k}" for k in columns]
        display = cls(projection.points, labels, centers=projection.centers, axis_names=axis_names)
        display.outline = projection.outline
        if aspect is None and (ax is None or ax.get_aspect() == "auto"):
            aspect = default_aspect(projection.points, projection.outline)
        display.aspect = aspect
        return display.plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw the points, the centres and the box.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The axes to draw on. If None, a new figure is created.
        **style : dict
            Keyword arguments for matplotlib's ``scatter``, which draws the points. They are ignored
            if there are so many points that they are drawn as an image.

        Returns
        -------
        display : GroupsDisplay
            This display.
        """
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.centers_, self.outline_ = ax.figure, None, None
        # The groups take the colours of tab10 except its grey. The last colour is for noise.
        tab10 = require_matplotlib().colormaps["tab10"].colors
        palette = np.array([*(rgb for rgb in tab10 if len(set(rgb)) > 1), NOISE_COLOR])
        color_indices = np.where(self.labels < 0, -1, self.labels % (len(palette) - 1))
        if len(self.points) > MAX_MARKERS:
            # The modulo turns the -1 of noise into the last index.
            image, extent = rasterize(self.points, color_indices % len(palette), palette)
            self.points_ = ax.imshow(image, extent=extent, origin="lower", aspect=ax.get_aspect())
        else:
            # Noise is drawn first, beneath the groups.
            order = np.argsort(self.labels >= 0, kind="stable")
            # Each marker's area, in typographic points squared, shrinks as their number grows.
            area = float(np.clip(10_000 / len(order), 1, 25))
            style = merge_style(
                {"s": area, "c": palette[color_indices[order]], "linewidths": 0}, style
            )
            self.points_ = ax.scatter(*self.points[order].T, **style)
        if self.centers is not None and len(self.centers):
            center_style = {"marker": "+", "color": "black", "linewidths": 1, "label": "Centres"}
            self.centers_ = ax.scatter(*self.centers.T, **center_style)
        if self.outline is not None:
            from matplotlib.collections import LineCollection

            edges = LineCollection(list(self.outline), colors="dimgrey", linewidths=0.8)
            is_in_view = fits_in_view(self.points, self.outline)
            self.outline_ = ax.add_collection(edges, autolim=is_in_view)
            if is_in_view:  # An image would otherwise keep the view to its own extent.
                self.points_.sticky_edges.x[:] = self.points_.sticky_edges.y[:] = []
                ax.autoscale_view()
        if self.aspect is not None:
            ax.set_aspect(self.aspect)
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        return self


def share_a_unit(clusterer: FittedClusterer, features: UserInput, n_features: int) -> bool:
    """Return whether the clusterer's distance treats a step along either feature alike."""
    info, columns = clusterer_metric_info(clusterer), check_columns(features, n_features)
    if info.plot_axes:
        return set(columns) == set(info.plot_axes.features)
    scales = check_scales(getattr(clusterer, "feature_scale", None), n_features)[columns]
    if info.norm == CYLINDER and n_features - 1 in columns:  # The last feature may be a time.
        return False
    has_weights = "w" in (getattr(clusterer, "metric_params", None) or {})
    return info.shares_one_unit and not has_weights and scales[0] == scales[1]


def check_columns(features: UserInput, n_features: int) -> list[int]:
    """Return the indices of the two columns to plot."""
    columns = [check_count(feature, "features", minimum=0) for feature in np.ravel(features)]
    if len(columns) != 2 or max(columns) >= n_features:
        raise InvalidInput(
            f"features must be two of the {n_features} columns of X; got {features!r}."
        )
    return columns


def spans(points: np.ndarray) -> np.ndarray:
    """Return the extent along each axis of the points, or of the ends of some edges."""
    low, high = column_bounds(points.reshape(-1, 2))
    with np.errstate(over="ignore"):
        return high - low


def fits_in_view(points: np.ndarray, outline: np.ndarray) -> bool:
    """Return whether the view can take in the whole box, and still show the points well."""
    return bool(np.all(spans(outline) / MAX_BOX_RATIO <= spans(points).max()))


def default_aspect(points: np.ndarray, outline: np.ndarray | None) -> str | None:
    """Return "equal", unless that would make the plot a sliver or there is nothing to go by."""
    shown = outline if outline is not None and fits_in_view(points, outline) else points
    shorter, longer = np.sort(spans(shown))
    return "equal" if 0 < longer / MAX_EQUAL_ASPECT_RATIO <= shorter < np.inf else None


def rasterize(
    points: np.ndarray, color_indices: np.ndarray, palette: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Bin two-dimensional points into pixels, and return an RGBA image and its extent.

    ``color_indices`` gives each point's row of ``palette``, whose last row is the colour of noise.
    A pixel takes the commonest colour among its points that are in groups, or the colour of noise
    if it has none. The extent is [left, right, bottom, top], and the image's first row is the
    bottom one.
    """
    low, high = column_bounds(points)
    sides = np.where(high > low, high - low, 1.0)
    flat_counts = np.zeros(IMAGE_SIZE * IMAGE_SIZE * len(palette), np.int64)
    for start, stop in batches(len(points), POINTS_PER_BATCH):
        x, y = (
            ((points[start:stop, k] - low[k]) / sides[k] * IMAGE_SIZE)
            .astype(int)
            .clip(0, IMAGE_SIZE - 1)
            for k in range(2)
        )
        flat_counts += np.bincount(
            (y * IMAGE_SIZE + x) * len(palette) + color_indices[start:stop],
            minlength=len(flat_counts),
        )
    counts = flat_counts.reshape(IMAGE_SIZE, IMAGE_SIZE, len(palette))
    n_grouped, n_total = counts[..., :-1].sum(axis=2), counts.sum(axis=2)
    colors = palette[np.where(n_grouped, counts[..., :-1].argmax(axis=2), -1)]
    # Denser pixels are more opaque, so that structure shows even where many points overlap. The
    # densest 2% of the occupied pixels are fully opaque.
    opacity = np.sqrt(n_total / np.quantile(n_total[n_total > 0], 0.98)).clip(0, 1)
    return np.dstack([colors, opacity]), [low[0], low[0] + sides[0], low[1], low[1] + sides[1]]

"""`GroupsDisplay`, a scatter plot of two features with the points coloured by group.

Points may lie in a periodic box, which is either orthorhombic (one period for each feature) or a
triclinic cell (a matrix of lattice vectors). They are wrapped into it before they are drawn.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._catalog.centers import box_centers
from .._catalog.columns import compress_labels
from .._catalog.coordinates import Coordinates, box_coordinates
from .._fitting import clusterer_metric_info, find_clusterer, points_and_labels
from .._geometry.box import column_bounds
from .._runtime.parallel import batches
from .._validation.arrays import check_finite, check_labels, check_points, finite_rows, read_points
from .._validation.boxsize import check_box
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count
from .._validation.tables import column_names
from .._validation.types import FittedClusterer, UserInput
from ._axes import Axes, axes_or_new, merge_style, require_matplotlib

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


class GroupsDisplay:
    """Scatter plot of two features, with the points coloured by group.

    Noise is grey, and the centres of the largest groups are marked with crosses. The colours repeat
    after nine groups. Up to 50,000 points are drawn as markers. More are binned into an image, in
    which every point is counted.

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
    """

    def __init__(
        self,
        points: np.ndarray,
        labels: np.ndarray,
        *,
        centers: np.ndarray | None = None,
        axis_names: Sequence[str] = ("", ""),
    ) -> None:
        self.points = points
        self.labels = labels
        self.centers = centers
        self.axis_names = axis_names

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
            Keyword arguments for `from_predictions`, such as ``features``.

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
        defaults = info.plot_axes._asdict() if info.plot_axes else box_option
        _, labels = points_and_labels(clusterer, X)
        return cls.from_predictions(X, labels, ax=ax, **defaults | options)

    @classmethod
    def from_predictions(
        cls,
        X: UserInput,
        labels: UserInput,
        *,
        features: Sequence[int] = (0, 1),
        boxsize: UserInput = None,
        n_centers: int = DEFAULT_N_CENTERS,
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
        columns = [check_count(feature, "features", minimum=0) for feature in np.ravel(features)]
        if len(columns) != 2 or max(columns) >= points.shape[1]:
            raise InvalidInput(
                f"features must be two of the {points.shape[1]} columns of X; got {features!r}."
            )
        n_centers = check_count(n_centers, "n_centers", minimum=0)
        projected, centers = project(points, labels, columns, boxsize, n_centers)
        feature_names = column_names(X)
        axis_names = [feature_names[k] if feature_names else f"Feature {k}" for k in columns]
        return cls(projected, labels, centers=centers, axis_names=axis_names).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw the points and the centres.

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
        self.figure_, self.centers_ = ax.figure, None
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
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        return self


def project(
    X: np.ndarray, labels: np.ndarray, columns: list[int], boxsize: UserInput, n_centers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points wrapped into the box, and the centres of the ``n_centers`` largest groups.

    Both arrays have only the two given ``columns``.
    """
    periods, cell, _ = check_box(boxsize, X.shape[1])
    # With periodic boundaries, the other features decide where a long group is unwrapped, so the
    # columns are selected last. A feature that is not periodic has a period of inf.
    is_open = cell is None and np.isinf(periods[columns]).all()
    needed, shown = (columns, slice(None)) if is_open else (list(range(X.shape[1])), columns)
    X = X[:, needed]  # This is a copy, which `wrap_inside` may overwrite.
    # Along an axis of period L, the box starts at -L/2 if the points lie in [-L/2, L/2] and some
    # are negative, and otherwise at 0.
    box = box_coordinates(periods[needed], cell).with_origins_for(X)
    X = box.wrap_inside(X)
    return X[:, shown], centers_of_largest_groups(X, labels, n_centers, box)[:, shown]


def centers_of_largest_groups(
    points: np.ndarray, labels: np.ndarray, n_centers: int, box: Coordinates
) -> np.ndarray:
    """Return the centres of up to ``n_centers`` groups of two or more points, largest first."""
    _, groups = compress_labels(labels)  # These run from 0 without gaps, with -1 for noise.
    sizes = np.bincount(groups + 1)[1:]
    chosen = np.argsort(-sizes, kind="stable")[: min(n_centers, np.count_nonzero(sizes > 1))]
    # Relabel the chosen groups by rank, and the rest as noise. The extra last entry maps -1 to -1.
    ranks = np.full(len(sizes) + 1, -1, np.int32)
    ranks[chosen] = np.arange(len(chosen))
    # Each centre is the mean of a group, after unwrapping it across the periodic boundaries.
    return box_centers(points, ranks[groups], len(chosen), box)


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

"""Groups in projection."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._catalog.centers import box_centers
from .._catalog.columns import compress_labels
from .._catalog.coordinates import Coordinates, box_coordinates
from .._fitting import clusterer_metric_info, find_clusterer, labelled_points
from .._geometry.box import column_bounds
from .._runtime.parallel import batches
from .._validation.arrays import check_finite, check_labels, check_points, finite_rows, read_points
from .._validation.boxsize import check_box
from .._validation.conversion import column_names
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count
from .._validation.types import FittedClusterer, UserInput
from ._axes import Axes, axes_or_new, require_matplotlib, styled

# More points than this are drawn as an image with this many pixels a side.
MAX_MARKERS = 50_000
PIXELS = 600

GREY = 0.72, 0.72, 0.72
N_CENTERS = 20


class GroupsDisplay:
    """Points in projection, coloured by group, with noise in grey and the centres marked.

    Up to 50,000 points are drawn as markers, and more as an image of all of them. Make it with
    `from_estimator` or `from_predictions`.

    Parameters
    ----------
    points : ndarray of shape (n_samples, 2)
        The projected points.
    labels : ndarray of shape (n_samples,)
        Their labels, negative for noise.
    centers : ndarray of shape (n_centers, 2), default=None
        The centres to mark.
    axis_names : pair of str, default=("", "")
        The titles of the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        Where it is drawn.
    figure_ : matplotlib Figure
        The figure of those axes.
    points_ : matplotlib Artist
        The markers or the image.
    centers_ : matplotlib Artist or None
        The centres' markers.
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
        """Plot the groups of a fitted clusterer, or of a pipeline or search that ends in one.

        Parameters
        ----------
        estimator : clusterer
            Its box is used. After a pipeline, points are drawn as its clusterer sees them.
        X : array-like of shape (n_samples, n_features)
            The points that it was fitted on or, if it can predict, any others.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **options
            As in `from_predictions`.

        Returns
        -------
        display : GroupsDisplay
            The drawn display.
        """
        require_matplotlib()
        clusterer, X = find_clusterer(estimator, X)
        record = clusterer_metric_info(clusterer)
        if record.precomputed:
            raise InvalidInput(f"metric={record.name!r} gives no positions; use from_predictions.")
        own_box = {"boxsize": getattr(clusterer, "boxsize", None)}
        defaults = record.plot_axes._asdict() if record.plot_axes else own_box
        _, labels = labelled_points(clusterer, X)
        return cls.from_predictions(X, labels, ax=ax, **defaults | options)

    @classmethod
    def from_predictions(
        cls,
        X: UserInput,
        labels: UserInput,
        *,
        features: Sequence[int] = (0, 1),
        boxsize: UserInput = None,
        n_centers: int = N_CENTERS,
        ax: Axes | None = None,
        **style: Any,
    ) -> Self:
        """Plot labelled points.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The points.
        labels : array-like of int of shape (n_samples,)
            Their labels, negative for noise.
        features : pair of int, default=(0, 1)
            The columns to project on.
        boxsize : float or array-like, default=None
            As in :class:`~sklearn_fof.FriendsOfFriends`. Points are drawn inside the box.
        n_centers : int, default=20
            The centres of this many of the largest groups are marked.
        ax : matplotlib Axes, default=None
            Where to draw; by default, in a new figure.
        **style
            As in `plot`.

        Returns
        -------
        display : GroupsDisplay
            The drawn display.
        """
        require_matplotlib()
        whole = read_points(X)
        labels = check_labels(labels, "labels", len(whole))
        check_finite(whole, "X", used=labels >= 0)
        if not (drawn := finite_rows(whole)).all():
            whole, labels = check_points(whole[drawn]), labels[drawn]
        columns = [check_count(feature, "features", least=0) for feature in np.ravel(features)]
        if len(columns) != 2 or max(columns) >= whole.shape[1]:
            raise InvalidInput(
                f"features must be two of the {whole.shape[1]} columns of X; got {features!r}."
            )
        n_centers = check_count(n_centers, "n_centers", 0)
        points, centers = project(whole, labels, columns, boxsize, n_centers)
        titles = column_names(X)
        names = [titles[k] if titles else f"Feature {k}" for k in columns]
        return cls(points, labels, centers=centers, axis_names=names).plot(ax, **style)

    def plot(self, ax: Axes | None = None, **style: Any) -> Self:
        """Draw on ``ax``, or in a new figure. ``style`` goes to ``scatter``, for markers."""
        self.ax_ = ax = axes_or_new(ax)
        self.figure_, self.centers_ = ax.figure, None
        tableau = require_matplotlib().colormaps["tab10"].colors
        palette = np.array([*(rgb for rgb in tableau if len(set(rgb)) > 1), GREY])
        shades = np.where(self.labels < 0, -1, self.labels % (len(palette) - 1))
        if len(self.points) > MAX_MARKERS:
            image, extent = rasterise(self.points, shades % len(palette), palette)
            self.points_ = ax.imshow(image, extent=extent, origin="lower", aspect=ax.get_aspect())
        else:
            order = np.argsort(self.labels >= 0, kind="stable")
            size = float(np.clip(10_000 / len(order), 1, 25))
            style = styled({"s": size, "c": palette[shades[order]], "linewidths": 0}, style)
            self.points_ = ax.scatter(*self.points[order].T, **style)
        if self.centers is not None and len(self.centers):
            marks = {"marker": "+", "color": "black", "linewidths": 1, "label": "Centres"}
            self.centers_ = ax.scatter(*self.centers.T, **marks)
        ax.set(xlabel=self.axis_names[0], ylabel=self.axis_names[1])
        return self


def project(
    X: np.ndarray, labels: np.ndarray, columns: list[int], boxsize: UserInput, n_centers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two columns of the points inside the box, and of the centres."""
    periods, cell = check_box(boxsize, X.shape[1])
    # Only a tilt makes one feature's image depend on the others.
    needed, shown = (columns, slice(None)) if cell is None else (list(range(len(cell))), columns)
    X = X[:, needed]
    box = box_coordinates(periods[needed], cell).with_origins_for(X)
    X = box.wrap_inside(X)
    return X[:, shown], largest_centers(X, labels, n_centers, box)[:, shown]


def largest_centers(
    points: np.ndarray, labels: np.ndarray, count: int, box: Coordinates
) -> np.ndarray:
    """The centres of the largest groups of two or more."""
    groups = compress_labels(labels)[1]
    sizes = np.bincount(groups + 1)[1:]
    chosen = np.argsort(-sizes, kind="stable")[: min(count, np.count_nonzero(sizes > 1))]
    places = np.full(len(sizes) + 1, -1, np.int32)
    places[chosen] = np.arange(len(chosen))
    return box_centers(points, places[groups], len(chosen), box)


def rasterise(
    points: np.ndarray, shades: np.ndarray, palette: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Each pixel has the shade of most of its grouped points, or else the last, for noise."""
    low, high = column_bounds(points)
    sides = np.where(high > low, high - low, 1.0)
    flat = np.zeros(PIXELS * PIXELS * len(palette), np.int64)
    for start, stop in batches(len(points), 1 << 21):
        x, y = (
            ((points[start:stop, k] - low[k]) / sides[k] * PIXELS).astype(int).clip(0, PIXELS - 1)
            for k in range(2)
        )
        flat += np.bincount(
            (y * PIXELS + x) * len(palette) + shades[start:stop], minlength=len(flat)
        )
    counts = flat.reshape(PIXELS, PIXELS, len(palette))
    grouped, total = counts[..., :-1].sum(axis=2), counts.sum(axis=2)
    colours = palette[np.where(grouped, counts[..., :-1].argmax(axis=2), -1)]
    # Denser pixels are more opaque, so that structure shows through a deep projection.
    opacity = np.sqrt(total / np.quantile(total[total > 0], 0.98)).clip(0, 1)
    return np.dstack([colours, opacity]), [low[0], low[0] + sides[0], low[1], low[1] + sides[1]]

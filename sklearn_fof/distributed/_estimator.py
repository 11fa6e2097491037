"""The friends-of-friends estimator for Dask collections.

Two points are *friends* if their distance is at most the linking length. The *linkable* points are
those that the user allows to form groups, which by default is all of them. As in DBSCAN, a *core
point* is a linkable point with at least ``min_samples`` linkable friends, itself included. The
*groups*, or clusters, are the connected components of the core points that are friends.

A fit reads the input twice. The first pass checks it and draws a sample, from which space is cut
into *tiles* with about equal numbers of points. The second pass sends each point to its tile, and
copies of it, called *ghosts*, to the tiles nearby. One task finds each tile's groups in memory,
and the groups that cross tiles are merged. `_tasks` describes those steps.

Pickles have a format version. Format 1 stores neither ``min_samples`` nor the core points.
"""

from collections.abc import Sequence
from typing import Any, NoReturn, Self

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted

from .._fitting import (
    CallbackSupportMixin,
    FittedMixin,
    Progress,
    RowArguments,
    Settings,
    absolute_length,
    computed_on_access,
    describe_features,
    fit_labels,
    given,
    mean_separation_from_bounds,
    resolve_estimator_metric,
    run_fit,
    set_fitted_attributes,
    warn_of_unused_epsilon,
)
from .._kdtree.build import MAX_POINTS
from .._metrics import DASK_NAMES, check_metric, metric_info
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count
from .._validation.tables import column_names, warn_of_row_numbers
from .._validation.types import State, UserInput
from ._catalog import lazy_catalog, refuse_triclinic
from ._first_pass import FirstPass, chunked_masks
from ._inputs import chunk_starts, chunked_points
from ._results import flatnonzero, without_empty_chunks
from ._shuffle import shuffle_context
from ._task_graph import find_groups
from ._tasks import FitTasks
from ._tiles import TiledPoints, Tiling

# The number of points that are sampled for each tile, to choose where space is cut.
SAMPLES_PER_TILE = 1024

# By default there is a tile for each chunk. But each pair of a chunk and a tile costs time, so if
# there are more than a few tiles, each gets at least this many points.
FEW_TILES = 8
MIN_TILE_POINTS = 250_000


class DaskFriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends clustering of a Dask array or frame, whose rows may be in any order.

    With ``mode="exact"`` the labels equal those of :class:`~sklearn_fof.FriendsOfFriends`, whatever
    the chunks, tiles or workers. A fit runs on the current Dask client, or else on local threads.

    Parameters
    ----------
    linking_length, relative, min_samples, min_cluster_size, mode, epsilon
        As in :class:`~sklearn_fof.FriendsOfFriends`. With ``relative=True``, the length is in units
        of the mean separation, ``(volume / number of linkable points) ** (1 / n_features)``. The
        volume spans the period of each periodic axis, and the linkable points' range on the others.
        Groups with fewer than ``min_cluster_size`` core points are noise. ``mode="approximate"``
        may also link points that are up to ``1 + epsilon`` times the length apart.
    boxsize, feature_scale, verbose
        As in :class:`~sklearn_fof.FriendsOfFriends`. ``boxsize`` gives the period of each axis, but
        here it may not be a triclinic cell, whose edges do not lie along the axes. Differences in
        each feature are divided by its ``feature_scale`` before the distance is computed.
    metric : str, default="euclidean"
        The distance between points: "euclidean", "manhattan", "chebyshev", "cylinder" or
        "great_circle". "cylinder" is the larger of the distance along the last feature and the
        Euclidean distance over the others. "great_circle" takes latitude and longitude in degrees,
        and lengths in metres. "minkowski" is accepted too if ``p`` is 1, 2 or inf, which makes it
        one of the first three.
    metric_params : dict, default=None
        Keyword arguments of the metric, such as ``{"p": 1}`` for "minkowski", or the sphere's
        ``radius`` for "great_circle".
    n_tiles : int, default=None
        The number of tiles that space is cut into. One task finds the groups in each tile. By
        default it is the number of row chunks, or fewer if there are many small ones.
    n_jobs : int, default=None
        The number of threads inside each task. A negative number counts back from the processors
        of the worker that runs the task, so -1 is all of them. None means 1, unless in a
        :class:`joblib.parallel_config` context.

    Attributes
    ----------
    labels_ : dask.array.Array of shape (n_samples,)
        Each point's group, or -1 for noise, in the row chunks of X. The labels are already
        computed, and the workers hold them.
    n_clusters_ : int
        The number of groups.
    n_boundary_groups_ : int
        The number of groups that extend beyond a tile, as each tile finds them before merging,
        summed over the tiles. This is the size of the graph that a single task had to merge.
    linking_length_ : float
        The absolute linking length that was used. With ``relative=True``, it is ``linking_length``
        times the mean separation of the points.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of those features, if they are all strings.

    Examples
    --------
    >>> import dask.array as da
    >>> from sklearn_fof.distributed import DaskFriendsOfFriends
    >>> X = da.from_array([[0.1], [5.0], [9.9], [9.5]], chunks=2)
    >>> DaskFriendsOfFriends(0.5, boxsize=10).fit_predict(X).compute()
    array([0, 1, 0, 0])
    """

    labels_: da.Array
    n_clusters_: int
    n_boundary_groups_: int
    linking_length_: float
    # Pickles store the next two attributes by name, so renaming them would break old pickles.
    _summary: "GroupSummary"
    _core: da.Array  # a mask of the core points' rows, which pickles of format 1 lack

    # This is the default for pickles of format 1, and for subclasses whose ``__init__`` does not
    # set it. See `_validation.pickle_format.migrate_state`.
    min_samples = 1

    def __init__(
        self,
        linking_length: float = 0.5,
        *,
        relative: bool = False,
        min_samples: int = 1,
        min_cluster_size: int = 1,
        mode: str = "exact",
        epsilon: float = 0.1,
        boxsize: ArrayLike | Sequence[float | None] | None = None,
        metric: str = "euclidean",
        metric_params: dict[str, Any] | None = None,
        feature_scale: ArrayLike | None = None,
        n_tiles: int | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.linking_length = linking_length
        self.relative = relative
        self.min_samples = min_samples
        self.min_cluster_size = min_cluster_size
        self.mode = mode
        self.epsilon = epsilon
        self.boxsize = boxsize
        self.metric = metric
        self.metric_params = metric_params
        self.feature_scale = feature_scale
        self.n_tiles = n_tiles
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: UserInput = None,
        attachable: UserInput = None,
        must_link: None = None,
        within: None = None,
        length_scale: None = None,
    ) -> Self:
        """Find the groups. X is read twice, and once more if its chunk sizes are unknown.

        Parameters
        ----------
        X : Dask array or frame of shape (n_samples, n_features)
            The points. An array of another kind is cut into chunks. X must give the same rows in
            the same order each time that it is read.
        y : array-like, default=None
            It has no effect on the groups, and is only passed on to any callbacks.
        linkable, attachable : array or series of bool of shape (n_samples,), default=None
            Masks of the points that link, and of those that only join the group of their nearest
            core point within the linking length, as in :meth:`sklearn_fof.FriendsOfFriends.fit`.
            By default, all points that are not attachable are linkable. A point in neither mask is
            noise. The masks' chunks need not match those of X.
        must_link, within, length_scale : None
            Not supported.

        Returns
        -------
        self : DaskFriendsOfFriends
            The fitted estimator.
        """
        settings = Settings.check(self)  # These are the parameters that can be checked without X.
        if refused := list(given(must_link=must_link, within=within, length_scale=length_scale)):
            raise InvalidInput(f"{refused[0]} is not supported on Dask; use FriendsOfFriends.")
        n_tiles = None if self.n_tiles is None else check_count(self.n_tiles, "n_tiles")
        check_supported(self.metric, self.metric_params)
        points = chunked_points(X)
        if max(points.chunks[0]) > MAX_POINTS:  # Rows are numbered in int32.
            raise InvalidInput(f"A chunk of X may have at most {MAX_POINTS} rows.")
        # Only the names and the number of the features are needed, so no points are loaded.
        X_with_names = dd.utils.make_meta(X) if isinstance(X, dd.DataFrame) else X
        features = describe_features(X_with_names, np.empty((1, points.shape[1])))
        warn_of_row_numbers(column_names(X_with_names))
        metric = resolve_estimator_metric(self, points, on_dask=True)
        refuse_triclinic(metric)
        metric.info.check_names(column_names(X_with_names))  # Longitude may precede latitude.
        metric.info.check_rows(np.empty((0, points.shape[1])))  # This checks the columns' number.
        if settings.relative:
            metric.require_norm("relative=True", points)
        masks = chunked_masks(linkable, attachable, points)
        most_tiles = max(len(points) // MIN_TILE_POINTS, FEW_TILES)
        n_tiles = min(n_tiles or min(points.numblocks[0], most_tiles), len(points))

        def fit(progress: Progress) -> None:
            with progress.stage("Checking and sampling the points"):
                sample_fraction = SAMPLES_PER_TILE * n_tiles / len(points)
                first_pass = FirstPass.run(points, masks, sample_fraction, metric.info.check_rows)
            length = settings.length
            if settings.relative:
                # The bounds are the corners of the linkable points' bounding box.
                bounds, n_linkable = (first_pass.lowest, first_pass.highest), first_pass.n_linkable
                unit = (
                    mean_separation_from_bounds(metric, *bounds, n_linkable) if n_linkable else 0.0
                )
                length = absolute_length(length, unit)
            warn_of_unused_epsilon(self)
            metric.warn_if_all_are_friends(points, length, parameter="linking_length")
            if metric.info.sphere:  # Degrees may look like radians.
                metric.info.warn_of_input(X, first_pass.sample, None)
            tiled = TiledPoints.of(first_pass, metric.space(), length)
            # With min_samples > 1, a ghost's own friends decide whether it is a core point, so a
            # tile needs the ghosts within two linking lengths instead of one.
            ghost_depth = tiled.reach * min(settings.min_samples, 2)
            tasks = FitTasks(
                tiled.space,
                settings._replace(length=length),
                Tiling.from_sample(tiled.sample, n_tiles, tiled.space, ghost_depth),
                chunk_starts(points),
                tiled.X.dtype,
            )
            # ``roles`` marks each row as linkable, attachable or ignored. The shuffle carries data
            # between the tasks, and any files that it writes are removed on exit.
            has_attachable = attachable is not None
            inputs = tiled.X, first_pass.roles, n_tiles, has_attachable
            with shuffle_context() as shuffle:
                result = find_groups(tasks, *inputs, progress, shuffle)
            progress.say(f"Found {result.n_groups:,} groups")
            # `GroupSummary` describes this tuple. The copy is safe from changes to ``labels_``.
            catalog_args = first_pass.X, result.labels.copy(), metric
            set_fitted_attributes(
                self,
                labels_=result.labels,
                n_clusters_=result.n_groups,
                n_boundary_groups_=result.n_boundary_groups,
                linking_length_=length,
                _summary=GroupSummary(catalog_args),
                _core=result.is_core,
                **features,
            )

        # This calls ``fit`` under the estimator's lock, with an object that reports its progress.
        # This process needs only one thread, since ``n_jobs`` applies inside the tasks.
        run_fit(self, X, y, fit, n_threads=1, verbose=settings.verbose)
        return self

    def fit_predict(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: UserInput = None,
        attachable: UserInput = None,
        must_link: None = None,
        within: None = None,
        length_scale: None = None,
    ) -> da.Array:
        """Find the groups as `fit` does, and return ``labels_``."""
        arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
        return fit_labels(self, X, y, **arguments._asdict())

    @property
    def predict(self) -> NoReturn:
        """Not supported. To label further points, add them to X as attachable rows."""
        raise AttributeError(
            "predict is not supported on Dask. Add the new points to X as attachable rows."
        )

    @computed_on_access
    def cluster_sizes_(self) -> da.Array:
        """The size of each group, as a Dask array. The first access reads X several times."""
        check_is_fitted(self)
        sizes, _ = self._summary.sizes_and_centers()
        return sizes

    @computed_on_access
    def cluster_centers_(self) -> da.Array:
        """The mean of each group, as a Dask array. The first access reads X several times."""
        check_is_fitted(self)
        _, centers = self._summary.sizes_and_centers()
        return centers

    @computed_on_access
    def core_sample_indices_(self) -> da.Array:
        """The rows of the core points, in increasing order, as a Dask array."""
        check_is_fitted(self)
        if "_core" not in vars(self):
            raise AttributeError(
                "core_sample_indices_ was not stored in pickles of format 1. Fit again."
            )
        return without_empty_chunks(flatnonzero(self._core).compute_chunk_sizes())

    def _is_listed(self, name: str) -> bool:
        """Return whether `dir` should list an attribute that is computed on access."""
        return super()._is_listed(name) and (
            name != "core_sample_indices_" or "_core" in vars(self)
        )

    def __getstate__(self) -> State:
        """Return the picklable state, in which NumPy arrays replace the Dask arrays.

        A Dask graph would not outlive its cluster, or its version of Dask. So ``labels_`` is stored
        as its values and its chunks, ``_summary`` as the sizes and the centres, and ``_core`` as
        packed bits. The training points are not stored.
        """
        state = super().__getstate__()
        if "_summary" in state:  # The estimator is fitted.
            labels, *summary = dask.compute(self.labels_, *self._summary.sizes_and_centers())
            state |= {"labels_": (labels, self.labels_.chunks), "_summary": tuple(summary)}
        if "_core" in state:
            state["_core"] = np.packbits(self._core.compute())
        return state

    def __setstate__(self, state: State) -> None:
        """Restore a pickled state, and wrap its NumPy arrays in Dask arrays again."""
        super().__setstate__(state)
        if "_summary" in state:
            self.labels_ = da.from_array(*state["labels_"])
            self._summary = GroupSummary(
                catalog_args=(), measured=tuple(map(da.from_array, state["_summary"]))
            )
        if "_core" in state:
            core = np.unpackbits(state["_core"], count=len(self.labels_)).view(bool)
            self._core = da.from_array(core, self.labels_.chunks)


class GroupSummary:
    """The sizes and centres of the groups, measured when they are first asked for.

    ``catalog_args`` are the arguments from which `lazy_catalog` measures the groups: the training
    points, their labels, and the fit's `ResolvedMetric`.

    ``measured`` holds the sizes and the centres, and is empty until they are known. A summary that
    comes from a pickle has ``measured``, but its ``catalog_args`` are empty.
    """

    def __init__(self, catalog_args: tuple, measured: tuple[da.Array, ...] = ()) -> None:
        self.catalog_args, self.measured = catalog_args, measured

    def sizes_and_centers(self) -> tuple[da.Array, ...]:
        """Return the size and the centre of each group, measuring them on the first call."""
        if not self.measured:
            X, labels, metric = self.catalog_args
            # Under any norm, a centre is the mean in the Euclidean box.
            name = metric.info.name if metric.info.sphere else "euclidean"
            catalog = lazy_catalog(
                X, labels, None, None, metric.periods, name, metric.params, scales=metric.scales
            )
            self.measured = catalog.size, catalog.center
        return self.measured


def training_points(estimator: DaskFriendsOfFriends) -> da.Array | None:
    """Return the points that the estimator was fitted on, or None if it came from a pickle."""
    catalog_args = estimator._summary.catalog_args  # noqa: SLF001
    return catalog_args[0] if catalog_args else None


def check_supported(metric: UserInput, metric_params: UserInput) -> None:
    """Raise an error unless the metric is one that a fit on Dask supports."""
    info = metric_info(metric)
    if info.has_p_parameter:  # This is Minkowski's distance.
        # Some values of p make it a supported norm. The number of features is not known yet.
        info, _ = check_metric(metric, metric_params, n_features=0)
    if not info.supports_dask:
        raise InvalidInput(
            f"metric={metric!r} is not supported on Dask; use one of {', '.join(DASK_NAMES)}."
        )

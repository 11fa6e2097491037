"""The estimator for Dask collections."""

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
    Settings,
    absolute_length,
    computed_on_access,
    describe_features,
    fit_labels,
    mean_separation_from_bounds,
    resolve_estimator_metric,
    run_fit,
    set_fitted_attributes,
    warn_of_mistakes,
)
from .._kdtree.build import MAX_POINTS
from .._metrics import NORM_NAMES, check_metric, metric_info
from .._validation.errors import InvalidInput
from .._validation.parameters import check_count
from .._validation.types import State, UserInput
from ._catalog import lazy_catalog, refuse_tilt
from ._first_pass import Survey, chunked_masks
from ._inputs import chunked_points, row_starts
from ._results import true_rows, without_empty_chunks
from ._shuffle import post_office
from ._task_graph import find_groups
from ._tasks import Plan
from ._tiles import Tiling

SAMPLE_PER_TILE = 1024


class DaskFriendsOfFriends(FittedMixin, CallbackSupportMixin, ClusterMixin, BaseEstimator):
    """Friends-of-friends clustering of a Dask array or frame, whose rows may be in any order.

    In exact mode the labels equal those of :class:`~sklearn_fof.FriendsOfFriends`, whatever the
    chunks, tiles or workers. It runs on the current Dask client, or else on local threads.

    Parameters
    ----------
    linking_length, relative, min_samples, min_cluster_size, mode, epsilon
        As in :class:`~sklearn_fof.FriendsOfFriends`.
    boxsize, feature_scale, verbose
        As in :class:`~sklearn_fof.FriendsOfFriends`, but the box may not be tilted.
    metric : {"euclidean", "manhattan", "chebyshev", "cylinder"}, default="euclidean"
        No other metric is supported.
    metric_params : dict, default=None
        Only ``p`` of 1, 2 or inf, with "minkowski".
    n_tiles : int, default=None
        The number of regions that space is cut into: by default, the number of row chunks.
    n_jobs : int, default=None
        The threads inside each task. A negative number counts the processors of its worker.

    Attributes
    ----------
    labels_ : dask.array.Array of shape (n_samples,)
        In the rows and chunks of X. They are computed, and held by the workers.
    n_clusters_ : int
        The number of groups.
    n_boundary_groups_ : int
        The size of the graph that one task merged: the groups of each tile that reach into
        another.
    linking_length_ : float
        The absolute length used.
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
    _summary: "Summary"
    _core: da.Array  # a mask of the rows, which format 1 did not store

    min_samples = 1  # See `_validation.pickle_format.migrate_state`.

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
    ) -> Self:
        """Find the groups. X is read twice, and once more if its chunk sizes are unknown.

        Parameters
        ----------
        X : Dask array or frame of shape (n_samples, n_features)
            The points. Other arrays are cut into chunks. Its rows must be the same at each read.
        y : None
            Ignored.
        linkable, attachable : array or series of bool of shape (n_samples,), default=None
            The roles, as in :meth:`sklearn_fof.FriendsOfFriends.fit`, in any chunks.
        must_link : None
            Not supported.

        Returns
        -------
        self : DaskFriendsOfFriends
            The fitted estimator.
        """
        settings = Settings.check(self)
        if must_link is not None:
            raise InvalidInput("must_link is not supported on Dask; use FriendsOfFriends.")
        n_tiles = None if self.n_tiles is None else check_count(self.n_tiles, "n_tiles")
        check_supported(self.metric, self.metric_params)
        points = chunked_points(X)
        if max(points.chunks[0]) > MAX_POINTS:
            raise InvalidInput(f"A chunk of X may have at most {MAX_POINTS} rows.")
        named = dd.utils.make_meta(X) if isinstance(X, dd.DataFrame) else X
        features = describe_features(named, np.empty((1, points.shape[1])))
        distance = resolve_estimator_metric(self, points)
        refuse_tilt(distance)
        masks = chunked_masks(linkable, attachable, points)
        n_tiles = min(n_tiles or points.numblocks[0], len(points))

        def fit(progress: Progress) -> None:
            with progress.stage("Surveying"):
                survey = Survey.of(points, masks, SAMPLE_PER_TILE * n_tiles / len(points))
            length = settings.length
            if settings.relative:
                extent = survey.lowest, survey.highest, survey.n_linkable
                unit = mean_separation_from_bounds(distance, *extent) if survey.n_linkable else 0.0
                length = absolute_length(length, unit)
            warn_of_mistakes(self, distance, points, length)
            depth = length * min(settings.min_samples, 2)
            tiling = Tiling.around(survey.sample, n_tiles, distance.space(), depth)
            plan = Plan(
                distance.space(),
                settings._replace(length=length),
                tiling,
                row_starts(points),
                points.dtype,
            )
            inputs = survey.X, survey.roles, n_tiles, attachable is not None
            with post_office() as deliver:
                outcome = find_groups(plan, *inputs, progress, deliver)
            progress.say(f"Found {outcome.n_groups:,} groups")
            set_fitted_attributes(
                self,
                labels_=outcome.labels,
                n_clusters_=outcome.n_groups,
                n_boundary_groups_=outcome.n_boundary_groups,
                linking_length_=length,
                _summary=Summary((survey.X, outcome.labels.copy(), None, None, distance.periods)),
                _core=outcome.core,
                **features,
            )

        run_fit(self, X, fit, 1, settings.verbose)
        return self

    def fit_predict(
        self,
        X: UserInput,
        y: UserInput = None,
        *,
        linkable: UserInput = None,
        attachable: UserInput = None,
        must_link: None = None,
    ) -> da.Array:
        """Find the groups as `fit` does, and return ``labels_``."""
        return fit_labels(self, X, linkable=linkable, attachable=attachable, must_link=must_link)

    @property
    def predict(self) -> NoReturn:
        """Not supported. To label further points, add them to X as attachable rows."""
        raise AttributeError(
            "predict is not supported on Dask. Add the new points to X as attachable rows."
        )

    @computed_on_access
    def cluster_sizes_(self) -> da.Array:
        """The points in each group, as a Dask array. The first access reads X several times."""
        check_is_fitted(self)
        return self._summary.arrays()[0]

    @computed_on_access
    def cluster_centers_(self) -> da.Array:
        """Mean positions, as a Dask array. The first access reads X several times."""
        check_is_fitted(self)
        return self._summary.arrays()[1]

    @computed_on_access
    def core_sample_indices_(self) -> da.Array:
        """The rows of the core points, rising, as a Dask array."""
        check_is_fitted(self)
        if "_core" not in vars(self):
            raise AttributeError(
                "core_sample_indices_ was not stored in pickles of format 1. Fit again."
            )
        return without_empty_chunks(true_rows(self._core).compute_chunk_sizes())

    def _is_listed(self, name: str) -> bool:
        return super()._is_listed(name) and (
            name != "core_sample_indices_" or "_core" in vars(self)
        )

    def __getstate__(self) -> State:
        state = super().__getstate__()
        if "_summary" in state:  # A graph would not outlive its cluster, or its version of Dask.
            labels, *summary = dask.compute(self.labels_, *self._summary.arrays())
            state |= {"labels_": (labels, self.labels_.chunks), "_summary": tuple(summary)}
        if "_core" in state:
            state["_core"] = np.packbits(self._core.compute())
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        if "_summary" in state:
            self.labels_ = da.from_array(*state["labels_"])
            self._summary = Summary((), tuple(map(da.from_array, state["_summary"])))
        if "_core" in state:
            core = np.unpackbits(state["_core"], count=len(self.labels_)).view(bool)
            self._core = da.from_array(core, self.labels_.chunks)


class Summary:
    """The sizes and centres of the groups, measured when they are first asked for."""

    def __init__(self, inputs: tuple, known: tuple[da.Array, ...] = ()) -> None:
        self.inputs, self.known = inputs, known

    def arrays(self) -> tuple[da.Array, ...]:
        if not self.known:
            catalog = lazy_catalog(*self.inputs)
            self.known = catalog.size, catalog.center
        return self.known


def training_points(estimator: DaskFriendsOfFriends) -> da.Array | None:
    """None after a pickle, which does not hold them."""
    inputs = estimator._summary.inputs  # noqa: SLF001
    return inputs[0] if inputs else None


def check_supported(metric: UserInput, params: UserInput) -> None:
    record = metric_info(metric)
    if record.has_p_parameter:  # Some powers make it a norm.
        record, _ = check_metric(metric, params, 0)
    if record.norm is None:
        raise InvalidInput(
            f"metric={metric!r} is not supported on Dask; use one of {', '.join(NORM_NAMES)}."
        )

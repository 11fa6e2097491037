"""The registry of metrics, and the functions that turn a user's arguments into one of them.

Adding a metric takes one entry in `METRICS`. To avoid brute force, a metric that a kd-tree cannot
evaluate also needs a *strategy* in `strategies`: cheap bounds that rule out most pairs, and the
exact distance that verifies the rest.

An entry is a `MetricInfo`. Its first four fields are the name, the function that builds an index
(the structure that links and searches the points), the function that gives a matrix of distances
for scores such as the silhouette, and the one that measures listed pairs for medoids. The optional
fields that need explaining are:

- ``norm``: the kernels' number for one of the kd-tree's four norms.
- ``supports_tree``: a kd-tree can evaluate the metric itself.
- ``supports_length_scales``: each point may have its own factor on the linking length.
- ``supports_triclinic``: ``boxsize`` may be a triclinic cell, whose edges are not the axes.
- ``check_params``, ``check_rows``, ``check_names``: check ``metric_params``, the values of X and
  its column names. ``advise`` gives a better error message for an X that could not be read.
- ``warn_of_input``, ``warn_of_one_group``: warn if X seems to be meant for another metric, and if a
  length that has linked all the points seems to be in another unit.
- ``simpler_name``: names the metric that certain parameters make this one equal to.
- ``with_params``: returns a changed entry for certain parameters, such as a missing value.
- ``max_distance``, ``unit_hint``: a bound on all distances, and the advice that a user gets whose
  linking length reaches it.
- ``centers``: computes the groups' centres where an ordinary mean will not do.
- ``sphere``: the rows are latitudes and longitudes on the sphere that this returns.
- ``supports_catalog``, ``supports_dask``: `group_catalog` or `DaskFriendsOfFriends` takes it.
- ``reads_bits``: the metric is meant for binary features, so booleans need not become floats.
- ``compares_values``: the metric only tests for equality, so it can take letters and any integers.
- ``prefers_dense``: a data frame of sparse columns is made dense for this metric.
- ``has_p_parameter``: scikit-learn's clusterers hold the metric's ``p`` as their own parameter.
- ``dbscan``: where `DBSCAN` must read the metric differently, to agree with scikit-learn.
- ``shares_one_unit``: false if each feature may have its own unit, so a plot may stretch an axis.
- ``plot_axes``: each feature's period in a plot, and the horizontal and the vertical feature.
- ``noun``: what progress messages call the rows.
"""

import copy
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from .._catalog.centers import galaxy_centers, nan_centers
from .._geometry.sphere import LatLonSpace
from .._index import cost_model
from .._kernels.distance.kinds import CHEBYSHEV, CYLINDER, EUCLIDEAN, MANHATTAN
from .._runtime.small_arrays import make_read_only
from .._validation.angles import (
    check_degrees,
    check_haversine,
    warn_of_kilometres,
    warn_of_longitude_first,
    warn_of_radians,
)
from .._validation.boxsize import check_box, check_cell_scales
from .._validation.errors import InvalidInput
from .._validation.metric_inputs import advise_on_hashes, check_cylinder, warn_of_no_zeros
from .._validation.parameters import check_choice, check_scales
from .._validation.precomputed import advise_on_distances
from .._validation.square_matrices import warn_of_distances_as_points, warn_of_precomputed_input
from .._validation.types import MetricParams, Rows, State, UserInput
from . import (
    build_index,
    dbscan_rules,
    distance_matrices,
    hamming,
    limits,
    pair_distances,
    strategies,
)
from .metric import MetricInfo, PlotAxes, ResolvedMetric
from .params import (
    check_arrays,
    check_great_circle,
    check_hamming,
    check_mahalanobis,
    check_minkowski,
    check_seuclidean,
    norm_of_power,
)
from .strategies import StrategyFactory


def norm_metric(name: str, norm: int, **fields: Any) -> MetricInfo:
    """Describe one of the kd-tree's norms, which alone take ``boxsize`` and ``feature_scale``."""
    functions = build_index.norm_index, distance_matrices.norm_matrix, pair_distances.norm_pairs
    fields["supports_length_scales"] = norm != CYLINDER
    return MetricInfo(name, *functions, norm=norm, supports_tree=True, supports_dask=True, **fields)


def sphere_metric(name: str, in_degrees: bool, **fields: Any) -> MetricInfo:
    """Describe the arc between latitudes and longitudes, on a sphere of radius 1 by default."""
    return MetricInfo(
        name,
        build_index.sphere_index,
        distance_matrices.sphere_matrix,
        pair_distances.tree_pairs,
        sphere=lambda params: LatLonSpace.of(n_axes=3, in_degrees=in_degrees, **params),
        supports_tree=True,
        supports_length_scales=True,
        supports_catalog=True,
        check_names=partial(warn_of_longitude_first, name),
        plot_axes=PlotAxes(boxsize=(None, 360 if in_degrees else 2 * np.pi), features=(1, 0)),
        **fields,
    )


def filtered_metric(name: str, make_strategy: StrategyFactory, **fields: Any) -> MetricInfo:
    """Describe a metric whose candidate pairs are listed by a cheap bound and then verified."""
    builder = partial(build_index.filtered_index, make_strategy)
    matrix = partial(distance_matrices.filtered_matrix, make_strategy)
    pairs = partial(pair_distances.filtered_pairs, make_strategy)
    fields.setdefault("check_params", check_arrays)
    return MetricInfo(name, builder, matrix, pairs, **fields)


def bit_metric(name: str, make_strategy: StrategyFactory, **fields: Any) -> MetricInfo:
    """Describe a filtered metric on rows of bits. By default it is one minus a similarity."""
    fields.setdefault("max_distance", limits.at_most(1))
    fields.setdefault("unit_hint", limits.SIMILARITY_HINT)
    if not fields.get("compares_values"):
        fields["warn_of_input"] = warn_of_no_zeros
    return filtered_metric(
        name, make_strategy, advise=advise_on_hashes, reads_bits=True, may_be_packed=True, **fields
    )


METRICS = [
    norm_metric(
        "euclidean",
        EUCLIDEAN,
        aliases=("l2",),
        supports_triclinic=True,
        warn_of_input=warn_of_distances_as_points,
        supports_catalog=True,
    ),
    norm_metric("manhattan", MANHATTAN, aliases=("l1", "cityblock")),
    norm_metric("chebyshev", CHEBYSHEV, aliases=("infinity",)),
    # This is the larger of the distance along the last axis and the Euclidean one across it.
    norm_metric("cylinder", CYLINDER, check_rows=check_cylinder, prefers_dense=True),
    MetricInfo(
        "cosine",
        build_index.cosine_index,
        distance_matrices.brute_force_matrix,
        pair_distances.cosine_pairs,
        supports_tree=True,
        max_distance=limits.at_most(2),
        unit_hint=limits.COSINE_HINT,
        dbscan=dbscan_rules.COSINE,
    ),
    sphere_metric(
        "haversine",
        in_degrees=False,
        check_rows=check_haversine,
        warn_of_one_group=warn_of_kilometres,
        max_distance=limits.at_most(np.pi),
        unit_hint=limits.HAVERSINE_HINT,
        dbscan=dbscan_rules.HAVERSINE,
    ),
    sphere_metric(
        "great_circle",
        in_degrees=True,
        check_params=check_great_circle,
        check_rows=check_degrees,
        warn_of_input=warn_of_radians,
        max_distance=limits.half_circumference,
        unit_hint=limits.GREAT_CIRCLE_HINT,
        supports_dask=True,
    ),
    MetricInfo(
        "precomputed",
        build_index.precomputed_index,
        distance_matrices.precomputed_matrix,
        pair_distances.precomputed_pairs,
        precomputed=True,
        advise=advise_on_distances,
        warn_of_input=warn_of_precomputed_input,
    ),
    filtered_metric(
        "minkowski",
        strategies.minkowski,
        aliases=("p",),
        check_params=check_minkowski,
        simpler_name=norm_of_power,
        has_p_parameter=True,
    ),
    filtered_metric(
        "seuclidean",
        strategies.seuclidean,
        check_params=check_seuclidean,
        dbscan=dbscan_rules.SEUCLIDEAN,
        shares_one_unit=False,
    ),
    filtered_metric(
        "mahalanobis",
        strategies.mahalanobis,
        check_params=check_mahalanobis,
        prefers_dense=True,
        dbscan=dbscan_rules.MAHALANOBIS,
        shares_one_unit=False,
    ),
    filtered_metric("sqeuclidean", strategies.sqeuclidean),
    filtered_metric(
        "nan_euclidean",
        strategies.nan_euclidean,
        allows_nan=True,
        centers=nan_centers,
        prefers_dense=True,
    ),
    filtered_metric(
        "correlation",
        strategies.correlation,
        prefers_dense=True,
        max_distance=limits.at_most(2),
        unit_hint=limits.SIMILARITY_HINT,
    ),
    filtered_metric(
        "canberra",
        strategies.canberra,
        max_distance=limits.max_canberra_distance,
        unit_hint=limits.CANBERRA_HINT,
        shares_one_unit=False,
    ),
    filtered_metric(
        "braycurtis",
        strategies.braycurtis,
        max_distance=limits.max_bray_curtis_distance,
        unit_hint=limits.BRAY_CURTIS_HINT,
        dbscan=dbscan_rules.BRAY_CURTIS,
    ),
    bit_metric(
        "hamming",
        hamming.strategy,
        aliases=("matching",),
        check_params=check_hamming,
        with_params=hamming.with_params,
        nan_advice="To let it match any value, pass metric_params={'missing': np.nan}.",
        unit_hint=limits.HAMMING_HINT,
        compares_values=True,
        shares_one_unit=False,
    ),
    bit_metric("jaccard", strategies.jaccard),
    bit_metric("dice", strategies.dice),
    bit_metric("rogerstanimoto", strategies.rogerstanimoto, aliases=("sokalmichener",)),
    bit_metric("russellrao", strategies.russellrao, dbscan=dbscan_rules.RUSSELL_RAO),
    bit_metric("sokalsneath", strategies.sokalsneath),
    bit_metric("yule", strategies.yule, max_distance=limits.at_most(2)),
]
METRIC_BY_NAME = {name: info for info in METRICS for name in (info.name, *info.aliases)}

# The names of the metrics that `DaskFriendsOfFriends` supports, and of those that `group_catalog`
# does.
DASK_NAMES = [info.name for info in METRICS if info.supports_dask]
CATALOG_NAMES = [info.name for info in METRICS if info.supports_catalog]

# The entry for any function of two rows. Its parameters are not checked, only copied.
CALLABLE_METRIC = MetricInfo(
    "callable",
    build_index.brute_force_index,
    distance_matrices.brute_force_matrix,
    pair_distances.brute_force_pairs,
    check_params=lambda params, _: {key: copy.copy(params[key]) for key in params},
    prefers_dense=True,
    dbscan=dbscan_rules.CALLABLE,
)

# The entry for `RedshiftFriendsOfFriends`. No value of the ``metric`` argument selects it.
# The plotted features are right ascension and declination, in degrees. The third is distance.
REDSHIFT_METRIC = MetricInfo(
    "galaxies",
    build_index.redshift_index,
    pairwise_distances=None,
    pair_distances=None,
    centers=galaxy_centers,
    plot_axes=PlotAxes(boxsize=(360, None, None), features=(0, 1)),
    noun="galaxies",
)


def metric_info(metric: UserInput, metric_params: UserInput = None) -> MetricInfo:
    """Return the entry for a metric's name, or `CALLABLE_METRIC` for any other value at all.

    The parameters, which need not have been checked, may change what input the metric takes.
    """
    info = (
        METRIC_BY_NAME.get(metric, CALLABLE_METRIC) if isinstance(metric, str) else CALLABLE_METRIC
    )
    has_params = metric_params is not None and isinstance(metric_params, Mapping)
    return info.with_params(info, dict(metric_params)) if has_params else info


def check_metric(
    metric: UserInput, metric_params: UserInput, n_features: int
) -> tuple[MetricInfo, MetricParams]:
    """Check a metric and its parameters, and return its entry and a copy of the parameters.

    If they make it equal to a simpler metric, return that metric's entry and an empty dict.
    """
    if metric_params is not None and not isinstance(metric_params, Mapping):
        raise InvalidInput(f"metric_params must be a dict or None; got {metric_params!r}.")
    if not callable(metric) and not (isinstance(metric, str) and metric in METRIC_BY_NAME):
        check_choice(metric, "metric", sorted(METRIC_BY_NAME), other_forms=", or a callable")
    info, params = metric_info(metric, metric_params), dict(metric_params or {})
    if info.check_params:
        params = info.check_params(params, n_features)
    elif params:
        raise InvalidInput(f"metric={metric!r} takes no metric_params; got {metric_params!r}.")
    simpler_name = info.simpler_name(params)
    return (METRIC_BY_NAME[simpler_name], {}) if simpler_name else (info, params)


def resolve_metric(
    X: Rows,
    metric: UserInput,
    metric_params: UserInput,
    boxsize: UserInput,
    feature_scale: UserInput,
    on_dask: bool = False,
) -> ResolvedMetric:
    """Check the four arguments that define distance, against each other and the shape of ``X``.

    ``boxsize`` gives the periodic box. ``feature_scale`` gives the number by which the differences
    in each feature are divided. ``on_dask`` says that the caller cannot use a triclinic cell.
    """
    is_plain = type(metric) is str and metric_params is None and feature_scale is None
    is_plain = is_plain and type(X) is np.ndarray and X.shape[1] <= cost_model.DENSIFY_FEATURES
    if is_plain and (boxsize is None or type(boxsize) in (float, int, np.float64, np.float32)):
        return resolve_plain_metric(X.shape[1], metric, boxsize, on_dask)
    return combine_arguments(X, metric, metric_params, boxsize, feature_scale, on_dask)


@lru_cache(maxsize=16, typed=True)
def resolve_plain_metric(
    n_features: int, metric: str, boxsize: float | None, on_dask: bool
) -> ResolvedMetric:
    """Resolve a metric's name and a cubic box or none, once for a series of fits on dense rows."""
    resolved = combine_arguments(np.empty((0, n_features)), metric, None, boxsize, None, on_dask)
    make_read_only(resolved.periods, resolved.scales)
    return resolved


def combine_arguments(
    X: Rows,
    metric: UserInput,
    metric_params: UserInput,
    boxsize: UserInput,
    feature_scale: UserInput,
    on_dask: bool,
) -> ResolvedMetric:
    """Do the work of `resolve_metric`."""
    n_features = X.shape[1]
    info, params = check_metric(metric, metric_params, n_features)
    # A period is inf on an axis that is not periodic. ``cell`` is None, or else the edge vectors of
    # a triclinic cell, and then all the periods are inf.
    takes_triclinic = info.supports_triclinic and not on_dask
    periods, cell, row_axes = check_box(boxsize, n_features, takes_triclinic)
    scales = check_scales(feature_scale, n_features)
    name = metric if callable(metric) else info.name
    resolved = ResolvedMetric(info, name, params, periods, scales, cell, row_axes)
    if cell is not None:
        if not info.supports_triclinic:
            raise InvalidInput(
                f"A tilted boxsize cannot be combined with metric={name!r}. Use 'euclidean', or a "
                "cell that is diagonal and not negative."
            )
        check_cell_scales(scales)
    # `require_norm` refuses the named argument if the metric is not one of the kd-tree's norms, or
    # if X is sparse with too many features to be made dense.
    if resolved.is_periodic:
        resolved.require_norm("boxsize", X)
    if feature_scale is not None:
        resolved.require_norm("feature_scale", X)
    return resolved


def resolve_catalog_metric(
    X: Rows, metric: UserInput, metric_params: UserInput, boxsize: UserInput, on_dask: bool = False
) -> ResolvedMetric:
    """Check the metric and the ``boxsize`` of `group_catalog`, which supports few metrics."""
    if not metric_info(metric).supports_catalog:
        check_choice(metric, "metric", CATALOG_NAMES)  # This raises the error that lists them.
    return resolve_metric(X, metric, metric_params, boxsize, feature_scale=None, on_dask=on_dask)


def restore_metric(state: State) -> ResolvedMetric:
    """Rebuild a metric from the values that `ResolvedMetric.to_state` gave to a pickle."""
    # Versions 1 and 2 of this package's pickled state have no cell.
    metric, cell = state["metric"], state.get("cell")
    box = state["periods"], state["scales"], cell, state["row_axes"]
    return ResolvedMetric(metric_info(metric, state["params"]), metric, state["params"], *box)

"""The table of metrics. Adding a metric is one entry here."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._catalog.centers import galaxy_centers, nan_centers, sky_centers
from .._catalog.coordinates import SKY_COORDINATES
from .._kernels.distance.kinds import CHEBYSHEV, CYLINDER, EUCLIDEAN, MANHATTAN
from .._validation.boxsize import check_box, check_cell_scales
from .._validation.errors import InvalidInput
from .._validation.metric_inputs import (
    advise_on_hashes,
    check_cylinder,
    check_latitudes,
    warn_of_longitude_first,
)
from .._validation.parameters import check_choice, check_scales
from .._validation.precomputed import advise_on_condensed
from .._validation.types import MetricParams, Rows, State, UserInput
from . import strategies as recipes
from .build_index import (
    brute_force_index,
    brute_force_matrix,
    cosine_index,
    filtered_index,
    filtered_matrix,
    galaxy_index,
    norm_index,
    norm_matrix,
    precomputed_index,
    precomputed_matrix,
    sky_index,
)
from .limits import (
    ANGLE,
    ONE_MINUS,
    RADIANS,
    SHARE_OF_FEATURES,
    SHARE_OF_SUM,
    SUM_OF_SHARES,
    always,
    one_unless_signed,
    total_weight,
)
from .metric import MetricInfo, PlotAxes, ResolvedMetric
from .params import (
    check_arrays,
    check_mahalanobis,
    check_minkowski,
    check_seuclidean,
    norm_of_power,
)
from .strategies import StrategyFactory

norm = partial(MetricInfo, build_index=norm_index, pairwise_distances=norm_matrix, on_tree=True)
streamed = partial(
    MetricInfo,
    build_index=brute_force_index,
    pairwise_distances=brute_force_matrix,
    check_params=check_arrays,
)


def sieved(name: str, cook: StrategyFactory, **facts: Any) -> MetricInfo:
    return streamed(
        name,
        build_index=partial(filtered_index, cook),
        pairwise_distances=partial(filtered_matrix, cook),
        **facts,
    )


bits = partial(sieved, advise=advise_on_hashes, largest=always(1), unit=ONE_MINUS, keeps_bits=True)

RECORDS = [
    norm("euclidean", aliases=("l2",), norm=EUCLIDEAN, tilts=True, measured_in=lambda box: box),
    norm("manhattan", aliases=("l1", "cityblock"), norm=MANHATTAN),
    norm("chebyshev", aliases=("infinity",), norm=CHEBYSHEV),
    norm("cylinder", norm=CYLINDER, check_rows=check_cylinder),
    MetricInfo(
        "cosine", cosine_index, brute_force_matrix, on_tree=True, largest=always(2), unit=ANGLE
    ),
    MetricInfo(
        "haversine",
        sky_index,
        brute_force_matrix,
        on_tree=True,
        check_rows=check_latitudes,
        check_names=warn_of_longitude_first,
        largest=always(np.pi),
        unit=RADIANS,
        centers=sky_centers,
        measured_in=lambda _: SKY_COORDINATES,
        plot_axes=PlotAxes((None, 2 * np.pi), (1, 0)),
    ),
    MetricInfo(
        "precomputed",
        precomputed_index,
        precomputed_matrix,
        precomputed=True,
        advise=advise_on_condensed,
    ),
    sieved(
        "minkowski",
        recipes.minkowski,
        aliases=("p",),
        check_params=check_minkowski,
        simpler=norm_of_power,
        has_p_parameter=True,
    ),
    sieved("seuclidean", recipes.seuclidean, check_params=check_seuclidean),
    sieved("mahalanobis", recipes.mahalanobis, check_params=check_mahalanobis),
    sieved("sqeuclidean", recipes.sqeuclidean),
    sieved("nan_euclidean", recipes.nan_euclidean, allows_nan=True, centers=nan_centers),
    sieved("correlation", recipes.correlation, largest=always(2), unit=ONE_MINUS),
    sieved("canberra", recipes.canberra, largest=total_weight, unit=SUM_OF_SHARES),
    sieved("braycurtis", recipes.braycurtis, largest=one_unless_signed, unit=SHARE_OF_SUM),
    bits("hamming", recipes.hamming, aliases=("matching",), unit=SHARE_OF_FEATURES),
    bits("jaccard", recipes.jaccard),
    bits("dice", recipes.dice),
    bits("rogerstanimoto", recipes.rogerstanimoto, aliases=("sokalmichener",)),
    bits("russellrao", recipes.russellrao),
    bits("sokalsneath", recipes.sokalsneath),
    bits("yule", recipes.yule, largest=always(2)),
]
BY_NAME = {name: record for record in RECORDS for name in (record.name, *record.aliases)}
NORM_NAMES = [record.name for record in RECORDS if record.norm is not None]
MEASURED_NAMES = [record.name for record in RECORDS if record.measured_in]

# These two have no name that a user could give.
CALLABLE = streamed(
    "callable", check_params=lambda params, _: {key: copy.copy(params[key]) for key in params}
)
REDSHIFT_METRIC = MetricInfo(
    "galaxies",
    galaxy_index,
    None,
    centers=galaxy_centers,
    plot_axes=PlotAxes((360, None, None), (0, 1)),
    noun="galaxies",
)


def metric_info(metric: UserInput) -> MetricInfo:
    """The record of a name. Anything else is unchecked, and is taken for a callable."""
    return BY_NAME.get(metric, CALLABLE) if isinstance(metric, str) else CALLABLE


def check_metric(
    metric: UserInput, given: UserInput, n_features: int
) -> tuple[MetricInfo, MetricParams]:
    """The metric's record, and a copy of the parameters that it still needs."""
    if given is not None and not isinstance(given, Mapping):
        raise InvalidInput(f"metric_params must be a dict or None; got {given!r}.")
    if not callable(metric):
        check_choice(metric, "metric", sorted(BY_NAME), ", or a callable")
    record, params = metric_info(metric), dict(given or {})
    if record.check_params:
        params = record.check_params(params, n_features)
    elif params:
        raise InvalidInput(f"metric={metric!r} takes no metric_params; got {given!r}.")
    simpler = record.simpler(params)
    return (BY_NAME[simpler], {}) if simpler else (record, params)


def resolve_metric(
    X: Rows,
    metric: UserInput,
    metric_params: UserInput,
    boxsize: UserInput,
    feature_scale: UserInput,
) -> ResolvedMetric:
    """Check the parameters against each other, and against the shape and kind of ``X``."""
    n_features = X.shape[1]
    record, params = check_metric(metric, metric_params, n_features)
    periods, cell = check_box(boxsize, n_features)
    scales = check_scales(feature_scale, n_features)
    name = metric if callable(metric) else record.name
    distance = ResolvedMetric(record, name, params, periods, scales, cell)
    if cell is not None:
        if not record.tilts:
            raise InvalidInput(
                f"A tilted boxsize cannot be combined with metric={name!r}. Use 'euclidean', or a "
                "cell that is diagonal and not negative."
            )
        check_cell_scales(scales)
    if np.isfinite(periods).any() or cell is not None:
        distance.require_norm("boxsize", X)
    if feature_scale is not None:
        distance.require_norm("feature_scale", X)
    return distance


def resolve_catalog_metric(X: Rows, metric: UserInput, boxsize: UserInput) -> ResolvedMetric:
    """The same for a catalogue, which few metrics can have."""
    if not metric_info(metric).measured_in:
        check_choice(metric, "metric", MEASURED_NAMES)
    return resolve_metric(X, metric, None, boxsize, None)


def restore_metric(plain: State) -> ResolvedMetric:
    """The inverse of `ResolvedMetric.to_state`."""
    metric, cell = plain["metric"], plain.get("cell")  # Formats 1 and 2 have no cell.
    return ResolvedMetric(
        metric_info(metric), metric, plain["params"], plain["periods"], plain["scales"], cell
    )

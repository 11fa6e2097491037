"""The table of metrics. Adding a metric is one entry here."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._checks.boxes import check_box, check_cell_scales
from .._checks.distances import advise_on_condensed
from .._checks.domains import (
    advise_on_hashes,
    check_cylinder,
    check_latitudes,
    warn_of_longitude_first,
)
from .._checks.errors import InvalidInput
from .._checks.parameters import check_choice, check_scales
from .._checks.types import Given, MetricParams, Rows, State
from .._engine.coordinates import SKY
from .._kernels.layout import CHEBYSHEV, CYLINDER, EUCLIDEAN, MANHATTAN
from . import recipes
from .centers import centers_of_present, galaxy_centers, sky_centers
from .choice import cosine_index, norm_index, norm_matrix, sieved_index, sieved_matrix
from .distance import Chart, Distance, MetricRecord
from .params import (
    check_arrays,
    check_mahalanobis,
    check_minkowski,
    check_seuclidean,
    norm_of_power,
)
from .precomputed import precomputed_index, precomputed_matrix
from .recipes import Cook
from .streamed import streamed_index, streamed_matrix
from .tree import galaxy_index, sky_index
from .units import (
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

norm = partial(MetricRecord, index=norm_index, matrix=norm_matrix, on_tree=True)
streamed = partial(
    MetricRecord, index=streamed_index, matrix=streamed_matrix, check_params=check_arrays
)


def sieved(name: str, cook: Cook, **facts: Any) -> MetricRecord:
    return streamed(
        name, index=partial(sieved_index, cook), matrix=partial(sieved_matrix, cook), **facts
    )


bits = partial(sieved, advise=advise_on_hashes, largest=always(1), unit=ONE_MINUS, keeps_bits=True)

RECORDS = [
    norm("euclidean", aliases=("l2",), norm=EUCLIDEAN, tilts=True, measured_in=lambda box: box),
    norm("manhattan", aliases=("l1", "cityblock"), norm=MANHATTAN),
    norm("chebyshev", aliases=("infinity",), norm=CHEBYSHEV),
    norm("cylinder", norm=CYLINDER, check_rows=check_cylinder),
    MetricRecord(
        "cosine", cosine_index, streamed_matrix, on_tree=True, largest=always(2), unit=ANGLE
    ),
    MetricRecord(
        "haversine",
        sky_index,
        streamed_matrix,
        on_tree=True,
        check_rows=check_latitudes,
        check_names=warn_of_longitude_first,
        largest=always(np.pi),
        unit=RADIANS,
        centers=sky_centers,
        measured_in=lambda _: SKY,
        chart=Chart((None, 2 * np.pi), (1, 0)),
    ),
    MetricRecord(
        "precomputed",
        precomputed_index,
        precomputed_matrix,
        pairwise=True,
        advise=advise_on_condensed,
    ),
    sieved(
        "minkowski",
        recipes.minkowski,
        aliases=("p",),
        check_params=check_minkowski,
        simpler=norm_of_power,
        takes_power=True,
    ),
    sieved("seuclidean", recipes.seuclidean, check_params=check_seuclidean),
    sieved("mahalanobis", recipes.mahalanobis, check_params=check_mahalanobis),
    sieved("sqeuclidean", recipes.sqeuclidean),
    sieved("nan_euclidean", recipes.nan_euclidean, allows_nan=True, centers=centers_of_present),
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
GALAXIES = MetricRecord(
    "galaxies",
    galaxy_index,
    None,
    centers=galaxy_centers,
    chart=Chart((360, None, None), (0, 1)),
    noun="galaxies",
)


def record_of(metric: Given) -> MetricRecord:
    """The record of a name. Anything else is unchecked, and is taken for a callable."""
    return BY_NAME.get(metric, CALLABLE) if isinstance(metric, str) else CALLABLE


def resolve_metric(
    metric: Given, given: Given, n_features: int
) -> tuple[MetricRecord, MetricParams]:
    """The metric's record, and a copy of the parameters that it still needs."""
    if given is not None and not isinstance(given, Mapping):
        raise InvalidInput(f"metric_params must be a dict or None; got {given!r}.")
    if not callable(metric):
        check_choice(metric, "metric", sorted(BY_NAME), ", or a callable")
    record, params = record_of(metric), dict(given or {})
    if record.check_params:
        params = record.check_params(params, n_features)
    elif params:
        raise InvalidInput(f"metric={metric!r} takes no metric_params; got {given!r}.")
    simpler = record.simpler(params)
    return (BY_NAME[simpler], {}) if simpler else (record, params)


def resolve_distance(
    X: Rows, metric: Given, metric_params: Given, boxsize: Given, feature_scale: Given
) -> Distance:
    """Check the parameters against each other, and against the shape and kind of ``X``."""
    n_features = X.shape[1]
    record, params = resolve_metric(metric, metric_params, n_features)
    periods, cell = check_box(boxsize, n_features)
    scales = check_scales(feature_scale, n_features)
    name = metric if callable(metric) else record.name
    distance = Distance(record, name, params, periods, scales, cell)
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


def resolve_measure(X: Rows, metric: Given, boxsize: Given) -> Distance:
    """The same for a catalogue, which few metrics can have."""
    if not record_of(metric).measured_in:
        check_choice(metric, "metric", MEASURED_NAMES)
    return resolve_distance(X, metric, None, boxsize, None)


def restore_distance(plain: State) -> Distance:
    """The inverse of `Distance.to_plain`."""
    return Distance(record_of(plain["metric"]), **plain)

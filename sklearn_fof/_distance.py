"""What ``metric``, ``metric_params``, ``boxsize`` and ``feature_scale`` mean together."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ._engine.index import CosineIndex, Index, TreeIndex
from ._engine.space import Space
from ._engine.sphere import Haversine
from ._engine.threads import Workers
from ._kernels.layout import CHEBYSHEV, EUCLIDEAN, MANHATTAN
from ._parameters import check_choice, check_number, check_periods, check_scales
from ._precomputed import PrecomputedIndex
from ._streamed import BOOLEAN, StreamedIndex
from ._validation import InvalidInput, check_latitudes, check_numbers

NORMS = {"euclidean": EUCLIDEAN, "manhattan": MANHATTAN, "chebyshev": CHEBYSHEV}
ON_TREE = {*NORMS, "cosine", "haversine"}
STREAMED = {
    *("braycurtis", "canberra", "correlation", "hamming", "mahalanobis", "minkowski"),
    *("nan_euclidean", "seuclidean", "sqeuclidean", *BOOLEAN),
}
ALIASES = {
    **dict.fromkeys(["l1", "cityblock"], "manhattan"),
    **{"l2": "euclidean", "infinity": "chebyshev", "p": "minkowski"},
    **{"matching": "hamming", "sokalmichener": "rogerstanimoto"},
}
NAMES = sorted({*ON_TREE, *STREAMED, *ALIASES, "precomputed"})
NORM_OF_POWER = {1.0: "manhattan", 2.0: "euclidean", math.inf: "chebyshev"}

# Sparse rows with at most this many features are made dense, for the tree.
FEW_FEATURES = 64


@dataclass(frozen=True)
class Distance:
    """Its fields are plain, and are stored in pickles."""

    metric: str | Callable
    params: dict[str, Any]
    periods: np.ndarray
    scales: np.ndarray

    @classmethod
    def resolve(
        cls, X: Any, metric: Any, metric_params: Any, boxsize: Any, feature_scale: Any
    ) -> Self:
        """Check the parameters against each other, and against the shape and kind of ``X``."""
        n_features = X.shape[1]
        name, params = resolve_metric(metric, metric_params, n_features)
        periods = check_periods(boxsize, n_features)
        distance = cls(name, params, periods, check_scales(feature_scale, n_features))
        if np.isfinite(periods).any():
            distance.require_norm("boxsize", X)
        if feature_scale is not None:
            distance.require_norm("feature_scale", X)
        if name == "precomputed" and X.shape[0] != n_features:
            raise InvalidInput(f"metric='precomputed' needs X to be square; got {X.shape}.")
        return distance

    def named(self, names: Any) -> bool:
        return isinstance(self.metric, str) and self.metric in names

    def on_tree(self, X: Any) -> bool:
        return self.named(ON_TREE) and not (sparse.issparse(X) and X.shape[1] > FEW_FEATURES)

    def require_norm(self, parameter: str, X: Any) -> None:
        if not self.named(NORMS):
            raise InvalidInput(
                f"{parameter} cannot be combined with metric={self.metric!r}: it needs the "
                "'euclidean', 'manhattan' or 'chebyshev' metric."
            )
        if not self.on_tree(X):
            raise InvalidInput(
                f"{parameter} cannot be combined with a sparse X of over {FEW_FEATURES} features."
            )

    def check(self, X: Any) -> Any:
        """Refuse values that the metric cannot take, and make ``X`` dense if a tree will."""
        if sparse.issparse(X) and self.on_tree(X):
            X = X.toarray()
        if self.metric == "haversine":
            check_latitudes(X)
        if self.metric == "precomputed" and X.min() < 0:
            raise InvalidInput(
                "Negative values in data passed as X: metric='precomputed' takes distances."
            )
        return X

    def space(self) -> Space:
        return Space(NORMS[str(self.metric)], self.periods, self.scales)

    def index(self, X: Any, rows: np.ndarray | None, workers: Workers) -> Index:
        """An index of some rows of ``X``, or all."""
        if self.metric == "precomputed":
            return PrecomputedIndex(X, np.arange(len(self.periods)) if rows is None else rows)
        points = X if rows is None else X[rows]
        if not self.on_tree(X):
            return StreamedIndex(points, self.metric, self.params)
        if self.metric == "cosine":
            return CosineIndex(points, workers)
        space = Haversine.of(3) if self.metric == "haversine" else self.space()
        return TreeIndex(space, points, workers)

    def matrix(self, X: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The distances between two sets of rows of ``X``, for scoring and never for linking."""
        if self.metric == "precomputed":
            return X[np.ix_(rows, columns)].astype(np.float64)
        if not self.named(NORMS) or not self.on_tree(X):
            return StreamedIndex(X[columns], self.metric, self.params).matrix(X[rows])
        ones, others = (X[part].astype(np.float64) for part in (rows, columns))
        ones, others = (part.toarray() if sparse.issparse(X) else part for part in (ones, others))
        if np.isinf(self.periods).all() and 1e-100 < np.abs(others / self.scales).max() < 1e100:
            name = "cityblock" if self.metric == "manhattan" else self.metric
            return cdist(ones / self.scales, others / self.scales, name)
        combine = {"euclidean": np.hypot, "manhattan": np.add, "chebyshev": np.maximum}
        total = np.zeros((len(rows), len(columns)))
        with np.errstate(over="ignore"):
            for k, (period, scale) in enumerate(zip(self.periods, self.scales, strict=True)):
                steps = np.abs(np.subtract.outer(ones[:, k], others[:, k]))
                if period < np.inf:
                    steps = np.minimum(steps := steps % period, period - steps)
                combine[str(self.metric)](total, steps / scale, out=total)
        return total

    def mean_separation(self, lowest: np.ndarray, highest: np.ndarray, n_points: int) -> float:
        """(V / N)^(1/d), in units of the scales, for points between two corners."""
        with np.errstate(over="ignore", under="ignore"):
            extents = highest.astype(np.float64) - lowest
            sides = np.where(np.isfinite(self.periods), self.periods, extents) / self.scales
            volume = float(np.prod(sides) / n_points)
        if not sides.all():
            if not extents.any():  # The points are one, at any length.
                return 0.0
            raise InvalidInput(
                f"relative=True needs a volume, but column {np.argmin(sides)} of X is constant "
                "over the linkable points. Drop it, give it a boxsize, or use an absolute length."
            )
        if 1e-200 < volume < 1e200 and np.abs(np.log(sides)).sum() < 600:
            return math.cbrt(volume) if len(sides) == 3 else volume ** (1 / len(sides))
        return float(np.exp(np.log(sides).mean() - math.log(n_points) / len(sides)))


def resolve_metric(metric: Any, given: Any, n_features: int) -> tuple[Any, dict[str, Any]]:
    """The metric's one name, or the callable, and a copy of the parameters that it still needs."""
    if given is not None and not isinstance(given, Mapping):
        raise InvalidInput(f"metric_params must be a dict or None; got {given!r}.")
    params = dict(given or {})
    if callable(metric):
        return metric, {key: copy.copy(value) for key, value in params.items()}
    name = ALIASES.get(check_choice(metric, "metric", NAMES, ", or a callable"), metric)
    if name == "minkowski":
        power = params.setdefault("p", 2)
        if not (isinstance(power, float) and power == math.inf):
            power = check_number(power, "metric_params['p']", positive=True)
        if params.get("w") is None:
            params.pop("w", None)
        if power in NORM_OF_POWER and params.keys() == {"p"}:
            return NORM_OF_POWER[power], {}
    if params and name not in STREAMED:
        raise InvalidInput(f"metric={metric!r} takes no metric_params; got {given!r}.")
    if name == "mahalanobis" and params.keys() == {"V"}:
        try:
            params = {"VI": np.linalg.inv(check_numbers(params["V"], "metric_params['V']"))}
        except np.linalg.LinAlgError as error:
            raise InvalidInput(f"metric_params['V'] has no inverse: {error}") from error
    # SciPy would estimate a missing one from each tile, and so measure every tile differently.
    for needer, key, n_axes in ("seuclidean", "V", 1), ("mahalanobis", "VI", 2):
        if name == needer and np.shape(params.get(key, [])) != (n_features,) * n_axes:
            raise InvalidInput(
                f"metric={name!r} needs metric_params[{key!r}] of shape {(n_features,) * n_axes}."
            )
    for key in params.keys() & {"V", "VI", "w"}:
        least = None if key == "VI" else 0
        params[key] = check_numbers(params[key], f"metric_params[{key!r}]", least=least).copy()
    return name, params

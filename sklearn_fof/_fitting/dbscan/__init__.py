"""The steps of a fit of `sklearn_fof.DBSCAN`, whose result must equal scikit-learn's.

A point's *neighbours* are the points within ``eps`` of it, which the rest of the package calls its
friends. A *core point* is one whose neighbours weigh at least ``min_samples`` together.

- `parameters` checks the parameters and the weights, and `points` the points and their metric. Both
  accept whatever scikit-learn accepts.
- `core_points` finds the core points, from exact sums of the weights.
- `clusters` finds the clusters of points in an index, `precomputed` those in a given matrix of
  distances, and `callables` those under the user's own function.
"""

import numpy as np
from sklearn.base import BaseEstimator

from ..._index.rows import contiguous_rows
from ..._metrics import metric_info
from ..._validation.types import State, UserInput
from ..fitted_attributes import describe_features
from .callables import cluster_by_function
from .clusters import cluster_points
from .parameters import check_parameters, check_sample_weight
from .points import prepare_points, read_input
from .precomputed import cluster_matrix, prepare_matrix


def fit_dbscan(estimator: BaseEstimator, given: UserInput, sample_weight: UserInput) -> State:
    """Cluster the user's ``given`` input, and return the estimator's fitted attributes by name."""
    parameters, X = check_parameters(estimator), read_input(estimator, given)
    features, weights = describe_features(given, X), check_sample_weight(sample_weight, X.shape[0])
    if metric_info(parameters.metric).precomputed:
        X = prepare_matrix(given, X)
        core, labels = cluster_matrix(X, weights, parameters, estimator.eps)
    elif callable(parameters.metric):
        core, labels = cluster_by_function(given, X, weights, parameters)
    else:
        core, labels = cluster_points(prepare_points(given, X, parameters), weights, parameters)
    components = contiguous_rows(X, core) if len(core) else np.empty((0, X.shape[1]))
    return {"core_sample_indices_": core, "labels_": labels, "components_": components, **features}

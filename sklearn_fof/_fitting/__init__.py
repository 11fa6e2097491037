"""Run the steps of a friends-of-friends fit in order, and store its outcome on the estimator.

- `settings` checks the estimator's parameters, and `row_arguments` the masks, ids and length
  scales.
- `problem` validates the points with those, builds a search structure such as a kd-tree, links
  the points that are within the linking length of each other, and labels the resulting groups.
- `relative_length` finds the points' mean separation, ``(volume / n_points) ** (1 / n_features)``,
  where the volume is that of their periodic box or bounding box. If the estimator has
  ``relative=True``, its linking length is given as a multiple of this separation.
- `progress` reports each stage of a fit to the user and to scikit-learn's callbacks.
- `fitted_attributes` sets, lists and pickles the attributes of a fitted estimator.
- `training_data` holds what `FriendsOfFriends` needs after the fit, and `queries` searches it
  for ``predict`` and ``nearest_friend``.
- `largest_groups` keeps only the k largest groups of a fit, and relabels the other points.
- `percolation` finds the periodic image that puts each group in one piece, and whether it wraps.
- `pairs` lists the pairs of friends instead of linking them.
- `dbscan` holds the steps of a fit of `DBSCAN`.
- `meta_estimators` finds the clusterer inside a pipeline, a grid search or another wrapper.

The rest of `sklearn_fof` imports from this subpackage only the names that are exported here.
"""

from .dbscan import fit_dbscan
from .fitted_attributes import (
    FittedMixin,
    check_features,
    computed_on_access,
    describe_features,
    fit_labels,
    set_fitted_attributes,
)
from .largest_groups import keep_largest_groups, restore_largest_groups
from .meta_estimators import cannot_label_new_rows_error, find_clusterer, points_and_labels
from .pairs import cross_problem, pair_matrix
from .percolation import percolation_of
from .problem import SHORTEST_LENGTH, Problem, Solution
from .progress import CallbackSupportMixin, Progress, run_fit
from .queries import Queries
from .relative_length import mean_separation_from_bounds
from .row_arguments import RowArguments, given
from .settings import (
    Settings,
    absolute_length,
    check_distance_parameters,
    resolve_estimator_metric,
    warn_of_unused_epsilon,
)
from .training_data import TrainingData, clusterer_metric_info, store_fit, training_data_of

__all__ = [
    "SHORTEST_LENGTH",
    "CallbackSupportMixin",
    "FittedMixin",
    "Problem",
    "Progress",
    "Queries",
    "RowArguments",
    "Settings",
    "Solution",
    "TrainingData",
    "absolute_length",
    "cannot_label_new_rows_error",
    "check_distance_parameters",
    "check_features",
    "clusterer_metric_info",
    "computed_on_access",
    "cross_problem",
    "describe_features",
    "find_clusterer",
    "fit_dbscan",
    "fit_labels",
    "given",
    "keep_largest_groups",
    "mean_separation_from_bounds",
    "pair_matrix",
    "percolation_of",
    "points_and_labels",
    "resolve_estimator_metric",
    "restore_largest_groups",
    "run_fit",
    "set_fitted_attributes",
    "store_fit",
    "training_data_of",
    "warn_of_unused_epsilon",
]

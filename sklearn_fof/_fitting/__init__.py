"""Run the steps of a fit in order, and remember its outcome.

These names are the seam through which estimators and tools reach a fit.
"""

from .problem import Problem, Roles, Settings, Solution, absolute, distance_of, warn_of_mistakes
from .progress import CallbackSupportMixin, Progress, run_fit
from .state import FittedMixin, check_features, commit, describe_features, fit_labels, on_demand
from .training import Training, record_of_clusterer, remember, training_of
from .wrappers import labelled_points, needs_its_own_rows, unwrap

__all__ = [
    "CallbackSupportMixin",
    "FittedMixin",
    "Problem",
    "Progress",
    "Roles",
    "Settings",
    "Solution",
    "Training",
    "absolute",
    "check_features",
    "commit",
    "describe_features",
    "distance_of",
    "fit_labels",
    "labelled_points",
    "needs_its_own_rows",
    "on_demand",
    "record_of_clusterer",
    "remember",
    "run_fit",
    "training_of",
    "unwrap",
    "warn_of_mistakes",
]

"""Run the steps of a fit in order, and remember its outcome.

These names are the seam through which estimators and tools reach a fit.
"""

from .problem import Problem, Settings, absolute
from .progress import CallbackSupportMixin, Progress, run_fit
from .state import commit, describe_features
from .training import Training, record_of_clusterer, remember, training_of
from .wrappers import labels_of, unwrap

__all__ = [
    "CallbackSupportMixin",
    "Problem",
    "Progress",
    "Settings",
    "Training",
    "absolute",
    "commit",
    "describe_features",
    "labels_of",
    "record_of_clusterer",
    "remember",
    "run_fit",
    "training_of",
    "unwrap",
]

"""An estimator's fitted attributes: set all at once, measured on demand, and pickled plainly."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from .._catalog.table import Array
from .._validation.conversion import field_names, is_data_frame
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.pickle_format import VersionedPickleMixin
from .._validation.types import Rows, State, UserInput
from .progress import turn_of

# The methods whose metadata a user can request, and where scikit-learn keeps those requests.
ROUTED_METHODS = "fit", "predict", "score", "transform", "partial_fit"
REQUESTS = "_metadata_request"


class Blank(BaseEstimator):
    """Takes what `validate_data` would set on an estimator before its fit has succeeded."""


def describe_features(X: UserInput, points: Rows) -> State:
    """``n_features_in_`` of the checked points, and ``feature_names_in_`` if ``X`` has names."""
    if is_data_frame(X):
        validate_data(blank := Blank(), X, skip_check_array=True)
        return dict(vars(blank))
    names = {"feature_names_in_": np.array(field_names(X), object)} if field_names(X) else {}
    return {"n_features_in_": points.shape[1], **names}


def check_features(estimator: BaseEstimator, X: UserInput) -> None:
    """Compare the columns of a frame, a table or checked points with those of the fit."""
    if not (names := field_names(X)):
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return
    # scikit-learn does not know that these have names.
    fitted, owner = tuple(getattr(estimator, "feature_names_in_", ())), type(estimator).__name__
    if not fitted:
        warn_likely_mistake(f"X has feature names, but {owner} was fitted without feature names")
        validate_data(estimator, np.empty((1, len(names))), reset=False, skip_check_array=True)
    elif names != fitted:
        raise InvalidInput(
            "The feature names should match those that were passed during fit, in their order: "
            f"X has {list(names)}, and {owner} was fitted with {list(fitted)}."
        )


def set_fitted_attributes(estimator: BaseEstimator, **fitted: object) -> None:
    """Replace all of the last fit in one step, which no error or other thread can split."""
    kept = vars(estimator).copy()
    kept.pop("feature_names_in_", None)
    estimator.__dict__ = kept | fitted


def fit_labels(estimator: BaseEstimator, X: UserInput, **metadata: UserInput) -> Array:
    """The labels of ``estimator.fit``, which a subclass may override with fewer arguments."""
    with turn_of(estimator):
        estimator.fit(X, **{name: value for name, value in metadata.items() if value is not None})
        return estimator.labels_


class computed_on_access(cached_property):
    """A fitted attribute that takes work. A subclass may set it, as it could a plain one."""

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else self.func(instance)


class FittedMixin(VersionedPickleMixin):
    """Keeps a look at an estimator from becoming work, and scikit-learn out of its pickles."""

    def _is_listed(self, name: str) -> bool:
        """Whether `dir` lists an attribute that is measured on demand."""
        return "labels_" in vars(self)

    def __dir__(self) -> list[str]:
        def exists(name: str) -> bool:
            if isinstance(getattr(type(self), name, None), computed_on_access):
                return "_on_display" not in vars(self) and self._is_listed(name)
            return hasattr(self, name)

        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return list(filter(exists, object.__dir__(self)))

    def _get_fitted_attr_html(self, *args: object, **options: object) -> object:
        """scikit-learn's HTML repr reads every attribute that `dir` lists."""
        twin = copy.copy(self)
        vars(twin)["_on_display"] = True
        return BaseEstimator._get_fitted_attr_html(twin, *args, **options)  # noqa: SLF001

    def __getstate__(self) -> State:
        state = super().__getstate__()
        # Not `get_metadata_routing`, whose deep copy can reach its owner and so come back here.
        if (routing := state.pop(REQUESTS, None)) is not None:
            requests = {
                method: dict(getattr(routing, method).requests) for method in ROUTED_METHODS
            }
            state["_requests"] = {method: asked for method, asked in requests.items() if asked}
        return state

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        with config_context(enable_metadata_routing=True):
            for method, asked in vars(self).pop("_requests", {}).items():
                getattr(self, f"set_{method}_request")(**asked)

"""Set, list and pickle the attributes of a fitted estimator.

A fit sets all of its attributes at once, when it has succeeded, so a fit that fails leaves the
estimator as it was. Attributes that are costly are computed on access, and neither `dir` nor the
HTML repr triggers that work. Pickles hold none of scikit-learn's objects for metadata routing.

A `State` is a dict of attributes by name. scikit-learn reads the column names of data frames. Those
of other tables, such as structured arrays, are handled here in the same way.
"""

import copy
import inspect
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import validate_data

from .._catalog.table import Array
from .._validation.errors import InvalidInput, warn_likely_mistake
from .._validation.pickle_format import VersionedPickleMixin
from .._validation.tables import column_names, is_data_frame
from .._validation.types import Rows, State, UserInput
from .progress import fit_lock
from .row_arguments import given

# The methods for which a user can request metadata, as with ``set_fit_request``.
ROUTED_METHODS = "fit", "predict", "score", "transform", "partial_fit"

# The attribute in which scikit-learn keeps an estimator's metadata requests.
REQUESTS_ATTRIBUTE = "_metadata_request"


class DummyEstimator(BaseEstimator):
    """Receive the attributes that `validate_data` sets, which must wait until a fit succeeds."""


def describe_features(X: UserInput, points: Rows) -> State:
    """Return a dict of ``n_features_in_`` and, if the columns have names, ``feature_names_in_``.

    ``X`` is the user's input, and ``points`` is the array or sparse matrix that was read from it.
    """
    if is_data_frame(X):
        validate_data(dummy := DummyEstimator(), X, skip_check_array=True)
        return dict(vars(dummy))
    names = {"feature_names_in_": np.array(column_names(X), object)} if column_names(X) else {}
    return {"n_features_in_": points.shape[1], **names}


def check_features(estimator: BaseEstimator, X: UserInput) -> None:
    """Check the number and names of the columns of ``X`` against those that the fit saw.

    ``X`` is any kind of table, or else the array or sparse matrix that was read from the input.
    """
    if is_data_frame(X) or not (names := column_names(X)):
        validate_data(estimator, X, reset=False, skip_check_array=True)
        return
    fitted_names = list(getattr(estimator, "feature_names_in_", ()))
    class_name = type(estimator).__name__
    if not fitted_names:
        warn_likely_mistake(
            f"X has feature names, but {class_name} was fitted without feature names"
        )
        # This checks only the number of columns.
        validate_data(estimator, np.empty((1, len(names))), reset=False, skip_check_array=True)
    elif names != fitted_names:
        raise InvalidInput(
            "The feature names should match those that were passed during fit, in their order: "
            f"X has {names}, and {class_name} was fitted with {fitted_names}."
        )


def set_fitted_attributes(estimator: BaseEstimator, **fitted: object) -> None:
    """Set the attributes in ``fitted``, keeping all others except an old ``feature_names_in_``.

    They change in a single assignment, so no error or other thread can leave a mixture of two fits.
    """
    kept = vars(estimator).copy()
    kept.pop("feature_names_in_", None)  # The new fit may have no names to overwrite these.
    estimator.__dict__ = kept | fitted


def fit_labels(
    estimator: BaseEstimator, X: UserInput, y: UserInput, **metadata: UserInput
) -> Array:
    """Call ``estimator.fit`` and return ``labels_``, before another thread can replace them.

    Metadata that is None is not passed, since a subclass may override ``fit`` with fewer arguments.
    Nor is ``y``, unless ``fit`` has a parameter of that name.
    """
    if y is not None and "y" in inspect.signature(estimator.fit).parameters:
        metadata["y"] = y
    with fit_lock(estimator):  # The lock is re-entrant, and ``fit`` takes it too.
        estimator.fit(X, **given(**metadata))
        return estimator.labels_


class computed_on_access(cached_property):
    """Decorate a method that computes a fitted attribute whenever the attribute is read.

    Unlike a `property`, the attribute can be assigned, so a subclass may set it like any other.
    Unlike a `cached_property`, it is not stored on the estimator, where it would outlive a refit.
    """

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self if instance is None else self.func(instance)


class FittedMixin(VersionedPickleMixin):
    """Make an estimator cheap to inspect, and pickle its metadata requests as plain dicts.

    Neither `dir` nor the HTML repr evaluates a `computed_on_access` attribute. The base class adds
    a format version to pickles, and migrates older ones on loading.
    """

    def _is_listed(self, name: str) -> bool:
        """Return whether `dir` should list the `computed_on_access` attribute ``name``.

        By default, all of them are listed once the estimator is fitted.
        """
        return "labels_" in vars(self)

    def __dir__(self) -> list[str]:
        """List the attributes that exist, without evaluating those that are computed on access."""

        def exists(name: str) -> bool:
            if isinstance(getattr(type(self), name, None), computed_on_access):
                return "_in_html_repr" not in vars(self) and self._is_listed(name)
            return hasattr(self, name)

        # `hasattr` would set off the warning of any deprecated attribute.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return list(filter(exists, object.__dir__(self)))

    def _get_fitted_attr_html(self, *args: object, **options: object) -> object:
        """Return the HTML repr's table of fitted attributes, without those computed on access.

        scikit-learn reads every attribute that `dir` lists. So it is given a copy of the estimator,
        whose ``_in_html_repr`` flag makes `dir` omit those computed on access.
        """
        shallow_copy = copy.copy(self)
        vars(shallow_copy)["_in_html_repr"] = True
        return BaseEstimator._get_fitted_attr_html(shallow_copy, *args, **options)  # noqa: SLF001

    def get_metadata_routing(self) -> MetadataRequest:
        """Get the metadata that this estimator requests from a pipeline or a search.

        If `fit` is given ``within`` or ``length_scale``, then ``predict`` needs it too. So a
        request that was made only for `fit` also holds for ``predict``, and hence for
        `fit_predict`.

        Returns
        -------
        routing : MetadataRequest
            The requests of each method.
        """
        routing = BaseEstimator.get_metadata_routing(self)
        for name, alias in list(routing.predict.requests.items()):
            if alias is None and name in routing.fit.requests:
                routing.predict.add_request(param=name, alias=routing.fit.requests[name])
        return routing

    def __getstate__(self) -> State:
        """Return the state to pickle, with any metadata requests as dicts under "_requests"."""
        state = super().__getstate__()
        # The attribute is read directly because `get_metadata_routing` makes a deep copy, which
        # can reach the estimator that owns the requests and so call this method again.
        if (routing := state.pop(REQUESTS_ATTRIBUTE, None)) is not None:
            by_method = {
                method: dict(getattr(routing, method).requests) for method in ROUTED_METHODS
            }
            state["_requests"] = {
                method: requests for method, requests in by_method.items() if requests
            }
        return state

    def __setstate__(self, state: State) -> None:
        """Restore a pickled state, and pass its metadata requests to ``set_*_request``."""
        super().__setstate__(state)
        with config_context(enable_metadata_routing=True):
            for method, requests in vars(self).pop("_requests", {}).items():
                getattr(self, f"set_{method}_request")(**requests)

"""Make a catalogue, in memory or on Dask."""

from typing import Any

from ._catalog import GroupCatalog
from ._engine.moments import list_members
from ._engine.periodic import box_origins
from ._engine.space import bounds
from ._measure import check_particles, measure_rows
from ._parameters import check_periods
from ._validation import is_dask


def group_catalog(
    X: Any, labels: Any, *, mass: Any = None, velocity: Any = None, boxsize: Any = None
) -> GroupCatalog:
    """Measure each group: its mass, centre, radii and motion. Sums are in float64.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The positions. If any input is a Dask collection, the columns are Dask arrays.
    labels : array-like of int of shape (n_samples,)
        From any clusterer. Negative labels are noise.
    mass : float or array-like of shape (n_samples,), default=None
        Each point's mass; 1 by default.
    velocity : array-like of shape (n_samples, n_components), default=None
        Each point's velocity.
    boxsize : float or sequence of shape (n_features,), default=None
        As in `FriendsOfFriends`.

    Returns
    -------
    catalog : GroupCatalog
        One row for each label that occurs.

    Examples
    --------
    >>> from sklearn_fof import group_catalog
    >>> catalog = group_catalog([[0.5], [9.5], [4.0]], [0, 0, 1], mass=[3, 1, 2], boxsize=10)
    >>> catalog.center
    array([[0.25],
           [4.  ]])
    >>> catalog.members(0)
    array([0, 1])
    """
    if any(map(is_dask, (X, labels, mass, velocity))):
        from .distributed._catalog import lazy_catalog  # Dask is optional.

        return lazy_catalog(X, labels, mass, velocity, boxsize)
    X, labels, mass, velocity = check_particles(X, labels, mass, velocity)
    periods = check_periods(boxsize, X.shape[1])
    origins = box_origins(*bounds(X), periods)
    columns, groups = measure_rows(X, labels, mass, velocity, periods, origins)
    return GroupCatalog(columns, list_members(groups, columns["size"]))

"""The public functions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._catalog import GroupCatalog
from ._catalog.columns import check_particles, measure_rows, unwrap_rows
from ._catalog.coordinates import box_coordinates
from ._catalog.moments import list_members
from ._estimator import FriendsOfFriends
from ._fitting import Problem, Roles, absolute_length, warn_of_mistakes
from ._graph.mst import linkage_matrix
from ._metrics import resolve_catalog_metric
from ._runtime.thread_pool import shared_thread_pool
from ._validation.arrays import check_numbers, read_points
from ._validation.boxsize import check_box
from ._validation.conversion import column_names, is_dask
from ._validation.errors import InvalidInput
from ._validation.parameters import check_flag, check_lengths, check_number
from ._validation.types import UserInput

# The arguments that shape one cut through the hierarchy.
CUTTING = {
    *("linking_length", "relative", "min_samples", "min_cluster_size", "mode", "epsilon"),
    *("linkable", "attachable", "must_link"),
}


def friends_of_friends(
    X: UserInput,
    linking_length: float = 0.5,
    *,
    linkable: ArrayLike | None = None,
    attachable: ArrayLike | None = None,
    must_link: ArrayLike | None = None,
    **params: UserInput,
) -> np.ndarray:
    """Label the friends-of-friends groups of some points.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The points.
    linking_length : float, default=0.5
        Points at a distance of at most this are friends.
    linkable, attachable : array-like of bool of shape (n_samples,), default=None
        The roles, as in `FriendsOfFriends.fit`.
    must_link : array-like of shape (n_samples,), default=None
        Ids whose rows stay together, as there.
    **params
        The other parameters of `FriendsOfFriends`.

    Returns
    -------
    labels : ndarray of shape (n_samples,)
        Each point's group, from 0 for the largest, or -1 for noise.

    Examples
    --------
    >>> from sklearn_fof import friends_of_friends
    >>> friends_of_friends([[5.0], [0.0], [0.4], [0.8]], 0.5)
    array([1, 0, 0, 0])
    """
    estimator = FriendsOfFriends(linking_length, **params)
    problem = Problem.from_estimator(
        estimator, X, Roles(linkable, attachable, must_link), min_rows=0
    )
    length = absolute_length(problem.settings.length, problem.unit)
    warn_of_mistakes(estimator, problem.metric, problem.X, length)
    return problem.run(length, problem.progress("friends_of_friends")).groups.labels


def friends_of_friends_path(
    X: UserInput,
    linking_lengths: ArrayLike,
    *,
    linkable: ArrayLike | None = None,
    attachable: ArrayLike | None = None,
    must_link: ArrayLike | None = None,
    **params: UserInput,
) -> np.ndarray:
    """Label the groups at many lengths, sharing the work between them.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The points.
    linking_lengths : array-like of shape (n_lengths,)
        The lengths, in any order.
    linkable, attachable : array-like of bool of shape (n_samples,), default=None
        The roles, as in `FriendsOfFriends.fit`.
    must_link : array-like of shape (n_samples,), default=None
        Ids whose rows stay together, as there.
    **params
        The other parameters of `FriendsOfFriends`.

    Returns
    -------
    labels : ndarray of shape (n_lengths, n_samples)
        Each row equals the labels of a separate fit.

    Examples
    --------
    >>> from sklearn_fof import friends_of_friends_path
    >>> friends_of_friends_path([[0.0], [3.0], [4.0]], [5, 0.5, 1])
    array([[0, 0, 0],
           [0, 1, 2],
           [1, 0, 0]])
    """
    lengths = check_lengths(linking_lengths)
    if "linking_length" in params:
        raise InvalidInput("linking_length cannot be combined with linking_lengths.")
    roles = Roles(linkable, attachable, must_link)
    problem = Problem.from_estimator(FriendsOfFriends(**params), X, roles, min_rows=0)
    problem.warn_if_all_are_friends(lengths)
    order = np.argsort(lengths)
    rising = problem.absolute_lengths(lengths[order])
    progress = problem.progress("friends_of_friends")
    labels = np.empty((len(lengths), problem.X.shape[0]), np.intp)
    rows = [labels[k] for k in order]
    for solution in problem.solve(problem.build_index(progress), rising, progress, rows):
        progress.say(f"Found {len(solution.groups.sizes):,} groups")
    return labels


def friends_of_friends_linkage(
    X: UserInput, *, return_edges: bool = False, **params: UserInput
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Find the groups at all lengths: the exact single-linkage hierarchy, in linear memory.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    return_edges : bool, default=False
        Whether to return the minimum spanning tree too.
    **params
        ``metric``, ``metric_params``, ``boxsize``, ``feature_scale``, ``n_jobs`` and ``verbose``,
        as in `FriendsOfFriends`.

    Returns
    -------
    linkage : ndarray of shape (n_samples - 1, 4)
        The merges in rising order, as from :func:`scipy.cluster.hierarchy.linkage`. Cutting it
        with ``fcluster(linkage, length, "distance")`` gives the groups at that length, but for
        pairs within rounding of it. Parts that no length would join merge at inf.
    edges : ndarray of shape (n_samples - 1, 2)
        The two rows of X that make each merge, the lower first. Only with `return_edges`.

    Examples
    --------
    >>> from sklearn_fof import friends_of_friends_linkage
    >>> friends_of_friends_linkage([[0.5], [4.0], [9.5]], boxsize=10)
    array([[0. , 2. , 1. , 2. ],
           [1. , 3. , 3.5, 3. ]])
    """
    return_edges = check_flag(return_edges, "return_edges")
    if is_dask(X):
        raise InvalidInput("X cannot be a Dask collection: the hierarchy needs it all in memory.")
    if unused := sorted(params.keys() & CUTTING):
        raise InvalidInput(
            f"{unused[0]} does not apply to friends_of_friends_linkage, which links all points "
            "exactly at every length."
        )
    problem = Problem.from_estimator(FriendsOfFriends(**params), X, Roles())
    progress = problem.progress("friends_of_friends_linkage")
    with shared_thread_pool():
        edges = problem.minimum_spanning_tree(problem.build_index(progress), progress)
    linkage = linkage_matrix(edges)
    return (linkage, np.sort(edges.pairs, axis=1).astype(np.intp)) if return_edges else linkage


def mean_separation(particle_mass: ArrayLike, *, omega: float, critical_density: float) -> float:
    """The mean separation ``(m / (omega * critical_density)) ** (1 / 3)``, as in SWIFT.

    In a zoom-in run the particles do not fill the box, so ``relative=True`` would be wrong.

    Parameters
    ----------
    particle_mass : float or array-like
        The mass of a high-resolution particle. An array is averaged.
    omega : float
        The density of those particles' kind of matter, in critical densities.
    critical_density : float
        In the units of the mass and of the positions.

    Returns
    -------
    separation : float
        In the unit of the positions. The usual linking length is 0.2 of it.

    Examples
    --------
    >>> from sklearn_fof import mean_separation
    >>> mean_separation([1.0, 3.0], omega=0.25, critical_density=1.0)
    2.0
    """
    masses = check_numbers(particle_mass, "particle_mass", least=0)
    if not masses.any():
        raise InvalidInput("particle_mass must hold at least one mass above 0.")
    omega = check_number(omega, "omega", positive=True)
    density = check_number(critical_density, "critical_density", positive=True)
    heaviest = masses.max()
    share = float(np.mean(masses / heaviest))
    return float(np.cbrt(heaviest * share / omega)) / math.cbrt(density)


def group_catalog(
    X: UserInput,
    labels: UserInput,
    *,
    mass: UserInput = None,
    velocity: UserInput = None,
    boxsize: UserInput = None,
    metric: str = "euclidean",
    shapes: bool = False,
) -> GroupCatalog:
    """Measure each group: its mass, centre, radii and motion. Sums are in float64.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The positions. If any input is a Dask collection, the columns are Dask arrays.
    labels : array-like of int of shape (n_samples,)
        From any clusterer. Negative labels are noise, whose other values may be NaN.
    mass : float or array-like of shape (n_samples,), default=None
        Each point's mass; 1 by default.
    velocity : array-like of shape (n_samples, n_components), default=None
        Each point's velocity.
    boxsize : float or array-like, default=None
        As in `FriendsOfFriends`.
    metric : {"euclidean", "haversine"}, default="euclidean"
        Under "haversine", X and the centres are latitudes and longitudes, and the radii are
        angles, all in radians.
    shapes : bool, default=False
        Whether to measure each group's ``gyration_tensor``.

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
    shapes = check_flag(shapes, "shapes")
    if any(map(is_dask, (X, labels, mass, velocity))):
        from .distributed._catalog import lazy_catalog  # Dask is optional.

        return lazy_catalog(X, labels, mass, velocity, boxsize, metric, shapes)
    names = column_names(X)
    X, labels, mass, velocity = check_particles(X, labels, mass, velocity)
    distance = resolve_catalog_metric(X, metric, boxsize)
    distance.info.check_names(names)
    coordinates = distance.coordinates().with_origins_for(distance.check_points(X))
    columns, groups = measure_rows(X, labels, mass, velocity, coordinates, shapes)
    return GroupCatalog(columns, list_members(groups, columns["size"]))


def unwrap_groups(X: UserInput, labels: UserInput, *, boxsize: UserInput) -> np.ndarray:
    """Move points by whole periods, so that each group lies in one piece around its centre.

    The centre is that of `group_catalog` without masses. A group that ``spans_box`` has no one
    piece, and is cut open at its widest gap.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The positions.
    labels : array-like of int of shape (n_samples,)
        From any clusterer. Negative labels are noise, which stays where it is and may be NaN.
    boxsize : float or array-like
        As in `FriendsOfFriends`.

    Returns
    -------
    positions : ndarray of shape (n_samples, n_features)
        A new array, in float64.

    Examples
    --------
    >>> from sklearn_fof import unwrap_groups
    >>> unwrap_groups([[0.5], [9.5], [1.5], [14.0]], [0, 0, 0, -1], boxsize=10)
    array([[ 0.5],
           [-0.5],
           [ 1.5],
           [14. ]])
    """
    if is_dask(X) or is_dask(labels):
        raise InvalidInput("unwrap_groups is not supported on Dask: compute X and labels first.")
    given = read_points(X, min_rows=0)
    X, labels, _, _ = check_particles(given, labels, None, None)
    box = box_coordinates(*check_box(boxsize, X.shape[1])).with_origins_for(X)
    unwrap_rows(X, labels, box, positions := np.array(given, np.float64, order="C"))
    return positions

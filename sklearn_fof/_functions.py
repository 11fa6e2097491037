"""Define the public functions, which find friends-of-friends groups or measure them.

The three that find groups put their parameters in a `FriendsOfFriends`, which is never fitted, and
their per-point arguments in a `RowArguments` tuple. A `Problem` validates these together with X,
and does the computation, as it does for ``fit``.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._catalog import GroupCatalog
from ._catalog.columns import check_particles, measure_rows, unwrap_rows
from ._catalog.coordinates import box_coordinates
from ._catalog.moments import list_members
from ._estimator import FriendsOfFriends
from ._fitting import SHORTEST_LENGTH, Problem, RowArguments
from ._graph.mst import linkage_matrix
from ._metrics import resolve_catalog_metric
from ._runtime.thread_pool import shared_thread_pool
from ._validation.arrays import check_numbers, read_points
from ._validation.boxsize import check_box
from ._validation.conversion import is_dask
from ._validation.errors import InvalidInput, warn_likely_mistake
from ._validation.parameters import check_flag, check_lengths, check_number
from ._validation.tables import column_names
from ._validation.types import UserInput

# The arguments that apply only to groups at a given length, which `friends_of_friends_linkage`
# therefore refuses.
FLAT_CLUSTERING_ARGUMENTS = {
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
    within: ArrayLike | None = None,
    length_scale: ArrayLike | None = None,
    **params: UserInput,
) -> np.ndarray:
    """Find the friends-of-friends groups of some points, and return their labels.

    Two points are friends if their distance is at most the linking length, and a group is a set of
    points that chains of friends connect. The labels are those of `FriendsOfFriends`, but no copy
    of X is kept for labelling new points.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    linking_length : float, default=0.5
        The largest distance at which two points are friends.
    linkable, attachable : array-like of bool of shape (n_samples,), default=None
        Masks of the points that may form groups, and of those that may only join the nearest group
        within the linking length. By default all points are linkable. See `FriendsOfFriends.fit`.
    must_link : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Linkable points with the same id are always in one group. See
        `FriendsOfFriends.fit`.
    within : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Points with different ids are never friends, and a point with no id
        is noise. See `FriendsOfFriends.fit`.
    length_scale : float or array-like of shape (n_samples,), default=None
        A factor for each point. The linking length of a pair is multiplied by the mean of its two.
    **params : dict
        Any other parameters of `FriendsOfFriends`, such as ``boxsize`` for a periodic box, or
        ``min_cluster_size``, below which a group is noise.

    Returns
    -------
    labels : ndarray of shape (n_samples,)
        The group of each point, or -1 for noise. Groups are numbered from 0, largest first, as in
        the ``labels_`` of `FriendsOfFriends`.

    See Also
    --------
    FriendsOfFriends : The estimator, which can also label new points.
    friends_of_friends_path : The labels at each of many linking lengths.

    Examples
    --------
    >>> from sklearn_fof import friends_of_friends
    >>> friends_of_friends([[5.0], [0.0], [0.4], [0.8]], 0.5)
    array([1, 0, 0, 0])
    """
    estimator = FriendsOfFriends(linking_length, **params)
    arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
    problem = Problem.from_estimator(estimator, X, arguments, min_rows=0)
    length = problem.single_length(estimator)
    return problem.run(length, problem.make_progress("friends_of_friends")).groups.labels


def friends_of_friends_path(
    X: UserInput,
    linking_lengths: ArrayLike,
    *,
    linkable: ArrayLike | None = None,
    attachable: ArrayLike | None = None,
    must_link: ArrayLike | None = None,
    within: ArrayLike | None = None,
    length_scale: ArrayLike | None = None,
    **params: UserInput,
) -> np.ndarray:
    """Find the friends-of-friends groups at each of many linking lengths.

    The result is that of calling `friends_of_friends` once for each length, but work is shared
    between the lengths.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    linking_lengths : array-like of shape (n_lengths,)
        The linking lengths, in any order. Each is the largest distance at which two points are
        friends.
    linkable, attachable : array-like of bool of shape (n_samples,), default=None
        Masks of the points that may form groups, and of those that may only join the nearest group
        within the linking length. By default all points are linkable. See `FriendsOfFriends.fit`.
    must_link : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Linkable points with the same id are always in one group. See
        `FriendsOfFriends.fit`.
    within : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Points with different ids are never friends, and a point with no id
        is noise. See `FriendsOfFriends.fit`.
    length_scale : float or array-like of shape (n_samples,), default=None
        A factor for each point. The linking length of a pair is multiplied by the mean of its two.
    **params : dict
        Any parameters of `FriendsOfFriends` other than ``linking_length``.

    Returns
    -------
    labels : ndarray of shape (n_lengths, n_samples)
        Row k equals the labels of a separate fit at ``linking_lengths[k]``, with -1 for noise.
        Each row is numbered on its own, so a group's label may change from one row to the next.

    See Also
    --------
    friends_of_friends_linkage : The groups at all linking lengths, as a hierarchy.
    sklearn_fof.model_selection.LinkingLengthSearch : A clusterer that chooses the linking length.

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
    arguments = RowArguments(linkable, attachable, must_link, within, length_scale)
    problem = Problem.from_estimator(FriendsOfFriends(**params), X, arguments, min_rows=0)
    problem.warn_if_all_are_friends(float(lengths.min()), SHORTEST_LENGTH)
    order = np.argsort(lengths)
    sorted_lengths = problem.absolute_lengths(lengths[order])
    progress = problem.make_progress("friends_of_friends")
    labels = np.empty((len(lengths), problem.X.shape[0]), np.intp)
    # `solve` finds the groups at each length in increasing order, on one index such as a kd-tree.
    # It writes the labels for ``sorted_lengths[k]`` to ``outputs[k]``, a view of one result row.
    outputs = [labels[k] for k in order]
    solutions = problem.solve(problem.build_index(progress), sorted_lengths, progress, outputs)
    for k, solution in enumerate(solutions):
        progress.say(f"Found {len(solution.groups.sizes):,} groups")
        if k == 0 and solution.is_one_group(problem.n_linkable):
            problem.warn_of_one_group(solution.length, SHORTEST_LENGTH)
    return labels


def friends_of_friends_linkage(
    X: UserInput,
    *,
    within: ArrayLike | None = None,
    length_scale: ArrayLike | None = None,
    return_edges: bool = False,
    **params: UserInput,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Compute the hierarchy of the friends-of-friends groups at all linking lengths.

    As the linking length grows, groups only merge. The sequence of those merges is the exact
    single-linkage hierarchy, which is returned in SciPy's format.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    within : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Points with different ids, and points with no id, merge only at inf.
    length_scale : float or array-like of shape (n_samples,), default=None
        A factor for each point. The distance of a pair is divided by the mean of its two.
    return_edges : bool, default=False
        Whether to also return the pair of points that causes each merge.
    **params : dict
        Any of ``metric``, ``metric_params``, ``boxsize``, ``feature_scale``, ``n_jobs`` and
        ``verbose``, as in `FriendsOfFriends`. Its other parameters do not apply. ``boxsize`` gives
        a periodic box, and ``feature_scale`` divides the differences in each feature.

    Returns
    -------
    linkage : ndarray of shape (n_samples - 1, 4)
        The merges in increasing order of length, as from :func:`scipy.cluster.hierarchy.linkage`.
        Row i holds the two clusters that merge, the length at which they do, and the size of the
        result, which is cluster ``n_samples + i``. Parts that no length would join, as in a sparse
        matrix of distances, merge at inf.
    edges : ndarray of shape (n_samples - 1, 2)
        The row indices of the two points that cause each merge, the lower first. These are the
        edges of a minimum spanning tree. They are returned only if `return_edges` is True.

    See Also
    --------
    friends_of_friends_path : The labels at each of many linking lengths.

    Notes
    -----
    ``scipy.cluster.hierarchy.fcluster(linkage, length, "distance")`` gives the friends-of-friends
    groups at that length, except that a pair whose distance is within rounding error of the length
    may be judged the other way. Parts that no length joins merge at a height of inf, which SciPy's
    ``dendrogram`` cannot draw.

    No matrix of distances is built, so memory is linear in the number of points. Dask collections
    are not supported.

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
    if refused := sorted(params.keys() & FLAT_CLUSTERING_ARGUMENTS):
        raise InvalidInput(
            f"{refused[0]} does not apply to friends_of_friends_linkage, which links all points "
            "exactly at every length."
        )
    arguments = RowArguments(within=within, length_scale=length_scale)
    problem = Problem.from_estimator(FriendsOfFriends(**params), X, arguments)
    problem.warn_of_rows()
    progress = problem.make_progress("friends_of_friends_linkage")
    with shared_thread_pool():
        edges = problem.spanning_tree_of_all_rows(problem.build_index(progress), progress)
    linkage = linkage_matrix(edges)
    return (linkage, np.sort(edges.pairs, axis=1).astype(np.intp)) if return_edges else linkage


def mean_separation(particle_mass: ArrayLike, *, omega: float, critical_density: float) -> float:
    """Compute the mean separation of a simulation's particles from their mass and the cosmology.

    The mean separation is the side of the cube that holds one particle on average. The result is
    ``(particle_mass / (omega * critical_density)) ** (1 / 3)``, as in the simulation code SWIFT.
    Use it for a zoom-in run, which has light, high-resolution particles in only a part of its box.
    There ``FriendsOfFriends(relative=True)``, which takes the mean separation from the number of
    points and the volume of the box, would give the wrong length.

    Parameters
    ----------
    particle_mass : float or array-like
        The mass of a high-resolution particle. An array of masses is averaged, with a warning
        if they differ by a factor of 4 or more.
    omega : float
        The mean density of the kind of matter that those particles represent, as a fraction of the
        critical density.
    critical_density : float
        The critical density of the universe, in the unit of the mass divided by the cube of the
        unit of the positions.

    Returns
    -------
    separation : float
        The mean separation, in the unit of the positions. The usual linking length is 0.2 times
        this.

    Examples
    --------
    >>> from sklearn_fof import mean_separation
    >>> mean_separation([1.0, 3.0], omega=0.25, critical_density=1.0)
    2.0
    """
    masses = check_numbers(particle_mass, "particle_mass", non_negative=True)
    if not masses.any():
        raise InvalidInput("particle_mass must hold at least one mass above 0.")
    omega = check_number(omega, "omega", positive=True)
    density = check_number(critical_density, "critical_density", positive=True)
    lightest, heaviest = float(masses[masses > 0].min()), float(masses.max())
    # The next level of a zoom-in run usually has 8 times the mass.
    if heaviest >= 4 * lightest:
        warn_likely_mistake(
            f"particle_mass ranges from {lightest:g} to {heaviest:g}, and its mean is used. In a "
            "zoom-in run, pass only the mass of the high-resolution particles, which are the "
            "lightest. If you want the mean, pass np.mean(particle_mass)."
        )
    # Averaging relative to the largest mass, and taking two separate cube roots, avoids overflow.
    relative_mean = float(np.mean(masses / heaviest))
    return float(np.cbrt(heaviest * relative_mean / omega)) / math.cbrt(density)


def group_catalog(
    X: UserInput,
    labels: UserInput,
    *,
    mass: UserInput = None,
    velocity: UserInput = None,
    boxsize: UserInput = None,
    metric: str = "euclidean",
    metric_params: dict[str, Any] | None = None,
    shapes: bool = False,
) -> GroupCatalog:
    """Measure the size, mass, centre, radii and velocity of each group of labelled points.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The positions of the points.
    labels : array-like of int of shape (n_samples,)
        The group of each point, from any clusterer. Points with a negative label are noise. They
        are left out, so their positions, masses and velocities may be NaN.
    mass : float or array-like of shape (n_samples,), default=None
        The mass of each point, or one mass for all. By default it is 1. Means are weighted by mass.
    velocity : array-like of shape (n_samples, n_components), default=None
        The velocity of each point. Without it, the catalogue's ``velocity`` and
        ``velocity_dispersion`` are None.
    boxsize : float or array-like, default=None
        The periodic box, in any form that `FriendsOfFriends` takes. With it, a group that crosses
        the edge of the box is measured in one piece. By default no axis is periodic.
    metric : {"euclidean", "haversine", "great_circle"}, default="euclidean"
        How distances are measured. Under the last two, X and the centres are latitudes and
        longitudes. Under "haversine", those and the radii are in radians. Under "great_circle",
        they are in degrees and the radii are in metres.
    metric_params : dict, default=None
        Under "great_circle", ``{"radius": r}`` gives the radius of the sphere, and so the unit of
        the groups' radii.
    shapes : bool, default=False
        Whether to also measure the ``gyration_tensor`` of each group: the mass-weighted covariance
        of its members' positions, which describes its shape.

    Returns
    -------
    catalog : GroupCatalog
        A table with one row for each label that occurs and is not negative, in increasing order of
        label. If X, `labels`, `mass` or `velocity` is a Dask collection, its columns are Dask
        arrays.

    See Also
    --------
    GroupCatalog : The definition of each column.
    unwrap_groups : The positions, moved so that each group lies in one piece.

    Notes
    -----
    All sums are computed in float64, whatever the type of the input.

    Examples
    --------
    The first group crosses the edge of a periodic box of side 10.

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

        return lazy_catalog(X, labels, mass, velocity, boxsize, metric, metric_params, shapes)
    names = column_names(X)
    X, labels, mass, velocity = check_particles(X, labels, mass, velocity)
    resolved = resolve_catalog_metric(X, metric, metric_params, boxsize)
    resolved.info.check_names(names)  # This warns if longitude seems to come before latitude.
    # ``coordinates`` is the coordinate system for averaging positions, in the box or on the sphere.
    # The range of X decides whether centres on an axis of period L lie in [0, L) or [-L/2, L/2).
    coordinates = resolved.coordinates().with_origins_for(resolved.check_points(X))
    if resolved.info.sphere:
        resolved.info.warn_of_input(X, X, labels >= 0)  # Degrees may look like radians.
    columns, catalog_rows = measure_rows(X, labels, mass, velocity, coordinates, shapes)
    # ``catalog_rows`` gives each point's row of the catalogue, or -1 for noise. `list_members`
    # sorts the points of the groups by it.
    return GroupCatalog(columns, list_members(catalog_rows, columns["size"]))


def unwrap_groups(X: UserInput, labels: UserInput, *, boxsize: UserInput) -> np.ndarray:
    """Move points by whole periods of a box, so that each group lies in one piece.

    A group that crosses the edge of a periodic box appears split between opposite sides. This
    function gathers it around its centre, which is the one that `group_catalog` gives without
    masses. Some points may then lie outside the box.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The positions of the points. Dask collections are not supported.
    labels : array-like of int of shape (n_samples,)
        The group of each point, from any clusterer. Points with a negative label are noise. They
        stay where they are, and their positions may be NaN.
    boxsize : float or array-like
        The periodic box, in any form that `FriendsOfFriends` takes.

    Returns
    -------
    positions : ndarray of shape (n_samples, n_features)
        The moved positions, in a new array of float64.

    See Also
    --------
    group_catalog : The masses, centres, radii and velocities of the groups.

    Notes
    -----
    A group may be longer than the box, as a polymer can be. It is followed along its shortest
    edges, so it must be further from its own periodic images than its neighbouring points are from
    each other, and further than 1% of the shortest period.

    A group that goes all the way round a periodic axis cannot lie in one piece, and is cut open at
    its widest gap. The ``spans_box`` column of `GroupCatalog` marks such groups.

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
    original = read_points(X, min_rows=0)
    X, labels, _, _ = check_particles(original, labels, mass=None, velocity=None)
    # As in `group_catalog`, the range of X decides whether the box starts at 0 or is centred on 0.
    periods, cell, _ = check_box(boxsize, X.shape[1])
    box = box_coordinates(periods, cell).with_origins_for(X)
    # The result starts from the original values, since in X any NaN of a noise point has become 0.
    positions = np.array(original, np.float64, order="C")
    unwrap_rows(X, labels, box, out=positions)
    return positions

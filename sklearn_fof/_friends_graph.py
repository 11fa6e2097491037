"""Define `friends_graph`, which returns the pairs of friends themselves instead of their groups.

Its parameters are put in a `FriendsOfFriends`, which is never fitted. A `Problem` validates them
together with the points, as it does for ``fit``.
"""

from scipy import sparse

from ._estimator import FriendsOfFriends
from ._fitting import Problem, RowArguments, check_distance_parameters, cross_problem, pair_matrix
from ._validation.conversion import is_dask
from ._validation.errors import InvalidInput
from ._validation.parameters import check_count
from ._validation.types import UserInput


def friends_graph(
    X: UserInput,
    linking_length: float = 0.5,
    *,
    Y: UserInput = None,
    within: UserInput = None,
    length_scale: UserInput = None,
    max_pairs: int = 500_000_000,
    **distance_parameters: UserInput,
) -> sparse.csr_array:
    """Find all pairs of friends, and return their distances as a sparse matrix.

    Two points are friends if their distance is at most the linking length. These are exactly the
    pairs that `FriendsOfFriends` links. Use them to count contacts, to match two catalogues, or as
    the input of another algorithm on graphs.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their square matrix of distances if the metric is "precomputed".
    linking_length : float, default=0.5
        The largest distance at which two points are friends.
    Y : {array-like, sparse matrix} of shape (n_others, n_features), default=None
        A second set of points. If it is given, only the pairs of a row of X and a row of Y are
        found. The metric must then not be "precomputed".
    within : array-like of int or str of shape (n_samples,), default=None
        An id for each point. Points with different ids are never friends, and a point whose id is
        negative, empty or missing has no friends. With Y, pass a pair of arrays, for X and for Y.
    length_scale : float or array-like of shape (n_samples,), default=None
        A positive factor for each point, or one for all. The distance of a pair is divided by the
        mean of its two factors. With Y, pass a pair, for X and for Y.
    max_pairs : int, default=500_000_000
        The largest number of entries that the result may have. Each takes 12 bytes, and without Y
        each pair has two. If there are more, a ``ValueError`` is raised before that memory is
        taken.
    **distance_parameters : dict
        Any of ``metric``, ``metric_params``, ``boxsize``, ``feature_scale``, ``n_jobs`` and
        ``verbose``, as in `FriendsOfFriends`.

    Returns
    -------
    graph : scipy.sparse.csr_array of shape (n_samples, n_samples) or (n_samples, n_others)
        The float64 distance of each pair of friends, with the columns of each row sorted. A
        distance of 0 is a stored entry, and no value is above the linking length. Without Y, the
        matrix is symmetric and has no diagonal. Under an asymmetric metric, it then holds the
        smaller of a pair's two distances.

    See Also
    --------
    FriendsOfFriends.nearest_friend : Only the nearest friend of each point.
    friends_of_friends : The connected components of this graph, found without storing it.

    Notes
    -----
    SciPy's ``nonzero``, its comparisons and its arithmetic all drop the stored zeros, which here
    are pairs of equal points. To keep them, read the pairs from ``graph.tocoo()``, and count each
    row's friends with ``np.diff(graph.indptr)``.

    Examples
    --------
    >>> from sklearn_fof import friends_graph
    >>> pairs = friends_graph([[0.0], [0.25], [2.0], [9.75]], 0.3, boxsize=10).tocoo()
    >>> pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist()
    ([0, 0, 1, 3], [1, 3, 0, 0], [0.25, 0.25, 0.25, 0.25])
    """
    check_distance_parameters(distance_parameters, "friends_graph")
    if is_dask(X) or is_dask(Y):
        name = "X" if is_dask(X) else "Y"
        raise InvalidInput(f"friends_graph is not supported on Dask. Pass {name}.compute().")
    max_pairs = check_count(max_pairs, "max_pairs", minimum=0)
    estimator, n_queries = FriendsOfFriends(linking_length, **distance_parameters), None
    if Y is None:
        arguments = RowArguments(within=within, length_scale=length_scale)
        problem = Problem.from_estimator(estimator, X, arguments, min_rows=0)
    else:
        problem, n_queries = cross_problem(estimator, X, Y, within, length_scale)
    problem.warn_if_all_are_friends(problem.settings.length, "linking_length", tests_rows=Y is None)
    return pair_matrix(problem, n_queries, max_pairs, problem.make_progress("friends_graph"))

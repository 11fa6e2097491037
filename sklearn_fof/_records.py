"""Define the functions that finish a de-duplication, from the labels of any clusterer.

`group_representatives` picks the record to keep from each group, and `match_labels` keeps the
groups' ids stable from one fit to the next. A *group* is the set of rows with one label, and a row
with a negative label is *noise*.
"""

import numpy as np
from scipy import sparse

from ._catalog.columns import compress_labels
from ._catalog.representatives import distances_to_chosen, find_medoids, first_of_highest
from ._estimator import FriendsOfFriends
from ._fitting import Progress, Settings, check_distance_parameters, resolve_estimator_metric
from ._graph.matching import match_groups
from ._graph.segments import SortedRows
from ._metrics import ResolvedMetric, metric_info
from ._runtime.parallel import Workers
from ._runtime.thread_pool import shared_thread_pool
from ._validation.arrays import NOISE_ADVICE, check_label_vector, check_labels, check_priority
from ._validation.conversion import is_dask
from ._validation.errors import InvalidInput
from ._validation.parameters import check_count
from ._validation.tables import column_names, warn_of_row_numbers
from ._validation.types import Rows, UserInput


def group_representatives(
    X: UserInput, labels: UserInput, *, priority: UserInput = None, **distance_parameters: UserInput
) -> tuple[np.ndarray, np.ndarray]:
    """Pick one member of each group, and measure how far each row is from its group's pick.

    By default the pick is the *medoid*: the member with the least sum of distances to its group.
    ``X[rows]`` is then the data without its near-duplicates. A large distance shows a group in
    which a chain of close pairs has joined rows that are not alike.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The points, or their dense square matrix of distances if the metric is "precomputed".
    labels : array-like of int of shape (n_samples,)
        The group of each row, from any clusterer. Rows with a negative label are noise, and may
        hold NaN.
    priority : array-like of shape (n_samples,), default=None
        A number or a date for each row. If it is given, the member with the highest is picked in
        place of the medoid. NaN and other missing values rank lowest.
    **distance_parameters : dict
        Any of ``metric``, ``metric_params``, ``boxsize``, ``feature_scale``, ``n_jobs`` and
        ``verbose``, as in `FriendsOfFriends`. Pass those that the fit had.

    Returns
    -------
    rows : ndarray of shape (n_groups,)
        The row that represents each label that occurs and is not negative, in increasing order of
        label. Ties go to the lowest row.
    distances : ndarray of shape (n_samples,)
        The distance from each row to the representative of its group. It is 0 for a representative,
        NaN for noise, and inf where the metric gives no distance.

    See Also
    --------
    match_labels : Labels that keep their ids from one fit to the next.
    group_catalog : The mean position and the radius of each group.

    Notes
    -----
    The medoid of a group of up to 256 members is exact. That of a larger one is approximated from
    about 40 distances for each member, by correlated sequential halving (Baharav and Tse 2019). It
    is the same for the same input and any ``n_jobs``, but may change between releases.

    Under an asymmetric metric, a pair has the smaller of its two distances, as in a fit.

    Examples
    --------
    >>> from sklearn_fof import friends_of_friends, group_representatives
    >>> X = [[0.0], [1.0], [1.5], [9.0]]
    >>> labels = friends_of_friends(X, 1.0)
    >>> group_representatives(X, labels)
    (array([1, 3]), array([1. , 0. , 0.5, 0. ]))
    >>> group_representatives(X, labels, priority=[7, 2, 5, 1])
    (array([0, 3]), array([0. , 1. , 1.5, 0. ]))
    """
    check_distance_parameters(distance_parameters, "group_representatives")
    if is_dask(X):
        raise InvalidInput("group_representatives is not supported on Dask. Pass X.compute().")
    estimator = FriendsOfFriends(**distance_parameters)
    settings = Settings.check(estimator)
    points, labels, metric = check_labelled_points(estimator, X, labels, settings.n_threads)
    priorities = None if priority is None else check_priority(priority, len(labels))

    # Sort the rows by group, with the noise first. A group of one is its own representative.
    present, groups = compress_labels(labels)
    order, starts = SortedRows.of(groups + np.int32(1), len(present) + 1)
    order, sizes = order[starts[1] :], np.diff(starts[1:])
    rows = order[starts[1:-1] - starts[1]].astype(np.intp)
    distances = np.where(labels < 0, np.nan, 0.0)
    if not (is_shared := sizes > 1).any():
        return rows, distances

    members = order[is_shared.repeat(sizes)]
    starts = np.append(0, np.cumsum(sizes[is_shared]))
    progress = Progress(settings.n_threads, "group_representatives" if settings.verbose else "")
    title = f"Choosing among {len(members):,} members of {len(starts) - 1:,} groups"
    with shared_thread_pool(), progress.stage(title) as workers:
        measure = metric.pair_distances(points, members, workers)
        if priorities is None:
            chosen = find_medoids(measure, starts, workers)
        else:
            values, is_known = priorities
            chosen = first_of_highest(values[members], is_known[members], starts)
        rows[is_shared] = members[chosen]
        distances[members] = distances_to_chosen(measure, chosen, starts, workers)
    return rows, distances


def check_labelled_points(
    estimator: FriendsOfFriends, X: UserInput, labels: UserInput, n_threads: int
) -> tuple[Rows, np.ndarray, ResolvedMetric]:
    """Validate the points as a fit would, together with their labels and the estimator's metric."""
    info = metric_info(estimator.metric, estimator.metric_params)
    keep_sparse = estimator.boxsize is None and estimator.feature_scale is None
    points = info.read(X, min_rows=0, keep_sparse=keep_sparse)
    if info.precomputed and sparse.issparse(points):
        raise InvalidInput(
            "metric='precomputed' cannot be combined with a sparse X here, since a sparse graph "
            "lacks the distances between members that are not friends. Pass the points and their "
            "metric, or a dense matrix of distances."
        )
    labels = check_labels(labels, "labels", points.shape[0])
    used = None if labels.min(initial=0) >= 0 else labels >= 0
    points = info.check_training(points, used, Workers(n_threads), NOISE_ADVICE)
    metric = resolve_estimator_metric(estimator, points)
    warn_of_row_numbers(names := column_names(X))
    info.check_names(names)  # This warns if longitude comes before latitude.
    points = metric.check_points(points)
    metric.info.warn_of_input(X, points, used)  # X may be meant for another metric.
    return points, labels, metric


def match_labels(
    previous: UserInput, labels: UserInput, *, first_new: int | None = None
) -> np.ndarray:
    """Renumber groups so that they keep the ids that they had in an earlier clustering.

    A fit numbers its groups by size, so a few new rows can change every label. Here, old and new
    groups that share a row are matched one to one, in decreasing order of the number of rows
    shared, and a new group takes the id of its match. Ties go to the lower old id, and then to the
    lower new label.

    Parameters
    ----------
    previous : array-like of int of shape (n_previous,)
        The earlier id of each of the first rows, or a negative number for noise. The rows after
        these are new.
    labels : array-like of int of shape (n_samples,)
        The new label of each row, from any clusterer, or a negative number for noise. There must be
        at least as many as in `previous`, with the old rows first and in their old order.
    first_new : int, default=None
        The id of the first group that is not matched. The others follow, in the order of their
        labels. It must be above every id in `previous`. By default it is the next id, or 0 if there
        is none. Over many fits, pass one more than the highest id ever used, so that the id of a
        group that has vanished is not used again.

    Returns
    -------
    ids : ndarray of int64 of shape (n_samples,)
        The id of each row's group, or -1 for noise.

    See Also
    --------
    group_representatives : One member of each group.

    Examples
    --------
    Two new rows make the second group the largest, and a third starts a group of its own.

    >>> from sklearn_fof import match_labels
    >>> match_labels([0, 0, 1], [1, 1, 0, 0, 0, 2])
    array([0, 0, 1, 1, 1, 2])
    """
    previous, labels = (
        check_label_vector(previous, "previous"),
        check_label_vector(labels, "labels"),
    )
    if len(previous) > len(labels):
        raise InvalidInput(
            f"previous has {len(previous)} rows, which is more than the {len(labels)} of labels. "
            "If rows have been deleted, delete them from previous too."
        )
    (old_ids, old), (new_labels, new) = compress_labels(previous), compress_labels(labels)
    next_id = int(old_ids.max(initial=-1)) + 1
    first_new = next_id if first_new is None else check_count(first_new, "first_new", minimum=0)
    if first_new < next_id:
        raise InvalidInput(
            f"first_new must be above every id in previous, of which the highest is {next_id - 1}; "
            f"got {first_new}."
        )
    partners = match_groups(old, new[: len(old)], len(old_ids), len(new_labels))
    unmatched = np.flatnonzero(partners < 0)
    if len(unmatched) and first_new + len(unmatched) > 2**63:
        raise InvalidInput(f"The new ids, from first_new={first_new} on, would not fit in int64.")
    # An index of -1 reads the -1 that is appended, which is the id of noise.
    ids = np.append(old_ids, -1).astype(np.int64)[np.append(partners, -1)]
    ids[unmatched] = np.arange(len(unmatched), dtype=np.int64) + min(first_new, 2**63 - 1)
    return ids[new]

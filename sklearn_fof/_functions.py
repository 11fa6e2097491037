"""Labels without an estimator, and the mean separation of a zoom-in run."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._estimator import FriendsOfFriends
from ._parameters import check_lengths, check_number
from ._problem import Problem, absolute
from ._validation import InvalidInput, check_numbers


def friends_of_friends(
    X: Any,
    linking_length: float = 0.5,
    *,
    linkable: ArrayLike | None = None,
    attachable: ArrayLike | None = None,
    **params: Any,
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
    lengths = [check_number(linking_length, "linking_length")]
    return friends_of_friends_path(X, lengths, linkable=linkable, attachable=attachable, **params)[
        0
    ]


def friends_of_friends_path(
    X: Any,
    linking_lengths: ArrayLike,
    *,
    linkable: ArrayLike | None = None,
    attachable: ArrayLike | None = None,
    **params: Any,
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
    problem = Problem.pose(vars(FriendsOfFriends(**params)), X, linkable, attachable)
    order = np.argsort(lengths)
    rising = [absolute(length, problem.unit) for length in lengths[order].tolist()]
    progress = problem.progress("friends_of_friends")
    labels = np.empty((len(lengths), problem.X.shape[0]), np.intp)
    rows = [labels[k] for k in order]
    for groups in problem.solve(problem.build_index(progress), rising, progress, rows):
        progress.say(f"Found {groups.count:,} groups")
    return labels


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

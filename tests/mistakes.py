"""Collect the warnings that a call issues, from any of the ways to start a fit."""

import warnings
from pathlib import Path

from sklearn_fof import FriendsOfFriends, friends_of_friends, friends_of_friends_path
from sklearn_fof.model_selection import LinkingLengthSearch

# Each function takes the points, a linking length `at`, and parameters of FriendsOfFriends.
ENTRY_POINTS = {
    "fit": lambda X, at, **params: FriendsOfFriends(at, **params).fit_predict(X),
    "function": friends_of_friends,
    "path": lambda X, at, **params: friends_of_friends_path(X, [2 * at, at], **params),
    "search": lambda X, at, **params: LinkingLengthSearch(
        FriendsOfFriends(**params), [at, 2 * at]
    ).fit(X),
}


def warnings_of(call, *args, **params):
    """Return the messages of the UserWarnings that ``call(*args, **params)`` issues.

    Each must point at the caller's line, in the tests, and not into the package.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*args, **params)
    caught = [warning for warning in caught if issubclass(warning.category, UserWarning)]
    assert all(Path(warning.filename).is_relative_to(Path(__file__).parent) for warning in caught)
    return [str(warning.message) for warning in caught]

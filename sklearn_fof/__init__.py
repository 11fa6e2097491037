"""Friends-of-friends clustering for scikit-learn."""

from . import _checks as _checks  # Users name the warning class by this path.
from . import datasets, model_selection, plot
from ._catalog import GroupCatalog
from ._estimator import FriendsOfFriends
from ._functions import (
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
    group_catalog,
    mean_separation,
    unwrap_groups,
)
from ._redshift import RedshiftFriendsOfFriends

__version__ = "0.1.0"

__all__ = [
    "FriendsOfFriends",
    "GroupCatalog",
    "RedshiftFriendsOfFriends",
    "datasets",
    "friends_of_friends",
    "friends_of_friends_linkage",
    "friends_of_friends_path",
    "group_catalog",
    "mean_separation",
    "model_selection",
    "plot",
    "unwrap_groups",
]

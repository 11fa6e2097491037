"""Friends-of-friends clustering for scikit-learn.

Two points are friends if their distance is at most the linking length, and a group is a set of
points that chains of friends connect. Start with the estimator `FriendsOfFriends`, and measure the
groups that it finds with `group_catalog`. `DBSCAN` replaces scikit-learn's class of that name.

The submodule `model_selection` chooses a linking length, `plot` draws the groups, and `datasets`
generates example data. `sklearn_fof.distributed` clusters Dask arrays; it needs Dask, and must be
imported explicitly.
"""

# Users name the warning class ``sklearn_fof._checks.errors.LikelyMistake`` in their warning
# filters. This import makes that dotted name work after a plain ``import sklearn_fof``.
from . import _checks as _checks
from . import datasets, model_selection, plot
from ._catalog import GroupCatalog
from ._dbscan import DBSCAN, dbscan
from ._estimator import FriendsOfFriends
from ._friends_graph import friends_graph
from ._functions import (
    friends_of_friends,
    friends_of_friends_linkage,
    friends_of_friends_path,
    group_catalog,
    mean_separation,
    unwrap_groups,
)
from ._records import group_representatives, match_labels
from ._redshift import RedshiftFriendsOfFriends
from ._validation.errors import LikelyMistakeWarning

__version__ = "0.1.0"

__all__ = [
    "DBSCAN",
    "FriendsOfFriends",
    "GroupCatalog",
    "LikelyMistakeWarning",
    "RedshiftFriendsOfFriends",
    "datasets",
    "dbscan",
    "friends_graph",
    "friends_of_friends",
    "friends_of_friends_linkage",
    "friends_of_friends_path",
    "group_catalog",
    "group_representatives",
    "match_labels",
    "mean_separation",
    "model_selection",
    "plot",
    "unwrap_groups",
]

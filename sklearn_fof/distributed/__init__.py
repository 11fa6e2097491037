"""Friends-of-friends on Dask, for points that do not fit in one machine's memory.

Space is cut into regions called tiles. One task links the points of each tile, together with copies
of the points just outside it. Groups that cross from one tile to another are then merged.
"""

try:
    import dask.array
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sklearn_fof.distributed needs Dask. Install the `dask` extra of sklearn-fof, or run "
        "`pip install 'dask[array,dataframe,distributed]'`."
    ) from error

from ._estimator import DaskFriendsOfFriends

__all__ = ["DaskFriendsOfFriends"]

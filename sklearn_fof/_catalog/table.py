"""The table that describes groups."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from .._validation.errors import InvalidInput
from .._validation.pickle_format import VersionedPickleMixin
from .._validation.types import UserInput

# Of NumPy and pandas, or of Dask, which is optional. A column that was not asked for is None.
Array: TypeAlias = Any
DataFrame: TypeAlias = Any
Columns: TypeAlias = dict[str, Array]

COLUMNS = (
    *("label", "size", "mass", "center", "radius", "gyration_radius", "gyration_tensor"),
    *("velocity", "velocity_dispersion", "spans_box"),
)


class GroupCatalog(VersionedPickleMixin):
    """A table with one row for each label, in rising order. `group_catalog` makes it.

    Means are weighted by mass; in a group whose mass is 0, all members weigh the same.

    Attributes
    ----------
    label : ndarray of shape (n_groups,)
        The labels that occur. For those of `FriendsOfFriends`, row i is label i.
    size : ndarray of shape (n_groups,)
        The number of members.
    mass : ndarray of shape (n_groups,)
        The total mass.
    center : ndarray of shape (n_groups, n_features)
        The centre of mass.
    radius : ndarray of shape (n_groups,)
        The distance from the centre to the furthest member.
    gyration_radius : ndarray of shape (n_groups,)
        The root mean square distance from the centre.
    gyration_tensor : ndarray of shape (n_groups, n_features, n_features) or None
        With ``shapes=True``, the mean outer product of the offsets from the centre. Its trace is
        the square of `gyration_radius`.
    velocity : ndarray of shape (n_groups, n_components) or None
        The mean velocity, if velocities were given.
    velocity_dispersion : ndarray of shape (n_groups,) or None
        The root mean square difference from that velocity, all components together.
    spans_box : ndarray of bool of shape (n_groups,)
        Whether the group goes all the way round a periodic axis, so that its centre and radii
        mean little.
    """

    label: Array
    size: Array
    mass: Array
    center: Array
    radius: Array
    gyration_radius: Array
    gyration_tensor: Array = None  # See `_validation.pickle_format.migrate_state`.
    velocity: Array
    velocity_dispersion: Array
    spans_box: Array

    def __init__(self, _columns: Columns, _members: np.ndarray) -> None:
        vars(self).update(_columns)
        self._members = _members
        self._stops = np.cumsum(self.size)
        self._labels = self.label.copy()

    def __len__(self) -> int:
        return len(self.label)

    def __repr__(self) -> str:
        return f"<GroupCatalog of {len(self):,} groups>"

    def members(self, label: int) -> np.ndarray:
        """The rows of X that have this label, in rising order."""
        row = int(np.searchsorted(self._labels, check_label(label)))
        if row == len(self._labels) or self._labels[row] != label:
            raise no_such_label(label)
        return self._members[self._stops[row - 1] if row else 0 : self._stops[row]].copy()

    def to_frame(self) -> DataFrame:
        """A pandas frame, or a Dask one on Dask, indexed by label, with ``center_0`` and so on."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame needs pandas: `pip install pandas`.") from error
        columns = {name: getattr(self, name) for name in COLUMNS}
        return pandas.DataFrame(flat_columns(columns)).set_index("label")


def flat_columns(columns: Columns) -> Columns:
    flat: Columns = {}
    for name, column in columns.items():
        for place in () if column is None else np.ndindex(column.shape[1:]):
            flat["_".join([name, *map(str, place)])] = column[:, *place]
    return flat


def check_label(label: UserInput) -> int:
    if isinstance(label, bool) or not isinstance(label, Integral):
        raise InvalidInput(f"label must be an integer; got {label!r}.")
    if not 0 <= int(label) < 2**63:
        raise no_such_label(int(label))
    return int(label)


def no_such_label(label: int) -> InvalidInput:
    return InvalidInput(f"label {label} is not a group of this catalogue.")

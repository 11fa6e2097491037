"""Define `GroupCatalog`, the table with one row for each group that `group_catalog` returns."""

from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from .._validation.errors import InvalidInput
from .._validation.pickle_format import VersionedPickleMixin
from .._validation.types import UserInput

# A NumPy or Dask array, and a pandas or Dask data frame. Both are Any, since Dask is optional.
Array: TypeAlias = Any
DataFrame: TypeAlias = Any

# The columns of a catalogue by name. A column that was not asked for is None.
Columns: TypeAlias = dict[str, Array]

# The names of the columns, in the order in which `GroupCatalog.to_frame` gives them.
COLUMNS = (
    "label",
    "size",
    "mass",
    "center",
    "radius",
    "gyration_radius",
    "gyration_tensor",
    "velocity",
    "velocity_dispersion",
    "spans_box",
)


class GroupCatalog(VersionedPickleMixin):
    """A table of the properties of groups, as returned by `group_catalog`.

    It has one row for each label that occurs, in increasing order of label. Noise has no row. A
    group's members are the points with its label in X, the array that `group_catalog` was given.
    Means are weighted by mass; in a group whose mass is 0, all members weigh the same.

    Attributes
    ----------
    label : ndarray of shape (n_groups,)
        The label of each group. `FriendsOfFriends` skips no label, so with its labels, row i
        has label i.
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
        The mean outer product of the members' offsets from the centre, if `group_catalog` was
        given ``shapes=True``. Its trace is the square of `gyration_radius`.
    velocity : ndarray of shape (n_groups, n_components) or None
        The mean velocity, if velocities were given.
    velocity_dispersion : ndarray of shape (n_groups,) or None
        The root mean square of the Euclidean distance between a member's velocity and the mean
        velocity, if velocities were given. It is not divided by ``sqrt(n_components)``.
    spans_box : ndarray of bool of shape (n_groups,)
        Whether the group goes all the way round a periodic axis, so that its centre and radii
        mean little. It does if it has no clear gap on that axis, and comes near its own periodic
        images: within twice the longest edge of its minimum spanning tree, or 1% of the shortest
        period.
    """

    label: Array
    size: Array
    mass: Array
    center: Array
    radius: Array
    gyration_radius: Array
    gyration_tensor: Array = None  # The default serves old pickles, which lack this column.
    velocity: Array
    velocity_dispersion: Array
    spans_box: Array

    def __init__(self, _columns: Columns, _members: np.ndarray) -> None:
        """Store the columns and ``_members``: the indices in X of the points that are in groups.

        The indices must be sorted by their points' labels, and increase within each label.
        """
        vars(self).update(_columns)
        # Pickles store these three attributes by name. The group in row i has the slice of
        # ``_members`` that stops at ``_stops[i]``. ``_labels`` is a copy, so that `members` still
        # works if the user edits the ``label`` column.
        self._members = _members
        self._stops = np.cumsum(self.size)
        self._labels = self.label.copy()

    def __len__(self) -> int:
        return len(self.label)

    def __repr__(self) -> str:
        return f"<GroupCatalog of {len(self):,} groups>"

    def members(self, label: int) -> np.ndarray:
        """Return the indices in X of the points that have this label, in increasing order."""
        group = int(np.searchsorted(self._labels, check_label(label)))
        if group == len(self._labels) or self._labels[group] != label:
            raise unknown_label_error(label)
        start = self._stops[group - 1] if group else 0
        return self._members[start : self._stops[group]].copy()

    def to_frame(self) -> DataFrame:
        """Return the catalogue as a pandas data frame that is indexed by label.

        Vectors and tensors get a column for each component: ``center_0``, ``center_1`` and so on.
        The catalogue of Dask input is a subclass, which returns a Dask data frame instead.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_frame needs pandas: `pip install pandas`.") from error
        columns = {name: getattr(self, name) for name in COLUMNS}
        return pandas.DataFrame(flat_columns(columns)).set_index("label")


def flat_columns(columns: Columns) -> Columns:
    """Return 1-D columns, one for each component, named like ``gyration_tensor_0_1``.

    Columns that are None are left out.
    """
    flat: Columns = {}
    for name, column in columns.items():
        for component in () if column is None else np.ndindex(column.shape[1:]):
            flat["_".join([name, *map(str, component)])] = column[:, *component]
    return flat


def check_label(label: UserInput) -> int:
    """Return the label as an int. Refuse it unless it is a non-negative integer that fits int64."""
    if isinstance(label, bool) or not isinstance(label, Integral):
        raise InvalidInput(f"label must be an integer; got {label!r}.")
    if not 0 <= int(label) < 2**63:
        raise unknown_label_error(int(label))
    return int(label)


def unknown_label_error(label: int) -> InvalidInput:
    """Return the error to raise for a label that no group has."""
    return InvalidInput(f"label {label} is not a group of this catalogue.")

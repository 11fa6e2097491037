"""Give pickles a format version, and read the pickles of older versions.

An object's *state* is the dictionary of attributes that its pickle stores.
"""

import warnings
from contextlib import suppress
from typing import Self

import numpy as np

from .boxsize import check_box
from .types import State

# The version of the format that is written. Increase it whenever what is stored changes.
FORMAT_VERSION = 5

# The estimator parameters that format 1 lacks, with the values that give its behaviour.
PARAMS_ADDED_IN_FORMAT_2 = {"min_samples": 1, "n_clusters": None}


def add_format_version(state: State) -> State:
    """Return a copy of the state that also holds the current format version."""
    return {**state, "_format_version": FORMAT_VERSION}


def migrate_state(state: State, instance: object) -> State:
    """Return a copy of a pickled state in the current format, without its version number.

    ``instance`` is the object that is being unpickled. An unknown version is refused. All
    migrations from older versions belong here:

    - Format 1 lacks `PARAMS_ADDED_IN_FORMAT_2`. Each is added only to objects whose class takes
      it, which is shown by a class attribute of the same name. That attribute holds the default,
      for a subclass whose ``__init__`` does not set the parameter.
    - Format 1 stored the requests of metadata routing as scikit-learn's own object rather than as
      dicts. That object works as it is.
    - Format 3 added a fit's triclinic cell (a periodic box with oblique sides), and the
      ``gyration_tensor`` of a `GroupCatalog`. The classes that hold them use None where the state
      lacks them, so they need no migration.
    - Format 4 added to the training data of a `FriendsOfFriends`. See `migrate_training_data`.
    - Format 5 added the linkable rows to that. With ``min_samples=1`` they are the core rows, and
      otherwise all rows are taken to have been linkable. It also added the ``outliers`` of a
      `LinkingLengthSearch`, and the number and the sizes of its clusters.
    """
    state = dict(state)
    version = state.pop("_format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This {type(instance).__name__} was pickled in format version {version!r}, but this "
            f"sklearn-fof reads versions up to {FORMAT_VERSION}. Upgrade sklearn-fof."
        )
    if version == 1:
        defaults = {
            name: value
            for name, value in PARAMS_ADDED_IN_FORMAT_2.items()
            if hasattr(type(instance), name)
        }
        state = defaults | state
    if version < 4 and "_training" in state:
        state["_training"] = migrate_training_data(state)
    if version < 5 and "_training" in state:
        linkable = state["_training"]["linkable"] if state.get("min_samples", 1) == 1 else None
        state["_training"] = state["_training"] | {"given_linkable": linkable}
    if version < 5 and "linking_lengths" in state and hasattr(type(instance), "outliers"):
        state.setdefault("outliers", "keep")
        if "best_estimator_" in state:
            sizes = np.bincount(state["labels_"] + 1)[1:]
            state = {"n_clusters_": len(sizes), "cluster_sizes_": sizes} | state
    return state


def migrate_training_data(state: State) -> State:
    """Return the training data in the state of a `FriendsOfFriends`, with the keys of format 4.

    Earlier fits had no ``within`` or ``length_scale``, and did not keep their ``must_link``.
    Whether a fit was exact, and the order of the rows of its ``boxsize``, are read from its
    parameters. Only the core points and the labelled points are known to have been used.
    """
    training, row_axes, used = state["_training"], None, None
    if training["linkable"] is not None:
        used = training["labels"] >= 0
        used[training["linkable"]] = True
    periods = training["distance"]["periods"]
    # The parameter may have been changed since the fit, even to a value that is not valid.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        box = check_box(state.get("boxsize"), len(periods))
        row_axes = box.row_axes if np.array_equal(box.periods, periods) else None
    return {
        **training,
        **dict.fromkeys(["segments", "segment_ids", "length_scales", "must_link_pairs"]),
        "used": used,
        "is_exact": state.get("mode") != "approximate" or not state.get("epsilon"),
        "distance": {**training["distance"], "row_axes": row_axes},
    }


class VersionedPickleMixin:
    """Store the format version in an object's pickles, and migrate older pickles on loading."""

    def __getstate__(self) -> State:
        return add_format_version(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(migrate_state(state, self))

    def __copy__(self) -> Self:
        """Return a shallow copy, without the work of converting to a picklable state and back."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

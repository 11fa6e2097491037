"""The format of pickles, and its migrations."""

from typing import Self

from .types import State

FORMAT_VERSION = 3

# The parameters that format 1 lacks, with the values that give its behaviour.
NEW_IN_2 = {"min_samples": 1, "n_clusters": None}


def add_format_version(state: State) -> State:
    return {**state, "_format_version": FORMAT_VERSION}


def migrate_state(state: State, owner: object) -> State:
    """The state in today's format. Migrations from older versions belong here.

    Format 1 held metadata requests as scikit-learn's own object, which serves as it is.
    A class that has gained a parameter also holds its default, for the sake of a subclass whose
    ``__init__`` sets only the older ones. What format 3 adds has defaults too: a fit's tilted
    cell, and a catalogue's tensors.
    """
    state = dict(state)
    version = state.pop("_format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This {type(owner).__name__} was pickled in format version {version!r}, but this "
            f"sklearn-fof reads versions up to {FORMAT_VERSION}. Upgrade sklearn-fof."
        )
    if version == 1:
        state = {key: value for key, value in NEW_IN_2.items() if hasattr(type(owner), key)} | state
    return state


class VersionedPickleMixin:
    """Gives an object's pickles a format version."""

    def __getstate__(self) -> State:
        return add_format_version(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(migrate_state(state, self))

    def __copy__(self) -> Self:
        """Share the attributes, and spare the work of making them plain."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

"""The format version of pickles."""

from .types import State

FORMAT_VERSION = 1


def stamp(state: State) -> State:
    return {**state, "_format_version": FORMAT_VERSION}


def unstamp(state: State, owner: object) -> State:
    """The state in today's format. Migrations from older versions belong here."""
    state = dict(state)
    version = state.pop("_format_version", None)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was pickled in format version {version!r}, but this "
            f"sklearn-fof reads versions up to {FORMAT_VERSION}. Upgrade sklearn-fof."
        )
    return state


class StoredMixin:
    """Gives an object's pickles a format version."""

    def __getstate__(self) -> State:
        return stamp(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(unstamp(state, self))

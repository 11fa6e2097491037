"""Define the error that invalid input raises, and the warning for input that looks mistaken."""

import inspect
import traceback
import warnings

# The modules that fit the candidates of a parameter search. Their fits warn of no likely mistake,
# since the user has not settled on those parameter values. scikit-learn's module also runs the fits
# of cross-validation, so these do not warn either.
SEARCH_MODULES = {"sklearn.model_selection._validation", "sklearn_fof.model_selection._path"}


class InvalidInput(ValueError, TypeError):
    """An argument is invalid.

    Like scikit-learn's parameter errors, this can be caught as a ValueError or as a TypeError.
    """


class LikelyMistakeWarning(UserWarning):
    """The warning that a call is valid, but probably does not do what the caller meant.

    Its message says what to write instead. The guide lists the :ref:`mistakes <mistakes>`.

    Examples
    --------
    If the call is what you meant, silence the warning.

    >>> import warnings
    >>> from sklearn_fof import LikelyMistakeWarning, friends_of_friends
    >>> with warnings.catch_warnings(action="ignore", category=LikelyMistakeWarning):
    ...     friends_of_friends([[1, 0], [0, 1]], 3, metric="cosine")
    array([0, 0])
    """


def warn_likely_mistake(message: str) -> None:
    """Issue a `LikelyMistakeWarning`, unless one of `SEARCH_MODULES` is on the call stack.

    The warning points at the line that made the outermost call into this package.
    """
    if not SEARCH_MODULES.intersection(calling_modules()):
        warnings.warn(message, LikelyMistakeWarning, stacklevel=caller_stack_level())


def calling_modules() -> list[str]:
    """Return the module of each frame on the call stack, from that of the caller outwards."""
    frames = traceback.walk_stack(inspect.currentframe())
    return [frame.f_globals.get("__name__", "") for frame, _ in frames][1:]


def caller_stack_level() -> int:
    """Return the ``stacklevel`` at which the caller warns of the outermost call to this package."""
    packages = [name.partition(".")[0] for name in calling_modules()]
    return len(packages) - packages[::-1].index("sklearn_fof")

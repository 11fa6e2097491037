"""Define the error that invalid input raises, and the warning for input that looks mistaken."""

import inspect
import traceback
import warnings
from itertools import takewhile

# The modules that fit the candidates of a parameter search. Their fits issue no `LikelyMistake`,
# since the user has not settled on those parameter values. scikit-learn's module also runs the fits
# of cross-validation, so these issue none either.
SEARCH_MODULES = {"sklearn.model_selection._validation", "sklearn_fof.model_selection._path"}


class InvalidInput(ValueError, TypeError):
    """An argument is invalid.

    Like scikit-learn's parameter errors, this can be caught as a ValueError or as a TypeError.
    """


class LikelyMistake(UserWarning):
    """A call is valid, but probably does not do what the caller meant."""


def warn_likely_mistake(message: str) -> None:
    """Issue a `LikelyMistake` warning, unless one of `SEARCH_MODULES` is on the call stack.

    The warning points at the innermost calling line that is outside this package.
    """
    frames = traceback.walk_stack(inspect.currentframe())
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    if not SEARCH_MODULES.intersection(modules):
        inside = list(takewhile(lambda name: name.partition(".")[0] == "sklearn_fof", modules))
        warnings.warn(message, LikelyMistake, stacklevel=len(inside) + 1)

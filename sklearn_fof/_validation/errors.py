"""How bad input is reported."""

import inspect
import traceback
import warnings
from itertools import takewhile

# Fits that these modules run are trials of a search, at values that the user did not pick.
TRIAL_FITS = {"sklearn.model_selection._validation", "sklearn_fof.model_selection._path"}


class InvalidInput(ValueError, TypeError):
    """Like scikit-learn's parameter errors, this is caught as either."""


class LikelyMistake(UserWarning):
    """A call that works, but hardly as it was meant."""


def warn_likely_mistake(message: str) -> None:
    """Report a likely mistake, at the line outside this package that made it."""
    frames = traceback.walk_stack(inspect.currentframe())
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    if not TRIAL_FITS.intersection(modules):
        inside = list(takewhile(lambda name: name.partition(".")[0] == "sklearn_fof", modules))
        warnings.warn(message, LikelyMistake, stacklevel=len(inside) + 1)

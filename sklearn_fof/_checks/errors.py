"""How bad input is reported."""

import inspect
import warnings


class InvalidInput(ValueError, TypeError):
    """Like scikit-learn's parameter errors, this is caught as either."""


class LikelyMistake(UserWarning):
    """A call that works, but hardly as it was meant."""


def warn(message: str) -> None:
    """Report a likely mistake, at the line outside this package that made it."""
    package, frame, level = __name__.partition(".")[0], inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LikelyMistake, stacklevel=level)

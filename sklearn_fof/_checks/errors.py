"""Export the error and warning classes under the path by which users' programs name them.

`InvalidInput` is raised for a bad argument. `LikelyMistake` warns of one that is valid but probably
unintended, and users filter it as ``sklearn_fof._checks.errors.LikelyMistake``.
"""

from .._validation.errors import InvalidInput, LikelyMistake

__all__ = ["InvalidInput", "LikelyMistake"]

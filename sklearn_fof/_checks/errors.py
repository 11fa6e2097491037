"""Export the error and warning classes under the path by which users' programs name them.

`InvalidInput` is raised for a bad argument. ``LikelyMistake`` is another name of the public
`LikelyMistakeWarning`, which users filter as ``sklearn_fof._checks.errors.LikelyMistake`` too.
"""

from .._validation.errors import InvalidInput
from .._validation.errors import LikelyMistakeWarning as LikelyMistake

__all__ = ["InvalidInput", "LikelyMistake"]

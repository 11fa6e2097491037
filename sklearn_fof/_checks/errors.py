"""Export the error and warning classes under the path by which users' programs name them."""

from .._validation.errors import InvalidInput, LikelyMistake

__all__ = ["InvalidInput", "LikelyMistake"]

"""Keep locks from being inherited in a locked state by a forked child.

A child has only the thread that forked. A lock that any other thread held is never released there.
"""

import functools
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property", "register_at_fork"]


def register_at_fork(**handlers: Callable[[], object]) -> None:
    """Call `os.register_at_fork`, on the systems that can fork."""
    if sys.platform != "win32":
        os.register_at_fork(**handlers)


if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property(functools.cached_property):
        """A `functools.cached_property` without Python 3.11's lock, which all instances share."""

        def __get__(self, instance: object, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))

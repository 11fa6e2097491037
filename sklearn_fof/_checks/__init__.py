"""Keep ``sklearn_fof._checks.errors`` importable, since users filter warnings by that path."""

from . import errors

__all__ = ["errors"]

"""Help the plotting classes use matplotlib, which is optional and so is imported only on use."""

from types import ModuleType
from typing import Any, TypeAlias

# This stands for matplotlib.axes.Axes, which cannot be imported at the top of a module.
Axes: TypeAlias = Any


def require_matplotlib() -> ModuleType:
    """Import and return matplotlib, or raise an ImportError that says how to install it."""
    try:
        import matplotlib
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra, sklearn-fof[plot], or run "
            "`pip install matplotlib`."
        ) from error
    return matplotlib


def merge_style(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """Return matplotlib keyword arguments in which the user's ``style`` overrides ``defaults``.

    A default is also dropped if ``style`` sets the same property under an alias, such as "lw" for
    "linewidths", since the two would conflict.
    """
    alias_sets = [{"c", "color", "facecolor", "facecolors"}, {"lw", "linewidth", "linewidths"}]
    overridden = set().union(*(aliases for aliases in alias_sets if aliases & style.keys()))
    return {key: value for key, value in defaults.items() if key not in overridden} | style


def axes_or_new(ax: Axes | None) -> Axes:
    """Return ``ax``, or the axes of a new figure if it is None."""
    require_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    _, ax = pyplot.subplots(layout="constrained")
    return ax

"""The way to matplotlib, which is optional."""

from types import ModuleType
from typing import Any, TypeAlias

# matplotlib's, which cannot be imported here.
Axes: TypeAlias = Any


def require_matplotlib() -> ModuleType:
    try:
        import matplotlib
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra, sklearn-fof[plot], or run "
            "`pip install matplotlib`."
        ) from error
    return matplotlib


def styled(defaults: dict[str, Any], style: dict[str, Any]) -> dict[str, Any]:
    """The user's style over the defaults, which give way to their other names too."""
    names = [{"c", "color", "facecolor", "facecolors"}, {"lw", "linewidth", "linewidths"}]
    overridden = set().union(*(aliases for aliases in names if aliases & style.keys()))
    return {key: value for key, value in defaults.items() if key not in overridden} | style


def axes_or_new(ax: Axes | None) -> Axes:
    require_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]

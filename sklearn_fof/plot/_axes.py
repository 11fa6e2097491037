"""The way to matplotlib, which is optional."""

from typing import Any


def require_matplotlib() -> Any:
    try:
        import matplotlib
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install the `plot` extra, sklearn-fof[plot], or run "
            "`pip install matplotlib`."
        ) from error
    return matplotlib


def axes_or_new(ax: Any) -> Any:
    require_matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]

"""What the pictures share: axes, styles, labels and saving."""

from typing import TYPE_CHECKING, Any

from ..errors import InputError, import_optional
from ..output.writing import PathLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LENGTH = r"$[h^{-1}\,\mathrm{Mpc}]$"
DENSITY = r"$[h^3\,\mathrm{Mpc}^{-3}]$"


def axes_or_new(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def styled(artist: str, kwargs: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's style over ours. matplotlib refuses one property by two names, as lw and linewidth."""
    from matplotlib import cbook, lines, patches

    return {
        **defaults,
        **cbook.normalize_kwargs(kwargs, lines.Line2D if artist == "Line2D" else patches.Patch),
    }


def finish(ax: "Axes", legend: bool, grid: bool, save_fn: PathLike | None) -> "Axes":
    if grid:
        ax.grid(alpha=0.4)
    if legend:
        ax.legend()
    if save_fn is not None:
        save_figure(ax.figure.figure, save_fn)
    return ax


def save_figure(figure: Any, path: PathLike) -> None:
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise InputError(f"cannot write {path}: {error}") from None

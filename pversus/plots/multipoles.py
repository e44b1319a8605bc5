"""The multipoles of a correlation function."""

from typing import TYPE_CHECKING, Any

from ..data.correlation import MeasuredCorrelation
from ..output.writing import PathLike
from .figures import LENGTH, axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_multipoles(
    measured: MeasuredCorrelation,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """A curve for each order. `kwargs` go to `errorbar`."""
    ax = axes_or_new(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    style = styled("Line2D", kwargs, linewidth=1, **({} if "fmt" in kwargs else {"marker": "."}))
    name, errors = style.pop("label", None), measured.errors
    for row, ell in enumerate(measured.ells):
        label = f"{name}, " * bool(name) + rf"$\ell = {ell}$"
        error = None if errors is None else errors[row]
        ax.errorbar(measured.s, measured.multipoles[row], error, label=label, **style)
    ax.set(
        xlabel="$s/R$" if measured.settings["scaled"] else f"$s$ {LENGTH}",
        ylabel=rf"$\xi_\ell^\mathrm{{{'vv' if measured.settings['auto'] else 'vg'}}}(s)$",
        xlim=(0, measured.s_edges[-1]),
    )
    return finish(ax, legend, grid, save_fn)

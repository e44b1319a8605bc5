"""The multipoles of a correlation function. It serves as its method."""

from typing import TYPE_CHECKING, Any

from ..data.correlation import MeasuredCorrelation
from ..output.writing import PathLike
from .figures import LENGTH, axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_multipoles(
    self: MeasuredCorrelation,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """Draw the multipoles with their errors. Not collective.

    It draws on `ax` or a new figure, saves that to `save_fn` if given, and returns the axes.
    `legend` and `grid` say whether to add a legend and a grid. `kwargs` go to matplotlib's `errorbar`.
    """
    ax = axes_or_new(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    style = styled("Line2D", kwargs, linewidth=1, **({} if "fmt" in kwargs else {"marker": "."}))
    name, errors = style.pop("label", None), self.errors
    for row, ell in enumerate(self.ells):
        label = f"{name}, " * bool(name) + rf"$\ell = {ell}$"
        error = None if errors is None else errors[row]
        ax.errorbar(self.s, self.multipoles[row], error, label=label, **style)
    ax.set(
        xlabel="$s/R$" if self.settings["scaled"] else f"$s$ {LENGTH}",
        ylabel=rf"$\xi_\ell^\mathrm{{{'vv' if self.settings['auto'] else 'vg'}}}(s)$",
        xlim=(0, self.s_edges[-1]),
    )
    return finish(ax, legend, grid, save_fn)

"""Stacked density profiles. It serves as their method."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.profiles import StackedProfiles
from ..output.writing import PathLike
from .figures import axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profiles(
    self: StackedProfiles,
    enclosed: bool = False,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """Draw δ(r/R), or with `enclosed` Δ(r/R), for each bin of void radius. Not collective.

    It draws on `ax` or a new figure, adds a `legend` and a `grid` if asked, saves the figure to `save_fn`
    if given, and returns the axes. `kwargs` go to matplotlib's `errorbar`.
    """
    ax = axes_or_new(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        ax.axvline(1, color="0.75", linewidth=0.8, zorder=0)
    if enclosed:
        r, values, errors = self.r_edges[1:], self.enclosed, self.enclosed_error
    else:
        r, values, errors = self.r, self.delta, self.delta_error
    style = styled("Line2D", kwargs, linewidth=1, **({} if "fmt" in kwargs else {"marker": "."}))
    name = style.pop("label", None)
    for stack in np.flatnonzero(self.counts):
        low, high = self.radius_edges[stack : stack + 2]
        label = f"$R$ = {low:.3g} to {high:.3g} ({self.counts[stack]:,})"
        ax.errorbar(r, values[stack], errors[stack], label=f"{name}, {label}" if name else label, **style)
    ax.set(xlabel="$r/R$", ylabel=r"$\Delta(r)$" if enclosed else r"$\delta(r)$", xlim=(0, self.r_edges[-1]))
    return finish(ax, legend and bool(self.counts.any()), grid, save_fn)

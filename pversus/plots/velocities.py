"""The velocity profiles round voids. It serves as their method."""

from typing import TYPE_CHECKING, Any

from ..data.velocities import MeasuredVelocities
from ..output.writing import PathLike
from .figures import LENGTH, axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_velocities(
    self: MeasuredVelocities,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """Draw the mean radial velocity and the dispersion. Not collective.

    It draws on `ax` or a new figure, saves that to `save_fn` if given, and returns the axes.
    `legend` and `grid` say whether to add a legend and a grid. `kwargs` go to matplotlib's `plot`.
    """
    ax = axes_or_new(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    curves = [
        (self.radial, "mean radial velocity, $v_r$", "o"),
        (self.dispersion, r"dispersion along the line of sight, $\sigma_v$", "s"),
    ]
    for values, meaning, marker in curves:
        style = styled("Line2D", kwargs, linewidth=1, marker=marker, markersize=3)
        name = style.pop("label", None)
        ax.plot(self.r, values, label=f"{name}, " * bool(name) + meaning, **style)
    ax.set(xlabel=f"$r$ {LENGTH}", ylabel=r"velocity $[\mathrm{km\,s}^{-1}]$", xlim=(0, self.r_edges[-1]))
    return finish(ax, legend, grid, save_fn)

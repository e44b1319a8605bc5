"""Stacked density profiles."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.profiles import StackedProfiles
from ..errors import InputError
from ..output.writing import PathLike
from .figures import axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profiles(
    profiles: StackedProfiles,
    enclosed: bool = False,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """δ(r/R), or with `enclosed` Δ(r/R), for each bin of void radius. `kwargs` go to `errorbar`."""
    if not isinstance(profiles, StackedProfiles):
        raise InputError(f"plot_profiles takes what `profiles()` returns, not {type(profiles).__name__}")
    ax = axes_or_new(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        ax.axvline(1, color="0.75", linewidth=0.8, zorder=0)
    if enclosed:
        r, values, errors = profiles.r_edges[1:], profiles.enclosed, profiles.enclosed_error
    else:
        r, values, errors = profiles.r, profiles.delta, profiles.delta_error
    style = styled("Line2D", kwargs, linewidth=1, **({} if "fmt" in kwargs else {"marker": "."}))
    name = style.pop("label", None)
    for stack in np.flatnonzero(profiles.counts):
        low, high = profiles.radius_edges[stack : stack + 2]
        label = f"$R$ = {low:.3g} to {high:.3g} ({profiles.counts[stack]:,})"
        ax.errorbar(r, values[stack], errors[stack], label=f"{name}, {label}" if name else label, **style)
    ax.set(
        xlabel="$r/R$", ylabel=r"$\Delta(r)$" if enclosed else r"$\delta(r)$", xlim=(0, profiles.r_edges[-1])
    )
    return finish(ax, legend and bool(profiles.counts.any()), grid, save_fn)

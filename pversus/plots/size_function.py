"""The size function, with a theory curve. It serves as a method of a result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..data.findings import Findings
from ..errors import InputError
from ..output.writing import PathLike
from .figures import DENSITY, LENGTH, axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_size_function(
    self: Findings,
    dndlnr: bool = True,
    poisson_err: bool = True,
    log: bool = False,
    legend: bool = False,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    theory: Callable[[np.ndarray], ArrayLike] | ArrayLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """Draw the void size function, and return the axes.

    For a finder it is collective, and only rank 0 draws.

    Args:
        dndlnr: Draw dn/dlnR; if False, the number density at each input radius.
        poisson_err: Add the Poisson errors as bars.
        log: Make the y axis logarithmic.
        legend, grid: Whether to add a legend, and a grid.
        ax, save_fn: The axes to draw on, and a file to save the figure to.
        theory: dn/dlnR to draw with it: a function of the radii, or the two rows (radii, dn/dlnR).
        kwargs: Passed to matplotlib's `errorbar`.
    """
    if dndlnr:
        radii, values, errors = self.size_function
        if not len(radii):
            raise InputError("dn/dlnR needs two or more input radii; for one, plot with dndlnr=False")
    else:
        radii, values, errors = self.input_radii, self.counts, np.sqrt(self.counts)
        values, errors = values / self.volume, errors / self.volume
    curve = None if theory is None else _theory_curve(theory, self.input_radii, dndlnr)
    ax = axes_or_new(ax, (6, 4.2))
    if log and (values > 0).any():
        ax.set_yscale("log")
        values = np.where(values > 0, values, np.nan)
    style = styled("Line2D", kwargs, label=f"{self.vf_type}s")
    if "fmt" not in style:
        style = {"marker": "o", "markersize": 4, "linestyle": "-" if curve is None else "none", **style}
    ax.errorbar(radii, values, errors if poisson_err else None, **{"capsize": 2, **style})
    if curve is not None:
        bottom = ax.get_ylim()[0]
        ax.plot(*curve, color="black", linestyle="--", linewidth=1.2, label="theory")
        if ax.get_yscale() == "log" and ax.get_ylim()[0] < bottom / 10:
            ax.set_ylim(bottom / 10, 2 * max(np.nanmax(values + errors), curve[1].max()))
    ax.set_xlabel(f"{self.vf_type} radius $R$ {LENGTH}")
    ax.set_ylabel((r"$\mathrm{d}n/\mathrm{d}\ln R$ " if dndlnr else "$n$ in each bin ") + DENSITY)
    return finish(ax, legend, grid, save_fn)


def _theory_curve(theory: Any, input_radii: np.ndarray, dndlnr: bool) -> np.ndarray:
    edges = np.sort(input_radii)
    if callable(theory):
        radii = np.geomspace(edges[0], edges[-1], 200)
        theory = radii, theory(radii)
    curve = checked.values("theory", theory)
    if curve.ndim != 2 or len(curve) != 2 or not curve.size:
        raise InputError("theory must be a function of the radii, or the two rows (radii, dn/dlnR)")
    curve = curve[:, np.argsort(curve[0])]
    if dndlnr:
        return curve
    within = np.geomspace(edges[:-1], edges[1:], 33)[1::2]
    mean = np.interp(within, curve[0], curve[1], left=np.nan, right=np.nan).mean(axis=0)
    return np.array([edges[:-1], mean * np.diff(np.log(edges))])

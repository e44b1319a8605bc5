"""A finder's methods that draw its voids."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import plots
from ..measure.projection import project
from ..output.writing import PathLike
from .attributes import Attributes, collective

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FROM_THE_MESH = "mesh"


class Pictures(Attributes):
    @collective
    def plot_size_function(
        self,
        dndlnr: bool = True,
        poisson_err: bool = True,
        log: bool = False,
        legend: bool = False,
        grid: bool = False,
        ax: "Axes | None" = None,
        save_fn: PathLike | None = None,
        theory: Callable[[np.ndarray], ArrayLike] | ArrayLike | None = None,
        **kwargs: Any,
    ) -> "Axes | None":
        """Draw the void size function, and return the axes on rank 0 and None elsewhere. Collective.

        Args:
            dndlnr: Draw dn/dlnR; if False, the number density at each input radius.
            poisson_err, log, legend, grid: Add error bars, a logarithmic y axis, a legend, a grid.
            ax, save_fn: The axes to draw on, and a file to save the figure to.
            theory: dn/dlnR to draw with it: a function of the radii, or the two rows (radii, dn/dlnR).
            kwargs: For matplotlib's `errorbar`.
        """
        options = dndlnr, poisson_err, log, legend, grid, ax, save_fn, theory
        result = self._last_search()[0]
        with self._team.agreed():
            return plots.plot_size_function(result, *options, **kwargs) if self._team.is_root else None

    @collective
    def plot_slice(
        self,
        slice_axis: str = "Z",
        slice_range: Sequence[float] = (30, 80),
        data_positions: ArrayLike | None = None,
        legend: bool = False,
        grid: bool = False,
        ax: "Axes | None" = None,
        save_fn: PathLike | None = None,
        background: ArrayLike | None = _FROM_THE_MESH,
        member_cells: bool = True,
        **kwargs: Any,
    ) -> "Axes | None":
        """Draw a circle for each void centred in a slice, and return the axes on rank 0. Collective.

        Args:
            slice_axis, slice_range: "X", "Y" or "Z", and the slice's limits along it in Mpc/h.
            data_positions: Cartesian tracers to draw behind the voids, already cut and distorted.
            legend, grid: Add a legend, a grid.
            ax, save_fn: The axes to draw on, and a file to save the figure to. Axes that already show
                something get the circles alone, to compare catalogues.
            background: An image of δ to draw behind the voids, if there are no tracers.
                By default it is the mean over the slice; None draws nothing.
            member_cells: Tint the cells of the middle plane that are in voids.
            kwargs: For matplotlib's `Circle`.
        """
        team, result = self._team, self._last_search()[0]
        if team.broadcast(data_positions is None and background is _FROM_THE_MESH):
            background = project(
                team, self._field.grid, self.slab, self._field.planes(), slice_axis, slice_range
            )
        elif background is _FROM_THE_MESH:
            background = None
        options = data_positions, legend, grid, ax, save_fn, background, member_cells
        with team.agreed():
            return (
                plots.plot_slice(result, slice_axis, slice_range, *options, **kwargs)
                if team.is_root
                else None
            )

"""A slice through the mesh, with its voids. It serves as a method of a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checked
from ..data.findings import Findings
from ..data.slicing import Slice
from ..errors import InputError
from ..output.writing import PathLike
from .figures import LENGTH, axes_or_new, finish, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MEMBER_PIXELS = 1024


def plot_slice(
    self: Findings,
    slice_axis: str = "Z",
    slice_range: Sequence[float] = (30, 80),
    data_positions: ArrayLike | None = None,
    legend: bool = False,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: PathLike | None = None,
    background: ArrayLike | None = None,
    member_cells: bool = True,
    **kwargs: Any,
) -> "Axes":
    """Draw a circle for each void centred in a slice, and return the axes.

    For a finder it is collective, and only rank 0 draws.

    Args:
        slice_axis, slice_range: "X", "Y" or "Z", and the slice's limits along it in Mpc/h.
        data_positions: Cartesian tracers to draw behind the voids, already cut and distorted.
        legend, grid: Whether to add a legend, and a grid.
        ax, save_fn: The axes to draw on, and a file to save the figure to. Axes that already show
            something get the circles alone, to compare catalogues.
        background: An image of δ to draw behind the voids, if there are no tracers. By default a finder
            takes the mean over the slice, and a loaded result draws nothing.
        member_cells: Tint the cells of the middle plane that are in voids.
        kwargs: Passed to matplotlib's `Circle`.
    """
    cut = Slice(self.grid, slice_axis, slice_range)
    tracers = None if data_positions is None else _tracers_within(cut, data_positions)
    image = None if background is None or tracers is not None else checked.values("background", background)
    if image is not None and (image.ndim != 2 or not image.size):
        raise InputError(f"background must be a 2-D array, not one of shape {image.shape}")
    ax = axes_or_new(ax, (7.6, 6.8))
    is_dark = any(picture.get_gid() == "density" for picture in ax.images)
    if not ax.has_data():
        is_dark = image is not None
        if image is not None:
            _draw_density(ax, self, cut, image)
        if member_cells:
            _draw_member_cells(ax, self, cut, "#35d0ff" if is_dark else "#1f77b4")
        if tracers is not None:
            size = float(np.clip(1e4 / max(len(tracers), 1), 0.15, 4))
            ax.scatter(tracers[:, 0], tracers[:, 1], s=size, color="black", linewidths=0, rasterized=True)
    _draw_circles(ax, self, cut, "white" if is_dark else "#d62728", kwargs)

    corner, end = self.grid.corner, self.grid.corner + self.grid.boxsize
    across, up = cut.shown
    ax.set(xlim=(corner[across], end[across]), ylim=(corner[up], end[up]), aspect="equal")
    ax.set(xlabel=f"{'XYZ'[across]} {LENGTH}", ylabel=f"{'XYZ'[up]} {LENGTH}")
    ax.set_title(rf"${cut.low:g} \leq \mathrm{{{'XYZ'[cut.axis]}}} \leq {cut.high:g}$ {LENGTH}")
    if legend:
        ax.legend(loc="upper right", facecolor="0.75" if is_dark else "white", framealpha=0.9)
    return finish(ax, False, grid, save_fn)


def _tracers_within(cut: Slice, data_positions: ArrayLike) -> np.ndarray:
    positions = np.asarray(data_positions)
    if positions.ndim != 2 or positions.shape[1] < 3 or positions.dtype.kind not in "fiu":
        raise InputError("data_positions must be an (n, 3) array of Cartesian positions")
    along = positions[:, cut.axis]
    return positions[(cut.low <= along) & (along <= cut.high)][:, cut.shown]


def _extent(result: Findings, cut: Slice) -> tuple[float, float, float, float]:
    """Of the cells, which are centred on the nodes."""
    (left, bottom), (width, height) = (
        values[cut.shown] for values in (result.grid.corner - result.grid.cellsize / 2, result.grid.boxsize)
    )
    return left, left + width, bottom, bottom + height


def _draw_density(ax: "Axes", result: Findings, cut: Slice, image: np.ndarray) -> None:
    from matplotlib.colors import PowerNorm
    from scipy.ndimage import gaussian_filter

    # A single cell holds mostly shot noise, in which the eye finds no voids.
    smoothing = float(f"{min(result.input_radii) / 4:.2g}")
    pixel = result.grid.boxsize[cut.shown] / image.shape
    inside = np.full(image.shape, result.periodic or not image.any()) | (image != 0)
    total, share = (gaussian_filter(part, smoothing / pixel, mode="wrap") for part in (image, 1.0 * inside))
    image = np.divide(total, share, out=np.full(image.shape, np.nan), where=inside)
    norm = PowerNorm(0.7, min(-1, np.nanmin(image)), max(float(np.nanquantile(image, 0.997)), 2.5))
    ax.set_facecolor("black" if result.periodic else "0.6")  # shows where the image is NaN, and at its rim
    picture = ax.imshow(image.T, "magma", norm, origin="lower", extent=_extent(result, cut), gid="density")
    label = rf"$\delta$, smoothed over {smoothing:g} $h^{{-1}}\,\mathrm{{Mpc}}$"
    ax.figure.colorbar(picture, cax=ax.inset_axes((1.02, 0, 0.035, 1)), label=label, extend="max")


def _draw_member_cells(ax: "Axes", result: Findings, cut: Slice, color: str) -> None:
    from matplotlib.colors import to_rgba

    grid = result.grid
    nodes = [np.array([(cut.nodes.start + cut.nodes.stop - 1) // 2])] * 3
    for axis in cut.shown:
        pixels = min(int(grid.nmesh[axis]), _MOST_MEMBER_PIXELS)
        nodes[axis] = (2 * np.arange(pixels) + 1) * grid.nmesh[axis] // (2 * pixels)
    points = grid.corner + np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1) * grid.cellsize
    is_member = np.reshape(result.void_of(points.reshape(-1, 3)), points.shape[:3]).squeeze(cut.axis) > 0
    tint = to_rgba(color, 0.4)
    colors = np.where(is_member.T[..., None], tint, to_rgba(color, 0))
    ax.imshow(colors, origin="lower", extent=_extent(result, cut), gid="member cells")
    label = f"{result.vf_type} cells at {'XYZ'[cut.axis]} = {points[0, 0, 0, cut.axis]:.4g}"
    ax.plot([], [], "s", color=tint, markeredgewidth=0, markersize=9, label=label)


def _draw_circles(ax: "Axes", result: Findings, cut: Slice, color: str, kwargs: dict[str, Any]) -> None:
    from matplotlib.patches import Circle

    style = styled(
        "Patch", kwargs, fill=False, linewidth=0.8, label=f"{result.vf_type}s centred in the slice"
    )
    label = style.pop("label")
    if "color" not in style:
        style.setdefault("edgecolor", color)
    along = result.position[:, cut.axis]
    chosen = (cut.low <= along) & (along <= cut.high)
    centres, radii = result.position[chosen][:, cut.shown], result.radius[chosen]
    corner, side = result.grid.corner[cut.shown], result.grid.boxsize[cut.shown]
    turns = (0, -1, 1) if result.periodic else (0,)
    for shift in (side * (i, j) for i in turns for j in turns):
        visible = (np.abs(centres + shift - corner - side / 2) < side / 2 + radii[:, None]).all(axis=1)
        for centre, radius in zip(centres[visible] + shift, radii[visible], strict=True):
            ax.add_artist(Circle(tuple(centre), radius, **style))
    edge = style.get("color", style.get("edgecolor"))
    ax.plot([], [], "o", markerfacecolor="none", markeredgecolor=edge, markersize=9, label=label)

"""Pictures of a result. Each returns its axes. None is collective, and none needs a display."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, import_optional
from .mesh.slicing import Slice
from .theory import checks
from .theory.profiles import Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_Path = str | os.PathLike[str]
_LENGTH = r"$[h^{-1}\,\mathrm{Mpc}]$"
_DENSITY = r"$[h^3\,\mathrm{Mpc}^{-3}]$"
_MOST_MEMBER_PIXELS = 1024


def plot_size_function(
    result: "Result",
    dndlnr: bool = True,
    poisson_err: bool = True,
    log: bool = False,
    legend: bool = False,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: _Path | None = None,
    theory: Callable[[np.ndarray], ArrayLike] | ArrayLike | None = None,
    **kwargs: Any,
) -> "Axes":
    """dn/dlnR, or without `dndlnr` the number density at each input radius. `kwargs` go to `errorbar`.

    `theory` is dn/dlnR to draw with it: a function of the radii, or the two rows (radii, dn/dlnR).
    """
    if dndlnr:
        radii, values, errors = result.size_function
        if not len(radii):
            raise InputError("dn/dlnR needs two or more input radii; for one, plot with dndlnr=False")
    else:
        radii, values, errors = result.input_radii, result.counts, np.sqrt(result.counts)
        values, errors = values / result.volume, errors / result.volume
    curve = None if theory is None else _theory_curve(theory, result.input_radii, dndlnr)
    ax = _axes(ax, (6, 4.2))
    if log and (values > 0).any():
        ax.set_yscale("log")
        values = np.where(values > 0, values, np.nan)
    style = _style("Line2D", kwargs, label=f"{_kind(result)}s")
    if "fmt" not in style:
        style = {"marker": "o", "markersize": 4, "linestyle": "-" if curve is None else "none", **style}
    ax.errorbar(radii, values, errors if poisson_err else None, **{"capsize": 2, **style})
    if curve is not None:
        bottom = ax.get_ylim()[0]
        ax.plot(*curve, color="black", linestyle="--", linewidth=1.2, label="theory")
        if ax.get_yscale() == "log" and ax.get_ylim()[0] < bottom / 10:
            ax.set_ylim(bottom / 10, 2 * max(np.nanmax(values + errors), curve[1].max()))
    ax.set_xlabel(f"{_kind(result)} radius $R$ {_LENGTH}")
    ax.set_ylabel((r"$\mathrm{d}n/\mathrm{d}\ln R$ " if dndlnr else "$n$ in each bin ") + _DENSITY)
    return _finish(ax, legend, grid, save_fn)


def _theory_curve(theory: Any, input_radii: np.ndarray, dndlnr: bool) -> np.ndarray:
    edges = np.sort(input_radii)
    if callable(theory):
        radii = np.geomspace(edges[0], edges[-1], 200)
        theory = radii, theory(radii)
    curve = checks.values("theory", theory)
    if curve.ndim != 2 or len(curve) != 2 or not curve.size:
        raise InputError("theory must be a function of the radii, or the two rows (radii, dn/dlnR)")
    curve = curve[:, np.argsort(curve[0])]
    if dndlnr:
        return curve
    within = np.geomspace(edges[:-1], edges[1:], 33)[1::2]
    mean = np.interp(within, curve[0], curve[1], left=np.nan, right=np.nan).mean(axis=0)
    return np.array([edges[:-1], mean * np.diff(np.log(edges))])


def plot_slice(
    result: "Result",
    slice_axis: str = "Z",
    slice_range: Sequence[float] = (30, 80),
    data_positions: ArrayLike | None = None,
    legend: bool = False,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: _Path | None = None,
    background: ArrayLike | None = None,
    member_cells: bool = True,
    **kwargs: Any,
) -> "Axes":
    """A circle for each void centred in the slice, and the cells of its middle plane that are in voids.

    Behind them go the `data_positions` in the slice or else `background`, the mean δ over it. Axes that
    already show something get the circles alone, to compare catalogues. `kwargs` go to `Circle`.
    """
    cut = Slice(result.grid, slice_axis, slice_range)
    tracers = None if data_positions is None else _tracers_within(cut, data_positions)
    image = None if background is None or tracers is not None else checks.values("background", background)
    if image is not None and (image.ndim != 2 or not image.size):
        raise InputError(f"background must be a 2-D array, not one of shape {image.shape}")
    ax = _axes(ax, (7.6, 6.8))
    is_dark = any(picture.get_gid() == "density" for picture in ax.images)
    if not ax.has_data():
        is_dark = image is not None
        if image is not None:
            _draw_density(ax, result, cut, image)
        if member_cells:
            _draw_member_cells(ax, result, cut, "#35d0ff" if is_dark else "#1f77b4")
        if tracers is not None:
            size = float(np.clip(1e4 / max(len(tracers), 1), 0.15, 4))
            ax.scatter(tracers[:, 0], tracers[:, 1], s=size, color="black", linewidths=0, rasterized=True)
    _draw_circles(ax, result, cut, "white" if is_dark else "#d62728", kwargs)

    corner, end = result.grid.corner, result.grid.corner + result.grid.boxsize
    across, up = cut.shown
    ax.set(xlim=(corner[across], end[across]), ylim=(corner[up], end[up]), aspect="equal")
    ax.set(xlabel=f"{'XYZ'[across]} {_LENGTH}", ylabel=f"{'XYZ'[up]} {_LENGTH}")
    ax.set_title(rf"${cut.low:g} \leq \mathrm{{{'XYZ'[cut.axis]}}} \leq {cut.high:g}$ {_LENGTH}")
    if legend:
        ax.legend(loc="upper right", facecolor="0.75" if is_dark else "white", framealpha=0.9)
    return _finish(ax, False, grid, save_fn)


def _tracers_within(cut: Slice, data_positions: ArrayLike) -> np.ndarray:
    positions = np.asarray(data_positions)
    if positions.ndim != 2 or positions.shape[1] < 3 or positions.dtype.kind not in "fiu":
        raise InputError("data_positions must be an (n, 3) array of Cartesian positions")
    along = positions[:, cut.axis]
    return positions[(cut.low <= along) & (along <= cut.high)][:, cut.shown]


def _extent(result: "Result", cut: Slice) -> tuple[float, float, float, float]:
    """Of the cells, which are centred on the nodes."""
    (left, bottom), (width, height) = (
        values[cut.shown] for values in (result.grid.corner - result.grid.cellsize / 2, result.grid.boxsize)
    )
    return left, left + width, bottom, bottom + height


def _draw_density(ax: "Axes", result: "Result", cut: Slice, image: np.ndarray) -> None:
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


def _draw_member_cells(ax: "Axes", result: "Result", cut: Slice, color: str) -> None:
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
    label = f"{_kind(result)} cells at {'XYZ'[cut.axis]} = {points[0, 0, 0, cut.axis]:.4g}"
    ax.plot([], [], "s", color=tint, markeredgewidth=0, markersize=9, label=label)


def _draw_circles(ax: "Axes", result: "Result", cut: Slice, color: str, kwargs: dict[str, Any]) -> None:
    from matplotlib.patches import Circle

    style = _style("Patch", kwargs, fill=False, linewidth=0.8, label=f"{_kind(result)}s centred in the slice")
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


def plot_profiles(
    profiles: Profiles,
    enclosed: bool = False,
    legend: bool = True,
    grid: bool = False,
    ax: "Axes | None" = None,
    save_fn: _Path | None = None,
    **kwargs: Any,
) -> "Axes":
    """δ(r/R), or with `enclosed` Δ(r/R), for each bin of void radius. `kwargs` go to `errorbar`."""
    if not isinstance(profiles, Profiles):
        raise InputError(f"plot_profiles takes what `profiles()` returns, not {type(profiles).__name__}")
    ax = _axes(ax, (6, 4.2))
    if not ax.has_data():
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        ax.axvline(1, color="0.75", linewidth=0.8, zorder=0)
    if enclosed:
        r, values, errors = profiles.r_edges[1:], profiles.enclosed, profiles.enclosed_error
    else:
        r, values, errors = profiles.r, profiles.delta, profiles.delta_error
    style = _style("Line2D", kwargs, linewidth=1, **({} if "fmt" in kwargs else {"marker": "."}))
    name = style.pop("label", None)
    for stack in np.flatnonzero(profiles.counts):
        low, high = profiles.radius_edges[stack : stack + 2]
        label = f"$R$ = {low:.3g} to {high:.3g} ({profiles.counts[stack]:,})"
        ax.errorbar(r, values[stack], errors[stack], label=f"{name}, {label}" if name else label, **style)
    ax.set(
        xlabel="$r/R$", ylabel=r"$\Delta(r)$" if enclosed else r"$\delta(r)$", xlim=(0, profiles.r_edges[-1])
    )
    return _finish(ax, legend and bool(profiles.counts.any()), grid, save_fn)


def _kind(result: "Result") -> str:
    return "peak" if result.settings["void_delta"] > 0 else "void"


def _axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    if ax is not None:
        return ax
    pyplot = import_optional("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _style(artist: str, kwargs: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's style over ours. matplotlib refuses one property by two names, as lw and linewidth."""
    from matplotlib import cbook, lines, patches

    return {
        **defaults,
        **cbook.normalize_kwargs(kwargs, lines.Line2D if artist == "Line2D" else patches.Patch),
    }


def _finish(ax: "Axes", legend: bool, grid: bool, save_fn: _Path | None) -> "Axes":
    if grid:
        ax.grid(alpha=0.4)
    if legend:
        ax.legend()
    if save_fn is not None:
        save_figure(ax.figure.figure, save_fn)
    return ax


def save_figure(figure: Any, path: _Path) -> None:
    try:
        figure.savefig(path, dpi=150, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    except ValueError as error:
        raise InputError(f"cannot write {path}: {error}") from None

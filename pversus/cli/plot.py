"""Draw a result: a slice, the size function with an optional theory curve, and the stacked profiles."""

import argparse
import logging
import os
from typing import TYPE_CHECKING, Any

from ..errors import InputError, flags
from ..inputs.arguments import TracerInputs
from ..measure.correlation_settings import Pairing
from . import saved, theory_options
from .values import flag

if TYPE_CHECKING:
    import numpy as np

    from ..data.findings import Findings
    from ..data.slicing import Slice
    from ..parallel.team import Team
    from ..theory import Profiles

OTHER_KEYWORDS = saved.OTHER_KEYWORDS
_PANELS: dict[str, dict[str, Any]] = {  # with the flags that only that panel uses, and their defaults
    "slice": {"mesh": None, "slice_axis": "Z", "slice_range": None},
    "size-function": {"linear": False, "pk": None, "redshift": None},
    "profiles": {"radius_bins": None, "r_max": 3.0, "nbins": 30, "enclosed": False},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `pversus find`")
    flag(
        parser, "--output", "-o", metavar="FILE", help=".png, .pdf or .svg (default: RESULT's name, as .png)"
    )
    flag(parser, "--overwrite", action="store_true", help="replace an existing file")
    flag(
        parser,
        "--panels",
        nargs="+",
        choices=list(_PANELS),
        help="what to draw (default: all; profiles only with tracers)",
    )
    flag(parser, "--linear", action="store_true", help="a linear axis for the size function")

    saved.add_tracer_flags(parser)

    group = parser.add_argument_group("slice", "Its background is from --mesh, or else from any tracers.")
    flag(group, "--mesh", metavar="FILE", help="the mesh of delta in which the voids were found")
    flag(
        group,
        "--slice-axis",
        default="Z",
        type=str.upper,
        choices=["X", "Y", "Z"],
        help="the axis that the slice is seen along (default: Z)",
    )
    limits: dict[str, Any] = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
    flag(
        group,
        "--slice-range",
        **limits,
        help="the slice's ends on that axis, in Mpc/h (default: through the middle)",
    )

    group = parser.add_argument_group("profiles")
    flag(
        group,
        "--radius-bins",
        nargs="+",
        type=float,
        metavar="R",
        help="the edges of the bins of void radius, or their number (default: 3)",
    )
    flag(
        group,
        "--r-max",
        type=float,
        default=3.0,
        metavar="F",
        help="how far the profiles reach, in void radii (default: 3)",
    )
    flag(group, "--nbins", type=int, default=30, metavar="N", help="shells (default: 30)")
    flag(group, "--enclosed", action="store_true", help="the contrast within each radius, not in each shell")

    theory_options.add_arguments(
        parser, "With --pk or --redshift, the Vdn model is drawn too.", "1, for matter"
    )


def run(args: argparse.Namespace) -> None:
    from ..measure.profiles import stack_profiles
    from ..measure.projection import tracer_image
    from ..output.writing import atomic
    from ..parallel.team import launched_team

    team = launched_team()
    panels, counts_tracers = _check_arguments(args, team.log)
    with team.guard():
        result = saved.read_on_root(team, args.result)
        team.on_root(lambda: saved.check_outputs(args, result, [args.mesh, args.pk], args.output))
        if args.panels is None and len(result.input_radii) < 2:
            panels.remove("size-function")
        cut = team.on_root(lambda: _slice(args, result))
        theory = team.on_root(lambda: _theory(args, result)) if "size-function" in panels else None
        background = profiles = None
        if "slice" in panels and args.mesh:
            background = _project_mesh(team, args, result, cut)
        with result._sample(vars(args)) as sample:
            if "profiles" in panels:
                profiles = stack_profiles(
                    sample, vars(args) | {"radius_bins": _radius_bins(args.radius_bins)}
                )
            if "slice" in panels and counts_tracers and not args.mesh:
                background = tracer_image(team, result, cut, *sample.tracers)
        with atomic(team, args.output) as path:
            team.on_root(lambda: _draw(args, path, panels, result, cut, background, theory, profiles))
    if team.is_root:
        print(f"Wrote {args.output}")


def _check_arguments(args: argparse.Namespace, log: logging.Logger) -> tuple[list[str], bool]:
    """The panels, and whether tracers are counted."""
    if args.output is None:
        args.output = f"{os.path.splitext(args.result)[0]}.png"
    of_tracers = list(TracerInputs.of(vars(args)).given() | Pairing.of(vars(args)).given())
    panels = [name for name in _PANELS if name in (args.panels or list(_PANELS)[: 3 if of_tracers else 2])]
    left_out = [defaults for panel, defaults in _PANELS.items() if panel not in panels]
    unused = [name for defaults in left_out for name in defaults if getattr(args, name) != defaults[name]]
    if "profiles" not in panels and (args.mesh or "slice" not in panels):
        unused += of_tracers
    if args.radius_bins and not of_tracers and "profiles" not in panels:
        raise InputError("--radius-bins needs --data, or --panels profiles")
    for name in unused:
        log.warning("%s is not used by these --panels: %s", flags.get(name, f"--{name}"), " ".join(panels))
    if args.pk is None and args.redshift is None and (args.void_bias, args.linear_bias) != (None, None):
        raise InputError("a bias is for the theory curve, which also needs --pk FILE or --redshift Z")
    return panels, bool(of_tracers) or "profiles" in panels


def _slice(args: argparse.Namespace, result: "Findings") -> "Slice":
    import numpy as np

    from ..data.slicing import Slice

    axis, limits = "XYZ".index(args.slice_axis), args.slice_range
    if limits is None:
        middle, half = result.boxcenter[axis], min(result.input_radii)
        if not result.periodic and len(result.radius):  # a survey may miss its box's centre
            middle = np.round(np.median(result.position[:, axis]))
        limits = middle - half, middle + half
    return Slice(result.grid, args.slice_axis, limits)


def _theory(args: argparse.Namespace, result: "Findings") -> "np.ndarray | None":
    import numpy as np

    from ..theory import size_function

    if args.pk is None and args.redshift is None:
        return None
    radii = np.geomspace(min(result.input_radii), max(result.input_radii), 100)
    power, bias = theory_options.power(args, args.redshift), theory_options.void_bias(args, 1.0)
    stretch = {name: result.settings.get(name, 1.0) for name in ("q_par", "q_perp")}
    return np.array([radii, size_function(radii, *power, result.settings["void_delta"], bias, **stretch)])


def _radius_bins(numbers: list[float] | None) -> Any:
    if numbers is None:
        return 3
    if len(numbers) > 1:
        return numbers
    return int(numbers[0]) if numbers[0].is_integer() else numbers[0]


def _project_mesh(
    team: "Team", args: argparse.Namespace, result: "Findings", cut: "Slice"
) -> "np.ndarray | None":
    import numpy as np

    from ..inputs.meshes.opening import open_mesh
    from ..measure.projection import project
    from ..parallel.slabs import Slabs

    mesh, grid = open_mesh(team, args.mesh), result.grid
    same_box = all(
        np.allclose(mesh.metadata.get(n, getattr(grid, n)), getattr(grid, n))
        for n in ("boxsize", "boxcenter")
    )
    if mesh.shape != grid.shape or not same_box:
        raise InputError(f"{mesh.name} is not the mesh of {args.result}, which has {grid}")
    slabs = Slabs(grid.shape[0], team.size)
    return project(team, grid, slabs.of(team.rank), mesh.planes(slabs), args.slice_axis, (cut.low, cut.high))


def _draw(
    args: argparse.Namespace,
    path: os.PathLike[str],
    panels: list[str],
    result: "Findings",
    cut: "Slice",
    background: "np.ndarray | None",
    theory: "np.ndarray | None",
    profiles: "Profiles | None",
) -> None:
    from matplotlib.figure import Figure

    from .. import plots

    curves = [name for name in panels if name != "slice"]
    layout: Any
    if "slice" in panels:
        layout = [["slice", name] for name in curves] or [["slice"]]
        size, widths = (13.2 if curves else 7.6, 6.8), [1.35, 1][: len(layout[0])]
    else:
        layout, size, widths = [curves], (6 * len(curves), 4.2), [1] * len(curves)
    figure = Figure(size, layout="constrained")
    axes = figure.subplot_mosaic(layout, width_ratios=widths)
    if "slice" in panels:
        limits = cut.low, cut.high
        plots.plot_slice(
            result, args.slice_axis, limits, legend=True, ax=axes["slice"], background=background
        )
    if "size-function" in panels:
        ax = axes["size-function"]
        plots.plot_size_function(result, log=not args.linear, legend=theory is not None, ax=ax, theory=theory)
    if profiles is not None:
        plots.plot_profiles(profiles, args.enclosed, ax=axes["profiles"])
    plots.save_figure(figure, path)

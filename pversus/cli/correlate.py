"""Measure void-tracer or void-void multipoles and their covariance, in a file that victor opens."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from . import saved, values
from .values import flag

if TYPE_CHECKING:
    from ..measure.correlation_function import Correlation

_EDGES = {False: "3:79:4 83:146:7", True: "0:3:0.1"}  # by --scaled; the first are DESI's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `pversus find`")
    flag(parser, "--output", "-o", metavar="FILE", help="HDF5 (default: RESULT's name, with _xi)")
    flag(parser, "--plot", metavar="FILE", help="also draw the multipoles: .png, .pdf or .svg")
    flag(parser, "--overwrite", action="store_true", help="replace existing files")
    flag(parser, "--threads", type=int, metavar="N", help="a rank (default: its share of the cores)")

    saved.add_tracer_flags(parser.add_argument_group("tracers"), " (default: those of the search)")

    group = parser.add_argument_group("correlation")
    add_correlation_flags(group, f"{_EDGES[False]}, or {_EDGES[True]} with --scaled")
    flag(
        group,
        "--los",
        nargs="+",
        metavar="AXIS",
        help="in a box: x, y, z or a vector (default: the search's)",
    )
    flag(group, "--jackknife", type=int, default=125, metavar="N", help="regions, or 0 (default: 125)")
    flag(group, "--centres", "--centers", metavar="FILE", help="another finder's voids")
    flag(group, "--centre-columns", nargs="+", metavar="NAME", help="X Y Z or RA DEC Z (default: by name)")
    flag(group, "--centre-radii", metavar="R", help="their column of radii, or a file")


def add_correlation_flags(parser: Any, default_edges: str = "none") -> None:
    """Those that a batch has too."""
    edges = f"a list, or FIRST:LAST:STEP, or several of those (default: {default_edges})"
    flag(parser, "--s-edges", nargs="+", metavar="S", help=edges)
    flag(parser, "--nmu", type=int, default=100, metavar="N", help="bins from -1 to 1 (default: 100)")
    flag(parser, "--ells", nargs="+", type=int, default=[0, 2, 4], metavar="L", help="(default: 0 2 4)")
    flag(parser, "--auto", action="store_true", help="pair voids with voids, not with tracers")
    flag(parser, "--scaled", action="store_true", help="measure s in each void's radius")
    flag(parser, "--radius-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="only these voids")
    flag(parser, "--barycentres", "--barycenters", action="store_true", help="centre on the barycentres")
    flag(parser, "--void-randoms", type=int, metavar="N", help="for each of a survey's voids (default: 10)")


def correlation_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `correlation`, from `add_correlation_flags`. `s_edges` is None if not given."""
    try:
        edges = values.radii(args.s_edges)
    except InputError as error:
        raise InputError(str(error).replace("--radii", "--s-edges").replace("radii", "edges")) from None
    names = "nmu", "ells", "auto", "scaled", "radius_range", "void_randoms"
    centres = "barycentres" if args.barycentres else None
    return {"s_edges": edges, "centres": centres, **{name: getattr(args, name) for name in names}}


def run(args: argparse.Namespace) -> None:
    from ..measure.centres import open_centres
    from ..measure.correlation import correlate
    from ..output.writing import check_writable
    from ..parallel.launcher import check_launcher
    from ..parallel.team import Team

    team = Team()
    check_launcher(team)
    if args.barycentres and args.centres:
        raise InputError("give either --barycentres or --centres, not both")
    if (args.centre_radii or args.centre_columns) and not args.centres:
        raise InputError("--centre-radii and --centre-columns need --centres")
    args.s_edges = args.s_edges or _EDGES[args.scaled].split()
    options = correlation_settings(args)
    los = args.los[0] if args.los and len(args.los) == 1 else args.los
    centres = options.pop("centres")
    output = args.output or f"{os.path.splitext(args.result)[0]}_xi.h5"
    with team.guard():
        result = saved.read_on_root(team, args.result)
        team.on_root(lambda: check_writable(output, args.overwrite))
        if args.plot:
            team.on_root(lambda: saved.check_picture(args.plot, args.overwrite))
        if args.barycentres and not team.any("barycentre_x" in result.columns):
            result = team.broadcast(result)
        sample = saved.open_sample(team, args, result)
        if args.centres:
            centres = open_centres(sample, args.centres, args.centre_radii, args.centre_columns)
        found = correlate(sample, centres, None, los=los, jackknife=args.jackknife, **options)
        team.on_root(lambda: _write(found, output, args))


def _write(found: "Correlation", output: str, args: argparse.Namespace) -> None:
    from ..output.writing import atomic

    found.save(output, overwrite=args.overwrite)
    print(f"Wrote {output}: {found.settings['voids']:,} voids, {found.pairs.sum():,.0f} pairs")
    if found.covariance is not None and found.settings["regions"] <= found.multipoles.size:
        print(
            f"The covariance of {found.multipoles.size} values from {found.settings['regions']} regions "
            "has no inverse: for a fit, use fewer bins or a larger --jackknife"
        )
    if args.plot:
        from matplotlib.figure import Figure

        with atomic(None, args.plot) as path:
            found.plot(ax=Figure((6, 4.2), layout="constrained").subplots(), save_fn=path)
        print(f"Wrote {args.plot}")

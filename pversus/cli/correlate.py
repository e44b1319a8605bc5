"""Measure void-tracer or void-void multipoles and their covariance, in a file that victor opens."""

import argparse
import os
from typing import TYPE_CHECKING

from ..errors import InputError
from ..measure.correlation_settings import CorrelationSettings
from ..mesh.options import MeshOptions
from . import saved
from .values import add_flags, arguments_of, flag

if TYPE_CHECKING:
    from ..measure.correlation_function import Correlation

_EDGES = {False: "3:79:4 83:146:7", True: "0:3:0.1"}  # by --scaled; the first are DESI's
OTHER_KEYWORDS = saved.OTHER_KEYWORDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `pversus find`")
    flag(parser, "--output", "-o", metavar="FILE", help="HDF5 (default: RESULT's name, with _xi)")
    flag(parser, "--plot", metavar="FILE", help="also draw the multipoles: .png, .pdf or .svg")
    flag(parser, "--overwrite", action="store_true", help="replace existing files")
    add_flags(parser, MeshOptions, "threads")
    saved.add_tracer_flags(parser)

    edges = f"--s-edges are by default {_EDGES[False]}, or {_EDGES[True]} with --scaled."
    add_flags(group := parser.add_argument_group("correlation", edges), CorrelationSettings)
    flag(group, "--barycentres", "--barycenters", action="store_true", help="centre on the barycentres")
    flag(group, "--centres", "--centers", metavar="FILE", help="another finder's voids")
    flag(group, "--centre-columns", nargs="+", metavar="NAME", help="X Y Z or RA DEC Z (default: by name)")
    flag(group, "--centre-radii", metavar="R", help="their column of radii, or a file")


def run(args: argparse.Namespace) -> None:
    from ..measure.correlation import correlate
    from ..parallel.team import launched_team

    team = launched_team()
    if args.barycentres and args.centres:
        raise InputError("give either --barycentres or --centres, not both")
    if (args.centre_radii or args.centre_columns) and not args.centres:
        raise InputError("--centre-radii and --centre-columns need --centres")
    args.s_edges = args.s_edges or _EDGES[args.scaled].split()
    args.output = args.output or f"{os.path.splitext(args.result)[0]}_xi.h5"
    arguments = vars(args) | arguments_of(args, CorrelationSettings)
    arguments.update(centres="barycentres" if args.barycentres else args.centres, radii=args.centre_radii)
    with team.guard():
        result = saved.read_on_root(team, args.result)
        team.on_root(lambda: saved.check_outputs(args, result, [args.centres, args.centre_radii], args.plot))
        if args.barycentres and not team.any("barycentre_x" in result.columns):
            result = team.broadcast(result)
        with result._sample(arguments) as sample:
            found = correlate(sample, arguments)
        team.on_root(lambda: _write(found, args.output, args))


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

"""Measure void-tracer or void-void multipoles and their covariance, in a file that victor opens."""

import argparse
import os
from typing import TYPE_CHECKING

from ..errors import InputError
from ..inputs.treatment.distortions import Distortions
from ..measure.correlation_settings import CorrelationSettings, PairWeights
from ..measurements import AS_IN_THE_FINDER
from ..mesh.options import MeshOptions
from . import saved
from .values import add_flags, arguments_of, flag

if TYPE_CHECKING:
    from ..measure.correlation_function import Correlation
    from ..parallel.team import Team
    from ..result import Result

_EDGES = {False: "3:79:4 83:146:7", True: "0:3:0.1"}  # by --scaled; the first are DESI's
OTHER_KEYWORDS = saved.OTHER_KEYWORDS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `pversus find`")
    regions = "those of further regions, such as a survey's other cap, to be measured as one sample"
    parser.add_argument("others", nargs="*", default=[], metavar="RESULT", help=regions)
    flag(parser, "--output", "-o", metavar="FILE", help="HDF5 (default: RESULT's name, with _xi)")
    flag(parser, "--plot", metavar="FILE", help="also draw the multipoles: .png, .pdf or .svg")
    flag(parser, "--overwrite", action="store_true", help="replace existing files")
    add_flags(parser, MeshOptions, "threads")
    add_flags(saved.add_tracer_flags(parser), PairWeights)

    group = parser.add_argument_group(
        "redshift space", "Pair a box's real-space voids with its moved tracers."
    )
    add_flags(group, Distortions, "rsd", "redshift")
    add_flags(group, MeshOptions, "omega_m", "w0", "wa")

    edges = f"--s-edges are by default {_EDGES[False]}, or {_EDGES[True]} with --scaled."
    add_flags(group := parser.add_argument_group("correlation", edges), CorrelationSettings)
    flag(group, "--barycentres", "--barycenters", action="store_true", help="centre on the barycentres")
    flag(
        group,
        "--centres",
        "--centers",
        metavar="FILE",
        action="append",
        help="another finder's voids; once for each RESULT",
    )
    flag(group, "--centre-columns", nargs="+", metavar="NAME", help="X Y Z or RA DEC Z (default: by name)")
    flag(group, "--centre-radii", metavar="R", help="their column of radii, or a file")


def run(args: argparse.Namespace) -> None:
    from ..parallel.team import launched_team
    from ..regions import Regions

    team = launched_team()
    if args.barycentres and args.centres:
        raise InputError("give either --barycentres or --centres, not both")
    if (args.centre_radii or args.centre_columns) and not args.centres:
        raise InputError("--centre-radii and --centre-columns need --centres")
    args.s_edges = args.s_edges or _EDGES[args.scaled].split()
    paths = [args.result, *args.others]
    stems = [os.path.splitext(path)[0] for path in paths]
    args.output = args.output or "_".join([stems[0], *map(os.path.basename, stems[1:]), "xi.h5"])
    centres = args.centres if args.others or not args.centres else args.centres[-1]
    keywords = {flagged: name for name, flagged in AS_IN_THE_FINDER.items()}
    arguments = {keywords.get(name, name): value for name, value in vars(args).items()}
    arguments |= arguments_of(args, CorrelationSettings)
    arguments.update(centres="barycentres" if args.barycentres else centres, radii=args.centre_radii)
    inputs = [*(args.centres or []), args.centre_radii, args.pair_weights, args.random_pair_weights]
    with team.guard():
        results = [_read(team, path, args, inputs) for path in paths]
        found = Regions(results)._correlation(arguments)
        team.on_root(lambda: _write(found, args.output, args))


def _read(team: "Team", path: str, args: argparse.Namespace, inputs: list[str | None]) -> "Result":
    result = saved.read_on_root(team, path)
    team.on_root(lambda: saved.check_outputs(args, result, inputs, args.plot))
    needs_spheres = args.barycentres and not team.any("barycentre_x" in result.columns)
    return team.broadcast(result) if needs_spheres else result


def _write(found: "Correlation", output: str, args: argparse.Namespace) -> None:
    from ..output.writing import atomic

    found.save(output, overwrite=args.overwrite)
    print(f"Wrote {output}: {found.settings['voids']:,} voids, {found.pairs.sum():,.0f} pairs")
    if args.plot:
        from matplotlib.figure import Figure

        with atomic(None, args.plot) as path:
            found.plot(ax=Figure((6, 4.2), layout="constrained").subplots(), save_fn=path)
        print(f"Wrote {args.plot}")

"""Measure void-tracer or void-void multipoles and their jackknife covariance."""

import argparse
import os

from ..inputs.treatment.distortions import Distortions
from ..measure.correlation_settings import CorrelationSettings, PairWeights
from ..mesh.options import MeshOptions
from . import saved
from .values import add_flags, arguments_of, flag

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
    saved.add_centre_flags(group, "another finder's voids; once for each RESULT", action="append")


def run(args: argparse.Namespace) -> None:
    from ..parallel.team import launched_team
    from ..regions import Regions

    team = launched_team()
    args.s_edges = args.s_edges or _EDGES[args.scaled].split()
    paths = [args.result, *args.others]
    stems = [os.path.splitext(path)[0] for path in paths]
    args.output = args.output or "_".join([stems[0], *map(os.path.basename, stems[1:]), "xi.h5"])
    centres = args.centres if args.others or not args.centres else args.centres[-1]
    arguments = saved.measurement_arguments(args, centres) | arguments_of(args, CorrelationSettings)
    inputs = [*(args.centres or []), args.centre_radii, args.pair_weights, args.random_pair_weights]
    with team.guard():
        results = [saved.read_to_measure(team, path, args, inputs) for path in paths]
        found = Regions(results)._correlation(arguments)
        team.on_root(lambda: saved.write_measured(found, args))

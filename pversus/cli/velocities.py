"""Measure the mean outflow and the velocity dispersion round the voids of a box, for a fit's template."""

import argparse
import os

from ..measure.correlation_settings import CorrelationSettings
from ..mesh.options import MeshOptions
from . import saved
from .values import add_flags, arguments_of, flag, radii

OTHER_KEYWORDS = saved.OTHER_KEYWORDS
_EDGES = "0:150:5"
_NOT_FOR_A_BOX_IN_REAL_SPACE = "random_positions", "random_weights", "random_cols", "pair_with"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a file from `pversus find`, of a periodic box")
    flag(parser, "--output", "-o", metavar="FILE", help="HDF5 (default: RESULT's name, with _velocities)")
    flag(parser, "--plot", metavar="FILE", help="also draw the profiles: .png, .pdf or .svg")
    flag(parser, "--overwrite", action="store_true", help="replace existing files")
    add_flags(parser, MeshOptions, "threads")
    saved.add_tracer_flags(parser, but=_NOT_FOR_A_BOX_IN_REAL_SPACE)

    group = parser.add_argument_group("profiles")
    shells = f"in Mpc/h: a list, or FIRST:LAST:STEP, or several of those (default: {_EDGES})"
    flag(group, "--r-edges", nargs="+", metavar="EDGES", default=[_EDGES], help=shells)
    add_flags(group, CorrelationSettings, "los", "radius_range")
    saved.add_centre_flags(group)


def run(args: argparse.Namespace) -> None:
    from ..parallel.team import launched_team

    team = launched_team()
    args.output = args.output or f"{os.path.splitext(args.result)[0]}_velocities.h5"
    arguments = saved.measurement_arguments(args, args.centres) | arguments_of(args, CorrelationSettings)
    arguments["r_edges"] = radii(args.r_edges, "--r-edges")
    with team.guard():
        result = saved.read_to_measure(team, args.result, args, [args.centres, args.centre_radii])
        found = result._velocity_profiles(arguments)
        team.on_root(lambda: saved.write_measured(found, args))

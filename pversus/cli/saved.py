"""For the subcommands that start from a result file."""

import argparse
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError, import_optional
from . import values
from .values import flag

if TYPE_CHECKING:
    from ..data.findings import Findings
    from ..measure.sample import Sample
    from ..parallel.team import Team


def add_tracer_flags(group: Any, default: str = "") -> None:
    """Those that `open_sample` reads."""
    flag(group, "--data", nargs="+", metavar="FILE", help=f"tracers: files or globs{default}")
    flag(group, "--random", nargs="+", metavar="FILE", help=f"a survey's randoms{default}")
    values.add_catalogue_flags(group)
    flag(
        group, "--data-velocities", nargs="+", metavar="V", help="three columns, or a file (default: by name)"
    )
    flag(group, "--as-given", action="store_true", help="do not cut and distort --data as the search did")


def read_on_root(team: "Team", path: str) -> "Findings":
    """The other ranks get all but the voids and their spheres. Collective."""
    from ..data.findings import Spheres
    from ..output.result import read_result

    empty = None
    with team.agreed():
        if team.is_root:
            result = read_result(path)
            rows: dict[str, Any] = {name: getattr(result, name)[:0] for name in ("id", "position", "radius")}
            empty = replace(
                result, **rows, spheres=Spheres(*(part[:0] for part in result.spheres)), columns={}
            )
    shared: Findings = team.broadcast(empty)
    return result if team.is_root else shared


def open_sample(team: "Team", args: argparse.Namespace, result: "Findings") -> "Sample":
    """With the catalogues of --data and --random. Collective."""
    from ..inputs.arguments import TracerInputs
    from ..measure.sample import Sample
    from ..parallel.node import choose_threads

    if result.periodic and args.random:
        raise InputError("these voids are in a periodic box, which takes no --random")
    for name in "columns", "particle_type", "length_unit", "data_velocities", "as_given":
        if getattr(args, name) and not (args.data or args.random):
            raise InputError(f"--{name.replace('_', '-')} needs --data")
    if args.data and result.settings.get("reconstruct"):
        team.log.warning(
            "the voids were found after reconstruction, but the tracers are not reconstructed here"
        )
    team.use_threads(choose_threads(team, getattr(args, "threads", None)))
    catalogues = args.data, args.data_weights, args.random, args.random_weights
    reading = args.columns, args.random_columns, args.particle_type, args.length_unit
    return Sample(team, result).reading(
        TracerInputs(*catalogues, *reading, args.data_velocities), args.as_given
    )


def check_picture(path: str, overwrite: bool) -> None:
    from ..output.writing import check_writable

    canvas = import_optional("matplotlib.backend_bases", "plot", "Plotting").FigureCanvasBase
    if os.path.splitext(path)[1][1:].lower() not in canvas.get_supported_filetypes():
        raise InputError(f"cannot write {path}: name a picture, such as .png, .pdf or .svg")
    check_writable(path, overwrite)

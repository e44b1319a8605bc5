"""For the subcommands that start from a result file."""

import argparse
import os
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError, import_optional
from ..inputs.arguments import TracerInputs
from ..inputs.files import existing
from ..measure.correlation_settings import Pairing
from ..measurements import AS_IN_THE_FINDER
from .values import add_flags, flag

if TYPE_CHECKING:
    from ..measure.correlation_function import Correlation
    from ..measure.velocity_profiles import VelocityProfiles
    from ..parallel.team import Team
    from ..result import Result

OTHER_KEYWORDS = {
    "tracers": "--data",
    "weights": "--data-weights",
    "randoms": "--random",
    "radii": "--centre-radii",
}


def add_tracer_flags(parser: argparse.ArgumentParser, but: Collection[str] = ()) -> Any:
    """Returns their group."""
    group = parser.add_argument_group("tracers", "By default they are the search's, read as it read them.")
    add_flags(group, TracerInputs, but=but)
    add_flags(group, Pairing, but=but)
    return group


def add_centre_flags(group: Any, centres: str = "another finder's voids", **options: Any) -> None:
    """`centres` is the help of --centres, and `options` are its own."""
    flag(group, "--barycentres", "--barycenters", action="store_true", help="centre on the barycentres")
    flag(group, "--centres", "--centers", metavar="FILE", help=centres, **options)
    flag(group, "--centre-columns", nargs="+", metavar="NAME", help="X Y Z or RA DEC Z (default: by name)")
    flag(group, "--centre-radii", metavar="R", help="their column of radii, or a file")


def measurement_arguments(args: argparse.Namespace, centres: Any) -> dict[str, Any]:
    """The flags, under the names of a measurement's arguments. `centres` is what --centres names."""
    if args.barycentres and args.centres:
        raise InputError("give either --barycentres or --centres, not both")
    if (args.centre_radii or args.centre_columns) and not args.centres:
        raise InputError("--centre-radii and --centre-columns need --centres")
    keywords = {flagged: name for name, flagged in AS_IN_THE_FINDER.items()}
    arguments = {keywords.get(name, name): value for name, value in vars(args).items()}
    return arguments | {"centres": "barycentres" if args.barycentres else centres, "radii": args.centre_radii}


def read_to_measure(team: "Team", path: str, args: argparse.Namespace, others: list[Any]) -> "Result":
    """`read_on_root` and `check_outputs`. All ranks get the spheres if barycentres need them. Collective."""
    result = read_on_root(team, path)
    team.on_root(lambda: check_outputs(args, result, others, args.plot))
    needs_spheres = args.barycentres and not team.any("barycentre_x" in result.columns)
    return team.broadcast(result) if needs_spheres else result


def write_measured(found: "Correlation | VelocityProfiles", args: argparse.Namespace) -> None:
    """To --output, and any --plot. Local."""
    from ..output.writing import atomic

    found.save(args.output, overwrite=args.overwrite)
    print(f"Wrote {args.output}: {found.settings['voids']:,} voids, {found.pairs.sum():,.0f} pairs")
    if args.plot:
        from matplotlib.figure import Figure

        with atomic(None, args.plot) as path:
            found.plot(ax=Figure((6, 4.2), layout="constrained").subplots(), save_fn=path)
        print(f"Wrote {args.plot}")


def read_on_root(team: "Team", path: str) -> "Result":
    """The other ranks get all but the voids and their spheres. Collective."""
    from ..data.findings import Spheres
    from ..result import load

    empty = None
    with team.agreed():
        if team.is_root:
            result = load(path)
            rows: dict[str, Any] = {name: getattr(result, name)[:0] for name in ("id", "position", "radius")}
            empty = replace(
                result, **rows, spheres=Spheres(*(part[:0] for part in result.spheres)), columns={}
            )
    shared: Result = team.broadcast(empty)
    return result if team.is_root else shared


def check_outputs(args: argparse.Namespace, result: "Result", others: list[Any], picture: str | None) -> None:
    """Of --output and of the picture, which may be the same. `others` are further inputs."""
    from ..output.writing import check_writable, require_apart

    if picture:
        canvas = import_optional("matplotlib.backend_bases", "plot", "Plotting").FigureCanvasBase
        if os.path.splitext(picture)[1][1:].lower() not in canvas.get_supported_filetypes():
            raise InputError(f"cannot write {picture}: name a picture, such as .png, .pdf or .svg")
    outputs = [args.output, args.plot] if getattr(args, "plot", None) else [args.output]
    require_apart(outputs, result._inputs + TracerInputs.of(vars(args)).files() + existing(*others))
    for path in outputs:
        check_writable(path, args.overwrite)

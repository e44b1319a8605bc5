"""For the subcommands that start from a result file."""

import argparse
import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ..errors import InputError, import_optional
from ..inputs.arguments import TracerInputs
from ..inputs.files import existing
from ..measure.correlation_settings import Pairing
from .values import add_flags

if TYPE_CHECKING:
    from ..parallel.team import Team
    from ..result import Result

OTHER_KEYWORDS = {
    "tracers": "--data",
    "weights": "--data-weights",
    "randoms": "--random",
    "radii": "--centre-radii",
}


def add_tracer_flags(parser: argparse.ArgumentParser) -> Any:
    """Returns their group."""
    group = parser.add_argument_group("tracers", "By default they are the search's, read as it read them.")
    add_flags(group, TracerInputs)
    add_flags(group, Pairing)
    return group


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

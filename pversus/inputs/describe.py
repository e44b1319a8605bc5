"""What would be read from an input file, for `pversus info`. No MPI."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from ..errors import InputError
from .catalogues.columns import list_columns, parse_columns, select
from .catalogues.discover import open_sources
from .catalogues.reader import Reader
from .catalogues.sky_ranges import radial_from_ranges, ranges
from .catalogues.summary import name_box, require_alike, summarise, warnings_of
from .files import as_paths, expand, name_files
from .meshes.headers import MeshFile, NotAMesh, open_mesh_file
from .source import Source
from .units import parse_length_unit


def describe_input(
    paths: Any,
    columns: str | Sequence[str] | None = None,
    particle_type: Any = None,
    length_unit: str | float | None = None,
) -> list[tuple[str, str]]:
    """Labels and values that describe a catalogue or a mesh."""
    names, unit = parse_columns(columns), parse_length_unit(length_unit)
    files = expand(as_paths(paths) or [])
    if not files:
        raise InputError("name at least one file")
    if not names:
        with suppress(NotAMesh):
            return _describe_mesh(open_mesh_file(files))
    return _describe_catalogue(open_sources(files, particle_type), names, unit)


def _describe_mesh(mesh: MeshFile) -> list[tuple[str, str]]:
    known = mesh.metadata
    lines = [
        ("file", mesh.name),
        ("format", f"{mesh.format} mesh"),
        ("cells", " × ".join(map(str, mesh.delta.shape))),
        ("box", name_box(known["boxsize"]) if "boxsize" in known else "not given"),
    ]
    if "boxcenter" in known:
        lines.append(("box centre", ", ".join(f"{value:.8g}" for value in known["boxcenter"]) + " Mpc/h"))
    if "box_like" in known:
        survey = "survey, with its mask" if mesh.mask else "survey"
        lines.append(("geometry", "periodic box" if known["box_like"] else survey))
    for key, unit in (("volume", "(Mpc/h)³"), ("r_sep", "Mpc/h")):
        if key in known:
            lines.append((key, f"{known[key]:.6g} {unit}"))
    return lines


def _describe_catalogue(sources: list[Source], names: list[str], unit: float | None) -> list[tuple[str, str]]:
    name = name_files(list(dict.fromkeys(source.name for source in sources)))
    sources = [source for source in sources if source.rows] or sources
    lines = {
        "file": name,
        "format": sources[0].format,
        "rows": f"{sum(source.rows for source in sources):,}",
        "columns": list_columns(sources[0]),
    }
    try:
        readers = _readers(sources, names, unit, name, survey=False)
    except InputError as error:  # the list of columns is what helps to mend this
        return [*lines.items(), ("problem", str(error))]
    lines["rows"] = f"{sum(reader.source.rows for reader in readers):,}"
    lines |= summarise(readers)
    if readers[0].selection.by_mass:
        masses = readers[0].selection.operands or len({reader.selection.weights for reader in readers}) > 1
        lines["weights"] = "particle masses, if they differ" if masses else "none (equal masses)"
    try:
        in_survey = summarise(_readers(sources, names, unit, name, survey=True))["positions"]
    except InputError as error:
        in_survey = str(error)
    if in_survey != lines["positions"]:
        lines["with randoms"] = in_survey
    return [*lines.items(), *(("warning", warning) for warning in warnings_of(readers))]


def _readers(
    sources: list[Source], names: list[str], unit: float | None, name: str, survey: bool
) -> list[Reader]:
    readers = [Reader.of(source, select(source, names, None, "data", survey), unit) for source in sources]
    if all(reader.selection.by_range for reader in readers):
        low, high = ranges(chain.from_iterable(reader.chunks(0, reader.source.rows) for reader in readers))
        radial = radial_from_ranges(name, low, high, sum(source.rows for source in sources), survey)
        readers = [reader.choosing(radial=radial) for reader in readers]
    require_alike(readers)
    return readers

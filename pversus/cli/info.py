"""Describe a result file, or what would be read from a catalogue or a mesh."""

import argparse
from typing import TYPE_CHECKING

from ..parallel.launcher import launched_as
from . import values

if TYPE_CHECKING:
    from ..data.findings import Findings

Lines = list[tuple[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a result, a mesh, or a catalogue's files")
    values.add_reading_flags(parser)


def run(args: argparse.Namespace) -> None:
    from ..inputs.describe import describe_input
    from ..output.batch import describe_batch, is_batch
    from ..output.result import is_result, read_result

    if launched_as()[0]:
        return
    if len(args.files) == 1 and is_batch(args.files[0]):
        print_lines([("file", args.files[0]), *describe_batch(args.files[0])])
        return
    if not all(map(is_result, args.files)):
        print_lines(describe_input(args.files, args.columns, args.particle_type, args.length_unit))
        return
    for path in args.files:
        result = read_result(path)
        print_lines([("file", path), *describe_run(result), *describe_voids(result)])


def print_lines(lines: Lines) -> None:
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:<{width}}  {value}" for label, value in lines), flush=True)


def describe_run(result: "Findings") -> Lines:
    from ..inputs.treatment.cuts import Cuts
    from ..inputs.treatment.distortions import Distortions

    known = result.settings
    lines = [("format", f"pversus result, version {known['format_version']}, by {known['pversus_version']}")]
    for name in ("data", "randoms", "mesh"):
        if name in known:
            first, *others = known[name].split("\n")
            lines.append((f"{name} from", first + f" and {len(others)} more" * bool(others)))
    for label, done in (("cuts", Cuts.of_search(known)), ("distortions", Distortions.of_search(known))):
        if done:
            lines.append((label, str(done)))
    names = "void_delta", "void_overlap", "void_merge", "config_space_resizing", "reconstruct"
    return [
        *lines,
        ("mesh", f"{result.grid}, centred on ({', '.join(f'{c:g}' for c in result.boxcenter)})"),
        ("settings", ", ".join(f"{name} = {known[name]}" for name in names if name in known)),
        *[("packed", "the mesh was held in 16 bits")] * bool(known.get("packed")),
        ("run on", f"{known['ranks']} rank(s) of {known['threads']} thread(s)"),
    ]


def describe_voids(result: "Findings") -> Lines:
    import numpy as np

    known, radius = result.settings, result.radius
    noun = "peaks" if known["void_delta"] > 0 else "voids"
    lines = [
        (noun, f"{len(radius):,}, from {len(result.spheres.radius):,} spheres"),
        ("volume", f"{result.volume:.4g} (Mpc/h)^3, {'a periodic box' if known['box_like'] else 'a survey'}"),
    ]
    if "data_kept" in known:
        lines.append(("tracers", f"{known['data_kept']:,} of {known['data_rows']:,} rows pass the cuts"))
    if len(radius):
        lines.append(
            ("radius", f"{radius.min():.1f} to {radius.max():.1f} Mpc/h, median {np.median(radius):.1f}")
        )
    bins = zip(result.input_radii, result.counts, strict=True)
    slowest = sorted(known["timings"].items(), key=lambda item: -item[1])[:3]
    parts = ", ".join(f"{name} {seconds:.1f}" for name, seconds in slowest)
    return [
        *lines,
        ("by radius", "  ".join(f"{low:g}: {count}" for low, count in bins)),
        ("time", f"{sum(known['timings'].values()):.1f} s ({parts})"),
        *(("warning", warning) for warning in result.warnings),
    ]

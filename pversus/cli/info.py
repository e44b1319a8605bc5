"""Describe a file that pversus wrote, or what would be read from a catalogue or a mesh."""

import argparse
import sys
from typing import TYPE_CHECKING

from ..errors import in_flags
from ..inputs.arguments import TracerInputs
from ..log import logger
from ..output import velocities
from ..output.record import COUNTED_RECORD, RECORD, of_region, read_record
from ..output.reopening import is_own, open_own
from ..parallel.launcher import launched_as
from .values import add_flags

if TYPE_CHECKING:
    from ..data.findings import Findings

Lines = list[tuple[str, str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="any output, a mesh, or a catalogue's files")
    add_flags(parser, TracerInputs, "data_cols", "particle_type", "length_unit")


def run(args: argparse.Namespace) -> None:
    from ..inputs.describe import describe_input

    if launched_as()[0]:
        return
    if not all(outputs := [_describe_output(path) for path in args.files]):
        lines = describe_input(args.files, args.data_cols, args.particle_type, args.length_unit)
        print_lines(lines + _describe_records(args.files[0], "delta"))
        return
    for name in TracerInputs.of(vars(args)).given():
        logger.warning("%s is not used: it is for a catalogue", name)
    for path, lines in zip(args.files, outputs, strict=True):
        print_lines([("file", path), *lines])


def _describe_output(path: str) -> Lines:
    """No lines if it is none."""
    from ..output.batch import describe_batch, is_batch
    from ..output.result import is_result, read_result

    if is_result(path):
        return describe_run(result := read_result(path)) + describe_voids(result)
    if is_own(path, velocities.MARKER):
        return velocities.describe_velocities(path) + _describe_records(path, velocities.MARKER)
    for kind, marker in ("correlation function", "xi"), ("checkpoint", "checkpoint"):
        if is_own(path, marker):
            return [("format", f"pversus {kind}"), *_describe_records(path, marker)]
    return describe_batch(path) if is_batch(path) else []


def _describe_records(path: str, marker: str) -> Lines:
    if not is_own(path, marker):
        return []
    with open_own(path, "file", marker, sys.maxsize) as file:
        known = dict(file.attrs)
    lines = [("paired with", f"the {known['pair_with']} tracers")] if "pair_with" in known else []
    for number in range(1, len(known) + 1):
        for prefix, record in ("", RECORD), ("counted: ", COUNTED_RECORD):
            if (name := of_region(record, number)) in known:
                prefix = f"region {number}: " * (number > 1) + prefix
                lines += [(prefix + label, text) for label, text in read_record(known[name], path).describe()]
    return lines


def print_lines(lines: Lines) -> None:
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:<{width}}  {value}" for label, value in lines), flush=True)


def describe_run(result: "Findings") -> Lines:
    known = result.settings
    lines = [("format", f"pversus result, version {known['format_version']}, by {known['pversus_version']}")]
    lines += [("mesh from", known["mesh"])] if "mesh" in known else []
    lines += result._record.describe() if result._record else []
    centre = ", ".join(f"{place:g}" for place in result.boxcenter)
    names = "method", "void_delta", "void_overlap", "void_merge", "config_space_resizing", "reconstruct"
    return [
        *lines,
        ("lattice" if result._is_direct else "mesh", f"{result.grid}, centred on ({centre})"),
        *[("mask's mesh", str(result._mask_grid))] * ("mesh_nmesh" in known),
        ("settings", ", ".join(f"{name} = {known[name]}" for name in names if name in known)),
        *[("packed", "the mesh was held in 16 bits")] * bool(known.get("packed")),
        ("run on", f"{known['ranks']} rank(s) of {known['threads']} thread(s)"),
    ]


def describe_voids(result: "Findings") -> Lines:
    import numpy as np

    known, radius = result.settings, result.radius
    lines = [
        (f"{result.vf_type}s", f"{len(radius):,}, from {len(result.spheres.radius):,} spheres"),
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
        *(("warning", in_flags(warning)) for warning in result.warnings),
    ]

"""Write tracers with known voids in a periodic box, and the list of those voids."""

import argparse
import shlex
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from . import theory_options
from .values import flag

if TYPE_CHECKING:
    from ..parallel.team import Team
    from ..theory import SyntheticVoids

_REDSHIFT, _VOID_BIAS = 0.5, 2.276
_ROW_BYTES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flag(
        parser,
        "--output",
        "-o",
        default="mock.npy",
        metavar="NAME.npy",
        help="the tracers; the voids go to NAME_truth.txt (default: %(default)s)",
    )
    flag(
        parser,
        "--boxsize",
        type=float,
        default=2000.0,
        metavar="L",
        help="the box's side in Mpc/h (default: %(default)g)",
    )
    flag(
        parser,
        "--density",
        type=float,
        default=5e-4,
        metavar="N",
        help="tracers per (Mpc/h)^3 between the voids (default: %(default)g)",
    )
    flag(
        parser,
        "--radius-range",
        type=float,
        nargs=2,
        default=(35.0, 55.0),
        metavar=("MIN", "MAX"),
        help="the voids' smallest and largest radius, in Mpc/h (default: 35 55)",
    )
    flag(
        parser,
        "--profile",
        choices=["versus", "vide"],
        default="versus",
        help="the shape of the voids' density profile (default: %(default)s)",
    )
    flag(
        parser,
        "--seed",
        type=int,
        default=0,
        help="the same seed gives the same files on any number of ranks",
    )
    flag(parser, "--overwrite", action="store_true", help="replace existing files")
    theory_options.add_arguments(
        parser,
        f"The voids follow the Vdn size function. Without --pk, CAMB is run at z = {_REDSHIFT}.",
        f"{_VOID_BIAS}, from a linear bias of 2.1",
    )


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from .._version import __version__
    from ..output.space import check_space
    from ..output.writing import atomic, check_writable
    from ..parallel.team import launched_team
    from ..theory import SyntheticVoids

    team, output = launched_team(), Path(args.output)
    if output.suffix != ".npy":
        raise InputError(f"the mock is a .npy file, so its name must end in .npy: {args.output}")
    truth = output.with_name(f"{output.stem}_truth.txt")
    redshift = _REDSHIFT if args.redshift is None else args.redshift
    settings = {
        name: getattr(args, name) for name in ("boxsize", "density", "radius_range", "profile", "seed")
    }
    settings["void_bias"] = theory_options.void_bias(args, _VOID_BIAS)

    def prepare() -> SyntheticVoids:
        for path in output, truth:
            check_writable(path, args.overwrite, [args.pk] if args.pk else [])
        size = _ROW_BYTES * args.density * min(args.boxsize, 1e9) ** 3 if args.boxsize > 0 else 0
        check_space(output, size, "lower --density or --boxsize")
        return SyntheticVoids(*theory_options.power(args, redshift), **settings)

    with team.guard():
        voids = team.on_root(prepare)
        source = f"CAMB at z = {redshift:g}" if args.pk is None else Path(args.pk).name
        header = (
            f"Synthetic voids of pversus {__version__}, in Mpc/h. Power spectrum: {source}\n"
            f"{', '.join(f'{name} = {value}' for name, value in settings.items())}\nx y z radius"
        )
        with atomic(team, truth) as truth_file, atomic(team, output) as tracer_file:
            table = np.column_stack([voids.position, voids.radius])
            team.on_root(lambda: np.savetxt(truth_file, table, "%.6f", header=header))
            count = _write_tracers(team, tracer_file, voids, args.boxsize**3)
    if team.is_root:
        print(
            f"Wrote {count:,} tracers to {output}, and their {len(table):,} voids to {truth}. To find them:"
        )
        print(f"  pversus find --data {shlex.quote(str(output))} --boxsize {args.boxsize:.10g}")


def _write_tracers(team: "Team", path: Path, voids: "SyntheticVoids", volume: float) -> int:
    """A few megabytes from each rank at a time; the header last, once the count is known."""
    from ..data.tracers import CHUNK_ROWS
    from ..output.writing import npy_header, size_file, write_planes

    start = len(npy_header((0, 3), "<f4"))
    parts = (int(voids.mean_density * volume) // (CHUNK_ROWS * team.size) + 1) * team.size
    written = 0
    for part in range(team.rank, parts, team.size):
        with team.agreed():
            rows = voids.tracers(part, parts)
        counts = team.allgather(len(rows))
        first, written = written + sum(counts[: team.rank]), written + sum(counts)
        team.on_root(partial(size_file, path, start + _ROW_BYTES * written))
        write_planes(team, path, start + _ROW_BYTES * first, 0, [rows], "<f4")
    team.on_root(lambda: size_file(path, start + _ROW_BYTES * written, npy_header((written, 3), "<f4")))
    return written

"""Write a survey's randoms, from a HEALPix map of its footprint and the redshifts of its data."""

import argparse

from ..errors import InputError
from ..inputs.arguments import TracerInputs
from ..inputs.footprint import FRAMES, footprint_file, read_footprint
from ..inputs.treatment.cuts import Cuts
from .values import add_flags, flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("footprint")
    flag(group, "--footprint", metavar="FILE", help="a HEALPix map: .npy, FITS or FILE.fits[NAME]")
    flag(group, "--footprint-column", metavar="NAME", help="the map's column, if the table has several")
    flag(
        group,
        "--ordering",
        choices=["ring", "nested"],
        help="the pixels' order, if the file does not state it",
    )
    flag(
        group,
        "--frame",
        choices=list(FRAMES),
        help="the map's frame, if the file does not state it; by default equatorial",
    )
    flag(
        group,
        "--min-completeness",
        type=float,
        default=0.0,
        metavar="C",
        help="keep the pixels whose completeness is above this",
    )
    flag(
        group,
        "--uniform",
        action="store_true",
        help="fill the pixels evenly, for data whose weights correct the completeness",
    )

    group = parser.add_argument_group("redshifts", "Those of the data, which are read as in `find`.")
    add_flags(
        group, TracerInputs, but=["random_positions", "random_weights", "random_cols", "data_velocities"]
    )
    add_flags(group, Cuts, "select", "redshift_range")
    flag(
        group,
        "--radial-bins",
        type=int,
        default=200,
        metavar="N",
        help="the bins of the data's n(z) (default: %(default)s)",
    )

    group = parser.add_argument_group("output")
    flag(
        group,
        "--output",
        "-o",
        default="randoms.fits",
        metavar="NAME.fits",
        help="the file of randoms (default: %(default)s)",
    )
    size = group.add_mutually_exclusive_group()
    flag(size, "--ratio", type=float, default=50.0, metavar="F", help="randoms a tracer (default: 50)")
    flag(size, "--number", type=int, metavar="N", help="the number of randoms in all, instead")
    flag(group, "--seed", type=int, default=0, help="the same seed gives the same file on any ranks")
    flag(group, "--overwrite", action="store_true", help="replace an existing file")


def run(args: argparse.Namespace) -> None:
    from dataclasses import replace

    import numpy as np

    from ..inputs.catalogues.opening import open_catalogue
    from ..inputs.treatment.steps import Treatment
    from ..output.randoms import write_randoms
    from ..parallel.team import launched_team
    from ..survey.randoms import block_count, draw_randoms, radial_histogram

    team = launched_team()
    team.on_root(lambda: _check(args))
    with team.guard():
        footprint = team.on_root(
            lambda: read_footprint(
                args.footprint,
                args.footprint_column,
                args.ordering,
                args.frame,
                args.min_completeness,
                team.log,
            )
        )
        if args.uniform:
            footprint = replace(footprint, completeness=np.ones(len(footprint.pixels)))
        cuts = Cuts(select=args.select, redshift_range=args.redshift_range)
        reading = TracerInputs.of(vars(args)).reading("data")
        data = open_catalogue(team, **vars(reading), survey=True, treatment=Treatment(cuts))
        if data.radial is None:
            raise InputError(f"{data.tracers.name} has no RA, Dec and redshift: name them with --columns")
        radial = radial_histogram(data.tracers, footprint, args.radial_bins)
        count = args.number or max(1, round(args.ratio * radial.tracers))
        blocks = range(team.rank, block_count(count), team.size)
        rows = draw_randoms(footprint, radial, count, args.seed, blocks)
        write_randoms(team, args.output, data.radial, count, rows)
    if team.is_root:
        print(
            f"Wrote {count:,} randoms to {args.output}: {footprint.square_degrees:,.0f} square degrees, "
            f"{data.radial} {radial.edges[0]:.4g} to {radial.edges[-1]:.4g}"
        )


def _check(args: argparse.Namespace) -> None:
    from .. import checked
    from ..output.writing import check_writable

    if not args.footprint or not args.data_positions:
        raise InputError("give --footprint and --data")
    checked.number("--ratio", args.ratio, 0, 1e9)
    checked.number("--radial-bins", args.radial_bins, 0, 1e7)
    checked.whole("--seed", args.seed, 0)
    if args.number is not None:
        checked.number("--number", args.number, 0, 1e15)
    if not args.min_completeness >= 0:
        raise InputError(f"--min-completeness must be 0 or more, not {args.min_completeness:g}")
    if not args.output.lower().endswith(".fits"):
        raise InputError(f"the randoms are a FITS table, so their name must end in .fits: {args.output}")
    footprint, _ = footprint_file(args.footprint)
    check_writable(args.output, args.overwrite, [footprint, *TracerInputs.of(vars(args)).files()])

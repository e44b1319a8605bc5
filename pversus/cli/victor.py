"""Write the data, covariance and model files that victor fits, and its settings in a YAML file.

Inputs that were not measured alike are refused, and so is a covariance that has no inverse.
"""

import argparse
import os
from dataclasses import fields

from ..parallel.launcher import launched_as
from .values import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("measurements", "Each is a file from `pversus batch`.")
    group.add_argument("data", metavar="DATA", help="the batch of the data")
    rows = group.add_mutually_exclusive_group()
    flag(rows, "--row", metavar="NAME", help="the row of DATA to fit, if it has several")
    flag(rows, "--mean", action="store_true", help="fit the mean of DATA's rows, with one mock's errors")
    mocks = "the mocks, for the covariance and the real-space multipoles"
    flag(group, "--mocks", required=True, metavar="BATCH", help=mocks)
    flag(
        group, "--real", metavar="BATCH", help="the mocks paired in real space, if they have no grid of beta"
    )

    group = parser.add_argument_group("templates", "From boxes in real space. Several files are averaged.")
    files = {"nargs": "+", "action": "extend", "required": True, "metavar": "FILE"}
    flag(group, "--matter", **files, help="from `pversus correlate`, of a box's voids against its matter")
    flag(group, "--velocities", **files, help="from `pversus velocities`")
    flag(
        group,
        "--sigma8",
        type=float,
        required=True,
        metavar="X",
        help="sigma_8 of those boxes, at their redshift",
    )

    group = parser.add_argument_group("fit")
    flag(group, "--redshift", type=float, metavar="Z", help="the effective one; by default a box's own")
    flag(group, "--omega-m", type=float, metavar="X", help="the fiducial one, if DATA does not record it")
    ells = "the multipoles to fit: 0, 0 2, or 0 2 4 (default: 0 2)"
    flag(group, "--ells", nargs="+", type=int, default=[0, 2], metavar="N", help=ells)
    s_range = "fit only the bins that lie between these, in Mpc/h"
    flag(group, "--s-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help=s_range)
    accept = "let the inputs differ in these, as a refusal names them"
    flag(group, "--accept", nargs="+", action="extend", default=[], metavar="NAME", help=accept)

    group = parser.add_argument_group("output")
    flag(
        group,
        "--output",
        "-o",
        default="victor_files",
        metavar="FOLDER",
        help="the folder for the files (default: %(default)s)",
    )
    flag(group, "--overwrite", action="store_true", help="replace existing files")


def run(args: argparse.Namespace) -> None:
    from ..fit.files import NAMES, write_files
    from ..fit.inputs import Request, gather

    if launched_as()[0]:
        return
    fit = gather(Request(**{entry.name: getattr(args, entry.name) for entry in fields(Request)}))
    write_files(args.output, fit, args.overwrite)
    for name, difference in fit.accepted.items():
        print(f"Accepted a difference in {name}: {difference}")
    s, beta = fit.data["s"], fit.data.get("beta")
    grid = "" if beta is None else f", at {len(beta)} values of beta from {beta[0]:g} to {beta[-1]:g}"
    print(f"To fit: {', '.join(fit.poles)} in {len(s)} bins from s = {s[0]:g} to {s[-1]:g}{grid}")
    print(f"Covariance: of one mock, from {fit.mocks:,} mocks")
    print("Wrote " + ", ".join(os.path.join(args.output, name) for name in NAMES))

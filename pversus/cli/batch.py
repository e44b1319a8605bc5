"""Search many mocks, and write their counts, multipoles and covariance in a file that victor opens.

Groups of ranks take mocks as they fall free. Run the same command again to resume.
"""

import argparse

from . import EXIT_BAD_INPUT, correlate, finder_flags
from .values import flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("mocks")
    flag(group, "--data", nargs="+", metavar="FILE", help="a file for each mock, or globs")
    flag(group, "--table", metavar="FILE", help="a row for each mock: its file, and any settings of its own")
    flag(group, "--ranks-per-mock", type=int, default=1, metavar="N", help="(default: 1)")

    group = parser.add_argument_group("output")
    flag(group, "--output", "-o", default="mocks.h5", metavar="FILE", help="HDF5 (default: %(default)s)")
    flag(group, "--catalogues", metavar="FOLDER", help="also keep each mock's result file there")
    flag(group, "--overwrite", action="store_true", help="start afresh, and replace existing files")
    flag(group, "--quiet", "-q", action="store_true", help="print only warnings and errors")

    correlate.add_correlation_flags(parser.add_argument_group("multipoles"))
    finder_flags.add_finder_flags(parser)


def run(args: argparse.Namespace) -> int:
    from ..batch import run_batch
    from ..log import setup_logging

    if args.quiet:
        setup_logging("warning")
    datasets = run_batch(
        args.data,
        args.output,
        **{name: getattr(args, name) for name in ("table", "ranks_per_mock", "catalogues", "overwrite")},
        **finder_flags.finder_arguments(args),
        **finder_flags.search_arguments(args),
        **correlate.correlation_settings(args),
    )
    return 0 if datasets["ok"].all() else EXIT_BAD_INPUT

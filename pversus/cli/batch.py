"""Search many mocks, and write their counts, multipoles and covariance in one file.

Groups of ranks take mocks as they fall free. Run the same command again to resume.
"""

import argparse

from ..batch.options import BatchOptions
from ..measure.correlation_settings import CorrelationSettings, Pairing, PairWeights
from ..voids.settings import SearchSettings
from . import EXIT_BAD_INPUT, finder_flags
from .values import add_flags, arguments_of, flag

OTHER_KEYWORDS = {"centres": "--barycentres"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("mocks", "Each catalogue of --data is one, whatever its pieces.")
    rows = "a row for each mock, or for each region of one: its file, and any settings of its own"
    flag(group, "--table", metavar="FILE", help=rows)
    flag(
        group,
        "--ranks-per-mock",
        type=int,
        default=1,
        metavar="N",
        help="the ranks in each group (default: 1)",
    )
    add_flags(group, BatchOptions, "beta")

    group = parser.add_argument_group("output")
    flag(group, "--output", "-o", default="mocks.h5", metavar="FILE", help="HDF5 (default: %(default)s)")
    flag(group, "--catalogues", metavar="FOLDER", help="also keep each search's result file there")
    flag(group, "--overwrite", action="store_true", help="start afresh, and replace existing files")
    flag(group, "--quiet", "-q", action="store_true", help="print only warnings and errors")

    group = parser.add_argument_group("multipoles", "They need --s-edges.")
    add_flags(group, CorrelationSettings, but=["los", "jackknife"])
    add_flags(group, Pairing, "pair_with")
    add_flags(group, PairWeights)
    add_flags(group, BatchOptions, "pair_rsd")
    flag(group, "--barycentres", "--barycenters", action="store_true", help="centre on the barycentres")

    group = parser.add_argument_group("a survey's counts in shells", "By default it is one shell.")
    add_flags(group, BatchOptions, "redshift_edges", "distance_edges")
    finder_flags.add_finder_flags(parser)


def run(args: argparse.Namespace) -> int:
    from ..batch import run_batch
    from ..log import setup_logging

    if args.quiet:
        setup_logging("warning")
    settings = finder_flags.finder_arguments(args) | arguments_of(
        args, SearchSettings, CorrelationSettings, Pairing, PairWeights, BatchOptions
    )
    datasets = run_batch(
        settings.pop("data_positions"),
        args.output,
        **{name: getattr(args, name) for name in ("table", "ranks_per_mock", "catalogues", "overwrite")},
        centres="barycentres" if args.barycentres else None,
        **settings,
    )
    return 0 if datasets["ok"].all() else EXIT_BAD_INPUT

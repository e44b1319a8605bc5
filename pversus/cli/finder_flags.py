"""The flags that `find` and `batch` share, and the finder's arguments that they stand for."""

import argparse
from typing import Any

from . import values
from .values import flag

_SAME_NAME = (
    *("data_weights", "random_weights", "particle_type", "length_unit", "strict"),
    *("cellsize", "nmesh", "boxsize", "boxcenter", "packed", "use_wisdom", "dtype", "threads"),
    *("omega_m", "boxpad", "rand_sm_frac", "reconstruct"),
    *("select", "random_select", "redshift_range", "number_density", "rank_by", "subsample", "seed"),
    *("rsd", "los", "redshift", "data_velocities", "q_par", "q_perp"),
)


def add_finder_flags(parser: argparse.ArgumentParser) -> None:
    """All that builds a mesh from tracers and searches it, but for --data."""
    group = parser.add_argument_group("reading")
    flag(group, "--random", nargs="+", metavar="FILE", help="randoms, which make it a survey")
    values.add_catalogue_flags(group)
    flag(group, "--strict", action="store_true", help="refuse tracers that do not seem to fit their volume")

    group = parser.add_argument_group("cuts, in this order")
    flag(group, "--select", metavar="CONDITION", help="of the data, such as 'Mvir > 1e12 and PID == -1'")
    flag(group, "--random-select", metavar="CONDITION", help="the same for the randoms")
    flag(group, "--redshift-range", nargs=2, type=float, metavar="Z", help="of the data and the randoms")
    flag(group, "--number-density", type=float, metavar="N", help="keep a box's top rows, in (h/Mpc)^3")
    flag(group, "--rank-by", metavar="COLUMN", help="the highest are kept (default: random rows)")
    flag(group, "--subsample", type=float, metavar="F", help="keep each row with this probability")
    flag(group, "--seed", type=int, default=0, metavar="N", help="of the random rows (default: 0)")

    group = parser.add_argument_group("distortions of a box")
    flag(group, "--rsd", action="store_true", help="move the tracers to redshift space")
    flag(group, "--los", default="z", type=str.lower, choices=["x", "y", "z"], help="(default: z)")
    flag(group, "--redshift", type=float, metavar="Z", help="of the box (default: from its header)")
    flag(
        group,
        "--data-velocities",
        nargs="+",
        metavar="V",
        help="columns or a file, in km/s (default: by name)",
    )
    flag(group, "--q-par", type=float, default=1.0, metavar="Q", help="divide lengths along --los by this")
    flag(group, "--q-perp", type=float, default=1.0, metavar="Q", help="divide lengths across it by this")

    group = parser.add_argument_group("mesh")
    flag(group, "--boxsize", nargs="+", type=float, metavar="L", help="one value or three")
    flag(group, "--boxcenter", nargs="+", type=float, metavar="C", help="(default: L/2 or 0, whichever fits)")
    size = group.add_mutually_exclusive_group()
    flag(size, "--cellsize", nargs="+", type=float, metavar="H", help="(default: 4)")
    flag(size, "--nmesh", nargs="+", type=int, metavar="N", help="cells a side")
    flag(group, "--packed", action="store_true", help="16 bits a cell: half the memory; a few voids differ")

    group = parser.add_argument_group("surveys and reconstruction")
    flag(group, "--omega-m", type=float, metavar="OM", help="of the flat cosmology (default: 0.31)")
    padding: dict[str, Any] = {"type": float, "default": 1.1, "metavar": "F"}
    flag(group, "--boxpad", **padding, help="the mesh over the randoms (default: 1.1)")
    smoothing: dict[str, Any] = {"type": float, "default": 4.0, "metavar": "S"}
    flag(group, "--rand-sm-frac", "--smoothing", **smoothing, help="in mean random separations (default: 4)")
    flag(group, "--reconstruct", choices=["rsd", "disp", "disp+rsd"], help="move the tracers first")
    example = "{'f': 0.8, 'bias': 2, 'los': 'z'}"
    flag(group, "--recon-args", nargs="+", metavar="DICT", help=f'such as "{example}"')

    group = parser.add_argument_group("search")
    values.add_search_flags(group)
    flag(group, "--cs-resizing", action="store_true", help="set the radii by counting tracers")


def finder_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords of `SphericalVoids`. Bad settings of the search are refused too, before any mesh is built."""
    from ..voids.settings import check_settings

    settings = check_settings(**values.search_settings(args), resizing=args.cs_resizing)
    return {
        **{name: getattr(args, name) for name in _SAME_NAME},
        "random_positions": args.random,
        "data_cols": args.columns,
        "random_cols": args.random_columns,
        "recon_args": values.dictionary("--recon-args", args.recon_args),
        "max_radius": settings.radii[0],
    }


def search_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Keywords of `run_voidfinding`."""
    return {**values.search_settings(args), "config_space_resizing": args.cs_resizing}

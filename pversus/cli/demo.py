"""Make a small clustered mock, find its voids, and say where the result is."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError

_BOXSIZE, _DENSITY = 800.0, 5e-4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default="pversus-demo",
        metavar="FOLDER",
        help="for demo_voids.h5 and demo_slice.png, which are replaced (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from ..finder import SphericalVoids
    from ..mocks.lognormal import lognormal_tracers
    from ..output.writing import check_writable
    from ..parallel.team import launched_team
    from .find import print_summary

    result, picture = args.output / "demo_voids.h5", args.output / "demo_slice.png"

    def prepare() -> bool:
        try:
            args.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {args.output}: {error.strerror}") from None
        check_writable(result, overwrite=True)
        return find_spec("matplotlib") is not None

    team = launched_team()
    can_plot = team.on_root(prepare)
    team.log.info("Making a clustered mock in a box of %g Mpc/h", _BOXSIZE)
    finder = SphericalVoids(lognormal_tracers(team, np.full(3, _BOXSIZE), _DENSITY, seed=1), boxsize=_BOXSIZE)
    finder.run_voidfinding()
    finder.save(result, overwrite=True)
    if can_plot:
        finder.plot_slice("Z", (375, 425), legend=True, save_fn=picture)
    if team.is_root:
        print_summary(finder)
        print(f"\nThe result is in {result}. Next: pversus info {result}")
        print(f"A slice through it is in {picture}." if can_plot else "For a picture, install matplotlib.")

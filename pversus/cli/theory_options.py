"""The options with which `mock` and `plot` choose a theoretical size function."""

import argparse
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    import numpy as np


def add_arguments(parser: argparse.ArgumentParser, description: str, default_bias: str) -> None:
    group = parser.add_argument_group("theory", description)
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--pk", metavar="FILE", help="linear power spectrum: columns k [h/Mpc], P [(Mpc/h)^3]"
    )
    source.add_argument(
        "--redshift", type=float, metavar="Z", help="compute it with CAMB, for Planck 2018 at this redshift"
    )
    bias = group.add_mutually_exclusive_group()
    bias.add_argument("--void-bias", type=float, metavar="BV", help=f"void bias (default: {default_bias})")
    bias.add_argument(
        "--linear-bias", type=float, metavar="B1", help="the tracers' bias, for a void bias of 0.96 B1 + 0.26"
    )


def power(args: argparse.Namespace, redshift: float) -> "tuple[np.ndarray, np.ndarray]":
    from importlib.util import find_spec

    from .. import theory

    if args.pk is not None:
        return theory.load_power(args.pk)
    if find_spec("camb") is None:
        raise InputError(
            "a linear power spectrum is needed: give a table of k and P(k) with --pk FILE, "
            "or run `pip install camb` to have it computed"
        )
    return theory.camb_power(redshift)


def void_bias(args: argparse.Namespace, default: float) -> float:
    from .. import theory

    if args.linear_bias is not None:
        return theory.void_bias(args.linear_bias)
    return default if args.void_bias is None else args.void_bias

"""Private: the `pversus` command. Each subcommand's module has `add_arguments` and `run`."""

import argparse
import os
import sys
import time
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .._version import __version__
from ..errors import InputError, RankFailure, Stopped
from ..log import setup_logging
from ..parallel.launcher import launched_as

COMMANDS = {
    "find": "find the voids of a catalogue or a mesh",
    "demo": "make a small mock and find its voids",
    "info": "describe a result, or what would be read from an input",
    "plot": "draw a result's size function, a slice or its profiles",
    "mock": "write tracers with known voids",
    "bench": "measure time, memory and traffic at any size",
}
EXIT_FAILURE, EXIT_BAD_INPUT, EXIT_STOPPED = 1, 2, 75


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="pversus", description="Find cosmic voids, alone or under mpirun or srun.")
    parser.add_argument("--version", action="version", version=f"pversus {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if name in arguments[:1]:
            module = import_module(f".{name}", __name__)
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    # pversus does no linear algebra, and a pool of idle threads on each rank only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    setup_logging()
    try:
        args = _parse(sys.argv[1:] if arguments is None else arguments)
        args.run(args)
    except InputError as error:
        _say_once(f"pversus: error: {error}")
        return EXIT_BAD_INPUT
    except Stopped as error:
        _say_once(f"pversus: {error}")
        return EXIT_STOPPED
    except RankFailure:
        time.sleep(20)  # the rank that failed reports it and ends the job
        return _abort()
    except (Exception, KeyboardInterrupt):
        traceback.print_exc()
        return _abort()
    return 0


def _world() -> Any:
    """COMM_WORLD, if MPI has been started and has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.COMM_WORLD.size > 1 else None


def _say_once(message: str) -> None:
    world = _world()
    if (world.rank if world else launched_as()[0]) == 0:
        print(message, file=sys.stderr, flush=True)
    elif not world:
        time.sleep(2)  # a launcher may end all tasks when the first one exits


def _abort() -> int:
    if world := _world():
        sys.stderr.flush()
        time.sleep(0.2)  # launchers drop the output that they have not forwarded yet
        world.Abort(EXIT_FAILURE)
    return EXIT_FAILURE

"""Private: the `pversus` command. Each subcommand's module has `add_arguments` and `run`."""

import argparse
import errno
import os
import socket
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from typing import Any, NoReturn

import mpi4py

from .. import signals
from .._version import __version__
from ..errors import InputError, RankFailure, Stopped, flags, in_flags
from ..log import logger, setup_logging
from ..parallel import world
from ..parallel.launcher import launched_as, wheel_warning

COMMANDS = {
    "find": "find the voids of a catalogue or a mesh",
    "batch": "search many mocks, and write their counts, multipoles and covariance",
    "demo": "make a small mock and find its voids",
    "info": "describe a result, or what would be read from an input",
    "plot": "draw a result's size function, a slice or its profiles",
    "correlate": "measure a result's void-tracer or void-void multipoles",
    "velocities": "measure the tracers' velocities round a box's voids",
    "victor": "write the files that victor fits, from batches and templates",
    "mock": "write tracers with known voids",
    "randoms": "write a survey's randoms, from a HEALPix footprint and the data's redshifts",
    "plan": "size a job: memory, nodes, ranks and threads, and its Slurm file",
    "doctor": "check MPI, the launcher and the libraries, with a self-test",
    "bench": "measure time, memory and traffic at any size",
}
EXIT_FAILURE, EXIT_BAD_INPUT, EXIT_STOPPED = 1, 2, 75  # 75 is EX_TEMPFAIL: try again
EXIT_INTERRUPTED, EXIT_BROKEN_PIPE = 130, 141  # as a shell reports SIGINT and SIGPIPE

_PATIENCE = world.PATIENCE
_DISK_TROUBLE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS, errno.ESTALE
_PROSE = "catalogue", "checkpoint", "mesh", "output", "table"  # messages start with these as plain words
_NO_MPI = (
    "pversus: mpi4py finds no MPI library ({}). On a cluster, load the MPI module that mpi4py was built "
    "with. On a machine without MPI, run `pip install mpich`."
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def _print_message(self, message: str, file: Any = None) -> None:
        if launched_as()[0] == 0:
            super()._print_message(message, file)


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
            named = (action for action in reversed(command._actions) if action.option_strings)
            flags.update(
                {action.dest: action.option_strings[0] for action in named if action.dest not in _PROSE}
            )
            flags.update(getattr(module, "OTHER_KEYWORDS", {}))
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    # pversus does no linear algebra, and a pool of idle threads on each rank only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    setup_logging()
    # Only the main thread calls MPI, and some libraries give up their fastest transport for more than that.
    mpi4py.rc.thread_level = "funneled"
    try:
        args = _parse(sys.argv[1:] if arguments is None else arguments)
        if warning := wheel_warning():
            if launched_as()[0] == 0:
                logger.warning(warning)
            else:
                time.sleep(3)  # our failure to start MPI would end task 0 before it has spoken
        # From the start, so that a signal during the set-up also ends in the status that asks for a restart.
        resumable = arguments is None and getattr(args, "checkpoint", None)
        with signals.deferred(then_ignored=True) if resumable else nullcontext():
            status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except InputError as error:
        return _end_together(
            f"pversus: error: {in_flags(str(error))}", EXIT_BAD_INPUT, getattr(error, "reporter", 0)
        )
    except Stopped as error:
        return _end_together(f"pversus: {error}", EXIT_STOPPED)
    except RankFailure as error:
        time.sleep(_PATIENCE)  # the rank that failed reports it and ends the job
        _say(f"pversus: {error}")
    except KeyboardInterrupt:
        if launched_as()[0] == 0:
            _say("pversus: interrupted")
        return world.abort(EXIT_INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it again at exit
        return world.abort(EXIT_BROKEN_PIPE)
    except Exception as error:
        if _lacks_mpi(error):
            return _end_together(_NO_MPI.format(str(error).splitlines()[0]), EXIT_FAILURE)
        _say(_explanation(error))
    finally:
        flags.clear()
    return world.abort(EXIT_FAILURE)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _end_together(message: str, status: int, reporter: int = 0) -> int:
    """For what every rank has raised, and only one should say."""
    if not (comm := world.started()):
        if launched_as()[0] == reporter:
            _say(message)
        else:
            time.sleep(2)  # a launcher may end all tasks when the first one exits
        return status
    if comm.rank == 0:
        _say(message)
    if world.all_arrive(_PATIENCE):
        return status
    if comm.rank:
        _say(f"{message} (on rank {comm.rank})")
    return world.abort(status)


def _lacks_mpi(error: Exception) -> bool:
    return "mpi4py.MPI" not in sys.modules and (
        "cannot load MPI library" in str(error) or (isinstance(error, ImportError) and "libmpi" in str(error))
    )


def _explanation(error: Exception) -> str:
    """A line for the machine's faults, and a traceback for ours."""
    comm = world.started()
    where = f"rank {comm.rank} on {socket.gethostname()} failed" if comm else "failed"
    if isinstance(error, OSError) and error.errno in _DISK_TROUBLE:
        return f"pversus: {where}: {error.strerror}" + (f": {error.filename}" if error.filename else "")
    if isinstance(error, MemoryError):
        return f"pversus: {where}: out of memory; `pversus plan` sizes a job. {error}".strip()
    return f"pversus: {where}\n{traceback.format_exc().rstrip()}"

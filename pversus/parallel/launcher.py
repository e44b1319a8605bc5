"""What the launcher's environment says about this process. Importing this does not start MPI."""

import os
import sys
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError

if TYPE_CHECKING:
    from .team import Team

INDEPENDENT = "PVERSUS_INDEPENDENT_TASKS"
SRUN = "Slurm's srun"

# Innermost first: in an allocation mpirun starts its daemons with srun, and ranks inherit their variables.
# SLURM_NTASKS is no evidence, since a batch script and the shell of salloc have it too.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("Hydra's mpiexec (MPICH, Intel MPI)", "MPI_LOCALRANKID", "PMI_SIZE"),
    (SRUN, "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    ("a PMI launcher", "PMI_RANK", "PMI_SIZE"),
    ("Cray PALS", "PALS_RANKID", None),
    ("a PMIx launcher", "PMIX_RANK", None),
)
_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # Slurm's batch, extern and interactive steps are numbered from here


class Launch(NamedTuple):
    name: str | None = None
    task: int = 0
    tasks: int = 1
    exact: bool = True  # otherwise there are at least so many tasks


class LauncherMismatch(InputError):
    """Raised in each of several copies that think they are alone. Task `reporter` is sure to be one."""

    reporter = 0


def _number(variable: str | None) -> int | None:
    value = os.environ.get(variable or "", "")
    return int(value) if value.isdecimal() else None


def _in_slurm_shell() -> bool:
    """Whether the step's variables are those of a shell, in which only one task runs each command."""
    if (_number("SLURM_STEP_ID") or 0) >= _FIRST_SPECIAL_STEP:
        return True
    # A batch script inherits them from the step that submitted it.
    with suppress(OSError), open(f"/proc/{_number('SLURM_TASK_PID')}/cmdline", "rb") as command:
        if b"/slurm_script\0" in command.read():
            return True
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:  # the steps started from that shell inherit the variable, but not its terminal
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True


def detect() -> Launch:
    for name, task_variable, tasks_variable in _LAUNCHERS:
        task, tasks = _number(task_variable), _number(tasks_variable)
        if task is None or (tasks_variable and tasks is None):
            continue
        if name == SRUN and _in_slurm_shell():
            break
        if task_variable == "MPI_LOCALRANKID":  # which tells Hydra from srun, but counts within a node
            task = _number("PMI_RANK") or 0
        if tasks is not None:
            return Launch(name, task, tasks)
        # PALS and PMIx put no total in the environment.
        return Launch(name, task, max(task + 1, _number("PALS_LOCAL_SIZE") or 1), exact=False)
    return Launch()


def launched_as() -> tuple[int, int]:
    """This task's number and how many there are; (0, 1) without a launcher."""
    return (0, 1) if _independent() else detect()[1:3]


def _independent() -> bool:
    return os.environ.get(INDEPENDENT, "") not in ("", "0")


def wheel_warning() -> str | None:
    """Before MPI starts: under PMIx the mpich wheel aborts, and does not say what to do."""
    if _number("PMIX_RANK") is None:
        return None
    from importlib import metadata

    if not any(metadata.distributions(name="mpich")):
        return None
    return (
        f"the mpich wheel is installed, and {detect().name} speaks PMIx, which it does not. If MPI fails to "
        f"start, launch with {os.path.join(sys.prefix, 'bin', 'mpiexec')} or `srun --mpi=pmi2`, or run "
        "`pip uninstall mpich` to use the machine's own MPI"
    )


def mpi_library() -> str:
    """The name and version of the library that mpi4py has loaded."""
    first_line = sys.modules["mpi4py.MPI"].Get_library_version().strip("\0 \n").splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").split())


def check_launcher(team: "Team") -> None:
    """Refuse to run as one of several copies that each think they are alone. `team` is the whole world."""
    if team.size > 1 or launched_as()[1] == 1:
        return
    launch = detect()
    if launch.name == SRUN:
        remedy = (
            "srun did not connect the tasks. Choose the interface of this MPI: `srun --mpi=pmi2` for "
            "MPICH and Intel MPI, `--mpi=pmix` for Open MPI, `--mpi=cray_shasta` for Cray MPICH "
            "(`srun --mpi=list` shows the site's). If none helps, build"
        )
    else:
        remedy = "The launcher belongs to another MPI. Use that library's own mpiexec, or build"
    error = LauncherMismatch(
        f"{launch.name} started {'' if launch.exact else 'at least '}{launch.tasks} tasks, but MPI sees only "
        f"one: each task would do the whole job alone. mpi4py has loaded {mpi_library()}. {remedy} mpi4py "
        "against the site's MPI: `pip uninstall mpich mpi4py`, then `MPICC=mpicc pip install --no-cache-dir "
        "--no-binary=mpi4py mpi4py`. `pversus doctor` under the same launcher checks it. If the tasks "
        f"are meant to be separate runs, set {INDEPENDENT}=1, or pass comm=MPI.COMM_SELF in Python."
    )
    if not launch.exact and (_number("PALS_LOCAL_SIZE") or 1) == 1:
        error.reporter = 1  # task 0 cannot tell that it has company
    raise error

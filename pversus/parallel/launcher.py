"""What the launcher's environment says about this process. Importing this does not start MPI."""

import os
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from .team import Team

_RANK_AND_SIZE = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched_as() -> tuple[int, int]:
    """This task's number and how many there are; (0, 1) without a launcher."""
    for rank, size in _RANK_AND_SIZE:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return int(os.environ[rank]), int(os.environ[size])
    return 0, 1


def check_launcher(team: "Team") -> None:
    """Refuse to run as one of several copies that each think they are alone."""
    if team.size == 1 and (tasks := launched_as()[1]) > 1:
        raise InputError(f"the launcher started {tasks} tasks, but MPI sees only one")

"""Telling how the process was launched, and the command's messages and statuses under a launcher."""

import os

import pytest
from launch import cli, python, python_command, run
from small_job import BOX, save_tracers

from pversus.parallel import launcher

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = {**BATCH, "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}


@pytest.mark.parametrize(
    "environment, name, task, tasks",
    [
        ({}, None, 0, 1),
        (BATCH, None, 0, 1),
        ({"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8"}, None, 0, 1),  # salloc
        ({**STEP, "SLURM_STEP_ID": "4294967290", "SLURM_PROCID": "0"}, None, 0, 1),  # its interactive step
        (STEP, "srun", 3, 8),
        ({**STEP, "PMI_RANK": "3", "PMI_SIZE": "8"}, "srun", 3, 8),
        ({**STEP, "PMIX_RANK": "3", "PALS_RANKID": "3"}, "srun", 3, 8),
        ({**STEP, "OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, "Open MPI", 0, 1),
        ({**STEP, "MPI_LOCALRANKID": "1", "PMI_RANK": "17", "PMI_SIZE": "64"}, "Hydra", 17, 64),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, "PMI", 1, 2),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "4"}, "PALS", 0, 4),
        ({"PALS_RANKID": "9", "PALS_LOCAL_SIZE": "4"}, "PALS", 9, 10),
        ({"PMIX_RANK": "2"}, "PMIx", 2, 3),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, None, 0, 1),
    ],
)
def test_detection(monkeypatch, environment, name, task, tasks):
    monkeypatch.setattr(os, "environ", environment)
    found = launcher.detect()
    assert name in found.name if name else found.name is None
    assert launcher.launched_as() == (task, tasks)


# No MPI reads these, so each process really is alone.
TWO_UNCONNECTED = {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}


def test_find_and_doctor_explain_a_mismatch(tmp_path):
    data = save_tracers(tmp_path / "tracers.npy")
    for arguments in (["find", "--data", data, *BOX], ["doctor"]):
        done = cli(None, *arguments, cwd=tmp_path, env=TWO_UNCONNECTED)
        assert done.returncode == 2
        (message,) = done.stderr.splitlines()
        assert "Cray PALS started at least 2 tasks, but MPI sees only one" in message
        assert "--no-binary=mpi4py" in message
    assert os.listdir(tmp_path) == ["tracers.npy"]


def test_task_1_reports_when_task_0_cannot_know():
    done = cli(None, "find", "--data", "any.npy", env={"PALS_RANKID": "1"})
    assert done.returncode == 2
    assert "MPI sees only one" in done.stderr


def test_a_finder_is_refused_only_on_the_default_communicator():
    program = """
import pytest, small_job, pversus
from mpi4py import MPI
with pytest.raises(pversus.InputError, match="MPI sees only one"):
    pversus.SphericalVoids(small_job.tracers(), boxsize=240)
print(pversus.SphericalVoids(small_job.tracers(), boxsize=240, comm=MPI.COMM_SELF).nmesh)
"""
    done = python(None, "-c", program, env=TWO_UNCONNECTED)
    assert done.stdout == "[60 60 60]\n", done.stderr


@pytest.mark.parametrize(
    "arguments, status, text",
    [
        (["--version"], 0, "pversus "),
        (["plan", "--nmesh", 100], 0, "memory a rank"),
        (["find", "--no-such-flag"], 2, "pversus: error"),  # before MPI starts
        (["find", "--data", "absent.npy"], 2, "pversus: error"),
    ],
)
def test_things_are_said_once(tmp_path, arguments, status, text):
    done = cli(3, *arguments, cwd=tmp_path, timeout=30)
    assert done.returncode == status
    assert (done.stdout + done.stderr).count(text) == 1
    assert "Traceback" not in done.stderr


def test_a_refusal_that_the_other_ranks_never_hear_of_still_ends_the_job():
    program = """
import sys
from mpi4py import MPI
from pversus import InputError, cli
from pversus.cli import doctor

def run(args):
    if MPI.COMM_WORLD.rank:
        raise InputError("only here")
    MPI.COMM_WORLD.recv()

doctor.run, cli._PATIENCE = run, 0.5
sys.exit(cli.main(["doctor"]))
"""
    done = python(2, "-c", program, timeout=30)
    assert done.returncode != 0
    assert "only here (on rank 1)" in done.stderr


def test_a_missing_mpi_library_is_explained(tmp_path):
    pytest.importorskip("mpi4py._mpiabi", reason="this mpi4py is linked to its MPI")
    done = cli(None, "doctor", cwd=tmp_path, env={"MPI4PY_LIBMPI": str(tmp_path / "absent.so")})
    assert done.returncode == 1
    (message,) = done.stderr.splitlines()
    assert "pip install mpich" in message


def test_the_mpich_wheel_under_open_mpis_launcher_is_explained(tmp_path):
    from importlib import metadata
    from shutil import which

    if not which("mpiexec.openmpi") or not any(metadata.distributions(name="mpich")):
        pytest.skip("needs the mpich wheel and Debian's Open MPI")
    command = [
        "mpiexec.openmpi",
        "-n",
        2,
        *python_command(None, "-m", "pversus", "find", "--data", "any.npy"),
    ]
    done = run(command, cwd=tmp_path, timeout=30)
    assert done.returncode != 0
    assert done.stderr.count("the mpich wheel is installed") == 1

"""Running programs under a real MPI launcher, always with a time-out."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared are absent")

# MPI_Init in this process adds variables that would make a child think it is one of our ranks.
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": str(TESTS),
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
MPIEXEC = shutil.which("mpiexec", path=ENVIRONMENT["PATH"])


def python(ranks, *arguments, timeout=180, cwd=None, env=None):
    """Run Python on `ranks` ranks, or without a launcher if that is None."""
    launcher = [] if ranks is None else [MPIEXEC, "-n", str(ranks)]
    command = [*launcher, sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command,
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike a kill, this lets the launcher end its ranks
            out, err = process.communicate(timeout=30)
            pytest.fail(f"no end after {timeout} s: {command}\n{out}\n{err}")
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def cli(ranks, *arguments, **options):
    return python(ranks, "-m", "pversus", *arguments, **options)


def on_ranks(ranks, function, *arguments, **options):
    """Call a test module's top-level function on every rank, and return the list of its results."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "call").write_bytes(pickle.dumps((function, arguments)))
        done = python(ranks, "-m", "mpi4py", TESTS / "programs" / "call.py", folder, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return [pickle.loads(Path(folder, str(rank)).read_bytes()) for rank in range(ranks)]

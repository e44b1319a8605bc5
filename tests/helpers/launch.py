"""Running programs under a real MPI launcher, always with a time-out."""

import inspect
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from hosts import NoHosts, private_hosts

HELPERS = Path(__file__).resolve().parent
TESTS = HELPERS.parent
SHARED = TESTS.parents[1] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared are absent")

# MPI_Init in this process adds variables that would make a child think it is one of our ranks.
ENVIRONMENT = {
    **os.environ,
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": os.pathsep.join(filter(None, [str(HELPERS), os.environ.get("PYTHONPATH")])),
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Open MPI otherwise spends a second on looking for fast networks, and two on ending a failed job.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
MPIEXEC = shutil.which("mpiexec", path=ENVIRONMENT["PATH"])


@contextmanager
def started(command, cwd=None, env=None):
    """A running process, which does not outlive the block."""
    with subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env={**ENVIRONMENT, **(env or {})},
        text=True,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                _end(process)


def _end(process):
    process.terminate()  # unlike a kill, this lets the launcher end its ranks
    try:
        return process.communicate(timeout=20)
    except subprocess.TimeoutExpired:
        process.kill()  # ranks that defer SIGTERM go when they lose their launcher
        return "", ""


def finish(process, timeout):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        out, err = _end(process)
        pytest.fail(f"no end after {timeout} s: {process.args}\n{out}\n{err}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(command, timeout=180, cwd=None, env=None):
    with started(command, cwd, env) as process:
        return finish(process, timeout)


def python_command(ranks, *arguments):
    launcher = [MPIEXEC, "-n", ranks] if isinstance(ranks, int) else ranks or []
    return [*launcher, sys.executable, *arguments]


def python(ranks, *arguments, timeout=180, cwd=None, env=None):
    """Run Python on so many `ranks`, or on those of `Hosts.mpiexec`, or for None without a launcher."""
    return run(python_command(ranks, *arguments), timeout, cwd, env)


def cli(ranks, *arguments, **options):
    return python(ranks, "-m", "pversus", *arguments, **options)


def on_ranks(ranks, function, *arguments, **options):
    """Call a test module's top-level function on every rank, and return the list of its results."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "home").write_text(str(Path(inspect.getfile(function)).parent))
        Path(folder, "call").write_bytes(pickle.dumps((function, arguments)))
        done = python(ranks, "-m", "mpi4py", HELPERS / "programs" / "call.py", folder, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        count = ranks if isinstance(ranks, int) else int(ranks[-1])
        return [pickle.loads(Path(folder, str(rank)).read_bytes()) for rank in range(count)]


def unavailable(reason):
    """Skip the test, except in CI, where everything is required."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@contextmanager
def required_hosts(count, **options):
    with ExitStack() as stack:
        try:
            hosts = stack.enter_context(private_hosts(count, **options))
        except NoHosts as error:
            unavailable(str(error))
        yield hosts

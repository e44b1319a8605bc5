"""A user's own script after `setup_logging()`, and the thread level that MPI is asked for."""

import pytest
from launch import python

SCRIPT = """
import sys
import pversus
from pversus.parallel import world

def earlier_hook(kind, error, trace):
    print(f"the earlier hook saw {{error!r}}", file=sys.stderr)
    if kind is KeyError:
        sys.exit(3)

sys.excepthook, world.PATIENCE = earlier_hook, {patience}
pversus.setup_logging()
pversus.setup_logging("debug")
assert "mpi4py.MPI" not in sys.modules

from mpi4py import MPI
if MPI.COMM_WORLD.rank in {ranks}:
    print("said before")
    raise {error}
MPI.COMM_WORLD.recv()
"""


def failed(ranks, failing, error, patience=20):
    done = python(ranks, "-c", SCRIPT.format(ranks=failing, error=error, patience=patience), timeout=30)
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("the earlier hook saw") == 1
    assert "said before" in done.stdout
    return done.stderr


@pytest.mark.parametrize("kind", ["ZeroDivisionError", "KeyError", "pversus.InputError"])
def test_an_exception_on_one_rank_ends_the_job(kind):
    report = failed(2, [1], f"{kind}('planted')", patience=0.2)
    assert f"uncaught {kind.removeprefix('pversus.')} on rank 1; ending the job" in report


@pytest.mark.parametrize("ranks, kind", [(3, "InputError"), (2, "Stopped"), (None, "RankFailure")])
def test_what_every_rank_raises_is_reported_once_and_nothing_is_aborted(ranks, kind):
    report = failed(ranks, [0, 1, 2], f"pversus.errors.{kind}('planted')")
    assert f"saw {kind}('planted')" in report
    assert "ending the job" not in report


@pytest.mark.parametrize(
    "start, level",
    [
        ("from pversus.cli import main; main(['find', '--data', 'absent.npy'])", "FUNNELED"),
        ("import pversus; pversus.setup_logging(); pversus.SphericalVoids", "MULTIPLE"),
    ],
)
def test_only_the_command_asks_for_funneled(tmp_path, start, level):
    check = f"from mpi4py import MPI; print(MPI.Query_thread() == MPI.THREAD_{level})"
    assert python(None, "-c", f"{start}; {check}", cwd=tmp_path).stdout == "True\n"

"""`pversus`, or with `script` a user's own program, with the fault that $FAULT describes."""

import json
import os
import re
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name

from mpi4py import MPI

import pversus
from pversus import cli, signals
from pversus.parallel.meter import Meter

fault, calls = json.loads(os.environ["FAULT"]), 0


def unlink_shared_memory():
    """MPICH leaves it behind when a job dies, and dozens of these jobs would fill a container's /dev/shm."""
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_shm\w+", Path("/proc/self/maps").read_text())):
            os.unlink(name)


def strike():
    global calls
    calls += 1
    if calls != fault["call"]:
        return
    if fault["action"] in ("raise", "kill"):
        unlink_shared_memory()
    if fault["action"] == "raise":
        raise ZeroDivisionError("the planted fault")
    if fault["action"] == "refuse":
        raise pversus.InputError("the planted refusal")
    if fault["action"] == "kill":
        print("the planted kill", file=sys.stderr, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)
    if not (marker := Path(fault["marker"])).exists():
        marker.touch()
        deadline = time.monotonic() + 60
        with signals.deferred() as received:
            while not received and time.monotonic() < deadline:
                time.sleep(0.01)


def plant(owner, name, when=lambda *args: True):
    original = getattr(owner, name)

    def faulty(*args, **kwargs):
        if when(*args):
            strike()
        return original(*args, **kwargs)

    setattr(owner, name, faulty)


if MPI.COMM_WORLD.rank == fault["rank"]:
    if ":" in fault["where"]:  # module:function, or module:Class.method
        module, _, path = fault["where"].partition(":")
        owner, _, name = path.rpartition(".")
        plant(resolve_name(f"{module}:{owner}"), name)
    else:
        plant(Meter, "phase", lambda meter, name: name == fault["where"])

if sys.argv[1] != "script":
    sys.exit(cli.main())

from small_job import BOXSIZE, NMESH, RADII  # noqa: E402

data, output = sys.argv[2:]
finder = pversus.SphericalVoids(data, boxsize=BOXSIZE, nmesh=NMESH)
finder.run_voidfinding(RADII, config_space_resizing=True, checkpoint="run.checkpoint")
finder.save(output, membership=True, overwrite=True)
MPI.COMM_WORLD.Barrier()

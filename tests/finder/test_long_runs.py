"""What only big or long jobs meet: split messages, and many finders in one process."""

import gc
import os
import threading
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from launch import TESTS, on_ranks, python
from mpi4py import MPI
from small_job import BOXSIZE, NMESH, RADII, contents, save_tracers, tracers

from pversus import SphericalVoids
from pversus.fft import lines
from pversus.parallel import team as messaging
from pversus.parallel.shared import SHARING


def whole_run(data, folder, limit):
    messaging.MESSAGE_LIMIT = limit
    finder = SphericalVoids(data, boxsize=BOXSIZE, nmesh=NMESH)
    messages = {name: cost.messages for name, cost in finder._team.meter.costs.items()}
    for _ in range(2):  # the second resumes, which scatters the spheres
        finder.run_voidfinding(RADII, config_space_resizing=True, checkpoint=folder / f"{limit}.checkpoint")
        messages = {name: cost.messages for name, cost in finder._team.meter.costs.items()} | messages
    finder.save(folder / f"{limit}.h5", membership=True)
    return messages


def test_a_run_with_every_message_split_gives_the_same_bits(tmp_path):
    data = save_tracers(tmp_path / "tracers.npy")
    whole, split = (
        on_ranks(3, whole_run, data, tmp_path, limit, env={SHARING: "0"})[1] for limit in (2**30, 200)
    )
    assert contents(tmp_path / "200.h5") == contents(tmp_path / f"{2**30}.h5")
    for phase in ("assignment", "transpose", "selection", "checkpoint", "merging", "aggregation"):
        assert split[phase] > whole[phase], phase


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def tasks_once_ended(workers):
    """Not `Thread.join`, which returns while the system still lists the thread."""
    deadline = time.monotonic() + 5
    while (tasks := set(map(int, os.listdir("/proc/self/task")))) & workers and time.monotonic() < deadline:
        time.sleep(0.01)
    return len(tasks)


def make_and_drop(folder):
    world, points, plans, plan = MPI.COMM_WORLD, tracers(), [], lines.fftw_plan

    def watched(tile, wisdom):
        made = plan(tile, wisdom)

        def holder():
            return made()

        plans.append(weakref.ref(holder))
        return holder

    def use(turn):
        """The Fortran handle of a communicator is its place in MPI's table, which grows if any leak."""
        comm = world.Dup() if turn % 2 else world
        finder = SphericalVoids(points, boxsize=BOXSIZE, nmesh=(64, 68, 64), comm=comm, threads=2)  # 68: FFTW
        finder.run_voidfinding(RADII[:2], checkpoint=folder / f"{turn}.checkpoint")
        finder.save(folder / "voids.h5", overwrite=True)
        assert finder.cell_membership.any() and finder.delta.any()
        handle, mesh = finder._team.comm.py2f(), weakref.ref(finder._field.spectrum.base)
        workers.update(each.native_id for each in threading.enumerate() if each.name.startswith("pversus"))
        del finder
        assert mesh() is None
        if turn % 2:
            comm.Free()
        return handle

    lines.fftw_plan = watched
    gc.disable()  # a mesh that waits for the collector is a leak too: the next one needs its room
    handles, workers, states = set(), set(), []
    for turn in range(25):
        handles.add(use(turn))
        if turn in (4, 24):
            tasks = tasks_once_ended(workers)
            states.append((resident_bytes(), tasks, len(os.listdir("/proc/self/fd"))))
    return states, len(handles), len(plans), sum(made() is not None for made in plans)


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="reads Linux's /proc")
def test_finders_made_and_dropped_in_a_loop_leak_nothing(tmp_path):
    for (early, late), communicators, plans, plans_alive in on_ranks(2, make_and_drop, tmp_path):
        assert late[0] - early[0] < 4 * 2**20  # the meshes of twenty finders are 25 MiB a rank
        assert late[1:] == early[1:]  # threads and open files
        assert communicators <= 3
        assert plans >= 25
        assert plans_alive == 0


def test_the_example_of_many_mocks(tmp_path):
    mocks = [save_tracers(tmp_path / f"mock{seed}.npy", seed) for seed in range(3)]
    np.save(tmp_path / "empty.npy", np.empty((0, 3)))
    example = TESTS.parent / "examples" / "many_mocks.py"
    arguments = example, "--boxsize", BOXSIZE, "--cellsize", 6, "--ranks-per-mock", 2
    done = python(4, *arguments, "empty.npy", *mocks, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("empty.npy skipped") == 1
    for mock in mocks:
        alone = SphericalVoids(mock, boxsize=BOXSIZE, cellsize=6, comm=MPI.COMM_SELF)
        alone.run_voidfinding()
        alone.save(tmp_path / "alone.h5", overwrite=True)
        assert contents(tmp_path / "voids" / f"{mock.stem}.h5") == contents(tmp_path / "alone.h5")
    again = python(2, *arguments, *mocks, cwd=tmp_path)
    assert (again.returncode, again.stdout) == (0, "")

"""The templates in slurm/, and pversus under srun, on a real Slurm of three nodes."""

import os
import re
import shlex
import sys

import h5py
import pytest
from cluster import commands, private_slurm
from hosts import LOGIN
from launch import MPIEXEC, TESTS, cli, finish, started
from mpi4py import MPI
from small_job import (
    BOX,
    BOXSIZE,
    FAULTY,
    NEXT_RADIUS,
    NMESH,
    RADII,
    SEARCH,
    contents,
    fault,
    pause,
    save_survey,
    save_tracers,
    wait_until,
)

from pversus import SphericalVoids, load

TEMPLATES = TESTS.parent / "slurm"
OPEN_MPI = MPI.get_vendor()[0] == "Open MPI"
TWO_RANKS = "--nodes=2", "--ntasks-per-node=1", "--cpus-per-task=1"


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with private_slurm(tmp_path_factory.mktemp("slurm"), 3, "pmix" if OPEN_MPI else "pmi2") as cluster:
        yield cluster


def plain_run(folder, *arguments):
    done = cli(None, "find", *arguments, "-o", "plain.h5", "--overwrite", cwd=folder)
    assert done.returncode == 0, done.stderr
    return contents(folder / "plain.h5")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return save_tracers(tmp_path_factory.mktemp("data") / "tracers.npy")


@pytest.fixture(scope="module")
def expected(data):
    return plain_run(data.parent, "--data", data, *BOX)


def log(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))


def complete(slurm, folder, *arguments, **options):
    records = slurm.wait(slurm.submit(*arguments, cwd=folder, **options))
    assert {record["JobState"] for record in records} == {"COMPLETED"}, log(folder)


def layout_of(path):
    settings = load(path).settings
    return settings["ranks"], settings["threads"]


def faulty_pversus(folder):
    return commands(folder, pversus=f'exec {shlex.join([sys.executable, str(FAULTY)])} "$@"')


def test_only_the_tester_can_use_this_slurm(slurm):
    hosts, machine = slurm.hosts, os.readlink("/proc/self/ns/net")
    for host in LOGIN, *hosts.names:
        assert hosts.shell(host, "readlink /proc/self/ns/net").strip() != machine
        assert [route.split()[0] for route in hosts.shell(host, "ip route").splitlines()] == ["10.77.0.0/24"]
    assert slurm.folder.stat().st_mode & 0o077 == 0  # the key and munge's socket are in it
    settings = dict(re.findall(r"(\w+) += (\S+)", slurm.ask("scontrol", "show", "config")))
    assert (settings["AuthType"], settings["CredType"]) == ("auth/munge", "cred/munge")


def test_box(slurm, data, expected, tmp_path):
    layout = "--nodes=2", "--ntasks-per-node=2", "--cpus-per-task=2"
    complete(slurm, tmp_path, *layout, TEMPLATES / "box.sh", "--data", data, *BOX)
    assert contents(tmp_path / "voids.h5") == expected
    assert layout_of(tmp_path / "voids.h5") == (4, 2)


def test_survey(slurm, tmp_path):
    (galaxies, randoms), settings = save_survey(tmp_path), ["--cellsize", 6, *SEARCH]
    complete(slurm, tmp_path, *TWO_RANKS, TEMPLATES / "survey.sh", galaxies, "rand*.npy", *settings)
    expected = plain_run(tmp_path, "--data", galaxies, "--random", randoms, *settings)
    assert contents(tmp_path / "voids.h5") == expected
    assert layout_of(tmp_path / "voids.h5") == (2, 1)


def test_array(slurm, data, expected, tmp_path):
    other = save_tracers(tmp_path / "other mock.npy", seed=2)
    (tmp_path / "mocks.txt").write_text(f"{data}\n{other}\n{data}\n")
    (tmp_path / "voids").mkdir()
    (tmp_path / "voids/3.h5").write_text("finished before")
    complete(slurm, tmp_path, *TWO_RANKS, "--array=1-3", TEMPLATES / "array.sh", "mocks.txt", *BOX)
    assert contents(tmp_path / "voids/1.h5") == expected
    assert contents(tmp_path / "voids/2.h5") == plain_run(tmp_path, "--data", other, *BOX) != expected
    assert (tmp_path / "voids/3.h5").read_text() == "finished before"


def test_batch(slurm, tmp_path):
    mocks = [save_tracers(tmp_path / f"mock_{seed}.npy", seed) for seed in (1, 2, 3)]
    complete(
        slurm, tmp_path, *TWO_RANKS, TEMPLATES / "batch.sh", "--data", "mock_*.npy", *BOX, "-o", "all.h5"
    )
    with h5py.File(tmp_path / "all.h5") as file:
        for mock, counts in zip(mocks, file["counts"], strict=True):
            finder = SphericalVoids(mock, boxsize=BOXSIZE, nmesh=NMESH, comm=MPI.COMM_SELF)
            finder.run_voidfinding(RADII)
            assert counts.tolist() == finder.counts.tolist()


def submit_resumable(slurm, folder, data, planted):
    folder.mkdir(exist_ok=True)
    arguments = *TWO_RANKS, TEMPLATES / "requeue.sh", "--data", data, *BOX
    return slurm.submit(*arguments, cwd=folder, env=faulty_pversus(folder) | planted)


def assert_resumed(slurm, job, folder, expected, after):
    (record,) = slurm.wait(job)
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1"), log(folder)
    assert re.search(f"Resuming from pversus-{job}.checkpoint after {after} of 4 radii", log(folder))
    assert contents(folder / "voids.h5") == expected
    assert not list(folder.glob("*.checkpoint"))


def test_requeue(slurm, data, expected, tmp_path):
    """Side by side, since each waits for some seconds in the queue."""
    warned, killed, marker = tmp_path / "warned", tmp_path / "killed", tmp_path / "paused"
    first = submit_resumable(slurm, warned, data, pause(marker))
    # Rank 1 is all that the job runs on its second node.
    second = submit_resumable(slurm, killed, data, fault(NEXT_RADIUS, "kill", rank=1, call=3))
    wait_until(marker.exists, lambda: log(warned))
    slurm.ask("scancel", "--batch", "--signal=USR1", first)  # as --signal=B:USR1 does, without the wait
    assert_resumed(slurm, first, warned, expected, after=2)
    assert "stopped by a signal after 2 of 4 radii" in log(warned)
    assert_resumed(slurm, second, killed, expected, after=2)
    assert "the planted kill" in log(killed)


def test_a_node_crashes_in_the_search(slurm, data, expected, tmp_path):
    job = submit_resumable(slurm, tmp_path, data, pause(marker := tmp_path / "paused"))
    wait_until(marker.exists, lambda: log(tmp_path))
    second = slurm.ask("scontrol", "show", "hostnames", slurm.records(job)[0]["NodeList"]).split()[-1]
    with slurm.crashed(second):
        assert_resumed(slurm, job, tmp_path, expected, after="[12]")  # rank 0 may see the radius out
    slurm.wait_until_idle()


def test_what_is_not_requeued(slurm, data, tmp_path):
    bad, broken, cancelled = (tmp_path / name for name in ("bad", "broken", "cancelled"))
    jobs = [
        submit_resumable(slurm, bad, "absent.npy", fault("output", "raise")),
        submit_resumable(slurm, broken, data, fault(NEXT_RADIUS, "kill")),  # before any progress
        submit_resumable(slurm, cancelled, data, pause(marker := tmp_path / "paused")),
    ]
    wait_until(marker.exists, lambda: log(cancelled))
    slurm.ask("scancel", jobs[2])
    records = [slurm.wait(job)[0] for job in jobs]
    assert [record["JobState"] for record in records] == ["FAILED", "FAILED", "CANCELLED"]
    assert [record["Restarts"] for record in records] == ["0"] * 3
    assert records[0]["ExitCode"] == "2:0"
    assert log(bad).count("pversus: error") == 1
    assert "the planted kill" in log(broken)
    assert not list(tmp_path.glob("*/voids.h5"))


def test_the_job_that_plan_writes(slurm, data, expected, tmp_path):
    machine = "--node-cores", 4, "--node-memory", "2G", "--threads", 2
    assert cli(None, "plan", *BOX, *machine, "--job", "job.sh", cwd=tmp_path).returncode == 0
    complete(slurm, tmp_path, "job.sh", "--data", data)
    assert contents(tmp_path / "voids.h5") == expected
    assert layout_of(tmp_path / "voids.h5") == (2, 2)


def test_a_killed_rank_ends_the_job(slurm, data, tmp_path):
    env = faulty_pversus(tmp_path) | fault("selection", "kill")
    job = slurm.submit(*TWO_RANKS, TEMPLATES / "box.sh", "--data", data, *BOX, cwd=tmp_path, env=env)
    (record,) = slurm.wait(job, 30)
    assert record["JobState"] == "FAILED"
    assert "the planted kill" in log(tmp_path)
    assert not (tmp_path / "voids.h5").exists()


@pytest.mark.parametrize("name", ["USR1", "TERM"])
def test_a_signal_from_slurm_stops_the_step(slurm, data, tmp_path, name):
    marker = tmp_path / "paused"
    srun = [
        *slurm.hosts.on(),
        "srun",
        "--kill-on-bad-exit",
        *TWO_RANKS,
        "--job-name",
        name,
        sys.executable,
        FAULTY,
    ]
    command = [*srun, "find", "--data", data, *BOX, "--checkpoint", "run.checkpoint"]
    with started(command, tmp_path, slurm.env | pause(marker)) as process:
        wait_until(marker.exists, "the second radius")
        job = slurm.ask("squeue", "--noheader", "--name", name, "--format=%i")
        slurm.ask("scancel", f"--signal={name}", f"{job}.0")
        done = finish(process, 30)
    assert done.returncode == 75, done.stderr
    assert done.stderr.count("stopped by a signal after 2 of 4 radii") == 1


@pytest.mark.skipif(OPEN_MPI, reason="Open MPI itself refuses to start under srun --mpi=none")
def test_tasks_that_srun_did_not_connect(slurm, data, tmp_path):
    find = "srun", "--mpi=none", *TWO_RANKS, "pversus", "find", "--data", data, *BOX
    done = slurm.run(*find, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("srun started 2 tasks, but MPI sees only one") == 1
    assert not os.listdir(tmp_path)
    done = slurm.run(*find, "--dryrun", cwd=tmp_path, env={"PVERSUS_INDEPENDENT_TASKS": "1"})
    assert done.returncode == 0
    assert done.stderr.count("Found") == 2


def test_serial_runs_and_mpiexec_inside_an_allocation(slurm, data, expected, tmp_path):
    find = shlex.join(map(str, ["pversus", "find", "--data", data, *BOX]))
    script = f"{find} -o serial.h5 && {MPIEXEC} -n 2 {find} -o mpiexec.h5"
    # As when submitted from `srun --pty`. Open MPI itself refuses to start alone with these.
    inherited = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    complete(slurm, tmp_path, *TWO_RANKS, "--wrap", script, env={} if OPEN_MPI else inherited)
    slurm.ask("salloc", "-n", 2, "sh", "-c", f"{find} -o salloc.h5", cwd=tmp_path)
    for name, ranks in (("serial.h5", 1), ("mpiexec.h5", 2), ("salloc.h5", 1)):
        assert contents(tmp_path / name) == expected
        assert layout_of(tmp_path / name)[0] == ranks


def test_doctor(slurm, tmp_path):
    report = slurm.ask("srun", *TWO_RANKS, "pversus", "doctor", cwd=tmp_path)
    assert "Slurm's srun, in Slurm job" in report
    assert report.count("passed") == 4

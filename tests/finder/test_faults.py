"""Whatever goes wrong on one rank, the job ends soon and non-zero, and earlier results stay as they were."""

import os
import shlex
import shutil

import numpy as np
import pytest
from launch import cli, python, python_command, run
from small_job import BOX, FAULTY, NEXT_RADIUS, contents, fault, save_survey, save_tracers

LIMIT = 30
EARLIER = b"an earlier result"

PHASES = [
    *("assignment", "planning", "forward transform", "transpose", "smoothing", "selection"),
    *("checkpoint", "merging", "aggregation", "resizing", "output"),
]
# In these the ranks agree on failure, instead of one aborting.
READING = "pversus.data.tracers:_reduce_rows"
KERNELS = [f"pversus.fft.passes:SlabPasses.{method}" for method in ("_over_planes", "scan")]
WRITING = "pversus.output.writing:_write_at"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return save_tracers(tmp_path_factory.mktemp("data") / "tracers.npy")


def find(data, *more):
    return ["find", "--data", data, *BOX, "-o", "voids.h5", "--overwrite", "--membership", *more]


def assert_failed_cleanly(done, folder, sign):
    assert done.returncode not in (0, 2, 75), done.stderr
    assert sign in done.stderr
    assert (folder / "voids.h5").read_bytes() == EARLIER


@pytest.mark.parametrize("program", ["command", "script"])
@pytest.mark.parametrize("where", [*PHASES, READING, *KERNELS, WRITING])
def test_a_rank_raises(data, tmp_path, program, where):
    (tmp_path / "voids.h5").write_bytes(EARLIER)
    command = find(data, "--cs-resizing", "--checkpoint", "run.checkpoint")
    arguments = command if program == "command" else ["script", data, "voids.h5"]
    done = python(2, FAULTY, *arguments, cwd=tmp_path, env=fault(where, "raise"), timeout=LIMIT)
    assert_failed_cleanly(done, tmp_path, "the planted fault")
    others = set(os.listdir(tmp_path)) - {"voids.h5", "run.checkpoint"}
    # A rank that aborts can catch rank 0 with a temporary file open. Ranks that agree remove it.
    assert all(name.startswith(".part-") and where in PHASES for name in others)
    if program == "command":
        assert done.stderr.count("Traceback") == 1


def test_rank_0_raises_while_the_others_wait_for_it(data, tmp_path):
    (tmp_path / "voids.h5").write_bytes(EARLIER)
    done = python(3, FAULTY, *find(data), cwd=tmp_path, env=fault(WRITING, "raise", rank=0), timeout=LIMIT)
    assert_failed_cleanly(done, tmp_path, "the planted fault")
    assert os.listdir(tmp_path) == ["voids.h5"]


@pytest.mark.parametrize("where", ["mask", "reconstruction"])
def test_a_rank_raises_in_a_survey(tmp_path, where):
    galaxies, randoms = save_survey(tmp_path)
    (tmp_path / "voids.h5").write_bytes(EARLIER)
    arguments = [
        "find",
        "--data",
        galaxies,
        "--random",
        randoms,
        "--cellsize",
        8,
        "--radii",
        20,
        "--overwrite",
    ]
    arguments += ["--reconstruct", "rsd", "--recon-args", "{'f': 0.5, 'bias': 2}"]
    done = python(2, FAULTY, *arguments, cwd=tmp_path, env=fault(where, "raise"), timeout=LIMIT)
    assert_failed_cleanly(done, tmp_path, "the planted fault")


def test_bad_input_on_one_rank_is_one_message(data, tmp_path):
    done = python(3, FAULTY, *find(data), cwd=tmp_path, env=fault(READING, "refuse"), timeout=LIMIT)
    assert done.returncode == 2
    assert done.stderr.count("the planted refusal") == 1
    assert "Traceback" not in done.stderr
    assert not os.listdir(tmp_path)


def test_a_rank_is_killed_in_the_search_and_the_job_resumes(data, tmp_path):
    (tmp_path / "voids.h5").write_bytes(EARLIER)
    arguments = find(data, "--checkpoint", "run.checkpoint")
    kill = fault(NEXT_RADIUS, "kill", call=3)
    done = python(2, FAULTY, *arguments, cwd=tmp_path, env=kill, timeout=LIMIT)
    assert_failed_cleanly(done, tmp_path, "the planted kill")
    assert "after 2 of 4 radii" in cli(3, *arguments, cwd=tmp_path).stderr
    resumed = contents(tmp_path / "voids.h5")
    assert cli(None, *find(data), cwd=tmp_path).returncode == 0
    assert resumed == contents(tmp_path / "voids.h5")


@pytest.mark.parametrize("rank, earlier", [(0, True), (1, True), (1, False)])
def test_a_rank_is_killed_while_writing(data, tmp_path, rank, earlier):
    if earlier:
        (tmp_path / "voids.h5").write_bytes(EARLIER)
    done = python(2, FAULTY, *find(data), cwd=tmp_path, env=fault(WRITING, "kill", rank, 5), timeout=LIMIT)
    if earlier:
        assert_failed_cleanly(done, tmp_path, "the planted kill")
    assert done.returncode != 0
    assert [name for name in os.listdir(tmp_path) if not name.startswith(".part-")] == ["voids.h5"] * earlier


@pytest.mark.parametrize(
    "kibibytes, victim", [(8, "run.checkpoint"), (64, "voids.h5")], ids=["checkpoint", "membership"]
)
def test_the_disk_is_full(data, tmp_path, kibibytes, victim):
    """A real one: a tiny file system, mounted where only this job sees it."""
    disk = tmp_path / "disk"
    disk.mkdir()
    private = ["unshare", "--mount", *["--map-root-user"] * bool(os.geteuid()), "sh", "-c"]
    mount = f"mount -t tmpfs -o size={kibibytes}k tmpfs disk"
    if not shutil.which("unshare") or run([*private, mount], cwd=tmp_path).returncode:
        pytest.skip("this machine does not allow a private mount")
    command = python_command(2, "-m", "pversus", *find(data, "--checkpoint", "run.checkpoint"))
    job = shlex.join(map(str, command))
    script = (
        f"{mount}; cd disk; printf '{EARLIER.decode()}' >voids.h5; {job}; s=$?; cp -r . ../after; exit $s"
    )
    done = run([*private, script], cwd=tmp_path, timeout=LIMIT)
    assert_failed_cleanly(done, tmp_path / "after", f"No space left on device: {victim}")
    assert done.stderr.count("No space left") == 1
    assert "Traceback" not in done.stderr
    kept = {"voids.h5"} if victim == "run.checkpoint" else {"voids.h5", "run.checkpoint"}
    assert set(os.listdir(tmp_path / "after")) == kept


@pytest.mark.parametrize("source", ["tracers", "mesh"])
def test_a_mesh_that_cannot_fit_is_refused(data, tmp_path, source):
    if source == "tracers":  # 60 PB
        arguments, env = ["--data", data, "--nmesh", 200_000], {}
    else:  # fits once, but not for both ranks
        np.save(tmp_path / "mesh.npy", np.zeros((64, 64, 64), np.float32))
        arguments, env = ["--mesh", "mesh.npy"], {"PVERSUS_NODE_MEMORY": "2M"}
    done = cli(2, "find", *arguments, "--boxsize", 240, cwd=tmp_path, env=env, timeout=LIMIT)
    assert done.returncode == 2
    assert done.stderr.count("not enough memory") == 1
    assert "the 2 rank(s) on" in done.stderr

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
from cases import assert_same, clustered_tracers, outcome
from launch import ENVIRONMENT, cli

from pversus import InputError, SphericalVoids, load
from pversus.cli import values

TRACERS = clustered_tracers()
FIND = "find", "--data", "tracers.npy", "--boxsize", 100, "--cellsize", 2, "--radii", "7:11:2"


@pytest.fixture
def folder(tmp_path):
    np.save(tmp_path / "tracers.npy", TRACERS)
    return tmp_path


def expected(**search):
    finder = SphericalVoids(TRACERS, boxsize=100, cellsize=2)
    finder.run_voidfinding([7, 9, 11], **search)
    return finder


def test_find_then_info(folder):
    done = cli(3, *FIND, "-o", "out.h5", "--membership", "--catalogue", "out.csv", cwd=folder)
    assert done.returncode == 0, done.stderr
    finder = expected()
    assert_same(outcome(load(folder / "out.h5")), outcome(finder))
    table = np.loadtxt(folder / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table, np.c_[finder.id, finder.position, finder.radius])
    assert done.stderr.count("Radius 9 (2/3)") == 1 and "\r" not in done.stderr
    assert done.stdout.count(f" {len(finder.id)}, from") == 1
    info = cli(2, "info", "out.h5", cwd=folder).stdout
    assert info.count("3 rank(s)") == 1 and "tracers.npy" in info and f" {len(finder.id)}, from" in info
    assert "20,000" in cli(None, "info", "tracers.npy", cwd=folder).stdout


def test_the_flags_and_files_of_versus(folder):
    radii = "--radii", "{'start':", "7,", "'stop': 12, 'step': 2}"
    search = *radii, "--void_delta", -0.6, "--void_overlap", "0.3", "--void_merge", "True", "--smoothing", 4
    done = cli(2, *FIND[:-2], *search, "--save_fn", "output/run", "--mesh", "mesh.h5", cwd=folder)
    assert done.returncode == 0, done.stderr
    finder = expected(void_delta=-0.6, void_overlap=0.3, void_merge=True)
    voids, vsf, membership = (
        np.load(folder / f"output/run_{name}.npy") for name in ("voids", "vsf", "membership")
    )
    np.testing.assert_array_equal(voids, np.c_[finder.id, finder.position, finder.radius])
    np.testing.assert_array_equal(vsf, finder.size_function)
    np.testing.assert_array_equal(membership, finder.cell_membership)

    before = sorted(folder.iterdir())
    dry = cli(3, "find", "--mesh", "mesh.h5", *search, "--dryrun", cwd=folder)
    assert f" {len(finder.id)}, from" in dry.stdout and sorted(folder.iterdir()) == before


def test_a_result_is_replaced_only_when_asked(folder):
    (folder / "voids.h5").write_text("precious")
    refused = cli(2, *FIND, cwd=folder)
    assert refused.returncode == 2 and "--overwrite" in refused.stderr and "Reading" not in refused.stderr
    assert (folder / "voids.h5").read_text() == "precious"
    assert cli(2, *FIND, "--overwrite", cwd=folder).returncode == 0
    assert len(load(folder / "voids.h5").id)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["-o", "nowhere/voids.h5"], "does not exist"),
        (["-o", "tracers.npy", "--overwrite"], "also an input"),
        (["-o", "voids.csv", "--membership"], "cannot hold the membership"),
        (["--radii", "60"], "under half the shortest side"),
        (["--radii", "{'start': open('executed', 'w')}"], "dictionary of plain values"),
        (["--void-merge", "maybe"], "true, false or a fraction"),
        (["--data", "absent.npy"], "absent.npy"),
    ],
)
def test_bad_input_is_one_message_and_status_2(folder, arguments, message):
    done = cli(3, *FIND, *arguments, cwd=folder)
    assert done.returncode == 2
    assert (
        done.stderr.count("pversus: error:") == 1
        and message in done.stderr
        and "Traceback" not in done.stderr
    )
    assert os.listdir(folder) == ["tracers.npy"]


@pytest.mark.parametrize(
    "words, radii",
    [
        (["25", "27.5"], [25, 27.5]),
        (["25,27"], [25, 27]),
        (["25:29:2", "40"], [25, 27, 29, 40]),
        (["29:24:2"], [29, 27, 25]),
        (["1:1.3:0.1"], [1, 1.1, 1.2, 1.3]),
        (["{'start': 20, 'stop': 26, 'step': 2}"], [20, 22, 24]),
        (["{'start': 20, 'stop': 26, 'num': 3}"], [20, 23, 26]),
    ],
)
def test_radii(words, radii):
    assert values.radii(words) == radii


@pytest.mark.parametrize("word", ["1:2", "1:2:0", "1:1e9:1", "a", "{'start': 1}", "{1}", "1:inf:1"])
def test_bad_radii(word):
    with pytest.raises(InputError, match="--radii"):
        values.radii([word])


def test_progress_is_a_bar_on_a_terminal(folder):
    import termios

    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100)) if hasattr(termios, "tcsetwinsize") else None
    command = [sys.executable, "-m", "pversus", *map(str, FIND)]
    subprocess.run(command, cwd=folder, env=ENVIRONMENT, stderr=terminal, check=True, timeout=120)
    shown = os.read(reader, 2**16).decode()
    os.close(reader), os.close(terminal)
    assert "3/3 radii" in shown and "spheres so far" not in shown


def test_demo(tmp_path):
    done = cli(2, "demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "pversus-demo/demo_voids.h5" in done.stdout
    assert len(load(tmp_path / "pversus-demo" / "demo_voids.h5").id) > 100
    assert (tmp_path / "pversus-demo" / "demo_slice.png").read_bytes().startswith(b"\x89PNG")


def test_bench_makes_one_workload_on_any_ranks():
    alone, parallel = (json.loads(cli(ranks, "bench", "--nmesh", 96, "--json").stdout) for ranks in (None, 3))
    assert alone["voids"] == parallel["voids"] > 10 and alone["tracers"] == parallel["tracers"]
    assert len(parallel["peak_bytes"]) == 3 and parallel["phases"]["selection"]["rounds"] > 0
    # One forward and 19 inverse transforms, each of which sends two thirds of a third of the spectrum.
    spectrum = 96 * 96 * 56 * 8
    assert parallel["phases"]["transpose"]["bytes"] == pytest.approx(20 * spectrum * 2 / 9, rel=0.05)
    assert "bytes a cell" in cli(2, "bench", "--nmesh", 48, "--radii", 25).stdout

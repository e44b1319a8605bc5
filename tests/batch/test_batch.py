"""`run_batch` and `pversus batch`."""

import errno
import gc
import os
import shutil
import signal
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from launch import TESTS, on_ranks, python
from mpi4py import MPI

import pversus
from pversus import InputError, SphericalVoids, run_batch
from pversus.batch.measuring import Measurer
from pversus.batch.tickets import Tickets
from pversus.cli import main
from pversus.output.batch import describe_batch, is_batch

SIDE, RADII, EDGES = 96, [9, 11, 13], [6, 14, 22, 30]
SETTINGS = {"boxsize": SIDE, "radii": RADII, "void_delta": -0.6, "s_edges": EDGES, "nmu": 10}
FLAGS = ["--boxsize", "96", "--radii", "9:13:2", "--void-delta", "-0.6", "--s-edges", "6:30:8", "--nmu", "10"]
POLES = "monopole", "quadrupole", "hexadecapole"
MOCKS = [f"mocks/m{number}.npy" for number in range(12)]


@pytest.fixture(autouse=True)
def mocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("mocks")
    for seed, path in enumerate(MOCKS):
        np.save(path, np.random.RandomState(seed).uniform(0, SIDE, (1500, 3)))


@pytest.fixture
def searched(monkeypatch):
    """The files that this process has searched."""
    files, measure = [], Measurer.measure
    monkeypatch.setattr(
        Measurer, "measure", lambda self, mock, **how: files.append(mock.name) or measure(self, mock, **how)
    )
    return files


def batch(data=MOCKS[:3], output="out.h5", **changes):
    return run_batch(data, output, **{**SETTINGS, **changes})


def plain_run(path, void_delta=-0.6, **options):
    finder = SphericalVoids(path, **{"boxsize": SIDE, **options})
    finder.run_voidfinding(RADII, void_delta)
    return finder, finder.correlation(EDGES, nmu=10, los=options.get("los"), jackknife=0)


def as_victor_reads(path):
    with h5py.File(path) as file:
        return {key: file[key][:] for key in file}


def assert_same(one, other):
    assert one.keys() == other.keys()
    for name in one:
        np.testing.assert_array_equal(one[name], other[name], name)


def test_the_command_gives_each_mock_its_plain_run_and_all_their_covariance(capsys):
    assert main(["batch", "--data", "mocks/*.npy", *FLAGS, "--catalogues", "voids"]) == 0
    file, said = as_victor_reads("mocks.h5"), capsys.readouterr().err
    assert [name.decode() for name in file["name"]] == MOCKS
    for row in 0, 11:
        finder, xi = plain_run(MOCKS[row])
        assert finder.counts.sum() > 5
        expected = {"counts": finder.counts, "dn_dlnr": finder.size_function[1], "volume": finder.volume}
        expected |= zip(POLES, xi.multipoles, strict=True)
        assert_same({name: file[name][row] for name in expected}, expected)
        assert np.array_equal(pversus.load(f"voids/m{row}.h5").position, finder.position)
    assert np.array_equal(file["s"], xi.s) and np.array_equal(file["input_radii"], finder.input_radii)
    for name, parts in ("covmat", POLES), ("joint_covmat", ("counts", *POLES)):
        np.testing.assert_allclose(file[name], np.cov(np.hstack([file[part] for part in parts]).T), 1e-10)
    assert (file["hartlap"], file["joint_hartlap"]) == ([(12 - 9 - 2) / 11], [0])
    assert "12 mocks are too few for the inverse of joint_covmat" in said
    assert said.count(" voids in ") == 12 and "Mock 12 of 12" in said and "Radius" not in said
    assert said.count("shot noise") == 1 and all(b"shot noise" in text for text in file["warnings"])
    assert sorted(os.listdir()) == ["mocks", "mocks.h5", "voids"]


def test_bad_mocks_are_reported_and_tried_again_alone(searched, capsys):
    good = np.load(MOCKS[1])
    np.save(MOCKS[1], good * np.nan)
    command = ["batch", "--data", *MOCKS[:3], "absent.npy", *FLAGS]
    assert main(command) == 2
    said, file = capsys.readouterr().err, as_victor_reads("mocks.h5")
    assert "2 of 4 mocks failed" in said and "absent.npy: no such file" in said
    lines = describe_batch("mocks.h5")
    assert ("mocks", "2 measured, of 4") in lines and ("failed", "absent.npy: no such file") in lines
    assert is_batch("mocks.h5") and not is_batch(TESTS / "data" / "result-v1.h5")
    assert file["ok"].tolist() == [True, False, True, False] and b"finite" in file["error"][1]
    assert np.isnan(file["monopole"][1]).all() and (file["counts"][1] == -1).all()
    np.testing.assert_allclose(file["covmat"], np.cov(np.hstack([file[p][[0, 2]] for p in POLES]).T), 1e-10)

    for path in MOCKS[1], "absent.npy":
        np.save(path, good)
    searched.clear()
    assert main(command) == 0 and searched == [MOCKS[1], "absent.npy"]
    batch([*MOCKS[:3], "absent.npy"])
    assert_same(as_victor_reads("mocks.h5"), as_victor_reads("out.h5"))


def test_a_table_gives_mocks_their_own_settings():
    Path("a.csv").write_text(
        f'file, void-delta, boxsize, name\n{MOCKS[0]}, -0.5,,first\n{MOCKS[1]},,"96,96,100",\n'
    )
    Path("b.txt").write_text(
        f"# Two thresholds\n# file void_delta\n{MOCKS[0]} -0.5\n{MOCKS[0]} -\n{MOCKS[1]} -\n"
    )
    a, b = batch(None, "a.h5", table="a.csv"), batch(MOCKS[0], "b.h5", table="b.txt")
    assert a["name"].tolist() == ["first", MOCKS[1]] and a["volume"].tolist() == [96**3, 96 * 96 * 100]
    assert b["name"].tolist() == [f"{MOCKS[0]} void_delta=-0.5", MOCKS[0]]
    shallow, deep = (plain_run(MOCKS[0], threshold)[0].counts for threshold in (-0.5, -0.6))
    assert (
        np.array_equal([a["counts"][0], *b["counts"]], [shallow, shallow, deep]) and (shallow != deep).any()
    )


def test_each_mock_is_distorted_and_correlated_along_its_own_line_of_sight():
    np.save("velocities.npy", np.random.default_rng(0).normal(0, 300, (1500, 3)))
    Path("t.txt").write_text(f"file los q_par\n{MOCKS[0]} x 1.1\n{MOCKS[0]} z -\n")
    moved = {"rsd": True, "redshift": 0.5, "data_velocities": "velocities.npy"}
    found = batch(None, table="t.txt", **moved)
    assert found["ok"].tolist() == [True, True]
    for row, own in enumerate([{"los": "x", "q_par": 1.1}, {"los": "z"}]):
        assert np.array_equal(found["quadrupole"][row], plain_run(MOCKS[0], **moved, **own)[1].multipoles[1])


def test_boxes_in_real_space_are_paired_with_their_tracers_in_redshift_space(searched, capsys):
    rng = np.random.default_rng(0)
    np.save("velocities.npy", velocities := rng.normal(0, 300, (1500, 3)))
    np.save("weights.npy", rng.uniform(0.5, 1.5, 1500))
    Path("t.txt").write_text(f"file los pair_weights\n{MOCKS[0]} x -\n{MOCKS[1]} - weights.npy\n")
    moved = {"redshift": 0.5, "data_velocities": "velocities.npy", "omega_m": 0.25, "w0": -0.9, "wa": 0.1}
    flags = [word for name, value in moved.items() for word in (f"--{name}", str(value))]
    assert main(["batch", "--table", "t.txt", *FLAGS, "--pair-rsd", *flags, "-o", "out.h5"]) == 0
    assert "not used" not in capsys.readouterr().err

    def again(**changes):
        return batch(None, **{"table": "t.txt", "pair_rsd": True, **moved, **changes})

    np.save("copy.npy", velocities)
    found = again(data_velocities="copy.npy")
    assert len(searched) == 2 and "not used" not in "".join(found["warnings"])
    for row, own in enumerate([{"los": "x"}, {"pair_weights": "weights.npy"}]):
        finder, unmoved = plain_run(MOCKS[row])
        xi = finder.correlation(EDGES, nmu=10, jackknife=0, rsd=True, **moved, **own)
        assert np.array_equal(found["counts"][row], finder.counts)
        assert np.array_equal(found["quadrupole"][row], xi.multipoles[1])
        assert (xi.multipoles != unmoved.multipoles).all()

    np.save("copy.npy", velocities * 1.1)
    cases = {
        "m0.npy with different content in its data with the velocities": {"data_velocities": "copy.npy"},
        "different redshift": {"redshift": 0.6},
        "velocities.npy.* also an input": {"output": "velocities.npy", "overwrite": True},
        "weights.npy.* also an input": {"output": "weights.npy", "overwrite": True},
        "give either `rsd`, to search in redshift space, or pair_rsd": {"rsd": True},
        "a survey's are already in redshift space": {"random_positions": MOCKS[5]},
        "pair_rsd is for the multipoles": {"s_edges": None, "nmu": 100},
        "pair_with cannot be 'reconstructed'": {"pair_with": "reconstructed"},
        "random_pair_weights is given without": {"random_pair_weights": 1},
        "distance_edges is for the shells of a survey": {"distance_edges": [0, 50]},
        "^redshift must be": {"redshift": -3},
    }
    for message, changes in cases.items():
        with pytest.raises(InputError, match=message):
            again(**changes)
    assert len(searched) == 2


def test_boxes_are_regions_too():
    rows = [f"{MOCKS[number]} both {region}" for number, region in enumerate("CAB")]
    Path("t.txt").write_text("\n".join(["file name region", *rows]))
    found = batch(None, table="t.txt", radius_range="median")
    regions = pversus.combine([plain_run(MOCKS[number])[0] for number in (1, 2, 0)])
    xi = regions.correlation(EDGES, nmu=10, jackknife=0, radius_range="median")
    assert np.array_equal([found[name][0] for name in POLES], xi.multipoles)
    assert np.array_equal(found["dn_dlnr"][0], regions.size_function[1]) and "shell_counts" not in found


def test_a_mock_without_voids_is_left_out_of_the_covariance_only():
    Path("t.txt").write_text(f"file void_delta\n{MOCKS[0]} -\n{MOCKS[1]} -5\n{MOCKS[2]} -\n")
    found = batch(None, table="t.txt")
    assert found["ok"].all() and not found["counts"][1].any() and np.isfinite(found["covmat"]).all()


KILLED = """
import os, signal, sys
from pversus.batch.journal import Journal
from pversus.cli import main

def add(self, outcome, add=Journal.add):
    if len(list(self.folder.glob("mock-*"))) >= 4:
        os.kill(os.getpid(), signal.SIGKILL)  # before its catalogue is saved
    add(self, outcome)

Journal.add = add
main(sys.argv[1:])
"""


def test_resuming_after_a_kill_loses_nothing_and_repeats_nothing(searched):
    batch(MOCKS[:1], "mocks.h5", void_delta=-0.5)  # for --overwrite to replace
    command = ["batch", "--data", *MOCKS, *FLAGS, "--catalogues", "voids"]
    done = python(2, "-c", KILLED, *command, "--overwrite", timeout=90)
    assert done.returncode in (signal.SIGKILL, 128 + signal.SIGKILL), done.stderr
    assert 4 <= len(list(Path("mocks.h5.parts").glob("mock-*"))) < len(MOCKS)
    finished = len(list(Path("voids").glob("m*.h5")))  # the other rank may have had a part without one
    assert 3 <= finished < len(MOCKS) and len(as_victor_reads("mocks.h5")["name"]) == 1
    with pytest.raises(InputError, match="mocks.h5.parts was made with different nmu"):
        batch(MOCKS, "mocks.h5", nmu=12)
    with pytest.raises(InputError, match="different void_delta .* move it away to go on with mocks.h5.parts"):
        batch(MOCKS, "mocks.h5")  # which lacks the --overwrite

    os.rename("mocks.h5", "old.h5")
    searched.clear()
    assert main(command) == 0
    assert len(searched) == len(set(searched)) == len(MOCKS) - finished
    assert len(list(Path("voids").glob("m*.h5"))) == len(MOCKS)
    batch(MOCKS)
    assert_same(as_victor_reads("mocks.h5"), as_victor_reads("out.h5"))


def test_a_finished_batch_grows_and_keeps_what_it_has(searched):
    first = batch()
    os.remove(MOCKS[0])
    searched.clear()
    second = batch(MOCKS[3::-1], threads=1, radii=RADII[::-1], boxsize=[96.0])
    assert searched == [MOCKS[3]] and np.array_equal(second["monopole"][:0:-1], first["monopole"])


@pytest.mark.parametrize("was_killed", [False, True])
def test_a_file_or_the_parts_of_format_1_resume(was_killed, searched):
    if was_killed:
        shutil.copytree(TESTS / "data" / "batch-v1-parts", "out.h5.parts")
    else:
        shutil.copy(TESTS / "data" / "batch-v1.h5", "out.h5")
    saved, grown = as_victor_reads(TESTS / "data" / "batch-v1.h5"), batch(MOCKS[:4])
    assert searched == [MOCKS[3]] and np.array_equal(grown["quadrupole"][:3], saved["quadrupole"])


def test_refusals_leave_the_output_as_it_was(tmp_path):
    batch()
    saved = Path("out.h5").read_bytes()
    Path("own.txt").write_text("file boxsize\n" + "".join(f"{path} 97\n" for path in MOCKS[:3]))
    plain_run(MOCKS[0])[0].save("m0.h5")
    tables = {
        "no row for mocks/m1.npy": f"file\n{MOCKS[0]}",
        "no setting called 'boxsze'; is it boxsize": "file boxsze\na 1",
        "radii must be the same for all": "file radii\na 1",
        "line 2: 1 values for 2 columns": "file boxsize\na",
        "one be `file`": "path\na",
        "2 rows are the mock": "file\n" + "\n".join([*MOCKS[:3], MOCKS[0]]),
    }
    cases = {
        r"different void_delta \(-0.6 there, -0.7 now\)": {"void_delta": -0.7},
        r"different cellsize \(the default there, 3.0 now\)": {"cellsize": 3},
        "different void_overlap": {"void_overlap": 1.0},
        "m0.npy with different boxsize": {"table": "own.txt"},
        "m2.npy, which would be lost": {"data": MOCKS[:2]},
        "m0.h5 is not a pversus batch": {"output": "m0.h5"},
        "m0.h5 exists": {"output": "new.h5", "catalogues": "."},
        "it is also an input": {"output": MOCKS[0], "overwrite": True},
        "3 of 3 mocks failed": {"boxsize": 20, "overwrite": True},
        "^subsample is the share": {"subsample": 5},
        "^cellsize": {"cellsize": -1},
        "no setting called 'sedges'": {"sedges": EDGES},
        "nmu is for the multipoles": {"s_edges": None},
        "s_edges must be": {"s_edges": [3, 2]},
        "cannot be an array": {"data_weights": np.ones(1500)},
        "needs the mocks' files": {"data": np.ones((5, 3))},
        "there are 1 rank": {"ranks_per_mock": 2},
    }
    for number, (message, text) in enumerate(tables.items()):
        Path(f"{number}.txt").write_text(text)
        cases[message] = {"table": f"{number}.txt"}
    for message, changes in cases.items():
        with pytest.raises(InputError, match=message):
            batch(**changes)
    shutil.copy(MOCKS[5], MOCKS[0])
    with pytest.raises(InputError, match="m0.npy with different content"):
        batch()
    assert Path("out.h5").read_bytes() == saved and not list(tmp_path.glob("*.parts"))


def test_a_mesh_is_freed_before_the_next_is_made(monkeypatch):
    np.save(MOCKS[1], np.zeros((0, 3)))
    finders, alive, sharing = weakref.WeakSet(), [], SphericalVoids._sharing

    def make(*arguments, **options):
        alive.append(len(finders))
        finders.add(finder := sharing(*arguments, **options))
        return finder

    monkeypatch.setattr(SphericalVoids, "_sharing", make)
    gc.disable()
    try:
        batch(MOCKS[:4])
    finally:
        gc.enable()
    assert alive == [0] * 4


def test_every_ticket_is_taken_once(tmp_path):
    def take_many(count):
        tickets = Tickets(str(tmp_path))
        return [tickets.take() for _ in range(count)]

    with ThreadPoolExecutor(4) as pool:
        taken = [ticket for some in pool.map(take_many, [1, 50, 3, 20, 1, 1, 7]) for ticket in some]
    assert sorted(taken) == list(range(83))


def in_groups(folder):
    os.chdir(folder)
    rank, measure, mine = MPI.COMM_WORLD.rank, Measurer.measure, []
    results = [batch(MOCKS[:6], f"{size}.h5", ranks_per_mock=size) for size in (2, 5)]

    def slow_on_rank_0(self, mock, **how):
        mine.append(mock.name)
        deadline = time.monotonic() + 60
        while rank == 0 and len(list(Path("1.h5.parts").glob("mock-*"))) < 4 and time.monotonic() < deadline:
            time.sleep(0.01)
        return measure(self, mock, **how)

    Measurer.measure = slow_on_rank_0
    results.append(batch(MOCKS[:6], "1.h5"))
    Measurer.measure = measure
    with pytest.raises(InputError, match="different nmu"):
        batch(MOCKS[:6], "1.h5", nmu=12)

    def full_disk(self):
        raise OSError(errno.ENOSPC, "No space left")

    if rank == 3:  # the second group's first
        Tickets.take = full_disk
    with pytest.raises(OSError if rank == 3 else RuntimeError, match="No space left"):
        batch(MOCKS[:2], "full.h5", ranks_per_mock=2)
    return results, mine


def test_any_groups_give_the_same_bits_and_take_mocks_as_they_fall_free(tmp_path):
    np.save(MOCKS[0], np.vstack([np.load(MOCKS[0]), [np.nan] * 3]))  # bad in one rank's share only
    ranks, alone = on_ranks(5, in_groups, tmp_path), batch(MOCKS[:6])
    assert alone["ok"].tolist() == [False] + [True] * 5
    for results, _ in ranks:
        for result in results:
            assert_same(result, alone)
    assert sorted(file for _, mine in ranks for file in mine) == MOCKS[:6]
    assert len([file for file in ranks[0][1] if file != MOCKS[0]]) <= 1


def test_a_picked_table_of_each_file():
    from astropy.io import fits
    from astropy.table import Table

    for number in range(2):
        tables = {"FIRST": MOCKS[5], "MOCK": MOCKS[number]}
        hdus = [fits.BinTableHDU(Table(np.load(f), names=list("xyz")), name=key) for key, f in tables.items()]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(f"m{number}.fits")
    picked = batch("m*.fits[MOCK]", "picked.h5")
    np.testing.assert_array_equal(picked["monopole"], batch(MOCKS[:2])["monopole"])

"""Batches of two-cap surveys: regions, a grid of β, weights for pairs, and counts in shells."""

import json
import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from few_mask_points import few_mask_points
from launch import on_ranks, python

import pversus
from pversus import InputError, SphericalVoids, run_batch
from pversus.batch.measuring import Measurer
from pversus.cli import main
from pversus.output.batch import describe_batch, read_batch

CAPS = {"NGC": (500, 120, 6000), "SGC": (-620, 100, 5000)}  # the near corner's x, the side, the randoms
BIAS = {"NGC": 2.0, "SGC": 1.7}
POLES = "monopole", "quadrupole", "hexadecapole"
BETA, SHELLS = [0.2, 0.45], [400, 560, 800]
RECON = {"bias": 2.0, "smoothing_radius": 20, "weights": "W*FKP", "random_weights": "W*FKP"}
FINDER = {"cellsize": 12, "data_weights": "W", "random_weights": "W", "threads": 1}
SEARCH = {"radii": [14, 17, 20], "void_delta": -0.3}
PAIRS = {"s_edges": [10, 25, 40], "nmu": 6, "radius_range": "median", "void_randoms": 20}
PAIRS |= {"pair_weights": "W*FKP", "random_pair_weights": "W*FKP"}
PLAIN = FINDER | SEARCH | PAIRS
GRID = PLAIN | {"reconstruct": "rsd", "recon_args": RECON, "beta": BETA, "distance_edges": SHELLS}
FLAGS = (
    "--cellsize 12 --data-weights W --random-weights W --threads 1 --radii 14:20:3 --void-delta -0.3 "
    "--s-edges 10:40:15 --nmu 6 --void-randoms 20 "
    "--radius-range median inf --pair-weights W*FKP --random-pair-weights W*FKP "
    f"--reconstruct rsd --recon-args {RECON} --beta 0.2:0.45:0.25 --distance-edges 400 560 800"
).split()


def write_cap(path, cap, count, seed):
    (near, side, _), rng = CAPS[cap], np.random.default_rng(seed)
    rows = np.zeros(count, [(name, "f8") for name in ("X", "Y", "Z", "W", "FKP")])
    rows["X"], rows["Y"], rows["Z"] = (rng.uniform(0, side, (count, 3)) + [near, -side / 2, -side / 2]).T
    rows["W"], rows["FKP"] = rng.uniform(0.9, 1.1, count), 1 / (1 + np.abs(rows["X"]) / 500)
    np.save(path, rows)


def write_table(mocks=("a", "b"), caps=tuple(CAPS), path="table.txt", bias=False, rename=str):
    rows = [
        f"{mock}_{cap}.npy {rename(mock)} {rename(cap)} {cap}.npy" + f" {BIAS[cap]}" * bias
        for cap in caps
        for mock in mocks
    ]
    Path(path).write_text("\n".join(["file name region random" + " bias" * bias, *rows]))
    return path


def write_inputs():
    for number, (cap, (_, side, randoms)) in enumerate(CAPS.items()):
        write_cap(f"{cap}.npy", cap, randoms, number)
        for seed, mock in enumerate("abc", 1):
            write_cap(f"{mock}_{cap}.npy", cap, side**3 // 1500, (number, seed))


@pytest.fixture(scope="module", autouse=True)
def quick_masks():
    with few_mask_points():
        yield


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()


@pytest.fixture
def searched(monkeypatch):
    names, measure = [], Measurer.measure
    monkeypatch.setattr(
        Measurer, "measure", lambda self, mock, **how: names.append(mock.name) or measure(self, mock, **how)
    )
    return names


KILLED = """
import os, signal, sys
from few_mask_points import few_mask_points
from pversus import SphericalVoids
from pversus.cli import main

def search(self, *given, search=SphericalVoids.run_voidfinding, searches=[], **options):
    searches.append(1)
    if len(searches) == 6:  # in the second mock, after its first β
        os.kill(os.getpid(), signal.SIGKILL)
    search(self, *given, **options)

SphericalVoids.run_voidfinding = search
with few_mask_points():
    main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """The folder and the datasets of a command with everything, which was killed and resumed."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("grid"))
        write_inputs()
        command = [
            "batch",
            "--table",
            write_table(bias=True),
            *FLAGS,
            "--catalogues",
            "voids",
            "-o",
            "out.h5",
        ]
        done = python(None, "-c", KILLED, *command, timeout=120)
        assert done.returncode == -signal.SIGKILL, done.stderr
        first = {path: path.stat().st_mtime_ns for path in Path("voids").iterdir()}
        assert len(first) == 4 and main(command) == 0 and len(os.listdir("voids")) == 8
        assert all(path.stat().st_mtime_ns == written for path, written in first.items())
        return folder, read_batch("out.h5").datasets


def assert_same_numbers(one, other):
    numbers = {name for name, values in one.items() if values.dtype != object}
    assert one.keys() == other.keys()
    for name in numbers | {"name", "region"}:
        np.testing.assert_array_equal(one[name], other[name], name, strict=True)


def separate(mock, beta=None):
    finders = []
    for cap, bias in BIAS.items():
        moved = beta and {"reconstruct": "rsd", "recon_args": RECON | {"bias": bias, "f": beta * bias}}
        arguments = {"random_positions": f"{cap}.npy", "max_radius": 20, **FINDER, **(moved or {})}
        finders.append(SphericalVoids(f"{mock}_{cap}.npy", **arguments))
        finders[-1].run_voidfinding(**SEARCH)
    return finders, pversus.combine(finders)


def test_each_beta_equals_separate_finders_that_are_combined(grid):
    folder, found = grid
    assert found["ok"].all() and found["beta"].tolist() == BETA and found["region"].tolist() == list(CAPS)
    for at, beta in enumerate(BETA):
        finders, both = separate("b", beta)
        shells = both.survey_size_function(distance_edges=SHELLS)
        expected = {"counts": both.counts, "volume": both.volume, "dn_dlnr": both.size_function[1]}
        expected |= {"shell_counts": shells.counts, "shell_volume": shells.volume}
        for prefix, kind in ("", "observed"), ("real_", "reconstructed"):
            poles = both.correlation(**PAIRS, pair_with=kind, jackknife=0).multipoles
            expected |= {prefix + name: pole for name, pole in zip(POLES, poles, strict=True)}
        for name, values in expected.items():
            assert np.isfinite(values).all() and np.any(values), name
            np.testing.assert_array_equal(found[name][1, at], values, name)
        for index, (cap, finder) in enumerate(zip(CAPS, finders, strict=True)):
            assert np.array_equal(found["region_counts"][1, index, at], finder.counts)
            kept = pversus.load(folder / f"voids/b_{cap}_beta={beta}.h5")
            assert np.array_equal(kept.position, finder.position) and len(kept.id) > 3
        for name, parts in ("covmat", POLES), ("joint_covmat", ("counts", *POLES)):
            vectors = np.hstack([found[part][:, at] for part in parts])
            np.testing.assert_allclose(found[name][at], np.cov(vectors.T), 1e-10)
    assert (found["monopole"] != found["real_monopole"]).all() and np.ptp(found["monopole"], axis=1).all()


def test_the_file_is_flat_and_says_what_each_region_was(grid):
    folder, found = grid
    with h5py.File(folder / "out.h5") as file:
        shapes = {name: file[name][:].shape for name in file}
        assert file.attrs["format_version"] == 3
    expected = {
        (1,): "hartlap joint_hartlap",
        (2,): "name ok error warnings region beta s",
        (3,): "input_radii s_edges ells distance_edges",
        (2, 2): "origin tracer_record counted_record volume",
        (2, 2, 2): f"dn_dlnr region_volume {' '.join(POLES)} real_{' real_'.join(POLES)}",
        (2, 2, 3): "counts",
        (2, 2, 2, 3): "region_counts shell_counts shell_volume",
        (2, 6, 6): "covmat",
        (2, 9, 9): "joint_covmat",
    }
    assert shapes == {name: shape for shape, names in expected.items() for name in names.split()}
    saved = read_batch(folder / "out.h5")
    searches = list(saved.searches())
    assert [(one.mock, one.region) for one in searches] == [(mock, cap) for mock in "ab" for cap in CAPS]
    for one in searches:
        assert one.settings["recon_args"] == RECON | {"bias": BIAS[one.region]}
        assert one.record.readings["data"].positions.names == [f"{one.mock}_{one.region}.npy"]
        assert (one.record.readings["data"].weights, one.counted.readings["data"].weights) == ("W", "W*FKP")
    lines = describe_batch(folder / "out.h5")
    assert {("regions", "NGC, SGC"), ("first mock", "a, region SGC")} < set(lines)
    noise = [line[:10] for line in found["warnings"][0].splitlines() if "shot noise" in line]
    assert noise == ["region NGC", "region SGC"]


def in_unequal_groups(folder):
    os.chdir(folder)
    with few_mask_points():
        return run_batch(None, "out.h5", table="table.txt", ranks_per_mock=2, **GRID)


def test_any_ranks_and_any_order_of_regions_give_the_same_bits(grid, tmp_path):
    write_table(caps=["SGC", "NGC"], bias=True)
    for found in on_ranks(5, in_unequal_groups, tmp_path):  # groups of three ranks and of two
        assert_same_numbers(found, grid[1])


def test_a_finished_grid_is_not_searched_again(grid, searched):
    shutil.copytree(grid[0], ".", dirs_exist_ok=True)
    assert_same_numbers(run_batch(None, "out.h5", table="table.txt", catalogues="voids", **GRID), grid[1])
    assert not searched
    with pytest.raises(InputError, match=r"different beta \(\[0.2, 0.45\] there, 0.2 now"):
        run_batch(None, "out.h5", table="table.txt", **GRID | {"beta": 0.2})
    shutil.copy("voids/a_NGC_beta=0.2.h5", "voids/a_SGC_beta=0.2.h5")
    with pytest.raises(InputError, match="a_SGC_beta=0.2.h5 exists, and is not of this batch"):
        run_batch(None, "out.h5", table="table.txt", catalogues="voids", **GRID)


def test_regions_fail_grow_and_are_renamed_as_one_mock(searched, caplog):
    def batch(*mocks, data=None, output="out.h5", **how):
        return run_batch(data, output, table=write_table(mocks, **how), **PLAIN)

    os.rename("b_SGC.npy", "late.npy")
    first = batch("a", "b")
    assert (
        first["ok"].tolist() == [True, False] and first["error"][1] == "region SGC: b_SGC.npy: no such file"
    )
    assert (first["region_counts"][1] == -1).all() and np.isnan(first["shell_volume"][1]).all()
    assert "a covariance needs at least two mocks" in caplog.text
    _, both = separate("a")
    assert np.array_equal(first["quadrupole"][0], both.correlation(**PAIRS, jackknife=0).multipoles[1])
    assert np.array_equal(first["shell_counts"][0], both.survey_size_function().counts)
    assert first["distance_edges"].tolist() == [0, np.inf] and "real_monopole" not in first

    os.rename("late.npy", "b_SGC.npy")
    searched.clear()
    grown = batch("c", "b", "a")
    renamed = batch("a", "b", "c", rename=lambda name: name + "2")
    assert searched == ["c", "b"] and renamed["region"].tolist() == ["NGC2", "SGC2"]
    assert np.array_equal(renamed["monopole"][::-1], grown["monopole"])
    assert np.array_equal(renamed["covmat"], grown["covmat"])
    assert np.array_equal(batch("a", "b", "c", data="?_?GC.npy")["covmat"], grown["covmat"])

    with pytest.raises(InputError, match=r"mock a with different regions \(NGC \+ SGC there, NGC now\)"):
        batch("a", "b", "c", caps=["NGC"])
    with pytest.raises(InputError, match=r"same regions, but c has NGC, and a has NGC \+ SGC"):
        batch("a", "b", "c", data=["[ab]_?GC.npy", "c_NGC.npy"])
    shutil.copy("a_SGC.npy", "b_SGC.npy")
    with pytest.raises(InputError, match="mock b, region SGC, with different content in its data"):
        batch("a", "b", "c")
    assert searched == ["c", "b"]
    north = batch("a", "b", data="a_NGC.npy", output="north.h5")
    assert "no file of the region(s) SGC" in caplog.text
    assert np.array_equal(north["counts"], first["region_counts"][:1, 0])


HEAD = "file name region random "
NORTH, SOUTH = "a_NGC.npy a N NGC.npy ", "a_SGC.npy a S SGC.npy "


def test_bad_tables_and_grids_are_refused_before_any_search(searched):
    def differing(column, north, south):
        return [HEAD + column, NORTH + north, SOUTH + south]

    tables = {
        "line 2: a row with a region needs a `name`": ["file region", "a_NGC.npy N"],
        "2 rows are the region N of the mock a": [HEAD, NORTH, SOUTH.replace(" S ", " N ")],
        "line 3: the mock a has regions, but this row has none": [HEAD, NORTH, SOUTH.replace(" S ", " - ")],
        r"line 4: .* b has N, and a has N \+ S": [HEAD, NORTH, SOUTH, "b_NGC.npy b N NGC.npy"],
        "line 3: the regions N and S of a are the same tracers": [HEAD, NORTH, "./a_NGC.npy a S NGC.npy"],
        "line 3: .* differ in `void_delta`: -0.3 and -0.5": differing("void_delta", "-", "-0.5"),
        "differ in `cellsize`": differing("cellsize", "12", "10"),
        "differ in `nmu`": differing("nmu", "8", "10"),
        "differ in `radius_range`": differing("radius_range", "median,inf", "12,inf"),
        "differ in `cosmology`": differing("omega_m", "0.3", "0.31"),
        "beta must be the same for all": differing("beta", "0.1", "0.2"),
        "line 3: bias in recon_args must be positive": differing("bias", "2", "-1"),
        "line 2: bias in recon_args must be a finite number": differing("bias", "two", "2"),
        "line 3: `beta` needs the bias": differing("recon_args", "-", "{}"),
        "line 2: give the bias in its column or": differing("bias recon_args", "2 \"{'bias':2}\"", "2 -"),
    }
    cases = {
        "strictly increasing": {"beta": [0.3, 0.3]},
        "increasing values, not ..$": {"beta": []},
        "finite number of at least 0, not -0.1": {"beta": -0.1},
        "finite number of at least 0, not '0.1:0.3:0.1'": {"beta": "0.1:0.3:0.1"},
        "^`beta` gives f": {"recon_args": {"f": 0.7, "bias": 2}},
        "^`beta` is for reconstruction": {"reconstruct": "disp"},
        "leave out pair_with": {"pair_with": "observed"},
        "pair_rsd is for boxes in real space": {"pair_rsd": True},
        "pair_weights is for pairs with tracers": {"auto": True},
        "either redshift_edges or distance_edges": {"redshift_edges": [0.1, 0.2]},
        "256 shells, from 0 up": {"distance_edges": [-1, 5]},
        "`pair_weights` cannot be an array": {"pair_weights": np.ones(5)},
        "weights in recon_args cannot be an array": {"recon_args": RECON | {"weights": np.ones(5)}},
    }
    for number, (message, lines) in enumerate(tables.items()):
        Path(f"{number}.txt").write_text("\n".join(lines))
        cases[message] = {"table": f"{number}.txt"}
    for message, changes in cases.items():
        with pytest.raises(InputError, match=message):
            run_batch(None, "out.h5", **{"table": write_table(), **GRID, **changes})
    Path("mixed.txt").write_text("\n".join([HEAD, NORTH, "a_SGC.npy a S -"]))
    with pytest.raises(InputError, match="differ in `geometry`: a survey and a box"):
        run_batch(None, "out.h5", table="mixed.txt")
    Path("boxes.txt").write_text("file name region rsd\na_NGC.npy a N yes\na_SGC.npy a S no")
    with pytest.raises(InputError, match="differ in `rsd`"):
        run_batch(None, "out.h5", table="boxes.txt")
    assert not searched and not list(Path().glob("out.h5*"))


def test_copies_of_one_catalogue_are_no_regions():
    shutil.copy("a_NGC.npy", "copy.npy")
    Path("t.txt").write_text("\n".join([HEAD, NORTH, "copy.npy a S NGC.npy"]))
    with pytest.raises(InputError, match="a: region S: .* searches of the same tracers"):
        run_batch(None, "out.h5", table="t.txt", **FINDER, **SEARCH)


def test_a_grid_of_void_pairs_has_one_set_of_multipoles(caplog):
    settings = GRID | {"auto": True, "pair_weights": None, "random_pair_weights": None, "beta": BETA[1]}
    found = run_batch("a_NGC.npy", "out.h5", random_positions="NGC.npy", **settings)
    assert found["monopole"].shape == (1, 1, 2) and not {"real_monopole", "region"} & found.keys()
    assert json.loads(found["origin"][0])["file"] == "a_NGC.npy"
    # One catalogue is how the real data are measured, so its lack of a covariance is no fault.
    assert "covmat" not in found
    assert not [one for one in caplog.records if "covariance" in one.message and one.levelname == "WARNING"]


@pytest.mark.parametrize(("role", "use"), [("", "pairs"), ("random_", "pairs"), ("", "reconstruction")])
def test_a_resumed_batch_notices_other_weights(role, use, searched):
    def batch(file, output="out.h5", **more):
        settings = FINDER | SEARCH | {"random_positions": "SGC.npy", "s_edges": [10, 30], "nmu": 6}
        if use == "pairs":
            settings[f"{role}pair_weights"] = file
        else:
            settings.update(reconstruct="rsd", recon_args={"f": 0.7, "bias": 2, f"{role}weights": file})
        return run_batch("a_SGC.npy", output, **settings, **more)

    weights = np.load("SGC.npy" if role else "a_SGC.npy")["FKP"]
    for name in "weights.npy", "copy.npy":
        np.save(name, weights)
        batch(name)
    assert len(searched) == 1
    with pytest.raises(InputError, match="it is also an input"):
        batch("copy.npy", "copy.npy", overwrite=True)
    np.save("copy.npy", weights[::-1])
    with pytest.raises(InputError, match=f"different content in its \\w+ with the weights for {use}"):
        batch("copy.npy")

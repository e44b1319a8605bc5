"""Commands that once gave one sample different numbers, with the values that they must give."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.table import Table
from launch import SHARED, needs_shared, on_ranks, python
from routes import WORLD, command, on_root

from pversus import InputError, SphericalVoids, load
from pversus.batch.tickets import Tickets

SEARCH, EDGES = "--boxsize 300 --cellsize 5 --radii 20:32:4", "--s-edges 5:65:15"
RSD = "--rsd --redshift 0.5"
S_EDGES, RADII = range(5, 66, 15), range(20, 33, 4)


def run(line):
    WORLD.barrier()
    return command(*line.split())


def refused(message, line):
    with pytest.raises(InputError) as caught:
        run(line)
    assert WORLD.rank or message in str(caught.value)


def first_bin(line, output="xi.h5"):
    run(f"{line} {EDGES} -o {output} --overwrite")
    with h5py.File(output) as file:
        return round(float(file["monopole"][:].ravel()[0]), 3)


def a_result_reads_its_own_file_from_any_folder():
    os.chdir("a")
    run(f"find --data galaxies.npy {SEARCH}")
    os.chdir("../b")
    assert first_bin("correlate ../a/voids.h5") == -0.840
    os.chdir("..")
    assert first_bin("correlate a/voids.h5") == -0.840


def naming_the_search_s_file_keeps_its_unit():
    run(f"find --data in_Mpc.npy --length-unit 0.68 {SEARCH} -o unit.h5")
    assert first_bin("correlate unit.h5 --data in_Mpc.npy") == -0.840


def a_mesh_keeps_its_distortions_and_its_volume_follows_its_box():
    run(f"find --data moving.fits {RSD} --los x --q-par 1.05 --mesh m.h5 {SEARCH} -o direct.h5")
    run("find --mesh m.h5 --radii 20:32:4 -o of_mesh.h5")
    assert first_bin("correlate of_mesh.h5 --data moving.fits") == first_bin("correlate direct.h5") == -0.838
    said = run("find --mesh m.h5 --boxsize 300 --radii 20:32:4 -o other_box.h5")
    assert WORLD.rank or "not the box that it holds" in said
    assert load("other_box.h5").volume == pytest.approx(300**3)
    assert load("other_box.h5").r_sep == pytest.approx(load("direct.h5").r_sep * 1.05 ** (1 / 3))


def a_batch_pairs_the_tracers_that_correlate_does():
    flags = f"--data moving.fits {RSD} --reconstruct rsd --recon-args {{'f':0.76,'bias':2}} {SEARCH}"
    run(f"find {flags} -o moved.h5")
    for pairing, expected in ("", -0.854), ("--pair-with reconstructed", -0.840):
        assert first_bin(f"correlate moved.h5 {pairing}") == expected
        assert first_bin(f"batch {flags} {pairing}", "batch.h5") == expected


def a_mock_is_a_whole_catalogue():
    abacus = f"{SHARED}/data/abacus/halo_info --nmesh 16 --radii 4"
    for data, mocks in (f"sim*/snap_004.*.hdf5 {SEARCH}", 3), (abacus, 1):
        run(f"batch --data {data} -o pieces.h5 --overwrite")
        run(f"find --data {data.replace('sim*', 'sim0')} -o whole.h5 --overwrite")
        with h5py.File("pieces.h5") as file:
            assert len(file["name"]) == mocks and (file["counts"][0] == load("whole.h5").counts).all()


def a_result_is_not_replaced_by_its_correlation():
    refused("it is also an input", "correlate unit.h5 -o unit.h5 --overwrite")
    assert len(load("unit.h5").id)


def a_cancelled_overwrite_does_not_pass_to_the_next_command():
    def cancel(self):
        raise InputError("cancelled")

    line = f"batch --data a/galaxies.npy b/galaxies.npy {SEARCH} -o finished.h5"
    run(line)
    saved, take, Tickets.take = Path("finished.h5").read_bytes(), Tickets.take, cancel
    refused("cancelled", f"{line} --overwrite")
    Tickets.take = take
    refused("different --void-delta", f"{line} --void-delta -0.7")
    refused("would be lost", line.replace("b/galaxies.npy", ""))
    assert Path("finished.h5").read_bytes() == saved


def a_batch_notices_other_velocities():
    def write():
        with h5py.File("moving.h5", "w") as file:
            file.update({name: column.data for name, column in Table.read("moving.fits").columns.items()})

    def change():
        with h5py.File("moving.h5", "a") as file:
            file["VZ"][-1] += 1

    on_root(write)
    run(line := f"batch --data moving.h5 {RSD} {SEARCH} -o speeds.h5")
    on_root(change)
    refused("different content in its data", line)


def the_other_cap_is_an_error():
    run("find --data caps/mock_00_NGC.fits --random caps/randoms_NGC.fits --cellsize 8 --radii 25 -o NGC.h5")
    line = f"correlate NGC.h5 {EDGES} --nmu 5 --jackknife 0 --data caps/mock_00_SGC.fits"
    refused("the data lie outside the randoms", line)
    refused("no tracers near these voids", f"{line} --random caps/randoms_SGC.fits")
    refused("no tracers near", "plot NGC.h5 --data caps/mock_00_SGC.fits --random caps/randoms_SGC.fits")


def a_search_does_not_inherit_a_larger_mesh():
    files = {"data_positions": "caps/mock_00_SGC.fits", "random_positions": "caps/randoms_SGC.fits"}
    finder, found = SphericalVoids(**files, data_weights="WEIGHT", cellsize=7.3, max_radius=30), []
    for radii in [25, 30], [90], [25, 30]:
        finder.run_voidfinding(radii)
        found.append((finder.nmesh, finder.correlation([5, 20, 35], nmu=5, jackknife=8)))
    (small, before), (large, _), (_, after) = found
    assert (large > small).all() and np.isfinite(before.covariance).all()
    np.testing.assert_equal(vars(after), vars(before))


def no_argument_is_ignored():
    result = load("direct.h5")
    unmoved = result.correlation(S_EDGES, tracers="a/galaxies.npy", as_given=True).xi
    np.testing.assert_array_equal(result.correlation(S_EDGES, as_given=True).xi, unmoved)
    swapped = Table.read("moving.fits")["Y", "X", "Z"].as_array().astype([(name, "f8") for name in "XYZ"])
    np.testing.assert_array_equal(
        result.correlation(S_EDGES, data_cols="Y X Z", as_given=True).xi,
        result.correlation(S_EDGES, tracers=swapped, as_given=True).xi,
    )
    assert (result.correlation(S_EDGES, data_cols="Y X Z").xi != result.correlation(S_EDGES).xi).any()
    refused("--data-velocities would not", "correlate unit.h5 --data moving.fits --data-velocities VX VY VZ")


def a_loaded_result_is_as_the_finder():
    halves = np.split(np.random.default_rng(0).uniform(0.5, 2, 25_000), 2)
    on_root(lambda: [np.save(f"w{n}.npy", half) for n, half in enumerate(halves)])
    finder = SphericalVoids("sim1/snap_004", ["w0.npy", "w1.npy"], particle_type=[1], cellsize=5)
    finder.run_voidfinding(RADII)
    finder.save("weighted.h5")
    result = load("weighted.h5")
    np.testing.assert_array_equal(result.correlation(S_EDGES).xi, finder.correlation(S_EDGES).xi)
    loaded, own = result.properties(), WORLD.bcast(finder.properties())
    assert loaded.n_tracers.any() and (result.box_like, result.vf_type) == (True, "void")
    np.testing.assert_equal(vars(loaded), vars(own))


CASES = [
    a_result_reads_its_own_file_from_any_folder,
    naming_the_search_s_file_keeps_its_unit,
    a_mesh_keeps_its_distortions_and_its_volume_follows_its_box,
    a_batch_pairs_the_tracers_that_correlate_does,
    a_mock_is_a_whole_catalogue,
    a_result_is_not_replaced_by_its_correlation,
    a_cancelled_overwrite_does_not_pass_to_the_next_command,
    a_batch_notices_other_velocities,
    the_other_cap_is_an_error,
    a_search_does_not_inherit_a_larger_mesh,
    no_argument_is_ignored,
    a_loaded_result_is_as_the_finder,
]


def in_turn(folder):
    os.chdir(folder)
    return [case() for case in CASES]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reported") / "cases"
    caps = "survey_mocks.py", folder / "caps", "--redshifts", 0.15, 0.25
    for script, *arguments in ("write_cases.py", folder), caps:
        done = python(None, "-B", SHARED / "tools" / script, *arguments)
        assert done.returncode == 0, done.stderr
    return folder


@needs_shared
@pytest.mark.parametrize("ranks", [1, 3])
def test_each_gives_its_right_answer(ranks, inputs, tmp_path):
    done = on_ranks(ranks, in_turn, shutil.copytree(inputs, tmp_path / "cases"), timeout=400)
    assert [len(cases) for cases in done] == [len(CASES)] * ranks

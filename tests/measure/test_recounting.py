"""Pairs and reconstructions with weights of their own, and real-space voids against redshift space."""

import os

import h5py
import numpy as np
import pytest
import surveys
from few_mask_points import few_mask_points
from launch import on_ranks
from mpi4py import MPI
from test_correlation import share

from pversus import InputError, SphericalVoids, combine, load
from pversus.cli import main

WEDGE, SIDE = surveys.Wedge(100, 200, holes=()), 150.0
PAIRS = {"s_edges": [6, 15, 25, 35], "nmu": 5, "jackknife": 0}
FKP = {"pair_weights": "W*FKP", "random_pair_weights": "FKP"}
OWN = {"weights": "W*FKP", "random_weights": "FKP"}
RECON = {"f": 0.7, "bias": 2.0}


@pytest.fixture(scope="module", autouse=True)
def quick_masks():
    with few_mask_points():
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("recounting"), np.random.default_rng(0)
    box = surveys.lognormal_box(220, 1, 2e-3)
    catalogues = {
        "data": WEDGE.select(surveys.placed(box, 220, WEDGE)[0], rng),
        "randoms": WEDGE.unclustered(0.022, 2),
        "box": surveys.lognormal_box(SIDE, 3, 2e-3),
    }
    for name, points in catalogues.items():
        columns = dict(zip("XYZ", points.T, strict=True))
        if name == "box":
            columns |= dict(zip(["VX", "VY", "VZ"], rng.normal(0, 400, (3, len(points))), strict=True))
        columns |= {"W": rng.uniform(0.8, 1.2, len(points)), "FKP": surveys.lengths(points) / 100}
        np.save(folder / f"{name}.npy", np.rec.fromarrays(list(columns.values()), names=list(columns)))
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def searched(*arguments, **options):
    finder = SphericalVoids(*arguments, cellsize=5, max_radius=14, **{"threads": 1} | options)
    finder.run_voidfinding([11, 14], -0.6)
    return finder


def survey(field, search_weights=("W", None), threads=1, **recon):
    data, randoms = search_weights
    options = {"reconstruct": field, "recon_args": RECON | recon, "select": "W > 0.85", "threads": threads}
    return searched("data.npy", data, "randoms.npy", randoms, **options)


def weights_of(name):
    table = np.load(f"{name}.npy")
    return np.array((table["W"] * table["FKP"])[table["W"] > 0.85] if name == "data" else table["FKP"], float)


@pytest.mark.parametrize("field", ["rsd", "disp+rsd"])
def test_a_reconstruction_has_weights_of_its_own(field):
    finder = survey(field, **OWN)
    moved = [finder.reconstructed_positions(of) for of in ("data", "randoms")]
    all_fkp = survey(field, ("W*FKP", "FKP"))
    np.testing.assert_equal(moved, [all_fkp.reconstructed_positions(of) for of in ("data", "randoms")])
    assert np.abs(moved[0] - survey(field).reconstructed_positions()).max() > 0.1

    table = np.load("data.npy")
    by_hand = searched(moved[0], table["W"][table["W"] > 0.85], moved[1])
    np.testing.assert_equal([finder.position, finder.radius], [by_hand.position, by_hand.radius])
    weights = {"weights": weights_of("data"), "random_weights": weights_of("randoms")}
    expected = by_hand.correlation(**PAIRS, **weights).xi
    finder.save(f"{field}.h5")
    for voids in finder, load(f"{field}.h5"):
        np.testing.assert_array_equal(
            voids.correlation(**PAIRS, **FKP, pair_with="reconstructed").xi, expected
        )
        observed = voids.correlation(**PAIRS, **FKP, pair_with="observed").xi
        np.testing.assert_array_equal(observed, voids.correlation(**PAIRS, **OWN, pair_with="observed").xi)
        assert not np.allclose(observed, voids.correlation(**PAIRS, pair_with="observed").xi)
    np.testing.assert_array_equal(load(f"{field}.h5").reconstructed_positions(), moved[0])


def test_changed_or_lost_weights_of_a_reconstruction_are_noticed(tmp_path):
    weights, box = np.load("box.npy")["FKP"], {"boxsize": SIDE, "reconstruct": "rsd"}
    np.save(tmp_path / "w.npy", weights)
    for given, name in (tmp_path / "w.npy", "file.h5"), (weights, "array.h5"):
        finder = searched("box.npy", recon_args=RECON | {"los": "z", "weights": given}, **box)
        finder.save(tmp_path / name)
    with pytest.raises(InputError, match="is also an input"):
        load(tmp_path / "file.h5").correlation(**PAIRS).save(tmp_path / "w.npy", overwrite=True)
    np.testing.assert_array_equal(
        load(tmp_path / "file.h5").reconstructed_positions(), finder.reconstructed_positions()
    )
    np.save(tmp_path / "w.npy", weights[::-1])
    for name, reason in ("file.h5", "box.npy have changed"), ("array.h5", "were an array"):
        with pytest.raises(InputError, match=reason):
            load(tmp_path / name).reconstructed_positions()


def measure_on_ranks(folder):
    os.chdir(folder)
    world = MPI.COMM_WORLD
    finder = survey("disp+rsd", threads=1 + world.rank % 2, **OWN)
    with few_mask_points():
        found = [
            finder.correlation(**PAIRS, **FKP, pair_with=kind).xi for kind in ("observed", "reconstructed")
        ]
    rows = share(np.load("box.npy"))
    box = searched(
        np.c_[rows["X"], rows["Y"], rows["Z"]],
        boxsize=SIDE,
        reconstruct="disp",
        recon_args=RECON | {"los": "z"},
    )
    found.append(box.correlation(**PAIRS, pair_weights=rows["FKP"], pair_with="reconstructed").xi)
    found.append(searched("box.npy", boxsize=SIDE).correlation(**PAIRS, rsd=True, redshift=0.5).xi)
    return found + [np.concatenate(world.allgather(one.reconstructed_positions())) for one in (finder, box)]


def test_any_ranks_and_threads_give_the_same_bits(folder):
    serial = measure_on_ranks(folder)
    for found in on_ranks(3, measure_on_ranks, folder):
        np.testing.assert_equal(found, serial)


@pytest.mark.parametrize("stretch", [{}, {"q_par": 1.05, "los": "x"}])
def test_real_space_voids_pair_with_tracers_in_redshift_space(stretch, tmp_path):
    options, moving = {"boxsize": SIDE, "select": "W > 0.85", **stretch}, {"redshift": 0.5, "omega_m": 0.25}
    real, shifted = (
        searched("box.npy", **options),
        searched("box.npy", **options | {"los": "x"}, rsd=True, **moving),
    )
    expected = shifted.correlation(**PAIRS, centres=real.position).xi
    np.testing.assert_array_equal(real.correlation(**PAIRS, rsd=True, los="x", **moving).xi, expected)
    assert not np.allclose(real.correlation(**PAIRS, los="x").xi, expected)
    real.save(tmp_path / "real.h5")
    flags = "--s-edges 6 15 25 35 --nmu 5 --jackknife 0 --rsd --los x --redshift 0.5 --omega-m 0.25"
    flags += " --data-velocities VX VY VZ"
    assert main(["correlate", str(tmp_path / "real.h5"), *flags.split()]) == 0
    with h5py.File(tmp_path / "real_xi.h5") as file:
        np.testing.assert_array_equal(file["xi"], expected)
        assert '"rsd": true' in file.attrs["counted_record"]
    with pytest.raises(InputError, match="already moved"):
        shifted.correlation(**PAIRS, rsd=True)


def test_cuts_of_one_catalogue_share_its_file_of_weights(tmp_path):
    np.save(file := str(tmp_path / "w.npy"), np.load("box.npy")["FKP"])
    both = combine([searched("box.npy", boxsize=SIDE, select=cut) for cut in ("W < 1", "W >= 1")])
    by_file, by_column = (both.correlation(**PAIRS, pair_weights=given).xi for given in (file, "FKP"))
    np.testing.assert_array_equal(by_file, by_column)


def test_what_cannot_apply_is_refused():
    box, sky = searched("box.npy", boxsize=SIDE, q_par=1.05), survey("rsd")
    for attempt, reason in [
        (lambda: box.correlation(**PAIRS, **FKP), "takes no random_pair_weights"),
        (lambda: box.correlation(**PAIRS, rsd=True), "does not give its redshift"),
        (lambda: box.correlation(**PAIRS, rsd=True, redshift=1, los=(1, 1, 0)), "along an axis"),
        (lambda: box.correlation(**PAIRS, rsd=True, redshift=1, los="x"), "stretched the box"),
        (lambda: box.correlation(**PAIRS, rsd=True, redshift=1, as_given=True), "as_given"),
        (lambda: box.correlation(**PAIRS, radius_range=("median", "median")), "radius_range"),
        (lambda: sky.correlation(**PAIRS, rsd=True), "a periodic box"),
        (box.reconstructed_positions, "no `reconstruct`"),
        (lambda: box.reconstructed_positions("randoms"), "must be 'data'"),
        (lambda: sky.reconstructed_positions(sky=True), "from redshifts"),
    ]:
        with pytest.raises(InputError, match=reason):
            attempt()


def test_fill_values_among_the_weights_of_pairs_are_noticed():
    weights = np.ones(len(np.load("box.npy")))
    weights[7] = -999
    with pytest.raises(InputError, match="fill values.* -999 in row 7"):
        searched("box.npy", boxsize=SIDE, strict=True).correlation(**PAIRS, pair_weights=weights)

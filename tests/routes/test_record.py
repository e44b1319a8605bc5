"""How the search's tracers are found again, told from others, and kept from being replaced."""

import json
import os
import shutil
from functools import partial

import formats
import h5py
import numpy as np
import pytest
import surveys
from astropy.table import Table
from launch import on_ranks
from numpy.testing import assert_array_equal
from routes import WORLD, command, on_root

from pversus import InputError, SphericalVoids, load, run_batch
from pversus.inputs.catalogues.reader import Reader

SIDE, RADII, EDGES = 100, [9, 12], [4, 12, 20]
HOW = {"data_weights": "W", "length_unit": 0.5, "select": "MASS > 0.2", "boxsize": SIDE}
RECON = {"reconstruct": "rsd", "recon_args": {"f": 0.7, "bias": 2, "los": "z"}}
BATCH = {**HOW, "radii": RADII, "void_delta": -0.5, "s_edges": EDGES}


def table(seed=0):
    values = np.random.default_rng(seed).uniform(0, [2 * SIDE] * 3 + [2, 1, 1], (2000, 6))
    return Table(values, names=["X", "Y", "Z", "W", "FKP", "MASS"])


def searched(data="run/data.fits", **changes):
    finder = SphericalVoids(data, **{**HOW, **changes})
    finder.run_voidfinding(RADII, -0.5)
    finder.save("run/voids.h5", overwrite=True)
    return finder


def xi(found, **options):
    return found.correlation(EDGES, nmu=6, jackknife=0, **options).xi


def edit(path, column, row=0):
    rows = Table.read(path)
    rows[column][np.flatnonzero(rows["MASS"] > 0.5)[row]] += 0.125
    rows.write(path, overwrite=True)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("run")
    table().write("run/data.fits")


def test_a_result_that_moves_alone_prefers_its_own_file_to_a_namesake():
    expected = xi(searched())
    os.mkdir("other")
    os.rename("run/voids.h5", "other/voids.h5")
    table(1).write("other/data.fits")
    assert_array_equal(xi(load("other/voids.h5")), expected)


def test_a_copied_folder_outlives_a_change_to_the_original():
    expected = xi(searched())
    shutil.copytree("run", "copy")
    edit("run/data.fits", "X")
    assert_array_equal(xi(load("copy/voids.h5")), expected)


def changed_in_the_last_rank_s_rows(folder, column):
    os.chdir(folder)
    on_root(lambda: table().write("run/data.fits", overwrite=True))
    finder, messages = searched(), []
    on_root(lambda: edit("run/data.fits", column, -1))
    for found, options in (finder, {}), (load("run/voids.h5"), {}), (finder, {"tracers": "./run/data.fits"}):
        with pytest.raises(InputError) as caught:
            xi(found, **options)
        messages.append(str(caught.value))
    WORLD.barrier()
    return messages, xi(finder, tracers="run/data.fits", as_given=True)


@pytest.mark.parametrize(("ranks", "column", "part"), [(1, "X", "positions"), (3, "W", "weights")])
def test_changed_content_is_refused_on_every_rank_unless_taken_as_given(ranks, column, part, tmp_path):
    for (live, loaded, named), as_given in on_ranks(ranks, changed_in_the_last_rank_s_rows, tmp_path, column):
        assert "has changed since it was first read" in live and np.isfinite(as_given).all()
        assert f"the {part} of" in loaded and f"the {part} of" in named


def test_the_content_takes_no_pass_of_its_own(monkeypatch):
    rows, batches = [], Reader.batches
    monkeypatch.setattr(Reader, "batches", lambda *given: rows.append(given[2] - given[1]) or batches(*given))
    finder = searched(data_weights=None)
    assert sum(rows) == 2 * 2000  # for its extent, and to assign it
    for found, passes in (finder, 1), (load("run/voids.h5"), 2):
        rows.clear()
        xi(found)
        assert sum(rows) == passes * 2000


def test_the_search_s_catalogue_is_known_under_any_name(caplog):
    expected, result = xi(searched()), load("run/voids.h5")
    table().write("converted.hdf5", "tracers")
    table()[::-1].write("reversed.fits")
    os.symlink("run/data.fits", "link.fits")
    caplog.clear()
    for name in "run/*.fits", "link.fits", "converted.hdf5", "reversed.fits", table():
        assert_array_equal(xi(result, tracers=name), expected)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_an_argument_replaces_only_its_own_part_of_the_record():
    finder, rows = searched(), table()[table()["MASS"] > 0.2]
    positions = np.column_stack([rows[axis] for axis in "XYZ"]) * 0.5
    for found in finder, load("run/voids.h5"):
        for options, points, weights in (
            ({"weights": "W*FKP"}, positions, rows["W"] * rows["FKP"]),
            ({"weights": 1, "tracers": "run/data.fits"}, positions, None),
            ({"data_cols": "Z Y X"}, positions[:, ::-1], rows["W"]),
            ({"data_cols": "X Y Z FKP"}, positions, rows["FKP"]),
        ):
            np.testing.assert_allclose(
                xi(found, **options), xi(finder, tracers=points, weights=weights), 1e-12
            )


def test_another_catalogue_of_the_same_length_is_not_cut_and_is_recorded(caplog):
    finder, other = searched(), table(1)
    other.write("other.fits")
    measured = finder.correlation(EDGES, tracers="other.fits")
    assert (
        "not the search's catalogue, so it is read without data_weights = W, length_unit = 0.5, `select`"
        in caplog.text
    )
    assert_array_equal(measured.pairs, finder.correlation(EDGES, tracers=other, as_given=True).pairs)
    measured.save("xi.h5")
    with h5py.File("xi.h5") as file:
        records = [json.loads(file.attrs[name]) for name in ("tracer_record", "counted_record")]
    assert [one["readings"]["data"]["positions"]["names"] for one in records] == [
        ["run/data.fits"],
        ["other.fits"],
    ]


def test_other_particles_of_the_search_s_snapshot_are_another_catalogue():
    points = np.random.default_rng(0).uniform(0, SIDE, (2500, 3))
    (path,) = formats.gadget("snap", [points[:2000]], box=SIDE)
    with h5py.File(path, "a") as file:
        file["PartType0/Coordinates"] = points[2000:]
        file["Header"].attrs["NumPart_ThisFile"] = [500, 2000, 0, 0, 0, 0]
    command("find", "--data", path, "--subsample", 0.5, "--radii", *RADII, "--void-delta", -0.5)
    command("correlate", "voids.h5", "--particle-type", "gas", "--s-edges", *EDGES, "--nmu", 6)
    with h5py.File("voids_xi.h5") as file:
        assert_array_equal(file["xi"], xi(load("voids.h5"), tracers=points[2000:]))


def test_what_no_file_holds_must_be_given_again(caplog):
    weights = np.array(table()["W"])
    expected, result = xi(searched(data_weights=weights)), load("run/voids.h5")
    with pytest.raises(InputError, match="the weights of the search's data are in no file"):
        xi(result)
    assert_array_equal(xi(result, tracers="run/data.fits"), xi(result, weights=1))
    assert caplog.text.count("is counted without the search's weights") == 1
    for options in {}, {"tracers": "run/data.fits"}:
        assert_array_equal(xi(result, weights=weights, **options), expected)
    os.remove("run/data.fits")
    with pytest.raises(InputError, match="are not at /.*run/data.fits: give them as `tracers`"):
        xi(result)
    assert result.properties().n_tracers is None


def test_pair_with_has_its_defaults_and_says_which(caplog):
    finder, result = searched(**RECON), load("run/voids.h5")
    caplog.clear()
    told = {kind: xi(finder, pair_with=kind) for kind in ("observed", "reconstructed")}
    assert (told["observed"] != told["reconstructed"]).any() and "after reconstruction" not in caplog.text
    named = {"tracers": "run/data.fits"}
    for found, options, kind in (
        (finder, {}, "reconstructed"),
        (finder, named, "observed"),
        (result, {}, "observed"),
    ):
        caplog.clear()
        measured = found.correlation(EDGES, nmu=6, **options)
        assert measured.settings["pair_with"] == kind and f"the {kind} tracers are counted" in caplog.text
        assert_array_equal(measured.xi, told[kind])
    assert finder.profiles().pair_with == "reconstructed"
    assert_array_equal(result.properties().n_tracers, finder.properties().n_tracers)
    for message, found, options in (
        ("only the tracers that the search read", result, {"weights": "FKP"}),
        ("had no reconstruction", searched(), {}),
    ):
        with pytest.raises(InputError, match=message):
            xi(found, pair_with="reconstructed", **options)
    with pytest.raises(InputError, match="which needs `reconstruct`"):
        run_batch("run/data.fits", "out.h5", **BATCH, pair_with="reconstructed")


def test_a_batch_resumes_from_copies_and_from_another_folder(capsys):
    wedge = surveys.Wedge(80, 170, holes=())
    for seed, density in enumerate([3e-3, 3e-3, 0.03]):
        np.save(f"run/{'mmr'[seed]}{seed}.npy", wedge.unclustered(density, seed))
    flags = "--cellsize", 6, "--radii", 12, "--void-delta", -0.3

    def batch(folder):
        return command("batch", "--data", f"{folder}/m?.npy", "--random", f"{folder}/r2.npy", *flags)

    batch("run")
    shutil.copytree("run", "copy")
    assert "of which 2 are finished" in batch("copy")
    with h5py.File("mocks.h5") as file:
        assert file["name"].asstr()[:].tolist() == ["copy/m0.npy", "copy/m1.npy"]
    np.save("copy/r2.npy", np.load("copy/r2.npy") + np.float64([0, 0, 1e-9]))
    with pytest.raises(InputError, match="different content in its randoms"):
        batch("copy")


def test_an_untouched_batch_resumes_without_reading(monkeypatch):
    first = run_batch("run/data.fits", "out.h5", **BATCH)
    monkeypatch.setattr(Reader, "batches", None)
    assert_array_equal(run_batch("run/data.fits", "out.h5", **BATCH)["monopole"], first["monopole"])
    with pytest.raises(InputError, match="different data_weights"):
        run_batch("run/data.fits", "out.h5", **{**BATCH, "data_weights": "FKP"})


def test_no_output_replaces_an_input():
    pieces = formats.gadget(
        "snap", np.array_split(np.random.default_rng(0).uniform(0, SIDE, (900, 3)), 2), box=SIDE
    )
    formats.hdf5("w.h5", weight=np.ones(900))
    options, search = {"data_weights": "w.h5", "overwrite": True}, {"radii": RADII, "void_delta": -0.5}
    finder = SphericalVoids(pieces[0], save_mesh="mesh.h5", **options)
    finder.run_voidfinding(**search)
    finder.save("voids.h5")
    before = {
        path: path.read_bytes() for path in map(type(pieces[0]), [*pieces, "w.h5", "voids.h5", "mesh.h5"])
    }
    writers = [
        lambda path: finder.save(path, overwrite=True),
        lambda path: SphericalVoids(pieces[0], save_mesh=path, **options),
        lambda path: load("voids.h5").correlation(EDGES).save(path, overwrite=True),
        lambda path: run_batch(pieces[0], path, **options, **search),
        lambda path: command(
            "find", "--data", pieces[0], "--data-weights", "w.h5", "-o", path, "--overwrite"
        ),
        lambda path: command("find", "--mesh", "mesh.h5", "--radii", 9, "-o", path, "--overwrite"),
        lambda path: command("correlate", "voids.h5", "-o", path, "--overwrite"),
    ]
    attempts = [(write, path) for write in writers for path in (pieces[1], "w.h5")]
    for write, path in [*attempts, (writers[2], "voids.h5"), (writers[5], "mesh.h5")]:
        with pytest.raises(InputError, match="it is also an input"):
            write(path)
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_mesh_whose_catalogue_has_changed_still_gives_properties():
    searched(save_mesh="mesh.h5", rsd=False, q_par=1.1, los="x")
    edit("run/data.fits", "X")
    said = command(
        "find", "--mesh", "mesh.h5", "--radii", *RADII, "--void-delta", -0.5, "--properties", "--los", "y"
    )
    assert "no tracers are counted, as the positions" in said and "--los is not used" in said
    result = load("voids.h5")
    assert "n_tracers" not in result.columns and (result.columns["mean_delta"] < 0).all()
    assert result.settings["los"] == "x"
    os.rename("voids.h5", "run/moved.h5")
    os.chdir("run")
    with pytest.raises(InputError, match="it is also an input"):
        command("correlate", "moved.h5", "-o", "../mesh.h5", "--overwrite")


def test_a_finder_needs_no_current_folder():
    expected, path = xi(searched()), os.path.abspath("run/data.fits")
    os.mkdir("gone")
    os.chdir("gone")
    os.rmdir("../gone")
    for data in path, table():
        finder = SphericalVoids(data, **HOW)
        finder.run_voidfinding(RADII, -0.5)
        assert_array_equal(xi(finder), expected)


@pytest.fixture
def survey():
    wedge = surveys.Wedge(80, 170, holes=())
    for name, density in ("data", 3e-3), ("randoms", 0.03), ("others", 0.02):
        np.save(f"{name}.npy", surveys.to_sky(wedge.unclustered(density, len(name))))
    finder = SphericalVoids(
        "data.npy", None, "randoms.npy", cellsize=6, max_radius=12, redshift_range=(0.03, 0.05)
    )
    finder.run_voidfinding([10, 12], -0.3)
    finder.save("voids.h5")
    return finder


def test_a_survey_s_data_and_randoms_are_left_uncut_together(survey):
    uncut = xi(survey, tracers="data.npy", randoms="randoms.npy", as_given=True)
    assert not np.array_equal(uncut, xi(survey), equal_nan=True)
    for named in {}, {"tracers": "data.npy"}, {"randoms": "randoms.npy"}:
        assert_array_equal(xi(load("voids.h5"), **named, as_given=True), uncut)


def test_other_randoms_trace_the_mask_only_if_the_search_s_cannot(survey, caplog):
    result, expected = load("voids.h5"), survey.survey_size_function().volume
    assert_array_equal(result.survey_size_function(randoms="others.npy").volume, expected)
    assert "those given are not used" in caplog.text
    shutil.copy("others.npy", "randoms.npy")
    with pytest.raises(InputError, match="randoms.npy has .* rows, but had"):
        xi(result)
    assert np.isfinite(xi(result, randoms="others.npy")).any() and "may not be the search's" in caplog.text


def test_a_survey_s_multipoles_do_not_depend_on_its_padding(survey):
    padded = SphericalVoids("data.npy", None, "randoms.npy", cellsize=6, redshift_range=(0.03, 0.05))
    padded.run_voidfinding([10, 12], -0.3)
    assert (padded.nmesh > survey.nmesh).all()
    assert_array_equal(*(xi(finder, centres=survey.position) for finder in (padded, survey)))


def test_another_region_is_refused_even_if_it_surrounds_the_voids(survey):
    wedge = surveys.Wedge(80, 170, holes=())
    points = np.random.default_rng(0).uniform(-300, 300, (40_000, 3))
    points = points[wedge.depth(points) < -2 * EDGES[-1]]
    with pytest.raises(InputError, match="no tracers near these voids"):
        xi(survey, tracers=points[:3000], randoms=points)
    assert not survey.correlation([1e-3, 2e-3], tracers="./data.npy", jackknife=0).pairs.any()


def test_a_finished_mock_cannot_be_pointed_at_a_missing_file():
    def batch(name):
        with open("table.txt", "w") as file:
            file.write(f"file name\n{name} first\n")
        run_batch(None, "out.h5", table="table.txt", **BATCH)

    batch("run/data.fits")
    with pytest.raises(InputError, match="data that cannot be read now"):
        batch("typo.fits")
    os.remove("run/data.fits")
    batch("./run/data.fits")


def test_a_deleted_mock_keeps_its_weights():
    for seed in 0, 1:
        np.save(f"w{seed}.npy", table(seed)["W"])
    batch = partial(run_batch, "run/data.fits", "out.h5", **BATCH)
    first = batch(data_weights="w0.npy")
    os.remove("run/data.fits")
    with pytest.raises(InputError, match="data that cannot be read now"):
        batch(data_weights="w1.npy")
    assert_array_equal(batch(data_weights="w0.npy")["counts"], first["counts"])


def test_a_kept_catalogue_must_hold_its_mock_s_voids():
    batch = partial(run_batch, "run/data.fits", "out.h5", **BATCH)
    batch(catalogues="kept")
    batch(void_delta=-0.4, overwrite=True)
    with pytest.raises(InputError, match="kept/data.h5 exists, and is not of this batch"):
        batch(void_delta=-0.4, catalogues="kept")


def test_a_killed_batch_resumes_under_new_names_and_replaces_no_row(monkeypatch):
    def killed(data, **options):
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr("pversus.batch.run._conclude", lambda *_: 1 / 0)
            run_batch(data, "out.h5", **BATCH, **options)

    first = run_batch("run/data.fits", "out.h5", **BATCH)
    killed(shutil.copy("run/data.fits", "copy.fits"), catalogues="kept")
    assert_array_equal(run_batch("copy.fits", "out.h5", **BATCH)["monopole"], first["monopole"])
    table(1).write("copy.fits", overwrite=True)
    killed("copy.fits", overwrite=True)
    with pytest.raises(InputError, match="different content"):
        run_batch("copy.fits", "out.h5", **BATCH)


def test_a_table_may_not_list_the_pieces_of_one_mock():
    formats.gadget("snap", np.random.default_rng(0).uniform(0, SIDE, (2, 400, 3)), box=SIDE)
    with open("table.txt", "w") as file:
        file.write("file name\nsnap.0.hdf5 one\nsnap.1.hdf5 -\n")
    with pytest.raises(InputError, match="are pieces of one mock"):
        run_batch(None, "out.h5", table="table.txt", radii=RADII)

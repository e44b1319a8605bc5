"""`pversus victor` writes the batches' own numbers, and refuses what would spoil a fit."""

import itertools
import os
import shutil

import h5py
import numpy as np
import pytest
from few_mask_points import few_mask_points
from launch import cli

import pversus
from pversus.cli import main
from pversus.fit import files

SIDE, MOCKS, BETA = 120, 14, [0.2, 0.5]
SEARCH = {"radii": [12, 16], "cellsize": 6, "void_delta": -0.5}
PAIRS = {"s_edges": [0, 14, 20, 26, 32, 38, 44], "nmu": 6, "radius_range": ("median", np.inf)}
BOX = SEARCH | PAIRS | {"boxsize": SIDE, "threads": 1}
MOVED = BOX | {"pair_rsd": True, "redshift": 0.5, "omega_m": 0.3}
FIXED = BOX | {"rsd": True, "redshift": 0.5, "omega_m": 0.3, "reconstruct": "rsd"}
FIXED |= {"recon_args": {"bias": 2, "f": 0.4, "los": "z"}}
GRID = FIXED | {"beta": BETA, "recon_args": {"bias": 2, "los": "z"}}
SURVEY = SEARCH | PAIRS | {"beta": [0.3], "reconstruct": "rsd", "recon_args": {"bias": 2}, "threads": 1}
SURVEY |= {"data_weights": "W", "pair_weights": "W*FKP", "omega_m": 0.35, "void_randoms": 2, "ells": [0]}
FIT = ["--s-range", 14, 44]
_numbers = itertools.count()


def save(path, **columns):
    with h5py.File(path, "w") as file:
        file.update(columns)


def save_box(path, seed, tracers=2500):
    rng = np.random.default_rng(seed)
    columns = [*rng.uniform(0, SIDE, (3, tracers)), *rng.normal(0, 200, (3, tracers))]
    save(path, **dict(zip(["X", "Y", "Z", "VX", "VY", "VZ"], columns, strict=True)), W=np.ones(tracers))


def save_cap(path, ra, seed, tracers):
    rng = np.random.default_rng(seed)
    sky = rng.uniform([ra - 4, -4, 0.3], [ra + 4, 4, 0.345], (tracers, 3)).T
    weight = rng.uniform(1, 1.1, tracers)
    save(path, RA=sky[0], DEC=sky[1], Z=sky[2], W=weight, OTHER=weight, FKP=np.full(tracers, 0.5))


def batch(settings, data="box_00.h5", output=None, **changes):
    output = output or f"batch_{next(_numbers)}.h5"
    pversus.run_batch(data, output, **settings | changes)
    return output


def survey(mocks, output=None, caps="NS", **changes):
    rows = [f"m{n} {cap} cap_{n}_{cap}.h5 randoms_{cap}.h5" for n in mocks for cap in caps]
    with open("table.txt", "w") as file:
        file.write("\n".join(["name region file random", *rows]))
    return batch(SURVEY, None, output, table="table.txt", **changes)


def search(box="box_00.h5", **changes):
    arguments = {"boxsize": SIDE, "threads": 1} | SEARCH | changes
    of_the_run = {name: arguments.pop(name) for name in ("radii", "void_delta")}
    finder = pversus.SphericalVoids(box, **arguments)
    finder.run_voidfinding(**of_the_run)
    return finder


def matter(finder, output=None, s_edges=range(0, 51, 5), **changes):
    output = output or f"matter_{next(_numbers)}.h5"
    options = {"tracers": "particles.h5", "radius_range": "median", "jackknife": 0, "nmu": 6} | changes
    finder.correlation(list(s_edges), **options).save(output)
    return output


def velocities(finder, output=None, r_edges=(0, 0.01, 10, 20, 30, 40, 50), radius_range="median"):
    output = output or f"velocities_{next(_numbers)}.h5"
    finder.velocity_profiles(list(r_edges), radius_range=radius_range).save(output)
    return output


def read(path):
    with h5py.File(path) as file:
        return {name: values[()] for name, values in file.items()}


def edited(path, **changes):
    """A copy in which each of these datasets has a value at an index."""
    copy = shutil.copy(path, f"edited_{next(_numbers)}.h5")
    with h5py.File(copy, "r+") as file:
        for name, (index, value) in changes.items():
            file[name][index] = value
    return copy


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, few_mask_points():
        patch.chdir(folder := tmp_path_factory.mktemp("victor"))
        for number in range(MOCKS):
            save_box(f"box_{number:02}.h5", number)
        save_box("particles.h5", 100, 6000)
        for seed, (cap, ra) in enumerate({"N": 180, "S": 20}.items()):
            save_cap(f"randoms_{cap}.h5", ra, [seed], 15000)
            for number in range(8):
                save_cap(f"cap_{number}_{cap}.h5", ra, [seed, 1 + number], 1500)
        batch(GRID, "box_*.h5", "mocks.h5")
        batch(GRID, output="data.h5")
        batch(MOVED, "box_*.h5", "moved.h5")
        batch(BOX, "box_*.h5", "real.h5")
        survey(range(1, 8), "survey_mocks.h5")
        survey([0], "survey_data.h5")
        matter(finder := search(), "matter.h5")
        velocities(finder, "velocities.h5")
        yield folder


@pytest.fixture
def victor(folder, tmp_path, capsys):
    """Run the command, and return its status and what it printed. It writes to `victor.output`."""

    def run(*more, data="data.h5", mocks="mocks.h5", matter=("matter.h5",), velocities=("velocities.h5",)):
        capsys.readouterr()
        arguments = [data, "--mocks", mocks, "--matter", *matter, "--velocities", *velocities]
        status = main(list(map(str, ["victor", *arguments, "--sigma8", 0.6, *FIT, "-o", run.output, *more])))
        return status, "".join(capsys.readouterr())

    run.output = tmp_path / "fit"
    return run


def written(victor, *more, **inputs):
    status, said = victor(*more, **inputs)
    assert status == 0, said
    yaml = pytest.importorskip("yaml")
    settings = yaml.safe_load((victor.output / "victor.yaml").read_text())
    return *(read(victor.output / f"{name}.h5") for name in ("data", "covariance", "model")), settings


def refusal(victor, *more, **inputs):
    status, said = victor(*more, **inputs)
    assert status == 2, said
    assert not victor.output.exists()
    return said


OF_A_SURVEY = {"data": "survey_data.h5", "mocks": "survey_mocks.h5"}
SURVEY_FIT = "--ells", 0, "--s-range", 14, 38, "--redshift", 0.32


def test_the_files_hold_the_numbers_of_the_batches(victor):
    data, covariance, model, settings = written(victor)
    own, mocks = read("data.h5"), read("mocks.h5")
    assert data.keys() == {"beta", "s", "monopole", "quadrupole"}
    assert covariance.keys() == {"beta", "covmat"}
    assert model.keys() == {"beta", "r", "monopole", "quadrupole", "rdelta", "delta", "rsv", "sigmav"}
    assert [one["beta"].tolist() for one in (data, covariance, model)] == [BETA] * 3
    assert data["s"].tolist() == [17, 23, 29, 35, 41]
    assert model["r"].tolist() == [7, 17, 23, 29, 35, 41]
    for pole in "monopole", "quadrupole":
        np.testing.assert_array_equal(data[pole], own[pole][0, :, 1:])
        np.testing.assert_array_equal(model[pole], mocks[f"real_{pole}"].mean(axis=0))
    vectors = np.concatenate([mocks["monopole"][..., 1:], mocks["quadrupole"][..., 1:]], axis=-1)
    np.testing.assert_allclose(covariance["covmat"], [np.cov(vectors[:, n].T) for n in range(2)], rtol=1e-9)
    np.testing.assert_allclose(model["delta"], read("matter.h5")["monopole"], atol=1e-14)
    np.testing.assert_allclose(model["sigmav"], read("velocities.h5")["dispersion"][1:], rtol=1e-14)
    assert model["rsv"].tolist() == [5.005, 15, 25, 35, 45]  # the first shell is empty

    assert (settings["model"]["z_eff"], settings["model"]["cosmology"]) == (0.5, {"Omega_m": 0.3})
    assert settings["model"]["matter_ccf"]["template_sigma8"] == 0.6
    assert settings["data"]["likelihood"] == {"form": "sellentin", "nmocks": MOCKS}
    assert settings["data"]["covariance_matrix"]["fixed_beta"] is False
    assert settings["data"]["redshift_space_ccf"]["ccf_keys"] == ["s", "monopole", "quadrupole"]
    assert settings["model"]["realspace_ccf"]["reconstruction"] is True


def test_a_survey_gives_its_own_matter_density(victor):
    data, covariance, _, settings = written(victor, *SURVEY_FIT, **OF_A_SURVEY)
    np.testing.assert_array_equal(data["monopole"], read("survey_data.h5")["monopole"][0, 0, 1:5])
    np.testing.assert_array_equal(covariance["covmat"], read("survey_mocks.h5")["covmat"][0, 1:5, 1:5])
    assert (settings["model"]["z_eff"], settings["model"]["cosmology"]) == (0.32, {"Omega_m": 0.35})


def test_a_row_or_the_mean_of_a_batch_is_fitted(victor):
    rows = read("mocks.h5")["quadrupole"][..., 1:]
    assert "--row" in refusal(victor, data="mocks.h5")
    assert "no row 'box_99.h5'" in refusal(victor, "--row", "box_99.h5", data="mocks.h5")
    one = written(victor, "--row", "box_03.h5", data="mocks.h5")[0]
    np.testing.assert_array_equal(one["quadrupole"], rows[3])
    mean = written(victor, "--mean", "--overwrite", data="mocks.h5")[0]
    np.testing.assert_array_equal(mean["quadrupole"], rows.mean(axis=0))


def test_mocks_that_failed_are_not_counted(victor):
    mocks = batch(MOVED, ["missing.h5", "box_0*.h5", "box_1[012].h5"])
    arguments = {"data": mocks, "mocks": mocks}
    assert "failed" in refusal(victor, "--row", "missing.h5", "--real", "real.h5", **arguments)
    data, covariance, _, settings = written(victor, "--mean", "--real", "real.h5", **arguments)
    assert settings["data"]["likelihood"]["nmocks"] == 13
    assert np.isfinite(covariance["covmat"]).all()
    np.testing.assert_array_equal(data["monopole"], read("moved.h5")["monopole"][:13].mean(axis=0)[1:])


def test_batches_without_beta_take_the_real_space_multipoles_from_another(victor):
    arguments = {"data": batch(MOVED), "mocks": "moved.h5"}
    assert "--real" in refusal(victor, **arguments)
    assert "without --pair-rsd" in refusal(victor, "--real", "moved.h5", **arguments)
    assert "void_delta" in refusal(victor, "--real", batch(BOX, void_delta=-0.4), **arguments)
    assert "real_mocks" in refusal(
        victor, "--real", short := batch(BOX, s_edges=range(0, 31, 5)), **arguments
    )
    assert "cover the fit" in refusal(victor, "--real", short, "--accept", "real_mocks", **arguments)
    assert "leave out --real" in refusal(victor, "--real", "real.h5")
    data, covariance, model, settings = written(victor, "--real", "real.h5", **arguments)
    assert "beta" not in data | covariance | model
    np.testing.assert_array_equal(model["monopole"], read("real.h5")["monopole"].mean(axis=0))
    assert covariance["covmat"].shape == (10, 10)
    assert settings["data"]["covariance_matrix"]["fixed_beta"] is True
    assert settings["data"]["redshift_space_ccf"]["reconstruction"] is False


def test_a_grid_of_one_beta_is_a_fixed_reconstruction(victor):
    one, fixed = batch(GRID, "box_0[0-7].h5", beta=[0.2]), batch(FIXED, "box_0[0-7].h5")
    real = batch(FIXED, "box_0[0-7].h5", pair_with="reconstructed")
    assert "--pair-with reconstructed" in refusal(victor, "--mean", "--real", fixed, data=fixed, mocks=fixed)
    of_the_grid = written(victor, "--mean", "--ells", 0, data=one, mocks=one)
    by_two = written(victor, "--mean", "--ells", 0, "--real", real, "--overwrite", data=fixed, mocks=fixed)
    np.testing.assert_equal(of_the_grid, by_two)


def test_templates_are_averaged_as_if_their_boxes_were_one(victor):
    finders = [search(), search("box_01.h5")]
    pooled = pversus.combine(finders).correlation(
        range(0, 51, 5), tracers=["particles.h5"] * 2, radius_range="median", jackknife=0
    )
    edges = [0, 10, 20, 30, 40, 50]
    model = written(
        victor,
        matter=[matter(one) for one in finders],
        velocities=[velocities(one, None, edges) for one in finders],
    )[2]
    assert len({one.correlation(edges, radius_range="median").settings["voids"] for one in finders}) == 2
    np.testing.assert_allclose(model["delta"], pooled.multipoles[0], atol=1e-12)

    pairs = []
    for number, finder in enumerate(finders):
        box = read(f"box_{number:02}.h5")
        position, velocity = (np.column_stack([box[v + axis] for axis in "XYZ"]) for v in ("", "V"))
        for centre in finder.position[finder.radius >= np.median(finder.radius)]:
            offset = (position - centre + SIDE / 2) % SIDE - SIDE / 2
            r = np.linalg.norm(offset, axis=1)
            pairs.append([r, offset[:, 2] / r, (velocity * offset).sum(axis=1) / r, velocity[:, 2]])
    r, mu, radial, along = np.concatenate(pairs, axis=1)
    shells = [(low <= r) & (r < high) for low, high in itertools.pairwise(edges)]
    direct = [np.sqrt(np.mean((along[one] - radial[one].mean() * mu[one]) ** 2)) for one in shells]
    # The files do not hold the mean of μ² or of μ times the residual, which are taken at their expectations.
    np.testing.assert_allclose(model["sigmav"][1:], direct[1:], rtol=1e-3)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("nmu", {"nmu": 8}),
        ("data_weights", {"data_weights": "W"}),
        ("data_weights", {"data_cols": ["X", "Y", "Z", "W"]}),
        ("pair_weights", {"pair_weights": "W"}),
        ("recon_weights", {"recon_args": GRID["recon_args"] | {"weights": "W"}}),
        ("recon_bias", {"recon_args": GRID["recon_args"] | {"bias": 1.9}}),
        ("recon_smoothing_radius", {"recon_args": GRID["recon_args"] | {"smoothing_radius": 15}}),
        ("method", {"method": "direct", "mesh_cellsize": 6}),
        ("cellsize", {"cellsize": 5}),
        ("cellsize", {"cellsize": None, "nmesh": 24}),
        ("radii", {"radii": [12, 14, 16]}),
        ("void_delta", {"void_delta": -0.45}),
        ("void_overlap", {"void_overlap": 1.0}),
        ("void_merge", {"void_merge": 0.5}),
        ("radius_range", {"radius_range": None}),
        ("centres", {"centres": "barycentres"}),
        ("cosmology", {"omega_m": 0.31}),
        ("redshift", {"redshift": 0.6}),
        ("q_par", {"q_par": 1.02}),
        ("subsample", {"subsample": 0.9}),
    ],
)
def test_data_that_were_measured_otherwise_are_refused(victor, name, changes):
    said = refusal(victor, data=batch(GRID, **changes))
    assert f"\n  {name}: " in said
    assert name in said.partition("--accept")[2].split()


def test_other_spellings_and_file_names_are_no_difference(victor):
    shutil.copy("box_05.h5", "another.h5")
    data = batch(
        GRID, "another.h5", cellsize=None, nmesh=20, void_merge=0.9, radius_range="median", ells=[2, 0]
    )
    found = written(victor, data=data)[0]
    np.testing.assert_array_equal(found["quadrupole"], read("mocks.h5")["quadrupole"][5, :, 1:])


def test_one_mock_with_settings_of_its_own_is_refused(victor):
    with open("own.txt", "w") as file:
        file.write("file void_delta\nbox_00.h5 -0.5\nbox_01.h5 -0.4\n")
    assert "'box_01.h5'" in refusal(victor, mocks=batch(GRID, None, table="own.txt"))


def test_a_difference_is_accepted_only_by_its_name(victor):
    inputs = OF_A_SURVEY | {"data": survey([0], data_weights="OTHER", pair_weights="OTHER*FKP")}
    assert "--accept data_weights pair_weights" in refusal(victor, *SURVEY_FIT, **inputs)
    assert "--accept pair_weights" in refusal(victor, *SURVEY_FIT, "--accept", "data_weights", **inputs)
    assert "is it pair_weights?" in refusal(victor, *SURVEY_FIT, "--accept", "pair_weight", **inputs)
    status, said = victor(*SURVEY_FIT, "--accept", "data_weights", "pair_weights", "nmu", **inputs)
    assert status == 0
    assert "--accept nmu is not used" in said
    assert "Accepted difference in data_weights: \"'OTHER'" in (victor.output / "victor.yaml").read_text()


REFUSED_DATA = {
    "differ in s_edges": lambda: batch(GRID, s_edges=[0, 14, 20, 26, 32, 38, 45]),
    "differ in beta": lambda: batch(GRID, beta=[0.2, 0.6]),
    "differ in beta, with none": lambda: batch(MOVED),
    "has no multipoles": lambda: batch(SEARCH, boxsize=SIDE),
    "has no quadrupole": lambda: batch(GRID, ells=[0]),
    "without --scaled": lambda: batch(MOVED, scaled=True, s_edges=[0, 1, 2]),
    "without --auto": lambda: batch(BOX, auto=True),
    "found in redshift space": lambda: batch(BOX, rsd=True, redshift=0.5),
    "voids that were found in redshift": lambda: survey([0], beta=None, reconstruct=None, recon_args=None),
    "pairs are in real space": lambda: batch(BOX),
    "with the reconstructed tracers": lambda: batch(FIXED, pair_with="reconstructed"),
    "reconstructed with 'disp+rsd'": lambda: batch(FIXED, reconstruct="disp+rsd"),
    "NaN in the quadrupole of 'box_00.h5', from s = 20": lambda: edited(
        "data.h5", quadrupole=((0, 1, 2), np.nan)
    ),
    "is not a pversus batch": lambda: "matter.h5",
    "no such file": lambda: "absent.h5",
}


@pytest.mark.parametrize("reason", REFUSED_DATA)
def test_unsuitable_data_are_refused(victor, reason):
    assert reason in refusal(victor, data=REFUSED_DATA[reason]())


def test_a_survey_must_have_the_regions_and_the_cosmology_of_its_mocks(victor):
    said = refusal(victor, *SURVEY_FIT, data=survey([0], caps="N", omega_m=0.3), mocks="survey_mocks.h5")
    assert "regions: 'N' in" in said
    assert "cosmology: 'flat LCDM with omega_m = 0.3' in" in said
    assert "give --redshift" in refusal(victor, *SURVEY_FIT[:-2], **OF_A_SURVEY)


def test_nan_outside_the_fit_is_left_out(victor):
    mocks = edited("mocks.h5", monopole=((3, 0, 0), np.nan), real_monopole=((3, 1, 0), np.nan))
    assert "'box_03.h5', from s = 0" in refusal(victor, "--s-range", 0, 38, mocks=mocks)
    model = written(victor, mocks=mocks)[2]
    assert model["r"][0] == 17
    assert np.isfinite(model["monopole"]).all()


def in_redshift_space():
    return search(rsd=True, redshift=0.5)


REFUSED_MATTER = {
    "template_void_delta": lambda: [matter(search(void_delta=-0.4))],
    "template_cellsize": lambda: [matter(search(cellsize=5))],
    "template_radius_range": lambda: [matter(search(), radius_range=None)],
    "template_centres": lambda: [matter(search(), centres="barycentres")],
    "template_stretch": lambda: [matter(search(q_par=1.02))],
    "template_tracers": lambda: [matter(search(), tracers=None)],
    "without --scaled": lambda: [matter(search(), s_edges=[0, 1, 2], scaled=True)],
    "without --auto": lambda: [matter(search(), tracers=None, auto=True)],
    "not found in real space": lambda: [matter(in_redshift_space())],
    "tracers in redshift space": lambda: [matter(search(), rsd=True, redshift=0.5)],
    "ends at 40": lambda: [matter(search(), s_edges=range(0, 41, 5))],
    "starts at 10": lambda: [matter(search(), s_edges=range(10, 51, 5))],
    "too few bins": lambda: [matter(search(), s_edges=[0, 25, 50])],
    "differ in their bins": lambda: ["matter.h5", matter(search(), s_edges=range(0, 51, 10))],
    "the same measurement": lambda: ["matter.h5", matter(search())],
    "has NaN": lambda: [edited("matter.h5", xi=((2, 0), np.nan))],
    "not a pversus correlation function": lambda: ["velocities.h5"],
}


@pytest.mark.parametrize("reason", REFUSED_MATTER)
def test_an_unsuitable_matter_template_is_refused(victor, reason):
    assert reason in refusal(victor, matter=REFUSED_MATTER[reason]())


def test_a_survey_is_no_template(victor):
    finder = pversus.SphericalVoids("cap_0_N.h5", random_positions="randoms_N.h5", cellsize=6, max_radius=16)
    finder.run_voidfinding([12, 16], void_delta=-0.5)
    assert "is of a survey" in refusal(victor, matter=[matter(finder, tracers=None)])


REFUSED_VELOCITIES = {
    "template_radii": lambda: velocities(search(radii=[12, 18])),
    "ends at 40": lambda: velocities(search(), r_edges=range(0, 41, 5)),
    "starts at 20": lambda: velocities(search(), r_edges=range(20, 51, 5)),
    "too few shells": lambda: edited("velocities.h5", dispersion=(slice(None), 0)),
    "not a pversus file of velocity": lambda: "matter.h5",
}


@pytest.mark.parametrize("reason", REFUSED_VELOCITIES)
def test_an_unsuitable_velocity_template_is_refused(victor, reason):
    assert reason in refusal(victor, velocities=[REFUSED_VELOCITIES[reason]()])


def test_a_covariance_without_an_inverse_is_refused(victor):
    assert "needs at least 15" in refusal(victor, "--s-range", 0, 44)
    constant = edited("mocks.h5", quadrupole=((slice(None), 1, 2), 0.25))
    assert "at beta = 0.5, as the quadrupole from s = 20 to 26" in refusal(victor, mocks=constant)
    measured = read("mocks.h5")
    copies = edited("mocks.h5", monopole=(3, measured["monopole"][0]))
    assert "'box_00.h5' and 'box_03.h5'" in refusal(victor, "--ells", 0, mocks=copies)
    measured["monopole"][:, 0, 2] = 2 * measured["monopole"][:, 0, 1]
    dependent = edited("mocks.h5", covmat=((0, slice(6), slice(6)), np.cov(measured["monopole"][:, 0].T)))
    assert "some values follow from the others" in refusal(victor, "--ells", 0, mocks=dependent)
    assert "14 mocks are few for 10 values" in victor()[1]
    assert "few" not in victor("--ells", 0, "--s-range", 14, 38, "--overwrite")[1]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["--ells", 2], "--ells must be"),
        (["--s-range", 40, 20], "--s-range is the lowest"),
        (["--s-range", 15, 40], "3 bin(s)"),
        (["--sigma8", "nan"], "--sigma8"),
        (["--redshift", 0.7], "were measured with 0.5"),
        (["--omega-m", 0.25], "were measured with 0.3"),
        (["--mean", "--row", "box_00.h5"], "not allowed with"),
    ],
)
def test_bad_arguments_are_refused(victor, arguments, reason):
    assert reason in refusal(victor, *arguments)


def test_no_file_is_replaced_unasked_and_no_input_ever(victor, folder):
    victor.output.mkdir()
    (victor.output / "model.h5").write_text("mine")
    assert "--overwrite" in victor()[1]
    assert os.listdir(victor.output) == ["model.h5"]
    assert victor("--overwrite")[0] == 0
    assert "cannot make the folder" in victor("-o", "data.h5")[1]
    before = (folder / "data.h5").read_bytes()
    assert "it is also an input" in victor("-o", ".", "--overwrite")[1]
    assert (folder / "data.h5").read_bytes() == before


def test_a_failed_write_leaves_no_file(victor, monkeypatch):
    def fail(*_):
        raise pversus.InputError("the disk is full")

    monkeypatch.setattr(files, "_settings_text", fail)
    assert "the disk is full" in victor()[1]
    assert os.listdir(victor.output) == []


def test_text_stays_text_and_numbers_stay_numbers(victor):
    victor.output = victor.output / 'a: "b" #c\\n\n- é\U0001f600 {d}'
    settings = written(victor, "--sigma8", "1e-5")[3]
    assert settings["model"]["dir"] == settings["data"]["dir"] == str(victor.output)
    assert settings["model"]["matter_ccf"]["template_sigma8"] == 1e-5


def test_under_a_launcher_one_task_writes_or_refuses(folder, tmp_path):
    inputs = "data.h5", "--mocks", "mocks.h5", "--matter", "matter.h5", "--velocities", "velocities.h5"
    command = "victor", *inputs, "--sigma8", 0.6, *FIT, "-o", tmp_path
    done = cli(2, *command, cwd=folder, timeout=60)
    assert (done.returncode, done.stdout.count("Wrote")) == (0, 1), done.stderr
    done = cli(2, *command, cwd=folder, timeout=60)
    assert (done.returncode, done.stderr.count("exists")) == (2, 1), done.stderr


def test_other_centres_are_no_difference_if_all_inputs_have_them(victor):
    np.save("centres.npy", np.random.default_rng(0).uniform([0, 0, 0, 12], [SIDE, SIDE, SIDE, 16], (40, 4)))
    mocks = batch(GRID, "box_0[01].h5", centres="centres.npy")
    said = refusal(
        victor, "--mean", data=mocks, mocks=mocks, matter=[matter(search(), centres="centres.npy")]
    )
    assert "template_centres: not given in velocities.h5" in said  # the matter, which comes first, agrees

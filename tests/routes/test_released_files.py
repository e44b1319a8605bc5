"""Files of earlier releases open and resume. They were written in another folder, from the same inputs."""

import os
import shutil

import h5py
import numpy as np
import pytest
from launch import TESTS
from released import PAIRS, RECONSTRUCTED, SEARCH, TREATED, write_inputs
from routes import command

from pversus import InputError, load
from pversus.cli import main

SETTINGS = f"{SEARCH} {TREATED} {RECONSTRUCTED}"


@pytest.fixture(params=["before-record", "with-record"])
def has_record(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(TESTS / "data" / request.param, tmp_path / "run"))
    write_inputs()
    return request.param == "with-record"


def run(line):
    return command(*line.split())


def dataset(path, name):
    with h5py.File(path) as file:
        return file[name][:]


def test_a_result_gives_its_correlation_again(has_record):
    os.chdir("..")
    said = run(f"correlate run/result.h5 {PAIRS} --jackknife 0 -o xi.h5")
    np.testing.assert_array_equal(dataset("xi.h5", "xi"), dataset("run/correlation.h5", "xi"))
    assert ("without a record of its tracers" in said) != has_record


def test_only_a_record_repeats_a_reconstruction(has_record):
    line = f"correlate result.h5 {PAIRS} --pair-with reconstructed"
    if has_record:
        run(line)
        assert (dataset("result_xi.h5", "pairs") != dataset("correlation.h5", "pairs")).any()
    else:
        with pytest.raises(InputError, match="only from a result that records them"):
            run(line)


def test_a_mesh_gives_its_voids_again(has_record):
    run("find --mesh mesh.h5 --radii 11 13 --void-delta -0.5")
    np.testing.assert_array_equal(load("voids.h5").position, load("result.h5").position)
    said = run(f"correlate voids.h5 {PAIRS} --data m0.npy" + ("" if has_record else " --length-unit 0.5"))
    assert ("without a record of its tracers" in said) != has_record
    assert np.array_equal(dataset("voids_xi.h5", "xi"), dataset("correlation.h5", "xi")) == has_record


def test_a_checkpoint_resumes(has_record):
    assert "after 2 of 2 radii" in run(f"find --data m0.npy {SETTINGS} --checkpoint checkpoint.h5")
    np.testing.assert_array_equal(load("voids.h5").radius, load("result.h5").radius)


def test_a_batch_resumes_with_the_tracers_that_it_paired(has_record):
    line, before = f"batch --data m0.npy m1.npy m2.npy {SETTINGS} {PAIRS}", dataset("batch.h5", "monopole")
    same, other = ("observed", "reconstructed") if has_record else ("reconstructed", "observed")
    with pytest.raises(InputError, match=rf"different --pair-with \({same} there, {other} now"):
        run(f"{line} -o batch.h5 --pair-with {other}")
    for finished in 2, 3:
        assert f"of which {finished} are finished" in run(f"{line} -o batch.h5 --pair-with {same}")
    run(f"{line} -o fresh.h5 --pair-with {same}")
    np.testing.assert_array_equal(dataset("batch.h5", "monopole"), dataset("fresh.h5", "monopole"))
    np.testing.assert_array_equal(dataset("batch.h5", "monopole")[:2], before)


@pytest.mark.parametrize("kind", ["result", "mesh", "checkpoint", "correlation", "batch"])
def test_info_shows_the_record(kind, has_record, capsys):
    assert main(["info", f"{kind}.h5"]) == 0
    shown = capsys.readouterr().out
    facts = (
        f"{os.path.realpath('m0.npy')}: 600 rows",
        "length_unit = 0.5",
        "subsample = 0.9",
        "q_par = 1.1",
        "f = 0.7",
    )
    assert all(fact in shown for fact in facts) == has_record


SURVEY = "--random randoms.npy --cellsize 12 --radii 14 17 --void-delta -0.3 --s-edges 10 25 40 --nmu 6"


def write_survey_inputs():
    """Of data/survey-batch-v2. Its file has the first mock, and a run that was killed left the second."""
    for seed, (name, count) in enumerate({"randoms": 5000, "s0": 600, "s1": 600, "s2": 600}.items()):
        np.save(
            f"{name}.npy", np.random.RandomState(seed).uniform([500, -50, -50], [600, 50, 50], (count, 3))
        )


def test_a_survey_batch_without_shells_resumes_from_its_parts_and_grows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TESTS / "data" / "survey-batch-v2" / "batch.h5", ".")
    shutil.copytree(TESTS / "data" / "survey-batch-v2" / "parts", "batch.h5.parts")
    write_survey_inputs()
    line = f"batch --data s?.npy {SURVEY}"
    for finished in 2, 3:
        said = run(f"{line} -o batch.h5")
        assert f"of which {finished} are finished" in said and "2 mock(s) are boxes, or were finished" in said
    run(f"{line} -o fresh.h5")
    for name in "counts", "volume", "monopole", "covmat":
        np.testing.assert_array_equal(dataset("batch.h5", name), dataset("fresh.h5", name))
    counts, volume = (dataset("batch.h5", name) for name in ("shell_counts", "shell_volume"))
    assert (counts[:2] == -1).all() and np.isnan(volume[:2]).all() and (volume[2] > 0).all()
    np.testing.assert_array_equal(counts[2], dataset("fresh.h5", "shell_counts")[2])
    with h5py.File("batch.h5") as file:
        assert file.attrs["format_version"] == 2

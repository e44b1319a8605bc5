import os
import re

import h5py
import numpy as np
import pytest
from astropy.io import fits
from formats import PerRank, gzipped, hdf5, lines, npy, tracers
from launch import TESTS, on_ranks
from numpy.testing import assert_array_equal

from pversus import InputError
from pversus.inputs.meshes.opening import open_mesh
from pversus.output.mesh import save_mesh
from pversus.parallel.slabs import Slabs
from pversus.parallel.team import Team

DELTA = np.random.default_rng(0).normal(size=(7, 8, 9)).astype("f4")
METADATA = {"boxsize": [7, 16, 27], "boxcenter": [0, 1, -2], "r_sep": 3.5, "box_like": False, "volume": 99.0}


def versus_fits(path, delta, metadata):
    extensions = [fits.ImageHDU(tracers(), name="data_positions"), fits.ImageHDU(None, name="data_weights")]
    extensions += [fits.ImageHDU(np.atleast_1d(value) * 1, name=key) for key, value in metadata.items()]
    fits.HDUList([fits.PrimaryHDU(delta), *extensions]).writeto(path)
    return path


def read_meshes(cases, folder):
    team, results = Team(), {}
    for name, delta in (("saved", DELTA), ("saved, few planes", DELTA[:2])):
        slabs = Slabs(len(delta), team.size)
        mine, extra = delta[slabs.of(team.rank)], {"n_tracers": 12, "unknown": None}
        save_mesh(team, folder / name, delta.shape, slabs, iter(mine), "f4", METADATA | extra, iter(mine > 0))
    for name, case in cases.items():
        source, nmesh = case if type(case) is tuple else (case, None)
        source = source.values[team.rank] if isinstance(source, PerRank) else source
        try:
            mesh = open_mesh(team, source, nmesh)
        except InputError as error:
            results[name] = str(error)
            continue
        slabs = Slabs(mesh.shape[0], team.size)
        planes, mask = list(mesh.planes(slabs)), mesh.mask_planes(slabs)
        assert len(planes) == slabs.sizes[team.rank]
        if name in ("own slabs", "same array"):
            assert all(np.shares_memory(plane, source) for plane in planes)
        results[name] = mesh.shape, planes, None if mask is None else list(mask), mesh.metadata
    return results


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    d = tmp_path_factory.mktemp("meshes")
    with h5py.File(d / "chunked.h5", "w") as file:
        file.create_dataset("fields/density", data=DELTA, chunks=(3, 4, 4), compression="gzip")
    os.truncate(npy(d / "cut.npy", DELTA), 2000)
    os.truncate(versus_fits(d / "cut.fits", DELTA, METADATA), 4000)
    with h5py.File(hdf5(d / "future.h5", delta=DELTA), "a") as file:
        file.attrs.update(format_version=2, pversus_version="9.0")
    good = {
        "same array": DELTA,
        "own slabs": PerRank([DELTA[Slabs(7, 5).of(rank)] for rank in range(5)]),
        "other slabs": PerRank([None, np.asfortranarray(DELTA[:5]), DELTA[:0], np.float64(DELTA[5:]), []]),
        "last rank only": PerRank([None] * 4 + [DELTA]),
        "npy": npy(d / "c.npy", DELTA.astype(">f8")),
        "npy, Fortran order": npy(d / "f.npy", np.asfortranarray(DELTA)),
        "npy, gzip": gzipped(d / "c.npy"),
        "HDF5": d / "chunked.h5",
        "HDF5, several": hdf5(d / "several.h5", delta=DELTA, velocity=-DELTA),
        "VERSUS": versus_fits(d / "versus.fits", DELTA, METADATA),
        "saved": d / "saved",
    }
    zeros = np.zeros((2, 8, 8))
    shapes = {
        (10, 8, 8): (zeros, (10, 8, 8)),
        (2, 8, 8): (zeros, (2, 8, 8)),
        (10, 10, 10): np.zeros((2, 10, 10)),
        (4, 4, 4): np.zeros((4, 4, 4)),
        (2, 8, 9): d / "saved, few planes",
    }
    bad = {
        "give nmesh to say whether": zeros,
        "on rank 3 must be a 3-D array": PerRank([DELTA] * 3 + [DELTA[0], DELTA]),
        "x-planes have different shapes": PerRank([DELTA] * 4 + [DELTA[:, 1:]]),
        "the mesh is empty": PerRank([None] * 5),
        r"cut\.npy is truncated": d / "cut.npy",
        r"cut\.fits is truncated": d / "cut.fits",
        r"table\.npy is not a mesh": npy(d / "table.npy", tracers()),
        r"table\.txt is not a mesh": lines(d / "table.txt", tracers()),
        "type complex64": npy(d / "complex.npy", DELTA * 1j),
        r"several 3-D datasets \(a, b\)": hdf5(d / "ab.h5", a=DELTA, b=DELTA),
        "format 2.*upgrade pversus": d / "future.h5",
    }
    return good, shapes, bad, d, on_ranks(5, read_meshes, good | shapes | bad, d)


def test_every_source_gives_each_rank_its_planes(run):
    good, *_, results = run
    for name in good:
        assert {result[name][0] for result in results} == {DELTA.shape}, name
        assert_array_equal([plane for result in results for plane in result[name][1]], DELTA, name)
        assert (results[4][name][2] is not None) == (name == "saved")


def test_metadata_and_mask_come_back(run):
    *_, folder, results = run
    for name in ("VERSUS", "saved"):
        for key, value in METADATA.items():
            assert_array_equal(results[3][name][3][key], value)
        assert results[3][name][3]["box_like"] is False
    assert results[3]["saved"][3]["n_tracers"] == 12
    mask = np.array([plane for result in results for plane in result["saved"][2]])
    assert mask.dtype == bool and (mask == (DELTA > 0)).all()
    with h5py.File(folder / "saved, few planes") as file:
        assert file.attrs["format_version"] == 1 and file["delta"].attrs["units"] == "1"
        assert_array_equal(file["delta"], DELTA[:2])


def test_equal_slabs_are_told_from_a_whole_mesh(run):
    _, shapes, *_, results = run
    for shape in shapes:
        assert [result[shape][0] for result in results] == [shape] * 5


def test_bad_meshes_give_one_message_on_every_rank(run):
    _, _, bad, _, results = run
    for pattern in bad:
        (message,) = {result[pattern] for result in results}
        assert re.search(pattern, message), message


def test_a_mesh_saved_in_format_1_still_opens():
    mesh = open_mesh(Team(), TESTS / "data" / "mesh_v1.h5")
    expected = np.arange(24).reshape(2, 3, 4) / 8 - 1
    assert_array_equal(list(mesh.planes(Slabs(2, 1))), expected)
    assert_array_equal(list(mesh.mask_planes(Slabs(2, 1))), expected > 0)
    for key, value in METADATA.items():
        assert_array_equal(mesh.metadata[key], value)

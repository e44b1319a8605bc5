"""Each byte of a mesh file is read about once, in bounded memory, whatever its order or chunks."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from formats import gzipped, npy
from launch import on_ranks
from mpi4py import MPI

from pversus import InputError, SphericalVoids
from pversus.inputs.meshes import planes as mesh_planes
from pversus.inputs.meshes.opening import open_mesh
from pversus.parallel.slabs import Slabs
from pversus.parallel.team import Team

pytestmark = pytest.mark.skipif(
    not Path("/proc/self/io").exists(), reason="needs Linux's count of bytes read"
)

SHAPE = 70, 96, 100


def delta():
    values = np.random.default_rng(0).normal(0, 0.3, SHAPE).astype("f4")
    values[:, :20] = 0  # outside the survey
    return values


def compressed(path, values, chunks):
    with h5py.File(path, "w") as file:
        file.create_dataset("delta", data=values, chunks=chunks, compression="gzip", compression_opts=1)
    return path


def times_read(team, path, work):
    """What `work` returns, and the bytes that all ranks read meanwhile over the size of the file."""
    before = int(Path("/proc/self/io").read_text().split()[1])
    result = work()
    return result, team.sum(int(Path("/proc/self/io").read_text().split()[1]) - before) / path.stat().st_size


def read_all(files):
    mesh_planes.PIECE_BYTES, mesh_planes.ALWAYS_SPARE_BYTES = 2**15, 0
    expected, found = delta(), {}
    for size in 1, 3:
        if not (comm := MPI.COMM_WORLD.Split(0 if MPI.COMM_WORLD.rank < size else MPI.UNDEFINED)):
            continue
        team, slabs = Team(comm), Slabs(SHAPE[0], size)
        for name, path in files.items():
            mesh = open_mesh(team, path)
            for spare in 4, 2:

                def compare(mesh=mesh, spare=spare, team=team, slabs=slabs):
                    planes = mesh.planes(slabs, spare, np.dtype("f4"))
                    with team.agreed():
                        for plane, right in zip(planes, expected[slabs.of(team.rank)], strict=True):
                            assert np.array_equal(plane, right)

                tracemalloc.start()
                _, times = times_read(team, path, compare)
                found[name, size, spare] = times, tracemalloc.get_traced_memory()[1] * size / expected.size
                tracemalloc.stop()
    return found


def test_every_layout_is_read_once_in_the_memory_allowed(tmp_path):
    values = delta()
    files = {
        "Fortran": npy(tmp_path / "f.npy", np.asfortranarray(values, ">f8")),
        "Fortran, gzip": gzipped(npy(tmp_path / "f4.npy", np.asfortranarray(values))),
        "cubes": compressed(tmp_path / "cubes.h5", values, (16, 20, 24)),
        "pencils": compressed(tmp_path / "pencils.h5", values, (70, 10, 10)),
    }
    found = on_ranks(3, read_all, files)[0]
    assert len(found) == 16
    for (name, size, spare), (times, bytes_a_cell) in found.items():
        passes = 2 if spare == 2 and name != "cubes" else 1  # their pieces span both halves of the mesh
        assert 0.95 * passes < times < 1.1 * passes, (name, size, spare)
        assert bytes_a_cell < spare + 1.5, (name, size, spare)


def build_all(files, bad, folder):
    team, found = Team(), {}
    survey = {"boxsize": SHAPE, "mesh_args": {"box_like": False}, "overwrite": True}
    SphericalVoids(delta_mesh=files["C"], **survey, save_mesh=folder / "warm.h5")  # imports also read
    for name, path in files.items():
        arguments = {"delta_mesh": path, **survey, "save_mesh": folder / f"{name}.h5"}
        finder, times = times_read(team, path, lambda arguments=arguments: SphericalVoids(**arguments))
        found[name] = times, finder._field.transform.checksum(finder._field.spectrum), finder._field.origin
    for name, path in bad.items():
        with pytest.raises(InputError, match=name):
            SphericalVoids(delta_mesh=path, **survey, save_mesh=folder / "C.h5")
    return found


def test_16_ranks_read_a_survey_once_for_its_spectrum_mask_and_copy(tmp_path):
    values = delta()
    files = {
        "C": npy(tmp_path / "c.npy", values),
        "Fortran": npy(tmp_path / "f.npy", np.asfortranarray(values)),
        "chunks": compressed(tmp_path / "chunked.h5", values, (32, 32, 32)),
    }
    spoilt = np.asfortranarray(values, "f8")
    spoilt[40, 50, 60] = 1e300
    bad = {"too large for float32": npy(tmp_path / "large.npy", spoilt)}
    spoilt[41, 2, 3] = np.nan
    bad[r"nan at cell \(41, 2, 3\)"] = npy(tmp_path / "nan.npy", spoilt)
    image = bytearray(files["chunks"].read_bytes())
    image[len(image) // 2 : len(image) // 2 + 100] = bytes(100)
    bad["damaged"] = tmp_path / "damaged.h5"
    bad["damaged"].write_bytes(image)

    found = on_ranks(16, build_all, files, bad, tmp_path)[0]
    for name, (times, *field) in found.items():
        assert 0.95 < times < 1.5, name
        assert field == list(found["C"][1:])
        with h5py.File(tmp_path / f"{name}.h5") as file:
            np.testing.assert_array_equal(file["delta"], values)
            np.testing.assert_array_equal(file["mask"], values != 0)
            assert file.attrs["volume"] == np.count_nonzero(values)
    assert not list(tmp_path.glob(".part-*"))

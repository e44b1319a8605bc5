import errno
import os
import resource
import sys

import h5py
import numpy as np
import pytest
from astropy.table import Table
from launch import on_ranks
from numpy.testing import assert_array_equal

from pversus import InputError, load
from pversus.errors import RankFailure
from pversus.output.mesh import save_mesh
from pversus.output.tables import check_table_format, write_table
from pversus.output.writing import atomic, check_writable, new_hdf5, reserve_dataset, write_npy_planes
from pversus.parallel.slabs import Slabs
from pversus.parallel.team import Team

MESH = np.arange(3 * 50 * 60).reshape(3, 50, 60)


def test_check_writable(tmp_path):
    (tmp_path / "old").write_text("kept")
    os.mkfifo(tmp_path / "pipe")
    for path, message in (
        (tmp_path / "old", "--overwrite"),
        (tmp_path, "is a directory"),
        (tmp_path / "pipe", "not an ordinary file"),
        (tmp_path / "absent" / "new", "does not exist"),
        (tmp_path / ("n" * 300), "too long"),
    ):
        with pytest.raises(InputError, match=message):
            check_writable(path, overwrite=False)
    check_writable(tmp_path / "old", overwrite=True)
    check_writable(tmp_path / ("n" * 250), overwrite=False)
    assert sorted(os.listdir(tmp_path)) == ["old", "pipe"] and (tmp_path / "old").read_text() == "kept"


def test_an_unwritable_folder_is_found_by_trying(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr("pathlib.Path.touch", refuse)
    with pytest.raises(InputError, match="cannot write .*Read-only file system"):
        check_writable(tmp_path / "new", overwrite=False)


def test_atomic_replaces_a_file_only_on_success(tmp_path):
    path, link = tmp_path / "result.txt", tmp_path / "link.txt"
    path.write_text("old")
    link.symlink_to(path)
    with pytest.raises(KeyboardInterrupt), atomic(None, path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    with atomic(None, link) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new" and link.is_symlink() and len(os.listdir(tmp_path)) == 2


def write_meshes(folder):
    team = Team()
    slabs = Slabs(len(MESH), team.size)
    mine = slabs.of(team.rank)
    write_npy_planes(team, folder / "whole.npy", MESH.shape, mine.start, iter(MESH[mine]), "i4")
    unlimited, raised = resource.getrlimit(resource.RLIMIT_FSIZE), []
    # A limit on file size fails a write as a full disk does: here in the planes, and then in the header.
    for rank, limit in ((2, 30_000), (0, 100)):
        if team.rank == rank:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, unlimited[1]))
        with pytest.raises(OSError if team.rank == rank else RankFailure) as caught, team.guard():
            save_mesh(team, folder / "full.h5", MESH.shape, slabs, MESH[mine], "f4", {})
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        raised.append(str(caught.value))
    return raised


def test_ranks_write_their_own_planes_and_a_full_disk_stops_them_all(tmp_path):
    raised = on_ranks(4, write_meshes, tmp_path)
    assert all("File too large" in message for messages in raised for message in messages)
    assert raised[2][0].endswith(f"'{tmp_path / 'full.h5'}'")
    assert os.listdir(tmp_path) == ["whole.npy"]
    assert_array_equal(np.load(tmp_path / "whole.npy"), MESH.astype("i4"), strict=True)


def test_a_reserved_dataset_takes_neither_memory_nor_disk(tmp_path):
    path, shape = tmp_path / "sparse.h5", (2**11, 2**10, 2**10)
    with new_hdf5(path) as file:
        offset = reserve_dataset(file, "big", shape, "i4")
        file["small"] = [1, 2, 3]
    with open(path, "r+b") as raw:
        raw.seek(offset + 4 * (2**31 - 1))
        raw.write(np.int32(7).tobytes())
    with h5py.File(path) as file:
        assert file["big"][-1, -1, -1] == 7 and list(file["small"]) == [1, 2, 3]
    assert path.stat().st_blocks < 2**12
    path.unlink()


@pytest.mark.parametrize("name", ["voids.fits", "voids.CSV"])
@pytest.mark.parametrize("rows", [0, 50])
def test_tables_read_back_exactly(tmp_path, name, rows):
    columns = {"id": 2**60 + np.arange(rows), "radius": np.random.default_rng(0).lognormal(0, 20, rows)}
    write_table(tmp_path / name, columns, {"radius": "Mpc/h"})
    options = {"format": "fits"} if "fits" in name else {"format": "ascii.csv", "fast_reader": False}
    table = Table.read(tmp_path / name, **options)
    assert {key: table[key].tolist() for key in table.colnames} == {k: v.tolist() for k, v in columns.items()}
    assert "CSV" in name or b"TUNIT2  = 'Mpc/h" in (tmp_path / name).read_bytes()
    assert os.listdir(tmp_path) == [name]


def test_table_formats_are_checked_early(monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    check_table_format("voids.csv")
    with pytest.raises(InputError, match="pip install astropy"):
        check_table_format("voids.fits")
    with pytest.raises(InputError, match="must end in .fits or .csv"):
        check_table_format("voids.xlsx")


def test_a_table_of_voids_is_not_called_a_damaged_result(tmp_path):
    (tmp_path / "voids.csv").write_text("id,x,y,z,radius\n")
    with pytest.raises(InputError, match="is a table of voids"):
        load(tmp_path / "voids.csv")

"""Parquet, .npz and bigfile give what their own libraries wrote; other formats are refused by name."""

import gzip
import struct
import tarfile
import zipfile

import bigfile
import numpy as np
import pyarrow as pa
import pytest
from astropy.table import Table
from launch import on_ranks
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from pyarrow import feather, parquet

from pversus import InputError, SphericalVoids
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.describe import describe_input
from pversus.inputs.formats import parquet as parquet_reader
from pversus.inputs.treatment.cuts import Cuts
from pversus.inputs.treatment.distortions import Distortions
from pversus.inputs.treatment.steps import Treatment
from pversus.parallel.team import Team

BOX, ROWS, A = 128.0, 900, 2 / 3
_rng = np.random.default_rng(4)
P, V = _rng.integers(2**20, size=(ROWS, 3)) * BOX / 2**20, _rng.normal(0, 300, (ROWS, 3))
ID = 2**62 + np.arange(ROWS)
COLUMNS = dict(zip(["x", "y", "z", "vx", "vy", "vz", "ID"], [*P.T, *V.T, ID], strict=True))
GIVEN = {"boxsize": BOX, "redshift": 0.5, "omega_m": 0.3}


def write_bigfile(folder, header, blocks):
    with bigfile.File(str(folder), create=True) as file:
        with file.create("Header") as block:
            for name, value in header.items():
                block.attrs[name] = value
        for name, values in blocks.items():
            file.create_from_array(name, values, Nfile=2).close()
    return folder


def write_all(d):
    """By name: the files, and what they do not state."""
    parquet.write_table(pa.table({**COLUMNS, "name": ["a"] * ROWS}), d / "groups.parquet", row_group_size=250)
    parquet.write_table(pa.table({"pos": P.tolist(), "vel": V.tolist(), "ID": ID}), d / "lists.parquet")
    Table({"pos": P * 1000, "vel": V, "ID": ID}, units={"pos": "kpc"}).write(d / "astropy.parquet")
    np.savez(d / "stored.npz", **COLUMNS, note="words", z_mean=0.5, pickled=np.array([None]))
    np.savez_compressed(d / "packed.npz", pos=np.asfortranarray(P), vel=V.astype(">f8"), ID=ID, k=np.ones(7))
    np.savez(d / "table.npz", haloes=Table(COLUMNS).as_array())
    for path in sorted([*d.glob("*.parquet"), *d.glob("*.npz")]):
        yield path.name, path, GIVEN

    header = {"BoxSize": BOX, "Time": A, "OmegaM": 0.3, "Omega0": 0.29, "UnitLength_in_cm": 3.085678e24}
    header |= {"UsePeculiarVelocity": 1, "TotNumPart": [0, ROWS], "MassTable": [0, 2.0]}
    columns = {"Position": P.astype("f4"), "Velocity": V, "ID": ID}
    blocks = {f"{group}/{name}": values for group in ("1", "LL-0.200") for name, values in columns.items()}
    yield "FastPM", write_bigfile(d / "fastpm", header, blocks), {}
    yield "FastPM haloes", d / "fastpm" / "LL-0.200", {}
    header = {"BoxSize": BOX * 1000, "Time": A, "Omega0": 0.3, "UsePeculiarVelocity": 0}
    blocks = {"MassCenterPosition": P * 1000, "MassCenterVelocity": V * A, "ID": ID, "Mass": P[:, 0]}
    write_bigfile(d / "PIG", header, {f"FOFGroups/{name}": values for name, values in blocks.items()})
    yield "MP-Gadget haloes", f"{d}/PIG/FOFGroups/", {}
    blocks = {"1/Position": P * 1000, "1/Velocity": V / np.sqrt(A), "1/ID": ID}
    yield "MP-GenIC", write_bigfile(d / "IC", {**header, "Seed": 1}, blocks), {}
    yield "nbodykit", write_bigfile(d / "mock", {"BoxSize": [BOX] * 3}, columns), {**GIVEN, "boxsize": None}


def voids_of(tracers, **options):
    finder = SphericalVoids(tracers, nmesh=16, **options)
    finder.run_voidfinding([20, 16], -0.5)
    return finder.position


def write_refused(d):
    """The words that each file's error must hold."""
    # Not by astropy, whose writer of these overruns a buffer.
    (d / "a.xml").write_text('<?xml version="1.0"?>\n<!-- A table -->\n<VOTABLE version="1.4">\n</VOTABLE>\n')
    yield r"is a VOTable; convert it", d / "a.xml"
    feather.write_feather(pa.table(COLUMNS), d / "a.feather")
    yield "is an Arrow", d / "a.feather"
    with tarfile.open(d / "a.tgz", "w:gz") as archive:
        archive.add(d / "a.xml")
    yield "is a tar archive", d / "a.tgz"
    with zipfile.ZipFile(d / "a.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    yield "zip archive without arrays", d / "a.xlsx"
    parquet.write_table(pa.table({"x": [1, None], "y": [1, 2], "z": [1, 2]}), d / "null.parquet")
    yield "row 1 .* column x is nan", d / "null.parquet"
    parquet.write_table(pa.table({"pos": [[1, 2, 3], [1, 2], [1, 2, 3, 4]]}), d / "ragged.parquet")
    yield "not every row of pos holds 3", d / "ragged.parquet"
    np.savez(d / "uneven.npz", x=[1.0, 2], y=[1.0], z=[1.0])
    yield "differ in their number of rows", d / "uneven.npz"
    yield "no particles of type 1. It holds FOFGroups", d / "PIG"
    (write_bigfile(d / "cut", {}, {"Position": P}) / "Position" / "000001").write_bytes(b"\0" * 24)
    yield "bigfile is truncated", d / "cut"
    table, arrays = ((d / name).read_bytes() for name in ("groups.parquet", "packed.npz"))
    for number, (words, content) in enumerate(
        {
            "is a GenericIO file; convert it": b"HACC01L\0" + bytes(200),
            "perhaps a Tipsy": struct.pack(">d6i", 1.0, 5, 3, 0, 5, 0, 0),
            "as RAMSES writes": struct.pack("<6i", 4, 8, 4, 4, 3, 4),
            "is a web page": b"<!DOCTYPE html>\n<html>404</html>",
            "Parquet file is truncated": table[:-100],
            "gzipped Parquet": gzip.compress(table),
            r"zip archive is truncated.*not a zip": arrays[:-100],
            "zip archive is truncated|header is truncated": arrays[:900] + bytes(200) + arrays[1100:],
        }.items()
    ):
        (d / f"bad{number}").write_bytes(content)
        yield words, d / f"bad{number}"


def read_and_search(cases, refused):
    found, team, batch_rows = {}, Team(), parquet_reader._BATCH_ROWS
    team.use_threads(2)
    parquet_reader._BATCH_ROWS = 70
    for name, files, given in cases:
        boxsize, moves = (
            given.get("boxsize"),
            Distortions(True, "z", given.get("redshift"), 1, 1, given.get("omega_m")),
        )
        treatment = Treatment(Cuts(f"ID != {2**62 + 1}"), moves, boxsize and np.full(3, boxsize))
        parts = open_catalogue(team, files, treatment=treatment).tracers.each(
            lambda _, chunk: chunk.positions
        )
        found[name] = team.gather(np.concatenate(parts)), voids_of(files, boxsize=boxsize)
    parquet_reader._BATCH_ROWS = batch_rows
    for words, path in refused:
        with pytest.raises(InputError, match=words):
            open_catalogue(team, path).tracers.each(lambda *_: None)
    return found


def test_each_is_read_or_refused_on_one_rank_and_three(tmp_path):
    cases, expected = list(write_all(tmp_path)), voids_of(P, boxsize=BOX, comm=MPI.COMM_SELF)
    refused, moved = list(write_refused(tmp_path)), P.copy()
    moved[:, 2] = (P[:, 2] + V[:, 2] / A / (100 * np.sqrt(0.3 / A**3 + 0.7))) % BOX
    assert len(expected) > 1 and len(cases) == 11
    for found in (read_and_search(cases, refused), on_ranks(3, read_and_search, cases, refused)[0]):
        for name, (positions, voids) in found.items():
            assert_allclose(positions, np.delete(moved, 1, 0), rtol=0, atol=1e-9, err_msg=name)
            assert_array_equal(voids, expected, name)
    assert dict(describe_input([tmp_path / "fastpm"]))["rows"] == "900"


def test_an_unnamed_array_in_an_archive_is_as_in_a_file_of_its_own(tmp_path):
    np.savez(tmp_path / "one.npz", np.c_[P, P[:, 0]])
    (chunk,) = open_catalogue(Team(), tmp_path / "one.npz").tracers.read()
    np.testing.assert_equal(tuple(chunk), (P, P[:, 0]))

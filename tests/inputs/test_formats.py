"""The same tracers, however they are stored or passed, on 1 rank and on 5."""

import tracemalloc

import formats
import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from formats import BOX, PerRank, gadget, hdf5, joined, lines, npy, read_all, table, xyz
from launch import SHARED, needs_shared, on_ranks
from numpy.testing import assert_allclose, assert_array_equal

from pversus.data.tracers import CHUNK_ROWS
from pversus.inputs.catalogues.discover import open_sources
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.source import UNNAMED, Column
from pversus.parallel.team import Team

P, SKY = formats.tracers(), formats.sky()
W = 1 + np.arange(len(P)) % 7 / 4
SNAPSHOTS = ("Gadget", "TNG", "Quijote", "SWIFT")


def shares(array, ranks):
    """Uneven, and with ranks that pass nothing."""
    if ranks == 1:
        return array
    return PerRank([None, array[:700], array[:0], array[700:701], array[701:]])


def arrays(ranks):
    cases = {
        "same array": P,
        "shares": shares(P, ranks),
        "only rank 0": PerRank([P, None, None, None, []]),
        "list": P.tolist(),
        "strided": np.asfortranarray(np.repeat(P, 2, axis=0))[::2],
        "structured": shares(np.rec.fromarrays(P.T, names="X,Y,Z"), ranks),
        "Table": shares(Table({"name": ["a"] * len(P), **xyz(P)}), ranks),
        "masked Table": Table(xyz(P), masked=True),
        "dict": xyz(P),
    }
    return {f"array, {name}": {"positions": value} for name, value in cases.items()}


def weighted(folder, ranks):
    plain, columns = npy(folder / "p.npy", P), table(folder / "w.fits", WEIGHT=W, **xyz(P))
    boss = table(
        folder / "boss.fits", WEIGHT_SYSTOT=W / 2, WEIGHT_NOZ=W * 0 + 1, WEIGHT_CP=[2] * len(P), **xyz(P)
    )
    for index, part in enumerate(np.array_split(W, 2)):
        npy(folder / f"weights{index}.npy", part)
    types = gadget(folder / "types", [P[:500]], kind=0, masses=[W[:500]])[0]
    with h5py.File(types, "a") as file:
        file["PartType1/Coordinates"], file["PartType1/Masses"] = P[500:], W[500:]
        file["Header"].attrs["NumPart_ThisFile"] = [500, len(P) - 500]
    cases = {
        "fourth column of a .npy": {"positions": npy(folder / "four.npy", np.c_[P, W])},
        "fourth column of an array": {"positions": shares(np.c_[P, W], ranks)},
        "fourth name": {"positions": columns, "columns": ["x", "y", "z", "weight"]},
        "fourth name, unnamed text": {
            "positions": lines(folder / "four.txt", np.c_[P, W], row="{} {} {} {}"),
            "columns": list("XYZW"),
        },
        "column": {"positions": columns, "weights": "weight"},
        "column over fourth name": {"positions": columns, "weights": "weight", "columns": list("xyzq")},
        "arithmetic": {"positions": boss, "weights": "WEIGHT_SYSTOT*(weight_noz+WEIGHT_CP-1)"},
        "more arithmetic": {"positions": columns, "weights": " -(weight**2) / -weight * 1.e0"},
        "whole array, file": {"positions": plain, "weights": W},
        "shares, file": {"positions": plain, "weights": shares(W, ranks)},
        "whole array, whole array": {"positions": P, "weights": W.tolist()},
        "shares, shares": {"positions": shares(P, ranks), "weights": shares(W, ranks)},
        "file, shares": {"positions": shares(P, ranks), "weights": npy(folder / "w.npy", W.astype(">f4"))},
        "glob": {"positions": plain, "weights": str(folder / "weights*.npy")},
        "text file": {"positions": plain, "weights": lines(folder / "w.txt", W[:, None], "w\n", "{}")},
        "FITS file": {"positions": plain, "weights": columns},
        "HDF5 file": {"positions": plain, "weights": hdf5(folder / "w.h5", weight=W, other=np.ones(2000))},
        "masses": {"positions": formats.swift(folder / "heavy", P, W)[0]},
        "masses of two types": {"positions": types, "particle_type": [0, 1]},
    }
    return {f"weights, {name}": case for name, case in cases.items()}


def surveys(folder):
    ra, dec, z = SKY.T
    radians = table(
        folder / "rad.fits", {"RA": "rad", "DEC": "rad"}, RA=np.radians(ra), DEC=np.radians(dec), Z=z
    )
    cases = {
        "redshift, any order": {"positions": table(folder / "sky.fits", z=z, ra=ra, dec=dec, weight=W)},
        "redshift, by range": {"positions": npy(folder / "sky.npy", SKY)},
        "redshift, array": {"positions": SKY},
        "redshift, named by the user": {"positions": SKY[:, ::-1], "columns": ["Z", "DEC", "RA"]},
        "redshift, beside X Y Z": {"positions": {**xyz(P), "RA": ra, "Dec": dec, "redshift": z}},
        "redshift, radians": {"positions": radians},
        "redshift, text": {"positions": lines(folder / "sky.txt", SKY, "# RA DEC Z\n")},
        "cz": {"positions": {"ra": ra, "dec": dec, "cz": z}},
        "distance": {"positions": SKY * [1, 1, 1000], "columns": "RA,DEC,R", "length_unit": "kpc/h"},
    }
    return {name: {**case, "survey": True} for name, case in cases.items()}


def others(folder, ranks):
    edges = np.array([[0, 90, 0.1], [360, -90, 0.1], [-20, 0, 0], [-20, 0, 0]])
    return {
        "Cartesian survey": {"positions": P, "survey": True},
        "Z beside X and Y": {"positions": {**xyz(P), "ra": SKY[:, 0], "dec": SKY[:, 1]}, "survey": True},
        "edges of the sky": {"positions": npy(folder / "edges.npy", edges), "survey": True},
        "unasked weight": {"positions": table(folder / "unasked.fits", WEIGHT=W, **xyz(P))},
        "four unnamed in text": {"positions": lines(folder / "extra.txt", np.c_[P, W], row="{} {} {} {}")},
        "equal shares of weights": {
            "positions": PerRank(np.split(P[:1000], ranks)),
            "weights": np.full(1000 // ranks, 2.0),
        },
        "constant weight": {"positions": np.c_[P, W], "weights": "1"},
        "path on rank 0": {"positions": PerRank([npy(folder / "root.npy", P), *[None] * 4])},
    }


@pytest.fixture(scope="module", params=[1, 5])
def run(request, tmp_path_factory):
    ranks, folder = request.param, tmp_path_factory.mktemp("formats")
    groups = {
        "plain": formats.binary_formats(folder, P) | formats.text_formats(folder, P) | arrays(ranks),
        "weighted": weighted(folder, ranks),
        "surveys": surveys(folder),
        "others": others(folder, ranks),
    }
    cases = {name: case for group in groups.values() for name, case in group.items()}
    return groups, on_ranks(ranks, read_all, cases)


def test_every_format_gives_the_same_tracers(run):
    groups, results = run
    assert not {name: result for name, result in results[0].items() if isinstance(result, str)}
    for name in groups["plain"]:
        read = joined(results, name)
        assert_array_equal(read.positions, P, name)
        assert read.weights is None and read.radial is None, name
        assert_array_equal(read.boxsize, [BOX] * 3 if name.startswith(SNAPSHOTS) else None, name)


def test_files_and_repeated_arrays_are_shared_out_evenly(run):
    groups, results = run
    for name in (name for name in groups["plain"] if not name.startswith("array") or "same" in name):
        assert np.ptp([len(result[name].positions) for result in results]) <= 1, name


def test_every_way_to_give_weights(run):
    groups, results = run
    for name in groups["weighted"]:
        read = joined(results, name)
        assert_array_equal(read.positions, P, name)
        assert_array_equal(read.weights, W, name)


def test_sky_columns_are_found_and_left_unconverted(run):
    groups, results = run
    for name in groups["surveys"]:
        read = joined(results, name)
        assert_allclose(read.positions, SKY, rtol=1e-15 if "radians" in name else 0, err_msg=name)
        assert read.radial == name.partition(",")[0] and read.weights is None, name


def test_what_is_and_is_not_inferred(run):
    groups, results = run
    read = {name: joined(results, name) for name in groups["others"]}
    for name in (
        "Cartesian survey",
        "Z beside X and Y",
        "unasked weight",
        "four unnamed in text",
        "path on rank 0",
    ):
        assert_array_equal(read[name].positions, P, name)
        assert read[name].radial is None and read[name].weights is None, name
    assert read["edges of the sky"].radial == "redshift" and len(read["edges of the sky"].positions) == 4
    assert_array_equal(read["equal shares of weights"].weights, np.full(1000, 2))
    assert_array_equal(read["constant weight"].weights, np.ones(len(P)))


def test_the_log_says_what_was_read(run):
    _, results = run
    expected = {
        "TNG, glob": [
            "1,003 data rows",
            "PartType1",
            "128 × 128 × 128 Mpc/h",
            "kpc/h, converted",
            "weights: none",
        ],
        "Quijote": ["WARNING", "128000 is taken to be in kpc/h"],
        "SWIFT, virtual": ["SWIFT snapshot", "units of 0.5 Mpc/h", "weights: none"],
        "ECSV, units": ["WARNING", "in kpc, which is taken to mean kpc/h"],
        "text, row count first": ["WARNING", "line 1, is skipped as a title: '1003'"],
        "weights, masses": ["weights: particle masses"],
        "weights, arithmetic": ["weights: WEIGHT_SYSTOT*(weight_noz+WEIGHT_CP-1)"],
        "redshift, by range": ["ranges are those of RA, Dec and redshift"],
        "four unnamed in text": ["WARNING", "only the first three are read"],
    }
    for name, phrases in expected.items():
        assert all(phrase in results[0][name].log for phrase in phrases), results[0][name].log
        assert not any(result[name].log for result in results[1:])
    assert ("counted once" in results[0]["array, same array"].log) == (len(results) > 1)
    for name in ("npy", "Gadget-4", "FITS", "text, title rows", "text, decimal commas", "ECSV"):
        assert "WARNING" not in results[0][name].log, name


@pytest.mark.parametrize("rows", [1, 2])
def test_text_files_with_no_more_rows_than_titles(rows, tmp_path):
    for name, case in formats.text_formats(tmp_path, P[:rows]).items():
        (chunk,) = open_catalogue(Team(), **case).tracers.read()
        assert_array_equal(chunk.positions, P[:rows], name)


def test_single_precision_arrays_are_passed_on_as_views():
    positions = np.float32(formats.tracers(CHUNK_ROWS + 5))
    chunks = list(open_catalogue(Team(), positions).tracers.read())
    assert [len(chunk.positions) for chunk in chunks] == [CHUNK_ROWS, 5]
    assert all(np.shares_memory(c.positions, positions) and not c.positions.flags.writeable for c in chunks)
    assert positions.flags.writeable


@pytest.mark.parametrize("kind", ["npy", "fits.gz", "hdf5", "text", "array"])
def test_memory_does_not_grow_with_the_catalogue(kind, tmp_path, monkeypatch):
    monkeypatch.setattr("pversus.inputs.source.CHUNK_ROWS", 2000)
    monkeypatch.setattr("pversus.inputs.formats.text.PAGE_BYTES", 2**15)
    positions = formats.tracers(200_000)
    source = {
        "npy": lambda: npy(tmp_path / "p.npy", positions),
        "fits.gz": lambda: formats.gzipped(table(tmp_path / "p.fits", **xyz(positions))),
        "hdf5": lambda: gadget(tmp_path / "p", [positions])[0],
        "text": lambda: lines(tmp_path / "p.txt", positions),
        "array": lambda: positions.astype(">f8"),
    }[kind]()
    tracers = open_catalogue(Team(), source).tracers
    tracemalloc.start()
    count, (_, peak) = tracers.summary.count, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == len(positions) and peak < positions.nbytes / 4


def test_rows_beyond_two_to_the_31(tmp_path):
    rows = 2**31 + 2
    sparse = np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", "i1", (rows, 3))
    sparse[-1] = 1, 2, 3
    sparse.flush()
    (source,) = open_sources([str(tmp_path / "huge.npy")])
    (block,) = source.blocks([Column(UNNAMED, 0)], rows - 2, rows)
    assert source.rows == rows and block[UNNAMED].tolist() == [[0, 0, 0], [1, 2, 3]]
    (tmp_path / "huge.npy").unlink()


def test_an_hdf5_file_that_the_caller_has_open(tmp_path):
    with h5py.File(hdf5(tmp_path / "open.h5", pos=P)) as file:
        assert open_catalogue(Team(), file.filename).tracers.summary.count == len(P)


@needs_shared
def test_the_public_samples():
    def columns(name, *keys):
        rows = fits.getdata(data / name)
        return np.column_stack([rows[key] for key in keys])

    data = SHARED / "data"
    abacus = Table.read(data / "abacus_hod_elgs.dat", format="ascii.ecsv")
    samples = {
        "mr19_box.npy": (1_235_904, np.load(data / "mr19_box.npy")),
        "mr19_survey_galaxies.fits": (84_383, columns("mr19_survey_galaxies.fits", "RA", "DEC", "Z")),
        "mr19_survey_randoms.fits": (909_344, columns("mr19_survey_randoms.fits", "RA", "DEC", "Z")),
        "sdss_dr7_vollim.fits": (120_606, columns("sdss_dr7_vollim.fits", "ra", "dec", "z")),
        "gadget_wall_galaxies.dat": (7660, np.loadtxt(data / "gadget_wall_galaxies.dat")),
        "abacus_hod_elgs.dat": (101, np.column_stack([abacus[key] for key in "xyz"])),
    }
    cases = {name: {"positions": data / name, "survey": name.endswith(".fits")} for name in samples}
    results = on_ranks(3, read_all, cases)
    for name, (rows, expected) in samples.items():
        read = joined(results, name)
        assert len(read.positions) == rows and read.weights is None, name
        assert read.radial == ("redshift" if name.endswith(".fits") else None), name
        assert_array_equal(read.positions, expected, name)

"""Bad input gives one message on every rank. Bad rows lie in the share of a rank other than 0."""

import os
import pickle
import re
import sys
import tracemalloc

import formats
import h5py
import hdf5plugin
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn
from formats import PerRank, gadget, gzipped, hdf5, lines, npy, read_all, snapshot, table, xyz
from launch import on_ranks, python

from pversus import InputError
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.treatment.expression import Expression
from pversus.parallel.team import Team

P, SKY, ROW = formats.tracers(), formats.sky(), 900
ONES, THIRDS = np.ones(len(P)), np.array_split(P, 3)


def spoiled(array, value, column=None):
    copy = array.copy()
    copy[ROW if column is None else (ROW, column)] = value
    return copy


def cut(path, keep=0.9):
    os.truncate(path, int(path.stat().st_size * keep))
    return path


def written(path, data):
    path.write_bytes(data)
    return path


def with_line(path, line, number=ROW, head="x,y,z\n", row="{},{},{}"):
    rows = lines(path, P, head, row).read_text().split("\n")
    rows[number - 1] = line
    return written(path, "\n".join(rows).encode())


def edited(path, group, **attributes):
    with h5py.File(path, "a") as file:
        file[group].attrs.update(attributes)
    return path


def bad_values(d):
    nan, text = spoiled(P, np.nan, 1), r"\.csv, line 900"
    null = table(d / "null.fits", w=MaskedColumn(np.int32(ONES), mask=np.arange(len(P)) == ROW), **xyz(P))
    in_last_piece = gadget(d / "nan", np.array_split(nan, 3))[0]
    yield r"nan\.npy, row 900 .*col2 is nan", npy(d / "nan.npy", nan)
    yield r"inf\.fits, row 900 .*column z is -inf", table(d / "inf.fits", **xyz(spoiled(P, -np.inf, 2)))
    yield r"nan\.2\.hdf5, row 231 .*PartType1: column Coordinates\[1\] is nan", in_last_piece
    yield r"array of rank 3, row 900 .*col2 is nan", PerRank([P[:9], None, None, nan, P[:5]])
    yield r"data array, row 900 .*col2 is nan", np.ma.masked_invalid(nan)
    yield r"null\.fits, row 900 .*weight w is nan", {"positions": null, "weights": "w"}
    yield text + ": column y is nan", with_line(d / "nan.csv", "1,NaN,3")
    yield text + ": column y is empty.*missing", with_line(d / "gap.csv", "1,,3")
    yield text + ": column x is '#N/A', not a number", with_line(d / "excel.csv", "#N/A,2,3")
    yield text + ": column z is '1_0', not a number", with_line(d / "under.csv", "1,2,1_0")
    yield text + ": column x is 'x', not a number", with_line(d / "twice.csv", "x,y,z")
    yield text + " has 2 values where the other rows have 3", with_line(d / "short.csv", "1,2")
    yield text + " has 4 values where the other rows have 3", with_line(d / "long.csv", "1,2,5,3")
    yield text + " has 4 values where", with_line(d / "shift.csv", "1 2 3 4", head="", row="{} {} {} 1 1")
    yield (
        text + ".*'1.234'.*decimal comma",
        with_line(d / "mixed.csv", "1.234;2;3", head="", row="1,5;2,25;3"),
    )
    yield r"first\.csv, line 1: column col2 is 'b'", with_line(d / "first.csv", "1,b,3", 1, head="")
    yield r"line 2 has 1 values", with_line(d / "second.csv", "1", 2)
    yield "ends in a row of totals", lines(d / "sum.csv", P, "n,x,y,z\n", "a,{},{},{}", tail="Total,1,2,3\n")
    yield "'1,200' may be a decimal mark or separate thousands", written(d / "k.csv", b"1,200;5;7\n800;6;8\n")
    yield "line 1, names 3 columns, but the rows have 6", lines(d / "six.csv", P, "x,y,z\n", "1,5,2,5,3,5")
    yield "the first looks like row numbers", lines(d / "ids.txt", P, row="{i} {} {} {}")


def bad_skies(d):
    def survey(positions, **options):
        return {"positions": positions, "survey": True, **options}

    names = ["RA", "DEC", "Z"]
    cz = table(d / "cz.fits", **xyz(spoiled(SKY, 15000, 2), names))
    yield r"sky\.fits holds sky coordinates.*needs randoms", table(d / "sky.fits", **xyz(SKY, names))
    yield r"sky\.npy holds sky coordinates.*needs randoms", npy(d / "sky.npy", SKY)
    yield r"cz\.fits, row 900 .*column Z is 15000.*cz in km/s", survey(cz)
    yield r"cz\.npy: the columns look like RA, Dec and cz", survey(npy(d / "cz.npy", SKY * [1, 1, 3e5]))
    yield "row 900 .*column DEC is 91.*declination", survey(xyz(spoiled(SKY, 91, 1), names))
    yield "row 900 .*column RA is 9999", survey(xyz(spoiled(SKY, 9999, 0), names))
    yield "row 900 .*column Z is -1, but a redshift cannot", survey(xyz(spoiled(SKY, -1, 2), names))
    yield "sky positions need RA, Dec", survey(SKY, columns=["RA", "Y", "Z"])
    yield (
        r"sky\.fits has no numeric column 'WEIGHT'.*applies to the randoms too.*columns are: RA, DEC, Z",
        survey(d / "sky.fits", columns=[*names, "WEIGHT"], role="randoms"),
    )
    yield "cannot be parts of one catalogue", survey([d / "sky.fits", table(d / "box.fits", **xyz(P))])


def bad_weights(d):
    def weighted(weights, positions=None):
        return {"positions": path if positions is None else positions, "weights": weights}

    path = table(d / "w.fits", w=spoiled(ONES, 0), **xyz(P))
    shares = np.array_split(P, 5)
    yield r"w\.fits has 1,003 rows, but .*few\.npy has 1,002 weights", weighted(npy(d / "few.npy", ONES[1:]))
    yield r"w\.fits has 1,003 rows, but the data weights array has", weighted(ONES[1:])
    yield "200 rows on rank 3, but 201 weights", weighted(ONES[:201], PerRank(shares))
    yield "rank 4, but 0 weights", weighted(PerRank([s[:, 0] for s in shares[:4]] + [None]), PerRank(shares))
    yield r"nanw\.npy, row 900 .*weight .* is nan", weighted(npy(d / "nanw.npy", spoiled(ONES, np.nan)))
    yield r"w\.fits, row 900 .*weight 1/w is inf", weighted("1/w")
    yield r"w\.fits: the weights must have a positive sum, not 0", weighted(0 * ONES)
    yield "positive sum, not -1002", weighted("-w")
    yield "no numeric column 'v', which the weights need. Its columns are: w, x, y, z", weighted("w*v")
    yield r"absent\.npy: no such file", weighted("absent.npy")
    yield "weights must be a single column", weighted(P)
    yield "not a file, a column, or arithmetic", weighted(f"open('{d / 'executed'}', 'w')")


def bad_columns(d):
    abc = table(d / "abc.fits", name=["n"] * len(P), **xyz(P, "abc"))
    yield r"abc\.fits has neither columns X, Y, Z nor RA, DEC, Z.*columns are: a, b, c", abc
    yield "no numeric column 'name'. Its columns are: a, b, c", {"positions": abc, "columns": "a b name"}
    yield "three different columns", {"positions": abc, "columns": "a b A"}
    yield "takes three names", {"positions": abc, "columns": list("abcde")}
    yield "'pos' could be a/pos or b/pos", hdf5(d / "two.h5", a__pos=P, b__pos=P)
    yield "x has 1,003, y has 1,003, z has 1,002", hdf5(d / "uneven.h5", x=ONES, y=ONES, z=ONES[1:])
    yield r"not \(3, 1003\); transpose it", npy(d / "wide.npy", P.T)
    yield r"positions need shape \(N, 3\), not \(1003, 2\)", P[:, :2]
    yield "pass it as --mesh", npy(d / "mesh.npy", np.ones((4, 4, 4)))
    yield "array of rank 2 is not a table of real numbers", PerRank([P, P, P * 1j, P, P])
    yield "array of rank 1 is not a table of real numbers", PerRank([P, [[1, 2, 3], [4]], P, P, P])
    yield "different columns on rank 0 and on rank 4", PerRank([P, P, P, P, np.c_[P, ONES]])
    yield "must be the same on every rank, unless all pass arrays", PerRank([abc, abc, P, abc, abc])
    yield "data_cols must be the same", {"positions": P, "columns": PerRank([None] * 4 + ["x y z"])}
    yield "length_unit must be Mpc/h, kpc/h, or the number", {"positions": P, "length_unit": "Mpc"}


def bad_files(d):
    def second(path):
        """Among five files, so that a rank other than 0 opens it."""
        return [*(npy(d / f"good{n}.npy", P) for n in range(4)), path]

    damaged = bytearray(gzipped(npy(d / "crc.npy", P)).read_bytes())
    damaged[-6] ^= 1
    yield r"nothing\.npy: no such file", d / "nothing.npy"
    yield "no file matches", d / "nothing*"
    yield "is a directory", d
    yield r"zero\.txt: the file is empty", second(written(d / "zero.txt", b""))
    yield r"rowless\.npy: the catalogue is empty", npy(d / "rowless.npy", P[:0])
    yield r"rowless\.fits: the catalogue is empty", table(d / "rowless.fits", **xyz(P[:0]))
    yield r"rowless\.csv: the catalogue is empty", written(d / "rowless.csv", b"x,y,z\n")
    yield "the data array: the catalogue is empty", PerRank([None, [], P[:0], None, None])
    yield r"cut\.npy is truncated", second(cut(npy(d / "cut.npy", P)))
    yield r"head\.npy: the \.npy header is truncated", cut(npy(d / "head.npy", P), 0.002)
    yield r"cut\.fits is truncated: its header promises 1,003 rows", cut(table(d / "cut.fits", **xyz(P)), 0.8)
    yield r"head\.fits is truncated", cut(table(d / "head.fits", **xyz(P)), 0.1)
    yield r"cut\.fits\.gz is truncated", gzipped(d / "cut.fits")
    yield r"txt\.gz: the gzip stream is truncated", second(cut(gzipped(lines(d / "cut.txt", P))))
    yield r"crc\.npy\.gz: the gzip stream is truncated or damaged", written(d / "crc.npy.gz", damaged)
    yield r"cut\.h5: the HDF5 file is truncated", second(cut(hdf5(d / "cut.h5", pos=P)))
    yield r"page\.fits is not in FITS format", written(d / "page.fits", b"<html>404</html>")
    yield r"raw\.bin is not a \.npy, FITS, HDF5 or text file", written(d / "raw.bin", (P + 1).tobytes())
    yield "pickled Python objects", npy(d / "objects.npy", np.array([Trap(d / "executed")] * 3))
    yield "a Python pickle", written(d / "data.pkl", pickle.dumps(Trap(d / "executed")))


def bad_snapshots(d):
    gadget(d / "gap", THIRDS)[2].unlink()
    formats.swift(d / "linked", P)[3].unlink()
    cut(formats.swift(d / "short", P)[3], 0.5)
    no_h = snapshot(d / "noh", [P], groups={"Units": {"Unit length in cgs (U_L)": 1.0}})[0]
    yield r"gap\.2\.hdf5 is missing: it is one of the snapshot's 3 pieces", d / "gap.0.hdf5"
    yield r"linked\.2\.hdf5 is missing", d / "linked.hdf5"
    yield r"short\.2\.hdf5: the HDF5 file is truncated", d / "short.hdf5"
    yield (
        "one of 3 pieces, but the others cannot be found",
        gadget(d / "r", THIRDS)[0].rename(d / "renamed.h5"),
    )
    yield "not pieces of one snapshot", edited(gadget(d / "late", THIRDS)[2], "Header", Time=0.5)
    yield "cannot be parts of one catalogue", edited(gadget(d / "big", THIRDS)[2], "Header", BoxSize=500.0)
    yield (
        "promises 2,000 particles.*hold 1,003",
        gadget(d / "t", THIRDS, header={"NumPart_Total": [0, 2000]})[0],
    )
    yield r"no particles of type 1.*are: 4 \(1,003\)", gadget(d / "stars", [P], kind=4)[0]
    yield "no h in /Cosmology.*--length-unit", no_h
    yield "particle_type must be", {"positions": no_h, "particle_type": "wimps"}


class Trap:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


FAULTS = [bad_values, bad_skies, bad_weights, bad_columns, bad_files, bad_snapshots]


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    cases = {}
    for faults in FAULTS:
        for index, (pattern, case) in enumerate(faults(tmp_path_factory.mktemp(faults.__name__))):
            cases[faults.__name__, index, pattern] = case if isinstance(case, dict) else {"positions": case}
    results = on_ranks(5, read_all, cases)
    return {key: [r[key] if isinstance(r[key], str) else "no error" for r in results] for key in cases}


@pytest.mark.parametrize("group", [faults.__name__ for faults in FAULTS])
def test_one_message_on_every_rank(outcomes, group):
    for (name, _, pattern), messages in outcomes.items():
        if name == group:
            assert re.search(pattern, messages[0]), (pattern, messages[0])
            assert len(set(messages)) == 1, messages


def test_nothing_was_executed_or_unpickled(outcomes, tmp_path_factory):
    assert not list(tmp_path_factory.getbasetemp().glob("bad_*/executed"))


def claiming_too_much(d):
    rows = 2**40
    with open(d / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (rows, 3)}
        )
    yield d / "huge.npy"
    yield written(d / "header.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{")
    card = fits.Card("NAXIS2", rows).image[:30].encode()
    content = table(d / "huge.fits", **xyz(P)).read_bytes()
    yield written(d / "huge.fits", re.sub(rb"NAXIS2  = +1003", card, content))
    yield gzipped(d / "huge.fits")
    yield edited(gadget(d / "huge", [P])[0], "Header", NumPart_ThisFile=[0, rows])
    for name, chunks in (("contiguous.h5", None), ("chunked.h5", (1024, 3))):
        with h5py.File(d / name, "w") as file:
            file.create_dataset("pos", (rows, 3), "f4", chunks=chunks)
        yield d / name


def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path):
    for path in list(claiming_too_much(tmp_path)):
        tracemalloc.start()
        with pytest.raises(InputError, match=f"{path.name}.* (truncated|incomplete)"):
            open_catalogue(Team(), path).tracers.summary  # noqa: B018
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < 2**23, path


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "w.real", "w[i]", "lambda: 1", "'w'", "w if w else 1", "w; w", "(" * 400, "1j"],
)
def test_only_arithmetic_is_parsed(text):
    with pytest.raises(InputError, match="arithmetic over columns"):
        Expression.parse(text)


def test_huge_powers_overflow_rather_than_run_for_ever():
    assert np.isinf(Expression.parse("9**9**9**9").evaluate({}, 1)).all()


def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch):
    path = table(tmp_path / "p.fits", **xyz(P))
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(InputError, match="pip install astropy"):
        open_catalogue(Team(), path)
    blosc = gadget(tmp_path / "blosc", [P], **hdf5plugin.Blosc())[0]
    # In new processes, where nothing has loaded the filter yet.
    script = (
        "from pversus.inputs.catalogues.opening import open_catalogue\n"
        "from pversus.parallel.team import Team\n"
        f"print(open_catalogue(Team(), '{blosc}').tracers.summary.count)"
    )
    assert python(None, "-c", script).stdout == f"{len(P)}\n"
    without = python(None, "-c", f"import sys; sys.modules['hdf5plugin'] = None\n{script}")
    assert re.search("InputError: .*compressed with blosc.*pip install hdf5plugin", without.stderr)

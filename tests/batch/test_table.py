"""A batch's table, as people and programs write it."""

import gzip
import io
import logging
import os
from pathlib import Path

import numpy as np
import pytest
from launch import on_ranks

from pversus import InputError, SphericalVoids, run_batch
from pversus.batch.measuring import Measurer
from pversus.batch.table import read_table

LOG = logging.getLogger("table")
ROWS = [
    ("a.npy", "box é", {"q_par": 1.02, "seed": 12, "select": "N > 1"}),
    ("b.npy", "007", {"q_par": 0.5}),
]
CSV = "file,name,q_par,seed,select\na.npy,box é,1.02,12,N > 1\nb.npy,007,0.5,,\n"
HEADER, BODY = CSV.split("\n", 1)
SAME = {
    "commas": CSV,
    "semicolons": CSV.replace(",", ";"),
    "decimal commas": CSV.replace(",", ";").replace("1.02", "1,02").replace("0.5", "0,5"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", " | "),
    "Markdown": "".join(
        f"|{line.replace(',', '|')}|\n" for line in [HEADER, "-,-,-,-,-", *BODY.splitlines()]
    ),
    "blanks": "file name q_par seed select\na.npy 'box é' 1.02 12 \"N > 1\" # first\nb.npy 007 0.5 - -",
    "aligning tabs": "file\t\tname\tq_par\tseed\tselect\n"
    "a.npy\t'box é' 1.02 12\t'N > 1'\nb.npy\t007\t\t0.5 - -",
    "closing commas": CSV.replace("\n", ",\n") + ",,,,,\n",
    "closing commas in the rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CSV.splitlines()),
    "Excel's hint": "sep=;\n" + CSV.replace(",", ";"),
    "commented header": f"# each file has a name and a seed\n# {HEADER}\n# ---\n{BODY}",
    "header delimited otherwise": f"# {HEADER.replace(',', ' ')}\n{BODY}",
    "words and flags": "Data,NAME,Q par,--seed,select\n" + BODY,
    "joined tables": CSV.replace("b.npy", f"{HEADER}\nb.npy"),
    "pandas": f",{HEADER}\n0,a.npy,box é,1.02,12.0,N > 1\n1,b.npy,007,0.5,,\n",
    "Fortran": CSV.replace("1.02", "1.02D+00"),
    "from a web page": CSV.replace(" ", "\xa0"),
    "from macOS": CSV.replace("é", "e\u0301").replace("\n", "\r"),
    "UTF-8 from Excel": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CSV.replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CSV.encode()),
}
WARNED = {
    "line 1, is skipped as a title": "Mock file list,,,,\n\n" + CSV,
    "read as Windows-1252": CSV.encode("cp1252"),
    "the column 'notes' is not a setting": f"{HEADER},notes\n" + BODY.replace("\n", ",it's new\n"),
    "line 4, is skipped as a comment": CSV + "#N/A,c,1,1,\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text):
    Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return [row[1:4] for row in read_table("t.csv", LOG)]


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_same_rows_without_a_warning(form, caplog):
    assert repr(read(SAME[form])) == repr(ROWS)
    assert not caplog.text


@pytest.mark.parametrize("warning", WARNED)
def test_what_is_skipped_or_guessed_is_warned_of(warning, caplog):
    assert read(WARNED[warning]) == ROWS
    assert warning in caplog.text and len(caplog.records) == 1


def test_astropys_ecsv():
    from astropy.table import Table

    text = io.StringIO()
    Table({"file": ["a b.npy"], "boxsize": [5.0]}, units={"boxsize": "kpc"}).write(text, format="ascii.ecsv")
    with pytest.raises(InputError, match="boxsize is in 'kpc'"):
        read(text.getvalue())
    assert read(text.getvalue().replace("kpc", "Mpc/h")) == [("a b.npy", "", {"boxsize": 5})]


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("file,name\nrun#1.npy,box #2", ("run#1.npy", "box #2", {})),
        ('file,name\n\t"a,b",c', ("a,b", "c", {})),
        ("# file name los\n# file\na\n# file name", ("a", "", {})),
        ("file\tname\tlos\na   b\t\tx", ("a", "b", {"los": "x"})),
        ('name,file\n"#1",a', ("a", "#1", {})),
        ("file,los\na,x # the first, and best", ("a", "", {"los": "x"})),
        ("file\tname\na\t'box a' # the first", ("a", "box a", {})),
        ("file\tlos\tname\na\t\tbox a", ("a", "box a", {})),
        ("file name\nmy\\ a.npy data", ("my a.npy", "data", {})),
        ("file name\na O'Neil", ("a", "O'Neil", {})),
        ("file\nmy mocks/a,1.npy", ("my mocks/a,1.npy", "", {})),
        ("# file name los\nfile name\n1e3 1,5", ("1e3", "1,5", {})),
        ('file\tselect\na\tTYPE=="GALAXY"', ("a", "", {"select": 'TYPE=="GALAXY"'})),
        ("file select\na \"T == 'G' or (A | B) > 1\"", ("a", "", {"select": "T == 'G' or (A | B) > 1"})),
        ("file,random,rank_by\na,12,True", ("a", "", {"random_positions": "12", "rank_by": "True"})),
        (
            "file;random;select\na;['r', 's'];None",
            ("a", "", {"random_positions": ["r", "s"], "select": None}),
        ),
        ("file boxsize\na 500,500,400", ("a", "", {"boxsize": (500, 500, 400)})),
        ("file;redshift_range;boxsize\na;0,1;500,5", ("a", "", {"redshift_range": (0, 1), "boxsize": 500.5})),
        ("file;recon_args\na;{'f': 0.8, 'bias': 2}", ("a", "", {"recon_args": {"f": 0.8, "bias": 2}})),
        ("file,packed,rsd,strict\na,no,Yes,0", ("a", "", {"packed": False, "rsd": True, "strict": 0})),
        (
            "file,void_overlap,seed\na,1.0,9007199254740993",
            ("a", "", {"void_overlap": 1.0, "seed": 2**53 + 1}),
        ),
        ("file,boxsize [Mpc/h]\na,5", ("a", "", {"boxsize": 5})),
        ("file,boxsize\n,Mpc/h\na,5", ("a", "", {"boxsize": 5})),
        ("file,length_unit\na,kpc/h", ("a", "", {"length_unit": "kpc/h"})),
    ],
)
def test_cells_keep_their_meaning(text, row):
    assert repr(read(text)) == repr([row])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file;boxsize\na;2,000", "may be a decimal mark or separate thousands"),
        ("file;boxsize;q_par\na;2.000;1,5\nb;;0,5", "line 2: the column boxsize is '2.000', not a number"),
        ("file,q_par,name\na,1,\nb,1,02,", "line 3: 4 values for 3 columns"),
        ("file,name\na b", "line 2: 1 values for 2 columns, separated by commas"),
        ('file,name,los\na,"two\nlines",x', "A quote must close on its line"),
        ("file,,name\na,5,b", "'5' is in a column without a name"),
        ("file,boxsize [kpc/h]\na,5", "boxsize is in 'kpc/h'"),
        ("file,boxsize\n,Gpc/h\na,5", "boxsize is in 'Gpc/h'"),
        ("file,length_unit\n,kpc/h\na,1", "length_unit is in 'kpc/h'"),
        ("file,packed\na,maybe", "not true or false"),
        ("file,z\na,0.5", "no setting called 'z'"),
        ("file,selct\na,N > 1", "is it select"),
        ("file,data\na,b", "the columns must differ"),
        ("file,q_par\na,1\nTotal,1", "a row of totals"),
        ("file,name\n,a", "line 2: there is no file"),
        ("file,name\n", "a row for each mock"),
        ("# nothing", "a line of column names"),
        (b"PK\x03\x04", "a workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


READ = {
    "tabs": "file\tname\na/galaxies.npy\tbox a\n",
    "semicolons": "file;name\na/galaxies.npy;box a\n",
    "closing": "file,name,\na/galaxies.npy,box a,\n,,\n",
}
GOOD_ROW = "file,name,los,subsample,threads,length_unit,random_weights,columns\na/galaxies.npy,good,,,,,,\n"
REFUSED = {
    "file,name\na/galaxies.npy,box\0\n": ["line 2: the column name holds a NUL"],
    GOOD_ROW + "b,b,w,,,,,\nc,c,,5,,,,\n": ["line 3: los must be", "line 4: subsample is"],
    GOOD_ROW + "b,b,,,many,,,\nc,c,,,,feet,,\n": ["line 3: threads must be", "line 4: length_unit must be"],
    GOOD_ROW + 'b,b,,,,,W,\nc,c,,,,,,"1,2,3,4,5"\n': ["line 3: random_weights is given", "line 4: "],
    GOOD_ROW + "".join(f"b,{n},w,,,,,\n" for n in range(7)): ["line 7: los", "and 2 more row(s)"],
}
SETTINGS = {"boxsize": 96, "radii": [9, 11], "void_delta": -0.6}


def batches(folder):
    os.chdir(folder)
    errors, searched, measure = [], [], Measurer.measure
    Measurer.measure = lambda *given, **how: searched.append(1) or measure(*given, **how)
    for number in range(len(REFUSED)):
        with pytest.raises(InputError) as caught:
            run_batch(None, "refused.h5", table=f"{number}.csv", **SETTINGS)
        errors.append(str(caught.value))
    Measurer.measure = measure
    found = [run_batch(None, f"{name}.h5", table=f"{name}.csv", overwrite=True, **SETTINGS) for name in READ]
    return errors, searched, [(batch["name"].tolist(), batch["counts"].tolist()) for batch in found]


@pytest.mark.parametrize("ranks", [1, 3])
def test_tables_are_searched_or_else_refused_before_any_search(ranks, tmp_path):
    os.mkdir("a")
    np.save("a/galaxies.npy", np.random.default_rng(0).uniform(0, 96, (1500, 3)))
    for name, text in [*READ.items(), *enumerate(REFUSED)]:
        Path(f"{name}.csv").write_text(text)
    finder = SphericalVoids("a/galaxies.npy", boxsize=96)
    finder.run_voidfinding([9, 11], -0.6)
    assert finder.counts.sum() > 5
    results = on_ranks(ranks, batches, tmp_path, timeout=120) if ranks > 1 else [batches(tmp_path)]
    for errors, searched, found in results:
        assert found == [(["box a"], [finder.counts.tolist()])] * len(READ)
        assert not searched and errors == results[0][0]
        for error, parts in zip(errors, REFUSED.values(), strict=True):
            assert all(part in error for part in parts), error
    assert not list(tmp_path.glob("refused*"))


def test_a_missing_file_is_warned_of_first_and_fails_alone(capsys):
    from pversus.cli import main

    np.save("a.npy", np.random.default_rng(0).uniform(0, 96, (1500, 3)))
    Path("t.txt").write_text("file\na.npy\nb.npy\n")
    assert main(["batch", "--table", "t.txt", "--boxsize", "96", "--radii", "9"]) == 2
    said = capsys.readouterr().err
    assert said.index("t.txt, line 3: there is no file b.npy") < said.index(" voids in ")
    assert "1 of 2 mocks failed" in said


def test_a_column_that_may_be_a_setting_is_no_remark(tmp_path):
    (tmp_path / "mocks.csv").write_text("file,weight\na.npy,WEIGHT\n")
    with pytest.raises(InputError, match="weight"):
        run_batch(None, tmp_path / "out.h5", table=tmp_path / "mocks.csv")


def test_a_spreadsheets_tabs_keep_hashes_and_backslashes(tmp_path):
    (tmp_path / "mocks.tsv").write_text('file\tname\tselect\nrun#1.npy\t\\Omega #1\tT=="G"\n')
    (mock,) = read_table(str(tmp_path / "mocks.tsv"), LOG)
    assert (mock.file, mock.name, mock.own) == ("run#1.npy", "\\Omega #1", {"select": 'T=="G"'})

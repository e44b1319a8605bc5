import formats
import numpy as np
import pytest
from formats import npy, table, xyz
from launch import TESTS, python

from pversus import InputError
from pversus.inputs.describe import describe_input

P = formats.tracers()


def test_a_snapshot(tmp_path):
    parts = np.array_split(P * 1000, 4)
    pieces = formats.snapshot(tmp_path / "snap", parts, box=128e3, header={"UnitLength_in_cm": formats.KPC})
    assert dict(describe_input([pieces[2]])) == {
        "file": f"{pieces[0]} and 3 more files",
        "format": "Gadget or AREPO snapshot, PartType1",
        "rows": "1,003",
        "columns": "Coordinates (3 wide)",
        "positions": "Coordinates[0], Coordinates[1], Coordinates[2] (Cartesian)",
        "weights": "none (equal masses)",
        "box": "128 × 128 × 128 Mpc/h, from the origin",
        "units": "kpc/h, converted to Mpc/h",
    }


def test_columns_are_listed_even_if_none_can_be_chosen(tmp_path):
    path = table(tmp_path / "abc.fits", w=P[:, 0], **xyz(P, "abc"))
    lines = dict(describe_input(path))
    assert lines["columns"] == "w, a, b, c" and "--columns" in lines["problem"]
    lines = dict(describe_input(path, ["c", "b", "a", "2*w"], length_unit=0.7))
    assert (lines["positions"], lines["weights"]) == ("c, b, a (Cartesian)", "2*w")
    assert "0.7 Mpc/h" in lines["units"] and "problem" not in lines


def test_a_choice_that_depends_on_randoms_is_shown(tmp_path):
    sky = xyz(formats.sky(), ["ra", "dec", "redshift"])
    lines = dict(describe_input(table(tmp_path / "both.fits", **xyz(P), **sky)))
    assert lines["positions"].startswith("x, y, z") and lines["with randoms"].startswith("ra, dec, redshift")


def test_meshes(tmp_path):
    lines = dict(describe_input(TESTS / "data" / "mesh_v1.h5"))
    assert (lines["cells"], lines["box"]) == ("2 × 3 × 4", "7 × 16 × 27 Mpc/h")
    assert lines["geometry"] == "survey, with its mask"
    assert dict(describe_input(npy(tmp_path / "m.npy", np.ones((2, 2, 2)))))["format"] == ".npy mesh"
    with pytest.raises(InputError, match="no such file"):
        describe_input(tmp_path / "absent.npy")


def test_no_heavy_library_is_imported_until_it_is_needed(tmp_path):
    script = (
        "import sys\n"
        "import pversus.inputs.catalogues.opening, pversus.inputs.meshes.opening\n"
        "from pversus.inputs import describe\n"
        "from pversus.output import mesh, tables, writing\n"
        "describe.describe_input(sys.argv[1])\n"
        "print({'mpi4py', 'h5py', 'astropy'} & set(sys.modules))"
    )
    assert python(None, "-c", script, npy(tmp_path / "p.npy", P)).stdout == "set()\n"

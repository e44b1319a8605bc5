"""Headers of text files: units, brackets, the halo finders' tables, declared columns, and damage."""

import random

import numpy as np
import pytest
from damage import damaged, read_or_refuse
from formats import Transcript, lines, sky, table, tracers, xyz

from pversus import InputError
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.formats.text import open_text
from pversus.parallel.team import Team

P, SKY = tracers(40), sky(40)
KPC, HOURS, RADIANS = P * 1000, SKY / [15, 1, 1], np.c_[np.radians(SKY[:, :2]), SKY[:, 2]]
ROCKSTAR = (
    "#ID Mvir X Y Z VX VY VZ b_to_a b_to_a(500c) A[x] A[x](500c) T/|U|\n#a = 0.500000\n"
    "#Om = 0.310000; Ol = 0.690000; h = 0.700000\n#Box size: 128.000000 Mpc/h\n"
    "#Units: Positions in Mpc / h (comoving)\n#Units: Halo Distances, Lengths, and Radii in kpc / h\n"
)
TREES = (
    "#scale(0) id(1) mmp?(2) x(3) y(4) z(5) vx(6) vy(7) vz(8)\n#Omega_M = 0.310000; Omega_L = 0.690000\n"
    "#Full box size = 128.000000 Mpc/h\n#X/Y/Z: Halo position (Mpc/h comoving).\n"
)
AHF = "#ID(1)\thostHalo(2)\tXc(3)\tYc(4)\tZc(5)\tVXc(6)\tVYc(7)\tVZc(8)\t\n"
AHF_ROW = "{i}7\t-1\t{}\t{}\t{}\t1\t2\t3"
PINOCCHIO = (
    "# Group catalog for redshift 1.000000 and minimal mass of 10 particles\n#    1) group ID\n"
    "# 2- 4) initial position (Mpc/h)\n# 5- 7) final position (Mpc/h)\n# 8-10) velocity (km/s)\n#\n"
)


def read(path, columns=None, survey=False):
    catalogue = open_catalogue(Team(), path, columns=columns, survey=survey)
    return np.concatenate([chunk.positions for chunk in catalogue.tracers.read()]), catalogue


@pytest.mark.parametrize(
    ("values", "head", "row", "columns"),
    [
        (KPC, "x,y,z\nkpc/h,kpc/h,kpc/h\n", "{},{},{}", None),
        (KPC, "# a b c\n# [kpc / h] [kpc / h] [kpc / h]\n", "{} {} {}", "a b c"),
        (KPC, "id x y z\nh^-1 kpc h^-1 kpc h^-1 kpc\n-- -- -- --\n", "{i} {} {} {}", None),
        (KPC, "id;a;b;c\n;kpc/h;kpc/h;kpc/h\n==;==;==;==\n", "{i};{};{};{}", "a b c"),
        (KPC, "kpc/h kpc/h kpc/h\n", "{} {} {}", None),
        (KPC, "# x y z [kpc/h]\n", "{} {} {}", None),
        (KPC, "# x y z in kpc/h\n", "{} {} {}", "X Y Z"),
        (KPC, "# px [kpc/h] py [kpc/h] pz [kpc/h]\n", "{} {} {}", "px py pz"),
        (KPC, "", "{i} {2} {1} {0}", "z=col2:kpc/h y=col3:kpc/h x=col4:kpc/h"),
        (P, "[x] [y] [z]\n", "{} {} {}", None),
        (P, "id pos[0] pos[1] pos[2]\n", "{i} {} {} {}", "pos[0] pos[1] pos[2]"),
        (P, "id pos[0] pos[1] pos[2]\n", "{i} {} {} {}", "pos_2 pos_3 pos_4"),
        (HOURS, "RA DEC Z\nh deg\n", "{} {} {}", None),
        (HOURS, "RA,DEC,Z\nh,Grad,\n", "{},{},{}", None),
        (HOURS, "", "{} {} {}", "RA:h DEC Z"),
        (RADIANS, "", "{i} {2} {1} {0}", "redshift=col2 dec=col3:rad ra=col4:rad"),
        (RADIANS, "ra,dec,z\n(rad),(rad),\n", "{},{},{}", None),
        (SKY, "ra,dec,z,redshift\n", "{},{},17.5,{}", None),
        (SKY, "ra,dec,z,redshift\n", "{},{},{},0.9", None),
        (SKY, "a,b,c\n", "{},{},{}", "ra=a dec=b z=c"),
    ],
)
def test_units_and_names(tmp_path, values, head, row, columns):
    on_sky = values is not P and values is not KPC
    positions, catalogue = read(lines(tmp_path / "t.txt", values, head, row), columns, on_sky)
    np.testing.assert_allclose(positions, SKY if on_sky else P, rtol=1e-14)
    assert catalogue.radial == ("redshift" if on_sky else None)


def test_a_magnitude_is_no_redshift_in_any_format(tmp_path):
    path = table(tmp_path / "t.fits", z=np.full(len(SKY), 17.0), **xyz(SKY, ["ra", "dec", "redshift"]))
    np.testing.assert_array_equal(read(path, survey=True)[0], SKY)


@pytest.mark.parametrize(
    ("name", "values", "head", "row", "box", "omega_m"),
    [
        ("out_0.list", P, ROCKSTAR, "{i} 1e12 {} {} {} 1 2 3 .1 .2 .3 .4 .5", 128, 0.31),
        ("hlist_0.5.list", P, TREES, "0.50000 {i} 1 {} {} {} 1 2 3", 128, 0.31),
        ("run.z1.000.AHF_halos", KPC, AHF, AHF_ROW, None, None),
        ("run.catalog.out", P, PINOCCHIO, "{i} 9 9 9 {} {} {} 1 2 3", None, None),
    ],
)
def test_halo_finders(tmp_path, name, values, head, row, box, omega_m):
    path = lines(tmp_path / name, values, head, row)
    (positions, catalogue), source = read(path), open_text(str(path))
    np.testing.assert_array_equal(positions, P)
    assert catalogue.boxsize is None if box is None else list(catalogue.boxsize) == [box] * 3
    assert (source.redshift, source.omega_m, source.velocity_unit, source.warnings) == (1, omega_m, 1, [])
    block = next(source.blocks(source.velocities, 0, 1))
    assert [column.of(block)[0] for column in source.velocities] == [1, 2, 3]


def test_pieces_without_a_header(tmp_path):
    rest = lines(tmp_path / "1.AHF_halos", KPC[20:], "", AHF_ROW)
    first = lines(tmp_path / "0.AHF_halos", KPC[:20], AHF, AHF_ROW)
    np.testing.assert_array_equal(read([first, rest], "Xc Yc Zc")[0], P)
    pieces = [lines(tmp_path / f"{len(head)}.txt", P, head, "1.5 {} {} {}") for head in ("m x y z\n", "")]
    with pytest.raises(InputError, match="has a header, but .* has no header"):
        read(pieces, "x y z")


def test_merger_trees_of_several_times_are_warned_of(tmp_path):
    transcript = Transcript()
    read(lines(tmp_path / "tree.dat", P, TREES + "1\n#tree 5\n", "0.5{i} {i} 1 {} {} {} 1 2 3"))
    assert "haloes at several times" in transcript.text


@pytest.mark.parametrize(
    ("head", "columns", "message"),
    [
        ("# id mass x y z extra\n", "X Y Z", "header .* does not fit the 5 columns"),
        ("# id mass px py pz extra\n", "px py pz", "header .* does not fit"),
        (PINOCCHIO, "x y z", "header .* does not fit"),
        ("", "ra=col3 dec=col4 mass=col5", "columns are declared as"),
        ("", "ra=col3 col4 col5", "columns are declared as"),
        ("", "x=col3 x=col4 z=col5", "columns are declared as"),
        ("", "ra=col3:furlong dec=col4 z=col5", "an angle is in deg"),
        ("", "col3:rad col4:rad col5", "RA is declared by ra="),
        ("", "RA DEC col5", "has no column 'RA DEC col5'"),
    ],
)
def test_names_never_fall_back_on_the_first_three_columns(tmp_path, head, columns, message):
    with pytest.raises(InputError, match=message):
        read(lines(tmp_path / "t.txt", P, head, "7 1e12 {} {} {}"), columns, survey=True)


def test_an_empty_weight_is_called_empty(tmp_path):
    path = lines(tmp_path / "t.csv", P, "x,y,z,w\n", "{},{},{},1", tail="1,2,3,\n")
    with pytest.raises(InputError, match="line 42: the weight w is empty"):
        read(path, "x y z w")


def test_damaged_text_is_read_or_refused(tmp_path):
    generator, path = random.Random(0), tmp_path / "t.txt"
    outcomes = [read_or_refuse(path, damaged(generator)) for _ in range(300)]
    assert 30 < sum(outcomes) < 270

"""The inputs of shared/cases, which once gave wrong catalogues in silence, give their right answers."""

import re

import numpy as np
import pytest
from astropy.io import fits
from formats import Transcript
from launch import SHARED, needs_shared, on_ranks

from pversus import InputError, SphericalVoids
from pversus.inputs.catalogues.opening import open_catalogue
from pversus.inputs.describe import describe_input
from pversus.parallel.team import Team

pytestmark = needs_shared
CASES = SHARED / "cases"
RANDOMS = {"random_positions": CASES / "randoms.fits", "cellsize": 6}
RADIANS = {"random_positions": CASES / "randoms_radians.fits", "cellsize": 6}
RUNS = {
    "Mpc": ("box_in_Mpc.npy", {"boxsize": 200}),
    "Mpc, mended": ("box_in_Mpc.npy", {"boxsize": 200, "length_unit": 0.7, "strict": True}),
    "Mpc, strict": ("box_in_Mpc.npy", {"boxsize": 200, "strict": True}),
    "physical": ("box_physical_z0.5.npy", {"boxsize": 200}),
    "physical, mended": ("box_physical_z0.5.npy", {"boxsize": 200, "length_unit": 1.5, "strict": True}),
    "whole": ("data_whole.fits", {**RANDOMS, "strict": True}),
    "part": ("data_part_of_footprint.fits", RANDOMS),
    "zcut": ("data_zcut.fits", RANDOMS),
    "zcut, strict": ("data_zcut.fits", {**RANDOMS, "strict": True}),
    "radians": ("data_radians.fits", RADIANS),
    "radians, mended": ("data_radians.fits", {**RADIANS, "data_cols": "RA:rad DEC:rad Z", "strict": True}),
    "rockstar": ("rockstar_out_0.list", {"strict": True}),
    "hlist": ("hlist_1.00000.list", {"strict": True}),
    "ahf": ("ahf_like.AHF_halos", {"data_cols": "Xc Yc Zc", "strict": True}),
    "pinocchio": ("pinocchio_like.out", {"boxsize": 200, "strict": True}),
    "vide": ("vide_style.dat", {**RANDOMS, "data_cols": "col4 col5 col6", "random_cols": "RA DEC Z"}),
    "vide, declared": (
        "vide_style.dat",
        {**RANDOMS, "data_cols": "ra=col4 dec=col5 cz=col6", "random_cols": "RA DEC Z", "strict": True},
    ),
}
READS = {  # the first row
    "unit_row_hours.csv": (None, [225.7458, 23.61576, 0.4081]),
    "unit_row_kpc.csv": (None, [127.3923, 53.9573, 8.1947]),
    "skyserver_like.csv": (None, [12.28141, -4.21943, 0.0576]),
    "vizier_like.tsv": (None, [225.74573, 23.61576, 0.4081]),
    "rockstar_out_0.list": ("X Y Z", [178.66783, 35.18085, 43.31913]),
    "hlist_1.00000.list": ("X Y Z", [178.66783, 35.18085, 43.31913]),
    "ahf_like.AHF_halos": (None, [178.6678283, 35.1808481, 43.3191258]),
    "pinocchio_like.out": (None, [178.67, 35.18, 43.32]),
}


def attempt_all(gap):
    transcript, team, results = Transcript(), Team(), {}
    for name, (file, options) in {**RUNS, "gap": (gap, {"boxsize": 200})}.items():
        transcript.text = ""
        try:
            finder = SphericalVoids(CASES / file, threads=1, **options)
        except InputError as error:
            results[name] = str(error)
            continue
        results[name] = {"box": finder.boxsize, "volume": finder.volume}
        results[name]["warnings"] = re.findall("WARNING: (.*)", transcript.text)
        if name.endswith(("mended", "whole", "declared")):
            finder.run_voidfinding()
            results[name] |= {"radius": finder.radius, "position": finder.position}
    for file, (columns, _) in READS.items():
        chunks = open_catalogue(team, CASES / file, columns=columns, survey=True).tracers.read()
        results[file] = next(iter(chunks)).positions[0]
    return results


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    gap = tmp_path_factory.mktemp("cases") / "gap.csv"
    gap.write_text("x,y,z\n1.5,2.5,3.5\n4.5,5.5,6.5\n7.5,,9.5\n")
    return {ranks: on_ranks(ranks, attempt_all, gap) for ranks in (1, 3)}


@pytest.fixture(params=[1, 3])
def found(outcomes, request):
    return outcomes[request.param][0]


def test_a_wrong_scale_is_named_and_its_factor_mends_it(found):
    assert re.search(r"span 1\.43 times.*factor of 0\.7,", *found["Mpc"]["warnings"])
    assert re.search(r"fill only 0\.67 times.*factor of 1\.5,", *found["physical"]["warnings"])
    for name in ("Mpc, mended", "physical, mended"):
        assert found[name]["radius"] == pytest.approx([31, 31], abs=1) and not found[name]["warnings"]


def test_randoms_without_data_are_located(found):
    (warning,) = found["part"]["warnings"]
    west, east, south, north = map(
        float, re.search(r"RA (.*)° to (.*)°, Dec (.*?)° to (.*?)°", warning).groups()
    )
    whole, part = (fits.getdata(CASES / f"data_{name}.fits") for name in ("whole", "part_of_footprint"))
    lost = whole[~np.isin(whole["RA"], part["RA"])]
    ra = (lost["RA"] + 180) % 360 - 180
    named = [(west + 180) % 360 - 180, (east + 180) % 360 - 180, south, north]
    assert named == pytest.approx([ra.min(), ra.max(), lost["DEC"].min(), lost["DEC"].max()], abs=3)
    both = r"data span redshifts 0\.051 to 0\.105, and the randoms redshifts 0\.051 to 0\.131"
    assert re.search(both, *found["zcut"]["warnings"])


@pytest.mark.parametrize("name", ["whole", "radians, mended", "vide, declared"])
def test_the_whole_survey_in_any_spelling(found, name):
    assert not found[name]["warnings"] and found[name]["volume"] == pytest.approx(1.5e7, rel=0.03)
    assert found[name]["radius"][0] == pytest.approx(37, abs=1)
    assert found[name]["position"][0] == pytest.approx([282, 0, 0], abs=1)


def test_advice_on_radians_numbered_columns_and_empty_cells(found):
    assert re.search("data_radians.*RA:rad DEC:rad", found["radians"]["warnings"][0])
    assert "ra=col4 dec=col5 cz=col6" in found["vide"]
    assert "gap.csv, line 4: column y is empty" in found["gap"]


def test_columns_units_and_boxes_come_from_the_files(found):
    for file, (_, row) in READS.items():
        assert found[file] == pytest.approx(row, rel=1e-12), file
    for name in ("rockstar", "hlist", "pinocchio"):
        assert list(found[name]["box"]) == [200] * 3 and not found[name]["warnings"]
    assert found["ahf"]["box"] == pytest.approx([200] * 3, abs=3)


def test_info_shows_them():
    def shown(file):
        return dict(describe_input(CASES / file))

    assert shown("unit_row_hours.csv")["units"].startswith("h, converted to degrees")
    assert shown("unit_row_kpc.csv")["units"].startswith("kpc/h, converted")
    assert shown("skyserver_like.csv")["positions"].startswith("ra, dec, redshift")
    assert shown("vizier_like.tsv")["columns"] == "RAJ2000, DEJ2000, z"


def test_the_findings_are_the_same_on_any_ranks_and_strict_refuses_on_all(outcomes):
    (alone,), three = outcomes[1], outcomes[3]
    for name in ("Mpc", "physical", "part", "zcut", "radians"):
        assert alone[name]["warnings"] == three[0][name]["warnings"] != []
    for name in ("Mpc", "zcut"):
        assert {rank[f"{name}, strict"] for rank in [alone, *three]} == set(alone[name]["warnings"])

"""`pversus randoms`."""

import numpy as np
import pytest
import surveys
from launch import SHARED, cli, needs_shared
from scipy import stats

from pversus.cli import main

units = pytest.importorskip("astropy.units")
healpix = pytest.importorskip("astropy_healpix")
from astropy.coordinates import SkyCoord  # noqa: E402
from astropy.table import Table  # noqa: E402

SKY = healpix.HEALPix(nside=8)
RA, DEC = (angle.deg for angle in SKY.healpix_to_lonlat(np.arange(SKY.npix)))
COMPLETENESS = np.where((DEC > 10) & ((RA < 60) | (RA > 300)), np.where(RA < 60, 1.0, 0.4), 0.0)
RING = {"ORDERING": "RING", "NSIDE": 8}


def pixels_of(table):
    return SKY.lonlat_to_healpix(*(np.asarray(table[name], float) * units.deg for name in ("RA", "DEC")))


def write(name, columns, **header):
    Table(columns, meta=header).write(name, overwrite=True)


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    pixels = rng.choice(np.flatnonzero(COMPLETENESS), 4000)
    z = rng.triangular(0.1, 0.15, 0.3, len(pixels))
    write("data.fits", {"RA": RA[pixels], "DEC": DEC[pixels], "Z": z, "W": np.where(z > 0.2, 3.0, 1.0)})
    write("map.fits", {"T": np.where(COMPLETENESS, COMPLETENESS, -1.6375e30).reshape(3, 256)}, **RING)
    return Table.read("data.fits")


def command(*flags, footprint="map.fits"):
    return ["randoms", "--footprint", footprint, "--data", "data.fits", "--overwrite", *flags]


def randoms(*flags, **options):
    assert main(command(*flags, **options)) == 0
    return Table.read("randoms.fits")


def test_they_follow_the_completeness_and_the_redshifts(data):
    made = randoms()
    assert len(made) == 50 * len(data)
    counts, seen = np.bincount(pixels_of(made), minlength=SKY.npix), COMPLETENESS > 0
    assert not counts[~seen].any()
    assert stats.chisquare(counts[seen], COMPLETENESS[seen] * len(made) / COMPLETENESS.sum()).pvalue > 1e-3
    # Evenly within a pixel: its 64 parts have equal areas.
    fine = healpix.lonlat_to_healpix(made["RA"].quantity, made["DEC"].quantity, 64, order="nested")
    assert stats.chisquare(np.bincount(fine % 64)).pvalue > 1e-3
    assert data["Z"].min() <= made["Z"].min() and made["Z"].max() <= data["Z"].max()
    assert stats.ks_2samp(made["Z"], data["Z"]).statistic < 0.01


def test_weights_a_threshold_and_even_filling(data):
    made = randoms("--data-weights", "W", "--uniform", "--number", "50000")
    assert len(made) == 50000
    assert np.mean(made["Z"] > 0.2) == pytest.approx(np.average(data["Z"] > 0.2, weights=data["W"]), abs=0.01)
    assert np.mean(COMPLETENESS[pixels_of(made)] == 1) == pytest.approx(0.5, abs=0.03)
    data[COMPLETENESS[pixels_of(data)] == 1].write("data.fits", overwrite=True)
    assert set(COMPLETENESS[pixels_of(randoms("--min-completeness", "0.5", "--ratio", "2"))]) == {1}


def test_cuts_of_the_data(data):
    made = randoms("--select", "W < 2", "--redshift-range", "0.15", "0.25", "--ratio", "2")
    assert len(made) == 2 * np.count_nonzero((data["Z"] >= 0.15) & (data["Z"] <= 0.2))
    assert 0.15 <= made["Z"].min() < 0.151 and 0.199 < made["Z"].max() <= 0.2


def test_nested_partial_and_plain_maps():
    nested = COMPLETENESS[SKY.nested_to_ring(np.arange(SKY.npix))]
    seen = np.flatnonzero(nested)[::-1]
    write("partial.fits", {"PIXEL": seen, "OTHER": seen, "C": nested[seen]}, ORDERING="NESTED", NSIDE=8)
    np.save("nested.npy", np.where(nested, nested, np.nan))
    partial = randoms("--footprint-column", "c", "--ratio", "2", footprint="partial.fits").as_array()
    assert set(pixels_of(partial)) == set(np.flatnonzero(COMPLETENESS))
    assert (randoms("--ordering", "nested", "--ratio", "2", footprint="nested.npy") == partial).all()


def test_a_galactic_map_and_velocities_for_redshifts(data):
    sky = SkyCoord(data["RA"], data["DEC"], unit="deg", frame="galactic").icrs
    write("data.fits", {"RA": sky.ra.deg, "DEC": sky.dec.deg, "CZ": data["Z"] * 3e5})
    write("map.fits", {"T": COMPLETENESS}, COORDSYS="G", **RING)
    made = randoms("--ratio", "2")
    sky = SkyCoord(made["RA"], made["DEC"]).galactic
    assert set(SKY.lonlat_to_healpix(sky.l, sky.b)) == set(np.flatnonzero(COMPLETENESS))
    assert made["CZ"].mean() == pytest.approx(3e5 * data["Z"].mean(), rel=0.02)


def test_the_file_is_the_same_on_any_ranks_and_another_with_another_seed(tmp_path):
    flags = "--number", "300000", "--data-weights", "W/7"  # two blocks, for three ranks
    first = randoms(*flags)["RA"][0]
    done = cli(3, *command(*flags, "-o", "three.fits"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "three.fits").read_bytes() == (tmp_path / "randoms.fits").read_bytes()
    assert randoms("--number", "10", "--seed", "1")["RA"][0] != first


@pytest.mark.parametrize(
    ("columns", "header", "flags", "message"),
    [
        ({"T": COMPLETENESS}, {"ORDERING": "NESTED"}, [], "outside the footprint: check its ordering"),
        ({"T": COMPLETENESS}, {}, [], "does not state its ordering"),
        ({"T": COMPLETENESS}, RING, ["--ordering", "nested"], "its ordering is ring"),
        ({"T": COMPLETENESS[1:]}, RING, [], "not a whole HEALPix map"),
        ({"T": COMPLETENESS - 0.1}, RING, [], "cannot be -0.1"),
        ({"T": COMPLETENESS * 0}, RING, [], "no pixel is above 0"),
        ({"A": COMPLETENESS, "B": COMPLETENESS}, RING, [], "as one of A, B"),
        ({"PIXEL": [1, 768], "T": [1, 1]}, RING, [], "from 0 to 767"),
        ({"T": COMPLETENESS}, RING, ["--data-weights", "W-1.2"], "a negative or an empty n(z)"),
        ({"T": COMPLETENESS}, RING, ["--ratio", "0"], "--ratio must be"),
        ({"T": COMPLETENESS}, RING, ["--number", "99999999999999"], "GB are free"),
        ({"T": COMPLETENESS}, RING, ["-o", "data.fits"], "it is also an input"),
    ],
)
def test_bad_input(columns, header, flags, message, capsys, tmp_path):
    write("map.fits", columns, **header)
    assert main(command(*flags)) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.fits", "map.fits"]


@needs_shared
def test_the_area_and_the_volume_of_boss_cmass_north():
    path = str(SHARED / "data" / "boss_cmass_north_mask.fits")
    sky, rng = healpix.HEALPix(nside=128), np.random.default_rng(1)
    ra, dec = sky.healpix_to_lonlat(rng.choice(np.flatnonzero(Table.read(path)["T"].ravel() > 0), 20000))
    near, far = 1150, 1750
    write(
        "data.fits", {"RA": ra.deg, "DEC": dec.deg, "DISTANCE": np.cbrt(rng.uniform(near**3, far**3, 20000))}
    )
    made = randoms("--radial-bins", "20", footprint=path)
    covered = np.unique(sky.lonlat_to_healpix(made["RA"].quantity, made["DEC"].quantity))
    assert round((len(covered) * sky.pixel_area).to_value("deg2")) == 7562
    volume = surveys.alone("data.fits", None, "randoms.fits", cellsize=20).volume
    error = volume / (7562 * np.radians(1) ** 2 * (far**3 - near**3) / 3) - 1
    print(f"the shell's volume is off by {error:+.2%}")
    assert abs(error) < 0.01

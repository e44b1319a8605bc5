"""Synthetic voids: what is in them, the command that writes them, and that the finder recovers them."""

import sys

import numpy as np
import pytest
from launch import cli
from scipy.integrate import quad, trapezoid
from scipy.spatial import cKDTree
from spectra import K, toy_power

from pversus import InputError, SphericalVoids, theory
from pversus.cli import main

SIDE = 700.0
SMALL = {"boxsize": SIDE, "density": 1e-3, "void_bias": 2.3}
FLAGS = "--boxsize", SIDE, "--density", 1e-3, "--void-bias", 2.3


@pytest.fixture(scope="module")
def mock():
    return theory.SyntheticVoids(K, toy_power(), **SMALL)


@pytest.fixture
def pk(tmp_path):
    np.savetxt(tmp_path / "pk.txt", np.column_stack([K, toy_power()]))
    return tmp_path / "pk.txt"


def separations(points, centre, side=SIDE):
    return np.linalg.norm((points - centre + side / 2) % side - side / 2, axis=-1)


def test_radii_follow_the_theory_and_profiles_do_not_overlap():
    voids = theory.SyntheticVoids(K, toy_power())
    for smallest in (35, 42, 50):
        radii = np.geomspace(smallest, 55, 300)
        expected = 8e9 * trapezoid(
            theory.size_function(radii, K, toy_power(), void_bias=2.276), np.log(radii)
        )
        assert (voids.radius >= smallest).sum() == pytest.approx(expected, abs=1)
    apart = separations(voids.position[:, None], voids.position, 2000) + np.diag(np.inf + voids.radius)
    assert len(apart) > 200 and (apart >= 2.5 * (voids.radius[:, None] + voids.radius)).all()


@pytest.mark.parametrize("profile, at_radius", [("versus", -0.794), ("vide", -0.795)])
def test_tracers_sample_the_printed_profile(profile, at_radius):
    voids = theory.SyntheticVoids(K, toy_power(), **SMALL, profile=profile)
    dilution = voids.mean_density / SMALL["density"]
    assert (1 + voids.enclosed(1)) * dilution - 1 == pytest.approx(at_radius, abs=5e-4)
    assert voids.enclosed(1.7) == pytest.approx(quad(lambda r: 3 * r**2 * voids.delta(r), 0, 1.7)[0] / 1.7**3)

    tracers = voids.tracers()
    assert tracers.min() >= 0 and tracers.max() < SIDE
    assert len(tracers) == pytest.approx(voids.mean_density * SIDE**3, abs=4 * len(tracers) ** 0.5)
    r, tree = np.linspace(0.25, 2.5, 10), cKDTree(tracers, boxsize=SIDE)
    within = [tree.query_ball_point(voids.position, x * voids.radius, return_length=True).sum() for x in r]
    volume = 4 * np.pi / 3 * (voids.radius**3).sum() * r**3
    expected = np.diff(voids.mean_density * volume * (1 + voids.enclosed(r)), prepend=0)
    assert (np.abs(np.diff(within, prepend=0) - expected) < 4 * np.sqrt(expected)).all()


def test_the_finder_recovers_the_voids(mock):
    finder = SphericalVoids(mock.tracers(), boxsize=SIDE, cellsize=5)
    finder.run_voidfinding(np.arange(27, 58, 2))
    offset = separations(mock.position[:, None], finder.position)
    assert len(finder.radius) == len(mock.radius) > 10
    assert (offset.min(axis=1) < mock.radius / 2).all()
    # The radii are those that counting round the true centres gives, to within a step.
    radii, tree = finder.input_radii, cKDTree(mock.tracers(), boxsize=SIDE)
    counts = np.array([tree.query_ball_point(mock.position, r, return_length=True) for r in radii]).T
    counted = ((counts < 0.2 * mock.mean_density * 4 * np.pi / 3 * radii**3) * radii).max(axis=1)
    assert np.median(np.abs(finder.radius[offset.argmin(axis=1)] - counted)) <= 2
    np.testing.assert_array_equal(finder.void_of(mock.position), finder.id[offset.argmin(axis=1)])

    profiles = finder.profiles(r_max=2, nbins=20)
    assert profiles.enclosed[0, 9] == pytest.approx(-0.8, abs=0.03)
    measured, given = theory.SizeBias(profiles), theory.SizeBias(mock.enclosed, mock.mean_density)
    assert radii @ measured.bin_probability(radii, 40) == pytest.approx(
        radii @ given.bin_probability(radii, 40), abs=1.5
    )

    # Diluting the tracers with as many unclustered points halves every contrast.
    unclustered = np.random.default_rng(0).random(mock.tracers().shape) * SIDE
    matter = finder.profiles(r_max=2, nbins=20, tracers=np.concatenate([mock.tracers(), unclustered]))
    assert theory.measured_void_bias(profiles, matter) == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("ranks", [None, 3])
def test_the_command_writes_the_same_mock_on_any_ranks(mock, tmp_path, pk, ranks):
    done = cli(ranks, "mock", "--pk", pk, *FLAGS, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count("Wrote") == 1, done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mock.npy", "mock_truth.txt", "pk.txt"]
    np.testing.assert_array_equal(np.load(tmp_path / "mock.npy"), mock.tracers(), strict=True)
    truth = np.column_stack([mock.position, mock.radius])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "mock_truth.txt"), truth, rtol=0, atol=1e-6)


def test_nothing_is_overwritten_unasked(tmp_path, pk):
    truth = tmp_path / "a_truth.txt"
    truth.write_text("mine")
    arguments = "mock", "--pk", pk, *FLAGS, "-o", tmp_path / "a.npy"
    done = cli(2, *arguments)
    assert done.returncode == 2 and done.stderr.count("a_truth.txt exists") == 1
    assert truth.read_text() == "mine" and not (tmp_path / "a.npy").exists()
    assert main([*map(str, arguments), "--overwrite"]) == 0 and truth.read_text() != "mine"


@pytest.mark.parametrize(
    "flags, message",
    [
        ("-o mock.fits", "must end in .npy"),
        ("--density -1", "density must be"),
        ("--density 1e5", "GB are free"),
        ("--boxsize nan", "boxsize must be"),
        ("--boxsize 100", "use a larger box"),
        ("--radius-range 50 40", "increasing order"),
        ("--radius-range 15 55", "cannot be placed without overlap"),
        ("--seed -1", "seed must be"),
        ("--void-bias 2 --linear-bias 2", "not allowed with"),
    ],
)
def test_bad_flags(tmp_path, pk, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    assert main(["mock", "--pk", "pk.txt", *flags.split()]) == 2
    assert message in capsys.readouterr().err and list(tmp_path.iterdir()) == [pk]


def test_without_a_power_spectrum_both_sources_are_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "camb", None)
    assert main(["mock", "-o", str(tmp_path / "mock.npy")]) == 2
    assert "--pk FILE, or run `pip install camb`" in capsys.readouterr().err


def test_a_share_must_exist(mock):
    with pytest.raises(InputError, match="part must be below parts"):
        mock.tracers(2, 2)
